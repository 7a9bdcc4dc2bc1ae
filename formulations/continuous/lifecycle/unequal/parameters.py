"""A case's numbers for the search and the model, in units that keep them all near 1."""

from typing import Any

import numpy as np

from ...search_bounds import SearchBounds
from ..allowed import allowed_by
from ..problem import LifecycleCase
from .search_bounds import most_failures, most_present_failures


def grown(rate: float, time: Any) -> Any:
    """The integral of exp(rate * t) from 0 to the time, which may be complex."""
    return np.expm1(rate * time) / rate if abs(rate) > 1e-100 else time


class Parameters:
    """Time is in typical lives, and money in what the ceiling costs over one."""

    def __init__(self, case: LifecycleCase, region: SearchBounds) -> None:
        allowed, unit, law = allowed_by(case), region.typical_life, case.smooth_law
        self.case, self.money_unit = case, region.ceiling * unit
        self.force, self.slope = case.force * unit, float(getattr(law, "slope", 0)) * unit
        # Failures are counted in units that make a full repair cost 1, or else the greatest intensity 1.
        peak, new = case.limits.max_intensity, float(law.intensity(0.0))
        self.failure_unit = failure = self.money_unit / case.repair.cost if case.repair.cost else (peak or new) * unit
        self.first_level = new * unit / failure
        """A level is the intensity at which an interval starts."""
        self.top_level = self.first_level + self.slope * most_failures(case, region.longest, region.ceiling) / failure
        self.peak = None if peak is None else peak * unit / failure
        self.most_present_failures = most_present_failures(case, region.longest, region.ceiling) / failure
        self.price = case.replacement.price / self.money_unit
        self.cost = case.repair.cost * failure / self.money_unit
        self.cost_in_warranty = case.repair.cost_in_warranty * failure / self.money_unit
        self.saved, self.length = self.cost - self.cost_in_warranty, case.warranty.length / unit
        self.covered = self.first_level * float(grown(self.slope - self.force, min(self.length, 600 / self.slope)))
        """The present failures under the standard warranty, with no overhauls."""
        self.shortest, self.longest = region.shortest / unit, region.longest / unit
        self.fewest, self.allowed_lives = allowed.fewest, (allowed.shortest / unit, allowed.longest / unit)
        self.intervals = allowed.shortest_interval / unit, region.longest_interval / unit
        self.kept = 1 - case.improvements[1], 1 - case.improvements[0]
