"""Give each simulated study true values of its own, from what a pilot leaves uncertain."""

from typing import Any

import numpy as np

from replicatebe._arrays import Floats
from replicatebe.models.inference import Difference
from replicatebe.rules.estimates import (
    Estimators,
    VarianceEstimate,
)
from replicatebe.simulation.sampling_distribution import (
    cholesky_factor,
    wishart_root,
)
from replicatebe.simulation.sobol import Points
from replicatebe.simulation.spec import SimulationSpec


def with_uncertainty(
    spec: SimulationSpec, by_endpoint: list[Estimators], random: np.random.Generator
) -> list[Estimators]:
    """Draw true values for each study. The pilot's endpoints are correlated as the study's."""
    uncertainties = [
        endpoint.uncertainty for endpoint in spec.endpoints if endpoint.uncertainty is not None
    ]
    count = by_endpoint[0].studies
    mixing = cholesky_factor(np.array(spec.correlation))
    errors = np.einsum("ek,kb->eb", mixing, random.standard_normal((mixing.shape[1], count)))
    scales = true_scales(spec, random, count)
    return [
        rescaled(estimators, np.log(endpoint.scenario.ratio), uncertainty.se * error, scale)
        for endpoint, uncertainty, estimators, error, scale in zip(
            spec.endpoints, uncertainties, by_endpoint, errors, scales, strict=True
        )
    ]


def true_scales(spec: SimulationSpec, random: np.random.Generator | Points, count: int) -> Floats:
    """Draw (endpoints, studies) the true standard deviations, as multiples of the scenarios'."""
    uncertainty = spec.endpoints[0].uncertainty
    if uncertainty is None or uncertainty.df is None:
        return np.ones((len(spec.endpoints), count))
    root = wishart_root(random, cholesky_factor(np.array(spec.correlation)), uncertainty.df, count)
    return np.sqrt(uncertainty.df / np.square(root).sum(axis=1))


def rescaled(estimators: Estimators, centre: float, error: Any, scale: Floats) -> Estimators:
    """Move each study's log ratio by `error`, and then stretch all about `centre`.

    Every estimate follows a shift and a stretch of the data exactly, so nothing is drawn again.
    """

    def difference(drawn: Difference) -> Difference:
        return Difference(
            centre + scale * (drawn.estimate - centre + error), scale * drawn.se, drawn.df
        )

    def variance(drawn: VarianceEstimate) -> VarianceEstimate:
        return VarianceEstimate(scale**2 * drawn.variance, drawn.df)

    return Estimators(
        estimators.studies,
        lambda: difference(estimators.contrast()),
        lambda treatment: variance(estimators.spread_by_contrasts(treatment)),
        lambda treatment: variance(estimators.spread_by_anova(treatment)),
        lambda needed: difference(estimators.fit(needed)),
    )
