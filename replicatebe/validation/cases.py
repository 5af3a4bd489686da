"""The cases, which are rows of CSV files in a folder for each topic."""

import ast
import csv
import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import replicatebe
from replicatebe.validation.engines import compare_engines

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
    names: dict[str, Any] = _FUNCTIONS | _CHECKS | values
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            raise ValueError(f"{node.attr} is not part of the public API")
        if isinstance(node, ast.Name) and node.id in replicatebe.__all__:
            names[node.id] = getattr(replicatebe, node.id)
    return eval(compile(tree, "<case>", "eval"), {"__builtins__": {}}, names)


def quantities_of(result: Any) -> Callable[[str], Any]:
    """Give a function that evaluates quantities. A table such as `result.anova()` is made once."""
    table = functools.cache(lambda call: evaluate(call, result=result))

    def observe(quantity: str) -> Any:
        if match := re.fullmatch(r"(result\.\w+\(\))(.+)", quantity):
            return evaluate("table" + match[2], table=table(match[1]), result=result)
        return evaluate(quantity, result=result)

    return observe
