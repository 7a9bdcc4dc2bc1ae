"""Every option and level is costed. With a level for each visit, each option's best levels join them."""

from ...core.solution import Solution
from ...core.solver import Request
from .by_visit.labels import Found, best_levels
from .costs import cheapest, cost_of, too_intense
from .problem import PreventiveCase


def best_by_option(case: PreventiveCase, request: Request | None = None) -> list[Found]:
    """Of the options that can keep the limits."""

    def is_late() -> bool:
        return request is not None and request.seconds_left() == 0

    options = case.options_with_visits() if case.maintenance.level_by_visit else []
    return [found for option in options if (found := best_levels(case, option, is_late=is_late))]


def search(case: PreventiveCase, request: Request | None = None) -> Solution:
    by_visit = best_by_option(case, request)
    costed = [*(cost_of(case, *choice) for choice in case.choices()), *(each.best for each in by_visit)]
    if (best := cheapest(costed)) is None:
        raise too_intense(case)
    bound = min([best.buyer, *(each.bound for each in by_visit if not each.is_proved)])
    is_proved = best.buyer - bound <= (request.gap if request else 0) * best.buyer
    return Solution(
        "optimal" if is_proved else "feasible",
        best.buyer,
        bound,
        best.decisions(case),
        reason=None if is_proved else "the search reached its limit of work or time",
        alternatives=tuple(by_visit),
    )
