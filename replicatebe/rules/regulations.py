"""The regulators' rules as data. docs/rules.md gives the source of each figure."""

import math
from dataclasses import dataclass
from typing import Literal

from replicatebe.data.profile_checks import Guideline
from replicatebe.models.inference import STANDARD_LIMITS, variance_from_cv

EXPANSION = 0.760  # EMA's k, to be used as printed
EXPANSION_SWITCH = 0.30  # CVwR
FDA_SWITCH = 0.294  # sWR, which is a CV of 30.047%
FDA_HVD_THETA = (math.log(1.25) / 0.25) ** 2
FDA_NTI_THETA = (math.log(1 / 0.9) / 0.10) ** 2
FDA_NTI_SD_RATIO = 2.5
FEWEST_SUBJECTS = 12
USUAL_ALPHA = 0.05
# Binary fractions must not decide a value that lies exactly on an inclusive limit or a switch.
EXACTLY = 1e-12
FULL_REPLICATE, PARTIAL_REPLICATE = "TRTR|RTRT", "TRR|RTR|RRT"

Procedure = Literal[
    "average",  # the interval within fixed limits
    "estimate",  # the point estimate alone
    "expanding",  # limits that widen with CVwR
    "stepping",  # limits that jump
    "fda-hvd",
    "fda-nti",
    "variability",  # fixed limits, and a bound on sWT/sWR
    "none",  # an estimate and its interval, without a verdict
]


@dataclass(frozen=True, kw_only=True)
class Regulation:
    """What a named rule fixes."""

    title: str
    guideline: Guideline | None = None  # the text that messages cite; None cites all that we know
    procedure: Procedure = "average"
    limits: tuple[float, float] = STANDARD_LIMITS
    upper_cap: float | None = None  # the upper limit at the cap, or after the step
    theta: float | None = None
    decimals: int = 2  # of a percentage
    model: str | None = None  # for a crossover; None leaves it to the design
    df: str | None = None
    parallel_model: str = "welch"
    # Endpoints that the text treats otherwise, with the standard limits.
    exceptions: tuple[tuple[str, Procedure], ...] = ()
    designs: tuple[str, ...] = ()  # those that the text is written for, if it names any
    fewest_subjects: int = FEWEST_SUBJECTS
    caveat: str | None = None
    successor: tuple[str, str] | None = None  # the rule that has replaced it, and when

    @property
    def fda(self) -> bool:
        """Whether variances come from FDA's contrasts, and not from EMA's ANOVA."""
        return self.guideline is Guideline.FDA

    @property
    def decides(self) -> bool:
        """Whether it gives a verdict."""
        return self.procedure != "none"

    @property
    def scales(self) -> bool:
        """Whether the limits, or those that the criterion implies, depend on the variability."""
        return self.upper_cap is not None or self.theta is not None

    @property
    def needs_swr(self) -> bool:
        """Whether the decision rests on the within-subject variance of Reference."""
        return self.scales or self.needs_swt

    @property
    def needs_swt(self) -> bool:
        """Whether it bounds sWT/sWR."""
        return self.procedure in ("fda-nti", "variability")


_EMA_CAP = math.exp(EXPANSION * math.sqrt(variance_from_cv(0.50)))

REGULATIONS = {
    "fda": Regulation(title="FDA average bioequivalence", guideline=Guideline.FDA),
    "fda-hvd": Regulation(
        title="FDA reference-scaled bioequivalence for highly variable drugs",
        procedure="fda-hvd",
        theta=FDA_HVD_THETA,
        guideline=Guideline.FDA,
        designs=(FULL_REPLICATE, PARTIAL_REPLICATE),
        fewest_subjects=24,
    ),
    "fda-nti": Regulation(
        title="FDA reference-scaled bioequivalence for narrow therapeutic index drugs",
        procedure="fda-nti",
        theta=FDA_NTI_THETA,
        guideline=Guideline.FDA,
        designs=(FULL_REPLICATE,),
    ),
    "fda-hvnti": Regulation(
        title="FDA average bioequivalence with a comparison of variabilities, for highly variable "
        "drugs with a narrow therapeutic index",
        procedure="variability",
        guideline=Guideline.FDA,
        designs=(FULL_REPLICATE,),
    ),
    "ema": Regulation(
        title="EMA average bioequivalence",
        guideline=Guideline.EMA,
        model="A",
        parallel_model="pooled",
    ),
    "m13a": Regulation(
        title="ICH M13A average bioequivalence",
        guideline=Guideline.M13A,
        model="A",
        parallel_model="pooled",
    ),
    "ema-hvd": Regulation(
        title="EMA average bioequivalence with expanding limits",
        guideline=Guideline.EMA,
        procedure="expanding",
        upper_cap=_EMA_CAP,
        model="A",
        exceptions=(("AUC", "average"),),
    ),
    "ema-nti": Regulation(
        title="EMA average bioequivalence for narrow therapeutic index drugs",
        guideline=Guideline.EMA,
        limits=(0.90, 1.1111),
        model="A",
        parallel_model="pooled",
    ),
    "who-hvd": Regulation(
        title="WHO average bioequivalence with expanding limits",
        procedure="expanding",
        upper_cap=_EMA_CAP,
        model="A",
    ),
    "hc-hvd": Regulation(
        title="Health Canada (2018) average bioequivalence with expanding limits",
        procedure="expanding",
        upper_cap=1.5,  # reached at a CVwR of 57.382%
        decimals=1,
        model="B",
        df="satterthwaite",
        exceptions=(("Cmax", "estimate"),),
        caveat="This is Health Canada's standard of 2018; submissions after 27 December 2025 "
        "follow ICH M13A. It asks for a mixed model without saying which.",
        successor=("m13a", "Health Canada's standard of 2018 ended in 2025"),
    ),
    "hc-nti": Regulation(
        title="Health Canada average bioequivalence for critical-dose drugs",
        limits=(0.90, 1.12),
        decimals=1,
        model="A",
        parallel_model="pooled",
        exceptions=(("Cmax", "average"),),
    ),
    "gcc-hvd": Regulation(
        title="Gulf Cooperation Council average bioequivalence with expanding limits",
        procedure="expanding",
        upper_cap=_EMA_CAP,
        model="A",
        exceptions=(("AUC", "average"),),
        fewest_subjects=18,
    ),
    "gcc-fixed": Regulation(
        title="Gulf Cooperation Council (before 2022) average bioequivalence with wider limits",
        procedure="stepping",
        upper_cap=1 / 0.75,
        model="A",
        exceptions=(("AUC", "average"),),
        fewest_subjects=18,
        caveat="Since August 2022 the Gulf Cooperation Council's rule is gcc-hvd.",
        successor=("gcc-hvd", "the Gulf Cooperation Council's fixed limits ended in 2022"),
    ),
    "custom": Regulation(title="Average bioequivalence"),
    "supportive": Regulation(
        title="A supportive endpoint, which is estimated and not judged",
        procedure="none",
        limits=(math.nan, math.nan),
    ),
}
