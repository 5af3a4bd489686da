"""The tests of the scaled difference and of carry-over in a 2x2 crossover."""

import math
from dataclasses import dataclass
from typing import Unpack

from scipy import optimize, stats

from replicatebe import _checks
from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.equivalence import _inputs as check
from replicatebe.equivalence._inference import Student
from replicatebe.equivalence._inputs import Crossover, two_by_two
from replicatebe.equivalence._results import Result, both_sides

LARGEST_T = 10_000  # not far beyond this, SciPy's noncentral t fails
CARRYOVER_WARNING = (
    "Do not let a carry-over test steer the analysis. In a 2x2 it cannot tell carry-over from a "
    "difference between the sequences, and falling back on period 1 inflates the type I error."
)


def scaled_difference_test(
    data: Frame,
    response: str,
    *,
    margin: float,
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> Result:
    """Test by two noncentral t tests that |T - R| on logs is below margin within-subject SDs.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.scaled_difference_test(data, "AUC", margin=0.74)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    difference, sd = _pooled(study.half_differences(), study)
    scaled = _Scaled(difference, sd * math.sqrt(2))  # half a difference has half the variance
    return Result(
        method=f"Noncentral t TOST of {response}, 2x2 crossover",
        quantity="(T - R) / within-subject SD",
        estimate=difference.estimate / scaled.sd,
        bounds=(-margin, margin),
        alpha=alpha,
        **both_sides(scaled.above(-margin), scaled.below(margin)),
        details={"t": scaled.t, "df": difference.df, "sd": scaled.sd},
        **study.result_fields(),
        _interval=scaled.interval,
    )


def grizzle_carryover(
    data: Frame, response: str, *, alpha: float = 0.10, **options: Unpack[StudyOptions]
) -> Result:
    """Test whether carry-over differs between the treatments, from each subject's total of logs.

    The test is two-sided. passed means that no difference was detected, not that there is none.

    Args:
        data: The study's table.
        response: The column to analyse.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.grizzle_carryover(data, "AUC")
    """
    alpha = _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    carryover, _ = _pooled(study.by_sequence(study.values.sum(axis=1)), study)
    return Result(
        method=f"Grizzle's carry-over test of {response}",
        quantity="carry-over, T - R",
        estimate=carryover.estimate,
        hypothesis="no-difference",
        bounds=(0.0, 0.0),
        alpha=alpha,
        pvalue=2 * min(carryover.pvalues(0)),
        details={"se": carryover.se, "df": carryover.df},
        **study.result_fields(CARRYOVER_WARNING),
        _interval=carryover.interval,
    )


def wellek_carryover(
    data: Frame,
    response: str,
    *,
    margin: float,
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> Result:
    """Test by the noncentral F that carry-over is below margin SDs of a subject's total of logs.

    This is more powerful than two one-sided tests, so it can pass while ci() crosses a bound.

    Args:
        data: The study's table.
        response: The column to analyse.
        margin: The equivalence margin.
        alpha: The level of the test.
        options: How to understand the table, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> result = equivalence.wellek_carryover(data, "AUC", margin=0.74)
    """
    margin, alpha = check.positive("margin", margin), _checks.alpha(alpha)
    study = two_by_two(data, response, options)
    scaled = _Scaled(*_pooled(study.by_sequence(study.values.sum(axis=1)), study))
    return Result(
        method=f"Wellek's carry-over test of {response}",
        quantity="carry-over / SD of totals",
        estimate=scaled.difference.estimate / scaled.sd,
        bounds=(-margin, margin),
        alpha=alpha,
        pvalue=scaled.within(margin),
        details={"t": scaled.t, "df": scaled.difference.df, "sd": scaled.sd},
        **study.result_fields(CARRYOVER_WARNING),
        _interval=scaled.interval,
    )


def _pooled(sequences: tuple[Floats, ...], study: Crossover) -> tuple[Student, float]:
    """Compare the means of the two sequences, and give their pooled SD."""
    first, second = sequences
    df = first.size + second.size - 2
    sd = math.sqrt((first.size * first.var() + second.size * second.var()) / df)
    estimate = float(first.mean() - second.mean())
    se = sd * math.sqrt(1 / first.size + 1 / second.size)
    if check.is_noise(sd, study.values) or abs(estimate) > LARGEST_T * se:
        raise InputError(
            "The subjects of each sequence do not vary, or hardly, so there is no standard "
            "deviation to test against. Check that these are the measured values."
        )
    return Student(estimate, se, df), sd


@dataclass(frozen=True)
class _Scaled:
    """A difference in units of the SD behind its standard error, so that t is noncentral."""

    difference: Student
    sd: float

    @property
    def t(self) -> float:
        return self.difference.estimate / self.difference.se

    def _noncentrality(self, effect: float) -> float:
        return effect * self.sd / self.difference.se

    def below(self, effect: float) -> float:
        """Give the chance of a smaller t, were this the true effect."""
        return _nct_cdf(self.t, self.difference.df, self._noncentrality(effect))

    def above(self, effect: float) -> float:
        """Give the chance of a larger t, were this the true effect."""
        return _nct_cdf(-self.t, self.difference.df, -self._noncentrality(effect))

    def within(self, effect: float) -> float:
        """Give the chance of a t nearer to 0: the noncentral F's distribution function at t^2."""
        size, shift = abs(self.t), self._noncentrality(effect)
        near, far = (_nct_cdf(t, self.difference.df, shift) for t in (size, -size))
        return max(0.0, near - far)

    def interval(self, tail: float) -> tuple[float, float]:
        """Give the effects that put the observed t in neither tail."""
        df, unit = self.difference.df, self._noncentrality(1)
        return -_upper_limit(-self.t, df, tail) / unit, _upper_limit(self.t, df, tail) / unit


def _nct_cdf(t: float, df: float, shift: float) -> float:
    value = float(stats.nct.cdf(t, df, shift))
    # SciPy gives NaN in some far tails, where the answer is 0 or 1 to within rounding.
    return float(t > shift) if math.isnan(value) else value


def _upper_limit(t: float, df: float, tail: float) -> float:
    """Find the noncentrality that leaves tail below t."""
    reach = 1.0
    while not _nct_cdf(t, df, t + reach) < tail < _nct_cdf(t, df, t - reach):
        reach *= 2
    return optimize.brentq(lambda shift: _nct_cdf(t, df, shift) - tail, t - reach, t + reach)
