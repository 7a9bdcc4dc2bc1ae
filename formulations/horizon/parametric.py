"""Parametric analysis of one machine: many variants are solved in one backward recursion."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.parametric import Input, Parametric
from ..core.solution import Decisions
from ..equipment.limits import exceeds, limits_of
from ..equipment.machines import COLUMN_KEYS, FLAG_KEYS, generic_key
from ..equipment.meters import USAGE_KEYS
from ..equipment.resale import needs_resale_by
from ..evaluation.plans import codes_of, evaluate_plans
from ..evaluation.warranty_cost import share_after_tax, vendor_costs
from ..network.optimal_plans import parts_of, solve_batch
from .problem import HorizonCase, machine_of, machines_of

_CAPITAL = ("overhaul.cost", "replacement.price")
_OTHER_COSTS = ("repair.", "by_age.", "replacement.resale.first_year", "failures.alpha", "failures.per_period")


class HorizonParametric(Parametric[HorizonCase]):
    has_regret = False
    resolution = 1e-7

    def batch_keys(self, case: HorizonCase) -> Collection[str]:
        has_one_form = not (
            case.needs_policy or case.action_set.choices or case.models or case.end_value == "stationary"
        )
        if not has_one_form or not all(limit.only_deletes_arcs for limit in limits_of(case)):
            return ()
        # A batch's points are checked key by key, so keys that are checked against each other stay out.
        apart = {"initial_calendar_age", *["initial_age"] * (case.initial_calendar_age is not None), "quantities"}
        if case.usage is None:
            apart |= {*USAGE_KEYS, "rules.max_meter"}
        elif case.overhaul or case.initial_calendar_age is not None:
            apart |= {*USAGE_KEYS, "initial_age"}
        return (COLUMN_KEYS - FLAG_KEYS - apart) | {
            f"failures.{name}" for name, value in case.failures or () if isinstance(value, float)
        }

    def solve_batch(self, case: HorizonCase, columns: Mapping[str, Floats]) -> tuple[Floats, Mapping[str, list[Any]]]:
        machines, limits = machines_of(case, columns), limits_of(case)
        claims, plans = solve_batch(machines, limits)
        claims[needs_resale_by(machines)] = np.nan
        costs = np.full(machines.count, np.nan)
        for part in parts_of(machines):
            solved = np.arange(machines.count)[part][np.isfinite(claims[part])]
            evaluation = evaluate_plans(machines.part(solved), plans[:, solved]) if len(solved) else None
            if evaluation and evaluation.violation is None:
                evaluated = evaluation.present_cost.sum(axis=0)
                holds = np.abs(evaluated - claims[solved]) <= 1e-9 * evaluation.magnitude
                for limit in limits:
                    holds &= ~exceeds(evaluation.use(limit.resource), limit.upper[:, np.newaxis]).any(axis=0)
                costs[solved] = np.where(holds, evaluated, np.nan)
        texts = np.ascontiguousarray(plans.T).view(f"S{case.periods}").ravel().astype(str).tolist()
        return costs, {"plan": texts}

    def inputs(self, case: HorizonCase, document: Mapping[str, Any]) -> Iterator[Input]:
        return super().inputs(case, {**document, "discount_rate": case.discount_rate})

    def is_linear(self, case: HorizonCase, key: str) -> bool:
        key, limits_capital = generic_key(key), any(each.resource.of == "capital" for each in limits_of(case))
        return case.end_value == "sale" and (key.startswith(_OTHER_COSTS) or (key in _CAPITAL and not limits_capital))

    def share_after_tax(self, case: HorizonCase) -> float:
        return share_after_tax([machine_of(case)])

    def vendor_cost(self, case: HorizonCase, decisions: Decisions) -> float:
        return float(vendor_costs(machine_of(case), codes_of(case.action_set, decisions))[0])


PARAMETRIC = HorizonParametric()
