"""A table as plain data, for the terminal, a file or a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Table:
    """Plain data for a runner to print or write. None is an empty cell."""

    title: str
    columns: Mapping[str, Sequence[Any]]
    note: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    """What to print above a column, where its name will not do."""
    money: Sequence[str] = ()
    """Columns that print with the same number of decimals."""
    precise: Sequence[str] = ()
    """Columns whose every cell prints to six digits."""
    totals: Sequence[str] = ()
    unprinted: Sequence[str] = ()
    key_columns: int = 1
    """How many of the first columns name a row, and so stand in each part of a table that must be split."""
