"""A checked request to simulate: one endpoint, or several of the same subjects."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._format import capitalised
from replicatebe.data.endpoints import endpoint_named
from replicatebe.models.choice import Method
from replicatebe.rules.rule import Rule, as_rule, for_endpoint, method_for, regulation
from replicatebe.simulation.scenario import Scenario, assumptions, doses_due, kind, require_scenario

Scenarios = Scenario | Mapping[str, Scenario]
Rules = str | Rule | Mapping[str, str | Rule]
Matrix = tuple[tuple[float, ...], ...]
INDEPENDENT = (
    "No correlation was given, so the endpoints are assumed to be independent. Estimate it from "
    "the residuals of a pilot."
)


class ParameterUncertainty(NamedTuple):
    """How uncertain a scenario's true values are. They are drawn anew for each study."""

    df: float | None  # of the variances, if they are uncertain
    se: float  # of the log ratio, at the scenario's variances; 0 if the ratio is certain
    source: str  # in words


class SimulatedEndpoint(NamedTuple):
    """One endpoint's truth and its rule."""

    name: str  # empty for a single, unnamed scenario
    scenario: Scenario
    rule: Rule
    uncertainty: ParameterUncertainty | None = None

    @property
    def method(self) -> Method:
        """The model behind the interval."""
        if not regulation(self.rule).decides:
            raise InputError("A supportive endpoint cannot pass or fail; plan with the others.")
        return method_for(self.rule, kind(self.scenario), self.scenario.sequences)

    def labelled(self, text: str) -> str:
        """Put the endpoint's name, if it has one, before a sentence."""
        return f"{self.name}: {text}" if self.name else text


@dataclass(frozen=True, kw_only=True)
class SimulationSpec:
    """What to simulate. A study passes if all its endpoints do."""

    endpoints: tuple[SimulatedEndpoint, ...]
    correlation: Matrix = ((1.0,),)
    runs: int
    seed: int
    draw: str
    precision: float | None = (
        None  # the standard error to integrate to; runs and draw are for counting
    )
    # To integrate a real study's losses: each subject's sequence, and periods as a binary number.
    subjects: tuple[tuple[int, int], ...] = ()
    notes: tuple[str, ...] = ()  # on what was assumed, beyond the scenarios' defaults
    # The scenario, and any pilot and correlation, as the user gave them.
    given: Mapping[str, Any] = field(default_factory=dict, compare=False)
    keep: Literal["none", "passing", "all"] = "none"  # whose estimates to bring back

    @classmethod
    def of(
        cls, scenario: Scenario, rule: str | Rule, runs: int, seed: int, draw: str | None
    ) -> "SimulationSpec":
        """Check a request for one endpoint, before any work starts."""
        endpoint = SimulatedEndpoint("", require_scenario(scenario), as_rule(rule))
        return cls._checked((endpoint,), runs, seed, draw, given={"scenario": scenario})

    @classmethod
    def joint(
        cls, scenarios: Mapping[str, Scenario], rules: Rules, correlation: Any, runs: int,
        seed: int, draw: str | None,
    ) -> "SimulationSpec":  # fmt: skip
        """Check a request for named endpoints."""
        rule_of = by_endpoint("rule", rules, list(scenarios))
        endpoints = tuple(_named(name, scenarios[name], rule_of[name]) for name in scenarios)
        _require_one_study(endpoints)
        matrix = _correlations(0 if correlation is None else correlation, len(endpoints))
        given = {"scenario": dict(scenarios), "correlation": correlation}
        spec = cls._checked(endpoints, runs, seed, draw, correlation=matrix, given=given)
        if correlation is None and len(endpoints) > 1:
            spec = replace(spec, notes=(INDEPENDENT,))
        return spec if draw else spec.fastest()

    @classmethod
    def _checked(
        cls,
        endpoints: tuple[SimulatedEndpoint, ...],
        runs: int,
        seed: int,
        draw: str | None,
        **fields: Any,
    ) -> "SimulationSpec":
        for endpoint in endpoints:
            require_simulable(endpoint.method)
        spec = cls(
            endpoints=endpoints,
            runs=_checks.whole("runs", runs, 1),
            seed=_checks.whole("seed", seed, 0),
            draw=_checks.one_of("draw", draw or "subjects", ("subjects", "statistics")),
            **fields,
        )
        if spec.draw == "statistics" and (obstacle := spec._obstacle()):
            raise InputError(
                f"draw='statistics' is exact only where every study has the same subjects, which "
                f"rules out {obstacle}. Use draw='subjects'."
            )
        return spec

    def _obstacle(self) -> str | None:
        for name in ("dropout", "missing"):
            if getattr(self.design, name):
                return f"{name}={getattr(self.design, name):g}"
        one_sided = not doses_due(self.design.sequences).any(axis=2).all()
        if one_sided and any(endpoint.rule.require_both for endpoint in self.endpoints):
            return "require_both with a sequence of one treatment"
        return None

    @property
    def design(self) -> Scenario:
        """A scenario for what the endpoints share: the sequences, their sizes and the losses."""
        return self.endpoints[0].scenario

    @property
    def is_joint(self) -> bool:
        """Whether the endpoints were given by name."""
        return bool(self.endpoints[0].name)

    def fastest(self) -> "SimulationSpec":
        """Draw statistics if that is exact."""
        return replace(self, draw="subjects" if self._obstacle() else "statistics")

    def changed(
        self, change: Callable[[Scenario], Scenario], only: str | None = None
    ) -> "SimulationSpec":
        """Change every endpoint's scenario, or one endpoint's."""
        endpoints = tuple(
            endpoint._replace(scenario=change(endpoint.scenario))
            if only in (None, endpoint.name)
            else endpoint
            for endpoint in self.endpoints
        )
        return replace(self, endpoints=endpoints)

    def sized(self, n: int | tuple[int, ...]) -> "SimulationSpec":
        """Give the study other numbers of subjects."""
        return self.changed(lambda scenario: replace(scenario, n=n))

    def keeping_studies(self, studies: bool) -> "SimulationSpec":
        """Keep a row for each study if the user's option `studies` asks for that."""
        if _checks.boolean("studies", studies) and self.precision:
            raise InputError(
                "With precision no single study passes or fails, so there are none to keep; leave "
                "out studies or precision."
            )
        return replace(self, keep="all" if studies else "none")

    def to_precision(self, precision: float | None) -> "SimulationSpec":
        """Integrate if the user's option `precision` asks for that."""
        if precision is not None:
            precision = _checks.between("precision", precision, 0, 0.1, "0.0001")
        return replace(self, precision=precision)

    def without_uncertainty(self) -> "SimulationSpec":
        """Take the true values as known, whatever a pilot leaves uncertain."""
        endpoints = tuple(endpoint._replace(uncertainty=None) for endpoint in self.endpoints)
        return replace(self, endpoints=endpoints)

    def alone(self, endpoint: SimulatedEndpoint) -> "SimulationSpec":
        """Keep the runs and the seed for one endpoint."""
        return replace(self, endpoints=(endpoint._replace(name=""),), correlation=((1.0,),))

    def assumptions(self) -> tuple[str, ...]:
        """Word the defaults that the user may not expect."""
        each = [
            endpoint.labelled(text)
            for endpoint in self.endpoints
            for text in assumptions(endpoint.scenario)
        ]
        return (*each, *self.notes)

    def describe(self) -> list[str]:
        """Word the rules and the truth."""
        lines = [
            endpoint.labelled(text)
            for endpoint in self.endpoints
            for text in (
                f"Rule {endpoint.rule}",
                str(endpoint.scenario),
                endpoint.uncertainty and capitalised(endpoint.uncertainty.source),
            )
            if text
        ]
        return lines + [f"Correlation of {pair}" for pair in self.correlations()]

    def correlations(self) -> list[str]:
        """Word the correlation of each pair of endpoints."""
        return [
            f"{a.name} and {b.name}: {self.correlation[i][j]:g}"
            for (i, a), (j, b) in itertools.combinations(enumerate(self.endpoints), 2)
        ]


