"""The work of a sweep, as a worker does it. A task carries all that it needs, so workers share no files."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....data.loading.reading import revise
from ....data.loading.sweep_points import LABELS, changes_of
from ....formulations.core.arrays import Bools, Floats, Ints
from ....formulations.core.errors import CaseError, CaseWarning, CheckFailed
from ....formulations.core.schema import Case
from ....formulations.core.solution import Decisions
from ....formulations.core.solver import Extend
from ....formulations.registry import parametric_of
from ...comparison import compare
from ...presentation.registry import presenter_of
from ...presentation.results import objective_label, solution_of
from ...result import uninterrupted
from ...solvers import GuardedSolver
from ...solving import solve

# Finished points: their numbers under "point", and then columns of the table.
Rows = dict[str, list[Any]]
# For each key, its distinct values and each point's index into them.
Coded = Mapping[str, tuple[list[Any], Ints]]

_LEAST_BATCH = 4
CLAIM = "<claim>"
"""Not a column of the table: a single point's objective, bound and decisions, where neighbours share their plans."""


@dataclass(frozen=True)
class SolveOptions:
    """How each point of a sweep is solved."""

    compare: bool = False
    method: str | None = None
    solver: GuardedSolver = field(default_factory=GuardedSolver)
    gap: float | None = None
    time_limit: float | None = None
    extend: Extend | None = None
    seed: int = 0

    @property
    def allows_batches(self) -> bool:
        return not self.compare and not self.solver.is_requested and self.extend is None


def solve_point(case: Case, options: SolveOptions, number: int, values: Mapping[str, Any]) -> Rows:
    """Solve the case with one point's values, and return its row. A failure is a row with the status "error"."""
    row: dict[str, object] = {"point": number}
    shared = {name: getattr(options, name) for name in ("solver", "gap", "time_limit", "extend", "seed")}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CaseWarning)
            varied = revise(case, changes_of(values))
            if options.compare:
                comparison = compare(varied, **shared)
                result, reason = comparison.best or comparison.results[0], "; ".join(comparison.disagreements)
                row["agree"] = comparison.agree
            else:
                result, reason = solve(varied, method=options.method, **shared), ""
        uninterrupted(result)
        raised = (str(each.message).removeprefix(f"{case.source}: ") for each in caught if each.category is CaseWarning)
        # The warnings of the unchanged case were shown once, when it was read.
        texts = [*result.warnings, *(text for text in dict.fromkeys(raised) if text not in case.input_warnings)]
        if solution_of(result).user_objective:
            cost = "" if result.cost is None else f"; the {presenter_of(varied).objective_name} is {result.cost:.10g}"
            texts.append(f"this is {objective_label(result)}{cost}")
        elif (objective_name := presenter_of(varied).objective_name) != presenter_of(case).objective_name:
            texts.append(f"this objective is the {objective_name}")
        cells = decision_cells(case, varied, result.decisions) if result.objective is not None else {}
        row |= {name: cell for name, cell in cells.items() if not isinstance(cell, list)}
        row |= {"status": result.status, "objective": result.objective, "gap": result.gap}
        row |= {"reason": reason or result.reason, "warning": "; ".join(texts) or None}
        is_open = result.status in ("optimal", "feasible", "no_solution") and not solution_of(result).user_objective
        if is_open and parametric_of(varied).shares_plans:
            row[CLAIM] = result.objective, result.bound, result.decisions
    except (CaseError, CheckFailed) as error:
        row |= {"status": "error", "reason": str(error).replace(f"{case.source}: ", "")}
    except Exception as error:  # One point's failure must not cost the others.
        row |= {"status": "error", "reason": f"{type(error).__name__}: {error}"}
    return {name: [cell] for name, cell in row.items()}


def solve_block(case: Case, numbers: Ints, coded: Coded) -> Rows:
    """Solve those of a block's points that can go through a batched recursion, and leave out the rest."""
    keys = parametric_of(case).batch_keys(case)
    batched = [key for key, (values, _) in coded.items() if key in keys and {*map(type, values)} <= {int, float}]
    groups = np.zeros(len(numbers), dtype=int)
    for key in coded.keys() - {*batched, *LABELS}:
        texts = np.unique([repr(value) for value in coded[key][0]], return_inverse=True)[1]
        groups = np.unique(groups * len(numbers) + texts[coded[key][1]], return_inverse=True)[1]
    order, rows = np.argsort(groups, kind="stable"), {"point": []}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if batched else ():
            if len(members) >= _LEAST_BATCH:
                group = {key: (values, codes[members]) for key, (values, codes) in coded.items()}
                for name, cells in _solve_group(case, numbers[members], group, batched).items():
                    rows.setdefault(name, []).extend(cells)
    return rows


def _solve_group(case: Case, numbers: Ints, coded: Coded, batched: list[str]) -> Rows:
    """Solve points that differ only in batched keys. One valid point serves as the template for all."""
    parametric = parametric_of(case)
    for position in np.linspace(0, len(numbers) - 1, 7).astype(int)[[3, 1, 5, 0, 6, 2, 4]].tolist():
        changes = changes_of({key: values[codes[position]] for key, (values, codes) in coded.items()})
        if (template := revised_if_valid(case, changes)) is not None:
            break
    else:
        return {}
    if not set(batched) <= set(parametric.batch_keys(template)):
        return {}
    columns = {key: np.array(coded[key][0], dtype=float)[coded[key][1]] for key in batched}
    valid = np.all([_is_valid(template, key, values) for key, values in columns.items()], axis=0)
    if not valid.any():
        return {}
    costs, decisions = parametric.solve_batch(template, {key: values[valid] for key, values in columns.items()})
    solved = np.flatnonzero(~np.isnan(costs)).tolist()
    cells = {
        name: column if len(solved) == len(costs) else [column[each] for each in solved]
        for name, column in decisions.items()
    }
    proved = {"status": ["optimal"] * len(solved), "gap": [0.0] * len(solved)}
    return {"point": numbers[valid][solved].tolist(), "objective": costs[solved].tolist(), **proved, **cells}


def _is_valid(template: Case, key: str, values: Floats) -> Bools:
    """Return a mask of the valid values of a key. Its limits are a range, so only the ends need testing."""
    is_whole = values % 1 == 0 if parametric_of(template).is_whole(template, key) else np.isfinite(values)
    distinct = np.unique(values[is_whole]).tolist()
    low, high = (
        next((value for value in each if revised_if_valid(template, {key: value})), np.nan)
        for each in (distinct, distinct[::-1])
    )
    return is_whole & (low <= values) & (values <= high)


def decision_cells(case: Case, varied: Case, decisions: Decisions) -> Mapping[str, Any]:
    """Return a point's cells. A policy in a sweep of a plan, or the reverse, goes briefly into that sweep's column."""
    of_case, of_point = presenter_of(case), presenter_of(varied)
    if of_case.family.decides_by_policy == of_point.family.decides_by_policy:
        return of_point.cells(varied, decisions)
    return {of_case.columns(case)[0]: of_point.brief(varied, decisions)}


def revised_if_valid(case: Case, changes: Mapping[str, Any]) -> Case | None:
    try:
        return revise(case, changes)
    except CaseError:
        return None
