"""Bounds on the life and the number of overhauls that contain an optimum with unequal intervals.

With at most n intervals, the failures by any age t are at least those of n equal intervals that end at t, which bounds
the cost from below. With discounting, that bound may never reach the upper bound. But no tail of an optimal life costs
more per unit of time than the whole, or ending the life earlier would be better. So from the age at which a life may
end, its costs must stay within the upper bound even if the discount factor is held constant.

A shortened life must still have its `min_overhauls`. Those that it lacks are placed just before its end, which only
lowers the intensity. So a tail may cost more by the interest earned on deferring them.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.errors import KeyFault
from ...discounting import annuity, present_failures
from ...search_bounds import NoFeasibleDecision, SearchBounds, natural_life
from ..problem import MOST_UNEQUAL_OVERHAULS, LifecycleCase, TightLimits, describe_conflict, tight_limits
from ..upper_bound import best_on_grid
from .parameters import most_failures

_LIVES = 600
# Shares of a typical life from which to hold the discount factor constant.
# The tightest bound comes from the age by which a machine has paid for itself.
_HOLDS = (0.3, 0.45, 0.6, 0.75, 0.9)
_LIMIT = f'"unequal" takes up to {MOST_UNEQUAL_OVERHAULS} overhauls'
_TOO_MANY = f"more overhauls might be better, but {_LIMIT}; set limits.max_overhauls"


def equal_is_best(case: LifecycleCase) -> bool:
    """Return whether equal intervals are optimal, as they are unless the failures' times or intensity matter.

    A life's undiscounted failures are a convex and symmetric function of its intervals, so equal ones minimise them.
    """
    return not case.discount_rate and not case.has_fixed_cover and case.limits.max_intensity is None


def refusal_of(case: LifecycleCase) -> str | None:
    """Return why no search bounds can be found for the case, or None."""
    try:
        unequal_bounds(case)
    except KeyFault as fault:
        return str(fault)
    except NoFeasibleDecision:
        pass
    return None


def unequal_bounds(case: LifecycleCase, min_upper_bound: float = 0.0) -> SearchBounds:
    """Return the search bounds, wide enough for every policy that costs up to `min_upper_bound`."""
    allowed = tight_limits(case)
    if allowed.min_count - 1 > MOST_UNEQUAL_OVERHAULS:
        cause = (
            f"the limits ask for {allowed.min_count - 1:,}; lower limits.min_overhauls "
            "or min_life, or raise max_interval"
        )
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and {cause}")
    if case.cheapest_overhaul == allowed.min_interval == 0 and allowed.max_count == math.inf:
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and free ones have no best number; set limits.max_overhauls")
    if case.smooth_law.intensity(0.0) < 1e-200:
        raise KeyFault("failures.intercept", 'is too far below 0 for overhaul.spacing = "unequal"')
    bounds = _with_upper_bound(case, allowed)
    bounds = replace(bounds, upper_bound=max(bounds.upper_bound * (1 + 1e-9), min_upper_bound))
    with np.errstate(all="ignore"):
        return _derive_bounds(case, allowed, bounds)


def _with_upper_bound(case: LifecycleCase, allowed: TightLimits) -> SearchBounds:
    """Return bounds that hold only a typical life and an upper bound on the optimal cost."""
    try:
        typical, cost = best_on_grid(case, allowed)
        return SearchBounds(0, 0, cost, typical)
    except NoFeasibleDecision:
        # Unequal intervals may satisfy an intensity limit that equal ones cannot. No such policy costs more than this.
        if (peak := case.limits.max_intensity) is None or not allowed.min_life:
            raise
    overhauls = min(allowed.max_count - 1, MOST_UNEQUAL_OVERHAULS) * case.costliest_overhaul
    capital = (case.replacement.price + overhauls) / float(annuity(case.rho, allowed.min_life))
    return SearchBounds(0, 0, capital + case.repair.cost * peak, allowed.min_life, conflict=describe_conflict(case))


def _derive_bounds(case: LifecycleCase, allowed: TightLimits, bounds: SearchBounds) -> SearchBounds:
    price, upper_bound = case.replacement.price, bounds.upper_bound
    start = min(max(allowed.min_life, price / upper_bound), allowed.max_life)
    natural = natural_life(case.smooth_law, price, case.repair.cost, bounds.typical_life)
    end = min(allowed.max_life, 1e6 * max(natural, start))
    # A count past the limit stands for all higher ones.
    counts = np.arange(allowed.min_count, int(min(allowed.max_count, MOST_UNEQUAL_OVERHAULS + 2)) + 1)
    dominated_bound = math.inf
    for is_first in (True, False):
        lives = np.concatenate([np.linspace(0, start, _LIVES // 6, endpoint=False), np.geomspace(start, end, _LIVES)])
        is_left, rates = _lower_bounds(case, allowed, counts, lives, bounds)
        if is_first and is_left[:, -1].any() and end < allowed.max_life:
            cure = "limits.max_life or max_overhauls" if case.improvements[0] == 1 else "limits.max_life"
            raise KeyFault(
                "overhaul.spacing", f'"unequal" needs a bound on the life, and the costs give none; set {cure}'
            )
        if not is_left.any():
            raise NoFeasibleDecision(describe_conflict(case))
        rows, cells = np.nonzero(is_left)
        shortest, longest = max(float(lives[cells.min()]), start), float(lives[cells.max() + 1])
        is_outside = (counts[:, np.newaxis] > counts[rows.max()]) | (lives[1:] > longest)
        dominated_bound = min(float(np.where(is_outside, rates, np.inf).min()), dominated_bound)
        end = min(end, 4 * longest)
    if counts[rows.min()] - 1 > MOST_UNEQUAL_OVERHAULS:
        cure = f"set limits.max_overhauls to {MOST_UNEQUAL_OVERHAULS} or less, or use equal spacing"
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and the best policy has more; {cure}")
    most = int(counts[rows.max()]) - 1
    remark = f", with up to {most - 1} overhauls" if most > MOST_UNEQUAL_OVERHAULS else ""
    return replace(
        bounds,
        min_life=min(shortest, longest),
        max_life=longest,
        typical_life=min(max(bounds.typical_life, shortest), longest),
        max_overhauls=min(most, MOST_UNEQUAL_OVERHAULS),
        max_interval=_longest_interval(case, allowed, longest, upper_bound),
        conflict=bounds.conflict and bounds.conflict + remark,
        truncation=_TOO_MANY if most > MOST_UNEQUAL_OVERHAULS else None,
        dominated_bound=dominated_bound if dominated_bound < upper_bound else math.inf,
    )


def _longest_interval(case: LifecycleCase, allowed: TightLimits, longest: float, upper_bound: float) -> float:
    """Bound an interval's length, given that none has fewer failures than a new machine's first."""
    return min(allowed.max_interval, longest, float(case.smooth_law.inverse(most_failures(case, longest, upper_bound))))


def _lower_bounds(
    case: LifecycleCase, allowed: TightLimits, counts: Ints, lives: Floats, bounds: SearchBounds
) -> tuple[Bools, Floats]:
    """Return a mask of where an optimum may lie and lower bounds on the cost, shape (counts, cells of lives)."""
    rho, price, overhauls, ends = case.rho, case.replacement.price, counts[:, np.newaxis] - 1, lives[1:]
    intervals = np.where(overhauls > MOST_UNEQUAL_OVERHAULS, min(allowed.max_count, 1e12), overhauls + 1.0)
    is_allowed = (ends >= allowed.min_life) & (lives[:-1] <= intervals * allowed.max_interval)
    is_allowed &= ends >= (overhauls + 1) * allowed.min_interval * (1 - 1e-9)
    # A life may not end within limits.min_interval of an overhaul, which costs some slack.
    slack = math.exp(min(rho * allowed.min_interval, 600))
    holds = _holds(case, allowed, bounds.typical_life) if rho else set()

    def rates_if_held(capital: Floats, bills: Floats, hold: float, interest: float) -> Floats:
        factors, tails = np.exp(-rho * np.minimum(ends, hold)), np.maximum(ends - hold, 0)
        span = annuity(rho, np.minimum(ends, hold)) + slack * factors * tails
        before = np.pad(np.cumsum(factors * bills, axis=1)[:, :-1], ((0, 0), (1, 0)))
        return np.where(is_allowed, (price + factors * (capital - interest * tails) + before) / span, np.inf)

    is_left, rates = np.zeros_like(is_allowed), np.full(is_allowed.shape, np.inf)
    for weakest, strongest in case.improvement_cells:
        capital = overhauls * min(case.overhaul_cost(weakest), case.overhaul_cost(strongest))
        bills = np.diff(_least_bills(case, intervals, 1 - strongest, lives))
        plain_rates, *held = (rates_if_held(capital, bills, *each) for each in ((math.inf, 0.0), *holds))
        is_left |= np.max([plain_rates, *held], axis=0) <= bounds.upper_bound
        rates = np.fmin(rates, plain_rates)
    return is_left, rates


def _holds(case: LifecycleCase, allowed: TightLimits, typical_life: float) -> set[tuple[float, float]]:
    """Return ages from which the discount factor may be held constant, each with the interest a tail may earn."""
    forced, shortest = case.limits.min_overhauls, allowed.min_interval
    # By this age a life has had its overhauls.
    starts = [(forced and forced * allowed.max_interval, 0.0)]
    if forced:
        # So much time has room for them, wherever the others fall.
        room, costliest = (2 * forced + 1) * shortest, case.costliest_overhaul
        growth = math.exp(min(case.rho * (room + shortest), 600))
        starts.append((room, case.rho * forced * costliest * growth))
    return {
        (max(max(allowed.min_life, start) + shortest, share * typical_life), interest)
        for start, interest in starts
        for share in _HOLDS
    }


def fewest_failures(law: Any, kept: float, intervals: Any, time: Any) -> Floats:
    """Return the fewest undiscounted failures by that time in so many intervals: those of equal ones."""
    if not kept:
        return np.minimum(intervals * law.cumulative(time / intervals), 1e250)
    growth = intervals * np.log1p(kept * np.expm1(np.minimum(law.slope * time / intervals, 700)))
    return np.minimum(law.cumulative(growth / law.slope) / kept, 1e250)


def _least_bills(case: LifecycleCase, intervals: Floats, kept: float, ages: Floats) -> Floats:
    """Return a lower bound on the undiscounted repair costs up to each age, shape (counts, ages)."""
    law: Any = case.smooth_law
    repair, rho, length = case.repair, case.rho, case.warranty.length

    failures = partial(fewest_failures, law, kept, intervals)
    so_far, cover, ends = failures(ages), float(law.cumulative(length)), np.full_like(intervals, length)
    if case.warranty.negotiate and length:
        present = float(present_failures(law, rho, length))
        is_used_up = np.cumsum(np.exp(-rho * ages[1:]) * np.diff(so_far), axis=1) >= present
        ends = np.where(is_used_up.any(axis=1), ages[1:][is_used_up.argmax(axis=1)], ages[-1])[:, np.newaxis]
        cover = present * np.exp(rho * ends)
    # After the warranty the machine is no better than a new one, made worse by the least wear up to then.
    after = np.exp(np.minimum(law.slope * kept * ends, 100)) * failures(np.maximum(ages - ends, 0))
    later = np.minimum(np.maximum(so_far - cover, after), 1e250)
    return repair.cost_in_warranty * so_far + (repair.cost - repair.cost_in_warranty) * later
