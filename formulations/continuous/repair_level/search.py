"""The best life and level, by branch and bound, and the region that holds them.

Where wear grows, no level does better than a perfect repair for free, which bounds the life. Where it does
not, an upgrade cannot help, and the cost is concave past the warranty.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.failures import FunctionLaw
from ...core.phrases import format_input
from ...core.solution import Solution
from ...core.solver import Request
from .. import search_bounds as regions
from ..search import boxes_of, minimise
from ..search_bounds import NoFeasibleDecision, SearchBounds
from .evaluation import with_quadrature_error
from .formula import fitting_rule, plain_cost, upgraded_cost
from .problem import RepairLevelCase
from .quadrature import latest_first_failure, rule_for
from .scan import scan

_CELLS = 16


def allowed_lives(case: RepairLevelCase) -> tuple[float, float]:
    shortest, longest = case.limits.range_of("life")
    if case.limits.max_intensity is not None:
        longest = min(longest, case.failures.oldest_within(case.limits.max_intensity))
    if shortest > longest or longest == 0:
        cap = "limits.max_life" if longest == case.limits.max_life else "limits.max_intensity"
        raise NoFeasibleDecision(
            f"limits.min_life is {format_input(shortest)}, and {cap} ends a life at {format_input(longest)}"
        )
    return shortest, longest


def can_gain(case: RepairLevelCase) -> bool:
    """From an upgrade."""
    return case.upgrade is not None and case.warranty.length > 0 and case.smooth_law.trend > 0 and case.repair.cost > 0


def region_of(case: RepairLevelCase, least_ceiling: float = 0.0, level: float | None = None) -> SearchBounds:
    """`level`, if given, is the only one allowed."""
    law, length, price = case.smooth_law, case.warranty.length, case.replacement.price
    (shortest, longest), (within, after) = allowed_lives(case), case.felt_costs

    def some_cost(lives: Floats) -> Floats:
        costs = np.where(lives > length, plain_cost(case, lives, True), plain_cost(case, lives, False))
        if level and length:
            rule, latest = rule_for(law, 64), latest_first_failure(case)
            levels = np.array([level])
            return np.array(
                [upgraded_cost(case, rule, life, levels, life > length, life > latest)[0] for life in lives]
            )
        return costs + case.fee(level or 0)

    def floor(lives: Floats) -> Floats:
        if not can_gain(case):
            return np.where(lives > length, plain_cost(case, lives, True), plain_cost(case, lives, False))
        # No level beats a perfect repair, and that does the most if the first failure comes at the end of its cell.
        cover = np.minimum(lives, length)
        edges = np.linspace(0, 1, _CELLS + 1)[:, np.newaxis] * np.minimum(cover, latest_first_failure(case))
        unfailed, at_cover = np.exp(-law.cumulative(edges)), law.cumulative(cover - edges[1:])
        if_failed = (
            case.repair.cost_in_warranty + within * at_cover + after * (law.cumulative(lives - edges[1:]) - at_cover)
        )
        if_not = np.exp(-law.cumulative(cover)) * after * (law.cumulative(lives) - law.cumulative(cover))
        return price + (-np.diff(unfailed, axis=0) * if_failed).sum(axis=0) + if_not

    natural = regions.natural_life(law, price, after, length or shortest)
    return regions.region_of_lives(
        some_cost,
        shortest,
        longest,
        natural,
        after,
        law.final_intensity,
        least_ceiling,
        floor=floor,
        concave_from=length,
    )


def search(case: RepairLevelCase, request: Request | None = None, level: float | None = None) -> Solution:
    if isinstance(case.failures, FunctionLaw):
        return scan(case, *allowed_lives(case), level)
    region, gap = region_of(case, level=level), request.gap if request else 1e-6
    length, latest = case.warranty.length, latest_first_failure(case)
    cuts = sorted(
        {region.shortest, region.longest, *(cut for cut in (latest, length) if region.shortest < cut < region.longest)}
    )
    pieces = list(pairwise(cuts)) or [(cuts[0], cuts[0])]
    found = []

    def plain(outlives: bool, point: Sequence[Any], labels: Ints) -> tuple[Any, None]:
        return (plain_cost(case, point[0], outlives) + case.fee(level or 0)) / point[0], None

    if not (level and length):
        for lives in pieces:
            best = minimise(
                partial(plain, lives[0] >= length), boxes_of([([lives], [0])]), regions.search_gap(gap, 1), request
            )
            found.append((best, level or 0.0))
    rule = None
    if (level and length) or (level is None and can_gain(case)):
        rule = fitting_rule(case, region.shortest, region.longest, region.ceiling)

        def upgraded(shortest: float, point: Sequence[Any], labels: Ints) -> tuple[Any, None]:
            return upgraded_cost(case, rule, point[0], point[1], shortest >= length, shortest >= latest) / point[
                0
            ], None

        for lives in reversed(pieces):
            boxes = boxes_of([([lives, (level or 0.0, level or 1.0)], [0])])
            cutoff = min((best.cost for best, _ in found), default=math.inf)
            best = minimise(
                partial(upgraded, lives[0]), boxes, regions.search_gap(gap, 2), request, 4 * len(rule.shares), cutoff
            )
            found.append((best, float(best.point[1])))
    least = min(best.cost for best, _ in found)
    best, chosen = next(each for each in found if each[0].cost <= least * (1 + 1e-10))
    solution = regions.search_solution(
        best.cost, min(each.bound for each, _ in found), {"life": float(best.point[0]), "level": chosen}, gap
    )
    solution = solution if rule is None else with_quadrature_error(case, solution, rule)
    return regions.conclude(region, solution, gap, 1e-9)
