"""Fix-and-optimise (Helber and Sahling, 2010), a large neighbourhood search that solves a small MILP in each step.

A step frees some machines' actions in a window of periods, and fixes all others at those of the best solution so far.
Several shapes take turns, from many machines over a few periods to a few machines over many periods. Each shape
grows while its MILPs are easy and shrinks when they are hard. Work is counted in simplex iterations and not in
seconds, so a seed always gives the same plan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints, Rng
from ...core.solver import MilpLimits, Request
from .heuristic import PrimalSolution
from .pool import Candidates, best_plans, near_best_plans
from .reduced_network import FREE, Groups, reduced_networks
from .restricted_milp import restricted_milp
from .subproblems import Subproblems

# Short windows gain the most under tight limits. The long one can shift all the replacements of a few machines.
_WINDOWS = (2, 3, 4, 24, 2, 3, 8)
_FIRST_SIZE = 80
_STEP_WORK, _STEP_ARCS = 1_100, 30_000
# The first steps get few nodes, so that one hard MILP does not use up a short search.
_FIRST_NODES, _MORE_NODES, _MOST_NODES = 200, 10, 1_000
# The steps grow after the work of so many has gained nothing of note.
_STALLED_STEPS = 250
# What it takes to set up a MILP, in simplex iterations: once, and for each arc.
_SETUP_WORK, _ARC_WORK = 200, 0.3
# The cost of a unit of violation, as a multiple of the largest dual.
_PENALTY = 1_000


@dataclass
class _Shape:
    window: int
    """The least number of periods that are freed. It is more where that frees every machine."""
    size: float = _FIRST_SIZE
    """The number of actions that are freed."""


class NeighbourhoodSearch:
    """The search at fixed duals. It keeps the sizes of its neighbourhoods from one run to the next."""

    def __init__(self, fleet: Subproblems, duals: Floats, request: Request, rng: Rng) -> None:
        self.fleet, self.duals, self.request, self.rng = fleet, duals, request, rng
        self.shapes, self.steps = [_Shape(window) for window in _WINDOWS], 0
        self.step_work = float(_STEP_WORK)
        """The work of one step at which the sizes aim. Many small steps gain more than a few large ones, at first."""
        self.work_in_vain = 0.0
        """The work since the last gain of note, or since the steps last grew."""
        self.is_exhausted = False
        """Whether a step has freed everything, and proved that no solution is better."""

    @cached_property
    def least_costs(self) -> Floats:
        """The cost of each type's best plan, with its dual cost terms."""
        best = best_plans(self.fleet, self.duals)
        return best.costs + best.uses @ self.duals

    @cached_property
    def bound(self) -> float:
        fleet, duals = self.fleet, self.duals
        return float(self.least_costs @ fleet.counts - duals @ fleet.rhs) + fleet.least_variable_cost(duals)

    @cached_property
    def second_best(self) -> Floats:
        """The reduced cost of each type's second best plan. With a low one, it can make room for others cheaply."""
        second_best = np.full(len(self.fleet.counts), np.inf)
        for plans in near_best_plans(self.fleet, self.duals, 4_000):
            np.minimum.at(second_best, plans.types, self._reduced_costs(plans))
        return second_best

    def _reduced_costs(self, plans: Candidates) -> Floats:
        return np.maximum(plans.costs + plans.uses @ self.duals - self.least_costs[plans.types], 0)

    def run(
        self,
        incumbent: Callable[[], PrimalSolution],
        offer: Callable[[PrimalSolution], bool],
        should_stop: Callable[[], bool],
        most_work: float,
        patience: float = math.inf,
    ) -> None:
        """Search until `should_stop` returns True, after `most_work`, or after `patience` work with no gain of note.

        While the incumbent violates a row, the search is for less violation.
        """
        work = gained_at = 0.0
        while work < most_work and work - gained_at < patience and not self.is_exhausted and not should_stop():
            before, shape = incumbent(), self.shapes[self.steps % len(self.shapes)]
            self.steps += 1
            spent = self._step(before, shape, offer)
            work, self.work_in_vain = work + spent, self.work_in_vain + spent
            shape.size *= float(np.clip((self.step_work / spent) ** 0.3, 0.7, 1.2))
            shape.size = float(np.clip(shape.size, 2 * shape.window, before.plans.codes.size + 2 * shape.window))
            after = incumbent()
            if after.violation < 0.98 * before.violation or before.cost - after.cost > 0.005 * (
                before.cost - self.bound
            ):
                gained_at, self.work_in_vain = work, 0.0
            elif self.work_in_vain > _STALLED_STEPS * self.step_work:
                self.step_work, self.work_in_vain = 1.5 * self.step_work, 0.0

    def _step(self, start: PrimalSolution, shape: _Shape, offer: Callable[[PrimalSolution], bool]) -> float:
        """Solve one neighbourhood's MILP, offer its solution, and return the work that it took."""
        fleet, plans, periods = self.fleet, start.plans, self.fleet.rows.periods
        reduced_costs = self._reduced_costs(plans)
        count = int(np.clip(round(shape.size / min(shape.window, periods)), 1, len(plans)))
        free = self._choose_plans(start, reduced_costs, count)
        codes = plans.codes[free]
        codes[:, self._choose_window(start, int(np.clip(round(shape.size / count), 1, periods)))] = FREE
        is_whole = len(free) == len(plans) and bool((codes == FREE).all())
        if start.violation:
            allowance, unit, penalty = np.inf, 1.0, _PENALTY * max(float(self.duals.max()), 1.0)
        else:
            unit, penalty = gap_with_margin(start, self.bound), None
            # One plan seldom takes up the whole gap, so a smaller network loses little.
            share = 1.0 if is_whole else self.rng.uniform(0.05, 0.5)
            allowance = max(unit * share, reduced_costs[free].max() + unit / 100)
        groups = Groups(plans.types[free], start.counts[free], codes)
        if (networks := reduced_networks(fleet, self.duals, groups, allowance, _STEP_ARCS)) is None:
            return 4 * self.step_work
        group_of = np.full(len(plans), -1)
        group_of[free] = np.arange(len(free))
        milp = restricted_milp(fleet, self.duals, networks, start, group_of, unit, penalty)
        nodes = min(_FIRST_NODES + _MORE_NODES * self.steps, _MOST_NODES)
        limits = MilpLimits(1e-4, nodes, self.request.seconds_left(), is_brief=True)
        outcome = self.request.solver.solve_arrays(milp.arrays, limits)
        assert milp.arrays.start is not None
        if outcome.x is not None and milp.arrays.costs @ (outcome.x - milp.arrays.start) < -1e-9:
            offer(milp.solution_at(outcome.x))
        if outcome.is_interrupted:
            raise KeyboardInterrupt
        self.is_exhausted = is_whole and outcome.is_complete
        return outcome.iterations + _SETUP_WORK + _ARC_WORK * len(milp.arrays.costs)

    def _choose_plans(self, start: PrimalSolution, reduced_costs: Floats, count: int) -> Ints:
        """Draw plans to free. Those with a reduced cost to shed, or with a cheap alternative, are the more likely."""
        move_costs = np.maximum(self.second_best[start.plans.types] - reduced_costs, 0)
        typical = np.sort(move_costs)[min(3 * count, len(move_costs) - 1)]
        weights = 1 / (1 + np.minimum(move_costs / np.clip(typical, 1e-12, 1e12), 1e3)) ** 3
        return self.rng.choice(len(weights), count, replace=False, p=weights / weights.sum())

    def _choose_window(self, start: PrimalSolution, length: int) -> slice:
        """Draw a window of periods. If a limit is violated, the window holds a period that it counts."""
        rows = self.fleet.rows
        sums = rows.matrix[np.flatnonzero(start.excess > 0)].indices
        sums = sums[sums < rows.first_user_sum]
        period = self.rng.choice(sums) % rows.periods if len(sums) else self.rng.integers(rows.periods)
        first = int(np.clip(period - self.rng.integers(length), 0, rows.periods - length))
        return slice(first, first + length)


def gap_with_margin(solution: PrimalSolution, bound: float) -> float:
    """Return a solution's cost less the Lagrangian bound, and a little more for the rounding of reduced costs."""
    return max(solution.cost - bound, 0) + 1e-8 * float(np.abs(solution.plans.costs) @ solution.counts) + 1e-300
