"""Check the columns that a fit does not read. One that could change the fit is refused until an option explains it."""

import re

import numpy as np

from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed
from ...formulations.core.time_units import SECONDS_IN
from .column_roles import BARE_STARTS, holds_numbers
from .options import FitOptions
from .rows import Rows, in_seconds

# For each role that a unit has once, the words that suggest it in a header, and what the column would then say.
_SUGGESTED_ROLES = {
    "start": (r"start|begin|began|entry|entered|first|since|trunc|(^|_)from($|_)", "when observation began"),
    "end": (
        r"(^|_)(end|ended|to|out|last)($|_)|end(date|time|age)|stop|until|exit|censor|suspen|retire|dispos|scrap|sold"
        r"|decommis|withdraw|remov|current|final",
        "when observation ended",
    ),
    "in_service": (
        r"install|commission|in_?service|built|manufactured?(_|date|year|$)|purchas|acqui|deliver|year",
        "when the unit was new",
    ),
}
_CENSORING = re.compile(r"censor|suspen")
_COUNT = re.compile(
    r"((n|no\.?|num|number)_?(of_)?)?(failures|units|events)|(\w+_)?(count|qty|quantity)|freq(uency)?|n|number_in_state"
)
_NOT_A_KIND = re.compile(r"cost|price|amount|cause|(^|_)(mode|component|part)($|_)")
_MOST_NUMBERED_KINDS = 20
_DATE_OR_TIME = r"\d[-/.]\w+[-/.]\d|\d:\d\d"


def check_unused_columns(rows: Rows, options: FitOptions) -> list[str]:
    """Refuse an unused column that could change the fit. Return a note that lists the others, if there are any."""
    table, layout = rows.table, rows.layout
    for column in layout.unused:
        if column not in layout.ignored and (meaning := _possible_meaning(rows, column, options)):
            header = table.header(column)
            way_out = options.spell("columns", f"ignore={header}")
            raise CaseError(f'{table.source}: column "{header}" may say {meaning}; if it does not, give {way_out}')
    headers = listed(f'"{table.header(column)}"' for column in layout.unused)
    return [f"Columns not used: {headers}."] if layout.unused else []


def _possible_meaning(rows: Rows, column: str, options: FitOptions) -> str | None:
    """Return what the column may say, and what to do if it does."""
    layout, header = rows.layout, rows.table.header(column)
    for role, (words, meaning) in _SUGGESTED_ROLES.items():
        is_open = role not in layout.named and (role != "in_service" or (layout.is_dated and role not in rows.columns))
        if is_open and re.search(words, column) and _could_be_unit_time(rows, column):
            is_flag = set(rows.table.categories(column)[1].tolist()) <= {"", "0", "1"}
            if not (is_flag and _CENSORING.search(column)):
                return f"{meaning}. If it does, give {options.spell('columns', f'{role}={header}')}"
    if _COUNT.fullmatch(column) and set(rows.table.categories(column)[1].tolist()) - {"", "1", "1.0"}:
        return "how many failures or units a row stands for. If it does, give each its own row"
    lacks_events = "event" not in rows.columns or _CENSORING.search(column)
    if lacks_events and "event" not in layout.named and _could_be_event(rows, column):
        return f"which rows are failures. If it does, give {options.spell('columns', f'event={header}')}"
    return None


def _could_be_unit_time(rows: Rows, column: str) -> bool:
    """Return True for a column of times, one to a unit. A time that differs between its rows is that of the work."""
    codes, labels = rows.table.categories(column)
    texts = list(filter(None, labels.tolist()))
    if not texts or not all(re.search(r"\d", text) for text in texts[:1_000]):
        return False
    if not rows.layout.is_dated and not holds_numbers(rows.table, column):
        return False
    filled = np.flatnonzero(labels.astype(bool)[codes])
    if not rows.varies_within_unit(filled, codes[filled]):
        return True
    # Start/stop rows differ too, but they start well before their events, which a repair does not.
    is_bare_start = rows.layout.is_dated and column in BARE_STARTS
    day_before = rows.time - SECONDS_IN["days"]
    return is_bare_start and bool(np.mean(in_seconds(rows.table.dates(column)) < day_before) > 0.5)


def _could_be_event(rows: Rows, column: str) -> bool:
    """Return False for a column that cannot tell failures from other rows: a make, a cost, a date or an id."""
    codes, labels = rows.table.categories(column)
    if len(labels) == 1 or _NOT_A_KIND.search(column):
        return False
    # Kinds may be numbered too, as PM01 and PM02 are, but they are few.
    not_a_word = r"\d" if len(labels) > _MOST_NUMBERED_KINDS else _DATE_OR_TIME
    if all(re.search(not_a_word, text) for text in filter(None, labels[:1_000].tolist())):
        return False
    return len(rows.names) == len(codes) or rows.varies_within_unit(np.arange(len(codes)), codes)
