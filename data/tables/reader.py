"""From a file to a table. The content decides the format, since an export's extension often misleads."""

import re
from collections.abc import Collection
from pathlib import Path

from ...formulations.core.errors import CaseError
from .cells import Grid
from .columns import named_columns
from .delimited import read_delimited
from .files import MEGABYTE, decode, read_bytes, with_line_feeds
from .headers import KnownHeaders
from .options import TableOptions
from .rows import data_rows
from .table import Table

MAX_FILE_BYTES = 200 * MEGABYTE

_NO_OPTIONS = TableOptions()
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {b"\x1f\x8b": "a compressed (.gz) file", b"PAR1": "a Parquet file", b"%PDF-": "a PDF file"}
# What a byte-order mark, an accented letter or a euro sign in UTF-8 looks like in Windows-1252.
_GARBLED = re.compile("ï»¿|Ã[\xa1-\xbf]|â‚¬")


def read_table(path: Path, expected: Collection[str], options: TableOptions = _NO_OPTIONS) -> Table:
    """Read a text file or a workbook. The headers in `expected` find the header row and the sheet; none is required.

    Raises `CaseError` for a file that cannot be read, and warns with `CaseWarning` of whatever it skips.
    """
    known = KnownHeaders(expected)
    grid = _read_grid(path, known, options)
    rows = data_rows(grid, options)
    if not len(rows):
        raise CaseError(f"{grid.source}: there are no rows of data below the header in row {grid.header_row}")
    return Table(grid, rows, named_columns(grid, rows, known), options)


def _read_grid(path: Path, known: KnownHeaders, options: TableOptions) -> Grid:
    content = read_bytes(path, MAX_FILE_BYTES)
    if content.startswith(_WORKBOOK_SIGNATURES):
        from .workbook import read_workbook  # Text files need none of its libraries.

        return read_workbook(content, str(path), known, options)
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise CaseError(f"{path}: this is {kind}; save the table as a plain .xlsx or CSV file")
    text = _text(content, str(path), options)
    del content
    if text[:100].lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise CaseError(f"{path}: this is a web page or XML; open it in a spreadsheet and save it as .xlsx or CSV")
    if options.sheet is not None:
        raise CaseError(f"{path}: a text file has no sheets; remove {options.spell('sheet', options.sheet)}")
    return read_delimited(text, str(path), known)


def _text(content: bytes, name: str, options: TableOptions) -> str:
    if options.encoding is not None:
        try:
            return with_line_feeds(content.decode(options.encoding), name)
        except (LookupError, ValueError) as error:
            raise CaseError(f"{name}: {options.spell('encoding', options.encoding)} does not fit ({error})") from None
    text = decode(content, name)
    if not text.isascii() and (garbled := _GARBLED.search(text)) and garbled[0].encode() not in content:
        line = text.count("\n", 0, garbled.start()) + 1
        raise CaseError(
            f"{name}, line {line}: this line is UTF-8, but other text in the file is not, so one name may have two "
            f"spellings. Save it all as UTF-8, or give {options.spell('encoding', 'cp1252')}"
        )
    return text
