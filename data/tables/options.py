"""The options that resolve what a table leaves ambiguous, and how a message spells them."""

import shlex
from dataclasses import dataclass

from ...formulations.core.errors import CaseError

DecimalMark = str
DateOrder = str

CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy"), "hidden_rows": ("include", "skip")}


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Each option is needed only where the file allows two readings."""

    sheet: str | int | None = None
    """The workbook's sheet, by name or by position from 1."""
    decimal: DecimalMark | None = None
    """The decimal mark, "." or ",", where nothing in the table shows what `1,250` means."""
    date_order: DateOrder | None = None
    """The order of day and month, "dmy" or "mdy", where nothing in the table shows what `03/04/2021` means."""
    hidden_rows: str | None = None
    """Whether to "include" or "skip" a workbook's hidden or filtered rows."""
    encoding: str | None = None
    """The codec of a text file that is not in UTF-8, UTF-16 or Windows-1252, such as "cp1250"."""
    spelling: str = "{}"
    """The template by which messages name an option, such as "by_age.{}" or "--{}". It is not a key of a case."""

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                choices = " or ".join(self.spell(name, choice) for choice in allowed)
                raise CaseError(f"{self.spell(name, value)} is not known; use {choices}")

    def name(self, option: str) -> str:
        """Return an option's name as the user would type it."""
        return self.spelling.format(option.replace("_", "-") if self.spelling.startswith("-") else option)

    def spell(self, option: str, value: str | float) -> str:
        """Return an option with its value, as the user would type it."""
        if self.spelling.startswith("-"):
            return f"{self.name(option)} {shlex.quote(str(value))}"
        return f'{self.name(option)} = "{value}"' if isinstance(value, str) else f"{self.name(option)} = {value}"
