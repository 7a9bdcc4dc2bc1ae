"""The `lifecycle` case, after Pascual and Ortega (2006), and the decisions that its limits allow.

A life T is cut into n equal intervals s = T / n by n - 1 overhauls. An overhaul of improvement p moves the intensity
that share of the way back to where it was an interval before (Zhang and Jardine, 1998). After k overhauls, at time
u into the interval, it is

    E[h(I s + u)],   I ~ Binomial(k, 1 - p)

With F failures expected in a life, of which C are under warranty, the cost per unit of time is

    (price + (n - 1) * overhaul_cost(p) + cost_in_warranty * C + cost * (F - C)) / T

A negotiated warranty lasts until C = H(warranty.length), the failures of the standard one with no overhauls.

Under discounting each payment, and each failure in F, C and H, counts (1 + discount_rate)^(-t / discount_period), and
the life's annuity factor replaces T. The result is the equivalent steady cost of an infinite chain of lives.
With unequal spacing each interval has a separate length, and "an interval before" is the one that has just ended.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.arrays import Floats, Ints
from ...core.errors import KeyFault
from ...core.failures import AnyContinuousLaw, LogLinearLaw, ShapedLaw
from ...core.phrases import format_input
from ...core.schema import Count, NonNegative, NumberOrTable, Positive, Section, Share
from ..search_bounds import NoFeasibleDecision
from ..sections import SLACK, ContinuousCase, CoveredRepair, LifeLimits, Replacement, Warranty

MOST_OVERHAULS = 1_000
MOST_UNEQUAL_OVERHAULS = 60
_IMPROVEMENT_CELLS = 6
TOO_MANY = f"more than {MOST_OVERHAULS:,} overhauls might be better, and were not searched; set limits.max_overhauls"
FREE_OVERHAULS = "overhauls are free, so the more of them, the lower the cost"
PERFECT_OVERHAULS = "a perfect overhaul is cheaper than a new machine, so the more of them, the lower the cost"


class NegotiableWarranty(Warranty):
    """The warranty that comes with each new machine, whose length may be open to negotiation."""

    negotiate: bool = False
    """If true, the warranty is extended until it covers as many failures as `length` would with no overhauls."""


class QualityRange(Section):
    """The range within which the improvement of an overhaul is to be chosen."""

    low: Share
    """The lowest improvement on offer, as a share."""
    high: Annotated[float, Field(ge=0, lt=1)]
    """The highest improvement on offer, as a share below 1."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low > self.high:
            raise KeyFault("low", "is above high")
        return self


class CostCurve(Section):
    """An overhaul's cost as a function of its improvement p: at_zero * (at_full / at_zero)^p."""

    at_zero: Positive
    """The cost of an overhaul of improvement 0."""
    at_full: Positive
    """The cost of an overhaul of improvement 1."""


class Overhaul(Section):
    """What an overhaul does and costs. Without this section the machine is never overhauled."""

    improvement: NumberOrTable[Share, QualityRange]
    """The share of the last interval's rise in intensity that an overhaul undoes, or a range to choose it from."""
    cost: NumberOrTable[NonNegative, CostCurve]
    """The cost of one overhaul: a number, or a curve in the improvement."""
    spacing: Literal["equal", "unequal"] = "equal"
    """Whether all intervals between overhauls are equal. "unequal" needs a rising log-linear failure law."""


class Limits(LifeLimits):
    """Limits on the life, the overhauls and the failure intensity."""

    min_overhauls: Annotated[Count, Field(le=MOST_OVERHAULS)] = 0
    """The fewest overhauls allowed in one life."""
    max_overhauls: Count | None = None
    """The most overhauls allowed in one life."""
    min_interval: NonNegative = 0
    """The shortest time allowed for any interval between purchase, overhauls and replacement."""
    max_interval: Positive | None = None
    """The longest time allowed for any interval. With no overhaul, the interval is the life."""


