"""Run the validation cases through the public API, and sum up the outcome."""

import contextlib
import dataclasses
import functools
import math
import os
import random
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from replicatebe import _checks
from replicatebe._document import Block, Bullets, Text, facts
from replicatebe._errors import InputError
from replicatebe._files import cache_folder, sha256, shipped
from replicatebe._plain import public_fields
from replicatebe._progress import progress_bar
from replicatebe._result import BaseResult
from replicatebe.data.source import read
from replicatebe.simulation.workers import as_finished
from replicatebe.validation import installation
from replicatebe.validation.cases import (
    EVIDENCE,
    Case,
    DataFile,
    download_published,
    evaluate,
    load_cases,
    load_requirements,
    quantities_of,
    rows,
    verify_published,
)

PASSED, FAILED, NOT_RUN = "PASSED", "FAILED", "NOT RUN"
SCOPES = {
    "full": "All cases: the published data sets, the bundled cases and the installation.",
    "bundled": "Bundled cases and the installation only. The published data sets were not checked.",
}
KINDS = {
    "outside": "Outside evidence (publications and other software)",
    "own": "Our own checks (closed forms and a separate program)",
    "installation": "Installation",
}
MOST_PRINTED = 20
CASE_COLUMNS = [
    "case", "requirement", "dataset", "method", "quantity", "expected", "observed", "difference",
    "tolerance", "status", "detail", "reason", "source", "evidence", "kind", "topic",
]  # fmt: skip
DIFFERENCE_COLUMNS = [
    "case", "dataset", "method", "quantity", "published", "observed", "source", "reason", "topic",
]  # fmt: skip


def tally(statuses: pd.Series) -> dict[str, int]:
    """Count cases by outcome."""
    counts = {"passed": PASSED, "failed": FAILED, "not_run": NOT_RUN}
    return {"cases": len(statuses)} | {
        name: int((statuses == s).sum()) for name, s in counts.items()
    }


def share_of_tolerance(cases: pd.DataFrame) -> pd.Series:
    """Give each difference over its tolerance. Cases that must be equal have none."""
    difference, tolerance = (
        pd.to_numeric(cases[name], errors="coerce") for name in ("difference", "tolerance")
    )
    return (difference.abs() / tolerance.where(tolerance > 0)).dropna()


