"""Plan a sweep, hand out its points, and put the finished ones in order."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from functools import partial
from importlib.metadata import version
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from ....data.loading.inheritance import shadowing_of
from ....data.loading.reading import document_of, revise, shown_document
from ....data.loading.sweep_points import LABELS, Points, changes_of, read_points
from ....data.loading.validation_errors import dotted_keys
from ....data.tables import TableOptions
from ....formulations.core.arrays import Ints
from ....formulations.core.errors import CaseError, CaseWarning
from ....formulations.core.parametric import numbers_in
from ....formulations.core.schema import Case
from ....formulations.registry import family_of, parametric_of
from ...methods import make_request
from ...presentation.output import PLOT_ENDINGS, check_destination, input_files
from ...presentation.registry import presenter_of
from ...presentation.spreadsheets import MOST_SHEET_ROWS, write_blocks
from .executors import executor_for
from .journal import Journal, journal_path, open_journal
from .neighbours import cheaper_rows
from .tasks import Rows, SolveOptions, revised_if_valid, solve_block, solve_point

BLOCK = 10_000
MOST_PLOTTED = 1_000_000

Blocks = Callable[[], Iterator[Rows]]


class _Task(NamedTuple):
    block: int
    point: int | None
    """The point's number, or None for a task that solves a whole block in batches."""
    run: Callable[[], Rows]


@dataclass(frozen=True)
class Sweep:
    """A validated sweep that is ready to run. `decisions` names the table's columns of decisions."""

    case: Case
    points: Points
    options: SolveOptions
    out: Path | None
    plot: Path | None
    decisions: tuple[str, ...]

    @property
    def result_columns(self) -> list[str]:
        agree = ["agree"] if self.options.compare else []
        return ["status", "objective", *self.decisions, "gap", *agree, "reason", "warning"]

    @contextmanager
    def finished(
        self, workers: int, scheduler: str | None, advance: Callable[[int], None] = lambda count: None
    ) -> Iterator[Blocks]:
        """Solve the unfinished points, write the outputs, and yield a function that reads the table in blocks."""
        with (
            executor_for(workers, scheduler) as (executor, window),
            open_journal(self.out, self._fingerprint()) as journal,
        ):
            advance(len(journal))
            try:
                self._solve_all(journal, executor, window, advance)
                cheaper = cheaper_rows(self.case, self.points, self.options, journal)
            except KeyboardInterrupt:
                if self.out is not None:
                    kept = f"{len(journal):,} of {len(self.points):,} points are kept in {journal_path(self.out)}"
                    warnings.warn(f"{kept}; the same command resumes", CaseWarning, stacklevel=1)
                raise

            def blocks() -> Iterator[Rows]:
                return (self._table_of(numbers, journal.rows_of(block), cheaper) for block, numbers in self._blocks())

            if self.out is not None:
                write_blocks(self.out, blocks(), "Sweep")
            if self.plot is not None:
                from ...presentation.study_plots import write_sweep_plot

                write_sweep_plot(self.plot, self.case, self.points, blocks(), self.options.extend is not None)
            yield blocks

    def _blocks(self) -> Iterator[tuple[int, Ints]]:
        for block, first in enumerate(range(0, len(self.points), BLOCK)):
            yield block, np.arange(first, min(first + BLOCK, len(self.points)))

    def _solve_all(self, journal: Journal, executor: Executor, window: int, advance: Callable[[int], None]) -> None:
        family, parametric = family_of(self.case), parametric_of(self.case)
        takes_batches = self.options.allows_batches and self.options.method in (None, family.methods[0].name)

        def unfinished() -> Iterator[tuple[int, Ints]]:
            for block, numbers in self._blocks():
                done = [point for rows in journal.rows_of(block) for point in rows["point"]]
                if len(left := np.setdiff1d(numbers, done)):
                    yield block, left

        def batches() -> Iterator[_Task]:
            if takes_batches and set(self.points.keys) & set(parametric.batch_keys(self.case)):
                for block, numbers in unfinished():
                    yield _Task(block, None, partial(solve_block, self.case, numbers, self.points.coded(numbers)))

        def single_points() -> Iterator[_Task]:
            for block, numbers in unfinished():
                columns = self.points.values(numbers)
                for place, number in enumerate(numbers.tolist()):
                    values = {key: cells[place] for key, cells in columns.items()}
                    yield _Task(block, number, partial(solve_point, self.case, self.options, number, values))

        for tasks in (batches(), single_points()):
            if len(journal) < len(self.points):
                for block, rows in _completed(executor, window, tasks):
                    journal.add(block, rows)
                    advance(len(rows["point"]))

    def _table_of(self, numbers: Ints, batches: list[Rows], changed: Mapping[int, Mapping[str, Any]]) -> Rows:
        """Return a block of the table. `changed` has, by point, cells that replace those of `batches`."""
        for rows in batches:
            # Only a point that was solved alone has such cells.
            rows |= {name: [cell] for name, cell in changed.get(rows["point"][0], {}).items()}
        order = np.argsort([point for rows in batches for point in rows["point"]]).tolist()
        table = {
            key: [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in cells]
            for key, cells in self.points.values(numbers).items()
        }
        for name in self.result_columns:
            cells = [cell for rows in batches for cell in rows.get(name) or [None] * len(rows["point"])]
            table[f"{name} (decision)" if name in table else name] = list(map(cells.__getitem__, order))
        return table

    def _fingerprint(self) -> str:
        """Return a hash of all that decides the rows. Comments in the case file and the number of workers do not."""
        if self.out is None:
            return ""
        options = astuple(replace(self.options, extend=None, solver=replace(self.options.solver, log=None)))
        parts = version("wearplan"), shown_document(self.case), self.points.axes, options, self.options.extend
        digest = hashlib.sha256(json.dumps(parts, default=_identity).encode())
        for file in self.case.files:
            if not file.endswith(".toml") and Path(file).is_file():
                digest.update(Path(file).read_bytes())
        return digest.hexdigest()


