"""A log's rows as arrays: the unit, the event and the time of each."""

import re
import warnings
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...formulations.core.arrays import Bools, Floats, Ints
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted, listed
from ...formulations.core.time_units import SECONDS_IN
from ..tables import Table, header_key
from ..tables.cells import Texts, as_texts, quoted, rows_in_words
from .column_roles import Layout
from .options import FitOptions

Events = NDArray[np.int8]


class Event(IntEnum):
    FAILURE = 0
    OVERHAUL = 1
    REPLACEMENT = 2
    INSTALL = 3
    START = 4
    END = 5
    IGNORE = 6


_KINDS = {event.name.lower(): event for event in Event}
_SYNONYMS = {
    Event.FAILURE: "failures fail failed fault breakdown repair corrective corrective_maintenance",
    Event.OVERHAUL: "overhauled rebuild",
    Event.REPLACEMENT: "replace replaced",
    Event.INSTALL: "installed installation commissioned in_service",
    Event.END: "censored suspension suspended end_of_observation retired scrapped sold decommissioned",
}
_WORDS = _KINDS | {word: event for event, words in _SYNONYMS.items() for word in words.split()}
_ANY_OTHER = "*"


def read_events(table: Table, column: str | None, has_time: Bools, options: FitOptions) -> tuple[Events, list[str]]:
    """Return each row's Event, and notes on rows left out. A row with no time and no event only names a unit."""
    user_words = _user_words(options)
    if column is None:
        if user_words:
            raise options.fault("events", f"needs a column of events; give {options.spell('columns', 'event=HEADER')}")
        return np.where(has_time, Event.FAILURE, Event.IGNORE).astype(np.int8), ["Every row is taken as a failure."]
    codes, labels = table.categories(column)
    keys = [_word(label) for label in labels]
    counts = np.bincount(codes)
    kinds = [user_words.get(key, _WORDS.get(key, user_words.get(_ANY_OTHER))) for key in keys]
    if "" in keys and kinds[empty := keys.index("")] is None:
        if (timed := (codes == empty) & has_time).any():
            hint = options.spell("events", f"{_ANY_OTHER}=ignore")
            raise table.fault(int(np.argmax(timed)), column, f"the cell is empty; fill it, or give {hint}")
        kinds[empty], counts[empty] = Event.IGNORE, 0

    def rows_of(kind: Event | None) -> str:
        found = sorted((code for code, each in enumerate(kinds) if each is kind), key=lambda code: -counts[code])
        return listed(f"{quoted(labels[code])} ({counted(int(counts[code]), 'row')})" for code in found if counts[code])

    absent = [word for word in user_words if word not in (*keys, _ANY_OTHER)]
    if None in kinds and Event.FAILURE in user_words.values() and not absent:
        # The user has said which words are failures, and has misspelt none, so the others are no failures.
        message = f"left out {rows_of(None)}, which {options.name('events')} does not name"
        warnings.warn(f"{table.source}: {message}", CaseWarning, stacklevel=2)
    elif None in kinds:
        first = max((code for code, kind in enumerate(kinds) if kind is None), key=lambda code: counts[code])
        word = " ".join(labels[first].split())
        hint = f"as in {options.spell('events', f'{word}=failure')}"
        if user_words:
            hint = f"or add {_ANY_OTHER}=ignore to {options.name('events')} to leave out all other words"
        cause = f"the meaning of {rows_of(None)} is not known. Map each to {listed(_KINDS, 'or')}, {hint}"
        raise table.fault(int(np.argmax(codes == first)), column, cause)
    if absent:
        words = listed(map(quoted, absent), "or")
        message = f"{table.source}: no row has the event {words}, which {options.name('events')} names"
        others = [label for label, key in zip(labels, keys, strict=True) if key and key not in user_words | _WORDS]
        if others and any(user_words[word] is not user_words[_ANY_OTHER] for word in absent):
            # A misspelt word would leave its rows to the catch-all.
            raise CaseError(f"{message}. Correct or remove it; {_ANY_OTHER} stands for {listed(map(quoted, others))}")
        warnings.warn(message, CaseWarning, stacklevel=2)
    notes = [f"Left out as asked: {ignored}."] if (ignored := rows_of(Event.IGNORE)) else []
    return np.array([Event.IGNORE if kind is None else kind for kind in kinds], dtype=np.int8)[codes], notes


def _word(text: str) -> str:
    """Return the normal form of an event's word. A code of 1 is often saved as 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", header_key(text))


def _user_words(options: FitOptions) -> dict[str, Event]:
    """Parse the option `events`, written as word=kind or kind=word. If both sides are kinds, the word is first."""
    user_words: dict[str, Event] = {}
    for pair in options.pairs("events", "PM01=failure,PM02=ignore"):
        word, kind = map(_word, pair)
        if kind not in _KINDS:
            word, kind = kind, word
        if kind not in _KINDS:
            raise options.fault("events", f'in "{"=".join(pair)}", one side must be {listed(_KINDS, "or")}')
        if user_words.setdefault(word, _KINDS[kind]) is not _KINDS[kind]:
            raise options.fault("events", f'"{word}" is given two meanings')
    return user_words


YEAR_ALONE = re.compile(r"(1[89]|20)\d\d(\.0)?", re.ASCII)


@dataclass(frozen=True)
class Rows:
    """A log's rows. `unit` indexes the units' `names`; it, `event` and `time` have shape (n_rows,)."""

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
        """Return the ages or dates in the column with that role, or an empty array if the log has none."""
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
        table = self.table.take(kept)
        return Rows(table, self.layout, self.names[units], unit, self.event[kept], self.time[kept], times)

    def refuse(self, wrong: Bools, cause: str, counts: bool = True) -> None:
        """Raise CaseError for the first row of the mask. `cause` follows the unit's name, the event and its time."""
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
        """Return each unit's value in those rows, shape (n_units,), or NaN. Refuse a unit with two different values."""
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
    dates = table.dates_or_years(column, YEAR_ALONE, not_after) if role == "in_service" else table.dates(column)
    return in_seconds(dates)


