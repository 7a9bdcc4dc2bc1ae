"""The charts of one machine's plan."""

import re
from itertools import combinations

import numpy as np

from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import KEEP, LETTERS, buys, rejuvenates
from ....formulations.equipment.limits import limits_of, named_resources
from ....formulations.horizon.methods import evaluation_of
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.network.states import is_age_only
from ..charts import Chart, Grid, Panel, Role, Series, Shade
from ..periods import (
    ACTION_SHADES,
    capital_chart,
    quantities_chart,
    role_of,
    tax_chart,
    time_label,
    times_of,
    windows_of,
)
from ..presenter import ChartMakers
from . import tables

_TIES = ["".join(tie) for size in range(2, len(LETTERS) + 1) for tie in combinations(LETTERS, size)]


def age(case: HorizonCase, solution: Solution) -> Chart:
    """Chart the machine's age over time, with a mark at each overhaul and replacement."""
    evaluation, action_set, machines = evaluation_of(case, solution.decisions), case.action_set, machine_of(case)
    actions, has_overhaul = np.array(list(action_set.actions(solution.decisions))), rejuvenates(evaluation.action).any()
    lines: list[tuple[str, Role, str]] = [
        ("the machine's age", "plan", "calendar_age" if machines.wears_by_meter else "age")
    ]
    if tables.shows_calendar_age(machines) and has_overhaul:
        lines.append(("its calendar age", "second", "calendar_age"))
    panels = []
    for title, periods in windows_of(case).items():
        times, series = times_of(case)[periods], []
        for label, role, name in lines:
            before = getattr(evaluation.steps.before, name)[periods, 0]
            after = getattr(evaluation.steps.running, name)[periods, 0]
            x, y = np.column_stack([times, times, times + 1]), np.column_stack([before, after, after + 1])
            series.append(Series(label, "line", role, x.ravel(), y.ravel()))
        ages = evaluation.age[:-1, 0][periods]
        for action in action_set.codes:
            kind, taken = action_set.kind(action), actions[periods] == action
            if kind != KEEP and taken.any():
                label = action_set.action_label(action)
                rank = action_set.choices.index(action) if action in action_set.choices else None
                series.append(Series(label, "points", role_of(kind), times[taken], ages[taken], rank))
        panels.append(Panel(time_label(case), "age, in periods", series, title=title))
    second_hand = any(offer.age for offer in case.models.values())
    caption = f"A replacement takes the age back to {'that of the machine bought' if second_hand else '0'}."
    if machines.wears_by_meter:
        caption += " Failures go by the meter, which the schedule shows."
    elif case.overhaul and isinstance(case.overhaul.age_reduction, int) and not case.models:
        caption += f" An overhaul makes the machine behave as if its age were {case.overhaul.age_reduction} less."
    elif has_overhaul:
        caption += " An overhaul makes the machine behave as if it were younger."
    return Chart("The machine's age, and when to act", caption, panels)


def capital(case: HorizonCase, solution: Solution) -> Chart | None:
    evaluation = evaluation_of(case, solution.decisions)
    paid, actions = evaluation.capital[:-1, 0], evaluation.action[:-1, 0]
    return capital_chart(case, paid * buys(actions), paid * rejuvenates(actions))


def quantities(case: HorizonCase, solution: Solution) -> Chart | None:
    evaluation = evaluation_of(case, solution.decisions)
    resources = named_resources([machine_of(case)]).get("quantity", {})
    totals = {name: evaluation.use(resource)[:, 0] for name, resource in resources.items()}
    return quantities_chart(case, totals, limits_of(case))


def tax(case: HorizonCase, solution: Solution) -> Chart | None:
    return tax_chart(case, evaluation_of(case, solution.decisions).tax[:, 0])


def policy(case: HorizonCase, solution: Solution) -> Chart | None:
    """Chart the best action by age and period, with the plan's path over it, if the age is the whole state."""
    if not is_age_only(machine_of(case)) or (table := tables.policy(case, solution)) is None:
        return None
    ages = evaluation_of(case, solution.decisions).age[:-1, 0]
    columns, rows = list(table.columns.values())[1:], max(2 * int(ages.max()), 12)
    ties = (Shade("these tie", "tie", letters) for letters in _TIES)
    shades = (*ACTION_SHADES, *ties, Shade("no plan or data (x)", "absent", "x"))
    shade_of, panels = {letters: position for position, letters in enumerate([*LETTERS, *_TIES])}, []
    for title, periods in windows_of(case).items():
        cells = [[shade_of.get(_letters_in(cell), len(shade_of)) for cell in each[:rows]] for each in columns[periods]]
        times = times_of(case)[periods]
        path, grid = (
            Series("this plan", "points", "plan", times, ages[periods]),
            Grid(np.array(cells).T, shades, int(times[0])),
        )
        panels.append(Panel(time_label(case), "age before acting", [path], grid, title))
    caption = (
        f"If events leave the plan, find the {time_label(case)} and the machine's age: that cell is the best action."
    )
    return Chart("What to do at any age", caption, panels)


def _letters_in(cell: str | None) -> str:
    """Return the distinct letters in a cell of the policy table, so that "O(top)O(full)R" gives "OR"."""
    return "".join(dict.fromkeys(re.sub(r"\(.*?\)", "", cell or "")))


CHARTS: ChartMakers[HorizonCase] = {
    "age": age,
    "capital": capital,
    "quantities": quantities,
    "tax": tax,
    "policy": policy,
}
