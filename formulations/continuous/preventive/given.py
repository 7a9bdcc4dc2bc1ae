"""The analyst's own decisions, completed with the best of what they leave out."""

from collections.abc import Mapping
from typing import Any

from ...core.errors import CaseError
from ...core.phrases import counted, listed
from ...core.solution import Decisions
from ..sections import read_numbers
from .by_visit.labels import best_levels
from .costs import cheapest, cost_of
from .decisions import read_levels
from .problem import OPTIONS, Levels, PreventiveCase


def read_decisions(case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
    by_visit = case.maintenance.level_by_visit
    if "levels" in given and not by_visit:
        raise CaseError("levels gives each visit its own, which needs maintenance.level_by_visit = true; or give level")
    if by_visit and (unknown := [name for name in given if name not in ("option", "level", "levels", "vendor_cost")]):
        raise CaseError(f'"{unknown[0]}" is not a decision of this problem; give option, level or levels')
    level = read_numbers(given, ("level",), ("option", "levels", "vendor_cost")).get("level")
    # On the command line, `none` stands for no value.
    option = given.get("option", "") or ("none" if "option" in given else None)
    if option in OPTIONS[1:] and (option := case.same_as(option)) == "none":
        level = 0
    plans: list[tuple[str, Levels]] = [
        each for each in case.choices() if option in (None, each[0]) and level in (None, each[1])
    ]
    if not plans or (option is None and level is None and "levels" not in given):
        levels = f"1 to {len(case.maintenance.costs)}, or 0 with none"
        choice = f"an option ({listed(OPTIONS, 'or')}), a level ({levels}) or both"
        raise CaseError(f"give {choice}{'; or levels, with one for each visit' * by_visit}")
    if "levels" in given:
        plans = _with_levels(case, option, level, read_levels(case, given["levels"]))
    elif by_visit and level is None and option != "none" and (found := best_levels(case, plans[0][0])):
        plans.append((found.best.option, found.best.levels))
    costed = [cost_of(case, *plan) for plan in plans]
    return (cheapest(costed) or costed[0]).decisions(case)


def _with_levels(
    case: PreventiveCase, option: str | None, level: float | None, levels: list[int]
) -> list[tuple[str, Levels]]:
    options = [option] if option else ["none", *case.options_with_visits()]
    if not (fitting := [each for each in options if case.visits(each) == len(levels)]):
        visits = listed(f"{each} has {counted(case.visits(each), 'visit')}" for each in options[len(options) > 1 :])
        raise CaseError(f"levels has {counted(len(levels), 'item')}, but {visits}; 0 skips a visit")
    if level not in (None, highest := max(levels, default=0)):
        raise CaseError(f"level is the highest of levels, which is {highest}; leave it out")
    if len(fitting) > 1 and any(levels):
        raise CaseError(f"{listed(fitting)} both have {counted(len(levels), 'visit')}, so give the option too")
    return [(fitting[0], levels)]
