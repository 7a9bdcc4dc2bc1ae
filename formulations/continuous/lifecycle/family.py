"""The `lifecycle` problem's interface to the runners: its two methods, and the reading of the user's decisions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import CaseError, KeyFault
from ...core.phrases import counted, format_input, format_result
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ..discounting import present_failures
from ..family import ContinuousFamily, complete_decisions, model_method, needs_formula, search_method
from ..probing import Probe
from ..sections import read_numbers
from .evaluation import Policy, policy_of, policy_with
from .problem import MOST_OVERHAULS, MOST_UNEQUAL_OVERHAULS, LifecycleCase, tight_limits
from .search import search, search_with
from .search_bounds import find_bounds
from .simulation import simulate
from .unequal.search_bounds import refusal_of, unequal_bounds

if TYPE_CHECKING:
    from ..bounded_model import Formulation

# With discounting or unequal intervals a solver's proof may take hours, though its best policy comes early.
_MOST_SECONDS = 60.0
_MOST_MACHINES_COVERED = 1e5
# Typed lives and intervals are rounded, so they need agree only to this share.
_ROUNDING = 1e-3
NEGLIGIBLE_FACTOR = 1e-3


def formulation_of(case: LifecycleCase) -> "Formulation[LifecycleCase]":
    from ..bounded_model import Formulation, Reach
    from . import model as equal
    from .unequal import model as unequal

    if case.is_unequal:
        return Formulation(
            unequal_bounds,
            _allowed,
            unequal.build,
            unequal.read,
            limited=("life", "overhauls"),
            # A slightly higher upper bound admits many more intervals, so the bounds widen no further than they must.
            widening=1.01,
            reach=Reach(overhauls=10),
            most_overhauls=MOST_UNEQUAL_OVERHAULS,
        )
    return Formulation(
        find_bounds,
        _allowed,
        equal.build,
        equal.read,
        limited=("life", "overhauls", "interval"),
        # With discounting, a solver takes minutes to prove an optimum in the wider domain.
        reach=Reach((0.01, 3.0), 10.0, 12) if case.discount_rate else Reach(overhauls=50),
        most_overhauls=MOST_OVERHAULS,
    )


def _allowed(case: LifecycleCase) -> tuple[float, float, float]:
    allowed = tight_limits(case)
    return allowed.min_life, allowed.max_life, allowed.max_count - 1


def solve_model(case: LifecycleCase, request: Request) -> Solution:
    from ..bounded_model import solve_within_bounds

    if request.time_limit is None and (case.is_unequal or case.discount_rate):
        request = replace(request, time_limit=_MOST_SECONDS)
    solution = solve_within_bounds(formulation_of(case), case, request)
    if solution.status == "feasible" and solution.objective is not None and not solution.user_objective:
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
        covered = float(present_failures(case.smooth_law, case.rho, length))
    machines = repair.cost * covered / case.replacement.price
    if machines <= _MOST_MACHINES_COVERED:
        return None
    return (
        f"the warranty's free repairs cost as much as {machines:.2g} machines, and the MINLP takes up to "
        f"{_MOST_MACHINES_COVERED:,.0f}; check warranty.length, or use search"
    )


def read_decisions(case: LifecycleCase, given: Mapping[str, Any]) -> Decisions:
    """Check the user's decisions, and choose the best values for those left out."""
    if "intervals" in given and not case.is_unequal:
        raise CaseError('intervals of different lengths need overhaul.spacing = "unequal"; or give interval')
    names = ["life", "overhauls", "interval"]
    names += ["intervals"] if case.is_unequal else []
    names += ["improvement"] if case.chooses_improvement else []
    numbers = {name: value for name, value in given.items() if name != "intervals"}
    fixed: dict[str, Any] = read_numbers(numbers, names, ("warranty", "warranty_smooth"))
    if (not fixed and "intervals" not in given) or 0 in (fixed.get("life"), fixed.get("interval")):
        raise CaseError("give a life or an interval above 0, or a number of overhauls")
    improvement = fixed.pop("improvement", None if case.chooses_improvement else case.improvements[0])
    if improvement is not None and improvement > 1:
        raise CaseError(f"improvement must be from 0 to 1, not {improvement:g}")
    if "intervals" in given:
        intervals = _read_intervals(given["intervals"], fixed)
        improvement = _best_improvement(case, intervals) if improvement is None else improvement
        return policy_with(case, intervals, improvement).decisions()

    # One interval for all is equal spacing, whatever the case allows.
    restricted = case.with_overhaul(spacing="equal") if "interval" in fixed else case
    _settle_count(fixed)
    if case.overhaul is None and "life" in fixed:
        fixed.setdefault("overhauls", 0)
    if restricted.is_unequal and fixed.get("overhauls", 0) > MOST_UNEQUAL_OVERHAULS:
        raise CaseError(f"unequal intervals are chosen for up to {MOST_UNEQUAL_OVERHAULS} overhauls; give interval too")
    is_spaced = not restricted.is_unequal or fixed.get("overhauls") == 0 or _no_spacing_fits(case, fixed)
    if improvement is None or not is_spaced or not {"life", "overhauls"} <= fixed.keys():
        restricted = restricted if improvement is None else restricted.with_overhaul(improvement=improvement)
        fixed = {"improvement": improvement} | complete_decisions(lambda: search_with(restricted, **fixed))
        improvement = fixed["improvement"]
    return Policy(case, fixed["life"], int(fixed["overhauls"]), improvement, fixed.get("intervals")).decisions()


