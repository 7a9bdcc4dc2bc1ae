"""Building and solving Pyomo models whose variables need finite bounds that the problem itself does not state.

A `SearchBounds` contains an optimum of the case. User constraints may push the optimum outside it, so the bounds are
then widened, and the model solved again, until they contain every decision that could cost less than the solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import fbbt

from ..core.family import C
from ..core.modelling import Extension, LinearParts, apply_extension, minimise, pyo
from ..core.phrases import format_result
from ..core.solution import Decisions, Solution
from ..core.solver import PyomoModel, Request
from .search_bounds import NoFeasibleDecision, SearchBounds, conclude

# A Pyomo expression or variable, or a number in its place. Like PyomoModel, it has no static type.
PyomoExpr = Any

_MOST_WIDENINGS = 10
_PRECISION = 1e-7


def new_model(name: str) -> PyomoModel:
    """Return an empty Pyomo model with a `scaled` block and a suffix for scaling factors."""
    model = pyo.ConcreteModel(name)
    model.scaling_factor = pyo.Suffix(doc="One over each decision's typical size.")
    model.scaled = pyo.Block(doc="The model proper, in units of time and money that keep all numbers near 1.")
    return model


def add_decision(model: PyomoModel, name: str, scaled: PyomoExpr, unit: float, **options: Any) -> None:
    """Add a variable in the case's units, equal to `unit * scaled`. Its bounds are left free for the user."""
    keys = [list(scaled)] if isinstance(scaled, dict) else []
    variable = pyo.Var(*keys, domain=options.pop("domain", pyo.NonNegativeReals), **options)
    model.add_component(name, variable)
    twins: dict[int | None, PyomoExpr] = scaled if keys else {None: scaled}
    rows = pyo.Constraint(*keys, rule=lambda _, key=None: variable[key] == unit * twins[key])
    model.add_component(f"{name}_in_units", rows)
    for key, twin in twins.items():
        variable[key].set_value(pyo.value(unit * twin, exception=False), skip_validation=True)
        if not variable[key].is_integer():
            model.scaling_factor[variable[key]] = 1 / unit


def minimise_scaled(model: PyomoModel, scaled: PyomoExpr, unit: float) -> None:
    """Set the objective to `unit * scaled`, and record its scaling factor."""
    minimise(model, unit * scaled)
    model.scaling_factor[model.objective] = 1 / unit


@dataclass(frozen=True)
class Formulation(Generic[C]):
    """The functions that bound, build and read one problem's Pyomo model."""

    find_bounds: Callable[[C, float], SearchBounds]
    """Returns a case's bounds, given a minimum for their upper bound. It may raise NoFeasibleDecision."""
    build: Callable[..., PyomoModel]
    """Builds the Pyomo model from a case and its bounds."""
    read: Callable[[C, PyomoModel], Decisions]
    limited: tuple[str, ...] = ("life",)
    """The model's variables that have a min_ and a max_ key in `[limits]`."""
    widening: float = 1.5
    """The least factor by which the upper bound rises when the solution costs more than it."""

    def model_of(self, case: C) -> PyomoModel:
        return self.build(case, self.find_bounds(case, 0.0))


def solve_once(
    model: PyomoModel, read: Callable[[PyomoModel], Decisions], request: Request, extension: Extension
) -> Solution:
    """Solve a Pyomo model to which the user constraints have been added, and read its decisions."""
    outcome = request.solver.solve(model, request)
    solution = Solution(
        outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details={"solver": outcome.solver}
    )
    solution = extension.read_into(solution)
    return solution if outcome.objective is None else replace(solution, decisions=read(model))


