"""The output for `repair_level`."""

from collections.abc import Callable, Mapping
from typing import Any

from ....formulations.continuous.repair_level import evaluation
from ....formulations.continuous.repair_level.problem import RepairLevelCase
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, Solution
from ..charts import Chart
from ..table import Table
from .presenter import ContinuousPresenter


def schedule(case: RepairLevelCase, solution: Solution) -> Table:
    life, level = solution.decisions["life"], solution.decisions["level"]
    cover, (within, after) = min(life, case.warranty.length), evaluation.expected_failures(case, life, level)
    capital, repairs = (
        case.replacement.price + case.fee(level),
        [case.repair.cost_in_warranty * within, case.repair.cost * after],
    )
    rows: list[tuple[Any, ...]] = [
        ("under warranty", 0.0, cover, within, repairs[0], capital, capital + repairs[0]),
        ("after it", cover, life, after, repairs[1], 0.0, repairs[1]),
    ]
    if case.risk_aversion:
        rows.append(("risk premium", *[None] * 5, evaluation.repair_cost(case, life, level) - sum(repairs)))
    money = ("repair_cost", "capital", "cost")
    columns: dict[str, Any] = dict(
        zip(("phase", "start", "end", "failures", *money), zip(*rows, strict=True), strict=True)
    )
    return Table("One life", columns, money=money, totals=("failures", *money))


class RepairLevelPresenter(ContinuousPresenter[RepairLevelCase]):
    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .repair_level_charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from .repair_level_charts import baselines_of

        return baselines_of(case)

    tables = {"schedule": schedule}  # noqa: RUF012

    def recommend(self, case: RepairLevelCase, decisions: Decisions) -> str:
        life, level = decisions["life"], decisions["level"]
        early = ", before the warranty ends" * (life < case.warranty.length * (1 - 1e-9))
        upgrade = f"buy repair level {level:.4f} for {format_result(case.fee(level))}" if level else "buy no upgrade"
        return f"Replace at age {format_result(life)}{early}, and {upgrade}."

    def columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("life", "level")

    def map_columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("level",) if case.upgrade else ("life",)
