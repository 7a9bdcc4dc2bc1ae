"""The start and end of observation for units whose log gives none: taken where they hardly matter, else refused."""

import math
from dataclasses import replace

import numpy as np

from ...formulations.core.arrays import Bools, Floats
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import counted, listed
from ...formulations.core.time_units import SECONDS_IN
from ..tables.cells import quoted
from .clock import Clock
from .events import Event
from .options import FitOptions
from .rows import Rows
from .windows import Windows

_MOST_UNRECORDED_SHARE = 0.5


def fill_in_ends(rows: Rows, clock: Clock, is_failure: Bools, options: FitOptions) -> tuple[Windows, Bools]:
    """End each unit with no end at its last record. Return the windows, and a mask of failures that are not counted.

    If the unit ran on for an unknown time, a last failure only marks the end: the failures before it are a Poisson
    process by themselves. If observation stopped at that failure, it counts.
    """
    windows, lacks_end = clock.windows, np.isnan(clock.windows.ends)
    if not lacks_end.any():
        return windows, np.zeros(len(is_failure), dtype=bool)
    is_record = (rows.event <= Event.REPLACEMENT) | (rows.event == Event.IGNORE)
    last = np.zeros(len(rows.names))
    np.fmax.at(last, rows.unit[is_record], clock.ages[is_record])
    is_final = is_failure & lacks_end[rows.unit] & (clock.ages == last[rows.unit])
    # A table of lifetimes has a row for each unit, which is a failure or an end.
    is_lifetimes = len(rows.names) == len(rows.unit) and ("unit" not in rows.columns or (rows.event == Event.END).any())
    if options.missing_end is None and not is_lifetimes:
        if rows.layout.is_dated:
            _check_dated_ends(rows, lacks_end, options)
        else:
            _check_ends(rows, lacks_end & (last == 0), is_final, is_failure, options)
    return replace(windows, ends=np.where(lacks_end, last, windows.ends)), is_final & (options.missing_end == "unknown")


def _check_dated_ends(rows: Rows, lacks_end: Bools, options: FitOptions) -> None:
    """Refuse unless every unit with no end has a row on the log's last day."""
    last = np.full(len(rows.names), -np.inf)
    np.fmax.at(last, rows.unit[rows.event != Event.INSTALL], rows.time[rows.event != Event.INSTALL])
    if (last[lacks_end] < last.max()).any():
        first_day, last_day = _day(np.nanmin(rows.time[rows.event != Event.INSTALL])), _day(last.max())
        since = f", and {options.spell('since', first_day)} if the machines are older than the records"
        raise CaseError(
            f"{rows.table.source}: the log runs from {first_day} to {last_day}, and gives no end for "
            f"{lacks_end.sum():,} of {counted(len(last), 'unit')}. Give the day of the export, as in "
            f"{options.spell('until', last_day)}{since * (options.since is None)}. If each unit left service at its "
            f"last row, give {options.spell('missing_end', 'last_record')}"
        )


def _check_ends(rows: Rows, has_no_record: Bools, is_final: Bools, is_failure: Bools, options: FitOptions) -> None:
    """Refuse if the last failures, which count under one reading only, exceed the standard error of all failures."""
    unknown = options.spell("missing_end", "unknown")
    if has_no_record.any():
        names = listed(map(quoted, rows.names[has_no_record]), most=5)
        raise CaseError(
            f"{rows.table.source}: no time in service is on record for {names}, and leaving out units that never "
            f'failed overstates the failure rate. Give each an "end" row, or give {unknown}'
        )
    if (count := len(np.unique(rows.unit[is_final]))) > math.sqrt(is_failure.sum()):
        raise CaseError(
            f"{rows.table.source}: {count:,} of {counted(len(rows.names), 'unit')} have no end after their last "
            f'failure. Give each an "end" row; or {unknown} if they ran on for an unknown time; or '
            f"{options.spell('missing_end', 'last_record')} if observation stopped at that failure"
        )


def fill_in_starts(
    rows: Rows, clock: Clock, windows: Windows, is_failure: Bools, options: FitOptions
) -> tuple[Windows, Bools, Floats]:
    """Start each unit with no start at age 0 or, if its start is "unknown", at its first failure.

    Return the windows; a mask of failures that only mark a start; and by unit the age up to which observation is merely
    assumed. That is its age at its first failure or, with dates, at the first failure of the whole log.
    """
    lacks_start, none = np.isnan(windows.starts), np.zeros(len(is_failure), dtype=bool)
    from_new, zeros = replace(windows, starts=np.nan_to_num(windows.starts)), np.zeros(len(rows.names))
    if options.missing_start == "new" or not lacks_start.any() or not is_failure.any():
        return from_new, none, zeros
    if options.missing_start is None and clock.origins is not None and clock.unit is not None:
        first_date = rows.time[is_failure].min()
        assumed = np.clip((first_date - clock.origins) / SECONDS_IN[clock.unit], 0, windows.ends) * lacks_start
        if (share := assumed.sum() / max((windows.ends - from_new.starts).sum(), 1e-300)) > _MOST_UNRECORDED_SHARE:
            raise late_records(rows.table.source, first_day_of(rows), f"{share:.0%} of the time in service is", options)
        return from_new, none, assumed
    first = np.full(len(rows.names), np.inf)
    np.minimum.at(first, rows.unit[is_failure], clock.ages[is_failure])
    if options.missing_start is None:
        return from_new, none, np.where(lacks_start & np.isfinite(first), first, 0)
    starts = np.where(lacks_start, np.minimum(first, windows.ends), windows.starts)
    return (
        replace(windows, starts=starts),
        is_failure & lacks_start[rows.unit] & (clock.ages == first[rows.unit]),
        zeros,
    )


def late_records(source: str, first_day: str, evidence: str, options: FitOptions) -> CaseError:
    """Return the error for a dated log whose records seem to begin later than its machines."""
    return CaseError(
        f"{source}: no failure is before {first_day}, though {evidence}. If the records begin later than the machines, "
        f"give that day, as in {options.spell('since', first_day)}. If every failure since they were new is here, give "
        f"{options.spell('missing_start', 'new')}"
    )


def first_day_of(rows: Rows) -> str:
    """Return the date of a dated log's first failure."""
    return _day(rows.time[rows.event == Event.FAILURE].min())


def _day(seconds: float | np.floating) -> str:
    return str(np.datetime64(int(seconds), "s").astype("datetime64[D]"))
