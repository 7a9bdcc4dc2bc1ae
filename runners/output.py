"""Files that wearplan writes: whole or not at all, and never over an input or a read-only file."""

import codecs
import csv
import io
import json
import os
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import listed
from .presentation.table import Table

PLOT_ENDINGS = (".png", ".svg", ".pdf")


def check_destination(path: Path, endings: Collection[str], inputs: Iterable[str | os.PathLike[str] | None]) -> None:
    """Refuse a path that is an input, has the wrong ending or cannot be written.

    Commands call this before the work starts, so that no long solve is lost to a slip in the name.
    """
    with _reporting_failure(path):
        # Unlike Path's, this test takes any text without raising.
        if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in inputs):  # noqa: PTH110
            raise CaseError(f"{path}: this is an input, so it is not overwritten. Choose another name")
        if path.suffix.lower() not in endings:
            raise CaseError(f"{path}: the name must end in {listed(endings, 'or')}")
        if not path.parent.is_dir():
            raise CaseError(f"{path}: there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise CaseError(f"{path}: this is not a file")
        _refuse_read_only(path)


def refuse_other_file(path: Path, kind: str, is_earlier_output: Callable[[str], bool], way_out: str) -> None:
    """Refuse to replace a file whose text is not that of an earlier output of this `kind`. An empty file may go."""
    with _reporting_failure(path):
        text = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""
        if text and not is_earlier_output(text):
            raise CaseError(f"{path}: this file is not {kind}, so it is not overwritten. {way_out}")


def _refuse_read_only(path: Path) -> None:
    """A rename ignores a file's permissions, and root ignores all of them, so the mode bits are read too."""
    target = path.resolve()
    for place, name in ((target, "this file"), (target.parent, "its folder")):
        if place.exists() and not (place.stat().st_mode & 0o222 and os.access(place, os.W_OK)):
            raise CaseError(f"{path}: {name} is read-only, so nothing is written. Choose another name")


@contextmanager
def _reporting_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file, with the same ending, that takes the path's place once it is complete."""
    target = path.resolve()
    scratch = target.with_name(f".wearplan-{secrets.token_hex(6)}{path.suffix.lower()}")
    with _reporting_failure(path):
        _refuse_read_only(path)
        try:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def as_json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_table(path: Path, table: Table, sheet: str = "Table") -> None:
    write_blocks(path, [table.columns], sheet)


def write_blocks(path: Path, blocks: Iterable[Mapping[str, Sequence[Any]]], sheet: str) -> None:
    """One table as .csv or .xlsx, from its columns a block of rows at a time."""
    blocks = iter(blocks)
    first = next(blocks)
    if path.suffix.lower() == ".xlsx":
        from .presentation.workbooks import write_workbook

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


def _csv_texts(headings: list[str], blocks: Iterable[Mapping[str, Sequence[Any]]]) -> Iterator[str]:
    """Yield the header line, and then the lines of each block."""
    for columns in chain([[[heading] for heading in headings]], (block.values() for block in blocks)):
        text = io.StringIO()
        csv.writer(text).writerows(zip(*(map(csv_cell, column) for column in columns), strict=True))
        yield text.getvalue()


def csv_cell(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) and cell != "-" else cell
    return cell + 0.0 if isinstance(cell, float) else cell
