"""The two ways to solve a `horizon` case."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from ..core.errors import CaseError, CaseWarning
from ..core.phrases import format_result, listed
from ..core.solution import Decisions, EvaluatedCost, Solution
from ..core.solver import PyomoModel, Request
from ..equipment.actions import LETTERS
from ..equipment.case import warnings_about
from ..equipment.limits import Limit, limits_of, named_resources
from ..equipment.resale import resale_by_fault
from ..evaluation.infeasibility import explain_infeasibility
from ..evaluation.plans import PlanEvaluation, codes_of, evaluate_plans
from ..network.builder import build_network
from ..network.diagnosis import explain_dead_end
from ..network.network import Network, count_arcs
from ..network.optimal_plans import tied_plans
from ..network.recursion import backward_recursion
from .model import build
from .problem import HorizonCase, machine_of

MOST_PLANS_LISTED = 100
MOST_ARCS = 150_000


def network_of(case: HorizonCase) -> Network:
    if "network" not in case.memo:
        case.memo["network"] = build_network(machine_of(case), limits_of(case))
    return case.memo["network"]


def evaluation_of(case: HorizonCase, decisions: Decisions) -> PlanEvaluation:
    return evaluate_plans(machine_of(case), codes_of(case.action_set, decisions))


def cost_of_plan(case: HorizonCase, decisions: Decisions) -> EvaluatedCost:
    evaluation = evaluation_of(case, decisions)
    breaches = [limit.first_violation(evaluation.use(limit.resource)[:, 0], case) for limit in limits_of(case)]
    if breach := evaluation.breach:
        breaches.insert(0, (breach.period, f"in {case.period_name(breach.period)} {breach.cause}"))
    first = min(filter(None, breaches), key=lambda found: found[0], default=(None, None))
    return EvaluatedCost(float(evaluation.present_cost.sum()), float(evaluation.magnitude[0]), first[1], first[0])


def solve_dp(case: HorizonCase, request: Request) -> Solution:
    network = network_of(case)
    found = list(islice(tied_plans(network, backward_recursion(network)), MOST_PLANS_LISTED + 1))
    if not found:
        return Solution("infeasible", reason=f"No plan keeps the rules: {explain_dead_end(network, case)}.")
    optimum, more = found[0][0], len(found) > MOST_PLANS_LISTED
    plans = [case.action_set.decisions(plan.encode("latin-1")) for _, plan in found[:MOST_PLANS_LISTED]]
    if left_out := [limit.name for limit in limits_of(case) if not limit.only_deletes_arcs]:
        plans = [plan for plan in plans if cost_of_plan(case, plan).violation is None]
        if not plans:
            reason = (
                f"dp cannot obey {listed(left_out)}. Its optimum, {format_result(optimum)}, is only a bound: use milp."
            )
            return Solution("no_solution", bound=optimum, reason=reason, bound_only=True)
    notes = ()
    if len(plans) > 1 or more:
        others = (
            listed(map(case.action_set.format_plan, plans[1:]), most=3) if case.periods <= 40 and not more else None
        )
        notes = (
            f"Tied with {others}." if others else f"{'Over ' * more}{len(plans)} plans tie; --json lists {len(plans)}.",
        )
    decisions = plans[0] | {"plans": [each["plan"] for each in plans]}
    if case.action_set.choices:
        decisions["choices_of_plans"] = [each["choices"] for each in plans]
    return Solution("optimal", optimum, optimum, decisions, details={"more_plans": more}, notes=notes)


def dp_refusal(case: HorizonCase, request: Request | None) -> str | None:
    return "dp cannot obey added rules; they need the Pyomo model" if request and request.extend else None


def milp_refusal(case: HorizonCase, request: Request | None = None) -> str | None:
    if count_arcs(network_of(case), MOST_ARCS) > MOST_ARCS:
        return f"the MILP would have more than {MOST_ARCS:,} arcs, its limit. Set rules.max_age or cut periods"
    return None


def build_model(case: HorizonCase) -> PyomoModel:
    if refusal := milp_refusal(case):
        raise CaseError(f"{case.source}: {refusal}")
    return _model_of(case, network_of(case))[0]


def _model_of(case: HorizonCase, network: Network) -> tuple[PyomoModel, dict[Any, tuple[Limit, int]]]:

    return build(network, limits_of(case), named_resources([machine_of(case)]))


def solve_milp(case: HorizonCase, request: Request) -> Solution:
    from ..core.modelling import apply_extension
    from ..evaluation import flow_block as milp

    network = network_of(case)
    model, limit_rows = _model_of(case, network)
    extension = apply_extension(model, request.extend)
    outcome = request.solver.solve(model, request, relax_first=True)
    details: dict[str, Any] = {"solver": outcome.solver}
    solution = Solution(outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details=details)
    if relaxation := outcome.relaxation:
        details |= {"relaxation_integral": relaxation.integral, "relaxation_objective": relaxation.objective}
        verdict = "already integral" if relaxation.integral else f"fractional, at {format_result(relaxation.objective)}"
        solution = replace(solution, notes=(f"The LP relaxation was {verdict}.",))
    if outcome.status == "infeasible":
        if blocked := explain_dead_end(network, case):
            return replace(solution, reason=f"No plan keeps the rules: {blocked}.")
        return replace(solution, reason=explain_infeasibility(case, model, limit_rows, extension.rows, request))
    if outcome.objective is None:
        return solution
    decisions = case.action_set.decisions(milp.read_plan(model))
    return replace(solution, decisions=decisions, extended=extension.applied, added_cost=extension.added_cost())


def pin_plan(model: PyomoModel, plan: Sequence[str]) -> None:
    """`plan` has an action for each of the first periods."""
    for period, action in enumerate(plan):
        if action in LETTERS:
            model.action[period, action].setlb(1)
        else:
            for arc in (arc for kind in LETTERS for arc in model.graph.of_kind[period, kind] if arc.choice != action):
                model.flow[arc].setub(0)


def first_costly_period(case: HorizonCase, plan: Sequence[str], best: Solution, request: Request) -> int | None:
    """By bisection on how much of the plan the MILP must keep. None if a solve proves too little to tell."""

    def solve_from(start: Sequence[str]) -> Solution:
        def extend(model: PyomoModel) -> None:
            if request.extend is not None:
                request.extend(model)
            pin_plan(model, start)

        return solve_milp(case, replace(request, extend=extend, gap=0, started=time.monotonic()))

    if best.status != "optimal" or best.objective is None or milp_refusal(case):
        return None
    ceiling = best.objective + 1e-9 * cost_of_plan(case, best.decisions).magnitude
    harmless, costly = 0, len(plan)
    while costly - harmless > 1:
        middle = (harmless + costly) // 2
        if (solution := solve_from(plan[:middle])).status != "optimal" or solution.objective is None:
            return None
        harmless, costly = (middle, costly) if solution.objective <= ceiling else (harmless, middle)
    return harmless


def check_and_warn(case: HorizonCase) -> None:
    """Raise KeyFault if the case must state `replacement.resale_by`, and warn of input that is allowed but unusual."""
    if fault := resale_by_fault(machine_of(case)):
        raise fault[1]
    for doubt in warnings_about(case):
        warnings.warn(f"{case.source}: {doubt}", CaseWarning, stacklevel=3)
