"""The `lifecycle` problem with unequal intervals as a MINLP. Interval k starts at t_k, lasts s_k, and is used or not.

    minimise    rate
    subject to  rate * annuity(life) >= price + overhaul_cost * sum of used_k exp(-rho t_k) + repairs
                log_level_(k+1) = log_level_k + log(p + q exp(b s_k))
                life = sum of s_k,   s_k = 0 unless used_k

A level is the intensity at an interval's start, p = 1 - q is the improvement, b is the law's slope and rho the
continuous discount rate. Repairs are as in `../model.py`. A fixed warranty has a binary for each interval inside it.
"""

import math

import numpy as np

from ....core.modelling import pyo
from ....core.solution import Decisions
from ....core.solver import PyomoModel
from ...bounded_model import PyomoExpr, add_decision, minimise_scaled, new_model
from ...search_bounds import SearchBounds
from ..evaluation import policy_with
from ..model_parts import add_cost_of_life, add_improvement, add_unused_improvement, annuity, exp_integral, modelled_rho
from ..problem import MOST_UNEQUAL_OVERHAULS, LifecycleCase, tight_limits
from ..wear_terms import add_discounted_run_on
from .parameters import Parameters


class UnequalTerms:
    """The variables and constraints that count the failures of unequal intervals.

    Interval k starts at the discounted intensity Z_k = exp(log_level_k - rho t_k), and has Z_k G(b - rho, s_k)
    failures, where G(x, s) is the integral of exp(x u) from 0 to s. Most of their sum telescopes:

        q (b - rho) * failures = Z_n - Z_0 + p rho * sum of Z_k G(-rho, s_k)

    A solver relaxes this form far more tightly, so it is used unless q (b - rho) is near 0.
    """

    def __init__(self, block: PyomoModel, given: Parameters, improvement: PyomoExpr) -> None:
        self.block, self.given, self.improvement = block, given, improvement
        self.cancels = given.kept[0] > 1e-3 and given.slope > 1.5 * given.rho
        self.first, longest = math.log(given.first_level), given.intervals[1]
        numbers, ends = list(block.interval), range(len(block.interval) + 1)
        self.top = min(
            self.first + given.slope * given.max_life, math.log(min(2 * given.top_level, given.peak or math.inf))
        )
        self.most_growth = min(given.slope * longest, self.top - self.first)
        self.most_term = math.exp(self.top) * given.max_life if self.cancels else 2 * given.top_level / given.slope
        self.most_term = min(self.most_term, math.exp(min(self.top + given.slope * longest, 600)) * longest)
        self.most_term = min(self.most_term, 2 * given.most_present_failures)
        block.start = pyo.Var(ends, bounds=lambda _, k: (0, given.max_life * (k > 0)), initialize=0.0)
        block.log_level = pyo.Var(
            ends, bounds=lambda _, k: (self.first, self.top if k else self.first), initialize=self.first
        )
        block.growth = pyo.Var(numbers, bounds=(0, self.most_growth), initialize=0.0)
        self.summed = numbers if given.rho or not self.cancels else []
        block.term = pyo.Var(
            self.summed, bounds=(0, self.most_term), initialize=0.0, doc="A term of the failures' sum."
        )

        @block.Constraint(numbers, doc="An interval starts where the one before ends.")
        def next_start(block: PyomoModel, k: int) -> PyomoExpr:
            return block.start[k + 1] == block.start[k] + block.interval[k]

        @block.Constraint(numbers, doc="The log of the intensity after each overhaul.")
        def next_level(block: PyomoModel, k: int) -> PyomoExpr:
            return block.log_level[k + 1] == block.log_level[k] + block.growth[k]

        @block.Constraint(numbers, doc="It has gone a share of the way back to where the interval started.")
        def growth_in_interval(block: PyomoModel, k: int) -> PyomoExpr:
            return self._is_growth(block.growth[k], block.interval[k])

        @block.Constraint(self.summed)
        def term_of_interval(block: PyomoModel, k: int) -> PyomoExpr:
            return block.term[k] == self._term(block.log_level[k], block.start[k], block.interval[k])

    def failures_in_life(self) -> PyomoExpr:
        block = self.block
        return self._failures(block.log_level[len(block.interval)], block.life, pyo.quicksum(block.term.values()))

    def failures_under_cover(self, longest: float) -> PyomoExpr:
        """Return the failures in the intervals inside the warranty and a `part` of the next, ending at `cover_end`."""
        block, given, numbers = self.block, self.given, list(self.block.interval)
        block.is_inside = pyo.Var(
            numbers, domain=pyo.Binary, bounds=lambda _, k: (0, int(k < numbers[-1])), initialize=0
        )
        block.part = pyo.Var(bounds=(0, min(longest, given.intervals[1])), initialize=0.0)
        block.part_growth = pyo.Var(bounds=(0, self.most_growth), initialize=0.0)
        block.cover_end = pyo.Var(bounds=(0, longest), initialize=0.0)
        block.log_level_at_cover_end = pyo.Var(
            bounds=(self.first, min(self.top, self.first + given.slope * longest)), initialize=self.first
        )
        start = self._sum_inside("time_inside", block.interval)
        level = self.first + self._sum_inside("growth_inside", block.growth)
        terms = self._sum_inside("terms_inside", block.term)

        @block.Constraint(numbers[1:], doc="The intervals inside come first.")
        def inside_in_order(block: PyomoModel, k: int) -> PyomoExpr:
            return block.is_inside[k] <= block.is_inside[k - 1]

        @block.Constraint(numbers[1:], doc="Each has another after it, which may be covered in full.")
        def inside_the_life(block: PyomoModel, k: int) -> PyomoExpr:
            return block.is_inside[k - 1] <= block.is_used[k]

        @block.Constraint(numbers, doc="The part lies in the first interval that is not inside.")
        def part_of_interval(block: PyomoModel, k: int) -> PyomoExpr:
            is_next = (block.is_inside[k - 1] if k else 1) - block.is_inside[k]
            return block.part <= block.interval[k] + block.part.ub * (1 - is_next)

        block.growth_in_part = pyo.Constraint(expr=self._is_growth(block.part_growth, block.part))
        block.cover_length = pyo.Constraint(expr=block.cover_end == start + block.part)
        block.growth_under_cover = pyo.Constraint(expr=block.log_level_at_cover_end == level + block.part_growth)
        if self.summed:
            terms += self._term(
                block.log_level_at_cover_end - block.part_growth, block.cover_end - block.part, block.part
            )
        return self._failures(block.log_level_at_cover_end, block.cover_end, terms)

    def _is_growth(self, growth: PyomoExpr, length: PyomoExpr) -> PyomoExpr:
        """Return growth = log(p + q exp(b * length)), in a form whose convexity a solver detects."""
        p = self.improvement
        return p * pyo.exp(-growth) + (1 - p) * pyo.exp(self.given.slope * length - growth) == 1

    def _term(self, level: PyomoExpr, start: PyomoExpr, length: PyomoExpr) -> PyomoExpr:
        given = self.given
        rate = -given.rho if self.cancels else given.slope - given.rho
        return pyo.exp(level - given.rho * start) * exp_integral(rate, length, given.intervals[1])

    def _failures(self, level: PyomoExpr, end: PyomoExpr, terms: PyomoExpr) -> PyomoExpr:
        given, p = self.given, self.improvement
        if not self.cancels:
            return terms
        return (pyo.exp(level - given.rho * end) - given.first_level + p * given.rho * terms) / (
            (1 - p) * (given.slope - given.rho)
        )

    def _sum_inside(self, name: str, values: PyomoExpr) -> PyomoExpr:
        """Return the sum of `values` over the intervals wholly under warranty, by McCormick's inequalities."""
        is_inside, part = self.block.is_inside, pyo.Block()
        self.block.add_component(name, part)
        part.value = pyo.Var(list(values), bounds=lambda _, k: values[k].bounds, initialize=0.0)
        part.rows = pyo.ConstraintList()
        for k, value in values.items():
            part.rows.add(part.value[k] <= value)
            part.rows.add(part.value[k] <= value.ub * is_inside[k])
            part.rows.add(part.value[k] >= value - value.ub * (1 - is_inside[k]))
        return pyo.quicksum(part.value.values())


