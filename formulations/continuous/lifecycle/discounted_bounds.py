"""Bounds on the life and the number of overhauls that contain an optimum, where costs are discounted.

Late costs count for almost nothing, so cost alone does not bound a life. But the cost rate is a weighted mean of the
intervals' rates. A policy whose last interval has a rate above the upper bound therefore either exceeds that bound
too, or is dominated by the same policy without that interval. Lower bounds on both rates show which policies remain.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import KeyFault
from ...core.failures import ShapedLaw
from ..branch_and_bound import boxes_of, minimise
from ..discounting import annuity, present_failures
from ..enclosures import Quantity, exp, positive_part
from ..search_bounds import FREE_REPAIRS, NO_WEAR, NoFeasibleDecision, SearchBounds
from ..sections import SLACK
from .formula import binomial_shares, interval_integrals, least_repair_cost
from .problem import (
    FREE_OVERHAULS,
    MOST_OVERHAULS,
    PERFECT_OVERHAULS,
    TOO_MANY,
    LifecycleCase,
    TightLimits,
    intensity_is_convex,
)
from .upper_bound import best_on_grid, best_with_free_overhauls

# Past rho * time = 30, the discount factor is below 1e-13.
NEGLIGIBLE_DECAY = 30.0
_CELLS, _MOST_COVERED = 200, 20_000


@dataclass(frozen=True)
class Cells:
    """Policies grouped into arrays of shape (counts of intervals, cells of their length). The last count stands for all
    higher ones."""

    counts: Ints
    low: Floats
    high: Floats
    rates: Floats
    """Lower bounds on the cost rate, which are infinite where the limits allow no such policy."""
    is_dominated: Bools
    """Whether the policies cost more than the upper bound, or are dominated by ones with fewer intervals."""


def is_steady(case: LifecycleCase, allowed: TightLimits) -> bool:
    """Return whether the life may be infinite, with all intervals after the warranty alike."""
    is_alike = case.improvements[0] == 1 or not case.smooth_law.trend or not case.repair.cost
    return is_alike and allowed.max_life == allowed.max_count == math.inf


def cells_of(
    case: LifecycleCase, allowed: TightLimits, ends: Floats, count: int, upper_bound: float
) -> Iterator[Cells]:
    """Yield the cells with those edges for each of the case's ranges of the improvement."""
    law, repair, rho, length = case.smooth_law, case.repair, case.rho, case.warranty.length
    low, high, done = ends[:-1], ends[1:], np.arange(count + 1)[:, np.newaxis]
    factors, cover = np.exp(-rho * done * high), float(present_failures(law, rho, length))
    is_allowed = (done + 1 >= allowed.min_count) & (done + 1 <= allowed.max_count)
    is_allowed = is_allowed & ((done + 1) * low <= allowed.max_life * (1 + SLACK))
    is_allowed[:-1] &= (done[:-1] + 1) * high >= allowed.min_life * (1 - SLACK)
    may_end_before = (done >= allowed.min_count) & (done * low >= allowed.min_life)
    for weakest, strongest in case.improvement_cells:
        failures = _least_failures(case, low, high, count, 1 - (strongest if law.trend > 0 else weakest))
        present = np.nan_to_num(factors * failures, posinf=1e300)
        so_far = np.cumsum(present, axis=0)
        is_uncovered = so_far - present >= cover if case.warranty.negotiate else done * low >= length
        unit_costs = np.where(is_uncovered, repair.cost, repair.cost_in_warranty)
        bills = np.cumsum(unit_costs * present, axis=0)
        if case.warranty.negotiate or law.trend >= 0:
            saved = repair.cost - repair.cost_in_warranty
            bills = np.maximum(bills, repair.cost_in_warranty * so_far + saved * np.maximum(so_far - cover, 0))
        overhaul = min(case.overhaul_cost(weakest), case.overhaul_cost(strongest))
        capital = case.replacement.price + overhaul * (np.cumsum(factors, axis=0) - 1)
        rates = (capital + bills) / annuity(rho, (done + 1) * high)
        last_rates = (overhaul + unit_costs * failures) / annuity(rho, high)
        # Where wear grows, no later interval is cheaper than the last row's.
        last_rates[-1] = last_rates[-1] if law.trend >= 0 else overhaul / annuity(rho, high)
        rates[-1] -= np.exp(-rho * (count + 1) * low) * np.fmax(rates[-1] - last_rates[-1], 0)
        is_dominated = (last_rates > upper_bound) | (rho * done * low > NEGLIGIBLE_DECAY)
        if is_steady(case, allowed):
            is_dominated |= is_uncovered | (repair.cost == repair.cost_in_warranty)
        rates = np.where(is_allowed, np.nan_to_num(rates, posinf=1e300), np.inf)
        yield Cells(done[:, 0] + 1, low, high, rates, is_dominated & may_end_before)


