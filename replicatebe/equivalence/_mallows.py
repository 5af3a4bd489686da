"""Whole distributions compared by trimmed Mallows distance (Freitag, Czado and Munk, 2007)."""

import math
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import RESAMPLES, Percentile, bca, redraw_rows, replicate
from replicatebe.equivalence._inputs import Crossover, crossover
from replicatebe.equivalence._results import DistanceResult

# Two sets of cells in the table of subjects by periods, and the weight of their squared distance.
Comparison = tuple[Bools, Bools, float]
METHODS: tuple[Literal["bca", "percentile"], ...] = ("bca", "percentile")
MARGIN = math.log(1.25)
LIBERAL = 'With periods pooled, BCa passes too often in small studies. Compare method="percentile".'


def mallows_distance(x: ArrayLike, y: ArrayLike, *, trim: float = 0.0) -> float:
    """Give the root mean square gap between two samples' quantiles from trim to 1 - trim.

    Args:
        x: A sample of numbers.
        y: A second sample.
        trim: The share that is cut from each tail.

    Examples:
        >>> x, y = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [4.6, 5.0, 5.5, 4.2, 5.9, 4.7]
        >>> result = equivalence.mallows_distance(x, y)
    """
    return math.sqrt(_squared(check.sample(x, "x"), check.sample(y, "y"), _check_trim(trim)))


def mallows_test(
    data: Frame,
    response: str,
    *,
    margin: float = MARGIN,
    trim: float = 0.0,
    period_effects: bool = True,
    method: Literal["bca", "percentile"] = "bca",
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
    **options: Unpack[StudyOptions],
) -> DistanceResult:
    """Test that the distributions of log Test and log Reference are within margin of each other.

    With period_effects they are compared within each period, and the squared distances averaged.
    Without, the periods are pooled.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        trim: The share that is cut from each tail.
        period_effects: Whether to compare within each period.
        method: "bca" or "percentile".
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.mallows_test(data, "AUC", resamples=999)
    """
    method = check.one_of("method", method, METHODS)
    period_effects = _checks.boolean("period_effects", period_effects)
    study = crossover(data, response, options)
    strata = study.sizes
    if period_effects:
        cells = [(study.test & period, ~study.test & period) for period in _periods(study)]
        usable = [bool(test.any() and reference.any()) for test, reference in cells]
        if not any(usable):
            raise InputError(
                f"No period of {study.design} has both treatments, so their effect cannot be "
                "told from that of the periods. Check the sequences."
            )
        comparisons = [
            (*pair, 1 / sum(usable)) for pair, ok in zip(cells, usable, strict=True) if ok
        ]
        unused = tuple(
            f"Period {period} has only one treatment, so it was not used."
            for period, ok in zip(study.periods, usable, strict=True)
            if not ok
        )
        study = replace(study, warnings=study.warnings + unused)
    else:
        if study.is_two_by_two:
            # Without period effects both sequences give pairs (T, R) from one distribution.
            pairs = study.pairs()
            study = replace(study, values=pairs, test=np.tile([True, False], (len(pairs), 1)))
            strata = (len(pairs),)
        comparisons = [(study.test, ~study.test, 1.0)]
        if method == "bca":
            study = replace(study, warnings=(*study.warnings, LIBERAL))
    title = f"{response}, {'within periods' if period_effects else 'periods pooled'}"
    return _test(title, study, strata, comparisons, margin, trim, method, alpha, resamples, seed)


def mallows_period_test(
    data: Frame,
    response: str,
    *,
    margin: float = MARGIN,
    trim: float = 0.0,
    method: Literal["bca", "percentile"] = "bca",
    alpha: float = 0.05,
    resamples: int = RESAMPLES,
    seed: int = 1,
    **options: Unpack[StudyOptions],
) -> DistanceResult:
    """Test that the period effect is within margin, comparing the periods under each treatment.

    Squared distances are averaged over a treatment's pairs of periods, then over the treatments.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        trim: The share that is cut from each tail.
        method: "bca" or "percentile".
        alpha: The level of the test.
        resamples: How many times to resample.
        seed: The same seed gives the same answer.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.mallows_period_test(data, "AUC", resamples=999)
    """
    method = check.one_of("method", method, METHODS)
    study = crossover(data, response, options)
    comparisons: list[Comparison] = []
    for given in (study.test, ~study.test):
        cells = [given & period for period in _periods(study) if (given & period).any()]
        if len(cells) < 2:
            raise InputError(
                f"In {study.design} a treatment is given in one period only, so it shows no period "
                "effect. Check the sequences."
            )
        weight = 1 / (2 * math.comb(len(cells), 2))
        comparisons += [(first, second, weight) for first, second in combinations(cells, 2)]
    caution = "Do not let this result choose period_effects: the two-stage level is unknown."
    study = replace(study, warnings=(*study.warnings, caution))
    title = f"the period effect on {response}"
    return _test(
        title, study, study.sizes, comparisons, margin, trim, method, alpha, resamples, seed
    )


