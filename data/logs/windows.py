"""The observation windows of each unit: the stretches of time in which its failures were recorded."""

from dataclasses import dataclass

import numpy as np

from ...formulations.core.arrays import Bools, Floats, Ints
from ...formulations.core.errors import CaseError
from ..tables.cells import rows_in_words
from .events import Event
from .options import FitOptions
from .rows import Rows


@dataclass(frozen=True)
class Windows:
    """Each unit is observed from its start to its end, except in its gaps."""

    starts: Floats
    ends: Floats
    """Shape (n_units,), with NaN where the log does not say."""
    gap_unit: Ints
    gap_starts: Floats
    gap_ends: Floats
    """Shape (n_gaps,), in order of unit and time."""

    def as_ages(self, origins: Floats, scale: float) -> "Windows":
        """Return the windows counted from each unit's origin, in units of `scale`."""
        gap_starts, gap_ends = ((times - origins[self.gap_unit]) / scale for times in (self.gap_starts, self.gap_ends))
        starts, ends = ((times - origins) / scale for times in (self.starts, self.ends))
        return Windows(starts, ends, self.gap_unit, gap_starts, gap_ends)

    def in_gap(self, unit: Ints, times: Floats) -> Bools:
        if not len(self.gap_unit):
            return np.zeros(len(unit), dtype=bool)
        gap = np.searchsorted(self.gap_unit + 1j * self.gap_starts, unit + 1j * np.nan_to_num(times)) - 1
        return (gap >= 0) & (self.gap_unit[gap] == unit) & (times < self.gap_ends[gap])

    def intervals(self) -> tuple[Ints, Floats, Floats]:
        """Return the unit, start and end of each window that is not empty, in order. No start or end may be NaN."""
        unit = np.concatenate([np.arange(len(self.starts)), self.gap_unit])
        outermost = np.full(len(self.starts), np.inf)
        starts, ends = np.concatenate([-outermost, self.gap_ends]), np.concatenate([outermost, self.gap_starts])
        if len(self.gap_unit):
            starts, ends, unit = starts[np.lexsort((starts, unit))], ends[np.lexsort((ends, unit))], np.sort(unit)
        starts, ends = np.maximum(starts, self.starts[unit]), np.minimum(ends, self.ends[unit])
        kept = starts < ends
        return unit[kept], starts[kept], ends[kept]


def read_windows(rows: Rows, options: FitOptions) -> Windows:
    """Return the windows in the log's own time, from its start and end rows and columns, or its start/stop rows."""
    starts = rows.times_in("start")
    if "start" in rows.columns and "end" not in rows.columns:
        filled = np.flatnonzero(~np.isnan(starts))
        if rows.layout.time_is_stop or rows.varies_within_unit(filled, starts[filled]):
            return _from_start_stop_rows(rows, starts, options)
    return _from_starts_and_ends(rows, options)


