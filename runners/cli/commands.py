"""The commands that solve and check a case."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ...data import CaseError, CaseWarning, read_case
from ...data.documents import parse_settings
from ...data.examples import example_paths, list_examples
from ...formulations.family import Table
from ...formulations.registry import family_of
from ...formulations.schema import Case
from ...formulations.wording import counted, listed
from .. import comparison, evaluation, solution
from ..output import as_json, check_destination, write_csv, write_text
from ..result import Result, check_table_names, plain_table
from . import views
from .exits import Exit
from .options import AsJson, CaseName, Gap, Out, Rules, Seed, Settings, SolverName, Tables, TimeLimit
from .printing import print_table, progress_line
from .rules import load_rules

_RESULT_ENDINGS = (".json", ".csv")


def examples(name: Annotated[str | None, Argument(help="The example to print.")] = None, json: AsJson = False) -> None:
    """List the bundled cases, or print one to start from."""
    paths = example_paths()
    if name is not None and name not in paths:
        raise CaseError(f'there is no example "{name}"; choose {listed(paths, "or", most=30)}')
    rows = [asdict(example) for example in list_examples() if name in (None, example.name)]
    if json:
        print(as_json(rows))
    elif name is None:
        print_table(Table("", {key: [row[key] for row in rows] for key in rows[0]}))
    else:
        print(paths[name].read_text(encoding="utf-8"), end="")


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
    case = _prepare(source, settings, tables, out, extend)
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
    _deliver(result, views.show_result, tables or [], out, json)


def evaluate(
    source: CaseName,
    plan: Annotated[str | None, Option(metavar="KKRK", help="K, O or R for each period.")] = None,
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
    case = _prepare(source, settings, tables, out, extend)
    given, rules = parse_settings(decisions, "--decision"), load_rules(extend)
    with progress_line() as progress:
        own = evaluation.evaluate(
            case, given, plan=plan, solver=solver, gap=gap, time_limit=time_limit, extend=rules, progress=progress
        )
    _deliver(own, views.show_evaluation, tables or [], out, json)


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
        check_destination(out, _RESULT_ENDINGS, [extend, reference, *(file for case in cases for file in case.files)])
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
        _warn(each.best)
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
    check_destination(path, (".lp", ".mps", ".nl"), [extend, *case.files])
    from ..exporting import export_model

    variables, constraints = export_model(case, path, load_rules(extend))
    typer.echo(f"Wrote {path}: {counted(variables, 'variable')} and {counted(constraints, 'constraint')}.", err=True)


ALL = (examples, solve, compare, evaluate, export)


def _prepare(source: str, settings: list[str] | None, tables: list[str] | None, out: Path | None, *inputs: Any) -> Case:
    case = read_case(source, settings)
    check_table_names(family_of(case.problem), tables or [])
    if out is not None:
        check_destination(out, _RESULT_ENDINGS, [*inputs, *case.files])
        if out.suffix.lower() == ".csv" and len(tables or []) > 1:
            raise CaseError(f"{out}: a .csv holds one table, so give --table once")
    return case


def _deliver(result: Result, show: Any, tables: list[str], out: Path | None, json: bool) -> None:
    _warn(result)
    try:
        if out is not None:
            _write_result(result, tables, out)
    finally:
        # A file that cannot be written must not cost the answer too.
        if json:
            print(as_json(result.to_dict(tables)))
        else:
            show(result, tables)
    raise typer.Exit(Exit.NO_PLAN if result.objective is None else Exit.DONE)


def _write_result(result: Result, tables: list[str], out: Path) -> None:
    if out.suffix.lower() == ".json":
        write_text(out, as_json(result.to_dict(tables)) + "\n")
    elif (table := plain_table(result, tables[0] if tables else "schedule")) is not None:
        write_csv(out, table)
    else:
        warnings.warn(f"{out} was not written, since this result has no such table", CaseWarning, stacklevel=1)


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
    write_csv(out, Table("", columns))


def _warn(result: Result | None) -> None:
    for warning in result.warnings if result else ():
        warnings.warn(warning, CaseWarning, stacklevel=1)
