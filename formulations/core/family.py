"""What a problem family gives the runners, and what they give it. Runners know a family through this alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .arrays import Rng
from .errors import CaseError
from .sampling import Simulation
from .schema import Case
from .solution import Decisions, EvaluatedCost, Solution
from .solver import PyomoModel, Request

C = TypeVar("C", bound=Case)


def _takes_any_case(case: Any, request: Request) -> str | None:
    return None


@dataclass(frozen=True)
class Method(Generic[C]):
    name: str
    solve: Callable[[C, Request], Solution]
    uses_model: bool = False
    """Whether it solves the Pyomo model, and so takes any `extend`."""
    refusal: Callable[[C, Any], str | None] = _takes_any_case
    """Why it cannot take this case or request, such as its size. The request may be None. It must answer at once."""
    tolerance: float = 1e-9
    """How far, as a share of turnover, its arithmetic may put a claimed cost or bound from the true one."""
    cross_check_gap: float = 0.0
    """The gap that `compare` asks of it by default."""
    cross_check_seconds: float | None = None
    """The time limit that `compare` gives it by default."""


class Family(ABC, Generic[C]):
    case_model: type[C]
    methods: Sequence[Method[C]]
    """The fastest first."""
    main_table: str = "schedule"
    """What a CSV holds by default."""
    objective_is_rate: bool = False
    decides_by_policy: bool = False
    """Whether a table of decisions has a row for each state, and not for each period or asset."""
    near_enough: float = 0.0
    """The share by which given decisions may miss the optimum and still match it, since people round real numbers."""

    def variant(self, case: C) -> "Family[C]":
        """The family as it serves that case, if some cases need other methods or tables than the rest."""
        return self

    def check(self, case: C) -> None:
        """Raise KeyFault for a fault that the case model alone cannot see, and warn of doubtful input."""

    @abstractmethod
    def build_model(self, case: C) -> PyomoModel:
        """The Pyomo model, with its objective in `model.cost`."""

    @abstractmethod
    def read_decisions(self, case: C, given: Mapping[str, Any]) -> Decisions:
        """The analyst's own decisions in standard form, or CaseError. A result's own decisions are accepted."""

    @abstractmethod
    def pin(self, case: C, model: PyomoModel, decisions: Decisions) -> None:
        """Hold the model to these decisions, so that solving it tests them against the analyst's own rules."""

    def under_user_constraints(self, case: C, given: Solution, request: Request) -> Solution | None:
        """Given decisions under the added rules, if that can be told without solving the pinned model."""
        return None

    @abstractmethod
    def evaluate(self, case: C, decisions: Decisions) -> EvaluatedCost: ...

    @abstractmethod
    def simulate(self, case: C, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation: ...

    def method(self, name: str) -> Method[C]:
        for method in self.methods:
            if method.name == name:
                return method
        names = " or ".join(method.name for method in self.methods)
        raise CaseError(f'"{name}" is not a method for this problem; choose {names}')
