"""The result of a simulation, and what every planning result has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, Bullets, Code, Text
from replicatebe._format import capitalised
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.models.inference import t_quantile
from replicatebe.simulation.assumption_tables import assumption_tables
from replicatebe.simulation.sobol import SCRAMBLES
from replicatebe.simulation.spec import Matrix, SimulationSpec

if TYPE_CHECKING:  # a simulation need not load what reads and fits a pilot
    from replicatebe.simulation.pilot import Pilots


TRY_PRECISION = (
    "Passes were counted, so the figures vary with the seed. With precision=1e-4, or "
    "--precision 1e-4, power and the other planning functions integrate most of that noise away."
)
HowFound = Literal["simulation", "integration", "exact"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PlanningResult(BaseResult):
    """What was assumed and how it was worked out. Several endpoints give mappings by name."""

    scenario: Any  # a Scenario, or a mapping of them
    rule: Any  # a Rule, likewise
    correlation: Matrix | None = None  # between several endpoints
    pilot: "Pilots | None" = None  # only the planning functions take one
    uncertain: str | None = None  # what the pilot leaves open
    runs: int = 0  # 0, with no seed and no draw, for an exact result
    seed: int | None = None
    draw: str | None = None  # None too for an integrated result
    precision: float | None = None  # the standard error that an integrated result was to have
    se: float = 0.0  # the standard error of the result's probability; 0 if that is exact
    notes: tuple[str, ...] = ()
    spec: SimulationSpec = field(repr=False)  # the checked arguments; left out of the JSON

    def conclusions(self) -> list[str]:
        """State the answer in a few lines, the main one first."""
        raise NotImplementedError

    def _origin(self) -> str:
        return origin(self.runs, self.seed, self.draw, self.se)

    def _interval(self, probability: float, passes: int, level: float) -> tuple[float, float]:
        if self.runs and not self.precision:
            return binomial_interval(passes, self.runs, level)
        return integration_interval(probability, self.se, level)

    def _blocks(self, verbose: bool) -> list[Block]:
        """Lay out the printout. Defaults that the user may not expect come before the answer."""
        defaults, advice = self.spec.assumptions(), [TRY_PRECISION] * bool(self.draw)
        return [
            *(Text(f"Note: {note}") for note in self.notes if note in defaults),
            Code("\n".join(self.conclusions())),  # verbatim, so that no figure is wrapped
            *(
                assumption_tables(self.spec)
                if verbose
                else [Bullets(self.spec.describe(), "Assumed")]
            ),
            Bullets([*(note for note in self.notes if note not in defaults), *advice], "Notes"),
        ]


def result_fields(spec: SimulationSpec, runs: int) -> dict[str, Any]:
    """Give the fields of `PlanningResult` that follow from a spec, and the studies drawn for it."""
    first = spec.endpoints[0]
    fields: dict[str, Any] = {"scenario": first.scenario, "rule": first.rule}
    if spec.is_joint:
        fields = {
            name: {endpoint.name: getattr(endpoint, name) for endpoint in spec.endpoints}
            for name in fields
        } | {"correlation": spec.correlation}
    if runs:
        fields |= {"runs": runs, "seed": spec.seed}
        fields |= {"precision": spec.precision} if spec.precision else {"draw": spec.draw}
    return fields | {"notes": spec.assumptions(), "spec": spec}


def origin(runs: int, seed: int | None, draw: str | None, se: float) -> str:
    """Say where a figure came from."""
    if runs and not draw:
        return (
            f"standard error {100 * se:.4f} points, integrated over {runs:,} studies, seed {seed}"
        )
    drawn = " drawn as statistics" * (draw == "statistics")
    return f"from {runs:,} simulated studies{drawn}, seed {seed}" if runs else "exact"


def binomial_interval(passes: int, runs: int, level: float) -> tuple[float, float]:
    """Give the exact (Clopper-Pearson) interval of a share."""
    alpha, others = _checks.level(level), runs - passes
    lower = special.betaincinv(passes, others + 1, alpha) if passes else 0.0
    upper = special.betaincinv(passes + 1, others, 1 - alpha) if others else 1.0
    return float(lower), float(upper)


def binomial_se(passes: int, runs: int) -> float:
    """Give the standard error of a share."""
    return math.sqrt(passes * (runs - passes) / runs**3)


def integration_interval(probability: float, se: float, level: float) -> tuple[float, float]:
    """Give the t interval of an integral, whose standard error comes from its scrambles."""
    margin = float(t_quantile(SCRAMBLES - 1.0, _checks.level(level))) * se
    return max(probability - margin, 0.0), min(probability + margin, 1.0)


def each_alone(endpoints: Mapping[str, float] | None) -> list[str]:
    """Word each endpoint's chance of passing, if there are several."""
    each = [f"{name} {show.percent(power, 3)}" for name, power in (endpoints or {}).items()]
    return [f"All endpoints must pass. Each alone: {', '.join(each)}."] if each else []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PassRate(PlanningResult):
    """The chance that a study passes a rule."""

    quantity: Literal["pass rate", "power", "assurance", "type I error"]
    probability: float
    method: HowFound
    passes: int = 0  # 0 unless they were counted; the next two are 0 for an exact result
    failed: int = 0  # studies that could not be analysed; they count as not passing
    boundary: int = 0  # mixed-model fits that ended on the boundary, which is no failure
    endpoints: Mapping[str, float] | None = None  # each one's chance, if there are several
    studies: pd.DataFrame | None = None  # a row for each study, if asked for
    endpoint_errors: Mapping[str, float] | None = field(default=None, repr=False)  # if integrated

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Give the interval of the Monte Carlo error: Clopper and Pearson's, or t if integrated."""
        return self._interval(self.probability, self.passes, level)

    def _entries(self) -> dict[str, Any]:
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
