"""A fleet's plan in sentences, tables and charts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ....formulations.core.arrays import Ints
from ....formulations.core.phrases import counted, format_result
from ....formulations.core.solution import Baseline, Decisions, Solution
from ....formulations.core.solver import Request
from ....formulations.fleet.evaluation import Plans, evaluate_fleet, plans_in
from ....formulations.fleet.problem import FleetCase
from ..charts import Chart
from ..presenter import Presenter, SaleEffect
from . import tables

_MOST_NAMES_SHOWN = 8


def _by_row(case: FleetCase, decisions: Decisions) -> tuple[list[str], Any]:
    plans, texts = plans_in(case, decisions), [""] * len(case.assets)
    for row, count, plan in zip(plans.rows.tolist(), plans.counts.tolist(), plans.spelt(case), strict=True):
        texts[row] = f"{texts[row]}, {f'{count} x ' * bool(case.assets.counts[row] > 1)}{plan}".removeprefix(", ")
    return texts, np.bincount(plans.rows, evaluate_fleet(case, plans, ()).costs * plans.counts)


def _actions(case: FleetCase, plans: Plans, periods: slice) -> str:
    def count(letters: Ints, code: Any) -> int:
        return int(((letters[periods] == code) @ plans.counts).sum())

    def of_kind(kind: str, noun: str, names: tuple[str, ...]) -> str:
        numbers = {name: count(plans.letters, case.assets.codes_of(name)[plans.rows]) for name in names}
        taken = [f"{number:,} {name}" for name, number in numbers.items() if number]
        shown = ", ".join(taken[:_MOST_NAMES_SHOWN]) + ", ..." * (len(taken) > _MOST_NAMES_SHOWN)
        return counted(count(plans.kinds, ord(kind)), noun) + f" ({shown})" * bool(taken)

    return (
        f"{of_kind('R', 'replacement', case.action_set.models)} and "
        f"{of_kind('O', 'overhaul', case.action_set.overhauls)}"
    )


_GLOSSARY = (
    "A present cost counts later payments at their value today. Periods count from 0. A plan has one letter for each "
    "period: K to keep, O to overhaul, R to replace."
)


class FleetPresenter(Presenter[FleetCase]):
    glossary = _GLOSSARY

    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from ....formulations.fleet.baselines import fleet_baselines

        return fleet_baselines(case)

    objective_name = "expected present cost"

    tables = {  # noqa: RUF012
        "schedule": tables.schedule,
        "assets": tables.by_asset,
        "limits": tables.limit_use,
        "alternatives": tables.alternatives,
        "choices": tables.choices,
        "classes": tables.by_class,
    }

    def printed_tables(self, case: FleetCase) -> Sequence[str]:
        optional = {"classes": case.assets.class_names, "choices": case.named}
        return ("alternatives", *(name for name in optional if optional[name]), "assets", "schedule", "limits")

    def describe_input(self, case: FleetCase) -> Sequence[str]:
        return case.assets.summary

    def sale_effect(self, case: FleetCase, decisions: Decisions) -> SaleEffect | None:
        from .final_sale import sale_effect

        return sale_effect(case)

    def brief(self, case: FleetCase, decisions: Decisions) -> str:
        return _actions(case, plans_in(case, decisions), slice(None))

    def recommend(self, case: FleetCase, decisions: Decisions) -> str:
        plans, machines = plans_in(case, decisions), counted(int(case.assets.counts.sum()), "machine")
        first = f"{case.period_name(0)} has {_actions(case, plans, slice(1))}"
        return f"Plan {_actions(case, plans, slice(None))} for {machines}; {first}."

    def contrast(self, case: FleetCase, given: Decisions, best: Solution, request: Request) -> dict[str, Any]:
        (own_plans, own_costs), (best_plans, best_costs) = (_by_row(case, each) for each in (given, best.decisions))
        moved = [
            row
            for row in np.argsort(best_costs - own_costs, kind="stable").tolist()
            if own_plans[row] != best_plans[row]
        ]
        columns = case.assets.labels(np.array(moved, dtype=int)) | {
            "yours": [own_plans[row] for row in moved],
            "best": [best_plans[row] for row in moved],
            "saving": (own_costs - best_costs)[moved].tolist(),
        }
        moves = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        largest = f' The largest saving is {format_result(moves[0]["saving"])}, on "{moves[0]["id"]}".' if moves else ""
        return {"explanation": f"The best plan moves {counted(len(moves), 'asset')}.{largest}", "moves": moves}

    def columns(self, case: FleetCase) -> tuple[str, ...]:
        return ("replacements", "overhauls", *(f"choice_{name}" for name in case.action_set.choices))

    def cells(self, case: FleetCase, decisions: Decisions) -> Mapping[str, Any]:
        entries = decisions["assets"]
        counted = [("plan", "R"), ("plan", "O"), *(("choices", name) for name in case.action_set.choices)]
        counts = (sum(each["count"] * each[field].count(action) for each in entries) for field, action in counted)
        return dict(zip(self.columns(case), counts, strict=True))
