"""`sweep`: a case solved at many points, into one table."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....data.loading.reading import as_case
from ....data.tables import TableOptions
from ....formulations.core.errors import CaseError
from ....formulations.core.solver import Extend
from ...methods import CaseLike
from ...solvers import SolverLike, SolverLog, choose_solver
from .running import plan_sweep
from .tasks import SolveOptions

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    case: CaseLike,
    vary: Mapping[str, Any] | Iterable[str] | None = None,
    *,
    scenarios: object = None,
    compare: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    method: str | None = None,
    solver: SolverLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: SolverLog | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Solve a case at every point of a grid, or for every row of a table of scenarios.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    vary : mapping or iterable of str, optional
        The grid, as values by dotted key, such as ``{"failures.beta": [1.2, 1.3]}``, or as the texts of ``--vary``.
    scenarios : path or pandas.DataFrame, optional
        A table with a column for each key to change. With `vary`, each scenario meets each point of the grid.
    compare : bool, default False
        Cross-check every point, and add the column "agree".
    workers : int, default 1
        The number of local processes.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `workers`.
    out : path, optional
        A .csv or .xlsx file for the table. With it, a sweep that was stopped resumes when it is run again.
    plot : path, optional
        A .png, .svg or .pdf file for a plot of one or two varied keys.
    method, solver, solver_options, solver_log, gap, time_limit, extend, seed : optional
        As in `solve`, for each point.

    Returns
    -------
    pandas.DataFrame
        A row for each point, with the last key varying fastest: the keys, "status", "objective", the decisions, "gap",
        "reason" and "warning". A point that fails has the status "error", and does not raise.

    Raises
    ------
    CaseError
        The input is invalid at every point, or an output cannot be written.
    """
    import pandas as pd

    case = as_case(case)
    inputs = [*case.files, scenarios if isinstance(scenarios, str | os.PathLike) else None]
    chosen = choose_solver(solver, solver_options, solver_log, inputs)
    if (workers > 1 or scheduler is not None) and not isinstance(chosen.log, bool | Path | None):
        raise CaseError("other processes cannot write to a stream, so give solver_log as True or as a path")
    options = SolveOptions(compare, method, chosen, gap, time_limit, extend, seed)
    paths = [None if each is None else Path(each) for each in (out, plot)]
    planned = plan_sweep(case, vary, scenarios, TableOptions(), options, *paths)
    with planned.finished(workers, scheduler) as blocks:
        return pd.concat(map(pd.DataFrame, blocks()), ignore_index=True).infer_objects()
