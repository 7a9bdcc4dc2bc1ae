"""Every option and level, costed from the ages at which its stretches between visits begin."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..continuous.regions import NoDecision
from ..continuous.sections import SLACK
from ..family import Answer
from ..solving import Request
from ..wording import amount
from .problem import PreventiveCase


@dataclass(frozen=True)
class Costed:
    option: str
    level: int
    visits: int
    buyer: float
    vendor: float
    is_allowed: bool

    def decisions(self) -> dict[str, object]:
        return {"option": self.option, "level": self.level, "vendor_cost": self.vendor}


def stretches(case: PreventiveCase, option: str) -> tuple[Floats, Floats, Floats]:
    """From the start of life and from each visit: the time, the ageing that visits have worked on, and the length."""
    worked_on = case.maintenance.interval * np.arange(case.visits(option) + 1)
    times = np.where(worked_on > 0, case.start_of(option) + worked_on, 0.0)
    return times, worked_on, np.diff(times, append=case.life)


def cost_of(case: PreventiveCase, option: str, level: int) -> Costed:
    law, repair = case.failures, case.repair
    times, worked_on, lengths = stretches(case, option)
    ages = np.maximum(times - (1 - case.maintenance.share_kept(level)) * worked_on, 0)
    oldest = np.minimum(ages + lengths, case.life)
    opens = law.cumulative(ages)
    failures = float((law.cumulative(oldest) - opens).sum())
    covered = float(
        (law.cumulative(np.minimum(ages + np.clip(case.warranty.length - times, 0, lengths), oldest)) - opens).sum()
    )
    visits = len(times) - 1
    buyer = (
        visits * case.maintenance.costs[level - 1]
        + repair.cost_in_warranty * covered
        + repair.cost * (failures - covered)
    )
    ceiling = case.limits.max_intensity
    is_allowed = ceiling is None or bool(oldest.max() <= law.oldest_within(ceiling) * (1 + SLACK / 100))
    return Costed(option, level, visits, buyer, (repair.cost - repair.cost_in_warranty) * covered, is_allowed)


def cheapest(costed: list[Costed]) -> Costed | None:
    allowed = [each for each in costed if each.is_allowed]
    least = min((each.buyer for each in allowed), default=0)
    return next((each for each in allowed if each.buyer <= least * (1 + 1e-12)), None)


def search(case: PreventiveCase, request: Request | None = None) -> Answer:
    if (best := cheapest([cost_of(case, *choice) for choice in case.choices()])) is None:
        raise too_intense(case)
    return Answer("optimal", best.buyer, best.buyer, best.decisions())


def too_intense(case: PreventiveCase) -> NoDecision:
    return NoDecision(
        f"no option and level hold the intensity to limits.max_intensity, {amount(case.limits.max_intensity or 0)}"
    )