def in_seconds(dates: NDArray[np.datetime64]) -> Floats:
    """Return dates as seconds since 1970, with NaN for NaT."""
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def _latest_install(last_event: float) -> date:
    """Return the latest in-service date that a log may hold: a unit installed after its last event is yet to fail."""
    last_year = np.datetime64(int(last_event), "s").astype("datetime64[Y]").astype(int) + 1970
    return min(date.today(), date(int(last_year) + 10, 12, 31))


# Failures on one day are common. Past this share, rows that agree in every cell suggest exports that overlap.
_MOST_IDENTICAL_SHARE = 0.1
_FEWEST_SUSPECT_DUPLICATES = 3


def read_units(table: Table, layout: Layout, event: Events, time: Floats, options: FitOptions) -> tuple[Ints, Texts]:
    """Return each row's unit, shape (n_rows,), and the units' names."""
    if "unit" in layout.columns:
        return _settle_similar_ids(table, *table.categories(layout.columns["unit"], required=True), options)
    if layout.unit_is_row or _holds_lifetimes(table, layout, event, time):
        return np.arange(len(table)), as_texts([f"row {number}" for number in table.row_numbers.tolist()])
    return np.zeros(len(table), dtype=np.intp), as_texts(["1"])


def _holds_lifetimes(table: Table, layout: Layout, event: Events, time: Floats) -> bool:
    """Return True if rows with no id cannot be the history of one unit, and can be one lifetime each."""
    if not np.isin(event, (Event.FAILURE, Event.END, Event.IGNORE)).all():
        return False
    if "start" in layout.columns:
        starts = read_times(table, layout, "start")
        order = np.lexsort((time, starts))
        if (np.diff(starts[order]) > 0).any():
            return bool((starts[order][1:] < time[order][:-1]).any())
    return int(np.count_nonzero(event == Event.END)) > 1


def _settle_similar_ids(table: Table, unit: Ints, names: Texts, options: FitOptions) -> tuple[Ints, Texts]:
    """Merge, keep apart or refuse ids that differ only in letter case or spaces, as `similar_ids` says."""
    if options.similar_ids == "separate":
        return unit, names
    firsts: dict[str, int] = {}
    first = np.array([firsts.setdefault(name.casefold().replace(" ", ""), code) for code, name in enumerate(names)])
    if len(firsts) == len(names):
        return unit, names
    if options.similar_ids is None:
        code = int(np.argmax(first != np.arange(len(names))))
        raise CaseError(
            f"{table.source}: the ids {listed(map(quoted, names[[first[code], code]]))} differ only in letter "
            f"case or spaces. Give {options.spell('similar_ids', 'merge')} if such ids are one unit, or "
            f"{options.spell('similar_ids', 'separate')}"
        )
    kept, codes = np.unique(first, return_inverse=True)
    return codes[unit], names[kept]


def identical_rows(table: Table) -> Bools:
    """Return a mask of the rows that agree in every cell with an earlier row."""
    codes = np.zeros(len(table), dtype=np.intp)
    for column in table.columns:
        codes = np.unique(codes * len(table) + table.categories(column)[0], return_inverse=True)[1]
    is_repeat = np.ones(len(table), dtype=bool)
    is_repeat[np.unique(codes, return_index=True)[1]] = False
    return is_repeat


def check_ties(rows: Rows, event: Events, ages: Floats, options: FitOptions) -> None:
    """Report events of one unit at one time, and refuse a log in which many failures are copies of another row."""
    for kind, treatment in ((Event.FAILURE, "Each is counted"), (Event.OVERHAUL, "They count as one")):
        chosen = event == kind
        # One key of 64 bits sorts many times faster than the pair. A chance collision could only add to the count.
        keys = ages[chosen].view(np.uint64) + rows.unit[chosen].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        ordered = np.sort(keys)
        if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            continue
        most = max(_MOST_IDENTICAL_SHARE * len(keys), _FEWEST_SUSPECT_DUPLICATES - 1)
        may_be_copies = kind == Event.FAILURE and options.duplicates is None and len(repeated) > most
        if may_be_copies and (copies := identical_rows(rows.table) & chosen).sum() > most:
            raise CaseError(
                f"{rows.place_of(copies)}: {copies.sum():,} of {counted(len(keys), 'failure')} repeat an earlier row "
                f"in every cell. Give {options.spell('duplicates', 'drop')} if they were entered twice, or "
                f"{options.spell('duplicates', 'keep')} if each is a failure of its own"
            )
        example = rows_in_words(rows.table.row_numbers[chosen][keys == repeated[0]].tolist())
        count = counted(len(repeated), kind.name.lower())
        message = f"{rows.table.source}: {count} with the same unit and time as another, such as {example}. {treatment}"
        warnings.warn(message, CaseWarning, stacklevel=2)
