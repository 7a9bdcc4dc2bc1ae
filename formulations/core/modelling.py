"""What all the Pyomo models share: `model.cost`, and the analyst's `extend` function."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import pyomo.environ
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from .errors import CaseError, CaseWarning
from .solver import Extend, PyomoModel, PyomoRow

# Pyomo's classes choose their real type at run time, so the models use it untyped.
pyo: Any = pyomo.environ

# The component types that can be read into matrices. Any other, such as an SOS constraint, would be ignored.
READABLE_COMPONENTS = frozenset(
    {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression}
    | {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix}
)


class _Cost(ScalarExpression):
    """An expression for which `model.cost = model.cost + fee` adds the fee. Pyomo's own would then contain itself."""

    def set_value(self, expr: Any) -> None:
        if self._constructed and len(self) and self.expr is not None and hasattr(expr, "is_expression_type"):
            expr = replace_expressions(expr, {id(self): self.expr}, descend_into_named_expressions=False)
        super().set_value(expr)


def minimise(model: PyomoModel, cost: Any) -> None:
    """Give the model its objective. `extend` may add to `model.cost`; `model.own_cost` stays the case's part."""
    model.own_cost = pyo.Expression(expr=cost)
    model.cost = _Cost(expr=model.own_cost)
    model.objective = pyo.Objective(expr=model.cost)


class LinearParts:
    """Splits expressions into a `constant`, `linear` coefficients by their variable's id, and a `nonlinear` rest."""

    def __init__(self) -> None:
        self.variables: dict[int, Any] = {}
        self._visitor = LinearRepnVisitor({}, var_recorder=OrderedVarRecorder(self.variables, {}, None))

    def __call__(self, expression: Any) -> Any:
        return self._visitor.walk_expression(expression)


@dataclass(frozen=True)
class Extension:
    """What `extend` did to a model."""

    applied: bool = False
    rows: tuple[PyomoRow, ...] = ()
    bounded: tuple[Any, ...] = ()
    """The model's own variables that it fixed or bounded."""
    cost: Any = 0.0
    """What it added to the objective."""

    def added_cost(self) -> float:
        """At the model's solution."""
        parts = LinearParts()
        split = parts(self.cost)
        linear = (coefficient * (parts.variables[key].value or 0) for key, coefficient in split.linear.items())
        return math.fsum([split.constant, *linear, 0 if split.nonlinear is None else pyo.value(split.nonlinear)])

    def least_added_cost(self) -> float:
        """A floor under it, whatever the decisions; -inf if their bounds give none."""
        from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

        floor: Any = compute_bounds_on_expr(self.cost)[0]
        return -math.inf if floor is None else floor

    @property
    def is_idle(self) -> bool:
        split = LinearParts()(self.cost)
        return not (self.rows or self.bounded or split.constant or split.linear or split.nonlinear is not None)

    def mentions(self, variable: Any) -> bool:
        parts = (self.cost, *(row.expr for row in self.rows))
        return any(
            each is variable for each in (*self.bounded, *(v for part in parts for v in identify_variables(part)))
        )


def apply_extension(model: PyomoModel, extend: Extend | None) -> Extension:
    """Call it, and refuse the slips that would otherwise leave a rule out in silence."""
    if extend is None:
        return Extension()
    own_rows = set(model.component_data_objects(pyo.Constraint, active=True))
    states = [(each, each.value, each.fixed, each.bounds) for each in model.component_data_objects(pyo.Var)]
    definitions = [(each, each.expr) for each in model.component_data_objects(pyo.Expression) if each is not model.cost]
    cost, objective = model.cost, model.objective
    returned: Any = extend(model)

    is_loose = isinstance(returned, pyo.Constraint) and returned.parent_block() is None
    if is_loose or (hasattr(returned, "is_expression_type") and not hasattr(returned, "parent_block")):
        what = "a constraint" if is_loose else "an expression"
        raise CaseError(f"extend returned {what}. Put it on the model: model.rule = pyo.Constraint(expr=...)")
    assigned = [each for each, value, _, _ in states if each.value != value and not each.fixed]
    if assigned := assigned or [each for each, definition in definitions if each.expr is not definition]:
        raise CaseError(f"extend assigns to {assigned[0].name}, which sets no rule. Add a constraint, or use .fix()")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    intact = len(objectives) == 1 and objectives[0] is objective and objective.expr is cost is model.component("cost")
    if not intact or objective.sense != pyo.minimize or not _keeps_own_cost(model):
        raise CaseError("extend replaced or rescaled the objective. Add to it instead, with model.cost += ...")
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    if removed := own_rows.difference(rows):
        name = min(row.name for row in removed)
        raise CaseError(f"extend switched off {name}. It may only add rules; change the case instead")
    extension = Extension(
        applied=True,
        rows=tuple(row for row in rows if row not in own_rows),
        bounded=tuple(each for each, *state in states if [each.value, each.fixed, each.bounds] != state),
        cost=_with_own_cost_as(model, 0.0),
    )
    if extension.is_idle:
        # It may only read the model, or have no rule for this case, so the answer is right for what was stated.
        warnings.warn("extend added no constraint, bound or cost to the model", CaseWarning, stacklevel=1)
    return extension


def _keeps_own_cost(model: PyomoModel) -> bool:
    stand_in = pyo.Var()
    stand_in.construct()
    split = LinearParts()(_with_own_cost_as(model, stand_in))
    inside = split.nonlinear is not None and any(each is stand_in for each in identify_variables(split.nonlinear))
    return split.linear.get(id(stand_in)) == 1 and not inside


def _with_own_cost_as(model: PyomoModel, value: Any) -> Any:
    return replace_expressions(model.cost.expr, {id(model.own_cost): value}, descend_into_named_expressions=False)
