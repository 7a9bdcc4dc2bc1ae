"""Choose a method, run it, and check its solution independently before anyone sees it."""

import inspect
import io
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..formulations.core.errors import CaseError, CheckFailed
from ..formulations.core.family import Family, Method
from ..formulations.core.phrases import format_input
from ..formulations.core.schema import Case
from ..formulations.core.solution import Solution
from ..formulations.core.solver import Extend, Request
from ..formulations.registry import family_of
from .presentation.registry import presenter_of
from .result import Result
from .solvers import GuardedSolver

DEFAULT_GAP = 1e-6


CaseLike = Case | Mapping[str, Any] | str | os.PathLike[str]


Progress = Callable[[str], None]


def methods_for(case: Case, request: Request) -> list[Method[Any]]:
    """Fastest first. Naming a solver leaves only those that solve the Pyomo model."""
    return [each for each in family_of(case).methods if each.uses_model or request.solver.name is None]


def solve_by_first(candidates: list[Method[Any]], case: Case, request: Request) -> Result:
    """A method that refuses the case, has only a bound for it, or expects the next to do better, hands over."""
    checked, refusals = None, []
    for method in candidates:
        if refusal := method.refusal(case, request):
            refusals.append(refusal)
            continue
        if checked is not None and (seconds := checked.solution.hand_over) is not None:
            limit = {} if request.time_limit is not None else {"time_limit": seconds, "started": time.monotonic()}
            request = replace(request, start=checked.solution, **limit)
        checked = run_method(method, case, request, refusals)
        is_over = request.seconds_left() == 0 or checked.faults or checked.solution.details.get("interrupted")
        if not checked.solution.bound_only and (checked.solution.hand_over is None or is_over):
            break
    if checked is None or (checked.solution.bound_only and refusals):
        raise CaseError(f"{case.source}: {', and '.join(refusals)}")
    if checked.faults:
        raise CheckFailed(f"{case.source}: the answer failed its check, so it is withheld: {'; '.join(checked.faults)}")
    return checked.result


def make_request(
    solver: str | None,
    gap: float | None,
    time_limit: float | None,
    extend: Extend | None,
    seed: int,
    progress: Progress | None,
) -> Request:
    if gap is not None and not 0 <= gap < 1:
        raise CaseError(f"the gap is a fraction from 0 to below 1 (0.01 is 1%), not {gap:g}")
    if time_limit is not None and not 0 <= time_limit < math.inf:
        raise CaseError(f"the time limit is a number of seconds from 0 up, not {time_limit:g}")
    if seed < 0:
        raise CaseError(f"the seed is a whole number from 0 up, not {seed}")
    if extend is not None and not callable(extend):
        raise CaseError("extend must be a function that takes the model")
    _refuse_iterators(extend)
    guarded = GuardedSolver(solver)
    guarded.check_installed()
    request = Request(guarded, extend, DEFAULT_GAP if gap is None else gap, time_limit, seed)
    return request if progress is None else replace(request, progress=progress)


def _refuse_iterators(extend: Extend | None) -> None:
    """It may be called for several models, and all but the first would find an iterator empty, and add no rule."""
    if inspect.isfunction(extend):
        held = inspect.getclosurevars(extend)
        for name, value in (*held.nonlocals.items(), *held.globals.items()):
            if isinstance(value, Iterator) and not (isinstance(value, io.IOBase) and value.writable()):
                raise CaseError(f"extend may be called more than once, so make {name} a list, not an iterator")


@dataclass(frozen=True, eq=False)
class Checked:
    result: Result
    solution: Solution
    faults: list[str]
    tolerance: float
    """How far this method's arithmetic may be off, in the objective's units."""


def run_method(method: Method[Any], case: Case, request: Request, refusals: Sequence[str] = ()) -> Checked:
    family = family_of(case)
    started = time.perf_counter()
    solution = method.solve(case, request)
    if refusals:
        notes = (f"Solved by {method.name}, since {refusals[0]}.", *solution.notes)
        solution = replace(solution, notes=notes, details=solution.details | {"chosen_because": refusals[0]})
    return check_answer(family, method, case, solution, time.perf_counter() - started, request.gap)


def check_answer(
    family: Family[Any], method: Method[Any], case: Case, solution: Solution, seconds: float, gap: float
) -> Checked:
    objective, bound, faults, cautions = None, solution.bound, [], ()
    tolerance = method.tolerance * abs(bound or 0)
    if solution.objective is not None:
        price = family.evaluate(case, solution.decisions)
        objective = price.cost + solution.added_cost
        tolerance = method.tolerance * (price.magnitude + abs(solution.added_cost))
        if price.violation:
            faults.append(f"{method.name}'s answer is not allowed: {price.violation}")
            objective = None
        elif not abs(objective - solution.objective) <= tolerance:
            faults.append(
                f"{method.name} claims {format_input(solution.objective)} for an "
                f"answer that costs {format_input(objective)}"
            )
        elif bound is not None and bound > objective + tolerance:
            faults.append(
                f"{method.name}'s bound, {format_input(bound)}, is above its own cost, {format_input(objective)}"
            )
        elif bound is not None and (bound > objective or abs(bound - solution.objective) <= 1e-13 * price.magnitude):
            bound = objective
        elif solution.status == "optimal" and (
            bound is None or objective - bound > gap * abs(objective) + 1e-9 * price.magnitude
        ):
            solution = replace(solution, status="feasible", reason="priced again, the answer is not within the gap")
        cautions = () if faults else tuple(presenter_of(case).cautions(case, solution.decisions))
    result = Result(
        problem=case.problem,
        method=method.name,
        status=solution.status,
        objective=objective,
        bound=bound,
        seconds=seconds,
        decisions=solution.decisions,
        reason=solution.reason,
        warnings=cautions,
        case=case,
        _solution=solution,
    )
    return Checked(result, solution, faults, tolerance)
