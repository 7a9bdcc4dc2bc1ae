"""What a policy is measured against: replacing at a fixed age, and acting at a fixed grade."""

import math
from collections.abc import Iterable

import numpy as np

from ...charts import UsualRule, usual_rule
from ..machines import machine_of
from ..problem import HorizonCase
from ..usual_rules import fixed_age_name
from .dp import first_of
from .methods import price_policy, setting_of
from .policy import rows_of

_MOST_AGES = 60


def usual_rules(case: HorizonCase) -> list[UsualRule]:
    machines, rules = machine_of(case), []
    for purchase in machines.successors:
        rules.append(
            _cheapest((priced_at_age(case, age, purchase) for age in ages_to_try(case)), "The best fixed age.")
        )
    if grades := machines.grades[1:]:
        options = (_priced_at_grade(case, grade, purchase) for grade in grades for purchase in machines.successors)
        rules.append(_cheapest(options, "The best such grade."))
    return rules


def ages_to_try(case: HorizonCase) -> range:
    oldest = max(int(setting_of(case)[1].network.states["age"].max()), 1)
    return range(1, oldest + 1, math.ceil(oldest / _MOST_AGES))


def priced_at_age(case: HorizonCase, age: int, purchase: str) -> UsualRule:
    return _priced(case, fixed_age_name(age, purchase), purchase, age, math.inf)


def _priced_at_grade(case: HorizonCase, grade: str, purchase: str) -> UsualRule:
    name = f"Replace{f' with {purchase}' * (purchase != 'R')} at grade {grade} or worse"
    return _priced(case, name, purchase, math.inf, machine_of(case).grades.index(grade))


def _priced(case: HorizonCase, name: str, purchase: str, age: float, grade: float) -> UsualRule:
    """Replace from that age or grade on, and where the machine may not be kept. What is barred gives way."""
    machines, process = setting_of(case)
    network = process.network
    is_due = (network.states["age"] >= age) | (network.states.get("grade", 0) >= grade)
    likings = {"K": np.where(is_due, 1, 4), "R": 2, "O": 0}
    liking = np.array(
        np.broadcast_arrays(*(3 if each.name == purchase else likings[each.kind] for each in network.choices))
    )
    ranks = (np.where(is_safe, liking, -1) for is_safe in process.safe)
    shares = [first_of(rank == rank.max(axis=0)) for rank in ranks]
    rows = rows_of(machines, process, shares, list(process.reached(shares)))
    return usual_rule(name, price_policy(case, {"policy": rows}))


def _cheapest(rules: Iterable[UsualRule], remark: str) -> UsualRule:
    best = min(rules, key=lambda rule: math.inf if rule.cost is None else rule.cost)
    return best if best.cost is None else UsualRule(best.name, best.cost, remark)
