"""Cells as a file holds them, before any has a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ...formulations.errors import CaseError

MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000

Texts = NDArray[np.object_]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class StoredNumber(str):
    """A workbook's numeric cell. Its point is a decimal point, whatever the options say."""

    __slots__ = ()


class Unreadable(str):
    """A workbook's cell that has no value to trust. It is an error only if its column is used."""

    cause: str

    @classmethod
    def because(cls, text: str, cause: str) -> Self:
        cell = cls(text)
        cell.cause = cause
        return cell


class CellFault(Exception):
    """A fault in the first cell of a column that holds `text`. The table adds the place."""

    def __init__(self, text: str, cause: str) -> None:
        super().__init__(text, cause)
        self.text = text
        self.cause = cause


class Cells(Protocol):
    """Stripped cells, end to end."""

    @property
    def filled(self) -> Mask: ...

    def take(self, indices: Indices) -> Texts: ...

    def coded(self, indices: Indices) -> tuple[Indices, list[str]]:
        """What `factorize` gives for those cells."""
        ...

    def lines(self, indices: Indices) -> str:
        """The cells, joined by line feeds."""
        ...


class ListedCells:
    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = as_texts(cells)
        self.filled = self._cells.astype(bool)

    def take(self, indices: Indices) -> Texts:
        return self._cells[indices]

    def coded(self, indices: Indices) -> tuple[Indices, list[str]]:
        return factorize(self._cells[indices].tolist())

    def lines(self, indices: Indices) -> str:
        return "\n".join(self._cells[indices].tolist())


@dataclass(frozen=True)
class Grid:
    """The header and the rows below it. Rows may differ in width, so each is a stretch at the end of `cells`."""

    source: str
    delimiter: str | None  # None in a workbook
    header: Sequence[str]
    header_row: int
    cells: Cells
    widths: Indices
    row_numbers: Indices

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.widths) - self.widths + (len(self.cells.filled) - self.widths.sum())

    def row(self, index: int) -> list[str]:
        return self.cells.take(self.starts[index] + np.arange(self.widths[index])).tolist()

    def locate(self, position: int, rows: Indices) -> tuple[Mask, Indices]:
        """Which of the rows have something in a column, and where those cells are."""
        indices = self.starts[rows] + position
        filled = (self.widths[rows] > position) & self.cells.filled.take(indices, mode="clip")
        return filled, indices if filled.all() else indices[filled]

    def column(self, position: int, rows: Indices) -> Texts:
        present = self.widths[rows] > position
        if present.all():
            return self.cells.take(self.starts[rows] + position)
        column = np.full(len(rows), "", dtype=object)
        column[present] = self.cells.take(self.starts[rows[present]] + position)
        return column


def as_texts(cells: Sequence[str]) -> Texts:
    return np.fromiter(cells, dtype=object, count=len(cells))


def factorize(cells: list[str]) -> tuple[Indices, list[str]]:
    """Each cell's code, and the distinct cells in order of first appearance."""
    labels = list(dict.fromkeys(cells))
    code_of = dict(zip(labels, range(len(labels)), strict=True))
    return np.fromiter(map(code_of.__getitem__, cells), dtype=np.intp, count=len(cells)), labels


def check_cell_count(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise CaseError(f"{source}: the table has more than the limit of {MAX_CELLS:,} cells; remove unused columns")


def quoted(text: str) -> str:
    """A cell as a message shows it: on one line, and short."""
    line = " ".join(text.split())
    return f'"{line}"' if len(line) <= 60 else f'"{line[:57]}..."'


def quoted_row(cells: Sequence[str]) -> str:
    return quoted(", ".join(filter(None, cells)))


def rows_in_words(numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    if len(numbers) > 6:
        return f"rows {', '.join(map(str, numbers[:5]))} and {len(numbers) - 5:,} more"
    return f"rows {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
