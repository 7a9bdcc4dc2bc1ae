"""Post-optimality analysis of a plan: what other actions cost, the policy, and the end-of-horizon effect."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.solution import Solution
from ..equipment.actions import KEEP
from ..equipment.limits import limits_of
from ..mdp.end_effect import is_optimal_start, with_stationary_end
from ..network.builder import build_network
from ..network.network import Network
from ..network.optimal_plans import TIE, action_values, solve_batch
from ..network.recursion import backward_recursion
from ..network.states import is_age_only
from .methods import network_of
from .problem import HorizonCase, machine_of


def recursion_applies(case: HorizonCase, solution: Solution) -> bool:
    """Return whether the DP's values hold for the problem solved: no limit or user constraint couples the periods."""
    return not solution.extended and all(limit.only_deletes_arcs for limit in limits_of(case))


def extra_costs(case: HorizonCase, plan: Sequence[str]) -> list[dict[str, float]]:
    """Return, for each period, how much each feasible action adds to the present cost of the plan's action.

    Both actions are taken in the state that the plan has reached, and both are followed by optimal actions.
    """
    network = network_of(case)
    values = backward_recursion(network)
    actions = {each.name: each for each in network.actions}
    state, discount_factor, extras = int(network.start[0]), 1.0, []
    for period, action in enumerate(plan):
        costs = dict(zip(actions, action_values(network, values, period)[:, state].tolist(), strict=True))
        planned = costs[action]
        excess = {
            name: 0.0 if abs(cost - planned) <= TIE * abs(planned) else cost - planned for name, cost in costs.items()
        }
        extras.append({name: discount_factor * each for name, each in excess.items() if math.isfinite(each)})
        state = int(network.ageing.to[actions[action].move.to[state]])
        discount_factor *= float(network.discount[0])
    return extras


def policy_states(case: HorizonCase) -> tuple[Network, Ints, Bools]:
    """Return a network, the states in it that a policy covers, and where each is covered, of shape (periods, states).

    If the age is the whole state, every age is covered. Otherwise only the states that some plan reaches are.
    """
    machines = machine_of(case)
    if not is_age_only(machines):
        network = network_of(case)
        reached = np.array([stage.before[:, 0] for stage in network.walk()])
        states = np.flatnonzero(reached.any(axis=0))
        if machines.wears_by_meter:
            states = states[np.lexsort((network.ages[states], network.states.model[states]))]
        return network, states, reached[:, states]
    oldest = int(min(case.initial_age + case.periods - 1, max(case.rules.max_age or math.inf, case.initial_age)))
    ages = np.arange(oldest + 1)
    covered = np.ones((case.periods, len(ages)), dtype=bool)
    if machines.models[0].max_calendar_age is not None:
        # The network omits the calendar age because no plan reaches its limit. An older machine might reach it.
        covered = ages <= case.initial_age + np.arange(case.periods)[:, np.newaxis]
    return build_network(machines, limits_of(case), oldest_start=oldest), ages, covered


def optimal_actions(network: Network, states: Ints) -> Ints:
    """Return the optimal actions as bit masks of shape (periods, states). Bit i stands for `network.actions[i]`."""
    values, masks = backward_recursion(network), []
    for period in range(network.periods):
        costs = action_values(network, values, period)[:, states]
        least = costs.min(axis=0)
        masks.append(2 ** np.arange(len(costs)) @ (np.isfinite(costs) & (costs <= least + TIE * np.abs(least))))
    return np.array(masks)


def plan_without_final_sale(case: HorizonCase, plan: Ints) -> tuple[Ints, int, bool] | None:
    """Compare an optimal plan that ends in a sale with the best plan under the stationary terminal value.

    Return that other plan, the first period in which the two differ, and whether the next action changes. Return None
    if the sale changes nothing, or if the comparison cannot be made. Plans are action codes of shape (periods, 1).
    """
    machines, limits = machine_of(case), [each for each in limits_of(case) if each.only_deletes_arcs]
    if case.end_value != "sale" or (stationary := with_stationary_end(machines)) is None:
        return None
    cost, other = solve_batch(stationary, limits)
    # A plan that is not optimal with the sale differs for some other reason, such as a limit on a total.
    if not np.isfinite(cost[0]) or not is_optimal_start(machines, plan, limits)[0]:
        return None
    if is_optimal_start(stationary, plan, limits)[0]:
        return None
    first = int(np.argmax(plan != other))
    keeps_until_then = bool((plan[:first] == KEEP.code).all())
    return other, first, keeps_until_then and not is_optimal_start(stationary, plan[: first + 1], limits)[0]
