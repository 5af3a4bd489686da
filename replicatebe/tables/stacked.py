"""Tables with a row for each parameter, as Phoenix, PKNCA and CDISC ADPP have them.

Each parameter becomes a column. What belongs to a single value (its row, unit, interval and
flags) goes into columns such as 'Cmax:row' and 'Cmax:Units', so that nothing is lost.
"""

import numpy as np
import pandas as pd

from replicatebe._arrays import Ints
from replicatebe.files.cells import MISSING, Column, distinct, joint_codes, labels, text
from replicatebe.files.findings import Findings, listing, quoted
from replicatebe.files.headings import PARAMETER, key
from replicatebe.files.limits import check_size
from replicatebe.files.numbers import is_number
from replicatebe.files.source import ROW
from replicatebe.files.table import Table
from replicatebe.tables.names import INTERVAL, UNIT, VALUE, is_flag, is_trait

_VALUE_AS_TEXT = ("avalc", "ppstresc")
_DETAILS = (*UNIT, *INTERVAL, "ppanmeth", "ppstat", "ppreasnd")
_REDUNDANT = (*PARAMETER, *VALUE, *_VALUE_AS_TEXT, "paramn", "ppseq", "aseq")


def is_stacked(table: Table) -> bool:
    return bool(table.named(PARAMETER) and table.named(VALUE))


def unstack(table: Table, findings: Findings) -> Table:
    """Give each parameter a column. Rows that repeat a parameter stay separate rows."""
    parameter_at, value_at = table.named(PARAMETER)[0], table.named(VALUE)[0]
    parameter = labels(table.columns[parameter_at], str.casefold)
    values = _values(table, value_at)
    nameless = np.flatnonzero((parameter.codes < 0) & ~labels(values).among(MISSING))
    if len(nameless) or not parameter.names:
        findings.refuse(
            f"Column {quoted(table.names[parameter_at])} names no parameter in row "
            f"{listing(nameless if len(nameless) else [0], table.row)}. Fill it in."
        )
    flags = [at for at, name in enumerate(table.names) if is_flag(name) and not is_trait(name)]
    details = [*table.named(_DETAILS), *flags]
    keys = [
        at
        for at, name in enumerate(table.names)
        if at not in details and key(name) not in _REDUNDANT and not _counts_rows(table, at)
    ]
    rows = np.flatnonzero(parameter.codes >= 0)
    codes = parameter.codes[rows]
    occasion = joint_codes(codes * 0, *(distinct(table.columns[at][rows])[0] for at in keys))
    repeat = pd.Series(codes).groupby([occasion, codes]).cumcount().to_numpy()
    target = pd.factorize(joint_codes(occasion, repeat))[0]
    first = rows[np.unique(target, return_index=True)[1]]
    check_size(len(first), len(keys) + len(parameter.names) * (len(details) + 2))

    row_names = np.array([table.row(at) for at in range(len(values))], dtype=object)
    carried = [("", values), (f":{ROW}", row_names)]
    carried += [(f":{table.names[at]}", table.columns[at]) for at in details]
    names = [table.names[at] for at in keys]
    columns = [table.columns[at][first] for at in keys]
    members = [np.flatnonzero(codes == code) for code in range(len(parameter.names))]
    for suffix, column in carried:
        names += [name + suffix for name in parameter.names]
        columns += [_placed(column[rows[own]], target[own], len(first)) for own in members]
    for at in table.named(PARAMETER)[1:]:  # the long name may say that a parameter is logged
        for name, own in zip(parameter.names, members, strict=True):
            findings.add_label(name, text(table.columns[at][rows[own[0]]]))
    findings.notes.append(
        f"The table is stacked: {quoted(table.names[parameter_at])} names the parameter and "
        f"{quoted(table.names[value_at])} holds its value."
    )
    return Table(names, columns, table.index[first])


def _values(table: Table, value_at: int) -> Column:
    """CDISC leaves the number blank where the result is text, such as BLQ: bring that text in."""
    values = table.columns[value_at]
    for at in table.named(_VALUE_AS_TEXT):
        words = labels(table.columns[at])
        is_text = [not is_number(word) and word.casefold() not in MISSING for word in words.names]
        written = labels(values).among(MISSING) & words.each(is_text, False)
        if written.any():
            values = np.where(written, table.columns[at], values.astype(object))
    return values


def _counts_rows(table: Table, at: int) -> bool:
    """Tell whether a column is the row counter that R and SAS export."""
    unnamed = key(table.names[at]) in (f"column{at + 1}", f"unnamed{at}", "obs")
    return unnamed and len(distinct(table.columns[at])[1]) == len(table.index)


def _placed(entries: Column, rows: Ints, size: int) -> Column:
    column = np.full(size, np.nan, dtype=object if entries.dtype.kind == "O" else float)
    column[rows] = entries
    return column


def one_parameter(table: Table, response: int) -> tuple[Table, int]:
    """Narrow an unstacked table to the rows and details of the response. Others pass through."""
    prefix = f"{table.names[response]}:"
    if prefix + ROW not in table.names:
        return table, response
    origin = table.names.index(prefix + ROW)
    kept = [
        at
        for at, name in enumerate(table.names)
        if at == response
        or (name.startswith(prefix) and at != origin)
        or not (table.is_detail(name) or f"{name}:{ROW}" in table.names)
    ]
    own = Table(
        [table.names[at].removeprefix(prefix) for at in kept],
        [table.columns[at] for at in kept],
        pd.Index(table.columns[origin]),
    )
    return own.take(np.flatnonzero(pd.notna(table.columns[origin]))), kept.index(response)
