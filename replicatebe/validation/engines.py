"""Hold the simulator's batch engine, with its written derivatives, to the autodiff engine."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from replicatebe.analysis.fit import fit_matrices
from replicatebe.analysis.plan import prepare
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.statistics import Statistics
from replicatebe.models.choice import choose
from replicatebe.models.matrices import ModelMatrices
from replicatebe.models.mixed import difference_of_batch


class Disagreement(NamedTuple):
    """The largest differences over some studies. A study without a fit makes them NaN."""

    studies: int
    boundary: int  # studies that only one engine puts on the boundary
    m2reml: float
    estimate: float  # in standard errors
    se: float  # as a share
    df: float  # as a share


def compare_engines(data: pd.DataFrame, model: str, df: str) -> Disagreement:
    """Fit `PK` in each `study` of a table, both alone and in one batch."""
    from replicatebe.engine.batch.solve import solve

    studies = [
        ModelMatrices.of(prepare(rows, "PK", logged=False)) for _, rows in data.groupby("study")
    ]
    fits = [fit_matrices(study, choose("replicate", model, df)) for study in studies]
    m2reml, estimate, se, degrees, boundary = np.array(
        [(fit.m2reml, fit.estimate, fit.se, fit.df, fit.boundary) for fit in fits], dtype=float
    ).T

    together = Batch.of(_stacked([study.statistics for study in studies]))
    solution = solve(together, common=model == "B", capacity=len(studies))
    batch, on_boundary = difference_of_batch(together, solution, model, df)
    return Disagreement(
        studies=len(studies),
        boundary=int((on_boundary != boundary).sum()),
        m2reml=np.abs(solution.m2reml - m2reml).max(),
        estimate=np.abs((batch.estimate - estimate) / se).max(),
        se=np.abs(batch.se / se - 1).max(),
        df=np.abs(batch.df / degrees - 1).max(),
    )


def _stacked(studies: list[Statistics]) -> Statistics:
    """Give studies of any designs the same classes, and empty columns in front of the real ones."""
    doses = sorted({tuple(pair) for study in studies for pair in study.doses.T if pair.any()})
    width = max(study.products.shape[1] for study in studies)
    subjects = np.zeros((len(doses), len(studies)))
    products = np.zeros((2 + 3 * len(doses), width, width, len(studies)))
    for index, study in enumerate(studies):
        used = np.flatnonzero(study.subjects[:, 0])
        places = np.array([doses.index(tuple(pair)) for pair in study.doses.T[used]])
        subjects[places, index] = study.subjects[used, 0]
        source, target = (
            np.append([0, 1], 2 + count * np.arange(3)[:, None] + classes)
            for count, classes in ((len(study.subjects), used), (len(doses), places))
        )
        columns = slice(-study.products.shape[1], None)
        products[target, columns, columns, index] = study.products[source, ..., 0]
    return Statistics(products, subjects, np.array(doses).T)
