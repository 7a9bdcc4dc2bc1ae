"""What all the Pyomo models share: `model.cost`, and the analyst's `extend` function."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.expr.visitor import replace_expressions

from .errors import CaseError
from .solving import Extend, Model, Row

# Pyomo's classes choose their real type at run time, so the models use it untyped.
pyo: Any = pyomo.environ


class _Cost(ScalarExpression):
    """An expression for which `model.cost = model.cost + fee` adds the fee. Pyomo's own would then contain itself."""

    def set_value(self, expr: Any) -> None:
        if self._constructed and len(self) and self.expr is not None and hasattr(expr, "is_expression_type"):
            expr = replace_expressions(expr, {id(self): self.expr}, descend_into_named_expressions=False)
        super().set_value(expr)


def minimise(model: Model, cost: Any) -> None:
    """Give the model its objective. `extend` may add to `model.cost`; `model.own_cost` stays the case's part."""
    model.own_cost = pyo.Expression(expr=cost)
    model.cost = _Cost(expr=1 * model.own_cost + 0)
    model.objective = pyo.Objective(expr=model.cost)


@dataclass(frozen=True)
class Extension:
    """What `extend` did to a model."""

    model: Model
    applied: bool = False
    rows: tuple[Row, ...] = ()

    def added_cost(self) -> float:
        """At the model's solution."""
        return float(pyo.value(self.model.cost) - pyo.value(self.model.own_cost)) if self.applied else 0.0


def apply_extension(model: Model, extend: Extend | None) -> Extension:
    if extend is None:
        return Extension(model)
    own_rows = set(model.component_data_objects(pyo.Constraint, active=True))
    cost, objective = model.cost, model.objective
    extend(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    intact = len(objectives) == 1 and objectives[0] is objective and objective.expr is cost is model.component("cost")
    if not intact or objective.sense != pyo.minimize:
        raise CaseError("extend changed the objective. Add to it instead, with model.cost += ...")
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    if removed := own_rows.difference(rows):
        raise CaseError(
            f"extend switched off {min(row.name for row in removed)}. It may only add rules; change the case instead"
        )
    return Extension(model, True, tuple(row for row in rows if row not in own_rows))