def build(case: LifecycleCase, bounds: SearchBounds, with_warranty: bool = True) -> PyomoModel:
    """Build the MINLP. `with_warranty` adds the negotiated length, which slows the solver and affects no cost."""
    given = Parameters(case if modelled_rho(case.rho, bounds.max_life) else case.undiscounted, bounds)
    unit, fewest = bounds.typical_life, given.min_count
    numbers, (shortest, longest) = range(bounds.max_overhauls + 1), given.intervals

    model = new_model("lifecycle")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(given.min_life, given.max_life), initialize=1.0)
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
    # User constraints see the same indices under any bounds, so that one which needs more intervals can widen them.
    every = {k: scaled.interval[k] if k in numbers else 0 for k in range(MOST_UNEQUAL_OVERHAULS + 1)}
    add_decision(model, "intervals", every, unit)
    add_decision(model, "overhauls", scaled.overhauls, 1, domain=pyo.NonNegativeIntegers)
    improvement = add_improvement(model, case)
    wear = UnequalTerms(scaled, given, improvement)

    @scaled.Constraint(doc="The intervals make up the life.")
    def whole_life(scaled: PyomoModel) -> PyomoExpr:
        return scaled.life == scaled.start[len(numbers)]

    @scaled.Constraint(numbers[1:], doc="The intervals that are used come first.")
    def used_in_order(scaled: PyomoModel, k: int) -> PyomoExpr:
        return scaled.is_used[k] <= scaled.is_used[k - 1]

    @scaled.Constraint(doc="An overhaul starts each of them but the first.")
    def overhaul_count(scaled: PyomoModel) -> PyomoExpr:
        return scaled.overhauls + 1 == pyo.quicksum(scaled.is_used.values())

    @scaled.Constraint(numbers, doc="One that is not used has no length.")
    def at_most(scaled: PyomoModel, k: int) -> PyomoExpr:
        return scaled.interval[k] <= longest * scaled.is_used[k]

    @scaled.Constraint(numbers if shortest else [], doc="One that is used satisfies limits.min_interval.")
    def at_least(scaled: PyomoModel, k: int) -> PyomoExpr:
        return scaled.interval[k] >= shortest * scaled.is_used[k]

    @scaled.Constraint(numbers[1:], doc="An overhaul is paid for when its interval starts.")
    def overhaul_discount(scaled: PyomoModel, k: int) -> PyomoExpr:
        return scaled.overhaul_factor[k] >= pyo.exp(-given.rho * scaled.start[k]) - (1 - scaled.is_used[k])

    @scaled.Constraint(numbers[1:] if given.rho * given.max_life < 10 else [], doc="That is within the longest life.")
    def least_overhaul_discount(scaled: PyomoModel, k: int) -> PyomoExpr:
        return scaled.overhaul_factor[k] >= math.exp(-given.rho * given.max_life) * scaled.is_used[k]

    @scaled.Constraint(doc="The failures expected in a life.")
    def failures_in_life(scaled: PyomoModel) -> PyomoExpr:
        return scaled.failures >= wear.failures_in_life()

    @scaled.Constraint(doc="No overhauls bring the intensity below h(q t). This row only spares the solver work.")
    def fewest_failures(scaled: PyomoModel) -> PyomoExpr:
        return scaled.failures >= given.first_level * exp_integral(
            given.kept[0] * given.slope - given.rho, scaled.life, given.max_life
        )

    @scaled.Constraint(numbers if given.peak else [], doc="The intensity peaks at the end of an interval.")
    def intensity_limit(scaled: PyomoModel, k: int) -> PyomoExpr:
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
        covered = wear.failures_under_cover(min(given.length, given.max_life))

    add_cost_of_life(
        scaled,
        case,
        improvement=improvement,
        overhauls=pyo.quicksum(scaled.overhaul_factor.values()),
        covered=covered,
        annuity=annuity(given.rho, scaled.life, given.max_life),
        money_unit=given.money_unit,
        failure_unit=given.failure_unit,
    )
    minimise_scaled(model, scaled.rate, bounds.upper_bound)
    return model


