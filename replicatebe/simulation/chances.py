"""Each simulated study's chance of passing, which stands in for its verdict.

A study does not count as 0 or 1. It contributes the normal probability of the shifts with which it
would pass (`rules.shifts`), and the rest of it comes from Sobol points (`cell_statistics`). What is
then averaged is nearly smooth and has few dimensions. Nothing is approximated.
"""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
from scipy import special

from replicatebe._arrays import Bools, Floats
from replicatebe.rules.estimates import (
    RuleEstimates,
    gather,
)
from replicatebe.rules.rule import regulation
from replicatebe.rules.shifts import Shifts, passing_shifts
from replicatebe.simulation.cell_statistics import draw_cells
from replicatebe.simulation.integration import Contribution, Integral
from replicatebe.simulation.results import PassRate, result_fields
from replicatebe.simulation.sobol import Points
from replicatebe.simulation.spec import SimulationSpec
from replicatebe.simulation.uncertainty import rescaled, true_scales

NO_SPREAD = 1e-7  # stands for a standard deviation of 0


def chance_of(shifts: Shifts, variance: Floats) -> Floats:
    """Give the chance that a normal shift is among those that pass."""
    sd = np.sqrt(variance.clip(NO_SPREAD**2))
    return special.ndtr(shifts.high / sd) - special.ndtr(shifts.low / sd)


def chance_of_all(
    shifts: Sequence[Shifts], covariance: Floats, uniforms: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Give the chance that every endpoint's shift passes, one after another (Genz 1992).

    Each uniform draws one endpoint's shift from those that pass, and the later endpoints are
    conditioned on it; the last needs none. Also give (endpoints, studies) the shifts so drawn.
    """
    chance, means = np.ones(1), np.zeros((len(shifts), 1))
    for index, (low, high, _) in enumerate(shifts):
        sd = np.sqrt(covariance[index, index].clip(NO_SPREAD**2))
        below, upto = (special.ndtr((end - means[index]) / sd) for end in (low, high))
        chance = chance * (upto - below)
        if index < len(uniforms):
            share = (below + uniforms[index] * (upto - below)).clip(1e-15, 1 - 1e-15)
            column = covariance[index] / sd
            means = means + column * special.ndtri(share)
            covariance = covariance - column * column[:, None]
    return chance, means


def _analyse_points(
    spec: SimulationSpec, points: Points
) -> tuple[list[RuleEstimates], Bools, Floats]:
    """Give the estimates and marks of `runner.analyse`, and the covariance of the shifts."""
    boundary, estimates = np.zeros((len(spec.endpoints), points.count), dtype=bool), []
    scales = true_scales(spec, points, points.count)
    drawn, covariance = draw_cells(spec, points)
    for endpoint, moments, marks, scale in zip(
        spec.endpoints, drawn, boundary, scales, strict=True
    ):
        estimators = moments.estimators(endpoint, marks)
        if endpoint.uncertainty:
            estimators = rescaled(estimators, np.log(endpoint.scenario.ratio), 0, scale)
        estimates.append(gather(regulation(endpoint.rule), estimators))
    of_pilot = [each.uncertainty.se if each.uncertainty else 0.0 for each in spec.endpoints]
    covariance = covariance + (np.outer(of_pilot, of_pilot) * spec.correlation)[..., None]
    return estimates, boundary, covariance * scales * scales[:, None]


def _integrate_chunk(spec: SimulationSpec, points: Points) -> Contribution:
    uniforms = [points.uniform() for _ in spec.endpoints[1:]]
    with np.errstate(over="ignore"):  # a small pilot allows a variance of any size
        estimates, boundary, covariance = _analyse_points(spec, points)
        shifts = [
            passing_shifts(endpoint.rule, each)
            for endpoint, each in zip(spec.endpoints, estimates, strict=True)
        ]
    variances = covariance.diagonal().T
    each = list(map(chance_of, shifts, variances))
    passed = chance_of_all(shifts, covariance, uniforms)[0] if uniforms else each[0]
    failed = np.any([shift.failed for shift in shifts], axis=0)
    kept = None if spec.keep == "none" else np.vstack([estimates[0].to_array(), variances[0]])
    return Contribution(np.array([passed, failed, boundary.sum(axis=0), *each]), kept)


def integral_of(spec: SimulationSpec, executor: Executor | None) -> Integral:
    """Begin to integrate the counts of `runner.Tally`.

    If the spec keeps studies, each is the first endpoint's estimates and the variance of its shift.
    """
    return Integral(functools.partial(_integrate_chunk, spec), spec, executor)


def integrated_rate(spec: SimulationSpec, integral: Integral) -> PassRate:
    """Describe an integral."""
    names = [endpoint.name for endpoint in spec.endpoints]
    alone, errors = (
        dict(zip(names, each[3:].tolist(), strict=True)) if spec.is_joint else None
        for each in (integral.means, integral.errors)
    )
    return PassRate(
        quantity="pass rate",
        probability=float(integral.means[0]),
        se=float(integral.errors[0]),
        method="integration",
        failed=round(integral.totals[1]),
        boundary=round(integral.totals[2]),
        endpoints=alone,
        endpoint_errors=errors,
        **result_fields(spec, integral.points),
    )
