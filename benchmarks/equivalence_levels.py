"""Simulate how often each companion test passes when the truth is on its margin.

docs/equivalence.md gives the ranges of these figures. Takes about five minutes on one core.

    python benchmarks/equivalence_levels.py [--runs 2000] [--only mallows]
"""

import argparse
import math
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from replicatebe import InputError
from replicatebe import equivalence as eq

EDGE = math.log(1.25)
THETA_P = (EDGE**2 + 0.02) / 0.04
RESAMPLES = 499
TESTS = []


def add(name, truth, draw, test, seeded=False):
    """Register a row. draw(rng) gives the arguments; test gives a result or a decision."""
    TESTS.append((name, truth, draw, test, seeded))


def normal(rng, *groups):
    """Draw a sample for each (mean, SD, n)."""
    return [rng.normal(*group) for group in groups]


def lognormal(rng, *groups):
    return [np.exp(sample) for sample in normal(rng, *groups)]


def study(rng, design="TR|RT", n=12, shift=0.0, within=(0.2, 0.2), between=0.3, **effects):
    """Draw logs of n subjects a sequence. within is the SD under Test and under Reference."""
    sequences = np.repeat(design.split("|"), n)
    doses = np.array([list(sequence) for sequence in sequences])
    test = doses == "T"
    values = rng.normal(0, between, (len(doses), 1)) + shift * test
    values += rng.normal(size=test.shape) * np.where(test, *within)
    values[:, 1] += effects.get("period", 0) + effects.get("carryover", 0) * test[:, 0]
    subject, period = np.indices(test.shape).reshape(2, -1) + 1
    columns = {"subject": subject, "period": period, "treatment": doses.ravel()}
    return pd.DataFrame(columns | {"logPK": values.ravel()}), "logPK"


def tmax(rng):
    """Draw times on a half-hour grid, with Test later by exactly 0.5 h."""
    data, _ = study(rng, within=(0.3, 0.3), period=0.1)
    times = np.ceil(4 * np.exp(data.logPK)) / 2 + 0.5 * (data.treatment == "T")
    return data.assign(Tmax=times), "Tmax"


def profiles(rng, n):
    return [rng.random((n, 4)) < shares for shares in ([0.5, 0.4, 0.3, 0.2], [0.4, 0.5, 0.2, 0.3])]


def arms(rng, n, shares):
    return rng.multinomial(n, shares)


class Contrast:
    """What a 2x2 of 24 subjects gives for T - R on the margin, with a within-subject SD of 0.2."""

    df, converged = 22.0, True

    def __init__(self, rng):
        se = 0.2 * math.sqrt(2 / 24)
        self.estimate, self.se = rng.normal(EDGE, se), se * math.sqrt(rng.chisquare(22) / 22)


def inside(interval):
    return interval[0] >= 0.8 and interval[1] <= 1.25


def falls_short(x, y, **options):
    return eq.rank_effect(x, y, measure="concordance", **options).ci()[1] < 0.7


def register_samples():
    def two(*groups):
        return lambda rng: normal(rng, *groups)

    def skewed(rng):
        return [rng.exponential(size=20) + 2]

    wilcoxon = partial(eq.wilcoxon_tost, bounds=(-3, 3))
    add("wilcoxon_tost", "normal, 20", two((3, 1, 20)), wilcoxon)
    add("wilcoxon_tost", "normal, 12 + 12", two((3, 1, 12), (0, 1, 12)), wilcoxon)
    add("wilcoxon_tost", "SDs 3 and 1, 10 + 30", two((3, 3, 10), (0, 1, 30)), wilcoxon)
    shift = stats.norm.ppf(0.7) * math.sqrt(10)
    unequal = two((shift, 3, 30), (0, 1, 60))
    equal = two((stats.norm.ppf(0.7) * math.sqrt(2), 1, 30), (0, 1, 30))
    for method in ("t", "permutation"):
        test = partial(eq.brunner_munzel, bounds=(0.3, 0.7), method=method)
        name = f"brunner_munzel, {method}"
        add(name, "effect 0.7, 30 + 30", equal, test, True)
        add(name, "effect 0.7, SDs 3 and 1, 30 + 60", unequal, test, True)
        minimal = partial(test, hypothesis="minimal-effect")
        add(f"{name}, minimal effect", "effect 0.7, 30 + 30", equal, minimal, True)
    for method in ("fisher", "bootstrap"):
        add(
            f"rank_effect, {method}",
            "concordance 0.7, 30 + 30; interval below it",
            equal,
            partial(falls_short, method=method),
            True,
        )
    boot = partial(eq.bootstrap_tost, bounds=(-3, 3))
    add("bootstrap_tost", "SDs 3 and 1, 10 + 30", two((3, 3, 10), (0, 1, 30)), boot, True)
    add("bootstrap_tost", "exponential, 20", skewed, boot, True)
    for method in ("t", "bootstrap"):
        add(
            f"log_tost, {method}",
            "log SD 0.2, 20 + 20",
            lambda rng: lognormal(rng, (EDGE, 0.2, 20), (0, 0.2, 20)),
            partial(eq.log_tost, method=method),
            True,
        )
    for n in (50, 500):
        test = partial(eq.profile_test, margin=0.04)
        add("profile_test", f"4 categories, {n} + {n}", partial(profiles, n=n), test)


