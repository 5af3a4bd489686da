"""The results of the interim and the final analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, TypeVar

from replicatebe import _format as show
from replicatebe._document import Block, Bullets, PrintedTable, Row, Text
from replicatebe._errors import InputError
from replicatebe._findings import Finding, Severity, messages, warnings_in
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.analysis import describe
from replicatebe.analysis.assessment import headline, said_once, still_unassessed
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.reservations import is_shown
from replicatebe.analysis.verdict import DATA, attention
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import Endpoint
from replicatebe.data.source import file_names
from replicatebe.rules.rule import Rule, unscaled_limits
from replicatebe.two_stage.protocol import Protocol, plan_table

Decision = Literal["pass", "fail", "continue"]
Pair = tuple[float, float]  # at the lower limit and at the upper one


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tested:
    """One endpoint at either analysis. Ratios and CVs are fractions."""

    response: str
    rule: Rule
    decision: Decision
    reason: str
    ratio: float
    level: float  # of the repeated interval
    z: Pair | None  # the normal scores of a combination test
    fit: Fit  # of stage 1; at the end of stage 2, or under Potvin's methods of both pooled
    endpoint: Endpoint
    findings: tuple[Finding, ...]
    _interval: Pair
    analysis_sets: tuple[AnalysisSet, ...] = field(repr=False)  # the stages so far

    @property
    def passed(self) -> bool:
        """Whether the criteria are met."""
        return self.decision == "pass"

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to."""
        return messages(self.findings, Severity.RESERVATION)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the user should look at."""
        return warnings_in(self.findings)

    @property
    def limits(self) -> Pair:
        """The acceptance limits."""
        return unscaled_limits(self.rule)

    def ci(self) -> Pair:
        """Give the repeated interval of T/R. It is NaN if the stages conflict too much for one."""
        return self._interval

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        derived = ("passed", "limits", "reservations", "warnings")
        return public_fields(self, ci=self.ci(), **{name: getattr(self, name) for name in derived})

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"{self.response}: {self.decision}. {self.reason}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TestedEarly(Tested):
    """One endpoint after stage 1."""

    n2: int  # what this endpoint alone would need; 0 unless it goes on
    cv: float  # on which stage 2 is sized
    power: float  # that stage 1 had
    futile: tuple[str, ...]  # the names of the rules that stop it
    # What a combination test leaves to stage 2, if it goes on.
    conditional_levels: Pair | None = None
    conditional_power: float | None = None
    planned_ratio: float | None = None


AnyTested = TypeVar("AnyTested", bound=Tested)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysed(BaseResult, Generic[AnyTested]):
    """What both analyses have. With several endpoints, `result["Cmax"]` gives one of them."""

    plan: Protocol
    decision: Decision
    endpoints: Mapping[str, AnyTested]
    notes: tuple[str, ...]
    options: Mapping[str, Any] = field(repr=False)  # the call's keywords, to repeat it
    _detail = "the plan and the working of each stage"

    @property
    def passed(self) -> bool:
        """Whether every endpoint met its criteria."""
        return self.decision == "pass"

    @property
    def shown(self) -> bool:
        """Whether a total AUC and a Cmax were assessed, and all passed without reservation."""
        return is_shown(self.endpoints.values())

    @property
    def reason(self) -> str:
        """Why the decision is what it is."""
        return " ".join(f"{each.response}: {each.reason}" for each in self.endpoints.values())

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to."""
        return tuple(said_once({name: each.reservations for name, each in self.endpoints.items()}))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the endpoints."""
        return tuple(said_once({name: each.warnings for name, each in self.endpoints.items()}))

    @property
    def ratio(self) -> float:
        """The estimate of T/R, if there is one endpoint."""
        return self._only().ratio

    def ci(self) -> Pair:
        """Give the repeated interval of T/R, if there is one endpoint."""
        return self._only().ci()

    def _only(self) -> AnyTested:
        first, *others = self.endpoints.values()
        if others:
            raise InputError(f"There are several endpoints; use result[{first.response!r}].")
        return first

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        endpoints = self.endpoints.values()
        yield Text("\n".join([f"{headline_of(self)}.", *explanation_of(self)]))
        yield replace(decisions_table(self, "results", ""), note="")
        yield from attention(self.reservations, self.warnings)
        yield Bullets(self.notes, "Notes")
        if verbose:
            yield plan_table(self.plan)
            for each in endpoints:
                yield Bullets(stage_workings(self, each), f"{each.response}, to check by hand")
        stages = zip(*(each.analysis_sets for each in endpoints), strict=True)
        said = {}
        for number, (stage, file) in enumerate(zip(stages, files_of(self), strict=True), 1):
            sentences = {
                study.response: _study_sentences(study, file)
                if verbose
                else describe.essentials(study)
                for study in stage
            }
            said[f"Stage {number}"] = said_once(sentences)
        if verbose:
            yield from (Bullets(texts, stage) for stage, texts in said.items())
        else:
            yield Bullets(said_once(said), DATA)

    def _provenance(self) -> dict[str, Any]:
        first, *later = next(iter(self.endpoints.values())).analysis_sets
        entries = super()._provenance() | describe.nca_entry(first)
        if later and describe.nca_entry(later[0]) != describe.nca_entry(first):
            entries["nca_stage2"] = describe.nca_entry(later[0]).get("nca")
        return entries

    def _entries(self) -> dict[str, Any]:
        derived = ("passed", "shown", "reason", "reservations", "warnings")
        more = {name: getattr(self, name) for name in derived}
        if len(self.endpoints) == 1:
            more |= {"ratio": self.ratio, "ci": self.ci()}
        return public_fields(self, **more)

    def __getitem__(self, response: str) -> AnyTested:
        return self.endpoints[response]

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Interim(Analysed[TestedEarly]):
    """The decision after stage 1."""

    n2: int  # the subjects to dose in stage 2; 0 unless the study goes on


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Final(Analysed[Tested]):
    """The decision after stage 2."""

    interim: Interim


def files_of(result: Analysed[Any]) -> list[str | None]:
    """Name each stage's file, so that two of one name can be told apart."""
    first = next(iter(result.endpoints.values()))
    return file_names([study.origin for study in first.analysis_sets])


