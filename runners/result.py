"""A method's answer, after it has been checked."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formulations.core.sampling import Simulation
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions, Solution, Status
from .presentation.presenter import SaleEffect
from .presentation.registry import presenter_of
from .presentation.results import family_for, plain_table, records, sale_remarks, solution_of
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

        return plot(self, name, lambda: simulate(self))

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


def was_interrupted(result: Result) -> bool:
    """Return whether Ctrl-C cut the search short, so that the result holds the best plan found until then."""
    return bool(result.details.get("interrupted"))


def uninterrupted(result: Result) -> Result:
    """For a runner that solves many times: a search that Ctrl-C cut short ends it all."""
    if was_interrupted(result):
        raise KeyboardInterrupt
    return result


def simulate(result: Result, seed: int = 0, runs: int | None = None) -> Simulation:
    """With what added rules cost, which is certain."""
    own = family_for(result).simulate(result.case, result.decisions, np.random.default_rng(seed), runs)
    names = ("mean", "percentile_5", "percentile_95", "costs")
    return replace(own, **{name: getattr(own, name) + solution_of(result).added_cost for name in names})
