"""What a method claims, what given decisions cost, and what a baseline policy costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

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


@dataclass(frozen=True)
class Solution:
    """What a method claims. A runner evaluates the decisions independently before it reports them."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    """A proved lower bound on the optimum."""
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
    """The part of the objective that `extend` added."""
    bound_only: bool = False
    """Whether the method left limits out, so that it offers a bound and no plan."""
    hand_over: float | None = None
    """If the next method may well do better, the seconds to give it where the analyst has set no time limit."""
    duals: Duals | None = None
    alternatives: tuple["Solution", ...] = ()
    """The best solution under each value of a discrete decision, where the method had to find them all."""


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
