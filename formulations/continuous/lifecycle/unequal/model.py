"""The `lifecycle` problem with unequal intervals as a MINLP. Interval k starts at t_k, lasts s_k, and is used or not.

    minimise    cost_rate
    subject to  cost_rate * annuity(life) = price + overhaul_cost * sum of used_k exp(-rho t_k) + repairs
                log_level_(k+1) = log_level_k + log(p + q exp(b s_k))
                life = sum of s_k,   s_k = 0 unless used_k

A level is the intensity at an interval's start, p = 1 - q is the improvement, b is the law's slope and rho the
continuous discount rate. Repairs are as in `../model.py`. A fixed warranty has a binary for each interval inside it.
"""

import math
from dataclasses import replace

import numpy as np

from ....core.modelling import pyo
from ....core.solution import Decisions
from ....core.solver import PyomoModel
from ...components import PyomoExpr, add_bound, constraint, variable
from ...search_bounds import SearchBounds
from ..evaluation import policy_with
from ..model_parts import (
    Counts,
    Scale,
    add_cost_of_life,
    add_covered_failures,
    add_discounted_end,
    add_failures,
    add_run_on,
    add_unused_improvement,
    annuity,
    exp_integral,
    improvement_of,
    modelled_rho,
    new_lifecycle_model,
)
from ..problem import LifecycleCase, tight_limits
from .parameters import Parameters, most_failures, most_present_failures

_LEAST_COST_MARGIN = 2.0
# The log of the largest multiple of a typical size that a bound may be, beyond which a float overflows.
_LARGEST_LOG = 600.0


