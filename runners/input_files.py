"""The files that a run rests on, which none of its outputs may replace."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..data.loading.documents import parse_toml
from ..data.loading.reading import LARGEST_CASE_BYTES
from ..data.tables import read_text
from ..formulations.core.schema import Case


def input_files(case: Case, *changes: Any) -> Iterator[str | Path]:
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


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
