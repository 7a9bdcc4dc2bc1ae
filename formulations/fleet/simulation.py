"""Monte-Carlo runs of a fleet's plans: the single machine's simulation, for each batch."""

import numpy as np

from ..core.arrays import Rng
from ..core.sampling import DEFAULT_RUNS, Simulation, summarise_sample
from ..evaluation.simulation import simulate_plans
from .assets import batches_holding
from .evaluation import Plans
from .problem import FleetCase

_DRAWS, _DRAWS_AT_ONCE, _LEAST_RUNS = 10_000_000, 2_000_000, 30


def simulate(case: FleetCase, plans: Plans, rng: Rng, runs: int | None) -> Simulation:
    """A large fleet gets fewer runs by default, since each run is already a sum over many machines."""
    runs = runs or min(max(_DRAWS // plans.codes.size, _LEAST_RUNS), DEFAULT_RUNS)
    costs, largest_step, width = np.zeros(runs), 0.0, max(1, _DRAWS_AT_ONCE // runs)
    for entries, batch in batches_holding(case.batches, plans.rows):
        for start in range(0, len(entries), width):
            own, machines = entries[start : start + width], batch.machines.part(slice(start, start + width))
            paid, step = simulate_plans(machines, plans.codes[batch.periods, own], rng, runs, plans.counts[own])
            costs += paid * (1 + case.discount_rate) ** -batch.first_period
            largest_step = max(largest_step, step)
    return summarise_sample(costs, largest_step)
