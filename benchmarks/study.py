"""A whole run, documents included, beside the imports: python benchmarks/study.py

The example study is run as it is, and with ten times its subjects. Each time is the median of fresh
processes that take turns, with the compiled code already in the cache. It needs Linux or macOS.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLE = Path(__file__).parents[1] / "datasets" / "delivered"
ROUNDS, TIMES = 3, 10
MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024  # in the unit of ru_maxrss


def enlarged(folder):
    """Repeat each subject under new ids, with each profile's concentrations scaled a little."""
    shutil.copytree(EXAMPLE, folder)
    random = np.random.default_rng(1)
    for path in folder.glob("*.csv"):
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        ids = table.columns[0]
        copies = [table.assign(**{ids: table[ids].astype(int) + 100 * n}) for n in range(TIMES)]
        table = pd.concat(copies, ignore_index=True)
        if "Result" in table:
            profile = table.groupby([ids, "Period"]).ngroup()
            values = pd.to_numeric(table["Result"], errors="coerce")
            values *= random.lognormal(0, 0.1, profile.max() + 1)[profile]
            table["Result"] = values.map("{:.3g}".format).where(values.notna(), table["Result"])
        table.to_csv(path, index=False)
    return folder


def measured(*arguments):
    """Give a process's seconds and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: python {' '.join(map(str, arguments))}")
    return time.perf_counter() - start, usage.ru_maxrss / MEGABYTE


def main():
    with tempfile.TemporaryDirectory() as folder:
        run = ["-m", "replicatebe", "run", "--overwrite", "--output", Path(folder, "results")]
        works = {
            "The imports of jax, pandas and formulaic": ["-c", "import jax, pandas, formulaic"],
            "`run`, 30 subjects": [*run, EXAMPLE / "plan.toml"],
            f"`run`, {30 * TIMES} subjects": [*run, enlarged(Path(folder, "large")) / "plan.toml"],
        }
        _, *rounds = ([measured(*work) for work in works.values()] for _ in range(1 + ROUNDS))
    print("| Work | Seconds | Over the row above | Peak memory, MB |\n|---|---|---|---|")
    before = None
    for name, results in zip(works, zip(*rounds, strict=True), strict=True):
        seconds = statistics.median(each for each, _ in results)
        ratio = f"{seconds / before:.1f}" if before else ""
        print(f"| {name} | {seconds:.1f} | {ratio} | {max(peak for _, peak in results):.0f} |")
        before = seconds


if __name__ == "__main__":
    main()
