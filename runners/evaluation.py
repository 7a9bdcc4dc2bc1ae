"""Price the analyst's own decisions against the optimum."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..data.loading.reading import as_case
from ..data.loading.reference_answers import read_reference
from ..formulations.core.errors import CaseError
from ..formulations.core.family import Family
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions, EvaluatedCost, Solution
from ..formulations.core.solver import Extend, PyomoModel, Request
from ..formulations.registry import family_of
from .methods import CaseLike, Progress, make_request, methods_for, solve_by_first
from .presentation.registry import presenter_of
from .presentation.results import family_for, solution_of
from .result import Result, was_interrupted

# A cost this near the optimum, as a share of its terms, differs by rounding alone.
_SAME_COST = 1e-9


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """A result for given decisions: `optimal` if nothing is cheaper, `infeasible` if they break a rule."""

    optimum: Result = field(repr=False)
    excess: float | None
    """How much more they cost than `optimum`."""
    contrast: dict[str, Any]
    """Where they go wrong: an "explanation" and, for a plan, its "first_wrong_period"."""

    def to_dict(self, tables: Any = ()) -> dict[str, Any]:
        optimum = {key: getattr(self.optimum, key) for key in ("method", "status", "objective", "bound", "decisions")}
        return super().to_dict(tables) | {"optimum": optimum, "excess": self.excess, **self.contrast}


def evaluate(
    case: CaseLike,
    decisions: Any = None,
    *,
    plan: Any = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Price a `plan` such as "KKRK", or `decisions` named as in a result, and compare with the best.

    A plan may also be a file's path, or a DataFrame: a fleet's has the columns id and plan, and a policy's a row for
    each state.
    """
    case = as_case(case)
    family = family_of(case)
    given = dict(decisions) if isinstance(decisions, Mapping) else _as_decisions(decisions, case)
    if given.keys() & (planned := _as_decisions(plan, case)).keys():
        raise CaseError("the plan is given twice")
    given |= planned
    try:
        own = family.read_decisions(case, given)
    except CaseError as error:
        if source := next(filter(is_plan_file, (plan, decisions)), None):
            raise CaseError(f"{source}: {error}") from None
        raise
    request = make_request(solver, gap, time_limit, extend, 0, progress)
    return judge(own, solve_by_first(methods_for(case, request), case, request), request)


def is_plan_file(plan: Any) -> bool:
    return isinstance(plan, os.PathLike) or (isinstance(plan, str) and "." in plan)


def _as_decisions(plan: Any, case: Case) -> dict[str, Any]:
    if is_plan_file(plan):
        return dict(read_reference(plan, case).decisions)
    if hasattr(plan, "columns"):
        return {"policy" if family_of(case).decides_by_policy else "assets": plan.to_dict("records")}
    return {} if plan is None else {"plan": plan}


def priced_under_rules(case: Case, decisions: Decisions, request: Request) -> tuple[Solution, EvaluatedCost]:
    family = family_of(case)
    price = family.evaluate(case, decisions)
    solution = Solution("feasible", price.cost, decisions=decisions)
    if price.violation:
        solution = Solution("infeasible", decisions=decisions, reason=f"It is not allowed: {price.violation}.")
    elif request.extend is not None:
        solution = family.under_user_constraints(case, solution, request) or _under_added_rules(
            family, case, solution, request
        )
    return solution, price


def judge(decisions: Decisions, optimum: Result, request: Request) -> Evaluation:
    family, case, started = family_for(optimum), optimum.case, time.perf_counter()
    solution, price = priced_under_rules(case, decisions, request)
    excess, contrast = None, {}
    if price.violation_period is not None:
        contrast = {"explanation": solution.reason, "first_wrong_period": price.violation_period}
    if solution.objective is not None and optimum.objective is not None:
        excess = solution.objective - optimum.objective
        if abs(excess) <= _SAME_COST * price.magnitude:
            excess = 0.0
        if excess > family.near_enough * abs(solution.objective):
            contrast = presenter_of(optimum.case).contrast(case, decisions, solution_of(optimum), request)
        elif optimum.status == "optimal":
            solution = replace(solution, status="optimal")
    if was_interrupted(optimum):
        solution = replace(solution, details=solution.details | {"interrupted": True})
    bound = None if solution.objective is None or optimum.bound is None else min(optimum.bound, solution.objective)
    return Evaluation(
        problem=case.problem,
        method="given",
        status=solution.status,
        objective=solution.objective,
        bound=solution.objective if excess == 0 and optimum.gap == 0 else bound,
        seconds=time.perf_counter() - started,
        decisions=decisions,
        reason=solution.reason,
        warnings=() if solution.objective is None else tuple(presenter_of(optimum.case).cautions(case, decisions)),
        case=case,
        _solution=solution,
        optimum=optimum,
        excess=excess,
        contrast=contrast,
    )


def _under_added_rules(family: Family[Any], case: Case, solution: Solution, request: Request) -> Solution:
    """Only the model knows the added rules, so it is solved with the decisions held fixed."""
    extend = request.extend

    def extend_and_pin(model: PyomoModel) -> object:
        assert extend is not None and solution.objective is not None
        returned = extend(model)
        family.pin(case, model, solution.decisions)
        return returned

    method = next(each for each in family.methods if each.uses_model)
    if refusal := method.refusal(case, request):
        raise CaseError(f"{case.source}: given decisions meet added rules in the Pyomo model, and {refusal}")
    pinned = method.solve(case, replace(request, extend=extend_and_pin, cross_check=True, started=time.monotonic()))
    if pinned.objective is None:
        reason = f"It breaks the added rules. {pinned.reason or ''}" if pinned.status == "infeasible" else pinned.reason
        return Solution(pinned.status, decisions=solution.decisions, reason=reason)
    return replace(
        solution, objective=(solution.objective or 0) + pinned.added_cost, extended=True, added_cost=pinned.added_cost
    )
