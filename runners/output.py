"""Files that wearplan writes: whole or not at all, and never over an input."""

import csv
import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from ..formulations.errors import CaseError
from ..formulations.family import Table
from ..formulations.wording import listed

PLOT_ENDINGS = (".png", ".svg", ".pdf")


def check_destination(path: Path, endings: Collection[str], inputs: Iterable[str | Path | None]) -> None:
    """Called before the work starts, so that no long solve is lost to a slip in the name."""
    try:
        for source in filter(None, inputs):
            if path.exists() and Path(source).exists() and path.samefile(source):
                raise CaseError(f"{path}: this is an input, so it is not overwritten. Choose another name")
        if path.suffix.lower() not in endings:
            raise CaseError(f"{path}: the name must end in {listed(endings, 'or')}")
        if not path.parent.is_dir():
            raise CaseError(f"{path}: there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise CaseError(f"{path}: this is not a file")
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file, with the same ending, that takes the path's place once it is complete."""
    target = path.resolve()
    scratch = target.with_name(f".wearplan-{secrets.token_hex(6)}{path.suffix.lower()}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror or error}") from None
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
        from .workbooks import write_workbook

        rows = (row for block in chain([first], blocks) for row in zip(*block.values(), strict=True))
        write_workbook(path, {sheet: (list(first), rows)})
        return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, first))
        for block in chain([first], blocks):
            writer.writerows(zip(*(map(csv_cell, column) for column in block.values()), strict=True))


def csv_cell(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) and cell != "-" else cell
    return cell + 0.0 if isinstance(cell, float) else cell
