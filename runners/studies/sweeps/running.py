"""Planning a sweep, handing out its points, and putting the finished ones in order."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from importlib.metadata import version
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ....data.loading.inheritance import shadowing_of
from ....data.loading.reading import document_of, revise, shown_document
from ....data.loading.sweep_points import LABELS, Points, changes_of, read_points
from ....data.loading.validation_errors import dotted_keys
from ....data.tables import TableOptions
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
from .tasks import How, Rows, revised_if_valid, solve_block, solve_point

BLOCK = 10_000
MOST_PLOTTED = 1_000_000

Blocks = Callable[[], Iterator[dict[str, list[Any]]]]


@dataclass(frozen=True)
class Sweep:
    case: Case
    points: Points
    how: How
    out: Path | None
    plot: Path | None
    decisions: tuple[str, ...]

    @property
    def result_columns(self) -> list[str]:
        return ["status", "objective", *self.decisions, "gap", *["agree"] * self.how.compare, "reason", "warning"]

    @contextmanager
    def finished(
        self, workers: int, scheduler: str | None, advance: Callable[[int], None] = lambda count: None
    ) -> Iterator[Blocks]:
        """Solve what is left and write the outputs. Then the table can be read, a block at a time."""
        with (
            executor_for(workers, scheduler) as (executor, window),
            open_journal(self.out, self._fingerprint()) as journal,
        ):
            advance(len(journal))
            try:
                self._solve_all(journal, executor, window, advance)
            except KeyboardInterrupt:
                if self.out is not None:
                    kept = f"{len(journal):,} of {len(self.points):,} points are kept in {journal_path(self.out)}"
                    warnings.warn(f"{kept}; the same command resumes", CaseWarning, stacklevel=1)
                raise

            def blocks() -> Iterator[dict[str, list[Any]]]:
                return (self._table_of(numbers, journal.rows_of(block)) for block, numbers in self._blocks())

            if self.out is not None:
                write_blocks(self.out, blocks(), "Sweep")
            if self.plot is not None:
                from ...presentation.sweep_plot import write_sweep_plot

                write_sweep_plot(self.plot, self.case, self.points, blocks())
            yield blocks

    def _blocks(self) -> Iterator[tuple[int, Any]]:
        for block, first in enumerate(range(0, len(self.points), BLOCK)):
            yield block, np.arange(first, min(first + BLOCK, len(self.points)))

    def _solve_all(self, journal: Journal, executor: Executor, window: int, advance: Callable[[int], None]) -> None:
        family, parametric = family_of(self.case), parametric_of(self.case)
        takes_batches = self.how.allows_batches and self.how.method in (None, family.methods[0].name)

        def left() -> Iterator[tuple[int, Any]]:
            for block, numbers in self._blocks():
                if len(
                    numbers := np.setdiff1d(
                        numbers, [point for rows in journal.rows_of(block) for point in rows["point"]]
                    )
                ):
                    yield block, numbers

        def singles() -> Iterator[tuple[int, int | None, tuple[Any, ...]]]:
            for block, numbers in left():
                values = self.points.values(numbers)
                for place, number in enumerate(numbers.tolist()):
                    yield (
                        block,
                        number,
                        (
                            solve_point,
                            self.case,
                            self.how,
                            number,
                            {key: cells[place] for key, cells in values.items()},
                        ),
                    )

        rounds: list[Iterable[tuple[int, int | None, tuple[Any, ...]]]] = [singles()]
        if takes_batches and set(self.points.keys) & set(parametric.batch_keys(self.case)):
            rounds.insert(
                0,
                (
                    (block, None, (solve_block, self.case, numbers, self.points.coded(numbers)))
                    for block, numbers in left()
                ),
            )
        for tasks in rounds:
            for block, rows in _completed(executor, window, tasks) if len(journal) < len(self.points) else ():
                journal.add(block, rows)
                advance(len(rows["point"]))

    def _table_of(self, numbers: Any, pieces: list[Rows]) -> dict[str, list[Any]]:
        order = np.argsort([point for rows in pieces for point in rows["point"]]).tolist()
        table = {
            key: [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in cells]
            for key, cells in self.points.values(numbers).items()
        }
        for name in self.result_columns:
            cells = [cell for rows in pieces for cell in rows.get(name) or [None] * len(rows["point"])]
            table[f"{name} (decision)" if name in table else name] = list(map(cells.__getitem__, order))
        return table

    def _fingerprint(self) -> str:
        """Of all that decides the rows. The case file's comments and the number of workers do not."""
        if self.out is None:
            return ""
        parts = (
            version("wearplan"),
            shown_document(self.case),
            self.points.axes,
            astuple(replace(self.how, extend=None)),
            self.how.extend,
        )
        digest = hashlib.sha256(json.dumps(parts, default=_identity).encode())
        for file in self.case.files:
            if not file.endswith(".toml") and Path(file).is_file():
                digest.update(Path(file).read_bytes())
        return digest.hexdigest()


