"""The failures of unequal intervals, as Pyomo variables and rows.

Interval k starts at the present intensity Z_k = exp(log_level_k - r t_k), and has Z_k G(b - r, s_k) failures, where
G(x, s) is the integral of exp(x u) from 0 to s. Most of their sum cancels from each interval to the next:

    q (b - r) * failures = Z_n - Z_0 + p r * sum of Z_k G(-r, s_k)

The first term is convex and the sum is small, so a solver bounds this form far better. It fails near 0 = 0.
"""

import math
from typing import Any

from ....core.modelling import pyo
from ....core.solver import PyomoModel
from ..integrals import grown
from .parameters import Parameters


class UnequalTerms:
    def __init__(self, block: PyomoModel, given: Parameters, improvement: Any) -> None:
        self.block, self.given, self.improvement = block, given, improvement
        self.cancels = given.kept[0] > 1e-3 and given.slope > 1.5 * given.force
        self.first, longest = math.log(given.first_level), given.intervals[1]
        numbers, ends = list(block.interval), range(len(block.interval) + 1)
        self.top = min(
            self.first + given.slope * given.longest, math.log(min(2 * given.top_level, given.peak or math.inf))
        )
        self.most_growth = min(given.slope * longest, self.top - self.first)
        self.most_term = math.exp(self.top) * given.longest if self.cancels else 2 * given.top_level / given.slope
        self.most_term = min(self.most_term, math.exp(min(self.top + given.slope * longest, 600)) * longest)
        self.most_term = min(self.most_term, 2 * given.most_present_failures)
        block.start = pyo.Var(ends, bounds=lambda _, k: (0, given.longest * (k > 0)), initialize=0.0)
        block.log_level = pyo.Var(
            ends, bounds=lambda _, k: (self.first, self.top if k else self.first), initialize=self.first
        )
        block.growth = pyo.Var(numbers, bounds=(0, self.most_growth), initialize=0.0)
        self.summed = numbers if given.force or not self.cancels else []
        block.term = pyo.Var(self.summed, bounds=(0, self.most_term), initialize=0.0, doc="Of the sum over intervals.")

        @block.Constraint(numbers, doc="An interval starts where the one before ends.")
        def next_start(block: PyomoModel, k: int) -> Any:
            return block.start[k + 1] == block.start[k] + block.interval[k]

        @block.Constraint(numbers, doc="The log of the intensity after each overhaul.")
        def next_level(block: PyomoModel, k: int) -> Any:
            return block.log_level[k + 1] == block.log_level[k] + block.growth[k]

        @block.Constraint(numbers, doc="It has gone a share of the way back to where the interval started.")
        def growth_in_interval(block: PyomoModel, k: int) -> Any:
            return self._is_growth(block.growth[k], block.interval[k])

        @block.Constraint(self.summed)
        def term_of_interval(block: PyomoModel, k: int) -> Any:
            return block.term[k] == self._term(block.log_level[k], block.start[k], block.interval[k])

    def failures_in_life(self) -> Any:
        block = self.block
        return self._failures(block.log_level[len(block.interval)], block.life, pyo.quicksum(block.term.values()))

    def failures_under_cover(self, longest: float) -> Any:
        """In the intervals that are `inside` the cover, and a `part` of the next. It adds `cover_end`, their length."""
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
        def inside_in_order(block: PyomoModel, k: int) -> Any:
            return block.is_inside[k] <= block.is_inside[k - 1]

        @block.Constraint(numbers[1:], doc="Each has another after it, which may be covered in full.")
        def inside_the_life(block: PyomoModel, k: int) -> Any:
            return block.is_inside[k - 1] <= block.is_used[k]

        @block.Constraint(numbers, doc="The part lies in the first interval that is not inside.")
        def part_of_interval(block: PyomoModel, k: int) -> Any:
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

    def _is_growth(self, growth: Any, length: Any) -> Any:
        """growth = log(p + q exp(b * length)), in the form in which a solver sees that it is convex."""
        p = self.improvement
        return p * pyo.exp(-growth) + (1 - p) * pyo.exp(self.given.slope * length - growth) == 1

    def _term(self, level: Any, start: Any, length: Any) -> Any:
        given = self.given
        rate = -given.force if self.cancels else given.slope - given.force
        return pyo.exp(level - given.force * start) * grown(rate, length, given.intervals[1])

    def _failures(self, level: Any, end: Any, terms: Any) -> Any:
        given, p = self.given, self.improvement
        if not self.cancels:
            return terms
        return (pyo.exp(level - given.force * end) - given.first_level + p * given.force * terms) / (
            (1 - p) * (given.slope - given.force)
        )

    def _sum_inside(self, name: str, values: Any) -> Any:
        """The sum of is_inside[k] * values[k], in linear rows."""
        is_inside, part = self.block.is_inside, pyo.Block()
        self.block.add_component(name, part)
        part.value = pyo.Var(list(values), bounds=lambda _, k: values[k].bounds, initialize=0.0)
        part.rows = pyo.ConstraintList()
        for k, value in values.items():
            part.rows.add(part.value[k] <= value)
            part.rows.add(part.value[k] <= value.ub * is_inside[k])
            part.rows.add(part.value[k] >= value - value.ub * (1 - is_inside[k]))
        return pyo.quicksum(part.value.values())
