"""Solve a case by every method and simulate it, and say whether the answers can all be true."""

import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import numpy as np

from ..data.loading.reading import as_case
from ..data.loading.reference_answers import read_reference
from ..formulations.core.errors import CaseError
from ..formulations.core.family import Method
from ..formulations.core.phrases import format_input, format_result
from ..formulations.core.sampling import MOST_RUNS, Simulation
from ..formulations.core.schema import Case
from ..formulations.core.solution import Solution
from ..formulations.core.solver import Extend, Request
from ..formulations.registry import family_of
from .methods import CaseLike, Checked, Progress, check_answer, make_request, run_method
from .reference_check import ReferenceCheck, check_reference, read_own_decisions
from .result import FORMAT, Result, uninterrupted

LEAST_RUNS = 100
# Past this, two methods' bounds leave so much room that their agreement says little.
_LOOSE = 0.01


@dataclass(frozen=True, eq=False)
class Comparison:
    agree: bool | None
    """None if nothing disagrees, but a method was skipped, or has neither plan nor bound near the best cost."""
    results: list[Result]
    simulation: Simulation | None
    disagreements: list[str]
    notes: list[str]
    price_of_rules: float | None
    """What added rules, or limits that the first method cannot obey, cost against its free optimum."""
    reference: ReferenceCheck | None
    best: Result | None = field(repr=False)
    """The cheapest answer that keeps every rule, which is the one simulated."""

    def _repr_html_(self) -> str:
        from .presentation.report.page import comparison_fragment

        return comparison_fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("mean", "standard_error", "runs", "percentile_5", "percentile_95", "allowance")
        return {
            "format": FORMAT,
            "case": self.results[0].case.source,
            "agree": self.agree,
            "results": [result.to_dict() for result in self.results],
            "simulation": self.simulation and {name: getattr(self.simulation, name) for name in names},
            "disagreements": self.disagreements,
            "notes": self.notes,
            "price_of_rules": self.price_of_rules,
            "reference": self.reference and self.reference.to_dict(),
        }


