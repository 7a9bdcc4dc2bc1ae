"""Connects a `horizon` case to the methods of `mdp/`: backward induction or policy iteration, and the LP."""

from dataclasses import replace

import numpy as np

from ...core.errors import CaseError, KeyFault
from ...core.phrases import format_result, listed
from ...core.solution import Decisions, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ...equipment.limits import limits_of
from ...equipment.machines import Machines
from ...evaluation.infeasibility import explain_infeasibility
from ...mdp.age_cap import is_cap_always_exact, with_age_caps
from ...mdp.arcs import Arcs
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import InfeasiblePolicy, PolicyEvaluation, evaluate_policy
from ...mdp.policy_iteration import OptimalPolicies, solve_infinite_horizon
from ...mdp.policy_rows import Row
from ...mdp.process import DecisionProcess, backward_induction
from ...mdp.summary import decisions_of
from ...network.diagnosis import first_missing_input
from ..methods import MOST_ARCS, network_of
from ..problem import HorizonCase, machine_of

_LAST_AGE = "rules.max_age, since the ages that the unconstrained optimum needs may not be enough"


def process_of(case: HorizonCase) -> DecisionProcess:
    """Return the decision process on the case's network. Raise KeyFault if the case lacks what it needs."""
    if case.is_infinite:
        return _iterated(case).process
    if "process" not in case.memo:
        if missing := first_missing_input(network_of(case)):
            raise missing[1]
        case.memo["process"] = DecisionProcess(machine_of(case), network_of(case))
    return case.memo["process"]


def _iterated(case: HorizonCase) -> OptimalPolicies:
    if "policy iteration" not in case.memo:
        machines, limits = machine_of(case), limits_of(case)
        if any(limit.is_expected for limit in limits) and not is_cap_always_exact(machines):
            raise KeyFault("rules.max_age", f"missing: with no end, an expected-value constraint needs {_LAST_AGE}")
        case.memo["policy iteration"] = solve_infinite_horizon(machines, limits)
    return case.memo["policy iteration"]


def evaluated_machine(case: HorizonCase) -> Machines:
    """Return the machine on which policies are evaluated. Its age cap is the lowest, which no method has chosen."""
    return next(with_age_caps(machine_of(case))) if case.is_infinite else machine_of(case)


def policy_of(case: HorizonCase, decisions: Decisions) -> Policy:
    return Policy(evaluated_machine(case), decisions["policy"])


def evaluation_of(case: HorizonCase, decisions: Decisions) -> PolicyEvaluation:
    """Evaluate a policy, or raise InfeasiblePolicy. The last evaluation is kept, since every table asks for it."""
    rows, evaluation = case.memo.get("evaluation", (None, None))
    if evaluation is None or rows is not decisions["policy"]:
        evaluation = evaluate_policy(policy_of(case, decisions))
        case.memo["evaluation"] = decisions["policy"], evaluation
    return evaluation


def decisions_with(case: HorizonCase, rows: list[Row]) -> Decisions:
    """Return the decisions of a result that has this policy."""
    try:
        evaluation = evaluation_of(case, {"policy": rows}) if case.is_infinite else None
    except InfeasiblePolicy:
        evaluation = None  # `cost_of_policy` will say why.
    return decisions_of(machine_of(case), rows, evaluation)


def cost_of_policy(case: HorizonCase, decisions: Decisions) -> EvaluatedCost:
    """Return a policy's cost, with the first rule or limit that it violates."""
    try:
        return evaluation_of(case, decisions).evaluate(case, limits_of(case))
    except InfeasiblePolicy as fault:
        return EvaluatedCost(np.inf, 0.0, str(fault))


def dp_refusal(case: HorizonCase, request: Request | None) -> str | None:
    return "only lp can obey user constraints, since they need the Pyomo model" if request and request.extend else None


