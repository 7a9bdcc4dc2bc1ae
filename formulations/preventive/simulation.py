"""Monte-Carlo lives under an option and level."""

from ..arrays import Rng
from ..continuous.draws import Spells, pay_in_every_run
from ..sampling import Simulation, summarise
from .ledger import follow
from .problem import PreventiveCase


def simulate(case: PreventiveCase, option: str, level: int, rng: Rng, runs: int) -> Simulation:
    stretches = follow(case, option, level)
    spells = Spells(
        start=[each.start for each in stretches],
        age=[each.age for each in stretches],
        length=[min(each.end - each.start, case.life - each.age) for each in stretches],
    )
    repairs = pay_in_every_run(case.failures, spells, case.warranty.length, case.repair, rng, runs)
    return summarise(sum(each.visit_cost for each in stretches) + repairs, case.repair.cost)
