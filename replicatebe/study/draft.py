"""A first plan for the user to confirm: guessed from the delivered files, or a template."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._findings import Findings
from replicatebe.data import names, sample_names
from replicatebe.data.date_times import moment
from replicatebe.data.endpoints import endpoint_named
from replicatebe.data.sample_layouts import heading_unit
from replicatebe.data.source import table_in
from replicatebe.data.times import written_time
from replicatebe.data.treatments import side, written_doses
from replicatebe.io import headings
from replicatebe.io.cells import labels, text
from replicatebe.io.formats import file_content
from replicatebe.io.table import Table
from replicatebe.study import schema

# The rule for a study without replication, and that for Cmax in a replicate design.
REGULATORS = {
    "m13a": ("m13a", "m13a"),
    "fda": ("fda", "fda-hvd"),
    "ema": ("m13a", "ema-hvd"),
    "hc": ("m13a", "m13a"),
    "who": ("m13a", "who-hvd"),
    "gcc": ("m13a", "gcc-hvd"),
}
_USUAL_NAMES = {
    "stage": ("stage",),
    **headings.ROLES,
    "analyte": (*headings.ANALYTE, "pctest", "pctestcd", "compound"),
    "parameter": headings.PARAMETER,
    "event": ("event", "adverseevent", "ae", "aeterm", "reason", "deviation"),
    "concentration": (
        *sample_names.CDISC_CONCENTRATION,
        *sample_names.CONCENTRATION,
        *sample_names.ANY_VALUE,
    ),
    "unit": sample_names.CONCENTRATION_UNIT,
    "blq_flag": sample_names.BELOW_LIMIT_FLAG,
    "exclude": ("exclude",),
    "tmax": ("tmax",),
    **{trait: (trait, *["gender"] * (trait == "sex")) for trait in schema.TRAITS},
}
_SPEAKS_OF_TIME = re.compile(
    r"time|hour|sched|nominal|actual|drawn|dos(?:ed|ing)|date|dtc|dtm|rlt$"
)
_MOST_TIMES = 1.5  # scheduled times for each sample of a profile; actual times are more varied


@dataclass(frozen=True)
class _Guess:
    """What a file seems to be."""

    path: str
    table: Table
    section: str
    roles: dict[str, int]
    endpoints: list[str]

    def entries(self, role: str) -> list[str]:
        """Give the distinct entries of a role's column, in the order of the file."""
        column = self.table.columns[self.roles[role]] if role in self.roles else ()
        return list(filter(None, dict.fromkeys(map(text, column))))


def draft_plan(paths: Sequence[str | os.PathLike[str]], regulator: str) -> str:
    """Write a commented plan, which stays a draft until the user has confirmed its guesses."""
    usual, scaled = REGULATORS[_checks.one_of("regulator", regulator, REGULATORS)]
    guesses = list(map(_guess, paths))
    measured = [each for each in guesses if each.section in ("concentrations", "parameters")]
    if guesses and not measured:
        raise InputError(
            "None of the files seems to hold concentrations or parameters; add the laboratory's."
        )
    has_samples = not measured or measured[0].section == "concentrations"
    sequences = sorted({each for guess in guesses for each in guess.entries("sequence")})
    products = sorted(
        {label for guess in guesses for label in guess.entries("treatment")}
        or {label for each in sequences for label in written_doses(each)}
    ) or ["T", "R"]
    endpoints = (
        ["AUClast", *["AUCINF_obs"] * (usual == "fda"), "Cmax"]
        if has_samples
        else measured[0].endpoints
    )
    analytes = list(
        dict.fromkeys(name for each in measured for name in each.entries("analyte"))
    ) or ["Parent"]
    lines = [
        *_opening(products),
        *_analysis(products, sequences, has_samples),
        *_endpoints(analytes, endpoints, usual, scaled),
        "",
        "# Added when the data arrive. Paths are relative to this file, and every column has a "
        "role",
        "# or is ignored by name.",
        *(
            _sources(guesses)
            if guesses
            else (line and f"# {line}" for line in _DATA_TEMPLATE.splitlines())
        ),
        "# Anything else that is left out is reported as a departure from the plan.",
        *(
            "# [[omit]]",
            '# subject = "009"',
            "# period = 2",
            '# reason = "took a forbidden medicine"',
        ),
    ]
    return "\n".join(lines) + "\n"


