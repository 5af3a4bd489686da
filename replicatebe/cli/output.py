"""How the commands answer: results on standard output, all else on standard error."""

import contextlib
import errno
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

import replicatebe as rbe
from replicatebe._files import REPORT_ENDINGS, output_path, require_writable

FAILED, BAD_INPUT, INCOMPLETE = 1, 2, 3

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Print every detail.")]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write a report, such as study.docx or study.html."),
]
Template = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A Word file whose styles, page, headers and footers the report takes."
    ),
]
WriteData = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the values as analysed: pk.xpt or pk.csv."),
]


# A file that may have been asked for, and the function that writes it.
Output = tuple[Path | None, Callable[[Path], object]]


def answer(
    result: Any,
    as_json: bool,
    report: Path | None = None,
    *outputs: Output,
    template: Path | None = None,
    verbose: bool = False,
    **settings: Any,
) -> None:
    """Write the files that were asked for, and then print the result, even if one failed."""
    written = []
    document: Output = report, lambda path: rbe.write_report(result, path, template=template)
    try:
        _require_report(report, template)
        for path, write in document, *outputs:
            if path is not None:
                write(path)
                written.append(path)
    finally:
        if not _streams_meet():  # or they would be read twice, as the result has them too
            warn(getattr(result, "warnings", ()))
        if as_json:
            print(json.dumps(result.to_dict(**settings), indent=2, allow_nan=False))
        else:
            print(result.summary(verbose=verbose, **settings))
        sys.stdout.flush()
        for path in written:
            print(f"Wrote {path}", file=sys.stderr)


def _streams_meet() -> bool:
    """Tell whether standard output and standard error go to one terminal, pipe or file."""
    try:
        output, errors = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (AttributeError, OSError, ValueError):  # a stream that is no file
        return False
    if not output.st_ino:  # Windows gives its consoles and pipes no identity
        return sys.stdout.isatty() and sys.stderr.isatty()
    return os.path.samestat(output, errors)


def check_report(report: Path | None, template: Path | None = None) -> None:
    """Refuse a report that could not be written, before the work starts."""
    _require_report(report, template)
    if report is not None:
        require_writable(output_path(report, REPORT_ENDINGS))
        if template is not None:
            from replicatebe.report._rendering import check_template

            check_template(template, report)


def _require_report(report: Path | None, template: Path | None) -> None:
    if template is not None and report is None:
        raise rbe.InputError("--template is for a report in Word; add --report study.docx.")


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard all further output, and also what Python would flush at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Forgiving:
    """A stream whose reader may leave, as `head` does. The job goes on to its own exit status."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows'
                raise
            silence(self._stream)
