"""The result of a simulation, and what every planning result has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, Bullets, Code, Text, as_text
from replicatebe._format import capitalised
from replicatebe._plain import public_fields
from replicatebe.simulation.spec import Matrix, SimulationSpec

if TYPE_CHECKING:  # a simulation need not load what reads and fits a pilot
    from replicatebe.simulation.pilot import Pilots


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PlanningResult:
    """What was assumed and how it was worked out. Several endpoints give mappings by name."""

    scenario: Any  # a Scenario, or a mapping of them
    rule: Any  # a Rule, likewise
    correlation: Matrix | None = None  # between several endpoints
    pilot: "Pilots | None" = None  # only the planning functions take one
    uncertain: str | None = None  # what the pilot leaves open
    runs: int = 0  # 0, with no seed and no draw, for an exact result
    seed: int | None = None
    draw: str | None = None
    notes: tuple[str, ...] = ()
    spec: SimulationSpec = field(repr=False)  # the checked arguments; left out of the JSON

    def conclusions(self) -> list[str]:
        """State the answer in a few lines, the main one first."""
        raise NotImplementedError

    def _origin(self) -> str:
        return origin(self.runs, self.seed, self.draw)

    def _blocks(self) -> list[Block]:
        """Lay out the printout. Defaults that the user may not expect come before the answer."""
        defaults = self.spec.assumptions()
        return [
            *(Text(f"Note: {note}") for note in self.notes if note in defaults),
            Code("\n".join(self.conclusions())),  # verbatim, so that no figure is wrapped
            Bullets(self.spec.describe(), "Assumed"),
            Bullets([note for note in self.notes if note not in defaults], "Notes"),
        ]

    def summary(self) -> str:
        """Describe the result."""
        return as_text(self._blocks())

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        return public_fields(self)

    def __repr__(self) -> str:
        return self.summary()


def result_fields(spec: SimulationSpec, simulated: bool = True) -> dict[str, Any]:
    """Give the fields of `PlanningResult` that follow from a spec."""
    first = spec.endpoints[0]
    fields: dict[str, Any] = {"scenario": first.scenario, "rule": first.rule}
    if spec.is_joint:
        fields = {
            name: {endpoint.name: getattr(endpoint, name) for endpoint in spec.endpoints}
            for name in fields
        } | {"correlation": spec.correlation}
    how = {"runs": spec.runs, "seed": spec.seed, "draw": spec.draw} if simulated else {}
    return fields | how | {"notes": spec.assumptions(), "spec": spec}


def origin(runs: int, seed: int | None, draw: str | None) -> str:
    """Say where a figure came from."""
    drawn = " drawn as statistics" * (draw == "statistics")
    return f"from {runs:,} simulated studies{drawn}, seed {seed}" if runs else "exact"


def binomial_interval(passes: int, runs: int, level: float) -> tuple[float, float]:
    """Give the exact (Clopper-Pearson) interval of a share."""
    alpha, others = _checks.level(level), runs - passes
    lower = special.betaincinv(passes, others + 1, alpha) if passes else 0.0
    upper = special.betaincinv(passes + 1, others, 1 - alpha) if others else 1.0
    return float(lower), float(upper)


def each_alone(endpoints: Mapping[str, float] | None) -> list[str]:
    """Word each endpoint's chance of passing, if there are several."""
    each = [f"{name} {show.percent(power, 3)}" for name, power in (endpoints or {}).items()]
    return [f"All endpoints must pass. Each alone: {', '.join(each)}."] if each else []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PassRate(PlanningResult):
    """The chance that a study passes a rule."""

    quantity: Literal["pass rate", "power", "assurance", "type I error"]
    probability: float
    method: Literal["simulation", "exact"]
    passes: int = 0  # 0, like the next two, for an exact result
    failed: int = 0  # studies that could not be analysed; they count as not passing
    boundary: int = 0  # mixed-model fits that ended on the boundary, which is no failure
    endpoints: Mapping[str, float] | None = None  # each one's chance, if there are several
    studies: pd.DataFrame | None = None  # a row for each study, if asked for

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Give the exact binomial (Clopper-Pearson) interval for the Monte Carlo error."""
        interval = binomial_interval(self.passes, self.runs, level)
        return interval if self.runs else (self.probability, self.probability)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        return public_fields(self, ci=self.ci())

    def conclusions(self) -> list[str]:
        name = capitalised(self.quantity)
        error = f"95% CI {show.span(self.ci(), 3)}, " if self.runs else ""
        counts = (
            f"{self.boundary:,} fits ended on the boundary; "
            f"{self.failed:,} studies could not be analysed."
        )
        headline = f"{name} {show.percent(self.probability, 3)} ({error}{self._origin()})"
        return [headline, *each_alone(self.endpoints), *[counts] * bool(self.runs)]