def closest_call(cases: pd.DataFrame) -> dict[str, Any]:
    """Give the kinds of source, and the difference that uses the most of its tolerance."""
    shares = share_of_tolerance(cases)
    worst = cases.loc[shares.idxmax()] if len(shares) else {}
    return {
        "evidence": ", ".join(cases["evidence"].value_counts().index),
        "largest_difference": worst.get("difference", math.nan),
        "its_tolerance": worst.get("tolerance", math.nan),
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(BaseResult):
    """What was checked on this installation, and how it came out."""

    verdict: Literal["PASSED", "FAILED", "INCOMPLETE"]
    scope: Literal["full", "bundled"]
    remedies: tuple[str, ...]
    counts: pd.DataFrame  # by kind of evidence: cases, passed, failed, not_run
    environment: dict[str, str]
    datasets: pd.DataFrame  # dataset, file, origin, sha256, status
    # requirement, text, topic, first_case, last_case, four counts, and those of `closest_call`
    requirements: pd.DataFrame
    topics: pd.DataFrame  # topic, title, part (core or companion)
    cases: pd.DataFrame  # CASE_COLUMNS
    differences: pd.DataFrame  # DIFFERENCE_COLUMNS

    @property
    def passed(self) -> bool:
        """Whether every case in scope ran and passed."""
        return self.verdict == PASSED

    def _entries(self) -> dict[str, Any]:
        return {"passed": self.passed} | public_fields(self)

    def _blocks(self, verbose: bool) -> list[Block]:
        failures = self.cases[self.cases["status"] == FAILED]
        described = [
            f"Case {case.case}, {case.dataset or case.requirement}, {case.method} {case.quantity}: "
            + (case.detail or f"expected {case.expected}, observed {case.observed}")
            for case in failures.head(MOST_PRINTED).itertuples()
        ]
        if len(failures) > MOST_PRINTED:
            described.append(f"and {len(failures) - MOST_PRINTED} more, which the report lists")
        headline = f"Validation of replicatebe {self.environment['replicatebe']}: {self.verdict}"
        counts = {
            KINDS[row.Index]: f"{row.passed:>5} passed, {row.failed} failed, {row.not_run} not run"
            for row in self.counts.itertuples()
        }
        note = f"{len(self.differences)} known differences, which the report explains."
        return [
            Text(f"{headline}\n{SCOPES[self.scope]}"),
            facts("counts", "", counts, note),
            Bullets(described, "Failed"),
            Bullets(self.remedies, "What to do"),
        ]


GET_THE_DATA = (
    "Give the folder of published data sets with --data DIR, or fetch them with --download (in "
    "Python, data= or download=True). --bundled leaves them out of the scope."
)
RESTORE_THE_DATA = "Restore the altered data files byte for byte, or fetch them with --download."
THREADS = 2

Row = dict[str, Any]


def validate(
    data: str | os.PathLike[str] | None = None, *, download: bool = False, bundled: bool = False
) -> Validation:
    """Check this installation against published answers, other software and closed forms.

    Args:
        data: The folder of published data sets; by default those downloaded earlier, if any.
        download: Fetch them into the per-user cache. Nothing else uses the network.
        bundled: Run only the cases whose data come with the package.

    Examples:
        >>> rbe.validate(bundled=True).verdict  # doctest: +SKIP
        'PASSED'
    """
    download, bundled = _checks.boolean("download", download), _checks.boolean("bundled", bundled)
    if (data is not None) + download + bundled > 1:
        raise InputError("Give only one of --data, --download and --bundled.")
    folder = shipped("validation")
    manifest = rows(folder, "manifest.csv")
    cases = load_cases(folder)
    if bundled:
        theirs = {entry["case"] for entry in manifest}
        cases, manifest = [case for case in cases if case.dataset not in theirs], []
    source = cache_folder() / "published" if data is None else Path(data)
    failures = download_published(manifest, source) if download else {}
    files = [verify_published(entry, source, failures.get(entry["case"], "")) for entry in manifest]
    files += [
        DataFile(path.stem, path, "bundled", sha256(path), "bundled")
        for path in sorted(folder.glob("*/data/*.csv"))
    ]
    environment = installation.environment()
    results = [*_check_installation(), *run_cases(cases, {file.dataset: file for file in files})]
    return _conclude(results, folder, files, environment, bundled)


def run_cases(cases: list[Case], files: dict[str, DataFile]) -> list[Row]:
    """Run each method once, and compare all the quantities that its cases ask for."""

    @functools.cache
    def table(dataset: str) -> pd.DataFrame | None:
        if not dataset:
            return None
        file = files[dataset]
        # The bundled tables include some that are not studies; the others are read as a user would.
        return pd.read_csv(file.path, comment="#") if file.status == "bundled" else read(file.path)

    def check(call: tuple[str, str]) -> list[Row]:
        file, group = files.get(call[0]), groups[call]
        if file and file.status == "missing":
            return [_row(case, NOT_RUN, file.detail, GET_THE_DATA) for case in group]
        if file and file.status == "altered":
            return [_row(case, FAILED, file.detail, RESTORE_THE_DATA) for case in group]
        result = _attempt(lambda: evaluate(call[1], data=table(call[0])))
        if isinstance(result, Exception):
            return [_compare(case, result) for case in group]
        observe = quantities_of(result)
        return [_compare(case, _attempt(observe, case.quantity)) for case in group]

    groups: dict[tuple[str, str], list[Case]] = {}
    for case in cases:
        groups.setdefault((case.dataset, case.method), []).append(case)
    # Shuffled, so that some calls run while another compiles. Those without a data set come last:
    # most are simulations, which beside the fits would only wait for the interpreter's lock.
    calls = random.Random(0).sample(list(groups), len(groups))
    calls.sort(key=lambda call: not call[0])
    done = {}
    with (
        progress_bar("Validating", len(cases)) as advance,
        warnings.catch_warnings(action="ignore"),  # the comparison decides, not the user's filters
        ThreadPoolExecutor(THREADS) as pool,
        contextlib.closing(as_finished(check, calls, pool)) as finished,
    ):
        for call, outcomes in finished:
            done[call] = outcomes
            advance(len(outcomes))
    return [row for call in sorted(done) for row in done[call]]


def _attempt(action: Callable[..., Any], *arguments: Any) -> Any:
    """Give a value or the exception, so that one case's failure spares the rest."""
    try:
        return action(*arguments)
    except Exception as error:
        return error


def _row(case: Case, status: str, detail: str = "", remedy: str = "", **figures: Any) -> Row:
    numbers = {name: _number(getattr(case, name)) for name in ("expected", "tolerance")}
    figures = {"observed": None, "difference": None} | figures
    outcome = {"status": status, "detail": detail, "remedy": remedy}
    kind = {"kind": EVIDENCE[case.evidence]}
    return dataclasses.asdict(case) | numbers | figures | outcome | kind


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _compare(case: Case, observed: Any) -> Row:
    if isinstance(observed, str):
        return _row(case, PASSED if observed == case.expected else FAILED, observed=observed)
    try:
        if isinstance(observed, Exception):
            raise observed
        difference = float(observed) - float(case.expected)
        status = PASSED if abs(difference) <= float(case.tolerance) else FAILED
    except Exception as error:
        return _row(case, FAILED, f"{type(error).__name__}: {error}")
    return _row(case, status, observed=float(observed), difference=difference)


def _check_installation() -> Iterator[Row]:
    for check in installation.checks():
        case = Case(
            requirement="installation", dataset="", method="", quantity=check.quantity,
            expected=check.expected, tolerance="0", reason="must be equal", source=check.source,
            evidence="installation", topic="installation",
        )  # fmt: skip
        observed = _attempt(check.observe)
        if isinstance(observed, installation.NotAvailableError):
            yield _row(case, NOT_RUN, "no recorded hashes", str(observed))
        else:
            row = _compare(case, observed)
            yield row | {
                "expected": check.expected,
                "remedy": check.remedy * (row["status"] == FAILED),
            }


def _conclude(
    results: list[Row],
    folder: Path,
    files: list[DataFile],
    environment: dict[str, str],
    bundled: bool,
) -> Validation:
    requirements = load_requirements(folder)
    order = {row["requirement"]: place for place, row in enumerate(requirements)}
    cases = pd.DataFrame(sorted(results, key=lambda row: order[row["requirement"]]))
    cases.insert(0, "case", range(1, len(cases) + 1))
    coverage = []
    for row in requirements:
        covering = cases[cases["requirement"] == row["requirement"]]
        numbers = {"first_case": covering["case"].min(), "last_case": covering["case"].max()}
        coverage.append(row | numbers | tally(covering["status"]) | closest_call(covering))
    statuses = set(cases["status"])
    verdict: Any = FAILED if FAILED in statuses else "INCOMPLETE" if NOT_RUN in statuses else PASSED
    problems = [f"The first problem: {file.detail}." for file in files if file.detail]
    datasets = [
        (file.dataset, file.path.name, file.origin, file.sha256, file.status) for file in files
    ]
    known = cases[cases["evidence"] == "known-difference"].reset_index(drop=True)
    return Validation(
        verdict=verdict,
        scope="bundled" if bundled else "full",
        remedies=tuple(dict.fromkeys([*problems[:1], *filter(None, cases["remedy"])])),
        counts=pd.DataFrame(
            [tally(cases["status"][cases["kind"] == kind]) for kind in KINDS],
            pd.Index(KINDS, name="kind"),
        ),
        environment=environment,
        datasets=pd.DataFrame(datasets, columns=["dataset", "file", "origin", "sha256", "status"]),
        requirements=pd.DataFrame(coverage).astype({"first_case": "Int64", "last_case": "Int64"}),
        topics=pd.DataFrame(rows(folder, "topics.csv")),
        cases=cases[CASE_COLUMNS],
        differences=known[DIFFERENCE_COLUMNS],
    )
