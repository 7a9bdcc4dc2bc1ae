"""Decide which column of a log holds the unit, the time, the event and so on. An ambiguous choice is refused."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed
from ...formulations.core.time_units import SECONDS_IN
from ..tables import Table, header_key
from .options import FitOptions, time_unit_named

_METERS = "operating_hours running_hours run_hours engine_hours hour_meter meter meter_reading smu odometer mileage"
_THINGS = ("unit", "asset", "equipment", "machine", "system", "vehicle", "engine")
_NAMED_THINGS = " ".join(f"{thing}{end}" for thing in _THINGS for end in ("", "_id", "_no", "_no.", "_number", "_tag"))
_STARTS, _ENDS = (
    " ".join(
        f"{name}{suffix}"
        for noun in ("observation", "obs", "monitoring", "records", "window", "study", "follow_up")
        for word in words
        for name in (f"{noun}_{word}", f"{word}_of_{noun}", f"{word}_{noun}")
        for suffix in ("", "_age", "_date", "_time")
    )
    for words in (("start", "begin"), ("end", "stop"))
)
# Beside an age these bound the observation. Beside a date of failure they are more often those of the repair.
BARE_STARTS = ("start", "begin", "entry", "from", "since", "tstart", "t_start", "start_time", "entry_time", "time1")
_BARE_ENDS = ("end", "stop", "exit", "to", "until", "tstop", "t_stop", "stop_time", "end_time", "exit_time", "time2")

# For each role, its headers: first the telling ones, then those that count only when nothing better is there.
_HEADERS = {
    "unit": (
        _NAMED_THINGS,
        "assetnum serial serial_number serial_no tag fleet_number asset_name equipment_name machine_name plane "
        "aircraft truck bus pump functional_location",
        "id item name",
    ),
    "age": (
        f"age_at_failure failure_age failure_time failure_times {_METERS}",
        f"time {' '.join(SECONDS_IN)} cycles km miles",
    ),
    "date": (
        "event_date failure_date failed_on reported reported_on reported_date date_reported report_date "
        "work_date bsc_start_date basic_start_date malfunction_start timestamp datetime date_time",
        "created created_on completed completed_on start_date actual_start",
    ),
    "event": (
        "event_type work_type order_type work_order_type wo_type pm_type maintenance_type job_type",
        "type activity action kind category",
        "status",
    ),
    "in_service": (
        "in_service_date date_in_service in_service_since installed installed_on install_date installation_date "
        "date_installed commissioned commissioning_date commission_date start_up_date year_installed install_year "
        "installation_year in_service_year",
    ),
    "start": (
        f"{_STARTS} first_seen first_observed seen_from observed_from observed_since monitored_from monitored_since "
        "entry_age age_at_entry start_age age_at_start left_truncation",
    ),
    "end": (
        f"{_ENDS} last_seen last_observed seen_until observed_until observed_to monitored_until truncation_time "
        "censoring_time censor_time censoring_age censoring_date censor_date end_age age_at_end exit_age age_at_exit "
        "retired_on retirement_date date_retired disposal_date decommissioning_date",
    ),
}
ROLES = tuple(_HEADERS)
_IGNORE, _EACH_ROW = "ignore", "row"
_TIERS = {
    role: [[] if role in ("start", "end") else [role], *(tier.split() for tier in tiers)]
    for role, tiers in _HEADERS.items()
}
_UNIT_IN_HEADER = re.compile(rf"(.+?)_?[(\[](?:in_)?(.+)[)\]]|(age|time)_(?:in_)?({'|'.join(SECONDS_IN)}|hrs|km)")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, str]
    """The column of each role. There is an age or a date, never both."""
    age_unit: str | None
    """The unit that the option or the header gives the ages. A meter's "running hours" are not calendar time."""
    named: frozenset[str]
    """The roles that the user has settled, with a header or with "none"."""
    unit_is_row: bool
    time_is_stop: bool
    """Whether each row is an interval that ends at its event, as in R's survival package."""
    unused: list[str]
    ignored: frozenset[str]
    """The unused columns that the user has said to ignore."""

    @property
    def is_dated(self) -> bool:
        return "date" in self.columns


def expected_headers(options: FitOptions) -> list[str]:
    """Return the headers by which the table reader can recognise a log's header row."""
    known = [name for tiers in _TIERS.values() for tier in tiers for name in tier]
    with_units = [f"{name}_{unit}" for name in ("age", "age_in") for unit in SECONDS_IN]
    named, ignored = _named(options)
    given = [*filter(None, named.values()), *ignored, *filter(None, [options.by])]
    return [*given, *ROLES[:5], *known, *with_units, "start", "stop", "tstart", "tstop"]


