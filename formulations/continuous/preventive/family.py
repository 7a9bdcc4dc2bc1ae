"""The `preventive` family, as the runners see it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import KeyFault
from ...core.failures import TableLaw
from ...core.phrases import format_input
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost
from ...core.solver import PyomoModel
from ..family import ContinuousFamily, methods_of
from ..sections import intensity_violation
from . import evaluation
from .decisions import plan_in
from .given import read_decisions
from .model_size import model_refusal
from .problem import PreventiveCase
from .search import search
from .simulation import simulate

_SEARCH, _MINLP = methods_of(__name__.rpartition(".")[0], "minlp", search)


class Preventive(ContinuousFamily[PreventiveCase]):
    case_model = PreventiveCase
    objective_is_rate = False
    near_enough = 0.0
    methods = (_SEARCH, replace(_MINLP, refusal=model_refusal))
    chosen = ("option", "level")

    def check(self, case: PreventiveCase) -> None:
        if isinstance(case.failures, TableLaw) and len(case.failures.per_period) < case.life:
            raise KeyFault("failures.per_period", f"too short for a life of {format_input(case.life)}")
        with np.errstate(over="ignore"):
            if not case.failures.cumulative(np.float64(case.life)) <= 1e100:
                raise KeyFault("failures", "the expected number of failures overflows; check the law's unit of time")
        if (case.warranty.pro_rata_from or 0) > case.warranty.length:
            cause = (
                f"is past warranty.length, {format_input(case.warranty.length)}, which is that of the whole warranty"
            )
            raise KeyFault("warranty.pro_rata_from", f"{cause}: the full part and the pro-rata part together")

    def read_decisions(self, case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
        return read_decisions(case, given)

    def pin(self, case: PreventiveCase, model: PyomoModel, decisions: Decisions) -> None:
        model.choice[decisions["option"], decisions["level"]].setlb(1)
        for visit, level in enumerate(decisions.get("levels", ()), 1):
            model.visit[decisions["option"], visit, level].setlb(1)

    def evaluate(self, case: PreventiveCase, decisions: Decisions) -> EvaluatedCost:
        cost = sum(evaluation.accounts(case, *plan_in(decisions))["cost"])
        peak = evaluation.peak_intensity(case, evaluation.follow(case, *plan_in(decisions)))
        return EvaluatedCost(cost, cost, intensity_violation(case.limits, peak))

    def simulate(self, case: PreventiveCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, *plan_in(decisions), rng, runs or DEFAULT_RUNS)


FAMILY = Preventive()
