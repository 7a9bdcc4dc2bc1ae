"""Solve a case by one method, and check the answer before anyone sees it."""

from ..data.loading.reading import as_case
from ..formulations.core.errors import CaseError
from ..formulations.core.solver import Extend
from ..formulations.registry import family_of
from .methods import CaseLike, Progress, make_request, methods_for, solve_by_first
from .result import Result


def solve(
    case: CaseLike,
    *,
    method: str | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Find the best decisions, by the fastest method that can take the case unless one is named.

    `extend(model)` may add to the Pyomo model. Naming a `solver` chooses the Pyomo model too. `gap` is a fraction,
    and `time_limit` is in seconds. Infeasible is a status; bad input raises CaseError.
    """
    case = as_case(case)
    request = make_request(solver, gap, time_limit, extend, seed, progress)
    if method is not None:
        candidates = [family_of(case).method(method)]
        if solver is not None and not candidates[0].uses_model:
            raise CaseError(f"{method} does not solve the Pyomo model, so it has no use for a solver")
    else:
        candidates = methods_for(case, request)
    return solve_by_first(candidates, case, request)
