"""Single entries as text or numbers, and whole columns as labels."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from replicatebe._arrays import Bools, Ints
from replicatebe._errors import InputError
from replicatebe._findings import option, quoted

Column = NDArray[Any]  # of numbers, or of any objects

# Anything else in place of a number has to be excluded by name.
MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "nd", "missing", "null"})
# "NA" or "ND" can be initials or a region, so fewer words leave a label blank.
BLANK = frozenset({"", "."})
# Folded entries that stand for a value below the limit of quantification.
_LIMIT = r"(?:l?lo?[qd]|li[qd]|[bn]w?g|l?ql|lc|(?:the )?(?:\w+ )?limit(?: of \w+)?)"
_FIGURE = r"[0-9.,]+(?:e-?[0-9]+)? ?(?:\S{1,4}/\S{1,2})?"  # which may have a concentration's unit
_UNDER = r"(?:<=?|\u2264|less than|below|under) ?"
_WORD = (
    r"(?:b\.?(?:l\.?l?\.?o?\.?[qd]|[qd]\.?l)\.?|llo?q|n\.?q\.?|no peak|not quantifi\w+|"
    rf"{_UNDER}{_LIMIT})"
)
BELOW_LIMIT = re.compile(
    rf"(?:<|{_UNDER}\(?{_FIGURE}\)?|(?:{_UNDER})?(?:{_FIGURE} ?\(?)?{_WORD}\)?"
    rf"(?:[ :,=]*(?:{_UNDER})?\(?(?:{_UNDER})?{_FIGURE}\)?)?)\**"
)

_FEW_ROWS = 500
_PLAIN = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad")),  # invisible
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # full-width letters and digits
}


class Level(str):
    """An entry of a categorical column, which is a label even if it reads as a number."""

    __slots__ = ()


def text(entry: object) -> str:
    """Give an entry as trimmed text: empty if there is none, and '1' for the number 1.0."""
    if isinstance(entry, str):
        if not entry.isascii():
            entry = unicodedata.normalize("NFC", entry.translate(_PLAIN))
        return " ".join(entry.split())
    if isinstance(entry, float | np.floating):
        return "" if entry != entry else str(float(entry)).removesuffix(".0")
    if isinstance(entry, bytes):  # as pandas leaves the text of SAS files
        return text(entry.decode(errors="backslashreplace"))
    return "" if entry is None or entry is pd.NA or entry is pd.NaT else str(entry)


def folded(entry: object) -> str:
    """Give the form in which entries are compared when letter case does not matter."""
    return text(entry).casefold()


def distinct(column: Column) -> tuple[Ints, list[Any]]:
    """Give the distinct entries, and each row's position among them or -1 for none."""
    try:
        if len(column) <= _FEW_ROWS and column.dtype.kind == "O":  # pandas takes longer to start
            rows = column.tolist()
            places = {entry: place for place, entry in enumerate(dict.fromkeys(rows))}
            if all(type(entry) is str for entry in places):
                return np.array([places[entry] for entry in rows], np.intp), list(places)
        codes, entries = pd.factorize(column)
    except TypeError:  # lists and the like
        codes, entries = pd.factorize(np.array([text(entry) for entry in column], dtype=object))
    return codes, entries.tolist()


@dataclass(frozen=True)
class Labels:
    """A column as its sorted distinct labels, so that checks need not visit every row."""

    codes: Ints  # (rows,) position in names; -1 where blank
    names: list[str]

    def at(self, row: int) -> str:
        code = self.codes[row]
        return self.names[code] if code >= 0 else ""

    def each(self, per_name: list[Any], blank: Any) -> Column:
        """Spread one value for each name over the rows."""
        return np.array([*per_name, blank])[self.codes]

    def take(self, rows: Ints) -> "Labels":
        """Keep some rows, and only the labels that they have."""
        codes = self.codes[rows]
        used = np.flatnonzero(np.bincount(codes + 1, minlength=1)[1:])
        recode = np.full(len(self.names) + 1, -1)
        recode[used] = np.arange(len(used))
        return Labels(recode[codes], [self.names[code] for code in used.tolist()])

    def among(self, wanted: Set[str]) -> Bools:
        """Mark the rows whose folded label is wanted."""
        return self.each([name.casefold() in wanted for name in self.names], "" in wanted)