def headline_of(result: Analysed[Any]) -> str:
    """Say in a few words what follows."""
    verdict = headline(list(result.endpoints.values()))
    if not isinstance(result, Interim):
        return verdict
    if result.decision == "continue":
        return f"Go on to stage 2, with {result.n2} subjects"
    return f"Stop after stage 1. {verdict}"


def explanation_of(result: Analysed[Any]) -> list[str]:
    """Give the sentences that go with the headline."""
    endpoints = list(result.endpoints.values())
    return [f"{each.response}: {each.reason}" for each in endpoints] + still_unassessed(endpoints)


def decisions_table(result: Analysed[Any], name: str, caption: str) -> PrintedTable:
    """Tabulate each endpoint's decision."""

    def row(tested: Tested) -> Row:
        lower, upper = tested.ci()
        cells = [tested.response, tested.rule.name, show.percent(tested.ratio)]
        cells += [show.span(tested.ci()) if lower < upper else "none", f"{100 * tested.level:.4g}%"]
        cells += [show.span(tested.limits), tested.decision.upper()]
        return Row(cells, "alert" * (tested.decision == "fail"))

    header = ["Endpoint", "Rule", "Ratio T/R", "Repeated CI", "Level", "Limits", "Decision"]
    rows = list(map(row, result.endpoints.values()))
    return PrintedTable(name, caption, header, "lnrrrrr", rows, "\n".join(result.notes), "dense")


def stage_workings(result: Analysed[Any], tested: Tested) -> list[str]:
    """Word what a second statistician needs to check an endpoint by hand."""
    fits = {"Stage 1": tested.fit}
    if isinstance(result, Final):
        last = "Both stages" if result.plan.is_potvin else "Stage 2"
        fits = {"Stage 1": result.interim[tested.response].fit, last: tested.fit}
    sentences = [_fit_sentence(*each) for each in fits.items()]
    if tested.z is not None:
        lower, upper = tested.z
        sentences.append(
            f"Normal scores against the lower and upper limit: {lower:.5f}, {upper:.5f}."
        )
    if isinstance(tested, TestedEarly):
        cv, power = show.percent(tested.cv), show.percent(tested.power)
        sentences.append(f"With its CV of {cv}, stage 1 had a power of {power}.")
        if tested.conditional_levels:
            lower, upper = tested.conditional_levels
            sentences.append(
                f"Stage 2 must reject at the levels {lower:.5f} and {upper:.5f}, and is sized for "
                f"a power of {show.percent(tested.conditional_power)} at a ratio of "
                f"{show.percent(tested.planned_ratio)}."
            )
    return sentences


def _fit_sentence(what: str, fit: Fit) -> str:
    return (
        f"{what}, by {fit.method.title}: ln T - ln R {fit.estimate:.6f}, SE {fit.se:.6f}, "
        f"{show.degrees(fit.df)} df."
    )


def _study_sentences(study: AnalysisSet, file: str | None) -> list[str]:
    source = describe.source_line(replace(study.reading, file=file))
    return [source, describe.design_line(study.design), *describe.reading_sentences(study.reading)]
