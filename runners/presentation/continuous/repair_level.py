"""The tables, charts, baselines and sentences of a `repair_level` result."""

from functools import partial

import numpy as np

from ....formulations.continuous.repair_level import evaluation
from ....formulations.continuous.repair_level.family import FAMILY
from ....formulations.continuous.repair_level.problem import RepairLevelCase
from ....formulations.continuous.repair_level.search import search
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline, Decisions, Solution, baseline_of
from ..charts import Chart
from ..presenter import ChartMakers
from ..table import Table
from .presenter import POINTS, ContinuousPresenter, Rival, around, curve, curve_chart, fixed_age_baseline


def _life_chart(case: RepairLevelCase, solution: Solution) -> Chart:
    decisions, chosen = solution.decisions, solution.decisions["level"]
    rivals: list[Rival] = [("no upgrade", "other", {"level": 0.0})] if chosen else []
    label = f"repair level {chosen:.4f}" if chosen else "no upgrade"
    evaluate, lives = partial(FAMILY.evaluate, case), around(decisions["life"])
    panel = curve(evaluate, decisions, "life", lives, "age at replacement", label, rivals)
    return curve_chart("The cost of replacing earlier or later", panel, solution)


def _level_chart(case: RepairLevelCase, solution: Solution) -> Chart | None:
    if case.upgrade is None:
        return None
    # The second point shows the fixed fee as the step that it is.
    levels = np.append(np.linspace(0, 1, POINTS), 1e-9)
    x_label = "repair level (0: no upgrade; 1: as good as new)"
    panel = curve(partial(FAMILY.evaluate, case), solution.decisions, "level", levels, x_label, "at the same life")
    return curve_chart("The cost of a lesser or better repair", panel, solution)


def schedule(case: RepairLevelCase, solution: Solution) -> Table:
    life, level = solution.decisions["life"], solution.decisions["level"]
    cover, (within, after) = min(life, case.warranty.length), evaluation.expected_failures(case, life, level)
    capital = case.replacement.price + case.fee(level)
    repairs = [case.repair.cost_in_warranty * within, case.repair.cost * after]
    rows: list[tuple[str | float | None, ...]] = [
        ("under warranty", 0.0, cover, within, repairs[0], capital, capital + repairs[0]),
        ("after it", cover, life, after, repairs[1], 0.0, repairs[1]),
    ]
    if case.risk_aversion:
        rows.append(("risk premium", *[None] * 5, evaluation.repair_cost(case, life, level) - sum(repairs)))
    money = ("repair_cost", "capital", "cost")
    names: list[str] = ["phase", "start", "end", "failures", *money]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    return Table("One life", columns, money=money, totals=("failures", *money))


class RepairLevelPresenter(ContinuousPresenter[RepairLevelCase]):
    tables = {"schedule": schedule}  # noqa: RUF012

    @property
    def charts(self) -> ChartMakers[RepairLevelCase]:
        return {"life": _life_chart, "level": _level_chart}

    def baselines(self, case: RepairLevelCase) -> list[Baseline]:
        evaluate = partial(FAMILY.evaluate, case)
        baselines = [
            fixed_age_baseline("Buy no upgrade, and replace at a fixed age", evaluate, lambda: search(case, level=0.0))
        ]
        if case.warranty.length:
            baselines.append(
                baseline_of("Replace when the warranty ends", evaluate({"life": case.warranty.length, "level": 0.0}))
            )
        return baselines

    def recommend(self, case: RepairLevelCase, decisions: Decisions) -> str:
        life, level = decisions["life"], decisions["level"]
        early = ", before the warranty ends" if life < case.warranty.length * (1 - 1e-9) else ""
        upgrade = f"buy repair level {level:.4f} for {format_result(case.fee(level))}" if level else "buy no upgrade"
        return f"Replace at age {format_result(life)}{early}, and {upgrade}."

    def columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("life", "level")

    def map_columns(self, case: RepairLevelCase) -> tuple[str, ...]:
        return ("level",) if case.upgrade else ("life",)
