"""Turn the arguments of `power` and `sample_size` into a job, centred on any pilot."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.models.inference import cv_from_variance, variance_from_cv
from replicatebe.planning.pilot import Pilot
from replicatebe.simulation.assumptions import assumptions
from replicatebe.simulation.defaults import Assumed
from replicatebe.simulation.job import (
    ParameterUncertainty,
    Rules,
    Scenarios,
    SimulatedEndpoint,
    SimulationSpec,
    by_endpoint,
)
from replicatebe.simulation.scenario import Scenario

Pilots = Pilot | Mapping[str, Pilot]
UNCERTAIN = {"both": "the ratio and the CV", "cv": "the CV", "ratio": "the ratio"}


def planning_spec(
    scenario: Scenarios, rule: Rules, correlation: Any, pilot: Pilots | None,
    uncertain: str | None, runs: int, seed: int, draw: str | None,
) -> tuple[SimulationSpec, dict[str, Any]]:  # fmt: skip
    """Check a request. Also give the fields of a result that describe its pilot."""
    if isinstance(scenario, Mapping):
        spec = SimulationSpec.joint(scenario, rule, correlation, runs, seed, draw)
    elif isinstance(rule, Mapping) or isinstance(pilot, Mapping) or correlation is not None:
        raise InputError(
            "For several endpoints, give each its scenario, as in {'AUC': a, 'Cmax': c}."
        )
    else:
        spec = SimulationSpec.of(scenario, rule, runs, seed, draw)
    if pilot is None:
        if uncertain is not None:
            raise InputError(f"uncertain is {uncertain!r}, but there is no pilot; give one.")
        return spec, {}
    uncertain = _checks.one_of("uncertain", "both" if uncertain is None else uncertain, UNCERTAIN)
    spec = centred_on_pilots(spec, pilot_of_each(spec, pilot), uncertain)
    spec = replace(spec, given={**spec.given, "pilot": pilot})
    return spec if draw else spec.fastest(), {"pilot": pilot, "uncertain": uncertain}


def pilot_of_each(spec: SimulationSpec, given: Pilots) -> list[Pilot]:
    names = [endpoint.name for endpoint in spec.endpoints]
    if len(names) > 1 and not isinstance(given, Mapping):
        raise InputError(f"Give each endpoint its pilot, as in {{{names[0]!r}: pilot, ...}}.")
    pilots: Any = by_endpoint("pilot", given, names) if spec.is_joint else {"": given}
    for pilot in pilots.values():
        if not isinstance(pilot, Pilot):
            raise InputError(f"pilot is {pilot!r}; make one with Pilot(ratio=..., cv=..., n=...).")
    return [pilots[name] for name in names]


def centred_on_pilots(spec: SimulationSpec, pilots: list[Pilot], uncertain: str) -> SimulationSpec:
    dfs = {pilot._df for pilot in pilots}
    if uncertain != "ratio" and (len(dfs) > 1 or min(dfs) < len(pilots)):
        raise InputError(
            "The endpoints' pilots must be one study, with the same df and at least one for each "
            f"endpoint; they have {', '.join(map(show.degrees, sorted(dfs)))}. Give all the least."
        )
    endpoints, notes = [], list(spec.notes)
    for endpoint, pilot in zip(spec.endpoints, pilots, strict=True):
        centred, replaced = _centred(endpoint, pilot, uncertain)
        endpoints.append(centred)
        notes += map(endpoint.labelled, [*replaced, *pilot.notes])
    return replace(spec, endpoints=tuple(endpoints), notes=tuple(notes))


def _centred(
    endpoint: SimulatedEndpoint, pilot: Pilot, uncertain: str
) -> tuple[SimulatedEndpoint, list[str]]:
    """Take from the pilot what is uncertain, and what the scenario left to its default."""
    scenario, replaced = endpoint.scenario, []
    if uncertain != "cv" and not (pilot.ratio and pilot.se):
        raise InputError(
            "An uncertain ratio needs the pilot's ratio, and its n and design or its se. "
            "Give them, or use uncertain='cv'."
        )
    is_default = isinstance(scenario.ratio, Assumed)
    if pilot.ratio and (uncertain != "cv" or is_default):
        if not (is_default or math.isclose(scenario.ratio, pilot.ratio)):
            replaced.append(
                f"The pilot's ratio, {show.percent(pilot.ratio)}, takes the place of the "
                f"scenario's {show.percent(scenario.ratio)}. To keep that, use uncertain='cv'."
            )
        scenario = replace(scenario, ratio=pilot.ratio)
    is_default = isinstance(scenario.cv_wt, Assumed) and isinstance(scenario.cv_wr, Assumed)
    if uncertain != "ratio" or is_default:
        before, scenario = scenario, _with_pooled_cv(scenario, pilot)
        replaced += [text for text in assumptions(before) if text not in assumptions(scenario)]
        if not (is_default or math.isclose(before.cv_wr, scenario.cv_wr)):
            replaced.append(
                f"The pilot's CV, {show.percent(pilot.cv)}, takes the place of the scenario's; "
                "only the proportion of Test's variance to Reference's is kept."
            )
    uncertainty = ParameterUncertainty(
        df=None if uncertain == "ratio" else pilot.df,
        se=0.0 if uncertain == "cv" else pilot.se or 0.0,
        source=f"Averaged over {UNCERTAIN[uncertain]} that a pilot allows: {pilot}",
    )
    return endpoint._replace(scenario=scenario, uncertainty=uncertainty), replaced


def _with_pooled_cv(scenario: Scenario, pilot: Pilot) -> Scenario:
    is_parallel = scenario.design == "parallel"
    if is_parallel != (pilot.design == "parallel"):
        raise InputError(
            "Parallel groups have a total CV, and a crossover a within-subject one, so the pilot's "
            "CV says nothing of this design's. Use a pilot of the same kind."
        )
    variances = variance_from_cv([scenario.cv_wt, scenario.cv_wr])
    if is_parallel:
        variances += variance_from_cv([scenario.cv_bt, scenario.cv_br])
    test, reference = cv_from_variance(variances / variances.mean() * variance_from_cv(pilot.cv))
    scenario = replace(scenario, cv_wt=test, cv_wr=reference)
    return replace(scenario, cv_bt=None, cv_br=None) if is_parallel else scenario
