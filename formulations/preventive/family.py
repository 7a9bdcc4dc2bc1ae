"""The `preventive` family, as the runners see it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily, methods_of
from ..continuous.sections import intensity_breach
from ..errors import KeyFault
from ..failures import TableLaw
from ..family import Decisions, Price
from ..sampling import DEFAULT_RUNS, Simulation
from ..solving import Model
from ..wording import amount, counted, figure
from . import ledger, tables
from .decisions import levels_text, plan_in, runs_of
from .given import read_decisions
from .model_size import model_refusal
from .problem import PreventiveCase
from .search import search
from .simulation import simulate

_SEARCH, _MINLP = methods_of(__name__.rpartition(".")[0], "minlp", search)


class Preventive(ContinuousFamily[PreventiveCase]):
    case_model = PreventiveCase
    objective_name = "the buyer's expected cost"
    objective_is_rate = False
    near_enough = 0.0
    methods = (_SEARCH, replace(_MINLP, refusal=model_refusal))
    tables = {"schedule": tables.schedule, "options": tables.options}  # noqa: RUF012
    printed_tables = ("options",)
    chosen = ("option", "level")

    def check(self, case: PreventiveCase) -> None:
        if isinstance(case.failures, TableLaw) and len(case.failures.per_period) < case.life:
            raise KeyFault("failures.per_period", f"too short for a life of {amount(case.life)}")
        with np.errstate(over="ignore"):
            if not case.failures.cumulative(np.float64(case.life)) <= 1e100:
                raise KeyFault("failures", "the expected number of failures overflows; check the law's unit of time")
        if (case.warranty.pro_rata_from or 0) > case.warranty.length:
            cause = f"is past warranty.length, {amount(case.warranty.length)}, which is that of the whole warranty"
            raise KeyFault("warranty.pro_rata_from", f"{cause}: the full part and the pro-rata part together")

    def read_decisions(self, case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
        return read_decisions(case, given)

    def pin(self, case: PreventiveCase, model: Model, decisions: Decisions) -> None:
        model.choice[decisions["option"], decisions["level"]].setlb(1)
        for visit, level in enumerate(decisions.get("levels", ()), 1):
            model.visit[decisions["option"], visit, level].setlb(1)

    def price(self, case: PreventiveCase, decisions: Decisions) -> Price:
        cost = sum(ledger.accounts(case, *plan_in(decisions))["cost"])
        peak = ledger.peak_intensity(case, ledger.follow(case, *plan_in(decisions)))
        return Price(cost, cost, intensity_breach(case.limits, peak))

    def simulate(self, case: PreventiveCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, *plan_in(decisions), rng, runs or DEFAULT_RUNS)

    def brief(self, case: PreventiveCase, decisions: Decisions) -> str:
        if len(set(decisions.get("levels", ()))) > 1:
            return f"option {decisions['option']}, levels {levels_text(decisions['levels'])}"
        return super().brief(case, decisions)

    def recommend(self, case: PreventiveCase, decisions: Decisions) -> str:
        if decisions["option"] == "none":
            return "Do no preventive maintenance."
        when = "over the whole life" if decisions["option"] == "whole_life" else "once the warranty has ended"
        vendor, levels = f"the vendor then pays {figure(decisions['vendor_cost'])}", decisions.get("levels", ())
        if len(set(levels)) <= 1:
            visits = counted(case.visits(decisions["option"]), "visit")
            return f"Maintain at level {decisions['level']} {when} ({visits}); {vendor}."
        runs = [
            (level, f"visit {first}" if first == last else f"visits {first}-{last}")
            for level, first, last in runs_of(levels)
        ]
        steps = [f"level {level} at {visits}" if level else f"skip {visits}" for level, visits in runs]
        return f"Maintain {when}, every {amount(case.maintenance.interval)}: {', '.join(steps)}; {vendor}."


FAMILY = Preventive()
