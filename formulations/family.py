"""What a problem family gives the runners, and what they give it. Runners know a family through this alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .arrays import Rng
from .errors import CaseError
from .sampling import Simulation
from .schema import Case
from .solving import Model, Request, Status
from .wording import figure, precisely

if TYPE_CHECKING:
    from .charts import Chart, UsualRule

C = TypeVar("C", bound=Case)

Decisions = dict[str, Any]


@dataclass(frozen=True)
class Answer:
    """What a method claims. A runner prices the decisions again before it reports them."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    decisions: Decisions = field(default_factory=dict)
    reason: str | None = None
    """Why there is no plan, or why it is not proved."""
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own facts, as JSON values."""
    notes: tuple[str, ...] = ()
    """Those facts in sentences."""
    extended: bool = False
    """Whether the analyst's own rules applied."""
    added_cost: float = 0.0
    """The part of the objective that those rules added."""
    bound_only: bool = False
    """Whether the method left limits out, so that it offers a bound and no plan."""
    hand_over: float | None = None
    """If the next method may well do better, the seconds to give it where the analyst has set no limit."""
    evidence: Any = None
    """Whatever else the family needs for its tables."""


@dataclass(frozen=True)
class Price:
    """The cost of given decisions, worked out apart from every method."""

    cost: float
    turnover: float
    """The sum of the sizes of the cost's terms. Rounding errors scale with this, even where the terms cancel."""
    broken: str | None = None
    """The first rule or limit that the decisions break."""
    broken_in: int | None = None
    """In which period, where there are periods."""


@dataclass(frozen=True)
class Table:
    """Plain data for a runner to print or write. None is an empty cell."""

    title: str
    columns: Mapping[str, Sequence[Any]]
    note: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    """What to print above a column, where its name will not do."""
    money: Sequence[str] = ()
    """Columns that print with the same number of decimals."""
    precise: Sequence[str] = ()
    """Columns whose every cell prints to six digits."""
    totals: Sequence[str] = ()
    unprinted: Sequence[str] = ()
    key_columns: int = 1
    """How many of the first columns name a row, and so stand in each part of a table that must be split."""


@dataclass(frozen=True)
class SaleEffect:
    """What the sale after a plan's last period does to the plan."""

    first_period: int
    """From this period on, the sale distorts the plan."""
    remark: str
    bears_on_now: bool
    """Whether it may change the next action, so that even a short summary must tell of it."""


def _takes_any_case(case: Any, request: Request) -> str | None:
    return None


@dataclass(frozen=True)
class Method(Generic[C]):
    name: str
    solve: Callable[[C, Request], Answer]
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
    objective_name: str
    """What is minimised, such as "expected present cost"."""
    tables: Mapping[str, Callable[[C, Answer], Table | None]]
    """Tables by name, made on request. "schedule" is the one that every result carries."""
    printed_tables: Sequence[str] = ("schedule",)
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
    def build_model(self, case: C) -> Model:
        """The Pyomo model, with its objective in `model.cost`."""

    @abstractmethod
    def read_decisions(self, case: C, given: Mapping[str, Any]) -> Decisions:
        """The analyst's own decisions in standard form, or CaseError. A result's own decisions are accepted."""

    @abstractmethod
    def pin(self, case: C, model: Model, decisions: Decisions) -> None:
        """Hold the model to these decisions, so that solving it tests them against the analyst's own rules."""

    def under_rules(self, case: C, given: Answer, request: Request) -> Answer | None:
        """Given decisions under the added rules, if that can be told without solving the pinned model."""
        return None

    @abstractmethod
    def price(self, case: C, decisions: Decisions) -> Price: ...

    @abstractmethod
    def simulate(self, case: C, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation: ...

    @abstractmethod
    def brief(self, case: C, decisions: Decisions) -> str:
        """The decisions in a few characters, for a cell of a table."""

    @abstractmethod
    def recommend(self, case: C, decisions: Decisions) -> str:
        """The decisions in a sentence."""

    def objective_text(self, value: float) -> str:
        return precisely(value) if self.objective_is_rate else figure(value)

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

    def contrast(self, case: C, given: Decisions, best: Answer, request: Request) -> dict[str, Any]:
        """Where dearer decisions go wrong: a sentence under "explanation", beside any other JSON fields."""
        return {"explanation": f"The best is {self.brief(case, best.decisions)}."}

    @property
    def charts(self) -> "Mapping[str, Callable[[C, Answer], Chart | None]]":
        """Charts by name, made on request: CHARTS in the family's `charts` module, which is loaded late."""
        return self.module("charts").CHARTS

    def usual_rules(self, case: C) -> "list[UsualRule]":
        """What people do without an optimiser, priced like any other decisions. From the same module."""
        return self.module("charts").usual_rules(case)

    @property
    def glossary(self) -> str:
        """What the reader of a report must be told of the family's terms, if its `charts` module has a GLOSSARY."""
        return getattr(self.module("charts"), "GLOSSARY", "")

    def module(self, name: str) -> Any:
        """One from the family's folder."""
        return import_module(f".{name}", type(self).__module__.rpartition(".")[0])

    def method(self, name: str) -> Method[C]:
        for method in self.methods:
            if method.name == name:
                return method
        names = " or ".join(method.name for method in self.methods)
        raise CaseError(f'"{name}" is not a method for this problem; choose {names}')
