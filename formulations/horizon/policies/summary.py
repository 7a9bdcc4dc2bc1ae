"""What a policy comes to: its figures, as a result's decisions hold them beside its rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...family import Decisions
from ..actions import REPLACE, kinds_of
from ..machines import Machines
from .chains import solver_of
from .ledger import Course
from .rows import Row, action_in, conditions_of

FIGURES = ("randomises", "economic_life", "equivalent_annual_cost", "annual_cost_from_now", "plan", "choices", "cycle")


def decisions_of(machines: Machines, rows: list[Row], course: Course | None) -> Decisions:
    """`course` is that of a policy with no end, if it can be followed."""
    decisions: Decisions = {"policy": rows, "randomises": _randomised(machines, rows)}
    return decisions if course is None else decisions | _steady_figures(course) | _as_plan(course)


def _randomised(machines: Machines, rows: Sequence[Row]) -> list[Row]:
    """The states with more than one action, and the share of each."""
    conditions, states = conditions_of(machines, rows), defaultdict(dict)
    for row in (row for row in rows if 0 < row["share"] < 1):
        state = tuple((name, row[name]) for name in conditions if name in row)
        states[state][machines.menu.spell(action_in(row))] = row["share"]
    return [{**dict(state), "shares": shares} for state, shares in states.items()]


def _steady_figures(course: Course) -> dict[str, Any]:
    """Annual costs are level payments at the end of each period, in period 0's money, with the same present value."""
    machines, cost = course.machines, course.cost_and_turnover[0]
    rate, buys = float(machines.real_discount_rate[0]), course.share * (kinds_of(course.steps.codes) == REPLACE)
    purchases = course.long_run[course.node] * buys
    life = 1 / float(purchases.sum()) if purchases.any() else None
    if life is not None and abs(life - round(life)) < 1e-9 * life:
        life = round(life)
    from_now = of_new = cost * (rate or 1)
    if rate:
        entries = course.entries
        paid = np.bincount(course.node, course.share * entries.cost, len(course.start))
        values = solver_of(course.chances, course.discount).solve(paid)
        from_purchase = entries.cost + entries.resale - entries.tax_on_sale + course.discount * (course.moves @ values)
        weights = purchases if purchases.any() else course.presence[course.node] * buys
        if weights.any():
            of_new = rate * float(weights @ from_purchase / weights.sum())
        elif len(machines.models) == 1 and course.standing.calendar_age[0] == 0:
            of_new = rate * (cost - course.upfront_cost + float(machines.models[0].first_price[0]))
        else:
            of_new = None
    return {"economic_life": life, "equivalent_annual_cost": of_new, "annual_cost_from_now": from_now}


def _as_plan(course: Course) -> dict[str, Any]:
    """Where chance plays no part: the actions until a state comes again, and how many of the last ones then repeat."""
    if np.count_nonzero(course.start) != 1 or not course.moves.nnz == len(course.node) == len(course.start):
        return {}
    return course.machines.menu.decisions(course.steps.codes) | {
        "cycle": len(course.node) - int(course.moves.indices[-1])
    }
