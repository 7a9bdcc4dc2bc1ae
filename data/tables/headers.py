"""The normal form of a header, and the search for the header row."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ...formulations.core.errors import CaseError, CaseWarning
from .cells import quoted, quoted_row, rows_in_words

HEADER_SEARCH_ROWS = 100

NumberedRow = tuple[int, list[str]]


def header_key(text: str) -> str:
    """The normal form of a header: "Initial Age" is "initial_age", and "Failures.Beta " is "failures.beta"."""
    key = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).casefold().strip()
    key = re.sub(r"[\s_\-–]+", "_", key.strip("*:").lstrip("#")).strip("_")
    return re.sub(r"_?\._?", ".", key) or text.strip()


class KnownHeaders:
    """The headers that the caller expects, recognised even with other word breaks, as in "InitialAge"."""

    def __init__(self, expected: Collection[str]) -> None:
        self.keys = dict.fromkeys(map(header_key, expected))
        self._by_letters: dict[str, list[str]] = {}
        for key in self.keys:
            self._by_letters.setdefault(_letters(key), []).append(key)

    def key(self, text: str) -> str:
        key = header_key(text)
        alike = self._by_letters.get(_letters(key), [])
        return alike[0] if len(alike) == 1 else key

    def count_in(self, cells: Sequence[str]) -> int:
        # "Age (years)" marks the header row, but keeps its own key: its unit is for the caller to judge.
        names = {name for cell in cells if cell for name in (cell, re.split(r"[(\[]", cell)[0])}
        return len({self.key(name) for name in names} & self.keys.keys())


def _letters(key: str) -> str:
    return key.replace("_", "").replace(".", "")


@dataclass(frozen=True)
class Header:
    """The row of a sheet or file that is most like a header."""

    row_number: int
    cells: list[str]
    above: Sequence[NumberedRow]
    matches: int

    @property
    def rank(self) -> tuple[int, int]:
        return self.matches, sum(any(map(str.isalpha, cell)) for cell in self.cells)


def find_header(first_rows: Sequence[NumberedRow], known: KnownHeaders) -> Header | None:
    """The first row with the most known headers, then the most words. None if there are no rows."""
    candidates = (
        Header(number, cells, first_rows[:index], known.count_in(cells))
        for index, (number, cells) in enumerate(first_rows)
    )
    return max(candidates, key=lambda header: header.rank, default=None)


def accept_header(header: Header | None, known: KnownHeaders, source: str) -> Header:
    """Refuse a header with no known name, and report the rows above it that are more than a title."""
    if header is None:
        raise CaseError(f"{source}: it is empty")
    if known.keys and not header.matches:
        names = ", ".join(list(known.keys)[:12]) + (", ..." if len(known.keys) > 12 else "")
        raise CaseError(
            f"{source}: no header row was found. One of the first {HEADER_SEARCH_ROWS} rows must name the columns "
            f"({names}), separated by commas, semicolons or tabs; row {header.row_number} has "
            f"{quoted(', '.join(header.cells))}"
        )
    doubtful = [(number, cells) for number, cells in header.above if not _is_title(cells)]
    if doubtful:
        message = (
            f"{source}, {rows_in_words([number for number, _ in doubtful])}: skipped above the header in row "
            f"{header.row_number}: {quoted_row(doubtful[0][1])}"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    return header


def _is_title(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and any(map(str.isalpha, filled[0]))
