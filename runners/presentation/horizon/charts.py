"""One machine's plan in pictures."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....formulations.core.arrays import Floats
from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import OVERHAUL, REPLACE
from ....formulations.equipment.limits import Limit, Resource, limits_of, named_resources
from ....formulations.equipment.planning import Planning
from ....formulations.horizon.methods import evaluation_of
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.network.states import is_age_only
from ..charts import Chart, Grid, Panel, Series, Shade
from . import tables

ACTIONS = (Shade("keep", "keep"), Shade("overhaul (O)", "overhaul", "O"), Shade("replace (R)", "replace", "R"))
_WINDOW, _MOST_QUANTITIES = 50, 4
_TIES = ("KO", "KR", "OR", "KOR")


def time_label(case: Planning) -> str:
    return "period" if case.first_year is None else "year"


def times_of(case: Planning) -> Any:
    return np.arange(case.periods) + (case.first_year or 0)


def windows_of(case: Planning) -> dict[str, slice]:
    """The periods to draw one by one, by their panel's title. A long horizon shows its two ends."""
    if case.periods <= 2 * _WINDOW:
        return {"": slice(0, case.periods)}
    ends = {"first": slice(0, _WINDOW), "last": slice(case.periods - _WINDOW, case.periods)}
    return {f"The {end} {_WINDOW} of {case.periods:,} periods": periods for end, periods in ends.items()}


def capital_chart(case: Planning, replacements: Floats, overhauls: Floats) -> Chart | None:
    if not (replacements + overhauls).any():
        return None
    block = 1 if case.periods <= 2 * _WINDOW else math.ceil(case.periods / _WINDOW)
    starts = np.arange(0, case.periods, block)
    times = times_of(case)[starts]
    series = [
        Series("replacements", "bars", "replace", times, np.add.reduceat(replacements, starts)),
        Series("overhauls", "bars", "overhaul", times, np.add.reduceat(overhauls, starts)),
    ]
    series = [each for each in series if each.y.any()]
    if case.limits.budget is not None and not case.limits.carry_over:
        budget = np.add.reduceat(np.broadcast_to(case.limits.budget, case.periods), starts)
        series.append(Series("budget", "level", "limit", times, budget))
    caption = "What is paid for new machines and overhauls, not discounted, and before any income from resale."
    y_label = "capital" if block == 1 else f"capital in the {block} periods from then"
    return Chart(f"Capital by {time_label(case)}", caption, [Panel(time_label(case), y_label, series)])


def age(case: HorizonCase, solution: Solution) -> Chart:
    evaluation, action_set = evaluation_of(case, solution.decisions), case.action_set
    actions, panels = np.array(list(action_set.actions(solution.decisions))), []
    by_meter = machine_of(case).wears_by_meter
    lines = [("the machine's age", "plan", "calendar_age" if by_meter else "age")]
    if "calendar_age" in tables.standing_columns(machine_of(case)) and (evaluation.action == OVERHAUL.code).any():
        lines.append(("its calendar age", "second", "calendar_age"))
    for title, periods in windows_of(case).items():
        times, series = times_of(case)[periods], []
        for label, role, name in lines:
            before, after = (
                getattr(each, name)[periods, 0] for each in (evaluation.steps.before, evaluation.steps.running)
            )
            path = np.column_stack([times, times, times + 1]), np.column_stack([before, after, after + 1])
            series.append(Series(label, "line", role, *(each.ravel() for each in path)))  # pyright: ignore[reportArgumentType]
        for action in list(action_set.codes)[1:]:
            if (taken := actions[periods] == action).any():
                role, rank = (
                    "overhaul" if action_set.kind(action).rejuvenates else "replace",
                    rank_of(action, action_set.choices),
                )
                series.append(
                    Series(
                        action_set.action_label(action),
                        "points",
                        role,
                        times[taken],
                        evaluation.age[:-1, 0][periods][taken],
                        rank,
                    )
                )
        panels.append(Panel(time_label(case), "age, in periods", series, title=title))
    second_hand = any(offer.age for offer in case.models.values())
    caption = f"A replacement takes the age back to {'that of the machine bought' if second_hand else '0'}."
    if by_meter:
        caption += " Failures go by the meter, which the schedule shows."
    elif case.overhaul and isinstance(reduction := case.overhaul.age_reduction, int) and not case.models:
        caption += f" An overhaul makes the machine behave as if its age were {reduction} less."
    elif (evaluation.action == OVERHAUL.code).any():
        caption += " An overhaul makes the machine behave as if it were younger."
    return Chart("The machine's age, and when to act", caption, panels)


