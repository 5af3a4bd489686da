"""The results of the interim and the final analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe.analysis import describe, printing
from replicatebe.analysis.fit import Fit
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.rules.rule import Rule, unscaled_limits
from replicatebe.two_stage.protocol import Protocol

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
    reservations: tuple[str, ...]
    warnings: tuple[str, ...]
    _interval: Pair
    applied_rule: Rule
    analysis_sets: tuple[AnalysisSet, ...] = field(repr=False)  # the stages so far

    @property
    def passed(self) -> bool:
        """Whether the criteria are met."""
        return self.decision == "pass"

    @property
    def limits(self) -> Pair:
        """The acceptance limits."""
        return unscaled_limits(self.rule)

    def ci(self) -> Pair:
        """Give the repeated interval of T/R. It is NaN if the stages conflict too much for one."""
        return self._interval

    def _workings(self) -> list[str]:
        """Word what a second statistician needs to check the result by hand."""
        if self.z is None:
            return []
        return ["Normal scores against the lower and upper limit: {:.5f}, {:.5f}.".format(*self.z)]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        return public_fields(self, passed=self.passed, limits=self.limits, ci=self.ci())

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

    def _workings(self) -> list[str]:
        found = [
            *super()._workings(),
            f"With its CV of {show.percent(self.cv)}, stage 1 had a power of "
            f"{show.percent(self.power)}.",
        ]
        if self.conditional_levels:
            found.append(
                "Stage 2 must reject at the levels {:.5f} and {:.5f}, ".format(
                    *self.conditional_levels
                )
                + f"and is sized for a power of {show.percent(self.conditional_power)} at a ratio "
                f"of {show.percent(self.planned_ratio)}."
            )
        return found


Own = TypeVar("Own", bound=Tested)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysed(Generic[Own]):
    """What both analyses have. With several endpoints, `result["Cmax"]` gives one of them."""

    plan: Protocol
    decision: Decision
    endpoints: Mapping[str, Own]
    notes: tuple[str, ...]
    _given: Mapping[str, Any]  # the call's keywords, to repeat it

    @property
    def passed(self) -> bool:
        """Whether every endpoint met its criteria."""
        return self.decision == "pass"

    @property
    def shown(self) -> bool:
        """Whether a total AUC and a Cmax were assessed, and all passed without reservation."""
        return printing.is_shown(self._each)

    @property
    def reason(self) -> str:
        """Why the decision is what it is."""
        return " ".join(f"{own.response}: {own.reason}" for own in self._each)

    @property
    def reservations(self) -> tuple[str, ...]:
        """What a regulator could object to."""
        return tuple(printing.attributed(self._each, "reservations"))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the endpoints."""
        return tuple(printing.attributed(self._each, "warnings"))

    @property
    def ratio(self) -> float:
        """The estimate of T/R, if there is one endpoint."""
        return self._only().ratio

    def ci(self) -> Pair:
        """Give the repeated interval of T/R, if there is one endpoint."""
        return self._only().ci()

    @property
    def _each(self) -> list[Own]:
        return list(self.endpoints.values())

    def _only(self) -> Own:
        first, *others = self._each
        if others:
            raise InputError(f"There are several endpoints; use result[{first.response!r}].")
        return first

    def _headline(self) -> str:
        return printing.headline(self._each)

    def _explanation(self) -> list[str]:
        reasons = [f"{own.response}: {own.reason}" for own in self._each]
        return reasons + printing.still_unassessed(self._each)

    def _table(self) -> list[list[str]]:
        def row(own: Tested) -> list[str]:
            lower, upper = own.ci()
            interval = show.span(own.ci()) if lower < upper else "none"
            cells = [own.response, own.rule.name, show.percent(own.ratio), interval]
            return [*cells, f"{100 * own.level:.4g}%", show.span(own.limits), own.decision.upper()]

        header = ["Endpoint", "Rule", "Ratio T/R", "Repeated CI", "Level", "Limits", "Decision"]
        return [header, *map(row, self._each)]

    def summary(self) -> str:
        """Explain the decision."""
        each, reserved = self._each, self.reservations
        lines = [
            f"{self._headline()}.",
            *(line for text in self._explanation() for line in show.wrapped(text)),
            "",
            *show.columns(self._table()),
            *show.bullets("Reservations", reserved),
            *show.bullets("Warnings", [text for text in self.warnings if text not in reserved]),
            *show.bullets("Notes", self.notes),
            *show.bullets("Plan", (f"{k}: {text}" for k, text in self.plan._facts().items())),
        ]
        for name, workings in self._workings().items():
            lines += show.bullets(f"{name}, to check by hand", workings)
        for place in range(len(each[0].analysis_sets)):
            sentences = {own.response: _study_sentences(own.analysis_sets[place]) for own in each}
            lines += show.bullets(f"Stage {place + 1}", printing.said_once(sentences))
        return "\n".join(lines)

    def _workings(self) -> dict[str, list[str]]:
        return {own.response: [*self._fit_sentences(own), *own._workings()] for own in self._each}

    def _fit_sentences(self, own: Own) -> list[str]:
        return [_fit_sentence("Stage 1", own.fit)]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        derived = ("passed", "shown", "reason", "reservations", "warnings")
        more = {name: getattr(self, name) for name in derived}
        if len(self.endpoints) == 1:
            more |= {"ratio": self.ratio, "ci": self.ci()}
        return public_fields(self, **more)

    def __getitem__(self, response: str) -> Own:
        return self.endpoints[response]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Interim(Analysed[TestedEarly]):
    """The decision after stage 1."""

    n2: int  # the subjects to dose in stage 2; 0 unless the study goes on

    def _headline(self) -> str:
        if self.decision == "continue":
            return f"Go on to stage 2, with {self.n2} subjects"
        return f"Stop after stage 1. {super()._headline()}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Final(Analysed[Tested]):
    """The decision after stage 2."""

    interim: Interim

    def _fit_sentences(self, own: Tested) -> list[str]:
        last = "Both stages" if self.plan.is_potvin else "Stage 2"
        first = _fit_sentence("Stage 1", self.interim[own.response].fit)
        return [first, _fit_sentence(last, own.fit)]


def _fit_sentence(what: str, fit: Fit) -> str:
    return (
        f"{what}, by {fit.method.title}: log T - log R {fit.estimate:.6f}, SE {fit.se:.6f}, "
        f"{show.degrees(fit.df)} df."
    )


def _study_sentences(study: AnalysisSet) -> list[str]:
    lines = [describe.source_line(study.reading), describe.design_line(study.design)]
    return lines + describe.reading_sentences(study.reading)
