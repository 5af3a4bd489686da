"""How time and memory grow, as a large job over a small one: python benchmarks/scaling.py"""

import subprocess
import sys
import timeit
import tracemalloc

import replicatebe as rbe

PEAK = """
import replicatebe as rbe
rbe.simulate(rbe.Scenario(dropout={dropout}), {rule!r}, runs={runs}, draw={draw!r})
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def fit_costs(subjects):
    data = rbe.generate(rbe.Scenario(n=subjects, dropout=0.1))
    seconds = min(timeit.repeat(lambda: rbe.fit(data, "PK"), number=1, repeat=9))
    tracemalloc.start()
    rbe.fit(data, "PK")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * seconds, peak / 1e6


def peak_megabytes(runs, **options):
    """Give the peak resident memory of a whole process, on Linux."""
    code = PEAK.format(runs=runs, **options)
    return int(subprocess.check_output([sys.executable, "-c", code])) / 1024


def row(work, small, large, unit):
    print(f"| {work} | {small:.3g} {unit} | {large:.3g} {unit} | {large / small:.2f} |", flush=True)


print("| Work | Small | Large | Ratio |\n|---|---|---|---|")
costs = zip(("time", "memory"), fit_costs(4_000), fit_costs(40_000), ("ms", "MB"), strict=True)
for name, *figures in costs:
    row(f"`rbe.fit`, 4,000 and 40,000 subjects: {name}", *figures)
for rule, draw, dropout, most in (
    ("ema-hvd", "statistics", 0, 100_000_000),
    ("fda", "statistics", 0, 10_000_000),
    ("fda", "subjects", 0.1, 3_000_000),
):
    options = {"rule": rule, "draw": draw, "dropout": dropout}
    peak_megabytes(1, **options)  # fills the compile cache, as compiling would hide any growth
    peaks = [peak_megabytes(runs, **options) for runs in (300_000, most)]
    work = f"`simulate`, `{rule}`, {draw}" + ", 10% dropout" * bool(dropout)
    row(f"{work}, 300,000 and {most:,} runs: peak memory", *peaks, "MB")
