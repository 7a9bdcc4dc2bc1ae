"""Building and solving Pyomo models whose variables need finite bounds that the problem itself does not state.

A `SearchBounds` contains an optimum of the case. User constraints may push the optimum outside it, so the bounds are
then widened, and the model solved again, until they contain every decision that could cost less than the solution.
Where the cost says nothing about the optimum, as under another objective, only the limits can prove it.
"""

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Generic

from pyomo.common.collections import ComponentSet
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt
from pyomo.core.expr.visitor import identify_variables

from ..core.family import C
from ..core.modelling import Extension, LinearParts, apply_extension, pyo
from ..core.phrases import format_result
from ..core.solution import Decisions, Solution
from ..core.solver import PyomoModel, PyomoRow, Request
from .components import PyomoExpr
from .search_bounds import NoFeasibleDecision, SearchBounds, conclude

_MOST_WIDENINGS, _MOST_WIDENINGS_IF_INFEASIBLE = 10, 4
_PRECISION = 1e-7
_SECONDS_TO_COMPLETE = 20.0
# The generous domain allows this multiple of the optimal cost without rules.
_HIGHEST_COST = 100.0
# Pyomo takes anything below 1e-8 for 0.
_TINY, _HUGE = 2e-8, 1e30
# A user constraint on these variables alone leaves the cost pressing on all the others.
_DECISIONS = ("life", "keep_for", "overhauls", "interval", "intervals", "level", "option", "choice", "visit")
# Each of these equations has the form body == 0. Minimising the cost holds body >= 0 at equality.
_PRESSED_BY_COST = (
    "cost_per_unit_of_time",
    "present_failures_in_life",
    "overhauls_discounted",
    "repairs_in_stretch",
    "cost_of_life",
)


@dataclass(frozen=True)
class Reach:
    """How far the generous search domain reaches where the case has no limit."""

    lives: tuple[float, float] = (0.01, 10.0)
    """The shortest and the longest life, as multiples of a typical one."""
    cost: float = _HIGHEST_COST
    overhauls: int = 0


@dataclass(frozen=True)
class Formulation(Generic[C]):
    """The functions that bound, build and read one problem's Pyomo model."""

    find_bounds: Callable[[C, float], SearchBounds]
    """Returns a case's bounds, given a minimum for their upper bound. It may raise NoFeasibleDecision."""
    allowed: Callable[[C], tuple[float, float, float]]
    """Returns the shortest life, the longest life and the most overhauls that the case's limits allow."""
    build: Callable[[C, SearchBounds], PyomoModel]
    read: Callable[[C, PyomoModel], Decisions]
    limited: tuple[str, ...] = ("life",)
    """The model's variables that have a min_ and a max_ key in `[limits]`."""
    widening: float = 1.5
    """The least factor by which the upper bound rises when the solution costs more than it."""
    reach: Reach = Reach()
    most_overhauls: int = 0
    """The most that any model can hold."""

    def model_of(self, case: C) -> PyomoModel:
        """Build the model for the analyst's own rules and solver."""
        return self.build(case, self.generous(case, self.find_bounds(case, 0.0)))

    def generous(self, case: C, bounds: SearchBounds) -> SearchBounds:
        """Return the bounds moved out to the case's limits, or where it has none, far beyond its optimum."""
        shortest, longest, most = self.allowed(case)
        if longest == math.inf:
            longest = max(bounds.max_life, self.reach.lives[1] * bounds.typical_life)
        if most == math.inf:
            most = max(bounds.max_overhauls, self.reach.overhauls)
        return replace(
            bounds,
            min_life=shortest or min(bounds.min_life, self.reach.lives[0] * bounds.typical_life),
            max_life=longest,
            max_overhauls=int(min(most, self.most_overhauls)),
            max_interval=math.inf,
            cost_margin=self.reach.cost,
        )

    def is_closed(self, case: C) -> bool:
        """Return whether the case's limits bound every decision, so that one model holds all that they allow."""
        shortest, longest, most = self.allowed(case)
        return shortest > 0 and longest < math.inf and most <= self.most_overhauls


