"""`compare`: solve a case by every method, simulate the best solution, and check that all are consistent."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

from ..data.loading.reading import as_case
from ..data.loading.reference_answers import read_reference
from ..data.loading.saved_results import read_saved_result
from ..formulations.core.errors import CaseError
from ..formulations.core.family import Method
from ..formulations.core.phrases import format_input, format_result
from ..formulations.core.sampling import LEAST_RUNS, MOST_RUNS, Simulation
from ..formulations.core.schema import Case
from ..formulations.core.solution import Solution
from ..formulations.core.solver import Extend, Request
from ..formulations.registry import family_of
from .methods import (
    CaseLike,
    CheckedRun,
    Progress,
    before_delivery,
    check_solution,
    make_request,
    require_cost,
    run_method,
    solve_case,
    with_shadow_prices,
)
from .presentation.results import objective_label, objective_text
from .reference_check import ReferenceCheck, check_reference, read_reference_decisions
from .result import FORMAT, Result, simulate_in_time, uninterrupted, with_details
from .solvers import SolverLike, SolverLog, choose_solver
from .verification import verify_saved

# Beyond this relative gap, the agreement of two methods says little.
_LOOSE = 0.01
# The share of a time limit that is for the methods. The rest is for the simulation and the other checks.
_SOLVING_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of every method for one case, and whether they agree.

    Attributes
    ----------
    agree : bool or None
        None if nothing disagrees, but a method was skipped, found no plan, or has neither a plan nor a bound within 1%
        of the best. It is None too if the time limit left no time for a check, or if `extend` replaced the objective,
        which only one method can optimise.
    results : list of Result
        One for each method, the fastest first.
    simulation : Simulation or None
        The simulated cost of `best`: its `mean`, `standard_error`, `percentile_5` and `percentile_95` over `runs`.
    disagreements, notes : list of str
        What cannot all be true, and what weakens the check.
    price_of_rules : float or None
        What the user constraints, or limits that the first method leaves out, add to the optimum without them.
    reference : ReferenceCheck or None
        The check of the `reference`, if one was given.
    best : Result or None
        The cheapest result that satisfies every constraint.
    verified : bool
        Whether `verify` confirmed the cost and the bound of a fleet's decomposition. That stands in for its MILP.
    """

    agree: bool | None
    results: list[Result]
    simulation: Simulation | None
    disagreements: list[str]
    notes: list[str]
    price_of_rules: float | None
    reference: ReferenceCheck | None
    best: Result | None = field(repr=False)
    verified: bool = False

    def _repr_html_(self) -> str:
        from .presentation.report.page import comparison_fragment

        return comparison_fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values that ``--json`` prints."""
        names = ("mean", "standard_error", "runs", "percentile_5", "percentile_95", "allowance")
        simulation = None
        if self.simulation is not None:
            simulation = {name: getattr(self.simulation, name) for name in names}
            simulation |= {} if self.simulation.has_spread else {"percentile_5": None, "percentile_95": None}
        return {
            "format": FORMAT,
            "case": self.results[0].case.source,
            "agree": self.agree,
            "verified": self.verified,
            "results": [result.to_dict() for result in self.results],
            "simulation": simulation,
            "disagreements": self.disagreements,
            "notes": self.notes,
            "price_of_rules": self.price_of_rules,
            "reference": self.reference and self.reference.to_dict(),
        }


def compare(
    case: CaseLike,
    *,
    solver: SolverLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: SolverLog | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
    runs: int | None = None,
    reference: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Cross-check a case by every method and by simulation.

    Two methods agree if neither's proved bound lies above the other's cost.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    solver, solver_options, solver_log, extend, progress : optional
        As in `solve`. A method that cannot take the user constraints is run without them, and gives a bound.
    gap : float, optional
        As in `solve`, for each method. By default each method has the gap that suits a cross-check.
    time_limit : float, optional
        Seconds for the methods, the simulation and the other checks together. The `notes` say what it left out.
    seed : int, default 0
        Seeds the simulation and the fleet's heuristic.
    runs : int, optional
        The number of simulated runs, from 100 to 10 million. The default depends on the case's size.
    reference : mapping or path, optional
        An answer found elsewhere, to be checked too. It has decisions, an "objective" or both.

    Returns
    -------
    Comparison
        Check `agree`: a disagreement does not raise.

    Raises
    ------
    CaseError
        The input is invalid, or no method supports the case.
    """
    case = as_case(case)
    _check_runs(runs)
    chosen = choose_solver(
        solver, solver_options, solver_log, [*case.files, None if isinstance(reference, Mapping) else reference]
    )
    request = replace(make_request(chosen, gap, time_limit, extend, seed, progress), cross_check=True)
    request = before_delivery(case, request)
    stated = None if reference is None else read_reference(reference, case)
    stated_decisions = stated and read_reference_decisions(case, stated)

    # Verifying a certificate cannot be stopped, and takes a few times as long as writing the result.
    seconds_to_verify = 4 * family_of(case).seconds_to_deliver(case)
    solving = request.with_reserve(seconds_to_verify).with_share(_SOLVING_SHARE)
    shown, constrained, unconstrained = _run_all(case, solving, gap)
    disagreements = [
        *(fault for run in constrained + unconstrained for fault in run.faults),
        *_contradictions(constrained),
        *_contradictions(unconstrained),
        *_below_unconstrained_bound(constrained, unconstrained),
    ]
    notes = [f"{run.result.method} was skipped: {run.result.reason}." for run in shown if _skipped(run)]

    with_plans = [run for run in constrained if run.result.objective is not None]
    cheapest = min(with_plans, key=lambda run: run.result.objective or 0, default=None)
    # Among methods that tie, the fastest is the one shown.
    best = next((run for run in with_plans if cheapest and _same_cost(run, cheapest)), None)
    request.progress("checking what the methods share")
    is_complete = not request.is_late()
    if is_complete:
        disagreements += family_of(case).check_shared_inputs(case, (best or constrained[0]).solution)
    else:
        notes.append("The time limit left no time to check the inputs that the methods share.")
    is_replaced = any(run.solution.user_objective for run in constrained)
    simulation = price_of_rules = None
    if best is not None and best.result.cost is not None:
        request.progress("simulating")
        simulation = _simulate(best.result, request.with_reserve(seconds_to_verify).with_share(0.8), runs, notes)
        is_complete &= simulation is not None
        disagreements += _simulation_faults(simulation, best.result.cost, best.tolerance)
        first = shown[0]
        if (first in unconstrained or first.solution.bound_only) and first.result.bound is not None:
            price_of_rules = 0.0 if _same_cost(first, best) else best.result.cost - first.result.bound
        notes += (
            [_replaced_objective_note(best.result)]
            if is_replaced
            else _loose_bound_notes(constrained, best.result.cost)
        )

    check = None
    if stated is not None:
        found = require_cost((best or shown[-1]).result, "the check of a reference")
        check = check_reference(stated, stated_decisions, found, request)
        if check.agrees is False:
            disagreements.append(f"{stated.source}: {check.explanation}")
    unanswered = [run.result.method for run in unconstrained if _found_nothing(run)]
    notes += [f"Without the user constraints, {method} found no plan." for method in unanswered]
    is_conclusive = not (is_replaced or unanswered) and all(_is_conclusive(run, best) for run in shown)
    first, is_verified = shown[0], False
    is_proved_twice = all(run.result.status == "optimal" for run in shown)
    has_certificate = family_of(case).is_verified_in_cross_check and first in constrained and first.result.decisions
    needs_verifying = has_certificate and not disagreements and not is_proved_twice
    if needs_verifying and (left := request.seconds_left()) is not None and left <= seconds_to_verify / 2:
        notes.append("The time limit left no time to verify the certificate.")
    elif needs_verifying:
        request.progress("verifying the certificate")
        saved = read_saved_result(first.result.to_dict(), case)
        verification = verify_saved(case, saved, request, check_inputs=False)
        disagreements += [f"{first.result.method} fails verification: {fault}" for fault in verification.faults]
        if verification.holds and verification.verified_bound is not None and not verification.bound_rests_on:
            notes.append(f"verify recomputed the cost and the bound of {saved.method}, and both hold.")
            is_verified, is_conclusive = True, not (is_replaced or unanswered)
    return Comparison(
        agree=False if disagreements else True if is_conclusive and is_complete else None,
        results=[run.result for run in shown],
        simulation=simulation,
        disagreements=disagreements,
        notes=notes,
        price_of_rules=price_of_rules,
        reference=check,
        best=best and best.result,
        verified=is_verified,
    )


