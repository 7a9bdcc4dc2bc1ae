"""Monte-Carlo lives of a policy. A failure is under warranty if it comes before the warranty's reported end."""

import numpy as np

from ..arrays import Rng
from ..continuous.draws import Spells, pay_in_every_run
from ..family import Decisions
from ..sampling import Simulation, summarise
from .formula import binomial_shares
from .problem import LifecycleCase


def simulate(case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int) -> Simulation:
    life, overhauls = decisions["life"], decisions["overhauls"]
    improvement, interval = decisions.get("improvement", case.improvements[0]), life / (overhauls + 1)
    # An intensity that is a mixture is the sum of its parts' failures.
    shares = binomial_shares(np.arange(overhauls + 1), 1 - improvement)
    ages, done = np.nonzero(shares)
    spells = Spells(start=done * interval, age=ages * interval, length=interval, weight=shares[ages, done])
    repairs = pay_in_every_run(case.failures, spells, decisions["warranty"], case.repair, rng, runs)
    capital = case.replacement.price + overhauls * case.overhaul_cost(improvement)
    return summarise((capital + repairs) / life, case.repair.cost / life)