class LifecycleCase(ContinuousCase):
    """Choose the life and the overhauls that minimise the cost per unit of time of a chain of like machines."""

    failures: AnyContinuousLaw
    """The failure law of a machine that is never overhauled. It sets the case's unit of time."""
    warranty: NegotiableWarranty = Field(default_factory=NegotiableWarranty)
    """The warranty of each new machine."""
    repair: CoveredRepair
    """What a failure costs the owner."""
    overhaul: Overhaul | None = None
    """What an overhaul does and costs, if overhauls are possible."""
    replacement: Replacement
    """The purchase of a new machine."""
    limits: Limits = Field(default_factory=Limits)
    """Limits on the life, the overhauls and the failure intensity."""
    discount_rate: NonNegative = 0.0
    """The discount rate for each `discount_period`, as a share: 8% is 0.08."""
    discount_period: Positive | None = None
    """The length of time that the rate is for, such as 365 for a yearly rate in a case of days. It is 1 if left out,
    unless that would discount a typical life to almost nothing, which is an error."""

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
        """Whether the failures under warranty overflow a float, as when a length in days meets a law in years."""
        with np.errstate(over="ignore"):
            return isinstance(self.failures, LogLinearLaw) and self.failures.cumulative(self.warranty.length) == np.inf

    @property
    def rho(self) -> float:
        """The continuous discount rate rho: a payment at time t has the discount factor exp(-rho * t)."""
        return math.log1p(self.discount_rate) / (self.discount_period or 1)

    @property
    def is_unequal(self) -> bool:
        return self.overhaul is not None and self.overhaul.spacing == "unequal"

    @property
    def has_fixed_cover(self) -> bool:
        """Whether the owner's cost of a failure rises at a fixed age."""
        saves = self.repair.cost > self.repair.cost_in_warranty
        return saves and self.warranty.length > 0 and not self.warranty.negotiate

    @property
    def improvements(self) -> tuple[float, float]:
        """The lowest and the highest improvement on offer."""
        given = self.overhaul.improvement if self.overhaul else 0.0
        return (given.low, given.high) if isinstance(given, QualityRange) else (given, given)

    @property
    def improvement_cells(self) -> list[tuple[float, float]]:
        """A partition of the improvement's range. A lower bound takes each cell's best effect at its least cost."""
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
    def costliest_overhaul(self) -> float:
        return max(map(self.overhaul_cost, self.improvements))

    def least_capital(self, intervals: Any) -> Any:
        """Return capital costs that, divided by the life, bound the cost rate from below, even if discounted."""
        price = self.replacement.price
        return price + (intervals - 1) * min(self.cheapest_overhaul, price if self.discount_rate else math.inf)

    @property
    def undiscounted(self) -> Self:
        return self.model_copy(update={"discount_rate": 0.0})

    def with_overhaul(self, **changes: Any) -> Self:
        return self.model_copy(update={"overhaul": self.overhaul and self.overhaul.model_copy(update=changes)})


@dataclass(frozen=True)
class TightLimits:
    """The case's limits, each tightened by the others. A count is of intervals: one more than the overhauls."""

    min_count: int
    max_count: float
    min_interval: float
    max_interval: float
    min_life: float
    max_life: float

    def lives(self, intervals: Ints | int) -> tuple[Floats, Floats]:
        """Return the shortest and the longest life allowed with that many intervals."""
        low = np.maximum(self.min_life, intervals * self.min_interval)
        high = np.minimum(self.max_life, intervals * self.max_interval)
        return np.where(low <= high * (1 + SLACK / 2), np.minimum(low, high), low), high


def tight_limits(case: LifecycleCase) -> TightLimits:
    """Return the case's tightened limits. Raise NoFeasibleDecision if they conflict."""
    limits = case.limits
    (fewest, most), (shortest, longest) = limits.range_of("overhauls"), limits.range_of("life")
    min_interval, max_interval = limits.range_of("interval")
    fewest, most = int(fewest) + 1, most + 1 if case.overhaul else 1
    if limits.max_intensity is not None:
        law = case.smooth_law
        oldest = law.oldest_within(limits.max_intensity)
        if oldest == 0:
            raise NoFeasibleDecision(
                f"a new machine's intensity is above limits.max_intensity, {format_input(limits.max_intensity)}"
            )
        max_interval = min(max_interval, oldest)
        kept = 1 - case.improvements[1]
        if law.trend > 0 and kept > 0:
            # The peak is at least h(q T) where h is convex; else at least the mean, H(q T) / (q T).
            shape = 2.0 if intensity_is_convex(law) else getattr(law, "exponent", 2.0)
            stretch = 1 if shape == 2 else shape ** (1 / (shape - 1))
            longest = min(longest, stretch * oldest / kept)
    if longest > 0 and max_interval > 0:
        fewest = max(fewest, math.ceil(min(shortest / max_interval * (1 - SLACK / 2), 1e9)))
        if min_interval > 0 and longest < math.inf:
            most = min(most, math.floor(longest / min_interval * (1 + SLACK / 2)))
    if fewest > most or shortest > longest or min_interval > max_interval or not longest * max_interval > 0:
        raise NoFeasibleDecision(describe_conflict(case))
    shortest, longest = max(shortest, fewest * min_interval), min(longest, most * max_interval)
    return TightLimits(fewest, most, min_interval, max_interval, min(shortest, longest), longest)


def intensity_is_convex(law: ShapedLaw | LogLinearLaw) -> bool:
    return not (isinstance(law, ShapedLaw) and 1 < law.exponent < 2)


def describe_conflict(case: LifecycleCase) -> str:
    given = [
        f"{name} = {format_input(value)}"
        for name, value in case.limits
        if value or (value == 0 and name.startswith("max"))
    ]
    remark = "" if case.overhaul else ", and there is no [overhaul]"
    return f"no life and number of overhauls fit {', '.join(given)}{remark}"
