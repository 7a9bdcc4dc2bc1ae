"""Read a log from a file or a DataFrame into validated histories."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...formulations.core.arrays import Bools
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted, listed
from ..tables import Table, read_frame, read_table
from ..tables.cells import quoted
from .column_roles import expected_headers, layout_of
from .histories import Histories, TimedEvents, cut_into_spells
from .options import FitOptions
from .rows import Event, Rows, check_ties, identical_rows, read_events, read_times, read_units
from .timeline import (
    Timeline,
    drop_rows_before_install,
    fill_in_ends,
    fill_in_starts,
    first_day_of,
    timeline_from_ages,
    timeline_from_dates,
)
from .unused_columns import check_unused_columns

if TYPE_CHECKING:
    import pandas as pd

LogSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
MOST_GROUPS = 1_000
_AGES = 1e-30, 1e30
_RESTARTED = "Ages run on through a replacement; if they start again from 0, give the new machine an id of its own"


@dataclass(frozen=True)
class Log:
    """The units' histories, and what is known of how they were read."""

    histories: Histories
    is_dated: bool
    first_day: str | None
    """The date of the first failure, in a log with dates."""
    has_plain_ages: bool
    """Whether nothing says what unit the ages are in."""
    notes: list[str]
    """Sentences for the user on how the log was read."""
    by: str | None
    """The header of the column that groups the units, on which an asset table is joined."""
    groups: dict[str, Bools]
    """A mask of the units in each group, shape (n_units,)."""

    def of_group(self, group: str) -> "Log":
        source = f"{self.histories.source}, {self.by} {quoted(group)}"
        return replace(self, histories=self.histories.of_units(self.groups[group], source), by=None, groups={})


def read_log(source: LogSource, options: FitOptions) -> Log:
    rows, notes = _read_rows(_table(source, options), options)
    table, layout = rows.table, rows.layout
    timeline = timeline_from_dates(rows, options) if layout.is_dated else timeline_from_ages(rows, options)
    histories, uncounted = _histories(rows, timeline, options)
    if uncounted:
        notes.append(f"Not counted, since they only mark an unknown start or end: {counted(uncounted, 'failure')}.")
    by = options.by and table.key(options.by)
    return Log(
        histories,
        layout.is_dated,
        first_day_of(rows) if layout.is_dated and len(histories.ages) else None,
        not (layout.is_dated or layout.age_unit or options.ages_per_unit),
        notes,
        by and ("id" if by == layout.columns.get("unit") else table.header(by)),
        _groups(rows, by, histories) if by else {},
    )


def _read_rows(table: Table, options: FitOptions) -> tuple[Rows, list[str]]:
    """Return the rows that the fit uses, and notes on how they were read."""
    layout, notes = layout_of(table, options), []
    if options.duplicates == "drop" and (is_copy := identical_rows(table)).any():
        table = table.take(~is_copy)
        notes.append(f"Left out as asked: {counted(int(is_copy.sum()), 'duplicate row')}.")
    time = read_times(table, layout, "date" if layout.is_dated else "age")
    event, event_notes = read_events(table, layout.columns.get("event"), ~np.isnan(time), options)
    unit, names = read_units(table, layout, event, time, options)
    rows = Rows(table, layout, names, unit, event, time)
    _check_cells(rows)
    notes += event_notes + check_unused_columns(rows, options)
    if "unit" not in layout.columns:
        notes.append("All rows are taken as one unit's." if len(names) == 1 else "Each row is taken as a unit.")
    if layout.is_dated:
        rows, install_notes = drop_rows_before_install(rows, options)
        notes += install_notes
    return rows, notes


def _table(source: LogSource, options: FitOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source), expected_headers(options), options)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return read_frame(source, expected_headers(options), options)
    raise CaseError(f"a log is a file's name or a DataFrame, not {type(source).__name__}")


def _check_cells(rows: Rows) -> None:
    empty = np.isnan(rows.time)
    if "event" in rows.columns:
        empty &= rows.event != Event.IGNORE
    else:
        # With no time, a row can only be there to say that its unit ran without failing.
        for role in ("in_service", "end") if empty.any() and rows.layout.is_dated else ("end",):
            empty &= np.isnan(rows.times_in(role)) if role in rows.columns else True
    if empty.any():
        row = int(np.argmax(empty))
        cause = f"the cell is empty, and the event of unit {rows.name_in(row)} needs a time"
        raise rows.table.fault(row, rows.time_column, cause)


