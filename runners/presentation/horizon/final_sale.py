"""The end-of-horizon effect: how a sale after the last period changes the plan of an owner who in truth carries on.

The plan that ends in a sale is set beside the plan that ends in the stationary value, for the same machines.
"""

import numpy as np

from ....formulations.core.arrays import Ints
from ....formulations.equipment.actions import KEEP
from ....formulations.equipment.limits import limits_of
from ....formulations.equipment.planning import Planning
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.mdp.end_effect import is_optimal_start, with_stationary_end
from ....formulations.network.optimal_plans import solve_batch
from ..periods import describe_actions
from ..presenter import SaleEffect


def sale_effect(case: HorizonCase, plan: Ints) -> SaleEffect | None:
    """Return what the final sale does to a plan, given as codes of shape (periods, 1), or None if it does nothing."""
    machines, limits = machine_of(case), [each for each in limits_of(case) if each.only_deletes_arcs]
    if case.end_value != "sale" or (lasting := with_stationary_end(machines)) is None:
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
    is_next = not (plan[:first] != KEEP.code).any() and not is_optimal_start(lasting, plan[: first + 1], limits)[0]
    change = "what to do next" if is_next else f"it from {case.period_name(first)} on"
    steps = describe_actions(case, [case.action_set.names[code] for code in other[:, 0].tolist()])
    instead = "; ".join(steps) or "keep the machine throughout"
    remark = f'{ends_in_a_sale(case)}, which changes {change}. An owner who carries on (end_value = "stationary")'
    # A change in the first half of the plan is near enough to be budgeted for now.
    return SaleEffect(first, f"{remark} would {instead}.", is_next or 2 * first < case.periods)


def ends_in_a_sale(case: Planning) -> str:
    return f"The plan ends in a sale at the start of {case.period_name(case.periods)}"
