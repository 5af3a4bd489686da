"""What the engine is asked to fit, and what it gives back."""

from enum import IntEnum
from typing import Any, NamedTuple

# A between-subject variance below this share of the total is what the search left of zero.
ZERO = 1e-10


class Structure(NamedTuple):
    """A covariance structure, by its names in `structures`."""

    between: str
    within: str


FDA = Structure("csh", "separate")
METHOD_B = Structure("intercept", "common")


class Status(IntEnum):
    """How a study's fit ended."""

    CONVERGED = 0
    UNFINISHED = 1
    TOO_FEW_SUBJECTS = 2
    NO_VARIATION = 3


class Solution(NamedTuple):
    """Where a search ended. In a batch, each array has a further, last axis over the studies."""

    status: Any
    iterations: Any
    decrement: Any  # g' H^-1 g: twice the fall in -2 REML that one more step promises
    flat: Any  # some combination of the variances leaves the likelihood unchanged
    singular: Any  # G is held at its bound: a zero variance or a correlation of +-1
    vanished: Any  # (2,): the within-subject variance of T, of R, is at zero
    m2reml: Any
    variances: Any  # (5,): between TT, TR and RR, then within T and within R
    uncertainty: Any  # (parameters, parameters): W = 2 H^-1, with those on the boundary held
    coefficients: Any  # (effects,)
    covariance: Any  # (effects, effects): C
    slopes: Any  # (parameters, effects, effects): the derivatives of C

    @property
    def between(self) -> Any:
        """The between-subject variances of T and R, with exact zeros."""
        between = self.variances[:3:2]
        return between * (abs(between) > ZERO * (between + self.variances[3:]))

    @property
    def within(self) -> Any:
        """The within-subject variances of T and R, with exact zeros."""
        return self.variances[3:] * ~self.vanished

    @property
    def on_boundary(self) -> Any:
        """Whether the fit ended with a variance of zero, or with a correlation held at +-1."""
        return self.singular | self.vanished[0] | self.vanished[1]
