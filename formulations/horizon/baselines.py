"""The baseline policies for one machine: never acting, and replacing at the best fixed age."""

import numpy as np

from ..core.arrays import Ints
from ..core.solution import Baseline, baseline_of
from ..equipment.actions import KEEP
from ..evaluation.fixed_age import NEVER_ACT, fixed_age_name, fixed_age_plans
from ..evaluation.plans import evaluate_plans
from .methods import cost_of_plan
from .problem import HorizonCase, machine_of

_AGES_AT_ONCE, _MOST_EVALUATED = 256, 300


def plan_baselines(case: HorizonCase) -> list[Baseline]:
    """Return the baseline of never acting, and that of the best fixed age for each equipment model on offer."""
    machines = machine_of(case)
    never = baseline_of(NEVER_ACT, cost_of_plan(case, case.action_set.decisions(bytes([KEEP.code] * case.periods))))
    youngest = min(max(int(model.warranty[0]), int(model.min_age[0])) for model in machines.models)
    oldest = max(case.initial_age, *(model.age_when_bought for model in machines.models)) + case.periods - 1
    oldest = min(oldest, max(int(model.max_age[0]) for model in machines.models))
    if youngest > oldest:
        return [never]
    return [never, *(_best_age(case, np.arange(youngest, oldest + 1), purchase) for purchase in machines.successors)]


def _best_age(case: HorizonCase, ages: Ints, purchase: str) -> Baseline:
    machines = machine_of(case)
    plans = fixed_age_plans(machines, ages, purchase)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = (plans[:, start : start + _AGES_AT_ONCE] for start in range(0, len(ages), _AGES_AT_ONCE))
        costs = np.concatenate([evaluate_plans(machines, part).present_cost.sum(axis=0) for part in parts])

    def at(position: int) -> Baseline:
        evaluated = cost_of_plan(case, case.action_set.decisions(plans[:, position]))
        stand_in = case.models and machines.models[machines.successors[purchase]].on_offer is not None
        remark = "The best fixed age."
        if stand_in:
            remark += " Another equipment model is bought while this one is not on offer."
        return baseline_of(fixed_age_name(int(ages[position]), purchase), evaluated, remark)

    cheapest_first = np.argsort(costs, kind="stable")[:_MOST_EVALUATED].tolist()
    allowed = (each for each in map(at, cheapest_first) if each.cost is not None)
    return next(allowed, None) or at(cheapest_first[0])
