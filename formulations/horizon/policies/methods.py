"""The ways to find a policy: by recursion or policy iteration, and by the LP."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Floats
from ...core.errors import CaseError, KeyFault
from ...core.phrases import format_result, listed
from ...core.solution import Decisions, Duals, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request, SolverResult
from ...equipment.limits import Limit, limits_of
from ...equipment.machines import Machines
from ...evaluation.infeasibility import explain_infeasibility
from ...mdp.age_cap import needs_no_check, solve_endless
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import InfeasiblePolicy, PolicyEvaluation, evaluate_policy
from ...mdp.policy_rows import Row
from ...mdp.process import Process, Shares, process_of, rows_of
from ...mdp.recursion import backward
from ...mdp.summary import decisions_of
from ...network.builder import build_network
from ...network.diagnosis import first_missing_input
from ..methods import MOST_ARCS
from ..problem import HorizonCase, machine_of

if TYPE_CHECKING:
    from ...mdp.model import Flows

# Below these, a frequency and a state's share are the solver's rounding.
_NO_FREQUENCY, _NO_SHARE = 1e-14, 1e-10
_LAST_AGE = "rules.max_age, since the ages that the best free policy needs may not be enough"


def setting_of(case: HorizonCase) -> tuple[Machines, Process]:
    """KeyFault if the case lacks what the process needs."""
    if "process" not in case.memo:
        machines, limits = machine_of(case), limits_of(case)
        if case.is_infinite:
            if any(limit.is_expected for limit in limits) and not needs_no_check(machines):
                raise KeyFault("rules.max_age", f"missing: with no end, a limit on a mean needs {_LAST_AGE}")
            case.memo["endless"] = endless = solve_endless(machines, limits)
            case.memo["process"] = endless.machines, endless.process
        else:
            if gap := first_missing_input(network := build_network(machines, limits)):
                raise gap[1]
            case.memo["process"] = machines, process_of(machines, network)
    return case.memo["process"]


def policy_of(case: HorizonCase, decisions: Decisions) -> Policy:
    return Policy(setting_of(case)[0], decisions["policy"])


def evaluation_of(case: HorizonCase, decisions: Decisions) -> PolicyEvaluation:
    """Raises Unfit. The price, the warnings and each table ask for the same one, so the last is kept."""
    rows, evaluation = case.memo.get("course", (None, None))
    if evaluation is None or rows is not decisions["policy"]:
        case.memo["course"] = decisions["policy"], (evaluation := evaluate_policy(policy_of(case, decisions)))
    return evaluation


def decisions_with(case: HorizonCase, rows: list[Row]) -> Decisions:
    try:
        evaluation = evaluation_of(case, {"policy": rows}) if case.is_infinite else None
    except InfeasiblePolicy:
        evaluation = None  # Its price will say why.
    return decisions_of(setting_of(case)[0], rows, evaluation)


def price_policy(case: HorizonCase, decisions: Decisions) -> EvaluatedCost:
    try:
        return evaluation_of(case, decisions).evaluate(case, limits_of(case))
    except InfeasiblePolicy as fault:
        return EvaluatedCost(np.inf, 0.0, str(fault))


def solve_freely(case: HorizonCase, request: Request) -> Solution:
    """By the recursion or by policy iteration, neither of which knows of limits on a mean."""
    machines, process = setting_of(case)
    if not process.has_policy:
        return _infeasible(case, process)
    optimum, shares = _free_optimum(case, process)
    # An analyst can look up any age and grade. Past those, only the states that the policy leads to are worth listing.
    is_small = not {"calendar_age", "overhauls"} & set(process.network.state_variables)
    covered = list(process.reached(process.safe if is_small else shares))
    covered = [covered[0] & case.memo["endless"].is_exact[:, 0]] if case.is_infinite else covered
    decisions = decisions_with(case, rows_of(machines, process, shares, covered))
    left_out = [limit.name for limit in limits_of(case) if limit.is_expected]
    if left_out and price_policy(case, decisions).violation:
        reason = f"Only lp obeys {listed(left_out)}. The optimum without, {format_result(optimum)}, is a bound."
        return Solution("no_solution", bound=optimum, reason=reason, bound_only=True)
    details = {"states": process.network.size}
    return Solution("optimal", optimum, optimum, decisions, details=details)


def free_refusal(case: HorizonCase, request: Request | None) -> str | None:
    return "only lp can obey added rules, since they need the Pyomo model" if request and request.extend else None


def _free_optimum(case: HorizonCase, process: Process) -> tuple[float, Shares]:
    upfront = float(process.network.upfront_cost[0])
    if not case.is_infinite:
        cost, shares = backward(process)
        return cost + upfront, shares
    solved = case.memo["endless"].solved
    return solved.cost + upfront * (process.discount < 1), [solved.shares]


def _infeasible(case: HorizonCase, process: Process) -> Solution:
    return Solution("infeasible", reason=f"No policy keeps the rules: {process.dead_end(case)}.")


def lp_refusal(case: HorizonCase, request: Request | None = None) -> str | None:
    machines, process = setting_of(case)
    if request and request.extend and case.is_infinite and not needs_no_check(machines):
        return f"with no end, added rules need {_LAST_AGE}"
    arcs = sum(
        int((safe & reached).sum()) for safe, reached in zip(process.safe, process.reached(process.safe), strict=True)
    )
    if arcs > MOST_ARCS:
        return (
            f"the LP would have {arcs:,} frequencies, past its limit of {MOST_ARCS:,}. Set rules.max_age or cut periods"
        )
    return None


def build_model(case: HorizonCase) -> PyomoModel:
    process = setting_of(case)[1]
    if refusal := lp_refusal(case) or (not process.has_policy and _infeasible(case, process).reason):
        raise CaseError(f"{case.source}: {refusal}")
    return _model_of(case)[0]


def _model_of(case: HorizonCase) -> tuple[PyomoModel, dict[Any, tuple[Limit, int]]]:
    from ...mdp import model as lp

    machines, process = setting_of(case)
    return lp.build(machines, process, [limit for limit in limits_of(case) if limit.is_expected])


def solve_lp(case: HorizonCase, request: Request) -> Solution:
    from ...core.modelling import apply_extension

    if not (process := setting_of(case)[1]).has_policy:
        return _infeasible(case, process)
    model, limit_rows = _model_of(case)
    extension = apply_extension(model, request.extend)
    outcome = request.solver.solve(model, request, relax_first=True)
    solution = Solution(
        outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details={"solver": outcome.solver}
    )
    if outcome.status == "infeasible":
        clash = explain_infeasibility(case, model, limit_rows, extension.rows, request)
        return replace(solution, reason=clash.replace("No plan", "No policy"))
    if outcome.objective is None:
        return solution
    prices = _shadow_prices(outcome, limit_rows)
    duals = prices and Duals(
        {
            at: np.array([prices[each.name, row] for row in range(len(each.upper))])
            for at, each in enumerate(limits_of(case))
            if each.is_expected
        }
    )
    solution = replace(solution, extended=extension.applied, added_cost=extension.added_cost(), duals=duals or None)
    frequencies = model.flows.as_arrays(model.frequency)
    if not hasattr(model, "on_the_way"):
        return _with_policy(case, solution, frequencies)
    for way_in in _ways_in(case, model, frequencies[0], prices, request):
        in_long_run = (frequencies > _NO_FREQUENCY).any(axis=1, keepdims=True)
        found = _with_policy(case, solution, np.where(in_long_run, frequencies, way_in))
        # Under limits, a policy with several cycles may not share the start among them as the LP does.
        if (
            not (limit_rows or extension.applied)
            or np.abs(_frequencies_of(case, found.decisions) - frequencies).max() < 1e-9
        ):
            return found
    reason = (
        f"The least average cost, {format_result(outcome.objective)}, needs a "
        "population that is split for good, which no one "
        "policy does. A small discount_rate gives a policy that comes near it."
    )
    return Solution("no_solution", bound=outcome.bound, reason=reason, details=solution.details)


def pin_policy(case: HorizonCase, model: PyomoModel, decisions: Decisions) -> None:
    """No frequency may pass what the policy makes it, which leaves none any room below."""
    frequencies = _frequencies_of(case, decisions)
    for arc, position in model.flows.places.items():
        model.frequency[arc].setub(float(frequencies[arc.period, position, arc.state]) * (1 + 1e-12))


def _frequencies_of(case: HorizonCase, decisions: Decisions) -> Floats:
    """By period, choice and state, as the ledger finds them."""
    evaluation, (machines, process) = evaluation_of(case, decisions), setting_of(case)
    network, before = process.network, evaluation.steps.before
    before = before._replace(
        **{name: np.minimum(getattr(before, name), cap) for name, cap in machines.state_caps._asdict().items()}
    )
    numbers = {
        state: at
        for at, state in enumerate(
            map(tuple, np.column_stack([getattr(network.states, name) for name in network.state_variables]).tolist())
        )
    }
    states = [
        numbers[tuple(each)]
        for each in np.column_stack([getattr(before, name) for name in network.state_variables]).tolist()
    ]
    positions = np.argmax([evaluation.steps.codes == choice.code for choice in network.actions], axis=0)
    frequencies = np.zeros((network.periods, len(network.actions), network.size))
    places: Any = (evaluation.steps.period, positions, states)
    np.add.at(frequencies, places, evaluation.presence[evaluation.node] * evaluation.share)
    return frequencies


def _with_policy(case: HorizonCase, solution: Solution, frequencies: Floats) -> Solution:
    machines, process = setting_of(case)
    frequencies = np.where(frequencies > _NO_FREQUENCY, frequencies, 0.0)
    frequencies[frequencies < _NO_SHARE * frequencies.sum(axis=1, keepdims=True)] = 0
    totals = frequencies.sum(axis=1, keepdims=True)
    shares = list(frequencies / np.where(totals > 0, totals, 1))
    if any((states & ~own.any(axis=0)).any() for states, own in zip(process.reached(shares), shares, strict=True)):
        # The LP says nothing of states that are too unlikely to show in it.
        shares = [
            np.where(own.any(axis=0), own, free)
            for own, free in zip(shares, _free_optimum(case, process)[1], strict=True)
        ]
    decisions = decisions_with(case, rows_of(machines, process, shares, list(process.reached(shares))))
    return replace(solution, decisions=decisions)


def _shadow_prices(
    outcome: SolverResult, limit_rows: dict[Any, tuple[Limit, int]]
) -> dict[tuple[str, int], float] | None:
    """By limit's name and row: the fall in the objective for one more unit."""
    if outcome.relaxation is None or not outcome.relaxation.integral or not outcome.relaxation.duals:
        return None
    return {(limit.name, row): 0.0 - outcome.relaxation.duals[each] for each, (limit, row) in limit_rows.items()}


def _ways_in(
    case: HorizonCase, model: PyomoModel, frequencies: Floats, prices: Any, request: Request
) -> Iterator[Floats]:
    """Into the long run of an average: the cheapest way, with the limits at their prices; the shortest; and any."""
    from ...mdp.model import build_way_in

    flows: Flows = model.flows
    costs = dict(flows.costs)
    for limit in (limit for limit in limits_of(case) if limit.is_expected and prices):
        for arc, amount in flows.amounts(limit.resource).items():
            costs[arc] += prices[limit.name, 0] * amount
    average = sum(cost * frequencies[flows.places[arc], arc.state] for arc, cost in costs.items())
    # A hair below it, so that rounding never makes it pay to go round a cycle for ever.
    average -= 1e-10 * max(
        map(abs, (average, *(costs[arc] for arc in costs if frequencies[flows.places[arc], arc.state])))
    )
    for own in ({arc: cost - average for arc, cost in costs.items()}, dict.fromkeys(costs, 1.0)):
        way = build_way_in(flows, frequencies.sum(axis=0), own)
        if request.solver.solve(way, request).objective is not None:
            yield flows.as_arrays(way.on_the_way)
    yield flows.as_arrays(model.on_the_way)
