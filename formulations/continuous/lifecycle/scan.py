"""The best policy for the analyst's own function, from its values at whole intervals."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.failures import FailureLaw
from ...core.solution import Solution
from ...core.solver import Request
from ..discounting import annuity
from ..scanning import Found, best_level, best_life, lives_to_scan, scanned
from .allowed import allowed_by
from .binomial import binomial_shares
from .discounted.cells import FADED
from .evaluation import Policy, policy_of
from .problem import LifecycleCase

_MOST_COUNTS = 100
_PATIENCE = 8
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def scan(case: LifecycleCase, request: Request | None) -> Solution:
    """More overhauls are tried until twice the best count, and some more, have brought no gain."""
    allowed, best, chosen, cut_short = allowed_by(case), Found(math.inf, 0.0), 0, None
    low, high = lives_to_scan(
        case.failures, case.replacement.price, case.repair.cost, allowed.shortest, allowed.longest
    )

    if case.discount_rate:
        high = min(high, max(FADED / case.force, allowed.shortest, allowed.fewest * allowed.shortest_interval))
        low = min(low, high if allowed.shortest else high / 1e4)

    def at(intervals: int, improvement: float) -> Found:
        shortest, longest = map(float, allowed.lives(intervals))
        if shortest > longest:
            return Found(math.inf, 0.0)
        lives = np.clip([low, high], shortest, longest)
        return best_life(partial(cost_rates, case, intervals, improvement), *lives)

    intervals = allowed.fewest
    while intervals <= min(allowed.most, 2 * max(chosen, allowed.fewest) + _PATIENCE):
        if intervals >= allowed.fewest + _MOST_COUNTS or (chosen and request and request.seconds_left() == 0):
            cut_short = f"only up to {intervals - 2} overhauls were tried; set limits.min_overhauls or max_overhauls"
            break
        least, most = case.improvements
        found = best_level(partial(at, intervals), least, most if intervals > 1 else least)
        if found.rate < best.rate * (1 - 1e-10):
            best, chosen = found, intervals
        intervals += 1
    longest = min(allowed.longest, max(chosen, 1) * allowed.longest_interval)
    solution = scanned(best, lambda: Policy(case, best.life, chosen - 1, best.level).decisions(), high, longest)
    if case.discount_rate and solution.decisions:
        # The scan's short quadrature ranks policies well, but a kink in the function costs it some digits.
        solution = replace(solution, objective=policy_of(case, solution.decisions).evaluate().cost)
    return replace(solution, reason=cut_short) if cut_short and solution.decisions else solution


def cost_rates(case: LifecycleCase, intervals: int, improvement: float, lives: Floats) -> Floats:
    law, repair, length, force = case.failures, case.repair, case.warranty.length, case.force
    # By interval, and by how many intervals old the part of the mixture is.
    shares = binomial_shares(np.arange(intervals), 1 - improvement).T
    interval = lives[:, np.newaxis] / intervals
    ages = interval * np.arange(intervals + 1)
    totals, starts, factors = law.cumulative(ages), ages[:, :-1], np.exp(-force * ages[:, :-1])

    def mixed(weights: Floats, failures: Floats) -> Floats:
        return np.where(weights > 0, weights * failures, 0).sum(axis=1)

    whole = _discounted(law, force, starts, interval, np.diff(totals))
    failures = mixed(factors @ shares, whole)
    if case.warranty.negotiate or length == 0:
        covered = np.minimum(failures, _discounted(law, force, 0.0, length, law.cumulative(length)))
    else:
        inside = np.minimum(length // interval, intervals - 1).astype(int)
        rest = np.minimum(length - inside * interval, interval)
        part = _discounted(law, force, starts, rest, law.cumulative(starts + rest) - totals[:, :-1])
        covered = mixed((factors * (np.arange(intervals) < inside)) @ shares, whole)
        covered += mixed(shares[inside[:, 0]] * np.exp(-force * inside * interval), part)
    capital = case.replacement.price + factors[:, 1:].sum(axis=1) * case.overhaul_cost(improvement)
    return (capital + repair.cost_in_warranty * covered + repair.cost * (failures - covered)) / annuity(force, lives)


def _discounted(law: FailureLaw, force: float, ages: Any, time: Any, failures: Any) -> Any:
    """Those failures, which fall in so much time from each age, discounted to that age. The integral is by parts."""
    if not force:
        return failures
    before, present = law.cumulative(ages), failures * np.exp(-force * time)
    # Squaring the points crowds them at the start, where a law may be steep and the discount leaves most.
    for point, weight in zip((_POINTS + 1) / 2, _WEIGHTS, strict=True):
        so_far = law.cumulative(ages + point**2 * time) - before
        present = present + force * time * weight * point * np.exp(-force * point**2 * time) * so_far
    return present
