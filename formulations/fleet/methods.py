"""The two ways to solve a fleet, and when the one hands over to the other."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..core.solution import Solution
from ..core.solver import Request
from ..evaluation.infeasibility import explain_infeasibility
from ..network.network import count_arcs
from .components.limits import limits_of, network_of
from .evaluation import plans_in
from .problem import FleetCase

if TYPE_CHECKING:
    from .components.user_constraints import UserConstraints

MOST_ARCS = 1_000_000
# The MILP can usually close the gap of a fleet this small, where the decomposition's bound is weakest.
_FEW_ARCS, _SECONDS_TO_PROVE = 3_500, 10.0
_ARCS_WORTH_A_TRY, _SECONDS_TO_FIND = 100_000, 60.0


def arcs_in(case: FleetCase, most: int) -> int:
    """Stops counting once past `most`."""
    limits, arcs = limits_of(case), 0
    for part in (part for batch in case.batches for part in batch.parts()):
        if (arcs := arcs + count_arcs(network_of(part, limits), most - arcs)) > most:
            break
    return arcs


def rules_of(case: FleetCase, request: Request | None) -> "UserConstraints | str | None":
    """The added rules as rows, or why they cannot be. They are read once for a request."""
    if request is None or request.extend is None:
        return None
    if (key := ("rules", id(case), request.extend)) not in request.remembered:
        from .components.user_constraints import NeedsModel, read_rules

        try:
            request.remembered[key] = read_rules(case, request.extend)
        except NeedsModel as reason:
            request.remembered[key] = f"{reason}, which the decomposition cannot take"
    return request.remembered[key]


def decomposition_refusal(case: FleetCase, request: Request | None) -> str | None:
    return rules if isinstance(rules := rules_of(case, request), str) else None


def solve_by_decomposition(case: FleetCase, request: Request) -> Solution:
    from .algorithms.decomposition import decompose

    rules = rules_of(case, request)
    assert not isinstance(rules, str)
    solution = decompose(case, request, rules)
    if solution.status == "feasible" and arcs_in(case, _FEW_ARCS) <= _FEW_ARCS:
        return replace(solution, hand_over=_SECONDS_TO_PROVE * request.effort)
    if solution.status == "no_solution" and arcs_in(case, _ARCS_WORTH_A_TRY) <= _ARCS_WORTH_A_TRY:
        return replace(solution, hand_over=_SECONDS_TO_FIND)
    return solution


def milp_refusal(case: FleetCase, request: Request | None) -> str | None:
    too_large = arcs_in(case, MOST_ARCS) > MOST_ARCS
    return f"the MILP would have more than {MOST_ARCS:,} arcs, its limit" if too_large else None


def solve_by_milp(case: FleetCase, request: Request) -> Solution:
    start: Solution | None = request.start
    takes_rules = not isinstance(rules_of(case, request), str) if not request.cross_check else False
    if start is None and not request.cross_check:
        # Without rules that it cannot take, its plan may still be a start, but its bound and prices are not theirs.
        seconds = None if request.time_limit is None else request.time_limit / 3
        own = replace(
            request, extend=request.extend if takes_rules else None, time_limit=seconds, started=time.monotonic()
        )
        start = solve_by_decomposition(case, own)
    if start is not None and start.status == "infeasible":
        return start
    in_hand = start if takes_rules else None
    try:
        if start is not None and start.details.get("interrupted"):
            raise KeyboardInterrupt
        solution = _solve_model(case, request, start)
    except TimeoutError:
        solution = Solution("no_solution", reason="the time limit ran out")
    except KeyboardInterrupt:
        if in_hand is None or in_hand.objective is None:
            raise
        solution = Solution("no_solution", reason="it was interrupted", details={"interrupted": True})
    return solution if in_hand is None or solution.status == "infeasible" else _best_of(solution, in_hand, request.gap)


def _solve_model(case: FleetCase, request: Request, start: Solution | None) -> Solution:
    from ..core.modelling import apply_extension
    from ..evaluation.flow_block import presolved
    from . import model as milp

    request.progress("building the MILP")
    model, limit_rows = milp.build(case, lambda: request.seconds_left() == 0)
    extension = apply_extension(model, request.extend)
    if start is not None and start.decisions:
        milp.start_from(model, case, plans_in(case, start.decisions))
    if request.seconds_left() == 0:
        raise TimeoutError
    request.progress("solving the MILP")
    with presolved(list(model.asset.values()), limits_of(case)):
        outcome = request.solver.solve(model, request, warm_start=start is not None and bool(start.decisions))
    details: dict[str, Any] = {"solver": outcome.solver}
    solution = Solution(outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details=details)
    if outcome.status == "infeasible":
        return replace(solution, reason=explain_infeasibility(case, model, limit_rows, extension.rows, request))
    if outcome.objective is not None:
        decisions = milp.read_plans(model).decisions(case)
        solution = replace(solution, decisions=decisions, extended=extension.applied, added_cost=extension.added_cost())
    return solution


def _best_of(own: Solution, start: Solution, gap: float) -> Solution:
    """The cheaper plan, the higher bound, and the relaxation's prices."""
    bound = max((each for each in (own.bound, start.bound) if each is not None), default=None)
    if start.objective is not None and (
        own.objective is None or start.objective < own.objective - 1e-9 * abs(own.objective)
    ):
        own = replace(
            own, status="feasible", objective=start.objective, decisions=start.decisions, extended=start.extended
        )
    if own.objective is not None and bound is not None and own.objective - bound <= gap * abs(own.objective):
        own = replace(own, status="optimal", reason=None)
    return replace(own, bound=bound, duals=start.duals)
