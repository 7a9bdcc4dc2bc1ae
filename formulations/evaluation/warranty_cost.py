"""What a warranty costs its vendor under given plans."""

from collections.abc import Iterable
from dataclasses import replace

from ..core.arrays import Floats, Ints
from ..core.errors import CaseError
from ..equipment.machines import Machines
from .plans import evaluate_plans


def vendor_costs(machines: Machines, plans: Ints) -> Floats:
    """By machine: the present cost of its plan without the warranty's help, less that with it."""
    aided, unaided = with_and_without_warranty(machines)
    return (evaluate_plans(unaided, plans).present_cost - evaluate_plans(aided, plans).present_cost).sum(axis=0)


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