def compare_with_simulation(case: Case, method: str, request: Request, runs: int | None) -> Comparison:
    """Solve by one method and check its cost by simulation alone. Such a comparison never says that it agrees."""
    _check_runs(runs)
    request = before_delivery(case, request)
    result = with_shadow_prices(uninterrupted(solve_case(case, request.with_share(_SOLVING_SHARE), method)), request)
    notes = [f"Only {result.method} was asked for."]
    if result.cost is None:
        return Comparison(None, [result], None, [], notes, None, None, None)
    family, simulation = family_of(case), _simulate(result, request, runs, notes)
    tolerance = family.method(method).tolerance * family.evaluate(case, result.decisions).magnitude
    faults = list(_simulation_faults(simulation, result.cost, tolerance))
    return Comparison(False if faults else None, [result], simulation, faults, notes, None, None, result)


def _check_runs(runs: int | None) -> None:
    if runs is not None and not LEAST_RUNS <= runs <= MOST_RUNS:
        raise CaseError(f"the number of runs must be from {LEAST_RUNS} to {MOST_RUNS:,}, not {runs:,}")


def _simulate(result: Result, request: Request, runs: int | None, notes: list[str]) -> Simulation | None:
    """Simulate within the request's time, and add to `notes` what that left out."""
    simulation, is_whole = simulate_in_time(result, request, runs)
    if simulation is None:
        notes.append("The time limit left no time for the simulation.")
    elif not is_whole:
        notes.append(f"The time limit cut the simulation to {simulation.runs:,} runs.")
    return simulation


