"""The life cycle with unequal intervals as a MINLP. Interval k starts at t_k, lasts s_k, and is used or not.

    minimise    rate
    subject to  rate * annuity(life) >= price + overhaul_cost * sum of used_k exp(-r t_k) + repairs
                level_(k+1) = level_k + log(p + q exp(b s_k)),    the log of the intensity at which interval k starts
                s_k = 0 unless used_k

The repairs are those of the equal model. A fixed warranty has a binary for each interval that lies inside it.
"""

import math
from typing import Any

import numpy as np

from ...continuous.models import add_decision, minimise_scaled, new_model
from ...continuous.regions import Region
from ...family import Decisions
from ...modelling import pyo
from ...solving import Model
from ..allowed import allowed_by
from ..discounted.integrals import grown, modelled_force
from ..discounted.terms import add_discounted_run_on
from ..ledger import policy_with
from ..problem import LifecycleCase
from .pieces import Scaled
from .wear_terms import UnequalTerms


def build(case: LifecycleCase, region: Region, with_warranty: bool = True) -> Model:
    own, unit, fewest = Scaled(case, region), region.typical_life, allowed_by(case).fewest
    numbers, (shortest, longest) = range(region.most_overhauls + 1), own.intervals
    own.force = modelled_force(own.force, own.longest)

    model = new_model("lifecycle")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(own.shortest, own.longest), initialize=1.0)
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
    add_decision(model, "intervals", scaled.interval, unit)
    add_decision(model, "overhauls", scaled.overhauls, 1, domain=pyo.NonNegativeIntegers)
    model.improvement = pyo.Var(bounds=case.improvements, initialize=case.improvements[1])
    least, most = case.improvements
    improvement = model.improvement if least < most else least
    if least == most:
        model.improvement.fix()
    wear = UnequalTerms(scaled, own, improvement)

    @scaled.Constraint(doc="The intervals make up the life.")
    def whole_life(scaled: Model) -> Any:
        return scaled.life == scaled.start[len(numbers)]

    @scaled.Constraint(numbers[1:], doc="The intervals that are used come first.")
    def used_in_order(scaled: Model, k: int) -> Any:
        return scaled.is_used[k] <= scaled.is_used[k - 1]

    @scaled.Constraint(doc="An overhaul starts each of them but the first.")
    def overhaul_count(scaled: Model) -> Any:
        return scaled.overhauls + 1 == pyo.quicksum(scaled.is_used.values())

    @scaled.Constraint(numbers, doc="One that is not used has no length.")
    def at_most(scaled: Model, k: int) -> Any:
        return scaled.interval[k] <= longest * scaled.is_used[k]

    @scaled.Constraint(numbers if shortest else [], doc="One that is used keeps limits.min_interval.")
    def at_least(scaled: Model, k: int) -> Any:
        return scaled.interval[k] >= shortest * scaled.is_used[k]

    @scaled.Constraint(numbers[1:], doc="An overhaul is paid for when its interval starts.")
    def overhaul_discount(scaled: Model, k: int) -> Any:
        return scaled.overhaul_factor[k] >= pyo.exp(-own.force * scaled.start[k]) - (1 - scaled.is_used[k])

    @scaled.Constraint(numbers[1:] if own.force * own.longest < 10 else [], doc="That is within the longest life.")
    def least_overhaul_discount(scaled: Model, k: int) -> Any:
        return scaled.overhaul_factor[k] >= math.exp(-own.force * own.longest) * scaled.is_used[k]

    @scaled.Constraint(doc="The failures expected in a life.")
    def failures_in_life(scaled: Model) -> Any:
        return scaled.failures >= wear.failures_in_life()

    @scaled.Constraint(doc="No overhauls bring the intensity below h(q t). This row only spares the solver work.")
    def fewest_failures(scaled: Model) -> Any:
        return scaled.failures >= own.level * grown(own.kept[0] * own.slope - own.force, scaled.life, own.longest)

    @scaled.Constraint(numbers if own.peak else [], doc="The intensity peaks at the end of an interval.")
    def intensity_limit(scaled: Model, k: int) -> Any:
        return scaled.level[k] + own.slope * scaled.interval[k] <= math.log(own.peak or 1)

    if least < most and fewest == 1:

        @scaled.Constraint(doc="With no overhaul the improvement has no effect, so it stays at its lowest.")
        def unused_improvement(scaled: Model) -> Any:
            return model.improvement <= least + (most - least) * scaled.overhauls

    covered = own.cover
    if case.warranty.negotiate and with_warranty and own.length:
        _add_negotiated_length(scaled, own, wear)
        add_decision(model, "warranty", scaled.warranty, unit)
    else:
        model.warranty = pyo.Expression(expr=case.warranty.length)
    if case.has_fixed_cover:
        covered = wear.failures_under_cover(min(own.length, own.longest))

    @scaled.Constraint(doc="The owner pays in full for the failures that the warranty does not cover.")
    def uncovered_failures(scaled: Model) -> Any:
        return scaled.uncovered >= scaled.failures - covered

    @scaled.Constraint(doc="The present cost of a life, spread over it.")
    def cost_per_unit_of_time(scaled: Model) -> Any:
        at_zero, ratio = case.overhaul_curve
        overhaul_cost = at_zero / own.overhaul_unit * pyo.exp(math.log(ratio) * improvement)
        repairs = own.cost_in_warranty * scaled.failures + own.saved * scaled.uncovered
        cycle = own.price + overhaul_cost * pyo.quicksum(scaled.overhaul_factor.values()) + repairs
        return scaled.rate * grown(-own.force, scaled.life, own.longest) >= cycle

    minimise_scaled(model, scaled.rate, region.ceiling)
    return model


def _add_negotiated_length(scaled: Model, own: Scaled, wear: UnequalTerms) -> None:
    """It lasts until its failures are those of the standard warranty, or else outlasts the life."""
    failures, numbers = wear.failures_under_cover(own.longest), list(scaled.interval)
    # A machine that runs on is no better than a new one, so the rest of the cover lasts no longer than the standard.
    longest = own.length
    scaled.outlasts = pyo.Var(domain=pyo.Binary, initialize=0, doc="1 if it is not used up within the life.")
    scaled.run_on = pyo.Var(bounds=(0, longest), initialize=0.0, doc="How long it lasts past the life.")
    scaled.whole_life_first = pyo.Constraint(expr=scaled.life - scaled.cover <= own.longest * (1 - scaled.outlasts))
    scaled.only_then_runs_on = pyo.Constraint(expr=scaled.run_on <= longest * scaled.outlasts)
    if own.force:
        add_discounted_run_on(scaled, failures / own.cover, own.length)
    else:
        final = pyo.quicksum(
            (scaled.is_used[k] - (scaled.is_used[k + 1] if k + 1 in numbers else 0))
            * pyo.exp(scaled.level[k] + own.slope * scaled.interval[k])
            for k in numbers
        )
        failures += final * grown(own.slope, scaled.run_on, longest)
        scaled.same_failures = pyo.Constraint(expr=failures / own.cover == 1)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=own.length)
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == scaled.cover + scaled.run_on)


def read(case: LifecycleCase, model: Model) -> Decisions:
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
