"""The options that say how a table is to be understood."""

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypedDict

import numpy as np

from replicatebe._errors import InputError

LOG_BASES = {"ln": math.e, "log10": 10.0, "log2": 2.0}

Entry = str | int | float
Entries = Entry | Sequence[Entry]


class StudyOptions(TypedDict, total=False):
    """What the table does not say for itself. None is the same as leaving an option out."""

    logged: bool | str | None  # the response holds logs: True, or a base of LOG_BASES
    subject: str | None  # this and the next three name columns, which are otherwise found
    sequence: str | None
    period: str | None
    treatment: str | None
    group: str | None  # the column of dosing groups or centres; modelled only when named
    test: Entries | None  # the label of Test, or several labels of the one product
    reference: Entries | None
    where: Mapping[str, Entries] | None  # use only the rows with these entries in these columns
    exclude: Entries | None  # entries of the response to leave out, such as ["BLQ", 0]
    omit: Mapping[Any, str] | None  # a subject, or (subject, period), to leave out: the reason
    ignore: str | Sequence[str] | None  # columns that mark no rows and are no part of the design
    nested: bool | None  # subject ids start again in each sequence or group


def check_options(options: Mapping[str, object]) -> None:
    """Refuse an unknown option, or a setting of the wrong kind."""
    known = list(StudyOptions.__annotations__)
    for name, value in options.items():
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"There is no option {name!r}.{hint} The options for the table are "
                f"{', '.join(known)}."
            )
        if value is None:
            continue
        is_bool = isinstance(value, bool | np.bool_)
        if name == "nested" and not is_bool:
            raise InputError(f"nested is {value!r}; use True or False.")
        if name == "logged" and not (is_bool or (isinstance(value, str) and value in LOG_BASES)):
            raise InputError(
                f"logged is {value!r}; use True or False, or the base: {', '.join(LOG_BASES)}."
            )
        if name == "omit" and not isinstance(value, Mapping):
            raise InputError(
                f"omit is {value!r}; map each subject, or (subject, period), to the reason, as in "
                "{'12': 'vomited', ('7', 3): 'pre-dose value'}."
            )
        if name == "where" and not isinstance(value, Mapping):
            raise InputError(
                f"where is {value!r}; map columns to entries, as in {{'Analyte': 'parent'}}."
            )


def as_list(setting: object) -> list[object]:
    """Give the entries of an option that takes one or several."""
    if setting is None:
        return []
    if isinstance(setting, list | tuple | set | frozenset | np.ndarray):
        return list(setting)
    return [setting]
