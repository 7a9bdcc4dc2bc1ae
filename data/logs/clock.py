"""From ages or dates as written to ages in the unit of the law, and the span over which each unit was seen."""

import warnings
from dataclasses import dataclass

import numpy as np

from ...formulations.arrays import Bools, Floats
from ...formulations.errors import CaseError, CaseWarning
from ...formulations.wording import amount, counted
from ..tables.cells import CellFault
from ..tables.dates import parse_dates
from .events import Event
from .options import SECONDS_IN, FitOptions
from .rows import Rows

_DAY = SECONDS_IN["days"]


@dataclass(frozen=True)
class Clock:
    ages: Floats
    """By row. NaN for one that is left out."""
    starts: Floats
    ends: Floats
    """By unit. NaN where the log does not say."""
    unit: str | None


def clock_of_ages(rows: Rows, age_unit: str | None, options: FitOptions) -> Clock:
    for option in ("in_service", "since", "until"):
        if getattr(options, option) is not None:
            hint = f'Use "start" and "end" rows, or name a column of dates with {options.name("columns")}'
            raise options.fault(option, f"is a date, but {rows.table.source} holds ages. {hint}")
    rows.refuse((rows.event == Event.INSTALL) & (rows.time != 0), 'though a unit is new at age 0; "start" may be meant')
    ratio, unit = _ages_per_unit(rows, age_unit, options)
    starts, ends = _own_span(rows, np.ones(len(rows.time), dtype=bool))
    return Clock(rows.time / ratio, np.nan_to_num(starts) / ratio, ends / ratio, unit)


def _ages_per_unit(rows: Rows, age_unit: str | None, options: FitOptions) -> tuple[float, str | None]:
    wanted = options.unit
    if options.ages_per_unit is not None:
        return options.ages_per_unit, wanted
    if wanted is None or age_unit is None or age_unit in (wanted, f"running {wanted}"):
        return 1.0, wanted or age_unit
    place = f"{rows.table.source}, column {rows.table.header(rows.time_column)}"
    advice = f"give how many make one {wanted[:-1]}, as in {options.spell('ages_per_unit', 2500)}"
    if age_unit not in SECONDS_IN:
        raise CaseError(f"{place}: the ages are in {age_unit}, and the law is wanted in {wanted}; {advice}")
    ratio = SECONDS_IN[wanted] / SECONDS_IN[age_unit]
    if age_unit == "hours" and ratio > 1:
        message = f"{place}: {amount(ratio)} hours are taken as one {wanted[:-1]}. If they are running hours, {advice}"
        warnings.warn(message, CaseWarning, stacklevel=2)
    return ratio, wanted


def clock_of_dates(rows: Rows, options: FitOptions) -> Clock:
    if options.ages_per_unit is not None:
        raise options.fault("ages_per_unit", f"converts ages, but {rows.table.source} holds dates")
    since, until, new = _moment(options, "since"), _moment(options, "until"), _in_service(rows, options)
    if since >= until:
        raise options.fault("since", f"must be before {options.name('until')}")
    if until % _DAY == 0:
        # A day with no time of day takes in the events of that day.
        until = float(rows.time[rows.time < until + _DAY].max(initial=until))
    counts = rows.event != Event.IGNORE
    late = counts & (rows.time > until)
    # An overhaul from before the records still tells how worn the unit was.
    early = (rows.event == Event.FAILURE) & (rows.time < since)
    for left_out, why in ((late, f"after {options.name('until')}"), (early, f"before {options.name('since')}")):
        if left_out.any():
            warnings.warn(f"{rows.place_of(left_out)}: left out, being {why}", CaseWarning, stacklevel=2)
    starts, ends = _own_span(rows, ~late)
    if np.isnan(since) and np.isnan(starts).all():
        _doubt_silent_years(rows, new, np.fmin(ends, until), options)
    unit = options.unit or "days"
    ages = np.where(late | early, np.nan, rows.time - new[rows.unit])
    starts, ends = np.fmax(np.fmax(starts, since) - new, 0), np.fmin(ends, np.maximum(until, new)) - new
    return Clock(ages / SECONDS_IN[unit], starts / SECONDS_IN[unit], ends / SECONDS_IN[unit], unit)


def _own_span(rows: Rows, kept: Bools) -> tuple[Floats, Floats]:
    advice = ", or give each stretch of observation a unit of its own"
    starts = rows.one_for_each_unit(Event.START, "start", "starts", advice)
    ends = rows.one_for_each_unit(Event.END, "end", "ends", advice)
    rows.refuse(kept & (rows.event == Event.START) & (rows.time > ends[rows.unit]), "after its end")
    return starts, ends


def _in_service(rows: Rows, options: FitOptions) -> Floats:
    new = rows.one_for_each_unit(Event.INSTALL, "in_service", "in-service dates", '. A later unit is a "replacement"')
    new[np.isnan(new)] = _moment(options, "in_service")
    if (unknown := np.isnan(new)[rows.unit]).any():
        row = int(np.argmax(unknown))
        raise rows.table.fault(
            row,
            None,
            f"unit {rows.name_in(row)} has no in-service date, so its ages are unknown. Give one for "
            f"all ({options.spell('in_service', '2015-01-01')}), a column "
            f'({options.spell("columns", "in_service=HEADER")}) or an "install" row for each unit',
        )
    return new


def _moment(options: FitOptions, option: str) -> float:
    if (given := getattr(options, option)) is None:
        return np.nan
    try:
        (moment,) = parse_dates([str(given).strip() or "?"], options.table, set)
    except CellFault as fault:
        raise options.fault(option, fault.cause) from None
    return float(moment.astype(np.int64))


def _doubt_silent_years(rows: Rows, new: Floats, ends: Floats, options: FitOptions) -> None:
    """Records that begin long after the machines did would pass for years without a failure, and so for steep wear."""
    failed = rows.time[rows.event == Event.FAILURE]
    if not len(failed):
        return
    ends = np.where(np.isnan(ends), failed.max(), ends)
    silent, whole = (np.maximum(until - new, 0).sum() for until in (np.minimum(ends, failed.min()), ends))
    # Even if failures grow with the cube of age, such a silence has a chance below 1%.
    if whole > 0 and (silent / whole) ** 3 * len(failed) > 5:
        first = np.datetime64(int(failed.min()), "s").astype("datetime64[D]")
        warnings.warn(
            f"{rows.table.source}: none of the {counted(len(failed), 'failure')} is before {first}, though "
            f"{silent / whole:.0%} of the time in service is. If the records begin later than the machines, give that "
            f"day as {options.name('since')}; otherwise wear is overstated",
            CaseWarning,
            stacklevel=2,
        )
