"""`evaluate`: the cost of the analyst's decisions, beside the optimum."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..data.loading.reading import as_case
from ..data.loading.reference_answers import read_reference
from ..formulations.core.errors import CaseError
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions, EvaluatedCost, Solution
from ..formulations.core.solver import Extend, PyomoModel, Request
from ..formulations.registry import family_of
from .methods import CaseLike, Progress, before_delivery, make_request, solve_case
from .models import read_solved_model
from .presentation.registry import presenter_of
from .presentation.results import family_for, solution_of
from .result import Result, was_interrupted
from .solvers import SolverLike, SolverLog, choose_solver

# A cost this near the optimum, as a share of its terms, differs by rounding alone.
_SAME_COST = 1e-9


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """A `Result` for given decisions. Its status is "optimal" if nothing is cheaper, "infeasible" if not allowed.

    Attributes
    ----------
    optimum : Result
        The solved case.
    excess : float or None
        How much worse the decisions are than `optimum`, in the objective's units. It is negative if they are better,
        as they may be where `optimum` is proved only to within a gap.
    contrast : dict
        Where the decisions go wrong, if they do: an "explanation" and, for a plan, its "first_wrong_period".
    """

    optimum: Result = field(repr=False)
    excess: float | None
    contrast: dict[str, Any]

    @property
    def is_best_known(self) -> bool:
        """Whether the decisions are better than those that the solve found."""
        is_near = abs(self.excess or 0) <= family_for(self).near_enough * abs(self.objective or 0)
        return (self.excess or 0) < 0 and not is_near

    def to_dict(self, tables: Iterable[str] = ()) -> dict[str, Any]:
        """Return the JSON values of a `Result`, with the optimum, the excess and the fields of `contrast`."""
        optimum = {key: getattr(self.optimum, key) for key in ("method", "status", "objective", "bound", "decisions")}
        compared = {"optimum": optimum, "excess": self.excess, "is_best_known": self.is_best_known}
        return super().to_dict(tables) | compared | self.contrast


def evaluate(
    case: CaseLike,
    decisions: object = None,
    *,
    plan: object = None,
    model: PyomoModel = None,
    solver: SolverLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: SolverLog | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Evaluate given decisions, and compare their cost with the optimum.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    decisions : mapping, optional
        Decisions named as in `Result.decisions`, such as ``{"life": 5.0}``, or anything that `plan` takes.
    plan : str, path or pandas.DataFrame, optional
        An action code for each period, such as "KKRK", or a file or table that holds a plan. A fleet's table has the
        columns id and plan, and a policy's has a row for each state.
    model : pyomo.environ.ConcreteModel, optional
        A model of `build_model` that you have solved, in place of `decisions`. Its decisions are read, and its
        `own_cost` must equal their evaluated cost. The optimum knows of your additions only through `extend`.
    solver, solver_options, solver_log, gap, time_limit, extend, progress : optional
        As in `solve`. The given decisions are held to the user constraints too.

    Returns
    -------
    Evaluation
        Infeasible decisions do not raise: `status` and `reason` tell of them.

    Raises
    ------
    CaseError
        The case or the decisions are invalid, or `model` is unsolved, fractional, or not the model of this case.
    CheckFailed
        The optimum failed the independent check.
    """
    case = as_case(case)
    if model is None:
        given = _read_given(case, decisions, plan)
    elif decisions is None and plan is None:
        given = read_solved_model(case, model)
    else:
        raise CaseError("give a model or decisions, and not both")
    plan_files: list[Any] = [each for each in (plan, decisions) if is_plan_file(each)]
    chosen = choose_solver(solver, solver_options, solver_log, [*case.files, *plan_files])
    request = before_delivery(case, make_request(chosen, gap, time_limit, extend, 0, progress))
    # A search that starts from the given decisions cannot call a costlier plan the best.
    from_given = replace(request, start=Solution("feasible", decisions=given))
    # Testing the decisions against user constraints may need a solve too.
    optimum = solve_case(case, from_given.with_share(0.9 if extend is None else 0.7))
    return compare_with_optimum(given, optimum, request)


def _read_given(case: Case, decisions: object, plan: object) -> Decisions:
    given = dict(decisions) if isinstance(decisions, Mapping) else _as_decisions(decisions, case)
    planned = _as_decisions(plan, case)
    if given.keys() & planned.keys():
        raise CaseError("the plan is given twice")
    try:
        return family_of(case).read_decisions(case, given | planned)
    except CaseError as error:
        if source := next(filter(is_plan_file, (plan, decisions)), None):
            raise CaseError(f"{source}: {error}") from None
        raise


def is_plan_file(plan: object) -> bool:
    return isinstance(plan, os.PathLike) or (isinstance(plan, str) and "." in plan)


