"""Bounds on the decision variables that contain an optimum, and what a solution within them proves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats
from ..core.errors import KeyFault
from ..core.failures import SmoothLaw
from ..core.solution import Decisions, Solution

LONGEST_LIFE = 1e60
NO_WEAR = "wear does not grow with age, so the longer the life, the lower the cost"
FREE_REPAIRS = "failures cost nothing, so the longer the life, the lower the cost"


@dataclass(frozen=True)
class SearchBounds:
    """Bounds on the decision variables that contain an optimum, if one exists.

    A decision outside costs more than `upper_bound` or `asymptotic_cost`, or is dominated by a decision inside.
    """

    min_life: float
    max_life: float
    upper_bound: float
    """An upper bound on the optimal cost per unit of time."""
    typical_life: float
    """The time by which the Pyomo model is scaled."""
    asymptotic_cost: float = math.inf
    """The infimum that the cost approaches, but never reaches, as a decision grows without limit."""
    asymptote_reason: str = ""
    max_overhauls: int = 0
    max_interval: float = math.inf
    truncation: str | None = None
    """If the bounds had to be truncated, and so may miss the optimum, the reason in words."""
    dominated_bound: float = math.inf
    """A lower bound on the cost of the dominated decisions outside, which user constraints may make optimal."""
    conflict: str | None = None
    """If no feasible decision is known, the conflict to report should the bounds contain none."""
    cost_margin: float = 1.01
    """The multiple of `upper_bound` that the Pyomo model's cost may reach."""

    @property
    def max_cost(self) -> float:
        return self.cost_margin * self.upper_bound


class NoFeasibleDecision(Exception):
    """The case's limits conflict. The message names them."""

    def solution(self) -> Solution:
        return Solution("infeasible", reason=f"No decision satisfies the limits: {self}.")


def or_infeasible(search: Callable[[], Solution]) -> Solution:
    """Run a search, and return an infeasible solution if the limits conflict."""
    try:
        return search()
    except NoFeasibleDecision as conflict:
        return conflict.solution()


def grid_of_lives(natural: float, low: float, high: float, *landmarks: float) -> Floats:
    """Return a coarse geometric grid of lives around `natural`, with the limits and the given landmarks."""
    lives = np.concatenate([natural * 1.25 ** np.arange(-40.0, 80.0), [low, high, *landmarks]])
    lives = np.clip(lives, low, high)
    return np.unique(lives[(lives > 0) & np.isfinite(lives)])


def natural_life(law: SmoothLaw, price: float, repair_cost: float, otherwise: float) -> float:
    """Return the age by which repairs have cost as much as a new machine, or `otherwise` if wear is no cost."""
    life = float(law.inverse(price / repair_cost)) if law.trend > 0 and repair_cost > 0 else otherwise or 1.0
    if not 0 < life < LONGEST_LIFE:
        raise KeyFault(
            "failures", "the law's numbers put the best life out of a float's range; change the unit of time"
        )
    return life


