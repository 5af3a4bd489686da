"""Planning at a given precision, and NCA, beside other programs: python benchmarks/precision.py

Everything runs on one core and is timed as CPU time. In each row the peer and replicatebe take
turns, and ours has a new seed each time. A peer that counts is given the time that its runs would
take to reach the same standard error. The peers are the R packages PowerTOST, Power2Stage,
NonCompart and PKNCA; a row whose package is not installed says so, and has our time alone.
"""

import os

if hasattr(os, "sched_setaffinity"):  # before any library starts its threads; R inherits it
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import itertools
import shutil
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd
from nca import study

import replicatebe as rbe

ROUNDS = 5
PRECISION, ROUGH = 1e-4, 1e-3
PROFILES = 200
SEEDS = itertools.count(1)
# Prints the CPU seconds of a call after one to warm up, and a number from its result.
IN_R = """
if (!requireNamespace("{package}", quietly = TRUE)) quit()
suppressMessages(library({package}))
{setup}
call <- function() {call}
invisible(call())
used <- system.time(result <- call())
cat("\\n", used[["user.self"]] + used[["sys.self"]], {chance})
"""


def timed(action):
    start = time.process_time()
    result = action()
    return time.process_time() - start, result


def at_precision(seconds, chance, runs):
    """Scale the time of counting passes to that for a standard error of PRECISION."""
    return seconds / runs * chance * (1 - chance) / PRECISION**2


def in_r(package, call, runs=None, chance="0", setup=""):
    """Give a peer's name, and a function for its seconds, which gives None if it is absent."""

    def seconds():
        if not shutil.which("Rscript"):
            return None
        program = IN_R.format(package=package, call=call, chance=chance, setup=setup)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "peer.R")
            path.write_text(program)
            output = subprocess.check_output(["Rscript", path], text=True).split()
        if not output:
            return None
        used, share = map(float, output[-2:])
        return at_precision(used, share, runs) if runs else used

    return f"{package}, `{call.partition('(')[0]}`", seconds


def counting(function, runs, **options):
    """Give the same for our own counting."""

    def seconds():
        used, result = timed(partial(function, runs=runs, seed=next(SEEDS), **options))
        return at_precision(used, result.probability, runs)

    function(runs=1000, **options)
    return f"our counting of {options.get('draw', 'subjects')}", seconds


def row(work, ours, peer, target=None):
    name, theirs = peer
    ours()
    mine, peers = zip(*((timed(ours)[0], theirs()) for _ in range(ROUNDS)), strict=True)
    cells = [work, f"{1e3 * statistics.median(mine):,.0f} ms", name]
    if None in peers:
        cells += ["not installed", "skipped"]
    else:
        ratios = sorted(peer / own for peer, own in zip(peers, mine, strict=True))
        shown = [
            f"{r:,.{0 if r > 20 else 1}f}" for r in (ratios[ROUNDS // 2], *ratios[:: ROUNDS - 1])
        ]
        cells += [f"{statistics.median(peers):,.2f} s", "{} ({} to {})".format(*shown)]
    print("|", " | ".join([*cells, str(target or "")]), "|", flush=True)


def integrating(function, precision):
    return lambda: function(precision=precision, seed=next(SEEDS))


def powers():
    scenario, runs = rbe.Scenario(n=30, ratio=0.9, cv=0.4), 1_000_000
    for rule, peer, target in ("ema-hvd", "power.scABEL", 300), ("fda-hvd", "power.RSABE", 30):
        power = partial(rbe.power, scenario, rule)
        call = f"{peer}(CV = 0.4, n = 30, theta0 = 0.9, design = '2x2x4', nsims = {runs})"
        work, ours = f"Power, `{rule}`", integrating(power, PRECISION)
        row(work, ours, in_r("PowerTOST", call, runs, "result"), target)
        row(work, ours, counting(power, 200_000, draw="statistics"))

    simulate = partial(rbe.TwoStage().simulate, rbe.Scenario(design="TR|RT", n=24, cv=0.3))
    call, runs = "power.tsd.in(n1 = 24, CV = 0.3, theta0 = 0.95, nsims = 10000)", 10_000
    work, ours = "Power, two stages", integrating(simulate, PRECISION)
    row(work, ours, in_r("Power2Stage", call, runs, "result$pBE"), 30)
    row(work, ours, counting(simulate, 100_000, draw="statistics"))

    scenario = rbe.Scenario(n=30, ratio=0.9, cv=0.4, dropout=0.1)
    for rule in "ema-hvd", "fda", "fda-hvd":
        power = partial(rbe.power, scenario, rule)
        ours = integrating(power, PRECISION)
        row(f"Power, `{rule}`, 10% dropout", ours, counting(power, 20_000), 10)


def searches():
    for rule, peer in ("ema-hvd", "sampleN.scABEL"), ("fda-hvd", "sampleN.RSABE"):
        ours = integrating(partial(rbe.sample_size, rbe.Scenario(ratio=0.9, cv=0.4), rule), ROUGH)
        call = f"{peer}(CV = 0.4, theta0 = 0.9, design = '2x2x4', print = FALSE, details = FALSE)"
        row(f"Sample size, `{rule}`, to 0.001", ours, in_r("PowerTOST", call), 1)
    ours = integrating(partial(rbe.adjusted_alpha, rbe.Scenario(cv=0.35), "ema-hvd"), ROUGH)
    call = "scABEL.ad(CV = 0.35, n = 24, design = '2x2x4', print = FALSE)"
    row("Adjusted alpha, `ema-hvd`, to 0.001", ours, in_r("PowerTOST", call), 1)


def profiles():
    """The peers take numbers only, so a value below the limit is 0 for all."""
    data = study(PROFILES).drop(columns="nominal time")
    data["time"] = data["time"].clip(lower=0)
    data["concentration"] = pd.to_numeric(data["concentration"], errors="coerce").fillna(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profiles.csv")
        data.to_csv(path, index=False)
        setup = f"d <- read.csv('{path.as_posix()}'); d$id <- paste(d$subject, d$period)"
        for package, call in {
            "NonCompart": "tblNCA(d, key = 'id', colTime = 'time', colConc = 'concentration')",
            "PKNCA": "pk.nca(PKNCAdata(PKNCAconc(d, concentration ~ time | id), intervals = "
            "data.frame(start = 0, end = Inf, cmax = TRUE, tmax = TRUE, auclast = TRUE, "
            "aucinf.obs = TRUE, half.life = TRUE)))",
        }.items():
            peer = in_r(package, call, setup=setup)
            row(f"NCA of {PROFILES} profiles", partial(rbe.nca, data), peer)


if __name__ == "__main__":
    print("| Work | replicatebe | Peer | Its time | Times faster (range) | Target |")
    print("|---" * 6 + "|")
    powers()
    searches()
    profiles()
