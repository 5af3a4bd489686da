"""What any model gives: its variance components, and tests of contrasts of the fixed effects."""

import dataclasses
import functools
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
from replicatebe.engine.solution import Solution, Structure
from replicatebe.models.inference import Difference, cv_from_variance
from replicatebe.models.matrices import ModelMatrices, rows_without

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
