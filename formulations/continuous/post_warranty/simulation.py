"""Monte-Carlo cycles. Where wear is uncertain, each run first draws its own alpha and beta."""

import numpy as np

from ...core.arrays import Rng
from ...core.failures import PowerLaw
from ...core.sampling import Simulation, summarise_sample
from ..draws import Spells, pay_in_every_run, pay_in_own_run
from .belief import belief_after
from .problem import PostWarrantyCase, UncertainPowerLaw


def simulate(case: PostWarrantyCase, keep_for: float, rng: Rng, runs: int) -> Simulation:
    warranty, repair = case.warranty, case.repair
    life, start, age = warranty.length + keep_for, warranty.replacement_length, case.first_age
    certain = case.replacement.price + repair.cost_in_warranty * case.history.replacements
    if not isinstance(case.failures, UncertainPowerLaw):
        repairs = pay_in_every_run(
            case.failures, Spells([start], age, life - start), warranty.length, repair, rng, runs
        )
        return summarise_sample((certain + repairs) / life, repair.cost / life)

    belief = belief_after(case.failures, case.observed)
    cells, repairs = rng.choice(len(belief.betas), runs, p=belief.weights), np.zeros(runs)
    for cell in np.unique(cells).tolist():
        own = cells == cell
        law = PowerLaw.model_construct(alpha=np.exp(-belief.log_rates[cell]), beta=belief.betas[cell])
        spells = Spells(start, age, life - start, weight=rng.gamma(belief.shape, size=own.sum()))
        repairs[own] = pay_in_own_run(law, spells, warranty.length, repair, rng)
    # A law that the sample may well miss is one large step, like a rare failure.
    typical = np.exp(belief.betas * np.log(age + life - start + 1e-300) - belief.log_rates) * max(belief.shape, 1)
    missed = np.minimum(belief.weights * min(belief.shape, 1) * runs / 40, 1) @ typical
    return summarise_sample((certain + repairs) / life, repair.cost * (1 + float(missed)) / life)
