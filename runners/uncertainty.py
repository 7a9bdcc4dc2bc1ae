"""Does the uncertainty of a fitted law matter? The case is solved again for plausible laws, and the decision priced.

A decision's regret under one law is its cost less the best cost under that law, as a share of the best.
"""

import json
import math
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..data.loading.failure_logs import Fitted, fitted_in
from ..data.loading.reading import revise
from ..formulations.core.errors import CaseError, CaseWarning
from ..formulations.core.phrases import counted
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions
from ..formulations.core.solver import Extend, Request
from .evaluation import judge
from .methods import Progress, make_request, methods_for, solve_by_first
from .presentation.registry import presenter_of
from .presentation.results import family_for
from .result import Result, uninterrupted

DEFAULT_REGRET, DEFAULT_DRAWS, MOST_DRAWS = 0.01, 200, 10_000
_MOST_RIVALS = 5
_ROUNDING = 1e-9
_UNPROVED = ("feasible", "no_solution")
_TO_PROVE = "allow more time, leave the solver to wearplan, or bound the decisions in [limits]"


@dataclass(frozen=True)
class Standing:
    """How one decision fares over the draws. The regrets leave out the draws in which it is not allowed."""

    brief: str
    decisions: Decisions
    best: float
    """The share of draws in which it is the cheapest of the decisions listed."""
    within: float
    """The share in which its regret is at most the one asked for."""
    not_allowed: float
    expected_regret: float | None
    """In the objective's units."""
    relative_regret: float | None
    """That, as a share of the mean best cost."""


@dataclass(frozen=True)
class Uncertainty:
    draws: int
    regret: float
    chosen: Standing
    rivals: tuple[Standing, ...]
    ranges: dict[str, tuple[float, float]]
    """Where nine in ten of the draws' own best values lie, for each decision that is a real number."""
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        own = asdict(self)
        return {"draws": self.draws, "regret": self.regret, **own.pop("chosen"), **own}


def check_regret(regret: float) -> None:
    if not 0 <= regret < 1:
        raise CaseError(f"the regret is a fraction from 0 to below 1 (0.01 is 1%), not {regret:g}")


def check_can_assess(case: Case, regret: float, draws: int) -> Fitted:
    check_regret(regret)
    if not 10 <= draws <= MOST_DRAWS:
        raise CaseError(f"the number of draws is from 10 to {MOST_DRAWS:,}, not {draws:,}")
    if not (fitted := fitted_in(case)):
        raise CaseError(
            f'{case.source}: uncertainty is drawn from a fit, so the case needs [failures] log = "FILE" with a power, '
            "Weibull or log-linear law"
        )
    return fitted


def assess_uncertainty(
    result: Result,
    *,
    regret: float = DEFAULT_REGRET,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    progress: Progress | None = None,
) -> Uncertainty:
    """How a result's decisions fare under other laws that its log allows. Give the `extend` that it was solved with."""
    fitted, presenter = check_can_assess(result.case, regret, draws), presenter_of(result.case)
    if result.objective is None:
        raise CaseError(f"{result.case.source}: there is no decision whose uncertainty could be assessed")
    if "added_cost" in result.details and extend is None:
        raise CaseError("this result obeys added rules, so give the same extend here")
    request = make_request(solver, gap, time_limit, extend, seed, None)
    methods = methods_for(result.case, request)
    optima, refusals = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)  # The case itself has given them all.
        for number, changes in enumerate(fitted.draws(draws, np.random.default_rng(seed)), 1):
            if progress:
                progress(f"solving for law {number:,} of {draws:,}")
            try:
                optimum = uninterrupted(solve_by_first(methods, revise(result.case, changes), _restarted(request)))
            except CaseError as error:
                refusals.append(str(error))
                continue
            if optimum.status in _UNPROVED and optimum.bound is None:
                refusals.append(f"no lower bound was proved ({optimum.reason}); {_TO_PROVE}")
            else:
                optima.append(optimum)
        if not optima:
            raise CaseError(f"none of the {draws:,} draws could be solved: {refusals[0]}")
        candidates = [result.decisions, *_rivals(result, optima)]
        costs = np.array([[_cost(each, optimum, request) for optimum in optima] for each in candidates])
    least = np.minimum(list(map(_least_cost, optima)), costs.min(axis=0))
    standings = [
        _standing(presenter.brief(result.case, each), each, row, costs, least, regret, draws)
        for each, row in zip(candidates, costs, strict=True)
    ]
    rivals = sorted((each for each in standings[1:] if each.best > 0), key=lambda each: -each.best)
    notes = _notes(optima, refusals, costs[0], draws)
    return Uncertainty(draws, regret, standings[0], tuple(rivals), _ranges(result, optima), tuple(notes))