class UnequalTerms:
    """The variables and constraints that count the failures of unequal intervals. Expressions are in typical sizes.

    Interval k starts at the discounted intensity Z_k = exp(log_level_k - rho t_k), and has Z_k G(b - rho, s_k)
    failures, where G(x, s) is the integral of exp(x u) from 0 to s. Most of their sum telescopes:

        q (b - rho) * failures = Z_n - Z_0 + p rho * sum of Z_k G(-rho, s_k)

    A solver relaxes this form far more tightly, so it is used unless q (b - rho) is near 0.
    """

    def __init__(self, model: PyomoModel, given: Parameters, bounds: SearchBounds, scale: Scale) -> None:
        self.model, self.given, self.scale, self.improvement = model, given, scale, improvement_of(model)
        self.cancels = given.kept[0] > 1e-3 and given.slope > 1.5 * given.rho
        self.log_unit = math.log(scale.failures / scale.time)
        """The log of a typical intensity."""
        numbers, longest = list(model.considered), given.intervals[1]
        ever = most_failures(given.case, bounds.max_life, bounds.max_cost) / scale.failures
        present = most_present_failures(given.case, bounds.max_life, bounds.max_cost) / scale.failures
        highest = min(given.first_level + given.slope * ever, given.peak or math.inf)
        rise = min(given.slope * given.max_life, math.log(highest / given.first_level), _LARGEST_LOG)
        top, self.most_growth = math.log(given.first_level) + rise, min(given.slope * longest, rise)
        highest_term = top + (0 if self.cancels else given.slope * longest)
        self.most_term = min(present, math.exp(min(highest_term, _LARGEST_LOG)) * longest)
        self.first, self.top = math.log(given.first_level) + self.log_unit, top + self.log_unit

        model.ends = pyo.RangeSet(0, len(numbers), doc="The purchase, and the end of each interval considered.")
        model.start = variable(
            model,
            scale.time,
            model.ends,
            bounds={k: (0, bounds.max_life * (k > 0)) for k in model.ends},
            initialize=0.0,
            doc="The age at which an interval starts.",
        )
        model.log_level = pyo.Var(
            model.ends,
            bounds={k: (self.first, self.top if k else self.first) for k in model.ends},
            initialize=self.first,
            doc="The log of the intensity at which an interval starts.",
        )
        model.growth = pyo.Var(model.considered, bounds=(0, self.most_growth), initialize=0.0, doc="That log's rise.")
        model.summed = pyo.Set(
            initialize=numbers if given.rho or not self.cancels else [], doc="The intervals in the failures' sum."
        )
        most_term = self.most_term * scale.failures
        model.term = variable(
            model, scale.failures, model.summed, bounds=(0, most_term), initialize=0.0, doc="Its term."
        )
        domain = model.search_domain
        doc = "The most discounted failures considered."
        if present < math.inf:
            add_bound(model, "max_failures", model.present_failures, present * scale.failures, doc)
        doc = "The highest intensity considered just after an overhaul, were one done at the end of life."
        domain.max_intensity = pyo.Param(
            initialize=math.exp(self.top), within=pyo.RangeSet(0, math.exp(self.top), 0), mutable=True, doc=doc
        )
        domain.within_max_intensity = pyo.Constraint(
            expr=model.log_level[len(numbers)] <= pyo.log(domain.max_intensity), doc="It applies max_intensity."
        )

        @constraint(model, model.considered, doc="An interval starts where the one before ends.")
        def next_start(k: int) -> PyomoExpr:
            return model.start[k + 1] == model.start[k] + model.intervals[k]

        @constraint(model, model.considered, doc="The log of the intensity after each overhaul.")
        def next_level(k: int) -> PyomoExpr:
            return model.log_level[k + 1] == model.log_level[k] + model.growth[k]

        @constraint(model, model.considered, doc="It has gone a share of the way back to where the interval started.")
        def growth_in_interval(k: int) -> PyomoExpr:
            return self._is_growth(model.growth[k], model.intervals[k])

        @constraint(model, model.summed, doc="An interval's term in the sum of the discounted failures.")
        def term_of_interval(k: int) -> PyomoExpr:
            return model.term[k] / scale.failures == self._term(model.log_level[k], model.start[k], model.intervals[k])

    def failures_in_life(self) -> Counts:
        model = self.model
        terms = pyo.quicksum(model.term.values()) / self.scale.failures
        return self._failures(model.log_level[model.ends.last()], model.life, terms)

    def failures_in_interval(self, number: int) -> PyomoExpr:
        given, model = self.given, self.model
        length = model.intervals[number] / self.scale.time
        return pyo.exp(model.log_level[number] - self.log_unit) * exp_integral(given.slope, length, given.intervals[1])

    def add_cover(self, parent: PyomoModel, longest: float) -> Counts:
        """Add `parent.cover`, which ends within `longest` typical lives, and return the failures under it."""
        model, given, unit, numbers = self.model, self.given, self.scale.time, list(self.model.considered)
        parent.cover = cover = pyo.Block(doc="Where in the life the warranty ends.")
        cover.is_inside = pyo.Var(
            model.considered,
            domain=pyo.Binary,
            bounds={k: (0, int(k < numbers[-1])) for k in numbers},
            initialize=0,
            doc="1 if the interval and the overhaul after it lie inside the warranty.",
        )
        cover.outlasts = pyo.Var(domain=pyo.Binary, initialize=0, doc="1 if the warranty lasts to the end of the life.")
        longest_part = min(longest, given.intervals[1]) * unit
        cover.part = variable(model, unit, bounds=(0, longest_part), initialize=0.0, doc="Its time in the next one.")
        cover.part_growth = pyo.Var(bounds=(0, self.most_growth), initialize=0.0, doc="That part's growth.")
        cover.end = variable(model, unit, bounds=(0, longest * unit), initialize=0.0, doc="The age at which it ends.")
        cover.log_level = pyo.Var(
            bounds=(self.first, min(self.top, self.first + given.slope * longest)),
            initialize=self.first,
            doc="The log of the intensity that an overhaul would leave then.",
        )
        start = self._sum_inside(cover, "time", model.intervals, model.considered, given.intervals[1], unit)
        growth = self._sum_inside(cover, "growth", model.growth, model.considered, self.most_growth, 1.0)
        terms = self._sum_inside(cover, "terms", model.term, model.summed, self.most_term, self.scale.failures)

        @constraint(cover, model.later, doc="The intervals inside come first.")
        def inside_in_order(k: int) -> PyomoExpr:
            return cover.is_inside[k] <= cover.is_inside[k - 1]

        @constraint(cover, model.later, doc="Each has another after it, which may be covered in full.")
        def inside_the_life(k: int) -> PyomoExpr:
            return cover.is_inside[k - 1] <= model.is_used[k]

        @constraint(cover, model.considered, doc="The part lies in the first interval that is not inside.")
        def part_of_interval(k: int) -> PyomoExpr:
            is_next = (cover.is_inside[k - 1] if k else 1) - cover.is_inside[k]
            return cover.part <= model.intervals[k] + longest_part * (1 - is_next)

        cover.growth_in_part = pyo.Constraint(
            expr=self._is_growth(cover.part_growth, cover.part), doc="The part grows as an interval does."
        )
        cover.length = pyo.Constraint(expr=cover.end == start + cover.part, doc="The cover ends with the part.")
        cover.level_at_end = pyo.Constraint(
            expr=cover.log_level == self.first + growth + cover.part_growth, doc="The growth under cover adds up."
        )
        model.definitions.whole_life_covered = pyo.Constraint(
            expr=model.life - cover.end <= given.max_life * unit * (1 - cover.outlasts),
            doc="A warranty that outlasts the life covers all of it.",
        )
        level_at_part, terms = cover.log_level - cover.part_growth, terms / self.scale.failures
        if model.summed:
            terms += self._term(level_at_part, cover.end - cover.part, cover.part)
        counts = self._failures(cover.log_level, cover.end, terms)
        if counts.plain is not None:
            return counts
        in_part = pyo.exp(level_at_part - self.log_unit) * exp_integral(given.slope, cover.part / unit, longest)
        return counts._replace(plain=in_part + sum(cover.is_inside[k] * self.failures_in_interval(k) for k in numbers))

    def _is_growth(self, growth: PyomoExpr, length: PyomoExpr) -> PyomoExpr:
        """Return growth = log(p + q exp(b * length)), in a form whose convexity a solver detects."""
        p, slope = self.improvement, self.given.slope / self.scale.time
        return p * pyo.exp(-growth) + (1 - p) * pyo.exp(slope * length - growth) == 1

    def _present_intensity(self, log_level: PyomoExpr, time: PyomoExpr) -> PyomoExpr:
        return pyo.exp(log_level - self.log_unit - self.given.rho / self.scale.time * time)

    def _term(self, log_level: PyomoExpr, start: PyomoExpr, length: PyomoExpr) -> PyomoExpr:
        given = self.given
        rate = -given.rho if self.cancels else given.slope - given.rho
        integral = exp_integral(rate, length / self.scale.time, given.intervals[1])
        return self._present_intensity(log_level, start) * integral

    def _failures(self, log_level: PyomoExpr, end: PyomoExpr, terms: PyomoExpr) -> Counts:
        """Return the failures up to `end`. The undiscounted ones are None where they do not telescope."""
        given, p = self.given, self.improvement
        present = terms
        if self.cancels:
            rise = self._present_intensity(log_level, end) - given.first_level
            present = (rise + p * given.rho * terms) / ((1 - p) * (given.slope - given.rho))
        if not given.rho:
            return Counts(present, present)
        if given.kept[0] <= 1e-3:
            return Counts(present, None)
        return Counts(present, (pyo.exp(log_level - self.log_unit) - given.first_level) / ((1 - p) * given.slope))

    def _sum_inside(
        self, cover: PyomoModel, name: str, values: PyomoExpr, numbers: PyomoExpr, most: float, size: float
    ) -> PyomoExpr:
        """Return the sum of `values`, each up to most * size, over the intervals inside. The rows are McCormick's."""
        block, is_inside, most = pyo.Block(doc=f"The {name} of the intervals inside."), cover.is_inside, most * size
        cover.add_component(f"{name}_inside", block)
        block.value = variable(self.model, size, numbers, bounds=(0, most), initialize=0.0, doc="0 if it is outside.")

        @constraint(block, numbers, doc="It is no more than the interval's.")
        def at_most(k: int) -> PyomoExpr:
            return block.value[k] <= values[k]

        @constraint(block, numbers, doc="It is 0 for an interval that is outside.")
        def none_outside(k: int) -> PyomoExpr:
            return block.value[k] <= most * is_inside[k]

        @constraint(block, numbers, doc="It is the interval's, for one that is inside.")
        def all_inside(k: int) -> PyomoExpr:
            return block.value[k] >= values[k] - most * (1 - is_inside[k])

        return pyo.quicksum(block.value.values())


