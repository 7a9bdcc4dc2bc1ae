"""Whether the MINLP takes a case, told without building it."""

import math

import numpy as np

from ...core.failures import SmoothLaw, TableLaw
from ...core.phrases import counted
from ...core.solver import Request
from .problem import PreventiveCase
from .stretches import stretches

MOST_VISITS = 2_000
MOST_PAIRS = 1_000
MOST_PIECES = 5_000


def model_refusal(case: PreventiveCase, request: Request | None) -> str | None:
    visits, levels = case.visits("whole_life"), len(case.maintenance.costs)
    if not case.maintenance.level_by_visit:
        return f"the MINLP takes at most {MOST_VISITS:,} visits" if visits > MOST_VISITS else None
    cut = "lengthen maintenance.interval or list fewer maintenance.costs"
    if visits * levels > MOST_PAIRS:
        size = f"{counted(visits, 'visit')} and {counted(levels, 'level')} make {visits * levels:,}"
        return f"the MINLP takes at most {MOST_PAIRS:,} pairs of a visit and a level, and {size}; {cut}"
    if isinstance(case.failures, SmoothLaw):
        return None
    if (pieces := sum(_pieces(case, option) for option in case.options_with_visits())) <= MOST_PIECES:
        return None
    if isinstance(case.failures, TableLaw):
        cut = "lengthen maintenance.interval or give failures.per_period fewer steps"
    size = f"{pieces:,}" if pieces < 10**12 else f"{pieces:.1e}"
    return (
        f"the MINLP takes a {case.failures.law} in at most {MOST_PIECES:,} pieces, and this needs up to {size}; {cut}"
    )


def _pieces(case: PreventiveCase, option: str) -> int:
    """No fewer than `pieces.knots_of` makes."""
    if not isinstance(case.failures, TableLaw):
        # The ways to share the first visits out among the levels, summed over how many visits those are.
        shares = len(set(case.maintenance.shares))
        return math.comb(case.visits(option) + shares, shares)
    times, worked_on, lengths = (each[1:] for each in stretches(case, option))
    steps, youngest = np.flatnonzero(np.diff(case.failures.per_period)) + 1, times - worked_on
    met = np.searchsorted(steps, times + lengths) - np.searchsorted(steps, youngest)
    ends = {case.warranty.full_until, case.warranty.length}
    offsets = 2 + sum((times < end) & (end < times + lengths) for end in ends)
    return int((met * offsets + 1).sum())
