"""Files that wearplan writes: whole or not at all, and never over an input or a read-only file."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...data.loading.documents import parse_toml
from ...data.loading.reading import LARGEST_CASE_BYTES
from ...data.tables import read_text
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed
from ...formulations.core.schema import Case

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
    """Refuse a read-only file or folder. The mode bits are read too, since a rename and root both ignore them."""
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
    """Yield a scratch file with the same ending, which takes the path's place once it is complete."""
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


def as_json(value: object) -> str:
    return json.dumps(value, allow_nan=False)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def input_files(case: Case, *changes: object) -> Iterator[str | Path]:
    """Yield the files that the case read, and every path that its case file or the `changes` to it could name.

    A table that `--set` swapped for another is still the case's input, and so is one that only a sweep's point reads.
    """
    yield from case.files
    case_file = Path(case.files[0]) if case.files and case.source != "the case" else None
    folder, written = Path(), {}
    if case_file is not None:
        folder = case_file.parent
        if case_file.is_file():
            written = parse_toml(read_text(case_file, LARGEST_CASE_BYTES), case.source)
    for text in set(_texts_in([written, *changes])):
        yield from (folder / text, folder / text.replace("\\", "/"))


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
