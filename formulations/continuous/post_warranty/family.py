"""The `post_warranty` problem's interface to the runners. Pyomo is loaded only when its model is needed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...core.arrays import Rng
from ...core.errors import CaseError
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ..family import ContinuousFamily, model_method, search_method
from ..probing import Probe
from ..sections import read_numbers
from .evaluation import evaluate
from .posterior import allowed_lives, wear_of
from .problem import PostWarrantyCase
from .search import find_bounds, search
from .simulation import simulate

if TYPE_CHECKING:
    from ..bounded_model import Formulation


def _formulation() -> "Formulation[PostWarrantyCase]":
    from ..bounded_model import Formulation
    from .model import build, read

    return Formulation(find_bounds, lambda case: (*allowed_lives(case, wear_of(case)), 0), build, read)


def _solve_model(case: PostWarrantyCase, request: Request) -> Solution:
    from ..bounded_model import solve_within_bounds

    return solve_within_bounds(_formulation(), case, request)


class PostWarranty(ContinuousFamily[PostWarrantyCase]):
    case_model = PostWarrantyCase
    methods = (search_method(search), model_method("nlp", _solve_model))
    chosen = ("keep_for",)

    def model_of(self, case: PostWarrantyCase) -> PyomoModel:
        return _formulation().model_of(case)

    def read_model(self, case: PostWarrantyCase, model: PyomoModel) -> Decisions:
        return _formulation().read(case, model)

    def read_decisions(self, case: PostWarrantyCase, given: Mapping[str, Any]) -> Decisions:
        decisions = read_numbers(given, self.chosen)
        if not decisions or decisions["keep_for"] + case.warranty.length == 0:
            raise CaseError("give keep_for: how long the unit is kept after the warranty, for a life above 0")
        return decisions

    def search(self, case: PostWarrantyCase) -> Solution:
        return search(case)

    def probe(self, case: PostWarrantyCase, claimed: Decisions) -> Probe:
        from .probe import probe

        return probe(case, claimed)

    def evaluate(self, case: PostWarrantyCase, decisions: Decisions) -> EvaluatedCost:
        return evaluate(case, decisions["keep_for"])

    def simulate(self, case: PostWarrantyCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["keep_for"], rng, runs or DEFAULT_RUNS)


FAMILY = PostWarranty()