def _as_decisions(plan: Any, case: Case) -> dict[str, Any]:
    if hasattr(plan, "component_objects"):
        raise CaseError("give a solved Pyomo model as model=...")
    if is_plan_file(plan):
        return dict(read_reference(plan, case).decisions)
    if hasattr(plan, "columns"):
        return {"policy" if family_of(case).decides_by_policy else "assets": plan.to_dict("records")}
    return {} if plan is None else {"plan": plan}


def evaluate_decisions(case: Case, decisions: Decisions, request: Request) -> tuple[Solution, EvaluatedCost]:
    """Return the decisions as a solution under the request's user constraints, and their cost without those."""
    family = family_of(case)
    evaluated = family.evaluate(case, decisions)
    solution = Solution("feasible", evaluated.cost, decisions=decisions)
    if evaluated.violation:
        solution = Solution("infeasible", decisions=decisions, reason=f"It is not allowed: {evaluated.violation}.")
    elif request.extend is not None:
        solution = family.under_user_constraints(case, solution, request) or _solve_pinned(case, solution, request)
    return solution, evaluated


def compare_with_optimum(decisions: Decisions, optimum: Result, request: Request) -> Evaluation:
    """Evaluate decisions for the case that `optimum` solves, and explain where they fall short of it."""
    family, case, started = family_for(optimum), optimum.case, time.perf_counter()
    solution, evaluated = evaluate_decisions(case, decisions, request)
    excess, contrast = None, {}
    if evaluated.violation_period is not None:
        contrast = {"explanation": solution.reason, "first_wrong_period": evaluated.violation_period}
    if solution.objective is not None and optimum.objective is not None:
        excess = solution.sign * (solution.objective - optimum.objective)
        if abs(excess) <= _SAME_COST * (abs(optimum.objective) if solution.user_objective else evaluated.magnitude):
            excess = 0.0
        if excess <= family.near_enough * abs(solution.objective):
            solution = replace(solution, status="optimal") if optimum.status == "optimal" else solution
        elif solution.user_objective:
            contrast = {"explanation": f"The best is {presenter_of(case).brief(case, optimum.decisions)}."}
        else:
            contrast = presenter_of(case).contrast(case, decisions, solution_of(optimum), request)
    if was_interrupted(optimum):
        solution = replace(solution, details=solution.details | {"interrupted": True})
    bound = None
    if solution.objective is not None and optimum.bound is not None:
        bound = min(optimum.bound, solution.objective, key=lambda value: solution.sign * value)
    return Evaluation(
        problem=case.problem,
        method="given",
        status=solution.status,
        objective=solution.objective,
        cost=None if solution.objective is None else evaluated.cost + solution.added_cost,
        bound=solution.objective if excess == 0 and optimum.gap == 0 else bound,
        seconds=time.perf_counter() - started,
        decisions=decisions,
        reason=solution.reason,
        warnings=() if solution.objective is None else tuple(presenter_of(case).warnings(case, decisions)),
        case=case,
        _solution=solution,
        optimum=optimum,
        excess=excess,
        contrast=contrast,
    )


def _solve_pinned(case: Case, solution: Solution, request: Request) -> Solution:
    """Test decisions against the user constraints, by solving the Pyomo model with the decisions held fixed."""
    from ..formulations.core.modelling import pyo

    family, extend, pinning_rows = family_of(case), request.extend, set[str]()

    def extend_and_pin(model: PyomoModel) -> object:
        assert extend is not None and solution.objective is not None
        returned = extend(model)
        before = set(model.component_map(pyo.Constraint))
        family.pin(case, model, solution.decisions)
        for name in set(model.component_map(pyo.Constraint)) - before:
            pinning_rows.update(row.name for row in model.component(name).values())
        return returned

    method = next(each for each in family.methods if each.uses_model)
    if refusal := method.refusal(case, request):
        raise CaseError(f"{case.source}: given decisions meet user constraints in the Pyomo model, and {refusal}")
    pinned = method.solve(case, replace(request, extend=extend_and_pin, cross_check=True).with_grace())
    if pinned.objective is None:
        reason = pinned.reason
        if pinned.status == "infeasible":
            reason = f"It violates the user constraints. {reason or ''}"
        return Solution(pinned.status, decisions=solution.decisions, reason=reason)
    return replace(
        solution,
        objective=pinned.objective if pinned.user_objective else (solution.objective or 0) + pinned.added_cost,
        extended=True,
        added_cost=pinned.added_cost,
        user_objective=pinned.user_objective,
        variables=pinned.variables,
        user_rows=tuple(row for row in pinned.user_rows if row.name not in pinning_rows),
        model=pinned.model,
    )
