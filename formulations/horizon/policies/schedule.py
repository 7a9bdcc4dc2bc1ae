"""What to expect of a policy, period by period. With no end: in the first periods, and then in the long run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats
from ...family import Answer, Decisions, Table
from ..accounts.entries import use_of
from ..limits import Measure, named_measures
from ..problem import HorizonCase
from ..tables import amounts_of, notes_on_amounts, period_columns
from .ledger import Course
from .methods import course_of

_FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN = 10, 50


def means_by_period(course: Course, decisions: Decisions) -> Callable[[Any], Floats]:
    """A function from figures by step to their mean in each period."""
    if not course.machines.is_endless:
        return course.mean
    count, chances = (
        int(np.clip(len(decisions.get("plan", "")), _FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN)),
        [course.start],
    )
    while len(chances) < count:
        chances.append(chances[-1] @ course.chances)
    weights = np.array([*chances, course.long_run])[:, course.node] * course.share
    return lambda by_step: weights @ np.broadcast_to(by_step, len(course.node))


def schedule(case: HorizonCase, answer: Answer) -> Table:
    course = course_of(case, answer.decisions)
    mean, entries = means_by_period(course, answer.decisions), course.entries
    amounts, named = amounts_of([course.machines]), named_measures([course.machines])
    measures, headings = {"age": Measure(of="age"), "overhauls": Measure(("O",)), "replacements": Measure(("R",))}, {}
    for group in ("grade", "running", "quantity"):
        measures |= {f"{group}_{name}": measure for name, measure in named.get(group, {}).items()}
        headings |= {f"{group}_{name}": "run " * (group == "running") + name for name in named.get(group, {})}
    figures = {name: mean(use_of(each, course.steps, entries.capital)).tolist() for name, each in measures.items()}
    figures |= {name: mean(getattr(entries, name)).tolist() for name in ("failures", *amounts[:-2])}
    costs = mean(entries.cost)
    if case.is_infinite and case.inflation:
        levels = np.append(course.machines.price_level(np.arange(len(costs) - 1)), 1.0)
        figures |= {name: (levels * figures[name]).tolist() for name in amounts[:-2]}
    figures["other_cost"] = [0.0] * len(costs)
    figures["present_cost"] = (costs * course.discount ** np.arange(len(costs))).tolist()
    note = _close_endless(case, course, figures) if case.is_infinite else _close_finite(case, course, figures, amounts)
    for name in ("other_cost", "present_cost"):
        figures[name][0] += course.upfront_cost
        figures[name][-1 if case.is_infinite and not case.discount_rate else 0] += answer.added_cost

    columns = period_columns(case, len(figures["age"]))
    unused = [name for name in ("overhauls", "failures", *amounts[:-1]) if not any(figures[name])]
    if case.is_infinite:
        columns = {name: [*cells[:-1], None] for name, cells in columns.items()}
    if course.policy.has_stopped_ageing(course.standing).any():
        # Nothing depends on the age by then, so it is not counted further and has no known mean.
        figures["age"], unused = [None] * len(costs), [*unused, "age"]
    if "cycle" in answer.decisions:
        codes = mean(course.steps.codes)[:-1].round().astype(int).tolist()
        columns["age"] = [*(None if age is None else round(age) for age in figures.pop("age")[:-1]), None]
        columns["action"] = [*(case.menu.spell(case.menu.names[code]) for code in codes), "later"]
        unused += ["overhauls", "replacements", *(name for name in measures if name.startswith("running_"))]
    else:
        note = f"All figures are means for one machine; its state is that before the action. {note}"
    sums = ("present_cost",) * bool(case.discount_rate) if case.is_infinite else ("overhauls", "replacements", *amounts)
    headings |= {} if case.discount_rate else {"present_cost": "cost"}
    note = (note + notes_on_amounts(case, amounts)).strip()
    return Table("What to expect", columns | figures, note, headings, amounts, totals=sums, unprinted=unused)


def _close_finite(case: HorizonCase, course: Course, figures: dict[str, list[Any]], amounts: tuple[str, ...]) -> str:
    """Adds the last row, and says what it is."""
    chance, value, tax = course.ending
    last = dict.fromkeys(("failures", *amounts), 0.0) | {
        "age": float(chance @ course.standing.age[course.period == case.periods]),
        "resale": float(chance @ value),
        "tax": float(chance @ tax),
        "present_cost": float(chance @ (tax - value)) * course.discount**case.periods,
    }
    for name, cells in figures.items():
        cells.append(last.get(name))
    return "The last row is the final sale." * (case.end_value == "sale")


def _close_endless(case: HorizonCase, course: Course, figures: dict[str, list[Any]]) -> str:
    if not case.discount_rate:
        return "The last row is the mean period of the long run."
    costs = figures["present_cost"]
    costs[-1] = course.cost_and_turnover[0] - course.upfront_cost - sum(costs[:-1])
    money = ", in period 0's money" * bool(case.inflation)
    return f"The last row is the mean period of the long run{money}, but its present cost is that of all later periods."