def _least_failures(case: LifecycleCase, low: Floats, high: Floats, count: int, kept: float) -> Floats:
    """Return a lower bound on an interval's failures, discounted to its start, shape (count + 1, cells)."""
    law = case.smooth_law
    rho, done = case.rho, np.arange(count + 1)
    if not case.repair.cost:
        return np.zeros((count + 1, len(low)))
    if isinstance(law, ShapedLaw):
        ages = np.minimum(interval_integrals(law.exponent, count + 1, rho * high), 1e300)
        failures = law.cumulative(low) * (binomial_shares(done, kept).T @ ages)
    else:
        rise = np.expm1(np.minimum(law.slope * (low if law.trend > 0 else high), 700))
        failures = present_failures(law, rho, low) * (1 + kept * rise) ** done[:, np.newaxis]
    return np.minimum(np.nan_to_num(failures), 1e300)


def discounted_bounds(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds, stretch: float) -> SearchBounds:
    """Fill in the search bounds of a discounted case, widening dominance bounds by `stretch`."""
    law, cost, can_help = case.smooth_law, case.repair.cost, case.overhauls_can_help
    with np.errstate(all="ignore"):
        if not (law.trend > 0 and cost > 0) and allowed.max_life == allowed.max_interval == math.inf:
            return _without_wear(case, allowed, bounds, stretch)
        if not can_help and allowed.max_life <= allowed.min_count * allowed.max_interval and law.trend >= 0:
            most = allowed.min_count
        elif case.cheapest_overhaul == allowed.min_interval == 0 and allowed.max_count == math.inf:
            bounds, most = _with_free_overhauls(case, allowed, bounds)
        elif is_steady(case, allowed):
            bounds, most = _with_infinite_overhauls(case, allowed, bounds)
        else:
            return _by_cells(case, allowed, bounds)
        if most > MOST_OVERHAULS + 1:
            bounds = replace(bounds, truncation=TOO_MANY)
        # More overhauls do no better than these or the asymptote. The best of these may exceed the upper bound.
        inside = replace(allowed, max_count=min(allowed.max_count, math.ceil(stretch * most), MOST_OVERHAULS + 1))
        with contextlib.suppress(NoFeasibleDecision):
            typical, grid_cost = best_on_grid(case, inside)
            bounds = replace(bounds, upper_bound=max(bounds.upper_bound, grid_cost * (1 + 1e-9)), typical_life=typical)
        bounds = _by_cells(case, inside, bounds)
    return replace(bounds, dominated_bound=0.0) if inside.max_count < allowed.max_count else bounds


