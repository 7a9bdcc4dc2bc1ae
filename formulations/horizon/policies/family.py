"""The `horizon` family where its answer is a policy, as the runners see it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...core.arrays import Floats, Rng
from ...core.errors import CaseError
from ...core.family import Family, Method
from ...core.sampling import Simulation
from ...core.solution import Decisions, Duals, EvaluatedCost, ExtensionValues, Solution
from ...core.solver import PyomoModel, Request
from ...equipment.limits import limits_of
from ...evaluation.lagrangian import certificate_rows
from ...mdp import simulation
from ...mdp.policy import Policy
from ...mdp.policy_rows import read_rows, rows_of_plan
from ...mdp.summary import SUMMARY_FIELDS
from ..methods import check_and_warn
from ..problem import HorizonCase, machine_of
from . import methods


class PolicyFamily(Family[HorizonCase]):
    case_model = HorizonCase
    decides_by_policy = True
    main_table = "actions"

    def __init__(self, dp_name: str, is_average: bool = False) -> None:
        self.methods = (
            Method(dp_name, methods.solve_dp, refusal=methods.dp_refusal),
            Method("lp", methods.solve_lp, uses_model=True, refusal=methods.lp_refusal),
        )
        self.objective_is_rate = is_average

    def check(self, case: HorizonCase) -> None:
        methods.process_of(case)
        check_and_warn(case)

    def build_model(self, case: HorizonCase) -> PyomoModel:
        return methods.build_model(case)

    def read_decisions(self, case: HorizonCase, given: Mapping[str, Any]) -> Decisions:
        if unknown := set(given) - {"policy", *SUMMARY_FIELDS}:
            raise CaseError(f'"{min(unknown)}" is not a decision of this case, whose one decision is the policy')
        if "policy" not in given and "plan" not in given:
            raise CaseError("give a policy as a table with a row for each state, or a plan such as KKKR")
        machines = methods.evaluated_machine(case)
        rows = (
            read_rows(machines, given["policy"], case.first_year or case.start_year)
            if "policy" in given
            else rows_of_plan(machines, given["plan"], given.get("choices"))
        )
        Policy(machines, rows)  # It raises CaseError if the shares do not add up.
        return methods.decisions_with(case, rows)

    def pin(self, case: HorizonCase, model: PyomoModel, decisions: Decisions) -> None:
        from ...mdp.linear_program import pin_policy

        pin_policy(model, methods.evaluation_in(case, model, decisions))

    def read_model(self, case: HorizonCase, model: PyomoModel) -> Decisions:
        return methods.read_model(case, model)

    def load_decisions(self, case: HorizonCase, model: PyomoModel, decisions: Decisions, request: Request) -> None:
        from ...mdp.linear_program import load_policy

        if self.objective_is_rate:
            super().load_decisions(case, model, decisions, request)  # A solver finds the transient flow.
        else:
            load_policy(model, methods.evaluation_in(case, model, decisions))

    def evaluate(self, case: HorizonCase, decisions: Decisions) -> EvaluatedCost:
        return methods.cost_of_policy(case, decisions)

    def coupling_rows(self, case: HorizonCase, duals: Duals | None) -> list[dict[str, Any]]:
        return certificate_rows(limits_of(case), duals)

    def dual_bound(
        self, case: HorizonCase, limit_duals: Sequence[Floats], user_duals: Mapping[str, float], request: Request
    ) -> float:
        return methods.dual_bound(case, limit_duals, user_duals, request)

    def extension_at(
        self, case: HorizonCase, decisions: Decisions, variables: Mapping[str, float | None], request: Request
    ) -> ExtensionValues:
        # `dual_bound` counts the added cost itself.
        return super().extension_at(case, decisions, variables, request)._replace(least_unpriced_cost=0.0)

    def check_shared_inputs(self, case: HorizonCase, solution: Solution) -> Iterator[str]:
        from ...mdp.terminal_check import terminal_value_faults

        return terminal_value_faults(machine_of(case), lambda _: "the machine")

    def simulate(self, case: HorizonCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulation.simulate(methods.evaluation_of(case, decisions), rng, runs)


_FINITE, _DISCOUNTED = PolicyFamily("dp"), PolicyFamily("policy_iteration")
_AVERAGE = PolicyFamily("policy_iteration", is_average=True)


def family_for(case: HorizonCase) -> PolicyFamily:
    if not case.is_infinite:
        return _FINITE
    return _DISCOUNTED if case.discount_rate else _AVERAGE