def layout_of(table: Table, options: FitOptions) -> Layout:
    """Assign columns to roles: first as the option `columns` says, and then by their headers."""
    named, ignored_headers = _named(options)
    ignored = frozenset(map(table.key, ignored_headers))
    unit_is_row = named.get("unit") == _EACH_ROW and _EACH_ROW not in table.columns
    columns = {
        role: table.key(header) for role, header in named.items() if header and not (role == "unit" and unit_is_row)
    }
    if "age" in columns and "date" in columns:
        raise options.fault("columns", "name the age or the date, not both")

    def free() -> list[str]:
        return [column for column in table.columns if column not in ignored and column not in columns.values()]

    def take(role: str, candidates: list[str]) -> None:
        if role not in named and role not in columns and candidates:
            columns[role] = _only_one(table, role, candidates, options)

    for role in ("unit", "event", "in_service", "start", "end"):
        take(role, _candidates(role, free()))
    if "age" not in columns and "date" not in columns:
        found = {role: [] if role in named else _candidates(role, free()) for role in ("age", "date")}
        if not (found["age"] or found["date"]) and ("start" in columns or _among(free(), BARE_STARTS)):
            stops = _among(free(), _BARE_ENDS) or ([columns.pop("end")] if "end" in columns else [])
            found["age" if stops and holds_numbers(table, stops[0]) else "date"] = stops
        role = _kind_of_time(table, found, columns, options)
        take(role, found[role])
    time = columns.get("age") or columns["date"]
    time_is_stop = _split(time)[0] in (*_BARE_ENDS, *_TIERS["end"][1])
    for role, bare in (("start", BARE_STARTS), ("end", _BARE_ENDS)):
        if "age" in columns:
            take(role, [column for column in _among(free(), bare) if holds_numbers(table, column)])
        elif time_is_stop:
            take(role, _among(free(), bare))

    used = {*columns.values(), options.by and table.key(options.by)}
    unused = [column for column in table.columns if column not in used]
    if set(unused) - ignored and "unit" not in columns and "unit" not in named:
        raise _missing(table, options, "the machine of each row", "unit=HEADER", "unit=none", " if none names it")
    age_unit = _common_age_unit(table, columns, options) if "age" in columns else None
    return Layout(columns, age_unit, frozenset(named), unit_is_row, time_is_stop, unused, ignored)


def holds_numbers(table: Table, column: str) -> bool:
    try:
        table.numbers(column, duration_unit="hours")
    except CaseError:
        return False
    return True


def _kind_of_time(table: Table, found: dict[str, list[str]], columns: dict[str, str], options: FitOptions) -> str:
    """Return "age" or "date". A log with both is refused unless only one of them can give the ages."""
    ages, dates = found["age"], found["date"]
    if not ages and not dates:
        raise _missing(table, options, "each event's age or date", "age=HEADER", "date=HEADER")
    if not ages or (dates and any((options.in_service, options.since, options.until))):
        return "date"
    # Beside a date, a column such as "Hours" or "Time" may be the labour or the time of day.
    if dates and ("in_service" in columns or _split(ages[0])[0] in _TIERS["age"][-1]):
        by_age, by_date = (options.spell("columns", f"{role}={table.header(found[role][0])}") for role in found)
        raise CaseError(
            f"{table.source}: time could be read from the ages or from the dates; give {by_age} or {by_date}"
        )
    return "age"


def _named(options: FitOptions) -> tuple[dict[str, str], list[str]]:
    """Return the headers that the user gave, by role, and those to ignore. "" says that the log has no such column."""
    named, ignored, roles = {}, [], (*ROLES, _IGNORE)
    for left, header in options.pairs("columns", "unit=Asset,date=Reported"):
        if header_key(left) not in roles and header_key(header) in roles:
            left, header = header, left
        if (role := header_key(left)) not in roles:
            raise options.fault("columns", f'"{left}" is not a column of a log; choose {listed(roles, "or")}')
        if role == _IGNORE:
            ignored.append(header)
        elif named.setdefault(role, "" if header == "none" else header) not in (header, ""):
            raise options.fault("columns", f"{role} is given twice")
    return named, ignored


def _among(columns: list[str], names: Collection[str]) -> list[str]:
    return [column for column in columns if _split(column)[0] in names]


def _candidates(role: str, free: list[str]) -> list[str]:
    for tier in _TIERS[role]:
        if found := _among(free, tier):
            return found
    return [column for column in free if role == "date" and re.search(r"(^|_)date|date$", column)]


def _only_one(table: Table, role: str, candidates: list[str], options: FitOptions) -> str:
    if len(candidates) > 1:
        headers = [table.header(column) for column in candidates]
        choices = listed((f'"{header}"' for header in headers), "or")
        hint = options.spell("columns", f"{role}={headers[0]}")
        raise CaseError(f"{table.source}: the {role} could be in column {choices}; name it, as in {hint}")
    return candidates[0]


def _split(column: str) -> tuple[str, str | None]:
    """Split a header such as "age_(days)" into its name and its unit, which may be None."""
    parts = _UNIT_IN_HEADER.fullmatch(column)
    return (parts[1] or parts[3], parts[2] or parts[4]) if parts else (column, None)


def _common_age_unit(table: Table, columns: dict[str, str], options: FitOptions) -> str | None:
    """Return the unit of the ages, which a start or an end must share."""
    unit = options.age_unit or _age_unit(columns["age"])
    if unit in (None, "meter readings") and table.holds_durations(columns["age"]):
        unit = "running hours" if unit else "hours"
    for column in filter(None, map(columns.get, ("start", "end"))):
        if (
            unit
            and (other := _age_unit(column))
            and other not in (unit, unit.removeprefix("running "), _split(columns["age"])[1])
        ):
            cause = f'"{table.header(column)}" is in {other} and "{table.header(columns["age"])}" in {unit}'
            raise CaseError(f"{table.source}: {cause}; write both in one unit")
    return unit


def _age_unit(column: str) -> str | None:
    name, unit = _split(column)
    if name in _METERS.split():
        return "running hours" if "hour" in name or name == "smu" else "meter readings"
    if unit is None:
        return name if name in (*SECONDS_IN, "cycles", "km", "miles") else None
    return time_unit_named(unit) or unit.replace("_", " ")


def _missing(table: Table, options: FitOptions, what: str, one: str, other: str, when: str = "") -> CaseError:
    headers = listed(f'"{table.header(column)}"' for column in table.columns)
    hints = f"{options.spell('columns', one)}, or {options.spell('columns', other)}{when}"
    return CaseError(f"{table.source}: no column is known to hold {what}. The columns are {headers}; give {hints}")