def compare(
    case: CaseLike,
    *,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
    runs: int | None = None,
    reference: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Cross-check a case. Methods agree when neither's proved bound lies above the other's cost.

    `reference` is your own answer, as a file or a mapping, with decisions, an "objective" or both.
    """
    case = as_case(case)
    if runs is not None and not LEAST_RUNS <= runs <= MOST_RUNS:
        raise CaseError(f"the number of runs must be from {LEAST_RUNS} to {MOST_RUNS:,}, not {runs:,}")
    family = family_of(case)
    request = replace(make_request(solver, gap, time_limit, extend, seed, progress), cross_check=True)
    own = None if reference is None else read_reference(reference, case)
    own_decisions = own and read_own_decisions(family, case, own)

    shown, under_user_constraints, free = _run_all(case, request, gap)
    disagreements = [fault for checked in under_user_constraints + free for fault in checked.faults]
    disagreements += [
        *_contradictions(under_user_constraints),
        *_contradictions(free),
        *_below_free_bound(under_user_constraints, free),
    ]
    notes = [f"{each.result.method} was skipped: {each.result.reason}." for each in shown if _skipped(each)]

    with_plans = [checked for checked in under_user_constraints if checked.result.objective is not None]
    best = min(with_plans, key=lambda checked: checked.result.objective or 0, default=None)
    best = next((each for each in with_plans if best and _same_cost(each, best)), None)
    simulation = price_of_rules = None
    if best is not None and best.result.objective is not None:
        request.progress("simulating")
        simulation = _shifted(
            family.simulate(case, best.result.decisions, np.random.default_rng(seed), runs), best.solution
        )
        if not abs(simulation.mean - best.result.objective) <= simulation.allowance + best.tolerance:
            disagreements.append(
                f"the simulated mean, {format_result(simulation.mean)}, is farther from "
                f"{format_result(best.result.objective)} than "
                f"chance allows ({format_result(simulation.allowance)})"
            )
        first = shown[0]
        if (first in free or first.solution.bound_only) and first.result.bound is not None:
            price_of_rules = 0.0 if _same_cost(first, best) else best.result.objective - first.result.bound
        notes += _looseness(under_user_constraints, best.result.objective)

    check = None
    if own is not None:
        check = check_reference(own, own_decisions, (best or shown[-1]).result, request)
        disagreements += [] if check.agrees is not False else [f"{own.source}: {check.explanation}"]
    conclusive = all(_takes_part(each, best) for each in shown)
    return Comparison(
        agree=False if disagreements else True if conclusive else None,
        results=[checked.result for checked in shown],
        simulation=simulation,
        disagreements=disagreements,
        notes=notes,
        price_of_rules=price_of_rules,
        reference=check,
        best=best and best.result,
    )


def _run_all(case: Case, request: Request, gap: float | None) -> tuple[list[Checked], list[Checked], list[Checked]]:
    """One answer for each method; then all answers under the added rules, and all without them."""
    family = family_of(case)

    def run(method: Method[Any], request: Request) -> Checked:
        request.progress(f"solving by {method.name}")
        seconds = method.cross_check_seconds if request.time_limit is None else request.time_limit
        own_gap = method.cross_check_gap if gap is None else gap
        checked = run_method(method, case, replace(request, gap=own_gap, time_limit=seconds, started=time.monotonic()))
        uninterrupted(checked.result)
        return checked

    without_rules = replace(request, extend=None)
    shown, under_user_constraints, free = [], [], []
    for method in family.methods:
        if (refusal := method.refusal(case, request)) is None:
            under_user_constraints.append(checked := run(method, request))
        elif request.extend is not None and method.refusal(case, without_rules) is None:
            checked = run(method, without_rules)
            solution = replace(checked.solution, details=checked.solution.details | {"without_added_rules": True})
            free.append(checked := replace(checked, result=replace(checked.result, _solution=solution)))
        else:
            skipped = Solution("no_solution", reason=refusal, details={"skipped": True})
            checked = check_answer(family, method, case, skipped, 0.0, 0.0)
        shown.append(checked)
    if not under_user_constraints:
        raise CaseError(f"{case.source}: {', and '.join(each.result.reason or '' for each in shown if _skipped(each))}")
    if free:
        # A bound alone would let a fault through, so the methods also meet on the case without the added rules.
        free += [run(family.method(checked.result.method), without_rules) for checked in under_user_constraints]
    return shown, under_user_constraints, free


def _takes_part(checked: Checked, best: Checked | None) -> bool:
    """Return whether a method's answer says enough to confirm another's: a plan or a bound near the best cost."""
    result = checked.result
    if checked.solution.bound_only or result.status not in ("feasible", "no_solution"):
        return True
    if best is None or (cost := best.result.objective) is None:
        return False
    room = _LOOSE * abs(cost) + checked.tolerance
    is_free_bound = result.details.get("without_added_rules") and result.bound is not None
    return bool(is_free_bound) or any(
        value is not None and abs(value - cost) <= room for value in (result.objective, result.bound)
    )


def _contradictions(answers: list[Checked]) -> Iterator[str]:
    for first, second in permutations(answers, 2):
        one, other = first.result, second.result
        if one.status == "infeasible" and (other.objective is not None or other.status == "unbounded"):
            yield f"{one.method} finds the case infeasible, but {other.method} does not"
        elif one.status == "unbounded" and other.status == "optimal":
            yield f"{one.method} finds no finite optimum, but {other.method} proves one"
        elif one.bound is None or other.objective is None:
            continue
        elif one.bound > other.objective + max(first.tolerance, second.tolerance):
            proof = f"{one.method} proves at least {format_input(one.bound)}"
            yield f"{proof}, but {other.method}'s answer costs {format_input(other.objective)}"


def _below_free_bound(under_user_constraints: list[Checked], free: list[Checked]) -> Iterator[str]:
    for ruled in under_user_constraints:
        if free and ruled.result.objective is not None:
            own_cost = replace(ruled.result, objective=ruled.result.objective - ruled.solution.added_cost, bound=None)
            if free[0].result.status != "unbounded":
                yield from _contradictions([free[0], replace(ruled, result=own_cost)])


def _looseness(answers: list[Checked], cost: float) -> list[str]:
    notes = []
    for checked in answers:
        result = checked.result
        if not checked.solution.bound_only and not _skipped(checked):
            if result.bound is None:
                notes.append(f"{result.method} proved no bound, so its agreement says little about optimality.")
            elif (room := max(cost, result.objective or cost) - result.bound) > _LOOSE * abs(cost) + checked.tolerance:
                share = f" ({room / abs(cost):.1%})" if cost else ""
                notes.append(
                    f"This check is too loose to mean much: {result.method} left a gap of {format_result(room)}{share}."
                )
    return notes


def _same_cost(one: Checked, other: Checked) -> bool:
    costs = [each.result.bound if each.result.objective is None else each.result.objective for each in (one, other)]
    return None not in costs and abs((costs[0] or 0) - (costs[1] or 0)) <= min(one.tolerance, other.tolerance)


def _skipped(checked: Checked) -> bool:
    return bool(checked.solution.details.get("skipped"))


def _shifted(simulation: Simulation, solution: Solution) -> Simulation:
    """What added rules cost is certain, and the simulation does not know of it."""
    names = ("mean", "percentile_5", "percentile_95", "costs")
    return replace(simulation, **{name: getattr(simulation, name) + solution.added_cost for name in names})