def rank_of(name: str, names: Sequence[str]) -> int | None:
    return names.index(name) if name in names else None


def quantities_chart(case: Planning, totals: Mapping[str, Floats], limits: Sequence[Limit]) -> Chart | None:
    """Each with the limits by period that are on its plain total."""
    panels = []
    for name, total in list(totals.items())[:_MOST_QUANTITIES]:
        series = [Series(name, "bars", "other", times_of(case), total)]
        for limit in limits:
            is_total = limit.resource == Resource(of="quantity", quantity=name) and (limit.weights == 1).all()
            if is_total and limit.span == "period" and np.isfinite(limit.upper).all():
                series.append(Series(f"at most ({limit.label})", "level", "limit", times_of(case), limit.upper))
        panels.append(Panel(time_label(case), name, series))
    caption = "What the machines use or emit as they run, in the units of the inputs."
    return Chart(f"Quantities by {time_label(case)}", caption, panels) if panels else None


def quantities(case: HorizonCase, solution: Solution) -> Chart | None:
    evaluation, measures = (
        evaluation_of(case, solution.decisions),
        named_resources([machine_of(case)]).get("quantity", {}),
    )
    return quantities_chart(
        case, {name: evaluation.use(each)[:, 0] for name, each in measures.items()}, limits_of(case)
    )


def tax(case: HorizonCase, solution: Solution) -> Chart | None:
    return tax_chart(case, evaluation_of(case, solution.decisions).tax[:, 0])


def tax_chart(case: Planning, by_period: Floats) -> Chart | None:
    if not by_period.any():
        return None
    times = np.arange(len(by_period)) + (case.first_year or 0)
    caption = (
        "Above 0, the tax that running costs, overhauls, depreciation and losses on sales save. Below 0, the tax "
        "that is owed on revenue and gains. It takes for granted that there are other profits to set losses against."
    )
    series = [Series("", "bars", "other", times, -by_period)]
    return Chart(f"Tax saved by {time_label(case)}", caption, [Panel(time_label(case), "tax saved", series)])


def capital(case: HorizonCase, solution: Solution) -> Chart | None:
    evaluation = evaluation_of(case, solution.decisions)
    paid, actions = evaluation.capital[:-1, 0], evaluation.action[:-1, 0]
    return capital_chart(case, paid * (actions == REPLACE.code), paid * (actions == OVERHAUL.code))


def policy(case: HorizonCase, solution: Solution) -> Chart | None:
    if not is_age_only(machine_of(case)) or (table := tables.policy(case, solution)) is None:
        return None
    ages = evaluation_of(case, solution.decisions).age[:-1, 0]
    columns, rows = list(table.columns.values())[1:], max(2 * int(ages.max()), 12)
    ties = (Shade("these tie", "tie", letters) for letters in _TIES)
    shades = (*ACTIONS, *ties, Shade("no plan or data (x)", "absent", "x"))
    codes, panels = {letters: code for code, letters in enumerate([*"KOR", *_TIES])}, []
    for title, periods in windows_of(case).items():
        cells = np.array(
            [[codes.get(_kinds_in(cell), len(codes)) for cell in column[:rows]] for column in columns[periods]]
        ).T
        times = times_of(case)[periods]
        path = Series("this plan", "points", "plan", times, ages[periods])
        panels.append(Panel(time_label(case), "age before acting", [path], Grid(cells, shades, int(times[0])), title))
    caption = (
        f"If events leave the plan, find the {time_label(case)} and the machine's age: that cell is the best action."
    )
    return Chart("What to do at any age", caption, panels)


def _kinds_in(cell: str) -> str:
    return "".join(dict.fromkeys(re.sub(r"\(.*?\)", "", cell)))


CHARTS = {"age": age, "capital": capital, "quantities": quantities, "tax": tax, "policy": policy}
