"""A table's columns, each read as the type that the caller asks for."""

import copy
import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...formulations.errors import CaseError
from .cells import CellFault, Grid, Indices, ListedCells, StoredNumber, Texts, Unreadable, as_texts, factorize, quoted
from .dates import orders_shown, parse_dates
from .headers import header_key
from .numbers import marks_shown, parse_numbers, parse_plain
from .options import TableOptions

_Evidence = TypeVar("_Evidence")

_FLAGS = {
    "": np.nan,
    **dict.fromkeys(("true", "t", "yes", "y", "on", "x", "1", "1.0", "wahr", "ja", "vrai", "oui"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "nein", "faux", "non"), 0.0),
}
# An id such as 1.10 or 13.2.21 says nothing about how the table writes numbers or dates.
_IDENTIFIER = re.compile(r"(?:^|_)(?:id|unit|asset|machine|name|tag|code|no|number|model|version|site)\.?$")


class Table:
    """The data rows of one table. `source` names the file, and `row_numbers` are the rows as the user sees them."""

    def __init__(self, grid: Grid, rows: Indices, positions: dict[str, list[int]], options: TableOptions) -> None:
        self.source = grid.source
        self.columns = tuple(positions)
        self.row_numbers = grid.row_numbers[rows]
        self._grid = grid
        self._rows = self._rows_of_file = rows
        self._positions = positions
        self._keys_as_typed = {header_key(grid.header[places[0]]): key for key, places in positions.items()}
        self._options = options

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, indices: ArrayLike) -> "Table":
        """Return a table of just these data rows, given by position from 0 or by mask. Errors name the file's rows."""
        chosen = np.asarray(indices)
        table = copy.copy(self)
        table._rows = self._rows[chosen if chosen.size else np.arange(0)]
        table.row_numbers = self._grid.row_numbers[table._rows]
        return table

    def renamed(self, headers: Mapping[str, str]) -> "Table":
        """Return a table in which each key names the column with that header. Errors name the header as typed.

        One header may serve several keys. A column that had one of the new names becomes "<name>_(unmapped)".
        """
        mapped = [(header_key(name), self.key(header)) for name, header in headers.items()]
        new_keys = {new for new, _ in mapped}
        table = copy.copy(self)
        table._positions = {}
        for key, places in self._positions.items():
            names = [new for new, old in mapped if old == key] or [f"{key}_(unmapped)" if key in new_keys else key]
            table._positions |= dict.fromkeys(names, places)
        table.columns = tuple(table._positions)
        table._keys_as_typed = {header_key(table.header(key)): key for key in table.columns}
        return table

    def header(self, column: str) -> str:
        """The column's header as it was typed."""
        return str(self._grid.header[self._positions[self.key(column)][0]])

    def fault(self, index: int, column: str | None, cause: str) -> CaseError:
        """An error at the data row `index`, from 0, and in `column` if one is given."""
        place = f"{self.source}, row {self.row_numbers[index]}"
        if column is not None:
            place += f", column {self.header(column) if column in self._positions else column}"
        return CaseError(f"{place}: {cause}")

    def text(self, column: str, required: bool = False) -> Texts:
        """The cells as typed, stripped, with "" for an empty one."""
        cells = self._cells(column, required)
        return cells if self._grid.delimiter else as_texts(list(map(str, cells)))

    def categories(self, column: str, required: bool = False) -> tuple[Indices, Texts]:
        """Codes and labels, in order of first appearance, such that `labels[codes]` is `text(column)`."""
        codes, labels = self._coded(column)
        if required and "" in labels:
            self._cells(column, required)
        return codes, as_texts(list(map(str, labels)))

    def numbers(self, column: str, required: bool = False) -> NDArray[np.float64]:
        """Finite floats, with NaN for an empty cell."""
        return self._numbers(column, required, "a number")

    def whole_numbers(self, column: str, required: bool = False) -> NDArray[np.float64]:
        """Floats with no fraction, with NaN for an empty cell."""
        values = self._numbers(column, required, "a whole number")
        if (fractional := values % 1 > 0).any():
            index = int(np.argmax(fractional))
            raise self.fault(index, column, f"{quoted(self._cells(column)[index])} is not a whole number")
        return values

    def flags(self, column: str, required: bool = False) -> NDArray[np.float64]:
        """1.0 for true or yes, 0.0 for false or no, and NaN for an empty cell."""
        codes, labels = self.categories(column, required)
        for code, label in enumerate(labels):
            if label.casefold() not in _FLAGS:
                raise self.fault(int(np.argmax(codes == code)), column, f"{quoted(label)} is not true or false")
        return np.array([_FLAGS[label.casefold()] for label in labels], dtype=np.float64)[codes]

    def dates(self, column: str, required: bool = False, not_after: date | None = None) -> NDArray[np.datetime64]:
        """Return moments to the second, with NaT for an empty cell. Times with a zone are moved to UTC.

        A two-digit year is the latest that does not put the date after `not_after`, which is today by default.
        """
        codes, labels = self.categories(column, required)
        orders_elsewhere = partial(self._shown_elsewhere, column, orders_shown)
        try:
            moments = parse_dates(labels.tolist(), self._options, orders_elsewhere, not_after)
        except CellFault as fault:
            raise self.fault(int(np.argmax((labels == fault.text)[codes])), column, fault.cause) from None
        return moments[codes]

    def with_numbers(self, columns: Mapping[str, Sequence[float]]) -> "Table":
        """The table with more columns, which have a number for each row."""
        grid, width = self._grid, len(self._grid.header)
        added = ([StoredNumber(repr(value)) for value in values] for values in columns.values())
        rows = zip(*(grid.column(position, self._rows) for position in range(width)), *added, strict=True)
        wider = replace(
            grid,
            header=[*grid.header, *columns],
            cells=ListedCells([cell for row in rows for cell in row]),
            widths=np.full(len(self), width + len(columns)),
            row_numbers=self.row_numbers,
        )
        positions = self._positions | {name: [position] for position, name in enumerate(columns, width)}
        return Table(wider, np.arange(len(self)), positions, self._options)

    def _coded(self, column: str) -> tuple[Indices, list[str]]:
        position = self._position(column)
        if self._grid.delimiter and (self._grid.widths[self._rows] > position).all():
            return self._grid.cells.coded(self._grid.starts[self._rows] + position)
        return factorize(self._cells(column).tolist())

    def _numbers(self, column: str, required: bool, kind: str) -> NDArray[np.float64]:
        if self._grid.delimiter:
            filled, indices = self._grid.locate(self._position(column), self._rows)
            plain = parse_plain(self._grid.cells.lines(indices), len(indices), self._options.decimal)
            if plain is not None and (filled.all() or not required):
                values = np.full(len(self), np.nan)
                values[filled] = plain
                return values
        cells = self._cells(column, required).tolist()
        marks_elsewhere = partial(self._shown_elsewhere, column, marks_shown)
        with self._placing_faults(column, cells):
            return parse_numbers(cells, self._options, self._grid.delimiter, marks_elsewhere, kind)

    def key(self, column: str) -> str:
        """The name in `columns` of a column, however its header is spelt."""
        key = header_key(column)
        key = key if key in self._positions else self._keys_as_typed.get(key, key)
        if key in self._positions:
            return key
        message = f"{self.source}: there is no column {column}; the columns are {', '.join(self.columns)}"
        close = difflib.get_close_matches(key, self.columns, n=1)
        raise CaseError(f"{message}. Is {self.header(close[0])} meant?" if close else message)

    def _position(self, column: str) -> int:
        position, *repeats = self._positions[self.key(column)]
        if repeats:
            raise CaseError(
                f"{self.source}, row {self._grid.header_row}: columns {position + 1} and {repeats[0] + 1} are both "
                f"named {self.header(column)}; rename or remove one"
            )
        return position

    def _cells(self, column: str, required: bool = False) -> Texts:
        cells = self._grid.column(self._position(column), self._rows)
        if self._grid.delimiter is None:
            for index, cell in enumerate(cells):
                if isinstance(cell, Unreadable):
                    raise self.fault(index, column, cell.cause)
        if required and not (filled := cells.astype(bool)).all():
            raise self.fault(int(np.argmin(filled)), column, "the cell is empty, and needs a value")
        return cells

    def _shown_elsewhere(self, column: str, shown_by: Callable[[list[str]], set[_Evidence]]) -> set[_Evidence]:
        """Return what the whole file proves of its notation, in the rows that `take` left out too."""
        positions = {places[0] for key, places in self._positions.items() if not _IDENTIFIER.search(key)}
        columns = (self._grid.column(position, self._rows_of_file) for position in positions | {self._position(column)})
        return {sign for cells in columns for sign in shown_by(cells.tolist())}

    @contextmanager
    def _placing_faults(self, column: str, cells: list[str]) -> Iterator[None]:
        try:
            yield
        except CellFault as fault:
            index = next(index for index, cell in enumerate(cells) if type(cell) is str and cell == fault.text)
            raise self.fault(index, column, fault.cause) from None
