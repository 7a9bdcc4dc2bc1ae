"""What the models of equal and of unequal intervals have in common: the improvement, and the cost of a life."""

import math
from typing import Any

from ...core.modelling import pyo
from ...core.solver import PyomoModel
from .problem import LifecycleCase


def add_improvement(model: PyomoModel, case: LifecycleCase) -> Any:
    """The variable where it is chosen, or else the number."""
    least, most = case.improvements
    model.improvement = pyo.Var(bounds=(least, most), initialize=most)
    if least == most:
        model.improvement.fix()
    return model.improvement if least < most else least


def add_unused_improvement(model: PyomoModel, case: LifecycleCase, overhauled: Any) -> None:
    """`overhauled` is 0 with no overhaul, and otherwise 1 or more."""
    least, most = case.improvements
    if least < most:

        @model.scaled.Constraint(doc="With no overhaul the improvement has no effect, so it stays at its lowest.")
        def unused_improvement(scaled: PyomoModel) -> Any:
            return model.improvement <= least + (most - least) * overhauled


def add_cost_of_life(
    scaled: PyomoModel,
    case: LifecycleCase,
    *,
    improvement: Any,
    overhauls: Any,
    covered: Any,
    annuity: Any,
    money_unit: float,
    failure_unit: float,
) -> None:
    """Overhauls and failures count at their discount factors. `annuity` is the worth of 1 per unit of time."""
    repair, (at_zero, ratio) = case.repair, case.overhaul_curve

    @scaled.Constraint(doc="The owner pays in full for the failures that the warranty does not cover.")
    def uncovered_failures(scaled: PyomoModel) -> Any:
        return scaled.uncovered >= scaled.failures - covered

    @scaled.Constraint(doc="The cost of a life, spread over it.")
    def cost_per_unit_of_time(scaled: PyomoModel) -> Any:
        overhaul_cost = at_zero / money_unit * pyo.exp(math.log(ratio) * improvement)
        repairs = repair.cost_in_warranty * scaled.failures + (repair.cost - repair.cost_in_warranty) * scaled.uncovered
        cycle = case.replacement.price / money_unit + overhauls * overhaul_cost + repairs * failure_unit / money_unit
        return scaled.rate * annuity >= cycle
