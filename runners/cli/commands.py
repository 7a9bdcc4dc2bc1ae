"""The commands that check a case, and the list of all commands."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ...data import CaseError, read_case
from ...data.loading.documents import parse_settings
from ...formulations.core.phrases import counted
from .. import comparison, evaluation
from ..presentation.output import as_json, check_destination, input_files, write_text
from ..presentation.spreadsheets import write_table
from ..presentation.table import Table
from . import views
from .delivery import RESULT_ENDINGS, deliver, prepare, warn_of
from .examples_command import examples
from .exits import Exit
from .options import AsJson, CaseName, Gap, Out, Rules, Seed, Settings, SolverName, Tables, TimeLimit
from .printing import progress_line
from .report_command import report
from .reproduce_command import reproduce
from .rules import load_rules
from .solve_command import solve
from .sweep_command import sweep
from .what_if_commands import sensitivity, warranty


def evaluate(
    source: CaseName,
    plan: Annotated[str | None, Option(metavar="KKRK", help="K, O or R for each period, or a file of plans.")] = None,
    decisions: Annotated[
        list[str] | None, Option("--decision", metavar="NAME=VALUE", help="One decision; repeatable.")
    ] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    settings: Settings = None,
    tables: Tables = None,
    out: Out = None,
    json: AsJson = False,
) -> None:
    """Price your own plan against the optimum."""
    case = prepare(source, settings, tables, out, extend, plan if evaluation.is_plan_file(plan) else None)
    given, rules = parse_settings(decisions, "--decision"), load_rules(extend)
    with progress_line() as progress:
        own = evaluation.evaluate(
            case, given, plan=plan, solver=solver, gap=gap, time_limit=time_limit, extend=rules, progress=progress
        )
    deliver(own, views.show_evaluation, tables or [], out, json)


def compare(
    sources: Annotated[list[str], Argument(metavar="CASE...", help="Case files, or names of examples.")],
    reference: Annotated[
        Path | None, Option(metavar="FILE", help="Your own plan, objective or both, to check.")
    ] = None,
    runs: Annotated[int | None, Option(metavar="N", help="How many runs to simulate.")] = None,
    seed: Seed = 0,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    settings: Settings = None,
    out: Out = None,
    json: AsJson = False,
) -> None:
    """Solve by both methods and simulate, side by side."""
    if reference is not None and len(sources) > 1:
        raise CaseError("--reference holds the answer to one case, so give only that case")
    cases = [read_case(source, settings) for source in sources]
    if out is not None:
        files = [file for case in cases for file in input_files(case)]
        check_destination(out, RESULT_ENDINGS, [extend, reference, *files])
    rules, done = load_rules(extend), []
    for case in cases:
        with progress_line() as progress:
            each = comparison.compare(
                case,
                solver=solver,
                gap=gap,
                time_limit=time_limit,
                extend=rules,
                seed=seed,
                runs=runs,
                reference=reference,
                progress=progress,
            )
        warn_of(each.best)
        if json:
            print(as_json(each.to_dict()), flush=True)
        else:
            print(end="\n" if done else "")
            views.show_comparison(each, with_schedule=len(cases) == 1)
        done.append(each)
    if out is not None:
        _write_comparisons(done, out)
    if any(each.agree is False for each in done):
        raise typer.Exit(Exit.DISAGREE)
    raise typer.Exit(Exit.NO_PLAN if any(each.best is None for each in done) else Exit.DONE)


def export(
    source: CaseName,
    path: Annotated[Path, Argument(metavar="MODEL", help="A name that ends in .lp, .mps or .nl.")],
    extend: Rules = None,
    settings: Settings = None,
) -> None:
    """Write the Pyomo model for another solver or tool."""
    case = read_case(source, settings)
    from ..exporting import check_export_destination, export_model

    check_export_destination(path, [extend, *case.files])
    variables, constraints = export_model(case, path, load_rules(extend))
    typer.echo(f"Wrote {path}: {counted(variables, 'variable')} and {counted(constraints, 'constraint')}.", err=True)


ALL = (examples, solve, compare, evaluate, export, sweep, sensitivity, warranty, report, reproduce)


def _write_comparisons(comparisons: list[comparison.Comparison], out: Path) -> None:
    if out.suffix.lower() == ".json":
        write_text(out, "".join(as_json(each.to_dict()) + "\n" for each in comparisons))
        return
    columns: dict[str, list[Any]] = {}
    for each in comparisons:
        own = views.comparison_table(each).columns
        rows = len(own["method"])
        for name, cells in {"case": [each.results[0].case.source] * rows, "agree": [each.agree] * rows, **own}.items():
            columns.setdefault(name, []).extend(cells)
    write_table(out, Table("", columns))
