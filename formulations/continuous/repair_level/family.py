"""The `repair_level` problem's interface to the runners. Pyomo is loaded only when its model is needed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import CaseError
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ..family import ContinuousFamily, complete_decisions, model_method, search_method
from ..probing import Probe
from ..search_bounds import SearchBounds
from ..sections import intensity_violation, read_numbers
from . import evaluation
from .problem import RepairLevelCase, allowed_lives
from .search import find_bounds, search
from .simulation import simulate

if TYPE_CHECKING:
    from ..bounded_model import Formulation


def _formulation() -> "Formulation[RepairLevelCase]":
    from ..bounded_model import Formulation
    from .model import build, read

    return Formulation(find_bounds, lambda case: (*allowed_lives(case), 0), build, read)


def _solve_model(case: RepairLevelCase, request: Request) -> Solution:
    from ..bounded_model import solve_within_bounds
    from .model import build, quadrature_rule

    rules = []

    def build_and_remember(case: RepairLevelCase, bounds: SearchBounds) -> PyomoModel:
        rules.append(quadrature_rule(case, bounds))
        return build(case, bounds)

    solution = solve_within_bounds(replace(_formulation(), build=build_and_remember), case, request)
    if solution.objective is None or rules[-1] is None:
        return solution
    return evaluation.with_quadrature_error(case, solution, rules[-1])


class RepairLevel(ContinuousFamily[RepairLevelCase]):
    case_model = RepairLevelCase
    methods = (search_method(search, tolerance=1e-8), model_method("minlp", _solve_model))
    chosen = ("life", "level")

    def model_of(self, case: RepairLevelCase) -> PyomoModel:
        return _formulation().model_of(case)

    def read_model(self, case: RepairLevelCase, model: PyomoModel) -> Decisions:
        return _formulation().read(case, model)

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

    def search(self, case: RepairLevelCase) -> Solution:
        return search(case)

    def probe(self, case: RepairLevelCase, claimed: Decisions) -> Probe:
        from .probe import probe

        return probe(case, claimed)

    def evaluate(self, case: RepairLevelCase, decisions: Decisions) -> EvaluatedCost:
        life, rate = decisions["life"], evaluation.cost_rate(case, decisions["life"], decisions["level"])
        with np.errstate(divide="ignore", over="ignore"):
            peak = float(case.failures.intensity(np.array([0.0, life])).max())
        overflow = None if math.isfinite(rate) else "the expected number of failures overflows"
        return EvaluatedCost(
            rate, rate, case.limits.violation("life", life) or intensity_violation(case.limits, peak) or overflow
        )

    def simulate(self, case: RepairLevelCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["life"], decisions["level"], rng, runs or DEFAULT_RUNS)


FAMILY = RepairLevel()
