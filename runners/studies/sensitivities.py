"""`sensitivity`: for each input, the range in which the decision holds, and what 10% more or less costs."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.loading.reading import as_case, document_of, revise
from ...formulations.core.errors import CaseError, CaseWarning
from ...formulations.core.parametric import Input
from ...formulations.core.phrases import counted
from ...formulations.core.schema import Case
from ...formulations.core.solution import Decisions
from ...formulations.core.solver import Extend, Request
from ...formulations.registry import parametric_of
from ..evaluation import evaluate_decisions
from ..methods import CaseLike, Progress, before_delivery, make_request, require_cost, solve_case
from ..presentation.registry import presenter_of
from ..presentation.results import family_for, records
from ..presentation.table import Table
from ..result import FORMAT, Result, uninterrupted
from ..solvers import SolverLike, SolverLog, choose_solver
from ..uncertainty import DEFAULT_REGRET, check_regret

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Shares of an input's value by which it is moved, until the decision no longer holds.
_STEPS = (0.02, 0.1, 0.25, 0.5, 0.75, 1, 2, 4, 9, 30, 99)
_FROM_ZERO = tuple(10.0**power for power in range(-3, 7))
_TIE = 1e-10


class _Row(NamedTuple):
    """The columns of `Sensitivity.table`."""

    input: str
    value: float
    is_factor: bool
    low: float
    high: float
    below: str
    above: str
    less: float
    more: float
    change_if_less: float | None
    change_if_more: float | None


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How a solved case depends on each of its numeric inputs.

    Attributes
    ----------
    result : Result
        The case, solved as given.
    regret : float
        The share by which the decision may cost more than the optimum and still hold.
    left_out : tuple of str
        The inputs that have no row, since the time limit ran out.
    """

    result: Result
    regret: float
    rows: Table = field(repr=False)
    left_out: tuple[str, ...] = ()

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each input, the most influential first.

        `value` is the input's value, or a factor on a whole list or column if `is_factor`. The decision holds from
        `low` to `high`, and `below` and `above` say what takes over. `less` and `more` are the value moved by 10%, and
        `change_if_less` and `change_if_more` are the changes in the optimal cost there.
        """
        import pandas as pd

        return pd.DataFrame(dict(self.rows.columns))

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values that ``--json`` prints."""
        values = {"format": FORMAT, "result": self.result.to_dict(), "regret": self.regret}
        return values | {"inputs": records(self.rows), "left_out": list(self.left_out)}

    def plot(self) -> "Figure":
        """Draw a tornado chart of how the optimal cost moves with each input."""
        from ..presentation.study_plots import draw_tornado

        figure = draw_tornado(self.result.case, self.rows)
        if self.left_out:
            figure.supxlabel(f"The time limit left out {counted(len(self.left_out), 'input')}.", fontsize=8)
        return figure


