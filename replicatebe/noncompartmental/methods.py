"""The method of a non-compartmental analysis in words, for a protocol or a report."""

from collections.abc import Iterator

from replicatebe._findings import quoted
from replicatebe.noncompartmental import settings as choices
from replicatebe.noncompartmental.areas import EARLY_MINUTES, EARLY_SHARE
from replicatebe.noncompartmental.settings import Settings


def method_of(settings: Settings, has_ranges: bool, has_slope_exclusions: bool) -> list[str]:
    """Say how the parameters are computed."""
    start = "0" if settings.tau is None else "the least value of the dosing interval"
    predose = choices.PREDOSE_POLICIES[settings.predose]
    if settings.route == "bolus":
        start = "C0: the first value, extrapolated log-linearly if the second is lower"
        predose = (
            f"{choices.PREDOSE_POLICIES['drop']}, and so is one at the dose time unless it is "
            "above the next"
        )
    sentences = [
        f"Areas are by {choices.AUC_RULES[settings.auc]}, from {choices.ROUTES[settings.route]} "
        f"at time {settings.dose_time:g}. Without a sample at that time they start from {start}.",
        f"Values below the limit of quantification {choices.BLQ_POLICIES[settings.blq]}. Missing "
        f"samples are dropped. {predose}.",
        _slope_rule(settings, has_ranges, has_slope_exclusions),
        *_dosing(settings),
    ]
    if settings.tau is not None:
        sentences.append(
            f"At steady state, Cmax, Cmin and AUC_TAU are those of the interval from "
            f"{settings.dose_time:g} to {settings.interval_end:g}, and Ctau is the value at its "
            "end."
        )
    if settings.partial:
        sentences.append(
            f"Partial areas ({', '.join(settings.partial_areas)}) end exactly at those times, by "
            "interpolation, or past the last sample by the fitted line."
        )
    if settings.partial or settings.tau is not None:
        sentences.append(
            f"Without a slope, a last sample up to {EARLY_MINUTES} minutes before the end of an "
            f"area, and within {EARLY_SHARE:.0%} of the time since the dose, gives the "
            "concentration up to that end."
        )
    if settings.baseline:
        sentences.append(
            "The mean of each profile's pre-dose values (Baseline) is subtracted, and negative "
            "results are set to 0. The corrected values decide, and a verdict has the uncorrected "
            "ones too."
        )
    return sentences


def _slope_rule(settings: Settings, has_ranges: bool, has_slope_exclusions: bool) -> str:
    most = (
        "three or more"
        if settings.slope_max_points is None
        else f"3 to {settings.slope_max_points}"
    )
    when = "from Tmax on" if settings.route == "bolus" else "after Tmax"
    when += ", not before the end of the infusion" * (settings.route == "infusion")
    if settings.slope_start is not None:
        when += f", at time {settings.slope_start:g} or later"
    rule = (
        "The terminal slope is the regression of ln C on time with the best adjusted R², over the "
        f"last {most} positive values {when}; of fits within 0.0001 of the best, the longest."
    )
    rule += " The user's range replaces it where given." * has_ranges
    if has_slope_exclusions:
        rule += " Samples that the user left out of it stay in the areas."
    if settings.slope_min_rsq is not None:
        rule += f" A fit with an adjusted R² under {settings.slope_min_rsq:g} gives no slope."
    return rule


def _dosing(settings: Settings) -> Iterator[str]:
    def given(value: float | str) -> str:
        return f"that in column {quoted(value)}" if isinstance(value, str) else f"{value:.15g}"

    if settings.duration is not None:
        yield f"The duration of the infusion is {given(settings.duration)}." + (
            " Half of it is subtracted from the mean residence times." * (settings.tau is None)
        )
    if settings.dose is not None:
        area = "AUCINF" if settings.tau is None else "AUC_TAU"
        yield (
            f"The dose is {given(settings.dose)}. Clearance is the dose over {area}, and Vz is "
            "that over Lambda_z. No unit is converted: a volume is in the dose's unit over the "
            "concentration's."
        )
