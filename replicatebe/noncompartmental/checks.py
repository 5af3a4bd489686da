"""The regulators' checks of each profile, which `data.profile_checks` describes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._format import capitalised
from replicatebe.data.profile_checks import (
    CHECKS,
    COVERAGE,
    FEWEST_POINTS,
    LEAST_R2,
    LEAST_SPAN,
    LOW_AUC,
    PREDOSE_SHARE,
    Flagged,
)
from replicatebe.data.profiles import Profiles
from replicatebe.noncompartmental.parameters import Parameters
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
    computed: Parameters,
    predose: Floats,
    omitted: Bools,
    settings: Settings,
    is_truncated: bool,
) -> tuple[pd.DataFrame, dict[str, Flagged]]:
    """Give a row for each flag, indexed by the profile's position, and each check that applies.

    is_truncated: AUC0-72 is asked for, beside which EMA does not judge the coverage.
    """
    outcomes = [
        *_of_values(profiles, computed, predose, omitted, settings, is_truncated),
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
        covered = columns["AUClast"] / columns["AUCINF_obs"]
        yield _Outcome(
            "coverage",
            covered * _MARGIN < COVERAGE,
            covered,
            lambda profile: f"AUClast is {covered[profile]:.2%} of AUCINF_obs",
        )
    since_dose = columns["Tmax"] - settings.dose_time
    yield _Outcome(
        "first-sample-cmax",
        (columns["Tmax"] == computed.first_time) & (cmax > 0),
        since_dose,
        lambda profile: f"Cmax is at the first sample, {since_dose[profile]:g} after the dose",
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
        matters |= beyond
        yield _extrapolation(name, end, beyond, computed.last_time, points > 0)
    yield _Outcome(
        "no-slope",
        matters & measurable & (points == 0),
        points,
        lambda _: "there is no terminal slope",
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


def _extrapolation(name: str, end: float, beyond: Bools, last: Floats, sloped: Bools) -> _Outcome:
    def words(profile: int) -> str:
        outcome = "is extrapolated" if sloped[profile] else "has no slope to be extrapolated by"
        return f"{name} {outcome} from the last sample, at {last[profile]:g}, to {end:g}"

    return _Outcome("extrapolated", beyond, end - last, words)
