"""The charts of one machine's policy."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....formulations.core.arrays import Floats, Ints
from ....formulations.core.phrases import counted
from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import LETTERS, OVERHAUL, REPLACE
from ....formulations.equipment.limits import Resource, limits_of, named_resources
from ....formulations.evaluation.cash_flows import resource_use
from ....formulations.horizon.policies.baselines import baselines_by_age
from ....formulations.horizon.policies.methods import evaluation_of
from ....formulations.horizon.policies.post_optimality import period_means, reached_rows
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_rows import Row, least_of
from ..charts import Chart, Grid, Panel, Series, Shade
from ..periods import ACTION_SHADES, capital_bars, limit_series, time_label, times_of, windows_of
from ..presenter import ChartMakers
from . import tables

_SHADES = (*ACTION_SHADES, Shade("mixed (M)", "tie", "M"), Shade("does not occur", "absent"))
_MIXED, _ABSENT = len(ACTION_SHADES), len(ACTION_SHADES) + 1
_MOST_GRADES, _MOST_AGES, _MOST_LIMITS = 8, 50, 4


def policy(case: HorizonCase, solution: Solution) -> Chart:
    """Chart the action by age and grade or equipment model, and also by period if the horizon is finite."""
    rows, reached = tables.full_state_rows(case, solution), reached_rows(evaluation_of(case, solution.decisions))
    if "cycle" in solution.decisions and rows[0].keys() & {"calendar_age", "overhauls"}:
        return _cycle(case, solution)
    grades = case.condition.grades if case.condition else [None]
    caption = "Find the machine as it is: that cell is the action."
    if any(isinstance(row["age"], str) for row in rows):
        caption += " The last age stands for all greater ones."
    rows = [row | {"age": least_of(row["age"])} for row in rows]
    ages = min(max(least_of(row["age"]) for row in reached) + 3, max(row["age"] for row in rows) + 1)
    if case.is_infinite:
        by = "grade" if case.condition else "model" if "model" in rows[0] else None
        names = grades if case.condition else list(dict.fromkeys(row.get("model") for row in rows))
        grid = Grid(_cells(rows, by, names, "age", range(ages)), _SHADES, 0, [str(name or " ") for name in names])
        panels = [Panel("age before acting", by or "", (), grid)]
    else:
        (title, window), panels = next(iter(windows_of(case).items())), []
        for grade in grades[:_MOST_GRADES]:
            of_grade = [row for row in rows if row["grade"] == grade]
            cells = _cells(of_grade, "age", range(min(ages, _MOST_AGES)), "period", range(window.stop))
            grid = Grid(cells, _SHADES, case.first_year or 0)
            panels.append(Panel(time_label(case), "age before acting", (), grid, f"Found {grade}. {title}".strip(" .")))
    if any((panel.grid.cells == _MIXED).any() for panel in panels if panel.grid):
        caption += " Mixed: it also depends on the machine's past, or is chosen at random. The policy table says how."
    return Chart("What to do with the machine as it is found", caption, panels)


def _cycle(case: HorizonCase, solution: Solution) -> Chart:
    """Chart a deterministic policy period by period, for a case in which the age does not settle the action."""
    plan, cycle = solution.decisions["plan"], solution.decisions["cycle"]
    grid = Grid(np.array([list(map(LETTERS.index, plan))]), ACTION_SHADES, case.first_year or 0, [" "])
    caption = f"The last {counted(cycle, 'period')} here {'repeat' if cycle > 1 else 'repeats'} for ever."
    return Chart(f"What to do in each {time_label(case)}", caption, [Panel(time_label(case), "", (), grid)])


def _cells(rows: list[Row], y_name: str | None, ys: Sequence[object], x_name: str, xs: Sequence[object]) -> Ints:
    """Return the shade of the action at each value of two state variables, of shape (len(ys), len(xs))."""
    actions = defaultdict(set)
    for row in rows:
        actions[y_name and row[y_name], row[x_name]].add(row["action"])
    shades = {state: LETTERS.index(each.pop()) if len(each) == 1 else _MIXED for state, each in actions.items()}
    return np.array([[shades.get((y, x), _ABSENT) for x in xs] for y in ys])


def outlook(case: HorizonCase, solution: Solution) -> Chart:
    """Chart by period the probability of each grade and equipment model, and the expected capital."""
    evaluation = evaluation_of(case, solution.decisions)
    mean = period_means(evaluation, tables.periods_shown(solution))

    def by_period(resource: Resource) -> Floats:
        values = mean(resource_use(resource, evaluation.steps, evaluation.cash_flows))
        return values[:-1] if case.is_infinite else values

    purchases, overhauls = (by_period(Resource((kind.letter,), "capital")) for kind in (REPLACE, OVERHAUL))
    times, panels, named = times_of(case, len(purchases)), [], named_resources([evaluation.machines])
    for group, y_label in (("grade", "share found in each grade"), ("running", "share of each model")):
        resources = enumerate(named.get(group, {}).items())
        if series := [Series(name, "bars", "other", times, by_period(each), rank) for rank, (name, each) in resources]:
            panels.append(Panel(time_label(case), y_label, series))
    bars = capital_bars(times, purchases, overhauls)
    panels.append(Panel(time_label(case), "expected capital", [each for each in bars if each.y.any()] or bars))
    caption = (
        "The mean for one machine under this policy, or the shares of a large population. Capital is not discounted."
    )
    return Chart(f"What to expect by {time_label(case)}", caption, panels)


def limits(case: HorizonCase, solution: Solution) -> Chart | None:
    """Chart the use of each limit on an expected value."""
    evaluation, panels = evaluation_of(case, solution.decisions), []
    for limit in [limit for limit in limits_of(case) if limit.is_expected][:_MOST_LIMITS]:
        x, x_label = times_of(case, len(limit.upper)), time_label(case)
        if limit.span == "horizon" or case.is_infinite:
            x, x_label = np.arange(len(limit.upper)), "all periods together"
        series = limit_series("expected", x, limit.totals(evaluation.use(limit)[0]), limit.lower, limit.upper)
        panels.append(Panel(x_label, "use", series, title=limit.label))
    caption = "These limits hold on average, over chance or over many machines. One machine may well pass them."
    return Chart("Use against each limit", caption, panels) if panels else None


def life(case: HorizonCase, solution: Solution) -> Chart | None:
    """Chart the annual cost of replacing at each fixed age, up to twice the policy's cost, for an infinite horizon."""
    if not case.is_infinite:
        return None
    evaluation, rate = evaluation_of(case, solution.decisions), case.real_discount_rate or 1
    annual, series = evaluation.cost_and_magnitude[0] * rate, []
    for rank, purchase in enumerate(evaluation.machines.successors):
        costs = {
            age: each.cost * rate for age, each in baselines_by_age(case, purchase).items() if each.cost is not None
        }
        if costs := {age: cost for age, cost in costs.items() if cost <= annual + abs(annual)}:
            label, rank = ("replace at that age", None) if purchase == REPLACE.letter else (purchase, rank)
            series.append(Series(label, "points", "replace", list(costs), list(costs.values()), rank))
    if not series:
        return None
    ages = [age for each in series for age in each.x]
    series.append(Series("this policy", "line", "plan", [min(ages), max(ages)], [annual, annual]))
    caption = "Each mark replaces at one fixed age, as near as the rules allow, and overhauls only when it must."
    panel = Panel("age of replacement", "annual cost from now on", series)
    return Chart("The annual cost against the age of replacement", caption, [panel])


CHARTS: ChartMakers[HorizonCase] = {"policy": policy, "life": life, "outlook": outlook, "limits": limits}
