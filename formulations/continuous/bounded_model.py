"""Solving a Pyomo model whose variables need finite bounds, which the problem does not have.

A region bounds the decisions that can cost less than a ceiling. Without added rules, one region is enough. With them
the optimum may be dearer and lie outside, so the region is widened until it holds all that could beat the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import fbbt

from ..core.modelling import Extension, LinearParts, apply_extension, minimise, pyo
from ..core.phrases import format_result
from ..core.solution import Decisions, Solution
from ..core.solver import PyomoModel, Request
from .search_bounds import NoFeasibleDecision, SearchBounds, conclude

_MOST_WIDENINGS = 10
_PRECISION = 1e-7


def new_model(name: str) -> PyomoModel:
    model = pyo.ConcreteModel(name)
    model.scaling_factor = pyo.Suffix(doc="One over each decision's typical size.")
    model.scaled = pyo.Block(doc="The model proper, in units of time and money that keep all numbers near 1.")
    return model


def add_decision(model: PyomoModel, name: str, scaled: Any, unit: float, **options: Any) -> None:
    """A decision in the case's own units. Its bounds are left to the analyst; the region's are on its scaled twin."""
    keys = [list(scaled)] if isinstance(scaled, dict) else []
    variable = pyo.Var(*keys, domain=options.pop("domain", pyo.NonNegativeReals), **options)
    model.add_component(name, variable)
    twins: dict[Any, Any] = scaled if keys else {None: scaled}
    rows = pyo.Constraint(*keys, rule=lambda _, key=None: variable[key] == unit * twins[key])
    model.add_component(f"{name}_in_units", rows)
    for key, twin in twins.items():
        variable[key].set_value(pyo.value(unit * twin, exception=False), skip_validation=True)
        if not variable[key].is_integer():
            model.scaling_factor[variable[key]] = 1 / unit


def minimise_scaled(model: PyomoModel, scaled: Any, unit: float) -> None:
    minimise(model, unit * scaled)
    model.scaling_factor[model.objective] = 1 / unit


@dataclass(frozen=True)
class Formulation:
    region: Callable[[Any, float], SearchBounds]
    """For a case and a least ceiling. It raises NoDecision if the limits clash."""
    build: Callable[..., PyomoModel]
    """For a case and a region."""
    read: Callable[[Any, PyomoModel], Decisions]
    limited: tuple[str, ...] = ("life",)
    """The model's variables that have a min_ and a max_ key in `[limits]`."""
    widening: float = 1.5
    """The least factor by which the ceiling rises where added rules make the answer dearer than it."""


def solve_once(
    model: PyomoModel, read: Callable[[PyomoModel], Decisions], request: Request, extension: Extension
) -> Solution:
    outcome = request.solver.solve(model, request)
    solution = Solution(
        outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details={"solver": outcome.solver}
    )
    if outcome.objective is None:
        return solution
    return replace(solution, decisions=read(model), extended=extension.applied, added_cost=extension.added_cost())