def _simulation_faults(simulation: Simulation | None, cost: float, tolerance: float) -> Iterator[str]:
    if simulation is not None and not abs(simulation.mean - cost) <= simulation.allowance + tolerance:
        mean, expected, allowed = map(format_result, (simulation.mean, cost, simulation.allowance))
        yield f"the simulated mean, {mean}, is farther from {expected} than chance allows ({allowed})"


def _run_all(
    case: Case, request: Request, gap: float | None
) -> tuple[list[CheckedRun], list[CheckedRun], list[CheckedRun]]:
    """Return one run for each method, then all runs under the user constraints, then all runs without them."""
    family = family_of(case)
    refusals = [method.refusal(case, request) for method in family.methods]
    # A method that refuses the user constraints makes every method run without them too.
    runs_left = refusals.count(None) + (len(refusals) if request.extend is not None and any(refusals) else 0)

    def run(method: Method[Any], request: Request) -> CheckedRun:
        nonlocal runs_left
        request.progress(f"solving by {method.name}")
        if request.time_limit is None:
            request = request.with_time_limit(method.cross_check_seconds)
        else:
            request, runs_left = request.with_share(1 / runs_left), runs_left - 1
        request = replace(request, gap=method.cross_check_gap if gap is None else gap)
        checked = run_method(method, case, request)
        return replace(checked, result=with_shadow_prices(uninterrupted(checked.result), request))

    without_extend = replace(request, extend=None)
    shown, constrained, unconstrained = [], [], []
    for method, refusal in zip(family.methods, refusals, strict=True):
        if refusal is None:
            checked = run(method, request)
            constrained.append(checked)
        elif request.extend is not None and method.refusal(case, without_extend) is None:
            checked = run(method, without_extend)
            checked = replace(checked, result=with_details(checked.result, without_added_rules=True))
            unconstrained.append(checked)
        else:
            skipped = Solution("no_solution", reason=refusal, details={"skipped": True})
            checked = check_solution(method, case, skipped, 0.0, 0.0)
        shown.append(checked)
    if not constrained:
        raise CaseError(f"{case.source}: {', and '.join(each.result.reason or '' for each in shown if _skipped(each))}")
    if unconstrained:
        # A bound alone would let a fault through, so the methods are also compared without the user constraints.
        unconstrained += [run(family.method(each.result.method), without_extend) for each in constrained]
    return shown, constrained, unconstrained


