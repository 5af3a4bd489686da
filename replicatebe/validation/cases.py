"""The validation cases, what they may call, and the published data sets that many of them need.

The cases are rows of CSV files, in a folder for each topic. The published data sets are not ours
to ship, so the package knows them by their hashes.
"""

import ast
import csv
import functools
import importlib
import logging
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._files import sha256
from replicatebe._progress import progress_bar
from replicatebe.analysis.fit import fit_matrices
from replicatebe.analysis.plan import prepare
from replicatebe.engine.batch.cells import Batch
from replicatebe.engine.statistics import Statistics
from replicatebe.models.choice import choose
from replicatebe.models.matrices import ModelMatrices
from replicatebe.models.mixed import difference_of_batch


class Disagreement(NamedTuple):
    """The largest differences over some studies. A study without a fit makes them NaN."""

    studies: int
    boundary: int  # studies that only one engine puts on the boundary
    m2reml: float
    estimate: float  # in standard errors
    se: float  # as a share
    df: float  # as a share


def compare_engines(data: pd.DataFrame, model: str, df: str) -> Disagreement:
    """Fit `PK` in each `study` of a table, both alone and in one batch."""
    from replicatebe.engine.batch.solve import solve

    studies = [
        ModelMatrices.of(prepare(rows, "PK", logged=False)) for _, rows in data.groupby("study")
    ]
    fits = [fit_matrices(study, choose("replicate", model, df)) for study in studies]
    m2reml, estimate, se, degrees, boundary = np.array(
        [(fit.m2reml, fit.estimate, fit.se, fit.df, fit.boundary) for fit in fits], dtype=float
    ).T

    together = Batch.of(_stacked([study.statistics for study in studies]))
    solution = solve(together, common=model == "B", capacity=len(studies))
    batch, on_boundary = difference_of_batch(together, solution, model, df)
    return Disagreement(
        studies=len(studies),
        boundary=int((on_boundary != boundary).sum()),
        m2reml=np.abs(solution.m2reml - m2reml).max(),
        estimate=np.abs((batch.estimate - estimate) / se).max(),
        se=np.abs(batch.se / se - 1).max(),
        df=np.abs(batch.df / degrees - 1).max(),
    )


def _stacked(studies: list[Statistics]) -> Statistics:
    """Give studies of any designs the same classes, and empty columns in front of the real ones."""
    doses = sorted({tuple(pair) for study in studies for pair in study.doses.T if pair.any()})
    width = max(study.products.shape[1] for study in studies)
    subjects = np.zeros((len(doses), len(studies)))
    products = np.zeros((2 + 3 * len(doses), width, width, len(studies)))
    for index, study in enumerate(studies):
        used = np.flatnonzero(study.subjects[:, 0])
        places = np.array([doses.index(tuple(pair)) for pair in study.doses.T[used]])
        subjects[places, index] = study.subjects[used, 0]
        source, target = (
            np.append([0, 1], 2 + count * np.arange(3)[:, None] + classes)
            for count, classes in ((len(study.subjects), used), (len(doses), places))
        )
        columns = slice(-study.products.shape[1], None)
        products[target, columns, columns, index] = study.products[source, ..., 0]
    return Statistics(products, subjects, np.array(doses).T)


# Whose figure the expected value is, and whether that counts as evidence from outside the project.
EVIDENCE = {
    "published": "outside",
    "other-software": "outside",
    "closed-form": "own",
    "cross-check": "own",
    "known-difference": "own",
    "installation": "installation",
}
KNOWN_DIFFERENCES = {
    "requirement": "known-differences",
    "text": "Where a published figure is not matched, the result stays at the value that an "
    "independent recomputation gives.",
}
_FUNCTIONS = {"abs": abs, "len": len, "exp": math.exp, "log": math.log, "sqrt": math.sqrt}
# No public function fits a given table with the simulator's engine.
_CHECKS = {"compare_engines": compare_engines}


@dataclass(frozen=True, kw_only=True)
class Case:
    """One expected value. `method` and `quantity` are Python expressions on the public API."""

    topic: str
    requirement: str
    dataset: str  # bound to `data`; may be empty
    method: str  # gives `result`
    quantity: str
    expected: str
    tolerance: str
    reason: str  # for the tolerance
    source: str
    evidence: str
    published: str = ""  # a figure that we do not match, for a known difference


def rows(folder: Path, pattern: str) -> list[dict[str, str]]:
    """Read all the rows of some CSV files."""
    table: list[dict[str, str]] = []
    for path in sorted(folder.glob(pattern)):
        with path.open(encoding="utf-8", newline="") as file:
            table += csv.DictReader(file)
    return table


def _rows_by_topic(folder: Path, pattern: str) -> list[dict[str, str]]:
    topics = [row["topic"] for row in rows(folder, "topics.csv")]
    return [row | {"topic": topic} for topic in topics for row in rows(folder / topic, pattern)]


