"""The regulators' checks of each profile. They flag, and never exclude."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe._arrays import Bools, Floats
from replicatebe._findings import listing
from replicatebe.data.profiles import Profiles, is_omitted
from replicatebe.noncompartmental.parameters import Parameters
from replicatebe.noncompartmental.settings import Settings
from replicatebe.noncompartmental.slope import FEWEST_POINTS

PREDOSE_SHARE = 0.05  # of Cmax
COVERAGE = 0.80  # of AUCINF
POORLY_COVERED_SHARE = 0.20  # of the profiles
LOW_AUC = 0.05  # of the other subjects' geometric mean
LEAST_R2 = 0.8
LEAST_SPAN = 2  # half-lives
_MARGIN = 1 + 1e-12  # so that 0.35 is not above 5% of 7, as it is in binary


@dataclass(frozen=True)
class ProfileCheck:
    """What a check looks for, and what the texts say of it."""

    title: str
    basis: str
    exclusion_asked: bool = False

    @property
    def as_reason(self) -> str:
        """The title as it reads within a sentence."""
        return self.title[0].lower() + self.title[1:]


CHECKS = {
    "no-samples": ProfileCheck("No usable sample after the dose", "The profile has no parameters."),
    "all-zero": ProfileCheck(
        "No measurable concentration", "Cmax and the areas have no logarithm."
    ),
    "predose": ProfileCheck(
        f"Pre-dose value above {PREDOSE_SHARE:.0%} of Cmax",
        "EMA (2010, 4.1.8) and ICH M13A (2.2.3.3) ask that the period be left out.",
        exclusion_asked=True,
    ),
    "low-auc": ProfileCheck(
        f"AUC under {LOW_AUC:.0%} of the other subjects' geometric mean",
        "EMA (2010, 4.1.8) allows an exclusion in exceptional cases, and for Reference only.",
    ),
    "coverage": ProfileCheck(
        f"AUClast under {COVERAGE:.0%} of AUCINF_obs",
        "EMA (2010, 4.1.8) wants no exclusion, but a discussion if this is so in over "
        f"{POORLY_COVERED_SHARE:.0%} of the profiles.",
    ),
    "first-sample-cmax": ProfileCheck(
        "Cmax at the first sample after the dose", "The true peak may have come earlier."
    ),
    "no-slope": ProfileCheck("No terminal slope", "The profile has no AUCINF and no half-life."),
    "few-points": ProfileCheck(
        f"Slope from fewer than {FEWEST_POINTS} points",
        "EMA (2010, 4.1.4) asks for at least three.",
    ),
    "poor-fit": ProfileCheck(
        f"Slope with an adjusted R² under {LEAST_R2}", "A custom, and no rule."
    ),
    "short-span": ProfileCheck(
        f"Slope over less than {LEAST_SPAN} half-lives", "A custom, and no rule."
    ),
    "extrapolated": ProfileCheck(
        "Area that ends after the last sample", "Its end comes from the fitted line, not from data."
    ),
}


class _Finding(NamedTuple):
    check: str
    flagged: Bools  # (profiles,)
    values: Floats
    words: Callable[[int], str]


def has_truncated_area(settings: Settings) -> bool:
    """Tell whether AUC0-72 is asked for, beside which EMA does not judge the coverage."""
    return (settings.dose_time, settings.dose_time + 72) in settings.partial


@np.errstate(all="ignore")
def run_checks(
    profiles: Profiles, found: Parameters, predose: Floats, omitted: Bools, settings: Settings
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Give a row for each flag, indexed by the profile's position, and the checks that apply."""
    findings = [
        *_of_values(profiles, found, predose, omitted, settings),
        *_of_slopes(found, settings),
    ]
    findings.sort(key=lambda finding: list(CHECKS).index(finding.check))
    flagged = [np.flatnonzero(finding.flagged) for finding in findings]
    at = np.concatenate(flagged)
    checks = np.repeat([finding.check for finding in findings], list(map(len, flagged)))
    names = {profile: profiles.name(profile) for profile in set(at.tolist())}
    no_period = np.full(len(profiles), np.nan)
    flags = pd.DataFrame(
        {
            "subject": profiles.column("subject")[at],
            "period": pd.array(
                (profiles.column("period") if "period" in profiles.design else no_period)[at],
                "Int64",
            ),
            "check": checks,
            "value": np.concatenate([finding.values[finding.flagged] for finding in findings]),
            "sentence": pd.array(
                [
                    f"S{names[profile][1:]}: {finding.words(profile)}."
                    for finding, own in zip(findings, flagged, strict=True)
                    for profile in own.tolist()
                ],
                "str",
            ),
            "exclusion_asked": np.isin(checks, [n for n in CHECKS if CHECKS[n].exclusion_asked]),
            "omitted": omitted[at],
        },
        index=pd.Index(at, name="profile"),
    )
    return flags, tuple(dict.fromkeys(finding.check for finding in findings))


