"""What all the Pyomo models share: `model.cost`, and the analyst's `extend` function."""

import math
import warnings
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pyomo.environ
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


def minimise(model: PyomoModel, cost: Any) -> None:
    """Give the model its objective. `extend` may add to `model.cost`; `model.own_cost` stays the case's part."""
    model.own_cost = pyo.Expression(expr=cost, doc="The case's cost.")
    model.cost = pyo.Expression(expr=model.own_cost, doc="The case's cost and any more that is added with +=.")
    model.objective = pyo.Objective(expr=model.cost, doc="Minimise the cost.")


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


class BuiltInParts:
    """A record of a model's components as they were built, by which to tell what `extend` added or changed.

    A model that builds some of its parts while `extend` runs adds them with `record` or `building`.
    """

    def __init__(self, model: PyomoModel) -> None:
        self._model = model
        self._variables: list[tuple[Any, float | None, bool, tuple[float | None, float | None]]] = []
        self._inputs: list[tuple[Any, Any]] = []
        # Each constraint and each named expression by its id, with what it states.
        self._rows: dict[int, tuple[PyomoRow, Any]] = {}
        self._definitions: dict[int, tuple[Any, Any]] = {}
        self.record(model)

    def record(self, block: PyomoModel, leave_out: Container[int] = ()) -> None:
        """Count a block's components as built in, except those with an id in `leave_out`."""
        for component in block.component_objects():
            kind, cost = component.ctype, self._model.cost
            if kind in (pyo.Var, pyo.Constraint, pyo.Expression) or (kind is pyo.Param and component.mutable):
                members = [each for each in component.values() if id(each) not in leave_out and each is not cost]
                if kind is pyo.Var:
                    self._variables += [(each, each.value, each.fixed, each.bounds) for each in members]
                elif kind is pyo.Param:
                    self._inputs += [(each, each.value) for each in members]
                elif kind is pyo.Constraint:
                    self._rows |= {id(each): (each, each.expr) for each in members if each.active}
                else:
                    self._definitions |= {id(each): (each, each.expr) for each in members}

    @contextmanager
    def building(self) -> Iterator[None]:
        """Count as built in whatever is added to the model, or defined anew, until the context ends."""
        self.refuse_changes()
        kinds = (pyo.Var, pyo.Param, pyo.Constraint, pyo.Expression)
        existing = list(self._model.component_data_objects(kinds))
        yield
        self.record(self._model, {id(each) for each in existing} - self._definitions.keys())

    def refuse_changes(self) -> None:
        """Raise CaseError if a built-in component was changed, other than by fixing or bounding a variable."""
        assigned = [each for each, value, _, _ in self._variables if each.value != value and not each.fixed]
        assigned += [each for each, definition in self._definitions.values() if each.expr is not definition]
        if assigned:
            raise CaseError(
                f"extend assigns to {assigned[0].name}, which sets no rule. Add a constraint, or use .fix()"
            )
        for parameter, value in self._inputs:
            if parameter.value != value:
                raise CaseError(
                    f"extend changes the input {parameter.name}, which the check of the answer would not know of. "
                    "Change the case instead, as with --set"
                )
        active = {id(row) for row in self._model.component_data_objects(pyo.Constraint, active=True)}
        for key, (row, statement) in self._rows.items():
            if key not in active or row.expr is not statement:
                change = "rewrote" if key in active else "switched off"
                raise CaseError(f"extend {change} {row.name}. It may only add constraints; change the case instead")

    def bounded(self) -> tuple[Any, ...]:
        """Return the built-in variables that have been fixed or bounded."""
        return tuple(each for each, *state in self._variables if [each.value, each.fixed, each.bounds] != state)

    def added(self, kind: type) -> tuple[Any, ...]:
        """Return the active variables, constraints or named expressions, by `kind`, that are not built in."""
        known = {id(each) for each, *_ in self._variables} if kind is pyo.Var else self._rows | self._definitions
        return tuple(each for each in self._model.component_data_objects(kind, active=True) if id(each) not in known)


def apply_extension(model: PyomoModel, extend: Extend | None, built_in: BuiltInParts | None = None) -> Extension:
    """Call `extend`, and refuse the slips that would otherwise leave a constraint or a cost out in silence.

    A model that builds parts of itself while `extend` runs passes the record that it keeps of them as `built_in`.
    """
    if extend is None:
        return Extension()
    built_in, cost, objective = built_in or BuiltInParts(model), model.cost, model.objective
    returned: Any = extend(model)

    is_loose = isinstance(returned, pyo.Constraint) and returned.parent_block() is None
    if is_loose or (hasattr(returned, "is_expression_type") and not hasattr(returned, "parent_block")):
        what = "a constraint" if is_loose else "an expression"
        raise CaseError(f"extend returned {what}. Put it on the model: model.rule = pyo.Constraint(expr=...)")
    built_in.refuse_changes()
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    _refuse_cycles([*built_in.added(pyo.Expression), *objectives])
    intact = len(objectives) == 1 and objectives[0] is objective and objective.expr is cost is model.component("cost")
    if not intact or objective.sense != pyo.minimize or not _keeps_own_cost(model):
        raise CaseError("extend replaced or rescaled the objective. Add to it instead, with model.cost += ...")
    extension = Extension(
        applied=True,
        rows=built_in.added(pyo.Constraint),
        bounded=built_in.bounded(),
        cost=_with_own_cost_as(model, 0.0),
    )
    if extension.is_idle:
        # It may only read the model, or have no rule for this case, so the answer is right for what was stated.
        warnings.warn("extend added no constraint, bound or cost to the model", CaseWarning, stacklevel=1)
    return extension


def _refuse_cycles(named: Iterable[Any]) -> None:
    """Raise CaseError if one of the named expressions contains itself, since Pyomo would walk it for ever."""
    by_id = {id(each): each for each in named}

    def named_inside(expression: Any) -> Iterator[int]:
        waiting = [expression]
        while waiting:
            if id(node := waiting.pop()) in by_id:
                yield id(node)
            elif hasattr(node, "is_expression_type") and node.is_expression_type():
                waiting += () if node.is_named_expression_type() else node.args

    try:
        TopologicalSorter({key: set(named_inside(each.expr)) for key, each in by_id.items()}).prepare()
    except CycleError as error:
        name = f"model.{by_id[error.args[1][0]].name}"
        raise CaseError(
            f"extend makes {name} contain itself, as {name} = {name} + ... does in Pyomo. Write {name} += ..."
        ) from None


def _keeps_own_cost(model: PyomoModel) -> bool:
    stand_in = pyo.Var()
    stand_in.construct()
    split = LinearParts()(_with_own_cost_as(model, stand_in))
    inside = split.nonlinear is not None and any(each is stand_in for each in identify_variables(split.nonlinear))
    return split.linear.get(id(stand_in)) == 1 and not inside


def _with_own_cost_as(model: PyomoModel, value: Any) -> Any:
    return replace_expressions(model.cost.expr, {id(model.own_cost): value}, descend_into_named_expressions=False)
