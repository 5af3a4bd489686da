"""Write cases_integrals.csv: python validation/planning/integrals.py

The expected values are quadratures that use nothing of replicatebe but one drawn study.
In a complete TRTR|RTRT study with equal CVs and no interaction, Method A's estimate, the Reference
sum of squares (n - 2 df) and the rest of the error sum of squares (2n - 2 df) are independent. So
EMA's expanding limits are a double integral. The same holds in TRR|RTR|RRT, where the rest has
n - 1 df. Intervals and ratios are rounded to 0.01%, as the rules round them.
"""

import csv
import hashlib
import itertools
import math
from pathlib import Path

import numpy as np
import scipy
from scipy import optimize, special, stats

import replicatebe as rbe

SOURCE = f"integrals.py, with SciPy {scipy.__version__}"
CAP = math.exp(0.76 * math.sqrt(math.log(1.25)))


def chi2_midpoints(df, count):
    """Give equally likely values. The limits are a staircase, which suits no higher order."""
    return stats.chi2.ppf((np.arange(count) + 0.5) / count, df)


def chi2_nodes(df):
    """Give Gauss and Hermite's nodes, carried over from the normal distribution, and weights."""
    z, weights = special.roots_hermitenorm(40)
    return stats.chi2.isf(special.ndtr(-z), df), weights / weights.sum()


def unrounded(lower, upper):
    """Give the logs of the furthest values that are within the limits once they are rounded."""
    ends = np.ceil(1e4 * lower - 1e-7) - 0.5, np.floor(1e4 * upper + 1e-7) + 0.5
    return tuple(np.log(end / 1e4) for end in ends)


def between(low, high, ratio, se):
    chance = special.ndtr((high - math.log(ratio)) / se) - special.ndtr(
        (low - math.log(ratio)) / se
    )
    return chance.clip(0)


def expanding(n, ratio, cv, alpha=0.05, periods=4):
    df, factor = (3 * n - 4, 1 / n) if periods == 4 else (2 * n - 3, 1.5 / n)
    variance = math.log1p(cv**2)
    reference = variance * chi2_midpoints(n - 2, 100_000)[:, None]
    rest, weights = chi2_nodes(df - (n - 2))
    s2wr = reference / (n - 2)
    upper = np.where(s2wr > math.log(1.09), np.minimum(np.exp(0.76 * s2wr**0.5), CAP), 1.25)
    margin = stats.t.isf(alpha, df) * np.sqrt((reference + variance * rest) / df * factor)
    (low, high), (least, most) = unrounded(1 / upper, upper), unrounded(0.8, 1.25)
    ends = np.maximum(low + margin, least), np.minimum(high - margin, most)
    return between(*ends, ratio, math.sqrt(variance * factor)).mean(axis=0) @ weights


def fixed(ratio, se, df, limits):
    margin = stats.t.isf(0.05, df) * se * np.sqrt(chi2_midpoints(df, 20_000) / df)
    return between(limits[0] + margin, limits[1] - margin, ratio, se).mean()


def crossover_with_losses(each, complete, ratio, cv):
    """Average over the complete subjects of both sequences, who alone count in a 2x2."""
    chances, half = stats.binom.pmf(range(each + 1), each, complete), math.log1p(cv**2) / 2
    return sum(
        chances[a]
        * chances[b]
        * fixed(ratio, math.sqrt(half * (1 / a + 1 / b)), a + b - 2, unrounded(0.8, 1.25))
        for a, b in itertools.product(range(1, each + 1), repeat=2)
        if a + b > 2
    )


def integrated(call, precision, expected, quantity="result.probability"):
    reason = "4 times the standard error asked for; the quadrature is good to 1e-6"
    method = f"{call[:-1]}, precision={precision:g})"
    return "integration", method, quantity, f"{expected:.6f}", f"{4 * precision:g}", reason


def cases():
    hvd = "Scenario(design='TRTR|RTRT', n={}, ratio={}, cv={}), 'ema-hvd'"
    yield integrated(f"power({hvd.format(30, 0.9, 0.4)})", 1e-5, expanding(30, 0.9, 0.4))
    limit = hvd.format(24, 1.25, 0.3)
    yield integrated(f"type1_error({limit})", 1e-5, expanding(24, 1.25, 0.3))
    # The error rises about 1.5 times as fast as alpha, so alpha is at least as precise.
    alpha = optimize.brentq(lambda a: expanding(24, 1.25, 0.3, a) - 0.05, 0.01, 0.05, xtol=1e-7)
    yield integrated(f"adjusted_alpha({limit})", 2e-5, alpha, "result.alpha")
    partial = "Scenario(design='TRR|RTR|RRT', n=42, ratio=0.9, cv=0.4), 'ema-hvd'"
    yield integrated(f"power({partial})", 2e-5, expanding(42, 0.9, 0.4, periods=3))
    n = next(n for n in itertools.count(36, 3) if expanding(n, 0.9, 0.4, periods=3) >= 0.8)
    call = f"sample_size({partial}, precision=0.001)"
    yield "integration", call, "result.n", n, 0, "a whole number"

    # Reference's two doses are two periods apart in both sequences, of 12 subjects each.
    data = rbe.generate(rbe.Scenario(n=24), 2).query("treatment == 'R'")
    differences = np.diff(np.log(data["PK"].to_numpy()).reshape(2, 12, 2))
    cv = math.sqrt(math.expm1(differences.var(axis=1, ddof=1).mean() / 2))
    ratio = min(max(math.exp(0.76 * math.sqrt(math.log1p(cv**2))), 1.25), CAP)
    call = "assess(generate(Scenario(n=24), 2), {'PK': 'ema-hvd'})['PK'].consumer_risk(seed=1)"
    yield integrated(call, 5e-5, expanding(24, ratio, cv), "result.type1_error")

    for losses, complete in ("dropout=0.25", 0.75), ("dropout=0.1, missing=0.1", 0.9**3):
        call = f"power(Scenario(design='TR|RT', n=24, ratio=0.95, cv=0.22, {losses}), 'ema')"
        yield integrated(call, 1e-4, crossover_with_losses(12, complete, 0.95, 0.22))

    # On the upper limit with so low a CV, one test always rejects and the other has its level.
    call = "TwoStage('maximum', futility={}).simulate(Scenario(design='TR|RT', ratio=1.25, cv=0.1))"
    yield integrated(call, 1e-4, 0.05)

    # Each subject gives one difference, and two period effects and the treatment take three df.
    power = fixed(0.95, math.sqrt(2 * math.log(1.09) / 54), 51, np.log([0.8, 1.25]))
    call = "power(Scenario(design='TRX|RXT|XTR|TXR|RTX|XRT', n=54, ratio=0.95, cv=0.3), 'ema')"
    yield (
        "other-arms",
        call,
        "result.probability",
        f"{power:.6f}",
        5e-6,
        "the midpoint rule's error",
    )

    # One block, with the places of BA read as a binary number.
    places = sorted(range(24), key=lambda k: hashlib.sha256(f"7:{k}".encode()).hexdigest())
    number = sum(place % 2 << row for row, place in enumerate(places))
    call = "randomise('AB|BA', 24, seed=7, block=24)"
    quantity = "(result['sequence'] == 'BA').mul(2 ** result.index).sum()"
    yield "randomisation", call, quantity, number, 0, "a whole number"


if __name__ == "__main__":
    with Path(__file__).with_name("cases_integrals.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        header = "requirement dataset method quantity expected tolerance reason source evidence"
        writer.writerow(header.split())
        for requirement, *case in cases():
            writer.writerow([requirement, "", *case, SOURCE, "closed-form"])
