"""Text with commas, semicolons, tabs or bars between its cells, as a grid."""

import csv
import io
import re
import unicodedata
import warnings
from contextlib import suppress

import numpy as np

from ...formulations.errors import CaseError, CaseWarning
from .cells import Cells, Grid, Indices, ListedCells, check_cell_count
from .headers import HEADER_SEARCH_ROWS, KnownHeaders, NumberedRow, accept_header, find_header
from .packed import split_tidy

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 200_000
_TEXT_FORMULA = re.compile(r'^="([^"]*)"$')  # How exports keep a spreadsheet from turning 007 into 7.

# The cells end to end, each row's width, and the line from 0 on which each row starts, then the count of lines.
Split = tuple[Cells, Indices, Indices]


def read_delimited(text: str, source: str, known: KnownHeaders) -> Grid:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    found = {mark: header for mark in _DELIMITERS if (header := find_header(_first_rows(text, mark), known))}
    delimiter = max(found, key=lambda mark: found[mark].rank, default=",")
    header = accept_header(found.get(delimiter), known, source)

    table = text.split("\n", header.row_number - 1)[-1]
    if tidy := split_tidy(table, delimiter, source):
        cells, widths = tidy
        lines = np.arange(len(widths) + 1)
    else:
        cells, widths, lines = _split(table, delimiter, source, header.row_number)
    names = cells.take(np.arange(widths[0])).tolist()
    grid = Grid(source, delimiter, names, header.row_number, cells, widths[1:], lines[1:-1] + header.row_number)
    if not tidy:
        _report_swallowed_rows(grid, table, delimiter, lines)
    return grid


def _first_rows(text: str, delimiter: str) -> list[NumberedRow]:
    reader = csv.reader(io.StringIO(text[:_HEAD_CHARACTERS]), delimiter=delimiter, skipinitialspace=True)
    rows: list[NumberedRow] = []
    line = 1
    with suppress(csv.Error):  # The full reading names the fault, if this is the right delimiter.
        for row in reader:
            cells = [_TEXT_FORMULA.sub(r"\1", cell.strip()) for cell in row]
            if any(cells):
                rows.append((line, cells))
            if len(rows) == HEADER_SEARCH_ROWS:
                break
            line = reader.line_num + 1
    return rows


def _split(text: str, delimiter: str, source: str, first_line: int) -> Split:
    if '" ' in text:
        text = _without_padding_after_quotes(text, delimiter)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    cells: list[str] = []
    ends, lines = [0], [0]
    try:
        for row in reader:
            cells += row
            ends.append(len(cells))
            lines.append(reader.line_num)
            if not len(ends) % 1024:
                check_cell_count(len(cells) + len(ends), source)
    except csv.Error as error:
        cause = "a quote opens a cell and is not closed at the cell's end"
        if "limit" in str(error):
            cause += f", or a cell is longer than {csv.field_size_limit():,} characters"
        raise CaseError(
            f'{source}, row {first_line + lines[-1]}: {cause}. Close it, and write a quote inside a quoted cell as ""'
        ) from None
    check_cell_count(len(cells), source)
    cells = list(map(str.strip, cells))
    if '="' in text:
        cells = [_TEXT_FORMULA.sub(r"\1", cell).strip() if cell.startswith("=") else cell for cell in cells]
    return ListedCells(cells), np.diff(ends), np.array(lines, dtype=np.intp)


def _without_padding_after_quotes(text: str, delimiter: str) -> str:
    """Strict `csv` refuses a space after a closing quote, which aligned columns have."""
    mark = re.escape(delimiter)
    return re.sub(rf'(?<![^{mark}\n]) *+("(?:[^"]++|"")*+") *+', r"\1", text)


def _report_swallowed_rows(grid: Grid, text: str, delimiter: str, first_lines: Indices) -> None:
    """Two stray quotes, such as ditto marks, make one valid cell of all the rows between them."""
    long_rows = np.flatnonzero(np.diff(first_lines) > 1).tolist()
    lines = text.split("\n") if long_rows else []
    for index in long_rows:
        first, end = first_lines[index : index + 2].tolist()
        if len(grid.header) > 1 and all(line.count(delimiter) >= len(grid.header) - 1 for line in lines[first:end]):
            top, bottom = grid.header_row + first, grid.header_row + end - 1
            message = (
                f"{grid.source}, row {top}: quotes join lines {top} to {bottom} into one row, "
                "though each looks like a row of its own. If they are, remove the stray quotes"
            )
            warnings.warn(message, CaseWarning, stacklevel=2)
