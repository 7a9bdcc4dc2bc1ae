"""From a file to a table. The content decides the format, since an export's extension often misleads."""

from collections.abc import Collection
from pathlib import Path

from ...formulations.errors import CaseError
from .cells import Grid
from .columns import named_columns
from .delimited import read_delimited
from .files import MEGABYTE, decode, read_bytes
from .headers import KnownHeaders
from .options import TableOptions
from .rows import data_rows
from .table import Table

MAX_FILE_BYTES = 200 * MEGABYTE

_NO_OPTIONS = TableOptions()
_ZIP_SIGNATURE = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel (.xls) file, or a workbook with a password",
    b"\x1f\x8b": "a compressed (.gz) file",
    b"PAR1": "a Parquet file",
}


def read_table(path: Path, expected: Collection[str], options: TableOptions = _NO_OPTIONS) -> Table:
    """Read a CSV, TSV or xlsx table. The headers in `expected` find the header row and the sheet; none is required.

    Raises `CaseError` for a file that cannot be read, and warns with `CaseWarning` of whatever it skips.
    """
    known = KnownHeaders(expected)
    grid = _read_grid(path, known, options)
    rows = data_rows(grid)
    if not len(rows):
        raise CaseError(f"{grid.source}: there are no rows of data below the header in row {grid.header_row}")
    return Table(grid, rows, named_columns(grid, rows, known), options)


def _read_grid(path: Path, known: KnownHeaders, options: TableOptions) -> Grid:
    content = read_bytes(path, MAX_FILE_BYTES)
    if content.startswith(_ZIP_SIGNATURE):
        from .workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(content, str(path), known, options)
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise CaseError(f"{path}: this is {kind}; save the table as a plain .xlsx or CSV file")
    text = decode(content, str(path))
    if text[:100].lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise CaseError(f"{path}: this is a web page or XML; open it in a spreadsheet and save it as .xlsx or CSV")
    if options.sheet is not None:
        raise CaseError(f"{path}: a text file has no sheets; remove {options.spell('sheet', options.sheet)}")
    return read_delimited(text, str(path), known)