def _histories(rows: Rows, timeline: Timeline, options: FitOptions) -> tuple[Histories, int]:
    """Return the histories, and how many failures are not counted because they only mark a start or an end."""
    ages, event, unit = timeline.ages, np.where(np.isnan(timeline.ages), np.int8(Event.IGNORE), rows.event), rows.unit
    is_failure, is_work = event == Event.FAILURE, event <= Event.REPLACEMENT
    new = "its in-service date" if "date" in rows.columns else "age 0"
    rows.refuse((ages < 0) & (event != Event.IGNORE), f"before {new}")
    rows.refuse(
        (ages == 0) & (event <= Event.OVERHAUL),
        f"which is {new}: it must have run first. Correct the time, or remove a fault found on delivery",
    )
    rows.refuse((event != Event.IGNORE) & (ages > 0) & ((ages < _AGES[0]) | (ages > _AGES[1])), "which is out of range")
    if "age" in rows.columns and (event == Event.REPLACEMENT).any():
        _check_ages_run_on(rows)
    stated, each_row = timeline.windows, options.spell("columns", "unit=row")
    hint = "" if "unit" in rows.columns else f". If each row is a unit of its own, give {each_row}"
    rows.refuse(is_work & (ages > stated.ends[unit]), f"after its end{hint}")
    rows.refuse(is_failure & (ages < stated.starts[unit]), "before its start")
    rows.refuse(is_failure & stated.in_gap(unit, ages), "between an end and its next start")
    if (negative := np.flatnonzero((stated.starts < 0) | (stated.ends < 0))).size:
        raise CaseError(f"{rows.table.source}: unit {quoted(str(rows.names[negative[0]]))} starts or ends before {new}")
    check_ties(rows, event, ages, options)

    windows, marks_end = fill_in_ends(rows, timeline, is_failure, options)
    windows, marks_start, assumed_until = fill_in_starts(rows, timeline, windows, is_failure, options)
    is_uncounted = marks_start | marks_end
    event[is_uncounted] = Event.IGNORE
    failures, overhauls, replacements = (
        TimedEvents(unit[event == kind], ages[event == kind])
        for kind in (Event.FAILURE, Event.OVERHAUL, Event.REPLACEMENT)
    )
    spells = cut_into_spells(failures, overhauls, replacements, windows, assumed_until)
    histories = Histories(rows.table.source, timeline.unit, rows.names, ~np.isnan(stated.ends), **spells)

    is_seen = np.bincount(histories.unit[histories.window_spell], minlength=len(rows.names)) > 0
    if not is_seen.all():
        is_lost = (event == Event.FAILURE) & ~is_seen[unit]
        rows.refuse(is_lost, "but was never seen running: it needs an end after its start")
        unseen = listed(map(quoted, rows.names[~is_seen]), most=5)
        message = f"{histories.source}: left out, with no time under observation: {unseen}"
        warnings.warn(message, CaseWarning, stacklevel=2)
        histories = histories.of_units(is_seen, histories.source)
    return histories, int(is_uncounted.sum())


def _check_ages_run_on(rows: Rows) -> None:
    """Refuse rows whose ages rise except for a drop after each replacement, which shows a meter that was reset."""
    order = np.flatnonzero(rows.event != Event.IGNORE)
    order = order[np.argsort(rows.unit[order], kind="stable")]
    is_next = np.diff(rows.unit[order]) == 0
    drops, after_replacement = is_next & (np.diff(rows.time[order]) < 0), rows.event[order[:-1]] == Event.REPLACEMENT
    if not (drops & ~after_replacement).any():
        rows.refuse(np.isin(np.arange(len(rows.time)), order[1:][drops]), f"below the replacement above. {_RESTARTED}")


def _groups(rows: Rows, column: str, histories: Histories) -> dict[str, Bools]:
    """Return a mask of the units with each value of the column. One filled row is enough to give a unit's value."""
    codes, labels = rows.table.categories(column)
    if len(labels) > MOST_GROUPS:
        raise CaseError(f"{rows.table.source}: column {column} makes more than the limit of {MOST_GROUPS:,} groups")
    filled = np.flatnonzero(labels.astype(bool)[codes])
    group = rows.agreed(filled, codes[filled].astype(float), f"values of {rows.table.header(column)}")
    if (missing := np.isnan(group)[rows.unit]).any():
        row = int(np.argmax(missing))
        raise rows.table.fault(row, column, f"no row of unit {rows.name_in(row)} has a value")
    seen = set(histories.names.tolist())
    group = group[[name in seen for name in rows.names.tolist()]]
    return {str(labels[code]): group == code for code in np.argsort(labels).tolist() if labels[code]}
