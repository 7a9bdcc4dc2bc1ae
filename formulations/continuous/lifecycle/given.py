"""The analyst's own decisions, with the best choice of those that they leave out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import CaseError
from ...core.phrases import counted, format_result
from ...core.solution import Decisions
from ..family import complete_decisions
from ..sections import read_numbers
from .evaluation import Policy, policy_with
from .problem import MOST_OVERHAULS, MOST_UNEQUAL_OVERHAULS, LifecycleCase
from .search import search_with

# Typed lives and intervals are rounded, so they need agree only to this share.
_ROUNDING = 1e-3


def read_decisions(case: LifecycleCase, given: Mapping[str, Any]) -> Decisions:
    if "intervals" in given and not case.is_unequal:
        raise CaseError('intervals of their own lengths need overhaul.spacing = "unequal"; or give interval')
    names = ("life", "overhauls", "interval", *["intervals"] * case.is_unequal)
    numbers = {name: value for name, value in given.items() if name != "intervals"}
    fixed: dict[str, Any] = read_numbers(
        numbers, (*names, *["improvement"] * case.chooses_improvement), ("warranty", "warranty_smooth")
    )
    if (not fixed and "intervals" not in given) or 0 in (fixed.get("life"), fixed.get("interval")):
        raise CaseError("give a life or an interval above 0, or a number of overhauls")
    improvement = fixed.pop("improvement", None if case.chooses_improvement else case.improvements[0])
    if improvement is not None and improvement > 1:
        raise CaseError(f"improvement must be from 0 to 1, not {improvement:g}")
    if "intervals" in given:
        intervals = _read_intervals(given["intervals"], fixed)
        improvement = _best_improvement(case, intervals) if improvement is None else improvement
        return policy_with(case, intervals, improvement).decisions()

    # One interval for all is equal spacing, whatever the case allows.
    own = case.with_overhaul(spacing="equal") if "interval" in fixed else case
    _settle_count(fixed)
    if case.overhaul is None and "life" in fixed:
        fixed.setdefault("overhauls", 0)
    if own.is_unequal and fixed.get("overhauls", 0) > MOST_UNEQUAL_OVERHAULS:
        raise CaseError(f"unequal intervals are chosen for up to {MOST_UNEQUAL_OVERHAULS} overhauls; give interval too")
    is_spaced = not own.is_unequal or fixed.get("overhauls") == 0 or _no_spacing_fits(case, fixed)
    if improvement is None or not is_spaced or not {"life", "overhauls"} <= fixed.keys():
        own = own if improvement is None else own.with_overhaul(improvement=improvement)
        fixed = {"improvement": improvement} | complete_decisions(lambda: search_with(own, **fixed))
        improvement = fixed["improvement"]
    return Policy(case, fixed["life"], int(fixed["overhauls"]), improvement, fixed.get("intervals")).decisions()


def _no_spacing_fits(case: LifecycleCase, fixed: Mapping[str, Any]) -> bool:
    """If equal intervals break a limit on their length, so do any others, and pricing them names that limit."""
    if not {"life", "overhauls"} <= fixed.keys():
        return False
    return case.limits.breach("interval", fixed["life"] / (fixed["overhauls"] + 1)) is not None


def _settle_count(fixed: dict[str, Any]) -> None:
    """Where the overhauls are given or follow, the interval gives way to the life."""
    if "overhauls" not in fixed and {"life", "interval"} <= fixed.keys():
        fixed["overhauls"] = float(max(round(fixed["life"] / fixed["interval"]) - 1, 0))
    if "overhauls" not in fixed:
        return
    if not fixed["overhauls"].is_integer() or fixed["overhauls"] > MOST_OVERHAULS:
        raise CaseError(f"overhauls must be a whole number up to {MOST_OVERHAULS:,}, not {fixed['overhauls']:g}")
    fixed["overhauls"] = int(fixed["overhauls"])
    if interval := fixed.pop("interval", None):
        implied = interval * (fixed["overhauls"] + 1)
        if abs(fixed.setdefault("life", implied) / implied - 1) > _ROUNDING:
            raise CaseError(
                f"a life is a whole number of intervals, one more than the overhauls: here {format_result(implied)}"
            )


def _read_intervals(given: Any, fixed: Mapping[str, float]) -> list[float]:
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise CaseError(f"intervals must be a list of lengths, such as [400, 300, 250], not {given}")
    if len(given) > MOST_OVERHAULS + 1:
        raise CaseError(f"intervals may hold {MOST_OVERHAULS + 1:,} lengths, not {len(given):,}")
    items = {f"item {number} of intervals": each for number, each in enumerate(given, 1)}
    intervals = list(read_numbers(items, items).values())
    life = math.fsum(intervals)
    if "interval" in fixed:
        raise CaseError("give interval or intervals, not both")
    if life == 0:
        raise CaseError("the intervals add up to the life, which must be above 0")
    if abs(fixed.get("life", life) / life - 1) > _ROUNDING or fixed.get("overhauls") not in (None, len(intervals) - 1):
        raise CaseError(
            f"these intervals make a life of {format_result(life)} with {counted(len(intervals) - 1, 'overhaul')}; "
            "leave life and overhauls out"
        )
    return intervals


def _best_improvement(case: LifecycleCase, intervals: list[float]) -> float:
    """The cost is convex in it, and only too low a one can pass the intensity's limit."""

    def cost(improvement: float) -> float:
        price = policy_with(case, intervals, improvement).evaluate()
        return math.inf if price.violation else price.cost

    low, high = case.improvements
    while len(intervals) > 1 and high - low > 1e-9:
        lower, higher = low + 0.48 * (high - low), low + 0.52 * (high - low)
        low, high = (low, higher) if cost(lower) < cost(higher) else (lower, high)
    return min(low, high, key=cost)
