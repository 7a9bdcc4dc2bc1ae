"""One machine on the workbench: many variants in one recursion, and costs that are linear in its prices."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import CaseError
from ..family import Decisions
from ..registry import family_of
from ..workbench import Input, Workbench
from .equipment.resale import needs_resale_by
from .ledger import codes_of, follow
from .limits import exceeds, limits_of
from .machines import COLUMN_KEYS, FLAG_KEYS, Machines, generic_key, machine_of, machines_of
from .meters import USAGE_KEYS
from .plans import parts_of, solve_batch
from .problem import HorizonCase

_CAPITAL = ("overhaul.cost", "replacement.price")
_OTHER_COSTS = ("repair.", "by_age.", "replacement.resale.first_year", "failures.alpha", "failures.per_period")


def vendors_bills(machines: Machines, plans: Ints) -> Floats:
    """By machine: the present cost of its plan without the warranty's help, less that with it."""
    aided, unaided = with_and_without_warranty(machines)
    return (follow(unaided, plans).present_cost - follow(aided, plans).present_cost).sum(axis=0)


def with_and_without_warranty(machines: Machines) -> tuple[Machines, Machines]:
    """Before the owner's tax, which is nothing to the vendor."""
    aided = tuple(
        replace(model, tax=model.tax and model.tax.model_copy(update={"rate": 0})) for model in machines.models
    )
    unaided = tuple(replace(model, repair_cost_in_warranty=model.repair_cost) for model in aided)
    return replace(machines, models=aided), replace(machines, models=unaided)


def share_after_tax(batches: Iterable[Machines]) -> float:
    rates = {model.tax.rate if model.tax else 0.0 for machines in batches for model in machines.models}
    if len(rates) > 1:
        raise CaseError("one warranty cannot be priced for machines with different tax rates")
    return 1 - rates.pop()


class HorizonWorkbench(Workbench[HorizonCase]):
    has_regret = False
    resolution = 1e-7

    def columns(self, case: HorizonCase) -> tuple[str, ...]:
        return ("plan",)

    def cells(self, case: HorizonCase, decisions: Decisions) -> Mapping[str, Any]:
        """A sweep may turn the case into one that has a policy."""
        return {"plan": family_of(case).brief(case, decisions) if case.needs_policy else case.menu.spelt(decisions)}

    def batch_keys(self, case: HorizonCase) -> Collection[str]:
        has_one_form = not (case.needs_policy or case.menu.choices or case.models or case.end_value == "stationary")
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
            if len(solved) and (ledger := follow(machines.part(solved), plans[:, solved])).breach is None:
                prices = ledger.present_cost.sum(axis=0)
                holds = np.abs(prices - claims[solved]) <= 1e-9 * ledger.turnover
                for limit in limits:
                    holds &= ~exceeds(ledger.use(limit.measure), limit.upper[:, np.newaxis]).any(axis=0)
                costs[solved] = np.where(holds, prices, np.nan)
        texts = np.ascontiguousarray(plans.T).view(f"S{case.periods}").ravel().astype(str).tolist()
        return costs, {"plan": texts}

    def inputs(self, case: HorizonCase, document: Mapping[str, Any]) -> Iterator[Input]:
        return super().inputs(case, {**document, "discount_rate": case.discount_rate})

    def is_linear(self, case: HorizonCase, key: str) -> bool:
        key, limits_capital = generic_key(key), any(each.measure.of == "capital" for each in limits_of(case))
        return case.end_value == "sale" and (key.startswith(_OTHER_COSTS) or (key in _CAPITAL and not limits_capital))

    def share_after_tax(self, case: HorizonCase) -> float:
        return share_after_tax([machine_of(case)])

    def vendor_cost(self, case: HorizonCase, decisions: Decisions) -> float:
        return float(vendors_bills(machine_of(case), codes_of(case.menu, decisions))[0])


WORKBENCH = HorizonWorkbench()
