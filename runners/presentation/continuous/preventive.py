"""The output for `preventive`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ....formulations.continuous.preventive.decisions import levels_text, plan_in, runs_of
from ....formulations.continuous.preventive.problem import PreventiveCase
from ....formulations.core.phrases import counted, format_input, format_result
from ....formulations.core.solution import Baseline, Decisions, Solution
from ..charts import Chart
from . import preventive_tables as tables
from .presenter import ContinuousPresenter


class PreventivePresenter(ContinuousPresenter[PreventiveCase]):
    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .preventive_charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from .preventive_charts import baselines_of

        return baselines_of(case)

    objective_name = "the buyer's expected cost"

    tables = {"schedule": tables.schedule, "options": tables.options}  # noqa: RUF012

    def printed_tables(self, case: Any) -> Sequence[str]:
        return ("options",)

    def brief(self, case: PreventiveCase, decisions: Decisions) -> str:
        if len(set(decisions.get("levels", ()))) > 1:
            return f"option {decisions['option']}, levels {levels_text(decisions['levels'])}"
        return super().brief(case, decisions)

    def recommend(self, case: PreventiveCase, decisions: Decisions) -> str:
        if decisions["option"] == "none":
            return "Do no preventive maintenance."
        when = "over the whole life" if decisions["option"] == "whole_life" else "once the warranty has ended"
        vendor, levels = f"the vendor then pays {format_result(decisions['vendor_cost'])}", decisions.get("levels", ())
        if len(set(levels)) <= 1:
            visits = counted(case.visits(decisions["option"]), "visit")
            return f"Maintain at level {decisions['level']} {when} ({visits}); {vendor}."
        runs = [
            (level, f"visit {first}" if first == last else f"visits {first}-{last}")
            for level, first, last in runs_of(levels)
        ]
        steps = [f"level {level} at {visits}" if level else f"skip {visits}" for level, visits in runs]
        return f"Maintain {when}, every {format_input(case.maintenance.interval)}: {', '.join(steps)}; {vendor}."

    def columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level", *["levels"] * case.maintenance.level_by_visit, "vendor_cost")

    def cells(self, case: PreventiveCase, decisions: Decisions) -> Mapping[str, Any]:
        return decisions | {"levels": levels_text(case.at_each_visit(*plan_in(decisions))) or None}

    def map_columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level")
