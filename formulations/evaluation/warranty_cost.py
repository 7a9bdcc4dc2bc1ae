"""What a warranty costs its vendor under given plans."""

from collections.abc import Iterable
from dataclasses import replace

from ..core.arrays import Floats, Ints
from ..core.errors import CaseError
from ..equipment.machines import Machines
from .plans import evaluate_plans


def vendor_costs(machines: Machines, plans: Ints) -> Floats:
    """Return the present cost of each plan without the warranty less that with it, of shape (machines,)."""
    covered, uncovered = with_and_without_warranty(machines)
    return (evaluate_plans(uncovered, plans).present_cost - evaluate_plans(covered, plans).present_cost).sum(axis=0)


def with_and_without_warranty(machines: Machines) -> tuple[Machines, Machines]:
    """Return the machines with their warranty and without it, both untaxed: the owner's tax is not the vendor's."""
    covered = tuple(
        replace(model, tax=model.tax and model.tax.model_copy(update={"rate": 0})) for model in machines.models
    )
    uncovered = tuple(replace(model, repair_cost_in_warranty=model.repair_cost) for model in covered)
    return replace(machines, models=covered), replace(machines, models=uncovered)


def share_after_tax(batches: Iterable[Machines]) -> float:
    """Return the share of a deductible payment that the owner bears."""
    rates = {model.tax.rate if model.tax else 0.0 for machines in batches for model in machines.models}
    if len(rates) > 1:
        raise CaseError("one warranty cannot be priced for machines with different tax rates")
    return 1 - rates.pop()