def _identity(value: Any) -> Any:
    """Of a function, what it does rather than where it lives."""
    if (code := getattr(value, "__code__", value if hasattr(value, "co_code") else None)) is not None:
        held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        held += [getattr(value, "__globals__", {}).get(name) for name in code.co_names]
        return (
            code.co_code.hex(),
            code.co_consts,
            code.co_names,
            [each for each in held if isinstance(each, int | float | str)],
        )
    return getattr(value, "source", None) or repr(value)


def _completed(
    executor: Executor, window: int, tasks: Iterable[tuple[int, int | None, tuple[Any, ...]]]
) -> Iterator[tuple[int, Rows]]:
    """Only a few tasks are under way at a time, so memory does not grow with the sweep."""
    pending: dict[Future[Rows], tuple[int, int | None]] = {}
    waiting = iter(tasks)
    while True:
        while len(pending) < window and (task := next(waiting, None)) is not None:
            pending[executor.submit(*task[2])] = task[:2]
        if not pending:
            return
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            block, number = pending.pop(future)
            try:
                yield block, future.result()
            except BrokenExecutor:
                raise
            except (Exception, CancelledError) as error:
                if type(error).__name__ != "KilledWorker":
                    raise CaseError(
                        f"the workers failed: {type(error).__name__}: {error}. Do they run this wearplan?"
                    ) from None
                if number is not None:
                    yield (
                        block,
                        {"point": [number], "status": ["error"], "reason": ["it killed each worker that tried it"]},
                    )


def plan_sweep(
    case: Case,
    vary: Mapping[str, Any] | Iterable[str] | None,
    scenarios: Any,
    options: TableOptions,
    how: How,
    out: Path | None,
    plot: Path | None,
    *other_inputs: Path | None,
) -> Sweep:
    """Refuses at once what would fail at every point."""
    family = family_of(case)
    known = [*dotted_keys(family.case_model), *(key for key, _ in numbers_in(document_of(case)))]
    points = read_points(vary, scenarios, known, options)
    make_request(how.solver, how.gap, how.time_limit, how.extend, how.seed, None)
    if how.method is not None and (how.compare or not family.method(how.method)):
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
    return Sweep(case, points, how, out, plot, _decision_columns(case, points))


def _decision_columns(case: Case, points: Points) -> tuple[str, ...]:
    """Those of the case and of its points, since a word or a table can switch on a further decision."""
    columns = dict.fromkeys(presenter_of(case).columns(case))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)
        for values in points.one_of_each_form():
            if (own := revised_if_valid(case, changes_of(values))) is not None:
                columns |= dict.fromkeys(presenter_of(case).columns(own))
    return tuple(columns)


def _refuse_unknown_keys(case: Case, points: Points) -> None:
    """Where the law is varied too, a key may be right for some points only."""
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
            signs = (
                f"{key}: not a key",
                f"cannot set {key}",
                f'"{key}" is not a key',
                f"{key.partition('.')[0]}: not a key",
            )
            if any(sign in str(error) for sign in signs) and "failures.law" not in points.keys:
                raise
