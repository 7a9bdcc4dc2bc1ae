"""Bounds on the life and the overhaul count under unequal spacing, by argument.

With at most n intervals, the failures by any age t are at least those of n equal ones that end at t. That puts a floor
under the cost, as in the equal model. Under discounting it may never reach the ceiling, since late costs fade. But no
tail of a best policy costs more per unit of time than the whole, or it would be cut off. From the age at which a life
may end, its costs must therefore keep under the ceiling without any further discount.

A life that is cut off must still have its `min_overhauls`. Those that it lacks are put just before the cut, which only
lowers the intensity. So a tail may be dearer by the interest that it earns on putting them off.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.errors import KeyFault
from ...discounting import annuity, present_failures
from ...search_bounds import NoFeasibleDecision, SearchBounds, natural_life
from ..allowed import Allowed, allowed_by, describe_clash
from ..probe import probe
from ..problem import MOST_UNEQUAL_OVERHAULS, LifecycleCase

_LIVES = 600
# Shares of a typical life. The tightest is the age by which a machine has paid for itself.
_HOLDS = (0.3, 0.45, 0.6, 0.75, 0.9)
_LIMIT = f'"unequal" takes up to {MOST_UNEQUAL_OVERHAULS} overhauls'
_TOO_MANY = f"more overhauls might be better, but {_LIMIT}; set limits.max_overhauls"


def equal_is_best(case: LifecycleCase) -> bool:
    """Undiscounted, a life's failures are a convex and symmetric function of its intervals, and least at equal ones.

    That settles it unless the time of a failure matters, or the intensity does.
    """
    return not case.discount_rate and not case.has_fixed_cover and case.limits.max_intensity is None


def refusal_of(case: LifecycleCase) -> str | None:
    try:
        region_of(case)
    except KeyFault as fault:
        return str(fault)
    except NoFeasibleDecision:
        pass
    return None


def region_of(case: LifecycleCase, least_ceiling: float = 0.0) -> SearchBounds:
    allowed = allowed_by(case)
    if allowed.fewest - 1 > MOST_UNEQUAL_OVERHAULS:
        cause = (
            f"the limits ask for {allowed.fewest - 1:,}; lower limits.min_overhauls or min_life, or raise max_interval"
        )
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and {cause}")
    if case.cheapest_overhaul == allowed.shortest_interval == 0 and allowed.most == math.inf:
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and free ones have no best number; set limits.max_overhauls")
    if case.smooth_law.intensity(0.0) < 1e-200:
        raise KeyFault("failures.intercept", 'is too far below 0 for overhaul.spacing = "unequal"')
    region = _with_ceiling(case, allowed)
    region = replace(region, ceiling=max(region.ceiling * (1 + 1e-9), least_ceiling))
    with np.errstate(all="ignore"):
        return _argued(case, allowed, region)


def _with_ceiling(case: LifecycleCase, allowed: Allowed) -> SearchBounds:
    """A typical life, and a cost that the best policy does not pass."""
    try:
        typical, cost = probe(case, allowed)
        return SearchBounds(0, 0, cost, typical)
    except NoFeasibleDecision:
        # Unequal intervals may keep an intensity that equal ones cannot. No policy that does can cost more than this.
        if (peak := case.limits.max_intensity) is None or not allowed.shortest:
            raise
    overhauls = min(allowed.most - 1, MOST_UNEQUAL_OVERHAULS) * case.dearest_overhaul
    capital = (case.replacement.price + overhauls) / float(annuity(case.force, allowed.shortest))
    return SearchBounds(0, 0, capital + case.repair.cost * peak, allowed.shortest, clash=describe_clash(case))


def _argued(case: LifecycleCase, allowed: Allowed, region: SearchBounds) -> SearchBounds:
    price, ceiling = case.replacement.price, region.ceiling
    start = min(max(allowed.shortest, price / ceiling), allowed.longest)
    natural = natural_life(case.smooth_law, price, case.repair.cost, region.typical_life)
    end = min(allowed.longest, 1e6 * max(natural, start))
    # A count past the limit stands for all higher ones.
    counts = np.arange(allowed.fewest, min(allowed.most, MOST_UNEQUAL_OVERHAULS + 2) + 1, dtype=int)
    left_out = math.inf
    for is_first in (True, False):
        lives = np.concatenate([np.linspace(0, start, _LIVES // 6, endpoint=False), np.geomspace(start, end, _LIVES)])
        is_left, rates = _floors(case, allowed, counts, lives, region)
        if is_first and is_left[:, -1].any() and end < allowed.longest:
            cure = "limits.max_life" + " or max_overhauls" * (case.improvements[0] == 1)
            raise KeyFault(
                "overhaul.spacing", f'"unequal" needs a bound on the life, and the costs give none; set {cure}'
            )
        if not is_left.any():
            raise NoFeasibleDecision(describe_clash(case))
        rows, cells = np.nonzero(is_left)
        shortest, longest = max(float(lives[cells.min()]), start), float(lives[cells.max() + 1])
        is_outside = (counts[:, np.newaxis] > counts[rows.max()]) | (lives[1:] > longest)
        left_out = min(float(np.where(is_outside, rates, np.inf).min()), left_out)
        end = min(end, 4 * longest)
    if counts[rows.min()] - 1 > MOST_UNEQUAL_OVERHAULS:
        cure = f"set limits.max_overhauls to {MOST_UNEQUAL_OVERHAULS} or less, or use equal spacing"
        raise KeyFault("overhaul.spacing", f"{_LIMIT}, and the best policy has more; {cure}")
    most = int(counts[rows.max()]) - 1
    return replace(
        region,
        shortest=min(shortest, longest),
        longest=longest,
        typical_life=min(max(region.typical_life, shortest), longest),
        most_overhauls=min(most, MOST_UNEQUAL_OVERHAULS),
        longest_interval=_longest_interval(case, allowed, longest, ceiling),
        clash=region.clash and region.clash + f", with up to {most - 1} overhauls" * (most > MOST_UNEQUAL_OVERHAULS),
        cut_short=_TOO_MANY if most > MOST_UNEQUAL_OVERHAULS else None,
        left_out=left_out if left_out < ceiling else math.inf,
    )


def most_present_failures(case: LifecycleCase, longest: float, ceiling: float) -> float:
    """In a life of at most that length that costs no more than the ceiling."""
    if not case.repair.cost:
        return math.inf
    cover = float(present_failures(case.smooth_law, case.force, case.warranty.length))
    return ceiling * float(annuity(case.force, longest)) / case.repair.cost + cover


def most_failures(case: LifecycleCase, longest: float, ceiling: float) -> float:
    """The same, undiscounted."""
    return most_present_failures(case, longest, ceiling) * math.exp(min(case.force * longest, 600))


def _longest_interval(case: LifecycleCase, allowed: Allowed, longest: float, ceiling: float) -> float:
    """No interval has fewer failures than a new machine's."""
    return min(allowed.longest_interval, longest, float(case.smooth_law.inverse(most_failures(case, longest, ceiling))))


