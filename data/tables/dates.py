"""Parse dates as people write them. A column has one order of day and month, which is never guessed."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from .cells import CellFault, factorize, quoted
from .options import DateOrder, TableOptions

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
_COMPACT = re.compile(r"(?:19|20)\d{6}")
_DAY = re.compile(r"[0-9a-z][0-9a-z\s/.,-]*")
_FIELD = re.compile(r"[0-9]+|[a-z]+")
_SHORT_FIELDS = re.compile(r"(\d\d)[-/.](\d\d)[-/.](\d\d)(?!\d)")
_ISO = re.compile(r"(?:[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?)?", re.ASCII)
_CLOCK_START = re.compile(r"(?:,?\s+(?:at\s+)?|(?<=\d)[T:])(?=\d\d?:\d\d)")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hours>[01]\d):?(?P<zone_minutes>[0-5]\d)?)?"
)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
_FEWEST_SUSPECT_DATES = 3
_EPOCH = date(1970, 1, 1)
_SECONDS_IN_DAY = 86_400

Readings = dict[DateOrder, date]


def parse_dates(
    cells: list[str],
    options: TableOptions,
    orders_elsewhere: Callable[[], set[DateOrder]],
    not_after: date | None = None,
) -> NDArray[np.datetime64]:
    """Return a column's moments to the second, with NaT for an empty cell.

    A two-digit year is the latest that does not put the date after `not_after`, which is today by default.
    """
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):  # The general parser below names the invalid cell.
            return np.array(cells, dtype="datetime64[s]")

    not_after = not_after or date.today()
    codes, labels = factorize(cells)
    days: dict[str, Readings] = {}
    clocks: dict[str, tuple[int, bool] | None] = {"": (0, False)}
    examples: dict[str, str] = {}
    moments: dict[str, tuple[str, int]] = {}
    first_by_zone: dict[bool, str] = {}
    for text in filter(None, labels):
        day, clock = _split(text)
        if day not in days:
            days[day], examples[day] = _day_readings(day, not_after), text
        if clock not in clocks:
            clocks[clock] = _parse_clock(clock)
        if not days[day] or (time := clocks[clock]) is None:
            raise CellFault(text, f"{quoted(text)} is not a date; write it like 2021-04-13 or 2021-04-13 14:30")
        moments[text] = day, time[0]
        if clock:
            first_by_zone.setdefault(time[1], text)
    if len(first_by_zone) > 1:
        cause = f"{quoted(first_by_zone[False])} has no time zone, though {quoted(first_by_zone[True])} has one"
        raise CellFault(first_by_zone[False], cause)

    written = {examples[day]: readings for day, readings in days.items()}
    _check_half_converted(written)
    order = options.date_order or _settle_order(written, options, orders_elsewhere)
    for day, text in examples.items():
        if order not in days[day]:
            raise CellFault(text, f"{quoted(text)} is not a date with {options.spell('date_order', order)}")
    midnights = {day: (readings[order] - _EPOCH).days * _SECONDS_IN_DAY for day, readings in days.items()}
    seconds = [midnights[moments[text][0]] + moments[text][1] if text else "NaT" for text in labels]
    return np.array(seconds, dtype="datetime64[s]")[codes]


def orders_shown(cells: Iterable[str]) -> set[DateOrder]:
    """Return the orders of day and month that a column's dates prove. A column with other text proves none."""
    orders: set[DateOrder] = set()
    for day in {_split(text)[0] for text in set(cells) if text}:
        if not (readings := _day_readings(day, date.today())):
            return set()
        if len(readings) == 1 and not _may_start_with_year(day):
            orders.update(readings)
    return orders


def _split(text: str) -> tuple[str, str]:
    day, *clock = _CLOCK_START.split(text, maxsplit=1)
    return day, "".join(clock)


