"""What a command does before and after it has a result: check where it will go, then print and write it."""

import warnings
from pathlib import Path
from typing import Any

import typer

from ...data import CaseError, CaseWarning, read_case
from ...formulations.core.schema import Case
from ...formulations.registry import family_of
from ..presentation.output import as_json, check_destination, input_files, write_text
from ..presentation.results import check_table_names, plain_table
from ..presentation.spreadsheets import write_table
from ..result import Result, was_interrupted
from .exits import Exit

RESULT_ENDINGS = (".json", ".csv", ".xlsx")


def prepare(source: str, settings: list[str] | None, tables: list[str] | None, out: Path | None, *inputs: Any) -> Case:
    case = read_case(source, settings)
    check_table_names(case, tables or [])
    if out is not None:
        check_destination(out, RESULT_ENDINGS, [*inputs, *input_files(case)])
        if out.suffix.lower() == ".csv" and len(tables or []) > 1:
            raise CaseError(f"{out}: a .csv holds one table, so give --table once")
    return case


def deliver(result: Result, show: Any, tables: list[str], out: Path | None, json: bool) -> None:
    """Write and print the result, and exit. After Ctrl-C it is only printed, since `out` may hold a better plan."""
    interrupted = was_interrupted(result)
    warn_of(result)
    try:
        if out is not None and interrupted:
            warnings.warn(f"{out} was not written, since the work was interrupted", CaseWarning, stacklevel=1)
        elif out is not None:
            _write_result(result, tables, out)
    finally:
        # A file that cannot be written must not cost the answer too.
        if json:
            print(as_json(result.to_dict(tables)))
        else:
            show(result, tables)
    raise typer.Exit(Exit.INTERRUPTED if interrupted else Exit.NO_PLAN if result.objective is None else Exit.DONE)


def _write_result(result: Result, tables: list[str], out: Path) -> None:
    if out.suffix.lower() == ".json":
        write_text(out, as_json(result.to_dict(tables)) + "\n")
    elif out.suffix.lower() == ".xlsx":
        from ..presentation.spreadsheets import write_result

        write_result(out, result, tables)
    elif (table := plain_table(result, tables[0] if tables else family_of(result.case).main_table)) is not None:
        write_table(out, table)
    elif result.objective is None:
        warnings.warn(f"{out} was not written, since there is no plan", CaseWarning, stacklevel=1)
    else:
        raise CaseError(f"{out} was not written, since this result has no such table. Choose another with --table")


def warn_of(result: Result | None) -> None:
    for warning in result.warnings if result else ():
        warnings.warn(warning, CaseWarning, stacklevel=1)
