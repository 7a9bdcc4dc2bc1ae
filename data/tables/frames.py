"""A pandas DataFrame as a table. Typed columns are taken as they are, and text is read as a file's would be."""

import math
from collections.abc import Collection
from datetime import timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formulations.core.errors import CaseError
from .cells import Column, Duration, Grid, Indices, Mask, StoredNumber, Texts, as_texts, check_size, factorize
from .headers import KnownHeaders
from .options import DecimalMark, TableOptions
from .table import Table

_SOURCE = "the DataFrame"


def read_frame(frame: Any, expected: Collection[str], options: TableOptions) -> Table:
    """Return the frame as a table, whose messages count rows from 0 as `iloc` does. A named index is a column."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise CaseError(f"{_SOURCE}: it is empty")
    check_size(len(frame), frame.shape[1], _SOURCE)
    known, header, rows = KnownHeaders(expected), [str(name) for name in frame.columns], np.arange(len(frame))
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        positions.setdefault(known.key(name), []).append(position)
    columns = [_SeriesColumn(frame.iloc[:, position]) for position in range(len(header))]
    return Table(Grid(_SOURCE, header, 0, columns, rows), rows, positions, options)


class _SeriesColumn(Column):
    """A column that is turned into text only if its text is asked for."""

    def __init__(self, series: Any) -> None:
        self._series = series
        self._is_numeric = series.dtype.kind in "iuf"

    @cached_property
    def _codes_and_texts(self) -> tuple[Indices, Texts]:
        """Each cell's position among the texts, of which the last is that of a missing value."""
        if self._series.dtype == object and set(map(type, self._series)) != {str}:
            # Factorizing would fail on a list, and take True for 1.
            codes, values = np.where(self._series.isna(), -1, np.arange(len(self._series))), self._series
        else:
            codes, values = self._series.factorize()
        return codes, as_texts([*map(_text, values.tolist()), ""])

    @cached_property
    def filled(self) -> Mask:
        return self._series.notna().to_numpy() if self._is_numeric else self.take(np.s_[:]).astype(bool)

    def take(self, rows: Indices | slice) -> Texts:
        codes, texts = self._codes_and_texts
        return texts[codes[rows]]

    def coded(self, rows: Indices) -> tuple[Indices, list[str]]:
        codes, texts = self._codes_and_texts
        local_codes, used = type(self._series)(codes[rows]).factorize()
        merged, labels = factorize(texts[used].tolist())
        return merged[local_codes], labels

    def kinds(self, rows: Indices) -> set[type]:
        return set() if self._is_numeric else set(map(type, self._codes_and_texts[1]))

    def plain_numbers(self, rows: Indices, decimal: DecimalMark | None) -> NDArray[np.float64] | None:
        values = self._series.iloc[rows].to_numpy(dtype=np.float64) if self._is_numeric else None
        return values if values is not None and np.isfinite(values).all() else None


def _text(value: Any) -> str:
    if isinstance(value, timedelta | np.timedelta64):
        second: Any = timedelta(seconds=1) if isinstance(value, timedelta) else np.timedelta64(1, "s")
        return Duration.of(float(value / second))
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value):
        return StoredNumber(str(value).removesuffix(".0"))
    return str(value).strip()