def register_crossovers():
    shifted = partial(study, shift=EDGE, period=0.1)
    ranks = eq.wilcoxon_crossover
    add("wilcoxon_crossover", "ratio", shifted, partial(ranks, bounds=(0.8, 1.25), scale="ratio"))
    add("wilcoxon_crossover", "tied Tmax", tmax, partial(ranks, bounds=(-0.5, 0.5)))
    # Total SDs of 0.2 and 0.2 + EDGE are EDGE apart, untrimmed.
    spread = partial(study, between=0.1, within=(math.sqrt((0.2 + EDGE) ** 2 - 0.01), 0.03**0.5))
    for method in ("percentile", "bca"):
        name, test = f"mallows_test, {method}", partial(eq.mallows_test, method=method)
        pooled = partial(test, period_effects=False)
        add(name, "shift", shifted, test, True)
        add(name, "shift, trim 1/12", shifted, partial(test, trim=1 / 12), True)
        add(name, "shift, TRR and RTT", partial(shifted, design="TRR|RTT"), test, True)
        add(f"{name}, pooled", "shift", partial(study, shift=EDGE), pooled, True)
        add(f"{name}, pooled", "spread", spread, pooled, True)
        period = partial(eq.mallows_period_test, method=method)
        add(f"mallows_period_test, {method}", "shift", partial(study, period=EDGE), period, True)
    # The criterion is on its margin through the variances, so that the ratio's limits play no part.
    wide = (math.sqrt(0.04 + THETA_P * 0.13), 0.2)
    for design in ("TR|RT", "TRTR|RTRT"):
        draw = partial(study, design=design, within=wide)
        add("population_test", design.replace("|", " and "), draw, eq.population_test)
    for sd, label in ((0.15, "constant-scaled"), (0.2, "at the switch")):
        within = math.sqrt(sd**2 - 0.01 + THETA_P * 0.04), math.sqrt(sd**2 - 0.01)
        add(
            "population_test", label, partial(study, between=0.1, within=within), eq.population_test
        )
    divergence = partial(eq.kullback_leibler_test, margin=1.0)
    add("kullback_leibler_test", "shift", partial(study, shift=0.13**0.5), divergence, True)
    scaled = partial(eq.scaled_difference_test, margin=1.0)
    add("scaled_difference_test", "margin 1", partial(study, shift=0.2), scaled)
    wellek = partial(eq.wellek_carryover, margin=0.75)
    add("wellek_carryover", "margin 0.75", partial(study, carryover=0.75 * 0.44**0.5), wellek)
    add(
        "grizzle_carryover",
        "none; detections at alpha 0.05",
        study,
        lambda *table: not eq.grizzle_carryover(*table, alpha=0.05).passed,
    )


def register_others():
    def contrast(rng):
        return [Contrast(rng)]

    add("westlake_interval", "22 df", contrast, lambda fit: inside(eq.westlake_interval(fit)))
    add("hsu_interval", "22 df", contrast, lambda fit: inside(eq.hsu_interval(fit)))
    for measure in ("delta", "log-alpha"):
        for label, shares in {
            "batches far apart": [(0.3, 0.4, 0.3), (0.4, 0.4, 0.2), (0.1, 0.4, 0.5)],
            "batches close": [(0.7, 0.1, 0.2), (0.5, 0.3, 0.2), (0.6, 0.2, 0.2)],
        }.items():
            truth = eq.ordinal_tost(*np.round(100 * np.array(shares)), margin=1, measure=measure)
            test = partial(eq.ordinal_tost, margin=abs(truth.estimate), measure=measure)
            draw = partial(arms, n=500, shares=shares)
            add(f"ordinal_tost, {measure}", f"{label}, 500 an arm", draw, test)


def level(name, truth, draw, test, seeded, runs):
    """Give the share of runs that pass, and the number refused, which do not pass."""
    rng = np.random.default_rng(zlib.crc32(f"{name} {truth}".encode()))
    passes = refused = 0
    for run in range(runs):
        try:
            result = test(*draw(rng), **({"resamples": RESAMPLES, "seed": run} if seeded else {}))
            passes += bool(getattr(result, "passed", result))
        except InputError:
            refused += 1
    return passes / runs, refused


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the tests whose names contain this")
    options = parser.parse_args()
    register_samples()
    register_crossovers()
    register_others()
    # Set so that a test of exactly 5% is marked about once in 200 rows.
    limit = stats.binom.ppf(0.995, options.runs, 0.05) / options.runs
    print("| Test | Truth, on the margin | Level, % | |\n|---|---|---|---|")
    for name, truth, *rest in TESTS:
        if options.only in name:
            rate, refused = level(name, truth, *rest, options.runs)
            notes = ["**liberal**"] * bool(rate > limit) + [f"{refused} refused"] * bool(refused)
            print(f"| {name} | {truth} | {100 * rate:.1f} | {', '.join(notes)} |", flush=True)


if __name__ == "__main__":
    main()
