"""The `preventive` problem's interface to the runners: given decisions, the methods, and the MINLP's size limits."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Rng
from ...core.errors import CaseError, KeyFault
from ...core.failures import SmoothLaw, TableLaw
from ...core.phrases import counted, format_input, listed
from ...core.sampling import DEFAULT_RUNS, Simulation
from ...core.solution import Decisions, EvaluatedCost, Solution
from ...core.solver import PyomoModel, Request
from ..family import ContinuousFamily, model_method, search_method
from ..probing import Probe
from ..sections import intensity_violation, read_numbers
from . import evaluation
from .costs import cheapest, cost_of, stretches, strongest_first, too_intense
from .problem import OPTIONS, Levels, PreventiveCase, plan_in, read_levels
from .search import best_levels, search
from .simulation import simulate

_MODEL_MAX_VISITS = 2_000
_MODEL_MAX_PAIRS = 1_000
_MODEL_MAX_PIECES = 5_000


def read_decisions(case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
    """Check the user's decisions, and choose the best values for those left out."""
    by_visit = case.maintenance.level_by_visit
    if "levels" in given and not by_visit:
        raise CaseError(
            "levels gives each visit a separate level, which needs maintenance.level_by_visit = true; or give level"
        )
    if by_visit and (unknown := [name for name in given if name not in ("option", "level", "levels", "vendor_cost")]):
        raise CaseError(f'"{unknown[0]}" is not a decision of this problem; give option, level or levels')
    level = read_numbers(given, ("level",), ("option", "levels", "vendor_cost")).get("level")
    # On the command line, `none` stands for no value.
    option = given.get("option", "") or ("none" if "option" in given else None)
    if option in OPTIONS[1:] and (option := case.same_as(option)) == "none":
        level = 0
    plans: list[tuple[str, Levels]] = [
        each for each in case.choices() if option in (None, each[0]) and level in (None, each[1])
    ]
    if not plans or (option is None and level is None and "levels" not in given):
        levels = f"1 to {len(case.maintenance.costs)}, or 0 with none"
        choice = f"an option ({listed(OPTIONS, 'or')}), a level ({levels}) or both"
        raise CaseError(f"give {choice}; or levels, with one for each visit" if by_visit else f"give {choice}")
    if "levels" in given:
        plans = _with_levels(case, option, level, read_levels(case, given["levels"]))
    elif by_visit and level is None and option != "none" and (found := best_levels(case, plans[0][0])):
        plans.append(plan_in(found.decisions))
    costed = [cost_of(case, *plan) for plan in plans]
    return (cheapest(costed) or costed[0]).decisions(case)


def _with_levels(
    case: PreventiveCase, option: str | None, level: float | None, levels: list[int]
) -> list[tuple[str, Levels]]:
    options = [option] if option else ["none", *case.options_with_visits()]
    if not (fitting := [each for each in options if case.visits(each) == len(levels)]):
        visits = listed(f"{each} has {counted(case.visits(each), 'visit')}" for each in options[len(options) > 1 :])
        raise CaseError(f"levels has {counted(len(levels), 'item')}, but {visits}; 0 skips a visit")
    if level not in (None, highest := max(levels, default=0)):
        raise CaseError(f"level is the highest of levels, which is {highest}; leave it out")
    if len(fitting) > 1 and any(levels):
        raise CaseError(f"{listed(fitting)} both have {counted(len(levels), 'visit')}, so give the option too")
    return [(fitting[0], levels)]


def model_refusal(case: PreventiveCase, request: Request | None) -> str | None:
    """Return why the MINLP would be too large for the case, without building it, or None."""
    visits, levels = case.visits("whole_life"), len(case.maintenance.costs)
    if not case.maintenance.level_by_visit:
        return f"the MINLP takes at most {_MODEL_MAX_VISITS:,} visits" if visits > _MODEL_MAX_VISITS else None
    cut = "lengthen maintenance.interval or list fewer maintenance.costs"
    if visits * levels > _MODEL_MAX_PAIRS:
        size = f"{counted(visits, 'visit')} and {counted(levels, 'level')} make {visits * levels:,}"
        return f"the MINLP takes at most {_MODEL_MAX_PAIRS:,} pairs of a visit and a level, and {size}; {cut}"
    if isinstance(case.failures, SmoothLaw):
        return None
    if (pieces := sum(_pieces(case, option) for option in case.options_with_visits())) <= _MODEL_MAX_PIECES:
        return None
    if isinstance(case.failures, TableLaw):
        cut = "lengthen maintenance.interval or give failures.per_period fewer steps"
    size = f"{pieces:,}" if pieces < 10**12 else f"{pieces:.1e}"
    return (
        f"the MINLP takes a {case.failures.law} in at most {_MODEL_MAX_PIECES:,} "
        f"pieces, and this needs up to {size}; {cut}"
    )


