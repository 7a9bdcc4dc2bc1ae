"""What-if sweeps: a case solved at many points, into one tidy table."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....data.loading.reading import as_case
from ....data.tables import TableOptions
from ....formulations.core.solver import Extend
from ...methods import CaseLike
from .running import Sweep, plan_sweep
from .tasks import How

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    case: CaseLike,
    vary: Mapping[str, Any] | Iterable[str] | None = None,
    *,
    scenarios: Any = None,
    compare: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    method: str | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    extend: Extend | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Solve every point of a grid, such as {"failures.beta": [1.2, 1.3]}, or of a table of scenarios.

    Rows are in grid order, with the last key fastest. A point that fails is a row with its `reason`. With `out`, the
    table is also written there, and a sweep that was stopped resumes.
    """
    import pandas as pd

    how = How(compare, method, solver, gap, time_limit, extend, seed)
    paths = [None if each is None else Path(each) for each in (out, plot)]
    planned: Sweep = plan_sweep(as_case(case), vary, scenarios, TableOptions(), how, *paths)
    with planned.finished(workers, scheduler) as blocks:
        return pd.concat(map(pd.DataFrame, blocks()), ignore_index=True).infer_objects()
