"""Which column of a log holds what. A column is never picked from several that could be meant."""

import re
import warnings
from dataclasses import dataclass

from ...formulations.errors import CaseError, CaseWarning
from ...formulations.wording import listed
from ..tables import Table, header_key
from .options import SECONDS_IN, FitOptions, time_unit_named

_METERS = "operating_hours running_hours run_hours engine_hours hour_meter meter meter_reading smu odometer mileage"
_THINGS = ("unit", "asset", "equipment", "machine", "system", "vehicle", "engine")
_NAMED_THINGS = " ".join(f"{thing}{end}" for thing in _THINGS for end in ("", "_id", "_no", "_no.", "_number", "_tag"))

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
        "date_installed commissioned commissioning_date commission_date start_up_date",
    ),
    "start": ("first_seen observed_from entry_age start_age",),
    "end": ("last_seen observed_until truncation_time censoring_time end_age retired_on",),
}
ROLES = tuple(_HEADERS)
# Beside a date of failure, a bare "Start" or "End" is more often that of the repair.
_TIERS = {
    role: [[role] * (role not in ("start", "end")), *(tier.split() for tier in tiers)]
    for role, tiers in _HEADERS.items()
}
_UNIT_IN_HEADER = re.compile(rf"(.+?)_?[(\[](?:in_)?(.+)[)\]]|(age|time)_(?:in_)?({'|'.join(SECONDS_IN)}|hrs|km)")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, str]
    """By role. There is an age or a date, never both."""
    age_unit: str | None
    """As the age's header names it. A meter's hours are "running hours", which no calendar converts."""


def expected_headers(options: FitOptions) -> list[str]:
    known = [name for tiers in _TIERS.values() for tier in tiers for name in tier]
    with_units = [f"{name}_{unit}" for name in ("age", "age_in") for unit in SECONDS_IN]
    own = [*filter(None, _named(options).values()), *filter(None, [options.by])]
    return [*own, *ROLES[:5], *known, *with_units]


def layout_of(table: Table, options: FitOptions) -> Layout:
    named = _named(options)
    columns = {role: table.key(header) for role, header in named.items() if header}
    if "age" in columns and "date" in columns:
        raise options.fault("columns", "name the age or the date, not both")

    def find(role: str) -> str | None:
        if role not in named and (column := _recognised(table, role, set(columns.values()), options)):
            columns[role] = column
        return columns.get(role)

    for role in ("unit", "event", "in_service", "start", "end"):
        find(role)
    wants_dates = "in_service" in columns or any((options.in_service, options.since, options.until))
    first, second = ("date", "age") if wants_dates else ("age", "date")
    if "age" not in columns and "date" not in columns:
        if not (find(first) or find(second)):
            raise _missing(table, options, "each event's age or date", "age=HEADER", "date=HEADER")
        if first in columns and second not in named and (others := _candidates(table, second, set(columns.values()))):
            other = table.header(others[0])
            message = f'{table.source}: time is read from "{table.header(columns[first])}", not from "{other}"'
            hint = options.spell("columns", f"{second}={other}")
            warnings.warn(f"{message}; for that, give {hint}", CaseWarning, stacklevel=2)

    unused = set(table.columns) - {*columns.values(), options.by and table.key(options.by)}
    if unused and "unit" not in columns and "unit" not in named:
        raise _missing(table, options, "the machine of each row", "unit=HEADER", "unit=none", " if there is only one")
    if unused and "event" not in columns and "event" not in named:
        message = f"{table.source}: no column names the kind of event, so every row counts as a failure"
        warnings.warn(f"{message}; if one does, give {options.spell('columns', 'event=HEADER')}", CaseWarning, 2)
    return Layout(columns, _age_unit(columns["age"]) if "age" in columns else None)


def _named(options: FitOptions) -> dict[str, str]:
    """The headers that the user gave, by role. "" says that the log has no such column."""
    named = {}
    for left, header in options.pairs("columns", "unit=Asset,date=Reported"):
        if header_key(left) not in ROLES and header_key(header) in ROLES:
            left, header = header, left
        if (role := header_key(left)) not in ROLES:
            raise options.fault("columns", f'"{left}" is not a column of a log; choose {listed(ROLES, "or")}')
        if named.setdefault(role, "" if header == "none" else header) not in (header, ""):
            raise options.fault("columns", f"{role} is given twice")
    return named


def _candidates(table: Table, role: str, taken: set[str]) -> list[str]:
    free = [column for column in table.columns if column not in taken]
    for tier in _TIERS[role]:
        if found := [column for column in free if _split(column)[0] in tier]:
            return found
    return [column for column in free if role == "date" and re.search(r"(^|_)date|date$", column)]


def _recognised(table: Table, role: str, taken: set[str], options: FitOptions) -> str | None:
    found = _candidates(table, role, taken)
    if len(found) > 1:
        headers = [table.header(column) for column in found]
        choices = listed((f'"{header}"' for header in headers), "or")
        hint = options.spell("columns", f"{role}={headers[0]}")
        raise CaseError(f"{table.source}: the {role} could be in column {choices}; name it, as in {hint}")
    return found[0] if found else None


def _split(column: str) -> tuple[str, str | None]:
    """A header's name, and the unit that follows it."""
    parts = _UNIT_IN_HEADER.fullmatch(column)
    return (parts[1] or parts[3], parts[2] or parts[4]) if parts else (column, None)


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
