"""Where a result came from: the software, the input, and the call that gives it again."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from replicatebe._document import Block, Code, PrintedTable, Text, facts
from replicatebe.analysis.assessment import Assessment
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.fit import Fit
from replicatebe.analysis.verdict import Verdict
from replicatebe.data.analysis_set import AnalysisSet, Reading
from replicatebe.noncompartmental.result import NCA
from replicatebe.rules.rule import Rule
from replicatebe.simulation.scenario import arguments_of
from replicatebe.validation.installation import NUMERICAL, environment

LINE = 88
IMPORT = "import replicatebe as rbe\n\n"


def software(more: dict[str, str]) -> PrintedTable:
    """Tabulate what wrote the report. The host and its folders stay out of a shared page."""
    versions = environment()
    entries = {
        "Software": f"replicatebe {versions['replicatebe']} on {versions['python']}",
        "Libraries": ", ".join(f"{name} {versions[name]}" for name in NUMERICAL),
        "Platform": versions["platform"],
        "Report written": versions["time"],
    }
    return facts("provenance", "Input and software" if more else "Software", more | entries)


def literal(value: object) -> str:
    """Write a setting as Python that needs no import but replicatebe's."""
    if isinstance(value, Rule):
        return repr(value.name) if value == Rule(value.name) else f"rbe.{value!r}"
    if isinstance(value, np.ndarray | np.generic):
        return literal(value.tolist())
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_key(k)}: {literal(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple | set | frozenset):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value if isinstance(value, str | int | float | None) else str(value))


def _key(value: object) -> str:
    return f"({literal(value)[1:-1]})" if isinstance(value, tuple) else literal(value)


def call(start: str, positional: list[str], keywords: Mapping[str, object]) -> str:
    """Write a call, on one line if it fits."""
    named = [f"{name}={literal(value)}" for name, value in keywords.items() if value is not None]
    line = f"{start}({', '.join(positional + named)})"
    if len(line) <= LINE:
        return line
    return f"{start}(\n" + "".join(f"    {part},\n" for part in positional + named) + ")"


def assigned(name: str, value: Any) -> str:
    """Write a scenario, a pilot or a mapping of them, with what the user gave and no more."""
    if not isinstance(value, Mapping):
        return _made(f"{name} = ", value)
    each = [_made(f"{name}[{literal(key)}] = ", given) for key, given in value.items()]
    return "\n".join([f"{name} = {{}}", *each])


def _made(start: str, value: Any) -> str:
    named = [f"{name}={literal(given)}" for name, given in arguments_of(value).items()]
    return call(f"{start}rbe.{type(value).__name__}", named, {})


def input_facts(source: Reading | NCA, file: str | None = None) -> dict[str, str]:
    """Name a table, and give its hash. `file` is its name among several inputs."""
    if source.file is None:
        return {"Input": "A table in memory", "SHA-256 of its contents": source.sha256}
    return {"Input": file or source.file, "SHA-256 of the file": source.sha256}


def reading_lines(source: Reading | NCA, name: str = "data", file: str | None = None) -> list[str]:
    """Give the lines after which `name` is what was analysed."""
    lines = []
    if source.file is not None:
        path = literal(file or source.file)
        lines.append(call(f"{name} = rbe.read", [path], source.read_options))
    if isinstance(source, NCA):
        lines.append(call(f"{name} = rbe.nca", [name], source.options))
    return lines


def _repeated(source: Reading | NCA, lines: list[str]) -> Iterator[Block]:
    yield software(input_facts(source))
    where = "With that table as data" if source.file is None else "In the folder of that file"
    yield Text(f"{where}, this gives the result again:")
    yield Code(IMPORT + "\n".join(lines))


def of_nca(result: NCA) -> Iterator[Block]:
    """Give the provenance of a non-compartmental analysis."""
    *before, last = reading_lines(result)
    return _repeated(result, [*before, last.replace("data", "result", 1)])


def of_study(
    result: Comparison | Assessment | Verdict | Fit, source: Reading | NCA
) -> Iterator[Block]:
    """Give the provenance of a study's result."""
    if isinstance(result, Fit):
        settings = result.method._asdict() | {"fixed": result.matrices.formula}
        settings |= {"optimizer": result.optimizer, **_options(result.matrices.study)}
        text = call("result = rbe.fit", ["data", literal(result.response)], settings)
    elif isinstance(result, Comparison):
        study = next(iter(result.verdicts.values()))[0].evaluation.study
        options = {k: v for k, v in _options(study).items() if k not in ("test", "reference")}
        given = [
            literal(result.plan.rules),
            literal(result.family.pairs),
            literal(result.multiplicity),
        ]
        text = call(
            "result = rbe.compare", ["data", *given], {"fixed": result.plan.fixed, **options}
        )
    else:
        verdicts = result if isinstance(result, Assessment) else {result.response: result}
        first = next(iter(verdicts.values())).evaluation
        rules = {name: verdict.rule for name, verdict in verdicts.items()}
        settings = {"fixed": first.fixed, **_options(first.study)}
        text = call("result = rbe.assess", ["data", literal(rules)], settings)
        if not isinstance(result, Assessment):
            text += f"[{literal(result.response)}]"
    return _repeated(source, [*reading_lines(source), text])


def _options(study: AnalysisSet) -> dict[str, Any]:
    dataset = study.observations.dataset
    return dict(dataset.options if dataset.given_options is None else dataset.given_options)
