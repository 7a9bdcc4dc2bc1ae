"""From a file or a DataFrame to checked histories."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...formulations.arrays import Bools, Floats
from ...formulations.errors import CaseError, CaseWarning
from ...formulations.wording import counted, listed
from ..tables import Table, read_frame, read_table
from ..tables.cells import as_texts, quoted, rows_in_words
from .clock import Clock, clock_of_ages, clock_of_dates
from .events import Event, read_events
from .histories import Histories, Timed, cut_into_spells
from .layout import expected_headers, layout_of
from .options import FitOptions
from .rows import Rows, read_times

MOST_GROUPS = 1_000
_AGES = 1e-30, 1e30
_RESTARTED = "Ages run on through a replacement; if they start again from 0, give the new machine an id of its own"


@dataclass(frozen=True)
class Log:
    histories: Histories
    is_dated: bool
    notes: list[str]
    """How it was read, in sentences."""
    by: str | None
    """The header to join an asset table on, and for each value under it, the units that have it."""
    groups: dict[str, Bools]

    def of_group(self, group: str) -> "Log":
        source = f"{self.histories.source}, {self.by} {quoted(group)}"
        return replace(self, histories=self.histories.of_units(self.groups[group], source), by=None, groups={})


def read_log(source: Any, options: FitOptions) -> Log:
    table = _table(source, options)
    layout = layout_of(table, options)
    columns, is_dated = layout.columns, "date" in layout.columns
    time = read_times(table, columns["date" if is_dated else "age"], is_dated)
    event, notes = read_events(table, columns.get("event"), ~np.isnan(time), options)
    if "unit" in columns:
        unit, names = table.categories(columns["unit"], required=True)
    else:
        unit, names = np.zeros(len(table), dtype=np.intp), as_texts(["1"])
        notes.append("All rows are taken as one unit's.")
    rows = Rows(table, columns, names, unit, event, time)
    _check_cells(rows)
    clock = clock_of_dates(rows, options) if is_dated else clock_of_ages(rows, layout.age_unit, options)
    histories = _histories(rows, clock, options)
    by = options.by and table.key(options.by)
    groups = _groups(rows, by, histories) if by else {}
    return Log(histories, is_dated, notes, by and ("id" if by == columns.get("unit") else table.header(by)), groups)


def _table(source: Any, options: FitOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source), expected_headers(options), options.table)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return read_frame(source, expected_headers(options), options.table)
    raise CaseError(f"a log is a file's name or a DataFrame, not {type(source).__name__}")


def _check_cells(rows: Rows) -> None:
    empty = np.isnan(rows.time)
    if "event" in rows.columns:
        empty &= rows.event != Event.IGNORE
    else:
        # With no time, a row can only be there to say that its unit ran without failing.
        for role in ("in_service", "end"):
            empty &= np.isnan(rows.times_in(role)) if role in rows.columns else True
    if empty.any():
        row = int(np.argmax(empty))
        cause = f"the cell is empty, and the event of unit {rows.name_in(row)} needs a time"
        raise rows.table.fault(row, rows.time_column, cause)
    spellings: dict[str, str] = {}
    for name in rows.names.tolist():
        if (other := spellings.setdefault(name.casefold().replace(" ", ""), name)) != name:
            message = f"{rows.table.source}: {quoted(other)} and {quoted(name)} are read as two units"
            warnings.warn(f"{message}; if they are one, spell them alike", CaseWarning, stacklevel=2)
            break


def _histories(rows: Rows, clock: Clock, options: FitOptions) -> Histories:
    ages, event, unit = clock.ages, np.where(np.isnan(clock.ages), np.int8(Event.IGNORE), rows.event), rows.unit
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
    rows.refuse(is_work & (ages > clock.ends[unit]), "after its end")
    rows.refuse(is_failure & (ages < clock.starts[unit]), "before its start")
    if (negative := np.flatnonzero((clock.starts < 0) | (clock.ends < 0))).size:
        raise CaseError(f"{rows.table.source}: unit {quoted(str(rows.names[negative[0]]))} starts or ends before {new}")

    has_end, last = ~np.isnan(clock.ends), np.zeros(len(rows.names))
    np.maximum.at(last, unit[is_work], ages[is_work])
    ends = np.where(has_end, clock.ends, last)
    _report_repeats(rows, is_failure, ages, "failure", "Each is counted; remove any that was entered twice")
    _report_repeats(rows, event == Event.OVERHAUL, ages, "overhaul", "They count as one")
    timed = (Timed(unit[event == kind], ages[event == kind]) for kind in range(Event.REPLACEMENT + 1))
    spells = cut_into_spells(next(timed), next(timed), next(timed), clock.starts, ends)
    histories = Histories(rows.table.source, clock.unit, rows.names, has_end, **spells)

    is_seen = ends > clock.starts
    rows.refuse(is_failure & ~is_seen[unit], "but was never seen running: it needs an end after its start")
    if is_seen.all():
        return histories
    remedy = options.name("until") if "date" in rows.columns and options.until is None else 'an "end" after its start'
    unseen = listed(map(quoted, rows.names[~is_seen]), most=5)
    message = f"{histories.source}: left out, with no time in service on record: {unseen}. A unit needs {remedy}"
    warnings.warn(message, CaseWarning, stacklevel=2)
    return histories.of_units(is_seen, histories.source)


def _check_ages_run_on(rows: Rows) -> None:
    """Rows that are in order, but for a drop after each replacement, show a meter that was set back."""
    order = np.flatnonzero(rows.event != Event.IGNORE)
    order = order[np.argsort(rows.unit[order], kind="stable")]
    is_next = np.diff(rows.unit[order]) == 0
    drops, after_replacement = is_next & (np.diff(rows.time[order]) < 0), rows.event[order[:-1]] == Event.REPLACEMENT
    if not (drops & ~after_replacement).any():
        rows.refuse(np.isin(np.arange(len(rows.time)), order[1:][drops]), f"below the replacement above. {_RESTARTED}")


def _report_repeats(rows: Rows, chosen: Bools, ages: Floats, noun: str, treatment: str) -> None:
    # One key of 64 bits sorts many times faster than the pair. A chance collision could only add to the warning.
    keys = ages[chosen].view(np.uint64) + rows.unit[chosen].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    ordered = np.sort(keys)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        example = rows_in_words(rows.table.row_numbers[chosen][keys == repeated[0]].tolist())
        message = f"{rows.table.source}: {counted(len(repeated), noun)} with the same unit and time as another"
        warnings.warn(f"{message} (duplicates or ties, such as {example}). {treatment}", CaseWarning, stacklevel=2)


def _groups(rows: Rows, column: str, histories: Histories) -> dict[str, Bools]:
    """The units under each value. One row of a unit is enough to give it."""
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
