"""Where the samples are in a table."""

from dataclasses import dataclass

from replicatebe.files.findings import quoted
from replicatebe.tables.records import Records


@dataclass(frozen=True, kw_only=True)
class SampleColumns:
    """Where the samples are in a long table."""

    concentration: int
    time: int  # actual, if the table has both
    nominal_time: int | None
    heading: int | None = None  # the column that a wide table's value came from
    described: dict[str, str]  # role -> the user's columns
    units: dict[str, str]  # of "time" and "concentration", where the headings give them

    @property
    def positions(self) -> set[int]:
        own = (self.concentration, self.time, self.nominal_time, self.heading)
        return {at for at in own if at is not None}

    def place(self, records: Records, row: int) -> str:
        """Say where a sample is, and whose it is."""
        if self.heading is None:
            return records.place(row)
        return f"column {quoted(records.table.columns[self.heading][row])} of {records.place(row)}"


def flag(name: str) -> str:
    """Spell an option for Python and for the command line, where it has hyphens."""
    return f"{name}= (--{name.replace('_', '-')})"
