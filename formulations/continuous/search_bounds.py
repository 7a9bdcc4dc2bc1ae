"""Where an optimum must lie, by argument, and what the best decision there says about the whole problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import KeyFault
from ..core.solution import Solution

LONGEST_LIFE = 1e60
NO_WEAR = "wear does not grow with age, so the longer the life, the lower the cost"
FREE_REPAIRS = "failures cost nothing, so the longer the life, the lower the cost"


@dataclass(frozen=True)
class SearchBounds:
    """Any decision outside costs more than `ceiling` or than `escape`, or is no better than one inside."""

    shortest: float
    longest: float
    ceiling: float
    typical_life: float
    """A unit of time in which to state a model."""
    escape: float = math.inf
    """The least cost that decisions approach as they grow without end, but never reach."""
    escape_reason: str = ""
    most_overhauls: int = 0
    longest_interval: float = math.inf
    cut_short: str | None = None
    """Why the region is smaller than the argument asks, so that it proves nothing."""
    left_out: float = math.inf
    """A floor under the decisions that are outside only because one inside is no worse, which a rule may ban."""
    clash: str | None = None
    """Where no decision is known to keep the limits, what to say if the region has none."""


class NoFeasibleDecision(Exception):
    """The limits leave no decision. The message says which."""

    def solution(self) -> Solution:
        return Solution("infeasible", reason=f"No decision keeps the limits: {self}.")


def probe_lives(natural: float, low: float, high: float, *landmarks: float) -> Floats:
    """A coarse ladder of lives. The cheapest gives a ceiling on the optimum's cost, and no more."""
    lives = np.concatenate([natural * 1.25 ** np.arange(-40.0, 80.0), [low, high, *landmarks]])
    lives = np.clip(lives, low, high)
    return np.unique(lives[(lives > 0) & np.isfinite(lives)])


def natural_life(law: Any, price: float, repair_cost: float, otherwise: float) -> float:
    """The age by which failures have cost as much as a new machine, where wear grows."""
    life = float(law.inverse(price / repair_cost)) if law.trend > 0 and repair_cost > 0 else otherwise or 1.0
    if not 0 < life < LONGEST_LIFE:
        raise KeyFault(
            "failures", "the law's numbers put the best life out of a float's range; change the unit of time"
        )
    return life


def lives_within(
    cycle_cost: Callable[[Floats], Floats], ceiling: float, low: float, high: float
) -> tuple[Floats, Floats]:
    """Cells of lives that cover all whose cycle_cost / life is at most the ceiling, and the money to spare in each.

    The cost must not fall with the life. With no upper limit it must end convex, and turn concave nowhere after.
    Returns the cells' ends, one more than the cells.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        low = min(max(low, float(cycle_cost(np.array([low]))[0]) / ceiling), high)
        if not math.isfinite(high):
            ladder = low * 1.5 ** np.arange(math.ceil(math.log(LONGEST_LIFE / low, 1.5)) + 3.0)
            costs = np.nan_to_num(cycle_cost(ladder), nan=np.inf, posinf=np.inf)
            rises = np.diff(costs) / np.diff(ladder)
            # Dearer than the ceiling, rising faster than it, and ever faster: it stays dearer.
            past = (costs[2:] > ceiling * ladder[2:]) & ~(rises[1:] < np.maximum(ceiling, rises[:-1]))
            if not past.any():
                raise KeyFault(
                    "failures", "wear grows so slowly that the best life is out of range; set limits.max_life"
                )
            high = float(ladder[2 + np.argmax(past)])
        ends = spare = np.zeros(0)
        for _ in range(2):
            ends = np.geomspace(low, high, 1001)
            spare = np.nan_to_num(ceiling * ends[1:] - cycle_cost(ends[:-1]), nan=-np.inf)
            kept = np.flatnonzero(spare >= min(0, spare.max()))
            ends, spare = ends[kept[0] : kept[-1] + 2], spare[kept[0] : kept[-1] + 1]
            low, high = float(ends[0]), float(ends[-1])
    return ends, spare


def region_of_lives(
    cycle_cost: Callable[[Floats], Floats],
    shortest: float,
    longest: float,
    natural: float,
    repair_cost: float,
    final_intensity: float,
    least_ceiling: float,
    *,
    floor: Callable[[Floats], Floats] | None = None,
    concave_from: float = 0.0,
) -> SearchBounds:
    """For a problem whose only unbounded decision is the life.

    `cycle_cost` is that of some allowed policy, and `floor`, by default the same, is under that of all of them. If the
    intensity stays finite, the best policy's cost must be concave past `concave_from`.
    """
    lives = probe_lives(natural, shortest, longest, concave_from)
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.nan_to_num(cycle_cost(lives) / lives, nan=np.inf, posinf=np.inf)
    if not rates.min() < np.inf:
        raise KeyFault("failures", "the expected cost overflows at every allowed life; check the law's unit of time")
    escape, reason, probed = math.inf, "", float(rates.min())
    if longest == math.inf and (repair_cost == 0 or final_intensity < math.inf):
        escape, reason = (repair_cost * final_intensity, NO_WEAR) if repair_cost else (0.0, FREE_REPAIRS)
        longest = max(shortest, concave_from) or natural
        probed = float(cycle_cost(np.array([longest]))[0]) / longest
        # Added rules may want what the argument dismisses, so a higher ceiling stretches the region in proportion.
        longest *= max(1.0, least_ceiling / probed)
    ceiling = max(probed * (1 + 1e-9), least_ceiling)
    ends, _ = lives_within(floor or cycle_cost, ceiling, shortest, longest)
    typical = float(np.clip(lives[np.argmin(rates)], ends[0], ends[-1]))
    return SearchBounds(float(ends[0]), float(ends[-1]), ceiling, typical, escape, reason)


def conclude(region: SearchBounds, best: Solution, gap: float, precision: float) -> Solution:
    """From the best answer within the region to the answer. Costs within `precision` of each other are a tie."""
    if best.objective is None:
        return best
    if region.escape < best.objective * (1 - precision):
        if region.cut_short is None and (region.escape == 0 or (best.bound or 0) >= region.escape * (1 - gap)):
            reason = f"There is no finite optimum: {region.escape_reason}. It tends to {region.escape:.6g}."
            return Solution("unbounded", reason=reason, details=best.details | {"infimum": region.escape})
        return replace(best, status="feasible", bound=None, reason=f"it is not the best: {region.escape_reason}")
    if region.cut_short:
        return replace(best, status="feasible", bound=None, reason=region.cut_short)
    return best


def search_solution(cost: float, bound: float, decisions: dict[str, Any], gap: float) -> Solution:
    if cost - bound <= max(gap, 2e-10) * cost:
        return Solution("optimal", cost, bound, decisions)
    return Solution("feasible", cost, bound, decisions, reason="the search reached its limit of work or time")


def search_gap(asked: float, dimensions: int) -> float:
    """Tighter than usually asked, since that is cheap, and settles near ties between whole numbers."""
    return max(1e-10, min(asked / 2, 1e-9 if dimensions == 1 else 1e-7))
