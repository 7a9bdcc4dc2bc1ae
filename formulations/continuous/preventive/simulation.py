"""Monte Carlo simulation of the buyer's cost under an option and its levels."""

import numpy as np

from ...core.arrays import Floats, Rng
from ...core.sampling import Simulation, draw_counts, summarise_sample
from ..sampling import Spells, draw_repair_costs
from .evaluation import stretches_of_plan
from .problem import Levels, PreventiveCase

_MOST_DRAWN_IN_A_RUN, _MOST_DRAWN_AT_ONCE = 128, 1_000_000


def simulate(case: PreventiveCase, option: str, levels: Levels, rng: Rng, runs: int) -> Simulation:
    stretches, warranty = stretches_of_plan(case, option, levels), case.warranty
    start, age = np.array([(each.start, each.age) for each in stretches]).T
    length = np.array([min(each.end - each.start, case.life - each.age) for each in stretches])

    def between(earliest: float, latest: float) -> Spells:
        begin, end = (np.clip(time - start, 0, length) for time in (earliest, latest))
        return Spells(start=start + begin, age=age + begin, length=end - begin)

    def at_flat_costs(spells: Spells) -> Floats:
        return draw_repair_costs(case.failures, spells, warranty.length, case.repair, rng, runs)

    if warranty.is_pro_rata:
        repairs = at_flat_costs(between(0, warranty.full_until)) + at_flat_costs(between(warranty.length, np.inf))
        repairs += _pay_pro_rata(case, between(warranty.full_until, warranty.length), rng, runs)
    else:
        repairs = at_flat_costs(between(0, np.inf))
    return summarise_sample(sum(each.visit_cost for each in stretches) + repairs, case.repair.cost)


def _pay_pro_rata(case: PreventiveCase, spells: Spells, rng: Rng, runs: int) -> Floats:
    """Return each run's repair costs under the pro-rata part, where a failure's cost depends on its time.

    Where a run has many failures, they are counted in strata with one sampled time each, which keeps the mean.
    """
    law, warranty, repair = case.failures, case.warranty, case.repair
    start, age, length = np.broadcast_arrays(spells.start, spells.age, spells.length)
    opens = law.cumulative(age)
    totals = np.append(0.0, np.cumsum(law.cumulative(np.minimum(age + length, case.life)) - opens))
    expected, slices = float(totals[-1]), _MOST_DRAWN_IN_A_RUN

    def bills(places: Floats) -> Floats:
        """Return the costs of failures at those quantiles, in [0, 1), of the failure times."""
        spell = np.searchsorted(totals[1:-1], places * expected, side="right")
        failed_at = law.inverse(opens[spell] + (places * expected - totals[spell]))
        time = start[spell] + np.clip(failed_at - age[spell], 0, length[spell])
        return np.interp(time, [warranty.full_until, warranty.length], [repair.cost_in_warranty, repair.cost])

    def pay(runs: int) -> Floats:
        if expected <= slices:
            run = np.repeat(np.arange(runs), rng.poisson(max(expected, 0), runs))
            return np.bincount(run, weights=bills(rng.random(len(run))), minlength=runs).astype(float)
        counts = draw_counts(rng, np.array(expected / slices), (runs, slices))
        return (counts * bills((np.arange(slices) + rng.random((runs, slices))) / slices)).sum(axis=1)

    batch = int(_MOST_DRAWN_AT_ONCE / np.clip(expected, 1, slices))
    return np.concatenate([pay(min(batch, runs - done)) for done in range(0, runs, batch)])
