"""Bounds on the life and the number of overhauls that contain an optimum with equal intervals.

Where wear grows, Jensen's inequality gives F >= H(q T) / q for any number of overhauls, with q = 1 - p; and the
warranty covers at most H(w) failures. So a decision whose cost rate is at most an upper bound U satisfies

    price + (n - 1) * overhaul_cost + repair_cost(H(q T) / q) <= U * T

This bounds both T and n, except where wear does not grow or costs nothing, where overhauls are perfect, and where they
are free. There the cost tends to an asymptote. `discounted_bounds.py` has the argument for discounted costs.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ..branch_and_bound import minimise_between
from ..enclosures import failures_by
from ..search_bounds import (
    FREE_REPAIRS,
    NO_WEAR,
    NoFeasibleDecision,
    SearchBounds,
    grid_of_lives,
    lives_within,
    natural_life,
)
from ..sections import SLACK
from .discounted_bounds import discounted_bounds
from .formula import least_repair_cost
from .problem import (
    FREE_OVERHAULS,
    MOST_OVERHAULS,
    PERFECT_OVERHAULS,
    TOO_MANY,
    LifecycleCase,
    TightLimits,
    intensity_is_convex,
    tight_limits,
)
from .upper_bound import best_on_grid, best_with_free_overhauls


def find_bounds(case: LifecycleCase, min_upper_bound: float = 0.0) -> SearchBounds:
    """Return the search bounds, wide enough for every policy that costs up to `min_upper_bound`."""
    allowed = tight_limits(case)
    typical, grid_cost = best_on_grid(case, allowed)
    bounds = _derive_bounds(case, allowed, SearchBounds(0, 0, grid_cost * (1 + 1e-9), typical), 1.0)
    if min_upper_bound <= bounds.upper_bound:
        return bounds
    # User constraints may need dominated policies, so a higher upper bound also widens the bounds in proportion.
    return _derive_bounds(
        case, allowed, SearchBounds(0, 0, min_upper_bound, typical), min_upper_bound / bounds.upper_bound
    )


def _derive_bounds(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds, stretch: float) -> SearchBounds:
    """Fill in the bounds by the argument that suits the case, widening dominance bounds by `stretch`."""
    law, cost, typical, upper_bound = case.smooth_law, case.repair.cost, bounds.typical_life, bounds.upper_bound
    pays_for_wear = law.trend > 0 and cost > 0
    is_perfect = case.improvements[0] == 1
    if case.discount_rate:
        bounds = discounted_bounds(case, allowed, bounds, stretch)
    elif allowed.max_life < math.inf or (pays_for_wear and not (is_perfect and allowed.max_count == math.inf)):
        bounds = _by_jensen(case, allowed, bounds, stretch)
    elif pays_for_wear or allowed.max_interval < math.inf:
        bounds = _with_infinite_overhauls(case, allowed, bounds, stretch)
    else:
        # Overhauls gain nothing. Past the warranty the cycle's cost is concave, so the rate has no minimum within.
        longest = stretch * max(allowed.min_life, allowed.min_count * case.warranty.length or allowed.min_life or 1.0)
        asymptotic_cost, reason = (cost * law.final_intensity, NO_WEAR) if cost else (0.0, FREE_REPAIRS)
        most = math.ceil(stretch * allowed.min_count)
        bounds = replace(
            bounds, max_life=longest, asymptotic_cost=asymptotic_cost, asymptote_reason=reason, max_overhauls=most - 1
        )
    most = int(max(min(bounds.max_overhauls + 1, allowed.max_count), allowed.min_count)) - 1
    bounds = replace(
        bounds,
        max_overhauls=min(most, MOST_OVERHAULS),
        truncation=TOO_MANY if most > MOST_OVERHAULS else bounds.truncation,
    )
    if bounds.asymptotic_cost < math.inf:
        bounds = replace(bounds, dominated_bound=0.0)
        # The best grid point may lie outside the bounds, towards the asymptote. The best inside then costs more.
        max_interval = min(allowed.max_interval, bounds.max_interval)
        inside = replace(
            allowed, max_count=bounds.max_overhauls + 1, max_life=bounds.max_life, max_interval=max_interval
        )
        with contextlib.suppress(NoFeasibleDecision):
            typical, grid_cost = best_on_grid(case, replace(inside, min_life=max(bounds.min_life, allowed.min_life)))
            upper_bound = max(upper_bound, grid_cost * (1 + 1e-9))
    shortest = min(max(bounds.min_life, allowed.min_life, case.replacement.price / upper_bound), bounds.max_life)
    return replace(
        bounds, min_life=shortest, upper_bound=upper_bound, typical_life=min(max(typical, shortest), bounds.max_life)
    )


def _by_jensen(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds, stretch: float) -> SearchBounds:
    """Bound the life and the number of overhauls by the inequality in the module's docstring."""
    law, price = case.smooth_law, case.replacement.price
    cheapest = case.cheapest_overhaul
    kept = max(1 - case.improvements[1], 1 / allowed.max_count) if law.trend > 0 else 1.0
    # With at most n intervals, F >= n H(T / n) too, whatever the improvement.
    is_convex = intensity_is_convex(law) and kept == 1 - case.improvements[1]

    def cycle_cost(lives: Floats) -> Floats:
        return price + (allowed.min_count - 1) * cheapest + least_repair_cost(case, lives, kept, is_convex)

    ends, spare = lives_within(cycle_cost, bounds.upper_bound, allowed.min_life, allowed.max_life)
    bounds = replace(bounds, min_life=float(ends[0]), max_life=float(ends[-1]))
    most = allowed.min_count + max(spare.max(), 0) / cheapest if cheapest else math.inf
    if allowed.min_interval:
        most = min(most, bounds.max_life / allowed.min_interval * (1 + SLACK))
    needed = max(allowed.min_count, math.ceil(bounds.max_life / allowed.max_interval))
    can_help = case.overhauls_can_help
    if not can_help and (needed == 1 or law.trend >= 0 or case.improvements[1] == 0):
        if stretch * needed < min(most, allowed.max_count):
            bounds = replace(bounds, dominated_bound=0.0)
        most = min(most, stretch * needed)
    elif min(most, allowed.max_count) == math.inf:
        bounds = _with_free_overhauls(case, bounds) if can_help else replace(bounds, truncation=TOO_MANY)
        most = stretch * (needed + 20)
    return replace(bounds, max_overhauls=int(min(most, allowed.max_count, 1e9)) - 1)


