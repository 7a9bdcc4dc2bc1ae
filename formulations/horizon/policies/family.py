"""The `horizon` family where its answer is a policy, as the runners see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Rng
from ...errors import CaseError
from ...family import Answer, Decisions, Family, Method, Price
from ...sampling import Simulation
from ...solving import Model, Request
from ..family import check_doubts
from ..problem import HorizonCase
from . import methods, simulation, tables, wording
from .policy import Policy
from .rows import read_rows, rows_of_plan, state_text
from .schedule import schedule
from .summary import FIGURES


class Policies(Family[HorizonCase]):
    case_model = HorizonCase
    decides_by_policy = True
    tables = {  # noqa: RUF012
        "schedule": schedule,
        "policy": tables.policy,
        "actions": tables.actions,
        "limits": tables.limit_use,
    }
    printed_tables = ("policy", "schedule", "limits")
    main_table = "actions"

    def __init__(self, free_method: str, is_average: bool = False) -> None:
        self.methods = (
            Method(free_method, methods.solve_freely, refusal=methods.free_refusal),
            Method("lp", methods.solve_lp, uses_model=True, refusal=methods.lp_refusal),
        )
        self.objective_name = "average cost per period" if is_average else "expected present cost"
        self.objective_is_rate = is_average

    def check(self, case: HorizonCase) -> None:
        methods.setting_of(case)
        check_doubts(case)

    def build_model(self, case: HorizonCase) -> Model:
        return methods.build_model(case)

    def read_decisions(self, case: HorizonCase, given: Mapping[str, Any]) -> Decisions:
        if unknown := set(given) - {"policy", *FIGURES}:
            raise CaseError(f'"{min(unknown)}" is not a decision of this case, whose one decision is the policy')
        if "policy" not in given and "plan" not in given:
            raise CaseError("give a policy as a table with a row for each state, or a plan such as KKKR")
        machines = methods.setting_of(case)[0]
        rows = (
            read_rows(machines, given["policy"], case.first_year or case.start_year)
            if "policy" in given
            else rows_of_plan(machines, given["plan"], given.get("choices"))
        )
        Policy(machines, rows)
        return methods.decisions_with(case, rows)

    def pin(self, case: HorizonCase, model: Model, decisions: Decisions) -> None:
        methods.pin_policy(case, model, decisions)

    def price(self, case: HorizonCase, decisions: Decisions) -> Price:
        return methods.price_policy(case, decisions)

    def simulate(self, case: HorizonCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulation.simulate(methods.course_of(case, decisions), rng, runs)

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        is_allowed = "cycle" not in decisions and not self.price(case, decisions).broken
        reached = {"policy": tables.reached_rows(methods.course_of(case, decisions))} if is_allowed else decisions
        return wording.brief(case, reached)

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        course = methods.course_of(case, decisions)
        now = np.unique(course.steps.codes[course.start[course.node] > 0]).tolist()
        return wording.recommend(case, decisions, tables.reached_rows(course), map(case.menu.names.__getitem__, now))

    def findings(self, case: HorizonCase, decisions: Decisions) -> Sequence[str]:
        return wording.notes_on(case, decisions)

    def cautions(self, case: HorizonCase, decisions: Decisions) -> list[str]:
        steps = methods.course_of(case, decisions).steps
        if case.is_infinite and decisions["economic_life"] is None and case.menu.is_among(steps.codes, "O").any():
            return [
                "the policy overhauls one machine for ever; rules.max_overhauls or rules.max_calendar_age ends that"
            ]
        return []

    def contrast(self, case: HorizonCase, given: Decisions, best: Answer, request: Request) -> dict[str, Any]:
        """The likeliest state in which the two differ."""
        course, other = methods.course_of(case, given), methods.policy_of(case, best.decisions)
        steps, chance = course.steps, course.presence[course.node] * course.share
        entries = other.entries(steps.period, steps.before)
        agrees = ((other.codes[entries] == steps.codes[:, np.newaxis]) & (other.shares[entries] > 0)).any(axis=1)
        if not len(differing := np.flatnonzero((entries >= 0) & ~agrees)):
            return super().contrast(case, given, best, request)
        step, names = differing[np.argmax(chance[differing])], case.menu.names
        state = state_text(course.policy.conditions_in(steps.period[step], steps.before.at([step]))[0])
        own, better = (case.menu.deed(names[int(code)]) for code in (steps.codes[step], other.codes[entries[step], 0]))
        return {"explanation": f"It most often differs at {state}: it would {own}, where the best would {better}."}


_BY_GRADE, _DISCOUNTED, _AVERAGE = Policies("dp"), Policies("policy_iteration"), Policies("policy_iteration", True)


def family_for(case: HorizonCase) -> Policies:
    return _BY_GRADE if not case.is_infinite else _DISCOUNTED if case.discount_rate else _AVERAGE
