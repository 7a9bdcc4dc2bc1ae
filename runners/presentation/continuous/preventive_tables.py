"""The schedule, and every option with the payment that would make it worth the buyer's while."""

from typing import Any

import numpy as np

from ....formulations.continuous.preventive import evaluation
from ....formulations.continuous.preventive.by_visit.labels import Found, best_levels
from ....formulations.continuous.preventive.costs import CostedOption, cheapest, cost_of
from ....formulations.continuous.preventive.decisions import levels_text, plan_in
from ....formulations.continuous.preventive.problem import PreventiveCase
from ....formulations.continuous.preventive.search import best_by_option
from ....formulations.continuous.preventive.stretches import stretches
from ....formulations.core.solution import Solution
from ..table import Table


def schedule(case: PreventiveCase, solution: Solution) -> Table:
    money = ("visit_cost", "repair_cost", "cost", "vendor_cost")
    columns: dict[str, list[Any]] = evaluation.accounts(case, *plan_in(solution.decisions))
    if case.maintenance.level_by_visit:
        levels = solution.decisions["levels"]
        when = {"start": columns["start"], "end": columns["end"]}
        columns = when | {"visit": [None, *range(1, len(levels) + 1)], "level": [None, *levels]} | columns
    return Table("From visit to visit", columns, money=money, totals=("failures", *money))


def options(case: PreventiveCase, solution: Solution) -> Table:
    varied, is_proved = _by_visit(case, solution)
    costed = [cost_of(case, *choice) for choice in case.choices()] + varied
    fallback = cheapest([each for each in costed if not _is_under_warranty(case, each)])
    ranges: list[tuple[float, float] | None] = []
    for each in costed:
        low, high = max(each.buyer - fallback.buyer, 0.0) if fallback else 0.0, costed[0].vendor - each.vendor
        ranges.append((low, high) if _is_under_warranty(case, each) and each.is_allowed and low < high else None)
    columns: dict[str, list[Any]] = {
        "option": [each.option for each in costed],
        "level": [each.levels if isinstance(each.levels, int) else max(each.levels) for each in costed],
        "visits": [each.visits for each in costed],
        "buyer_cost": [each.buyer for each in costed],
        "vendor_cost": [each.vendor for each in costed],
        "payment_from": [span and span[0] for span in ranges],
        "payment_to": [span and span[1] for span in ranges],
        "allowed": [each.is_allowed for each in costed],
    }
    note = "No payment from the vendor makes maintenance under warranty pay for both."
    if any(ranges):
        note = "A payment from the vendor in that range leaves both better off than with no maintenance under warranty."
    if case.maintenance.level_by_visit:
        columns["levels"] = [None if isinstance(each.levels, int) else levels_text(each.levels) for each in costed]
        # Other levels than these might still suit both, so the note speaks of these alone.
        note = note if any(ranges) else "No payment from the vendor makes one of these pay for both under warranty."
    if varied:
        note = f"Levels by visit are the buyer's best of each option, or with no visit under warranty. {note}"
    note += " The search was cut short, so better levels and other payments may exist." * (not is_proved)
    money = ("buyer_cost", "vendor_cost", "payment_from", "payment_to")
    unprinted = ["allowed"] * all(columns["allowed"]) + ["levels"] * (case.maintenance.level_by_visit and not varied)
    return Table("Every option and level", columns, note, money=money, unprinted=unprinted)


def _by_visit(case: PreventiveCase, solution: Solution) -> tuple[list[CostedOption], bool]:
    """Each option's best mix of levels, and whether all are proved.

    The best that skips the warranty's visits joins them if the buyer would fall back on it.
    """
    found: list[Found] = list(solution.alternatives) or best_by_option(case)
    plans, is_proved = [each.best for each in found], all(each.is_proved for each in found)
    if any(_is_under_warranty(case, each) for each in plans) and (
        late := best_levels(case, "whole_life", _visits_under_warranty(case), lambda: not is_proved)
    ):
        rivals = [each for each in plans if each.option != "whole_life"]
        plans += [late.best] * (cheapest([*rivals, late.best]) is late.best)
        is_proved = is_proved and late.is_proved
    return [each for each in plans if len(set(case.at_each_visit(each.option, each.levels))) > 1], is_proved


def _visits_under_warranty(case: PreventiveCase) -> int:
    return int(np.count_nonzero(stretches(case, "whole_life")[0][1:] < case.warranty.length * (1 - 1e-12)))


def _is_under_warranty(case: PreventiveCase, costed: CostedOption) -> bool:
    """Whether it has maintenance there."""
    levels = costed.levels
    return costed.option == "whole_life" and (isinstance(levels, int) or any(levels[: _visits_under_warranty(case)]))