@dataclass(frozen=True)
class _Implications:
    """What the user constraints imply under any search bounds."""

    limits: Mapping[str, float | None]
    max_cost: float
    """The highest cost of the case that they allow."""
    least_added_cost: float
    """A lower bound on the objective less the case's cost, which is -inf if the objective was replaced."""
    are_limits: bool
    """Whether they only bound single decisions, as `[limits]` could have done."""
    is_idle: bool


def solve_once(model: PyomoModel, read: Callable[[PyomoModel], Decisions], request: Request) -> Solution:
    """Add the user constraints to a Pyomo model, solve it and read its decisions."""
    derived = ComponentSet(each for each in model.component_data_objects(pyo.Var) if not _is_among(each, _DECISIONS))
    extension = apply_extension(model, request.extend)
    is_pressed = extension.objective is None and not any(each in derived for each in _mentioned(extension))
    with _relaxed(model) if is_pressed else nullcontext():
        outcome = request.solver.solve(model, request)
    solution = Solution(
        outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details={"solver": outcome.solver}
    )
    if outcome.objective is None:
        return extension.read_into(solution)
    solution = extension.read_into(replace(solution, decisions=read(model)))
    if not (is_pressed and solution.model and any(model.definitions.component_data_objects(pyo.Constraint))):
        return solution
    return replace(solution, model=replace(solution.model, get=cache(partial(_completed, extension, request))))


def _completed(extension: Extension, request: Request) -> PyomoModel:
    """Return a model that was solved without its definitions, after solving for the variables that they define.

    The decisions keep their values. If the solve fails, the documented variables that it defines have no value.
    """
    model = extension.model
    variables = [(each, each.value, each.lower, each.upper) for each in model.component_data_objects(pyo.Var)]
    added = ComponentSet(extension.variables)
    for each, value, _, _ in variables:
        if value is not None and (each in added or _is_among(each, (*_DECISIONS, "improvement"))):
            each.bounds = value, value
    request = replace(request, gap=0.01, time_limit=_SECONDS_TO_COMPLETE, started=time.monotonic())
    is_solved = request.solver.solve(model, request).objective is not None
    for each, value, lower, upper in variables:
        each.bounds = lower, upper
        if not is_solved:
            is_defined = _is_among(each, ("failures", "failures_under_warranty", "warranty"))
            each.set_value(None if is_defined else value, skip_validation=True)
    return model


def _is_among(variable: PyomoExpr, names: Collection[str]) -> bool:
    return variable.parent_component().name in names


def _mentioned(extension: Extension) -> Iterator[PyomoExpr]:
    """Yield the variables of the user constraints and of the added cost."""
    yield from extension.bounded
    for expression in extension.expressions:
        yield from identify_variables(expression)


@contextmanager
def _relaxed(model: PyomoModel) -> Iterator[None]:
    """Relax, for one solve, all that minimising the cost makes exact. A solver proves that form far sooner."""
    rows, shortcuts = _rows_named(model, _PRESSED_BY_COST), _rows_named(model, ["unused_improvement"])
    for row in rows:
        row.set_value(row.body >= 0)
    model.definitions.deactivate()
    for row in shortcuts:
        row.activate()
    try:
        yield
    finally:
        for row in rows:
            row.set_value(row.body == 0)
        model.definitions.activate()
        for row in shortcuts:
            row.deactivate()


def _rows_named(model: PyomoModel, names: Collection[str]) -> list[PyomoRow]:
    return [row for each in map(model.component, names) if each is not None for row in each.values()]


def solve_within_bounds(formulation: Formulation[C], case: C, request: Request) -> Solution:
    """Solve the Pyomo model, widening the search bounds as far as user constraints make necessary."""
    try:
        bounds = formulation.find_bounds(case, 0.0)
        if request.extend is not None:
            solution = _solve_extended(formulation, case, _implications(formulation, case, bounds, request), request)
            if solution.user_rows and solution.model:
                solution.model.get()  # The rows' shadow prices need a value for every variable.
            return solution
    except NoFeasibleDecision as conflict:
        return conflict.solution()
    solution = _solve_in(formulation, case, bounds, request)
    if solution.status == "infeasible" and bounds.conflict:
        return NoFeasibleDecision(bounds.conflict).solution()
    if solution.status == "infeasible":
        reason = "the solver rejected a decision that is known to be feasible"
        return replace(solution, status="no_solution", reason=reason)
    return conclude(bounds, solution, request.gap, _PRECISION)


