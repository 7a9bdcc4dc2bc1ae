"""What all the Pyomo models share: `model.cost`, and the analyst's `extend` function."""

import math
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pyomo.environ
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from .errors import CaseError, CaseWarning
from .phrases import format_input
from .solution import ExtensionValues, ModelSource, Solution, UserObjective, UserRow
from .solver import Extend, PyomoModel, PyomoRow

# Pyomo's classes choose their real type at run time, so the models use it untyped.
pyo: Any = pyomo.environ

# The component types that can be read into matrices. Any other, such as an SOS constraint, would be ignored.
READABLE_COMPONENTS = frozenset(
    {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression}
    | {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix}
)
# A solution may miss a side by this share of the row's terms, or a whole number by this much. Solvers allow as much.
FEASIBILITY = 1e-6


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

    def value_and_magnitude(self, expression: Any) -> tuple[float, float]:
        """Return an expression's value, and the sum of its terms' absolute values. A variable with no value is 0."""
        split = self(expression)
        linear = (coefficient * (self.variables[key].value or 0) for key, coefficient in split.linear.items())
        terms = [split.constant, *linear, 0 if split.nonlinear is None else pyo.value(split.nonlinear)]
        return math.fsum(terms), math.fsum(map(abs, terms))


def value_of(expression: Any) -> float:
    return LinearParts().value_and_magnitude(expression)[0]


@dataclass(frozen=True)
class Extension:
    """A Pyomo model, and what `extend` did to it."""

    model: PyomoModel
    applied: bool = False
    rows: tuple[PyomoRow, ...] = ()
    variables: tuple[Any, ...] = ()
    """The variables that it added."""
    bounded: tuple[Any, ...] = ()
    """The built-in variables that it fixed or bounded."""
    fixed: tuple[tuple[Any, float], ...] = ()
    """Those of both kinds that it fixed, each with its value."""
    cost: Any = 0.0
    """What it added to `model.cost`."""
    objective: Any = None
    """The Pyomo objective, if that is no longer to minimise `model.cost`."""

    def added_cost(self) -> float:
        """Return the value of what `extend` added to the cost, at the model's solution."""
        return value_of(self.cost)

    def evaluated(self, load_decisions: Callable[[], None], variables: Mapping[str, float | None]) -> ExtensionValues:
        """Load given decisions and the values of the added variables, and evaluate all that `extend` added."""
        least_added = self._least_added_cost()
        load_decisions()
        load_variables(self, variables)
        if violation := first_user_violation(self):
            return ExtensionValues(violation)
        if self.objective is None:
            return ExtensionValues(cost=self.added_cost(), least_unpriced_cost=least_added)
        return ExtensionValues(
            objective=value_of(self.objective.expr), sign=1 if self.objective.is_minimizing() else -1
        )

    def _least_added_cost(self) -> float:
        from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

        least: Any = compute_bounds_on_expr(self.cost)[0]
        return -math.inf if least is None else least

    @property
    def expressions(self) -> list[Any]:
        """All that `extend` stated: its cost, its rows and any objective."""
        return [self.cost, *(row.expr for row in self.rows), *([] if self.objective is None else [self.objective.expr])]

    @property
    def is_idle(self) -> bool:
        split = LinearParts()(self.cost)
        has_cost = split.constant or split.linear or split.nonlinear is not None
        return not (self.rows or self.bounded or has_cost or self.objective is not None)

    def mentions(self, variable: Any) -> bool:
        stated = (each for expression in self.expressions for each in identify_variables(expression))
        return any(each is variable for each in (*self.bounded, *stated))

    @contextmanager
    def minimising_cost(self) -> Iterator[None]:
        """Minimise the case's cost in place of the analyst's objective, with their variables fixed, for a while."""
        free = [each for each in self.variables if not each.fixed and each.value is not None]
        for variable in free:
            variable.fix()
        self.objective.deactivate()
        self.model.add_component("_least_cost", pyo.Objective(expr=self.model.own_cost))
        try:
            yield
        finally:
            self.model.del_component("_least_cost")
            self.objective.activate()
            for variable in free:
                variable.unfix()

    def read_into(self, solution: Solution) -> Solution:
        """Return a solver's solution of the model, with the model and the values of all that `extend` added."""
        solution = replace(solution, model=ModelSource(lambda: self.model, self))
        if self.objective is not None:
            sense = "minimise" if self.objective.is_minimizing() else "maximise"
            solution = replace(solution, user_objective=UserObjective(self.objective.name, sense))
        if solution.objective is None or not self.applied:
            return solution
        value = LinearParts().value_and_magnitude
        return replace(
            solution,
            extended=True,
            added_cost=self.added_cost(),
            base_cost=None if self.objective is None else value_of(self.model.own_cost),
            variables=values_by_name(self.variables),
            user_rows=tuple(UserRow(row.name, row.lb, row.ub, value(row.body)[0]) for row in self.rows),
        )


