"""Which rows of a grid are data. Every other row that holds anything is reported."""

import math
import re
import warnings
from collections import defaultdict

import numpy as np

from ...formulations.errors import CaseWarning
from .cells import Grid, Indices, quoted_row, rows_in_words
from .headers import header_key
from .numbers import readings

_TOTAL_WORD = r"(?:grand\s*|sub[\s-]?)?total[se]?|sum|summe|gesamt(?:summe)?|totaal|somme|suma|average|mean"
_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORD})\W*(?:\(.*\))?", re.IGNORECASE)
_TOTAL_IN_NAME = re.compile(rf"(?:{_TOTAL_WORD})\W|.*\s(?:sub-?)?total\W*$", re.IGNORECASE)
_NOTE = re.compile(
    r"#+\s+[^\W\d]|(?:notes?|sources?|nb|remarks?)\s*:|(?:exported|generated|printed)(?::|\s+(?:on|by|at|from)\b)"
    r"|page \d+ of \d+$|end of (?:report|file|data)\b|\(?\d+ (?:rows?|records?)(?:\(s\))?(?: [a-z]+)?\)?\.?$",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+:`]{3}")
_LAST_ROWS = 20

_AS_TOTAL = "skipped as a totals row"
_AS_NOTE = "skipped as a note"
_AS_HEADER = "skipped as a repeat of the header"
_AS_DATA = "read as data, though it may be a totals row (if so, delete it)"
_AS_LONE_DATA = "read as data, though it may be a heading or a note (if so, delete it)"


def data_rows(grid: Grid) -> Indices:
    if not len(grid.widths):
        return np.arange(0)
    counts, first_filled = _filled_cells(grid)
    rows = np.flatnonzero(counts)

    verdicts = _judge_by_label(grid, rows, *grid.cells.coded(first_filled))
    verdicts |= _judge_last_rows(grid, rows, counts, verdicts)
    verdicts = dict.fromkeys(_lone_cells_after_gaps(grid, rows, counts), _AS_LONE_DATA) | verdicts

    reported: dict[str, list[int]] = defaultdict(list)
    for index, verdict in sorted(verdicts.items()):
        reported[verdict].append(index)
    for verdict, indices in reported.items():
        place = rows_in_words(grid.row_numbers[indices].tolist())
        message = f"{grid.source}, {place}: {verdict}: {quoted_row(grid.row(indices[0]))}"
        warnings.warn(message, CaseWarning, stacklevel=2)
    return _without_skipped(rows, verdicts)


def _filled_cells(grid: Grid) -> tuple[Indices, Indices]:
    """Each row's count of filled cells, and the first such cell of each row that has one."""
    if grid.cells.filled.all() and grid.widths.all():
        return grid.widths, grid.starts
    filled = np.flatnonzero(grid.cells.filled)
    firsts = np.searchsorted(filled, grid.starts)
    counts = np.diff(firsts, append=len(filled))
    return counts, filled[firsts[counts > 0]]


def _without_skipped(rows: Indices, verdicts: dict[int, str]) -> Indices:
    skipped = [index for index, verdict in verdicts.items() if verdict not in (_AS_DATA, _AS_LONE_DATA)]
    return rows[~np.isin(rows, skipped)] if skipped else rows


def _judge_by_label(grid: Grid, rows: Indices, codes: Indices, labels: list[str]) -> dict[int, str]:
    """Verdicts on the rows whose first filled cell is not what data looks like."""
    names = [name for name in grid.header if name]
    keys = [header_key(name) for name in names]
    # One search of all distinct labels is far quicker than several of each.
    odd = re.compile(
        rf"[#(=_+:`*]|---|\d+ r|{_TOTAL_WORD}|.*total|{_NOTE.pattern}|{re.escape(names[0])}$", re.IGNORECASE
    )
    suspects = np.array([bool(odd.match(label)) for label in labels], dtype=bool)
    if not suspects.any():
        return {}
    verdicts: dict[int, str] = {}
    group_start = 0
    for place in np.flatnonzero(suspects[codes]).tolist():
        index, label = int(rows[place]), labels[codes[place]]
        cells = [cell for cell in grid.row(index) if cell]
        is_full = len(cells) == len(names) > 1 and not label.startswith("#")
        if (_NOTE.match(label) and not is_full) or all(map(_RULE.match, cells)):
            verdicts[index] = _AS_NOTE
        elif header_key(label) == keys[0] and list(map(header_key, cells)) == keys:
            verdicts[index] = _AS_HEADER
        elif _TOTAL.fullmatch(label) or _TOTAL_IN_NAME.match(label):
            # "Total station 3" is equipment and "Total" may be a site, so the rest of the row has a say.
            only_figures = not any(cell[0].isalpha() and not re.search(r"\d", cell) for cell in cells[1:])
            if _TOTAL.fullmatch(label):
                is_last = place >= len(rows) - _LAST_ROWS
                is_total = only_figures or (is_last and _sums(grid, index, rows[group_start:place]))
            else:
                is_total = only_figures and _sums(grid, index, rows[group_start:place])
            verdicts[index] = _AS_TOTAL if is_total else _AS_DATA
            group_start = place + 1
    return verdicts


def _judge_last_rows(grid: Grid, rows: Indices, counts: Indices, verdicts: dict[int, str]) -> dict[int, str]:
    """Verdicts on footnotes, and on a totals row with no label."""
    if sum(map(bool, grid.header)) < 2:
        return {}
    rows = _without_skipped(rows, verdicts)
    found: dict[int, str] = {}
    while len(rows) > 1 and len(found) < _LAST_ROWS and _is_sentence(grid.row(rows[-1])):
        found[int(rows[-1])] = _AS_NOTE
        rows = rows[:-1]
    if found and (counts[rows] == 1).any():
        return {}  # Other rows hold a name alone too, so these may well be data.
    if len(rows) > 2 and counts[rows[-1]] < len(grid.header):
        last = int(rows[-1])
        first_column = next(position for position, name in enumerate(grid.header) if name)
        labelled = grid.locate(first_column, rows)[0]
        if labelled[:-1].all() and not labelled[-1] and _sums(grid, last, rows[:-1]) == counts[last]:
            found[last] = _AS_TOTAL
    return found


def _lone_cells_after_gaps(grid: Grid, rows: Indices, counts: Indices) -> list[int]:
    if sum(map(bool, grid.header)) < 2 or not (counts == 1).any():
        return []
    after_gap = np.diff(grid.row_numbers[rows], prepend=grid.header_row) > 1
    return rows[after_gap & (counts[rows] == 1)].tolist()


def _is_sentence(row: list[str]) -> bool:
    text, *others = filter(None, row)
    words = re.findall(r"[^\W\d]{2,}", text)
    return not others and (len(words) >= 4 or (bool(words) and (text[0] in "*†" or ": " in text or text[-1] == ".")))


def _sums(grid: Grid, index: int, above: Indices) -> int:
    """How many cells of a row are the sum of two or more cells above them."""
    count = 0
    for position, cell in enumerate(grid.row(index)):
        if not (totals := readings(cell)):
            continue
        parts = [readings(part) for part in grid.column(position, above) if part]
        count += len(parts) > 1 and any(
            total and math.isclose(total, sum(part.get(mark, math.nan) for part in parts), rel_tol=1e-6)
            for mark, total in totals.items()
        )
    return count
