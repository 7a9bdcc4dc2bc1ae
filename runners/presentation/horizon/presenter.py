"""One machine's plan in sentences, tables and charts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, Solution
from ....formulations.core.solver import Request
from ....formulations.evaluation.plans import codes_of
from ....formulations.horizon import methods
from ....formulations.horizon.problem import HorizonCase
from ..charts import Chart
from ..periods import describe_actions
from ..presenter import Presenter, SaleEffect
from . import tables

_LONGEST_BRIEF = 40


def _first_wrong(case: HorizonCase, period: int, how: str) -> dict[str, Any]:
    return {"explanation": f"It first goes wrong in {case.period_name(period)}: {how}.", "first_wrong_period": period}


_GLOSSARY = (
    "A present cost counts later payments at their value today. Periods count from 0. A plan has one letter for each "
    "period: K to keep, O to overhaul, R to replace."
)


class PlanPresenter(Presenter[HorizonCase]):
    glossary = _GLOSSARY

    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from ....formulations.horizon.baselines import plan_baselines

        return plan_baselines(case)

    objective_name = "expected present cost"

    tables = {"schedule": tables.schedule, "policy": tables.policy, "options": tables.options}  # noqa: RUF012

    def printed_tables(self, case: HorizonCase) -> Sequence[str]:
        return ("schedule", "options") if case.action_set.choices else ("schedule",)

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        plan, longest = case.action_set.format_plan(decisions), _LONGEST_BRIEF * (2 if case.action_set.choices else 1)
        return plan if len(plan) <= longest else f"{plan[: longest - 3]}..."

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        advice = "; ".join(describe_actions(case, case.action_set.actions(decisions))) or "keep the machine throughout"
        return f"{advice[0].upper()}{advice[1:]} ({self.brief(case, decisions)})."

    def sale_effect(self, case: HorizonCase, decisions: Decisions) -> SaleEffect | None:
        from .final_sale import sale_effect

        return sale_effect(case, codes_of(case.action_set, decisions))

    def contrast(self, case: HorizonCase, given: Decisions, best: Solution, request: Request) -> dict[str, Any]:
        plan, action_label = case.action_set.actions(given), case.action_set.action_label
        if tables.recursion_applies(case, best):
            ages = methods.evaluation_of(case, given).age[:, 0]
            for period, extra in enumerate(tables.extra_costs(case, plan)):
                if (loss := -min(extra.values())) > 0:
                    better = action_label(min(extra, key=extra.__getitem__))
                    how = (
                        f"at age {ages[period]}, to {action_label(plan[period])} costs "
                        f"{format_result(loss)} more than to {better}"
                    )
                    return _first_wrong(case, period, how)
        elif (period := methods.first_costly_period(case, plan, best, request)) is not None:
            return _first_wrong(
                case, period, f"no best plan starts as it does and goes on to {action_label(plan[period])}"
            )
        return super().contrast(case, given, best, request)

    def columns(self, case: HorizonCase) -> tuple[str, ...]:
        return ("plan",)

    def cells(self, case: HorizonCase, decisions: Decisions) -> Mapping[str, Any]:
        return {"plan": case.action_set.format_plan(decisions)}
