"""A method's answer, after it has been checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..formulations.core.errors import CaseError
from ..formulations.core.family import Family
from ..formulations.core.phrases import listed
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions, Solution, Status
from ..formulations.registry import family_of
from .presentation.presenter import SaleEffect
from .presentation.registry import presenter_of
from .presentation.table import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Result:
    """`objective` is the cost of `decisions`, priced apart from the method. `bound` is a proved lower bound."""

    problem: str
    method: str
    status: Status
    objective: float | None
    bound: float | None
    seconds: float
    decisions: Decisions
    reason: str | None
    """Why there is no plan, or why it is not proved."""
    warnings: tuple[str, ...]
    case: Case = field(repr=False)
    _solution: Solution = field(repr=False)
    _tables: dict[str, Table | None] = field(default_factory=dict, repr=False, init=False)

    @property
    def gap(self) -> float | None:
        """(objective - bound) / |objective|, where that has a value."""
        if self.objective is None or self.bound is None:
            return None
        if self.objective == self.bound:
            return 0.0
        return (self.objective - self.bound) / abs(self.objective) if self.objective else None

    @property
    def details(self) -> dict[str, Any]:
        """The method's own facts, such as the solver and whether the LP relaxation was integral."""
        added = {"added_cost": self._solution.added_cost} if self._solution.extended else {}
        return self._solution.details | added

    @cached_property
    def schedule(self) -> "pd.DataFrame":
        return self.table("schedule")

    @cached_property
    def sale_effect(self) -> SaleEffect | None:
        """What a sale at the end of the horizon does to the plan. It is worked out on first use."""
        return None if self.objective is None else presenter_of(self.case).sale_effect(self.case, self.decisions)

    def table(self, name: str) -> "pd.DataFrame":
        """One of the family's tables, such as "policy". It is empty where the result has none of that kind."""
        import pandas as pd

        table = plain_table(self, name)
        return pd.DataFrame({} if table is None else dict(table.columns))

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's plots, such as "capital" or "simulation"; by default the first."""
        from .presentation.report.plots import plot

        return plot(self, name)

    def _repr_html_(self) -> str:
        from .presentation.report.page import result_fragment

        return result_fragment(self)

    def to_dict(self, tables: Iterable[str] = ()) -> dict[str, Any]:
        """What `--json` prints. Beside the schedule it holds the tables that are printed, and those named."""
        names = [
            name
            for name in dict.fromkeys([*presenter_of(self.case).printed_tables(self.case), *tables])
            if name != "schedule"
        ]
        return {
            "format": FORMAT,
            "problem": self.problem,
            "method": self.method,
            "status": self.status,
            "objective": self.objective,
            **({"currency": self.case.currency} if self.case.currency else {}),
            "bound": self.bound,
            "gap": self.gap,
            "seconds": self.seconds,
            "decisions": self.decisions,
            "schedule": records(plain_table(self, "schedule")),
            "tables": {name: records(plain_table(self, name)) for name in names},
            "details": self.details,
            "reason": self.reason,
            "warnings": list(self.warnings),
            "remarks": [*presenter_of(self.case).describe_input(self.case), *sale_remarks(self)],
        }


def family_for(result: Result) -> Family[Any]:
    return family_of(result.case)


def solution_of(result: Result) -> Solution:
    return result._solution


def was_interrupted(result: Result) -> bool:
    """Return whether Ctrl-C cut the search short, so that the result holds the best plan found until then."""
    return bool(result.details.get("interrupted"))


def sale_remarks(result: Result) -> list[str]:
    """Return the remark on the final sale, if that may change what to do now."""
    return [effect.remark] if (effect := result.sale_effect) and effect.bears_on_now else []


def cost_text(result: Result) -> str:
    """Return the objective of a result that has one, with the case's currency."""
    assert result.objective is not None
    return f"{presenter_of(result.case).objective_text(result.objective)} {result.case.currency or ''}".rstrip()


def uninterrupted(result: Result) -> Result:
    """For a runner that solves many times: a search that Ctrl-C cut short ends it all."""
    if was_interrupted(result):
        raise KeyboardInterrupt
    return result


def check_table_names(case: Case, names: Iterable[str]) -> None:
    for name in names:
        if name not in presenter_of(case).tables:
            raise CaseError(
                f'there is no table "{name}" for this problem; choose {listed(presenter_of(case).tables, "or")}'
            )


def plain_table(result: Result, name: str) -> Table | None:
    check_table_names(result.case, [name])
    if name not in result._tables:
        result._tables[name] = (
            None if result.objective is None else presenter_of(result.case).tables[name](result.case, result._solution)
        )
    return result._tables[name]


def records(table: Table | None) -> list[dict[str, Any]]:
    if table is None:
        return []
    columns = [[_strict(cell) for cell in column] for column in table.columns.values()]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _strict(cell: Any) -> Any:
    """JSON has no NaN or infinity, and -0.0 only puzzles."""
    if isinstance(cell, float):
        return cell + 0.0 if math.isfinite(cell) else None
    return cell