_DATA_TEMPLATE = """[data.concentrations]
file = "laboratory.csv"
subject = "Subject"
period = "Period"
nominal_time = "Hour"
concentration = "Result"
units = { time = "h", concentration = "ng/mL" }

[data.randomisation]
file = "randomisation.csv"
subject = "Subject"
sequence = "Sequence"

"""


def _opening(products: list[str]) -> Iterator[str]:
    yield f"format = {schema.FORMAT}"
    yield ""
    yield "[study]"
    yield "draft = true  # Check each line marked CONFIRM, and then delete this one."
    yield from (
        '# id = "EX-101"',
        '# title = "Bioequivalence of two tablets"',
        '# sponsor = "Name"',
        '# condition = "fasting"',
    )
    yield ""
    yield (
        "[products]  # Each may have a name, strength, form, route, dose, batch and potency (% "
        "of label)."
    )
    yield from (f"{_key(label)} = {{}}" for label in products)


def _analysis(products: list[str], sequences: list[str], has_samples: bool) -> Iterator[str]:
    reference = next((label for label in products if side(label) == "R"), products[-1])
    pairs = [{"test": label, "reference": reference} for label in products if label != reference]
    yield ""
    yield "# Fix this before the samples are assayed. The fingerprint covers all under [analysis]."
    yield "[analysis]"
    yield "# CONFIRM which product is the Reference: a swap would invert the ratio."
    yield f"comparisons = {_value(pairs)}"
    if len(pairs) > 1:
        yield 'multiplicity = "holm"  # CONFIRM the aim: all, separate, order, bonferroni or holm.'
    yield (
        f"sequences = {_value(sequences)}  # CONFIRM" if sequences else '# sequences = ["TR", "RT"]'
    )
    yield "potency_correction = false"
    if has_samples:
        yield from (
            "",
            "[analysis.nca]  # CONFIRM; any option of nca may stand here.",
            'auc = "linear"',
            'blq = "zero"',
        )
    yield from ("", "[analysis.exclusions]  # CONFIRM against the protocol.")
    if has_samples:
        yield "predose = 0.05  # a period whose pre-dose value is above this share of its Cmax"
        yield "# low_auc = 0.05  # one whose AUC is under this share of the others' geometric mean"
    yield "# events = { Vomiting = 4 }  # one with this event within so many hours of the dose"


def _endpoints(analytes: list[str], endpoints: list[str], usual: str, scaled: str) -> Iterator[str]:
    for analyte in analytes:
        yield ""
        yield (
            f"[analysis.endpoints.{_key(analyte)}]  # CONFIRM the rules; supportive gives no "
            "verdict."
        )
        for name in endpoints:
            may_scale = (
                analyte == analytes[0] and scaled != usual and endpoint_named(name).kind == "Cmax"
            )
            advice = (
                f"  # or {scaled}, for a highly variable drug in a replicate design" * may_scale
            )
            yield (
                f"{_key(name)} = "
                f"{_value(usual if analyte == analytes[0] else 'supportive')}{advice}"
            )


def _sources(guesses: list[_Guess]) -> Iterator[str]:
    for section in schema.ROLES:
        if not (alike := [each for each in guesses if each.section == section]):
            continue
        table, roles, paths = alike[0].table, alike[0].roles, [each.path for each in alike]
        if any(each.table.names != table.names for each in alike):
            raise InputError(
                f"{' and '.join(paths)} each seem to hold the {section}, under different columns. "
                "Give one of them, and add the other to the plan by hand."
            )
        yield f"[data.{section}]  # CONFIRM"
        yield f"file = {_value(paths if len(paths) > 1 else paths[0])}"
        yield from (f"{role} = {_value(table.names[column])}" for role, column in roles.items())
        if (
            section == "concentrations"
            and "unit" not in roles
            and not heading_unit(table, roles["concentration"])
        ):
            yield '# units = { time = "h", concentration = "ng/mL" }'
        taken = [*(table.names[column] for column in roles.values()), *alike[0].endpoints]
        if rest := [name for name in table.names if name not in taken]:
            yield (
                f"ignore = {_value(rest)}  # CONFIRM that none of these excludes or corrects a "
                "value."
            )
        yield ""


