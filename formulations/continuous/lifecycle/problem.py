"""The `lifecycle` case, after Pascual and Ortega.

A life T is cut into n equal intervals s = T / n by n - 1 overhauls. An overhaul of improvement p moves the intensity
that share of the way back to where it was an interval before (Zhang and Jardine). After k overhauls, at time u into
the interval, it is

    E[h(I s + u)],   I ~ Binomial(k, 1 - p)

With F failures expected in a life, of which C are under warranty, the cost per unit of time is

    (price + (n - 1) * overhaul_cost(p) + cost_in_warranty * C + cost * (F - C)) / T

A negotiated warranty lasts until C = H(warranty.length), the failures of the standard one with no overhauls.

Under discounting each payment, and each failure in F, C and H, counts (1 + discount_rate)^(-t / discount_period), and
T gives way to the worth of 1 per unit of time over a life. The result is the steady payment that is worth an endless
chain of lives.
With unequal spacing each interval has its own length, and "an interval before" is the one that has just ended.
"""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.errors import KeyFault
from ...core.failures import AnyContinuousLaw, LogLinearLaw
from ...core.schema import Count, NonNegative, NumberOrTable, Positive, Section, Share
from ..sections import ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty

MOST_OVERHAULS = 1_000
MOST_UNEQUAL_OVERHAULS = 60
_IMPROVEMENT_CELLS = 6


class NegotiableWarranty(Warranty):
    negotiate: bool = False


class QualityRange(Section):
    low: Share
    high: Annotated[float, Field(ge=0, lt=1)]

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low > self.high:
            raise KeyFault("low", "is above high")
        return self


class CostCurve(Section):
    """at_zero * (at_full / at_zero)^improvement."""

    at_zero: Positive
    at_full: Positive


class Overhaul(Section):
    improvement: NumberOrTable[Share, QualityRange]
    cost: NumberOrTable[NonNegative, CostCurve]
    spacing: Literal["equal", "unequal"] = "equal"


class Limits(LifeLimits):
    min_overhauls: Annotated[Count, Field(le=MOST_OVERHAULS)] = 0
    max_overhauls: Count | None = None
    min_interval: NonNegative = 0
    max_interval: Positive | None = None


class LifecycleCase(ContinuousCase):
    failures: AnyContinuousLaw
    warranty: NegotiableWarranty = Field(default_factory=NegotiableWarranty)
    repair: CoveredRepair
    overhaul: Overhaul | None = None
    replacement: Replacement
    limits: Limits = Field(default_factory=Limits)
    discount_rate: NonNegative = 0.0
    discount_period: Positive | None = None
    """The length of time that the rate is for. By default 1, unless that makes a whole life count for nothing."""

    @model_validator(mode="after")
    def _law_suits_the_spacing(self) -> Self:
        if not self.is_unequal:
            return self
        if not isinstance(self.failures, LogLinearLaw):
            cause = "only its intensity stays one curve, whatever the intervals before"
            raise KeyFault("overhaul.spacing", f'"unequal" needs law = "loglinear", not "{self.failures.law}": {cause}')
        if self.failures.slope <= 0:
            cause = "where wear does not grow, no overhaul helps, wherever it falls"
            raise KeyFault("overhaul.spacing", f'"unequal" needs failures.slope above 0: {cause}')
        if self.warranty_overflows:
            raise KeyFault("warranty.length", "the failures expected in that time overflow; check its unit of time")
        return self

    @property
    def warranty_overflows(self) -> bool:
        """Whether its failures are too many for a float, as when a length in days meets a law in years."""
        with np.errstate(over="ignore"):
            return isinstance(self.failures, LogLinearLaw) and self.failures.cumulative(self.warranty.length) == np.inf

    @property
    def force(self) -> float:
        """Of interest: money at time t is worth exp(-force * t)."""
        return math.log1p(self.discount_rate) / (self.discount_period or 1)

    @property
    def is_unequal(self) -> bool:
        return self.overhaul is not None and self.overhaul.spacing == "unequal"

    @property
    def has_fixed_cover(self) -> bool:
        """Whether the price of a failure changes at a fixed age."""
        saves = self.repair.cost > self.repair.cost_in_warranty
        return saves and self.warranty.length > 0 and not self.warranty.negotiate

    @property
    def improvements(self) -> tuple[float, float]:
        given = self.overhaul.improvement if self.overhaul else 0.0
        return (given.low, given.high) if isinstance(given, QualityRange) else (given, given)

    @property
    def improvement_cells(self) -> list[tuple[float, float]]:
        """A few ranges that cover them, over each of which a floor can take the best of both ends."""
        least, most = self.improvements
        return list(pairwise(np.linspace(least, most, 2 if least == most else _IMPROVEMENT_CELLS + 1)))

    @property
    def overhauls_can_help(self) -> bool:
        wear_matters = self.repair.cost > 0 or self.limits.max_intensity is not None
        return self.smooth_law.trend > 0 and self.improvements[1] > 0 and wear_matters

    @property
    def chooses_improvement(self) -> bool:
        return self.overhaul is not None and isinstance(self.overhaul.improvement, QualityRange)

    @property
    def overhaul_curve(self) -> tuple[float, float]:
        """The overhaul's cost at improvement 0, and the ratio of that at 1 to it."""
        cost = self.overhaul.cost if self.overhaul else 0.0
        return (cost.at_zero, cost.at_full / cost.at_zero) if isinstance(cost, CostCurve) else (cost, 1.0)

    def overhaul_cost(self, improvement: Any) -> Any:
        at_zero, ratio = self.overhaul_curve
        return at_zero * ratio**improvement

    @property
    def cheapest_overhaul(self) -> float:
        return min(map(self.overhaul_cost, self.improvements))

    @property
    def dearest_overhaul(self) -> float:
        return max(map(self.overhaul_cost, self.improvements))

    def least_capital(self, intervals: Any) -> Any:
        """Over the life, this is a floor under the cost rate. Discounting shrinks only overhauls dearer than new."""
        price = self.replacement.price
        return price + (intervals - 1) * min(self.cheapest_overhaul, price if self.discount_rate else math.inf)

    @property
    def undiscounted(self) -> Self:
        return self.model_copy(update={"discount_rate": 0.0})

    def with_overhaul(self, **changes: Any) -> Self:
        return self.model_copy(update={"overhaul": self.overhaul and self.overhaul.model_copy(update=changes)})