def _floors(
    case: LifecycleCase, allowed: Allowed, counts: Any, lives: Floats, region: SearchBounds
) -> tuple[Any, Floats]:
    """By count of intervals and cell of lives: whether the best policy may be there, and a floor under its cost."""
    force, price, overhauls, ends = case.force, case.replacement.price, counts[:, np.newaxis] - 1, lives[1:]
    intervals = np.where(overhauls > MOST_UNEQUAL_OVERHAULS, min(allowed.most, 1e12), overhauls + 1.0)
    is_allowed = (ends >= allowed.shortest) & (lives[:-1] <= intervals * allowed.longest_interval)
    is_allowed &= ends >= (overhauls + 1) * allowed.shortest_interval * (1 - 1e-9)
    # A life may not end within limits.min_interval of an overhaul, which costs some slack.
    slack = math.exp(min(force * allowed.shortest_interval, 600))
    holds = _holds(case, allowed, region.typical_life) if force else set()

    def rates_if_held(capital: Floats, bills: Floats, hold: float, interest: float) -> Floats:
        factors, tails = np.exp(-force * np.minimum(ends, hold)), np.maximum(ends - hold, 0)
        span = annuity(force, np.minimum(ends, hold)) + slack * factors * tails
        before = np.pad(np.cumsum(factors * bills, axis=1)[:, :-1], ((0, 0), (1, 0)))
        return np.where(is_allowed, (price + factors * (capital - interest * tails) + before) / span, np.inf)

    is_left, rates = np.zeros_like(is_allowed), np.full(is_allowed.shape, np.inf)
    for weakest, strongest in case.improvement_cells:
        capital = overhauls * min(case.overhaul_cost(weakest), case.overhaul_cost(strongest))
        bills = np.diff(_least_bills(case, intervals, 1 - strongest, lives))
        own_rates, *held = (rates_if_held(capital, bills, *each) for each in ((math.inf, 0.0), *holds))
        is_left |= np.max([own_rates, *held], axis=0) <= region.ceiling
        rates = np.fmin(rates, own_rates)
    return is_left, rates


