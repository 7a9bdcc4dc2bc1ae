"""What sweeps, sensitivity analysis and the value of a warranty need to know about a case with a policy."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...core.parametric import Input, Parametric, value_at
from ...core.solution import Decisions
from ...evaluation.warranty_cost import share_after_tax, with_and_without_warranty
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import evaluate_policy
from ..problem import HorizonCase, machine_of
from .methods import evaluated_machine


class PolicyParametric(Parametric[HorizonCase]):
    resolution = 1e-3

    def inputs(self, case: HorizonCase, document: Mapping[str, Any]) -> Iterator[Input]:
        # Over an infinite horizon, a rate of 0 selects another objective, so it is not an input to vary.
        rate = {} if case.is_infinite else {"discount_rate": case.discount_rate}
        inputs = super().inputs(case, {**document, **rate})
        return (each for each in inputs if not (case.is_infinite and each.key == "discount_rate" and not each.value))

    def share_after_tax(self, case: HorizonCase) -> float:
        return share_after_tax([machine_of(case)])

    def vendor_cost(self, case: HorizonCase, decisions: Decisions) -> float:
        variants = with_and_without_warranty(evaluated_machine(case))
        covered, uncovered = (evaluate_policy(Policy(each, decisions["policy"])) for each in variants)
        saving = uncovered.cost_and_magnitude[0] - covered.cost_and_magnitude[0]
        return saving * (self.cycle_length(case, decisions) or 1)

    def with_premium(self, case: HorizonCase, premium: float) -> dict[str, float] | None:
        """Return the changes that raise each price by the premium, and leave the resale values as they are."""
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
