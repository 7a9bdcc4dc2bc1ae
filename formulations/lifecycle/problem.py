"""The `lifecycle` case, after Pascual and Ortega.

A life T is cut into n equal intervals s = T / n by n - 1 overhauls. An overhaul of improvement p moves the intensity
that share of the way back to where it was an interval before (Zhang and Jardine). After k overhauls, at time u into
the interval, it is

    E[h(I s + u)],   I ~ Binomial(k, 1 - p)

With F failures expected in a life, of which C are under warranty, the cost per unit of time is

    (price + (n - 1) * overhaul_cost(p) + cost_in_warranty * C + cost * (F - C)) / T

A negotiated warranty lasts until C = H(warranty.length), the failures of the standard one with no overhauls.
"""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ..continuous.sections import ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty
from ..errors import KeyFault
from ..failures import AnyContinuousLaw
from ..schema import Count, NonNegative, NumberOrTable, Positive, Section, Share

MOST_OVERHAULS = 1_000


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

    @property
    def improvements(self) -> tuple[float, float]:
        given = self.overhaul.improvement if self.overhaul else 0.0
        return (given.low, given.high) if isinstance(given, QualityRange) else (given, given)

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
