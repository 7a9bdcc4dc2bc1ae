"""What the output needs to know of a result or a comparison, and a result's tables.

The runners' classes satisfy these protocols, so that presentation never imports a runner.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Final, Protocol

from ...formulations.core.errors import CaseError
from ...formulations.core.family import Family
from ...formulations.core.phrases import format_rate, listed
from ...formulations.core.sampling import Simulation
from ...formulations.core.schema import Case
from ...formulations.core.solution import Decisions, Solution, Status
from ...formulations.registry import family_of
from .presenter import SaleEffect
from .registry import presenter_of
from .table import Table
from .user_tables import USER_TABLES


class ResultView(Protocol):
    """The attributes of `Result` that are shown. They are documented there."""

    case: Final[Case]
    method: Final[str]
    status: Final[Status]
    objective: Final[float | None]
    cost: Final[float | None]
    bound: Final[float | None]
    decisions: Final[Decisions]
    reason: Final[str | None]
    warnings: Final[tuple[str, ...]]
    _solution: Final[Solution]
    _tables: Final[dict[str, Table | None]]

    @property
    def gap(self) -> float | None: ...
    @property
    def details(self) -> dict[str, Any]: ...
    @cached_property
    def sale_effect(self) -> SaleEffect | None: ...


class ComparisonView(Protocol):
    """The attributes of `Comparison` that are shown. They are documented there."""

    agree: Final[bool | None]
    verified: Final[bool]
    results: Final[Sequence[ResultView]]
    best: Final[ResultView | None]
    simulation: Final[Simulation | None]
    disagreements: Final[Sequence[str]]
    notes: Final[Sequence[str]]
    price_of_rules: Final[float | None]


def family_for(result: ResultView) -> Family[Any]:
    return family_of(result.case)


def solution_of(result: ResultView) -> Solution:
    """Return what the method itself claimed, with its notes and duals."""
    return result._solution


def sale_remarks(result: ResultView) -> list[str]:
    """Return the remark on the final sale, if that may change what to do now."""
    effect = result.sale_effect
    return [effect.remark] if effect and effect.bears_on_now else []


def cost_text(result: ResultView) -> str:
    """Return the cost of a result that has one, with the case's currency."""
    assert result.cost is not None
    return f"{presenter_of(result.case).objective_text(result.cost)} {result.case.currency or ''}".rstrip()


def objective_label(result: ResultView) -> str:
    """Return what the result's objective is, such as "expected present cost"."""
    if (replaced := solution_of(result).user_objective) is None:
        return presenter_of(result.case).objective_name
    name = "" if replaced.name == "objective" else f" {replaced.name}"
    return f"your objective{name} ({replaced.sense}d)"


def objective_text(result: ResultView, value: float) -> str:
    """Format a value of the result's objective."""
    return format_rate(value) if solution_of(result).user_objective else presenter_of(result.case).objective_text(value)


def objective_sentences(result: ResultView, remark: str = "") -> list[str]:
    """State a result's objective, followed by the remark, and then its cost if that is another thing."""
    assert result.objective is not None
    cost = f"{presenter_of(result.case).objective_name.capitalize()}: {cost_text(result)}"
    if solution_of(result).user_objective is None:
        return [f"{cost}{remark}."]
    label = objective_label(result)
    return [f"{label[0].upper()}{label[1:]}: {objective_text(result, result.objective)}{remark}.", f"{cost}."]


def default_tables(result: ResultView) -> list[str]:
    """Return the names of the tables that are shown unasked: the problem's, then those of what `extend` added."""
    added = (name for name in USER_TABLES if plain_table(result, name) is not None)
    return [*presenter_of(result.case).printed_tables(result.case), *added]


def check_table_names(case: Case, names: Iterable[str]) -> None:
    """Raise CaseError for a name that is not one of the tables of the case's problem."""
    tables = [*presenter_of(case).tables, *USER_TABLES]
    for name in names:
        if name not in tables:
            raise CaseError(f'there is no table "{name}" for this problem; choose {listed(tables, "or")}')


def plain_table(result: ResultView, name: str) -> Table | None:
    """Return a result's table, which is built on first use, or None if the result has none of that kind."""
    check_table_names(result.case, [name])
    if result.objective is not None and name not in result._tables:
        make = USER_TABLES.get(name) or partial(presenter_of(result.case).tables[name], result.case)
        result._tables[name] = make(result._solution)
    return result._tables.get(name)


def records(table: Table | None) -> list[dict[str, Any]]:
    """Return a table as JSON values, with one mapping for each row."""
    if table is None:
        return []
    columns = [_json_values(column) for column in table.columns.values()]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _json_values(cells: Iterable[object]) -> list[object]:
    """Replace NaN and infinity, which JSON lacks, by None, and -0.0 by 0.0."""
    return [(cell + 0.0 if math.isfinite(cell) else None) if isinstance(cell, float) else cell for cell in cells]
