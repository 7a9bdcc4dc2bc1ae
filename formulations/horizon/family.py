"""The `horizon` problem, as the runners see it. Cases whose answer is a policy go on to `policies/`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..core.arrays import Floats, Rng
from ..core.errors import CaseError
from ..core.family import Family, Method
from ..core.phrases import listed
from ..core.sampling import DEFAULT_RUNS, Simulation, summarise_sample
from ..core.solution import Decisions, Duals, EvaluatedCost, Solution
from ..core.solver import PyomoModel, Request
from ..equipment.actions import LETTERS
from ..equipment.limits import limits_of
from ..equipment.plan_parsing import parse_plan
from ..evaluation import lagrangian
from ..evaluation.plans import codes_of
from ..evaluation.simulation import simulate_plans
from ..network.diagnosis import first_missing_input
from . import methods
from .methods import check_and_warn
from .problem import HorizonCase, machine_of


class Horizon(Family[HorizonCase]):
    case_model = HorizonCase
    methods = (
        Method("dp", methods.solve_dp, refusal=methods.dp_refusal),
        Method("milp", methods.solve_milp, uses_model=True, refusal=methods.milp_refusal),
    )

    def variant(self, case: HorizonCase) -> Family[HorizonCase]:
        if case.needs_policy:
            from .policies.family import family_for

            return family_for(case)
        return self

    def check(self, case: HorizonCase) -> None:
        if missing := first_missing_input(methods.network_of(case)):
            raise missing[1]
        check_and_warn(case)

    def build_model(self, case: HorizonCase) -> PyomoModel:
        return methods.build_model(case)

    def read_decisions(self, case: HorizonCase, given: Mapping[str, Any]) -> Decisions:
        if unknown := set(given) - {"plan", "choices", "plans", "choices_of_plans", "start_year"}:
            raise CaseError(f'"{min(unknown)}" is not a decision of this problem, whose one decision is the plan')
        if case.first_year is not None and given.get("start_year", case.first_year) != case.first_year:
            raise CaseError(f"the plan starts in {given['start_year']}, and the case in {case.first_year}")
        if "plan" not in given:
            raise CaseError(f"give a plan: one letter {listed(LETTERS, 'or')} for each period")
        return parse_plan(case.action_set, given["plan"], given.get("choices"), case.periods)

    def pin(self, case: HorizonCase, model: PyomoModel, decisions: Decisions) -> None:
        methods.pin_plan(case, model, case.action_set.actions(decisions))

    def read_model(self, case: HorizonCase, model: PyomoModel) -> Decisions:
        if len(model.periods) != case.periods:
            raise CaseError(f"it has {len(model.periods)} periods, and the case has {case.periods}")
        return methods.read_plan(case, model)

    def load_decisions(self, case: HorizonCase, model: PyomoModel, decisions: Decisions, request: Request) -> None:
        methods.load_plan(case, model, case.action_set.actions(decisions))

    def evaluate(self, case: HorizonCase, decisions: Decisions) -> EvaluatedCost:
        return methods.cost_of_plan(case, decisions)

    def coupling_rows(self, case: HorizonCase, duals: Duals | None) -> list[dict[str, Any]]:
        return lagrangian.certificate_rows(limits_of(case), duals)

    def dual_bound(
        self, case: HorizonCase, limit_duals: Sequence[Floats], user_duals: Mapping[str, float], request: Request
    ) -> float:
        limits = list(zip(limits_of(case), limit_duals, strict=True))
        charges = [lagrangian.charge_of(limit, duals, limit.weights, case.periods) for limit, duals in limits]
        sides = sum(lagrangian.side_value(duals, limit.lower, limit.upper) for limit, duals in limits)
        return float(lagrangian.shortest_paths(machine_of(case), charges)[0]) - sides

    def check_shared_inputs(self, case: HorizonCase, solution: Solution) -> Iterator[str]:
        from ..mdp.terminal_check import terminal_value_faults

        return terminal_value_faults(machine_of(case), lambda _: "the machine")

    def simulate(self, case: HorizonCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        runs = runs or min(DEFAULT_RUNS, 2_000_000 // case.periods)
        return summarise_sample(*simulate_plans(machine_of(case), codes_of(case.action_set, decisions), rng, runs))


FAMILY = Horizon()
