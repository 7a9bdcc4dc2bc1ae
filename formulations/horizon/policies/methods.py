"""Connects a `horizon` case to the methods of `mdp/`: backward induction or policy iteration, and the LP."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats
from ...core.errors import CaseError, KeyFault
from ...core.phrases import format_result, listed
from ...core.solution import Decisions, Duals, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ...equipment.equipment_model import NO_LIMIT
from ...equipment.limits import limits_of
from ...equipment.machines import Machines, has_exact_calendar_age, with_exact_calendar_age
from ...evaluation.infeasibility import explain_infeasibility
from ...mdp.age_cap import is_cap_always_exact, with_age_caps
from ...mdp.arcs import Arcs, relaxed_arcs
from ...mdp.policy import Policy
from ...mdp.policy_evaluation import InfeasiblePolicy, PolicyEvaluation, evaluate_policy
from ...mdp.policy_iteration import OptimalPolicies, solve_infinite_horizon
from ...mdp.policy_rows import Row
from ...mdp.process import DecisionProcess, backward_induction
from ...mdp.summary import decisions_of
from ...network.builder import build_network
from ...network.diagnosis import first_missing_input
from ...network.states import count_states
from ..methods import MOST_ARCS, network_of
from ..problem import HorizonCase, machine_of

if TYPE_CHECKING:
    from ...core.modelling import Extension
    from ...evaluation.flow_block import LimitRows

_LONG_CHAIN = 200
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
    # Where the average cost differs by state, `dual_bound` proves only the least.
    duals = None if left_out or (case.is_infinite and not case.discount_rate) else Duals({}, bound=optimum)
    return Solution("optimal", optimum, optimum, decisions, details={"states": process.network.size}, duals=duals)


def _infeasible(case: HorizonCase) -> Solution:
    """Return an infeasible solution, with the dead end if the network has one to name."""
    process = process_of(case)
    dead_end = "" if process.is_feasible else f": {process.explain_dead_end(case)}"
    return Solution("infeasible", reason=f"No policy keeps the rules{dead_end}.")


def lp_refusal(case: HorizonCase, request: Request | None = None) -> str | None:
    if request and request.extend and case.is_infinite and not is_cap_always_exact(machine_of(case)):
        return f"with no end, user constraints need {_LAST_AGE}"
    if (arcs := _count_arcs(process_of(case).machines)) > MOST_ARCS:
        return (
            f"the LP would have {arcs:,} variables, past its limit of {MOST_ARCS:,}. Set rules.max_age or cut periods"
        )
    return None


def _count_arcs(machines: Machines) -> int:
    """Return the size of the LP on those states, which the network tells at once."""
    process = DecisionProcess(machines, build_network(machines))
    return sum(int(each.sum()) for each in process.reachable(process.safe))


def _arcs_of(case: HorizonCase, is_for_analyst: bool) -> Arcs | None:
    """Return the arcs that keep the hard limits. The analyst's count the calendar age, if they are then few enough."""
    from ...evaluation.flow_block import MOST_ARCS_FOR_CALENDAR_AGE
    from ...mdp.linear_program import exact_arcs

    machines = machine_of(case)
    if (key := f"arcs {is_for_analyst}") not in case.memo:
        if is_for_analyst and not case.is_infinite and not has_exact_calendar_age(machines):
            counted = with_exact_calendar_age(machines)
            is_small = count_states(counted) * case.periods <= 20 * MOST_ARCS_FOR_CALENDAR_AGE
            machines = counted if is_small and _count_arcs(counted) <= MOST_ARCS_FOR_CALENDAR_AGE else machines
        case.memo[key] = exact_arcs(machines, limits_of(case), MOST_ARCS)
    return case.memo[key]


def _analysts_arcs(case: HorizonCase) -> Arcs:
    if (refusal := lp_refusal(case)) or (arcs := _arcs_of(case, is_for_analyst=True)) is None:
        raise CaseError(f"{case.source}: {refusal or _infeasible(case).reason}")
    return arcs


def _model_on(case: HorizonCase, arcs: Arcs) -> "tuple[PyomoModel, LimitRows]":
    """Return the LP on those arcs and the ones that the hard limits took from them."""
    from ...mdp.model import build

    limits = limits_of(case)
    every = None if all(limit.is_expected for limit in limits) else relaxed_arcs(arcs.machines, ())
    return build((every and every.without_relaxation()) or arcs, limits)


def build_model(case: HorizonCase) -> PyomoModel:
    return _model_on(case, _analysts_arcs(case))[0]


