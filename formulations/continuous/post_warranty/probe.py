"""The probe of the search bounds of `post_warranty`: the plain evaluation on a grid of lives. See `../probing.py`."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.solution import Decisions
from ..grid_search import lives_to_scan
from ..probing import Probe, cost_if_allowed, scan_lives
from .evaluation import evaluate
from .posterior import wear_of
from .problem import PostWarrantyCase


def probe(case: PostWarrantyCase, claimed: Decisions) -> Probe:
    wear, length = wear_of(case), case.warranty.length
    shortest, longest = max(case.limits.min_life, length), case.limits.range_of("life")[1]
    if shortest > longest:
        return Probe([])

    def rates(lives: Floats) -> Floats:
        return np.array([cost_if_allowed(evaluate(case, max(life - length, 0.0), wear)) for life in lives.tolist()])

    with np.errstate(all="ignore"):
        laws = wear.parts[0], wear.parts[-1]
        ends = [lives_to_scan(law, case.replacement.price, case.repair.cost, shortest, longest) for law in laws]
    best, falls = scan_lives(rates, float(np.min(ends)), float(np.max(ends)), longest == math.inf)
    return Probe([{"keep_for": max(best.life - length, 0.0)}], falls or all(law.trend < 0 for law in laws))