def _add_negotiated_length(scaled: PyomoModel, given: Parameters, wear: UnequalTerms) -> None:
    """Add the length of a warranty that lasts until its failures equal the standard one's, or outlasts the life."""
    failures, numbers = wear.failures_under_cover(given.max_life), list(scaled.interval)
    # A machine that runs on is no better than a new one, so the rest of the cover lasts no longer than the standard.
    longest = given.length
    scaled.outlasts = pyo.Var(domain=pyo.Binary, initialize=0, doc="1 if it is not used up within the life.")
    scaled.run_on = pyo.Var(bounds=(0, longest), initialize=0.0, doc="How long it lasts past the life.")
    scaled.whole_life_first = pyo.Constraint(
        expr=scaled.life - scaled.cover_end <= given.max_life * (1 - scaled.outlasts)
    )
    scaled.only_then_runs_on = pyo.Constraint(expr=scaled.run_on <= longest * scaled.outlasts)
    if given.rho:
        add_discounted_run_on(scaled, failures / given.covered, given.length)
    else:
        final = pyo.quicksum(
            (scaled.is_used[k] - (scaled.is_used[k + 1] if k + 1 in numbers else 0))
            * pyo.exp(scaled.log_level[k] + given.slope * scaled.interval[k])
            for k in numbers
        )
        failures += final * exp_integral(given.slope, scaled.run_on, longest)
        scaled.same_failures = pyo.Constraint(expr=failures / given.covered == 1)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=given.length)
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == scaled.cover_end + scaled.run_on)


def read(case: LifecycleCase, model: PyomoModel) -> Decisions:
    """Return the solved model's decisions, moved back inside any limit that they exceed by the solver's tolerance."""
    allowed, count = tight_limits(case), round(model.overhauls.value) + 1
    improvement = float(np.clip(model.improvement.value, *case.improvements))
    ends = allowed.min_interval, allowed.max_interval
    lengths = np.clip([model.intervals[k].value for k in range(count)], *ends)
    missing = float(np.clip(lengths.sum(), allowed.min_life, allowed.max_life) - lengths.sum())
    room = np.minimum(ends[1], 2 * lengths) - lengths if missing > 0 else lengths - ends[0]
    lengths += missing * room / (room.sum() or 1)
    policy = policy_with(case, lengths.tolist(), improvement)
    for shrink in 10.0 ** np.arange(-9, -5):
        if case.limits.max_intensity is not None and policy.peak_intensity() > case.limits.max_intensity * (1 + 1e-10):
            policy = policy_with(case, np.maximum(lengths * (1 - shrink), ends[0]).tolist(), improvement)
    return policy.decisions()
