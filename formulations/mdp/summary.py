"""What a policy comes to: its figures, as a result's decisions hold them beside its rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.solution import Decisions
from ..equipment.actions import buys
from ..equipment.machines import Machines
from .chains import solver_of
from .policy_evaluation import PolicyEvaluation
from .policy_rows import Row, action_in, conditions_of

FIGURES = ("randomises", "economic_life", "equivalent_annual_cost", "annual_cost_from_now", "plan", "choices", "cycle")


def decisions_of(machines: Machines, rows: list[Row], evaluation: PolicyEvaluation | None) -> Decisions:
    """`evaluation` is that of a policy with no end, if it can be followed."""
    decisions: Decisions = {"policy": rows, "randomises": _randomised(machines, rows)}
    return decisions if evaluation is None else decisions | _steady_figures(evaluation) | _as_plan(evaluation)


def _randomised(machines: Machines, rows: Sequence[Row]) -> list[Row]:
    """The states with more than one action, and the share of each."""
    conditions, states = conditions_of(machines, rows), defaultdict(dict)
    for row in (row for row in rows if 0 < row["share"] < 1):
        state = tuple((name, row[name]) for name in conditions if name in row)
        states[state][machines.action_set.format_action(action_in(row))] = row["share"]
    return [{**dict(state), "shares": shares} for state, shares in states.items()]


def _steady_figures(evaluation: PolicyEvaluation) -> dict[str, Any]:
    """Annual costs are level payments at the end of each period, in period 0's money, with the same present value."""
    machines, cost = evaluation.machines, evaluation.cost_and_magnitude[0]
    rate, buying = float(machines.real_discount_rate[0]), evaluation.share * (buys(evaluation.steps.codes))
    purchases = evaluation.long_run[evaluation.node] * buying
    life = 1 / float(purchases.sum()) if purchases.any() else None
    if life is not None and abs(life - round(life)) < 1e-9 * life:
        life = round(life)
    from_now = of_new = cost * (rate or 1)
    if rate:
        entries = evaluation.entries
        paid = np.bincount(evaluation.node, evaluation.share * entries.cost, len(evaluation.start))
        values = solver_of(evaluation.chances, evaluation.discount).solve(paid)
        from_purchase = (
            entries.cost + entries.resale - entries.tax_on_sale + evaluation.discount * (evaluation.moves @ values)
        )
        weights = purchases if purchases.any() else evaluation.presence[evaluation.node] * buying
        if weights.any():
            of_new = rate * float(weights @ from_purchase / weights.sum())
        elif len(machines.models) == 1 and evaluation.state.calendar_age[0] == 0:
            of_new = rate * (cost - evaluation.upfront_cost + float(machines.models[0].first_price[0]))
        else:
            of_new = None
    return {"economic_life": life, "equivalent_annual_cost": of_new, "annual_cost_from_now": from_now}


def _as_plan(evaluation: PolicyEvaluation) -> dict[str, Any]:
    """Where chance plays no part: the actions until a state comes again, and how many of the last ones then repeat."""
    if np.count_nonzero(evaluation.start) != 1 or not evaluation.moves.nnz == len(evaluation.node) == len(
        evaluation.start
    ):
        return {}
    return evaluation.machines.action_set.decisions(evaluation.steps.codes) | {
        "cycle": len(evaluation.node) - int(evaluation.moves.indices[-1])
    }