def _extended(model: PyomoModel, arcs: Arcs, request: Request) -> "Extension":
    """Apply `extend`, and say why the model lacks a total that it asks for."""
    from ...core.modelling import apply_extension
    from ...mdp.model import missing_totals

    try:
        return apply_extension(model, request.extend)
    except (AttributeError, CaseError) as error:
        cause, missing = error.__cause__ or error, missing_totals(arcs.machines)
        if isinstance(cause, AttributeError) and cause.obj is model and cause.name in missing:
            raise CaseError(f"model.{cause.name} {missing[cause.name]}") from error
        raise


def evaluation_in(case: HorizonCase, model: PyomoModel, decisions: Decisions) -> PolicyEvaluation:
    """Evaluate a policy on the states of that model, which may count the calendar age further than the case needs."""
    if case.is_infinite or model.component("calendar_age") is None:
        return evaluation_of(case, decisions)
    return evaluate_policy(Policy(with_exact_calendar_age(machine_of(case)), decisions["policy"]))


def read_model(case: HorizonCase, model: PyomoModel) -> Decisions:
    """Return the policy of a model of `build_model` that the analyst has solved."""
    from ...mdp.linear_program import policy_in

    if len(model.periods) != case.stages:
        raise CaseError(f"it has {len(model.periods)} periods, and the case has {case.stages}")
    arcs = _arcs_of(case, is_for_analyst="calendar_age" in model.state_variables)
    if arcs is None:
        raise CaseError(_infeasible(case).reason)
    return _decisions_on(case, arcs, policy_in(model, arcs))


def _decisions_on(case: HorizonCase, arcs: Arcs, rows: list[Row]) -> Decisions:
    from ...mdp.linear_program import with_coarser_states

    is_finer = arcs.machines.state_caps.calendar_age > machine_of(case).state_caps.calendar_age
    return decisions_with(case, with_coarser_states(rows, machine_of(case)) if is_finer else rows)


def dual_bound(
    case: HorizonCase, limit_duals: Sequence[Floats], user_duals: Mapping[str, float], request: Request
) -> float:
    """Return the Lagrangian bound of those duals, with any cost that `extend` adds."""
    from ...mdp import certificate

    if request.extend is None:
        return certificate.dual_bound(machine_of(case), limits_of(case), limit_duals)
    if refusal := lp_refusal(case, request):
        raise CaseError(f"{case.source}: {refusal}")
    arcs = _analysts_arcs(case)
    charges, constant = certificate.limit_terms(arcs, limits_of(case), limit_duals)
    user_charges, user_constant = certificate.user_terms(arcs, _extended(build_model(case), arcs, request), user_duals)
    return certificate.least_cost(arcs, charges + user_charges) + constant + user_constant


def solve_lp(case: HorizonCase, request: Request) -> Solution:
    """Build the occupation-measure LP, apply `extend`, solve it, and read the policy from its solution."""
    from ...mdp.linear_program import duals_of, presolved, read_policy

    if (arcs := _arcs_of(case, is_for_analyst=request.extend is not None)) is None:
        return _infeasible(case)
    (model, limit_rows), limits = _model_on(case, arcs), limits_of(case)
    extension = _extended(model, arcs, request)
    with presolved(model, arcs):
        result = request.solver.solve(model, request, relax_first=True)
    details = {"solver": result.solver}
    solution = Solution(result.status, result.objective, result.bound, reason=result.reason, details=details)
    solution = extension.read_into(solution)
    if result.status == "infeasible":
        conflict = explain_infeasibility(case, model, limit_rows, extension.rows, request)
        return replace(solution, reason=conflict.replace("No plan", "No policy"))
    if result.objective is None:
        if _LONG_CHAIN <= (cap := arcs.machines.state_caps.age) < NO_LIMIT and request.seconds_left() != 0:
            cause = f"Over {cap:,} ages the probabilities can fall below a solver's precision. Set rules.max_age lower"
            return replace(solution, reason=f"{result.reason}. {cause}")
        return solution
    duals = duals_of(result, limits, limit_rows, extension.rows)
    if (rows := read_policy(model, arcs, limits, duals, request)) is None:
        reason = (
            f"The least average cost, {format_result(result.objective)}, needs a population that is permanently "
            "divided, which no stationary policy achieves. A small discount_rate gives a policy that comes near it."
        )
        return extension.read_into(Solution("no_solution", bound=result.bound, reason=reason, details=details))
    return replace(solution, decisions=_decisions_on(case, arcs, rows), duals=duals)