def _solve_in(formulation: Formulation[C], case: C, bounds: SearchBounds, request: Request) -> Solution:
    return solve_once(formulation.build(case, bounds), partial(formulation.read, case), request)


def _solve_extended(formulation: Formulation, case: Any, implied: _Implications, request: Request) -> Solution:
    """Solve under user constraints. Prove the solution by its cost if possible, and otherwise by the limits."""
    case = case.model_copy(update={"limits": case.limits.model_copy(update=implied.limits)})
    is_closed = formulation.is_closed(case)
    bounds = formulation.find_bounds(case, 0.0)
    solution = Solution("no_solution")
    if implied.least_added_cost > -math.inf or implied.max_cost < math.inf:
        if implied.least_added_cost == -math.inf:
            bounds = formulation.find_bounds(case, implied.max_cost)
        bounds, solution, is_proved = _widen_by_cost(formulation, case, bounds, implied, request)
        if is_proved:
            return _with_reason(conclude(replace(bounds, asymptotic_cost=math.inf), solution, request.gap, _PRECISION))
        if not is_closed or request.seconds_left() == 0:
            return _unproved(bounds, solution, implied)
    widest = formulation.generous(case, bounds)
    if not is_closed:
        return _unproved(widest, _solve_in(formulation, case, widest, request), implied)
    complete = _solve_in(formulation, case, replace(widest, cost_margin=math.inf), request)
    if complete.objective is None and solution.objective is not None:
        return _unproved(bounds, solution, implied)
    return _with_reason(complete)


def _widen_by_cost(
    formulation: Formulation, case: Any, bounds: SearchBounds, implied: _Implications, request: Request
) -> tuple[SearchBounds, Solution, bool]:
    """Return the last bounds and solution, and whether every decision outside costs too much to be better."""
    solution = _solve_in(formulation, case, bounds, request)
    for widening in range(_MOST_WIDENINGS + 1):
        has_decisions = solution.objective is not None
        # No decision whose cost in the case is above this is both allowed and better than the solution.
        needed = implied.max_cost
        if solution.objective is not None and implied.least_added_cost > -math.inf:
            needed = min(needed, solution.objective - implied.least_added_cost)
        dominated = math.inf if implied.are_limits else bounds.dominated_bound
        if needed <= min(bounds.upper_bound, bounds.asymptotic_cost, dominated) * (1 + _PRECISION):
            return bounds, solution, has_decisions or bounds.truncation is None
        # With an asymptotic cost no finite bounds are complete, so widening ends once they are slack.
        is_infinite = bounds.asymptotic_cost < math.inf or (widening > 0 and bounds.dominated_bound < needed)
        if (
            (has_decisions and is_infinite and _is_inside(solution, case, bounds))
            or widening == (_MOST_WIDENINGS if has_decisions else _MOST_WIDENINGS_IF_INFEASIBLE)
            or request.seconds_left() == 0
            or solution.status == "unbounded"
        ):
            break
        wanted = needed if has_decisions else min(needed, 4 * bounds.upper_bound)
        wider = formulation.find_bounds(
            case, min(max(wanted, formulation.widening * bounds.upper_bound), 16 * bounds.upper_bound)
        )
        # Even the same box is solved again, since the upper bound also caps the model's cost.
        again = _solve_in(formulation, case, wider, request)
        if has_decisions and again.objective is None:
            break
        bounds, solution = wider, again
    return bounds, solution, False


def _with_reason(solution: Solution) -> Solution:
    if solution.status != "infeasible":
        return solution
    return replace(solution, reason="No decision satisfies the limits and the user constraints.")


def _is_inside(solution: Solution, case: Any, bounds: SearchBounds) -> bool:
    """Return whether the solution lies well inside the bounds on the life and the number of overhauls."""
    life = solution.decisions.get("life") or case.warranty.length + solution.decisions["keep_for"]
    return life < 0.9 * bounds.max_life and solution.decisions.get("overhauls", -1) < max(bounds.max_overhauls, 1)


