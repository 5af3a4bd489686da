"""A study with its fixed effects, reduced to the statistics that every model starts from."""

import functools
from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe._findings import Finding
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.engine.statistics import (
    LeastSquares,
    Statistics,
    least_squares,
    overall,
    reduce_study,
    within_subjects,
)
from replicatebe.models.effects import Factor, FixedEffects, Term, design_factors, design_terms

# A weight on a column that is not estimable counts as zero below this share of its parts.
NEGLIGIBLE = 1e-7


def regress(statistics: Statistics, weights: Floats) -> LeastSquares:
    """Regress y on X in a weighted sum of the products."""
    diagonals = np.einsum("kiib->kib", statistics.products)
    scale = np.einsum("k,kib->ib", overall(statistics), diagonals)
    return least_squares(np.einsum("k,kijb->ijb", weights, statistics.products), scale)


def regress_overall(statistics: Statistics) -> tuple[LeastSquares, Floats]:
    """Regress without regard to subjects, as for parallel groups; give the residual df."""
    fitted = regress(statistics, overall(statistics))
    return fitted, statistics.doses.sum(axis=0) @ statistics.subjects - fitted.kept.sum(axis=0)


def regress_within_subjects(statistics: Statistics) -> tuple[LeastSquares, Floats]:
    """Regress with a fixed effect for every subject, as Method A does; give the residual df."""
    weights, count = within_subjects(statistics)
    fitted = regress(statistics, weights)
    return fitted, count - fitted.kept.sum(axis=0)


def regress_replicates(statistics: Statistics, treatment: int) -> tuple[LeastSquares, Floats]:
    """The same on one treatment's values alone, as EMA does for CVwR. Also give the residual df."""
    fitted = regress(statistics, np.eye(len(statistics.products))[treatment])
    count = (statistics.doses[treatment] - 1).clip(0) @ statistics.subjects
    return fitted, count - fitted.kept.sum(axis=0)


def rows_without(lean: Floats, contrasts: Floats) -> Floats:
    """Give the combinations of some contrasts in which their `lean` (rows, anything) cancels."""
    if not lean.any():
        return contrasts
    axes, sizes, _ = np.linalg.svd(lean)
    rows = axes[:, (sizes > 1e-8 * sizes[0]).sum() :].T @ contrasts
    return np.where(np.abs(rows) < 1e-12, 0, rows)


def _design_factors(study: AnalysisSet) -> dict[str, Factor]:
    design = study.design
    factors = design_factors(list(design.sequences), study.sequence, design.periods, study.test)
    if design.groups:
        factors["group"] = Factor(design.groups, study.group[:, None])
    return factors


