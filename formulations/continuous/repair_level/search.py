"""The best life and level, by interval branch and bound, or by grid search for a law that is a Python function.

Where wear grows, no level does better than a free perfect repair, which bounds the life. Where it does not, an upgrade
cannot help, and the cost is concave past the warranty.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.failures import FunctionLaw
from ...core.solution import Solution
from ...core.solver import Request
from ..branch_and_bound import boxes_of, minimise, minimise_between
from ..enclosures import Quantity
from ..grid_search import GridPoint, best_level, best_life, grid_solution, lives_to_scan
from ..search_bounds import SearchBounds, bounds_on_life, conclude, natural_life, search_gap, search_solution
from .evaluation import cost_rate, with_quadrature_error
from .formula import (
    fitting_rule,
    latest_first_failure,
    plain_cost,
    plain_costs,
    rule_for,
    smooth_ranges,
    upgraded_cost,
)
from .grid import UpgradedRates
from .problem import RepairLevelCase, allowed_lives

_CELLS = 16


def can_gain(case: RepairLevelCase) -> bool:
    """Return whether an upgrade can lower the cost of repairs."""
    return case.upgrade is not None and case.warranty.length > 0 and case.smooth_law.trend > 0 and case.repair.cost > 0


def find_bounds(case: RepairLevelCase, min_upper_bound: float = 0.0, level: float | None = None) -> SearchBounds:
    """Return bounds on the life that contain an optimum, at any level or only at the one given."""
    law, length, price = case.smooth_law, case.warranty.length, case.replacement.price
    (shortest, longest), (within, after) = allowed_lives(case), case.risk_adjusted_costs

    def some_cost(lives: Floats) -> Floats:
        if level and length:
            rule, latest = rule_for(law, 64), latest_first_failure(case)
            levels = np.array([level])
            return np.array(
                [upgraded_cost(case, rule, life, levels, life > length, life > latest)[0] for life in lives]
            )
        return plain_costs(case, lives) + case.fee(level or 0)

    def lower_bound(lives: Floats) -> Floats:
        if not can_gain(case):
            return plain_costs(case, lives)
        # No level beats a perfect repair, and that does the most if the first failure comes at the end of its cell.
        cover = np.minimum(lives, length)
        edges = np.linspace(0, 1, _CELLS + 1)[:, np.newaxis] * np.minimum(cover, latest_first_failure(case))
        unfailed, at_cover = np.exp(-law.cumulative(edges)), law.cumulative(cover - edges[1:])
        if_failed = (
            case.repair.cost_in_warranty + within * at_cover + after * (law.cumulative(lives - edges[1:]) - at_cover)
        )
        if_not = np.exp(-law.cumulative(cover)) * after * (law.cumulative(lives) - law.cumulative(cover))
        return price + (-np.diff(unfailed, axis=0) * if_failed).sum(axis=0) + if_not

    natural = natural_life(law, price, after, length or shortest)
    return bounds_on_life(
        some_cost,
        shortest,
        longest,
        natural,
        after,
        law.final_intensity,
        min_upper_bound,
        lower_bound=lower_bound,
        concave_from=length,
    )


def search(case: RepairLevelCase, request: Request | None = None, level: float | None = None) -> Solution:
    """Find the best life, and the best level unless one is given."""
    if isinstance(case.failures, FunctionLaw):
        return _grid_search(case, *allowed_lives(case), level)
    bounds, gap = find_bounds(case, level=level), request.gap if request else 1e-6
    length, latest = case.warranty.length, latest_first_failure(case)
    ranges = smooth_ranges(case, bounds.min_life, bounds.max_life)
    found = []

    def plain(outlives: bool, life: Quantity) -> Quantity:
        return (plain_cost(case, life, outlives) + case.fee(level or 0)) / life

    if not (level and length):
        for lives in ranges:
            best = minimise_between(partial(plain, lives[0] >= length), *lives, search_gap(gap, 1), request)
            found.append((best, level or 0.0))
    rule = None
    if (level and length) or (level is None and can_gain(case)):
        rule = fitting_rule(case, bounds.min_life, bounds.max_life, bounds.upper_bound)

        def upgraded(shortest: float, point: Sequence[Quantity], labels: Ints) -> tuple[Quantity, None]:
            life, level = point
            return upgraded_cost(case, rule, life, level, shortest >= length, shortest >= latest) / life, None

        for lives in reversed(ranges):
            boxes = boxes_of([([lives, (level or 0.0, level or 1.0)], [0])])
            cutoff = min((best.cost for best, _ in found), default=math.inf)
            best = minimise(
                partial(upgraded, lives[0]), boxes, search_gap(gap, 2), request, 4 * len(rule.shares), cutoff
            )
            found.append((best, float(best.point[1])))
    least = min(best.cost for best, _ in found)
    best, chosen = next(each for each in found if each[0].cost <= least * (1 + 1e-10))
    solution = search_solution(
        best.cost, min(each.bound for each, _ in found), {"life": float(best.point[0]), "level": chosen}, gap
    )
    solution = solution if rule is None else with_quadrature_error(case, solution, rule)
    return conclude(bounds, solution, gap, 1e-9)


def _grid_search(case: RepairLevelCase, shortest: float, longest: float, level: float | None) -> Solution:
    """Search a grid of lives and levels, for a law that is a function, and evaluate the best point exactly."""
    law, length = case.failures, case.warranty.length
    low, high = lives_to_scan(law, case.replacement.price, case.risk_adjusted_costs[1], shortest, longest)

    def plain(lives: Floats) -> Floats:
        return (plain_costs(case, lives) + case.fee(level or 0)) / lives

    found = [] if level and length else [best_life(plain, low, high)._replace(level=level or 0.0)]
    if case.upgrade is not None and length > 0 and level != 0:
        upgraded = UpgradedRates(case)

        def at(level: float) -> GridPoint:
            return best_life(lambda lives: upgraded.rates(lives, level), low, high)

        found.append(best_level(at, level or 1e-9, level or 1.0))
    best = found[0] if found[0].rate <= found[-1].rate * (1 + 1e-8) else found[-1]
    solution = grid_solution(best, lambda: {"life": best.life, "level": best.level}, high, longest)
    return replace(solution, objective=cost_rate(case, best.life, best.level)) if solution.decisions else solution