def _no_spacing_fits(case: LifecycleCase, fixed: Mapping[str, Any]) -> bool:
    """Return whether equal intervals violate a limit on their length, in which case any others do too."""
    if not {"life", "overhauls"} <= fixed.keys():
        return False
    return case.limits.violation("interval", fixed["life"] / (fixed["overhauls"] + 1)) is not None


def _settle_count(fixed: dict[str, Any]) -> None:
    """Derive the number of overhauls in place, if possible, and then replace the interval with the life."""
    if "overhauls" not in fixed and {"life", "interval"} <= fixed.keys():
        fixed["overhauls"] = float(max(round(fixed["life"] / fixed["interval"]) - 1, 0))
    if "overhauls" not in fixed:
        return
    if not fixed["overhauls"].is_integer() or fixed["overhauls"] > MOST_OVERHAULS:
        raise CaseError(f"overhauls must be a whole number up to {MOST_OVERHAULS:,}, not {fixed['overhauls']:g}")
    fixed["overhauls"] = int(fixed["overhauls"])
    if interval := fixed.pop("interval", None):
        implied = interval * (fixed["overhauls"] + 1)
        if abs(fixed.setdefault("life", implied) / implied - 1) > _ROUNDING:
            raise CaseError(
                f"a life is a whole number of intervals, one more than the overhauls: here {format_result(implied)}"
            )


def _read_intervals(given: object, fixed: Mapping[str, float]) -> list[float]:
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise CaseError(f"intervals must be a list of lengths, such as [400, 300, 250], not {given}")
    if len(given) > MOST_OVERHAULS + 1:
        raise CaseError(f"intervals may hold {MOST_OVERHAULS + 1:,} lengths, not {len(given):,}")
    items = {f"item {number} of intervals": each for number, each in enumerate(given, 1)}
    intervals = list(read_numbers(items, items).values())
    life = math.fsum(intervals)
    if "interval" in fixed:
        raise CaseError("give interval or intervals, not both")
    if life == 0:
        raise CaseError("the intervals add up to the life, which must be above 0")
    if abs(fixed.get("life", life) / life - 1) > _ROUNDING or fixed.get("overhauls") not in (None, len(intervals) - 1):
        raise CaseError(
            f"these intervals make a life of {format_result(life)} with {counted(len(intervals) - 1, 'overhaul')}; "
            "leave life and overhauls out"
        )
    return intervals


def _best_improvement(case: LifecycleCase, intervals: list[float]) -> float:
    """Return the best improvement, by ternary search: the cost is convex, and only low values are infeasible."""

    def cost(improvement: float) -> float:
        evaluated = policy_with(case, intervals, improvement).evaluate()
        return math.inf if evaluated.violation else evaluated.cost

    low, high = case.improvements
    while len(intervals) > 1 and high - low > 1e-9:
        lower, higher = low + 0.48 * (high - low), low + 0.52 * (high - low)
        low, high = (low, higher) if cost(lower) < cost(higher) else (lower, high)
    return min(low, high, key=cost)


class Lifecycle(ContinuousFamily[LifecycleCase]):
    case_model = LifecycleCase
    methods = (search_method(search), model_method("minlp", solve_model, _model_refusal))
    chosen = ("life", "overhauls", "improvement")

    def check(self, case: LifecycleCase) -> None:
        if not case.discount_rate or case.discount_period is not None or not case.repair.cost:
            return
        # A life is about as long as repairs take to cost as much as a new machine.
        with np.errstate(all="ignore"):
            age = float(case.failures.inverse(np.float64(case.replacement.price / case.repair.cost)))
        age = min(age, case.limits.max_life or math.inf)
        if math.isfinite(age) and math.exp(-case.rho * age) < NEGLIGIBLE_FACTOR:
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
        return formulation_of(case).model_of(case)

    def read_model(self, case: LifecycleCase, model: PyomoModel) -> Decisions:
        return formulation_of(case).read(case, model)

    def pin(self, case: LifecycleCase, model: PyomoModel, decisions: Decisions) -> None:
        unused = () if decisions["overhauls"] else ("improvement",)
        super().pin(case, model, {name: value for name, value in decisions.items() if name not in unused})
        # The last interval follows from the life.
        for number, length in enumerate(decisions.get("intervals", [])[:-1]):
            if number in model.intervals:
                model.given_decisions.add(model.intervals[number] == length)

    def search(self, case: LifecycleCase) -> Solution:
        return search(case, None)

    def probe(self, case: LifecycleCase, claimed: Decisions) -> Probe:
        from .probe import probe

        return probe(case, claimed)

    def evaluate(self, case: LifecycleCase, decisions: Decisions) -> EvaluatedCost:
        return policy_of(case, decisions).evaluate()

    def simulate(self, case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions, rng, runs or DEFAULT_RUNS)


FAMILY = Lifecycle()