def _least_cost(optimum: Result) -> float:
    """Return the cost that regret is measured from. An unproved optimum gives its lower bound, to understate none."""
    if optimum.status in _UNPROVED and optimum.bound is not None:
        return optimum.bound
    # A law under which the cost falls for ever has no optimum, but it has an infimum.
    return optimum.details.get("infimum", math.inf) if optimum.objective is None else optimum.objective


def _restarted(request: Request) -> Request:
    return replace(request, started=time.monotonic())


def _cost(decisions: Decisions, optimum: Result, request: Request) -> float:
    if request.extend is not None:
        cost = judge(decisions, optimum, _restarted(request)).objective
        return math.inf if cost is None else cost
    price = family_for(optimum).evaluate(optimum.case, decisions)
    return math.inf if price.violation or not math.isfinite(price.cost) else price.cost


def _rivals(result: Result, optima: list[Result]) -> list[Decisions]:
    """The other decisions that are best most often. Real numbers never repeat, so a typical one stands for its kind."""
    presenter, kinds = presenter_of(result.case), defaultdict(list)
    for optimum in optima:
        if optimum.objective is not None:
            kinds[_kind(optimum.decisions)].append(optimum.decisions)
    found = []
    for kind, members in sorted(kinds.items(), key=lambda item: -len(item[1])):
        members.sort(key=lambda decisions: list(_reals(decisions).values()))
        shares = (0.1, 0.9) if kind == _kind(result.decisions) else (0.5,)
        for decisions in (members[int(share * len(members))] for share in shares):
            is_other = presenter.brief(result.case, decisions) != presenter.brief(result.case, result.decisions)
            if (is_other or kind != _kind(result.decisions)) and decisions not in found:
                found.append(decisions)
    return found[:_MOST_RIVALS]


def _reals(decisions: Decisions) -> dict[str, float]:
    return {name: value for name, value in decisions.items() if isinstance(value, float)}


def _kind(decisions: Decisions) -> str:
    """The choices that are not real numbers. A list beside plain values only spells out their ties."""
    plain = {name: value for name, value in decisions.items() if isinstance(value, str | int) or name == "choices"}
    return json.dumps(plain or {name: value for name, value in decisions.items() if not isinstance(value, float)})


def _standing(
    brief: str, decisions: Decisions, own: Any, costs: Any, least: Any, regret: float, draws: int
) -> Standing:
    allowed = np.isfinite(own)
    excess, sizes = own[allowed] - least[allowed], np.abs(least[allowed])
    is_best = own[allowed] - costs.min(axis=0)[allowed] <= _ROUNDING * sizes
    return Standing(
        brief=brief,
        decisions=decisions,
        best=int(is_best.sum()) / draws,
        within=int((excess <= (regret + _ROUNDING) * sizes).sum()) / draws,
        not_allowed=int((~allowed).sum()) / draws,
        expected_regret=float(excess.mean()) if allowed.any() else None,
        relative_regret=float(excess.sum() / sizes.sum()) if sizes.any() else None,
    )


def _ranges(result: Result, optima: list[Result]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name in _reals(result.decisions):
        if values := [each.decisions[name] for each in optima if each.decisions.get(name) is not None]:
            low, high = np.quantile(values, [0.05, 0.95]).tolist()
            ranges |= {name: (low, high)} if low < high else {}
    return ranges


def _notes(optima: list[Result], refusals: list[str], own_costs: Any, draws: int) -> list[str]:
    statuses, notes = Counter(each.status for each in optima), []
    meanings = {
        "unbounded": "it never pays to replace, and regret is measured from the cost of keeping for ever",
        "infeasible": "no decision keeps the limits",
        "no_solution": "no optimum was found, so regret is measured from the proved lower bound",
        "feasible": "the optimum is not proved, so regret is measured from the proved lower bound",
    }
    for status, meaning in meanings.items():
        if count := statuses[status]:  # pyright: ignore[reportArgumentType]
            notes.append(f"In {count:,} of {counted(draws, 'draw')} {meaning}.")
    if refusals:
        notes.append(f"{counted(len(refusals), 'draw')} could not be solved, and count as misses: {refusals[0]}")
    if len(own_costs) and np.isfinite(own_costs).all() and np.ptp(own_costs) == 0:
        notes.append("The fitted law has no effect on this decision's cost, so the draws show nothing.")
    return notes
