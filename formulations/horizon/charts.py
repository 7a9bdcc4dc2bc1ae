"""One machine's plan in pictures."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..charts import Chart, Grid, Panel, Series, Shade
from ..family import Answer
from . import tables
from .ledger import OVERHAUL, REPLACE, codes_of, follow
from .machines import machines_of
from .problem import HorizonCase, Planning
from .usual_rules import usual_rules

__all__ = ["CHARTS", "GLOSSARY", "usual_rules"]

ACTIONS = (Shade("keep", "keep"), Shade("overhaul (O)", "overhaul", "O"), Shade("replace (R)", "replace", "R"))
GLOSSARY = (
    "A present cost counts later payments at their value today. Periods count from 0. A plan has one letter for each "
    "period: K to keep, O to overhaul, R to replace."
)
_WINDOW = 50
_TIES = ("KO", "KR", "OR", "KOR")


def time_label(case: Planning) -> str:
    return "period" if case.start_year is None else "year"


def times_of(case: Planning) -> Any:
    return np.arange(case.periods) + (case.start_year or 0)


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


def age(case: HorizonCase, answer: Answer) -> Chart:
    ledger = follow(machines_of(case), codes_of(answer.decisions["plan"]))
    panels = []
    for title, periods in windows_of(case).items():
        times, actions = times_of(case)[periods], ledger.action[periods, 0]
        before, at_end = ledger.age[periods, 0], ledger.age[1:][periods, 0]
        path = np.column_stack([times, times, times + 1]).ravel(), np.column_stack([before, at_end - 1, at_end]).ravel()
        series = [Series("the machine's age", "line", "plan", *path)]
        for shade, taken in zip(ACTIONS[1:], (actions == OVERHAUL, actions == REPLACE), strict=True):
            if taken.any():
                series.append(Series(shade.role, "points", shade.role, times[taken], before[taken]))
        panels.append(Panel(time_label(case), "age, in periods", series, title=title))
    caption = "A replacement takes the age back to 0."
    if case.overhaul:
        caption += f" An overhaul makes the machine behave as if its age were {case.overhaul.age_reduction} less."
    return Chart("The machine's age, and when to act", caption, panels)


def capital(case: HorizonCase, answer: Answer) -> Chart | None:
    ledger = follow(machines_of(case), codes_of(answer.decisions["plan"]))
    paid, actions = ledger.capital[:-1, 0], ledger.action[:-1, 0]
    return capital_chart(case, paid * (actions == REPLACE), paid * (actions == OVERHAUL))


def policy(case: HorizonCase, answer: Answer) -> Chart | None:
    if (table := tables.policy(case, answer)) is None:
        return None
    ages = follow(machines_of(case), codes_of(answer.decisions["plan"])).age[:-1, 0]
    columns, rows = list(table.columns.values())[1:], max(2 * int(ages.max()), 12)
    ties = (Shade("these tie", "tie", letters) for letters in _TIES)
    shades = (*ACTIONS, *ties, Shade("no plan or data (x)", "absent", "x"))
    codes, panels = {letters: code for code, letters in enumerate([*"KOR", *_TIES])}, []
    for title, periods in windows_of(case).items():
        cells = np.array([[codes.get(cell, len(codes)) for cell in column[:rows]] for column in columns[periods]]).T
        times = times_of(case)[periods]
        path = Series("this plan", "points", "plan", times, ages[periods])
        panels.append(Panel(time_label(case), "age before acting", [path], Grid(cells, shades, int(times[0])), title))
    caption = (
        f"If events leave the plan, find the {time_label(case)} and the machine's age: that cell is the best action."
    )
    return Chart("What to do at any age", caption, panels)


CHARTS = {"age": age, "capital": capital, "policy": policy}
