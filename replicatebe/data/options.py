"""The options that say how a table is to be understood. The commands make their flags from here."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_type_hints

from replicatebe import _checks
from replicatebe._errors import InputError

LOG_BASES = {"ln": math.e, "log10": 10.0, "log2": 2.0}

Entry = str | int | float
Entries = Entry | Sequence[Entry]


@dataclass(frozen=True)
class Option:
    """What an option means, how its value is checked, and how a command takes it."""

    help: str
    metavar: str | None = None
    check: Callable[[str, Any], Any] | None = None  # of its name and value; gives the value to use
    flag_type: Any = str  # float, bool, or list[str] for a flag that may be repeated


def declared(options: type) -> dict[str, Option]:
    """Give the options that a class declares as Annotated[type, Option(...)]."""
    hints = get_type_hints(options, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def _logged(name: str, value: Any) -> Any:
    if isinstance(value, str) and value in LOG_BASES:
        return value
    try:
        return _checks.boolean(name, value)
    except InputError:
        bases = ", ".join(LOG_BASES)
        raise InputError(f"{name} is {value!r}; use True or False, or the base: {bases}.") from None


def _mapping(advice: str) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise InputError(f"{name} is {value!r}; {advice}.")
        return dict(value)

    return check


_WHERE = _mapping("map columns to entries, as in {'Analyte': 'parent'}")
_OMIT = _mapping(
    "map each subject, or (subject, period), to the reason, as in "
    "{'12': 'vomited', ('7', 3): 'pre-dose value'}"
)


PLAUSIBLE_CONTENTS = (50, 200)  # percent of the label


def _contents(name: str, value: Any) -> dict[str, float]:
    given = _mapping("map each treatment's label to its content, as in {'T': 96.1, 'R': 101.8}")
    contents = {}
    for label, content in given(name, value).items():
        if not (
            _checks.is_number(content) and PLAUSIBLE_CONTENTS[0] < content < PLAUSIBLE_CONTENTS[1]
        ):
            raise InputError(
                f"{name} is {content!r} for {label!r}. Give the batch's measured content as a "
                "positive number, in percent of the label, such as 98.4."
            )
        contents[str(label)] = float(content)
    return contents


class StudyOptions(TypedDict, total=False):
    """What the table does not say for itself. None is the same as leaving an option out."""

    subject: Annotated[str | None, Option("The subject ids; found by name if omitted.", "COLUMN")]
    sequence: Annotated[str | None, Option("The sequences, likewise.", "COLUMN")]
    period: Annotated[str | None, Option("The periods, likewise.", "COLUMN")]
    treatment: Annotated[str | None, Option("The treatments, likewise.", "COLUMN")]
    group: Annotated[
        str | None, Option("Dosing groups or centres; modelled only if named.", "COLUMN")
    ]
    test: Annotated[
        Entries | None, Option("The label of Test, or its several.", "LABEL", None, list[str])
    ]
    reference: Annotated[
        Entries | None, Option("That of Reference, likewise.", "LABEL", None, list[str])
    ]
    nested: Annotated[
        bool | None,
        Option("Whether ids start again in each sequence or group.", None, _checks.boolean, bool),
    ]
    logged: Annotated[
        bool | str | None,
        Option(
            "Whether the values are logs. A base may follow: ln, log10 or log2.",
            None,
            _logged,
            bool,
        ),
    ]
    where: Annotated[
        Mapping[str, Entries] | None,
        Option("Use only such rows, as for one analyte.", "COLUMN=ENTRY", _WHERE, list[str]),
    ]
    exclude: Annotated[
        Entries | None, Option("Leave out this entry, such as BLQ or 0.", "ENTRY", None, list[str])
    ]
    omit: Annotated[
        Mapping[Any, str] | None,
        Option(
            "Leave out a subject, as 12=vomited, one period, as 7:3=vomited, or one value, as "
            "7:3:AUClast=left.",
            "WHO=REASON",
            _OMIT,
            list[str],
        ),
    ]
    ignore: Annotated[
        str | Sequence[str] | None,
        Option(
            "A column that only looks like a flag or part of the design.", "COLUMN", None, list[str]
        ),
    ]
    potency: Annotated[
        Mapping[str, float] | None,
        Option(
            "A batch's content in percent of the label, as T=96.1. Peaks and areas are corrected.",
            "LABEL=PERCENT",
            _contents,
            list[str],
        ),
    ]
    potency_correction: Annotated[
        bool | None,
        Option(
            "Whether to correct for those contents, or only record them.",
            None,
            _checks.boolean,
            bool,
        ),
    ]


STUDY_OPTIONS = declared(StudyOptions)


def checked_options(options: Mapping[str, Any]) -> StudyOptions:
    """Refuse an unknown option or a value of the wrong kind, and give a copy that is ours alone."""
    checked = {}
    for name, value in options.items():
        if name not in STUDY_OPTIONS:
            close = get_close_matches(name, STUDY_OPTIONS, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"There is no option {name!r}.{hint} The options for the table are "
                f"{', '.join(STUDY_OPTIONS)}."
            )
        if value is not None:
            check = STUDY_OPTIONS[name].check
            checked[name] = copy.deepcopy(check(name, value) if check else value)
    return cast(StudyOptions, checked)


def as_list(setting: Any) -> list[Any]:
    """Give the entries of an option that takes one or several."""
    if setting is None:
        return []
    is_several = (
        isinstance(setting, list | tuple | set | frozenset) or getattr(setting, "ndim", 0) > 0
    )
    return list(setting) if is_several else [setting]


Result = TypeVar("Result")


def for_each_table(
    readers: Sequence[Callable[[dict[str, Any]], Result]], options: Mapping[str, Any]
) -> list[Result]:
    """Read a study's tables with the same options, of which an entry need match in one only."""
    results, misses = [], list[tuple[str, object]]()
    for read in readers:
        remaining = dict(options)
        while True:
            try:
                results.append(read(remaining))
                break
            except InputError as error:
                # An entry that no option here holds came from somewhere else, such as `nca`.
                absent = [
                    (name, e)
                    for name, e in dict.fromkeys(error.unmatched)
                    if e in _keys(remaining.get(name))
                ]
                misses += absent
                if not absent or any(misses.count(each) == len(readers) for each in absent):
                    raise
                for name, entry in absent:
                    remaining[name] = _without(remaining[name], entry)
    return results


def _keys(setting: Any) -> list[Any]:
    return list(setting) if isinstance(setting, Mapping) else as_list(setting)


def _without(setting: Any, entry: object) -> Any:
    kept = [each for each in _keys(setting) if each != entry]
    return ({key: setting[key] for key in kept} if isinstance(setting, Mapping) else kept) or None
