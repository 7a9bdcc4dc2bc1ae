"""The baseline policies with which an optimal one is compared: replacing at a fixed age, or at a fixed grade."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.solution import Baseline, baseline_of
from ...equipment.actions import REPLACE
from ...equipment.limits import limits_of
from ...equipment.state_caps import age_of_last_change
from ...evaluation.fixed_age import fixed_age_name
from ...mdp.process import DecisionProcess, first_of
from ...network.builder import build_network
from ..problem import HorizonCase, machine_of
from .methods import cost_of_policy, process_of

_MOST_AGES = 60


def policy_baselines(case: HorizonCase) -> list[Baseline]:
    """Return the best fixed age for each equipment model on offer and, with grades, the best fixed grade."""
    machines, baselines = machine_of(case), []
    for purchase in machines.successors:
        if by_age := baselines_by_age(case, purchase):
            baselines.append(_cheapest(by_age.values(), f"The best of {len(by_age)} ages up to {max(by_age)}."))
    if grades := range(1, len(machines.grades)):
        by_grade = (_at_grade(case, purchase, grade) for grade in grades for purchase in machines.successors)
        baselines.append(_cheapest(by_grade, "The best such grade."))
    return baselines


def baselines_by_age(case: HorizonCase, purchase: str) -> dict[int, Baseline]:
    """Evaluate that purchase at each of about 60 fixed ages at most. A table and a plot both ask, so they are kept."""
    if (key := f"by age with {purchase}") not in case.memo:
        machines, oldest = machine_of(case), _process_with_ages(case).network.states.age.max()
        youngest = machines.models[machines.successors[purchase]].age_when_bought + 1
        ages = range(youngest, oldest + 1, math.ceil((oldest + 1) / (_MOST_AGES + 1)))
        case.memo[key] = {
            age: _threshold_policy(case, fixed_age_name(age, purchase), purchase, age=age) for age in ages
        }
    return case.memo[key]


def _process_with_ages(case: HorizonCase) -> DecisionProcess:
    """Return a process that counts enough ages for the baselines, even where the optimal policy needs fewer."""
    machines = process_of(case).machines
    if machines.state_caps.age >= _MOST_AGES or not any(map(age_of_last_change, machines.models)):
        return process_of(case)
    if "process with ages" not in case.memo:
        machines = replace(machines, state_caps=machines.state_caps._replace(age=_MOST_AGES))
        case.memo["process with ages"] = DecisionProcess(machines, build_network(machines, limits_of(case)))
    return case.memo["process with ages"]


def _at_grade(case: HorizonCase, purchase: str, grade: int) -> Baseline:
    verb = "Replace" if purchase == REPLACE.letter else f"Replace with {purchase}"
    return _threshold_policy(case, f"{verb} at grade {machine_of(case).grades[grade]} or worse", purchase, grade=grade)


def _threshold_policy(
    case: HorizonCase, name: str, purchase: str, age: float = math.inf, grade: float = math.inf
) -> Baseline:
    """Evaluate keeping until that age or grade, and then making that purchase.

    Where the rules forbid the preferred action, the policy takes the next: another purchase, keeping, or an overhaul.
    """
    process = _process_with_ages(case)
    states, actions = process.network.states, process.network.actions
    preference = np.zeros((len(actions), process.network.size))
    for position, action in enumerate(actions):
        if action.kind.buys:
            preference[position] = 3 if action.name == purchase else 2
        elif not action.kind.rejuvenates:
            preference[position] = np.where((states.age >= age) | (states.grade >= grade), 1, 4)
    ranks = (np.where(is_safe, preference, -1) for is_safe in process.safe)
    policy = [first_of(rank == rank.max(axis=0)) for rank in ranks]
    return baseline_of(name, cost_of_policy(case, {"policy": process.rows(list(process.reachable(policy)))}))


def _cheapest(baselines: Iterable[Baseline], remark: str) -> Baseline:
    best = min(baselines, key=lambda each: math.inf if each.cost is None else each.cost)
    return best if best.cost is None else Baseline(best.name, best.cost, remark)
