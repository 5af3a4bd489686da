"""The fit of one endpoint: `fit`, and its result."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import (
    Block,
    Bullets,
    Text,
)
from replicatebe._errors import ConvergenceError, ConvergenceWarning, InputError
from replicatebe._findings import Finding, notes_in, warnings_in
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.analysis import describe
from replicatebe.analysis.model_tables import coefficient_table, model_tables, variance_table
from replicatebe.analysis.plan import prepare
from replicatebe.data.analysis_set import Design, Reading
from replicatebe.data.options import StudyOptions
from replicatebe.data.selection import explaining_refusals
from replicatebe.data.source import Frame
from replicatebe.models.anova import anova_table, fit_anova, fit_parallel
from replicatebe.models.choice import Method, choose
from replicatebe.models.estimates import Contrast, Outcome, Variances
from replicatebe.models.inference import STANDARD_LIMITS, Difference, Tost, two_one_sided_tests
from replicatebe.models.matrices import ModelMatrices
from replicatebe.models.mixed import FEWEST_DF, fit_mixed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(BaseResult):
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
    _outcome: Outcome
    _detail = "the least-squares means, the tests and the fixed effects"

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of the reading, the formula and the model."""
        return tuple(describe.fit_findings(self._outcome))

    @property
    def notes(self) -> tuple[str, ...]:
        """What is to be said of the model."""
        return notes_in(each for each in self.findings if each not in self.reading.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may make the figures unreliable."""
        return warnings_in(self.findings)

    @property
    def matrices(self) -> ModelMatrices:
        """The analysis set and the fixed effects that were fitted."""
        return self._outcome.estimates.matrices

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
        estimate = -self.estimate if _checks.boolean("inverse", inverse) else self.estimate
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
        factors = self.matrices.effects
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
        matrices = self.matrices
        fitted, predicted, studentized = self._outcome.residuals()
        table = describe.values_table(matrices.study)
        table["fitted"] = fitted + matrices.shift[-1]
        table["residual"] = table["observed"] - table["fitted"]
        return table.assign(predicted=predicted + matrices.shift[-1], studentized=studentized)

    def summary(self, level: float = 0.90, *, verbose: bool = True) -> str:
        """Describe the fit in full, or with verbose=False as briefly as `print` does."""
        return self._text(self._blocks(verbose, level), verbose)

    def to_dict(self, level: float = 0.90) -> dict[str, Any]:
        """Give the fit as plain JSON types, under the names of its attributes and methods."""
        return self._provenance() | self._entries(level)

    def _provenance(self) -> dict[str, Any]:
        return super()._provenance() | describe.nca_entry(self.matrices.study)

    def _entries(self, level: float = 0.90) -> dict[str, Any]:
        return public_fields(
            self,
            findings=self.findings,
            notes=self.notes,
            warnings=self.warnings,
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
        """The model with its structure and degrees of freedom."""
        return Method(self.model, self.df_method, self.covariance, self.within)

    def _blocks(self, verbose: bool, level: float = 0.90) -> Iterator[Block]:
        title = f"{self.response} by {self.method.title}" + ": NOT CONVERGED" * (not self.converged)
        ratio = (
            f"Ratio T/R  {show.percent(self.ratio)}, {show.level_name(level)} "
            f"{show.span(self.ci(level))}, df {show.degrees(self.df)} ({self.method.df_name})"
        )
        if not verbose:
            yield from (Text(title), Text(ratio), Bullets(self.warnings, "Warnings"))
            yield variance_table(self, self.response)
            yield Bullets(describe.essentials(self.matrices.study), "Data")
            return
        yield Text(
            f"{title}\n{describe.source_line(self.reading)}\n{describe.design_line(self.design)}"
        )
        inverse = f"{show.percent(self.inverse_ratio)}, {show.level_name(level)} "
        figures = [
            f"Ratio R/T  {inverse}{show.span(self.ci(level, inverse=True))}",
            f"ln T - ln R  {self.estimate:.6f}, SE {self.se:.6f}",
            *([repr(self.tost())] if self.converged else []),
        ]
        yield Text("\n".join([ratio, *figures]))
        yield Bullets(self.warnings, "Warnings")
        if self.m2reml is not None:
            ending = describe.ending(self.converged, self.boundary, self.iterations, self.gradient)
            yield Text(
                f"-2 REML {self.m2reml:.4f}, AIC {self.aic:.4f}, BIC {self.bic:.4f}\n{ending}"
            )
        yield from model_tables(self, self.response, level)
        yield coefficient_table(self)
        yield Bullets(self.notes, "Notes")
        yield Bullets(describe.reading_sentences(self.reading), "How the table was read")


def fit(
    data: Frame,
    response: str,
    *,
    model: str | None = None,
    df: str | None = None,
    covariance: str | None = None,
    within: str | None = None,
    fixed: str | None = None,
    optimizer: str = "newton",
    **options: Unpack[StudyOptions],
) -> Fit:
    """Estimate the ratio of Test to Reference from the log of one column.

    Args:
        data: A pandas, Polars or Arrow table, or the result of `nca`. It is not changed.
        response: The column or parameter to analyse, such as "Cmax".
        model: "C" (FDA's), "B" or "A" (EMA's), "welch" or "pooled". By default C for a replicate
            design, A for any other crossover and welch for parallel groups.
        df: "satterthwaite" (the default of C), "containment" (that of B), "kenward-roger" (as
            SAS's DDFM=KR) or "kenward-roger-linear".
        covariance: Model C's structure between subjects: "csh" (the default), "fa0(1)" for a
            correlation of +-1, or "unbounded", which allows negative variances.
        within: Model C's within-subject variances: "separate" (the default) or "common".
        fixed: All the fixed effects, such as "sequence + period + treatment + weight".
        optimizer: "newton" or "bfgs".
        options: How to understand the table: `logged`; the columns `subject`, `sequence`,
            `period`, `treatment` and `group`; the labels `test` and `reference`; `where`,
            `exclude`, `omit`, `ignore` and `nested`; `potency` and `potency_correction`.

    Raises:
        InputError: The table or the options cannot be analysed as given.

    Examples:
        >>> fit = rbe.fit(rbe.datasets.load("full-replicate"), "AUC")
        >>> [round(figure, 4) for figure in (fit.ratio, *fit.ci())]
        [0.9559, 0.8919, 1.0245]
    """
    optimizer = _checks.one_of("optimizer", optimizer, ("newton", "bfgs"))
    study = prepare(data, response, fixed, **options)
    method = choose(study.design.kind, model, df, covariance, within)
    with explaining_refusals(study):
        result = fit_matrices(ModelMatrices.of(study, fixed), method, optimizer)
    if not result.converged:
        warnings.warn(result.warnings[0], ConvergenceWarning, stacklevel=2)
    return result


def fit_matrices(matrices: ModelMatrices, method: Method, optimizer: str = "newton") -> Fit:
    """Fit a checked study with its fixed effects."""
    study, effects = matrices.study, matrices.effects
    if method.model == "welch" and effects.terms != (("treatment",),):
        raise InputError("Welch's test has no room for groups or covariates; use model pooled.")
    if method.mixed:
        outcome = fit_mixed(matrices, method, optimizer)
    elif method.model == "A":
        outcome = fit_anova(matrices)
    else:
        outcome = fit_parallel(matrices, method.model)

    if not outcome.se_adjustment:
        raise InputError(
            f"Kenward-Roger leaves the ratio of {study.response!r} no variance. "
            f"{describe.KENWARD_ROGER}"
        )
    difference = outcome.estimates.treatment_difference()
    converged = outcome.converged
    if converged and not difference.df >= FEWEST_DF:
        raise matrices.too_few_subjects()
    m2reml, parameters = outcome.m2reml, outcome.parameters
    return Fit(
        response=study.response,
        model=method.model,
        df_method=method.df,
        covariance=method.covariance,
        within=method.within,
        fixed=effects.formula,
        optimizer=optimizer if method.mixed else None,
        estimate=difference.estimate,
        se=difference.se,
        df=difference.df,
        m2reml=m2reml,
        aic=None if m2reml is None else m2reml + 2 * parameters,
        bic=None if m2reml is None else m2reml + parameters * math.log(study.design.subjects),
        converged=converged,
        boundary=outcome.boundary,
        iterations=outcome.iterations,
        gradient=outcome.gradient,
        variances=outcome.variances,
        design=study.design,
        reading=study.reading,
        _outcome=outcome,
    )
