"""Speed, as ratios to a peer in the same run: python benchmarks/speed.py

An argument chooses a part: fits, simulation, dropouts, two_stages or command.
Needs Rscript with nlme, and an otherwise idle machine. Prints a Markdown table. Each row has
several rounds, in which the peer and replicatebe take turns.
"""

import dataclasses
import functools
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import replicatebe as rbe

ROUNDS = 5
RUNS = 200_000
FRESH_TABLES = 150
# With rho = 0.5 the optimum is nearly always inside, where nlme is at its fastest.
INSIDE = rbe.Scenario(rho=0.5)
BOUNDARY = rbe.Scenario(rho=1.0)  # the default, at which replicatebe is at its slowest


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


@functools.cache
def studies(scenario):
    return [rbe.generate(scenario, seed) for seed in range(15 if scenario.n < 100 else 3)]


def nlme(scenario):
    """Give the median seconds of one nlme fit."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "studies.csv")
        pd.concat(dict(enumerate(studies(scenario))), names=["study"]).to_csv(path)
        output = subprocess.check_output(["Rscript", Path(__file__).with_name("nlme.R"), path])
    return statistics.median(map(float, output.split()))


PEER = functools.partial(nlme, INSIDE)


def row(work, peer, ours, unit, faster=True):
    ours()
    theirs, mine = zip(*((peer(), ours()) for _ in range(ROUNDS)), strict=True)
    ratios = sorted(t / m if faster else m / t for t, m in zip(theirs, mine, strict=True))
    printed = [
        f"{r:,.{0 if r > 100 else 1 if r > 10 else 2}f}"
        for r in (ratios[ROUNDS // 2], ratios[0], ratios[-1])
    ]
    median = statistics.median(mine) * {"us": 1e6, "ms": 1e3, "s": 1}[unit]
    cells = [
        work,
        f"{median:.3g} {unit}",
        f"{1e3 * statistics.median(theirs):,.0f} ms",
        "{} ({} to {})".format(*printed),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def fits():
    seeds = itertools.count(100)

    def ours(scenario):
        """Time each table once, as a table that was fitted before is quicker to read."""
        tables = [rbe.generate(scenario, next(seeds)) for _ in range(FRESH_TABLES)]
        return statistics.median(seconds(lambda t=t: rbe.fit(t, "PK").ci()) for t in tables)

    for n, dropout in (24, 0), (24, 0.1), (512, 0):
        scenario = dataclasses.replace(INSIDE, n=n, dropout=dropout)
        work = f"Warm `rbe.fit`, {n} subjects" + ", 10% dropout" * bool(dropout)
        row(work, functools.partial(nlme, scenario), functools.partial(ours, scenario), "ms")


def simulated_row(rule, draw, **changes):
    scenario = dataclasses.replace(BOUNDARY, **changes)
    has_closed_form = draw == "statistics" and not rule.startswith(("fda", "hc"))
    runs = RUNS * (25 if has_closed_form else 1)

    def per_study():
        return seconds(lambda: rbe.simulate(scenario, rule, runs=runs, draw=draw)) / runs

    work = f"Simulated study, `{rule}`, {draw} of {scenario.n}"
    row(work + ", 10% dropout" * bool(scenario.dropout), PEER, per_study, "us")


def dropouts():
    for rule in "ema-hvd", "fda":
        simulated_row(rule, "subjects", dropout=0.1)


def simulation():
    for rule, n in itertools.product(("ema", "ema-hvd", "fda"), (24, 120)):
        simulated_row(rule, "statistics", n=n)
    for rule in "gcc-fixed", "fda-hvd", "hc-hvd":
        simulated_row(rule, "statistics")
    for rule in "ema-hvd", "fda":
        simulated_row(rule, "subjects")

    scenario = rbe.Scenario(ratio=0.9, cv_wt=0.45, cv_wr=0.45)
    for rule in ("ema-hvd", "fda-hvd"):
        sized = rbe.sample_size(scenario, rule).scenario
        row(
            f"Sample size, `{rule}`, over one run of 100,000",
            functools.partial(seconds, functools.partial(rbe.simulate, sized, rule)),
            functools.partial(seconds, functools.partial(rbe.sample_size, scenario, rule)),
            "s",
            faster=False,
        )


def two_stages():
    def per_study(plan, scenario, runs):
        return seconds(lambda: plan.simulate(scenario, runs=runs)) / runs

    for method, design, changes, runs in (
        ("maximum", "TR|RT", {"cv": 0.3}, 5 * RUNS),
        ("potvin-b", "TR|RT", {"cv": 0.3}, 5 * RUNS),
        ("maximum", "TRTR|RTRT", {"cv": 0.45}, RUNS),
        ("maximum", "TRTR|RTRT", {"cv": 0.45, "dropout": 0.1}, RUNS // 4),
    ):
        scenario = rbe.Scenario(design=design, **changes)
        work = (
            f"Two stages, `{method}`, " + design.replace("|", r"\|") + f", CV {changes['cv']:.0%}"
        )
        ours = functools.partial(per_study, rbe.TwoStage(method), scenario, runs)
        row(work + ", 10% dropout" * bool(scenario.dropout), PEER, ours, "us")


def command():
    def python(*arguments, **environment):
        call = [sys.executable, *arguments]
        settings = {"env": os.environ | environment, "check": True, "capture_output": True}
        return seconds(lambda: subprocess.run(call, **settings))

    def first_run():
        with tempfile.TemporaryDirectory() as cache:
            return python(*fit, REPLICATEBE_CACHE=cache)

    imports = functools.partial(python, "-c", "import jax, pandas, formulaic")
    study = Path(__file__).parents[1] / "datasets" / "full-replicate.csv"
    fit = ["-m", "replicatebe", "fit", study, "--response", "Cmax"]
    row(
        "`fit` command, cache filled, over the imports",
        imports,
        lambda: python(*fit),
        "s",
        faster=False,
    )
    row("`fit` command, first run, over the imports", imports, first_run, "s", faster=False)


if __name__ == "__main__":
    print("| Work | replicatebe | Peer | Ratio (range) |\n|---|---|---|---|")
    for part in (fits, simulation, dropouts, two_stages, command):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
