"""The fleet by decomposition: prices on the limits give a bound (`dual.py`), and then a plan (`recovery.py`)."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import CheckFailed
from ...core.phrases import format_result
from ...core.solution import Duals, Solution
from ...core.solver import Request
from ..baselines import oldest_first
from ..components.limits import limits_of
from ..coupling import rows_of
from ..evaluation import Plans, evaluate_fleet
from ..problem import FleetCase
from . import diagnosis
from .heuristic import PrimalSolution, blend, recover, solution_of
from .master import Dual, solve_master_lp
from .pool import best_at
from .subproblems import Subproblems, build_subproblems

if TYPE_CHECKING:
    from ..components.user_constraints import UserConstraints

_SAMPLE = 2_000
# Of a time limit, the share after which the prices are taken as they are, to leave time for a plan.
_PRICING_SHARE = 0.6


@dataclass
class _Search:
    fleet: Subproblems
    request: Request
    dual: Dual
    best: PrimalSolution | None = None
    frugal: PrimalSolution | None = None
    """The plans that use the least, if they keep the limits."""

    def offer(self, solution: PrimalSolution) -> bool:
        if solution.breach == 0 and solution.beats(self.best):
            self.best = solution
            self.report(self.dual)
        return self.is_proved()

    def offer_quick_plan(self) -> None:
        """A plan in hand, should the search be cut short."""
        if self.frugal is not None:
            self.offer(blend(self.fleet, self.frugal, self.dual.prices))

    def is_proved(self) -> bool:
        return self.best is not None and self.best.cost - self.dual.bound <= max(self.request.gap, 1e-11) * abs(
            self.best.cost
        )

    def is_late(self) -> bool:
        return self.request.seconds_left() == 0

    def report(self, dual: Dual) -> bool:
        """Also whether pricing should stop."""
        unit, left = self.fleet.money_unit, self.request.seconds_left()
        plan = "no plan yet" if self.best is None else f"plan {format_result(self.best.cost * unit)}"
        self.request.progress(f"round {dual.rounds}: bound {format_result(self.dual.bound * unit)}, {plan}")
        return self.is_proved() or (left is not None and left <= (1 - _PRICING_SHARE) * (self.request.time_limit or 0))


def decompose(case: FleetCase, request: Request, rules: "UserConstraints | None") -> Solution:
    fleet, types = build_subproblems(case, rows_of(case.periods, limits_of(case), rules))
    if blocked := diagnosis.blocked_asset(case, fleet):
        return Solution("infeasible", reason=blocked)
    search, rng = _Search(fleet, request, Dual(np.zeros(len(fleet.ceiling)))), np.random.default_rng(request.seed)
    reason, interrupted = "the search no longer improved", False
    try:
        _run(case, search, rng)
        if search.best is None and not search.is_late():
            request.progress("looking for any plan that fits")
            nearest, is_infeasible = diagnosis.nearest_fit(fleet, request, rng)
            if nearest.breach > 0:
                is_infeasible |= search.dual.is_infeasible
                reason = diagnosis.describe_clash(case, fleet, nearest, is_infeasible)
                return (
                    Solution("infeasible", reason=reason)
                    if is_infeasible
                    else Solution("no_solution", None, _bound(search), reason=reason)
                )
            search.offer(diagnosis.with_costs(fleet, nearest))
    except KeyboardInterrupt:
        reason, interrupted = "it was interrupted", True
        search.request = replace(request, progress=lambda message: None)
        search.offer_quick_plan()
    reason = "the time limit ran out" if search.is_late() and not interrupted else reason
    details = {"rounds": search.dual.rounds} | ({"interrupted": True} if interrupted else {})
    if search.best is None:
        return Solution("no_solution", None, _bound(search), reason=reason, details=details)
    plans, cost = _assigned(case, types, search.best), search.best.cost * fleet.money_unit
    if (interrupted or search.is_late()) and not search.is_proved():
        # A search that was cut short must not hand back worse than the usual rule.
        usual = oldest_first(case)
        price = evaluate_fleet(case, usual, fleet.rows.limits).total
        if not price.violation and price.cost < cost and not (rules and rules.first_broken(case, usual)):
            plans, cost = usual, price.cost
    if rules is not None and (violation := rules.first_broken(case, plans)):
        raise CheckFailed(
            f"{case.source}: the decomposition's plan breaks the added rule {violation}, so it is withheld"
        )
    return Solution(
        "optimal" if search.is_proved() else "feasible",
        cost,
        _bound(search),
        plans.decisions(case),
        reason=None if search.is_proved() else reason,
        details=details,
        extended=rules is not None,
        duals=Duals(dict(enumerate(_shadow_prices(fleet, search.dual.prices)))),
    )


def _run(case: FleetCase, search: _Search, rng: "np.random.Generator") -> None:
    fleet, dual, solver = search.fleet, search.dual, search.request.solver
    # With no prices the plans give a first bound; with vast ones they use the least, and are often a first plan.
    for price in (0.0, 1e6):
        solution = solution_of(fleet, best_at(fleet, np.full(len(fleet.ceiling), price)), fleet.counts)
        dual.bound = solution.cost if price == 0 else dual.bound
        if search.offer(solution) or search.is_late():
            return
    search.frugal = search.best
    width, free_bound = 0.2, dual.bound
    if len(fleet.counts) > 2.5 * _SAMPLE:
        rough = Dual(dual.prices)
        solve_master_lp(fleet.sample(case, _SAMPLE, rng), solver, rough, search.report, precision=1e-5)
        if not rough.is_infeasible:
            dual.prices, width = rough.prices, 0.03
    try:
        solve_master_lp(fleet, solver, dual, search.report, width)
    finally:
        if dual.bound < free_bound:
            dual.bound, dual.prices = free_bound, np.zeros(len(fleet.ceiling))
    if not dual.is_infeasible and not search.is_proved():
        if search.request.time_limit is not None:
            search.offer_quick_plan()
        recover(fleet, solver, dual, rng, search.offer, search.is_late, search.request.effort)


def _bound(search: _Search) -> float | None:
    return search.dual.bound * search.fleet.money_unit if np.isfinite(search.dual.bound) else None


def _shadow_prices(fleet: Subproblems, prices: Floats) -> Floats:
    """By limit and period: the fall in present cost for one more unit, which is negative under a lower limit."""
    limits, periods = len(fleet.rows.limits), fleet.rows.periods
    return (fleet.combine.T @ prices * fleet.money_unit)[: limits * periods].reshape(limits, periods)


def _assigned(case: FleetCase, types: Ints, solution: PrimalSolution) -> Plans:
    """Deal each type's plans out to its assets: both lists are cut wherever either has an end."""
    assets, entries = np.argsort(types, kind="stable"), np.argsort(solution.plans.types, kind="stable")
    asset_ends, entry_ends = (
        np.cumsum(case.assets.counts[assets]),
        np.cumsum(solution.counts[entries]).round().astype(int),
    )
    ends = np.union1d(asset_ends, entry_ends)
    codes = solution.plans.codes[entries[np.searchsorted(entry_ends, ends)]].T
    return Plans(assets[np.searchsorted(asset_ends, ends)], np.diff(ends, prepend=0), codes)
