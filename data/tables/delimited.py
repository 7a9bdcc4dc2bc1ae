"""Text with commas, semicolons, tabs or bars between its cells, as a grid."""

import csv
import io
import re
import unicodedata
import warnings
from contextlib import suppress

import numpy as np

from ...formulations.errors import CaseError, CaseWarning
from .cells import Grid, Indices, as_texts, check_cell_count
from .headers import HEADER_SEARCH_ROWS, KnownHeaders, NumberedRow, accept_header, find_header

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 200_000
_ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"
_TEXT_FORMULA = re.compile(r'^="([^"]*)"$')  # How exports keep a spreadsheet from turning 007 into 7.

# The cells end to end, each row's width, and the line on which each row starts, from 0.
Split = tuple[list[str], Indices, Indices]


def read_delimited(text: str, source: str, known: KnownHeaders) -> Grid:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    found = {mark: header for mark in _DELIMITERS if (header := find_header(_first_rows(text, mark), known))}
    delimiter = max(found, key=lambda mark: found[mark].rank, default=",")
    header = accept_header(found.get(delimiter), known, source)

    table = text.split("\n", header.row_number - 1)[-1].removesuffix("\n")
    if '"' in table:
        cells, widths, lines = _split_quoted(table, delimiter, source, header.row_number)
    else:
        cells, widths, lines = _split_plain(table, delimiter, source)
    if '"' in table or not table.isascii() or any(space in table for space in _ASCII_SPACES if space != delimiter):
        cells = list(map(str.strip, cells))
    if '="' in table:
        cells = [_TEXT_FORMULA.sub(r"\1", cell).strip() if cell.startswith("=") else cell for cell in cells]
    texts = as_texts(cells)
    names, body = texts[: widths[0]].tolist(), texts[widths[0] :]
    grid = Grid(source, delimiter, names, header.row_number, body, widths[1:], lines[1:] + header.row_number)
    _report_swallowed_rows(grid, np.flatnonzero(np.diff(lines[1:], append=table.count("\n") + 1) > 1))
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


def _split_plain(text: str, delimiter: str, source: str) -> Split:
    """With no quotes, every delimiter ends a cell, and one split does in bulk what `csv` does row by row."""
    flat = text.replace("\n", delimiter)
    check_cell_count(flat.count(delimiter) + 1, source)
    characters = np.frombuffer(f"{text}\n".encode(), dtype=np.uint8)
    separators = characters[(characters == ord(delimiter)) | (characters == ord("\n"))]
    widths = np.diff(np.flatnonzero(separators == ord("\n")), prepend=-1)
    return flat.split(delimiter), widths, np.arange(len(widths))


def _split_quoted(text: str, delimiter: str, source: str, first_line: int) -> Split:
    if f'" {delimiter}' in text or '"  ' in text or '" \n' in text or text.endswith(" "):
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
    return cells, np.diff(ends), np.array(lines[:-1], dtype=np.intp)


def _without_padding_after_quotes(text: str, delimiter: str) -> str:
    """Strict `csv` refuses a space after a closing quote, which aligned columns have."""
    mark = re.escape(delimiter)
    return re.sub(rf'(?<![^{mark}\n]) *+("(?:[^"]++|"")*+") *+', r"\1", text)


def _report_swallowed_rows(grid: Grid, long_rows: Indices) -> None:
    """Two stray quotes, such as ditto marks, make one valid cell of all the rows between them."""
    delimiter = grid.delimiter or ""
    for index in long_rows:
        lines = delimiter.join(grid.row(index)).split("\n")
        if len(grid.header) > 1 and all(line.count(delimiter) >= len(grid.header) - 1 for line in lines):
            first = grid.row_numbers[index]
            message = (
                f"{grid.source}, row {first}: quotes join lines {first} to {first + len(lines) - 1} into one row, "
                "though each looks like a row of its own. If they are, remove the stray quotes"
            )
            warnings.warn(message, CaseWarning, stacklevel=2)
