"""Read one sheet of an xlsx, xls or ods workbook into a grid.

python-calamine reads the values. A scan beforehand finds what it does not report (hidden rows, errors, unsaved formulas
and leading zeros) and checks the size, since the library allocates the whole rectangle around a sheet's values.
"""

import io
import posixpath
import re
import struct
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any
from xml.parsers import expat
from xml.parsers.expat import ExpatError

import numpy as np
import xlrd
from python_calamine import CalamineError, CalamineWorkbook, SheetMetadata, SheetTypeEnum, SheetVisibleEnum
from xlrd.biffh import XLRDError
from xlrd.compdoc import CompDocError

from ...formulations.core.errors import CaseError, CaseWarning
from .cells import Column, Duration, Grid, StoredNumber, Texts, Unreadable, as_texts, check_size, quoted, rows_in_words
from .files import MEGABYTE, size_in_words
from .layout import HEADER_SEARCH_ROWS, Header, KnownHeaders, accept_header, find_header
from .options import TableOptions

MAX_UNPACKED_BYTES = 400 * MEGABYTE
MAX_STYLE_BYTES = 20 * MEGABYTE
MAX_SHEET_ROWS = 250_000
MAX_SHEET_CELLS = 5_000_000

_SHEET_TAGS = 4 * MAX_SHEET_CELLS  # A cell takes up to four XML tags.
_OTHER_TAGS = 1_000_000  # Excel allows 65,490 styles, of a few tags each.
_LAST_COLUMN = 16_383
_NOT_CALCULATED = Unreadable.because(
    "=", "the formula has no saved value; open the workbook in a spreadsheet, recalculate it and save it"
)

Place = tuple[int, int]  # A row and a column, from 0.


@dataclass
class SheetScan:
    """What a scan found in one sheet. `corrections` replaces the library's reading of some cells."""

    source: str
    hidden_rows: list[range] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    corrections: dict[Place, str] = field(default_factory=dict)
    height: int = 0
    width: int = 0
    characters: int = 0

    def extend_to(self, row: int, column: int, characters: int = 0) -> None:
        """Take in a cell that holds a value, and refuse the sheet if that makes it too large."""
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
        self.characters += characters
        too_many = self.height > MAX_SHEET_ROWS or self.height * self.width > MAX_SHEET_CELLS
        if too_many or self.characters > MAX_UNPACKED_BYTES:
            raise _too_large(f"{self.source}, row {row + 1}, column {column + 1}")

    def note_error(self, place: Place, text: str) -> None:
        self.corrections[place] = Unreadable.because(text or "#", f"the cell holds the spreadsheet error {text}")

    def note_zeros(self, place: Place, text: str, digits: int) -> None:
        """Keep the leading zeros of an id: the format 000 shows 7 as 007."""
        if (whole := text.removesuffix(".0")).isdecimal() and len(whole) < digits:
            self.corrections[place] = StoredNumber(whole.zfill(digits))


def _too_large(place: str) -> CaseError:
    return CaseError(
        f"{place}: a sheet is past the limit of {MAX_SHEET_ROWS:,} rows, {MAX_SHEET_CELLS:,} cells or "
        f"{size_in_words(MAX_UNPACKED_BYTES)} of text; clear any stray cells, or save the table as CSV"
    )


