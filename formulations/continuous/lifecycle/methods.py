"""The two methods for `lifecycle`: the search, and the MINLP with the cases that it refuses. Pyomo loads late."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.solution import Solution
from ...core.solver import PyomoModel, Request
from ..discounting import present_failures
from ..family import model_method, needs_formula, search_method
from ..search_bounds import SearchBounds
from .evaluation import policy_of
from .problem import LifecycleCase
from .search import search
from .search_bounds import find_bounds
from .unequal.search_bounds import refusal_of, unequal_bounds

if TYPE_CHECKING:
    from ..bounded_model import Formulation

# With discounting or unequal intervals a solver's proof may take hours, though its best policy comes early.
_MOST_SECONDS = 60.0
_MOST_MACHINES_COVERED = 1e5


def formulation_of(case: LifecycleCase) -> "Formulation[LifecycleCase]":
    from ..bounded_model import Formulation
    from . import model as equal
    from .unequal import model as unequal

    if case.is_unequal:
        # A slightly higher upper bound admits many more intervals, so the bounds widen no further than they must.
        return Formulation(unequal_bounds, unequal.build, unequal.read, ("life", "overhauls"), widening=1.01)
    return Formulation(find_bounds, equal.build, equal.read, ("life", "overhauls", "interval"))


def solve_model(case: LifecycleCase, request: Request) -> Solution:
    from ...core.modelling import apply_extension
    from ..bounded_model import solve_within_bounds

    formulation, uses_warranty = formulation_of(case), []

    def build_what_is_used(case: LifecycleCase, bounds: SearchBounds) -> PyomoModel:
        if request.extend is not None and case.warranty.negotiate and not uses_warranty:
            model = formulation.build(case, bounds)
            uses_warranty.append(apply_extension(model, request.extend).mentions(model.warranty))
        return formulation.build(case, bounds, with_warranty=any(uses_warranty))

    if request.time_limit is None and (case.is_unequal or case.discount_rate):
        request = replace(request, time_limit=_MOST_SECONDS)
    solution = solve_within_bounds(replace(formulation, build=build_what_is_used), case, request)
    if solution.status == "feasible" and solution.objective is not None:
        # A solver that is stopped early may leave slack in the rows that only bound a cost.
        cost = policy_of(case, solution.decisions).evaluate().cost + solution.added_cost
        return replace(solution, objective=min(solution.objective, cost))
    return solution


def _model_refusal(case: LifecycleCase, request: Request | None) -> str | None:
    # User constraints may bound what the case leaves open.
    is_settled = case.is_unequal and not (request and request.extend)
    return needs_formula(case.failures) or _beyond_precision(case) or (refusal_of(case) if is_settled else None)


def _beyond_precision(case: LifecycleCase) -> str | None:
    """Refuse a warranty that covers so many failures that cancellation makes a solver prove wrong answers."""
    if case.warranty_overflows:
        return "the MINLP cannot hold the failures expected under warranty; check warranty.length, or use search"
    repair, length = case.repair, min(case.warranty.length, case.limits.range_of("life")[1])
    if not (case.discount_rate or case.is_unequal) or repair.cost_in_warranty * _MOST_MACHINES_COVERED >= repair.cost:
        return None
    with np.errstate(over="ignore"):
        machines = (
            repair.cost
            * float(present_failures(case.smooth_law, case.continuous_rate, length))
            / case.replacement.price
        )
    if machines <= _MOST_MACHINES_COVERED:
        return None
    return (
        f"the warranty's free repairs cost as much as {machines:.2g} machines, and the MINLP takes up to "
        f"{_MOST_MACHINES_COVERED:,.0f}; check warranty.length, or use search"
    )


METHODS = (search_method(search), model_method("minlp", solve_model, _model_refusal))
