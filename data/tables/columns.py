"""Which columns of a grid have a name, and whether the rows fit under them."""

import warnings

import numpy as np

from ...formulations.core.errors import CaseError, CaseWarning
from .cells import MAX_COLUMNS, Grid, Indices, quoted, rows_in_words
from .headers import KnownHeaders


def named_columns(grid: Grid, rows: Indices, known: KnownHeaders) -> dict[str, list[int]]:
    """The positions of each column. A name with several is an error only once that column is used."""
    named = [position for position, name in enumerate(grid.header) if name]
    if len(named) > MAX_COLUMNS:
        raise CaseError(f"{grid.source}: the table has more than the limit of {MAX_COLUMNS:,} columns")
    if grid.widths is not None:
        _check_widths(grid, rows, grid.widths[rows], named[-1] + 1)
    _check_cells_without_header(grid, rows, named)
    positions: dict[str, list[int]] = {}
    for position in named:
        positions.setdefault(known.key(grid.header[position]), []).append(position)
    return positions


def _check_cells_without_header(grid: Grid, rows: Indices, named: list[int]) -> None:
    """Beside a named column, they may have slipped out of it. Before the table or apart from it, they are notes."""
    for position in sorted(set(range(len(grid.columns))) - set(named)):
        column = grid.columns[position]
        if not len(filled := rows[column.filled[rows]]):
            continue
        place, text = f"{grid.source}, row {grid.row_numbers[filled[0]]}", quoted(column.take(filled[:1])[0])
        if position - 1 in named:
            raise CaseError(
                f"{place}: {text} is in column {position + 1}, which has no header in row {grid.header_row}. "
                f"Name that column; if it continues {quoted(grid.header[position - 1])}, give each value its own row"
            )
        message = f"{place}: column {position + 1} has no header and was skipped; it starts with {text}"
        warnings.warn(message, CaseWarning, stacklevel=2)


def _check_widths(grid: Grid, rows: Indices, widths: Indices, named_width: int) -> None:
    # Even an empty extra cell counts, unless every row has it: an unquoted 1,250 may have pushed it out of the table.
    is_long = (widths > len(grid.header)) & (widths > widths.min())
    for column in grid.columns[len(grid.header) :]:
        is_long |= column.filled[rows]
    if is_long.any():
        first = int(np.argmax(is_long))
        raise CaseError(
            f"{grid.source}, row {grid.row_numbers[rows[first]]}: the row has {widths[first]} cells and the header has "
            f'{len(grid.header)}. Put quotes around a cell that holds "{grid.delimiter}", remove the extra cell, '
            "or add a header"
        )
    if len(short := rows[widths < named_width]):
        message = (
            f"{grid.source}, {rows_in_words(grid.row_numbers[short].tolist())}: fewer cells than the header's "
            f"{named_width}; the last columns were read as empty"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