def _is_conclusive(checked: CheckedRun, best: CheckedRun | None) -> bool:
    """Return whether a method's answer says enough to confirm another's: a plan, with a cost or bound near the best."""
    result = checked.result
    if _found_nothing(checked):
        return False
    if checked.solution.bound_only or result.status != "feasible":
        return True
    if best is None or (cost := best.result.objective) is None:
        return False
    slack = _LOOSE * abs(cost) + checked.tolerance
    is_unconstrained_bound = result.details.get("without_added_rules") and result.bound is not None
    return bool(is_unconstrained_bound) or any(
        value is not None and abs(value - cost) <= slack for value in (result.objective, result.bound)
    )


def _found_nothing(checked: CheckedRun) -> bool:
    """Return whether a method that should have answered gave neither a plan nor a proof that there is none."""
    return checked.result.status == "no_solution" and not checked.solution.bound_only


def _replaced_objective_note(result: Result) -> str:
    assert result.objective is not None
    return (
        f"Only {result.method} can optimise {objective_label(result)}, so its value, "
        f"{objective_text(result, result.objective)}, is not cross-checked. The plan's cost is checked, and the "
        "methods are compared on the case without extend."
    )


def _contradictions(answers: list[CheckedRun]) -> Iterator[str]:
    """Yield a sentence for each pair of runs of one problem whose claims cannot both be true."""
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


def _below_unconstrained_bound(constrained: list[CheckedRun], unconstrained: list[CheckedRun]) -> Iterator[str]:
    """Yield a sentence for each solution whose base cost is below the bound proved without the user constraints."""
    for run in constrained:
        if unconstrained and run.result.cost is not None and unconstrained[0].result.status != "unbounded":
            at_base_cost = replace(run.result, objective=run.result.cost - run.solution.added_cost, bound=None)
            yield from _contradictions([unconstrained[0], replace(run, result=at_base_cost)])


def _loose_bound_notes(runs: list[CheckedRun], cost: float) -> Iterator[str]:
    for run in runs:
        result = run.result
        if run.solution.bound_only or _skipped(run):
            continue
        if result.bound is None:
            yield f"{result.method} proved no bound, so its agreement says little about optimality."
        elif (gap := max(cost, result.objective or cost) - result.bound) > _LOOSE * abs(cost) + run.tolerance:
            share = f" ({gap / abs(cost):.1%})" if cost else ""
            yield f"This check is too loose to mean much: {result.method} left a gap of {format_result(gap)}{share}."


def _same_cost(one: CheckedRun, other: CheckedRun) -> bool:
    costs = [each.result.bound if each.result.cost is None else each.result.cost for each in (one, other)]
    return None not in costs and abs((costs[0] or 0) - (costs[1] or 0)) <= min(one.tolerance, other.tolerance)


def _skipped(checked: CheckedRun) -> bool:
    return bool(checked.solution.details.get("skipped"))