def _without_wear(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds, stretch: float) -> SearchBounds:
    """Bound a case in which overhauls gain nothing, so that the rate has no minimum after the warranty's end."""
    rho, price, length = case.rho, case.replacement.price, case.warranty.length

    def rate(life: Quantity) -> Quantity:
        return (price + least_repair_cost(case, life, 1.0, True)) / annuity(rho, life)

    asymptotic_cost = float(rate(length + 2 * NEGLIGIBLE_DECAY / rho)) if case.repair.cost else rho * price
    lives = _geometric_grid(max(allowed.min_life, allowed.min_count * length) or 1.0)
    is_enough = ~(rate(lives) < min(bounds.upper_bound, asymptotic_cost * (1 - 1e-10))) | (allowed.min_count == 1)
    return replace(
        bounds,
        max_life=stretch * float(lives[np.argmax(is_enough)]),
        max_overhauls=math.ceil(stretch * allowed.min_count) - 1,
        asymptotic_cost=asymptotic_cost,
        asymptote_reason=NO_WEAR if case.repair.cost else FREE_REPAIRS,
        dominated_bound=0.0,
    )


def _with_free_overhauls(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds) -> tuple[SearchBounds, int]:
    """Return bounds with the asymptotic cost of free overhauls, and the number of intervals to search."""
    law, price, kept = case.smooth_law, case.replacement.price, 1 - case.improvements[1]
    shortest = max(allowed.min_life, price / bounds.upper_bound)
    longest = min(allowed.max_life, _far_end(case, shortest, kept, bounds.upper_bound))
    best = best_with_free_overhauls(case, shortest, longest)
    is_lower_bound = law.trend >= 0 and (intensity_is_convex(law) or not case.has_fixed_cover)
    bounds = replace(
        bounds,
        asymptotic_cost=best.cost,
        asymptote_reason=FREE_OVERHAULS,
        truncation=None if is_lower_bound else TOO_MANY,
    )
    return bounds, 20 + max(allowed.min_count, math.ceil(min(best.point[0] / allowed.max_interval, 1e9)))


def _with_infinite_overhauls(
    case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds
) -> tuple[SearchBounds, int]:
    """Return bounds with the asymptotic cost of an infinite life, and the number of intervals to search."""
    cells, _, is_cheap, is_left = _refined_cells(case, allowed, bounds.upper_bound)
    columns, counts = np.flatnonzero(is_cheap.any(axis=0)), cells.counts[is_left.any(axis=1)]
    low, high = float(cells.low[columns[0]]), float(cells.high[columns[-1]])
    most = max(counts.max(initial=allowed.min_count), math.ceil(min(allowed.min_life / high, 1e9)))
    return _with_infinite_life(case, bounds, low, high) if is_cheap[-1].any() else bounds, int(most)


def _geometric_grid(start: float) -> Floats:
    return np.exp(np.arange(math.log(start), 600, 0.4)) / math.exp(math.log(start)) * start


def _far_end(case: LifecycleCase, start: float, kept: float, upper_bound: float) -> float:
    """Return an age by which repairs alone exceed the upper bound, or past which discounting leaves nothing."""
    for ages in np.array_split(_geometric_grid(start), 40):
        now, later = (least_repair_cost(case, each, kept, True) for each in (ages, 2 * ages))
        has_faded = (case.rho * ages > NEGLIGIBLE_DECAY) & ~(later > now * (1 + 1e-13))
        if (is_far := has_faded | ~(case.rho * (case.replacement.price + now) <= upper_bound)).any():
            return float(ages[np.argmax(is_far)])
    raise KeyFault("discount_rate", "puts the best life out of a float's range; set limits.max_life")


