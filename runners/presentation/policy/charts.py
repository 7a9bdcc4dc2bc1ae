"""A policy in pictures."""

from collections import defaultdict
from typing import Any

import numpy as np

from ....formulations.core.phrases import counted
from ....formulations.core.solution import Solution
from ....formulations.equipment.limits import Resource, limits_of, named_resources
from ....formulations.evaluation.cash_flows import resource_use
from ....formulations.horizon.policies.baselines import baselines_by_age
from ....formulations.horizon.policies.methods import evaluation_of
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_rows import Row, least_of
from ..charts import Chart, Grid, Panel, Series, Shade
from ..horizon.charts import ACTIONS, time_label, windows_of
from . import tables
from .schedule import means_by_period

_SHADES = (*ACTIONS, Shade("mixed (M)", "tie", "M"), Shade("does not occur", "absent"))
_MOST_GRADES, _MOST_AGES, _MOST_LIMITS = 8, 50, 4


def policy(case: HorizonCase, solution: Solution) -> Chart:
    rows, reached = tables.whole_rows(case, solution), tables.reached_rows(evaluation_of(case, solution.decisions))
    if "cycle" in solution.decisions and rows[0].keys() & {"calendar_age", "overhauls"}:
        return _cycle(case, solution)
    grades, is_open = (
        case.condition.grades if case.condition else [None],
        any(isinstance(row["age"], str) for row in rows),
    )
    rows = [row | {"age": least_of(row["age"])} for row in rows]
    ages = min(max(least_of(row["age"]) for row in reached) + 3, max(row["age"] for row in rows) + 1)
    if case.is_infinite:
        by = "grade" if case.condition else "model" if "model" in rows[0] else None
        names = grades if case.condition else list(dict.fromkeys(row.get("model") for row in rows))
        cells = _cells(rows, by, names, "age", range(ages))
        panels = [
            Panel("age before acting", by or "", (), Grid(cells, _SHADES, 0, [str(name or " ") for name in names]))
        ]
    else:
        title, window = next(iter(windows_of(case).items()))
        first, panels = case.first_year or 0, []
        for grade in grades[:_MOST_GRADES]:
            own = [row for row in rows if row["grade"] == grade]
            grid = Grid(_cells(own, "age", range(min(ages, _MOST_AGES)), "period", range(window.stop)), _SHADES, first)
            panels.append(Panel(time_label(case), "age before acting", (), grid, f"Found {grade}. {title}".strip(" .")))
    caption = (
        "Find the machine as it is: that cell is the action." + " The last age stands for all greater ones." * is_open
    )
    if any((panel.grid.cells == len(ACTIONS)).any() for panel in panels if panel.grid):
        caption += " Mixed: it also depends on the machine's past, or is drawn by lot. The policy table says how."
    return Chart("What to do with the machine as it is found", caption, panels)


def _cycle(case: HorizonCase, solution: Solution) -> Chart:
    """Where the age does not settle the action, the periods do."""
    plan, cycle = solution.decisions["plan"], solution.decisions["cycle"]
    grid = Grid(np.array([["KOR".index(kind) for kind in plan]]), ACTIONS, case.first_year or 0, [" "])
    caption = f"The last {counted(cycle, 'period')} here {'repeat' if cycle > 1 else 'repeats'} for ever."
    return Chart(f"What to do in each {time_label(case)}", caption, [Panel(time_label(case), "", (), grid)])


def _cells(rows: list[Row], down: str | None, values_down: Any, across: str, values_across: Any) -> Any:
    kinds = defaultdict(set)
    for row in rows:
        kinds[down and row[down], row[across]].add(row["action"])
    codes = {state: "KOR".index(own.pop()) if len(own) == 1 else len(ACTIONS) for state, own in kinds.items()}
    return np.array([[codes.get((row, column), len(_SHADES) - 1) for column in values_across] for row in values_down])


def outlook(case: HorizonCase, solution: Solution) -> Chart:
    evaluation = evaluation_of(case, solution.decisions)
    mean = means_by_period(evaluation, solution.decisions)

    def by_period(measure: Resource) -> tuple[Any, Any]:
        values = mean(resource_use(measure, evaluation.steps, evaluation.entries.capital))[
            : -1 if case.is_infinite else None
        ]
        return np.arange(len(values)) + (case.first_year or 0), values

    panels, named = [], named_resources([evaluation.machines])
    for group, y_label in (("grade", "share found in each grade"), ("running", "share of each model")):
        series = [
            Series(name, "bars", "other", *by_period(each), rank)
            for rank, (name, each) in enumerate(named.get(group, {}).items())
        ]
        panels += [Panel(time_label(case), y_label, series)] * bool(series)
    spending = [
        Series("replacements", "bars", "replace", *by_period(Resource(("R",), "capital"))),
        Series("overhauls", "bars", "overhaul", *by_period(Resource(("O",), "capital"))),
    ]
    panels.append(Panel(time_label(case), "expected capital", [each for each in spending if each.y.any()] or spending))
    caption = (
        "The mean for one machine under this policy, or the shares of a large population. Capital is not discounted."
    )
    return Chart(f"What to expect by {time_label(case)}", caption, panels)


def limits(case: HorizonCase, solution: Solution) -> Chart | None:
    evaluation, panels = evaluation_of(case, solution.decisions), []
    for limit in [limit for limit in limits_of(case) if limit.is_expected][:_MOST_LIMITS]:
        is_one = limit.span == "horizon" or case.is_infinite
        times = np.arange(len(limit.upper)) + (0 if is_one else case.first_year or 0)
        series = [
            Series("expected", "bars", "other", times, limit.totals(evaluation.use(limit)[0])),
            Series("at most", "level", "limit", times, limit.upper),
            Series("at least", "level", "lower_limit", times, limit.lower),
        ]
        shown = [each for each in series if np.isfinite(each.y).any()]
        panels.append(Panel("all periods together" if is_one else time_label(case), "use", shown, title=limit.label))
    caption = "These limits hold on average, over chance or over many machines. One machine may well pass them."
    return Chart("Use against each limit", caption, panels) if panels else None


def life(case: HorizonCase, solution: Solution) -> Chart | None:
    if not case.is_infinite:
        return None
    evaluation, rate = evaluation_of(case, solution.decisions), case.real_discount_rate or 1
    own, series = evaluation.cost_and_magnitude[0] * rate, []
    for rank, purchase in enumerate(evaluation.machines.successors):
        rules = {age: rule.cost for age, rule in baselines_by_age(case, purchase).items()}
        if costs := {
            age: cost * rate for age, cost in rules.items() if cost is not None and cost * rate <= own + abs(own)
        }:
            label = "replace at that age" if purchase == "R" else purchase
            series.append(
                Series(label, "points", "replace", list(costs), list(costs.values()), None if purchase == "R" else rank)
            )
    if not series:
        return None
    ages = [age for each in series for age in each.x]
    series.append(Series("this policy", "line", "plan", [min(ages), max(ages)], [own, own]))
    caption = "Each mark replaces at one fixed age, as near as the rules allow, and overhauls only when it must."
    panel = Panel("age of replacement", "annual cost from now on", series)
    return Chart("The annual cost against the age of replacement", caption, [panel])


CHARTS = {"policy": policy, "life": life, "outlook": outlook, "limits": limits}
