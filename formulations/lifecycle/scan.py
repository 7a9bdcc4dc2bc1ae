"""The best policy for the analyst's own function, from its values at whole intervals."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..continuous.scanning import Found, best_level, best_life, lives_to_scan, scanned
from ..family import Answer
from ..solving import Request
from .allowed import allowed_by
from .formula import binomial_shares
from .ledger import Policy
from .problem import LifecycleCase

_MOST_COUNTS = 100
_PATIENCE = 8


def scan(case: LifecycleCase, request: Request | None) -> Answer:
    """More overhauls are tried until twice the best count, and some more, have brought no gain."""
    allowed, best, chosen, cut_short = allowed_by(case), Found(math.inf, 0.0), 0, None
    low, high = lives_to_scan(
        case.failures, case.replacement.price, case.repair.cost, allowed.shortest, allowed.longest
    )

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
    answer = scanned(best, lambda: Policy(case, best.life, chosen - 1, best.level).decisions(), high, longest)
    return replace(answer, reason=cut_short) if cut_short and answer.decisions else answer


def cost_rates(case: LifecycleCase, intervals: int, improvement: float, lives: Floats) -> Floats:
    law, repair, length = case.failures, case.repair, case.warranty.length
    # By interval, and by how many intervals old the part of the mixture is.
    shares = binomial_shares(np.arange(intervals), 1 - improvement).T
    interval = lives[:, np.newaxis] / intervals
    ages = interval * np.arange(intervals + 1)
    totals = law.cumulative(ages)

    def mixed(weights: Floats, failures: Floats) -> Floats:
        return np.where(weights > 0, weights * failures, 0).sum(axis=1)

    failures = mixed(shares.sum(axis=0), np.diff(totals))
    if case.warranty.negotiate or length == 0:
        covered = np.minimum(failures, law.cumulative(length))
    else:
        inside = np.minimum(length // interval[:, 0], intervals - 1).astype(int)
        rest = np.minimum(length - inside[:, np.newaxis] * interval, interval)
        covered = mixed((np.cumsum(shares, axis=0) - shares)[inside], np.diff(totals))
        covered += mixed(shares[inside], law.cumulative(ages[:, :-1] + rest) - totals[:, :-1])
    capital = case.replacement.price + (intervals - 1) * case.overhaul_cost(improvement)
    return (capital + repair.cost_in_warranty * covered + repair.cost * (failures - covered)) / lives
