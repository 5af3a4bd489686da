"""What any model gives: its variance components, and tests of contrasts of the fixed effects."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._arrays import Bools, Floats
from replicatebe._plain import public_fields
from replicatebe.engine.degrees_of_freedom import fai_cornelius, kenward_roger
from replicatebe.models.components import Components, Variances
from replicatebe.models.inference import Difference
from replicatebe.models.matrices import ModelMatrices, rows_without


@dataclass(frozen=True, kw_only=True, repr=False)
class Contrast:
    """The test that L beta is zero. With several rows in L, `estimate`, `se` and `t` are None."""

    estimate: float | None
    se: float | None
    t: float | None
    f: float
    df_numerator: int
    df: float
    pvalue: float

    def ci(self, level: float = 0.90) -> tuple[float, float]:
        """Give the confidence interval of a single contrast, on the log scale."""
        if self.estimate is None:
            raise ValueError("Only a contrast of one row has an interval; give one row at a time.")
        margin = float(Difference(self.estimate, self.se, self.df).margin(_checks.level(level)))
        return self.estimate - margin, self.estimate + margin

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types."""
        return public_fields(self)

    def __repr__(self) -> str:
        test = f"F({self.df_numerator}, {show.degrees(self.df)}) = {self.f:.4g}"
        value = "" if self.estimate is None else f"estimate {self.estimate:.6g}, SE {self.se:.6g}, "
        return f"Contrast: {value}{test}, p {show.pvalue(self.pvalue)}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimates:
    """Coefficients of the shifted columns, with what their degrees of freedom need."""

    matrices: ModelMatrices
    coefficients: Floats
    covariance: Floats
    # Either one df for all contrasts, ...
    df: float | None = None
    # ... but for those between subjects, if this factor on their covariance is given, ...
    between_factor: float | None = None
    # ... or what Satterthwaite's approximation needs, ...
    slopes: Floats | None = None
    uncertainty: Floats | None = None
    # ... and for Kenward and Roger's also the inflated covariance.
    inflated: Floats | None = None

    def with_aliased(self, kept: Bools) -> "Estimates":
        """Widen estimates of the kept columns to all, with zeros for the aliased ones."""
        if kept.all():
            return self
        spread = np.eye(len(kept))[:, kept]
        matrices = {name: getattr(self, name) for name in ("covariance", "slopes", "inflated")}
        widened = {name: spread @ m @ spread.T for name, m in matrices.items() if m is not None}
        return dataclasses.replace(self, coefficients=spread @ self.coefficients, **widened)

    def _estimated(self, contrasts: Floats, is_mean: bool) -> tuple[Floats, Floats, float, float]:
        """Give the contrasts' values and covariance, their df, and the factor on their F."""
        rows = self.matrices.shifted(contrasts)
        values = rows @ self.coefficients + contrasts[:, 0] * self.matrices.shift[-1]
        covariance, df, factor = rows @ self.covariance @ rows.T, self.df, 1.0
        if self.slopes is not None and self.uncertainty is not None:
            slopes = rows @ self.slopes @ rows.T
            if self.inflated is None:
                df = fai_cornelius(covariance, slopes, self.uncertainty)
            else:
                df, factor = kenward_roger(covariance, slopes, self.uncertainty)
                covariance = rows @ self.inflated @ rows.T
                if np.linalg.eigvalsh(covariance)[0] <= 0:  # SAS's form can overshoot
                    covariance, factor = np.eye(len(rows)) * np.nan, np.nan
        elif self.between_factor and not is_mean and self.matrices.is_between_subjects(contrasts):
            df, covariance = self.matrices.between_df, covariance * self.between_factor
        assert df is not None
        return values, covariance, df, factor

    def treatment_difference(self) -> Difference:
        """Estimate log T - log R."""
        contrast = self.matrices.effects.treatment_difference()[None]
        values, covariance, df, _ = self._estimated(contrast, is_mean=False)
        return Difference(values.item(), math.sqrt(covariance.item()), df)

    def test(self, contrasts: Floats, is_mean: bool = False) -> Contrast:
        """Test estimable, independent contrasts (rows, effects).

        is_mean: a least-squares mean, which SAS gives the residual error and df.
        """
        values, covariance, df, factor = self._estimated(contrasts, is_mean)
        count = len(values)
        solved = values / covariance[0] if count == 1 else np.linalg.solve(covariance, values)
        f = float(factor * values @ solved / count)
        estimate, se = float(values[0]), math.sqrt(covariance[0, 0])
        return Contrast(
            estimate=estimate if count == 1 else None,
            se=se if count == 1 else None,
            t=estimate / se if count == 1 else None,
            f=f,
            df_numerator=count,
            df=df,
            pvalue=float(special.fdtrc(count, df, f)),
        )

    def testable(self, contrasts: Floats) -> Floats:
        """Reduce contrasts to independent, estimable rows, changing them only if need be."""
        contrasts = rows_without(self.matrices.unseen(contrasts), contrasts)
        independent: list[int] = []
        for row in range(len(contrasts)):
            if np.linalg.matrix_rank(contrasts[[*independent, row]]) > len(independent):
                independent.append(row)
        return contrasts[independent]

    def coefficient_table(self) -> pd.DataFrame:
        """Tabulate the coefficients. An aliased column is set to zero, and its row is empty."""
        kept = self.matrices.ordinary.kept[:, 0]
        rows = [
            self.test(row[None]).to_dict() if is_kept else {}
            for row, is_kept in zip(np.eye(len(kept)), kept, strict=True)
        ]
        index = pd.Index(self.matrices.effects.names(), name="effect")
        return pd.DataFrame(rows, index, ["estimate", "se", "df", "t", "pvalue"], dtype=float)

    def type3_table(self) -> pd.DataFrame:
        """Tabulate the type III test of each term."""
        effects = self.matrices.effects
        hypotheses = (self.testable(self.matrices.type3(term)) for term in effects.terms)
        rows = [self.test(h).to_dict() if len(h) else {"df_numerator": 0} for h in hypotheses]
        index = pd.Index([":".join(term) for term in effects.terms], name="effect")
        return pd.DataFrame(rows, index, ["df_numerator", "df", "f", "pvalue"], dtype=float)

    def lsmeans_table(self, name: str, level: float) -> pd.DataFrame:
        """Tabulate a factor's least-squares means on the log scale, and as geometric means."""
        means = self.matrices.effects.lsmeans(name)
        rows: list[list[float | None]] = []
        for row, lean in zip(means, self.matrices.unseen(means), strict=True):
            if lean.any():
                rows.append([np.nan] * 6)
                continue
            mean = self.test(row[None], is_mean=True)
            with np.errstate(over="ignore"):
                geometric = np.exp(np.array([mean.estimate, *mean.ci(level)]))
            rows.append([mean.estimate, mean.se, mean.df, *geometric])
        index = pd.Index(self.matrices.effects.factors[name].labels, name=name)
        columns = ["estimate", "se", "df", "geometric_mean", "lower", "upper"]
        return pd.DataFrame(rows, index, columns, dtype=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """A fitted model. The defaults are those of a model that needs no iteration."""

    estimates: Estimates
    variances: Variances
    # Gives each observed value's fitted value, prediction and studentized residual, less the shift.
    residuals: Callable[[], tuple[Floats, Floats, Floats]]
    m2reml: float | None = None
    parameters: int = 0  # of the covariance, not counting those on the boundary
    converged: bool = True
    boundary: bool = False
    iterations: int = 0
    gradient: float = 0.0
    components: Components | None = None  # of a mixed model
    se_adjustment: float = 1.0  # Kenward and Roger's standard error over the plain one
