"""The result of a whole study."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from replicatebe._document import Block, Bullets, Text
from replicatebe._errors import InputError
from replicatebe._findings import Finding, nearest, notes_in, quoted
from replicatebe._plain import plain
from replicatebe._result import BaseResult
from replicatebe.analysis.assessment import (
    Assessment,
    endpoint_table,
    opening,
    outcomes,
    said_once,
    scaling,
    tmax_table,
)
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.describe import ratio_sentence
from replicatebe.analysis.family import Pair
from replicatebe.analysis.verdict import Verdict, attention
from replicatebe.io.cells import folded
from replicatebe.noncompartmental.result import NCA
from replicatebe.study.exclusions import PlannedExclusion
from replicatebe.study.plan import Departure, StudyPlan, deciding_rules, options_as_keys
from replicatebe.study.reconciliation import Delivery
from replicatebe.two_stage.results import (
    Final,
    Interim,
    decisions_table,
    explanation_of,
    headline_of,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(BaseResult):
    """Every analyte and comparison of a plan, judged."""

    plan: StudyPlan
    delivery: Delivery
    planned: tuple[PlannedExclusion, ...]
    comparisons: Mapping[str, Comparison]  # by analyte; in two stages, of supportive endpoints only
    stages: Interim | Final | None
    _parameters: Mapping[str, NCA | pd.DataFrame]
    _detail = "Tmax and the reconciliation of the files"

    @property
    def fingerprint(self) -> str:
        """The SHA-256 of the plan's analysis."""
        return self.plan.fingerprint

    @property
    def analytes(self) -> list[str]:
        """The analytes, in the plan's order."""
        return list(self.plan.rules)

    @property
    def passed(self) -> bool:
        """Whether the deciding endpoints of all analytes pass, in the pairs that the aim needs."""
        return self.plan.family.passes(self._by_pair) if self.stages is None else self.stages.passed

    @property
    def shown(self) -> bool:
        """Whether they hold a total AUC and a Cmax, and pass without reservation."""
        return self.plan.family.shows(self._by_pair) if self.stages is None else self.stages.shown

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to."""
        if self.stages is not None:
            return self.stages.reservations
        deciding = {
            name: v.reservations for name, v in self.verdicts.items() if v.passed is not None
        }
        return tuple(said_once(deciding, self._parts))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should look at."""
        by_name = {name: verdict.warnings for name, verdict in self.verdicts.items()}
        if self.stages is not None:
            by_name |= {name: each.warnings for name, each in self.stages.endpoints.items()}
        return tuple(said_once(by_name, self._parts))

    @property
    def reconciliation(self) -> tuple[Finding, ...]:
        """What the files' joining found that is ordinary, such as a dropout."""
        return self.delivery.findings

    @property
    def exclusions(self) -> pd.DataFrame:
        """The periods that the plan's rules left out: analyte, subject, period, rule and reason."""
        return pd.DataFrame(list(self.planned), columns=list(PlannedExclusion._fields))

    @property
    def departures(self) -> pd.DataFrame:
        """The entries of `omit`, which no rule of the plan foresaw."""
        columns = ["subject", "period", "analyte", "endpoint", "reason"]
        return pd.DataFrame(list(map(asdict, self.delivery.departures)), columns=columns).astype(
            {"period": "Int64"}
        )

    def parameters(self, analyte: str | None = None) -> NCA | pd.DataFrame:
        """Give an analyte's result of `nca`, or its joined table if parameters were delivered."""
        return self._parameters[self._analyte(analyte)]

    def assessment(
        self, analyte: str | None = None, *, test: str | None = None, reference: str | None = None
    ) -> Assessment | Interim | Final:
        """Give an analyte's assessment. Among several pairs, `test` and `reference` choose one."""
        name = self._analyte(analyte)
        pairs = [
            pair
            for pair in self.plan.family.pairs
            if all(
                given is None or folded(given) == folded(label)
                for given, label in zip((test, reference), pair, strict=True)
            )
        ]
        if len(pairs) != 1:
            raise InputError(
                f"Choose one of {', '.join(map(str, self.plan.family.pairs))} with test= and "
                "reference=."
            )
        if self.stages is not None and name in deciding_rules(self.plan.rules):
            return self.stages
        return self.comparisons[name][pairs[0]]

    @property
    def assessments(self) -> dict[str, Assessment]:
        """Each analyte's assessment of each pair, by a name that tells them apart."""
        return {
            " ".join([analyte, *[str(pair)] * (len(comparison) > 1)]): assessment
            for analyte, comparison in self.comparisons.items()
            for pair, assessment in comparison.items()
        }

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """Their verdicts, likewise."""
        return {
            f"{whose} {name}": each[name]
            for whose, each in self.assessments.items()
            for name in each
        }

    @property
    def finding(self) -> tuple[str, str]:
        """The headline, and the sentences that go with it."""
        family, by_pair = self.plan.family, self._by_pair
        if self.stages is not None:
            return headline_of(self.stages), " ".join(explanation_of(self.stages))
        if len(family.pairs) > 1:
            return family.headline(by_pair), family.explanation(by_pair)
        return family.headline(by_pair), outcomes(self.verdicts)

    def table(self) -> pd.DataFrame:
        """Give a row for each analyte, pair and endpoint."""
        tables = [(analyte, each.table()) for analyte, each in self.comparisons.items()]
        if self.stages is not None:
            rows = {
                (*self.plan.family.pairs[0], name): (
                    str(each.rule),
                    each.ratio,
                    *each.ci(),
                    *each.limits,
                    each.passed,
                    each.level,
                )
                for name, each in self.stages.endpoints.items()
            }
            columns = [
                "rule",
                "ratio",
                "lower",
                "upper",
                "limit_lower",
                "limit_upper",
                "passed",
                "level",
            ]
            index = pd.MultiIndex.from_tuples(rows, names=["test", "reference", "response"])
            tables.insert(
                0,
                (
                    next(iter(deciding_rules(self.plan.rules))),
                    pd.DataFrame(list(rows.values()), index, columns),
                ),
            )
        return pd.concat(
            [table for _, table in tables], keys=[name for name, _ in tables], names=["analyte"]
        )

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        headline, explanation = self.finding
        pairs = self.plan.family.pairs
        if self.stages is None and len(pairs) == 1:
            explanation = outcomes(self.verdicts, verbose)
        yield opening(headline, explanation)
        if self.stages is not None:
            yield decisions_table(self.stages, "decisions", "")
        if self.verdicts:
            yield endpoint_table(self.verdicts)
        if len(pairs) == 1:
            yield Text(ratio_sentence(*pairs[0]))
        yield scaling(self.verdicts)
        yield from attention(self.reservations, self.warnings)
        yield Text(options_as_keys([*self.reservations, *self.warnings]))
        yield Bullets(self._exclusion_sentences(), "Excluded as planned")
        yield Bullets(
            list(map(departure_sentence, self.delivery.departures)), "Departures from the plan"
        )
        if verbose:
            yield tmax_table(self.assessments)
            yield Bullets(notes_in(self.reconciliation), "Reconciliation")
        yield Text(f"Fingerprint of the plan: {self.fingerprint}")
        if isinstance(self.stages, Interim) and not self.plan.is_pinned:
            yield Text(
                "Quote it in the plan, as fingerprint under [study], so that the method cannot "
                "change before the final analysis."
            )

    def _entries(self) -> dict[str, Any]:
        return {
            "study": dict(self.plan.about),
            "products": plain(self.plan.products),
            "fingerprint": self.fingerprint,
            "passed": self.passed,
            "shown": self.shown,
            "multiplicity": self.plan.family.multiplicity,
            "reservations": list(self.reservations),
            "warnings": list(self.warnings),
            "table": plain(self.table()),
            "reconciliation": plain(self.reconciliation),
            "exclusions": plain(self.exclusions),
            "departures": plain(self.departures),
            "stages": plain(self.stages),
            "analytes": {analyte: self._analyte_as_dict(analyte) for analyte in self.analytes},
        }

    def __bool__(self) -> bool:
        return self.passed

    @property
    def _parts(self) -> dict[str, list[str]]:
        return {
            whose: [f"{whose} {name}" for name in each] for whose, each in self.assessments.items()
        }

    @property
    def _by_pair(self) -> dict[Pair, list[Verdict]]:
        return {
            pair: [verdict for each in self.comparisons.values() for verdict in each[pair].values()]
            for pair in self.plan.family.pairs
        }

    def _analyte(self, given: str | None) -> str:
        names = [name for name in self.analytes if given is None or folded(name) == folded(given)]
        if len(names) != 1:
            raise InputError(
                f"Name one analyte; {quoted(given)} is none. {nearest(str(given), self.analytes)}"
            )
        return names[0]

    def _exclusion_sentences(self) -> list[str]:
        return said_once(
            {
                analyte: [
                    f"Subject {e.subject}, period {e.period}: {e.reason}."
                    for e in self.planned
                    if e.analyte == analyte
                ]
                for analyte in self.analytes
            }
        )

    def _analyte_as_dict(self, analyte: str) -> dict[str, Any]:
        result, comparison = self._parameters[analyte], self.comparisons.get(analyte)
        entries: dict[str, Any] = {
            "pairs": [] if comparison is None else plain(comparison)["pairs"]
        }
        if isinstance(result, NCA):
            entries |= {
                "settings": result.settings,
                "units": result.units,
                "parameters": result.table,
            }
        return plain(entries)


def departure_sentence(each: Departure) -> str:
    """Word an entry of `omit`."""
    only = " ".join(filter(None, [each.analyte, each.endpoint]))
    parts = [
        f"Subject {each.subject}",
        f"period {each.period}" * bool(each.period),
        only and f"{only} only",
    ]
    return f"{', '.join(filter(None, parts))}: {each.reason}."
