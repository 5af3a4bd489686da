"""The pairs of products that a study compares, and what its aim makes of their verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe._findings import option
from replicatebe.analysis.assessment import (
    headline,
)
from replicatebe.analysis.reservations import all_pass, deciding, is_shown
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.options import StudyOptions
from replicatebe.data.treatments import same_treatment
from replicatebe.io.cells import text
from replicatebe.rules.multiplicity import MULTIPLICITIES, study_passes


class Pair(NamedTuple):
    """The labels of a Test and its Reference."""

    test: str
    reference: str

    def named_in(self, options: StudyOptions) -> StudyOptions:
        """Give the options with which a table is read for this pair."""
        return {**options, "test": self.test, "reference": self.reference}

    def __str__(self) -> str:
        return f"{self.test}/{self.reference}"


@dataclass(frozen=True, eq=False)
class Family:
    """The pairs that a study compares, and how they share alpha."""

    pairs: tuple[Pair, ...]
    multiplicity: str

    @classmethod
    def of(cls, pairs: Any, multiplicity: Any) -> "Family":
        """Check what a user gave."""
        given = list(pairs) if isinstance(pairs, list | tuple) else []
        if not (given and all(isinstance(p, list | tuple) and len(p) == 2 for p in given)):
            raise InputError(
                f"pairs is {pairs!r}; list each Test with its Reference, as in [('B', 'A'), ('C', "
                "'A')]."
            )
        checked = tuple(Pair(*map(text, pair)) for pair in given)
        if len({frozenset(map(same_treatment, pair)) for pair in checked}) < len(checked):
            raise InputError(
                f"A pair is given twice in {show.joined(map(str, checked))}; give each once."
            )
        if multiplicity is None and len(checked) > 1:
            raise InputError(
                f"With several pairs, {option('multiplicity')} must give the protocol's aim: 'all' "
                "if every pair must pass, 'separate' if each is judged alone, 'order' for a fixed "
                "order, or 'bonferroni' or 'holm' if any one may pass."
            )
        aim = "all" if multiplicity is None else multiplicity
        return cls(checked, _checks.one_of("multiplicity", aim, MULTIPLICITIES))

    def find(self, pair: object) -> Pair:
        """Give the pair that a user means, or raise a KeyError."""
        wanted = [same_treatment(text(label)) for label in pair] if isinstance(pair, tuple) else []
        for each in self.pairs:
            if list(map(same_treatment, each)) == wanted:
                return each
        raise KeyError(
            f"{pair!r} was not compared; the pairs are {[tuple(p) for p in self.pairs]}."
        )

    def passes(self, verdicts: Mapping[Pair, Sequence[Verdict]]) -> bool:
        """Say whether the study meets its aim."""
        return study_passes(self.multiplicity, map(all_pass, verdicts.values()))

    def shows(self, verdicts: Mapping[Pair, Sequence[Verdict]]) -> bool:
        """Say whether it does so by pairs for which bioequivalence is shown."""
        return study_passes(self.multiplicity, map(is_shown, verdicts.values()))

    def headline(self, verdicts: Mapping[Pair, Sequence[Verdict]]) -> str:
        """Say in a few words what was met, and for which pairs."""
        if len(verdicts) == 1:
            return headline(*verdicts.values())
        if self.multiplicity == "separate":
            return ". ".join(f"{pair}: {headline(each)}" for pair, each in verdicts.items())
        if not self.passes(verdicts):
            return "Bioequivalence is NOT shown"
        if self.shows(verdicts):
            shown = (str(pair) for pair, each in verdicts.items() if is_shown(each))
            return f"Bioequivalence is shown for {show.joined(shown)}"
        passing = (str(pair) for pair, each in verdicts.items() if all_pass(each))
        reserved = any(verdict.reservations for each in verdicts.values() for verdict in each)
        return f"The criteria are met for {show.joined(passing)}" + ", with reservations" * reserved

    def explanation(self, verdicts: Mapping[Pair, Sequence[Verdict]]) -> str:
        """Give the method, and each pair's outcome."""
        outcomes = [
            f"{pair}: {headline(each) if deciding(each) else 'Not tested'}."
            for pair, each in verdicts.items()
            if self.multiplicity != "separate"
        ]
        return " ".join([MULTIPLICITIES[self.multiplicity], *outcomes])
