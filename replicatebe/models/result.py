"""The result of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import ConvergenceError, InputError
from replicatebe._plain import public_fields
from replicatebe.models import describe
from replicatebe.models.anova import anova_table
from replicatebe.models.choice import Method
from replicatebe.models.estimates import Contrast
from replicatebe.models.inference import STANDARD_LIMITS, Difference, Tost, two_one_sided_tests
from replicatebe.models.outcome import Outcome
from replicatebe.models.variances import Variances
from replicatebe.study import Design, Reading


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A model fitted to one endpoint. Estimates are natural logs, and ratios are fractions."""

    response: str
    model: str
    df_method: str
    covariance: str | None  # model C's structure between subjects, ...
    within: str | None  # ... and within them
    fixed: str
    optimizer: str | None
    estimate: float  # log T - log R
    se: float
    df: float
    m2reml: float | None  # with SAS's constant; None, like aic and bic, unless the model is mixed
    aic: float | None
    bic: float | None
    converged: bool
    boundary: bool  # a variance is zero or the correlation is +-1, which is no failure
    iterations: int
    gradient: float  # sqrt(g' H^-1 g), which does not depend on the units
    variances: Variances
    design: Design
    reading: Reading
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _outcome: Outcome

    @property
    def ratio(self) -> float:
        """The ratio of geometric means, Test over Reference."""
        return float(np.exp(self.estimate))

    @property
    def inverse_ratio(self) -> float:
        """The ratio of geometric means, Reference over Test."""
        return float(np.exp(-self.estimate))

    def ci(self, level: float = 0.90, *, inverse: bool = False) -> tuple[float, float]:
        """Give the unrounded confidence interval of T/R, or with `inverse` of R/T."""
        estimate = -self.estimate if inverse else self.estimate
        lower, upper = Difference(estimate, self.se, self.df).interval(_checks.level(level))
        return float(lower), float(upper)

    def tost(self, limits: tuple[float, float] = STANDARD_LIMITS, alpha: float = 0.05) -> Tost:
        """Test T/R against each of two limits."""
        if not self.converged:
            raise ConvergenceError(self.warnings[0])
        difference = Difference(self.estimate, self.se, self.df)
        return two_one_sided_tests(difference, _checks.limits(limits), _checks.alpha(alpha))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The fixed effects, each against its first level. An aliased column's row is empty."""
        return self._outcome.estimates.coefficient_table()

    def type3(self) -> pd.DataFrame:
        """Give the type III F test of each term."""
        return self._outcome.estimates.type3_table()

    def anova(self) -> pd.DataFrame:
        """Give the analysis of variance of Method A or of the pooled test."""
        if self.model not in ("A", "pooled"):
            raise InputError(f"Model {self.model} has no sums of squares; use type3() or model A.")
        residual = self.variances.within_test or self.variances.total_test
        assert residual is not None
        return anova_table(self._outcome.estimates, residual)

    def lsmeans(self, factor: str = "treatment", level: float = 0.90) -> pd.DataFrame:
        """Give least-squares means of the logs, and geometric means with their intervals."""
        factors = self._outcome.estimates.matrices.effects
        used = [n for term in factors.terms for n in term if factors.factors[n].means is None]
        name = _checks.one_of("factor", factor, dict.fromkeys(used))
        return self._outcome.estimates.lsmeans_table(name, level)

    def contrast(self, L: ArrayLike | Mapping[str, float]) -> Contrast:
        """Estimate and test L beta.

        L is one row or several with an entry for each row of `coefficients`, or a mapping from
        some of their names to weights.
        """
        estimates = self._outcome.estimates
        names = estimates.matrices.effects.names()
        problem = InputError(
            f"L needs {len(names)} numbers in each row, not all zero: one for each of "
            f"{', '.join(names)}. It may also map some of these names to weights."
        )
        if isinstance(L, Mapping | pd.Series):
            weights = dict(L)
            if not set(weights) <= set(names):
                raise problem
            L = [weights.get(name, 0.0) for name in names]
        try:
            rows = np.atleast_2d(np.asarray(L, dtype=float))
        except (TypeError, ValueError):
            raise problem from None
        if rows.shape[1:] != (len(names),) or not np.isfinite(rows).all() or not rows.any():
            raise problem
        if estimates.matrices.unseen(rows).any():
            raise InputError(
                "This contrast is not estimable: it depends on a column that repeats others. "
                "The empty rows of `coefficients` show which."
            )
        return estimates.test(estimates.testable(rows))

    def residuals(self) -> pd.DataFrame:
        """Give each log value with its residual.

        `fitted` holds the fixed effects, and `residual` is observed minus fitted. `predicted` adds
        the subject's own random effects. `studentized` is observed minus predicted, over its
        standard error.
        """
        linear = self._outcome.estimates.matrices
        fitted, predicted, studentized = self._outcome.residuals()
        table = describe.values_table(linear.study)
        table["fitted"] = fitted + linear.shift[-1]
        table["residual"] = table["observed"] - table["fitted"]
        return table.assign(predicted=predicted + linear.shift[-1], studentized=studentized)

    def summary(self, level: float = 0.90) -> str:
        """Describe the fit in full."""
        inverse = f"{show.percent(self.inverse_ratio)}, {show.level_name(level)} "
        lines = [
            *self._headline(level),
            f"Ratio R/T  {inverse}{show.span(self.ci(level, inverse=True))}",
            f"log T - log R  {self.estimate:.6f}, SE {self.se:.6f}",
            *([repr(self.tost())] if self.converged else []),
            *self._ending(),
            "",
            repr(self.variances),
        ]
        tests = self.anova() if self.model in ("A", "pooled") else self.type3()
        for title, table in [
            (f"Least-squares means, and geometric means with their {show.level_name(level)}",
             self.lsmeans(level=level)),
            (f"Fixed effects: {self.fixed}", self.coefficients),
            ("Type III tests", tests),
        ]:  # fmt: skip
            lines += ["", title, show.text_table(table)]
        lines += show.bullets("Notes", self.notes) + describe.reading_lines(self.reading)
        return "\n".join(lines + show.bullets("Warnings", self.warnings))

    def to_dict(self, level: float = 0.90) -> dict[str, Any]:
        """Give the fit as plain JSON types, under the names of its attributes and methods."""
        return public_fields(
            self,
            ratio=self.ratio,
            inverse_ratio=self.inverse_ratio,
            level=level,
            ci=self.ci(level),
            tost=self.tost() if self.converged else None,
            coefficients=self.coefficients,
            type3=self.type3(),
            anova=self.anova() if self.model in ("A", "pooled") else None,
            lsmeans=self.lsmeans(level=level),
        )

    @property
    def method(self) -> Method:
        return Method(self.model, self.df_method, self.covariance, self.within)

    def _headline(self, level: float) -> list[str]:
        method = self.method
        return [
            f"{self.response} by {method.title}" + ("" if self.converged else ": NOT CONVERGED"),
            describe.source_line(self.reading),
            describe.design_line(self.design),
            "",
            f"Ratio T/R  {show.percent(self.ratio)}, {show.level_name(level)} "
            f"{show.span(self.ci(level))}, df {show.degrees(self.df)} ({method.df_name})",
        ]

    def _ending(self) -> list[str]:
        if self.m2reml is None:
            return []
        return [
            "",
            f"-2 REML {self.m2reml:.4f}, AIC {self.aic:.4f}, BIC {self.bic:.4f}",
            describe.ending(self.converged, self.boundary, self.iterations, self.gradient),
        ]

    def __repr__(self) -> str:
        notes = [*describe.omission_sentences(self.reading), *self.notes]
        remarks = show.bullets("Notes", notes) + show.bullets("Warnings", self.warnings)
        return "\n".join(self._headline(0.90) + self._ending() + remarks)