def solve_within_bounds(formulation: Formulation, case: Any, request: Request) -> Solution:
    def solve_in(region: SearchBounds) -> tuple[Solution, Extension, bool]:
        model = formulation.build(case, region)
        extension = apply_extension(model, request.extend)
        only_limits = region.left_out < math.inf and _sets_only_limits(formulation, model, extension)
        solution = solve_once(model, lambda solved: formulation.read(case, solved), request, extension)
        return solution, extension, only_limits

    try:
        region = formulation.region(case, 0.0)
        if request.extend is not None:
            case = _with_implied_limits(formulation, case, region, request)
            region = formulation.region(case, 0.0)
    except NoFeasibleDecision as clash:
        return clash.solution()
    solution, extension, only_limits = solve_in(region)
    if request.extend is None:
        if solution.status == "infeasible" and region.clash:
            return NoFeasibleDecision(region.clash).solution()
        if solution.status == "infeasible":
            return replace(
                solution, status="no_solution", reason="the solver rejected a decision that is known to be feasible"
            )
        return conclude(region, solution, request.gap, _PRECISION)

    for widening in range(_MOST_WIDENINGS + 1):
        guess = (16 if _holds_everything(case, region) else 4) * region.ceiling
        needed = guess if solution.objective is None else solution.objective - extension.least_added_cost()
        outside = min(region.ceiling, region.escape, math.inf if only_limits else region.left_out)
        if solution.objective is not None and needed <= outside * (1 + _PRECISION):
            return conclude(replace(region, escape=math.inf), solution, request.gap, _PRECISION)
        # Past an escape no region is ever complete, so widening ends once the bounds are slack.
        is_infinite = region.escape < math.inf or (widening > 0 and region.left_out < needed)
        is_slack = solution.objective is not None and is_infinite and _is_inside(solution, case, region)
        if (
            is_slack
            or widening == (_MOST_WIDENINGS if solution.objective is not None else 4)
            or request.seconds_left() == 0
            or solution.status == "unbounded"
        ):
            break
        wider = formulation.region(case, min(max(needed, formulation.widening * region.ceiling), 16 * region.ceiling))
        # With no answer yet, even the same box is worth another solve, since the model's cost stops at the ceiling.
        if _box_of(wider) == _box_of(region) and solution.objective is not None:
            if _holds_everything(case, region):
                return solution
            region = wider
        else:
            if (again := solve_in(wider))[0].objective is None and solution.objective is not None:
                break
            region, (solution, extension, only_limits) = wider, again
    if solution.status == "infeasible" and _holds_everything(case, region):
        return _RULES_CLASH
    return _unproved(region, solution, extension)


_RULES_CLASH = Solution("infeasible", reason="No decision keeps the limits and the added rules.")


def _box_of(region: SearchBounds) -> tuple[float, ...]:
    return region.shortest, region.longest, region.most_overhauls, region.longest_interval


def _sets_only_limits(formulation: Formulation, model: PyomoModel, extension: Extension) -> bool:
    """Whether the added rules say no more than the limits that they imply, which the region allows for."""
    parts, limited = LinearParts(), {id(model.component(name)) for name in formulation.limited}
    cost, rows = parts(extension.cost), [parts(row.body) for row in extension.rows]
    return (
        all(each.nonlinear is None for each in (cost, *rows))
        and not cost.linear
        and all(len(row.linear) == 1 and row.linear.keys() <= limited for row in rows)
        and all(id(each) in limited for each in extension.bounded)
    )


def _is_inside(solution: Solution, case: Any, region: SearchBounds) -> bool:
    life = solution.decisions.get("life") or case.warranty.length + solution.decisions["keep_for"]
    return life < 0.9 * region.longest and solution.decisions.get("overhauls", -1) < max(region.most_overhauls, 1)


def _holds_everything(case: Any, region: SearchBounds) -> bool:
    limits = case.limits
    counted = getattr(case, "overhaul", None) is None or limits.max_overhauls == region.most_overhauls
    return counted and (limits.min_life, limits.max_life) == (region.shortest, region.longest)


def _unproved(region: SearchBounds, solution: Solution, extension: Extension) -> Solution:
    searched = f"lives from {format_result(region.shortest)} to {format_result(region.longest)}"
    searched += f" with up to {region.most_overhauls} overhauls" * (region.most_overhauls > 0)
    if solution.objective is None:
        return replace(
            solution, status="no_solution", reason=solution.reason or f"the added rules allow none of the {searched}"
        )
    if region.escape < solution.objective and extension.is_idle:
        return conclude(region, solution, 1e-6, _PRECISION)
    return replace(
        solution, status="feasible", bound=None, reason=f"under the added rules, only {searched} were searched"
    )


def _with_implied_limits(formulation: Formulation, case: Any, region: SearchBounds, request: Request) -> Any:
    """The case with the bounds that the added rules put on single decisions, so that its regions allow for them."""
    model = formulation.build(case, region)
    extension = apply_extension(model, request.extend)
    try:
        for row in (*extension.rows, *model.component_data_objects(pyo.Constraint, descend_into=False)):
            if not row.parent_component().name.endswith("_in_units"):
                fbbt(row)
    except InfeasibleConstraintException:
        if model.component("given_decisions") is not None:
            raise NoFeasibleDecision("the added rules do not allow the given decisions") from None
        raise NoFeasibleDecision("the added rules contradict each other, or a decision's range") from None
    except Exception:  # A rule that Pyomo cannot propagate implies no limit.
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