def lives_within(
    cycle_cost: Callable[[Floats], Floats], upper_bound: float, low: float, high: float
) -> tuple[Floats, Floats]:
    """Return grid cells that cover every life whose cycle_cost / life is at most the upper bound.

    The result is the cells' edges, shape (cells + 1,), and the most by which a cycle in each can undercut the bound.
    The cycle cost must not fall with the life. With no upper limit, it must become convex and then stay so.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        low = min(max(low, float(cycle_cost(np.array([low]))[0]) / upper_bound), high)
        if not math.isfinite(high):
            grid = low * 1.5 ** np.arange(math.ceil(math.log(LONGEST_LIFE / low, 1.5)) + 3.0)
            costs = np.nan_to_num(cycle_cost(grid), nan=np.inf, posinf=np.inf)
            rises = np.diff(costs) / np.diff(grid)
            # A convex cost that is above the upper bound and rising faster than it stays above it.
            past = (costs[2:] > upper_bound * grid[2:]) & ~(rises[1:] < np.maximum(upper_bound, rises[:-1]))
            if not past.any():
                raise KeyFault(
                    "failures", "wear grows so slowly that the best life is out of range; set limits.max_life"
                )
            high = float(grid[2 + np.argmax(past)])
        ends = spare = np.zeros(0)
        for _ in range(2):
            ends = np.geomspace(low, high, 1001)
            spare = np.nan_to_num(upper_bound * ends[1:] - cycle_cost(ends[:-1]), nan=-np.inf)
            kept = np.flatnonzero(spare >= min(0, spare.max()))
            ends, spare = ends[kept[0] : kept[-1] + 2], spare[kept[0] : kept[-1] + 1]
            low, high = float(ends[0]), float(ends[-1])
    return ends, spare


def bounds_on_life(
    cycle_cost: Callable[[Floats], Floats],
    shortest: float,
    longest: float,
    natural: float,
    repair_cost: float,
    final_intensity: float,
    min_upper_bound: float,
    *,
    lower_bound: Callable[[Floats], Floats] | None = None,
    concave_from: float = 0.0,
) -> SearchBounds:
    """Return the search bounds of a problem whose only unbounded decision is the life.

    `cycle_cost` is that of some feasible policy. `lower_bound`, by default the same, bounds that of every policy. If
    the intensity stays finite, the best policy's cycle cost must be concave past `concave_from`.
    """
    lives = grid_of_lives(natural, shortest, longest, concave_from)
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.nan_to_num(cycle_cost(lives) / lives, nan=np.inf, posinf=np.inf)
    if not rates.min() < np.inf:
        raise KeyFault("failures", "the expected cost overflows at every allowed life; check the law's unit of time")
    asymptotic_cost, reason, grid_cost = math.inf, "", float(rates.min())
    if longest == math.inf and (repair_cost == 0 or final_intensity < math.inf):
        asymptotic_cost, reason = (repair_cost * final_intensity, NO_WEAR) if repair_cost else (0.0, FREE_REPAIRS)
        longest = max(shortest, concave_from) or natural
        grid_cost = float(cycle_cost(np.array([longest]))[0]) / longest
        # User constraints may need dominated lives, so a higher upper bound widens the range in proportion.
        longest *= max(1.0, min_upper_bound / grid_cost)
    upper_bound = max(grid_cost * (1 + 1e-9), min_upper_bound)
    ends, _ = lives_within(lower_bound or cycle_cost, upper_bound, shortest, longest)
    typical = float(np.clip(lives[np.argmin(rates)], ends[0], ends[-1]))
    bounds = SearchBounds(float(ends[0]), float(ends[-1]), upper_bound, typical, asymptotic_cost, reason)
    if asymptotic_cost == math.inf:
        return bounds
    # The cycle's cost is concave, so a longer life costs no less than both the longest one and the asymptote.
    return replace(bounds, dominated_bound=float(cycle_cost(np.array([longest]))[0]) / longest)


def conclude(bounds: SearchBounds, best: Solution, gap: float, precision: float) -> Solution:
    """Turn the best solution within the bounds into that of the whole problem. Costs within `precision` tie."""
    if best.objective is None:
        return best
    if bounds.asymptotic_cost < best.objective * (1 - precision):
        if bounds.truncation is None and (
            bounds.asymptotic_cost == 0 or (best.bound or 0) >= bounds.asymptotic_cost * (1 - gap)
        ):
            reason = f"There is no finite optimum: {bounds.asymptote_reason}. It tends to {bounds.asymptotic_cost:.6g}."
            return Solution("unbounded", reason=reason, details=best.details | {"infimum": bounds.asymptotic_cost})
        return replace(best, status="feasible", bound=None, reason=f"it is not the best: {bounds.asymptote_reason}")
    if bounds.truncation:
        return replace(best, status="feasible", bound=None, reason=bounds.truncation)
    return best


def search_solution(cost: float, bound: float, decisions: Decisions, gap: float) -> Solution:
    """Return a solution that is optimal if the bound closes the gap, and otherwise feasible."""
    if cost - bound <= max(gap, 2e-10) * cost:
        return Solution("optimal", cost, bound, decisions)
    return Solution("feasible", cost, bound, decisions, reason="the search reached its limit of work or time")


def search_gap(asked: float, dimensions: int) -> float:
    """Return a gap tighter than the one asked for, which is cheap and settles near ties between integers."""
    return max(1e-10, min(asked / 2, 1e-9 if dimensions == 1 else 1e-7))
