"""A family's charts and the usual rules that it is measured against, as plain data for a runner to draw and print."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...formulations.core.arrays import Ints

# What a mark means. The runner chooses its colour and shape.
Role = Literal[
    "plan", "chosen", "keep", "overhaul", "replace", "tie", "limit", "lower_limit", "other", "second", "absent"
]


@dataclass(frozen=True)
class Series:
    """Bars are stacked in their order. A level is flat across each x, and a rule is a vertical line at each x."""

    label: str
    mark: Literal["line", "points", "bars", "level", "rule"]
    role: Role
    x: Any
    y: Any = ()
    rank: int | None = None
    """Its place among several of one kind, such as models or grades. Each then has a look of its own."""


@dataclass(frozen=True)
class Shade:
    label: str
    role: Role
    letter: str = ""


@dataclass(frozen=True)
class Grid:
    """Coloured cells, by row and column. Each holds a position in `shades`."""

    cells: Ints
    shades: Sequence[Shade]
    first_column: int
    row_names: Sequence[str] = ()
    """From the top down. With none, rows count up from 0 at the bottom."""
    row_notes: Sequence[str] = ()
    """What stands to the right of each named row."""


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    grid: Grid | None = None
    title: str = ""
    y_range: tuple[float, float] | None = None
    distorted_from: float | None = None
    """From this x on, a sale at the end of the horizon distorts the plan."""


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    """How to read it, for someone who is no analyst."""
    panels: Sequence[Panel]
    across: int = 1
