"""Drawing failures in continuous time, and paying for each by when it happens."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Rng
from ..failures import Law
from ..sampling import draw_counts
from ..schema import Repair

# Past this many failures in all runs, they are paid by their numbers, which have the same distribution.
_MOST_DRAWN_SINGLY = 3_000_000


@dataclass(frozen=True)
class Spells:
    """Stretches of time in which the intensity is weight * h(age), with the age running on from `age` at `start`."""

    start: Any
    age: Any
    length: Any
    weight: Any = 1.0


def pay_in_every_run(law: Law, spells: Spells, cover: float, repair: Repair, rng: Rng, runs: int) -> Floats:
    """Each run goes through all the spells."""
    start, age, length, weight = np.broadcast_arrays(spells.start, spells.age, spells.length, spells.weight)
    opens, closes = law.cumulative(age), law.cumulative(age + length)
    masses = np.cumsum(weight * (closes - opens))
    if masses[-1] * runs > _MOST_DRAWN_SINGLY:
        covered = float((weight * (law.cumulative(age + np.clip(cover - start, 0, length)) - opens)).sum())
        return _pay_by_number(np.array(covered), np.array(masses[-1] - covered), repair, rng, runs)
    run = np.repeat(np.arange(runs), rng.poisson(masses[-1], runs))
    spell = np.searchsorted(masses, rng.random(len(run)) * masses[-1], side="right")
    failed_at = law.inverse(opens[spell] + rng.random(len(run)) * (closes - opens)[spell])
    return _pay_singly(run, start[spell] + failed_at - age[spell], cover, repair, runs)


def pay_in_own_run(law: Law, spells: Spells, cover: float, repair: Repair, rng: Rng) -> Floats:
    """Each run has one spell of its own."""
    start, age, length, weight = np.broadcast_arrays(spells.start, spells.age, spells.length, spells.weight)
    opens, closes = law.cumulative(age), law.cumulative(age + length)
    masses = weight * (closes - opens)
    if masses.sum() > _MOST_DRAWN_SINGLY:
        covered = weight * (law.cumulative(age + np.clip(cover - start, 0, length)) - opens)
        return _pay_by_number(covered, masses - covered, repair, rng, len(masses))
    run = np.repeat(np.arange(len(masses)), rng.poisson(masses))
    failed_at = law.inverse(opens[run] + rng.random(len(run)) * (closes - opens)[run])
    return _pay_singly(run, start[run] + failed_at - age[run], cover, repair, len(masses))


def _pay_singly(run: Any, times: Floats, cover: float, repair: Repair, runs: int) -> Floats:
    bills = np.where((times < cover) & (cover > 0), repair.cost_in_warranty, repair.cost)
    return np.bincount(run, weights=bills, minlength=runs).astype(float)


def _pay_by_number(covered: Floats, later: Floats, repair: Repair, rng: Rng, runs: int) -> Floats:
    within, after = (draw_counts(rng, np.maximum(each, 0), (runs,)) for each in (covered, later))
    return repair.cost_in_warranty * within + repair.cost * after
