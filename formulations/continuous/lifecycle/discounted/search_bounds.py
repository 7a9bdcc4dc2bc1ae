"""Bounds on the life and the overhaul count under discounting, by argument.

What lies far ahead costs next to nothing, so cost alone does not bound a life. But the rate is a weighted mean of the
intervals' own rates. A policy whose last interval has a rate above the ceiling is thus either too dear, or dearer than
the same policy without that interval. Floors under both rates, for cells of intervals, show which policies are left.
"""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ....core.arrays import Bools, Floats
from ....core.errors import KeyFault
from ...discounting import annuity, present_failures
from ...enclosures import exp, positive_part
from ...search import boxes_of, minimise
from ...search_bounds import FREE_REPAIRS, NO_WEAR, NoFeasibleDecision, SearchBounds
from ..allowed import FREE_OVERHAULS, PERFECT_OVERHAULS, TOO_MANY, Allowed, intensity_is_convex
from ..formula import least_bill
from ..probe import best_with_free_overhauls, probe
from ..problem import MOST_OVERHAULS, LifecycleCase
from .cells import FADED, Cells, cells_of, is_steady

_CELLS, _MOST_COVERED = 200, 20_000


def discounted_region(case: LifecycleCase, allowed: Allowed, region: SearchBounds, stretch: float) -> SearchBounds:
    law, cost, can_help = case.smooth_law, case.repair.cost, case.overhauls_can_help
    with np.errstate(all="ignore"):
        if not (law.trend > 0 and cost > 0) and allowed.longest == allowed.longest_interval == math.inf:
            return _without_wear(case, allowed, region, stretch)
        if not can_help and allowed.longest <= allowed.fewest * allowed.longest_interval and law.trend >= 0:
            most = allowed.fewest
        elif case.cheapest_overhaul == allowed.shortest_interval == 0 and allowed.most == math.inf:
            region, most = _of_free_overhauls(case, allowed, region)
        elif is_steady(case, allowed):
            region, most = _of_endless_overhauls(case, allowed, region)
        else:
            return _by_cells(case, allowed, region)
        if most > MOST_OVERHAULS + 1:
            region = replace(region, cut_short=TOO_MANY)
        # More overhauls are no better than these or the escape. The best of these may be dearer than the ceiling.
        inside = replace(allowed, most=min(allowed.most, math.ceil(stretch * most), MOST_OVERHAULS + 1))
        with contextlib.suppress(NoFeasibleDecision):
            typical, probed = probe(case, inside)
            region = replace(region, ceiling=max(region.ceiling, probed * (1 + 1e-9)), typical_life=typical)
        region = _by_cells(case, inside, region)
    return replace(region, left_out=0.0) if inside.most < allowed.most else region


def _without_wear(case: LifecycleCase, allowed: Allowed, region: SearchBounds, stretch: float) -> SearchBounds:
    """Overhauls gain nothing. Without them the rate has no minimum between the warranty's end and an endless life."""
    force, price, length = case.force, case.replacement.price, case.warranty.length

    def rate(life: Any) -> Any:
        return (price + least_bill(case, life, 1.0, True)) / annuity(force, life)

    escape = float(rate(length + 2 * FADED / force)) if case.repair.cost else force * price
    lives = _ladder(max(allowed.shortest, allowed.fewest * length) or 1.0)
    is_enough = ~(rate(lives) < min(region.ceiling, escape * (1 - 1e-10))) | (allowed.fewest == 1)
    return replace(
        region,
        longest=stretch * float(lives[np.argmax(is_enough)]),
        most_overhauls=math.ceil(stretch * allowed.fewest) - 1,
        escape=escape,
        escape_reason=NO_WEAR if case.repair.cost else FREE_REPAIRS,
        left_out=0.0,
    )


def _of_free_overhauls(case: LifecycleCase, allowed: Allowed, region: SearchBounds) -> tuple[SearchBounds, int]:
    """With their limit as its escape. Also, how many intervals to search."""
    law, price, kept = case.smooth_law, case.replacement.price, 1 - case.improvements[1]
    shortest = max(allowed.shortest, price / region.ceiling)
    longest = min(allowed.longest, _far_end(case, shortest, kept, region.ceiling))
    best = best_with_free_overhauls(case, shortest, longest)
    is_floor = law.trend >= 0 and (intensity_is_convex(law) or not case.has_fixed_cover)
    region = replace(region, escape=best.cost, escape_reason=FREE_OVERHAULS, cut_short=None if is_floor else TOO_MANY)
    return region, 20 + max(allowed.fewest, math.ceil(min(best.point[0] / allowed.longest_interval, 1e9)))


def _of_endless_overhauls(case: LifecycleCase, allowed: Allowed, region: SearchBounds) -> tuple[SearchBounds, int]:
    """Past the warranty, each added interval moves the rate towards that of an endless life."""
    cells, _, is_cheap, is_left = _sifted(case, allowed, region.ceiling)
    columns, counts = np.flatnonzero(is_cheap.any(axis=0)), cells.counts[is_left.any(axis=1)]
    low, high = float(cells.low[columns[0]]), float(cells.high[columns[-1]])
    most = max(counts.max(initial=allowed.fewest), math.ceil(min(allowed.shortest / high, 1e9)))
    return _with_endless_life(case, region, low, high) if is_cheap[-1].any() else region, int(most)


