"""What the families in continuous time have in common, as the runners see them."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..core.errors import CaseError
from ..core.failures import FunctionLaw
from ..core.family import C, Family, Method
from ..core.solution import Decisions, Solution
from ..core.solver import PyomoModel, Request
from .search_bounds import NoFeasibleDecision

# SCIP keeps each nonlinear row to 1e-8, which adds up to about this in a cost.
MODEL_TOLERANCE = 1e-6


def methods_of(
    package: str, model_name: str, search: Callable[[Any, Request], Solution], tolerance: float = 1e-9
) -> tuple[Method[Any], ...]:
    """The search, and the model in the package's module of that name, which is loaded late."""

    def guarded_search(case: Any, request: Request) -> Solution:
        try:
            return search(case, request)
        except NoFeasibleDecision as clash:
            return clash.solution()

    def refusal(case: Any, request: Request | None) -> str | None:
        return "search cannot obey added rules; they need the Pyomo model" if request and request.extend else None

    def model_refusal(case: Any, request: Request | None) -> str | None:
        is_function = isinstance(case.failures, FunctionLaw)
        return f"the {model_name.upper()} needs the law as a formula, not as a function" if is_function else None

    def solve_model(case: Any, request: Request) -> Solution:
        return import_module(f"{package}.model").solve(case, request)

    return (
        Method("search", guarded_search, refusal=refusal, tolerance=tolerance, cross_check_gap=1e-6),
        Method(
            model_name,
            solve_model,
            True,
            model_refusal,
            tolerance=MODEL_TOLERANCE,
            cross_check_gap=1e-6,
            cross_check_seconds=60,
        ),
    )


class ContinuousFamily(Family[C]):
    objective_is_rate = True
    near_enough = 1e-6
    chosen: tuple[str, ...]
    """The decisions that the others follow from."""

    def build_model(self, case: C) -> PyomoModel:
        if refusal := self.methods[-1].refusal(case, None):
            raise CaseError(f"{case.source}: {refusal}")
        try:
            return self.model_of(case)
        except NoFeasibleDecision as clash:
            raise CaseError(f"{case.source}: there is no model, since {clash}") from None

    def model_of(self, case: C) -> PyomoModel:
        package = type(self).__module__.rpartition(".")[0]
        return import_module(f"{package}.model").build_model(case)

    def pin(self, case: C, model: PyomoModel, decisions: Decisions) -> None:
        from ..core.modelling import pyo

        model.given_decisions = pyo.ConstraintList()
        for name in self.chosen:
            if name in decisions:
                model.given_decisions.add(model.component(name) == decisions[name])


def complete_decisions(search: Callable[[], Solution]) -> Decisions:
    """The best decisions among those that share what the analyst gave."""
    try:
        solution = search()
    except NoFeasibleDecision as clash:
        solution = clash.solution()
    if solution.objective is None:
        raise CaseError(f"the decisions that are not given cannot be chosen; give them all. {solution.reason}")
    return solution.decisions
