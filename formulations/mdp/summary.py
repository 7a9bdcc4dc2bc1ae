"""The summary that a result gives beside a policy's rows: economic life, annual costs, and where it randomises."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.solution import Decisions
from ..equipment.actions import buys
from ..equipment.machines import Machines
from .chains import factorise
from .policy_evaluation import PolicyEvaluation
from .policy_rows import Row, action_in, conditions_of

SUMMARY_FIELDS = (
    "randomises",
    "economic_life",
    "equivalent_annual_cost",
    "annual_cost_from_now",
    "plan",
    "choices",
    "cycle",
)


def decisions_of(machines: Machines, rows: list[Row], evaluation: PolicyEvaluation | None) -> Decisions:
    """Return the rows with their summary. `evaluation` is given for a feasible policy over an infinite horizon."""
    decisions: Decisions = {"policy": rows, "randomises": _randomised(machines, rows)}
    return decisions if evaluation is None else decisions | _long_run_summary(evaluation) | _as_plan(evaluation)


def _randomised(machines: Machines, rows: Sequence[Row]) -> list[Row]:
    """Return the states with more than one action, and the probability of each action."""
    conditions, states = conditions_of(machines, rows), defaultdict(dict)
    for row in (row for row in rows if 0 < row["share"] < 1):
        state = tuple((name, row[name]) for name in conditions if name in row)
        states[state][machines.action_set.format_action(action_in(row))] = row["share"]
    return [{**dict(state), "shares": shares} for state, shares in states.items()]


def _long_run_summary(evaluation: PolicyEvaluation) -> dict[str, Any]:
    """Return the economic life, and the equivalent annual costs from a purchase on and from now on.

    An annual cost is the level payment at the end of each period, in period 0's money, with the same present value.
    """
    machines, cost = evaluation.machines, evaluation.cost_and_magnitude[0]
    rate, is_purchase = float(machines.real_discount_rate[0]), buys(evaluation.steps.codes)
    purchases = evaluation.long_run[evaluation.node] * evaluation.share * is_purchase
    life = 1 / float(purchases.sum()) if purchases.any() else None
    if life is not None and abs(life - round(life)) < 1e-9 * life:
        life = round(life)
    from_now = from_purchase = cost * (rate or 1)
    if rate:
        flows, discount = evaluation.cash_flows, evaluation.discount
        values = factorise(evaluation.chain, discount).solve(evaluation.leaving @ (evaluation.share * flows.cost))
        without_sale = flows.cost + flows.resale - flows.tax_on_sale + discount * (evaluation.transitions @ values)
        weights = purchases if purchases.any() else evaluation.occupation * is_purchase
        if weights.any():
            from_purchase = rate * float(weights @ without_sale / weights.sum())
        elif len(machines.models) == 1 and evaluation.state.calendar_age[0] == 0:
            from_purchase = rate * (cost - evaluation.upfront_cost + float(machines.models[0].first_price[0]))
        else:
            from_purchase = None
    return {"economic_life": life, "equivalent_annual_cost": from_purchase, "annual_cost_from_now": from_now}


def _as_plan(evaluation: PolicyEvaluation) -> dict[str, Any]:
    """Return the actions until a state recurs, and how many of the last ones repeat, unless anything is random."""
    steps, transitions = len(evaluation.node), evaluation.transitions
    if np.count_nonzero(evaluation.start) != 1 or not transitions.nnz == steps == len(evaluation.start):
        return {}
    plan = evaluation.machines.action_set.decisions(evaluation.steps.codes)
    return plan | {"cycle": steps - int(transitions.indices[-1])}
