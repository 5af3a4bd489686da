"""2x2 crossovers with chosen estimates, and the textbook's formulas for them."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import integrate, special, stats


def crossover(n, ratio, cv, *, first=1, incomplete=0):
    """A study whose n complete subjects, in equal sequences, give exactly this ratio and CV.

    The incomplete subjects come on top, and have period 1 only.
    """
    noise = np.linspace(-1, 1, n // 2).repeat(2)
    noise *= math.sqrt(2 * math.log1p(cv**2) * (n - 2) / (noise @ noise))
    rows = []
    for place in range(n + incomplete):
        sequence, level = ("TR", "RT")[place % 2], 100 + 10 * (place % 7)
        values = {"R": level, "T": level * ratio * math.exp(noise[place % n])}
        for period, treatment in enumerate(sequence if place < n else sequence[0], 1):
            rows.append((first + place, sequence, period, treatment, values[treatment]))
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", "Cmax"])


def standard_error(n, cv):
    """Of log T - log R, in equal sequences."""
    return math.sqrt(2 * math.log1p(cv**2) / n)


def interval(ratio, se, df, alpha):
    margin = stats.t.isf(alpha, df) * se
    return ratio * math.exp(-margin), ratio * math.exp(margin)


def tost_power(ratio, se, df, alpha=0.05, limits=(0.8, 1.25)):
    """Average the chance that the interval fits over the quantiles of the estimated SE.

    The quadrature is good to 1.5e-8.
    """
    lower, upper = np.log(np.array(limits) / ratio) / se
    t = -special.stdtrit(df, alpha)

    def chance(share):
        margin = t * math.sqrt(special.chdtri(df, 1 - share) / df)
        return special.ndtr(upper - margin) - special.ndtr(lower + margin)

    narrow_enough = special.chdtr(df, df * ((upper - lower) / (2 * t)) ** 2)
    return integrate.quad(chance, 0, narrow_enough)[0]


def potvin_total(cv, alpha, limits=(0.8, 1.25)):
    """The least even size of both stages with 80% power at a ratio of 0.95, on n - 3 df."""
    return next(
        n
        for n in itertools.count(12, 2)
        if tost_power(0.95, standard_error(n, cv), n - 3, alpha, limits) >= 0.8
    )
