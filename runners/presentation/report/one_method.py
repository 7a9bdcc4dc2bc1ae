"""One method and the simulation, where the analyst has asked for no cross-check."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....formulations.core.errors import CaseError
from ....formulations.core.phrases import format_result
from ....formulations.core.sampling import MOST_RUNS, Simulation
from ....formulations.core.schema import Case
from ...comparison import LEAST_RUNS, Comparison
from ...result import Result, family_for, solution_of, uninterrupted
from ...solving import solve


def solve_and_simulate(case: Case, *, seed: int, runs: int | None, **how: Any) -> Comparison:
    if runs is not None and not LEAST_RUNS <= runs <= MOST_RUNS:
        raise CaseError(f"the number of runs must be from {LEAST_RUNS} to {MOST_RUNS:,}, not {runs:,}")
    result = uninterrupted(solve(case, seed=seed, **how))
    notes = [f"Only {result.method} was asked for."]
    if result.objective is None:
        return Comparison(None, [result], None, [], notes, None, None, None)
    family, simulation, faults = family_for(result), simulate(result, seed, runs), []
    rounding = family.method(result.method).tolerance * family.evaluate(case, result.decisions).magnitude
    if not abs(simulation.mean - result.objective) <= simulation.allowance + rounding:
        faults.append(
            f"the simulated mean, {format_result(simulation.mean)}, is too far from "
            f"{format_result(result.objective)} to be chance"
        )
    return Comparison(False if faults else None, [result], simulation, faults, notes, None, None, result)


def simulate(result: Result, seed: int = 0, runs: int | None = None) -> Simulation:
    """With what added rules cost, which is certain."""
    own = family_for(result).simulate(result.case, result.decisions, np.random.default_rng(seed), runs)
    names = ("mean", "percentile_5", "percentile_95", "costs")
    return replace(own, **{name: getattr(own, name) + solution_of(result).added_cost for name in names})