def _pieces(case: PreventiveCase, option: str) -> int:
    """Return an upper bound on the number of pieces that `knots_of` makes for the option."""
    if not isinstance(case.failures, TableLaw):
        # The ways to share the first visits out among the levels, summed over how many visits those are.
        shares = len(set(case.maintenance.shares))
        return math.comb(case.visits(option) + shares, shares)
    times, worked_on, lengths = (each[1:] for each in stretches(case, option))
    steps, youngest = np.flatnonzero(np.diff(case.failures.per_period)) + 1, times - worked_on
    met = np.searchsorted(steps, times + lengths) - np.searchsorted(steps, youngest)
    ends = {case.warranty.full_until, case.warranty.length}
    offsets = 2 + sum((times < end) & (end < times + lengths) for end in ends)
    return int((met * offsets + 1).sum())


def _solve_model(case: PreventiveCase, request: Request) -> Solution:
    """Solve the MINLP. Its variables have natural bounds, so it needs no search bounds."""
    from ..bounded_model import solve_once
    from .model import build_model, read

    solution = solve_once(build_model(case), lambda solved: read(case, solved), request)
    if solution.status != "infeasible":
        return _in_order(case, solution)
    if request.extend is None and case.limits.max_intensity is not None:
        return too_intense(case).solution()
    return Solution("infeasible", reason="No option and level satisfy the limits and the user constraints.")


def _in_order(case: PreventiveCase, solution: Solution) -> Solution:
    """Put the strongest visits first, since a solver returns any order that ties, or if stopped a worse one."""
    if solution.objective is None or solution.extended or not solution.decisions.get("levels"):
        return solution
    plan = plan_in(solution.decisions)
    ordered = strongest_first(case, plan[0], solution.decisions["levels"])
    saving = cost_of(case, *plan).buyer - ordered.buyer
    return replace(solution, objective=solution.objective - saving, decisions=ordered.decisions(case))


class Preventive(ContinuousFamily[PreventiveCase]):
    case_model = PreventiveCase
    objective_is_rate = False
    near_enough = 0.0
    methods = (search_method(search), model_method("minlp", _solve_model, model_refusal))
    chosen = ("option", "level")

    def model_of(self, case: PreventiveCase) -> PyomoModel:
        from .model import build_model

        return build_model(case)

    def read_model(self, case: PreventiveCase, model: PyomoModel) -> Decisions:
        from .model import read

        return read(case, model)

    def check(self, case: PreventiveCase) -> None:
        if isinstance(case.failures, TableLaw) and len(case.failures.per_period) < case.life:
            raise KeyFault("failures.per_period", f"too short for a life of {format_input(case.life)}")
        with np.errstate(over="ignore"):
            if not case.failures.cumulative(np.float64(case.life)) <= 1e100:
                raise KeyFault("failures", "the expected number of failures overflows; check the law's unit of time")
        if (case.warranty.pro_rata_from or 0) > case.warranty.length:
            cause = (
                f"is past warranty.length, {format_input(case.warranty.length)}, which is that of the whole warranty"
            )
            raise KeyFault("warranty.pro_rata_from", f"{cause}: the full part and the pro-rata part together")

    def read_decisions(self, case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
        return read_decisions(case, given)

    def pin(self, case: PreventiveCase, model: PyomoModel, decisions: Decisions) -> None:
        model.choice[decisions["option"], decisions["level"]].setlb(1)
        for visit, level in enumerate(decisions.get("levels", ()), 1):
            model.visit[decisions["option"], visit, level].setlb(1)

    def search(self, case: PreventiveCase) -> Solution:
        return search(case)

    def probe(self, case: PreventiveCase, claimed: Decisions) -> Probe:
        from .probe import probe

        return probe(case, claimed)

    def evaluate(self, case: PreventiveCase, decisions: Decisions) -> EvaluatedCost:
        cost = sum(evaluation.cash_flows(case, *plan_in(decisions))["cost"])
        peak = evaluation.peak_intensity(case, evaluation.stretches_of_plan(case, *plan_in(decisions)))
        return EvaluatedCost(cost, cost, intensity_violation(case.limits, peak))

    def simulate(self, case: PreventiveCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, *plan_in(decisions), rng, runs or DEFAULT_RUNS)


FAMILY = Preventive()
