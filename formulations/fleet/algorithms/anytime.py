"""The last stage of a fleet's search: neighbourhood search for the plan, and branch and bound for the proof.

By default each gets a fixed amount of work. Given a gap, they take turns until it is met. Given a time limit, they run
side by side on two cores.
"""

import math
from collections.abc import Callable

from ...core.arrays import Rng
from ...core.solver import Request
from .branching import Allowance, branch_and_bound
from .heuristic import PrimalSolution
from .neighbourhoods import NeighbourhoodSearch
from .relax_and_fix import relax_and_fix
from .search import Search, after_share
from .subproblems import Subproblems

# The work of the neighbourhood search, in simplex iterations: by default, to find any plan that fits, and between two
# looks at a branch and bound that runs beside it.
_DEFAULT_WORK, _REPAIR_WORK, _WORK_BETWEEN_LOOKS = 8_000, 120_000, 2_500
# By default, a smaller gap is not worth a neighbourhood search.
_SMALL_GAP = 0.002
# A quick try proves most tiny fleets before the neighbourhood search. The default try takes up to half a minute.
_QUICK_TRY = Allowance(arcs=2_500, work=300_000)
_DEFAULT_TRY = Allowance(arcs=6_000, work=10_000_000, trial_work=1_000_000)
_MOST_ARCS, _ARCS_PER_SECOND = 300_000, 1_000
# For each type and period, about how long the neighbourhood search takes to set up, which cannot be cut short.
_SETUP_SECONDS = 2e-6
_FEW_TYPES = 50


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
    work = math.inf if is_anytime(request) and request.time_limit else _REPAIR_WORK * request.effort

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
        neighbourhoods.run(nearest, search.offer, should_stop, work, patience=work / 3)


def improve(search: Search, rng: Rng, may_branch: bool) -> bool:
    """Improve the search's plan and bound. Return whether the solver's tolerance is all that prevents a proof."""
    request = search.request
    neighbourhoods = NeighbourhoodSearch(search.fleet, search.master.duals, request, rng)

    def search_neighbourhoods(work: float, share: float = 1.0) -> None:
        is_spent = after_share(request, share)

        def should_stop() -> bool:
            search.report("neighbourhood search")
            return search.is_over() or is_spent()

        neighbourhoods.run(search.incumbent, search.offer, should_stop, work)

    # Integer user variables often have a weak relaxation, as a fixed charge has, which only branching mends.
    effort = request.effort * (4 if search.fleet.variables.is_integer.any() else 1)
    quick_try = Allowance(_QUICK_TRY.arcs * max(effort, 1), _QUICK_TRY.work * effort, share=0.1)
    if may_branch and branch_and_bound(search, quick_try):
        return not search.is_proved()
    if not (may_branch and is_anytime(request)):
        if search.gap() > _SMALL_GAP * abs(search.incumbent().cost):
            search_neighbourhoods(_DEFAULT_WORK * request.effort)
        is_complete = may_branch and request.effort >= 1 and branch_and_bound(search, _DEFAULT_TRY)
    elif request.seconds_left() is None:
        is_complete = _take_turns(search, search_neighbourhoods)
    else:
        is_complete = _run_side_by_side(search, search_neighbourhoods, neighbourhoods)
    return bool(is_complete) and not search.is_proved()


def _take_turns(search: Search, search_neighbourhoods: Callable[[float], None]) -> bool:
    """Double each one's work until the gap is met. Return whether branch and bound ran to its end."""
    turn, is_complete = 0, None
    while not (is_complete or search.is_over()):
        cost = search.incumbent().cost
        search_neighbourhoods(4 * _DEFAULT_WORK * 2**turn)
        is_complete = branch_and_bound(search, Allowance(_MOST_ARCS, _DEFAULT_TRY.work * 2**turn))
        # With too many arcs the bound cannot rise, so a plan that has stalled would never meet the gap.
        if is_complete is None and turn >= 2 and search.incumbent().cost == cost:
            break
        turn += 1
    return bool(is_complete)


def _run_side_by_side(
    search: Search, search_neighbourhoods: Callable[[float, float], None], neighbourhoods: NeighbourhoodSearch
) -> bool:
    """Search neighbourhoods until the time is up, with branch and bound beside it once few enough arcs are left.

    Return whether branch and bound ran to its end.
    """
    fleet, request = search.fleet, search.request
    if (request.seconds_left() or 0) < _SETUP_SECONDS * len(fleet.counts) * fleet.rows.periods - 1:
        return False
    while not search.is_over():
        search_neighbourhoods(2 * _DEFAULT_WORK, 0.1)
        allowance = Allowance(min(_MOST_ARCS, _ARCS_PER_SECOND * (request.seconds_left() or 0)), math.inf)
        is_complete = branch_and_bound(search, allowance, lambda: search_neighbourhoods(_WORK_BETWEEN_LOOKS, 1.0))
        if is_complete or neighbourhoods.is_exhausted:
            return bool(is_complete)
    return False
