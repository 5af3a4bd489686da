"""Numbers written as text, with either decimal mark."""

import re
from collections.abc import Callable, Iterable

from replicatebe._errors import InputError
from replicatebe.files.findings import option, quoted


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
