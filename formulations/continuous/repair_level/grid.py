"""The cost rates of an array of lives, from values of H alone, and so for any failure law."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import logsumexp

from ...core.arrays import Floats
from .formula import CERTAIN_FAILURE
from .problem import RepairLevelCase

_NODES = 48


class UpgradedRates:
    """Cost rates with an upgrade, from values of H alone: in terms of H, the first failure is exponential."""

    def __init__(self, case: RepairLevelCase) -> None:
        points, weights = leggauss(_NODES)
        roots = (points[:, np.newaxis] + 1) / 2
        self._case, self._shares, self._weights = case, roots**4, 2 * roots**3 * weights[:, np.newaxis]
        self._firsts: dict[bytes, Floats] = {}

    def rates(self, lives: Floats, level: float) -> Floats:
        case, law, (within, after) = self._case, self._case.failures, self._case.risk_adjusted_costs
        covers = np.minimum(lives, case.warranty.length)
        hazard = law.cumulative(covers)
        distinct, places = np.unique(np.fmin(hazard, CERTAIN_FAILURE), return_inverse=True)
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
        if (aversion := case.risk_aversion) * math.fsum(case.risk_adjusted_costs) > 1e-9:
            repairs = np.asarray(logsumexp(aversion * costs, axis=0, b=chances)) / aversion
        return (case.replacement.price + case.fee(level) + repairs) / lives
