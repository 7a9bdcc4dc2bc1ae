"""The `horizon` family, as the runners see it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..arrays import Rng
from ..errors import CaseError, CaseWarning
from ..family import Answer, Decisions, Family, Method, Price, SaleEffect
from ..sampling import DEFAULT_RUNS, Simulation, summarise
from ..solving import Model, Request
from ..wording import figure
from . import methods, tables
from .diagnosis import first_gap
from .equipment.consistency import doubts_about
from .equipment.resale import resale_by_fault
from .ledger import codes_of
from .machines import machine_of
from .problem import HorizonCase
from .simulation import run_plans

_LONGEST_BRIEF = 40


class Horizon(Family[HorizonCase]):
    case_model = HorizonCase
    objective_name = "expected present cost"
    methods = (
        Method("dp", methods.solve_dp, refusal=methods.dp_refusal),
        Method("milp", methods.solve_milp, uses_model=True, refusal=methods.milp_refusal),
    )
    tables = {"schedule": tables.schedule, "policy": tables.policy, "options": tables.options}  # noqa: RUF012

    def __init__(self, printed_tables: Sequence[str] = ("schedule",)) -> None:
        self.printed_tables = printed_tables

    def variant(self, case: HorizonCase) -> Family[HorizonCase]:
        if case.needs_policy:
            from .policies.family import family_for

            return family_for(case)
        return _WITH_CHOICES if case.menu.choices else FAMILY

    def check(self, case: HorizonCase) -> None:
        if gap := first_gap(methods.network_of(case)):
            raise gap[1]
        check_doubts(case)

    def build_model(self, case: HorizonCase) -> Model:
        return methods.build_model(case)

    def read_decisions(self, case: HorizonCase, given: Mapping[str, Any]) -> Decisions:
        if unknown := set(given) - {"plan", "choices", "plans", "choices_of_plans", "start_year"}:
            raise CaseError(f'"{min(unknown)}" is not a decision of this problem, whose one decision is the plan')
        if case.first_year is not None and given.get("start_year", case.first_year) != case.first_year:
            raise CaseError(f"the plan starts in {given['start_year']}, and the case in {case.first_year}")
        if "plan" not in given:
            raise CaseError("give a plan: one letter K, O or R for each period")
        return case.menu.read(given["plan"], given.get("choices"), case.periods)

    def pin(self, case: HorizonCase, model: Model, decisions: Decisions) -> None:
        methods.pin_plan(model, case.menu.actions(decisions))

    def price(self, case: HorizonCase, decisions: Decisions) -> Price:
        return methods.price_plan(case, decisions)

    def simulate(self, case: HorizonCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        runs = runs or min(DEFAULT_RUNS, 2_000_000 // case.periods)
        return summarise(*run_plans(machine_of(case), codes_of(case.menu, decisions), rng, runs))

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        plan, longest = case.menu.spelt(decisions), _LONGEST_BRIEF * (2 if case.menu.choices else 1)
        return plan if len(plan) <= longest else f"{plan[: longest - 3]}..."

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        advice = "; ".join(case.advice(case.menu.actions(decisions))) or "keep the machine throughout"
        return f"{advice[0].upper()}{advice[1:]} ({self.brief(case, decisions)})."

    def sale_effect(self, case: HorizonCase, decisions: Decisions) -> SaleEffect | None:
        from .final_sale import sale_effect

        return sale_effect(case, codes_of(case.menu, decisions))

    def contrast(self, case: HorizonCase, given: Decisions, best: Answer, request: Request) -> dict[str, Any]:
        plan, deed = case.menu.actions(given), case.menu.deed
        if tables.recursion_applies(case, best):
            ages = methods.ledger_of(case, given).age[:, 0]
            for period, extra in enumerate(tables.extra_costs(case, plan)):
                if (loss := -min(extra.values())) > 0:
                    better = deed(min(extra, key=extra.__getitem__))
                    how = f"at age {ages[period]}, to {deed(plan[period])} costs {figure(loss)} more than to {better}"
                    return _first_wrong(case, period, how)
        elif (period := methods.first_costly_period(case, plan, best, request)) is not None:
            return _first_wrong(case, period, f"no best plan starts as it does and goes on to {deed(plan[period])}")
        return super().contrast(case, given, best, request)


def _first_wrong(case: HorizonCase, period: int, how: str) -> dict[str, Any]:
    return {"explanation": f"It first goes wrong in {case.period_name(period)}: {how}.", "first_wrong_period": period}


def check_doubts(case: HorizonCase) -> None:
    """Raise KeyFault if the case must state `replacement.resale_by`, and warn of input that is allowed but unusual."""
    if fault := resale_by_fault(machine_of(case)):
        raise fault[1]
    for doubt in doubts_about(case):
        warnings.warn(f"{case.source}: {doubt}", CaseWarning, stacklevel=3)


FAMILY = Horizon()
_WITH_CHOICES = Horizon(("schedule", "options"))