def build(case: LifecycleCase, bounds: SearchBounds) -> PyomoModel:
    bounds = replace(bounds, cost_margin=max(bounds.cost_margin, _LEAST_COST_MARGIN))
    modelled = case if modelled_rho(case.rho, bounds.max_life) else case.undiscounted
    # No interval has fewer failures than a new machine's first.
    longest = float(case.smooth_law.inverse(most_failures(modelled, bounds.max_life, bounds.max_cost)))
    longest = min(longest, bounds.max_interval, bounds.max_life, tight_limits(case).max_interval)
    given = Parameters(modelled, replace(bounds, max_interval=longest))
    scale = Scale(bounds.typical_life, given.money_unit, given.failure_unit)
    model = new_lifecycle_model(case, bounds, scale)
    _add_intervals(model, given, bounds.max_overhauls, scale.time)
    wear, life, length = UnequalTerms(model, given, bounds, scale), model.life / scale.time, case.warranty.length
    by_interval, in_life = [wear.failures_in_interval(k) for k in model.considered], wear.failures_in_life()
    add_failures(
        model, scale, in_life._replace(plain=sum(by_interval)) if in_life.plain is None else in_life, by_interval
    )

    @constraint(model, doc="The intervals make up the life.")
    def whole_life() -> PyomoExpr:
        return model.life == model.start[model.ends.last()]

    @constraint(model, doc="No overhauls bring the intensity below h(q t). This row only spares the solver work.")
    def fewest_failures() -> PyomoExpr:
        rate = given.kept[0] * given.slope - given.rho
        return model.present_failures / scale.failures >= given.first_level * exp_integral(rate, life, given.max_life)

    if (max_intensity := case.limits.max_intensity) is not None:

        @constraint(model, model.considered, doc="The intensity peaks at the end of an interval.")
        def intensity_limit(k: int) -> PyomoExpr:
            return model.log_level[k] + given.slope / scale.time * model.intervals[k] <= math.log(max_intensity)

    is_negotiated, covered = case.warranty.negotiate and length > 0, Counts(given.covered, given.covered)
    if is_negotiated:
        under_cover = _add_negotiated_length(model, wear, length)
        covered = covered._replace(plain=under_cover.plain) if given.rho else covered
    else:
        model.warranty = pyo.Expression(expr=length, doc="The length of the warranty.")
    if length and not is_negotiated:
        covered = wear.add_cover(model, min(given.length, given.max_life))
        model.definitions.whole_warranty = pyo.Constraint(
            expr=model.cover.end >= length * (1 - model.cover.outlasts),
            doc="The cover lasts as long as the warranty, unless the life ends first.",
        )
    add_covered_failures(model, scale, covered, is_negotiated)
    overhauls = _add_overhaul_factors(model, given, scale.time)
    add_cost_of_life(model, scale, overhauls, annuity(given.rho, life, given.max_life))
    return model