def solve_dp(case: HorizonCase, request: Request) -> Solution:
    """Solve by backward induction or policy iteration. Both leave out expected-value constraints."""
    if not (process := process_of(case)).is_feasible:
        return _infeasible(case)
    if case.is_infinite:
        solved = _iterated(case)
        optimum, policy = solved.cost, [solved.policy & solved.is_exact[:, 0]]
    else:
        optimum, policy = backward_induction(process)
    # An analyst can look up any age and grade. With more state variables, only the policy's own states are listed.
    is_small = not {"calendar_age", "overhauls"} & set(process.network.state_variables)
    reachable = process.reachable(process.safe if is_small else policy)
    rows = process.rows([taken & shown.any(axis=0) for taken, shown in zip(policy, reachable, strict=True)])
    decisions = decisions_with(case, rows)
    left_out = [limit.name for limit in limits_of(case) if limit.is_expected]
    if left_out and cost_of_policy(case, decisions).violation:
        reason = f"Only lp obeys {listed(left_out)}. The optimum without, {format_result(optimum)}, is a bound."
        return Solution("no_solution", bound=optimum, reason=reason, bound_only=True)
    return Solution("optimal", optimum, optimum, decisions, details={"states": process.network.size})


def _infeasible(case: HorizonCase) -> Solution:
    """Return an infeasible solution, with the dead end if the network has one to name."""
    process = process_of(case)
    dead_end = "" if process.is_feasible else f": {process.explain_dead_end(case)}"
    return Solution("infeasible", reason=f"No policy keeps the rules{dead_end}.")


def lp_refusal(case: HorizonCase, request: Request | None = None) -> str | None:
    if request and request.extend and case.is_infinite and not is_cap_always_exact(machine_of(case)):
        return f"with no end, user constraints need {_LAST_AGE}"
    process = process_of(case)  # The network tells the size at once.
    if (arcs := sum(int(each.sum()) for each in process.reachable(process.safe))) > MOST_ARCS:
        return (
            f"the LP would have {arcs:,} variables, past its limit of {MOST_ARCS:,}. Set rules.max_age or cut periods"
        )
    return None


def _arcs_of(case: HorizonCase) -> Arcs | None:
    from ...mdp.linear_program import exact_arcs

    if "arcs" not in case.memo:
        case.memo["arcs"] = exact_arcs(machine_of(case), limits_of(case), MOST_ARCS)
    return case.memo["arcs"]


def build_model(case: HorizonCase) -> PyomoModel:
    from ...mdp.model import build

    if (refusal := lp_refusal(case)) or (arcs := _arcs_of(case)) is None:
        raise CaseError(f"{case.source}: {refusal or _infeasible(case).reason}")
    return build(arcs, limits_of(case))[0]


def solve_lp(case: HorizonCase, request: Request) -> Solution:
    """Build the occupation-measure LP, apply `extend`, solve it, and read the policy from its solution."""
    from ...core.modelling import apply_extension
    from ...mdp.linear_program import limit_duals, read_policy
    from ...mdp.model import build

    if (arcs := _arcs_of(case)) is None:
        return _infeasible(case)
    model, limit_rows = build(arcs, limits := limits_of(case))
    try:
        extension = apply_extension(model, request.extend)
    except (AttributeError, CaseError) as error:
        cause = error.__cause__ or error
        if isinstance(cause, AttributeError) and cause.obj is model and cause.name == "age":
            raise CaseError("with no end, model.age needs rules.max_age, since ages otherwise stop at a cap") from error
        raise
    result = request.solver.solve(model, request, relax_first=True)
    details = {"solver": result.solver}
    solution = Solution(result.status, result.objective, result.bound, reason=result.reason, details=details)
    solution = extension.read_into(solution)
    if result.status == "infeasible":
        conflict = explain_infeasibility(case, model, limit_rows, extension.rows, request)
        return replace(solution, reason=conflict.replace("No plan", "No policy"))
    if result.objective is None:
        return solution
    duals = limit_duals(result, limits, limit_rows)
    if (rows := read_policy(model, arcs, limits, duals, request)) is None:
        reason = (
            f"The least average cost, {format_result(result.objective)}, needs a population that is permanently "
            "divided, which no stationary policy achieves. A small discount_rate gives a policy that comes near it."
        )
        return extension.read_into(Solution("no_solution", bound=result.bound, reason=reason, details=details))
    return replace(solution, decisions=decisions_with(case, rows), duals=duals)
