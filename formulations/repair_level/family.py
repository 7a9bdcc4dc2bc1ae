"""The `repair_level` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily, completed, methods_of
from ..continuous.sections import intensity_breach, read_numbers
from ..errors import CaseError
from ..family import Answer, Decisions, Price, Table
from ..sampling import DEFAULT_RUNS, Simulation
from ..wording import figure
from . import ledger
from .problem import RepairLevelCase
from .search import search
from .simulation import simulate


def schedule(case: RepairLevelCase, answer: Answer) -> Table:
    life, level = answer.decisions["life"], answer.decisions["level"]
    cover, (within, after) = min(life, case.warranty.length), ledger.expected_failures(case, life, level)
    capital, repairs = (
        case.replacement.price + case.fee(level),
        [case.repair.cost_in_warranty * within, case.repair.cost * after],
    )
    rows: list[tuple[Any, ...]] = [
        ("under warranty", 0.0, cover, within, repairs[0], capital, capital + repairs[0]),
        ("after it", cover, life, after, repairs[1], 0.0, repairs[1]),
    ]
    if case.risk_aversion:
        rows.append(("risk premium", *[None] * 5, ledger.repair_cost(case, life, level) - sum(repairs)))
    money = ("repair_cost", "capital", "cost")
    columns: dict[str, Any] = dict(
        zip(("phase", "start", "end", "failures", *money), zip(*rows, strict=True), strict=True)
    )
    return Table("One life", columns, money=money, totals=("failures", *money))


class RepairLevel(ContinuousFamily[RepairLevelCase]):
    case_model = RepairLevelCase
    methods = methods_of(__name__.rpartition(".")[0], "minlp", search, tolerance=1e-8)
    tables = {"schedule": schedule}  # noqa: RUF012
    chosen = ("life", "level")

    def read_decisions(self, case: RepairLevelCase, given: Mapping[str, Any]) -> Decisions:
        fixed = read_numbers(given, self.chosen)
        if not fixed or fixed.get("life") == 0 or fixed.get("level", 0) > 1:
            raise CaseError("give a life above 0, a level from 0 to 1, or both")
        if fixed.get("level") and case.upgrade is None:
            raise CaseError("the case has no [upgrade], so the level is 0")
        if "life" not in fixed:
            return completed(lambda: search(case, level=fixed["level"]))
        if "level" not in fixed:
            limits = case.limits.model_construct(min_life=fixed["life"], max_life=fixed["life"])
            return completed(lambda: search(case.model_copy(update={"limits": limits})))
        return fixed

    def price(self, case: RepairLevelCase, decisions: Decisions) -> Price:
        life, rate = decisions["life"], ledger.cost_rate(case, decisions["life"], decisions["level"])
        with np.errstate(divide="ignore", over="ignore"):
            peak = float(case.failures.intensity(np.array([0.0, life])).max())
        overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
        return Price(rate, rate, case.limits.breach("life", life) or intensity_breach(case.limits, peak) or overflow)

    def simulate(self, case: RepairLevelCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["life"], decisions["level"], rng, runs or DEFAULT_RUNS)

    def recommend(self, case: RepairLevelCase, decisions: Decisions) -> str:
        life, level = decisions["life"], decisions["level"]
        early = ", before the warranty ends" * (life < case.warranty.length * (1 - 1e-9))
        upgrade = f"buy repair level {level:.4f} for {figure(case.fee(level))}" if level else "buy no upgrade"
        return f"Replace at age {figure(life)}{early}, and {upgrade}."


FAMILY = RepairLevel()