class Package:
    """An xlsx or ods workbook: a zip archive of XML."""

    def __init__(self, content: bytes, name: str) -> None:
        self._archive, self._name = zipfile.ZipFile(io.BytesIO(content)), name
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in self._archive.infolist()}
        self.is_xlsx = "xl/workbook.xml" in self._parts
        if not self.is_xlsx and "content.xml" not in self._parts:
            raise CaseError(
                f"{name}: this is a zip archive with no xlsx or ods workbook in it; save it as .xlsx or CSV"
            )
        for what, ending, limit in (
            ("workbook", "", MAX_UNPACKED_BYTES),
            ("style sheet", "styles.xml", MAX_STYLE_BYTES),
        ):
            # zipfile never unpacks more than is declared.
            if (size := sum(part.file_size for path, part in self._parts.items() if path.endswith(ending))) > limit:
                raise CaseError(
                    f"{name}: the {what} unpacks to {size_in_words(size)}, more than the limit of "
                    f"{size_in_words(limit)}; save the sheet as CSV"
                )
        # The library reads these parts when it opens the workbook, so they are checked first.
        self._book, self._digits_by_style = list(self._tags("xl/workbook.xml")), self._read_padding()
        self._string_lengths: list[int] = []
        for tag, _, text in self._tags("xl/sharedstrings.xml", _SHEET_TAGS):
            if tag == "si":
                self._string_lengths.append(0)
            elif tag == "t":
                self._string_lengths[-1] += len(text)

    def scan_xlsx(self, title: str, source: str) -> SheetScan:
        sheet = next(keys for tag, keys, _ in self._book if tag == "sheet" and keys["name"] == title)
        link = next(value for key, value in sheet.items() if key.endswith(":id"))
        relations = self._tags("xl/_rels/workbook.xml.rels")
        target = next(keys["Target"] for _, keys, _ in relations if keys.get("Id") == link)
        # Programs that write formulas without calculating them save no value, or 0 and a request to recalculate.
        placeholder = "0" if any(keys.get("fullCalcOnLoad") in ("1", "true") for _, keys, _ in self._book) else None
        scan, row, column, kind, style = SheetScan(source), -1, -1, "", ""
        path = posixpath.normpath(posixpath.join("/xl", target.removeprefix("xl/")))[1:].lower()
        if path not in self._parts:
            raise LookupError(f"it has no part {path}")
        for tag, keys, text in self._tags(path, _SHEET_TAGS):
            if tag == "c":
                row, column = _place(keys["r"]) if "r" in keys else (row, column + 1)
                kind, style = keys.get("t", "n"), keys.get("s", "0")
                if column > _LAST_COLUMN:
                    raise _too_large(source)
            elif tag in ("v", "is"):
                scan.extend_to(row, column, self._string_lengths[int(text)] if kind == "s" and text else 0)
                if kind == "e":
                    scan.note_error((row, column), text)
                elif tag == "is" or (text != placeholder and (text or kind == "str")):
                    scan.corrections.pop((row, column), None)
                    if kind == "n" and style in self._digits_by_style:
                        scan.note_zeros((row, column), text, self._digits_by_style[style])
            elif tag == "f" and kind:
                scan.extend_to(row, column)
                scan.corrections[row, column] = _NOT_CALCULATED
            elif tag == "row":
                row, column = int(keys.get("r", row + 2)) - 1, -1
                if keys.get("hidden") in ("1", "true") or float(keys.get("ht", 1)) == 0:
                    scan.hidden_rows.append(range(row, row + 1))
            elif tag == "mergeCell" and ":" in keys["ref"]:
                first, last = keys["ref"].split(":")
                scan.merged.append((_place(first), _place(last)))
            elif tag == "extLst":
                kind = ""  # Its formulas belong to no cell.
        return scan

    def _read_padding(self) -> dict[str, int]:
        """Return the number of digits that each xlsx cell style pads to, for those that do."""
        digits: dict[str, int] = {}
        formats: list[str] = []
        for tag, keys, _ in self._tags("xl/styles.xml"):
            if tag == "numFmt" and not keys["formatCode"].strip("0"):
                digits.setdefault(keys["numFmtId"], len(keys["formatCode"]))
            elif tag == "cellXfs":
                formats.clear()
            elif tag == "xf":
                formats.append(keys.get("numFmtId", ""))
        return {str(style): digits[number] for style, number in enumerate(formats) if number in digits}

    def scan_ods(self) -> dict[str, SheetScan]:
        scans: dict[str, SheetScan] = {}
        scan, rows, columns, cell = SheetScan(self._name), range(0), range(0), {}
        for tag, keys, text in self._tags("content.xml", _SHEET_TAGS):
            if tag == "table":
                scan, rows = scans.setdefault(keys["table:name"], SheetScan(self._name)), range(0)
            elif tag == "table-row":
                rows, columns = range(rows.stop, rows.stop + int(keys.get("table:number-rows-repeated", 1))), range(0)
                if keys.get("table:visibility", "visible") != "visible":
                    scan.hidden_rows.append(rows)
            elif tag in ("table-cell", "covered-table-cell"):
                columns = range(columns.stop, columns.stop + int(keys.get("table:number-columns-repeated", 1)))
                cell = keys
                if "office:value-type" in cell or "table:formula" in cell:
                    scan.extend_to(rows[-1], columns[-1])
                    if "office:value-type" not in cell:
                        scan.corrections |= {(row, column): _NOT_CALCULATED for row in rows for column in columns}
                down, across = (int(cell.get(f"table:number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
                if down or across:
                    scan.merged.append(((rows[0], columns[0]), (rows[0] + down, columns[0] + across)))
            elif tag == "p" and ("office:value-type" in cell or "table:formula" in cell):  # The cell as it is shown.
                scan.extend_to(rows[-1], columns[-1], len(text) * len(rows) * len(columns))
                for place in ((row, column) for row in rows for column in columns):
                    if cell.get("calcext:value-type") == "error":
                        scan.note_error(place, text)
                    elif "office:value-type" not in cell and not text:
                        scan.corrections.pop(place, None)
                    elif text.isdecimal() and text.lstrip("0") == cell.get("office:value"):
                        scan.note_zeros(place, text.lstrip("0"), len(text))
        # The library loads all sheets of such a workbook at once.
        if sum(scan.height * scan.width for scan in scans.values()) > MAX_SHEET_CELLS:
            raise _too_large(self._name)
        return scans

    def _tags(self, path: str, most_tags: int = _OTHER_TAGS) -> Iterator[tuple[str, dict[str, str], str]]:
        """Yield the name, attributes and following text of each opening tag in a part, in constant memory."""
        if path not in self._parts:
            return
        rows = cells = tags = 0
        for chunk in self._chunks(path):  # Counting closing tags is far quicker than parsing.
            rows += chunk.count(b"row>")
            cells += chunk.count(b"c>") + chunk.count(b"cell>")
            tags += chunk.count(b"<")
            if most_tags == _OTHER_TAGS < tags:
                raise CaseError(f"{self._name}: {path} is past the limit of {most_tags:,} tags; save the sheet as CSV")
            if rows > MAX_SHEET_ROWS or cells > MAX_SHEET_CELLS or tags > most_tags:
                raise _too_large(self._name)
        opened: list[tuple[str, dict[str, str], list[str]]] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler = lambda name, keys: opened.append((name, keys, []))
        parser.CharacterDataHandler = lambda text: opened[-1][2].append(text)
        for chunk in self._chunks(path):
            parser.Parse(chunk, not chunk)
            complete = len(opened) - bool(chunk)
            for name, keys, text in opened[:complete]:
                yield name.rpartition(":")[2], keys, "".join(text).strip()
            del opened[:complete]

    def _chunks(self, path: str) -> Iterator[bytes]:
        """Yield a part's bytes in chunks, of which the last is empty."""
        with self._archive.open(self._parts[path]) as part:
            while chunk := part.read(2**15):
                yield chunk
        yield b""


def _place(reference: str) -> Place:
    letters, digits = re.findall(r"([A-Z]+)\$?(\d+)", reference.upper())[0]
    column = 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(digits) - 1, column - 1


def scan_xls(content: bytes, name: str) -> dict[str, SheetScan]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    formats = [book.format_map[style.format_key].format_str or "General" for style in book.xf_list]
    scans: dict[str, SheetScan] = {}
    for sheet in book.sheets():
        scan = scans[sheet.name] = SheetScan(name)
        scan.hidden_rows = [range(row, row + 1) for row, shape in sheet.rowinfo_map.items() if shape.hidden]
        scan.merged = [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in sheet.merged_cells]
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    scan.extend_to(row, column, len(str(cell.value)))
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    scan.note_error((row, column), xlrd.error_text_from_code[int(cell.value)])
                elif cell.ctype == xlrd.XL_CELL_NUMBER and not (zeros := formats[cell.xf_index or 0]).strip("0"):
                    scan.note_zeros((row, column), str(cell.value), len(zeros))
    return scans


_DAMAGE = (
    *(CalamineError, XLRDError, CompDocError, ExpatError, zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError, AssertionError, StopIteration),
)
_ODS_DURATION = re.compile(r"(-?)PT(\d{1,15})H(\d\d?)M(\d\d?(?:\.\d+)?)S")  # The library leaves 24 hours or more so.


def read_workbook(content: bytes, name: str, known: KnownHeaders, options: TableOptions) -> Grid:
    try:
        package = Package(content, name) if content.startswith(b"PK") else None
        scans = scan_xls(content, name) if package is None else {} if package.is_xlsx else package.scan_ods()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

        def source_of(title: str) -> str:
            return f'{name}, sheet "{title}"' if len(sheets) > 1 else name

        @lru_cache(maxsize=1)
        def load(title: str) -> tuple[SheetScan, Texts, Header | None]:
            scan = package.scan_xlsx(title, source_of(title)) if package and package.is_xlsx else scans[title]
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)  # The scan has them, for every format.
            cells = _cells(sheet.to_python(skip_empty_area=False), scan)
            filled_rows = ((number, row.tolist()) for number, row in enumerate(cells, 1) if any(row))
            return scan, cells, find_header(list(islice(filled_rows, HEADER_SEARCH_ROWS)), known)

        title = _choose_sheet(sheets, lambda title: load(title)[2], name, known, options)
        scan, cells, header = load(title)
    except CaseError:
        raise
    except _DAMAGE as error:
        raise CaseError(
            f"{name}: the workbook is damaged or has a password ({error}); save it again as plain .xlsx or CSV"
        ) from None
    source = source_of(title)
    header = accept_header(header, known, source)
    _spread_merged_cells(cells, [area for area in scan.merged if area[0][0] >= header.row_number], source)
    hidden = np.zeros(len(cells), dtype=bool)
    for rows in scan.hidden_rows:
        hidden[rows.start : rows.stop] = True
    below = np.arange(header.row_number, len(cells))
    columns = [Column(column) for column in cells[below].T]
    return Grid(source, header.cells, header.row_number, columns, below + 1, hidden=hidden[below])


def _choose_sheet(
    sheets: list[SheetMetadata],
    header_of: Callable[[str], Header | None],
    name: str,
    known: KnownHeaders,
    options: TableOptions,
) -> str:
    """Return the sheet that the option names, or else the only one whose header row fits."""
    titles = [sheet.name for sheet in sheets]
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        named = [title for title in titles if title.strip().casefold() == wanted]
        if named and isinstance(options.sheet, str):
            return named[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise CaseError(
            f"{name}: {options.spell('sheet', options.sheet)} is not in the workbook. "
            f"Give a name, or a position from 1, among {', '.join(map(quoted, titles))}"
        )
    matches = {title: header.matches for title in titles if (header := header_of(title))}
    fitting = [sheet for sheet in sheets if sheet.name in matches and (matches[sheet.name] or not known.keys)]
    fitting = [sheet for sheet in fitting if sheet.visible == SheetVisibleEnum.Visible] or fitting
    if not fitting:
        return next(iter(matches), titles[0])
    best = max((sheet.name for sheet in fitting), key=matches.__getitem__)
    # A cover sheet may hold a known word or two. One with half the known columns may be the table, or a part of it.
    if len(rivals := [sheet.name for sheet in fitting if 2 * matches[sheet.name] >= matches[best]]) > 1:
        raise CaseError(
            f"{name}: the table could be on any of the sheets {', '.join(map(quoted, rivals))}; "
            f"choose one, such as {options.spell('sheet', best)}"
        )
    return best


def _cells(values: list[list[Any]], scan: SheetScan) -> Texts:
    """Return the sheet's cells as text, from A1 on, with shape (rows, columns)."""
    cells = np.full((scan.height, scan.width), "", dtype=object)
    for number, row in enumerate(values[: scan.height]):
        cells[number, : len(row)] = as_texts(list(map(_cell_text, row[: scan.width])))
    for place, text in scan.corrections.items():
        cells[place] = text
    return cells


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        if value.endswith("S") and (parts := _ODS_DURATION.fullmatch(value)):
            seconds = 3600 * int(parts[2]) + 60 * int(parts[3]) + float(parts[4])
            return Duration.of(-seconds if parts[1] else seconds)
        return unicodedata.normalize("NFC", value.replace("\u200b", "").replace("\r\n", "\n")).strip()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00").replace("T", " ")
    if isinstance(value, timedelta):
        return Duration.of(value.total_seconds())
    return StoredNumber(repr(value).removesuffix(".0"))


def _spread_merged_cells(cells: Texts, merged: list[tuple[Place, Place]], source: str) -> None:
    """Give a cell merged down to each of its rows. One merged across cannot belong to each of its columns."""
    is_filled, spread, covered = np.array([any(row) for row in cells]), set[int](), 0
    across = Unreadable.because("", "the cell is merged with one to its left; unmerge them")
    for (top, left), (bottom, right) in merged:
        if top >= len(cells) or left >= cells.shape[1] or not cells[top, left]:
            continue
        covered += cells[top : bottom + 1, left : right + 1].size
        check_size(covered, 1, source)
        rows = top + np.flatnonzero(is_filled[top : bottom + 1])
        cells[rows, left] = as_texts([cells[top, left]])
        cells[rows, left + 1 : right + 1] = as_texts([across])
        if len(rows) > 1:
            spread.add(top + 1)
    if spread:
        message = f"{source}, {rows_in_words(sorted(spread))}: a cell merged down was given to each of its rows"
        warnings.warn(message, CaseWarning, stacklevel=2)
