"""From ages or dates as written to ages in the unit of the law."""

import re
import warnings
from dataclasses import replace
from datetime import date

import numpy as np

from ...formulations.core.arrays import Floats
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted, format_input
from ...formulations.core.time_units import SECONDS_IN
from ..tables.cells import CellFault
from ..tables.dates import parse_dates
from .options import FitOptions
from .rows import YEAR_ALONE, Event, Rows
from .windows import Clock, read_windows

_DAY = SECONDS_IN["days"]
_OLDEST_PLAUSIBLE_YEARS = 100


def clock_of_ages(rows: Rows, options: FitOptions) -> Clock:
    for option in ("in_service", "since", "until", "before_install"):
        if getattr(options, option) is not None:
            hint = f'Use "start" and "end" rows, or name a column of dates with {options.name("columns")}'
            what = "is for dates" if option == "before_install" else "is a date"
            raise options.fault(option, f"{what}, but {rows.table.source} holds ages. {hint}")
    rows.refuse((rows.event == Event.INSTALL) & (rows.time != 0), 'though a unit is new at age 0; "start" may be meant')
    ratio, unit = _ages_per_unit(rows, options)
    return Clock(rows.time / ratio, read_windows(rows, options).as_ages(np.zeros(len(rows.names)), ratio), unit)


def _ages_per_unit(rows: Rows, options: FitOptions) -> tuple[float, str | None]:
    wanted, age_unit = options.unit, rows.layout.age_unit
    if options.ages_per_unit is not None:
        return options.ages_per_unit, wanted
    if wanted is not None and age_unit is None:
        check_plain_ages(rows.table.source, float(np.fmax.reduce(rows.time)), wanted, options)
    if wanted is None or age_unit is None or age_unit in (wanted, f"running {wanted}"):
        return 1.0, wanted or age_unit
    place = f"{rows.table.source}, column {rows.table.header(rows.time_column)}"
    advice = f"give how many make one {wanted[:-1]}"
    if age_unit not in SECONDS_IN:
        example = options.spell("ages_per_unit", 2500)
        raise CaseError(
            f"{place}: the ages are in {age_unit}, and the law is wanted in {wanted}; {advice}, as in {example}"
        )
    ratio = SECONDS_IN[wanted] / SECONDS_IN[age_unit]
    if SECONDS_IN[age_unit] < _DAY <= SECONDS_IN[wanted]:
        by_calendar = options.spell("ages_per_unit", round(ratio) if ratio.is_integer() else ratio)
        raise CaseError(
            f"{place}: the {age_unit} may be of running or of the calendar; {advice}: {by_calendar} for the calendar"
        )
    return ratio, wanted


def check_plain_ages(source: str, oldest: float, unit: str, options: FitOptions) -> None:
    """Refuse ages with no stated unit that are too great to be in `unit`."""
    if oldest * SECONDS_IN[unit] > _OLDEST_PLAUSIBLE_YEARS * SECONDS_IN["years"]:
        raise CaseError(
            f"{source}: the ages have no unit and reach {format_input(oldest)}, "
            f"which is too old to be in {unit}. Give their "
            f"unit, as in {options.spell('age_unit', 'days')}, or how many make one {unit[:-1]}, as in "
            f"{options.spell('ages_per_unit', 2500)}"
        )


def drop_rows_before_install(rows: Rows, options: FitOptions) -> tuple[Rows, list[str]]:
    """Return the rows without the work that predates its unit, and a note. That needs the option `before_install`."""
    predates = (rows.event <= Event.REPLACEMENT) & (rows.time < _in_service(rows, options)[rows.unit])
    if not predates.any():
        return rows, []
    count = f"{counted(int(predates.sum()), 'row')} of {counted(len(np.unique(rows.unit[predates])), 'unit')}"
    if options.before_install is None or predates.all():
        advice = f"if they are of an earlier unit in the same place, give {options.spell('before_install', 'ignore')}"
        advice = "correct the dates" if predates.all() else f"correct the dates or, {advice}"
        rows.refuse(predates, f"before its in-service date. There are such dates in {count}; {advice}", counts=False)
    kept = rows.take(~predates)
    gone = len(rows.names) - len(kept.names)
    also = f", and with them {counted(gone, 'unit')} with no other row" if gone else ""
    return kept, [f"Left out as asked, being before the in-service date: {count}{also}."]


def clock_of_dates(rows: Rows, options: FitOptions) -> Clock:
    for option in ("ages_per_unit", "age_unit"):
        if getattr(options, option) is not None:
            raise options.fault(option, f"converts ages, but {rows.table.source} holds dates")
    since, until, new = _moment(options, "since"), _moment(options, "until"), _in_service(rows, options)
    if since >= until:
        raise options.fault("since", f"must be before {options.name('until')}")
    if until % _DAY == 0:
        # A day with no time of day takes in the events of that day.
        until = float(rows.time[rows.time < until + _DAY].max(initial=until))
    late = rows.time > until
    # An overhaul from before the records still tells how worn the unit was.
    early = (rows.event == Event.FAILURE) & (rows.time < since)
    is_used = rows.event != Event.IGNORE
    for left_out, why in (
        (late & is_used, f"after {options.name('until')}"),
        (early, f"before {options.name('since')}"),
    ):
        if left_out.any():
            warnings.warn(f"{rows.place_of(left_out)}: left out, being {why}", CaseWarning, stacklevel=2)
    windows, unit = read_windows(rows, options), options.unit or "days"
    starts = np.maximum(np.fmax(windows.starts, since), new)
    windows = replace(windows, starts=starts, ends=np.fmin(windows.ends, np.maximum(until, new)))
    ages = np.where(late | early, np.nan, rows.time - new[rows.unit]) / SECONDS_IN[unit]
    return Clock(ages, windows.as_ages(new, SECONDS_IN[unit]), unit, new)


def _in_service(rows: Rows, options: FitOptions) -> Floats:
    given = rows.times_given(Event.INSTALL, "in_service")
    new = rows.agreed(*given, "in-service dates", '. A later unit is a "replacement"')
    new[np.isnan(new)] = _moment(options, "in_service")
    if np.isnan(new).any():
        row = int(np.argmax(np.isnan(new)[rows.unit]))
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
    text = str(given).strip() or "?"
    if option != "until" and re.fullmatch(YEAR_ALONE, text):
        text = f"{text[:4]}-01-01"
    # The records may be said to run to the end of this year or the next; the other dates are past.
    latest = date(date.today().year + 1, 12, 31) if option == "until" else None
    try:
        (moment,) = parse_dates([text], options.table, set, latest)
    except CellFault as fault:
        raise options.fault(option, fault.cause) from None
    return float(moment.astype(np.int64))
