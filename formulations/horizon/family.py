"""The `horizon` family, as the runners see it."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from ..arrays import Rng
from ..errors import CaseError, CaseWarning
from ..family import Answer, Decisions, Family, Method, Price
from ..sampling import DEFAULT_RUNS, Simulation, summarise
from ..solving import Model, Request
from ..wording import counted, figure, listed
from . import methods, tables
from .diagnosis import first_gap
from .ledger import codes_of, follow
from .machines import machines_of
from .problem import VERBS, HorizonCase
from .simulation import run_plans


class Horizon(Family[HorizonCase]):
    case_model = HorizonCase
    objective_name = "expected present cost"
    methods = (
        Method("dp", methods.solve_dp, refusal=methods.dp_refusal),
        Method("milp", methods.solve_milp, uses_model=True, refusal=methods.milp_refusal),
    )
    tables = {"schedule": tables.schedule, "policy": tables.policy}  # noqa: RUF012

    def check(self, case: HorizonCase) -> None:
        if gap := first_gap(methods.network_of(case)):
            raise gap[1]
        for doubt in doubts_about(case):
            warnings.warn(f"{case.source}: {doubt}", CaseWarning, stacklevel=2)

    def build_model(self, case: HorizonCase) -> Model:
        return methods.build_model(case)

    def read_decisions(self, case: HorizonCase, given: Mapping[str, Any]) -> Decisions:
        if unknown := set(given) - {"plan", "plans", "start_year"}:
            raise CaseError(f'"{min(unknown)}" is not a decision of this problem, whose one decision is the plan')
        if case.start_year is not None and given.get("start_year", case.start_year) != case.start_year:
            raise CaseError(f"the plan starts in {given['start_year']}, and the case in {case.start_year}")
        if "plan" not in given:
            raise CaseError("give a plan: one letter K, O or R for each period")
        return {"plan": read_plan(given["plan"], case.periods)}

    def pin(self, case: HorizonCase, model: Model, decisions: Decisions) -> None:
        methods.pin_plan(model, decisions["plan"])

    def price(self, case: HorizonCase, decisions: Decisions) -> Price:
        return methods.price_plan(case, decisions["plan"])

    def simulate(self, case: HorizonCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        runs = runs or min(DEFAULT_RUNS, 2_000_000 // case.periods)
        return summarise(*run_plans(machines_of(case), codes_of(decisions["plan"]), rng, runs))

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        plan = decisions["plan"]
        return plan if len(plan) <= 40 else f"{plan[:37]}..."

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        plan, steps = decisions["plan"], []
        for kind in sorted(set(plan) - {"K"}, key=plan.index):
            when = [period + (case.start_year or 0) for period, letter in enumerate(plan) if letter == kind]
            unit = "" if case.start_year is not None else "periods " if len(when) > 1 else "period "
            steps.append(f"{VERBS[kind]} in {unit}{listed(when, most=8)}")
        advice = "; ".join(steps) or "keep the machine throughout"
        return f"{advice[0].upper()}{advice[1:]} ({self.brief(case, decisions)})."

    def cautions(self, case: HorizonCase, decisions: Decisions) -> list[str]:
        real_age = case.initial_age
        for period, letter in enumerate(decisions["plan"]):
            real_age = 0 if letter == "R" else real_age
            if case.rules.max_age is not None and real_age >= case.rules.max_age:
                return [
                    f"in {case.period_name(period)} the machine runs at a real age of {real_age}, though rules.max_age "
                    f"is {case.rules.max_age}: that rule counts the age that overhauls lower"
                ]
            real_age += 1
        return []

    def contrast(self, case: HorizonCase, given: Decisions, best: Answer, request: Request) -> dict[str, Any]:
        plan = given["plan"]
        if tables.recursion_applies(case, best):
            ages = follow(machines_of(case), codes_of(plan)).age[:, 0]
            for period, extra in enumerate(tables.extra_costs(case, plan)):
                if (loss := -min(extra.values())) > 0:
                    better = VERBS[min(extra, key=extra.__getitem__)]
                    how = f"at age {ages[period]}, to {VERBS[plan[period]]} costs {figure(loss)} more than to {better}"
                    return _first_wrong(case, period, how)
        elif (period := methods.first_costly_period(case, plan, best, request)) is not None:
            return _first_wrong(case, period, f"no best plan starts as it does and goes on to {VERBS[plan[period]]}")
        return super().contrast(case, given, best, request)


def _first_wrong(case: HorizonCase, period: int, how: str) -> dict[str, Any]:
    return {"explanation": f"It first goes wrong in {case.period_name(period)}: {how}.", "first_wrong_period": period}


def read_plan(plan: Any, periods: int, letters: str = "KOR") -> str:
    """A plan as people type it: in either case, with or without spaces and commas, or as a list."""
    text = "".join(map(str, plan)) if isinstance(plan, list | tuple) else str(plan)
    text = re.sub(r"[\s,;']" if "-" in letters else r"[\s,;-]", "", text).upper()
    for period, letter in enumerate(text):
        if letter not in letters:
            raise CaseError(f'the plan has "{letter}" for period {period}; use K (keep), O (overhaul) or R (replace)')
    if len(text) != periods:
        raise CaseError(
            f"the plan has {counted(len(text), 'letter')}, but needs one for each period from 0 to {periods - 1}"
        )
    return text


def doubts_about(case: HorizonCase) -> list[str]:
    """Input that is allowed, but is more often a slip."""
    doubts = []
    if case.discount_rate >= 1:
        doubts.append(
            f"discount_rate = {case.discount_rate:g} is {case.discount_rate:.0%} a period; 5% is written 0.05"
        )
    if case.repair and case.failures is None:
        doubts.append("[repair] has no effect, since there is no [failures]")
    if case.repair and case.repair.cost_in_warranty > case.repair.cost:
        doubts.append("repair.cost_in_warranty is above repair.cost, so the warranty makes failures dearer")
    for name in ("resale", "final_value"):
        if min(getattr(case.by_age, name) or [0]) < 0:
            doubts.append(f"by_age.{name} has a negative item, which is taken as a cost of disposal")
    return doubts


FAMILY = Horizon()
