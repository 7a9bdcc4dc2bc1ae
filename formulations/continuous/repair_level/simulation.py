"""Monte Carlo simulation of a life: the first failure is drawn, the unit is made younger, and later failures follow.

A certainty equivalent depends on the most expensive runs. Where those are rare, importance sampling draws failures more
often than the law has them, and weights each run by its likelihood ratio.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...core.arrays import Floats, Rng
from ...core.sampling import Simulation, summarise_sample
from ..sampling import Spells, draw_repair_costs_by_spell
from .problem import RepairLevelCase


def simulate(case: RepairLevelCase, life: float, level: float, rng: Rng, runs: int) -> Simulation:
    law, repair, aversion, cover = case.failures, case.repair, case.risk_aversion, min(life, case.warranty.length)
    capital, hazard = case.replacement.price + case.fee(level), float(law.cumulative(cover))
    clocks = rng.exponential(size=runs)
    costs = capital + _repairs(case, life, level, clocks, (1.0, 1.0), rng)[0]
    plain = summarise_sample(costs / life, repair.cost / life)
    if aversion == 0:
        return plain

    log_weights, step = np.zeros(runs), math.expm1(aversion * repair.cost)
    if float(law.cumulative(life)) * step**2 > 0.25 or step > 1:
        # A third of the runs each: a first failure from the law, a log-uniform early one, and none under cover.
        source, earliest = rng.integers(3, size=runs), 1e-12 * (hazard or 1)
        early = earliest * 1e12 ** rng.random(runs)
        clocks = np.choose(source, [clocks, early, hazard + clocks])
        log_early = np.where(
            (earliest <= clocks) & (clocks <= 1e12 * earliest), -np.log(clocks * math.log(1e12)), -np.inf
        )
        log_drawn = logsumexp([-clocks, log_early, np.where(clocks >= hazard, hazard - clocks, -np.inf)], axis=0)
        tilt = math.exp(aversion * repair.cost_in_warranty), math.exp(aversion * repair.cost)
        repairs, log_ratios = _repairs(case, life, level, clocks, tilt, rng)
        costs, log_weights, step = capital + repairs, log_ratios - clocks - log_drawn + math.log(3), 0.0
    exponents = aversion * (costs - capital) + log_weights
    top = float(exponents.max())
    surplus = summarise_sample(
        np.expm1(exponents - top), 1.0 if step == 0 else step * math.exp(float(exponents.mean()) - top)
    )
    per_time = 1 / (aversion * life)
    spread = min(surplus.allowance / (1 + surplus.mean), 1 - 1e-9)
    return replace(
        plain,
        mean=capital / life + (top + math.log1p(surplus.mean)) * per_time,
        standard_error=surplus.standard_error / (1 + surplus.mean) * per_time,
        allowance=-math.log1p(-spread) * per_time,
    )


def _repairs(
    case: RepairLevelCase, life: float, level: float, clocks: Floats, tilt: tuple[float, float], rng: Rng
) -> tuple[Floats, Floats]:
    """Return each run's repair cost and log likelihood ratio, with the intensity under warranty and after times `tilt`.

    `clocks` holds the cumulative intensity at each run's first failure.
    """
    law, repair, cover = case.failures, case.repair, min(life, case.warranty.length)
    failed = clocks < law.cumulative(cover)
    first = np.full(len(clocks), cover)
    first[failed] = np.minimum(law.inverse(clocks[failed]), cover)
    taken_off = level * first * failed
    costs, log_ratios = repair.cost_in_warranty * failed, np.zeros(len(clocks))
    for start, end, factor, each in (
        (first, cover, tilt[0], repair.cost_in_warranty),
        (cover, life, tilt[1], repair.cost),
    ):
        bills = draw_repair_costs_by_spell(
            law, Spells(start, start - taken_off, end - start, factor), cover, repair, rng
        )
        costs = costs + bills
        if factor != 1:
            expected = law.cumulative(end - taken_off) - law.cumulative(start - taken_off)
            log_ratios += (factor - 1) * expected - bills / each * math.log(factor)
    return costs, log_ratios
