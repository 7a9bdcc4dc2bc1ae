"""Which columns of a grid have a name, and whether the rows fit under them."""

import warnings

import numpy as np

from ...formulations.errors import CaseError, CaseWarning
from .cells import MAX_COLUMNS, Grid, Indices, quoted, rows_in_words
from .headers import KnownHeaders


def named_columns(grid: Grid, rows: Indices, known: KnownHeaders) -> dict[str, list[int]]:
    """The positions of each column. A name with several is an error only once that column is used."""
    named = [position for position, name in enumerate(grid.header) if name]
    if len(named) > MAX_COLUMNS:
        raise CaseError(f"{grid.source}: the table has more than the limit of {MAX_COLUMNS:,} columns")
    _check_cells_without_header(grid, rows, named)
    if grid.delimiter:
        _check_widths(grid, rows, named[-1] + 1)
    positions: dict[str, list[int]] = {}
    for position in named:
        positions.setdefault(known.key(grid.header[position]), []).append(position)
    return positions


def _check_cells_without_header(grid: Grid, rows: Indices, named: list[int]) -> None:
    """Beside a named column, they may have slipped out of it. Before the table or apart from it, they are notes."""
    widths = grid.widths[rows]
    if widths.max(initial=0) <= len(named) == named[-1] + 1:
        return
    offset = grid.starts[0]
    row_of_cell = np.repeat(np.arange(len(grid.widths)), grid.widths)
    position_of_cell = offset + np.arange(len(row_of_cell)) - grid.starts[row_of_cell]
    loose = np.flatnonzero(grid.cells.filled[offset:] & ~np.isin(position_of_cell, named))
    loose = loose[np.isin(row_of_cell[loose], rows)]
    positions, firsts = np.unique(position_of_cell[loose], return_index=True)
    skipped: list[str] = []
    for position, cell in zip(positions.tolist(), loose[firsts], strict=True):
        row = int(row_of_cell[cell])
        place = f"{grid.source}, row {grid.row_numbers[row]}"
        text = quoted(grid.row(row)[int(position)])
        if grid.delimiter and position >= len(grid.header):
            raise CaseError(
                f"{place}: the row has {grid.widths[row]} cells and the header has {len(grid.header)}, "
                f'so {text} has no column. Put quotes around a cell that holds "{grid.delimiter}", or add a header'
            )
        if position - 1 in named:
            neighbour = quoted(grid.header[int(position) - 1])
            raise CaseError(
                f"{place}: {text} is in column {position + 1}, which has no header in row {grid.header_row}. "
                f"Name that column; if it continues {neighbour}, give each value its own row"
            )
        skipped.append(f"{place}: column {position + 1} has no header and was skipped; it starts with {text}")
    for message in skipped:
        warnings.warn(message, CaseWarning, stacklevel=2)


def _check_widths(grid: Grid, rows: Indices, width: int) -> None:
    widths = grid.widths[rows]
    short = rows[widths < width]
    if len(short):
        message = (
            f"{grid.source}, {rows_in_words(grid.row_numbers[short].tolist())}: fewer cells than the header's {width}; "
            "the last columns were read as empty"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    # An unquoted 1,250 in a row whose last cell is empty pushes only that empty cell out of the table.
    long = rows[widths > len(grid.header)]
    if 0 < len(long) < len(rows):
        message = (
            f"{grid.source}, {rows_in_words(grid.row_numbers[long].tolist())}: more cells than the header's "
            f'{len(grid.header)}, though the extra ones are empty; check that no "{grid.delimiter}" splits a value'
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
