"""The expected failures and costs of the stretches between visits, as the search and the Pyomo model compute them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.phrases import format_input
from ...core.solution import Decisions
from ..search_bounds import NoFeasibleDecision
from ..sections import SLACK
from .problem import Levels, PreventiveCase, decisions_of

# Costs within this share of each other are the same.
TIE = 1e-12


def stretches(case: PreventiveCase, option: str) -> tuple[Floats, Floats, Floats]:
    """Return each stretch's start, the ageing that visits have acted on by then, and its length: (visits + 1,)."""
    worked_on = case.maintenance.interval * np.arange(case.visits(option) + 1)
    times = np.where(worked_on > 0, case.start_of(option) + worked_on, 0.0)
    return times, worked_on, np.diff(times, append=case.life)


def cover_at(case: PreventiveCase, time: Floats | float) -> Floats:
    """Return the vendor's share of a repair at that time, under a pro-rata warranty."""
    span = case.warranty.length - case.warranty.full_until
    return np.clip(case.warranty.length - time, 0, span) / span


def failures_in(
    case: PreventiveCase, time: Floats | float, length: Floats | float, age: Floats | float
) -> tuple[Floats, Floats]:
    """Return the failures in stretches that begin at that time and age: all, and weighted by the vendor's share."""
    law, warranty = case.failures, case.warranty
    oldest = np.minimum(age + length, case.life)
    in_full = np.clip(warranty.full_until - time, 0, length)
    first = np.minimum(age + in_full, oldest)
    opens, at_first = law.cumulative(age), law.cumulative(first)
    covered = at_first - opens
    if warranty.is_pro_rata and np.any((in_part := np.clip(warranty.length - time, 0, length)) > in_full):
        last = np.minimum(age + in_part, oldest)
        mean = case.mean_failures(first, last)
        covered = covered + cover_at(case, time + in_full) * (mean - at_first) * (in_part > in_full)
        covered = covered + cover_at(case, time + in_part) * (law.cumulative(last) - mean) * (in_part > in_full)
    return law.cumulative(oldest) - opens, covered


def bill_of(
    case: PreventiveCase, time: Floats | float, length: Floats | float, age: Floats | float, within: float, after: float
) -> Floats:
    """Return the cost of those failures, at `within` for a fully covered one and `after` for an uncovered one."""
    failures, covered = failures_in(case, time, length, age)
    return within * covered + after * (failures - covered)


def oldest_allowed(case: PreventiveCase) -> float:
    """Return the greatest virtual age at which the intensity is within its limit."""
    limit = case.limits.max_intensity
    return math.inf if limit is None else case.failures.oldest_within(limit) * (1 + SLACK / 100)


@dataclass(frozen=True)
class CostedOption:
    """An option and its levels, with the expected costs to the buyer and to the vendor."""

    option: str
    levels: Levels
    visits: int
    """The number of visits that are not skipped."""
    buyer: float
    vendor: float
    is_allowed: bool

    def decisions(self, case: PreventiveCase) -> Decisions:
        return decisions_of(case, self.option, self.levels, self.vendor)


def cost_of(case: PreventiveCase, option: str, levels: Levels) -> CostedOption:
    maintenance, repair = case.maintenance, case.repair
    times, worked_on, lengths = stretches(case, option)
    if isinstance(levels, int):
        visits, removed = len(times) - 1, (1 - maintenance.share_kept(levels)) * worked_on
        fees = visits * maintenance.costs[levels - 1]
    else:
        visits, fees = int(np.count_nonzero(levels)), float(np.take(maintenance.fees, [0, *levels]).sum())
        removed = maintenance.interval * np.cumsum(1 - np.take(maintenance.shares, [0, *levels]))
    ages = np.maximum(times - removed, 0)
    failures, covered = (float(each.sum()) for each in failures_in(case, times, lengths, ages))
    buyer = fees + repair.cost_in_warranty * covered + repair.cost * (failures - covered)
    is_allowed = case.limits.max_intensity is None or min((ages + lengths).max(), case.life) <= oldest_allowed(case)
    return CostedOption(
        option, levels, visits, buyer, (repair.cost - repair.cost_in_warranty) * covered, bool(is_allowed)
    )


def cheapest(costed: Sequence[CostedOption]) -> CostedOption | None:
    """Return the feasible option that costs the buyer least, the first of any that tie, or None."""
    allowed = [each for each in costed if each.is_allowed]
    least = min((each.buyer for each in allowed), default=0)
    return next((each for each in allowed if each.buyer <= least + TIE * abs(least)), None)


def strongest_first(case: PreventiveCase, option: str, levels: Sequence[int], idle: int = 0) -> CostedOption:
    """Sort the visits after the first `idle` with the strongest first, unless that costs either party more.

    While repairs are free, the order makes no difference to the buyer, but it does to the vendor.
    """
    given = cost_of(case, option, levels)
    ordered = cost_of(case, option, [*levels[:idle], *sorted(levels[idle:], key=case.maintenance.share_kept)])
    return ordered if ordered.buyer <= given.buyer * (1 + TIE) and ordered.vendor <= given.vendor * (1 + TIE) else given


def too_intense(case: PreventiveCase) -> NoFeasibleDecision:
    """Return the error for a case in which nothing satisfies the limit on the intensity."""
    return NoFeasibleDecision(
        "no option and level hold the intensity to limits.max_intensity, "
        f"{format_input(case.limits.max_intensity or 0)}"
    )
