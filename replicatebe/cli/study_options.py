"""The FILE argument and the flags that say how to read it, shared by the commands."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, get_type_hints

import typer

from replicatebe._errors import InputError

_FILE = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="The study: CSV or other delimited text, .xlsx, .xls, .xpt, .sas7bdat or .sav.",
        show_default=False,
    ),
]


def _flag(kind: Any, panel: str, metavar: str | None, explanation: str, *names: str) -> Any:
    flag = typer.Option(
        *names, metavar=metavar, help=explanation, rich_help_panel=panel, show_default=False
    )
    return Annotated[kind | None, flag]


_READING = "Reading the file"
_COLUMNS = "Columns and labels (found by name if omitted)"
_VALUES = "Rows and values"

_READ_FLAGS = {
    "sheet": _flag(str, _READING, "NAME", "The workbook's sheet."),
    "decimal": _flag(str, _READING, "MARK", "The decimal mark, a point or a comma."),
    "encoding": _flag(str, _READING, "NAME", "The text encoding, such as cp1250."),
}
_STUDY_FLAGS = {
    "subject": _flag(str, _COLUMNS, "COLUMN", "The subject ids.", "--subject"),
    "sequence": _flag(str, _COLUMNS, "COLUMN", "The sequences.", "--sequence"),
    "period": _flag(str, _COLUMNS, "COLUMN", "The periods.", "--period"),
    "treatment": _flag(str, _COLUMNS, "COLUMN", "The treatments.", "--treatment"),
    "test": _flag(list[str], _COLUMNS, "LABEL", "The label of Test. Repeat if it has several."),
    "reference": _flag(list[str], _COLUMNS, "LABEL", "The label of Reference, likewise."),
    "group": _flag(str, _COLUMNS, "COLUMN", "Dosing groups or centres; modelled only if named."),
    "nested": _flag(
        bool,
        _COLUMNS,
        None,
        "Whether ids start again in each sequence or group.",
        "--nested/--not-nested",
    ),
    "logged": _flag(
        bool,
        _VALUES,
        None,
        "Whether the values are logs. A base may follow: ln, log10 or log2.",
        "--logged/--not-logged",
    ),
    "where": _flag(
        list[str], _VALUES, "COLUMN=ENTRY", "Use only such rows, as for one analyte. Repeatable."
    ),
    "exclude": _flag(
        list[str], _VALUES, "ENTRY", "Leave out this entry, such as BLQ or 0. Repeatable."
    ),
    "omit": _flag(
        list[str],
        _VALUES,
        "WHO=REASON",
        "Leave out a subject, as 12=vomited, or one period of it, as 7:3=vomited. Repeatable.",
    ),
    "ignore": _flag(
        list[str], _VALUES, "COLUMN", "A column that only looks like a flag or part of the design."
    ),
}
_BASE_FLAG = {"log_base": Annotated[str | None, typer.Option(hidden=True)]}


def with_log_base(arguments: list[str]) -> list[str]:
    """Respell '--logged log10', since a flag of Typer's takes a value always or never."""
    respelled: list[str] = []
    for argument in arguments:
        if respelled[-1:] == ["--logged"] and argument in ("ln", "log10", "log2"):
            respelled[-1] = "--log-base"
        respelled.append(re.sub("^--logged=", "--log-base=", argument))
    return respelled


def with_study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `data` and `options` parameters by FILE and the flags for reading it.

    Goes below Typer's own decorator. The command gets the DataFrame as `data`, and as `options`
    the StudyOptions that the user gave. Its `stage2`, if it has one, is a file that is read alike.
    """

    @functools.wraps(command)
    def run(file: Path, **given: Any) -> None:
        from replicatebe.data.source import read  # not earlier, so --help loads no pandas

        reading = {name: given.pop(name, None) for name in _READ_FLAGS}
        flags = {name: given.pop(name, None) for name in _STUDY_FLAGS}
        options = {name: value for name, value in flags.items() if value not in (None, [])}
        if base := given.pop("log_base"):
            options["logged"] = base
        if "omit" in options:
            options["omit"] = _omissions(options["omit"])
        if "where" in options:
            options["where"] = _conditions(options["where"])
        for name in ("test", "reference"):
            if len(options.get(name, ())) == 1:
                options[name] = options[name][0]
        if given.get("stage2"):
            given["stage2"] = read(given["stage2"], **reading)
        command(data=read(file, **reading), options=options, **given)

    own = dict(inspect.signature(command).parameters)
    del own["data"], own["options"]
    # The two that went may name types that are imported only for the type checker.
    annotated = SimpleNamespace(__annotations__={name: own[name].annotation for name in own})
    hints = get_type_hints(annotated, inspect.unwrap(command).__globals__, include_extras=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter("file", keyword, annotation=_FILE),
        *(own[name].replace(kind=keyword, annotation=hints[name]) for name in own),
        *(
            inspect.Parameter(name, keyword, default=None, annotation=annotation)
            for name, annotation in (_STUDY_FLAGS | _READ_FLAGS | _BASE_FLAG).items()
        ),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _conditions(pairs: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, entry = pair.partition("=")
        if not equals:
            raise InputError(f"--where is {pair!r}; write it as COLUMN=ENTRY, as in PPCAT=parent.")
        conditions.setdefault(column, []).append(entry)
    return conditions


def _omissions(pairs: list[str]) -> dict[str, str]:
    omit: dict[str, str] = {}
    for pair in pairs:
        whom, _, reason = pair.partition("=")
        if not reason.strip():
            raise InputError(
                f"--omit is {pair!r}, without a reason; write SUBJECT=REASON or "
                'SUBJECT:PERIOD=REASON, as in --omit "7:3=pre-dose value".'
            )
        omit[whom] = f"{omit[whom]}; {reason}" if whom in omit else reason
    return omit