def _with_free_overhauls(case: LifecycleCase, bounds: SearchBounds) -> SearchBounds:
    asymptotic_cost = best_with_free_overhauls(case, bounds.min_life, bounds.max_life).cost
    return replace(bounds, asymptotic_cost=asymptotic_cost, asymptote_reason=FREE_OVERHAULS)


def _with_infinite_overhauls(
    case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds, stretch: float
) -> SearchBounds:
    """Bound a case in which all late intervals cost the same, so that the rate tends to that of one interval.

    Once the warranty is used up, the rate moves towards that limit with each interval added. So of all longer lives,
    none is better than both the first of them and the limit.
    """
    law, repair, price, length = case.smooth_law, case.repair, case.replacement.price, case.warranty.length
    cheapest = case.cheapest_overhaul
    is_perfect = case.improvements[0] == 1
    if law.trend > 0 and repair.cost > 0:
        credit = (repair.cost - repair.cost_in_warranty) * float(law.cumulative(length))
        natural = natural_life(law, cheapest + price + credit, repair.cost, 0)
        grid = grid_of_lives(natural, allowed.min_interval, allowed.max_interval)
        with np.errstate(over="ignore"):
            too_costly = grid[
                (repair.cost * law.cumulative(grid) - credit > bounds.upper_bound * grid) & (grid > natural)
            ]
        max_interval = float(too_costly[0] if len(too_costly) else grid[-1])
        asymptotic_cost = _least_interval_rate(case, allowed, cheapest, natural)
        reason = PERFECT_OVERHAULS
    else:
        credit, max_interval = math.inf, allowed.max_interval
        late = float(law.cumulative(max_interval)) / max_interval if is_perfect else law.final_intensity
        asymptotic_cost = cheapest / max_interval + (repair.cost * late if repair.cost else 0)
        reason = NO_WEAR if repair.cost else FREE_REPAIRS
    min_interval = max(allowed.min_interval, min(price, cheapest) / bounds.upper_bound)
    most, longest = float(allowed.min_count + 20), max(allowed.min_life, length)
    if price - cheapest <= credit and min_interval > 0:
        cover = length / min_interval
        if case.warranty.negotiate and law.trend > 0:
            cover = float(law.cumulative(length)) / max(float(law.cumulative(min_interval)), 1e-300)
        most = max(allowed.min_count, cover + 1, allowed.min_life / min_interval + 1)
    elif min_interval == 0:
        most += longest / max_interval
        if law.trend > 0 and (initial := float(law.intensity(np.float64(0)))) > 0:
            # Free and perfect overhauls hold the intensity at h(0), and the warranty's end may beat an infinite life.
            end = max(allowed.min_life, float(law.cumulative(length)) / initial if case.warranty.negotiate else length)
            asymptotic_cost = min(
                asymptotic_cost, (price + float(least_repair_cost(case, end, 0.0, True))) / end if end else math.inf
            )
    most = math.ceil(min(stretch * most, 1e9))
    longest = min(most, MOST_OVERHAULS + 1) * max_interval
    return replace(
        bounds,
        max_life=longest,
        max_interval=max_interval,
        max_overhauls=most - 1,
        asymptotic_cost=asymptotic_cost,
        asymptote_reason=reason,
    )


def _least_interval_rate(case: LifecycleCase, allowed: TightLimits, overhaul_cost: float, natural: float) -> float:
    law, cost = case.smooth_law, case.repair.cost
    if overhaul_cost == 0 and allowed.min_interval == 0:
        return cost * float(law.intensity(np.float64(0)))
    grid = grid_of_lives(natural, allowed.min_interval, allowed.max_interval)
    low = max(allowed.min_interval, 1e-9 * grid[0])

    return minimise_between(lambda time: (overhaul_cost + cost * failures_by(law, time)) / time, low, grid[-1]).cost
