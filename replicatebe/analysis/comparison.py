"""Several Tests or References in one study: `compare`, and its result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from replicatebe._document import Block, Bullets
from replicatebe._errors import InputError
from replicatebe._findings import Finding, each_once, option
from replicatebe._plain import plain
from replicatebe._result import BaseResult
from replicatebe.analysis.assessment import (
    Assessment,
    endpoint_table,
    opening,
    said_once,
    scaling,
    tmax_table,
)
from replicatebe.analysis.family import Family, Pair
from replicatebe.analysis.pairwise import assess_pairs
from replicatebe.analysis.plan import AnalysisPlan, read_dataset
from replicatebe.analysis.verdict import DATA, Verdict, attention, essentials
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.rules.rule import Rule


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(BaseResult, Mapping[Pair, Assessment]):
    """Each pair's assessment, by the labels of its Test and its Reference."""

    family: Family
    plan: AnalysisPlan  # with the rules as they were given, before any adjustment
    _assessments: dict[Pair, Assessment]
    _detail = "Tmax and the notes on each pair"

    @property
    def multiplicity(self) -> str:
        """How the pairs share alpha."""
        return self.family.multiplicity

    @property
    def verdicts(self) -> dict[Pair, list[Verdict]]:
        """The verdicts of each pair."""
        return {pair: list(assessment.values()) for pair, assessment in self.items()}

    @property
    def passed(self) -> bool:
        """Whether the pairs pass that the aim needs: all of them, the first, or any."""
        return self.family.passes(self.verdicts)

    @property
    def shown(self) -> bool:
        """Whether bioequivalence is shown for those pairs."""
        return self.family.shows(self.verdicts)

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to, with the pairs named where not all share it."""
        return tuple(said_once({str(pair): each.reservations for pair, each in self.items()}))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, likewise."""
        return tuple(said_once({str(pair): each.warnings for pair, each in self.items()}))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of all the pairs."""
        return each_once(finding for each in self.values() for finding in each.findings)

    def table(self) -> pd.DataFrame:
        """Give a row for each pair and endpoint, with the confidence level of its interval."""
        tables = {
            tuple(pair): each.table().assign(level=[verdict.level for verdict in each.values()])
            for pair, each in self.items()
        }
        return pd.concat(tables, names=["test", "reference"])

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        """Give the outcome and the figures of every pair. Each pair's own summary has the rest."""
        verdicts = {f"{pair} {name}": each[name] for pair, each in self.items() for name in each}
        pairs = {str(pair): [f"{pair} {name}" for name in each] for pair, each in self.items()}
        yield opening(self.family.headline(self.verdicts), self.family.explanation(self.verdicts))
        yield endpoint_table(verdicts)
        yield scaling(verdicts)
        yield from attention(self.reservations, self.warnings)
        yield Bullets(said_once({name: essentials(v) for name, v in verdicts.items()}, pairs), DATA)
        if verbose:
            yield tmax_table({str(pair): each for pair, each in self.items()})
            yield Bullets(
                said_once({name: v.notes for name, v in verdicts.items()}, pairs), "Notes"
            )

    def _provenance(self) -> dict[str, Any]:
        return next(iter(self.values()))._provenance()

    def _entries(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "shown": self.shown,
            "multiplicity": self.multiplicity,
            "reservations": list(self.reservations),
            "warnings": list(self.warnings),
            "pairs": [pair._asdict() | plain(each) for pair, each in self.items()],
        }

    def __getitem__(self, pair: object) -> Assessment:
        return self._assessments[self.family.find(pair)]

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._assessments)

    def __len__(self) -> int:
        return len(self._assessments)

    def __bool__(self) -> bool:
        return self.passed


def compare(
    data: Frame,
    rules: Mapping[str, str | Rule],
    pairs: Sequence[tuple[Any, Any]],
    multiplicity: str | None = None,
    *,
    fixed: str | None = None,
    **options: Unpack[StudyOptions],
) -> Comparison:
    """Decide bioequivalence for several pairs of products, each without the other arms.

    Args:
        data: The study's table, or the result of `nca`. It is not changed.
        rules: Each endpoint's rule, as in `assess`.
        pairs: The labels of each Test and its Reference.
        multiplicity: The protocol's aim, which several pairs need: "all" must pass; each is
            "separate"; they are tested in the "order" given; or any one may pass, at a level that
            "bonferroni" or "holm" adjusts.
        fixed: All the fixed effects of the rules' models, as in `fit`.
        options: How to understand the table, as in `assess`, without `test` and `reference`.

    Raises:
        InputError: The table cannot be analysed as given, or lacks a pair.

    Examples:
        >>> data = rbe.datasets.load("three-treatments")
        >>> rules = {"AUC": "m13a", "Cmax": "m13a"}
        >>> both = rbe.compare(data, rules, [("B", "A"), ("C", "A")], multiplicity="holm")
        >>> both.passed, both["C", "A"].passed
        (True, False)
    """
    family, plan = Family.of(pairs, multiplicity), AnalysisPlan.of(rules, fixed, options)
    if named := [name for name in Pair._fields if name in plan.options]:
        raise InputError(f"The pairs name the products; leave out {option(named[0])}.")
    dataset = read_dataset(data, list(plan.rules), family.pairs[0].named_in(plan.options))
    return Comparison(family, plan, *assess_pairs(family, [(plan, dataset)]))