def solve_within_bounds(formulation: Formulation[C], case: C, request: Request) -> Solution:
    """Solve the Pyomo model, widening the search bounds as far as user constraints make necessary."""

    def solve_in(bounds: SearchBounds) -> tuple[Solution, Extension, bool]:
        model = formulation.build(case, bounds)
        extension = apply_extension(model, request.extend)
        only_limits = bounds.dominated_bound < math.inf and _adds_only_limits(formulation, model, extension)
        solution = solve_once(model, lambda solved: formulation.read(case, solved), request, extension)
        return solution, extension, only_limits

    try:
        bounds = formulation.find_bounds(case, 0.0)
        if request.extend is not None:
            case = _with_implied_limits(formulation, case, bounds, request)
            bounds = formulation.find_bounds(case, 0.0)
    except NoFeasibleDecision as conflict:
        return conflict.solution()
    solution, extension, only_limits = solve_in(bounds)
    if request.extend is None:
        if solution.status == "infeasible" and bounds.conflict:
            return NoFeasibleDecision(bounds.conflict).solution()
        if solution.status == "infeasible":
            return replace(
                solution, status="no_solution", reason="the solver rejected a decision that is known to be feasible"
            )
        return conclude(bounds, solution, request.gap, _PRECISION)

    for widening in range(_MOST_WIDENINGS + 1):
        guess = (16 if _contain_all_feasible(case, bounds) else 4) * bounds.upper_bound
        needed = guess if solution.objective is None else extension.most_base_cost(solution.objective)
        outside = min(bounds.upper_bound, bounds.asymptotic_cost, math.inf if only_limits else bounds.dominated_bound)
        if solution.objective is not None and needed <= outside * (1 + _PRECISION):
            return conclude(replace(bounds, asymptotic_cost=math.inf), solution, request.gap, _PRECISION)
        # With an asymptotic cost no finite bounds are complete, so widening ends once they are slack.
        is_infinite = bounds.asymptotic_cost < math.inf or (widening > 0 and bounds.dominated_bound < needed)
        is_slack = solution.objective is not None and is_infinite and _is_inside(solution, case, bounds)
        if (
            is_slack
            or widening == (_MOST_WIDENINGS if solution.objective is not None else 4)
            or request.seconds_left() == 0
            or solution.status == "unbounded"
        ):
            break
        wider = formulation.find_bounds(
            case, min(max(needed, formulation.widening * bounds.upper_bound), 16 * bounds.upper_bound)
        )
        # With no solution yet, even the same box is solved again, since the upper bound caps the model's cost.
        if _box_of(wider) == _box_of(bounds) and solution.objective is not None:
            if _contain_all_feasible(case, bounds):
                return solution
            bounds = wider
        else:
            again = solve_in(wider)
            if again[0].objective is None and solution.objective is not None:
                break
            bounds = wider
            solution, extension, only_limits = again
    if solution.status == "infeasible" and _contain_all_feasible(case, bounds):
        return Solution("infeasible", reason="No decision satisfies the limits and the user constraints.")
    return _unproved(bounds, solution, extension)


def _box_of(bounds: SearchBounds) -> tuple[float, ...]:
    return bounds.min_life, bounds.max_life, bounds.max_overhauls, bounds.max_interval


def _adds_only_limits(formulation: Formulation, model: PyomoModel, extension: Extension) -> bool:
    """Return whether the user constraints only bound single decisions, as `[limits]` could have done."""
    parts, limited = LinearParts(), {id(model.component(name)) for name in formulation.limited}
    cost, rows = parts(extension.cost), [parts(row.body) for row in extension.rows]
    return (
        all(each.nonlinear is None for each in (cost, *rows))
        and not cost.linear
        and extension.objective is None
        and all(len(row.linear) == 1 and row.linear.keys() <= limited for row in rows)
        and all(id(each) in limited for each in extension.bounded)
    )


def _is_inside(solution: Solution, case: Any, bounds: SearchBounds) -> bool:
    """Return whether the solution lies well inside the bounds on the life and the number of overhauls."""
    life = solution.decisions.get("life") or case.warranty.length + solution.decisions["keep_for"]
    return life < 0.9 * bounds.max_life and solution.decisions.get("overhauls", -1) < max(bounds.max_overhauls, 1)


def _contain_all_feasible(case: Any, bounds: SearchBounds) -> bool:
    """Return whether the bounds contain every decision that the case's limits allow."""
    limits = case.limits
    counted = getattr(case, "overhaul", None) is None or limits.max_overhauls == bounds.max_overhauls
    return counted and (limits.min_life, limits.max_life) == (bounds.min_life, bounds.max_life)


def _unproved(bounds: SearchBounds, solution: Solution, extension: Extension) -> Solution:
    """Return the best solution found, or none, with the reason why the bounds prove nothing."""
    searched = f"lives from {format_result(bounds.min_life)} to {format_result(bounds.max_life)}"
    if bounds.max_overhauls > 0:
        searched += f" with up to {bounds.max_overhauls} overhauls"
    if solution.objective is None:
        reason = solution.reason or f"the user constraints allow none of the {searched}"
        return replace(solution, status="no_solution", reason=reason)
    if bounds.asymptotic_cost < solution.objective and extension.is_idle:
        return conclude(bounds, solution, 1e-6, _PRECISION)
    return replace(
        solution, status="feasible", bound=None, reason=f"under the user constraints, only {searched} were searched"
    )


def _with_implied_limits(formulation: Formulation, case: Any, bounds: SearchBounds, request: Request) -> Any:
    """Return the case with the limits that the user constraints imply, by Pyomo's bound tightening."""
    model = formulation.build(case, bounds)
    extension = apply_extension(model, request.extend)
    try:
        for row in (*extension.rows, *model.component_data_objects(pyo.Constraint, descend_into=False)):
            if not row.parent_component().name.endswith("_in_units"):
                fbbt(row)
    except InfeasibleConstraintException:
        raise NoFeasibleDecision("the constraints conflict with each other or with a decision's range") from None
    except Exception:  # A constraint that Pyomo cannot propagate implies no limit.
        return case
    limits = {}
    for name in formulation.limited:
        variable, (lowest, highest) = model.component(name), case.limits.range_of(name)
        low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
        low, high = max(lowest, low or 0), min(highest, math.inf if high is None else high)
        if variable.is_integer():
            low, high = math.ceil(low - 1e-9), math.floor(high + 1e-9) if high < math.inf else high
        limits |= {f"min_{name}": low, f"max_{name}": None if high == math.inf else high}
    return case.model_copy(update={"limits": case.limits.model_copy(update=limits)})
