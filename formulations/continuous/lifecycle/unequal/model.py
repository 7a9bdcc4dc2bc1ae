"""The life cycle with unequal intervals as a MINLP. Interval k starts at t_k, lasts s_k, and is used or not.

    minimise    rate
    subject to  rate * annuity(life) >= price + overhaul_cost * sum of used_k exp(-r t_k) + repairs
                log_level_(k+1) = log_level_k + log(p + q exp(b s_k)),    of the intensity at which interval k starts
                s_k = 0 unless used_k

The first row and the repairs are in `common_rows.py`. A fixed warranty has a binary for each interval inside it.
"""

import math
from typing import Any

import numpy as np

from ....core.modelling import pyo
from ....core.solution import Decisions
from ....core.solver import PyomoModel
from ...bounded_model import Formulation, add_decision, minimise_scaled, new_model
from ...search_bounds import SearchBounds
from ..allowed import allowed_by
from ..common_rows import add_cost_of_life, add_improvement, add_unused_improvement
from ..discounted.terms import add_discounted_run_on
from ..evaluation import policy_with
from ..integrals import annuity, grown, modelled_force
from ..problem import MOST_UNEQUAL_OVERHAULS, LifecycleCase
from .parameters import Parameters
from .search_bounds import region_of
from .wear_terms import UnequalTerms


def build(case: LifecycleCase, region: SearchBounds, with_warranty: bool = True) -> PyomoModel:
    given = Parameters(case if modelled_force(case.force, region.longest) else case.undiscounted, region)
    unit, fewest = region.typical_life, given.fewest
    numbers, (shortest, longest) = range(region.most_overhauls + 1), given.intervals

    model = new_model("lifecycle")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(given.shortest, given.longest), initialize=1.0)
    scaled.interval = pyo.Var(numbers, bounds=(0, longest), initialize=min(1 / len(numbers), longest))
    scaled.is_used = pyo.Var(numbers, domain=pyo.Binary, bounds=lambda _, k: (int(k < fewest), 1), initialize=1)
    scaled.overhauls = pyo.Var(domain=pyo.Integers, bounds=(fewest - 1, numbers[-1]), initialize=numbers[-1])
    scaled.overhaul_factor = pyo.Var(
        numbers[1:], bounds=(0, 1), initialize=1.0, doc="Its discount; 0 if it is not done."
    )
    scaled.failures = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)
    scaled.uncovered = pyo.Var(domain=pyo.NonNegativeReals, initialize=0.0)
    scaled.rate = pyo.Var(bounds=(0, 2), initialize=1.0)
    add_decision(model, "life", scaled.life, unit)
    # Added rules see the same names in every region, so that one which asks for more intervals can widen it.
    every = {k: scaled.interval[k] if k in numbers else 0 for k in range(MOST_UNEQUAL_OVERHAULS + 1)}
    add_decision(model, "intervals", every, unit)
    add_decision(model, "overhauls", scaled.overhauls, 1, domain=pyo.NonNegativeIntegers)
    improvement = add_improvement(model, case)
    wear = UnequalTerms(scaled, given, improvement)

    @scaled.Constraint(doc="The intervals make up the life.")
    def whole_life(scaled: PyomoModel) -> Any:
        return scaled.life == scaled.start[len(numbers)]

    @scaled.Constraint(numbers[1:], doc="The intervals that are used come first.")
    def used_in_order(scaled: PyomoModel, k: int) -> Any:
        return scaled.is_used[k] <= scaled.is_used[k - 1]

    @scaled.Constraint(doc="An overhaul starts each of them but the first.")
    def overhaul_count(scaled: PyomoModel) -> Any:
        return scaled.overhauls + 1 == pyo.quicksum(scaled.is_used.values())

    @scaled.Constraint(numbers, doc="One that is not used has no length.")
    def at_most(scaled: PyomoModel, k: int) -> Any:
        return scaled.interval[k] <= longest * scaled.is_used[k]

    @scaled.Constraint(numbers if shortest else [], doc="One that is used keeps limits.min_interval.")
    def at_least(scaled: PyomoModel, k: int) -> Any:
        return scaled.interval[k] >= shortest * scaled.is_used[k]

    @scaled.Constraint(numbers[1:], doc="An overhaul is paid for when its interval starts.")
    def overhaul_discount(scaled: PyomoModel, k: int) -> Any:
        return scaled.overhaul_factor[k] >= pyo.exp(-given.force * scaled.start[k]) - (1 - scaled.is_used[k])

    @scaled.Constraint(numbers[1:] if given.force * given.longest < 10 else [], doc="That is within the longest life.")
    def least_overhaul_discount(scaled: PyomoModel, k: int) -> Any:
        return scaled.overhaul_factor[k] >= math.exp(-given.force * given.longest) * scaled.is_used[k]

    @scaled.Constraint(doc="The failures expected in a life.")
    def failures_in_life(scaled: PyomoModel) -> Any:
        return scaled.failures >= wear.failures_in_life()

    @scaled.Constraint(doc="No overhauls bring the intensity below h(q t). This row only spares the solver work.")
    def fewest_failures(scaled: PyomoModel) -> Any:
        return scaled.failures >= given.first_level * grown(
            given.kept[0] * given.slope - given.force, scaled.life, given.longest
        )

    @scaled.Constraint(numbers if given.peak else [], doc="The intensity peaks at the end of an interval.")
    def intensity_limit(scaled: PyomoModel, k: int) -> Any:
        return scaled.log_level[k] + given.slope * scaled.interval[k] <= math.log(given.peak or 1)

    if fewest == 1:
        add_unused_improvement(model, case, overhauled=scaled.overhauls)

    covered = given.covered
    if case.warranty.negotiate and with_warranty and given.length:
        _add_negotiated_length(scaled, given, wear)
        add_decision(model, "warranty", scaled.warranty, unit)
    else:
        model.warranty = pyo.Expression(expr=case.warranty.length)
    if case.has_fixed_cover:
        covered = wear.failures_under_cover(min(given.length, given.longest))

    add_cost_of_life(
        scaled,
        case,
        improvement=improvement,
        overhauls=pyo.quicksum(scaled.overhaul_factor.values()),
        covered=covered,
        annuity=annuity(given.force, scaled.life, given.longest),
        money_unit=given.money_unit,
        failure_unit=given.failure_unit,
    )
    minimise_scaled(model, scaled.rate, region.ceiling)
    return model


