"""Branch and bound on the arcs that a cheaper fleet plan could use, which raises the bound above the Lagrangian one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue

import numpy as np

from ...core.arrays import Floats
from ...core.solver import MilpLimits
from .neighbourhoods import gap_with_margin
from .reduced_network import FREE, Groups, reduced_networks
from .restricted_milp import restricted_milp
from .search import Search, after_share

# After its trial, branch and bound goes on only if at most this share of the first gap is left, and it keeps falling.
_PROMISING_SHARE = 0.5


@dataclass(frozen=True)
class Allowance:
    """How much a branch and bound may take. Its work is counted in nodes times arcs."""

    arcs: float
    work: float
    trial_work: float = math.inf
    """The work after which it gives up, unless it has closed much of the gap."""
    share: float = 1.0
    """Its share of any time that is left."""


def branch_and_bound(search: Search, allowance: Allowance, meanwhile: Callable[[], None] | None = None) -> bool | None:
    """Improve the search's plan and bound. Return whether it ran to its end, or None if it was not started.

    It is not started if the search is over, or if too many arcs are left. While the solver runs on one core,
    `meanwhile` is called again and again on another, and the solver is told of the better plans that it finds.
    """
    fleet, request, start, duals = search.fleet, search.request, search.incumbent(), search.master.duals
    if search.is_over() or len(fleet.counts) * fleet.rows.periods > 2 * allowance.arcs:
        return None
    gap, types = gap_with_margin(start, search.master.bound), np.arange(len(fleet.counts))
    groups = Groups(types, fleet.counts, np.full((len(types), fleet.rows.periods), FREE))
    if (networks := reduced_networks(fleet, duals, groups, gap, allowance.arcs)) is None:
        return None
    search.report("branch and bound")
    milp = restricted_milp(fleet, duals, networks, start, start.plans.types, gap).branching_on_actions()
    is_spent, better_solutions = after_share(request, allowance.share), SimpleQueue[Floats]()

    def should_stop(objective: float, bound: float) -> bool:
        search.running_cost, search.running_bound = milp.cost_of(objective), milp.cost_of(bound)
        search.report("branch and bound")
        if meanwhile is not None:
            before = search.incumbent()
            meanwhile()
            if (found := search.incumbent()) is not before:
                better_solutions.put(milp.point_of(found, found.plans.types))
        return is_spent() or search.is_proved()

    # The gap is a share of the final cost, which lies between the bound and the start's cost.
    least_size, arcs = max(0, search.master.bound, -start.cost), sum(len(each.arcs.tail) for each in networks)
    limits = MilpLimits(
        gap=0.99 * request.gap * least_size / gap,
        nodes=allowance.work / arcs,
        seconds=request.seconds_left(),
        trial_nodes=allowance.trial_work / arcs,
        trial_gap=_PROMISING_SHARE,
    )
    outcome = request.solver.solve_arrays(milp.arrays, limits, should_stop, better_solutions)
    search.running_cost, search.running_bound = math.inf, -math.inf
    if outcome.x is not None:
        search.offer(milp.solution_at(outcome.x))
    if search.gap() < gap / 1_000 and not outcome.is_interrupted:
        # The solver's tolerances were relative to a far wider gap, so its bound is not to be trusted.
        has_gained = gap_with_margin(search.incumbent(), search.master.bound) < gap / 2
        return search.is_proved() or (has_gained and branch_and_bound(search, allowance, meanwhile))
    bound, cost = milp.cost_of(outcome.bound), search.incumbent().cost
    search.branch_bound = max(search.branch_bound, cost if bound > cost - 1e-8 * gap else bound)
    if outcome.is_interrupted:
        raise KeyboardInterrupt
    return outcome.is_complete