def _identity(value: object) -> object:
    """Return a JSON value that identifies an object. A function is identified by its code and the constants it uses."""
    code = value if isinstance(value, CodeType) else getattr(value, "__code__", None)
    if code is None:
        return getattr(value, "source", None) or repr(value)
    held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    held += [getattr(value, "__globals__", {}).get(name) for name in code.co_names]
    constants = [each for each in held if isinstance(each, int | float | str)]
    return code.co_code.hex(), code.co_consts, code.co_names, constants


def _completed(executor: Executor, window: int, tasks: Iterator[_Task]) -> Iterator[tuple[int, Rows]]:
    """Yield each task's block and rows as it ends. At most `window` are under way, so memory does not grow."""
    pending: dict[Future[Rows], _Task] = {}
    while True:
        for task in islice(tasks, window - len(pending)):
            pending[executor.submit(task.run)] = task
        if not pending:
            return
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            task = pending.pop(future)
            try:
                yield task.block, future.result()
            except BrokenExecutor:
                raise
            except (Exception, CancelledError) as error:
                if (kind := type(error).__name__) != "KilledWorker":
                    raise CaseError(f"the workers failed: {kind}: {error}. Do they run this wearplan?") from None
                if task.point is not None:
                    reason = "it killed each worker that tried it"
                    yield task.block, {"point": [task.point], "status": ["error"], "reason": [reason]}


def plan_sweep(
    case: Case,
    vary: Mapping[str, Any] | Iterable[str] | None,
    scenarios: Any,
    table_options: TableOptions,
    options: SolveOptions,
    out: Path | None,
    plot: Path | None,
    *other_inputs: Path | None,
) -> Sweep:
    """Return the sweep to run, or raise CaseError at once for what would fail at every point."""
    family = family_of(case)
    known = [*dotted_keys(family.case_model), *(key for key, _ in numbers_in(document_of(case)))]
    points = read_points(vary, scenarios, known, table_options)
    make_request(options.solver, options.gap, options.time_limit, options.extend, options.seed, None)
    if options.method is not None and (options.compare or not family.method(options.method)):
        raise CaseError("--compare runs every method, so it takes no --method")
    _refuse_unknown_keys(case, points)
    for key in points.keys:
        if (shadowing := shadowing_of(case, key)) and shadowing.is_total:
            raise CaseError(f"{case.source}: varying {key} would change nothing: {shadowing.reason}")
        if shadowing:
            warnings.warn(f"{key} is varied for some machines only: {shadowing.reason}", CaseWarning, stacklevel=1)
    varied = [values for axis in points.axes for key, values in axis.items() if key not in LABELS]
    named = [*other_inputs, scenarios if isinstance(scenarios, str | PathLike) else None]
    if out is not None:
        check_destination(out, (".csv", ".xlsx"), chain(named, input_files(case, *varied)))
        if out.suffix.lower() == ".xlsx" and len(points) > MOST_SHEET_ROWS:
            raise CaseError(
                f"{out}: a sheet holds {MOST_SHEET_ROWS:,} rows, and the sweep has {len(points):,}; write a .csv"
            )
    if plot is not None:
        check_destination(plot, PLOT_ENDINGS, chain(named, input_files(case, *varied)))
        if len(points.axes) > 2 or len(points) > MOST_PLOTTED:
            raise CaseError(f"a plot shows one or two varied keys, at up to {MOST_PLOTTED:,} points")
    return Sweep(case, points, options, out, plot, _decision_columns(case, points))


def _decision_columns(case: Case, points: Points) -> tuple[str, ...]:
    """Return the decisions of the case and of its points, since a varied key can switch on a further decision."""
    columns = dict.fromkeys(presenter_of(case).columns(case))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)
        for values in points.one_of_each_form():
            if (varied_case := revised_if_valid(case, changes_of(values))) is not None:
                columns |= dict.fromkeys(presenter_of(case).columns(varied_case))
    return tuple(columns)


def _refuse_unknown_keys(case: Case, points: Points) -> None:
    """Raise CaseError for a varied key that the case lacks, unless the failure law, which decides keys, is varied."""
    for key in (key for key in points.keys if key not in LABELS):
        axis = next(number for number, axis in enumerate(points.axes) if key in axis)
        values = points.axes[axis][key]
        position = next((each for each in range(len(values)) if values[each] is not None), 0)
        number = np.ravel_multi_index([position * (each == axis) for each in range(len(points.axes))], points.shape)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CaseWarning)
                revise(case, changes_of({name: cells[0] for name, cells in points.values(np.array([number])).items()}))
        except CaseError as error:
            section = key.partition(".")[0]
            signs = f"{key}: not a key", f"cannot set {key}", f'"{key}" is not a key', f"{section}: not a key"
            if any(sign in str(error) for sign in signs) and "failures.law" not in points.keys:
                raise
