"""What the tests return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, Bullets, facts
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.equivalence._inputs import numbers, positive

# Takes the probability in each tail. Always a method or a partial, so that results can be pickled.
Interval = Callable[[float], tuple[float, float]]


def transformed(
    function: Callable[[float], float], interval: Interval, tail: float
) -> tuple[float, float]:
    """Put an interval on another scale, by an increasing function."""
    with np.errstate(over="ignore"):
        lower, upper = map(function, interval(tail))
    return lower, upper


def clipped(interval: Interval, low: float, high: float, tail: float) -> tuple[float, float]:
    """Cut an interval to the values that its quantity can take."""
    lower, upper = np.clip(interval(tail), low, high)
    return lower, upper


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(BaseResult):
    """An estimate with its confidence interval."""

    method: str
    quantity: str  # what estimate, ci() and any bounds measure
    estimate: float
    n: tuple[int, ...]  # by sample, arm or sequence
    details: dict[str, float] = field(default_factory=dict)  # the method's figures and settings
    excluded: tuple[str, ...] = ()  # subjects of a crossover who were left out
    warnings: tuple[str, ...] = ()
    _interval: Interval
    _ratio: bool = False  # print as percentages

    def ci(self, level: float = 0.90) -> tuple[float, float]:
        """Give the equal-tailed interval. A limit that the data cannot set is infinite."""
        # Rounded, so that level 0.90 gives the same discrete quantiles as alpha 0.05.
        tail = round(_checks.level(level), 15)
        lower, upper = self._interval(max(tail, 1e-15))
        return float(lower), float(upper)

    def _entries(self) -> dict[str, Any]:
        return public_fields(self, ci=self.ci(self._level), level=self._level)

    @property
    def _level(self) -> float:
        return 0.90

    def _show(self, *values: float) -> str:
        return " to ".join(show.percent(v) if self._ratio else show.number(v, 5) for v in values)

    def _rows(self) -> dict[str, str]:
        return {
            "n": " + ".join(map(str, self.n)),
            self.quantity: self._show(self.estimate),
            show.level_name(self._level): self._show(*self.ci(self._level)),
        }

    def _blocks(self, verbose: bool) -> list[Block]:
        rows = self._rows()
        if self.excluded:
            rows["subjects left out"] = ", ".join(self.excluded)
        return [facts("result", self.method, rows), Bullets(self.warnings, "Warnings")]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Estimate):
    """A test of an estimate against bounds. It prints the interval that goes with alpha."""

    hypothesis: Literal["equivalence", "minimal-effect", "no-difference"] = "equivalence"
    bounds: tuple[float, float]
    alpha: float
    pvalue: float
    pvalue_lower: float | None = None  # of the one-sided test at each bound, where there are two
    pvalue_upper: float | None = None

    @property
    def passed(self) -> bool:
        """Tell whether the hypothesis was shown or, for "no-difference", was not refuted."""
        significant = bool(self.pvalue <= self.alpha)
        return not significant if self.hypothesis == "no-difference" else significant

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {"passed": self.passed}

    @property
    def _level(self) -> float:
        return 1 - (1 if self.hypothesis == "no-difference" else 2) * self.alpha

    def _rows(self) -> dict[str, str]:
        rows = super()._rows()
        if self.hypothesis == "no-difference":
            verdict = "no difference detected" if self.passed else "difference detected"
        else:
            rows["bounds"] = self._show(*self.bounds)
            verdict = self.hypothesis.replace("-", " ") + (
                " shown" if self.passed else " not shown"
            )
        return rows | {"p-value": show.pvalue(self.pvalue), f"at alpha {self.alpha:g}": verdict}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DistanceResult(Result):
    """A one-sided test that a distance lies below a margin, which is bounds[1]."""

    _pvalue: Callable[[float], float]
    _constraint_met: bool = True  # a further condition of the method; a warning names it if unmet

    @property
    def passed(self) -> bool:
        """Tell whether equivalence was shown."""
        return super().passed and self._constraint_met

    @property
    def upper_bound(self) -> float:
        """Give the one-sided 1 - alpha confidence bound."""
        return self.ci(self._level)[1]

    def pvalue_curve(self, margins: ArrayLike) -> pd.DataFrame:
        """Tabulate the p-value against the margin, from the same data and resamples."""
        grid = [positive("A margin", float(value)) for value in numbers(margins, "margins")]
        return pd.DataFrame({"margin": grid, "pvalue": [self._pvalue(value) for value in grid]})

    def _entries(self) -> dict[str, Any]:
        bound = self.upper_bound
        return super()._entries() | {"upper_bound": bound if math.isfinite(bound) else None}


def both_sides(lower: float, upper: float) -> dict[str, Any]:
    """Give a Result's p-values from two one-sided tests, both of which must reject."""
    lower, upper = float(lower), float(upper)
    return {"pvalue": max(lower, upper), "pvalue_lower": lower, "pvalue_upper": upper}


def as_ratio(result: Result, quantity: str, bounds: tuple[float, float]) -> Result:
    """Restate a test of a difference of logs as one of a ratio, whose bounds are given."""
    return replace(
        result,
        quantity=quantity,
        estimate=math.exp(result.estimate),
        bounds=bounds,
        _interval=partial(transformed, np.exp, result._interval),
        _ratio=True,
    )
