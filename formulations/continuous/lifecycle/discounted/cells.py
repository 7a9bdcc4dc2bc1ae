"""Floors under the discounted cost rate, and under the last interval's own, for cells of the interval's length."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.failures import ShapedLaw
from ...discounting import annuity, present_failures
from ...sections import SLACK
from ..allowed import Allowed
from ..binomial import binomial_shares
from ..problem import LifecycleCase
from .growth import by_age

# Past force * time = 30, all that follows is worth less than 1e-13 of the whole.
FADED = 30.0


@dataclass(frozen=True)
class Cells:
    """Policies by count of intervals, and by cell of the interval's length. The last count stands for all higher."""

    counts: Ints
    low: Floats
    high: Floats
    rates: Floats
    """Floors; infinite where the limits allow no such policy."""
    is_beaten: Bools
    """By the same policy with fewer intervals, unless it is dearer than the ceiling."""


def is_steady(case: LifecycleCase, allowed: Allowed) -> bool:
    """Whether a life may be endless, with all intervals after the warranty alike."""
    is_alike = case.improvements[0] == 1 or not case.smooth_law.trend or not case.repair.cost
    return is_alike and allowed.longest == allowed.most == math.inf


def cells_of(case: LifecycleCase, allowed: Allowed, ends: Floats, count: int, ceiling: float) -> Iterator[Cells]:
    """For each of a few ranges of the improvement."""
    law, repair, force, length = case.smooth_law, case.repair, case.force, case.warranty.length
    low, high, done = ends[:-1], ends[1:], np.arange(count + 1)[:, np.newaxis]
    factors, cover = np.exp(-force * done * high), float(present_failures(law, force, length))
    is_allowed = (done + 1 >= allowed.fewest) & (done + 1 <= allowed.most)
    is_allowed = is_allowed & ((done + 1) * low <= allowed.longest * (1 + SLACK))
    is_allowed[:-1] &= (done[:-1] + 1) * high >= allowed.shortest * (1 - SLACK)
    may_end_before = (done >= allowed.fewest) & (done * low >= allowed.shortest)
    for weakest, strongest in case.improvement_cells:
        failures = _least_failures(case, low, high, count, 1 - (strongest if law.trend > 0 else weakest))
        present = np.nan_to_num(factors * failures, posinf=1e300)
        so_far = np.cumsum(present, axis=0)
        is_uncovered = so_far - present >= cover if case.warranty.negotiate else done * low >= length
        prices = np.where(is_uncovered, repair.cost, repair.cost_in_warranty)
        bills = np.cumsum(prices * present, axis=0)
        if case.warranty.negotiate or law.trend >= 0:
            saved = repair.cost - repair.cost_in_warranty
            bills = np.maximum(bills, repair.cost_in_warranty * so_far + saved * np.maximum(so_far - cover, 0))
        overhaul = min(case.overhaul_cost(weakest), case.overhaul_cost(strongest))
        capital = case.replacement.price + overhaul * (np.cumsum(factors, axis=0) - 1)
        rates = (capital + bills) / annuity(force, (done + 1) * high)
        own_rates = (overhaul + prices * failures) / annuity(force, high)
        # Where wear grows, no later interval is cheaper than the last row's.
        own_rates[-1] = own_rates[-1] if law.trend >= 0 else overhaul / annuity(force, high)
        rates[-1] -= np.exp(-force * (count + 1) * low) * np.fmax(rates[-1] - own_rates[-1], 0)
        is_beaten = (own_rates > ceiling) | (force * done * low > FADED)
        if is_steady(case, allowed):
            is_beaten |= is_uncovered | (repair.cost == repair.cost_in_warranty)
        rates = np.where(is_allowed, np.nan_to_num(rates, posinf=1e300), np.inf)
        yield Cells(done[:, 0] + 1, low, high, rates, is_beaten & may_end_before)


def _least_failures(case: LifecycleCase, low: Floats, high: Floats, count: int, kept: float) -> Floats:
    """By overhauls done and by cell: a floor under an interval's failures, discounted to its start."""
    law: Any = case.smooth_law
    force, done = case.force, np.arange(count + 1)
    if not case.repair.cost:
        return np.zeros((count + 1, len(low)))
    if isinstance(law, ShapedLaw):
        ages = np.minimum(by_age(law.exponent, count + 1, force * high), 1e300)
        failures = law.cumulative(low) * (binomial_shares(done, kept).T @ ages)
    else:
        rise = np.expm1(np.minimum(law.slope * (low if law.trend > 0 else high), 700))
        failures = present_failures(law, force, low) * (1 + kept * rise) ** done[:, np.newaxis]
    return np.minimum(np.nan_to_num(failures), 1e300)
