"""The plots of what-if studies: a sweep as a curve or a map of decisions, and a sensitivity as a tornado chart."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...data.loading.sweep_points import Points, Spaced
from ...formulations.core.arrays import Floats, Ints
from ...formulations.core.schema import Case
from .figures import GREY, PALETTE, save_figure, styled
from .registry import presenter_of
from .results import records
from .table import Table

_MARKERS = "osD^vP*X"
_MOST_BARS = 25

Columns = dict[str, list[Any]]


def draw_tornado(case: Case, table: Table) -> Figure:
    """Draw how the optimal cost changes with each input, from the table of a sensitivity analysis."""
    rows = records(table)[:_MOST_BARS][::-1]
    with styled():
        figure = Figure(figsize=(9, 1.6 + 0.42 * len(rows)), layout="constrained")
        axes = figure.add_subplot()
        for offset, side, colour in ((0.19, "less", PALETTE[0]), (-0.19, "more", PALETTE[1])):
            changes = [row[f"change_if_{side}"] for row in rows]
            widths = [change or 0 for change in changes]
            bars = axes.barh(np.arange(len(rows)) + offset, widths, 0.38, color=colour, label=f"10% {side}")
            notes = [
                "not allowed, or no plan" if change is None else f"{'x ' if row['is_factor'] else ''}{row[side]:,.6g}"
                for row, change in zip(rows, changes, strict=True)
            ]
            axes.bar_label(bars, notes, fontsize=7, padding=2)
        axes.set_yticks(range(len(rows)), [row["input"] for row in rows])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.margins(x=0.15)
        name = presenter_of(case).objective_name.removeprefix("the ")
        axes.set_xlabel(f"change in the least {name}, with the decision made again")
        axes.set_title("Which inputs move the cost most")
        axes.legend(loc="lower right", title="whole numbers move by 1 at least", title_fontsize=8)
    return figure


def write_sweep_plot(path: Path, case: Case, points: Points, blocks: Iterable[Columns], is_extended: bool) -> None:
    """Write a sweep's plot: a curve if one key was varied, and a map of the optimal decision if two were."""
    names = presenter_of(case).map_columns(case)
    table: Columns = {name: [] for name in ("status", "objective", *names)}
    for block in blocks:
        for name, cells in table.items():
            cells += block[name]
    with styled():
        figure = Figure(figsize=(9, 5.5), layout="constrained")
        if len(points.axes) == 1:
            # `extend` may have replaced the objective.
            _draw_curve(figure, "objective" if is_extended else presenter_of(case).objective_name, points, table, names)
        else:
            _draw_map(figure, case, points, table, names)
        save_figure(figure, path)


def _draw_curve(figure: Figure, y_label: str, points: Points, table: Columns, names: tuple[str, ...]) -> None:
    amounts, costs = _amounts(table, names), np.array(table["objective"], dtype=float)
    panels: Any = figure.subplots(1 + (amounts is not None), sharex=True, squeeze=False)[:, 0]
    x = _positions(panels[-1].xaxis, points.axes[0], evenly=False)
    order = np.argsort(x, kind="stable")
    panels[0].plot(x[order], costs[order], color=GREY if amounts is None else PALETTE[0], zorder=1)
    panels[0].set_ylabel(y_label)
    if amounts is not None:
        is_whole = bool(np.all(np.nan_to_num(amounts) % 1 == 0))
        panels[1].plot(x[order], amounts[order], color=PALETTE[1], drawstyle="steps-mid" if is_whole else "default")
        panels[1].set_ylabel(names[0].replace("_", " "))
    else:
        labels, codes = _winners(table, names)
        for code, label in enumerate(labels):
            if np.isfinite(costs[codes == code]).any():
                style = {"color": [*PALETTE, GREY][code], "marker": _MARKERS[code], "s": 30 if len(x) < 100 else 8}
                panels[0].scatter(x[codes == code], costs[codes == code], label=label, zorder=2, **style)
        if np.isfinite(costs).any():
            figure.legend(loc="outside right upper", title="best decision")
    missing = int(np.isnan(costs).sum())
    panels[0].set_title("The least cost at each point" + (f" ({missing:,} have no plan)" if missing else ""))
    for panel in panels:
        panel.grid(alpha=0.25)


