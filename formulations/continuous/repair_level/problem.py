"""The `repair_level` case, on the model of Yeo and Yuan; the cost is derived here from their description of it.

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
from ...core.schema import NonNegative, Section
from ..sections import ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty

MOST_AVERSION = 20


class Upgrade(Section):
    """Level d > 0 costs fixed_cost + cost_at_full * d^exponent."""

    fixed_cost: NonNegative = 0
    cost_at_full: NonNegative
    exponent: Annotated[float, Field(gt=0, le=50)] = 1


class RepairLevelCase(ContinuousCase):
    risk_aversion: NonNegative = 0
    failures: AnyContinuousLaw
    warranty: Warranty = Field(default_factory=Warranty)
    repair: CoveredRepair
    upgrade: Upgrade | None = None
    replacement: Replacement
    limits: LifeLimits = Field(default_factory=LifeLimits)

    @model_validator(mode="after")
    def _is_computable(self) -> Self:
        if self.risk_aversion * self.repair.cost > MOST_AVERSION:
            cause = f"is per unit of money, and its product with repair.cost must be at most {MOST_AVERSION}"
            raise KeyFault("risk_aversion", cause)
        return self

    @property
    def felt_costs(self) -> tuple[float, float]:
        """The certainty equivalent of one expected failure of a Poisson process, under warranty and after."""
        r, costs = self.risk_aversion, (self.repair.cost_in_warranty, self.repair.cost)
        return (math.expm1(r * costs[0]) / r, math.expm1(r * costs[1]) / r) if r else costs

    def fee(self, level: float) -> float:
        if self.upgrade is None or level == 0:
            return 0.0
        return self.upgrade.fixed_cost + self.upgrade.cost_at_full * level**self.upgrade.exponent
