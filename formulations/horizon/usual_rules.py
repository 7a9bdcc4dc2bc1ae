"""What one machine's plan is measured against: never acting, and replacing at a fixed age."""

import numpy as np

from ..arrays import Ints
from ..charts import UsualRule, usual_rule
from .ledger import KEEP, OVERHAUL, REPLACE, follow
from .machines import Machines, machines_of
from .methods import price_plan
from .problem import HorizonCase

NEVER_ACT = "Never overhaul or replace"
_AGES_AT_ONCE, _MOST_PRICED = 256, 300


def fixed_age_plans(machines: Machines, ages: Ints) -> Ints:
    """By period and machine: replace at that age, or as near it as the rules allow. Commitments are honoured."""
    due = np.maximum(np.minimum(ages, machines.max_age), np.maximum(machines.warranty, machines.min_age))
    last = np.where(machines.finish_warranty, machines.periods - machines.warranty, machines.periods)
    letters, age = np.empty((machines.periods, len(ages)), dtype=np.uint8), machines.initial_age
    for period in range(machines.periods):
        barred = {kind: np.zeros(len(ages), dtype=bool) for kind in "KOR"}
        for ban in machines.forbidden:
            barred[ban.kind] |= ban.where[period]
        replaced = (((age >= due) & (period <= last)) | barred["K"]) & ~barred["R"]
        overhauled = barred["K"] & barred["R"]
        letters[period] = np.where(replaced, REPLACE, np.where(overhauled, OVERHAUL, KEEP))
        age = np.maximum(age - machines.age_reduction * overhauled, 0) * ~replaced + 1
    return letters


def usual_rules(case: HorizonCase) -> list[UsualRule]:
    never = usual_rule(NEVER_ACT, price_plan(case, "K" * case.periods))
    machines = machines_of(case)
    youngest = max(case.warranty.length, case.rules.min_age)
    oldest = min(case.initial_age + case.periods - 1, int(machines.max_age[0]))
    if youngest > oldest:
        return [never]
    ages = np.arange(youngest, oldest + 1)
    plans = fixed_age_plans(machines, ages)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = (plans[:, start : start + _AGES_AT_ONCE] for start in range(0, len(ages), _AGES_AT_ONCE))
        costs = np.concatenate([follow(machines, part).present_cost.sum(axis=0) for part in parts])

    def at(position: int) -> UsualRule:
        price = price_plan(case, plans[:, position].tobytes().decode())
        return usual_rule(f"Replace at a fixed age of {ages[position]}", price, "The best fixed age.")

    cheapest_first = np.argsort(costs, kind="stable")[:_MOST_PRICED].tolist()
    allowed = (rule for rule in map(at, cheapest_first) if rule.cost is not None)
    return [never, next(allowed, None) or at(cheapest_first[0])]
