"""Monte Carlo simulation of a policy. A failure is under warranty if it precedes the warranty's reported end."""

import math

import numpy as np

from ...core.arrays import Rng
from ...core.sampling import Simulation, summarise_sample
from ...core.solution import Decisions
from ..sampling import Spells, draw_repair_costs
from .formula import binomial_shares
from .problem import LifecycleCase


def simulate(case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int) -> Simulation:
    life, overhauls, rho = decisions["life"], decisions["overhauls"], case.rho
    improvement, interval = decisions.get("improvement", case.improvements[0]), life / (overhauls + 1)
    if case.is_unequal:
        # Each interval has a new machine's intensity, times a factor for each overhaul so far.
        lengths = np.array(decisions["intervals"])
        factors = improvement + (1 - improvement) * case.failures.intensity(lengths[:-1]) / case.failures.intensity(0.0)
        starts = np.cumsum(lengths) - lengths
        spells = Spells(start=starts, age=0.0, length=lengths, weight=np.cumprod([1.0, *factors]))
    else:
        # An intensity that is a mixture is the sum of its parts' failures.
        shares = binomial_shares(np.arange(overhauls + 1), 1 - improvement)
        ages, done = np.nonzero(shares)
        spells = Spells(start=done * interval, age=ages * interval, length=interval, weight=shares[ages, done])
        starts = interval * np.arange(overhauls + 1)
    repairs = draw_repair_costs(case.failures, spells, decisions["warranty"], case.repair, rng, runs, rho)
    capital = case.replacement.price + np.exp(-rho * starts[1:]).sum() * case.overhaul_cost(improvement)
    # The lives that follow are like this one, each discounted further by the same factor.
    span = -math.expm1(-rho * life) / rho if rho else life
    return summarise_sample((capital + repairs) / span, case.repair.cost / span)
