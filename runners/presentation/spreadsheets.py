"""Write tables as .csv or .xlsx, so that numbers stay numbers and text stays text, even if it looks like a formula."""

import codecs
import csv
import io
import json
import math
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from ...data.loading.reading import shown_document
from ...formulations.core.errors import CaseError
from .output import replacing
from .registry import presenter_of
from .results import ResultView, default_tables, family_for, objective_label, plain_table, solution_of
from .table import Table

MOST_SHEET_ROWS = 1_048_575
_LONGEST_TEXT = 32_767
# A workbook holds what XML cannot as _xHHHH_, and so escapes the underscore of text that already looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

# A sheet is a row of headings, and rows of cells.
Sheet = tuple[Sequence[str], Iterable[Sequence[object]]]


def write_workbook(path: Path, sheets: Mapping[str, Sheet]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def cell_of(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)[:_LONGEST_TEXT])
        cell.data_type = "s"
        if bold:
            cell.font = Font(bold=True)
        return cell

    with replacing(path) as scratch, _discarded_on_failure(book):
        for name, (headings, rows) in sheets.items():
            sheet: Any = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for number, heading in enumerate(headings, 1):
                width = max(len(heading) + 3, 30 if len(headings) <= 2 else 14)
                sheet.column_dimensions[get_column_letter(number)].width = width
            sheet.append([cell_of(sheet, heading, bold=True) for heading in headings])
            for number, row in enumerate(rows, 1):
                if number > MOST_SHEET_ROWS:
                    raise CaseError(f"{path}: a sheet holds {MOST_SHEET_ROWS:,} rows; write a .csv")
                sheet.append([cell_of(sheet, value) for value in row])
        # In memory first, since an archive that fails on a full disk fails again when it is collected.
        book.save(content := io.BytesIO())
        scratch.write_bytes(content.getbuffer())


@contextmanager
def _discarded_on_failure(book: Any) -> Iterator[None]:
    """Close and remove the temporary file of each sheet, which openpyxl would leave to fail noisily at exit."""
    try:
        yield
    except BaseException:
        for sheet in book.worksheets:
            for step in (sheet.close, *((sheet._writer.close, sheet._writer.cleanup) if sheet._writer else ())):
                with suppress(Exception):
                    step()
        raise


def write_result(path: Path, result: ResultView, tables: Iterable[str]) -> None:
    """Write a result as a workbook: a summary, its usual tables and those named, and the inputs."""
    sheets: dict[str, Sheet] = {"Summary": (("item", "value"), _summary(result))}
    for name in dict.fromkeys(["schedule", *default_tables(result), family_for(result).main_table, *tables]):
        if (table := plain_table(result, name)) is not None:
            sheets[name.replace("_", " ").capitalize()] = list(table.columns), zip(*table.columns.values(), strict=True)
    write_workbook(path, sheets | {"Inputs": (("key", "value"), _inputs(shown_document(result.case)))})


def _summary(result: ResultView) -> Iterator[tuple[object, ...]]:
    from importlib.metadata import version  # It is slow to load, and every command imports this module.

    presenter = presenter_of(result.case)
    if result.objective is not None:
        yield "recommendation", presenter.recommend(result.case, result.decisions)
    yield "case", result.case.source
    replaced = solution_of(result).user_objective
    yield f"{replaced.sense if replaced else 'minimise'}s", objective_label(result)
    if replaced:
        yield presenter.objective_name, result.cost
    yield "problem", result.case.problem
    yield from ((name, getattr(result, name)) for name in ("method", "status", "objective", "bound", "gap", "reason"))
    yield from ((name, value) for name, value in result.decisions.items() if not isinstance(value, list))
    yield from (("warning", warning) for warning in (*result.case.input_warnings, *result.warnings))
    yield "wearplan", version("wearplan")


def _inputs(value: object, key: str = "") -> Iterator[tuple[object, ...]]:
    """Yield a row for each key of a case. A list runs across its row."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _inputs(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        for number, item in enumerate(value, 1):
            yield from _inputs(item, f"{key}[{number}]")
    elif isinstance(value, list):
        yield (key, *value) if len(value) < 16_000 else (key, json.dumps(value))
    else:
        yield key, value if isinstance(value, str | int | float) else repr(value)


def write_table(path: Path, table: Table, sheet: str = "Table") -> None:
    write_blocks(path, [table.columns], sheet)


def write_blocks(path: Path, blocks: Iterable[Mapping[str, Sequence[object]]], sheet: str) -> None:
    """Write one table as .csv or .xlsx, from blocks of rows that are each given by column."""
    blocks = iter(blocks)
    first = next(blocks)
    if path.suffix.lower() == ".xlsx":
        rows = (row for block in chain([first], blocks) for row in zip(*block.values(), strict=True))
        write_workbook(path, {sheet: (list(first), rows)})
        return
    with replacing(path) as scratch, TemporaryFile(dir=scratch.parent) as body:
        is_ascii = True
        for text in _csv_texts(list(first), chain([first], blocks)):
            is_ascii &= text.isascii()
            body.write(text.encode())
        body.seek(0)
        with scratch.open("wb") as file:
            # Excel garbles UTF-8 that has no byte order mark. ASCII needs none, and some CSV readers trip over one.
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            shutil.copyfileobj(body, file)


def _csv_texts(headings: list[str], blocks: Iterable[Mapping[str, Sequence[object]]]) -> Iterator[str]:
    """Yield the header line, and then the lines of each block."""
    for columns in chain([[[heading] for heading in headings]], (block.values() for block in blocks)):
        text = io.StringIO()
        csv.writer(text).writerows(zip(*(map(csv_cell, column) for column in columns), strict=True))
        yield text.getvalue()


def csv_cell(cell: object) -> object:
    """Return a cell for a CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) and cell != "-" else cell
    return cell + 0.0 if isinstance(cell, float) else cell