def _from_starts_and_ends(rows: Rows, options: FitOptions) -> Windows:
    start_rows, start_times = rows.times_given(Event.START, "start")
    end_rows, end_times = rows.times_given(Event.END, "end")
    starts, ends = np.full((2, len(rows.names)), np.nan)
    if not len(start_rows) and not rows.varies_within_unit(end_rows, end_times):
        ends[rows.unit[end_rows]] = end_times
        return Windows(starts, ends, np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

    row, time = np.concatenate([end_rows, start_rows]), np.concatenate([end_times, start_times])
    is_start = np.arange(len(row)) >= len(end_rows)
    order = np.lexsort((is_start, time, rows.unit[row]))  # At one time, an end comes before the next start.
    row, time, is_start = row[order], time[order], is_start[order]
    unit = rows.unit[row]
    is_repeat = np.append(False, (np.diff(unit) == 0) & (np.diff(time) == 0) & (is_start[1:] == is_start[:-1]))
    row, time, is_start, unit = row[~is_repeat], time[~is_repeat], is_start[~is_repeat], unit[~is_repeat]
    is_first, is_last = np.diff(unit, prepend=-1) != 0, np.diff(unit, append=-1) != 0
    if (clashes := np.flatnonzero(~is_last[:-1] & (is_start[1:] == is_start[:-1]))).size:
        role, other = ("start", "end") if is_start[clashes[0]] else ("end", "start")
        cause = f"two different {role}s, with no {other} between them"
        raise _conflict(rows, row[clashes[0] :][:2], cause, role, options)

    # A last start with nothing after it opens no window. Later than the unit's end, it is more likely a slip.
    latest = np.full(len(rows.names), -np.inf)
    np.fmax.at(latest, rows.unit, rows.time)
    is_idle = is_start & is_last & ~is_first & (time >= latest[unit])
    if (slips := np.flatnonzero(is_idle & (time > np.roll(time, 1)))).size and options.until is None:
        raise _conflict(rows, row[slips[0] - 1 :][:2], "a start after its end", "start", options)
    is_empty = is_idle & (time == np.roll(time, 1)) & np.roll(is_first, 1)  # It starts and ends at one time.
    opens, closes = (is_start & is_first) | is_empty, (~is_start & is_last) | is_empty
    starts[unit[opens]], ends[unit[closes]] = time[opens], time[closes]
    resumes = np.flatnonzero(is_start & ~is_first & ~is_empty)
    return Windows(starts, ends, unit[resumes], time[resumes - 1], time[resumes])


def _from_start_stop_rows(rows: Rows, starts: Floats, options: FitOptions) -> Windows:
    """Return the union of the intervals (start, stop]. Rows of a unit that share a start make one interval."""
    is_timed = ~np.isnan(rows.time)
    rows.refuse(is_timed & np.isnan(starts), "and the row has no start")
    rows.refuse(rows.time < starts, "before its start")
    row = np.flatnonzero(is_timed)
    row = row[np.lexsort((rows.time[row], starts[row], rows.unit[row]))]
    row = row[(np.diff(rows.unit[row], append=-1) != 0) | (np.diff(starts[row], append=np.inf) != 0)]
    unit, start, stop = rows.unit[row], starts[row], rows.time[row]
    is_first, is_last = np.diff(unit, prepend=-1) != 0, np.diff(unit, append=-1) != 0
    previous_stop = np.where(is_first, np.nan, np.roll(stop, 1))
    if (overlaps := np.flatnonzero(start < previous_stop)).size:
        cause = "two different starts, in rows that overlap"
        raise _conflict(rows, row[overlaps[0] - 1 :][:2], cause, "start", options)
    if "start" not in rows.layout.named and not is_first.all() and not (start == previous_stop).any():
        header = rows.table.header(rows.columns["start"])
        raise CaseError(
            f'{rows.table.source}: no row starts where the one before it stops, so "{header}" may be when the work '
            f"began ({options.spell('columns', 'start=none')}) or when observation did "
            f"({options.spell('columns', f'start={header}')}); give one of them"
        )
    first_starts, last_stops = np.full((2, len(rows.names)), np.nan)
    first_starts[unit[is_first]], last_stops[unit[is_last]] = start[is_first], stop[is_last]
    resumes = start > previous_stop
    return Windows(first_starts, last_stops, unit[resumes], previous_stop[resumes], start[resumes])


def _conflict(rows: Rows, pair: Ints, cause: str, role: str, options: FitOptions) -> CaseError:
    place = rows_in_words(sorted(set(rows.table.row_numbers[pair].tolist())))
    advice = "correct one of them"
    if role in rows.columns:
        header = rows.table.header(rows.columns[role])
        advice += f', or give {options.spell("columns", f"{role}=none")} if "{header}" is not the {role} of observation'
    if "unit" not in rows.columns:
        advice += f". If each row is a unit of its own, give {options.spell('columns', 'unit=row')}"
    return CaseError(f"{rows.table.source}, {place}: unit {rows.name_in(pair[0])} has {cause}; {advice}")
