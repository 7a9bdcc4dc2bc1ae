"""One method and the simulation, where the analyst has asked for no cross-check."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...formulations.errors import CaseError
from ...formulations.sampling import MOST_RUNS, Simulation
from ...formulations.schema import Case
from ...formulations.wording import figure
from ..comparison import LEAST_RUNS, Comparison
from ..result import Result, answer_of, family_for, uninterrupted
from ..solution import solve


def solve_and_simulate(case: Case, *, seed: int, runs: int | None, **how: Any) -> Comparison:
    if runs is not None and not LEAST_RUNS <= runs <= MOST_RUNS:
        raise CaseError(f"the number of runs must be from {LEAST_RUNS} to {MOST_RUNS:,}, not {runs:,}")
    result = uninterrupted(solve(case, seed=seed, **how))
    notes = [f"Only {result.method} was asked for."]
    if result.objective is None:
        return Comparison(None, [result], None, [], notes, None, None, None)
    family, simulation, faults = family_for(result), simulate(result, seed, runs), []
    rounding = family.method(result.method).tolerance * family.price(case, result.decisions).turnover
    if not abs(simulation.mean - result.objective) <= simulation.allowance + rounding:
        faults.append(
            f"the simulated mean, {figure(simulation.mean)}, is too far from {figure(result.objective)} to be chance"
        )
    return Comparison(False if faults else None, [result], simulation, faults, notes, None, None, result)


def simulate(result: Result, seed: int = 0, runs: int | None = None) -> Simulation:
    """With what added rules cost, which is certain."""
    own = family_for(result).simulate(result.case, result.decisions, np.random.default_rng(seed), runs)
    names = ("mean", "percentile_5", "percentile_95", "costs")
    return replace(own, **{name: getattr(own, name) + answer_of(result).added_cost for name in names})