def _guess(path: str | os.PathLike[str]) -> _Guess:
    try:
        table, _ = table_in(file_content(Path(path)), None, None, None, Findings())
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from None
    roles: dict[str, int] = {}
    for role, keys in _USUAL_NAMES.items():
        if found := [column for column in table.named(keys) if column not in roles.values()]:
            roles[role] = found[0]
    if "subject" not in roles:
        raise InputError(
            f"No column of {os.fspath(path)} seems to hold the subjects; write its table in the "
            "plan by hand."
        )
    roles |= _time_roles(table, roles)
    is_timed = bool(roles.keys() & set(schema.TIME_ROLES))
    if "parameter" in roles and "concentration" in roles:
        changed = {"parameter": "analyte"} if is_timed else {"concentration": "value"}
        roles = {changed.get(role, role): column for role, column in reversed(roles.items())}
    candidates = (
        labels(table.columns[roles["parameter"]]).names if "value" in roles else table.names
    )
    endpoints = [
        name for name in candidates if endpoint_named(name).kind in ("AUC", "pAUC", "Cmax")
    ]
    section = _section(roles, is_timed, bool(endpoints))
    if section == "events" and (hours := [roles[r] for r in schema.TIME_ROLES if r in roles]):
        roles["time"] = hours[0]
    valid = [role for each in schema.ROLES[section] for role in each]
    kept = {role: roles[role] for role in valid if role in roles}
    return _Guess(
        Path(path).as_posix(), table, section, kept, endpoints * (section == "parameters")
    )


def _section(roles: Mapping[str, int], is_timed: bool, has_endpoints: bool) -> str:
    if "concentration" in roles and is_timed:
        return "concentrations"
    if has_endpoints:
        return "parameters"
    if "event" in roles:
        return "events"
    if is_timed and "period" in roles and roles.keys() & {"time", "dose_time"}:
        return "times"
    return "randomisation" if roles.keys() & {"sequence", "treatment"} else "subjects"


def _time_roles(table: Table, taken: Mapping[str, int]) -> dict[str, int]:
    """Tell the times apart by what they hold: one for a profile, a few for all, or many."""
    profiles = [
        labels(table.columns[taken[role]]).codes
        for role in ("subject", "period", "analyte")
        if role in taken
    ]
    roles: dict[str, int] = {}
    for column, name in enumerate(table.names):
        coded = labels(table.columns[column])
        is_named = _SPEAKS_OF_TIME.search(headings.key(name)) or headings.key(name) in names.TIME
        if column in taken.values() or not is_named or not _are_times(coded.names):
            continue
        in_profile = pd.Series(coded.codes).groupby(profiles).nunique().max()
        is_schedule = len(coded.names) <= _MOST_TIMES * in_profile
        role = (
            "dose_time"
            if in_profile == 1
            else "nominal_time"
            if is_schedule and "nominal_time" not in roles
            else "time"
        )
        roles.setdefault(role, column)
    return roles


def _are_times(entries: Iterable[str]) -> bool:
    read = [
        bool(written_time(each)) or not np.isnan(moment(each)).all() for each in list(entries)[:50]
    ]
    return 2 * sum(read) > len(read)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    """Write TOML in ASCII, which survives any terminal's encoding."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(each)}' for key, each in value.items())} }}"
    escaped = re.sub(r'[^ -~]|["\\]', lambda match: f"\\U{ord(match[0]):08X}", value)
    return f'"{escaped}"'