def _draw_map(figure: Figure, case: Case, points: Points, table: Columns, names: tuple[str, ...]) -> None:
    axes = figure.add_subplot()
    edges = [
        edge
        for axis, values in zip((axes.xaxis, axes.yaxis), points.axes, strict=True)
        for edge in _edges(axis, values)
    ]
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "extent": edges}
    if (amounts := _amounts(table, names)) is not None:
        figure.colorbar(
            axes.imshow(amounts.reshape(points.shape).T, cmap="cividis", **look), label=names[0].replace("_", " ")
        )
    else:
        labels, codes = _winners(table, names)
        colours = [*PALETTE, GREY]
        axes.imshow(
            codes.reshape(points.shape).T, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5, **look
        )
        patches = [Patch(color=colours[code], label=label) for code, label in enumerate(labels)]
        figure.legend(handles=patches, loc="outside right upper", title="best decision")
    axes.set_title("Where each decision is best")


def _amounts(table: Columns, names: tuple[str, ...]) -> Floats | None:
    """Return the first decision as numbers, if it is real or takes too many values for a legend; else None."""
    values = {cell for cell in table[names[0]] if cell is not None}
    is_amount = any(isinstance(cell, float) for cell in values) or (
        len(values) > len(PALETTE) and all(isinstance(cell, int) for cell in values)
    )
    return np.array(table[names[0]], dtype=float) if is_amount else None


def _winners(table: Columns, names: tuple[str, ...]) -> tuple[list[str], Ints]:
    """Return labels for the commonest decisions and one for the rest, and each point's index into them."""

    def label(status: str, cost: Any, *cells: Any) -> str:
        words = ", ".join(
            cell if isinstance(cell, str) else f"{name} {cell}" for name, cell in zip(names, cells, strict=True)
        )
        return f"({status})" if cost is None else words if len(words) <= 32 else f"{words[:29]}..."

    by_point = list(map(label, *table.values()))
    common = {each for each, _ in Counter(by_point).most_common(len(PALETTE))}
    labels = [each for each in dict.fromkeys(by_point) if each in common]
    codes = {each: code for code, each in enumerate(labels)}
    indices = np.array([codes.get(each, len(codes)) for each in by_point])
    if others := len(set(by_point)) - len(labels):
        labels.append(f"{others:,} others")
    return labels, indices


def _edges(axis: Axis, values: Mapping[str, Any]) -> tuple[float, float]:
    """Label an axis of the map and return its limits. A range has a true scale; listed values are evenly spaced."""
    key, spaced = next(iter(values.items()))
    if isinstance(spaced, Spaced) and spaced.low != spaced.high:
        axis.set_label_text(key)
        half = (spaced.high - spaced.low) / (spaced.count - 1) / 2
        return spaced.low - half, spaced.high + half
    return -0.5, len(_positions(axis, values, evenly=True)) - 0.5


def _positions(axis: Axis, values: Mapping[str, Any], evenly: bool) -> Floats:
    """Label an axis and return the position of each of its values."""
    key = next(iter(values))
    cells = [values[key][each] for each in range(len(values[key]))]
    axis.set_label_text(key)
    if not evenly and len(values) == 1 and {*map(type, cells)} <= {int, float}:
        return np.array(cells, dtype=float)
    ticks = np.unique(np.linspace(0, len(cells) - 1, min(len(cells), 9 if evenly else 30)).round().astype(int)).tolist()
    texts = [f"{cells[each]:,.6g}" if isinstance(cells[each], float) else str(cells[each])[:24] for each in ticks]
    axis.set_ticks(ticks, texts, **({} if evenly else {"rotation": 30, "ha": "right"}))
    return np.arange(len(cells), dtype=float)