def sensitivity(
    case: CaseLike,
    *,
    regret: float | None = None,
    keys: list[str] | None = None,
    solver: SolverLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: SolverLog | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Move each numeric input with the others held, and find the range in which the decision still holds.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    regret : float, optional
        The share above the optimum within which the decision holds. The default is 0 for one machine's plan or option,
        and 0.01 for a real-valued decision, a policy or a fleet's plan.
    keys : list of str, optional
        The dotted keys to move, such as "repair.cost". By default, every numeric input.
    solver, solver_options, solver_log, gap, extend, progress : optional
        As in `solve`, for each solve.
    time_limit : float, optional
        Seconds for the whole study, of which the case as given may take a third. An input whose row is not finished by
        then is left out.

    Returns
    -------
    Sensitivity
        Its table is empty if the case has no plan.

    Raises
    ------
    CaseError
        The input is invalid, or a key is not a numeric input of the case.
    CheckFailed
        A solution failed the independent check.
    """
    case = as_case(case)
    parametric = parametric_of(case)
    if regret is None:
        regret = DEFAULT_REGRET if parametric.has_regret else 0.0
    check_regret(regret)
    inputs = {each.key: each for each in parametric.inputs(case, document_of(case))}
    if unknown := [key for key in keys or () if key not in inputs]:
        raise CaseError(f"{unknown[0]} is not one of this case's numeric inputs: {', '.join(inputs)}")
    chosen = choose_solver(solver, solver_options, solver_log, case.files)
    request = make_request(chosen, 0.0 if gap is None and regret == 0 else gap, time_limit, extend, 0, None)
    request = before_delivery(case, replace(request, is_gap_asked=gap is not None))
    best, rows = require_cost(uninterrupted(solve_case(case, request.with_share(1 / 3))), "sensitivity"), []
    wanted = list(dict.fromkeys(keys or inputs)) if best.objective is not None else []
    probing = replace(request, effort=parametric.effort).with_deadline()
    with suppress(TimeoutError):
        for number, key in enumerate(wanted, 1):
            if progress:
                progress(f"input {number} of {len(wanted)}: {key}")
            rows.append(_Probe(best, inputs[key], probing, regret).row())
    rows.sort(key=lambda row: -max(abs(row.change_if_less or 0), abs(row.change_if_more or 0)))
    table = Table("", {name: [getattr(row, name) for row in rows] for name in _Row._fields})
    return Sensitivity(best, regret, table, tuple(wanted[len(rows) :]))


@dataclass
class _Probe:
    """One input of a solved case, with the cases and optima at other values of it.

    Its methods raise TimeoutError once the time is up, since a solve that was cut short would give a false range.
    """

    best: Result
    input: Input
    request: Request
    regret: float
    _cases: dict[float, Case | None] = field(default_factory=dict)
    _optima: dict[float, Result | None] = field(default_factory=dict)

    def row(self) -> _Row:
        value, cost = self.input.value, self.best.objective or 0.0
        step = max(1, round(abs(value) / 10)) if self.input.is_whole else abs(value) * 0.1
        less, more = value - step, value + step
        optima = [self.least_at(each) if step else cost for each in (less, more)]
        changes = [None if each is None or not math.isfinite(each) else each - cost for each in optima]
        (low, below), (high, above) = self.end(-1), self.end(1)
        return _Row(self.input.key, value, self.input.is_factor, low, high, below, above, less, more, *changes)

    def _check_time(self) -> None:
        if self.request.is_late():
            raise TimeoutError

    def case_at(self, value: float) -> Case | None:
        """Return the case with the input at that value, or None if that is not a valid case."""
        self._check_time()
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
                self._optima[value] = uninterrupted(solve_case(case, self.request))
            except CaseError:
                self._optima[value] = None
        self._check_time()
        return self._optima.get(value)

    def cost_at(self, value: float, decisions: Decisions) -> float:
        """Return the cost of the decisions with the input at that value, or infinity if they are infeasible."""
        case, family = self.case_at(value), family_for(self.best)
        try:
            cost = case and evaluate_decisions(case, family.read_decisions(case, decisions), self.request)[0].objective
        except CaseError:
            return math.inf
        self._check_time()
        return cost if isinstance(cost, float) else math.inf

    def least_at(self, value: float) -> float | None:
        """Return the least cost known at that value, which may be that of the chosen decision."""
        if (optimum := self.optimum_at(value)) is None:
            return None
        found = optimum.details.get("infimum", math.inf) if optimum.objective is None else optimum.objective
        least = min(found, self.cost_at(value, self.best.decisions))
        return least if least < math.inf else None

    def holds_at(self, value: float) -> bool:
        cost = self.cost_at(value, self.best.decisions)
        least = None if cost == math.inf else self.least_at(value)
        return least is not None and cost - least <= max(self.regret, _TIE) * abs(least)

    def end(self, direction: int) -> tuple[float, str]:
        """Return the last value at which the decision holds, downwards (-1) or upwards (1), and what takes over.

        The search steps outwards until the decision fails, and then bisects.
        """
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
            return inside, "not tried"
        is_exact = self.regret == 0 and self.request.extend is None
        is_linear = is_exact and parametric.is_linear(self.best.case, self.input.key)

        def resolution() -> float:
            return 1 if self.input.is_whole else parametric.resolution * max(abs(inside), 1e-3 * size)

        while abs(outside - inside) > resolution():
            if is_linear and (crossing := self._crossing(inside, outside)) is not None:
                if self.holds_at(crossing):
                    return crossing, self._successor(outside)
                outside = crossing
                continue
            middle = (inside + outside) // 2 if self.input.is_whole else (inside + outside) / 2
            if self.case_at(outside) is None and not self.input.is_whole:
                middle = _roundest(inside, outside, middle)
            inside, outside = (middle, outside) if self.holds_at(middle) else (inside, middle)
        if self.case_at(outside) is None:
            return inside, "not a valid case"
        return inside, self._successor(outside)

    def _crossing(self, inside: float, outside: float) -> float | None:
        """Return the value at which the chosen decision costs the same as the one that is optimal at `outside`.

        Costs are linear in the input, so the optimum is concave, and repeating this step reaches the exact break
        point (Eisner and Severance, 1976).
        """
        if (rival := self.optimum_at(outside)) is None or rival.objective is None:
            return None
        near, far = (
            self.cost_at(each, self.best.decisions) - self.cost_at(each, rival.decisions) for each in (inside, outside)
        )
        crossing = inside + (outside - inside) * max(0.0, near / (near - far)) if far > max(near, 0) else math.nan
        return crossing if abs(crossing - inside) < abs(outside - inside) else None

    def _successor(self, value: float) -> str:
        """Describe the decision that is optimal at that value."""
        if (optimum := self.optimum_at(value)) is None:
            return "a case that cannot be solved"
        if optimum.objective is None:
            return f"no plan: {optimum.status}"
        words = presenter_of(optimum.case).brief(optimum.case, optimum.decisions)
        return f"{words} (yours is not allowed)" if self.cost_at(value, self.best.decisions) == math.inf else words


def _roundest(inside: float, outside: float, middle: float) -> float:
    """Return 0 or 1 if it lies between the two, or else `middle`. Bisection would only approach such a limit."""
    return next((each for each in (0.0, 1.0) if min(inside, outside) < each < max(inside, outside)), middle)
