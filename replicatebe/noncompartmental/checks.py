"""The checks of each profile, which `data.profile_checks` describes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._findings import listing, option
from replicatebe._format import capitalised
from replicatebe.data.profile_checks import (
    CHECKS,
    COVERAGE,
    FEWEST_POINTS,
    LEAST_R2,
    LEAST_SPAN,
    LOW_AUC,
    MAGNITUDE,
    PREDOSE_SHARE,
    Flagged,
)
from replicatebe.data.profiles import Profiles
from replicatebe.noncompartmental.curves import Curves, pick
from replicatebe.noncompartmental.parameters import COVERED, Parameters
from replicatebe.noncompartmental.schedule import FEWEST_PROFILES, Schedule
from replicatebe.noncompartmental.settings import Settings

_MARGIN = 1 + 1e-12  # so that 0.35 is not above 5% of 7, as it is in binary


class _Outcome(NamedTuple):
    check: str
    flagged: Bools  # (profiles,)
    values: Floats
    words: Callable[[int], str]


@np.errstate(all="ignore")
def run_checks(
    profiles: Profiles,
    curves: Curves,
    schedule: Schedule,
    computed: Parameters,
    predose: Floats,
    omitted: Bools,
    settings: Settings,
    is_truncated: bool,
) -> tuple[pd.DataFrame, dict[str, Flagged]]:
    """Give a row for each flag, indexed by the profile's position, and each check that applies.

    curves: the samples after the dose, with times since it.
    is_truncated: AUC0-72 is asked for, beside which EMA does not judge the coverage.
    """
    outcomes = [
        *_of_values(profiles, computed, predose, omitted, settings, is_truncated),
        *_of_shapes(profiles, curves, schedule, computed, omitted, settings),
        *_of_slopes(computed, settings),
    ]
    outcomes.sort(key=lambda outcome: list(CHECKS).index(outcome.check))
    flagged = [np.flatnonzero(outcome.flagged) for outcome in outcomes]
    positions = np.concatenate(flagged)
    checks = np.repeat([outcome.check for outcome in outcomes], list(map(len, flagged)))
    names = {profile: profiles.name(profile) for profile in set(positions.tolist())}
    no_period = np.full(len(profiles), np.nan)
    flags = pd.DataFrame(
        {
            "subject": profiles.column("subject")[positions],
            "period": pd.array(
                (profiles.column("period") if "period" in profiles.design else no_period)[
                    positions
                ],
                "Int64",
            ),
            "check": checks,
            "value": np.concatenate([outcome.values[outcome.flagged] for outcome in outcomes]),
            "sentence": pd.array(
                [
                    f"{capitalised(names[profile])}: {outcome.words(profile)}."
                    for outcome, members in zip(outcomes, flagged, strict=True)
                    for profile in members.tolist()
                ],
                "str",
            ),
            "exclusion_asked": np.isin(checks, [n for n in CHECKS if CHECKS[n].exclusion_asked]),
            "omitted": omitted[positions],
        },
        index=pd.Index(positions, name="profile"),
    )
    by_check: dict[str, Flagged] = {}
    for check, rows, values, _ in outcomes:  # each area has an outcome of "extrapolated"
        earlier = by_check.get(check, Flagged(rows, values))
        by_check[check] = Flagged(rows | earlier.rows, np.where(rows, values, earlier.values))
    return flags, by_check


def _of_values(
    profiles: Profiles,
    computed: Parameters,
    predose: Floats,
    omitted: Bools,
    settings: Settings,
    is_truncated: bool,
) -> Iterator[_Outcome]:
    columns = {name: np.asarray(values, float) for name, values in computed.columns.items()}
    cmax, single = columns["Cmax"], settings.tau is None
    where = "after the dose" if single else "in the dosing interval"
    yield _Outcome(
        "no-samples", np.isnan(cmax), cmax, lambda _: f"there is no usable sample {where}"
    )
    level = "above the baseline" if settings.baseline else "measurable"
    yield _Outcome("all-zero", cmax == 0, cmax, lambda _: f"no concentration is {level}")
    if single and not settings.baseline:
        share = predose / cmax
        yield _Outcome(
            "predose",
            (share > PREDOSE_SHARE * _MARGIN) & (cmax > 0),
            share,
            lambda profile: (
                f"the pre-dose value, {predose[profile]:g}, is {share[profile]:.2%} of Cmax"
            ),
        )
    name = "AUClast" if single else "AUC_TAU"
    relative = columns[name] / _others_geometric_mean(profiles, columns[name], omitted)
    under = " under that treatment" * ("treatment" in profiles.design)
    yield _Outcome(
        "low-auc",
        relative < LOW_AUC,
        relative,
        lambda profile: (
            f"{name} is {relative[profile]:.2%} of the other subjects' geometric mean{under}"
        ),
    )
    if single and not is_truncated:
        covered = columns[COVERED]
        yield _Outcome(
            "coverage",
            covered * _MARGIN < COVERAGE,
            covered,
            lambda profile: f"AUClast is {covered[profile]:.2%} of AUCINF_obs",
        )
    if settings.is_intravenous:  # the peak is then meant to be at the first sample
        return
    since_dose = columns["Tmax"] - settings.dose_time
    yield _Outcome(
        "first-sample-cmax",
        (columns["Tmax"] == computed.first_time) & (cmax > 0),
        since_dose,
        lambda profile: f"Cmax is at the first sample, {since_dose[profile]:.4g} after the dose",
    )


def _others_geometric_mean(profiles: Profiles, areas: Floats, omitted: Bools) -> Floats:
    """For each profile, average the positive areas of its treatment, less its subject's own."""
    counted = (areas > 0) & ~omitted
    logs = np.log(np.where(counted, areas, 1))
    subject = profiles.design["subject"].codes
    treatment = profiles.design.get("treatment", None)
    arm = treatment.codes if treatment else np.zeros_like(subject)
    cell = pd.factorize(subject * (arm.max() + 1) + arm)[0]

    def of_others(values: Floats | Bools) -> Floats:
        return np.bincount(arm, values)[arm] - np.bincount(cell, values)[cell]

    others = of_others(counted)
    return np.exp(of_others(logs) / np.where(others, others, np.nan))


