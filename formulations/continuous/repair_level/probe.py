"""The probe of the search bounds of `repair_level`: a grid of lives and levels. See `../probing.py`."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.solution import Decisions
from ..grid_search import GridPoint, best_level, lives_to_scan
from ..probing import Probe, scan_lives
from .evaluation import cost_rate
from .grid import UpgradedRates
from .problem import RepairLevelCase


def probe(case: RepairLevelCase, claimed: Decisions) -> Probe:
    law, upgraded, (shortest, longest) = case.smooth_law, UpgradedRates(case), case.limits.range_of("life")
    if shortest > longest:
        return Probe([])
    low, high = lives_to_scan(law, case.replacement.price, case.risk_adjusted_costs[1], shortest, longest)

    def at_level(level: float) -> tuple[GridPoint, bool]:
        def rates(lives: Floats) -> Floats:
            costs = upgraded.rates(lives, level) if level else [cost_rate(case, life, 0.0) for life in lives.tolist()]
            return np.where(law.intensity(lives) <= (case.limits.max_intensity or math.inf), costs, np.inf)

        return scan_lives(rates, low, high, longest == math.inf)

    plain, falls = at_level(0.0)
    found = [plain]
    if case.upgrade is not None and case.warranty.length > 0:
        found.append(best_level(lambda level: at_level(level)[0], 1e-9, 1.0))
    return Probe([{"life": each.life, "level": each.level} for each in found], falls or law.trend < 0)
