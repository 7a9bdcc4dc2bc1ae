"""A case's parameters for the search and the Pyomo model, scaled so that all are near 1."""

import math
from typing import Any

import numpy as np

from ...discounting import annuity, present_failures
from ...search_bounds import SearchBounds
from ..problem import LifecycleCase, tight_limits


def exp_integral(rate: float, time: Any) -> Any:
    """Return the integral of exp(rate * t) from 0 to `time`, which may be complex."""
    return np.expm1(rate * time) / rate if abs(rate) > 1e-100 else time


def most_present_failures(case: LifecycleCase, longest: float, upper_bound: float) -> float:
    """Bound the discounted failures of a life of at most that length whose cost rate is within the upper bound."""
    if not case.repair.cost:
        return math.inf
    cover = float(present_failures(case.smooth_law, case.rho, case.warranty.length))
    return upper_bound * float(annuity(case.rho, longest)) / case.repair.cost + cover


def most_failures(case: LifecycleCase, longest: float, upper_bound: float) -> float:
    """Bound the undiscounted failures of such a life."""
    return most_present_failures(case, longest, upper_bound) * math.exp(min(case.rho * longest, 600))


class Parameters:
    """The scaled case. The unit of time is a typical life, and that of money is its cost at the upper bound."""

    def __init__(self, case: LifecycleCase, bounds: SearchBounds) -> None:
        allowed, unit, law = tight_limits(case), bounds.typical_life, case.smooth_law
        self.case, self.money_unit = case, bounds.upper_bound * unit
        self.rho, self.slope = case.rho * unit, float(getattr(law, "slope", 0)) * unit
        # Failures are counted in units that make a full repair cost 1, or else the greatest intensity 1.
        peak, new = case.limits.max_intensity, float(law.intensity(0.0))
        self.failure_unit = failure = self.money_unit / case.repair.cost if case.repair.cost else (peak or new) * unit
        self.first_level = new * unit / failure
        """A new machine's level, where a level is the intensity at which an interval starts."""
        self.top_level = (
            self.first_level + self.slope * most_failures(case, bounds.max_life, bounds.upper_bound) / failure
        )
        self.peak = None if peak is None else peak * unit / failure
        self.most_present_failures = most_present_failures(case, bounds.max_life, bounds.upper_bound) / failure
        self.price = case.replacement.price / self.money_unit
        self.cost = case.repair.cost * failure / self.money_unit
        self.cost_in_warranty = case.repair.cost_in_warranty * failure / self.money_unit
        self.saved, self.length = self.cost - self.cost_in_warranty, case.warranty.length / unit
        self.covered = self.first_level * float(exp_integral(self.slope - self.rho, min(self.length, 600 / self.slope)))
        """The discounted failures under the standard warranty, with no overhauls."""
        self.min_life, self.max_life = bounds.min_life / unit, bounds.max_life / unit
        self.min_count, self.allowed_lives = allowed.min_count, (allowed.min_life / unit, allowed.max_life / unit)
        self.intervals = allowed.min_interval / unit, bounds.max_interval / unit
        self.kept = 1 - case.improvements[1], 1 - case.improvements[0]
