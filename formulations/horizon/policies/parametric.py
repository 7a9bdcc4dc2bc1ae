"""A policy on the workbench."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...core.parametric import Input, Parametric, value_at
from ...core.solution import Decisions
from ...evaluation.warranty_cost import share_after_tax, with_and_without_warranty
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import evaluate_policy
from ..problem import HorizonCase, machine_of
from .methods import evaluation_of


class PolicyParametric(Parametric[HorizonCase]):
    resolution = 1e-3

    def inputs(self, case: HorizonCase, document: Mapping[str, Any]) -> Iterator[Input]:
        # With no end, a rate of 0 is another objective, and no nearby value of this one.
        rate = {} if case.is_infinite else {"discount_rate": case.discount_rate}
        inputs = super().inputs(case, {**document, **rate})
        return (each for each in inputs if not (case.is_infinite and each.key == "discount_rate" and not each.value))

    def share_after_tax(self, case: HorizonCase) -> float:
        return share_after_tax([machine_of(case)])

    def vendor_cost(self, case: HorizonCase, decisions: Decisions) -> float:
        machines = evaluation_of(case, decisions).machines
        aided, unaided = (
            evaluate_policy(Policy(each, decisions["policy"])) for each in with_and_without_warranty(machines)
        )
        return (unaided.cost_and_magnitude[0] - aided.cost_and_magnitude[0]) * (self.cycle_length(case, decisions) or 1)

    def with_premium(self, case: HorizonCase, premium: float) -> dict[str, float] | None:
        """A resale curve rests on the price, and must not rise with it."""
        changes = {}
        for prefix in [f"models.{name}." for name in case.action_set.models] or [""]:
            price, curve = (value_at(case, f"{prefix}replacement.{key}") for key in ("price", "resale"))
            if price + premium <= price * (curve.first_year if curve else 0):
                return None
            changes[f"{prefix}replacement.price"] = price + premium
            if curve:
                changes[f"{prefix}replacement.resale.first_year"] = curve.first_year * price / (price + premium)
        return changes

    def cycle_length(self, case: HorizonCase, decisions: Decisions) -> float | None:
        return decisions["economic_life"] if case.is_infinite and not case.discount_rate else None


PARAMETRIC = PolicyParametric()
