"""What python-calamine leaves out of a sheet, or reads as an empty cell, and the limits on a workbook's size.

It allocates the whole rectangle around a sheet's values, so a sheet is surveyed before it is loaded.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import xlrd

from ...formulations.core.errors import CaseError
from .cells import StoredNumber, Unreadable
from .files import MEGABYTE, size_in_words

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
class Survey:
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

    def survey_xlsx(self, title: str, source: str) -> Survey:
        sheet = next(keys for tag, keys, _ in self._book if tag == "sheet" and keys["name"] == title)
        link = next(value for key, value in sheet.items() if key.endswith(":id"))
        target = next(
            keys["Target"] for _, keys, _ in self._tags("xl/_rels/workbook.xml.rels") if keys.get("Id") == link
        )
        # Programs that write formulas without calculating them save no value, or 0 and a request to recalculate.
        placeholder = "0" if any(keys.get("fullCalcOnLoad") in ("1", "true") for _, keys, _ in self._book) else None
        survey, row, column, kind, style = Survey(source), -1, -1, "", ""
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
                survey.extend_to(row, column, self._string_lengths[int(text)] if kind == "s" and text else 0)
                if kind == "e":
                    survey.note_error((row, column), text)
                elif tag == "is" or (text != placeholder and (text or kind == "str")):
                    survey.corrections.pop((row, column), None)
                    if kind == "n" and style in self._digits_by_style:
                        survey.note_zeros((row, column), text, self._digits_by_style[style])
            elif tag == "f" and kind:
                survey.extend_to(row, column)
                survey.corrections[row, column] = _NOT_CALCULATED
            elif tag == "row":
                row, column = int(keys.get("r", row + 2)) - 1, -1
                if keys.get("hidden") in ("1", "true") or float(keys.get("ht", 1)) == 0:
                    survey.hidden_rows.append(range(row, row + 1))
            elif tag == "mergeCell" and ":" in keys["ref"]:
                first, last = keys["ref"].split(":")
                survey.merged.append((_place(first), _place(last)))
            elif tag == "extLst":
                kind = ""  # Its formulas belong to no cell.
        return survey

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

    def survey_ods(self) -> dict[str, Survey]:
        surveys: dict[str, Survey] = {}
        survey, rows, columns, cell = Survey(self._name), range(0), range(0), {}
        for tag, keys, text in self._tags("content.xml", _SHEET_TAGS):
            if tag == "table":
                survey, rows = surveys.setdefault(keys["table:name"], Survey(self._name)), range(0)
            elif tag == "table-row":
                rows, columns = range(rows.stop, rows.stop + int(keys.get("table:number-rows-repeated", 1))), range(0)
                if keys.get("table:visibility", "visible") != "visible":
                    survey.hidden_rows.append(rows)
            elif tag in ("table-cell", "covered-table-cell"):
                columns = range(columns.stop, columns.stop + int(keys.get("table:number-columns-repeated", 1)))
                cell = keys
                if "office:value-type" in cell or "table:formula" in cell:
                    survey.extend_to(rows[-1], columns[-1])
                    if "office:value-type" not in cell:
                        survey.corrections |= {(row, column): _NOT_CALCULATED for row in rows for column in columns}
                down, across = (int(cell.get(f"table:number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
                if down or across:
                    survey.merged.append(((rows[0], columns[0]), (rows[0] + down, columns[0] + across)))
            elif tag == "p" and ("office:value-type" in cell or "table:formula" in cell):  # The cell as it is shown.
                survey.extend_to(rows[-1], columns[-1], len(text) * len(rows) * len(columns))
                for place in ((row, column) for row in rows for column in columns):
                    if cell.get("calcext:value-type") == "error":
                        survey.note_error(place, text)
                    elif "office:value-type" not in cell and not text:
                        survey.corrections.pop(place, None)
                    elif text.isdecimal() and text.lstrip("0") == cell.get("office:value"):
                        survey.note_zeros(place, text.lstrip("0"), len(text))
        # The library loads all sheets of such a workbook at once.
        if sum(survey.height * survey.width for survey in surveys.values()) > MAX_SHEET_CELLS:
            raise _too_large(self._name)
        return surveys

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
            yield from (
                (name.rpartition(":")[2], keys, "".join(text).strip()) for name, keys, text in opened[:complete]
            )
            del opened[:complete]

    def _chunks(self, path: str) -> Iterator[bytes]:
        """Yield a part's bytes in pieces, of which the last is empty."""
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


def survey_xls(content: bytes, name: str) -> dict[str, Survey]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    formats = [book.format_map[style.format_key].format_str or "General" for style in book.xf_list]
    surveys: dict[str, Survey] = {}
    for sheet in book.sheets():
        survey = surveys[sheet.name] = Survey(name)
        survey.hidden_rows = [range(row, row + 1) for row, shape in sheet.rowinfo_map.items() if shape.hidden]
        survey.merged = [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in sheet.merged_cells]
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    survey.extend_to(row, column, len(str(cell.value)))
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    survey.note_error((row, column), xlrd.error_text_from_code[int(cell.value)])
                elif cell.ctype == xlrd.XL_CELL_NUMBER and not (zeros := formats[cell.xf_index or 0]).strip("0"):
                    survey.note_zeros((row, column), str(cell.value), len(zeros))
    return surveys
