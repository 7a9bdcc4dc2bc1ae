"""The nodes of the branch and bound, the exact cost of their points, and a quick lower bound.

With the level z_k at the start t_k of an interval of length s_k, the law's slope b, and q = 1 - improvement:

    z_(k+1) = z_k (1 - q + q exp(b s_k))       failures_k = exp(-rho t_k) z_k (exp((b - rho) s_k) - 1) / (b - rho)

A policy's surplus at a cost rate is its life's present cost less rate * annuity(life). The policy costs less than that
rate exactly if its surplus is negative (Dinkelbach, 1967).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.failures import LogLinearLaw
from .parameters import Parameters, exp_integral
from .search_bounds import fewest_failures

# A point is its intervals, and then these: how much of the interval in which a fixed warranty ends is covered, and q.
PART, KEPT = -2, -1


@dataclass(frozen=True)
class Node:
    """A branch-and-bound node: a number of intervals, and a box of points with corners of shape (intervals + 2,)."""

    low: Floats
    high: Floats
    inside: int | None
    """How many whole intervals claim a fixed warranty, as a part of the next does; claiming too few only costs more.
    None relaxes this: the warranty then covers H(w) failures, whenever they fall."""
    is_open: bool = False
    """Whether the node also contains all higher numbers of intervals. Its last interval then stands for the rest of the
    life, with the least wear that any overhauls can leave, and none of their cost."""

    @property
    def count(self) -> int:
        return len(self.low) - 2

    def halves(self, place: int, at: float) -> list["Node"]:
        low, high = self.low.copy(), self.high.copy()
        low[place] = high[place] = at
        return [replace(self, high=high), replace(self, low=low)]


class ScaledCase(Parameters):
    """The scaled case, with the methods that create nodes and evaluate their points."""

    def overhaul_cost(self, kept: Any) -> Any:
        return self.case.overhaul_cost(1 - kept) / self.money_unit

    def annuity(self, time: Any) -> Any:
        return exp_integral(-self.rho, time)

    def slopes(self, node: Node) -> Floats:
        """Return the slope of the log intensity in each interval, shape (intervals,)."""
        return self.slope * np.array([*[1.0] * (node.count - 1), node.low[KEPT] if node.is_open else 1.0])

    def node(self, count: int, kept: tuple[float, float], inside: int | None = None, is_open: bool = False) -> Node:
        low, high = np.array([*[self.intervals] * count, (0, self.length * (inside is not None)), kept]).T
        low[KEPT] = high[KEPT] if count == 1 and not is_open else low[KEPT]
        high[count - 1] = self.max_life if is_open else high[count - 1]
        # A last interval that is too short to earn its overhaul would be left out, if the limits let it.
        earning = min(self.case.cheapest_overhaul / self.money_unit, high[count - 1])
        if count > self.min_count and self.min_life - earning >= self.allowed_lives[0]:
            low[count - 1] = max(low[count - 1], earning)
        return Node(low, high, inside, is_open)

    def tightened(self, node: Node) -> Node | None:
        """Tighten a node's box by the limits on sums of intervals. Return None if it is infeasible."""
        low, high, inside = node.low.copy(), node.high.copy(), node.inside
        sums = [(list(range(node.count)), self.min_life, self.max_life)]
        sums += [] if inside is None else [([*range(inside), PART], 0.0, self.length)]
        for places, least, most in sums * 2:
            lows, highs = low[places], high[places]
            if lows.sum() > most * (1 + 1e-11) or highs.sum() < least * (1 - 1e-11):
                return None
            high[places] = np.clip(most - (lows.sum() - lows), lows, highs)
            low[places] = np.clip(least - (highs.sum() - highs), lows, high[places])
            if inside is not None:
                if low[PART] > high[inside]:
                    return None
                low[inside], high[PART] = max(low[inside], low[PART]), min(high[PART], high[inside])
        return replace(node, low=low, high=high)

    def course(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the times and levels at the start of each interval and at the end of life, for points in rows."""
        lengths, kept, first = points[..., :PART], points[..., KEPT:], np.zeros_like(points[..., :1])
        factors = np.concatenate([first + self.first_level, 1 + kept * np.expm1(self.slope * lengths)], axis=-1)
        return np.concatenate([first, lengths], axis=-1).cumsum(axis=-1), factors.cumprod(axis=-1)

    def rate(self, point: Floats) -> float:
        """Return a point's exact cost rate, or infinity if it violates a limit on the life or the intensity."""
        (times, levels), lengths, slope = self.course(point), point[:PART], self.slope - self.rho
        factors, life = np.exp(-self.rho * times[:-1]), times[-1]
        failures = factors * levels[:-1] @ exp_integral(slope, lengths)
        covered = factors * levels[:-1] @ exp_integral(slope, np.clip(self.length - times[:-1], 0, lengths))
        covered = min(failures, self.covered) if self.case.warranty.negotiate else covered
        capital = self.price + self.overhaul_cost(point[KEPT]) * factors[1:].sum()
        rate = (capital + self.cost * (failures - covered) + self.cost_in_warranty * covered) / self.annuity(life)
        is_allowed = self.allowed_lives[0] * (1 - 2e-10) <= life <= self.allowed_lives[1] * (1 + 2e-10)
        is_allowed &= self.peak is None or (levels[:-1] * np.exp(self.slope * lengths)).max() <= self.peak * (1 + 2e-10)
        return float(rate) if is_allowed and rate < math.inf else math.inf


def quick_bound(scaled: ScaledCase, node: Node, rate: float) -> float:
    """Return a quick lower bound on the surplus of policies with exactly `inside` overhauls under warranty.

    Failures are fewest with equal intervals on each side of the warranty's end, and overhauls cost least when latest.
    """
    law = LogLinearLaw.model_construct(intercept=math.log(scaled.first_level), slope=scaled.slope)
    inside, kept, length = node.inside or 0, node.low[KEPT], scaled.length
    ages = np.union1d(np.linspace(0, scaled.min_life, 60), np.geomspace(scaled.min_life, scaled.max_life, 400))
    if scaled.min_life < scaled.max_life:
        ages = np.union1d(ages, [min(length, scaled.max_life)])
    else:
        ages = np.append(ages, ages[-1])
    covered = fewest_failures(law, kept, inside + 1, np.minimum(ages, length))
    worn = 1 + kept * scaled.slope * covered / scaled.first_level
    later = worn * fewest_failures(law, kept, node.count - inside, np.maximum(ages - length, 0))
    factors = np.exp(-scaled.rho * ages[1:])
    bills = factors * np.diff(scaled.cost_in_warranty * covered + scaled.cost * later)
    overhauls = inside * np.maximum(factors, math.exp(-scaled.rho * length)) + (node.count - 1 - inside) * factors
    capital = scaled.price + min(scaled.overhaul_cost(kept), scaled.overhaul_cost(node.high[KEPT])) * overhauls
    surplus = capital + np.append(0, np.cumsum(bills[:-1])) - rate * scaled.annuity(ages[1:])
    return float(np.nan_to_num(surplus, nan=-np.inf)[ages[1:] >= scaled.min_life].min())
