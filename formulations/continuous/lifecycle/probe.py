"""The probe of the search bounds of `lifecycle`: a grid of lives for each number of overhauls. See `../probing.py`."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from ...core.arrays import Floats
from ...core.solution import Decisions
from ..grid_search import GridPoint, best_level, lives_to_scan
from ..probing import Probe, cost_if_allowed, scan_lives
from .evaluation import policy_with
from .grid import cost_rates_on_grid, peak_intensities_on_grid
from .problem import MOST_OVERHAULS, LifecycleCase

_MORE_COUNTS, _REFINED_COUNTS, _IMPROVEMENTS = 10, 3, 4
# Past this multiple of 1 / rho, the discount factor is below 1e-13.
_LONGEST_DISCOUNTED = 30.0
_EVALUATIONS_OF_INTERVALS = 300


def probe(case: LifecycleCase, claimed: Decisions) -> Probe:
    """Try every number of overhauls to past twice the best, and then twice as many each time until the cost doubles."""
    fewest, most = case.limits.range_of("overhauls")
    most = most if case.overhaul else 0
    found: dict[int, GridPoint] = {}
    may_still_fall = case.smooth_law.trend < 0

    def best_with(overhauls: int, improvement: float) -> GridPoint:
        nonlocal may_still_fall
        point, falls = _best_life(case, overhauls + 1, improvement)
        may_still_fall |= falls
        return point._replace(level=improvement)

    overhauls, improvements = int(fewest), np.unique(np.linspace(*case.improvements, _IMPROVEMENTS)).tolist()
    while overhauls <= min(most, MOST_OVERHAULS):
        found[overhauls] = point = min(best_with(overhauls, each) for each in improvements)
        best = min(found, key=found.__getitem__)
        if overhauls < max(2 * min(best, 50), claimed.get("overhauls", 0), fewest) + _MORE_COUNTS:
            overhauls += 1
        elif point.rate > 2 * found[best].rate or overhauls == min(most, MOST_OVERHAULS):
            break
        else:
            overhauls = int(min(2 * overhauls, most, MOST_OVERHAULS))
    rates = [point.rate for point in found.values()]
    may_still_fall |= most > MOST_OVERHAULS and len(rates) > 1 and rates[-1] <= rates[-2] * (1 + 1e-9) < math.inf

    candidates = []
    for overhauls in sorted(found, key=found.__getitem__)[:_REFINED_COUNTS]:
        if found[overhauls].rate < math.inf:
            point = min(found[overhauls], best_level(partial(best_with, overhauls), *case.improvements))
            candidates.append({"life": point.life, "overhauls": overhauls, "improvement": point.level})
    if case.is_unequal:
        starts = [*candidates[:1], *_with_other_counts(case, claimed)]
        candidates += [_with_best_intervals(case, each) for each in starts]
    return Probe(candidates, may_still_fall)


def _best_life(case: LifecycleCase, intervals: int, improvement: float) -> tuple[GridPoint, bool]:
    limits = case.limits
    shortest = max(limits.min_life, intervals * limits.min_interval)
    longest = min(limits.range_of("life")[1], intervals * limits.range_of("interval")[1])
    if shortest > longest:
        return GridPoint(math.inf, 0.0), False
    low, high = lives_to_scan(case.failures, case.replacement.price, case.repair.cost, shortest, longest)
    if case.discount_rate:
        high = max(low, min(high, intervals * _LONGEST_DISCOUNTED / case.rho))

    def rates(lives: Floats) -> Floats:
        costs = cost_rates_on_grid(case, intervals, improvement, lives)
        if limits.max_intensity is not None:
            costs[~(peak_intensities_on_grid(case, intervals, improvement, lives) <= limits.max_intensity)] = np.inf
        return np.where(costs > 0, costs, np.inf)

    return scan_lives(rates, low, high, longest == math.inf)


def _with_other_counts(case: LifecycleCase, claimed: Decisions) -> Iterator[Decisions]:
    """Yield the claimed decisions, and equal intervals over the same life with one overhaul fewer and one more."""
    if claimed:
        start = {"improvement": case.improvements[0]} | claimed
        yield start
        for overhauls in (claimed["overhauls"] - 1, claimed["overhauls"] + 1):
            if overhauls >= 0 and case.limits.violation("overhauls", overhauls) is None:
                yield {"life": start["life"], "overhauls": overhauls, "improvement": start["improvement"]}


def _with_best_intervals(case: LifecycleCase, start: Decisions) -> Decisions:
    """Return the cheapest allowed policy that a local search over the intervals' lengths meets on its way."""
    count, improvement, unit = start["overhauls"] + 1, start["improvement"], start["life"]
    limits, tried = case.limits, []

    def cost(shares: Floats) -> float:
        intervals = (unit * shares).tolist()
        evaluated = policy_with(case, intervals, improvement).evaluate()
        tried.append((cost_if_allowed(evaluated), intervals))
        return math.log(min(evaluated.cost, 1e300)) if evaluated.cost > 0 else 1e3

    def slack(shares: Floats) -> Floats:
        life, peak = unit * shares.sum(), limits.max_intensity
        room = [life / limits.min_life - 1 if limits.min_life else 1, 1 - life / limits.range_of("life")[1]]
        if peak is not None:
            room.append(1 - min(policy_with(case, (unit * shares).tolist(), improvement).peak_intensity() / peak, 1e9))
        return np.array(room)

    shortest, longest = (each / unit for each in limits.range_of("interval"))
    minimize(
        cost,
        np.array(start.get("intervals", [unit / count] * count)) / unit,
        method="SLSQP",
        bounds=[(min(max(shortest, 1e-9), longest), max(min(longest, 10), shortest))] * count,
        constraints=NonlinearConstraint(slack, 0, np.inf),
        options={"ftol": 1e-10, "maxiter": max(2, _EVALUATIONS_OF_INTERVALS // (count + 2) ** 2 + 4)},
    )
    intervals = min(tried)[1]
    return {"life": math.fsum(intervals), "overhauls": count - 1, "improvement": improvement, "intervals": intervals}
