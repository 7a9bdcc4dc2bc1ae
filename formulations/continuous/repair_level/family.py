"""The `repair_level` family, as the runners see it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import CaseError
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost
from ..family import ContinuousFamily, complete_decisions, methods_of
from ..sections import intensity_violation, read_numbers
from . import evaluation
from .problem import RepairLevelCase
from .search import search
from .simulation import simulate


class RepairLevel(ContinuousFamily[RepairLevelCase]):
    case_model = RepairLevelCase
    methods = methods_of(__name__.rpartition(".")[0], "minlp", search, tolerance=1e-8)
    chosen = ("life", "level")

    def read_decisions(self, case: RepairLevelCase, given: Mapping[str, Any]) -> Decisions:
        fixed = read_numbers(given, self.chosen)
        if not fixed or fixed.get("life") == 0 or fixed.get("level", 0) > 1:
            raise CaseError("give a life above 0, a level from 0 to 1, or both")
        if fixed.get("level") and case.upgrade is None:
            raise CaseError("the case has no [upgrade], so the level is 0")
        if "life" not in fixed:
            return complete_decisions(lambda: search(case, level=fixed["level"]))
        if "level" not in fixed:
            limits = case.limits.model_construct(min_life=fixed["life"], max_life=fixed["life"])
            return complete_decisions(lambda: search(case.model_copy(update={"limits": limits})))
        return fixed

    def evaluate(self, case: RepairLevelCase, decisions: Decisions) -> EvaluatedCost:
        life, rate = decisions["life"], evaluation.cost_rate(case, decisions["life"], decisions["level"])
        with np.errstate(divide="ignore", over="ignore"):
            peak = float(case.failures.intensity(np.array([0.0, life])).max())
        overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
        return EvaluatedCost(
            rate, rate, case.limits.breach("life", life) or intensity_violation(case.limits, peak) or overflow
        )

    def simulate(self, case: RepairLevelCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["life"], decisions["level"], rng, runs or DEFAULT_RUNS)


FAMILY = RepairLevel()
