"""What one machine's plan is measured against: never acting, and replacing at a fixed age with one model."""

import numpy as np

from ..arrays import Ints
from ..charts import UsualRule, usual_rule
from .accounts.entries import in_periods
from .accounts.standing import acted, by_model, held, initial_standing
from .accounts.wear import is_below_min_age, would_pass_max_age, would_pass_max_meter
from .actions import KEEP
from .equipment.columns import NO_LIMIT, MachineModel
from .ledger import follow
from .machines import Machines, machine_of
from .methods import price_plan
from .problem import HorizonCase

NEVER_ACT = "Never overhaul or replace"
_AGES_AT_ONCE, _MOST_PRICED = 256, 300


def fixed_age_name(age: int, purchase: str) -> str:
    return f"Replace{f' with {purchase}' * (purchase != 'R')} at a fixed age of {age}"


def fixed_age_plans(machines: Machines, ages: Ints, purchase: str = "R") -> Ints:
    """By period and machine: make that purchase at that age, or as near it as the rules allow.

    Another model stands in while it is not on offer. Commitments are honoured.
    """
    codes, standing = machines.menu.codes, initial_standing(machines, len(ages))
    letters = np.empty((machines.periods, len(ages)), dtype=np.uint8)

    def must_go(model: MachineModel) -> np.ndarray:
        oldest = NO_LIMIT if model.max_calendar_age is None else model.max_calendar_age
        is_worn_out = would_pass_max_age(model, standing) | would_pass_max_meter(model, standing)
        return is_worn_out | (standing.calendar_age >= oldest)

    def may_go(model: MachineModel) -> np.ndarray:
        youngest = 0 if model.min_calendar_age is None else model.min_calendar_age
        is_old_enough = ~is_below_min_age(model, standing) & (standing.calendar_age >= youngest)
        return (held(model, standing.calendar_age) >= model.warranty) & is_old_enough

    for period in range(machines.periods):
        barred = {action: np.zeros(len(ages), dtype=bool) for action in codes}
        for ban in machines.forbidden:
            barred[ban.action] |= ban.where[period]
        is_forced = by_model(machines, standing.model, must_go)
        is_due = ((standing.age >= ages) | is_forced) & by_model(machines, standing.model, may_go)
        letters[period] = KEEP
        # The later an action stands here, the sooner it is taken.
        for action in sorted(list(codes)[:0:-1], key=lambda each: (each in machines.successors, each == purchase)):
            wanted = barred["K"]
            if action in machines.successors:
                model = machines.models[machines.successors[action]]
                wanted = wanted | (is_due & ~(model.finish_warranty & (period + model.warranty > machines.periods)))
                wanted = wanted & (model.on_offer is None or in_periods(model.on_offer, np.array(period)))
            letters[period, wanted & ~barred[action]] = codes[action]
        standing = acted(machines, standing, letters[period]).older()
    return letters


def usual_rules(case: HorizonCase) -> list[UsualRule]:
    machines = machine_of(case)
    never = usual_rule(NEVER_ACT, price_plan(case, case.menu.decisions(b"K" * case.periods)))
    youngest = min(max(int(model.warranty[0]), int(model.min_age[0])) for model in machines.models)
    oldest = max(case.initial_age, *(model.age_when_bought for model in machines.models)) + case.periods - 1
    oldest = min(oldest, max(int(model.max_age[0]) for model in machines.models))
    if youngest > oldest:
        return [never]
    return [never, *(_best_age(case, np.arange(youngest, oldest + 1), purchase) for purchase in machines.successors)]


def _best_age(case: HorizonCase, ages: Ints, purchase: str) -> UsualRule:
    machines = machine_of(case)
    plans = fixed_age_plans(machines, ages, purchase)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = (plans[:, start : start + _AGES_AT_ONCE] for start in range(0, len(ages), _AGES_AT_ONCE))
        costs = np.concatenate([follow(machines, part).present_cost.sum(axis=0) for part in parts])

    def at(position: int) -> UsualRule:
        price = price_plan(case, case.menu.decisions(plans[:, position]))
        stand_in = case.models and machines.models[machines.successors[purchase]].on_offer is not None
        remark = "The best fixed age." + " Another model is bought while this one is not on offer." * bool(stand_in)
        return usual_rule(fixed_age_name(int(ages[position]), purchase), price, remark)

    cheapest_first = np.argsort(costs, kind="stable")[:_MOST_PRICED].tolist()
    allowed = (rule for rule in map(at, cheapest_first) if rule.cost is not None)
    return next(allowed, None) or at(cheapest_first[0])
