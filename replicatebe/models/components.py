"""What a mixed model's variances came to: which of them the data identify."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from replicatebe import _format as show
from replicatebe._plain import public_fields
from replicatebe.engine.solution import Solution, Structure
from replicatebe.models.inference import cv_from_variance

_RANKS = {"csh": 3, "fa0(1)": 2, "unbounded": 3, "intercept": 1}  # G's number of parameters


ROUNDING = 1e-13  # as a share


@dataclass(frozen=True, kw_only=True, repr=False)
class Variances:
    """Variances of the log values. Each is None where the design or the model cannot give it.

    Only under covariance="unbounded" can one between subjects be negative, or rho pass +-1.
    """

    within_test: float | None = None
    within_reference: float | None = None
    between_test: float | None = None
    between_reference: float | None = None
    total_test: float | None = None  # between plus within, known even where its parts are not
    total_reference: float | None = None
    covariance: float | None = None  # of a subject's own effects under Test and Reference

    @property
    def rho(self) -> float | None:
        """The correlation of a subject's own effects under Test and Reference."""
        if not self.between_test or not self.between_reference or self.covariance is None:
            return None
        if min(self.between_test, self.between_reference) < 0:
            return None
        rho = self.covariance / math.sqrt(self.between_test * self.between_reference)
        return math.copysign(1.0, rho) if abs(abs(rho) - 1) < ROUNDING else rho

    @property
    def interaction(self) -> float | None:
        """The subject-by-formulation variance."""
        if self.between_test is None or self.between_reference is None or self.covariance is None:
            return None
        both = self.between_test + self.between_reference
        interaction = both - 2 * self.covariance
        return 0.0 if -ROUNDING * abs(both) < interaction < 0 else interaction

    @property
    def cv_wt(self) -> float | None:
        """The within-subject CV of Test, as a fraction."""
        return optional_cv(self.within_test)

    @property
    def cv_wr(self) -> float | None:
        """The within-subject CV of Reference, as a fraction. Scaled rules estimate their own."""
        return optional_cv(self.within_reference)

    def to_dict(self) -> dict[str, Any]:
        """Give the variances as plain JSON types."""
        derived = ("rho", "interaction", "cv_wt", "cv_wr")
        return public_fields(self, **{name: getattr(self, name) for name in derived})

    def __repr__(self) -> str:
        def cell(variance: float | None) -> str:
            cv = optional_cv(variance)
            return show.number(variance) + ("" if cv is None else f" (CV {show.percent(cv)})")

        rows = [
            ("Variances", "Test", "Reference"),
            ("  within subjects", cell(self.within_test), cell(self.within_reference)),
            ("  between subjects", cell(self.between_test), cell(self.between_reference)),
            ("  total", cell(self.total_test), cell(self.total_reference)),
            ("  correlation rho", show.number(self.rho), ""),
            ("  subject by formulation", show.number(self.interaction), ""),
        ]
        return "\n".join(f"{name:<26}{test:<28}{other}".rstrip() for name, test, other in rows)


def optional_cv(variance: float | None) -> float | None:
    """Give the CV for a variance that may not be estimable, or may be negative."""
    return None if variance is None or variance < 0 else float(cv_from_variance(variance))


@dataclass(frozen=True, eq=False)
class Components:
    """A solution, read in the terms of its structure."""

    solution: Solution
    structure: Structure
    replicated: list[bool]  # someone has T twice, R twice

    @classmethod
    def of(cls, solution: Solution, structure: Structure, replicated: list[bool]) -> "Components":
        """Read the end of a search."""
        if structure.between != "fa0(1)":
            return cls(solution, structure, replicated)
        if structure.within == "separate" and not all(replicated):
            solution = _with_unit_correlation(solution, once=replicated.index(False))
        return cls(solution._replace(singular=~solution.between.any()), structure, replicated)

    @property
    def separable(self) -> list[bool]:
        """Whether each treatment's total variance is identified as two parts."""
        borrowed = self.structure.within == "common" or self.structure.between == "fa0(1)"
        return [replicated or borrowed for replicated in self.replicated]

    @functools.cached_property
    def _parts(self) -> tuple[list[float], list[float]]:
        """The variances of T and R between subjects, and those within."""
        return self.solution.between.tolist(), self.solution.within.tolist()

    @property
    def parameters(self) -> int:
        """The number of covariance parameters that are identified and not on the boundary."""
        between, within = self._parts
        of_g = _RANKS[self.structure.between] - int(self.solution.singular)
        within = within[:1] if self.structure.within == "common" else within
        return of_g * any(between) + sum(map(bool, within))

    @property
    def variances(self) -> Variances:
        """The variances that the data identify."""
        solution = self.solution
        if solution.flat:
            return Variances()
        between, within = self._parts
        bounded = self.structure.between != "unbounded"
        parts = {
            "covariance": 0.0 if bounded and not all(between) else float(solution.variances[1])
        }
        for index, name in enumerate(("test", "reference")):
            parts[f"total_{name}"] = between[index] + within[index]
            if self.separable[index]:
                parts[f"between_{name}"] = between[index]
                parts[f"within_{name}"] = within[index]
        return Variances(**parts)


def _with_unit_correlation(solution: Solution, once: int) -> Solution:
    """Restate a fit of csh as fa0(1), where the treatment `once` has only a total variance."""
    variances, other = solution.variances.copy(), solution.between[1 - once]
    total = variances[2 * once]
    if solution.singular and other:
        vanished = solution.vanished | (np.arange(2) == once)
        return solution._replace(vanished=vanished)
    variances[2 * once] = variances[1] ** 2 / other if other else 0.0
    variances[3 + once] = total - variances[2 * once]
    return solution._replace(variances=variances)
