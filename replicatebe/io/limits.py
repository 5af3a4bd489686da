"""Limits on input, each far above any real study, so that a wrong file is refused quickly."""

from replicatebe._errors import InputError

MAX_FILE_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 250 * 2**20
MAX_LINE_BYTES = 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
MAX_PERIODS = 32
MAX_SEQUENCES = 200
MAX_READER_BYTES = 2 * 2**30  # for the process that reads an Excel, SAS or SPSS file
MAX_READER_SECONDS = 120

_REMEDY = "Keep only the design columns and the PK parameters of one study."


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit / 2**20:g} MiB. {_REMEDY}")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _check_count("rows", rows, MAX_ROWS)
    _check_count("columns", columns, MAX_COLUMNS)
    check_cells(rows * columns)


def check_cells(cells: int) -> None:
    _check_count("cells", cells, MAX_CELLS)


def _check_count(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"The table has more {what} than the limit of {limit:,}. {_REMEDY}")
