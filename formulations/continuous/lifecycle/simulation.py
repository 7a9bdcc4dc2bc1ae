"""Monte-Carlo lives of a policy. A failure is under warranty if it comes before the warranty's reported end."""

import math

import numpy as np

from ...core.arrays import Floats, Rng
from ...core.sampling import Simulation, summarise_sample
from ...core.solution import Decisions
from ..draws import Spells, pay_in_every_run
from .binomial import binomial_shares
from .problem import LifecycleCase


def simulate(case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int) -> Simulation:
    life, overhauls, force = decisions["life"], decisions["overhauls"], case.force
    improvement, interval = decisions.get("improvement", case.improvements[0]), life / (overhauls + 1)
    if case.is_unequal:
        spells = _unequal_spells(case, np.array(decisions["intervals"]), improvement)
        starts = spells.start
    else:
        # An intensity that is a mixture is the sum of its parts' failures.
        shares = binomial_shares(np.arange(overhauls + 1), 1 - improvement)
        ages, done = np.nonzero(shares)
        spells = Spells(start=done * interval, age=ages * interval, length=interval, weight=shares[ages, done])
        starts = interval * np.arange(overhauls + 1)
    repairs = pay_in_every_run(case.failures, spells, decisions["warranty"], case.repair, rng, runs, force)
    capital = case.replacement.price + np.exp(-force * starts[1:]).sum() * case.overhaul_cost(improvement)
    # The lives that follow are like this one, each worth less by the same factor.
    span = -math.expm1(-force * life) / force if force else life
    return summarise_sample((capital + repairs) / span, case.repair.cost / span)


def _unequal_spells(case: LifecycleCase, lengths: Floats, improvement: float) -> Spells:
    """Each interval has a new machine's intensity, times a factor for every overhaul so far."""
    law = case.failures
    factors = improvement + (1 - improvement) * law.intensity(lengths[:-1]) / law.intensity(0.0)
    return Spells(start=np.cumsum(lengths) - lengths, age=0.0, length=lengths, weight=np.cumprod([1.0, *factors]))
