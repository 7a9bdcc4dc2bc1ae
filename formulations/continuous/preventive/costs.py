"""An option and its levels, costed from the ages at which its stretches between visits begin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.phrases import format_input
from ...core.solution import Decisions
from ..search_bounds import NoFeasibleDecision
from .decisions import decisions_of
from .problem import Levels, PreventiveCase
from .stretches import failures_in, oldest_allowed, stretches

# Costs within this share of each other are the same.
TIE = 1e-12


@dataclass(frozen=True)
class CostedOption:
    option: str
    levels: Levels
    visits: int
    """Those that are not skipped."""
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
    """The first of those that tie."""
    allowed = [each for each in costed if each.is_allowed]
    least = min((each.buyer for each in allowed), default=0)
    return next((each for each in allowed if each.buyer <= least + TIE * abs(least)), None)


def strongest_first(case: PreventiveCase, option: str, levels: Sequence[int], idle: int = 0) -> CostedOption:
    """The same visits, past the first `idle`, in the order that keeps the item youngest, if that costs nobody more.

    While repairs are free the order is all one to the buyer, but not to the vendor.
    """
    own = cost_of(case, option, levels)
    other = cost_of(case, option, [*levels[:idle], *sorted(levels[idle:], key=case.maintenance.share_kept)])
    return other if other.buyer <= own.buyer * (1 + TIE) and other.vendor <= own.vendor * (1 + TIE) else own


def too_intense(case: PreventiveCase) -> NoFeasibleDecision:
    return NoFeasibleDecision(
        "no option and level hold the intensity to limits.max_intensity, "
        f"{format_input(case.limits.max_intensity or 0)}"
    )