def _ladder(start: float) -> Floats:
    return np.exp(np.arange(math.log(start), 600, 0.4)) / math.exp(math.log(start)) * start


def _far_end(case: LifecycleCase, start: float, kept: float, ceiling: float) -> float:
    """An age by which the repairs alone are too dear, or past which nothing counts."""
    for ages in np.array_split(_ladder(start), 40):
        now, later = (least_bill(case, each, kept, True) for each in (ages, 2 * ages))
        has_faded = (case.force * ages > FADED) & ~(later > now * (1 + 1e-13))
        if (is_far := has_faded | ~(case.force * (case.replacement.price + now) <= ceiling)).any():
            return float(ages[np.argmax(is_far)])
    raise KeyFault("discount_rate", "puts the best life out of a float's range; set limits.max_life")


def _sifted(case: LifecycleCase, allowed: Allowed, ceiling: float) -> tuple[Cells, Floats, Bools, Bools]:
    """Cells that cover the cheap policies; their floors; which are cheap; and which of those are not beaten."""
    price = case.replacement.price
    low = max(allowed.shortest_interval, max(min(price, case.cheapest_overhaul), price / allowed.most) / ceiling)
    high = min(allowed.longest_interval, allowed.longest / allowed.fewest)
    high = min(high, _far_end(case, max(low, allowed.shortest / allowed.fewest), 1.0, ceiling))
    low, count, zooms = min(low, high), int(min(allowed.most, allowed.fewest + 40, MOST_OVERHAULS + 1)), 0
    while True:
        parts = list(cells_of(case, allowed, np.geomspace(low, high, _CELLS + 1), count, ceiling))
        cells, rates = parts[0], np.array([each.rates for each in parts])
        is_cheap: Any = rates <= max(ceiling, rates.min())
        is_left: Any = (is_cheap & ~np.array([each.is_beaten for each in parts])).any(axis=0)
        columns = np.flatnonzero(is_cheap.any(axis=(0, 1)))
        low, high = float(cells.low[columns[0]]), float(cells.high[columns[-1]])
        if zooms < 1 or (zooms < 4 and len(columns) < _CELLS / 4):
            zooms += 1
        elif is_left[-1].any() and count <= MOST_OVERHAULS:
            count = int(min(allowed.most, 3 * count, MOST_OVERHAULS + 1))
        else:
            return cells, rates.min(axis=0), is_cheap.any(axis=0), is_left


def _by_cells(case: LifecycleCase, allowed: Allowed, region: SearchBounds) -> SearchBounds:
    cells, rates, is_cheap, is_left = _sifted(case, allowed, region.ceiling)
    rows, columns = np.nonzero(is_left if is_left.any() else is_cheap)
    most, longest_interval = int(cells.counts[rows].max()), float(cells.high[columns].max())
    longest = min(allowed.longest, float((cells.counts[rows] * cells.high[columns]).max()))
    counts = cells.counts[:, np.newaxis]
    is_outside = (counts > most) | (cells.high > longest_interval)
    is_outside |= np.minimum(counts * cells.high, allowed.longest) > longest
    # Once all has faded, the last cell stands for longer intervals too.
    is_outside[:, -1] |= FADED / case.force < cells.high[-1] < allowed.longest / allowed.fewest
    return replace(
        region,
        shortest=min(float((cells.counts[rows] * cells.low[columns]).min()), longest),
        longest=longest,
        longest_interval=longest_interval,
        most_overhauls=most - 1,
        left_out=float(np.where(is_outside & is_cheap, rates, np.inf).min()),
    )


def _with_endless_life(case: LifecycleCase, region: SearchBounds, low: float, high: float) -> SearchBounds:
    """The escape of a machine that is overhauled for ever."""
    law, repair, force, length = case.smooth_law, case.repair, case.force, case.warranty.length
    cover = float(present_failures(law, force, length))

    def rate(point: Any, labels: Any) -> tuple[Any, None]:
        interval, inside = point[0], labels[0].astype(float)
        own = present_failures(law, force, interval) if repair.cost else 0 * interval
        failures = own / annuity(force, interval)
        if case.has_fixed_cover:
            covered = failures * annuity(force, interval * inside)
            covered += exp(-force * inside * interval) * present_failures(law, force, length - inside * interval)
            later = failures - force * covered
        else:
            later = positive_part(failures - force * cover)
        overhauls = case.cheapest_overhaul * exp(-force * interval) / annuity(force, interval)
        bill = repair.cost_in_warranty * failures + (repair.cost - repair.cost_in_warranty) * later
        return force * case.replacement.price + overhauls + bill, None

    pieces: list[Any] = [([(low, high)], [0])]
    if case.has_fixed_cover:
        if length / low > _MOST_COVERED:
            return replace(region, cut_short=TOO_MANY)
        pieces = [
            ([(max(low, length / (inside + 1)), min(high, length / inside if inside else high))], [inside])
            for inside in range(int(length / high), int(length / low) + 1)
        ]
    reason = FREE_REPAIRS if not repair.cost else PERFECT_OVERHAULS if law.trend > 0 else NO_WEAR
    return replace(region, escape=minimise(rate, boxes_of(pieces), 1e-10).cost, escape_reason=reason)
