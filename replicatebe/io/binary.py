"""Excel, SAS and SPSS files, recognised by their contents and not by their names."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from replicatebe._errors import InputError
from replicatebe.io import limits

_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
_DESCRIBED = {
    "workbook": "an Excel workbook",
    "xport": "a SAS transport file",
    "sas7bdat": "a SAS data set",
    "sav": "an SPSS file",
}


class UndecodedError(InputError):
    """A data set's text is not in the encoding that the reader took it for."""


def binary_kind(content: bytes) -> str | None:
    """Name the format, or give None for what may be text."""
    if content.startswith((b"**COMPRESSED** **COMPRESSED**", b"LIB CONTROL ")):
        raise InputError(
            "This is a SAS CPORT file, which only SAS reads. Have it written again as a transport "
            "file with the XPORT engine (libname out xport 'pk.xpt'), or export the table as CSV."
        )
    return next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), None)


def unreadable(kind: str, why: str) -> InputError:
    causes = ", have a password, or have a stray cell far out" if kind == "workbook" else ""
    return InputError(
        f"This starts like {_DESCRIBED[kind]}, but cannot be read as one ({why[:200]}). It may be "
        f"damaged{causes}. Save it again, or export the table as CSV."
    )


def unpack(content: bytes, kind: str, **request: object) -> dict[str, Any]:
    """Run the reader in a process of its own, and give its answer."""
    caps = {"rows": limits.MAX_ROWS, "cells": limits.MAX_CELLS, "memory": limits.MAX_READER_BYTES}
    script = Path(__file__).with_name("unpack.py")
    settings = {
        "PYTHONPATH": os.pathsep.join(path for path in sys.path if path and isinstance(path, str)),
        "OPENBLAS_NUM_THREADS": "1",  # each thread reserves memory, which counts against the cap
    }
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, json.dumps({"kind": kind, **caps, **request})],
            input=content,
            capture_output=True,
            timeout=limits.MAX_READER_SECONDS,
            env=os.environ | settings,
            check=True,
        )
        answer = json.loads(done.stdout)
    except subprocess.TimeoutExpired as error:
        raise unreadable(kind, f"reading took over {limits.MAX_READER_SECONDS} s") from error
    except (subprocess.CalledProcessError, ValueError) as error:
        cap = f"{limits.MAX_READER_BYTES / 2**30:g} GiB"
        raise unreadable(kind, f"the reader stopped, or needed over {cap}") from error
    except OSError as error:
        raise InputError(
            f"The reader for {_DESCRIBED[kind]} did not start ({error}). Export the table as CSV."
        ) from error
    if "size" in answer:
        limits.check_size(*answer["size"])
    if "error" in answer:
        if "encoding" in answer["error"] or "codec" in answer["error"]:
            raise UndecodedError(
                f"The text in this file cannot be decoded ({answer['error'][:200]}). Export the "
                "table as CSV."
            )
        raise unreadable(kind, answer["error"])
    return answer
