"""Which unit each row of a log belongs to, and rows that repeat another."""

import warnings

import numpy as np

from ...formulations.core.arrays import Bools, Floats, Ints
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.phrases import counted, listed
from ..tables import Table
from ..tables.cells import Texts, as_texts, quoted, rows_in_words
from .events import Event, Events
from .layout import Layout
from .options import FitOptions
from .rows import Rows, read_times

# Failures on one day are common. Past this share, rows that agree in every cell suggest exports that overlap.
_MOST_IDENTICAL_SHARE = 0.1
_FEWEST_SUSPECT_DUPLICATES = 3


def read_units(table: Table, layout: Layout, event: Events, time: Floats, options: FitOptions) -> tuple[Ints, Texts]:
    """Return each row's unit, shape (n_rows,), and the units' names."""
    if "unit" in layout.columns:
        return _settle_similar_ids(table, *table.categories(layout.columns["unit"], required=True), options)
    if layout.unit_is_row or _holds_lifetimes(table, layout, event, time):
        return np.arange(len(table)), as_texts([f"row {number}" for number in table.row_numbers.tolist()])
    return np.zeros(len(table), dtype=np.intp), as_texts(["1"])


def _holds_lifetimes(table: Table, layout: Layout, event: Events, time: Floats) -> bool:
    """Return True if rows with no id cannot be the history of one unit, and can be one lifetime each."""
    if not np.isin(event, (Event.FAILURE, Event.END, Event.IGNORE)).all():
        return False
    if "start" in layout.columns:
        starts = read_times(table, layout, "start")
        order = np.lexsort((time, starts))
        if (np.diff(starts[order]) > 0).any():
            return bool((starts[order][1:] < time[order][:-1]).any())
    return int(np.count_nonzero(event == Event.END)) > 1


def _settle_similar_ids(table: Table, unit: Ints, names: Texts, options: FitOptions) -> tuple[Ints, Texts]:
    if options.similar_ids == "separate":
        return unit, names
    firsts: dict[str, int] = {}
    first = np.array([firsts.setdefault(name.casefold().replace(" ", ""), code) for code, name in enumerate(names)])
    if len(firsts) == len(names):
        return unit, names
    if options.similar_ids is None:
        code = int(np.argmax(first != np.arange(len(names))))
        raise CaseError(
            f"{table.source}: the ids {listed(map(quoted, names[[first[code], code]]))} differ only in letter "
            f"case or spaces. Give {options.spell('similar_ids', 'merge')} if such ids are one unit, or "
            f"{options.spell('similar_ids', 'separate')}"
        )
    kept, codes = np.unique(first, return_inverse=True)
    return codes[unit], names[kept]


def identical_rows(table: Table) -> Bools:
    """Return a mask of the rows that agree in every cell with an earlier row."""
    codes = np.zeros(len(table), dtype=np.intp)
    for column in table.columns:
        codes = np.unique(codes * len(table) + table.categories(column)[0], return_inverse=True)[1]
    is_repeat = np.ones(len(table), dtype=bool)
    is_repeat[np.unique(codes, return_index=True)[1]] = False
    return is_repeat


def check_ties(rows: Rows, event: Events, ages: Floats, options: FitOptions) -> None:
    """Report events of one unit at one time, and refuse a log in which many failures are copies of another row."""
    for kind, treatment in ((Event.FAILURE, "Each is counted"), (Event.OVERHAUL, "They count as one")):
        chosen = event == kind
        # One key of 64 bits sorts many times faster than the pair. A chance collision could only add to the count.
        keys = ages[chosen].view(np.uint64) + rows.unit[chosen].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        ordered = np.sort(keys)
        if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            continue
        most = max(_MOST_IDENTICAL_SHARE * len(keys), _FEWEST_SUSPECT_DUPLICATES - 1)
        may_be_copies = kind == Event.FAILURE and options.duplicates is None and len(repeated) > most
        if may_be_copies and (copies := identical_rows(rows.table) & chosen).sum() > most:
            raise CaseError(
                f"{rows.place_of(copies)}: {copies.sum():,} of {counted(len(keys), 'failure')} repeat an earlier row "
                f"in every cell. Give {options.spell('duplicates', 'drop')} if they were entered twice, or "
                f"{options.spell('duplicates', 'keep')} if each is a failure of its own"
            )
        example = rows_in_words(rows.table.row_numbers[chosen][keys == repeated[0]].tolist())
        count = counted(len(repeated), kind.name.lower())
        message = f"{rows.table.source}: {count} with the same unit and time as another, such as {example}. {treatment}"
        warnings.warn(message, CaseWarning, stacklevel=2)