def _of_shapes(
    profiles: Profiles,
    curves: Curves,
    schedule: Schedule,
    computed: Parameters,
    omitted: Bools,
    settings: Settings,
) -> Iterator[_Outcome]:
    """Check that each profile is possible beside the others, and has the samples that matter."""
    cmax, length = (
        np.asarray(computed.columns["Cmax"], float),
        computed.last_time - settings.dose_time,
    )
    counts, lost = curves.count(curves.profile >= 0), schedule.lost.sum(axis=1).astype(float)
    standing = (cmax > 0) & ~omitted
    duration, level = np.ones((2, len(cmax)))
    extreme = np.zeros(len(cmax), bool)
    if standing.sum() >= FEWEST_PROFILES:
        # Only profiles with most of their samples are compared, since a dropout's is short too.
        is_full = counts >= 0.8 * np.median(counts[standing])
        duration = np.where(is_full, length / np.quantile(length[standing & is_full], 0.25), 1)
        level, extreme = _levels(profiles, cmax, standing)
    other_duration, other_scale = (
        np.abs(np.log(each)) > np.log(limit)
        for each, limit in ((duration, MAGNITUDE), (level, MAGNITUDE**2))
    )
    other_scale &= cmax > 0
    sound = ~(other_duration | schedule.off_schedule)

    def times_lost(profile: int) -> str:
        times = schedule.times[schedule.lost[profile]] + settings.dose_time
        return f"there is no sample at {listing(times, '{:.4g}'.format)}"

    lost_peak, (lost_area, error) = sound & schedule.lost_peak(), schedule.lost_area()
    zero = schedule.zero_at_peak() | _zero_within_peak(curves, cmax)
    yield from (
        _Outcome(
            "off-schedule",
            schedule.off_schedule & ~other_duration,
            length,
            lambda _: "its times do not follow the schedule",
        ),
        _Outcome(
            "other-duration",
            other_duration,
            duration,
            lambda p: f"it lasts {duration[p]:.3g} times as long as others",
        ),
        _Outcome(
            "other-scale",
            other_scale,
            level,
            lambda p: f"Cmax is {level[p]:.3g} times that of others",
        ),
        _Outcome(
            "extreme-peak",
            (extreme | _is_spike(curves)) & ~other_scale,
            cmax,
            lambda p: f"Cmax is {cmax[p]:g}",
        ),
        _Outcome(
            "zero-at-peak",
            sound & zero & (not settings.baseline),
            cmax,
            lambda p: f"a 0 stands beside a peak of {cmax[p]:g}",
        ),
        _Outcome("lost-peak", lost_peak, lost, times_lost),
        _Outcome("lost-area", sound & lost_area & ~lost_peak, error, times_lost),
    )


