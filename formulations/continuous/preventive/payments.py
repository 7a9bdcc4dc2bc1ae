"""The payments from the vendor that would make maintenance under warranty benefit both parties."""

from collections.abc import Sequence

import numpy as np

from ...core.solution import Solution
from .costs import CostedOption, cheapest, cost_of, stretches
from .decisions import plan_in
from .problem import PreventiveCase
from .search import best_by_option, best_levels


def payment_ranges(case: PreventiveCase, costed: Sequence[CostedOption]) -> list[tuple[float, float] | None]:
    """Return each option's range from the buyer's extra cost to the vendor's saving. The first must be `none`."""
    fallback = cheapest([each for each in costed if not _is_under_warranty(case, each)])
    ranges: list[tuple[float, float] | None] = []
    for each in costed:
        low = max(each.buyer - fallback.buyer, 0.0) if fallback else 0.0
        high = costed[0].vendor - each.vendor
        ranges.append((low, high) if _is_under_warranty(case, each) and each.is_allowed and low < high else None)
    return ranges


def mixed_options(case: PreventiveCase, solution: Solution) -> tuple[list[CostedOption], bool]:
    """Return each option's best mix of levels, and whether all are proved optimal.

    The best mix that skips the visits under warranty is included if the buyer would fall back on it.
    """
    found = solution.alternatives or best_by_option(case)
    plans = [cost_of(case, *plan_in(each.decisions)) for each in found]
    is_proved = all(each.status == "optimal" for each in found)
    if any(_is_under_warranty(case, each) for each in plans):
        late = best_levels(case, "whole_life", _visits_under_warranty(case), lambda: not is_proved)
        if late is not None:
            fallback = cost_of(case, *plan_in(late.decisions))
            if cheapest([*(each for each in plans if each.option != "whole_life"), fallback]) is fallback:
                plans.append(fallback)
            is_proved = is_proved and late.status == "optimal"
    return [each for each in plans if len(set(case.at_each_visit(each.option, each.levels))) > 1], is_proved


def _visits_under_warranty(case: PreventiveCase) -> int:
    return int(np.count_nonzero(stretches(case, "whole_life")[0][1:] < case.warranty.length * (1 - 1e-12)))


def _is_under_warranty(case: PreventiveCase, costed: CostedOption) -> bool:
    levels = costed.levels
    return costed.option == "whole_life" and (isinstance(levels, int) or any(levels[: _visits_under_warranty(case)]))