def labels(column: Column, same: Callable[[str], str] | None = None) -> Labels:
    """Label the rows. Spellings to which `same` gives one key share the first of them."""
    if column.dtype.kind in "iu":
        numbers = sorted(set(column.tolist()))
        return Labels(np.array(numbers, column.dtype).searchsorted(column), list(map(str, numbers)))
    codes, entries = distinct(column)
    spellings = texts(entries)
    names = _sorted(set(spellings) - BLANK)
    if same is not None:
        first = {same(name): name for name in reversed(names)}
        spellings = [first.get(same(spelling), "") for spelling in spellings]
        names = _sorted(set(first.values()))
    position = dict(zip(names, range(len(names)), strict=True))
    recode = np.array([*map(position.get, spellings, repeat(-1)), -1])
    return Labels(recode[codes], names)


def texts(entries: list[Any]) -> list[str]:
    """Apply `text` to each entry, unless one look at them all shows that it would change none."""
    try:
        joined = "".join(entries)
    except TypeError:
        joined = " "
    clean = joined.isascii() and joined.isprintable() and " " not in joined
    return entries if clean else [text(entry) for entry in entries]


def _sorted(names: Iterable[str]) -> list[str]:
    return sorted(sorted(names), key=len)  # S2 comes before S10


def joint_codes(*columns: Ints) -> Ints:
    """Number the distinct combinations of several columns of codes, in sorted order."""
    joint = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        joint = pd.factorize(joint * (codes.max(initial=0) + 2) + codes + 1, sort=True)[0]
    return joint


def spread(owners: Ints, codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Give each owner's code (-1 if it has no row), and the owners whose rows disagree."""
    chosen = np.full(size, -1)
    chosen[owners] = codes
    differs = chosen[owners] != codes
    return chosen, np.unique(owners[differs]) if differs.any() else owners[:0]


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '\u2019][0-9]{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SIGNS = {"\u2212": "-", " ": None, "'": None, "\u2019": None}
_TO_PYTHON = {
    ".": str.maketrans({**_SIGNS, ",": None}),
    ",": str.maketrans({**_SIGNS, ".": None, ",": "."}),
}


def number(entry: str, decimal: str = ".") -> float | None:
    """Read trimmed text as a number, or give None."""
    if entry.isascii() and entry.replace(decimal, "", 1).isdigit():  # most are this plain
        return float(entry.replace(decimal, "."))
    if _GRAMMAR[decimal].fullmatch(entry):
        return float(entry.translate(_TO_PYTHON[decimal]))
    return None


def is_number(entry: str) -> bool:
    """Tell whether text is a number with one decimal mark or the other."""
    return any(grammar.fullmatch(entry) for grammar in _GRAMMAR.values())


def decimal_mark(
    entries: Iterable[str], place: Callable[[str], str], *, point_is_usual: bool = True
) -> str:
    """Find the decimal mark that the entries prove, and refuse if they leave it open.

    `place` says where an entry stands. With `point_is_usual`, 1.234 needs no further proof.
    """
    proof: dict[str, str] = {}
    either: dict[str, str] = {}
    grouped = False  # some number certainly has a thousands mark
    for entry in entries:
        signs = [sign for sign in ".," if sign in entry]
        if not signs or (len(signs) == 1 and signs[0] in proof and entry.count(signs[0]) == 1):
            continue  # it can tell nothing new
        fits = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(entry)]
        if len(fits) == 1:
            proof.setdefault(fits[0], entry)
            grouped = grouped or ("," if fits[0] == "." else ".") in entry
        elif fits:
            either.setdefault("." if "." in entry else ",", entry)
    if len(proof) == 2:
        raise InputError(
            f"The decimal marks are mixed: {quoted(proof['.'])} in {place(proof['.'])}, but "
            f"{quoted(proof[','])} in {place(proof[','])}. Write all numbers with one mark, or "
            f"name the mark of the values to analyse with {option('decimal')} when reading."
        )
    mark = next(iter(proof), None)
    if mark is None and point_is_usual and "," not in either:
        return "."
    # Beside 48.2, the entry 1,234 may be a thousand or a slip of the finger.
    doubtful = next((entry for sign, entry in either.items() if sign != mark), None)
    if doubtful is not None and not grouped:
        raise InputError(
            f"{quoted(doubtful)} in {place(doubtful)} may have a decimal mark or a thousands "
            f"mark. Say which sign is the decimal mark when reading the file: "
            f"{option('decimal', '.')} or {option('decimal', ',')}."
        )
    return mark or "."
