"""The keys of a plan file, format 1, and the check of each value.

This is a stored format: a key may be added, and none may go or change its meaning.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._findings import Findings, nearest, quoted
from replicatebe.data.options import STUDY_OPTIONS
from replicatebe.io.cells import text
from replicatebe.noncompartmental.settings import Settings
from replicatebe.rules.rule import Rule
from replicatebe.two_stage.protocol import Protocol

FORMAT = 1
Check = Callable[[str, Any], Any]  # of a key's full name and its value; gives the value to use


@dataclass(frozen=True)
class Keys:
    """A table with some known keys, and perhaps others that the user names."""

    known: Mapping[str, "Schema"]
    required: Collection[str] = ()
    others: "Schema | None" = None


@dataclass(frozen=True)
class Several:
    """A list."""

    each: "Schema"


Schema = Check | Keys | Several


def checked(schema: Schema, name: str, value: Any, findings: Findings) -> Any:
    """Hold a value to its schema, and record a fault for each part that is not right."""
    if isinstance(schema, Keys):
        return _checked_table(schema, name, value, findings)
    if isinstance(schema, Several) and isinstance(value, list):
        return [
            checked(schema.each, f"{name}[{n}]", each, findings) for n, each in enumerate(value, 1)
        ]
    try:
        if isinstance(schema, Several):
            raise InputError(f"{name} is {quoted(value)}; write a list, in square brackets.")
        return schema(name, value)
    except InputError as error:
        findings.fault(str(error))
        return None


def _checked_table(schema: Keys, name: str, value: Any, findings: Findings) -> dict[str, Any]:
    if not isinstance(value, dict):
        findings.fault(f"{name} is {quoted(value)}; write a table of keys and values.")
        return {}
    table, where = {}, f"[{name}]" if name else "The top level"
    for key, entry in value.items():
        if inner := schema.known.get(key, schema.others):
            table[key] = checked(inner, f"{name}.{key}".lstrip("."), entry, findings)
        else:
            findings.fault(
                f"{where} has the unknown key {quoted(key)}. {nearest(key, schema.known)}"
            )
    for key in schema.required:
        if key not in value:
            findings.fault(f"{where} lacks the key {key!r}; add it.")
    return table


def _words(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not text(value):
        raise InputError(f"{name} is {value!r}; write some text, in double quotes.")
    return text(value)


def _files(name: str, value: Any) -> tuple[str, ...]:
    paths = value if isinstance(value, list) else [value]
    if not (paths and all(isinstance(path, str) and path for path in paths)) or len(
        set(paths)
    ) < len(paths):
        raise InputError(
            f"{name} is {value!r}; give a path in double quotes, or a list of different ones."
        )
    return tuple(paths)


def _share(name: str, value: Any) -> float:
    return _checks.between(name, value, 0, 1, "0.05")


def _hours(name: str, value: Any) -> float:
    return _checks.between(name, value, 0, math.inf, "4")


def _as_it_is(_: str, value: Any) -> Any:
    """For a value that the class which takes it checks."""
    return value


def _potency(name: str, value: Any) -> float:
    check = STUDY_OPTIONS["potency"].check
    assert check
    return float(check(name, {"this product": value})["this product"])


_RULE = Keys({"rule": _words} | {each.name: _as_it_is for each in fields(Rule)[1:]}, ["rule"])


def _rule(name: str, value: Any) -> Rule:
    findings = Findings(about=name)
    options = checked(_RULE, name, value if isinstance(value, dict) else {"rule": value}, findings)
    findings.stop_at_faults()
    try:
        return Rule(options.pop("rule"), **options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


_NCA: dict[str, Schema] = {each.name: _as_it_is for each in fields(Settings)} | {
    "slopes": Keys({}, others=_as_it_is),
    "slope_exclude": Keys({}, others=_as_it_is),
}
_ANALYSIS = Keys(
    {
        "comparisons": Several(Keys({"test": _words, "reference": _words}, ["test", "reference"])),
        "multiplicity": _words,
        "sequences": Several(_words),
        "fixed": _words,
        "potency_correction": _checks.boolean,
        "nca": Keys(_NCA | {"analytes": Keys({}, others=Keys(_NCA))}),
        "exclusions": Keys(
            {"predose": _share, "low_auc": _share, "events": Keys({}, others=_hours)}
        ),
        "endpoints": Keys({}, others=Keys({}, others=_rule)),
        "two_stage": Keys(
            {each.name: _as_it_is for each in fields(Protocol) if each.name != "rule"}
        ),
    },
    ["comparisons", "endpoints"],
)

DESIGN_ROLES = ("sequence", "treatment", "group", "stage")
TIME_ROLES = ("nominal_time", "time", "dose_time")
TRAITS = ("sex", "age", "race", "weight", "height", "bmi")
# For each table under [data], the roles that its columns may have, after those that they must.
ROLES = {
    "concentrations": (
        ("subject", "concentration"),
        ("period", "analyte", *TIME_ROLES, *DESIGN_ROLES, "unit", "blq_flag", "exclude"),
    ),
    "parameters": (
        ("subject",),
        ("period", "analyte", *DESIGN_ROLES, "parameter", "value", "unit", "tmax", "exclude"),
    ),
    "randomisation": (("subject",), ("period", *DESIGN_ROLES)),
    "times": (("subject",), ("period", *TIME_ROLES, "treatment")),
    "events": (("subject", "event"), ("period", "time", "replacement")),
    "subjects": (("subject",), TRAITS),
}
READING = ("sheet", "decimal", "encoding")
_BESIDE_ROLES: dict[str, dict[str, Schema]] = {
    "concentrations": {"units": Keys({"time": _words, "concentration": _words}), "matrix": _words},
    "parameters": {"logged": STUDY_OPTIONS["logged"].check or _as_it_is},
    "events": {"unrelated": Several(_words)},
}


def _source(section: str) -> Keys:
    needed, optional = ROLES[section]
    known: dict[str, Schema] = dict.fromkeys((*needed, *optional, *READING), _words)
    known |= {"file": _files, "ignore": Several(_words), **_BESIDE_ROLES.get(section, {})}
    return Keys(known, ["file", *needed])


ABOUT_STUDY = ("id", "title", "sponsor", "condition")
ABOUT_PRODUCT = ("name", "strength", "form", "route", "dose", "batch")
_ABOUT_STUDY: dict[str, Schema] = dict.fromkeys((*ABOUT_STUDY, "fingerprint"), _words)
_ABOUT_PRODUCT: dict[str, Schema] = dict.fromkeys(ABOUT_PRODUCT, _words)
_OMIT: dict[str, Schema] = dict.fromkeys(("subject", "analyte", "endpoint", "reason"), _words)
PLAN = Keys(
    {
        "format": _as_it_is,
        "study": Keys(_ABOUT_STUDY | {"draft": _checks.boolean}),
        "products": Keys({}, others=Keys(_ABOUT_PRODUCT | {"potency": _potency})),
        "analysis": _ANALYSIS,
        "data": Keys({section: _source(section) for section in ROLES}),
        "omit": Several(
            Keys(
                _OMIT | {"period": lambda name, value: _checks.whole(name, value, 1)},
                ["subject", "reason"],
            )
        ),
    },
    ["format", "analysis"],
)
