"""The blocks, parameters and helpers that the Pyomo models in continuous time share.

Every variable is in the case's units, or is a pure number. Its typical size is declared in the `scaling_factor` suffix.
A nonlinear constraint is divided by its typical size, and its functions take times as multiples of a typical life,
because a global solver's tolerances apply to each subexpression and no suffix reaches those.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from ..core.modelling import minimise, pyo
from ..core.schema import Repair
from ..core.solver import PyomoModel
from .search_bounds import SearchBounds

# A Pyomo expression or variable, or a number in its place. Like PyomoModel, it has no static type.
PyomoExpr = Any


def new_model(name: str, repair: Repair) -> PyomoModel:
    """Return a Pyomo model that has the shared blocks, and the costs of a failure among its inputs."""
    model = pyo.ConcreteModel(name)
    model.scaling_factor = pyo.Suffix(doc="One over the typical size of a variable or of the objective.")
    model.inputs = pyo.Block(doc="The case's prices. Change one and solve again.")
    model.definitions = pyo.Block(doc="Constraints that the case's cost does not need, but other rules may.")
    add_input(model, "repair_cost", repair.cost, "What a failure costs the owner after the warranty.")
    add_input(model, "cost_in_warranty", repair.cost_in_warranty, "What a failure costs the owner under warranty.")
    return model


def add_input(model: PyomoModel, name: str, value: float, doc: str) -> None:
    model.inputs.add_component(name, pyo.Param(initialize=value, within=pyo.NonNegativeReals, mutable=True, doc=doc))


def variable(model: PyomoModel, size: float, *sets: Any, doc: str, **options: Any) -> PyomoExpr:
    """Return a nonnegative variable for any block of the model, and declare its typical size."""
    created = pyo.Var(*sets, domain=pyo.NonNegativeReals, doc=doc, **({"initialize": size} | options))
    created.construct()
    model.scaling_factor.update((each, 1 / size) for each in created.values())
    return created


def constraint(block: PyomoModel, keys: Iterable[Any] | None = None, *, doc: str) -> Callable[[Any], None]:
    """Add a constraint as `Block.Constraint` does, but do not keep its rule, since a closure cannot be pickled."""

    def add(rule: Callable[..., PyomoExpr]) -> None:
        if keys is None:
            block.add_component(rule.__name__, pyo.Constraint(expr=rule(), doc=doc))
        else:
            rows = {key: rule(*key) if isinstance(key, tuple) else rule(key) for key in keys}
            block.add_component(rule.__name__, pyo.Constraint(keys, rule=rows, doc=doc))

    return add


def add_life_and_cost(model: PyomoModel, price: float, bounds: SearchBounds) -> None:
    """Add the price, the life and the cost rate, with the block of named bounds within which they are chosen."""
    add_input(model, "price", price, "What one new machine costs.")
    model.search_domain = pyo.Block(doc="The bounds that a global solver needs. No other derived bound binds.")
    model.life = variable(model, bounds.typical_life, doc="The time from purchase to replacement.")
    model.cost_rate = variable(model, bounds.upper_bound, initialize=None, doc="The case's cost per unit of time.")
    add_bound(model, "min_life", model.life, bounds.min_life, "The shortest life considered.")
    add_bound(model, "max_life", model.life, bounds.max_life, "The longest life considered.")
    if bounds.max_cost < math.inf:
        doc = "The highest cost per unit of time considered."
        add_bound(model, "max_cost", model.cost_rate, bounds.max_cost, doc, may_widen=True)
    minimise(model, model.cost_rate)
    model.scaling_factor[model.objective] = 1 / bounds.upper_bound


def add_bound(
    model: PyomoModel, name: str, bounded: PyomoExpr, value: float, doc: str, *, may_widen: bool = False
) -> None:
    """Add a mutable parameter named min_... or max_... to the search domain, and the constraint that applies it.

    The model's binaries, big-Ms and quadrature rules are made for that value, so by default Pyomo refuses a wider one.
    """
    is_upper = name.startswith("max_")
    narrower = pyo.RangeSet(0, value, 0) if is_upper else pyo.RangeSet(value, None, 0)
    within, doc = (pyo.NonNegativeReals, doc) if may_widen else (narrower, f"{doc} Widen it in the case's [limits].")
    bound = pyo.Param(initialize=value, within=within, mutable=True, doc=doc)
    model.search_domain.add_component(name, bound)
    row = pyo.Constraint(expr=bounded <= bound if is_upper else bounded >= bound, doc=f"It applies {name}.")
    model.search_domain.add_component(f"within_{name}", row)


def add_repair_cost(model: PyomoModel) -> None:
    """Add `model.repair_cost`, from `model.failures` and `model.failures_under_warranty`."""
    inputs, covered = model.inputs, model.failures_under_warranty
    model.repair_cost = pyo.Expression(
        expr=inputs.cost_in_warranty * covered + inputs.repair_cost * (model.failures - covered),
        doc="The owner's expected cost of the failures in one life, undiscounted.",
    )
