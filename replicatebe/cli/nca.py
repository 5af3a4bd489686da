"""The nca command, and its flags in a form that other commands can share."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._errors import InputError
from replicatebe._files import output_path
from replicatebe.cli.output import Json, Report, answer, warn, wrote
from replicatebe.cli.study_options import with_study_options

PANEL = "From concentrations"
_NUMBER = r"\s*(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s*"


def _flag(kind: Any, metavar: str | None, explanation: str, *names: str) -> Any:
    flag = typer.Option(
        *names, metavar=metavar, help=explanation, rich_help_panel=PANEL, show_default=False
    )
    return Annotated[kind | None, flag]


_FLAGS = {
    "time": _flag(str, "COLUMN", "The actual times; found by name if omitted."),
    "concentration": _flag(str, "COLUMN", "The concentrations, likewise."),
    "nominal_time": _flag(
        str, "COLUMN", "The scheduled times, likewise. For a wide table, a list such as 0,0.5,1."
    ),
    "auc": _flag(str, "RULE", "linear (the default) or linear-up-log-down."),
    "blq": _flag(
        str, "POLICY", "Below the limit: zero (the default), drop-embedded or zero-then-missing."
    ),
    "nd": _flag(str, "MEANING", "What the entry ND means: blq or missing."),
    "predose": _flag(
        str, "POLICY", "move the last pre-dose sample to the dose time (the default), or drop it."
    ),
    "partial": _flag(list[str], "START-END", "A partial area: 0-72 gives AUC0_72. Repeatable."),
    "tau": _flag(float, "TIME", "The dosing interval, for steady state."),
    "dose_time": _flag(float, "TIME", "The time of the dose on the samples' clock, if not 0."),
    "baseline": _flag(bool, None, "Subtract each profile's mean pre-dose value.", "--baseline"),
    "slopes": _flag(
        list[str],
        "PROFILE=RANGE",
        "The times of a slope: 7:3=8-24 for subject 7 in period 3, or 7:3=none. Repeatable.",
    ),
}


def with_nca_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `nca_options` parameter by the flags of the analysis of concentrations.

    Goes below `with_study_options`. The command gets those that were given, as `nca` takes them.
    """

    @functools.wraps(command)
    def run(**given: Any) -> None:
        flags = {name: given.pop(name, None) for name in _FLAGS}
        chosen = {n: v for n, v in flags.items() if v is not None and v is not False and v != []}
        if "partial" in chosen:
            chosen["partial"] = [_range(ends, "--partial", "0-72") for ends in chosen["partial"]]
        if "slopes" in chosen:
            chosen["slopes"] = dict(map(_slope, chosen["slopes"]))
        if re.fullmatch(rf"{_NUMBER}(?:,{_NUMBER})+", chosen.get("nominal_time", "")):
            chosen["nominal_time"] = [float(time) for time in chosen["nominal_time"].split(",")]
        command(nca_options=chosen, **given)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters.values()
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=keyword) for each in own if each.name != "nca_options"]
        + [inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in _FLAGS.items()]
    )
    return run


Nca = Annotated[
    bool,
    typer.Option(
        "--nca", help="FILE holds concentrations; compute the endpoints.", rich_help_panel=PANEL
    ),
]


def endpoints_of(data: Any, options: Any, nca: bool, nca_options: Any) -> tuple[Any, Any]:
    """Give what an analysis takes, with the options that are left for it."""
    if nca:
        return rbe.nca(data, **nca_options, **options), {}
    if nca_options:
        flag = next(iter(nca_options)).replace("_", "-")
        raise InputError(f"--{flag} is for concentrations; add --nca, or leave it out.")
    return data, options


def _range(written: str, flag: str, example: str) -> tuple[float, float]:
    if not (match := re.fullmatch(rf"{_NUMBER}[-:_]{_NUMBER}", written)):
        raise InputError(f"{flag} has {written!r}; write the times as START-END, as in {example}.")
    return float(match[1]), float(match[2])


def _slope(written: str) -> tuple[str, tuple[float, float] | None]:
    profile, equals, ends = written.rpartition("=")
    if not equals:
        raise InputError(f"--slopes is {written!r}; name the profile too, as in 7:3=8-24.")
    return profile, None if ends.lower() == "none" else _range(ends, "--slopes", "7:3=8-24")


@with_study_options
@with_nca_options
def nca(
    data: Any,
    options: Any,
    nca_options: Any,
    json: Json = False,
    report: Report = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the table of parameters, such as pk.csv."),
    ] = None,
) -> None:
    """Compute Cmax, the areas and the half-life from concentrations over time."""
    result = rbe.nca(data, **nca_options, **options)
    if output is not None:
        output_path(output, [".csv"], [result._file_sha256])
    warn(result.warnings)
    answer(result, json, report)
    if output is not None:
        from replicatebe.io.writing import write_csv

        write_csv(result.table, output)
        wrote(output)
