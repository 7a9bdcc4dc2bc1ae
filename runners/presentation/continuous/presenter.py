"""What the presenters of the problems in continuous time share: a base class, cost curves and a baseline."""

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ....formulations.continuous.family import ContinuousFamily
from ....formulations.continuous.search_bounds import or_infeasible
from ....formulations.core.arrays import Floats
from ....formulations.core.errors import CaseError
from ....formulations.core.family import C
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, EvaluatedCost, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series
from ..presenter import Presenter

Evaluate = Callable[[Decisions], EvaluatedCost]
Rival = tuple[str, Role, Decisions]
POINTS = 61


class ContinuousPresenter(Presenter[C]):
    objective_name = "cost per unit of time"

    def brief(self, case: C, decisions: Decisions) -> str:
        family = cast(ContinuousFamily[C], self.family)
        values = [(name, decisions[name]) for name in family.chosen if name in decisions]
        return ", ".join(
            f"{name} {format_result(value) if isinstance(value, float) else value}" for name, value in values
        )


def around(value: float) -> Floats:
    return value * np.linspace(0.5, 1.5, POINTS)


def curve(
    evaluate: Evaluate,
    decisions: Decisions,
    name: str,
    values: Floats,
    x_label: str,
    label: str,
    rivals: Sequence[Rival] = (),
) -> Panel:
    """Return a panel of the cost as one decision varies. Each rival is a further curve with other decisions changed."""
    values, chosen_cost = np.union1d(values, [decisions[name]]), evaluate(decisions).cost
    series = []
    curves: list[Rival] = [(label, "plan", {}), *rivals]
    for words, role, changes in curves:
        costs = np.array([_cost(evaluate, decisions | changes | {name: value}) for value in values.tolist()])
        if np.isfinite(costs).any():
            series.append(Series(words, "line", role, values, costs))
    drawn = np.concatenate([[chosen_cost], *(each.y for each in series)])
    # Costs can soar at the edges, which would flatten the part that matters.
    low, high = float(np.nanmin(drawn)), min(float(np.nanmax(drawn)), 1.5 * chosen_cost)
    margin = 0.08 * max(high - low, 1e-3 * chosen_cost) or 1.0
    series.append(Series("recommended", "points", "chosen", [decisions[name]], [chosen_cost]))
    return Panel(x_label, "cost per unit of time", series, y_range=(low - margin, high + margin))


def curve_chart(title: str, panel: Panel, solution: Solution) -> Chart:
    caption = "Lower is better, and the flatter the curve, the less a miss matters. The cost axis does not start at 0."
    if any(np.isnan(each.y).any() for each in panel.series):
        caption += " A curve stops where the case's limits do."
    if solution.extended:
        caption += " User constraints and their costs are left out."
    return Chart(title, caption, [panel])


def fixed_age_baseline(name: str, evaluate: Evaluate, search: Callable[[], Solution]) -> Baseline:
    """Return the baseline policy of replacing at the fixed age that `search` finds."""
    best = or_infeasible(search)
    if best.objective is None:
        return Baseline(name, None, f"No best age was found. {best.reason or ''}".strip())
    which = "The best fixed age" if best.status == "optimal" else "The best fixed age found"
    return baseline_of(name, evaluate(best.decisions), f"{which}: {best.decisions['life']:,.6g}.")


def _cost(evaluate: Evaluate, decisions: Decisions) -> float:
    try:
        with np.errstate(all="ignore"):
            evaluated = evaluate(decisions)
    except (CaseError, ArithmeticError):
        return math.nan
    return math.nan if evaluated.violation or not math.isfinite(evaluated.cost) else evaluated.cost
