"""Bytes as text, by the encoding that is named, marked or evident."""

import codecs

from replicatebe.files.findings import Findings, option, quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decode(content: bytes, encoding: str | None, findings: Findings) -> str:
    """Give the text of a whole file."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if marked:
        findings.notes.append(f"A byte-order mark shows {marked.removesuffix('-sig').upper()}.")
    elif not encoding:
        for name, zeros in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])):
            if zeros.count(0) > 0.6 * len(zeros):
                marked = name
                findings.notes.append(f"The text is {name.upper()}, without a byte-order mark.")
    decoded = decode_as(content, marked or encoding, findings)
    if "\0" in decoded or decoded.lstrip().startswith(("<?xml", "<!DOCTYPE", "<html", "%PDF")):
        findings.refuse(
            "This is not delimited text, nor an Excel, SAS or SPSS file. Save the table as CSV "
            "or .xlsx."
        )
    return decoded.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z


def decode_as(content: bytes, encoding: str | None, findings: Findings) -> str:
    """Decode by a known encoding; without one as UTF-8, or else with a warning as Windows-1252."""
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        findings.refuse(f"{option('encoding')} is {quoted(encoding)}; use a name such as cp1252.")
    except ValueError as error:
        if encoding:
            findings.refuse(
                f"The text is not valid {encoding} ({error}). Save it again as UTF-8, or name its "
                f"encoding with {option('encoding')}."
            )
    # Numbers and design are ASCII in every Windows code page, so only labels can suffer.
    warning = (
        "The text is not UTF-8, and was read as Windows-1252. If labels look wrong, name the "
        f"code page with {option('encoding')}."
    )
    if warning not in findings.warnings:
        findings.warnings.append(warning)
    return content.decode("cp1252", errors="backslashreplace")
