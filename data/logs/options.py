"""The options for reading and fitting a log, which are the same on the command line, in a case and in Python."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed
from ...formulations.core.time_units import SECONDS_IN
from ..loading.validation_errors import shown
from ..tables import TableOptions

LAWS = ("power", "weibull", "loglinear", "best")
EFFECTS = ("age_reduction", "age_reduction_share", "improvement", "none")
# The options that settle what a log leaves open. Without one, a log that needs it is refused.
_SETTLERS = {
    "missing_start": ("new", "unknown"),
    "missing_end": ("last_record", "unknown"),
    "before_install": ("ignore",),
    "duplicates": ("keep", "drop"),
    "similar_ids": ("merge", "separate"),
}

Pairs = Mapping[str, str | Sequence[str]] | Sequence[str] | str


@dataclass(frozen=True, kw_only=True)
class FitOptions(TableOptions):
    """How to read the log that `failures.log` names, and what to fit to it."""

    law: str = "power"
    """The law to fit: "power", "weibull" (the same law, by scale and shape), "loglinear", or "best" by AIC."""
    effect: str = "age_reduction"
    """What to estimate of the log's overhauls: "age_reduction", "age_reduction_share", "improvement" or "none"."""
    unit: str | None = None
    """The law's unit of time, such as "years". In a case it is the case's `time_unit`."""
    ages_per_unit: float | None = None
    """How much of the log's age makes one unit of time, such as 2500 running hours in a year."""
    in_service: date | str | None = None
    """The date on which machines were new, for those with no `install` row or `in_service` cell."""
    since: date | str | None = None
    """The date on which the records begin, if the machines are older."""
    until: date | str | None = None
    """The date of the export, which ends the observation of every machine that has no earlier end."""
    columns: Pairs | None = None
    """Your header for `unit`, `age`, `date`, `event`, `in_service`, `start` or `end`, and any headers to `ignore`."""
    events: Pairs | None = None
    """The meaning of the log's words for events, as in "PM01=failure,PM02=ignore". `*` stands for all other words."""
    by: str | None = None
    """A column, such as the make or the site, for each of whose values a separate law is fitted."""
    age_unit: str | None = None
    """The unit of the log's ages, where their header names none."""
    missing_start: str | None = None
    """How a machine with no start was observed: from "new", or, if that is "unknown", from its first failure."""
    missing_end: str | None = None
    """How a machine with no end was observed: until its "last_record", or for an "unknown" time after it."""
    before_install: str | None = None
    """With "ignore", work dated before its machine's installation is left out. Otherwise it is an error."""
    duplicates: str | None = None
    """Whether to "keep" or "drop" rows that repeat another in every cell. It is needed if there are many."""
    similar_ids: str | None = None
    """Whether to "merge" ids that differ only in letter case or spaces, or keep them "separate"."""

    def __post_init__(self) -> None:
        super().__post_init__()
        settlers = {name: allowed for name, allowed in _SETTLERS.items() if getattr(self, name) is not None}
        for name, allowed in {"law": LAWS, "effect": EFFECTS, **settlers}.items():
            if getattr(self, name) not in allowed:
                raise self.fault(name, f"must be {listed(allowed, 'or')}, not {shown(getattr(self, name))}")
        for name in ("unit", "age_unit"):
            if (given := getattr(self, name)) is not None:
                if (unit := time_unit_named(given)) is None:
                    raise self.fault(name, f"must be {listed(SECONDS_IN, 'or')}, not {shown(given)}")
                object.__setattr__(self, name, unit)
        ratio = self.ages_per_unit
        is_number = isinstance(ratio, int | float) and not isinstance(ratio, bool)
        if ratio is not None and not (is_number and 0 < ratio < math.inf):
            raise self.fault("ages_per_unit", f"must be a number above 0, not {shown(ratio)}")
        if self.by is not None and not (isinstance(self.by, str) and self.by.strip()):
            raise self.fault("by", f"must be a column's header, not {shown(self.by)}")
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int | None):
            raise self.fault("sheet", f"must be a sheet's name or number, not {shown(self.sheet)}")

    def fault(self, option: str, cause: str) -> "OptionFault":
        return OptionFault(option, cause, self.name(option))

    def pairs(self, option: str, example: str) -> Iterator[tuple[str, str]]:
        """Yield an option's pairs, given a mapping or texts such as "a=b,c=d|e". A name may hold a comma."""
        given = getattr(self, option) or {}
        misuse = self.fault(option, f"write it like {self.spell(option, example)}")
        if isinstance(given, Mapping):
            for left, rights in given.items():
                for right in rights if isinstance(rights, list | tuple) else [rights]:
                    if not isinstance(right, str | int):
                        raise misuse
                    yield str(left).strip(), str(right).strip()
            return
        for text in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(text, str) or "=" not in text:
                raise misuse
            for pair in re.split(r",(?=[^,=]*=)", text):
                lefts, sign, rights = pair.partition("=")
                if not sign:
                    raise misuse
                yield from ((left.strip(), right.strip()) for left in lefts.split("|") for right in rights.split("|"))


class OptionFault(CaseError):
    """A fault in an option, not in the log. A case adds the line that sets it."""

    def __init__(self, option: str, cause: str, name: str) -> None:
        super().__init__(option, cause, name)
        self.option, self.cause, self.name = option, cause, name

    def __str__(self) -> str:
        return f"{self.name}: {self.cause}"


def time_unit_named(word: object) -> str | None:
    """Return the standard spelling of a unit of time, such as "hours" for "hrs", or None if it is not one."""
    plural = f"{word.strip().lower().removesuffix('s')}s" if isinstance(word, str) else ""
    plural = {"hs": "hours", "hrs": "hours", "ds": "days", "yrs": "years", "ys": "years"}.get(plural, plural)
    return plural if plural in SECONDS_IN else None
