"""`report`: one self-contained HTML file for the person who signs. Matplotlib and Jinja2 load on first use."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.loading.reading import as_case
from ..formulations.core.errors import CaseError
from ..formulations.core.solver import Extend
from ..formulations.registry import family_of
from .comparison import Comparison, compare, compare_with_simulation
from .methods import CaseLike, Progress, make_request
from .presentation.output import check_destination, write_text
from .presentation.results import solution_of
from .result import Result
from .solvers import SolverLike, SolverLog, choose_solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENDINGS = (".html", ".htm")
# About how long the baselines and the plots of a small case take, which a time limit must allow for.
_SECONDS_TO_DRAW = 2.5


@dataclass(frozen=True, eq=False)
class Report:
    """A report on a case. A notebook displays it.

    Attributes
    ----------
    comparison : Comparison
        The cross-check on which it rests.
    options : dict
        The options with which the case was solved.
    inputs : tuple of str
        The files that were read. The report lists their checksums, and never overwrites them.
    """

    comparison: Comparison
    options: dict[str, object]
    inputs: tuple[str, ...] = field(repr=False)

    @cached_property
    def result(self) -> Result | None:
        """The recommended result, or None if there is no plan or the checks disagree."""
        best = self.comparison.best
        if best is None or self.comparison.agree is False:
            return None
        return _with_duals(best, self.comparison.results)

    @cached_property
    def html(self) -> str:
        """The whole page, as text."""
        from .presentation.report.page import report_page

        return report_page(self.comparison, self.result, self.inputs, self.options)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the report's plots, by default the first, as `Result.plot` does."""
        from .presentation.report.plots import plot

        result, simulation = self.result, self.comparison.simulation
        if result is None:
            raise CaseError("the report recommends no plan, so it has no plots")
        return plot(result, name, lambda: simulation)

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the page to `out`, which must end in .html or .htm and be no input, or else raise `CaseError`."""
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
    solver: SolverLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: SolverLog | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
    runs: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Cross-check a case as `compare` does, and make an HTML report of it.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    out : path, optional
        The .html file to write.
    method : str, optional
        Run this method alone. The report then says that it is not cross-checked.
    solver, solver_options, solver_log, gap, time_limit, extend, seed, runs, progress : optional
        As in `compare`.

    Returns
    -------
    Report
        Its `result` is None if there is no plan or the checks disagree.

    Raises
    ------
    CaseError
        The input is invalid, or `out` cannot be written.
    CheckFailed
        The solution of the named `method` failed the independent check.
    """
    case = as_case(case)
    if out is not None:
        check_destination(Path(out), ENDINGS, case.files)
    chosen = choose_solver(solver, solver_options, solver_log, case.files)
    how = {"gap": gap, "time_limit": time_limit, "seed": seed, "runs": runs}
    request = make_request(chosen, gap, time_limit, extend, seed, progress)
    request = request.with_reserve(_SECONDS_TO_DRAW + 2 * family_of(case).seconds_to_deliver(case))
    if method is None:
        comparison = compare(
            case,
            solver=chosen,
            gap=gap,
            time_limit=request.time_limit,
            extend=extend,
            seed=seed,
            runs=runs,
            progress=progress,
        )
    else:
        comparison = compare_with_simulation(case, method, request, runs)
    options = {
        "method": method,
        "solver": chosen.name,
        "solver_options": chosen.options or None,
        **how,
        "user_constraints": extend and "yes",
    }
    made = Report(comparison, {name: value for name, value in options.items() if value is not None}, case.files)
    if out is not None:
        made.write(out)
    return made


def _with_duals(best: Result, results: Iterable[Result]) -> Result:
    """Return `best` with the first duals that any method found for the same problem. They hold for any plan."""
    peers = (solution_of(each) for each in (best, *results) if not each.details.get("without_added_rules"))
    duals = next((each.duals for each in peers if each.duals is not None), None)
    return replace(best, _solution=replace(solution_of(best), duals=duals))
