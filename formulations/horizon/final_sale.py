"""The end-of-horizon effect: how a sale after the last period changes the plan of an owner who in truth carries on.

The plan that ends in a sale is set beside the plan that ends in the stationary value, for the same machines.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..errors import KeyFault
from ..family import SaleEffect
from .actions import KEEP
from .limits import Limit, limits_of
from .machines import Forbidden, Machines, machine_of
from .planning import Planning
from .plans import solve_batch
from .problem import HorizonCase
from .states.reachable import count_states

# The comparison is a remark beside the answer, so it is left out where it would take longer than the answer.
_MOST_STATES = 2_000
_ROUNDING = 1e-9


def going_on(machines: Machines) -> Machines | None:
    """Return the same machines with the stationary end value, or None if their case gives them no such future."""
    from .policies.end_value import end_values_of

    if count_states(machines) > _MOST_STATES:
        return None
    try:
        return replace(machines, end_values=end_values_of(machines))
    except KeyFault:
        return None


def is_optimal_start(machines: Machines, start: Ints, limits: Sequence[Limit] = ()) -> np.ndarray:
    """Return by machine whether an optimal plan begins with `start`: codes by period and machine."""
    others = np.zeros((machines.periods - len(start), start.shape[1]), dtype=bool)
    bans = (Forbidden("", name, np.vstack([start != code, others])) for name, code in machines.menu.codes.items())
    held = solve_batch(replace(machines, forbidden=(*machines.forbidden, *bans)), limits)[0]
    least = solve_batch(machines, limits)[0]
    return ~(held > least + _ROUNDING * np.abs(least))


def sale_effect(case: HorizonCase, plan: Ints) -> SaleEffect | None:
    """Return what the final sale does to a plan, given as codes of shape (periods, 1), or None if it does nothing."""
    machines, limits = machine_of(case), [each for each in limits_of(case) if each.only_deletes_arcs]
    if case.end_value != "sale" or (lasting := going_on(machines)) is None:
        return None
    cost, other = solve_batch(lasting, limits)
    # A plan that is not the best under the sale differs for some other reason, such as a limit on a total.
    if (
        not np.isfinite(cost[0])
        or not is_optimal_start(machines, plan, limits)[0]
        or is_optimal_start(lasting, plan, limits)[0]
    ):
        return None
    first = int(np.argmax(plan != other))
    is_next = not (plan[:first] != KEEP).any() and not is_optimal_start(lasting, plan[: first + 1], limits)[0]
    change = "what to do next" if is_next else f"it from {case.period_name(first)} on"
    steps = case.advice([case.menu.names[code] for code in other[:, 0].tolist()])
    instead = "; ".join(steps) or "keep the machine throughout"
    remark = f'{ends_in_a_sale(case)}, which changes {change}. An owner who carries on (end_value = "stationary")'
    # A change in the first half of the plan is near enough to be budgeted for now.
    return SaleEffect(first, f"{remark} would {instead}.", is_next or 2 * first < case.periods)


def ends_in_a_sale(case: Planning) -> str:
    return f"The plan ends in a sale at the start of {case.period_name(case.periods)}"
