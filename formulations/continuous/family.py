"""The `Family` base class and the two solution methods that every problem in continuous time has."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..core.errors import CaseError
from ..core.failures import FunctionLaw
from ..core.family import C, Family, Method
from ..core.solution import Decisions, Solution
from ..core.solver import PyomoModel, Request
from .probing import Probe, refutations
from .search_bounds import NoFeasibleDecision, or_infeasible

# SCIP satisfies each nonlinear constraint to 1e-8, which adds up to about this relative error in a cost.
MODEL_TOLERANCE = 1e-6


def search_method(search: Callable[[C, Request], Solution], tolerance: float = 1e-9) -> Method[C]:
    """Return the method "search", which needs no solver and takes no user constraints."""

    def solve(case: C, request: Request) -> Solution:
        return or_infeasible(lambda: search(case, request))

    def refusal(case: C, request: Request | None) -> str | None:
        return "search cannot obey user constraints; they need the Pyomo model" if request and request.extend else None

    return Method("search", solve, refusal=refusal, tolerance=tolerance, cross_check_gap=1e-6)


def model_method(
    name: str, solve: Callable[[C, Request], Solution], refusal: Callable[[C, Request | None], str | None] | None = None
) -> Method[C]:
    """Return the method that solves the Pyomo model. By default it refuses only a law that is a Python function."""

    def default_refusal(case: Any, request: Request | None) -> str | None:
        return needs_formula(case.failures, name.upper())

    return Method(name, solve, True, refusal or default_refusal, MODEL_TOLERANCE, 1e-6, cross_check_seconds=60)


def needs_formula(law: object, kind: str = "MINLP") -> str | None:
    """Return why a Pyomo model cannot state that failure law, or None if it can."""
    return f"the {kind} needs the law as a formula, not as a function" if isinstance(law, FunctionLaw) else None


class ContinuousFamily(Family[C]):
    objective_is_rate = True
    near_enough = 1e-6
    chosen: tuple[str, ...]
    """The names of the independent decisions. A result's other decisions are derived from them."""

    def build_model(self, case: C) -> PyomoModel:
        if refusal := self.methods[-1].refusal(case, None):
            raise CaseError(f"{case.source}: {refusal}")
        try:
            return self.model_of(case)
        except NoFeasibleDecision as conflict:
            raise CaseError(f"{case.source}: there is no model, since {conflict}") from None

    @abstractmethod
    def model_of(self, case: C) -> PyomoModel:
        """Build the Pyomo model of a case that the model's method does not refuse."""

    @abstractmethod
    def probe(self, case: C, claimed: Decisions) -> Probe:
        """Look for good decisions without the search bounds. `claimed` are those said to be best, or are empty."""

    def check_shared_inputs(self, case: C, solution: Solution) -> Iterator[str]:
        """Yield a sentence if a probe outside the search bounds refutes what the methods claim."""
        if isinstance(getattr(case, "failures", None), FunctionLaw) and self.objective_is_rate:
            return  # Such a law is itself solved on a grid, with no bounds.
        if solution.extended or solution.objective is None:
            # The claim may rest on user constraints, which the probe cannot obey.
            solution = or_infeasible(lambda: self.search(case))
        if solution.bound is not None or solution.status in ("infeasible", "unbounded"):
            yield from refutations(solution, self.probe(case, solution.decisions), partial(self.evaluate, case))

    @abstractmethod
    def search(self, case: C) -> Solution:
        """Solve by the method "search", with the default gap. It may raise NoFeasibleDecision."""

    def pin(self, case: C, model: PyomoModel, decisions: Decisions) -> None:
        from ..core.modelling import pyo

        model.given_decisions = pyo.ConstraintList()
        for name in self.chosen:
            if name in decisions:
                model.given_decisions.add(model.component(name) == decisions[name])


def complete_decisions(search: Callable[[], Solution]) -> Decisions:
    """Return the decisions of a search in which the user's are fixed. Raise CaseError if it finds none."""
    solution = or_infeasible(search)
    if solution.objective is None:
        raise CaseError(f"the decisions that are not given cannot be chosen; give them all. {solution.reason}")
    return solution.decisions
