"""A log's rows as arrays, with the way back to the file for a message."""

from dataclasses import dataclass

import numpy as np

from ...formulations.arrays import Bools, Floats, Ints
from ...formulations.errors import CaseError
from ..tables import Table
from ..tables.cells import Texts, quoted, rows_in_words
from .events import Event, Events


@dataclass(frozen=True)
class Rows:
    table: Table
    columns: dict[str, str]
    names: Texts
    unit: Ints
    event: Events
    time: Floats
    """An age, or a date in seconds. NaN where the cell is empty."""

    @property
    def time_column(self) -> str:
        return self.columns.get("age") or self.columns["date"]

    def name_in(self, row: int | np.integer) -> str:
        return quoted(str(self.names[self.unit[row]]))

    def times_in(self, role: str) -> Floats:
        """Another column of ages or dates, which may be absent."""
        if role not in self.columns:
            return np.zeros(0)
        return read_times(self.table, self.columns[role], "date" in self.columns)

    def refuse(self, wrong: Bools, cause: str) -> None:
        """Raise for the first of those rows. `cause` follows the unit's name, the event and its time."""
        if wrong.any():
            row, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
            when = quoted(self.table.text(self.time_column)[row])
            what = f"unit {self.name_in(row)} has its {Event(self.event[row]).name.lower()} at {when}"
            more = f" ({others:,} more rows are like it)" if others else ""
            raise self.table.fault(row, self.time_column, f"{what}, {cause}{more}")

    def one_for_each_unit(self, event: Event, role: str, what: str, advice: str = "") -> Floats:
        """The time that an event or a column gives each unit, or NaN."""
        in_column, of_event = self.times_in(role), np.flatnonzero(self.event == event)
        filled = np.flatnonzero(~np.isnan(in_column))
        rows, times = np.concatenate([of_event, filled]), np.concatenate([self.time[of_event], in_column[filled]])
        return self.agreed(rows, times, what, advice)

    def agreed(self, rows: Ints, values: Floats, what: str, advice: str = "") -> Floats:
        by_unit = np.full(len(self.names), np.nan)
        by_unit[self.unit[rows]] = values
        if (differs := by_unit[self.unit[rows]] != values).any():
            row = rows[np.argmax(differs)]
            other = rows[self.unit[rows] == self.unit[row]][-1]
            place = rows_in_words(sorted(set(self.table.row_numbers[[row, other]].tolist())))
            name = self.name_in(row)
            raise CaseError(f"{self.table.source}, {place}: unit {name} has two different {what}; keep one{advice}")
        return by_unit

    def place_of(self, chosen: Bools) -> str:
        return f"{self.table.source}, {rows_in_words(self.table.row_numbers[chosen].tolist())}"


def read_times(table: Table, column: str, is_dated: bool) -> Floats:
    if not is_dated:
        return table.numbers(column)
    dates = table.dates(column)
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))
