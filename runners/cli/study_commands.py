"""The commands that solve a case many times: `sweep`, `sensitivity` and `warranty`."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ...data import CaseError, read_case
from ...data.tables import TableOptions
from ...formulations.core.phrases import counted, format_input, format_result, listed
from ..presentation.output import PLOT_ENDINGS, as_json, check_destination, write_text
from ..presentation.registry import presenter_of
from ..presentation.table import Table
from . import options as shared
from . import views
from .exits import Exit
from .options import Text, Texts, option, prepare, read_share, runner_options
from .printing import print_table, progress_bar, progress_line, say, warn_of

if TYPE_CHECKING:
    from ..studies.sensitivities import Sensitivity
    from ..studies.warranties import WarrantyValue

_MOST_PRINTED = 60


def sweep(
    source: shared.CaseName,
    vary: Annotated[
        Texts, option("KEY=VALUES", "Vary a key over LOW:HIGH:COUNT or a list such as 1,2,5. Repeat for each axis.")
    ] = None,
    scenarios: Annotated[
        Path | None, option("FILE", "Solve each row of this table, which has a column for each key to change.")
    ] = None,
    sheet: shared.Sheet = None,
    decimal: shared.DecimalMark = None,
    hidden_rows: shared.HiddenRows = None,
    encoding: shared.Encoding = None,
    compare: Annotated[bool, Option("--compare", help="Cross-check every point, in a column named agree.")] = False,
    out: Annotated[
        Path | None, option("PATH", "Write a .csv or .xlsx file. If the sweep is stopped, the same command resumes it.")
    ] = None,
    plot: Annotated[
        Path | None, option("PATH", "Draw one key as a curve, or two as a map, in a .png, .svg or .pdf file.")
    ] = None,
    workers: Annotated[int, option("N", "Solve in this many local processes.")] = 1,
    scheduler: Annotated[Text, option("ADDRESS", "Solve on the Dask cluster that has this scheduler.")] = None,
    method: shared.MethodName = None,
    solver: shared.SolverName = None,
    solver_settings: shared.SolverSettings = None,
    solver_log: shared.ShowSolverLog = False,
    gap: shared.Gap = None,
    time_limit: Annotated[float | None, option("SECONDS", "Stop the work on each point after this long.")] = None,
    extend: shared.Script = None,
    seed: shared.Seed = 0,
    settings: shared.Settings = None,
    json: Annotated[bool, Option("--json", help="Print a line of JSON for each point.")] = False,
) -> None:
    """Solve a case over a grid of values or a table of scenarios."""
    from ..studies.sweeps.running import plan_sweep
    from ..studies.sweeps.tasks import SolveOptions

    if decimal not in (None, ".", ","):
        raise CaseError(f'--decimal is "." or ",", not "{decimal}"')
    reading: dict[str, Any] = {"decimal": decimal, "hidden_rows": hidden_rows, "encoding": encoding}
    options = TableOptions(int(sheet) if sheet and sheet.isdigit() else sheet, spelling="--{}", **reading)
    how = SolveOptions(
        compare, method, seed=seed, **runner_options(solver, solver_settings, solver_log, gap, time_limit, extend)
    )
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
        _show_sweep(head, planned.points.keys, out, statuses, checks)
    has_plans = statuses["optimal"] or statuses["feasible"]
    no_plan = Exit.BAD_INPUT if set(statuses) == {"error"} else Exit.NO_PLAN
    raise typer.Exit(Exit.DISAGREE if checks[False] else Exit.DONE if has_plans else no_plan)


def _show_sweep(
    head: dict[str, list[Any]], keys: list[str], out: Path | None, statuses: Counter[str], checks: Counter[bool | None]
) -> None:
    """Print the first points, which are in `head`, and count all points by status and by cross-check."""
    total, where = statuses.total(), f" Wrote {out}."
    if out is None:
        inputs = {key: [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in head[key]] for key in keys}
        unprinted = [name for name in ("reason", "warning") if not any(head[name])]
        if all((gap or 0) <= 1e-6 for gap in head["gap"]):
            unprinted.append("gap")
        headings = {key: key for key in keys}
        print_table(Table("", head | inputs, headings=headings, precise=["objective"], unprinted=unprinted))
        where = f" The first {_MOST_PRINTED} are shown; --out writes all." if total > _MOST_PRINTED else ""
    counts = listed(f"{count:,} {status}" for status, count in statuses.most_common())
    say(f"{counted(total, 'point')}: {counts}.{where}")
    if checks[False] or checks[None]:
        say(f"The methods agree at {checks[True]:,}, DISAGREE at {checks[False]:,}; {checks[None]:,} were not checked.")
    elif checks:
        say("The methods agree at every point.")
    if out and "error" in head["status"]:
        say(f"The first error: {head['reason'][head['status'].index('error')]}")


_REGRET_HELP = (
    "Let a decision hold while it costs at most this share more than the best. "
    "The default is 0 for one machine's plan or a preventive option, and otherwise 1%."
)


def sensitivity(
    source: shared.CaseName,
    keys: Annotated[Texts, option("KEY", "Move only this input. Repeat for more.", "--key")] = None,
    regret: Annotated[Text, option("SHARE", _REGRET_HELP)] = None,
    plot: Annotated[Path | None, option("PATH", "Draw a tornado chart in a .png, .svg or .pdf file.")] = None,
    solver: shared.SolverName = None,
    solver_settings: shared.SolverSettings = None,
    solver_log: shared.ShowSolverLog = False,
    gap: shared.Gap = None,
    time_limit: shared.TimeLimit = None,
    extend: shared.Script = None,
    settings: shared.Settings = None,
    out: shared.Out = None,
    json: shared.AsJson = False,
) -> None:
    """Find how far each input may move before the decision changes."""
    from ..presentation.spreadsheets import write_table
    from ..studies import sensitivities

    case = prepare(source, settings, None, out, extend)
    if plot is not None:
        check_destination(plot, PLOT_ENDINGS, [extend, *case.files])
    options = runner_options(solver, solver_settings, solver_log, gap, time_limit, extend)
    with progress_line() as progress:
        found = sensitivities.sensitivity(case, regret=read_share(regret), keys=keys, progress=progress, **options)
    warn_of(found.result)
    if json:
        print(as_json(found.to_dict()))
    else:
        _show_sensitivity(found)
    if found.result.objective is None:
        raise typer.Exit(Exit.NO_PLAN)
    if out is not None and out.suffix.lower() == ".json":
        write_text(out, as_json(found.to_dict()) + "\n")
    elif out is not None:
        write_table(out, found.rows, "Sensitivity")
    if plot is not None:
        from ..presentation.figures import save_figure

        save_figure(found.plot(), plot)


def _show_sensitivity(found: "Sensitivity") -> None:
    result, columns = found.result, found.rows.columns
    if result.objective is None:
        views.show_result(result)
        return
    presenter, is_proved = presenter_of(result.case), result.status == "optimal"
    say(f"{presenter.recommend(result.case, result.decisions)} It costs {presenter.objective_text(result.objective)}.")
    if found.left_out:
        say(f"The time limit ran out, so these are left out: {', '.join(found.left_out)}. Choose inputs with --key.")
        if not columns["input"]:
            return
    current = presenter.brief(result.case, result.decisions)

    def numbers(name: str) -> list[str]:
        texts = (f"{value:,.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:,.6g}" for value in columns[name])
        return [f"x {text}" if is_factor else text for text, is_factor in zip(texts, columns["is_factor"], strict=True)]

    def successors(name: str) -> list[str]:
        # A summary may not tell two plans apart: a fleet's only counts actions, and a long plan's is cut short.
        same = re.compile(rf"^{re.escape(current)}(?=$| \()")
        return [same.sub("another plan with the same summary", text) for text in columns[name]]

    best = "the best" if is_proved else "the best found"
    title = f"Where it stays {f'within {100 * found.regret:.3g}% of {best}' if found.regret else 'optimal'}"
    ranges = {"input": columns["input"], "value": numbers("value"), "from": numbers("low"), "to": numbers("high")}
    ranges |= {"best below that": successors("below"), "best above that": successors("above")}
    note = '"x" marks a list or column, which is multiplied by that factor.' if any(columns["is_factor"]) else ""
    print_table(Table(title, ranges, note), whole=True)

    effects = {"input": columns["input"], "less": numbers("less"), "change_if_less": columns["change_if_less"]}
    effects |= {"more": numbers("more"), "change_if_more": columns["change_if_more"]}
    note = "Whole numbers move by at least 1. A blank means that the value is not allowed, or leaves no plan."
    if not is_proved:
        note += " These costs are not proved optimal, so a change smaller than the gap means little."
    title, money = "What 10% less or more does to the least cost", ("change_if_less", "change_if_more")
    print_table(Table(title, effects, note, dict.fromkeys(money, "change in cost"), money), whole=True)


def warranty(
    source: shared.CaseName,
    length: Annotated[float, option("L", "Give the length of the warranty on offer, in the case's unit of time.")],
    solver: shared.SolverName = None,
    solver_settings: shared.SolverSettings = None,
    solver_log: shared.ShowSolverLog = False,
    gap: shared.Gap = None,
    time_limit: shared.TimeLimit = None,
    extend: shared.Script = None,
    settings: shared.Settings = None,
    json: shared.AsJson = False,
) -> None:
    """Value another warranty, for the buyer and for the vendor."""
    from ..studies import warranties

    case = read_case(source, settings)
    options = runner_options(solver, solver_settings, solver_log, gap, time_limit, extend)
    with progress_line() as progress:
        value = warranties.warranty(case, length, progress=progress, **options)
    warn_of(value.current)
    warn_of(value.offered)
    if json:
        print(as_json(value.to_dict()))
    else:
        _show_warranty(value)
    raise typer.Exit(Exit.NO_PLAN if value.worth is None else Exit.DONE)


def _show_warranty(value: "WarrantyValue") -> None:
    results, presenter = (value.current, value.offered), presenter_of(value.current.case)
    if value.worth is None or value.vendor_costs is None or value.vendor_extra is None:
        missing = 0 if value.current.objective is None else 1
        say(f"With a warranty of {format_input(value.lengths[missing])} there is no plan.")
        views.show_result(results[missing])
        return
    basis = "on each machine bought" if value.per_machine else "(a present value, for the whole plan)"
    change = f"a warranty of {format_input(value.lengths[1])} in place of {format_input(value.lengths[0])}"
    if value.worth >= 0:
        say(f"Pay at most {format_result(value.worth)} {basis} for {change}.")
    else:
        say(f"Ask for at least {format_result(-value.worth)} {basis} to accept {change}.")
    repairs = format_result(abs(value.vendor_extra))
    vendor = f"It {'costs' if value.vendor_extra >= 0 else 'saves'} the vendor {repairs} in repairs"
    surplus, error = value.worth - value.vendor_extra, value.doubt
    if abs(surplus) <= 1e-6 * max(abs(value.worth), abs(value.vendor_extra)):
        say(f"{vendor}, so at that price both just break even.")
    elif not value.is_proved and (error is None or abs(surplus) <= error):
        say(f"{vendor}. Whether both can gain is undecided.")
    elif surplus > 0:
        prices = f"{format_result(value.vendor_extra)} to {format_result(value.worth)}"
        say(f"{vendor}, so both gain at a price from {prices}.")
    else:
        say(f"{vendor}, so there is no price at which both gain.")
    if not value.is_proved:
        effect = "" if error is None else f", so the worth may be off by {format_result(error)}"
        say(f"The plans are not proved optimal{effect}.")
    columns = {
        "warranty": list(map(format_input, value.lengths)),
        "objective": [each.objective for each in results],
        "vendor_cost": value.vendor_costs,
        "decisions": [presenter.brief(each.case, each.decisions) for each in results],
    }
    print()
    print_table(Table("", columns, headings={"objective": presenter.objective_name}, precise=["objective"]))