def _unproved(bounds: SearchBounds, solution: Solution, implied: _Implications) -> Solution:
    """Return the best solution found, or none, with the reason why the bounds prove nothing."""
    searched = f"lives from {format_result(bounds.min_life)} to {format_result(bounds.max_life)}"
    if bounds.max_overhauls > 0:
        searched += f" with up to {bounds.max_overhauls} overhauls"
    searched += f" at a cost of up to {format_result(bounds.max_cost)}"
    if solution.objective is None:
        reason = solution.reason or f"the user constraints allow none of the {searched}"
        return replace(solution, status="no_solution", bound=None, reason=reason)
    if implied.is_idle and bounds.asymptotic_cost < solution.objective:
        return conclude(bounds, solution, 1e-6, _PRECISION)
    return replace(
        solution, status="feasible", bound=None, reason=f"under the user constraints, only {searched} were searched"
    )


def _implications(formulation: Formulation, case: Any, bounds: SearchBounds, request: Request) -> _Implications:
    """Find what the user constraints imply, by Pyomo's bound tightening on a model with no derived bounds."""
    model = formulation.build(case, bounds)
    _forget_derived_bounds(model)
    extension = apply_extension(model, request.extend)
    adds_to_cost, is_idle = extension.objective is None, extension.is_idle
    are_limits = adds_to_cost and _adds_only_limits(formulation, model, extension)
    links = [model.cycle] if model.component("keep_for") is not None else []
    try:
        for row in (*extension.rows, *links):
            fbbt(row)
    except InfeasibleConstraintException:
        raise NoFeasibleDecision("the constraints conflict with each other or with a decision's range") from None
    except Exception:  # A constraint that Pyomo cannot propagate implies no limit.
        pass
    limits = {}
    for name in formulation.limited:
        (low, high), (lowest, highest) = _range_of(model.component(name)), case.limits.range_of(name)
        low, high = max(lowest, low), min(highest, high)
        if model.component(name).is_integer():
            low, high = math.ceil(low - 1e-9), math.floor(high + 1e-9) if high < math.inf else high
        limits |= {f"min_{name}": low, f"max_{name}": None if high == math.inf else high}
    max_cost = _range_of(model.cost_rate)[1]
    least_added = _least_added_cost(model, extension, bounds.upper_bound) if adds_to_cost else -math.inf
    return _Implications(limits, max_cost, least_added, are_limits, is_idle)


def _least_added_cost(model: PyomoModel, extension: Extension, typical_cost: float) -> float:
    """Return a lower bound on the added cost, or -inf. It changes the bounds of the model's variables.

    Pyomo's interval arithmetic gives up on 0 times infinity, as in `binary / life`. So very wide finite bounds stand in
    for the infinite ones, and a result that owes its size to them counts as -inf.
    """
    for each in identify_variables(extension.cost):
        if each.ub is None:
            each.setub(_HUGE)
        if _is_among(each, ("life", "interval")):
            each.setlb(max(each.lb, _TINY))
    least: Any = compute_bounds_on_expr(extension.cost)[0]
    return -math.inf if least is None or least < -_HIGHEST_COST * typical_cost else least


def _range_of(variable: PyomoExpr) -> tuple[float, float]:
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    return low or 0, math.inf if high is None else high


def _forget_derived_bounds(model: PyomoModel) -> None:
    """Leave a model's variables and totals with only the bounds that hold in every search domain."""
    for each in model.component_data_objects(pyo.Var):
        if not _is_among(each, ("improvement", "level")):
            each.bounds = None, None
    model.any_amount = pyo.VarList(domain=pyo.NonNegativeReals, initialize=1.0)
    for each in model.component_data_objects(pyo.Expression):
        if not _is_among(each, ("cost", "own_cost")) and not pyo.is_constant(each.expr):
            each.set_value(model.any_amount.add())


def _adds_only_limits(formulation: Formulation, model: PyomoModel, extension: Extension) -> bool:
    """Return whether the user constraints only bound single decisions, as `[limits]` could have done."""
    parts, limited = LinearParts(), {id(model.component(name)) for name in formulation.limited}
    cost, rows = parts(extension.cost), [parts(row.body) for row in extension.rows]
    return (
        all(each.nonlinear is None for each in (cost, *rows))
        and not cost.linear
        and all(len(row.linear) == 1 and row.linear.keys() <= limited for row in rows)
        and all(id(each) in limited for each in extension.bounded)
    )
