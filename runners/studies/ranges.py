"""How far one input may move before a decision stops being the one to take."""

import math
import warnings
from dataclasses import dataclass, field

from ...data.loading.reading import revise
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.parametric import Input
from ...formulations.core.schema import Case
from ...formulations.core.solution import Decisions
from ...formulations.core.solver import Request
from ...formulations.registry import parametric_of
from ..evaluation import evaluate_decisions
from ..methods import restarted, solve_case
from ..presentation.registry import presenter_of
from ..presentation.results import family_for
from ..result import Result, uninterrupted

# Shares of an input's value by which it is moved, until the decision no longer holds.
_STEPS = (0.02, 0.1, 0.25, 0.5, 0.75, 1, 2, 4, 9, 30, 99)
_FROM_ZERO = tuple(10.0**power for power in range(-3, 7))
_TIE = 1e-10


@dataclass(frozen=True)
class End:
    value: float
    beyond: str
    """What takes over; or why the range ends without that."""


@dataclass
class Probe:
    """One input of a solved case, with the cases and optima at other values of it."""

    best: Result
    input: Input
    request: Request
    regret: float
    _cases: dict[float, Case | None] = field(default_factory=dict)
    _optima: dict[float, Result | None] = field(default_factory=dict)

    def case_at(self, value: float) -> Case | None:
        """None where that value is not allowed."""
        if value not in self._cases:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", CaseWarning)
                    self._cases[value] = revise(self.best.case, self.input.changes(value))
            except CaseError:
                self._cases[value] = None
        return self._cases[value]

    def optimum_at(self, value: float) -> Result | None:
        if value not in self._optima and (case := self.case_at(value)) is not None:
            try:
                self._optima[value] = uninterrupted(solve_case(case, restarted(self.request)))
            except CaseError:
                self._optima[value] = None
        return self._optima.get(value)

    def cost_at(self, value: float, decisions: Decisions) -> float:
        """Infinite where those decisions are not allowed."""
        case, family = self.case_at(value), family_for(self.best)
        try:
            cost = case and evaluate_decisions(case, family.read_decisions(case, decisions), self.request)[0].objective
        except CaseError:
            return math.inf
        return cost if isinstance(cost, float) else math.inf

    def least_at(self, value: float) -> float | None:
        """The least cost known there, which may be the chosen decision's own."""
        if (optimum := self.optimum_at(value)) is None:
            return None
        found = optimum.details.get("infimum", math.inf) if optimum.objective is None else optimum.objective
        return least if (least := min(found, self.cost_at(value, self.best.decisions))) < math.inf else None

    def holds_at(self, value: float) -> bool:
        if (own := self.cost_at(value, self.best.decisions)) == math.inf or (least := self.least_at(value)) is None:
            return False
        return own - least <= max(self.regret, _TIE) * abs(least)

    def end(self, direction: int) -> End:
        """Downwards or upwards from the case's value. The decision holds at the end itself."""
        parametric, start = parametric_of(self.best.case), self.input.value
        size = abs(start) or 1.0
        if self.input.is_whole:
            trials = [start + direction * step for step in (*range(1, 21), 30, 50, 100)]
        else:
            trials = [start + direction * size * step for step in (_STEPS if start else _FROM_ZERO)]
        inside = start
        for outside in trials:
            if not self.holds_at(outside):
                break
            inside = outside
        else:
            return End(inside, "not tried")
        is_linear = (
            self.regret == 0 and self.request.extend is None and parametric.is_linear(self.best.case, self.input.key)
        )
        while abs(outside - inside) > (
            1 if self.input.is_whole else parametric.resolution * max(abs(inside), 1e-3 * size)
        ):
            if is_linear and (crossing := self._crossing(inside, outside)) is not None:
                if self.holds_at(crossing):
                    return End(crossing, self._taker(outside))
                outside = crossing
                continue
            middle = (inside + outside) // 2 if self.input.is_whole else (inside + outside) / 2
            if self.case_at(outside) is None and not self.input.is_whole:
                middle = _roundest(inside, outside, middle)
            inside, outside = (middle, outside) if self.holds_at(middle) else (inside, middle)
        if self.case_at(outside) is None:
            return End(inside, "not a valid case")
        return End(inside, self._taker(outside))

    def _crossing(self, inside: float, outside: float) -> float | None:
        """Where the chosen decision's cost line meets that of the best one outside. The optimum is concave, so
        repeating this from the crossing reaches the exact break point in a few steps."""
        if (rival := self.optimum_at(outside)) is None or rival.objective is None:
            return None
        near, far = (
            self.cost_at(each, self.best.decisions) - self.cost_at(each, rival.decisions) for each in (inside, outside)
        )
        crossing = inside + (outside - inside) * max(0.0, near / (near - far)) if far > max(near, 0) else math.nan
        return crossing if abs(crossing - inside) < abs(outside - inside) else None

    def _taker(self, value: float) -> str:
        if (optimum := self.optimum_at(value)) is None:
            return "a case that cannot be solved"
        if optimum.objective is None:
            return f"no plan: {optimum.status}"
        words = presenter_of(optimum.case).brief(optimum.case, optimum.decisions)
        return words + " (yours is not allowed)" * (self.cost_at(value, self.best.decisions) == math.inf)


def _roundest(inside: float, outside: float, middle: float) -> float:
    """An input's own limit is usually 0 or 1, which halving would only approach."""
    return next((each for each in (0.0, 1.0) if min(inside, outside) < each < max(inside, outside)), middle)
