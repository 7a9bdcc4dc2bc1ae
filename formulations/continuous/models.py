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

from ..family import Answer, Decisions
from ..modelling import Extension, LinearParts, apply_extension, minimise, pyo
from ..solving import Model, Request
from ..wording import figure
from .regions import NoDecision, Region, conclude

_MOST_WIDENINGS = 10
_PRECISION = 1e-7


def new_model(name: str) -> Model:
    model = pyo.ConcreteModel(name)
    model.scaling_factor = pyo.Suffix(doc="One over each decision's typical size.")
    model.scaled = pyo.Block(doc="The model proper, in units of time and money that keep all numbers near 1.")
    return model


def add_decision(model: Model, name: str, scaled: Any, unit: float, **options: Any) -> None:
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


def minimise_scaled(model: Model, scaled: Any, unit: float) -> None:
    minimise(model, unit * scaled)
    model.scaling_factor[model.objective] = 1 / unit


@dataclass(frozen=True)
class Formulation:
    region: Callable[[Any, float], Region]
    """For a case and a least ceiling. It raises NoDecision if the limits clash."""
    build: Callable[..., Model]
    """For a case and a region."""
    read: Callable[[Any, Model], Decisions]
    limited: tuple[str, ...] = ("life",)
    """The model's variables that have a min_ and a max_ key in `[limits]`."""
    widening: float = 1.5
    """The least factor by which the ceiling rises where added rules make the answer dearer than it."""


def solve_once(model: Model, read: Callable[[Model], Decisions], request: Request, extension: Extension) -> Answer:
    outcome = request.solver.solve(model, request)
    answer = Answer(
        outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details={"solver": outcome.solver}
    )
    if outcome.objective is None:
        return answer
    return replace(answer, decisions=read(model), extended=extension.applied, added_cost=extension.added_cost())


def solve_within_regions(formulation: Formulation, case: Any, request: Request) -> Answer:
    def solve_in(region: Region) -> tuple[Answer, Extension, bool]:
        model = formulation.build(case, region)
        extension = apply_extension(model, request.extend)
        only_limits = region.left_out < math.inf and _sets_only_limits(formulation, model, extension)
        answer = solve_once(model, lambda solved: formulation.read(case, solved), request, extension)
        return answer, extension, only_limits

    try:
        region = formulation.region(case, 0.0)
        if request.extend is not None:
            case = _with_implied_limits(formulation, case, region, request)
            region = formulation.region(case, 0.0)
    except NoDecision as clash:
        return clash.answer()
    answer, extension, only_limits = solve_in(region)
    if request.extend is None:
        if answer.status == "infeasible" and region.clash:
            return NoDecision(region.clash).answer()
        if answer.status == "infeasible":
            return replace(
                answer, status="no_solution", reason="the solver rejected a decision that is known to be feasible"
            )
        return conclude(region, answer, request.gap, _PRECISION)

    for widening in range(_MOST_WIDENINGS + 1):
        guess = (16 if _holds_everything(case, region) else 4) * region.ceiling
        needed = guess if answer.objective is None else answer.objective - extension.least_added_cost()
        outside = min(region.ceiling, region.escape, math.inf if only_limits else region.left_out)
        if answer.objective is not None and needed <= outside * (1 + _PRECISION):
            return conclude(replace(region, escape=math.inf), answer, request.gap, _PRECISION)
        # Past an escape no region is ever complete, so widening ends once the bounds are slack.
        is_endless = region.escape < math.inf or (widening > 0 and region.left_out < needed)
        is_slack = answer.objective is not None and is_endless and _is_inside(answer, case, region)
        if (
            is_slack
            or widening == (_MOST_WIDENINGS if answer.objective is not None else 4)
            or request.seconds_left() == 0
            or answer.status == "unbounded"
        ):
            break
        wider = formulation.region(case, min(max(needed, formulation.widening * region.ceiling), 16 * region.ceiling))
        # With no answer yet, even the same box is worth another solve, since the model's cost stops at the ceiling.
        if _box_of(wider) == _box_of(region) and answer.objective is not None:
            if _holds_everything(case, region):
                return answer
            region = wider
        else:
            if (again := solve_in(wider))[0].objective is None and answer.objective is not None:
                break
            region, (answer, extension, only_limits) = wider, again
    if answer.status == "infeasible" and _holds_everything(case, region):
        return _RULES_CLASH
    return _unproved(region, answer, extension)


_RULES_CLASH = Answer("infeasible", reason="No decision keeps the limits and the added rules.")


def _box_of(region: Region) -> tuple[float, ...]:
    return region.shortest, region.longest, region.most_overhauls, region.longest_interval


def _sets_only_limits(formulation: Formulation, model: Model, extension: Extension) -> bool:
    """Whether the added rules say no more than the limits that they imply, which the region allows for."""
    parts, limited = LinearParts(), {id(model.component(name)) for name in formulation.limited}
    cost, rows = parts(extension.cost), [parts(row.body) for row in extension.rows]
    return (
        all(each.nonlinear is None for each in (cost, *rows))
        and not cost.linear
        and all(len(row.linear) == 1 and row.linear.keys() <= limited for row in rows)
        and all(id(each) in limited for each in extension.bounded)
    )


def _is_inside(answer: Answer, case: Any, region: Region) -> bool:
    life = answer.decisions.get("life") or case.warranty.length + answer.decisions["keep_for"]
    return life < 0.9 * region.longest and answer.decisions.get("overhauls", -1) < max(region.most_overhauls, 1)


def _holds_everything(case: Any, region: Region) -> bool:
    limits = case.limits
    counted = getattr(case, "overhaul", None) is None or limits.max_overhauls == region.most_overhauls
    return counted and (limits.min_life, limits.max_life) == (region.shortest, region.longest)


def _unproved(region: Region, answer: Answer, extension: Extension) -> Answer:
    searched = f"lives from {figure(region.shortest)} to {figure(region.longest)}"
    searched += f" with up to {region.most_overhauls} overhauls" * (region.most_overhauls > 0)
    if answer.objective is None:
        return replace(
            answer, status="no_solution", reason=answer.reason or f"the added rules allow none of the {searched}"
        )
    if region.escape < answer.objective and extension.is_idle:
        return conclude(region, answer, 1e-6, _PRECISION)
    return replace(
        answer, status="feasible", bound=None, reason=f"under the added rules, only {searched} were searched"
    )


def _with_implied_limits(formulation: Formulation, case: Any, region: Region, request: Request) -> Any:
    """The case with the bounds that the added rules put on single decisions, so that its regions allow for them."""
    model = formulation.build(case, region)
    extension = apply_extension(model, request.extend)
    try:
        for row in (*extension.rows, *model.component_data_objects(pyo.Constraint, descend_into=False)):
            if not row.parent_component().name.endswith("_in_units"):
                fbbt(row)
    except InfeasibleConstraintException:
        if model.component("given_decisions") is not None:
            raise NoDecision("the added rules do not allow the given decisions") from None
        raise NoDecision("the added rules contradict each other, or a decision's range") from None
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
