"""What the checks find, gathered so that the user hears of every fault at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from replicatebe._errors import InputError

SHOWN = 12  # a message lists this many cases of one fault, and counts the rest


@dataclass(frozen=True)
class Findings:
    """Notes and warnings go into the result; any fault stops the analysis."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the warnings that could change the answer
    faults: list[str] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)  # columns of groups or stages
    # What the file says of a column beside its name, such as a SAS label or a unit.
    labels: dict[str, str] = field(default_factory=dict)

    def doubt(self, warning: str) -> None:
        """Warn that the table may mean another study than the one that is analysed."""
        self.warnings.append(warning)
        self.doubts.append(warning)

    def add_label(self, column: str, label: str) -> None:
        """Record one more thing that the file says of a column."""
        self.labels[column] = f"{self.labels.get(column, '')} {label}".strip()

    def stop_at_faults(self) -> None:
        """Raise all the faults so far, if there are any."""
        if self.faults:
            self.refuse()

    def refuse(self, *faults: str) -> NoReturn:
        """Raise the faults so far, together with any that make further checks pointless."""
        found = [*self.faults, *faults]
        if len(found) == 1:
            raise InputError(found[0])
        numbered = (f"{number}. {fault}" for number, fault in enumerate(found, 1))
        raise InputError("\n".join([f"The table has {len(found)} problems.", *numbered]))


def quoted(entry: object) -> str:
    """Quote an entry of the user's, cut short and with control characters made visible."""
    text = str(entry)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(
    cases: Iterable[Any], describe: Callable[[Any], str] = quoted, most: int = SHOWN
) -> str:
    """Describe the first few cases, and count the others."""
    every: Sequence[Any] = list(cases)
    parts = [describe(case) for case in every[:most]]
    joined = ("; " if any(", " in part for part in parts) else ", ").join(parts)
    return joined + (f" and {len(every) - most} more" if len(every) > most else "")


def option(name: str, value: object = ...) -> str:
    """Spell an option both for Python and for the command line."""
    if value is ...:
        return f"{name}= (--{name})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'not-'}{name})"
    if isinstance(value, dict):
        words = [
            f"{':'.join(map(str, what)) if isinstance(what, tuple) else what}={entry}"
            for what, entries in value.items()
            for entry in (entries if isinstance(entries, list) else [entries])
        ]
    else:
        words = [str(entry) for entry in (value if isinstance(value, list) else [value])]
    return f"{name}={value!r} ({' '.join(f'--{name} {_for_shell(word)}' for word in words)})"


def _for_shell(word: str) -> str:
    # Double quotes work in the Windows shells as well.
    plain = word.isprintable() and all(mark.isalnum() or mark in "=._-:" for mark in word)
    return word if plain and word else f'"{repr(word)[1:-1]}"'