def _add_negotiated_length(scaled: PyomoModel, given: Parameters, wear: UnequalTerms) -> None:
    """It lasts until its failures are those of the standard warranty, or else outlasts the life."""
    failures, numbers = wear.failures_under_cover(given.longest), list(scaled.interval)
    # A machine that runs on is no better than a new one, so the rest of the cover lasts no longer than the standard.
    longest = given.length
    scaled.outlasts = pyo.Var(domain=pyo.Binary, initialize=0, doc="1 if it is not used up within the life.")
    scaled.run_on = pyo.Var(bounds=(0, longest), initialize=0.0, doc="How long it lasts past the life.")
    scaled.whole_life_first = pyo.Constraint(
        expr=scaled.life - scaled.cover_end <= given.longest * (1 - scaled.outlasts)
    )
    scaled.only_then_runs_on = pyo.Constraint(expr=scaled.run_on <= longest * scaled.outlasts)
    if given.force:
        add_discounted_run_on(scaled, failures / given.covered, given.length)
    else:
        final = pyo.quicksum(
            (scaled.is_used[k] - (scaled.is_used[k + 1] if k + 1 in numbers else 0))
            * pyo.exp(scaled.log_level[k] + given.slope * scaled.interval[k])
            for k in numbers
        )
        failures += final * grown(given.slope, scaled.run_on, longest)
        scaled.same_failures = pyo.Constraint(expr=failures / given.covered == 1)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=given.length)
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == scaled.cover_end + scaled.run_on)


def read(case: LifecycleCase, model: PyomoModel) -> Decisions:
    allowed, count = allowed_by(case), round(model.overhauls.value) + 1
    improvement = float(np.clip(model.improvement.value, *case.improvements))
    ends = allowed.shortest_interval, allowed.longest_interval
    lengths = np.clip([model.intervals[k].value for k in range(count)], *ends)
    # The solver may pass a limit by its tolerance.
    missing = float(np.clip(lengths.sum(), allowed.shortest, allowed.longest) - lengths.sum())
    room = np.minimum(ends[1], 2 * lengths) - lengths if missing > 0 else lengths - ends[0]
    lengths += missing * room / (room.sum() or 1)
    policy = policy_with(case, lengths.tolist(), improvement)
    for shrink in 10.0 ** np.arange(-9, -5):
        if case.limits.max_intensity is not None and policy.peak_intensity() > case.limits.max_intensity * (1 + 1e-10):
            policy = policy_with(case, np.maximum(lengths * (1 - shrink), ends[0]).tolist(), improvement)
    return policy.decisions()


# A little more room takes many more intervals, so the region widens no further than it must.
FORMULATION = Formulation(region_of, build, read, ("life", "overhauls"), widening=1.01)
