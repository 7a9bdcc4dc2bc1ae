"""The `lifecycle` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import KeyFault
from ...core.phrases import format_input, format_result
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost
from ...core.solver import PyomoModel
from ..family import ContinuousFamily
from .evaluation import policy_of
from .given import read_decisions
from .methods import METHODS, formulation_of
from .problem import LifecycleCase
from .simulation import simulate

NEGLIGIBLE_FACTOR = 1e-3


class Lifecycle(ContinuousFamily[LifecycleCase]):
    case_model = LifecycleCase
    methods = METHODS
    chosen = ("life", "overhauls", "improvement")

    def check(self, case: LifecycleCase) -> None:
        if not case.discount_rate or case.discount_period is not None or not case.repair.cost:
            return
        # A life is about as long as repairs take to cost as much as a new machine.
        with np.errstate(all="ignore"):
            age = float(case.failures.inverse(np.float64(case.replacement.price / case.repair.cost)))
        age = min(age, case.limits.max_life or math.inf)
        if math.isfinite(age) and math.exp(-case.force * age) < NEGLIGIBLE_FACTOR:
            cause = (
                f"missing: at discount_rate = {format_input(case.discount_rate)} "
                "for each unit of the failure law's time, "
                f"money at age {format_result(age)} would count for under "
                f"{NEGLIGIBLE_FACTOR:.1%}. Give the length of time "
                "that the rate is for: 365 for a yearly rate in a case of days, or 1. 8% is written 0.08"
            )
            raise KeyFault("discount_period", cause)

    def read_decisions(self, case: LifecycleCase, given: Mapping[str, Any]) -> Decisions:
        return read_decisions(case, given)

    def model_of(self, case: LifecycleCase) -> PyomoModel:
        formulation = formulation_of(case)
        return formulation.build(case, formulation.region(case, 0.0))

    def pin(self, case: LifecycleCase, model: PyomoModel, decisions: Decisions) -> None:
        unused = () if decisions["overhauls"] else ("improvement",)
        super().pin(case, model, {name: value for name, value in decisions.items() if name not in unused})
        # The last interval follows from the life.
        for number, length in enumerate(decisions.get("intervals", [])[:-1]):
            if number in model.intervals:
                model.given_decisions.add(model.intervals[number] == length)

    def evaluate(self, case: LifecycleCase, decisions: Decisions) -> EvaluatedCost:
        return policy_of(case, decisions).evaluate()

    def simulate(self, case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions, rng, runs or DEFAULT_RUNS)


FAMILY = Lifecycle()
