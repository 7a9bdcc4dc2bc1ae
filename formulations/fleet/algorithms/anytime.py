"""The last stage of a fleet's search: neighbourhood search for the plan, and branch and bound for the proof.

By default each gets a fixed amount of work. Given a time limit or a gap, they take turns until one of those is met.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Protocol

import numpy as np

from ...core.arrays import Rng
from ...core.solver import MilpLimits, Request
from .heuristic import PrimalSolution
from .master import MasterState
from .neighbourhoods import NeighbourhoodSearch, gap_with_margin
from .reduced_network import FREE, Groups, reduced_networks
from .relax_and_fix import relax_and_fix
from .restricted_milp import restricted_milp
from .subproblems import Subproblems

# Work is counted in simplex iterations. By default, a gap below `_SMALL_GAP` is not worth a neighbourhood search.
_DEFAULT_WORK, _PATIENCE, _SMALL_GAP = 8_000, 60_000, 0.002
# By default, branch and bound is tried on so many arcs, and for so many nodes times arcs.
_FEW_ARCS, _NODE_ARCS = 2_500, 1_500_000
_MOST_ARCS, _ARCS_PER_SECOND, _FIRST_NODES = 300_000, 1_000, 2_000
# Under a time limit, branch and bound gives up after this share of its time unless it has closed this share of the gap.
_TRIAL_SHARE, _PROMISING_SHARE = 0.5, 0.25
# For each type and period, about how long the neighbourhood search takes to set up, which cannot be cut short.
_SETUP_SECONDS = 2e-6
_FEW_TYPES = 50


class Search(Protocol):
    """The state of a run, which this stage improves."""

    fleet: Subproblems
    request: Request
    master: MasterState
    best: PrimalSolution | None
    nearest: PrimalSolution | None
    branch_bound: float

    def offer(self, solution: PrimalSolution) -> bool: ...
    def is_proved(self) -> bool: ...
    def is_late(self) -> bool: ...
    def report(self, stage: str, cost: float = math.inf, bound: float = -math.inf) -> None: ...


def is_anytime(request: Request) -> bool:
    """Return whether the search goes on until the time limit or the gap is met.

    A cross-check does not, and nor does each of the many brief solves of a study.
    """
    is_asked = request.is_gap_asked or request.time_limit is not None
    return is_asked and request.effort >= 1 and not request.cross_check


def may_have_narrow_bands(fleet: Subproblems) -> bool:
    """Return whether there are lower limits, and so few types that moves of one machine at a time seldom meet them."""
    return len(fleet.counts) <= _FEW_TYPES and any(source.sign < 0 for source in fleet.rows.sources)


def construct(search: Search) -> None:
    """Offer the plans of relax-and-fix, which may use most of any time that is left."""
    is_spent = after_share(search.request, 0.8)

    def should_stop() -> bool:
        search.report("looking for any plan that fits")
        return is_spent()

    search.offer(relax_and_fix(search.fleet, search.master.duals, search.request, should_stop))


def repair(search: Search, rng: Rng) -> None:
    """Look for plans that fit: by relax-and-fix, and then in the neighbourhoods of the least violating plans."""
    request = search.request
    # Some time is left to find out why nothing fits.
    is_spent = after_share(request, 0.8)
    work = math.inf if is_anytime(request) and request.time_limit else 2 * _PATIENCE * request.effort

    def nearest() -> PrimalSolution:
        assert search.nearest is not None
        return search.nearest

    def should_stop() -> bool:
        search.report("looking for any plan that fits")
        return search.best is not None or is_spent()

    if not may_have_narrow_bands(search.fleet):  # Otherwise relax-and-fix has had its turn before the tabu search.
        construct(search)
    if not should_stop():
        neighbourhoods = NeighbourhoodSearch(search.fleet, search.master.duals, request, rng)
        neighbourhoods.run(nearest, search.offer, should_stop, work / 3, work)


def improve(search: Search, rng: Rng, may_branch: bool) -> bool:
    """Improve the search's plan and bound. Return whether the solver's tolerance is all that prevents a proof."""
    request = search.request
    neighbourhoods = NeighbourhoodSearch(search.fleet, search.master.duals, request, rng)

    def best() -> PrimalSolution:
        assert search.best is not None
        return search.best

    def is_over() -> bool:
        return search.is_proved() or search.is_late()

    def gap() -> float:
        return best().cost - search.master.bound

    def search_neighbourhoods(patience: float, most_work: float, share: float) -> None:
        is_spent = after_share(request, share)

        def should_stop() -> bool:
            search.report("neighbourhood search")
            return is_over() or is_spent()

        neighbourhoods.run(best, search.offer, should_stop, patience, most_work)

    # Integer user variables often have a weak relaxation, as a fixed charge has, which only branching mends.
    effort = request.effort * (4 if search.fleet.variables.is_integer.any() else 1)
    few_arcs = _FEW_ARCS * max(effort, 1)
    if may_branch and not is_over() and _branch(search, few_arcs, lambda arcs: _NODE_ARCS * effort / arcs, 0.3):
        return not search.is_proved()
    if not (may_branch and is_anytime(request)):
        if gap() > _SMALL_GAP * abs(best().cost):
            search_neighbourhoods(math.inf, _DEFAULT_WORK * request.effort, 1.0)
        return False

    seconds = request.seconds_left()
    if seconds is not None and seconds < _SETUP_SECONDS * len(search.fleet.counts) * search.fleet.rows.periods - 1:
        return False
    gap_when_branched = math.inf
    for turn in count():
        if is_over():
            break
        cost, seconds = best().cost, request.seconds_left()
        search_neighbourhoods(_PATIENCE * 2**turn, 4 * _PATIENCE * 2**turn, 0.5 if turn == 0 else 1.0)
        neighbourhoods.step_work *= 1.5
        # Under a time limit, a second try is worth its time only with a far smaller gap, or with nothing else to do.
        is_worth_a_try = seconds is None or gap() <= gap_when_branched / 2 or neighbourhoods.is_exhausted
        if is_over() or not is_worth_a_try:
            continue
        gap_when_branched = gap()
        if (seconds := request.seconds_left()) is None:
            is_complete = _branch(search, _MOST_ARCS, lambda arcs, nodes=_FIRST_NODES * 4**turn: nodes, 1.0)
        else:
            is_complete = _branch(search, min(_MOST_ARCS, _ARCS_PER_SECOND * seconds), lambda arcs: math.inf, 1.0)
        if is_complete:
            return not search.is_proved()
        if is_complete is None and (seconds is None or neighbourhoods.is_exhausted) and best().cost == cost:
            break  # The bound cannot rise and the plan has stalled, so the gap would never be met.
    return False


def after_share(request: Request, share: float) -> Callable[[], bool]:
    """Return a test of whether that share of the time that is now left has passed."""
    seconds = request.seconds_left()
    return lambda: seconds is not None and (request.seconds_left() or 0) <= (1 - share) * seconds


def _branch(search: Search, most_arcs: float, nodes: Callable[[int], float], share: float) -> bool | None:
    """Solve the MILP on the arcs that a cheaper plan could use, in that share of any time that is left.

    `nodes` gives the limit on nodes for a number of arcs. Return whether branch and bound ran to its end, or None if
    there are more than `most_arcs`.
    """
    fleet, request, start, duals = search.fleet, search.request, search.best, search.master.duals
    assert start is not None
    if len(fleet.counts) * fleet.rows.periods > 2 * most_arcs:
        return None
    gap, types = gap_with_margin(start, search.master.bound), np.arange(len(fleet.counts))
    groups = Groups(types, fleet.counts, np.full((len(types), fleet.rows.periods), FREE))
    if (networks := reduced_networks(fleet, duals, groups, gap, most_arcs)) is None:
        return None
    search.report("branch and bound")
    milp = restricted_milp(fleet, duals, networks, start, start.plans.types, gap)
    is_trial_over, is_spent = after_share(request, share * _TRIAL_SHARE), after_share(request, share)

    def should_stop(objective: float, bound: float) -> bool:
        cost, bound = min(milp.cost_of(objective), start.cost), milp.cost_of(bound)
        search.report("branch and bound", cost, bound)
        return is_spent() or (is_trial_over() and cost - bound > (1 - _PROMISING_SHARE) * gap)

    # The gap is a share of the final cost, which lies between the bound and the start's cost.
    least_size = max(0, search.master.bound, -start.cost)
    limits = MilpLimits(0.99 * request.gap * least_size / gap, nodes(len(milp.arrays.costs)), request.seconds_left())
    outcome = request.solver.solve_arrays(milp.arrays, limits, should_stop)
    if outcome.x is not None:
        search.offer(milp.solution_at(outcome.x))
    assert search.best is not None
    if search.best.cost - search.master.bound < gap / 1_000 and not outcome.is_interrupted:
        # The solver's tolerances were relative to a far wider gap, so its bound is not to be trusted.
        has_gained = gap_with_margin(search.best, search.master.bound) < gap / 2
        return search.is_proved() or (has_gained and _branch(search, most_arcs, nodes, share))
    bound = milp.cost_of(outcome.bound)
    search.branch_bound = max(search.branch_bound, search.best.cost if bound > search.best.cost - 1e-8 * gap else bound)
    if outcome.is_interrupted:
        raise KeyboardInterrupt
    return outcome.is_complete
