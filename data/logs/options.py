"""How to read and fit a log: the same options on the command line, in a case and in Python."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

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


@dataclass(frozen=True)
class FitOptions:
    law: str = "power"
    effect: str = "age_reduction"
    unit: str | None = None
    ages_per_unit: float | None = None
    in_service: date | str | None = None
    since: date | str | None = None
    until: date | str | None = None
    columns: Pairs | None = None
    events: Pairs | None = None
    by: str | None = None
    sheet: str | int | None = None
    decimal: Any = None
    date_order: Any = None
    hidden_rows: Any = None
    encoding: str | None = None
    age_unit: str | None = None
    missing_start: str | None = None
    missing_end: str | None = None
    before_install: str | None = None
    duplicates: str | None = None
    similar_ids: str | None = None
    spelling: str = "{}"
    """How the user writes an option, as in TableOptions."""

    def __post_init__(self) -> None:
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
        if ratio is not None and (
            isinstance(ratio, bool) or not isinstance(ratio, int | float) or not 0 < ratio < math.inf
        ):
            raise self.fault("ages_per_unit", f"must be a number above 0, not {shown(ratio)}")
        if self.by is not None and not (isinstance(self.by, str) and self.by.strip()):
            raise self.fault("by", f"must be a column's header, not {shown(self.by)}")
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int | None):
            raise self.fault("sheet", f"must be a sheet's name or number, not {shown(self.sheet)}")

    @property
    def table(self) -> TableOptions:
        return TableOptions(
            self.sheet,
            self.decimal,
            self.date_order,
            self.spelling,
            hidden_rows=self.hidden_rows,
            encoding=self.encoding,
        )

    def name(self, option: str) -> str:
        return self.spelling.format(option.replace("_", "-") if self.spelling.startswith("-") else option)

    def spell(self, option: str, value: Any) -> str:
        return self.table.spell(option, value)

    def fault(self, option: str, cause: str) -> "OptionFault":
        return OptionFault(option, cause, self.name(option))

    def pairs(self, option: str, example: str) -> Iterator[tuple[str, str]]:
        """From a mapping, or from texts such as "a=b,c=d|e". A comma with no = after it is part of a name."""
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


def time_unit_named(word: Any) -> str | None:
    plural = f"{word.strip().lower().removesuffix('s')}s" if isinstance(word, str) else ""
    plural = {"hs": "hours", "hrs": "hours", "ds": "days", "yrs": "years", "ys": "years"}.get(plural, plural)
    return plural if plural in SECONDS_IN else None
