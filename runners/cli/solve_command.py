"""`wearplan solve`."""

from typing import Annotated

from typer import Option

from .. import solution
from . import views
from .delivery import deliver, prepare
from .options import AsJson, CaseName, Gap, Out, Rules, Seed, Settings, SolverName, Tables, TimeLimit
from .printing import progress_line
from .rules import load_rules


def solve(
    source: CaseName,
    method: Annotated[str | None, Option(metavar="NAME", help="By default the fastest that can take the case.")] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    seed: Seed = 0,
    settings: Settings = None,
    tables: Tables = None,
    out: Out = None,
    json: AsJson = False,
) -> None:
    """Find the best plan."""
    case = prepare(source, settings, tables, out, extend)
    rules = load_rules(extend)
    with progress_line() as progress:
        result = solution.solve(
            case,
            method=method,
            solver=solver,
            gap=gap,
            time_limit=time_limit,
            extend=rules,
            seed=seed,
            progress=progress,
        )
    deliver(result, views.show_result, tables or [], out, json)
