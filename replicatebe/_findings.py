"""What the checks find: values with a code and their rows, which are worded last."""

import re
import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe._plain import plain

MOST_CASES = 12  # a message lists this many, and counts the rest


class Severity(StrEnum):
    """How much a finding weighs."""

    NOTE = "note"  # what was detected or done
    WARNING = "warning"  # what the user should look at
    RESERVATION = "reservation"  # what could change the answer, so that a pass is not "shown"


class Citation(NamedTuple):
    """Some rows as the user finds them, and how a message lists them."""

    rows: tuple[str, ...] = ()
    text: str = ""


NO_ROWS = Citation()


def cited(rows: Iterable[object]) -> Citation:
    """Cite rows by their names alone."""
    names = tuple(map(str, rows))
    return Citation(names, listing(names, str))


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """The outcome of one check. Logic reads its code, severity, rows and values, never its words.

    The template is for `str.format`, with the values by name and the citation as {rows}. Besides
    Python's own formats there are those of `_FORMATS`, and {column:--ignore} spells an option.
    """

    code: str
    severity: Severity
    template: str
    citation: Citation = NO_ROWS
    values: Mapping[str, Any] = field(default_factory=dict)

    @property
    def rows(self) -> tuple[str, ...]:
        """The rows of the table that it concerns; from concentrations, the profiles."""
        return self.citation.rows

    @cached_property
    def message(self) -> str:
        """The finding in words."""
        if not (self.values or self.rows):
            return self.template
        return _Wording().format(self.template, rows=self.citation.text, **self.values)

    def to_dict(self) -> dict[str, Any]:
        """Give the finding as plain JSON types."""
        names = ("code", "severity", "rows", "values", "message")
        return {name: plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return f"Finding({self.code!r}, {self.severity}: {self.message})"


def note(code: str, template: str, rows: Citation = NO_ROWS, /, **values: Any) -> Finding:
    """Record what was detected or done."""
    return Finding(code, Severity.NOTE, template, rows, values)


def warning(code: str, template: str, rows: Citation = NO_ROWS, /, **values: Any) -> Finding:
    """Record what the user should look at."""
    return Finding(code, Severity.WARNING, template, rows, values)


def reservation(code: str, template: str, rows: Citation = NO_ROWS, /, **values: Any) -> Finding:
    """Record what could change the answer."""
    return Finding(code, Severity.RESERVATION, template, rows, values)


def messages(findings: Iterable[Finding], *severities: Severity) -> tuple[str, ...]:
    """Word the findings of some severities, each sentence once."""
    return tuple(dict.fromkeys(each.message for each in findings if each.severity in severities))


def notes_in(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Word the notes."""
    return messages(findings, Severity.NOTE)


def warnings_in(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Word all that weighs more than a note."""
    return messages(findings, Severity.WARNING, Severity.RESERVATION)


def each_once(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Drop repeats."""
    return tuple({(each.code, each.rows, each.message): each for each in findings}.values())


class Findings(list[Finding]):
    """The findings while a table is checked, and its faults, which are raised all at once."""

    def __init__(self, earlier: Iterable[Finding] = (), about: str = "The table") -> None:
        super().__init__(earlier)
        self.about = about
        self.faults: list[str] = []
        self.unmatched: list[tuple[str, object]] = []  # as in InputError

    def merge(self, other: "Findings") -> None:
        """Take up what another pass found."""
        self.extend(other)
        self.faults += other.faults
        self.unmatched += other.unmatched

    def note(self, code: str, template: str, rows: Citation = NO_ROWS, /, **values: Any) -> None:
        self.append(note(code, template, rows, **values))

    def fault(self, message: str) -> None:
        """Record what stops the analysis, with its remedy."""
        self.faults.append(message)

    def stop_at_faults(self) -> None:
        """Raise all the faults so far, if there are any."""
        if self.faults:
            self.refuse()

    def refuse(self, *faults: str) -> NoReturn:
        """Raise the faults so far, together with any that make further checks pointless."""
        lines = [*self.faults, *faults]
        if len(lines) > 1:
            numbered = [f"{number}. {fault}" for number, fault in enumerate(lines, 1)]
            lines = [f"{self.about} has {len(lines)} problems.", *numbered]
        error = InputError("\n".join(lines))
        error.unmatched = tuple(self.unmatched)
        raise error


def quoted(entry: object) -> str:
    """Quote an entry of the user's, cut short and with control characters made visible."""
    text = str(entry)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(
    cases: Iterable[Any], describe: Callable[[Any], str] = quoted, most: int = MOST_CASES
) -> str:
    """Describe the first few cases, and count the others."""
    every: Sequence[Any] = list(cases)
    parts = [describe(case) for case in every[:most]]
    joined = ("; " if any(", " in part for part in parts) else ", ").join(parts)
    return joined + (f" and {len(every) - most} more" if len(every) > most else "")


def nearest(name: str, valid: Iterable[str]) -> str:
    """Offer the valid name that is most like a wrong one, and list the others."""

    def likeness(other: str) -> float:
        matcher = SequenceMatcher(None, name.casefold(), other.casefold())
        return matcher.ratio() + matcher.quick_ratio()  # the second forgives swapped letters

    if not (names := list(dict.fromkeys(valid))):
        return "There are none to choose from."
    return f"The nearest is {quoted(max(names, key=likeness))}, of {listing(names, most=30)}."


def option(name: str, value: object = ...) -> str:
    """Spell an option both for Python and for the command line."""
    flag = name.replace("_", "-")
    if value is ...:
        return f"{name}= (--{flag})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'not-'}{flag})"
    if isinstance(value, dict):
        words = [
            f"{':'.join(map(str, what)) if isinstance(what, tuple) else what}={entry}"
            for what, entries in value.items()
            for entry in (entries if isinstance(entries, list) else [entries])
        ]
    else:
        words = [str(entry) for entry in (value if isinstance(value, list) else [value])]
    return f"{name}={value!r} ({' '.join(f'--{flag} {_for_shell(word)}' for word in words)})"


# A sentence starts with a capital, and a full stop inside quotes or brackets does not end it.
_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z])(?![^(){}]*[)}])")
_SPELLED_OPTION = re.compile(r"\b[a-z_]+=.* \(--[a-z]")


def without_remedies(message: str) -> str:
    """Drop the sentences that tell the user what to type, which a filed document has no use for."""
    if "(--" not in message:
        return message
    first, *others = _SENTENCES.split(message)
    return " ".join([first, *(each for each in others if not _SPELLED_OPTION.search(each))])


def _for_shell(word: str) -> str:
    # Double quotes work in the Windows shells as well.
    plain = word.isprintable() and all(mark.isalnum() or mark in "=._-:" for mark in word)
    return word if plain and word else f'"{repr(word)[1:-1]}"'


_FORMATS: dict[str, Callable[..., str]] = {
    "list": listing,
    "plain": lambda cases: listing(cases, str),
    "percent": show.percent,
    "span": show.span,
    "pvalue": show.pvalue,
    "significant": show.significant,
}


class _Wording(string.Formatter):
    def convert_field(self, value: Any, conversion: str | None) -> Any:
        return quoted(value) if conversion == "r" else value

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("--"):
            return option(format_spec[2:], value)
        name, _, decimals = format_spec.partition(".")
        if name in _FORMATS:
            return _FORMATS[name](value, *map(int, decimals))
        return format(value, format_spec)
