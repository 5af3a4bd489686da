"""The fixed effects: their columns, least-squares means and type III hypotheses.

A term is a product of factors, and its columns are the Kronecker product of the factors' codings.
So any average or contrast that weights each factor's levels separately is a Kronecker product too.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from replicatebe._arrays import Floats
from replicatebe._errors import InputError

MOST_COLUMNS = 200
MOST_ENTRIES = 40_000_000  # of X

Term = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical variable, or one or more numeric columns."""

    labels: tuple[str, ...]  # the levels, or the columns; one nameless column has the label ""
    # Either the position of each value's level, or the numbers with the columns on a last axis.
    # Both broadcast to (subjects, periods).
    values: Any
    means: Floats | None = None  # of numeric columns; None for a categorical variable


def design_terms(parallel: bool, grouped: bool) -> tuple[Term, ...]:
    """Give the terms that the design itself calls for; with groups, those of ICH M13A."""
    if parallel:
        return (("group",), ("treatment",)) if grouped else (("treatment",),)
    if grouped:
        between = ("group",), ("sequence",), ("group", "sequence")
        return (*between, ("group", "period"), ("treatment",))
    return ("sequence",), ("period",), ("treatment",)


def design_factors(
    sequences: list[str], sequence: Any, periods: tuple[int, ...], test: Any
) -> dict[str, Factor]:
    """Give the design's factors. sequence: (subjects,) positions; test: (subjects, periods)."""
    order = sorted(sequences)  # as SAS sorts them, since type III df depend on which is last
    position = np.array([order.index(name) for name in sequences])
    return {
        "sequence": Factor(tuple(order), position[sequence][:, None]),
        "period": Factor(tuple(map(str, periods)), np.arange(len(periods))[None]),
        "treatment": Factor(("R", "T"), test.astype(np.intp)),
    }


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """An intercept and some terms. Each factor's first level is its baseline."""

    terms: tuple[Term, ...]
    factors: Mapping[str, Factor]

    def __post_init__(self) -> None:
        if self.width > MOST_COLUMNS:
            raise InputError(
                f"The fixed effects need {self.width} columns, and the limit is {MOST_COLUMNS}. "
                "Drop terms or merge levels; subjects are in the model already."
            )

    @functools.cached_property
    def _baselines(self) -> list[dict[str, int]]:
        """Say for each term which factors drop their first level: those whose margin is a term."""
        present = {frozenset(term) for term in [(), *self.terms]}
        return [
            {
                name: int(self.factors[name].means is None and frozenset(term) - {name} in present)
                for name in term
            }
            for term in self.terms
        ]

    @functools.cached_property
    def width(self) -> int:
        """Count the columns."""
        return 1 + sum(
            math.prod(len(self.factors[name].labels) - first for name, first in term.items())
            for term in self._baselines
        )

    @property
    def formula(self) -> str:
        """Spell out the terms."""
        return " + ".join(":".join(term) for term in self.terms)

    def names(self) -> list[str]:
        """Name the columns."""
        names = ["Intercept"]
        for term in self._baselines:
            parts = (
                [
                    f"{name}[{label}]" if label else name
                    for label in self.factors[name].labels[first:]
                ]
                for name, first in term.items()
            )
            names += map(":".join, itertools.product(*parts))
        return names

    def matrix(self, shape: tuple[int, ...]) -> Floats:
        """Give X as (subjects, periods, columns), with one more column left for the response."""
        if math.prod(shape) * self.width > MOST_ENTRIES:
            raise InputError(
                f"{shape[0]:,} subjects in {shape[1]} periods with {self.width} columns of fixed "
                f"effects exceed the limit of {MOST_ENTRIES:,} entries. Use fewer fixed effects."
            )
        matrix = np.empty((*shape, self.width + 1))
        matrix[..., 0], start = 1, 1
        for term in self._baselines:
            block = functools.reduce(_row_product, map(self._coding, term, term.values()))
            matrix[..., start : start + block.shape[-1]] = block
            start += block.shape[-1]
        return matrix

    def _coding(self, name: str, first: int) -> Any:
        factor = self.factors[name]
        if factor.means is not None:
            return factor.values
        return factor.values[..., None] == np.arange(first, len(factor.labels))

    def _rows(self, chosen: Mapping[str, Floats], differences: set[str], at_means: bool) -> Floats:
        """Give the combinations of columns that weight some factors as chosen and average the rest.

        differences: the chosen factors whose weights cancel in a term that lacks them.
        """
        blocks = []
        for term in [{}, *self._baselines]:
            block = np.ones((1, 1))
            # Rows run over the chosen factors in their own order, whatever the term's.
            letters = {name: chr(97 + i) for i, name in enumerate({**chosen, **term})}
            operands: list[Any] = []
            for name in letters:
                weights = chosen[name] if name in chosen else self._average(name, at_means)
                if name in term:
                    operands.append(weights[:, term[name] :])
                else:
                    operands.append(np.full((len(weights), 1), float(name not in differences)))
            if operands:
                order = [*term, *(name for name in letters if name not in term)]
                spec = ",".join(c + c.upper() for c in letters.values())
                out = "".join(letters.values()) + "".join(letters[n].upper() for n in order)
                rows = math.prod(len(operand) for operand in operands)
                block = np.einsum(f"{spec}->{out}", *operands).reshape(rows, -1)
            blocks.append(block)
        return np.concatenate(blocks, axis=1)

    def _average(self, name: str, at_means: bool) -> Floats:
        factor = self.factors[name]
        if factor.means is None:
            return np.full((1, len(factor.labels)), 1 / len(factor.labels))
        return factor.means[None] * at_means

    def lsmeans(self, name: str) -> Floats:
        """Give each level's least-squares mean: other factors averaged, covariates at the mean."""
        return self._rows({name: np.eye(len(self.factors[name].labels))}, set(), at_means=True)

    def treatment_difference(self) -> Floats:
        """Give the contrast of Test minus Reference."""
        *others, last = self.terms
        if last == ("treatment",) and not any("treatment" in term for term in others):
            return np.eye(self.width)[-1]  # the same, and quicker
        reference, test = self.lsmeans("treatment")
        return test - reference

    def treatment_differences(self, name: str) -> Floats:
        """Give the contrast of Test minus Reference within each level of a factor."""
        chosen = {name: np.eye(len(self.factors[name].labels)), "treatment": np.array([[-1.0, 1]])}
        return self._rows(chosen, {"treatment"}, at_means=True)

    def lacks_a_margin(self, term: Term) -> bool:
        """Say whether the model lacks one of the terms that this one has a factor more than."""
        present = {frozenset(each) for each in self.terms}
        return any(frozenset(term) - {name} not in present for name in term)

    def type3(self, term: Term) -> Floats:
        """Give a term's hypothesis: each level minus the last, covariates at zero, as in SAS."""
        chosen, differences = {}, set()
        for name, first in self._baselines[self.terms.index(term)].items():
            each = np.eye(len(self.factors[name].labels))
            chosen[name] = each[:-1] - each[-1] if first else each
            if first or self.factors[name].means is not None:
                differences.add(name)
        return self._rows(chosen, differences, at_means=False)


def _row_product(left: Any, right: Any) -> Any:
    outer = left[..., :, None] * right[..., None, :]
    return outer.reshape(*outer.shape[:-2], -1)