def _refined_cells(case: LifecycleCase, allowed: TightLimits, upper_bound: float) -> tuple[Cells, Floats, Bools, Bools]:
    """Refine the cells. Return them, their lower bounds, and masks of the cheap and the cheap undominated ones."""
    price = case.replacement.price
    low = max(allowed.min_interval, max(min(price, case.cheapest_overhaul), price / allowed.max_count) / upper_bound)
    high = min(allowed.max_interval, allowed.max_life / allowed.min_count)
    high = min(high, _far_end(case, max(low, allowed.min_life / allowed.min_count), 1.0, upper_bound))
    low, count, zooms = min(low, high), int(min(allowed.max_count, allowed.min_count + 40, MOST_OVERHAULS + 1)), 0
    while True:
        parts = list(cells_of(case, allowed, np.geomspace(low, high, _CELLS + 1), count, upper_bound))
        cells, rates = parts[0], np.array([each.rates for each in parts])
        is_cheap: Any = rates <= max(upper_bound, rates.min())
        is_left: Any = (is_cheap & ~np.array([each.is_dominated for each in parts])).any(axis=0)
        columns = np.flatnonzero(is_cheap.any(axis=(0, 1)))
        low, high = float(cells.low[columns[0]]), float(cells.high[columns[-1]])
        if zooms < 1 or (zooms < 4 and len(columns) < _CELLS / 4):
            zooms += 1
        elif is_left[-1].any() and count <= MOST_OVERHAULS:
            count = int(min(allowed.max_count, 3 * count, MOST_OVERHAULS + 1))
        else:
            return cells, rates.min(axis=0), is_cheap.any(axis=0), is_left


def _by_cells(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds) -> SearchBounds:
    """Return the smallest bounds that contain every cell that is neither too costly nor dominated."""
    cells, rates, is_cheap, is_left = _refined_cells(case, allowed, bounds.upper_bound)
    rows, columns = np.nonzero(is_left if is_left.any() else is_cheap)
    most, max_interval = int(cells.counts[rows].max()), float(cells.high[columns].max())
    longest = min(allowed.max_life, float((cells.counts[rows] * cells.high[columns]).max()))
    counts = cells.counts[:, np.newaxis]
    is_outside = (counts > most) | (cells.high > max_interval)
    is_outside |= np.minimum(counts * cells.high, allowed.max_life) > longest
    # Once the discount factor is negligible, the last cell stands for longer intervals too.
    is_outside[:, -1] |= NEGLIGIBLE_DECAY / case.rho < cells.high[-1] < allowed.max_life / allowed.min_count
    return replace(
        bounds,
        min_life=min(float((cells.counts[rows] * cells.low[columns]).min()), longest),
        max_life=longest,
        max_interval=max_interval,
        max_overhauls=most - 1,
        dominated_bound=float(np.where(is_outside & is_cheap, rates, np.inf).min()),
    )


def _with_infinite_life(case: LifecycleCase, bounds: SearchBounds, low: float, high: float) -> SearchBounds:
    """Set the asymptotic cost to that of a machine overhauled for ever, at the best interval in that range."""
    law, repair, rho, length = case.smooth_law, case.repair, case.rho, case.warranty.length
    cover = float(present_failures(law, rho, length))

    def rate(point: Sequence[Quantity], labels: Ints) -> tuple[Quantity, None]:
        interval, inside = point[0], labels[0].astype(float)
        per_interval = present_failures(law, rho, interval) if repair.cost else 0 * interval
        failures = per_interval / annuity(rho, interval)
        if case.has_fixed_cover:
            covered = failures * annuity(rho, interval * inside)
            covered += exp(-rho * inside * interval) * present_failures(law, rho, length - inside * interval)
            later = failures - rho * covered
        else:
            later = positive_part(failures - rho * cover)
        overhauls = case.cheapest_overhaul * exp(-rho * interval) / annuity(rho, interval)
        bill = repair.cost_in_warranty * failures + (repair.cost - repair.cost_in_warranty) * later
        return rho * case.replacement.price + overhauls + bill, None

    boxes = [([(low, high)], [0])]
    if case.has_fixed_cover:
        if length / low > _MOST_COVERED:
            return replace(bounds, truncation=TOO_MANY)
        boxes = [
            ([(max(low, length / (inside + 1)), min(high, length / inside if inside else high))], [inside])
            for inside in range(int(length / high), int(length / low) + 1)
        ]
    reason = FREE_REPAIRS if not repair.cost else PERFECT_OVERHAULS if law.trend > 0 else NO_WEAR
    return replace(bounds, asymptotic_cost=minimise(rate, boxes_of(boxes), 1e-10).cost, asymptote_reason=reason)
