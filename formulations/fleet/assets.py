"""A fleet's assets, held as columns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..horizon.machines import Machines
from ..horizon.plans import parts_of


@dataclass(frozen=True)
class Batch:
    """Assets whose networks have the same shape. The machines' periods count from `first_period`."""

    rows: Ints
    first_period: int
    machines: Machines

    @property
    def periods(self) -> slice:
        return slice(self.first_period, self.first_period + self.machines.periods)

    def part(self, positions: slice | Ints) -> "Batch":
        return replace(self, rows=self.rows[positions], machines=self.machines.part(positions))

    def parts(self) -> Iterator["Batch"]:
        """Each small enough to solve at once."""
        return map(self.part, parts_of(self.machines))


@dataclass(frozen=True, eq=False)
class Assets:
    source: str
    row_numbers: Any
    ids: Any
    counts: Ints
    batches: tuple[Batch, ...]
    texts: Mapping[str, Any]
    """The columns that are no keys, and any that constraints select by."""
    numbers: Mapping[str, Floats]
    """The columns that constraints weigh by."""
    key_columns: tuple[str, ...]
    """The case keys that have a column of numbers."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids.tolist())}

    def place(self, row: int) -> str:
        return f'{self.source}, row {self.row_numbers[row]} ("{self.ids[row]}")'


def batches_holding(batches: tuple[Batch, ...], rows: Ints) -> Iterator[tuple[Ints, Batch]]:
    """For rows that may repeat: positions among them, and the batch of just those machines, a part at a time."""
    size = sum(len(batch.rows) for batch in batches)
    owner, place = np.empty(size, dtype=int), np.empty(size, dtype=int)
    for number, batch in enumerate(batches):
        owner[batch.rows], place[batch.rows] = number, np.arange(len(batch.rows))
    order = np.argsort(owner[rows], kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(owner[rows[order]])) + 1) if len(rows) else ():
        batch = batches[owner[rows[positions[0]]]].part(place[rows[positions]])
        for part in parts_of(batch.machines):
            yield positions[part], batch.part(part)