@dataclass(frozen=True, eq=False)
class ModelMatrices:
    """One study's X and y, shifted so that their cross-products lose no digits."""

    study: AnalysisSet
    effects: FixedEffects
    observed: Bools  # (subjects, periods)
    columns: Floats  # (subjects, periods, columns of X and y), shifted; zero where not observed
    shift: Floats  # what was taken from each column
    statistics: Statistics
    formula: str | None  # as the user gave it
    findings: tuple[Finding, ...]  # about the formula

    @classmethod
    def of(cls, study: AnalysisSet, fixed: str | None = None) -> "ModelMatrices":
        """Set up the design's own fixed effects, or those of a formula."""
        terms = design_terms(study.design.kind == "parallel", bool(study.design.groups))
        if fixed is None:
            return cls.with_terms(study, terms)
        from replicatebe.models.formula import dropped_terms, parse

        chosen, factors, warnings = parse(fixed, study, _design_factors(study))
        if "group" not in factors:
            study = study.without_groups()
        return cls._built(
            study, FixedEffects(chosen, factors), fixed, *dropped_terms(chosen, terms), *warnings
        )

    @classmethod
    def with_terms(cls, study: AnalysisSet, terms: tuple[Term, ...]) -> "ModelMatrices":
        """Set up any terms of the design's factors."""
        return cls._built(study, FixedEffects(terms, _design_factors(study)))

    @classmethod
    def _built(
        cls,
        study: AnalysisSet,
        effects: FixedEffects,
        formula: str | None = None,
        *findings: Finding,
    ) -> "ModelMatrices":
        observed = study.rows >= 0
        columns = effects.matrix(observed.shape)
        columns[..., -1] = study.values
        # An actual value, not the mean, so that a constant column becomes exactly zero.
        shift = columns.reshape(observed.size, -1)[observed.argmax()].copy()
        shift[0] = 0
        columns -= shift
        columns[~observed] = 0
        test, reference = study.test & observed, study.reference & observed
        # Room for every class that dropouts could make, so that one design has one shape.
        doses = max(2, *(name.count(letter) for name in study.design.sequences for letter in "TR"))
        statistics = reduce_study(columns, test, reference, min((doses + 1) ** 2 - 1, 24))
        return cls(study, effects, observed, columns, shift, statistics, formula, findings)

    def shifted(self, contrasts: Floats) -> Floats:
        """Restate contrasts (..., effects) of the coefficients for the shifted columns."""
        return contrasts - contrasts[..., :1] * self.shift[:-1]

    @functools.cached_property
    def ordinary(self) -> LeastSquares:
        """The regression that ignores subjects. It shows which columns are aliased."""
        return regress(self.statistics, overall(self.statistics))

    @functools.cached_property
    def within(self) -> tuple[LeastSquares, Floats]:
        """The regression within subjects, and its residual df."""
        return regress_within_subjects(self.statistics)

    @functools.cached_property
    def subject_means(self) -> tuple[Floats, Floats]:
        """Each subject's mean of X and y, and the number of values behind it."""
        counts = self.observed.sum(axis=1).astype(float)
        return self.columns.sum(axis=1) / counts.clip(1)[:, None], counts

    @functools.cached_property
    def between_df(self) -> float:
        """The df of subjects within sequences."""
        absorbed = self.ordinary.kept.sum() - self.within[0].kept.sum()
        return float(self.statistics.subjects.sum() - absorbed)

    @property
    def absorbed(self) -> Bools:
        """Mark which of the columns that subjects' own effects explain are not aliased."""
        return self.ordinary.kept[~self.within[0].kept]

    def is_between_subjects(self, contrasts: Floats) -> bool:
        """Say whether contrasts compare different subjects."""
        return bool(self.unseen(contrasts, within=True)[:, self.absorbed].any())

    def type3(self, term: Term) -> Floats:
        """Give a term's hypothesis.

        Without its main effect, an interaction such as group:treatment would also compare the
        groups themselves. That part lies between subjects and is no interaction, so it is left out.
        """
        hypothesis = self.effects.type3(term)
        if len(term) == 1 or self.study.design.kind == "parallel":
            return hypothesis
        within = rows_without(self.unseen(hypothesis, within=True)[:, self.absorbed], hypothesis)
        return within if len(within) and self.effects.lacks_a_margin(term) else hypothesis

    def null_space(self, within: bool = False) -> Floats:
        """Give the combinations (effects, aliased) of shifted columns that the data cannot see."""
        fitted = self.within[0] if within else self.ordinary
        weights = within_subjects(self.statistics)[0] if within else overall(self.statistics)
        products = np.tensordot(weights, self.statistics.products[:, :-1, :-1, 0], 1)
        explained = np.eye(len(products)) - fitted.inverse[..., 0] @ products
        return explained[:, ~fitted.kept[:, 0]]

    def unseen(self, contrasts: Floats, within: bool = False) -> Floats:
        """Give how far contrasts (rows, effects) lean on each combination that is not estimable."""
        shifted, null = self.shifted(contrasts), self.null_space(within)
        # In units of each column's size, so that a covariate's own unit does not matter.
        size = np.abs(self.columns).max(axis=(0, 1))[:-1]
        size[size == 0] = 1
        shifted, null = shifted / size, null * size[:, None]
        null /= np.linalg.norm(null, axis=0)
        lean = shifted @ null
        return lean * (np.abs(lean) > NEGLIGIBLE * np.linalg.norm(shifted, axis=1, keepdims=True))

    def require_treatment_effect(self, within: bool = False) -> None:
        """Refuse a study in which Test cannot be told from Reference."""
        if self.unseen(self.effects.treatment_difference()[None], within).any():
            raise InputError(
                f"The treatment effect on {self.study.response!r} cannot be told apart from the "
                f"other effects ({self.effects.formula}) in the design {self.study.design.name}. "
                "It needs subjects with both Test and Reference in sequences that give them in "
                "different periods; check the data and any extra fixed effects."
            )

    def too_few_subjects(self) -> InputError:
        """Word the refusal of a study that leaves no degrees of freedom for a variance."""
        design = self.study.design
        return InputError(
            f"Too few subjects: {design.subjects} subjects with {design.observations} values of "
            f"{self.study.response!r} in the design {design.name} leave nothing to estimate a "
            "variance from. The study needs more subjects who have both Test and Reference, or "
            "fewer fixed effects."
        )

    def no_variation(self) -> InputError:
        """Word the refusal of values that the fixed effects explain exactly."""
        return InputError(
            f"No variation: the values of {self.study.response!r}, or those of one treatment, are "
            "the same within every subject or group once the fixed effects are allowed for. Check "
            "that this is the right column and that no values were copied."
        )
