"""A sweep as a picture: one key as a curve, and two as a map of where each decision wins."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...data.loading.sweep_points import Points, Spaced
from ...formulations.core.schema import Case
from .figures import GREY, PALETTE, save_figure, styled
from .registry import presenter_of

_MARKERS = "osD^vP*X"


def write_sweep_plot(path: Path, case: Case, points: Points, blocks: Iterable[dict[str, list[Any]]]) -> None:
    names = presenter_of(case).map_columns(case)
    table: dict[str, list[Any]] = {name: [] for name in ("status", "objective", *names)}
    for block in blocks:
        for name, cells in table.items():
            cells += block[name]
    with styled():
        figure = Figure(figsize=(9, 5.5), layout="constrained")
        draw = _draw_curve if len(points.axes) == 1 else _draw_map
        draw(figure, case, points, table, names)
        save_figure(figure, path)


def _draw_curve(
    figure: Figure, case: Case, points: Points, table: dict[str, list[Any]], names: tuple[str, ...]
) -> None:
    amounts, costs = _amounts(table, names), np.array(table["objective"], dtype=float)
    panels: Any = figure.subplots(1 + (amounts is not None), sharex=True, squeeze=False)[:, 0]
    x = _positions(panels[-1].xaxis, points.axes[0], evenly=False)
    order = np.argsort(x, kind="stable")
    panels[0].plot(x[order], costs[order], color=GREY if amounts is None else PALETTE[0], zorder=1)
    panels[0].set_ylabel(presenter_of(case).objective_name)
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
    panels[0].set_title("The least cost at each point" + f" ({missing:,} have no plan)" * bool(missing))
    for panel in panels:
        panel.grid(alpha=0.25)


def _draw_map(figure: Figure, case: Case, points: Points, table: dict[str, list[Any]], names: tuple[str, ...]) -> None:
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


def _amounts(table: dict[str, list[Any]], names: tuple[str, ...]) -> Any:
    """The decision as numbers, if it is real or takes too many values for a legend."""
    values = {cell for cell in table[names[0]] if cell is not None}
    is_amount = any(isinstance(cell, float) for cell in values) or (
        len(values) > len(PALETTE) and all(isinstance(cell, int) for cell in values)
    )
    return np.array(table[names[0]], dtype=float) if is_amount else None


def _winners(table: dict[str, list[Any]], names: tuple[str, ...]) -> tuple[list[str], Any]:
    """The commonest decisions' labels, the rest as one, and each point's."""

    def label(status: str, cost: Any, *cells: Any) -> str:
        words = ", ".join(
            cell if isinstance(cell, str) else f"{name} {cell}" for name, cell in zip(names, cells, strict=True)
        )
        return f"({status})" if cost is None else words if len(words) <= 32 else f"{words[:29]}..."

    own = list(map(label, *table.values()))
    common = {each for each, _ in Counter(own).most_common(len(PALETTE))}
    labels = [each for each in dict.fromkeys(own) if each in common]
    codes = {each: code for code, each in enumerate(labels)}
    others = len(set(own)) - len(labels)
    return labels + [f"{others:,} others"] * bool(others), np.array([codes.get(each, len(labels)) for each in own])


def _edges(axis: Any, values: Any) -> tuple[float, float]:
    """A range has a true scale; listed values stand side by side."""
    key, spaced = next(iter(values.items()))
    if isinstance(spaced, Spaced) and spaced.low != spaced.high:
        axis.set_label_text(key)
        half = (spaced.high - spaced.low) / (spaced.count - 1) / 2
        return spaced.low - half, spaced.high + half
    return -0.5, len(_positions(axis, values, evenly=True)) - 0.5


def _positions(axis: Any, values: Any, evenly: bool) -> Any:
    key = next(iter(values))
    cells = [values[key][each] for each in range(len(values[key]))]
    axis.set_label_text(key)
    if not evenly and len(values) == 1 and {*map(type, cells)} <= {int, float}:
        return np.array(cells, dtype=float)
    ticks = np.unique(np.linspace(0, len(cells) - 1, min(len(cells), 9 if evenly else 30)).round().astype(int)).tolist()
    texts = [f"{cells[each]:,.6g}" if isinstance(cells[each], float) else str(cells[each])[:24] for each in ticks]
    axis.set_ticks(ticks, texts, **({} if evenly else {"rotation": 30, "ha": "right"}))
    return np.arange(len(cells), dtype=float)
