"""Monte Carlo simulation of a life. Where wear is uncertain, each run first draws alpha and beta from the posterior."""

import numpy as np

from ...core.arrays import Rng
from ...core.failures import PowerLaw
from ...core.sampling import Simulation, summarise_sample
from ..sampling import Spells, draw_repair_costs, draw_repair_costs_by_spell
from .posterior import posterior_after
from .problem import PostWarrantyCase, UncertainPowerLaw


def simulate(case: PostWarrantyCase, keep_for: float, rng: Rng, runs: int) -> Simulation:
    warranty, repair = case.warranty, case.repair
    life, start, age = warranty.length + keep_for, warranty.replacement_length, case.first_age
    certain = case.replacement.price + repair.cost_in_warranty * case.history.replacements
    if not isinstance(case.failures, UncertainPowerLaw):
        repairs = draw_repair_costs(
            case.failures, Spells(np.array([start]), age, life - start), warranty.length, repair, rng, runs
        )
        return summarise_sample((certain + repairs) / life, repair.cost / life)

    posterior = posterior_after(case.failures, case.observed)
    cells, repairs = rng.choice(len(posterior.betas), runs, p=posterior.weights), np.zeros(runs)
    for cell in np.unique(cells).tolist():
        in_cell = cells == cell
        law = PowerLaw.model_construct(alpha=np.exp(-posterior.log_rates[cell]), beta=posterior.betas[cell])
        spells = Spells(start, age, life - start, weight=rng.gamma(posterior.shape, size=in_cell.sum()))
        repairs[in_cell] = draw_repair_costs_by_spell(law, spells, warranty.length, repair, rng)
    # A law that the sample may well miss is one large step, like a rare failure.
    typical = np.exp(posterior.betas * np.log(age + life - start + 1e-300) - posterior.log_rates) * max(
        posterior.shape, 1
    )
    missed = np.minimum(posterior.weights * min(posterior.shape, 1) * runs / 40, 1) @ typical
    return summarise_sample((certain + repairs) / life, repair.cost * (1 + float(missed)) / life)
