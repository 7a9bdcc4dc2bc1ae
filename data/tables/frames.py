"""A pandas DataFrame as a table. Typed columns are taken as they are, and text is read as a file's would be."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formulations.errors import CaseError
from .cells import Grid, Indices, Mask, StoredNumber, Texts, as_texts, check_cell_count, factorize
from .headers import KnownHeaders
from .options import TableOptions
from .table import Table

_SOURCE = "the DataFrame"


def read_frame(frame: Any, expected: Collection[str], options: TableOptions) -> Table:
    """Messages count its rows from 0, as `iloc` does. A named index is a column."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise CaseError(f"{_SOURCE}: it is empty")
    check_cell_count(frame.size, _SOURCE)
    known, header, rows = KnownHeaders(expected), [str(name) for name in frame.columns], np.arange(len(frame))
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        positions.setdefault(known.key(name), []).append(position)
    grid = Grid(_SOURCE, None, header, 0, _FrameCells(frame), np.full(len(frame), len(header)), rows)
    return _FrameTable(frame, grid, positions, options)


class _FrameCells:
    """Only a column that is asked for is turned into text."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.filled: Mask = np.broadcast_to(True, frame.size)

    def coded(self, indices: Indices) -> tuple[Indices, list[str]]:
        if not len(indices):
            return indices, []
        rows, positions = np.divmod(indices, self._frame.shape[1])
        codes, values = self._frame.iloc[rows, positions[0]].factorize(use_na_sentinel=False)
        texts = ["" if missing else _text(value) for value, missing in zip(values.tolist(), values.isna(), strict=True)]
        merged, labels = factorize(texts)
        return merged[codes], labels

    def take(self, indices: Indices) -> Texts:
        codes, labels = self.coded(indices)
        return as_texts(labels)[codes]

    def lines(self, indices: Indices) -> str:
        return "\n".join(self.take(indices).tolist())


def _text(value: Any) -> str:
    if isinstance(value, float) and np.isfinite(value):
        return StoredNumber(repr(value).removesuffix(".0"))
    return str(value).strip()


class _FrameTable(Table):
    def __init__(self, frame: Any, grid: Grid, positions: dict[str, list[int]], options: TableOptions) -> None:
        super().__init__(grid, grid.row_numbers, positions, options)
        self._frame = frame

    def _coded(self, column: str) -> tuple[Indices, list[str]]:
        return self._grid.cells.coded(self._grid.starts[self._rows] + self._position(column))

    def _numbers(self, column: str, required: bool, kind: str) -> NDArray[np.float64]:
        cells = self._frame.iloc[self._rows, self._position(column)]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
            if np.isfinite(values).all() or not (required or np.isinf(values).any()):
                return values
        return super()._numbers(column, required, kind)
