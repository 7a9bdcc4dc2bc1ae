"""Bounds on the life and the overhaul count, by argument.

Where wear grows, Jensen's inequality gives F >= H(q T) / q for any number of overhauls, with q = 1 - p; and the
warranty covers at most H(w) failures. So a decision that costs no more than a ceiling has

    price + (n - 1) * overhaul_cost + bill(H(q T) / q) <= ceiling * T

which bounds both T and n. It fails to in three ways, and there the cost tends to a limit, the escape: where wear does
not grow or costs nothing, where overhauls are perfect, and where they are free.

Discounting and unequal spacing need other arguments, which are in their own folders.
"""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ..enclosures import failures_by
from ..search import boxes_of, minimise
from ..search_bounds import (
    FREE_REPAIRS,
    NO_WEAR,
    NoFeasibleDecision,
    SearchBounds,
    lives_within,
    natural_life,
    probe_lives,
)
from ..sections import SLACK
from .allowed import FREE_OVERHAULS, PERFECT_OVERHAULS, TOO_MANY, Allowed, allowed_by, intensity_is_convex
from .discounted.search_bounds import discounted_region
from .formula import least_bill
from .probe import best_with_free_overhauls, probe
from .problem import MOST_OVERHAULS, LifecycleCase


def region_of(case: LifecycleCase, least_ceiling: float = 0.0) -> SearchBounds:
    allowed = allowed_by(case)
    typical, probed = probe(case, allowed)
    region = _argued(case, allowed, SearchBounds(0, 0, probed * (1 + 1e-9), typical), 1.0)
    if least_ceiling <= region.ceiling:
        return region
    # Added rules may want what the arguments dismiss, so a higher ceiling also stretches the region in proportion.
    return _argued(case, allowed, SearchBounds(0, 0, least_ceiling, typical), least_ceiling / region.ceiling)


def _argued(case: LifecycleCase, allowed: Allowed, region: SearchBounds, stretch: float) -> SearchBounds:
    law, cost, typical, ceiling = case.smooth_law, case.repair.cost, region.typical_life, region.ceiling
    pays_for_wear = law.trend > 0 and cost > 0
    is_perfect = case.improvements[0] == 1
    if case.discount_rate:
        region = discounted_region(case, allowed, region, stretch)
    elif allowed.longest < math.inf or (pays_for_wear and not (is_perfect and allowed.most == math.inf)):
        region = _by_jensen(case, allowed, region, stretch)
    elif pays_for_wear or allowed.longest_interval < math.inf:
        region = _of_endless_overhauls(case, allowed, region, stretch)
    else:
        # Overhauls gain nothing. Past the warranty the cycle's cost is concave, so the rate has no minimum within.
        longest = stretch * max(allowed.shortest, allowed.fewest * case.warranty.length or allowed.shortest or 1.0)
        escape, reason = (cost * law.final_intensity, NO_WEAR) if cost else (0.0, FREE_REPAIRS)
        most = math.ceil(stretch * allowed.fewest)
        region = replace(region, longest=longest, escape=escape, escape_reason=reason, most_overhauls=most - 1)
    most = int(max(min(region.most_overhauls + 1, allowed.most), allowed.fewest)) - 1
    region = replace(
        region,
        most_overhauls=min(most, MOST_OVERHAULS),
        cut_short=TOO_MANY if most > MOST_OVERHAULS else region.cut_short,
    )
    if region.escape < math.inf:
        # The probe may have followed the escape out of the region, whose own best is then dearer.
        longest_interval = min(allowed.longest_interval, region.longest_interval)
        inside = replace(
            allowed, most=region.most_overhauls + 1, longest=region.longest, longest_interval=longest_interval
        )
        with contextlib.suppress(NoFeasibleDecision):
            typical, probed = probe(case, replace(inside, shortest=max(region.shortest, allowed.shortest)))
            ceiling = max(ceiling, probed * (1 + 1e-9))
    shortest = min(max(region.shortest, allowed.shortest, case.replacement.price / ceiling), region.longest)
    return replace(region, shortest=shortest, ceiling=ceiling, typical_life=min(max(typical, shortest), region.longest))