def load_requirements(folder: Path) -> list[dict[str, str]]:
    """Read what the cases are to show, in the order of the topics."""
    return [*_rows_by_topic(folder, "requirements.csv"), KNOWN_DIFFERENCES | {"topic": ""}]


def load_cases(folder: Path) -> list[Case]:
    """Read the cases. Each known difference is one too, so that it cannot drift unseen."""
    fixed = {"requirement": KNOWN_DIFFERENCES["requirement"], "evidence": "known-difference"}
    differences = [row | fixed for row in _rows_by_topic(folder, "differences*.csv")]
    return [Case(**row) for row in _rows_by_topic(folder, "cases*.csv") + differences]


def evaluate(expression: str, **values: Any) -> Any:
    """Evaluate a case's expression, which can name only the public API, checks and these values."""
    tree = ast.parse(expression, mode="eval")
    # A case calls the package as a user does, so its names are looked up only when it runs.
    package = importlib.import_module("replicatebe")
    names: dict[str, Any] = _FUNCTIONS | _CHECKS | values
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            raise ValueError(f"{node.attr} is not part of the public API")
        if isinstance(node, ast.Name) and node.id in package.__all__:
            names[node.id] = getattr(package, node.id)
    return eval(compile(tree, "<case>", "eval"), {"__builtins__": {}}, names)


def quantities_of(result: Any) -> Callable[[str], Any]:
    """Give a function that evaluates quantities. A table such as `result.anova()` is made once."""
    table = functools.cache(lambda call: evaluate(call, result=result))

    def observe(quantity: str) -> Any:
        if match := re.fullmatch(r"(result\.\w+\(\))(.+)", quantity):
            return evaluate("table" + match[2], table=table(match[1]), result=result)
        return evaluate(quantity, result=result)

    return observe


ORIGIN = "https://raw.githubusercontent.com"
ATTEMPTS = 2  # for each file
MOST_UNANSWERED = 3  # files in a row, after which the server counts as out of reach


class DataFile(NamedTuple):
    """A data set as it was found."""

    dataset: str
    path: Path
    origin: str
    sha256: str  # as found; empty if the file is missing
    status: str  # "verified", "bundled", "missing" or "altered"
    detail: str = ""


def locate(folder: Path, name: str) -> Path:
    """Find a file in a folder, or else in the nearest of its subfolders, three levels down."""
    candidates = (path for depth in range(4) for path in sorted(folder.glob("*/" * depth + name)))
    return next(candidates, folder / name)


def verify_published(entry: dict[str, str], folder: Path, why_missing: str = "") -> DataFile:
    """Look for one entry of the manifest, and verify it."""
    path = locate(folder, entry["file"])
    origin = f"{entry['collection']}; {entry['repository']} at {entry['commit'][:10]}"
    try:
        digest = sha256(path)
    except OSError as error:
        detail = why_missing or f"{entry['file']} cannot be read: {error.strerror}"
        return DataFile(entry["case"], path, origin, "", "missing", detail)
    if digest != entry["sha256"]:
        detail = f"{entry['file']} is not the published file, whose SHA-256 is {entry['sha256']}"
        return DataFile(entry["case"], path, origin, digest, "altered", detail)
    return DataFile(entry["case"], path, origin, digest, "verified")


def download_published(manifest: list[dict[str, str]], folder: Path) -> dict[str, str]:
    """Fetch what is missing or damaged from its pinned commit. Give each failure's reason."""
    origin = os.environ.get("REPLICATEBE_MIRROR", ORIGIN).rstrip("/")
    failures: dict[str, str] = {}
    unanswered, last = 0, ""
    with progress_bar("Downloading", len(manifest)) as advance:
        for entry in manifest:
            # Waiting for each of the others in turn would only take longer to say the same.
            if unanswered < MOST_UNANSWERED:
                last, answered = _fetch(entry, origin, folder)
                unanswered = 0 if answered else unanswered + 1
            if last:
                failures[entry["case"]] = last
            advance(1)
    return failures


def _fetch(entry: dict[str, str], origin: str, folder: Path) -> tuple[str, bool]:
    """Give the reason if a file cannot be had, and whether the server answered."""
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.WARNING)
    url = f"{origin}/{entry['repository']}/{entry['commit']}/{entry['path']}"
    for _ in range(ATTEMPTS):
        try:
            pooch.retrieve(url, f"sha256:{entry['sha256']}", entry["file"], folder)
        except requests.exceptions.SSLError as error:
            problem = f"no secure connection to {origin}", False
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                return (
                    f"the certificate of {origin} is not trusted. If your company inspects "
                    "traffic, set REQUESTS_CA_BUNDLE to the file of its certificate"
                ), False
        except (requests.ConnectionError, requests.Timeout):
            problem = f"no connection to {origin}", False
        except OSError as error:
            problem = f"{entry['file']} could not be downloaded: {error}", True
        except ValueError:
            return f"the download of {entry['file']} has the wrong SHA-256", True
        else:
            return "", True
    return problem
