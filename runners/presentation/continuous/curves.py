"""Cost curves around given decisions. Every point is the family's own price."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ....formulations.continuous.search_bounds import NoFeasibleDecision
from ....formulations.core.arrays import Floats
from ....formulations.core.errors import CaseError
from ....formulations.core.solution import Baseline, Decisions, EvaluatedCost, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series

Pricing = Callable[[Decisions], EvaluatedCost]
Rival = tuple[str, Role, Decisions]

POINTS = 61


def around(value: float) -> Floats:
    return value * np.linspace(0.5, 1.5, POINTS)


def curve(
    price: Pricing,
    decisions: Decisions,
    name: str,
    values: Floats,
    x_label: str,
    label: str,
    rivals: Sequence[Rival] = (),
) -> Panel:
    """The cost as one decision moves. A rival is a second curve, with other decisions changed."""
    values, own = np.union1d(values, [decisions[name]]), price(decisions).cost
    series = []
    curves: list[Rival] = [(label, "plan", {}), *rivals]
    for words, role, changes in curves:
        costs = np.array([_cost(price, decisions | changes | {name: value}) for value in values.tolist()])
        if np.isfinite(costs).any():
            series.append(Series(words, "line", role, values, costs))
    drawn = np.concatenate([[own], *(each.y for each in series)])
    # Costs can soar at the edges, which would flatten the part that matters.
    low, high = float(np.nanmin(drawn)), min(float(np.nanmax(drawn)), 1.5 * own)
    margin = 0.08 * max(high - low, 1e-3 * own) or 1.0
    series.append(Series("recommended", "points", "chosen", [decisions[name]], [own]))
    return Panel(x_label, "cost per unit of time", series, y_range=(low - margin, high + margin))


def curve_chart(title: str, panel: Panel, solution: Solution) -> Chart:
    caption = "Lower is better, and the flatter the curve, the less a miss matters. The cost axis does not start at 0."
    if any(np.isnan(each.y).any() for each in panel.series):
        caption += " A curve stops where the case's limits do."
    return Chart(title, caption + " Added rules and their costs are left out." * solution.extended, [panel])


def searched_rule(name: str, price: Pricing, search: Callable[[], Solution]) -> Baseline:
    """The rule of a fixed replacement age, which `search` finds."""
    try:
        best = search()
    except NoFeasibleDecision as clash:
        best = clash.solution()
    if best.objective is None:
        return Baseline(name, None, f"No best age was found. {best.reason or ''}".strip())
    which = "The best fixed age" if best.status == "optimal" else "The best fixed age found"
    return baseline_of(name, price(best.decisions), f"{which}: {best.decisions['life']:,.6g}.")


def _cost(price: Pricing, decisions: Decisions) -> float:
    try:
        with np.errstate(all="ignore"):
            priced = price(decisions)
    except (CaseError, ArithmeticError):
        return math.nan
    return math.nan if priced.violation or not math.isfinite(priced.cost) else priced.cost
