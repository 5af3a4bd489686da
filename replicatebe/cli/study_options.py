"""The FILE argument, and the flags that say how to read it and how to analyse concentrations."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._errors import InputError
from replicatebe.cli.builders import built_from
from replicatebe.data.options import STUDY_OPTIONS, Option, for_each_table
from replicatebe.noncompartmental.settings import NCA_OPTIONS

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="The study: CSV or other delimited text, .xlsx, .xls, .xpt, .sas7bdat or .sav.",
        show_default=False,
    ),
]


PANEL = "From concentrations"
_READ_OPTIONS = {
    "sheet": Option("The workbook's sheet.", "NAME"),
    "decimal": Option("The decimal mark, a point or a comma.", "MARK"),
    "encoding": Option("The text encoding, such as cp1250.", "NAME"),
}
_NUMBER = r"\s*(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s*"


Nca = Annotated[
    bool,
    typer.Option(
        "--nca", help="FILE holds concentrations; compute the endpoints.", rich_help_panel=PANEL
    ),
]


def _range(written: str, flag: str, example: str) -> tuple[float, float]:
    if not (match := re.fullmatch(rf"{_NUMBER}[-:_]{_NUMBER}", written)):
        raise InputError(f"{flag} has {written!r}; write the times as START-END, as in {example}.")
    return float(match[1]), float(match[2])


def _slope(written: str) -> tuple[str, tuple[float, float] | None]:
    profile, equals, ends = written.rpartition("=")
    if not equals:
        raise InputError(f"--slopes is {written!r}; name the profile too, as in 7:3=8-24.")
    return profile, None if ends.lower() == "none" else _range(ends, "--slopes", "7:3=8-24")


def _samples(pairs: list[str]) -> dict[str, list[float]]:
    samples: dict[str, list[float]] = {}
    for pair in pairs:
        profile, _, times = pair.rpartition("=")
        if not (profile and re.fullmatch(rf"{_NUMBER}(?:,{_NUMBER})*", times)):
            raise InputError(
                f"--slope-exclude is {pair!r}; write it as PROFILE=TIMES, as in 7:3=12,16."
            )
        samples.setdefault(profile, []).extend(map(float, times.split(",")))
    return samples


def _flags(options: Mapping[str, Option], panel: str, negatable: bool = False) -> dict[str, Any]:
    """Make a flag of each option."""
    annotations = {}
    for name, option in options.items():
        spelling = name.replace("_", "-")
        negation = f"/--not-{spelling}" * (negatable and option.flag_type is bool)
        flag = typer.Option(
            f"--{spelling}{negation}",
            metavar=option.metavar,
            help=option.help + " Repeatable." * (option.flag_type == list[str]),
            rich_help_panel=panel,
            show_default=False,
        )
        annotations[name] = Annotated[option.flag_type | None, flag]
    return annotations


def _builder(
    flags: Mapping[str, Any], build: Callable[[dict[str, Any]], Any]
) -> Callable[..., Any]:
    """Give `built_from` a function of some flags, which passes on those that were given."""

    def builder(**given: Any) -> Any:
        return build({name: value for name, value in given.items() if value not in (None, [])})

    keyword = inspect.Parameter.KEYWORD_ONLY
    builder.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, keyword, default=None, annotation=flags[name]) for name in flags]
    )
    return builder


def _study_options(options: dict[str, Any]) -> dict[str, Any]:
    if base := options.pop("log_base", None):
        options["logged"] = base
    if "omit" in options:
        options["omit"] = _omissions(options["omit"])
    if "where" in options:
        options["where"] = _conditions(options["where"])
    if "potency" in options:
        options["potency"] = _contents(options["potency"])
    for name in ("test", "reference"):
        if len(options.get(name, ())) == 1:
            options[name] = options[name][0]
    return options


def _nca_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not False}
    if "partial" in options:
        options["partial"] = [_range(ends, "--partial", "0-72") for ends in options["partial"]]
    for name in "dose_time", "dose", "duration":
        if re.fullmatch(_NUMBER, options.get(name, "")):
            options[name] = float(options[name])
    if "slope_exclude" in options:
        options["slope_exclude"] = _samples(options["slope_exclude"])
    if "slopes" in options:
        options["slopes"] = dict(map(_slope, options["slopes"]))
    if re.fullmatch(rf"{_NUMBER}(?:,{_NUMBER})+", options.get("nominal_time", "")):
        options["nominal_time"] = [float(time) for time in options["nominal_time"].split(",")]
    return options


# Replaces a command's `read`, `options` and `nca_options` by their flags. `read` takes a path.
with_study_options = built_from(
    options=_builder(
        _flags(STUDY_OPTIONS, "Columns, rows and values", negatable=True)
        | {"log_base": Annotated[str | None, typer.Option(hidden=True)]},
        _study_options,
    ),
    read=_builder(
        _flags(_READ_OPTIONS, "Reading the file"),
        lambda given: functools.partial(rbe.read, **given),
    ),
    nca_options=_builder(_flags(NCA_OPTIONS, PANEL), _nca_options),
)


def endpoints_of(
    tables: list[Any], options: Any, nca: bool, nca_options: Any
) -> tuple[list[Any], Any]:
    """Give what an analysis takes of each table, with the options that are left for it."""
    if nca:
        readers = [lambda given, table=table: rbe.nca(table, **given) for table in tables]
        return for_each_table(readers, options | nca_options), {}
    if nca_options:
        flag = next(iter(nca_options)).replace("_", "-")
        raise InputError(f"--{flag} is for concentrations; add --nca, or leave it out.")
    return tables, options


def with_log_base(arguments: list[str]) -> list[str]:
    """Respell '--logged log10', since a flag of Typer's takes a value always or never."""
    respelled: list[str] = []
    for argument in arguments:
        if respelled[-1:] == ["--logged"] and argument in ("ln", "log10", "log2"):
            respelled[-1] = "--log-base"
        respelled.append(re.sub("^--logged=", "--log-base=", argument))
    return respelled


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


def _contents(pairs: list[str]) -> dict[str, float]:
    contents: dict[str, float] = {}
    for pair in pairs:
        match = re.fullmatch(rf"(.+)={_NUMBER}%?", pair)
        if not match or match[1] in contents:
            raise InputError(
                f"--potency is {pair!r}; give each label once, as in --potency T=96.1."
            )
        contents[match[1]] = float(match[2])
    return contents
