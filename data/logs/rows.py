"""A log's rows as arrays, with the way back to the file for a message."""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from ...formulations.core.arrays import Bools, Floats, Ints
from ...formulations.core.errors import CaseError
from ...formulations.core.time_units import SECONDS_IN
from ..tables import Table
from ..tables.cells import Texts, quoted, rows_in_words
from .events import Event, Events
from .layout import Layout

YEAR_ALONE = re.compile(r"(1[89]|20)\d\d(\.0)?")


@dataclass(frozen=True)
class Rows:
    table: Table
    layout: Layout
    names: Texts
    unit: Ints
    event: Events
    time: Floats
    """An age, or a date in seconds. NaN where the cell is empty."""
    _times: dict[str, Floats] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, str]:
        return self.layout.columns

    @property
    def time_column(self) -> str:
        return self.columns.get("age") or self.columns["date"]

    def name_in(self, row: int | np.integer) -> str:
        return quoted(str(self.names[self.unit[row]]))

    def times_in(self, role: str) -> Floats:
        """Another column of ages or dates, which may be absent."""
        if role not in self.columns:
            return np.zeros(0)
        if role not in self._times:
            # A unit is installed before the log's last event, which settles the century of a two-digit year.
            is_bounded = role == "in_service" and self.layout.is_dated and not np.isnan(self.time).all()
            latest = _latest_install(float(np.nanmax(self.time))) if is_bounded else None
            self._times[role] = read_times(self.table, self.layout, role, latest)
        return self._times[role]

    def take(self, kept: Bools) -> "Rows":
        """Return those rows. A unit with none of them is left out."""
        units, unit = np.unique(self.unit[kept], return_inverse=True)
        times = {role: values[kept] for role, values in self._times.items()}
        return Rows(
            self.table.take(kept), self.layout, self.names[units], unit, self.event[kept], self.time[kept], times
        )

    def refuse(self, wrong: Bools, cause: str, counts: bool = True) -> None:
        """Raise for the first of those rows. `cause` follows the unit's name, the event and its time."""
        if wrong.any():
            row, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
            when = quoted(self.table.text(self.time_column)[row])
            what = f"unit {self.name_in(row)} has its {Event(self.event[row]).name.lower()} at {when}"
            more = f" ({others:,} more rows are like it)" if others and counts else ""
            raise self.table.fault(row, self.time_column, f"{what}, {cause}{more}")

    def times_given(self, event: Event, role: str) -> tuple[Ints, Floats]:
        """Return the rows that give a time by that event or in that column, and the times."""
        in_column, of_event = self.times_in(role), np.flatnonzero(self.event == event)
        filled = np.flatnonzero(~np.isnan(in_column))
        return np.concatenate([of_event, filled]), np.concatenate([self.time[of_event], in_column[filled]])

    def varies_within_unit(self, rows: Ints, values: Floats | Ints) -> bool:
        """Return True if two of those rows have the same unit and different values."""
        by_unit = np.zeros(len(self.names))
        by_unit[self.unit[rows]] = values
        return bool((by_unit[self.unit[rows]] != values).any())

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


def read_times(table: Table, layout: Layout, role: str, not_after: date | None = None) -> Floats:
    """Return a column's ages, or its dates in seconds, with NaN for an empty cell."""
    column = layout.columns[role]
    if not layout.is_dated:
        unit = (layout.age_unit or "").removeprefix("running ")
        return table.numbers(column, duration_unit=unit if unit in SECONDS_IN else None)
    if role != "in_service":
        return read_dates(table, column)
    codes, labels = table.categories(column)
    years = np.array([f"{label[:4]}-01-01" if YEAR_ALONE.fullmatch(label) else "" for label in labels], "datetime64[s]")
    if (is_date := np.isnat(years)[codes]).all():
        return read_dates(table, column, not_after)
    times = years.astype(np.int64).astype(float)[codes]
    times[is_date] = read_dates(table.take(is_date), column, not_after)
    return times


def read_dates(table: Table, column: str, not_after: date | None = None) -> Floats:
    dates = table.dates(column, not_after=not_after)
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def _latest_install(last_event: float) -> date:
    """Return the latest in-service date that a log may hold: a unit installed after its last event is yet to fail."""
    last_year = np.datetime64(int(last_event), "s").astype("datetime64[Y]").astype(int) + 1970
    return min(date.today(), date(int(last_year) + 10, 12, 31))
