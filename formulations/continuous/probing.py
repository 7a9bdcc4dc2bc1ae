"""The cross-check of the search bounds, within which both methods work.

A probe looks for good decisions on a wide geometric grid with local refinement. It reads the limits from the case, and
uses none of the code that derives the bounds. It proves nothing, but one decision that the plain evaluation finds
allowed, and cheaper than a proved bound, refutes that bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.phrases import format_result
from ..core.solution import Decisions, EvaluatedCost, Solution
from .grid_search import GridPoint, best_life

_LIVES = 150
# The methods' own tolerance: a decision must undercut their bound by more than this share.
_MARGIN = 1e-6


class Probe(NamedTuple):
    """The best decisions that a probe found."""

    candidates: list[Decisions]
    may_still_fall: bool = False
    """Whether the cost may go on falling beyond the grid."""


def scan_lives(rates: Callable[[Floats], Floats], low: float, high: float, is_open: bool) -> tuple[GridPoint, bool]:
    """Return the best life in a range and, if longer ones are allowed, whether the cost has not begun to rise."""
    with np.errstate(all="ignore"):
        before, last = rates(np.array([max(high / 2, low), high]))
    return best_life(rates, low, high, _LIVES), bool(is_open and last < math.inf and last <= before * (1 + 1e-9))


def cost_if_allowed(evaluated: EvaluatedCost) -> float:
    return math.inf if evaluated.violation else evaluated.cost


def refutations(claim: Solution, probe: Probe, evaluate: Callable[[Decisions], EvaluatedCost]) -> Iterator[str]:
    """Yield a sentence if the probe's best decision refutes the claim: a bound, an infimum, or infeasibility."""
    costs = [cost_if_allowed(evaluate(each)) for each in probe.candidates]
    if not (cost := min(costs, default=math.inf)) < math.inf:
        return
    best = probe.candidates[costs.index(cost)]
    named = ", ".join(f"{name} = {_shown(value)}" for name, value in best.items())
    found = f"a wide grid found {named}, which costs {format_result(cost)}"
    bound = claim.details["infimum"] if claim.status == "unbounded" else claim.bound
    if claim.status == "infeasible":
        yield f"no decision is said to satisfy the limits, but {found}"
    elif bound is not None and cost < bound * (1 - _MARGIN):
        yield f"the cost is said to be at least {format_result(bound)}, but {found}"
    elif claim.status == "unbounded" and not probe.may_still_fall:
        yield f"the cost is said to fall without end, but {found}, and the cost rises beyond it"


def _shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
