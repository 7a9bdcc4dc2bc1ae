"""A report for the person who signs: one HTML file that needs nothing else. Matplotlib and Jinja2 load late."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.loading.reading import as_case
from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import format_result
from ..formulations.core.sampling import MOST_RUNS
from ..formulations.core.schema import Case
from ..formulations.core.solver import Extend
from .comparison import LEAST_RUNS, Comparison, compare
from .methods import CaseLike, Progress
from .presentation.output import check_destination, write_text
from .presentation.results import family_for, solution_of
from .result import Result, simulate, uninterrupted
from .solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENDINGS = (".html", ".htm")


@dataclass(frozen=True, eq=False)
class Report:
    comparison: Comparison
    options: dict[str, object]
    """How it was solved, where that was not by default."""
    inputs: tuple[str, ...] = field(repr=False)
    """The files that it rests on."""

    @cached_property
    def result(self) -> Result | None:
        """What is recommended. None if there is no plan, or if the checks disagree."""
        best = self.comparison.best
        if best is None or self.comparison.agree is False:
            return None
        return _with_duals(best, self.comparison.results)

    @cached_property
    def html(self) -> str:
        from .presentation.report.page import report_page

        return report_page(self.comparison, self.result, self.inputs, self.options)

    def plot(self, name: str | None = None) -> "Figure":
        """One of its plots, by default the first."""
        from .presentation.report.plots import plot

        result, simulation = self.result, self.comparison.simulation
        if result is None or simulation is None:
            raise CaseError("the report recommends no plan, so it has no plots")
        return plot(result, name, lambda: simulation)

    def write(self, out: str | os.PathLike[str]) -> None:
        check_destination(Path(out), ENDINGS, self.inputs)
        write_text(Path(out), self.html)

    def _repr_html_(self) -> str:
        from html import escape

        # In a frame, so that the page's style and the notebook's leave each other alone.
        return f'<iframe sandbox srcdoc="{escape(self.html)}" style="width:100%;height:48em;border:0"></iframe>'


def report(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    method: str | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
    runs: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Cross-check a case as `compare` does, and write the report to `out` if that is given.

    Naming a `method` runs that one alone, and the report then says that it is not cross-checked.
    """
    case = as_case(case)
    if out is not None:
        check_destination(Path(out), ENDINGS, case.files)
    how = {"solver": solver, "gap": gap, "time_limit": time_limit, "seed": seed, "runs": runs}
    if method is None:
        comparison = compare(case, extend=extend, progress=progress, **how)
    else:
        comparison = solve_and_simulate(case, method=method, extend=extend, progress=progress, **how)
    options = {"method": method, **how, "added_rules": extend and "yes"}
    made = Report(comparison, {name: value for name, value in options.items() if value is not None}, case.files)
    if out is not None:
        made.write(out)
    return made


def _with_duals(best: Result, results: Iterable[Result]) -> Result:
    """What another method learnt of the same problem, such as shadow prices, holds whichever plan is the cheaper."""
    peers = (solution_of(each) for each in (best, *results) if not each.details.get("without_added_rules"))
    duals = next((each.duals for each in peers if each.duals is not None), None)
    return replace(best, _solution=replace(solution_of(best), duals=duals))


def solve_and_simulate(case: Case, *, seed: int, runs: int | None, **how: Any) -> Comparison:
    if runs is not None and not LEAST_RUNS <= runs <= MOST_RUNS:
        raise CaseError(f"the number of runs must be from {LEAST_RUNS} to {MOST_RUNS:,}, not {runs:,}")
    result = uninterrupted(solve(case, seed=seed, **how))
    notes = [f"Only {result.method} was asked for."]
    if result.objective is None:
        return Comparison(None, [result], None, [], notes, None, None, None)
    family, simulation, faults = family_for(result), simulate(result, seed, runs), []
    rounding = family.method(result.method).tolerance * family.evaluate(case, result.decisions).magnitude
    if not abs(simulation.mean - result.objective) <= simulation.allowance + rounding:
        faults.append(
            f"the simulated mean, {format_result(simulation.mean)}, is too far from "
            f"{format_result(result.objective)} to be chance"
        )
    return Comparison(False if faults else None, [result], simulation, faults, notes, None, None, result)
