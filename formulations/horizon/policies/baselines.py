"""What a policy is measured against: replacing at a fixed age, and acting at a fixed grade."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.solution import Baseline, baseline_of
from ...equipment.limits import limits_of
from ...equipment.machines import Machines
from ...equipment.state_caps import age_of_last_change
from ...evaluation.fixed_age import fixed_age_name
from ...mdp.process import Process, process_of, rows_of
from ...mdp.recursion import first_of
from ...network.builder import build_network
from ..problem import HorizonCase
from .methods import price_policy, setting_of

_MOST_AGES = 60


def policy_baselines(case: HorizonCase) -> list[Baseline]:
    machines, rules = _setting(case)[0], []
    for purchase in machines.successors:
        by_age = baselines_by_age(case, purchase)
        rules += [_cheapest(by_age.values(), f"The best of {len(by_age)} ages up to {max(by_age)}.")] if by_age else []
    if grades := machines.grades[1:]:
        options = (_priced_at_grade(case, grade, purchase) for grade in grades for purchase in machines.successors)
        rules.append(_cheapest(options, "The best such grade."))
    return rules


def baselines_by_age(case: HorizonCase, purchase: str) -> dict[int, Baseline]:
    """The report's table and its plot both ask, so they are kept."""
    if (key := f"by age with {purchase}") not in case.memo:
        case.memo[key] = {
            age: _priced(case, fixed_age_name(age, purchase), purchase, age, math.inf)
            for age in _ages_to_try(case, purchase)
        }
    return case.memo[key]


def _ages_to_try(case: HorizonCase, purchase: str) -> range:
    machines, process = _setting(case)
    youngest, oldest = (
        machines.models[machines.successors[purchase]].age_when_bought + 1,
        process.network.states.age.max(),
    )
    return range(youngest, oldest + 1, math.ceil((oldest + 1) / (_MOST_AGES + 1)))


def _setting(case: HorizonCase) -> tuple[Machines, Process]:
    """A fixed age needs the ages counted, even where the best policy does not."""
    machines, process = setting_of(case)
    if machines.state_caps.age < _MOST_AGES and any(map(age_of_last_change, machines.models)):
        if "counted" not in case.memo:
            counted = replace(machines, state_caps=machines.state_caps._replace(age=_MOST_AGES))
            case.memo["counted"] = counted, process_of(counted, build_network(counted, limits_of(case)))
        return case.memo["counted"]
    return machines, process


def _priced_at_grade(case: HorizonCase, grade: str, purchase: str) -> Baseline:
    name = f"Replace{f' with {purchase}' * (purchase != 'R')} at grade {grade} or worse"
    return _priced(case, name, purchase, math.inf, _setting(case)[0].grades.index(grade))


def _priced(case: HorizonCase, name: str, purchase: str, age: float, grade: float) -> Baseline:
    """Replace from that age or grade on, and where the machine may not be kept. What is barred gives way."""
    machines, process = _setting(case)
    network = process.network
    is_due = (network.states.age >= age) | (network.states.grade >= grade)
    likings = {"K": np.where(is_due, 1, 4), "R": 2, "O": 0}
    liking = np.broadcast_arrays(
        *(3 if each.name == purchase else likings[each.kind.letter] for each in network.actions)
    )
    ranks = (np.where(is_safe, liking, -1) for is_safe in process.safe)
    shares = [first_of(rank == rank.max(axis=0)) for rank in ranks]
    rows = rows_of(machines, process, shares, list(process.reached(shares)))
    return baseline_of(name, price_policy(case, {"policy": rows}))


def _cheapest(rules: Iterable[Baseline], remark: str) -> Baseline:
    best = min(rules, key=lambda rule: math.inf if rule.cost is None else rule.cost)
    return best if best.cost is None else Baseline(best.name, best.cost, remark)