def _add_intervals(model: PyomoModel, given: Parameters, max_overhauls: int, unit: float) -> None:
    """Add the intervals' lengths, and the binaries that say which are used."""
    shortest, longest = (each * unit for each in given.intervals)
    model.considered = pyo.RangeSet(0, max_overhauls, doc="The intervals of the search domain.")
    model.later = pyo.Set(initialize=range(1, max_overhauls + 1), doc="Those that start with an overhaul.")
    # User constraints see the same indices under any bounds, so that one which needs more intervals can widen them.
    guess = min(unit / (max_overhauls + 1), longest)
    guesses = {k: guess * (k in model.considered) for k in model.interval_numbers}
    model.intervals = variable(
        model, unit, model.interval_numbers, initialize=guesses, doc="An interval's length, or 0 past the life's last."
    )
    model.is_used = pyo.Var(
        model.considered,
        domain=pyo.Binary,
        bounds={k: (int(k < given.min_count), 1) for k in model.considered},
        initialize=1,
        doc="1 if the life has that interval.",
    )
    model.overhauls.set_value(max_overhauls)
    add_unused_improvement(model, overhauled=model.overhauls)
    model.search_domain.max_interval = pyo.Param(
        initialize=longest, within=pyo.RangeSet(0, longest, 0), mutable=True, doc="The longest interval considered."
    )

    @constraint(model, model.later, doc="The intervals that are used come first.")
    def used_in_order(k: int) -> PyomoExpr:
        return model.is_used[k] <= model.is_used[k - 1]

    @constraint(model, doc="An overhaul starts each of them but the first.")
    def overhaul_count() -> PyomoExpr:
        return model.overhauls + 1 == pyo.quicksum(model.is_used.values())

    @constraint(model, model.interval_numbers, doc="One that is not used has no length.")
    def at_most(k: int) -> PyomoExpr:
        return model.intervals[k] <= (model.search_domain.max_interval * model.is_used[k] if k <= max_overhauls else 0)

    if shortest:

        @constraint(model, model.considered, doc="One that is used satisfies limits.min_interval.")
        def at_least(k: int) -> PyomoExpr:
            return model.intervals[k] >= shortest * model.is_used[k]