def _by_jensen(case: LifecycleCase, allowed: Allowed, region: SearchBounds, stretch: float) -> SearchBounds:
    law, price = case.smooth_law, case.replacement.price
    cheapest = case.cheapest_overhaul
    kept = max(1 - case.improvements[1], 1 / allowed.most) if law.trend > 0 else 1.0
    # With at most n intervals, F >= n H(T / n) too, whatever the improvement.
    is_convex = intensity_is_convex(law) and kept == 1 - case.improvements[1]

    def cycle_cost(lives: Floats) -> Floats:
        return price + (allowed.fewest - 1) * cheapest + least_bill(case, lives, kept, is_convex)

    ends, spare = lives_within(cycle_cost, region.ceiling, allowed.shortest, allowed.longest)
    region = replace(region, shortest=float(ends[0]), longest=float(ends[-1]))
    most = allowed.fewest + max(spare.max(), 0) / cheapest if cheapest else math.inf
    if allowed.shortest_interval:
        most = min(most, region.longest / allowed.shortest_interval * (1 + SLACK))
    needed = max(allowed.fewest, math.ceil(region.longest / allowed.longest_interval))
    can_help = case.overhauls_can_help
    if not can_help and (needed == 1 or law.trend >= 0 or case.improvements[1] == 0):
        most = min(most, stretch * needed)
    elif min(most, allowed.most) == math.inf:
        region = _of_free_overhauls(case, region) if can_help else replace(region, cut_short=TOO_MANY)
        most = stretch * (needed + 20)
    return replace(region, most_overhauls=int(min(most, allowed.most, 1e9)) - 1)


def _of_free_overhauls(case: LifecycleCase, region: SearchBounds) -> SearchBounds:
    escape = best_with_free_overhauls(case, region.shortest, region.longest).cost
    return replace(region, escape=escape, escape_reason=FREE_OVERHAULS)


def _of_endless_overhauls(case: LifecycleCase, allowed: Allowed, region: SearchBounds, stretch: float) -> SearchBounds:
    """Every interval costs the same in the end, so the rate tends to that of one interval between overhauls.

    Once the warranty is used up, the rate moves towards that limit with each interval added. So of all longer lives,
    none is better than both the first of them and the limit.
    """
    law, repair, price, length = case.smooth_law, case.repair, case.replacement.price, case.warranty.length
    cheapest = case.cheapest_overhaul
    is_perfect = case.improvements[0] == 1
    if law.trend > 0 and repair.cost > 0:
        credit = (repair.cost - repair.cost_in_warranty) * float(law.cumulative(length))
        natural = natural_life(law, cheapest + price + credit, repair.cost, 0)
        ladder = probe_lives(natural, allowed.shortest_interval, allowed.longest_interval)
        with np.errstate(over="ignore"):
            too_dear = ladder[
                (repair.cost * law.cumulative(ladder) - credit > region.ceiling * ladder) & (ladder > natural)
            ]
        longest_interval = float(too_dear[0] if len(too_dear) else ladder[-1])
        escape = _least_interval_rate(case, allowed, cheapest, natural)
        reason = PERFECT_OVERHAULS
    else:
        credit, longest_interval = math.inf, allowed.longest_interval
        late = float(law.cumulative(longest_interval)) / longest_interval if is_perfect else law.final_intensity
        escape = cheapest / longest_interval + (repair.cost * late if repair.cost else 0)
        reason = NO_WEAR if repair.cost else FREE_REPAIRS
    shortest_interval = max(allowed.shortest_interval, min(price, cheapest) / region.ceiling)
    most, longest = float(allowed.fewest + 20), max(allowed.shortest, length)
    if price - cheapest <= credit and shortest_interval > 0:
        cover = length / shortest_interval
        if case.warranty.negotiate and law.trend > 0:
            cover = float(law.cumulative(length)) / max(float(law.cumulative(shortest_interval)), 1e-300)
        most = max(allowed.fewest, cover + 1, allowed.shortest / shortest_interval + 1)
    elif shortest_interval == 0:
        most += longest / longest_interval
        if law.trend > 0 and (initial := float(law.intensity(np.float64(0)))) > 0:
            # Free and perfect overhauls hold the intensity at h(0), and the warranty's end may beat an endless life.
            end = max(allowed.shortest, float(law.cumulative(length)) / initial if case.warranty.negotiate else length)
            escape = min(escape, (price + float(least_bill(case, end, 0.0, True))) / end if end else math.inf)
    most = math.ceil(min(stretch * most, 1e9))
    longest = min(most, MOST_OVERHAULS + 1) * longest_interval
    return replace(
        region,
        longest=longest,
        longest_interval=longest_interval,
        most_overhauls=most - 1,
        escape=escape,
        escape_reason=reason,
    )


def _least_interval_rate(case: LifecycleCase, allowed: Allowed, overhaul_cost: float, natural: float) -> float:
    law, cost = case.smooth_law, case.repair.cost
    if overhaul_cost == 0 and allowed.shortest_interval == 0:
        return cost * float(law.intensity(np.float64(0)))
    ladder = probe_lives(natural, allowed.shortest_interval, allowed.longest_interval)
    low = max(allowed.shortest_interval, 1e-9 * ladder[0])

    def rate(point: Any, labels: Any) -> tuple[Any, None]:
        return (overhaul_cost + cost * failures_by(law, point[0])) / point[0], None

    return minimise(rate, boxes_of([([(low, ladder[-1])], [0])]), 1e-10).cost
