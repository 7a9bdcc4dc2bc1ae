"""The best life and level for the analyst's own function.

Its intensity is not known, so the first failure is integrated on the clock of the cumulative intensity, where it is
exponential. The ledger then prices the decisions that were found.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import logsumexp

from ...core.arrays import Floats
from ...core.solution import Solution
from ..scanning import Found, best_level, best_life, lives_to_scan, scanned
from .evaluation import cost_rate
from .formula import plain_cost
from .problem import RepairLevelCase

_NODES = 48
_CERTAIN = 40.0


def scan(case: RepairLevelCase, shortest: float, longest: float, level: float | None) -> Solution:
    law, length = case.failures, case.warranty.length
    low, high = lives_to_scan(law, case.replacement.price, case.felt_costs[1], shortest, longest)

    def plain(lives: Floats) -> Floats:
        costs = np.where(lives > length, plain_cost(case, lives, True), plain_cost(case, lives, False))
        return (costs + case.fee(level or 0)) / lives

    found = [] if level and length else [best_life(plain, low, high)._replace(level=level or 0.0)]
    if case.upgrade is not None and length > 0 and level != 0:
        upgraded = _Upgraded(case)

        def at(level: float) -> Found:
            return best_life(lambda lives: upgraded.rates(lives, level), low, high)

        found.append(best_level(at, level or 1e-9, level or 1.0))
    best = found[0] if found[0].rate <= found[-1].rate * (1 + 1e-8) else found[-1]
    solution = scanned(best, lambda: {"life": best.life, "level": best.level}, high, longest)
    return replace(solution, objective=cost_rate(case, best.life, best.level)) if solution.decisions else solution


class _Upgraded:
    def __init__(self, case: RepairLevelCase) -> None:
        points, weights = leggauss(_NODES)
        roots = (points[:, np.newaxis] + 1) / 2
        self._case, self._shares, self._weights = case, roots**4, 2 * roots**3 * weights[:, np.newaxis]
        self._firsts: dict[bytes, Floats] = {}

    def rates(self, lives: Floats, level: float) -> Floats:
        case, law, (within, after) = self._case, self._case.failures, self._case.felt_costs
        covers = np.minimum(lives, case.warranty.length)
        hazard = law.cumulative(covers)
        distinct, places = np.unique(np.fmin(hazard, _CERTAIN), return_inverse=True)
        # The same first failures serve every level, and finding them is most of the work.
        if (key := distinct.tobytes()) not in self._firsts:
            self._firsts[key] = law.inverse(self._shares * distinct)
        first = np.minimum(self._firsts[key][:, places], covers)
        start, at_cover, end = (law.cumulative(time - level * first) for time in (first, covers, lives))
        if_failed = case.repair.cost_in_warranty + within * (at_cover - start) + after * (end - at_cover)
        costs = np.vstack([if_failed, after * (law.cumulative(lives) - hazard)])
        chances = np.vstack([(self._weights * distinct * np.exp(-self._shares * distinct))[:, places], np.exp(-hazard)])
        chances /= chances.sum(axis=0)
        repairs = (chances * costs).sum(axis=0)
        if (aversion := case.risk_aversion) * math.fsum(case.felt_costs) > 1e-9:
            repairs = np.asarray(logsumexp(aversion * costs, axis=0, b=chances)) / aversion
        return (case.replacement.price + case.fee(level) + repairs) / lives
