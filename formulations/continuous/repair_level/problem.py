"""The `repair_level` case, after Yeo and Yuan (online in 2008). The cost is derived here from their description.

With life T, cover c = min(warranty, T) and level d, a first failure at x <= c makes the intensity h(t - d x) from then
on. Every other repair is minimal. Given x, the later failures are Poisson, with means

    within(x) = H(c - d x) - H(x - d x)      after(x) = H(T - d x) - H(c - d x)

and with no failure under cover, only H(T) - H(c) after it. A cycle's cost C adds the price and the upgrade's fee.
The objective is E[C] / T, or for risk aversion r > 0 the certainty equivalent (1 / r) ln E[exp(r C)] / T.
"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...core.errors import KeyFault
from ...core.failures import AnyContinuousLaw
from ...core.phrases import format_input
from ...core.schema import NonNegative, Section
from ..search_bounds import NoFeasibleDecision
from ..sections import ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty

MOST_AVERSION = 20


class Upgrade(Section):
    """The better first repair that can be bought. A level d > 0 costs fixed_cost + cost_at_full * d^exponent."""

    fixed_cost: NonNegative = 0
    """The fee for any level above 0."""
    cost_at_full: NonNegative
    """The further cost of level 1, at which the first repair under warranty leaves the unit as good as new."""
    exponent: Annotated[float, Field(gt=0, le=50)] = 1
    """The power of the level in that further cost."""


class RepairLevelCase(ContinuousCase):
    """Choose the life, and the level of the first repair under warranty, to minimise the cost per unit of time."""

    risk_aversion: NonNegative = 0
    """The coefficient of exponential utility, per unit of money. Times `repair.cost`, it may be at most 20."""
    failures: AnyContinuousLaw
    """The failure law under minimal repair. It sets the case's unit of time."""
    warranty: Warranty = Field(default_factory=Warranty)
    """The warranty of each new unit."""
    repair: CoveredRepair
    """What a failure costs the owner."""
    upgrade: Upgrade | None = None
    """The cost of a better first repair. Without this section the level is 0."""
    replacement: Replacement
    """The purchase of a new unit."""
    limits: LifeLimits = Field(default_factory=LifeLimits)
    """Limits on the life, and on the intensity of a unit that never gets the better repair."""

    @model_validator(mode="after")
    def _is_computable(self) -> Self:
        if self.risk_aversion * self.repair.cost > MOST_AVERSION:
            cause = f"is per unit of money, and its product with repair.cost must be at most {MOST_AVERSION}"
            raise KeyFault("risk_aversion", cause)
        return self

    @property
    def risk_adjusted_costs(self) -> tuple[float, float]:
        """The certainty equivalent of one expected failure of a Poisson process, under warranty and after."""
        r, costs = self.risk_aversion, (self.repair.cost_in_warranty, self.repair.cost)
        return (math.expm1(r * costs[0]) / r, math.expm1(r * costs[1]) / r) if r else costs

    def fee(self, level: float) -> float:
        if self.upgrade is None or level == 0:
            return 0.0
        return self.upgrade.fixed_cost + self.upgrade.cost_at_full * level**self.upgrade.exponent


def allowed_lives(case: RepairLevelCase) -> tuple[float, float]:
    """Return the shortest and the longest life that the limits allow. Raise NoFeasibleDecision if there is none."""
    shortest, longest = case.limits.range_of("life")
    if case.limits.max_intensity is not None:
        longest = min(longest, case.failures.oldest_within(case.limits.max_intensity))
    if shortest > longest or longest == 0:
        cap = "limits.max_life" if longest == case.limits.max_life else "limits.max_intensity"
        raise NoFeasibleDecision(
            f"limits.min_life is {format_input(shortest)}, and {cap} ends a life at {format_input(longest)}"
        )
    return shortest, longest