def _parse_clock(text: str) -> tuple[int, bool] | None:
    """Return the seconds after midnight, in UTC if there is a zone, and whether there is one; None if invalid."""
    parts = _CLOCK.fullmatch(text.lower())
    if not parts or int(parts["hour"]) > (12 if parts["half"] else 23):
        return None
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    offset = 60 * int(parts["zone_hours"] or 0) + int(parts["zone_minutes"] or 0)
    minutes = 60 * hour + int(parts["minute"]) + (offset if parts["sign"] == "-" else -offset)
    return 60 * minutes + int(parts["second"] or 0), bool(parts["zone"])


def _day_readings(text: str, not_after: date) -> Readings:
    """Return the date that the text means under each order of day and month that makes it valid."""
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text.lower()))
    if _COMPACT.fullmatch(text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    fields = _FIELD.findall(text)
    if len(fields) != 3 or not _DAY.fullmatch(text):
        return {}
    first, second, third = fields
    if first.isdigit() and len(first) == 4:
        candidates = [(first, second, third)] * 2
    elif second in _MONTHS:
        candidates = [(third, second, first)] * 2
    elif first in _MONTHS:
        candidates = [(third, first, second)] * 2
    else:
        candidates = [(third, second, first), (third, first, second)]
    days = (_date(year, month, day, not_after) for year, month, day in candidates)
    return {order: day for order, day in zip(_ORDERS, days, strict=True) if day}


def _date(year: str, month: str, day: str, not_after: date) -> date | None:
    with suppress(ValueError, OverflowError):
        number, month_and_day = int(year), (_MONTHS.get(month) or int(month), int(day))
        if len(year) == 2:
            latest_year = not_after.year - (month_and_day > (not_after.month, not_after.day))
            number = latest_year - (latest_year - number) % 100
        if 1000 <= number < 3000:
            return date(number, *month_and_day)
    return None


def _may_start_with_year(text: str) -> bool:
    """Return whether the first field could be a year: 21-03-04 is 21 March 2004 or 4 March 2021."""
    fields = _SHORT_FIELDS.match(text)
    return bool(fields and _date(fields[1], fields[2], fields[3], date.today()))


def _check_half_converted(written: dict[str, Readings]) -> None:
    """Refuse a column in which a spreadsheet seems to have swapped day and month wherever that gave a date."""
    left = [text for text, readings in written.items() if len(readings) == 1]
    converted = [text for text, readings in written.items() if _ISO.fullmatch(text) and readings["dmy"].day <= 12]
    if left and len(converted) >= _FEWEST_SUSPECT_DATES and len(left) + len(converted) == len(written):
        raise CellFault(
            left[0],
            f"{quoted(left[0])} and all other days after the 12th are written unlike the rest, such as "
            f"{quoted(converted[0])}. A spreadsheet may have swapped day and month in those; export the dates again",
        )


def _settle_order(
    written: dict[str, Readings], options: TableOptions, orders_elsewhere: Callable[[], set[DateOrder]]
) -> DateOrder:
    """Return the order that the column, or else the rest of the table, proves. Raise CellFault if ambiguous."""
    proofs: dict[DateOrder, str] = {}
    for text, readings in written.items():
        if len(readings) == 1 and not _may_start_with_year(text):
            proofs.setdefault(next(iter(readings)), text)
            if len(proofs) > 1:
                cause = f"{quoted(proofs['dmy'])} has the day first, but {quoted(proofs['mdy'])} has the month first"
                raise CellFault(text, f"{cause}; write the column in one way")
    ambiguous = [text for text, readings in written.items() if len(readings) == 1 or len(set(readings.values())) > 1]
    orders = set(proofs) or (orders_elsewhere() if ambiguous else {_ORDERS[0]})
    if len(orders) == 1:
        order = orders.pop()
        for text in ambiguous:
            if order not in written[text]:
                cause = f"{quoted(text)} does not have the order of the other dates ({order})"
                raise CellFault(text, f"{cause}; write them all in one way")
        return order
    text = ambiguous[0]
    choices = [f"{day.day} {day:%B %Y} (give {options.spell('date_order', key)})" for key, day in written[text].items()]
    if _may_start_with_year(text):
        choices.append("a date that starts with its year (write the year in full)")
    raise CellFault(text, f"{quoted(text)} could be {' or '.join(choices)}")