def _holds(case: LifecycleCase, allowed: Allowed, typical_life: float) -> set[tuple[float, float]]:
    """Ages from which the discount may be held still, each with the interest per unit of time that a tail may earn."""
    forced, shortest = case.limits.min_overhauls, allowed.shortest_interval
    # By this age a life has had its overhauls.
    starts = [(forced and forced * allowed.longest_interval, 0.0)]
    if forced:
        # So much time has room for them, wherever the others fall.
        room, dearest = (2 * forced + 1) * shortest, case.dearest_overhaul
        starts.append((room, case.force * forced * dearest * math.exp(min(case.force * (room + shortest), 600))))
    return {
        (max(max(allowed.shortest, start) + shortest, share * typical_life), interest)
        for start, interest in starts
        for share in _HOLDS
    }


def fewest_failures(law: Any, kept: float, intervals: Any, time: Any) -> Floats:
    """Undiscounted, by that time with at most so many intervals: those of equal ones."""
    if not kept:
        return np.minimum(intervals * law.cumulative(time / intervals), 1e250)
    growth = intervals * np.log1p(kept * np.expm1(np.minimum(law.slope * time / intervals, 700)))
    return np.minimum(law.cumulative(growth / law.slope) / kept, 1e250)


def _least_bills(case: LifecycleCase, intervals: Floats, kept: float, ages: Floats) -> Floats:
    """By count of intervals and age: a floor under the undiscounted repair bills so far."""
    law: Any = case.smooth_law
    repair, force, length = case.repair, case.force, case.warranty.length

    failures = partial(fewest_failures, law, kept, intervals)
    so_far, cover, ends = failures(ages), float(law.cumulative(length)), np.full_like(intervals, length)
    if case.warranty.negotiate and length:
        present = float(present_failures(law, force, length))
        is_used_up = np.cumsum(np.exp(-force * ages[1:]) * np.diff(so_far), axis=1) >= present
        ends = np.where(is_used_up.any(axis=1), ages[1:][is_used_up.argmax(axis=1)], ages[-1])[:, np.newaxis]
        cover = present * np.exp(force * ends)
    # After the warranty the machine is no better than a new one, made worse by the least wear up to then.
    after = np.exp(np.minimum(law.slope * kept * ends, 100)) * failures(np.maximum(ages - ends, 0))
    later = np.minimum(np.maximum(so_far - cover, after), 1e250)
    return repair.cost_in_warranty * so_far + (repair.cost - repair.cost_in_warranty) * later
