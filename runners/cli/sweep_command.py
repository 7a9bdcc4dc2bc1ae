"""`wearplan sweep`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ...data import CaseError, read_case
from ...data.tables import TableOptions
from ...formulations.core.phrases import counted, listed
from ..presentation.output import as_json
from ..presentation.table import Table
from .exits import Exit
from .options import CaseName, Gap, Rules, Seed, Settings, SolverName, TimeLimit
from .printing import print_table, progress_bar, say
from .rules import load_rules

_MOST_PRINTED = 60


def sweep(
    source: CaseName,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="LOW:HIGH:COUNT, or A,B,...; repeatable.")
    ] = None,
    scenarios: Annotated[Path | None, Option(metavar="FILE", help="A table with a column for each key.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet that holds the scenarios.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The scenarios' decimal mark, if in doubt.")] = None,
    hidden_rows: Annotated[str | None, Option(metavar="include|skip", help="For hidden rows of scenarios.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The scenarios' encoding, such as cp1250.")] = None,
    compare: Annotated[bool, Option("--compare", help="Cross-check every point.")] = False,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="Write a .csv or .xlsx; a stopped sweep then resumes.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="PATH", help="Draw one or two keys, as .png, .svg or .pdf.")] = None,
    workers: Annotated[int, Option(metavar="N", help="Local processes.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="By default the fastest that can take the case.")] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    seed: Seed = 0,
    settings: Settings = None,
    json: Annotated[bool, Option("--json", help="Print a line of JSON for each point.")] = False,
) -> None:
    """Solve a grid of values or a table of scenarios, into one table."""
    from ..studies.sweeps.running import plan_sweep
    from ..studies.sweeps.tasks import How

    if decimal not in (None, ".", ","):
        raise CaseError(f'--decimal is "." or ",", not "{decimal}"')
    reading: dict[str, Any] = {"decimal": decimal, "hidden_rows": hidden_rows, "encoding": encoding}
    options = TableOptions(int(sheet) if sheet and sheet.isdigit() else sheet, spelling="--{}", **reading)
    how = How(compare, method, solver, gap, time_limit, load_rules(extend), seed)
    planned = plan_sweep(read_case(source, settings), vary, scenarios, options, how, out, plot, extend)
    statuses, checks, head = Counter(), Counter(), None
    with progress_bar(len(planned.points)) as advance, planned.finished(workers, scheduler, advance) as blocks:
        for block in blocks():
            statuses.update(block["status"])
            checks.update(block.get("agree", ()))
            head = head or {name: cells[:_MOST_PRINTED] for name, cells in block.items()}
            for row in zip(*block.values(), strict=True) if json else ():
                print(as_json(dict(zip(block, row, strict=True))))
    if not json and head:
        _show(head, planned.points.keys, out, statuses, checks)
    has_plans = statuses["optimal"] or statuses["feasible"]
    no_plan = Exit.BAD_INPUT if set(statuses) == {"error"} else Exit.NO_PLAN
    raise typer.Exit(Exit.DISAGREE if checks[False] else Exit.DONE if has_plans else no_plan)


def _show(
    head: dict[str, list[Any]], keys: list[str], out: Path | None, statuses: Counter[str], checks: Counter[Any]
) -> None:
    total = statuses.total()
    if out is None:
        columns = head | {
            key: [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in head[key]] for key in keys
        }
        unprinted = [name for name in ("reason", "warning") if not any(head[name])]
        unprinted += ["gap"] * all((gap or 0) <= 1e-6 for gap in head["gap"])
        print_table(Table("", columns, headings={key: key for key in keys}, precise=["objective"], unprinted=unprinted))
    counts = listed(f"{count:,} {status}" for status, count in statuses.most_common())
    where = (
        f" Wrote {out}."
        if out
        else f" The first {_MOST_PRINTED} are shown; --out writes all." * (total > _MOST_PRINTED)
    )
    say(f"{counted(total, 'point')}: {counts}.{where}")
    if checks[False] or checks[None]:
        say(f"The methods agree at {checks[True]:,}, DISAGREE at {checks[False]:,}; {checks[None]:,} were not checked.")
    elif checks:
        say("The methods agree at every point.")
    if (
        out
        and statuses["error"]
        and (
            reason := next(
                (why for why, status in zip(head["reason"], head["status"], strict=True) if status == "error"), None
            )
        )
    ):
        say(f"The first error: {reason}")
