"""A table as plain data, for the terminal, a file or a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, with hints on how to print them. A cell that is None is empty."""

    title: str
    columns: Mapping[str, Sequence[Any]]
    note: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The printed heading of each column that is not headed by its name. Files keep the names."""
    money: Sequence[str] = ()
    """The columns of money, which all print with the same number of decimals."""
    precise: Sequence[str] = ()
    """The columns in which every cell prints to six significant digits."""
    totals: Sequence[str] = ()
    unprinted: Sequence[str] = ()
    """The columns that go to files and JSON only."""
    key_columns: int = 1
    """How many of the first columns name a row, and so stand in each part of a table that must be split."""