def values_by_name(variables: Iterable[Any]) -> dict[str, float | None]:
    return {each.name: None if each.value is None else float(each.value) + 0.0 for each in variables}


def load_variables(extension: Extension, values: Mapping[str, float | None]) -> None:
    """Give the variables that `extend` added the values of a result's `variables`. Any that it lacks get none."""
    by_name = {each.name: each for each in extension.variables}
    for name, value in values.items():
        if name not in by_name:
            raise CaseError(f"there is a value for the variable {name}, which extend does not add")
        if value is not None and not (isinstance(value, int | float) and math.isfinite(value)):
            raise CaseError(f"the value of the variable {name} must be a number, not {value!r}")
    for name, variable in by_name.items():
        variable.set_value(values.get(name), skip_validation=True)


def first_user_violation(extension: Extension) -> str | None:
    """Describe the first row, bound or domain that `extend` added and that the variables' values violate, if any.

    It needs no solver. Load every value first, those of fixed variables too.
    """
    for variable, value in extension.fixed:
        if variable.value is None or not math.isclose(variable.value, value, rel_tol=FEASIBILITY, abs_tol=1e-9):
            return f"{variable.name} is {variable.value}, though it is fixed at {format_input(value)}"
    return first_violation(extension.rows, (*extension.bounded, *extension.variables))


def first_violation(
    rows: Iterable[PyomoRow], variables: Iterable[Any], tolerance: float = FEASIBILITY, least_size: float = 0.0
) -> str | None:
    """Describe the first of the variables or rows that is outside its domain or its sides, if any.

    The tolerance is a share of the size of a row's terms, which counts as `least_size` at least.
    """

    def outside(name: str, value: float, lower: float | None, upper: float | None, size: float) -> str | None:
        if lower is not None and not value >= lower - tolerance * size:
            return f"{name} is {format_input(value)}, below {format_input(lower)}"
        if upper is not None and not value <= upper + tolerance * size:
            return f"{name} is {format_input(value)}, above {format_input(upper)}"
        return None

    for variable in variables:
        if (value := variable.value) is not None:
            if variable.is_integer() and abs(value - round(value)) > tolerance:
                return f"{variable.name} is {format_input(value)}, which is not a whole number"
            if violation := outside(variable.name, value, variable.lb, variable.ub, max(abs(value), 1.0)):
                return violation
    parts = LinearParts()
    for row in rows:
        split = parts(row.body)
        nonlinear = () if split.nonlinear is None else identify_variables(split.nonlinear)
        for variable in (*(parts.variables[key] for key in split.linear), *nonlinear):
            if variable.value is None:
                return f"{variable.name} has no value"
        value, magnitude = parts.value_and_magnitude(row.body)
        # Where every term is near 0, what is left is a solver's rounding of the variables.
        noise = 1e-3 * min(map(abs, split.linear.values()), default=1.0)
        if violation := outside(
            f"the constraint {row.name}", value, row.lb, row.ub, max(magnitude + noise, least_size)
        ):
            return violation
    return None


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
        return Extension(model)
    built_in, cost, base_cost = built_in or BuiltInParts(model), model.cost, model.own_cost
    returned: Any = extend(model)

    is_loose = isinstance(returned, pyo.Constraint) and returned.parent_block() is None
    if is_loose or (hasattr(returned, "is_expression_type") and not hasattr(returned, "parent_block")):
        what = "a constraint" if is_loose else "an expression"
        raise CaseError(f"extend returned {what}. Put it on the model: model.rule = pyo.Constraint(expr=...)")
    built_in.refuse_changes()
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    _refuse_cycles([*built_in.added(pyo.Expression), *model.component_data_objects(pyo.Objective)])
    if len(objectives) != 1:
        advice = "To use your own, call model.objective.deactivate() and add one Objective"
        raise CaseError(f"extend leaves {len(objectives)} objectives active. {advice}")
    is_intact = model.component("cost") is cost and model.component("own_cost") is base_cost
    if not is_intact or not _keeps_own_cost(model):
        raise CaseError(
            "extend replaced or rescaled model.cost. Add to it with model.cost += ..., or set model.objective = ..."
        )
    (objective,), variables, bounded = objectives, built_in.added(pyo.Var), built_in.bounded()
    extension = Extension(
        model,
        applied=True,
        rows=built_in.added(pyo.Constraint),
        variables=variables,
        bounded=bounded,
        fixed=tuple((each, each.value) for each in (*bounded, *variables) if each.fixed and each.value is not None),
        cost=_with_own_cost_as(model, 0.0),
        objective=None if objective.expr is cost and objective.is_minimizing() else objective,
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
