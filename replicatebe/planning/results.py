"""The results of planning."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe.planning.margins import margins
from replicatebe.simulation.results import PlanningResult, each_alone

USUAL_FLOOR = 0.70


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize(PlanningResult):
    """The fewest subjects to dose, in equal sequences, for a target. Its scenario has this n."""

    n: int
    power: float  # with a pilot, the assurance
    target: float
    method: Literal["simulation", "exact"]
    endpoints: Mapping[str, float] | None  # each one's own power, if there are several

    def margins(
        self, floor: float = USUAL_FLOOR, *, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Give how far the CV, the ratio, n and the dropout may each be off, for so much power.

        The columns are endpoint, assumed, lowest and highest. NaN means that there is no limit.
        """
        return margins(self.spec, _checks.between("floor", floor, 0, self.power, "0.70"), executor)

    def conclusions(self) -> list[str]:
        name, target = ("Assurance", "an assurance") if self.pilot else ("Power", "a power")
        return [
            f"Dose {self.n} subjects, {self.spec.design.sizes[0]} in each sequence, for {target} "
            f"of at least {100 * self.target:g}%.",
            f"{name} {show.percent(self.power, 3)} ({self._origin()})",
            *each_alone(self.endpoints),
        ]


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """The true CVwR at which a rule's type I error is largest."""

    cv_wr: float
    type1_error: float  # at the rule's own alpha
    alpha: float  # that holds the error there


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdjustedAlpha(PlanningResult):
    """The largest alpha, up to the rule's own, that keeps the type I error within the rule's.

    Its scenario has the ratio on the rule's limit, and its rule keeps its own alpha.
    """

    alpha: float
    type1_error: float  # at this alpha
    unadjusted_error: float  # at the rule's own
    failed: int  # studies that could not be analysed; they count as not passing
    worst: WorstCase

    def conclusions(self) -> list[str]:
        nominal, worst = self.spec.endpoints[0].rule.alpha, self.worst
        here = f"a true CVwR of {show.percent(self.spec.design.cv_wr)}"
        if self.alpha < nominal:
            answer = (
                f"Adjusted alpha {_alpha(self.alpha)} gives a type I error of "
                f"{show.percent(self.type1_error, 3)} at {here}."
            )
        elif worst.alpha < nominal:
            answer = f"Alpha {nominal:g} holds the type I error at {here}, but not at every CVwR."
        else:
            answer = "Alpha needs no adjustment, at this CVwR or in the worst case."
        return [
            answer,
            f"Type I error {show.percent(self.unadjusted_error, 3)} at alpha {nominal:g} "
            f"({self._origin()})",
            f"The worst case is a true CVwR of {show.percent(worst.cv_wr)}, with a type I error of "
            f"{show.percent(worst.type1_error, 3)}."
            + f" Alpha {_alpha(worst.alpha)} holds it there."
            * (worst.alpha < nominal),
            f"{self.failed:,} studies could not be analysed.",
        ]


def _alpha(alpha: float) -> str:
    return f"{alpha:.6f} ({show.level_name(1 - 2 * alpha)})"
