"""What a mixed model's variances came to: which are identified, and what to say of them."""

import functools
from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools
from replicatebe.engine.solution import METHOD_B, Solution, Status, Structure
from replicatebe.models.estimates import Variances

# Beyond this ratio of the variances between and within subjects, rounding reaches the df.
LOPSIDED = 1e6
NAMES = ("Test", "Reference")
_RANKS = {"csh": 3, "fa0(1)": 2, "unbounded": 3, "intercept": 1}  # G's number of parameters


@dataclass(frozen=True, eq=False)
class Components:
    """A solution, read in the terms of its structure."""

    solution: Solution
    structure: Structure
    replicated: Bools  # (2,): someone has T twice, R twice

    @classmethod
    def of(cls, solution: Solution, structure: Structure, replicated: Bools) -> "Components":
        """Read the end of a search."""
        if structure.between != "fa0(1)":
            return cls(solution, structure, replicated)
        if structure.within == "separate" and not replicated.all():
            solution = _with_unit_correlation(solution, once=int(replicated.argmin()))
        return cls(solution._replace(singular=~solution.between.any()), structure, replicated)

    @functools.cached_property
    def separable(self) -> Bools:
        """Whether each treatment's total variance is identified as two parts."""
        borrowed = self.structure.within == "common" or self.structure.between == "fa0(1)"
        return self.replicated | borrowed

    @property
    def parameters(self) -> int:
        """The number of covariance parameters that are identified and not on the boundary."""
        solution = self.solution
        of_g = _RANKS[self.structure.between] - int(solution.singular)
        within = solution.within[:1] if self.structure.within == "common" else solution.within
        return of_g * bool(solution.between.any()) + int(np.count_nonzero(within))

    @functools.cached_property
    def variances(self) -> Variances:
        """The variances that the data identify."""
        solution = self.solution
        if solution.flat:
            return Variances()
        between, within = solution.between, solution.within
        bounded = self.structure.between != "unbounded"
        parts = {
            "covariance": 0.0 if bounded and not between.all() else float(solution.variances[1])
        }
        for index, name in enumerate(("test", "reference")):
            parts[f"total_{name}"] = float(between[index] + within[index])
            if self.separable[index]:
                parts[f"between_{name}"] = float(between[index])
                parts[f"within_{name}"] = float(within[index])
        return Variances(**parts)

    def notes(self) -> tuple[str, ...]:
        """Say what is not identified, and what lies on or beyond the boundary."""
        notes = []
        once = " or ".join(name for at, name in enumerate(NAMES) if not self.replicated[at])
        if not self.separable.all():
            notes.append(
                f"No subject has {once} twice, so only the sum of its between- and "
                "within-subject variances can be estimated. The ratio and its interval need no "
                "more than that sum and are not affected."
            )
        elif once and self.structure != METHOD_B:
            notes.append(
                f"No subject has {once} twice, so it is the chosen structure, and not the data, "
                "that splits its variance into parts between and within subjects."
            )
        if self.solution.flat:
            notes.append(
                "Too few values are repeated to tell the variance components apart, so they are "
                "not reported."
            )
        if edges := self._edges():
            notes.append(
                f"The best fit lies on the boundary: {' and '.join(edges)}. This is common and is "
                "not a failure to converge. As in SAS, a parameter on the boundary counts as "
                "known in Satterthwaite's df, which can make them much larger than just inside it."
            )
        tt, tr, rr = self.solution.variances[:3]
        if self.structure.between == "unbounded" and (min(tt, rr) < 0 or tr**2 > tt * rr):
            notes.append(
                "Without bounds, a between-subject variance has come out negative or the "
                "correlation beyond +1 or -1. The values' own covariance is still valid, but "
                "FDA's model does not allow such a G, and covariance='csh' would end on the "
                "boundary."
            )
        return tuple(notes)

    def _edges(self) -> list[str]:
        solution = self.solution
        edges = [
            f"the within-subject variance of {name} is zero"
            for name, gone in zip(NAMES, solution.vanished, strict=True)
            if gone
        ]
        if solution.singular and not solution.between.all():
            edges.append("a between-subject variance is zero")
        elif solution.singular:
            sign = "+1" if solution.variances[1] > 0 else "-1"
            edges.append(
                f"the correlation of subjects' effects under Test and Reference is {sign}"
                if self.variances.rho is not None
                else "Test and Reference are as closely correlated as the model allows"
            )
        return edges

    def warnings(self) -> tuple[str, ...]:
        """Say what may make the figures unreliable."""
        solution = self.solution
        if self.structure.between == "unbounded" and solution.status != Status.CONVERGED:
            return (
                "Without bounds, the likelihood of a small or incomplete study may have no "
                "maximum at which the values' covariance is valid; use covariance='csh'.",
            )
        within = solution.variances[3:].max()
        if solution.vanished.any() or not 0 < within < solution.variances[:3].max() / LOPSIDED:
            return ()
        return (
            "Subjects differ over 1,000 times more than their repeated values do, so rounding may "
            "affect the degrees of freedom. Check that no values were copied.",
        )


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
