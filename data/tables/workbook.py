"""One sheet of an xlsx, xls or ods workbook, as a grid. python-calamine reads the values."""

import io
import re
import struct
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetMetadata, SheetTypeEnum, SheetVisibleEnum
from xlrd.biffh import XLRDError
from xlrd.compdoc import CompDocError

from ...formulations.core.errors import CaseError, CaseWarning
from .cells import Column, Duration, Grid, StoredNumber, Texts, Unreadable, as_texts, check_size, rows_in_words
from .headers import HEADER_SEARCH_ROWS, Header, KnownHeaders, accept_header, find_header
from .options import TableOptions
from .workbook_scan import Package, Place, Survey, survey_xls

_DAMAGE = (
    *(CalamineError, XLRDError, CompDocError, ExpatError, zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError, AssertionError, StopIteration),
)
_ODS_DURATION = re.compile(r"(-?)PT(\d{1,15})H(\d\d?)M(\d\d?(?:\.\d+)?)S")  # The library leaves 24 hours or more so.


def read_workbook(content: bytes, name: str, known: KnownHeaders, options: TableOptions) -> Grid:
    try:
        package = Package(content, name) if content.startswith(b"PK") else None
        surveys = survey_xls(content, name) if package is None else {} if package.is_xlsx else package.survey_ods()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

        def source_of(title: str) -> str:
            return f'{name}, sheet "{title}"' if len(sheets) > 1 else name

        @lru_cache(maxsize=1)
        def load(title: str) -> tuple[Survey, Texts, Header | None]:
            survey = package.survey_xlsx(title, source_of(title)) if package and package.is_xlsx else surveys[title]
            cells = _cells(book.get_sheet_by_name(title).to_python(skip_empty_area=False), survey)
            filled_rows = ((number, row.tolist()) for number, row in enumerate(cells, 1) if any(row))
            return survey, cells, find_header(list(islice(filled_rows, HEADER_SEARCH_ROWS)), known)

        title = _choose_sheet(sheets, lambda title: load(title)[2], name, known, options)
        survey, cells, header = load(title)
    except CaseError:
        raise
    except _DAMAGE as error:
        raise CaseError(
            f"{name}: the workbook is damaged or has a password ({error}); save it again as plain .xlsx or CSV"
        ) from None
    source = source_of(title)
    header = accept_header(header, known, source)
    _spread_merged_cells(cells, [area for area in survey.merged if area[0][0] >= header.row_number], source)
    hidden = np.zeros(len(cells), dtype=bool)
    for rows in survey.hidden_rows:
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
            f"Give a name, or a position from 1, among {_listed(titles)}"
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
            f"{name}: the table could be on any of the sheets {_listed(rivals)}; "
            f"choose one, such as {options.spell('sheet', best)}"
        )
    return best


def _listed(titles: list[str]) -> str:
    return ", ".join(f'"{title}"' for title in titles)


def _cells(values: list[list[Any]], survey: Survey) -> Texts:
    """Return the sheet's cells as text, from A1 on, with shape (rows, columns)."""
    cells = np.full((survey.height, survey.width), "", dtype=object)
    for number, row in enumerate(values[: survey.height]):
        cells[number, : len(row)] = as_texts(list(map(_cell_text, row[: survey.width])))
    for place, text in survey.corrections.items():
        cells[place] = text
    return cells


def _cell_text(value: Any) -> str:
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