def _of_values(
    profiles: Profiles, found: Parameters, predose: Floats, omitted: Bools, settings: Settings
) -> Iterator[_Finding]:
    columns = {name: np.asarray(values, float) for name, values in found.columns.items()}
    cmax, single = columns["Cmax"], settings.tau is None
    where = "after the dose" if single else "in the dosing interval"
    yield _Finding(
        "no-samples", np.isnan(cmax), cmax, lambda _: f"there is no usable sample {where}"
    )
    level = "above the baseline" if settings.baseline else "measurable"
    yield _Finding("all-zero", cmax == 0, cmax, lambda _: f"no concentration is {level}")
    if single and not settings.baseline:
        share = predose / cmax
        yield _Finding(
            "predose",
            (share > PREDOSE_SHARE * _MARGIN) & (cmax > 0),
            share,
            lambda at: f"the pre-dose value, {predose[at]:g}, is {share[at]:.2%} of Cmax",
        )
    name = "AUClast" if single else "AUC_TAU"
    relative = columns[name] / _others_geometric_mean(profiles, columns[name], omitted)
    under = " under that treatment" * ("treatment" in profiles.design)
    yield _Finding(
        "low-auc",
        relative < LOW_AUC,
        relative,
        lambda at: f"{name} is {relative[at]:.2%} of the other subjects' geometric mean{under}",
    )
    if single and not has_truncated_area(settings):
        covered = columns["AUClast"] / columns["AUCINF_obs"]
        yield _Finding(
            "coverage",
            covered * _MARGIN < COVERAGE,
            covered,
            lambda at: f"AUClast is {covered[at]:.2%} of AUCINF_obs",
        )
    since_dose = columns["Tmax"] - settings.dose_time
    yield _Finding(
        "first-sample-cmax",
        (columns["Tmax"] == found.first_time) & (cmax > 0),
        since_dose,
        lambda at: f"Cmax is at the first sample, {since_dose[at]:g} after the dose",
    )


def _others_geometric_mean(profiles: Profiles, areas: Floats, omitted: Bools) -> Floats:
    """For each profile, average the positive areas of its treatment, less its subject's own."""
    counted = (areas > 0) & ~omitted
    logs = np.log(np.where(counted, areas, 1))
    subject = profiles.design["subject"].codes
    treatment = profiles.design.get("treatment", None)
    arm = treatment.codes if treatment else np.zeros_like(subject)
    own = pd.factorize(subject * (arm.max() + 1) + arm)[0]

    def of_others(values: Floats | Bools) -> Floats:
        return np.bincount(arm, values)[arm] - np.bincount(own, values)[own]

    others = of_others(counted)
    return np.exp(of_others(logs) / np.where(others, others, np.nan))


def _of_slopes(found: Parameters, settings: Settings) -> Iterator[_Finding]:
    columns = {name: np.asarray(values, float) for name, values in found.columns.items()}
    points, r2, span = (columns[name] for name in ("No_points_lambda_z", "Rsq_adjusted", "Span"))
    measurable = columns["Cmax"] > 0
    areas = settings.partial_areas
    if settings.tau is not None:
        areas = areas | {"AUC_TAU": (settings.dose_time, settings.interval_end)}
    matters = np.full(len(points), settings.tau is None)  # at steady state, only to extrapolate
    for name, (_, end) in areas.items():
        beyond = measurable & (found.last_time < end)
        matters |= beyond
        yield _extrapolation(name, end, beyond, found.last_time, points > 0)
    yield _Finding(
        "no-slope",
        matters & measurable & (points == 0),
        points,
        lambda _: "there is no terminal slope",
    )
    yield _Finding(
        "few-points",
        matters & (points > 0) & (points < FEWEST_POINTS),
        points,
        lambda at: f"the slope rests on {points[at]:g} points",
    )
    yield _Finding(
        "poor-fit",
        matters & (r2 < LEAST_R2),
        r2,
        lambda at: f"the slope has an adjusted R² of {r2[at]:.3f}",
    )
    yield _Finding(
        "short-span",
        matters & (span * _MARGIN < LEAST_SPAN),
        span,
        lambda at: f"the slope spans {span[at]:.2f} half-lives",
    )


def _extrapolation(name: str, end: float, beyond: Bools, last: Floats, sloped: Bools) -> _Finding:
    def words(at: int) -> str:
        outcome = "is extrapolated" if sloped[at] else "has no slope to be extrapolated by"
        return f"{name} {outcome} from the last sample, at {last[at]:g}, to {end:g}"

    return _Finding("extrapolated", beyond, end - last, words)


def warnings_of(checks: pd.DataFrame, table: pd.DataFrame, profiles: Profiles) -> Iterator[str]:
    """Name the profiles that someone has yet to decide on."""
    with_aucinf = int((table["AUCINF_obs"].notna() & ~is_omitted(table)).sum())
    standing = checks.index[~checks["omitted"]]
    kinds = checks["check"].to_numpy()[~checks["omitted"]]
    for name in ("no-samples", "all-zero", "predose", "low-auc", "no-slope"):
        if len(own := standing[kinds == name]):
            check = CHECKS[name]
            yield f"{check.title}: {listing(own, profiles.name)}. {check.basis}"
    if (poor := int((kinds == "coverage").sum())) > POORLY_COVERED_SHARE * with_aucinf:
        check = CHECKS["coverage"]
        yield f"{check.title} in {poor} of {with_aucinf} profiles. {check.basis}"
