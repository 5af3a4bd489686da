"""How far each assumption of a plan may be off before its power falls to a floor."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import pandas as pd

from replicatebe.planning.power import exact_variance, power_of
from replicatebe.rules.rule import regulation
from replicatebe.simulation.scenario import Scenario, with_cv_wr
from replicatebe.simulation.spec import SimulationSpec

USUAL_FLOOR = 0.70  # of power
MARGIN_COLUMNS = ["input", "endpoint", "assumed", "lowest", "highest"]
# Where the search for a margin gives up, and its first step on the log scale.
CVS, RATIOS, MOST_LOST = (0.01, 3.0), (0.5, 2.0), 0.9
CV_STEP, RATIO_STEP = 0.2, 0.03


def margins(spec: SimulationSpec, floor: float, executor: Executor | None = None) -> pd.DataFrame:
    """Move one input at a time, on the same random numbers, and find where power is the floor.

    The table is empty if the power is below the floor already. A pilot's uncertainty is left out.
    """
    spec = spec.without_uncertainty().fastest()

    @functools.cache
    def excess(changed: SimulationSpec) -> float:
        return power_of(changed, executor).probability - floor

    rows = list(_margin_rows(spec, excess)) if excess(spec) > 0 else []
    return pd.DataFrame(rows, columns=MARGIN_COLUMNS).set_index("input")


def _margin_rows(
    spec: SimulationSpec, excess: Callable[[SimulationSpec], float]
) -> Iterator[tuple[object, ...]]:
    is_exact = exact_variance(spec) is not None

    def edge(
        name: str, move: Callable[..., Scenario], start: float, end: float, step: float
    ) -> float:
        def excess_after(log: float) -> float:
            return excess(spec.changed(lambda scenario: move(scenario, math.exp(log)), name))

        limits = math.log(start), math.log(end)
        return math.exp(_crossing(excess_after, *limits, step, 1e-9 if is_exact else step / 200))

    for endpoint in spec.endpoints:
        cv, ratio = endpoint.scenario.cv_wr, endpoint.scenario.ratio
        if cv:  # parallel groups may have all their variance between subjects
            lowest = math.nan  # under fixed limits a lower CV can only help
            if regulation(endpoint.rule).scales:
                lowest = edge(endpoint.name, with_cv_wr, cv, min(CVS[0], cv), CV_STEP)
            highest = edge(endpoint.name, with_cv_wr, cv, max(CVS[1], cv), CV_STEP)
            yield "cv", endpoint.name, cv, lowest, highest
        ends = (edge(endpoint.name, _with_ratio, ratio, end, RATIO_STEP) for end in RATIOS)
        yield "ratio", endpoint.name, ratio, *ends

    yield "n", "", sum(spec.design.sizes), _fewest_subjects(spec, excess), math.nan
    loss = "missing" if spec.design.design == "parallel" else "dropout"

    def losing(chance: float) -> float:
        if chance == getattr(spec.design, loss):
            return excess(spec)
        changed = spec.changed(lambda scenario: dataclasses.replace(scenario, **{loss: chance}))  # type: ignore[arg-type]
        return excess(changed.fastest())

    now = getattr(spec.design, loss)
    yield loss, "", now, math.nan, _crossing(losing, now, max(MOST_LOST, now), 0.1, 2e-3)


def _with_ratio(scenario: Scenario, ratio: float) -> Scenario:
    return dataclasses.replace(scenario, ratio=ratio)


def _crossing(
    excess: Callable[[float], float], start: float, end: float, step: float, tolerance: float
) -> float:
    """Walk from the start to where the excess first falls below 0; NaN if it never does.

    The steps stay short, because under a scaled rule power can fall and rise again.
    """
    from scipy import optimize

    here = start
    while here != end:
        there = min(here + step, end) if end > start else max(here - step, end)
        if excess(there) < 0:
            return optimize.brentq(excess, here, there, xtol=tolerance)
        here, step = there, 1.25 * step
    return math.nan


def _fewest_subjects(spec: SimulationSpec, excess: Callable[[SimulationSpec], float]) -> int:
    short, enough = len(spec.design.sizes), sum(spec.design.sizes)
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if excess(spec.sized(middle)) >= 0 else (middle, enough)
    return enough