def _check_trim(trim: float) -> float:
    if not (_checks.is_number(trim) and 0 <= trim < 0.5):
        raise InputError(f"trim is {trim!r}; give the share of each tail, from 0 to below 0.5.")
    return float(trim)


def _periods(study: Crossover) -> list[Bools]:
    """Give a mask, of shape (1, periods), for each period."""
    return list(np.eye(len(study.periods), dtype=bool)[:, None])


def _squared(x: Floats, y: Floats, trim: float) -> Floats:
    """Integrate the squared gap between two step quantile functions, along the last axis."""
    n, m = x.shape[-1], y.shape[-1]
    # In units of 1 / (n m) the steps of both functions are at whole numbers.
    steps = np.union1d(np.arange(n + 1) * m, np.arange(m + 1) * n)
    widths = np.diff(np.clip(steps / (n * m), trim, 1 - trim))
    gaps = np.sort(x)[..., steps[:-1] // m] - np.sort(y)[..., steps[:-1] // n]
    return gaps**2 @ widths / (1 - 2 * trim)


def _statistic(values: Floats, comparisons: list[Comparison], trim: float) -> Floats:
    terms = [w * _squared(values[..., a], values[..., b], trim) for a, b, w in comparisons]
    return np.sum(terms, axis=0)


def _test(
    title: str,
    study: Crossover,
    strata: tuple[int, ...],
    comparisons: list[Comparison],
    margin: float,
    trim: float,
    method: str,
    alpha: float,
    resamples: int,
    seed: int,
) -> DistanceResult:
    """Bootstrap the squared distance, redrawing whole subjects within the strata."""
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    values, trim = study.values, _check_trim(trim)

    def resampled(generator: np.random.Generator, count: int) -> Floats:
        return _statistic(values[redraw_rows(generator, strata, count)], comparisons, trim)

    def without(row: int) -> Floats:
        keep = np.arange(len(values)) != row
        return _statistic(values[keep], [(a[keep], b[keep], w) for a, b, w in comparisons], trim)

    observed = float(_statistic(values, comparisons, trim))
    draws = replicate(resampled, values.size, resamples, seed)
    if check.is_noise(math.sqrt(draws[-1]) - math.sqrt(draws[0]), values):
        raise InputError(
            "Every resample gives the same distance, so the bootstrap says nothing of its error. "
            "Check that these are the measured values, and that they vary."
        )
    bootstrap = Percentile(draws)
    details: dict[str, float] = {"trim": trim, "resamples": resamples, "seed": seed}
    warnings = []
    if method == "bca":
        jackknife = np.array([without(row) for row in range(len(values))])
        bootstrap = bca(draws, observed, np.split(jackknife, np.cumsum(strata)[:-1]))
        details |= {"bias": bootstrap.bias, "acceleration": bootstrap.acceleration}
        if bootstrap.interval(alpha)[1] < observed:
            warnings.append(
                "The bias correction is so large that the upper bound lies below the estimate. "
                'Compare method="percentile".'
            )
    return DistanceResult(
        method=f"Mallows {'BCa' if method == 'bca' else method} test of {title}",
        quantity="Mallows distance",
        estimate=math.sqrt(observed),
        bounds=(0.0, margin),
        alpha=alpha,
        pvalue=_pvalue(bootstrap, margin),
        details=details,
        **study.result_fields(*warnings),
        _interval=partial(_roots, bootstrap),
        _pvalue=partial(_pvalue, bootstrap),
    )


def _pvalue(squares: Percentile, margin: float) -> float:
    return squares.pvalue(margin**2)


def _roots(squares: Percentile, tail: float) -> tuple[float, float]:
    lower, upper = squares.interval(tail)
    return math.sqrt(max(lower, 0)), math.sqrt(max(upper, 0))
