"""Monte Carlo sampling of repair costs, where failures follow a non-homogeneous Poisson process."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints, Rng
from ..core.failures import FailureLaw
from ..core.sampling import draw_counts
from ..core.schema import Repair

# Past this many failures in all runs, only their counts are drawn, and not their times.
_MOST_DRAWN_SINGLY = 3_000_000


@dataclass(frozen=True)
class Spells:
    """Spans of time, each with the intensity weight * h(a), where the age a runs on from `age` at time `start`."""

    start: Floats | float
    age: Floats | float
    length: Floats | float
    weight: Floats | float = 1.0


def draw_repair_costs(
    law: FailureLaw, spells: Spells, cover: float, repair: Repair, rng: Rng, runs: int, rho: float = 0.0
) -> Floats:
    """Return each run's discounted repair costs over all spells, shape (runs,). The warranty ends at `cover`."""
    start, age, length, weight = np.broadcast_arrays(spells.start, spells.age, spells.length, spells.weight)
    opens, closes = law.cumulative(age), law.cumulative(age + length)
    masses = np.cumsum(weight * (closes - opens))
    if masses[-1] * runs > _MOST_DRAWN_SINGLY and rho:
        under = np.clip(cover - start, 0, length)
        within, after = Spells(start, age, under, weight), Spells(start + under, age + under, length - under, weight)
        counts = [_discounted_counts(law, each, rho, rng, runs) for each in (within, after)]
        return repair.cost_in_warranty * counts[0] + repair.cost * counts[1]
    if masses[-1] * runs > _MOST_DRAWN_SINGLY:
        covered = float((weight * (law.cumulative(age + np.clip(cover - start, 0, length)) - opens)).sum())
        return _pay_by_number(np.array(covered), np.array(masses[-1] - covered), repair, rng, runs)
    run = np.repeat(np.arange(runs), rng.poisson(masses[-1], runs))
    spell = np.searchsorted(masses, rng.random(len(run)) * masses[-1], side="right")
    failed_at = law.inverse(opens[spell] + rng.random(len(run)) * (closes - opens)[spell])
    return _pay_singly(run, start[spell] + failed_at - age[spell], cover, repair, runs, rho)


def draw_repair_costs_by_spell(law: FailureLaw, spells: Spells, cover: float, repair: Repair, rng: Rng) -> Floats:
    """Return the undiscounted repair costs of one run for each spell, shape (spells,)."""
    start, age, length, weight = np.broadcast_arrays(spells.start, spells.age, spells.length, spells.weight)
    opens, closes = law.cumulative(age), law.cumulative(age + length)
    masses = weight * (closes - opens)
    if masses.sum() > _MOST_DRAWN_SINGLY:
        covered = weight * (law.cumulative(age + np.clip(cover - start, 0, length)) - opens)
        return _pay_by_number(covered, masses - covered, repair, rng, len(masses))
    run = np.repeat(np.arange(len(masses)), rng.poisson(masses))
    failed_at = law.inverse(opens[run] + rng.random(len(run)) * (closes - opens)[run])
    return _pay_singly(run, start[run] + failed_at - age[run], cover, repair, len(masses))


def _pay_singly(run: Ints, times: Floats, cover: float, repair: Repair, runs: int, rho: float = 0.0) -> Floats:
    bills = np.where((times < cover) & (cover > 0), repair.cost_in_warranty, repair.cost)
    bills = bills * np.exp(-rho * times) if rho else bills
    return np.bincount(run, weights=bills, minlength=runs).astype(float)


def _discounted_counts(law: FailureLaw, spells: Spells, rho: float, rng: Rng, runs: int) -> Floats:
    """Draw each run's discounted failure count in strata. A stratum's failures share one sampled time."""
    start, age, length, weight = np.broadcast_arrays(spells.start, spells.age, spells.length, spells.weight)
    opens = law.cumulative(age)
    masses = np.maximum(weight * (law.cumulative(age + length) - opens), 0)
    ends, counts = np.cumsum(masses), np.zeros(runs)
    slices = int(np.clip(_MOST_DRAWN_SINGLY // runs, 8, 150))
    for number in range(slices if ends[-1] > 0 else 0):
        place = (number + rng.random(runs)) / slices * ends[-1]
        spell = np.minimum(np.searchsorted(ends, place, side="right"), np.flatnonzero(masses)[-1])
        into = np.maximum(place - (ends - masses)[spell], 0) / weight[spell]
        times = start[spell] + law.inverse(opens[spell] + into) - age[spell]
        counts += draw_counts(rng, np.array(ends[-1] / slices), (runs,)) * np.exp(-rho * times)
    return counts


def _pay_by_number(covered: Floats, later: Floats, repair: Repair, rng: Rng, runs: int) -> Floats:
    within, after = (draw_counts(rng, np.maximum(each, 0), (runs,)) for each in (covered, later))
    return repair.cost_in_warranty * within + repair.cost * after