def require_simulable(method: Method) -> None:
    """Refuse a method that the batch engine does not have."""
    lacking = method.departures
    if method.model == "C" and method.df.startswith("kenward-roger"):
        lacking.append(f"df={method.df!r}")
    if lacking:
        raise InputError(
            f"The simulator does not run model C with {' and '.join(lacking)}. Plan with the "
            "model's defaults, or draw studies with `generate` and give each to `assess`."
        )


def by_endpoint(argument: str, given: Any, names: list[str]) -> Mapping[str, Any]:
    """Take one value for all the endpoints, or a mapping with one for each."""
    if not names or not all(name and isinstance(name, str) for name in names):
        raise InputError("Name each endpoint's scenario, as in {'AUC': a, 'Cmax': c}.")
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    if set(given) != set(names):
        raise InputError(
            f"The scenarios are for {', '.join(names)}, but {argument} is for "
            f"{', '.join(map(str, given)) or 'none'}. Give both the same endpoints."
        )
    return given


def _named(name: str, scenario: Scenario, rule: str | Rule) -> SimulatedEndpoint:
    """Apply the rule as `assess` would to an endpoint of this name."""
    given = as_rule(rule)
    applied = for_endpoint(given, endpoint_named(name), require_scenario(scenario).sequences)
    return SimulatedEndpoint(
        name, scenario, given if regulation(applied) == regulation(given) else applied
    )


def _require_one_study(endpoints: tuple[SimulatedEndpoint, ...]) -> None:
    first, *others = endpoints
    for other in others:
        for shared in ("design", "sizes", "dropout", "missing"):
            ours, theirs = getattr(first.scenario, shared), getattr(other.scenario, shared)
            if ours != theirs:
                raise InputError(
                    f"{first.name} has {shared} {ours} and {other.name} has {theirs}. The "
                    "endpoints come from the same subjects, so give them the same design, n, "
                    "dropout and missing."
                )


def _correlations(given: Any, size: int) -> Matrix:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim == 0 and not isinstance(given, bool | str):
        matrix = np.where(np.eye(size), 1.0, matrix)
    is_valid = (
        matrix.shape == (size, size)
        and np.isfinite(matrix).all()
        and np.allclose(matrix, matrix.T)
        and np.allclose(matrix.diagonal(), 1)
        and np.linalg.eigvalsh(matrix)[0] > -1e-12
    )
    if not is_valid:
        raise InputError(
            f"correlation is {given!r}; use a number from {-1 / max(size - 1, 1):.3g} to 1, such "
            f"as 0.7, or a {size} by {size} matrix of correlations in the endpoints' order."
        )
    return tuple(map(tuple, matrix.tolist()))
