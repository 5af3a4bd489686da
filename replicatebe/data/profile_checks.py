"""What the checks of a profile mean for an analysis. They flag, and never exclude.

`noncompartmental.checks` computes them.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._findings import Citation, Finding, Severity

PREDOSE_SHARE = 0.05  # of Cmax
COVERAGE = 0.80  # of AUCINF
POORLY_COVERED_SHARE = 0.20  # of the profiles
LOW_AUC = 0.05  # of the other subjects' geometric mean
MAGNITUDE = 10
LEAST_R2 = 0.8
LEAST_SPAN = 2  # half-lives
FEWEST_POINTS = 3  # of a terminal slope


class Guideline(StrEnum):
    """A text that a message may cite."""

    EMA = "EMA"
    M13A = "ICH M13A"
    FDA = "FDA"


@dataclass(frozen=True)
class ProfileCheck:
    """What a check looks for, and what the guidelines say of it."""

    title: str
    basis: str = ""
    severity: Severity = Severity.WARNING
    tolerated_share: float = 0  # of the profiles, up to which it is only a note
    exclusion_asked: bool = False
    analysis_without: str = ""  # the sensitivity analysis that leaves such profiles out, if any
    spares: tuple[str, ...] = ()  # the kinds of endpoint that it does not concern
    cited: Mapping[Guideline, str] = field(default_factory=dict)  # what each text says of it

    def basis_under(self, guidelines: Collection[Guideline] = ()) -> str:
        """Say what follows from it under some guidelines, or without any under all."""
        # FDA has adopted M13A, which so speaks for it where it has no words of its own.
        wanted = {
            Guideline.M13A if each is Guideline.FDA and each not in self.cited else each
            for each in guidelines or self.cited
        }
        said = (sentence for each, sentence in self.cited.items() if each in wanted)
        return " ".join(filter(None, [self.basis, *said]))

    @property
    def as_reason(self) -> str:
        """The title as it reads within a sentence."""
        is_a_name = self.title.startswith(("AUC", "Cmax"))
        return self.title if is_a_name else self.title[0].lower() + self.title[1:]


_ON_COVERAGE = (
    "wants no exclusion, but a discussion if this is so in over "
    f"{POORLY_COVERED_SHARE:.0%} of the profiles."
)


CHECKS = {
    "no-samples": ProfileCheck("No usable sample after the dose", "The profile has no parameters."),
    "all-zero": ProfileCheck(
        "No measurable concentration", "Cmax and the areas have no logarithm."
    ),
    "predose": ProfileCheck(
        f"Pre-dose value above {PREDOSE_SHARE:.0%} of Cmax",
        cited={
            Guideline.EMA: "EMA (2010, 4.1.8) asks that the period be left out.",
            Guideline.M13A: "ICH M13A (2.2.3.3) asks that the period be left out.",
            Guideline.FDA: "FDA asks that the period be left out.",
        },
        exclusion_asked=True,
        analysis_without="with the exclusions that the guidelines ask for",
    ),
    "off-schedule": ProfileCheck(
        "A sample far from its scheduled time, or out of order",
        "Check its date and time. The parameters take the time as it stands.",
        Severity.RESERVATION,
        analysis_without="without the profiles that have a sample far from its scheduled time",
    ),
    "other-duration": ProfileCheck(
        f"Sampling that lasts over {MAGNITUDE} times as long or as short as in the other profiles",
        "Check that all the times are in one unit.",
        Severity.RESERVATION,
        analysis_without="without the profiles whose times seem to be in another unit",
    ),
    "other-scale": ProfileCheck(
        f"Cmax over {MAGNITUDE**2} times as high or as low as in the other profiles",
        "Check that all the concentrations are in one unit.",
        Severity.RESERVATION,
        analysis_without="without the profiles whose concentrations seem to be in another unit",
    ),
    "extreme-peak": ProfileCheck(
        f"Cmax about {MAGNITUDE} times that of the other profiles, or of the samples beside it",
        "Check for a misplaced decimal mark, a dilution factor or a code such as 9999.",
        analysis_without="without the profiles that have an extreme Cmax",
    ),
    "zero-at-peak": ProfileCheck(
        "A value of 0 or below the limit beside the peak",
        "If that sample was lost or diluted too far, it is missing and not 0: leave its entry "
        "empty.",
        Severity.RESERVATION,
        analysis_without="without the profiles that have a zero beside their peak",
    ),
    "lost-peak": ProfileCheck(
        "Samples lost around the usual peak",
        "Cmax and the areas may be too low.",
        analysis_without="without the profiles that lost samples around the peak",
    ),
    "lost-area": ProfileCheck(
        "Samples lost at the end or in the middle, while the drug was measurable",
        "The areas are cut short, or bridge the gap.",
        analysis_without="without the profiles that lost their last or their middle samples",
        spares=("Cmax", "Tmax"),
    ),
    "low-auc": ProfileCheck(
        f"AUC under {LOW_AUC:.0%} of the other subjects' geometric mean",
        cited={
            Guideline.EMA: "EMA (2010, 4.1.8) allows an exclusion in exceptional cases, and for "
            "Reference only.",
            Guideline.M13A: "ICH M13A (2.2.1.1) allows an exclusion in exceptional cases, for "
            "either product, and as a rule of one subject at most.",
        },
    ),
    "coverage": ProfileCheck(
        f"AUClast under {COVERAGE:.0%} of AUCINF_obs",
        cited={
            Guideline.EMA: f"EMA (2010, 4.1.8) {_ON_COVERAGE}",
            Guideline.M13A: f"ICH M13A (2.2.2.2) {_ON_COVERAGE}",
        },
        tolerated_share=POORLY_COVERED_SHARE,
    ),
    "first-sample-cmax": ProfileCheck(
        "Cmax at the first sample after the dose",
        "The true peak may have come earlier.",
        Severity.RESERVATION,
        tolerated_share=0.5,
        analysis_without="without the profiles whose Cmax is the first sample",
        cited={Guideline.M13A: "ICH M13A (2.1.8.1) asks that this be discussed."},
    ),
    "no-slope": ProfileCheck("No terminal slope", "The profile has no AUCINF and no half-life."),
    "few-points": ProfileCheck(
        f"Slope from fewer than {FEWEST_POINTS} points",
        "Such a slope is uncertain.",
        Severity.NOTE,
        cited={Guideline.EMA: "EMA (2010, 4.1.4) asks for at least three."},
    ),
    "poor-fit": ProfileCheck(
        f"Slope with an adjusted R² under {LEAST_R2}",
        "This limit is customary; no guideline sets it.",
        Severity.NOTE,
    ),
    "short-span": ProfileCheck(
        f"Slope over less than {LEAST_SPAN} half-lives",
        "This limit is customary; no guideline sets it.",
        Severity.NOTE,
    ),
    "extrapolated": ProfileCheck(
        "Area that ends after the last sample",
        "Its end comes from the fitted line, or from a sample just before it.",
        Severity.NOTE,
    ),
}


class Flagged(NamedTuple):
    """The profiles that one check flags, and the figure that it judged in each."""

    rows: Bools
    values: Floats


def check_findings(
    flags: Mapping[str, Flagged],
    standing: Bools,
    cite: Callable[[Ints], Citation],
    guidelines: Collection[Guideline] = (),
) -> Iterator[Finding]:
    """Give a finding for each check that flags a profile which is not left out."""
    for code, (flagged, values) in flags.items():
        if not len(rows := np.flatnonzero(flagged & standing)):
            continue
        check, judged = CHECKS[code], int((standing & ~np.isnan(values)).sum())
        is_common = len(rows) > check.tolerated_share * judged
        where = (
            " in {count} of {judged} profiles"
            if check.tolerated_share and is_common
            else ": {rows}"
        )
        yield Finding(
            code,
            check.severity if is_common else Severity.NOTE,
            f"{check.title}{where}. {check.basis_under(guidelines)}",
            cite(rows),
            {"values": values[rows].tolist(), "count": len(rows), "judged": judged},
        )
