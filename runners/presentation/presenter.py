"""What a problem gives the output: its tables, charts and sentences."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

from ...formulations.core.family import C, Family
from ...formulations.core.phrases import format_rate, format_result
from ...formulations.core.solution import Baseline, Decisions, Solution
from ...formulations.core.solver import Request
from .charts import Chart
from .table import Table


@dataclass(frozen=True)
class SaleEffect:
    """What the sale after a plan's last period does to the plan."""

    first_period: int
    """From this period on, the sale distorts the plan."""
    remark: str
    bears_on_now: bool
    """Whether it may change the next action, so that even a short summary must tell of it."""


class Presenter(ABC, Generic[C]):
    """The output of one problem. `presenter_of` in `registry.py` finds the one for a case."""

    glossary: str = ""
    """What the reader of a report must be told of the problem's terms."""

    def __init__(self, family: Family[C]) -> None:
        self.family = family

    @property
    @abstractmethod
    def charts(self) -> Mapping[str, Callable[[C, Solution], Chart | None]]:
        """The charts by name. Each is made on request."""

    @abstractmethod
    def baselines(self, case: C) -> list[Baseline]:
        """Return what people do without an optimiser, evaluated like any other decisions."""

    objective_name: str
    """What is minimised, such as "expected present cost"."""

    tables: Mapping[str, Callable[[C, Solution], Table | None]]
    """Tables by name, made on request. "schedule" is the one that every result carries."""

    @abstractmethod
    def brief(self, case: C, decisions: Decisions) -> str:
        """The decisions in a few characters, for a cell of a table."""

    @abstractmethod
    def recommend(self, case: C, decisions: Decisions) -> str:
        """The decisions in a sentence."""

    def printed_tables(self, case: C) -> Sequence[str]:
        """Return the names of the tables that are shown by default."""
        return ("schedule",)

    def objective_text(self, value: float) -> str:
        return format_rate(value) if self.family.objective_is_rate else format_result(value)

    def describe_input(self, case: C) -> Sequence[str]:
        """Return the sentences with which the output opens, on what was read from the case's files."""
        return ()

    def sale_effect(self, case: C, decisions: Decisions) -> SaleEffect | None:
        """Return what a sale at the end of the horizon does to these decisions, if there is one and it matters."""
        return None

    def findings(self, case: C, decisions: Decisions) -> Sequence[str]:
        """Sentences that belong beside the recommendation and its cost in a report."""
        return ()

    def cautions(self, case: C, decisions: Decisions) -> list[str]:
        """What the analyst should know before acting on these decisions."""
        return []

    def contrast(self, case: C, given: Decisions, best: Solution, request: Request) -> dict[str, Any]:
        """Where dearer decisions go wrong: a sentence under "explanation", beside any other JSON fields."""
        return {"explanation": f"The best is {self.brief(case, best.decisions)}."}

    @abstractmethod
    def columns(self, case: C) -> tuple[str, ...]:
        """The decisions in a sweep's table."""

    def cells(self, case: C, decisions: Decisions) -> Mapping[str, Any]:
        return decisions

    def map_columns(self, case: C) -> tuple[str, ...]:
        """Those that say which decision wins."""
        return self.columns(case)[:1]
