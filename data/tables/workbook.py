"""One sheet of an xlsx workbook, as a grid."""

import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import chain, islice
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple

from ...formulations.errors import CaseError, CaseWarning
from .cells import Grid, ListedCells, StoredNumber, Unreadable, check_cell_count
from .files import MEGABYTE, size_in_words
from .headers import HEADER_SEARCH_ROWS, Header, KnownHeaders, NumberedRow, accept_header, find_header
from .options import TableOptions

MAX_UNPACKED_BYTES = 400 * MEGABYTE

# openpyxl has no error of its own for a damaged workbook.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(SyntaxError, LookupError, TypeError, ValueError, AttributeError),
)
_NOT_CALCULATED = "the formula has no saved value; open the workbook in a spreadsheet, recalculate it and save it"

Rows = dict[int, list[str]]


def read_workbook(content: bytes, name: str, known: KnownHeaders, options: TableOptions) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles and extensions.
            _check_archive(archive, name)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(book.worksheets, name, known, options)
            source = f'{name}, sheet "{sheet.title}"' if len(book.worksheets) > 1 else name
            header = accept_header(_header_of(sheet, source, known), known, source)
            rows = dict(_rows(sheet, source))
            # A streamed sheet shows neither its merged cells nor which empty cells are formulas.
            xml = archive.read(sheet._worksheet_path)
            never_calculated = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
            _mark_formulas_without_value(rows, xml, zero_is_placeholder=bool(never_calculated))
            rows = {number: row for number, row in sorted(rows.items()) if number > header.row_number}
            _spread_merged_cells(rows, xml, source)
    except (CaseError, CaseWarning):
        raise
    except _DAMAGE as error:
        raise CaseError(f"{name}: the workbook is damaged ({error}); save it again as .xlsx or CSV") from None
    cells = ListedCells(list(chain.from_iterable(rows.values())))
    widths = np.array([len(row) for row in rows.values()], dtype=np.intp)
    return Grid(source, None, header.cells, header.row_number, cells, widths, np.array(list(rows), dtype=np.intp))


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    parts = archive.namelist()
    if "xl/workbook.xml" not in parts:
        kind = "an OpenDocument (.ods) file" if "content.xml" in parts else "a zip archive with no xlsx workbook in it"
        raise CaseError(f"{name}: this is {kind}; save the table as .xlsx or CSV")
    unpacked = sum(part.file_size for part in archive.infolist())  # zipfile never unpacks more than is declared.
    if unpacked > MAX_UNPACKED_BYTES:
        raise CaseError(
            f"{name}: the workbook unpacks to {size_in_words(unpacked)}, more than the limit of "
            f"{size_in_words(MAX_UNPACKED_BYTES)}; save the sheet as CSV"
        )


def _choose_sheet(sheets: list[Any], name: str, known: KnownHeaders, options: TableOptions) -> Any:
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        named = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]
        if named and isinstance(options.sheet, str):
            return named[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise CaseError(
            f"{name}: {options.spell('sheet', options.sheet)} is not in the workbook. "
            f"Give a name, or a position from 1, among {_titles(sheets)}"
        )
    headers = [(sheet, header) for sheet in sheets if (header := _header_of(sheet, name, known))]
    fitting = [(sheet, header.matches) for sheet, header in headers if header.matches or not known.keys]
    fitting = [(sheet, matches) for sheet, matches in fitting if sheet.sheet_state == "visible"] or fitting
    if not fitting:
        return headers[0][0] if headers else sheets[0]
    most = max(matches for _, matches in fitting)
    best = [sheet for sheet, matches in fitting if matches == most]
    if len(best) > 1:
        raise CaseError(
            f"{name}: the table could be on any of the sheets {_titles(best)}; "
            f"choose one, such as {options.spell('sheet', best[0].title)}"
        )
    if others := [sheet for sheet, matches in fitting if matches < most]:
        message = (
            f"{name}: sheet {_titles(best)} was read, not {_titles(others)}, with fewer known columns; "
            f"to confirm it, give {options.spell('sheet', best[0].title)}"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    return best[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(f'"{sheet.title}"' for sheet in sheets)


def _header_of(sheet: Any, source: str, known: KnownHeaders) -> Header | None:
    return find_header(list(islice(_rows(sheet, source), HEADER_SEARCH_ROWS)), known)


def _rows(sheet: Any, source: str) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # Some programs declare too small a range, which would cut rows off.
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += len(row) or 1
        check_cell_count(count, source)
        cells = [_cell_text(cell) for cell in row]
        if any(cells):
            yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable.because(value, f"the cell holds the spreadsheet error {value}")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.replace("\u200b", "")).strip()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00").replace("T", " ")
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        padded = text.isdecimal() and not cell.number_format.strip("0")  # The format 000 shows 7 as 007.
        return StoredNumber(text.zfill(len(cell.number_format)) if padded else text)
    return str(value) if isinstance(value, timedelta) else value.isoformat()


def _put(rows: Rows, number: int, column: int, text: str) -> None:
    row = rows.setdefault(number, [])
    row.extend([""] * (column - len(row)))
    row[column - 1] = text


def _mark_formulas_without_value(rows: Rows, xml: bytes, zero_is_placeholder: bool) -> None:
    """Programs that write formulas without calculating them save no value, or 0 and a request to recalculate."""
    if not re.search(rb"<(?:\w+:)?f[ >/]", xml):
        return
    number = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        namespace = row.tag.removesuffix("row")
        number, column = int(row.get("r", number + 1)), 0
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if cell.find(f"{namespace}f") is None:
                continue
            value = cell.findtext(f"{namespace}v")
            is_saved = bool(value) or (value == "" and cell.get("t") == "str") or cell.get("t") == "inlineStr"
            if not is_saved or (zero_is_placeholder and value == "0"):
                _put(rows, number, column, Unreadable.because("=", _NOT_CALCULATED))
        row.clear()


def _spread_merged_cells(rows: Rows, xml: bytes, source: str) -> None:
    """A cell merged down belongs to each of its rows. One merged across cannot belong to each of its columns."""
    spread: list[str] = []
    last_row, covered = max(rows, default=0), 0
    for corners in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+):([A-Z]+\d+)""", xml):
        first, last = (corner.decode() for corner in corners)
        (top, left), (bottom, right) = coordinate_to_tuple(first), coordinate_to_tuple(last)
        if left > len(rows.get(top, ())) or not (text := rows[top][left - 1]):
            continue
        covered += (min(bottom, last_row) - top + 1) * right
        check_cell_count(covered, source)
        hidden = Unreadable.because("", f"the cells {first}:{last} are merged across columns; unmerge them")
        numbers = [number for number in range(top, min(bottom, last_row) + 1) if number in rows]
        for number in numbers:
            for column in range(left, right + 1):
                _put(rows, number, column, text if column == left else hidden)
        if len(numbers) > 1:
            spread.append(f"{first}:{last}")
    if spread:
        ranges = ", ".join(spread[:5]) + (f" and {len(spread) - 5:,} more" if len(spread) > 5 else "")
        message = f"{source}: the value of the merged cells {ranges} was given to each of their rows"
        warnings.warn(message, CaseWarning, stacklevel=2)
