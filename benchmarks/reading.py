"""Time and memory of reading and checking a study, from 4,000 to 40,000 subjects.

    python benchmarks/reading.py

Ten times the subjects should cost about ten times as much. Memory is the peak that Python and
NumPy allocate in this process, so it leaves out the separate reader of the SAS file.
"""

import sys
import tempfile
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from replicatebe.analysis.plan import prepare
from replicatebe.data.source import read

SUBJECTS = (4_000, 40_000)
LARGEST_RATIO = 20  # linear is 10 and quadratic 100; the rest is room for processor caches


def study(subjects):
    subject, period = np.divmod(np.arange(4 * subjects), 4)
    values = np.random.default_rng(1).lognormal(4, 0.4, (2, 4 * subjects)).round(4)
    return pd.DataFrame(
        {
            "subject": [f"S{each + 1}" for each in subject],
            "sequence": np.where(subject % 2, "RTRT", "TRTR"),
            "period": period + 1,
            "treatment": np.where((subject + period) % 2, "R", "T"),
            "AUC": values[0],
            "Cmax": values[1],
        }
    )


def stacked(table, path):
    table.melt(list(table)[:4], var_name="Parameter", value_name="Estimate").to_csv(path)


def wide(table, path):
    columns = table.pivot(index=["subject", "sequence"], columns="period", values="Cmax")
    columns.add_prefix("Cmax_P").to_csv(path)


WRITERS = {
    "long CSV": lambda table, path: table.to_csv(path, index=False),
    "stacked CSV": stacked,
    "wide CSV": wide,
    "SAS transport": lambda table, path: pyreadstat.write_xport(table, str(path)),
}


def from_file(path):
    return prepare(read(path), "Cmax")


def cost(action):
    """Give the best time in seconds, and the peak memory in MiB."""
    seconds = min(timeit.repeat(action, number=1, repeat=2))
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def main():
    for subjects in (24, 512):
        action = partial(prepare, study(subjects), "Cmax")
        best = min(timeit.repeat(action, number=20, repeat=20)) / 20
        print(f"Checking a DataFrame of {subjects} subjects: {1e3 * best:.2f} ms")
    tables = [study(subjects) for subjects in SUBJECTS]
    costs = {"DataFrame": [cost(partial(prepare, table, "Cmax")) for table in tables]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study"
        for name, write in WRITERS.items():
            costs[name] = []
            for table in tables:
                write(table, path)
                costs[name].append(cost(partial(from_file, path)))
    print(f"\n| {SUBJECTS[0]:,} to {SUBJECTS[1]:,} subjects | Seconds | Ratio | MiB | Ratio |")
    print("|---|---|---|---|---|")
    worst = 0
    for name, (small, large) in costs.items():
        ratios = np.divide(large, small)
        worst = max(worst, *ratios)
        print(
            f"| {name} | {small[0]:.3f} to {large[0]:.3f} | {ratios[0]:.1f} "
            f"| {small[1]:.0f} to {large[1]:.0f} | {ratios[1]:.1f} |"
        )
    return 0 if worst <= LARGEST_RATIO else f"A ratio of {worst:.1f} is above {LARGEST_RATIO}."


if __name__ == "__main__":
    sys.exit(main())
