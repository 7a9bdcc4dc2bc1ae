"""The options that settle what a table leaves open, and how a message spells them."""

import shlex
from dataclasses import dataclass
from typing import Literal

from ...formulations.core.errors import CaseError

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
HiddenRows = Literal["include", "skip"]

CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy"), "hidden_rows": ("include", "skip")}


@dataclass(frozen=True)
class TableOptions:
    """`sheet` is a name, or a position from 1. `spelling` is how the user writes an option: "by_age.{}" or "--{}"."""

    sheet: str | int | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    spelling: str = "{}"
    hidden_rows: HiddenRows | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                choices = " or ".join(self.spell(name, choice) for choice in allowed)
                raise CaseError(f"{self.spell(name, value)} is not known; use {choices}")

    def spell(self, name: str, value: str | int) -> str:
        """An option with its value, as the user would type it."""
        if self.spelling.startswith("-"):
            return f"{self.spelling.format(name.replace('_', '-'))} {shlex.quote(str(value))}"
        written = f'"{value}"' if isinstance(value, str) else value
        return f"{self.spelling.format(name)} = {written}"
