"""The two ways to solve a `horizon` case."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from ..errors import CaseError
from ..family import Answer, Decisions, Price
from ..solving import Model, Request
from ..wording import figure, listed
from .actions import KINDS
from .ages import build_network
from .diagnosis import dead_end
from .dp import backward
from .ledger import Ledger, codes_of, follow
from .limits import Limit, change_of, describe_changes, limits_of, named_measures
from .machines import machine_of
from .network import Network
from .planning import Planning
from .plans import tied_plans
from .problem import HorizonCase

MOST_PLANS_LISTED = 100
MOST_ARCS = 150_000


def network_of(case: HorizonCase) -> Network:
    if "network" not in case.memo:
        case.memo["network"] = build_network(machine_of(case), limits_of(case))
    return case.memo["network"]


def ledger_of(case: HorizonCase, decisions: Decisions) -> Ledger:
    return follow(machine_of(case), codes_of(case.menu, decisions))


def price_plan(case: HorizonCase, decisions: Decisions) -> Price:
    ledger = ledger_of(case, decisions)
    breaches = [limit.first_breach(ledger.use(limit.measure)[:, 0], case) for limit in limits_of(case)]
    if breach := ledger.breach:
        breaches.insert(0, (breach.period, f"in {case.period_name(breach.period)} {breach.cause}"))
    first = min(filter(None, breaches), key=lambda found: found[0], default=(None, None))
    return Price(float(ledger.present_cost.sum()), float(ledger.turnover[0]), first[1], first[0])


def solve_dp(case: HorizonCase, request: Request) -> Answer:
    network = network_of(case)
    found = list(islice(tied_plans(network, backward(network)), MOST_PLANS_LISTED + 1))
    if not found:
        return Answer("infeasible", reason=f"No plan keeps the rules: {dead_end(network, case)}.")
    optimum, more = found[0][0], len(found) > MOST_PLANS_LISTED
    plans = [case.menu.decisions(plan.encode("latin-1")) for _, plan in found[:MOST_PLANS_LISTED]]
    if left_out := [limit.name for limit in limits_of(case) if not limit.only_deletes_arcs]:
        plans = [plan for plan in plans if price_plan(case, plan).broken is None]
        if not plans:
            reason = f"dp cannot obey {listed(left_out)}. Its optimum, {figure(optimum)}, is only a bound: use milp."
            return Answer("no_solution", bound=optimum, reason=reason, bound_only=True)
    notes = ()
    if len(plans) > 1 or more:
        others = listed(map(case.menu.spelt, plans[1:]), most=3) if case.periods <= 40 and not more else None
        notes = (
            f"Tied with {others}." if others else f"{'Over ' * more}{len(plans)} plans tie; --json lists {len(plans)}.",
        )
    decisions = plans[0] | {"plans": [each["plan"] for each in plans]}
    if case.menu.choices:
        decisions["choices_of_plans"] = [each["choices"] for each in plans]
    return Answer("optimal", optimum, optimum, decisions, details={"more_plans": more}, notes=notes)


def dp_refusal(case: HorizonCase, request: Request | None) -> str | None:
    return "dp cannot obey added rules; they need the Pyomo model" if request and request.extend else None


def count_arcs(network: Network, most: int) -> int:
    """Stops counting once past `most`."""
    arcs = 0
    for stage in network.walk():
        arcs += sum(int(taken.sum()) for taken in stage.taken)
        if arcs > most:
            break
    return arcs


def milp_refusal(case: HorizonCase, request: Request | None = None) -> str | None:
    if count_arcs(network_of(case), MOST_ARCS) > MOST_ARCS:
        return f"the MILP would have more than {MOST_ARCS:,} arcs, its limit. Set rules.max_age or cut periods"
    return None


def build_model(case: HorizonCase) -> Model:
    if refusal := milp_refusal(case):
        raise CaseError(f"{case.source}: {refusal}")
    return _model_of(case, network_of(case))[0]


def _model_of(case: HorizonCase, network: Network) -> tuple[Model, dict[Any, tuple[Limit, int]]]:
    from . import milp

    return milp.build(network, limits_of(case), named_measures([machine_of(case)]))


def solve_milp(case: HorizonCase, request: Request) -> Answer:
    from ..modelling import apply_extension
    from . import milp

    network = network_of(case)
    model, limit_rows = _model_of(case, network)
    extension = apply_extension(model, request.extend)
    outcome = request.solver.solve(model, request, relax_first=True)
    details: dict[str, Any] = {"solver": outcome.solver}
    answer = Answer(outcome.status, outcome.objective, outcome.bound, reason=outcome.reason, details=details)
    if relaxation := outcome.relaxation:
        details |= {"relaxation_integral": relaxation.integral, "relaxation_objective": relaxation.objective}
        verdict = "already integral" if relaxation.integral else f"fractional, at {figure(relaxation.objective)}"
        answer = replace(answer, notes=(f"The LP relaxation was {verdict}.",))
    if outcome.status == "infeasible":
        if blocked := dead_end(network, case):
            return replace(answer, reason=f"No plan keeps the rules: {blocked}.")
        return replace(answer, reason=explain_clash(case, model, limit_rows, extension.rows, request))
    if outcome.objective is None:
        return answer
    decisions = case.menu.decisions(milp.read_plan(model))
    return replace(answer, decisions=decisions, extended=extension.applied, added_cost=extension.added_cost())


def pin_plan(model: Model, plan: Sequence[str]) -> None:
    """`plan` has an action for each of the first periods."""
    for period, action in enumerate(plan):
        if action in KINDS:
            model.action[period, action].setlb(1)
        else:
            for arc in (arc for kind in KINDS for arc in model.graph.of_kind[period, kind] if arc.choice != action):
                model.flow[arc].setub(0)


def first_costly_period(case: HorizonCase, plan: Sequence[str], best: Answer, request: Request) -> int | None:
    """By bisection on how much of the plan the MILP must keep. None if a solve proves too little to tell."""

    def solve_from(start: Sequence[str]) -> Answer:
        def extend(model: Model) -> None:
            if request.extend is not None:
                request.extend(model)
            pin_plan(model, start)

        return solve_milp(case, replace(request, extend=extend, gap=0, started=time.monotonic()))

    if best.status != "optimal" or best.objective is None or milp_refusal(case):
        return None
    ceiling = best.objective + 1e-9 * price_plan(case, best.decisions).turnover
    harmless, costly = 0, len(plan)
    while costly - harmless > 1:
        middle = (harmless + costly) // 2
        if (answer := solve_from(plan[:middle])).status != "optimal" or answer.objective is None:
            return None
        harmless, costly = (middle, costly) if answer.objective <= ceiling else (harmless, middle)
    return harmless


def explain_clash(
    case: Planning, model: Model, limit_rows: Mapping[Any, tuple[Limit, int]], added: tuple[Any, ...], request: Request
) -> str:
    """Which limits and added rules leave no plan, and the least change that would allow one."""
    breaches = request.solver.least_breach(model, [*limit_rows, *added], request)
    if not breaches:
        return f"No plan fits the limits{' and what extend fixes or adds' if request.extend else ''}."
    changes = describe_changes(
        case, [(*limit_rows[row], change) for row, change in breaches.items() if row in limit_rows]
    )
    changes += [
        change_of(f"the added rule {row.name}", change) for row, change in breaches.items() if row not in limit_rows
    ]
    forced = getattr(getattr(case, "rules", None), "max_age", None) is not None
    return f"No plan fits the limits{' and rules.max_age' * forced}. One would, if {listed(changes, most=6)}."
