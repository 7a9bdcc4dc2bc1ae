"""What a method claims, what given decisions cost, and what a baseline policy costs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import NoneType
from typing import Any, Literal, NamedTuple

from .arrays import Floats

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "no_solution"]

Decisions = dict[str, Any]
"""The decisions by name, as JSON values. They are a result's `decisions`."""


@dataclass(frozen=True)
class Duals:
    """The shadow prices of the LP relaxation: the fall in the objective for one more unit on a right-hand side.

    A price is negative where the lower side of a row binds.
    """

    limits: Mapping[int, Floats]
    """By a limit's position among the case's limits: the price of a unit of its resource, of shape (periods,)."""
    user_constraints: Mapping[str, float] = field(default_factory=dict)
    """By the Pyomo name of each row that `extend` added."""
    bound: float | None = None
    """The Lagrangian bound that these duals are claimed to prove, if they are all that it takes."""


class ExtensionValues(NamedTuple):
    """What `extend` added to a model, evaluated at given decisions and values of its variables."""

    violation: str | None = None
    cost: float = 0.0
    objective: float | None = None
    """The value of an objective that it put in place of the cost."""
    sign: int = 1
    """It is -1 if that objective is maximised."""
    least_unpriced_cost: float = 0.0
    """A lower bound on the added cost, where `Family.dual_bound` leaves that out. It may be minus infinity."""


class UserRow(NamedTuple):
    """A row that `extend` added, as Pyomo states it, with the value of its body at a solution."""

    name: str
    lower: float | None
    upper: float | None
    value: float
    shadow_price: float | None = None
    """How much the objective improves if the binding side rises by one unit."""


class UserObjective(NamedTuple):
    """An objective that `extend` put in place of the cost."""

    name: str
    sense: Literal["minimise", "maximise"]


@dataclass(frozen=True)
class ModelSource:
    """The way to a solution's Pyomo model."""

    get: Callable[[], Any]
    """It returns the model with the solution in its variables, and may have to build it."""
    extension: Any = None
    """The model's `modelling.Extension`, if the method solved that model itself."""

    def __reduce__(self) -> tuple[Any, ...]:
        return NoneType, ()  # A model may hold the analyst's functions, which do not pickle, so it is left behind.


@dataclass(frozen=True)
class Solution:
    """What a method claims. A runner evaluates the decisions independently before it reports them."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    """A proved bound on the optimum: a lower one, unless `user_objective` maximises."""
    decisions: Decisions = field(default_factory=dict)
    reason: str | None = None
    """Why there is no plan, or why it is not proved optimal."""
    details: dict[str, Any] = field(default_factory=dict)
    """Facts about the run, such as the solver's name, as JSON values."""
    notes: tuple[str, ...] = ()
    """Those facts in sentences."""
    extended: bool = False
    """Whether `extend` was applied."""
    added_cost: float = 0.0
    """What `extend` added to the case's cost."""
    user_objective: UserObjective | None = None
    """If there is one, `objective` and `bound` are its values, and not costs."""
    base_cost: float | None = None
    """Under a `user_objective`, what the decisions are claimed to cost, without `added_cost`."""
    variables: Mapping[str, float | None] = field(default_factory=dict)
    """By its Pyomo name, the value of each variable that `extend` added. One that nothing uses has none."""
    user_rows: tuple[UserRow, ...] = ()
    model: ModelSource | None = None
    bound_only: bool = False
    """Whether the method left limits out, so that it offers a bound and no plan."""
    hand_over: float | None = None
    """If the next method may well do better, the seconds to give it where the analyst has set no time limit."""
    duals: Duals | None = None
    alternatives: tuple["Solution", ...] = ()
    """The best solution under each value of a discrete decision, where the method had to find them all."""
    derived: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """What one table has worked out from the decisions and others need too. A changed copy starts without it."""

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one that is minimised."""
        return -1 if self.user_objective and self.user_objective.sense == "maximise" else 1


@dataclass(frozen=True)
class EvaluatedCost:
    """The cost of given decisions, computed without any of the methods."""

    cost: float
    magnitude: float
    """The sum of the absolute values of the cost's terms. Rounding errors scale with it, even where terms cancel."""
    violation: str | None = None
    """The first rule or limit that the decisions violate, in words."""
    violation_period: int | None = None


@dataclass(frozen=True)
class Baseline:
    """A way to decide without optimising, such as replacing at a fixed age. It has no cost if it is infeasible."""

    name: str
    cost: float | None
    remark: str = ""


def baseline_of(name: str, evaluated: EvaluatedCost, remark: str = "") -> Baseline:
    """Return the baseline with that cost, or with the reason why it has none."""
    if evaluated.violation:
        return Baseline(name, None, f"Not allowed: {evaluated.violation}.")
    if not math.isfinite(evaluated.cost):
        return Baseline(name, None, "The case gives it no finite cost.")
    return Baseline(name, evaluated.cost, remark)