def _add_overhaul_factors(model: PyomoModel, given: Parameters, unit: float) -> PyomoExpr:
    """Add each overhaul's discount factor, and return their sum."""
    if not given.rho:
        return model.overhauls
    model.overhaul_factor = pyo.Var(
        model.later, bounds=(0, 1), initialize=1.0, doc="An overhaul's discount factor, or 0 if it is not done."
    )
    factors = {k: pyo.exp(-given.rho / unit * model.start[k]) for k in model.later}

    @constraint(model, model.later, doc="An overhaul is paid for when its interval starts.")
    def overhaul_discount(k: int) -> PyomoExpr:
        return model.overhaul_factor[k] >= factors[k] - (1 - model.is_used[k])

    @constraint(model.definitions, model.later, doc="No more is paid.")
    def no_more_for_overhaul(k: int) -> PyomoExpr:
        return model.overhaul_factor[k] <= factors[k] * model.is_used[k]

    if given.rho * given.max_life < 10:

        @constraint(model, model.later, doc="It is paid within the longest life. This row only spares the solver work.")
        def least_overhaul_discount(k: int) -> PyomoExpr:
            return model.overhaul_factor[k] >= math.exp(-given.rho * given.max_life) * model.is_used[k]

    return pyo.quicksum(model.overhaul_factor.values())


def _add_negotiated_length(model: PyomoModel, wear: UnequalTerms, length: float) -> Counts:
    """Define the length of a warranty that lasts until its failures equal the standard one's, or outlasts the life."""
    given, unit = wear.given, wear.scale.time
    covered = wear.add_cover(model.definitions, given.max_life)
    cover = model.definitions.cover
    # A machine that runs on is no better than a new one, so the rest of the cover lasts no longer than the standard.
    add_run_on(model, cover, length, unit)
    if given.rho:
        add_discounted_end(model, cover, covered.present / given.covered, length, unit)
    else:
        final = pyo.quicksum(
            (model.is_used[k] - (model.is_used[k + 1] if k + 1 in model.considered else 0))
            * pyo.exp(model.log_level[k] - wear.log_unit + given.slope / unit * model.intervals[k])
            for k in model.considered
        )
        failures = covered.present + final * exp_integral(given.slope, cover.run_on / unit, given.length)
        cover.same_failures = pyo.Constraint(
            expr=failures / given.covered == 1, doc="It covers as many failures as the standard warranty."
        )
    model.warranty = variable(model, unit, initialize=length, doc="The negotiated length of the warranty.")
    cover.warranty_length = pyo.Constraint(
        expr=model.warranty == cover.end + cover.run_on, doc="It lasts to the cover's end, and any time past the life."
    )
    return covered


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