def _levels(profiles: Profiles, cmax: Floats, standing: Bools) -> tuple[Floats, Bools]:
    """Give each Cmax over the usual one, and mark those that are far above the rest.

    A subject's profiles are compared too, since a whole period may be in another unit.
    """
    logs = np.log(np.where(standing, cmax, np.nan))
    excess = np.log(cmax) - np.nanmedian(logs)
    spread = 1.4826 * np.nanmedian(
        np.abs(excess[standing])
    )  # a standard deviation, from the median
    within = (
        np.log(cmax)
        - pd.Series(logs).groupby(profiles.design["subject"].codes).transform("min").to_numpy()
    )
    is_above_own = (within > np.log(MAGNITUDE**2)) & (excess > np.log(MAGNITUDE))
    return np.exp(np.where(is_above_own, within, excess)), excess > max(
        np.log(MAGNITUDE), 4 * spread
    )


def _neighbours(curves: Curves) -> tuple[Floats, Floats]:
    """Give the concentration before and after each sample; NaN at a profile's ends."""
    values, same = curves.concentration, np.diff(curves.profile) == 0
    return np.append(np.nan, np.where(same, values[:-1], np.nan))[: len(values)], np.append(
        np.where(same, values[1:], np.nan), np.nan
    )[: len(values)]


def _zero_within_peak(curves: Curves, cmax: Floats) -> Bools:
    """Mark the profiles with zeros between two high values."""
    values = curves.concentration
    floor = np.min(values[values > 0], initial=np.inf)
    is_high = values >= np.maximum(0.25 * cmax[curves.profile], 5 * floor)
    before, after = (
        marks[curves.profile] for marks in (curves.first(is_high), curves.last(is_high))
    )
    return (
        curves.count(
            (values == 0) & (before >= 0) & (curves.positions > before) & (curves.positions < after)
        )
        > 0
    )


def _is_spike(curves: Curves) -> Bools:
    """Mark the profiles whose highest sample towers over the measurable ones on both sides."""
    before, after = _neighbours(curves)
    values, beside = curves.concentration, np.fmax(before, after)
    towers = (before > 0) & (after != 0) & (values > 0.6 * MAGNITUDE * beside)
    return pick(towers.astype(float), curves.largest(values, values > 0)) == 1


def _of_slopes(computed: Parameters, settings: Settings) -> Iterator[_Outcome]:
    columns = {name: np.asarray(values, float) for name, values in computed.columns.items()}
    points, r2, span = (columns[name] for name in ("No_points_lambda_z", "Rsq_adjusted", "Span"))
    measurable = columns["Cmax"] > 0
    areas = settings.partial_areas
    if settings.tau is not None:
        areas = areas | {"AUC_TAU": (settings.dose_time, settings.interval_end)}
    matters = np.full(len(points), settings.tau is None)  # at steady state, only to extrapolate
    for name, (_, end) in areas.items():
        beyond = measurable & (computed.last_time < end)
        matters |= beyond & ((points > 0) | np.isnan(columns[name]))
        yield _extrapolation(name, end, beyond, computed.last_time, points > 0, columns[name])
    yield _Outcome(
        "no-slope",
        matters & measurable & (points == 0),
        points,
        lambda profile: (
            "there is no terminal slope"
            + f", since the fit's adjusted R² is only {computed.rejected_r2[profile]:.4f}"
            * bool(np.isfinite(computed.rejected_r2[profile]))
        ),
    )
    yield _Outcome(
        "few-points",
        matters & (points > 0) & (points < FEWEST_POINTS),
        points,
        lambda profile: f"the slope rests on {points[profile]:g} points",
    )
    yield _Outcome(
        "poor-fit",
        matters & (r2 < LEAST_R2),
        r2,
        lambda profile: f"the slope has an adjusted R² of {r2[profile]:.3f}",
    )
    yield _Outcome(
        "short-span",
        matters & (span * _MARGIN < LEAST_SPAN),
        span,
        lambda profile: f"the slope spans {span[profile]:.2f} half-lives",
    )


def _extrapolation(
    name: str, end: float, beyond: Bools, last: Floats, sloped: Bools, area: Floats
) -> _Outcome:
    def words(profile: int) -> str:
        stretch = f"from the last sample, at {last[profile]:g}, to {end:g}"
        if sloped[profile]:
            return f"{name} is extrapolated {stretch}"
        if not np.isnan(area[profile]):
            return f"there is no slope, so {name} holds the concentration level {stretch}"
        remedy = f"A range in {option('slopes')} may give one"
        return f"{name} has no slope to be extrapolated by {stretch}. {remedy}"

    return _Outcome("extrapolated", beyond, end - last, words)
