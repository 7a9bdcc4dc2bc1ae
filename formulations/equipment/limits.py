"""`[limits]` and `[[constraints]]` in one form: bounds on sums of a resource that actions use."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.phrases import format_input
from .actions import LETTERS
from .machines import Machines
from .planning import Constraint, Planning

# Only the rounding of a sum may pass a limit: 0.1 + 0.2 fits in 0.3, and 100 does not fit in 99.99999.
ROUNDING = 1e-12


class Resource(NamedTuple):
    """What a machine that passes the filters adds to a period's sum: 1, its capital, its age or a quantity."""

    actions: tuple[str, ...] = LETTERS
    """Letters, or names of choices."""
    of: Literal["machines", "capital", "age", "quantity"] = "machines"
    quantity: str = ""
    models: tuple[str, ...] = ()
    """Of the machine that runs in the period, after the action."""
    grades: tuple[str, ...] = ()
    """As the inspection finds it, before the action."""

    def counts_joining(self, model: str) -> bool:
        """Return whether it counts the purchase of a machine of that model that joins a fleet.

        That purchase replaces nothing, so only the plain count of replacements leaves it out.
        """
        return model in self.actions or ("R" in self.actions and self.of in ("capital", "quantity"))


NamedResources = dict[str, dict[str, Resource]]


@dataclass(frozen=True)
class Limit:
    """lower[row] <= the use in the periods of that row <= upper[row]."""

    name: str
    """In a sentence."""
    label: str
    """In a table."""
    resource: Resource
    weights: Floats
    """What each machine's measure is multiplied by; one for all, or one each."""
    span: Literal["period", "so_far", "horizon"]
    lower: Floats
    upper: Floats
    is_expected: bool = False
    """Whether it holds for the mean over chance, and not whatever happens."""

    @property
    def only_deletes_arcs(self) -> bool:
        """For one machine alone."""
        return self.span == "period" and not self.is_expected and bool(np.isneginf(self.lower).all())

    def periods_of(self, row: int, periods: int) -> range:
        return {"period": range(row, row + 1), "so_far": range(row + 1), "horizon": range(periods)}[self.span]

    def totals(self, use: Floats) -> Floats:
        """From the use by period, on the first axis, to the use by row."""
        if self.span == "horizon":
            return use.sum(axis=0, keepdims=True)
        return use.cumsum(axis=0) if self.span == "so_far" else use

    def place(self, row: int, case: Planning) -> str:
        if self.span == "horizon" or case.is_infinite:
            return (
                "over the horizon" if self.span == "horizon" else "on average" if self.is_expected else "in any period"
            )
        return f"{'by the end of' if self.span == 'so_far' else 'in'} {case.period_name(row)}"

    def first_violation(self, use: Floats, case: Planning, slack: float = 0.0) -> tuple[int, str] | None:
        """The first period by which that use by period breaks the limit by more than the slack, and how."""
        totals = self.totals(use)
        above, below = exceeds(totals - slack, self.upper), exceeds(self.lower, totals + slack)
        if not (above | below).any():
            return None
        row = int(np.argmax(above | below))
        side = f"allows {format_input(self.upper[row])}" if above[row] else f"asks for {format_input(self.lower[row])}"
        sentence = f"{self.place(row, case)}, {self.name} {side}, and the plan uses {format_input(totals[row])}"
        return self.periods_of(row, case.stages)[-1], sentence


def exceeds(use: Any, limit: Any) -> Bools:
    return use - limit > ROUNDING * np.minimum(np.abs(use), np.abs(limit))


def describe_changes(case: Planning, breaches: Iterable[tuple[Limit, int, float]]) -> list[str]:
    """What would mend these breaches of rows. Money added to a budget that carries over also serves later periods."""
    changes, added = [], 0.0
    for limit, row, breach in sorted(breaches, key=lambda each: each[1]):
        if limit.span != "so_far":
            changes.append(describe_change(f"{limit.name} {limit.place(row, case)}", breach))
        elif exceeds(breach, added):
            changes.append(describe_change(f"{limit.name} in {case.period_name(row)}", breach - added))
            added = breach
    return changes


def describe_change(name: str, breach: float) -> str:
    return f"{name} were {'raised' if breach > 0 else 'lowered'} by {format_input(abs(breach))}"


def standard_limits(case: Planning) -> list[Limit]:
    """The rows of `[limits]`."""
    limits = []
    for key, kinds in (("budget", "OR"), ("overhauls", "O"), ("replacements", "R"), ("expected_budget", "OR")):
        if (value := getattr(case.limits, key)) is not None:
            upper = _by_row(value, case.stages, np.inf)
            carried = key == "budget" and case.limits.carry_over
            limits.append(
                Limit(
                    name=f"limits.{key}",
                    label=key,
                    resource=Resource(tuple(kinds), "capital" if key.endswith("budget") else "machines"),
                    weights=np.ones(1),
                    span="so_far" if carried else "period",
                    lower=_by_row(None, case.stages, -np.inf),
                    upper=upper.cumsum() if carried else upper,
                    is_expected=key == "expected_budget",
                )
            )
    return limits


def constraint_limit(constraint: Constraint, number: int, periods: int) -> Limit:
    rows = periods if constraint.per == "period" else 1
    return Limit(
        name=f'constraint "{constraint.name}"' if constraint.name else f"constraints[{number}]",
        label=constraint.name or f"constraint {number}",
        resource=Resource(
            tuple(sorted(set(constraint.actions or LETTERS))),
            "quantity" if constraint.quantity else "capital" if constraint.weight == "capital" else "machines",
            constraint.quantity or "",
            tuple(constraint.models or ()),
            tuple(constraint.grades or ()),
        ),
        weights=np.ones(1),
        span=constraint.per,
        lower=_by_row(constraint.at_least, rows, -np.inf),
        upper=_by_row(constraint.at_most, rows, np.inf),
        is_expected=constraint.is_expected,
    )


def limits_of(case: Planning) -> list[Limit]:
    numbered = enumerate(case.constraints, 1)
    return standard_limits(case) + [constraint_limit(each, number, case.stages) for number, each in numbered]


def _by_row(value: Any, rows: int, absent: float) -> Floats:
    return np.full(rows, absent if value is None else value, dtype=float)


def named_resources(batches: Iterable[Machines]) -> NamedResources:
    """The sums that go by the case's own names, for Pyomo models and tables: by what they count, then by name."""
    named: NamedResources = {"choice": {}, "running": {}, "quantity": {}, "grade": {}}
    for machines in batches:
        named["choice"] |= {name: Resource((name,)) for name in machines.action_set.choices}
        named["running"] |= {
            each.name: Resource(models=(each.name,)) for each in machines.models if machines.action_set.models
        }
        named["quantity"] |= {name: Resource(of="quantity", quantity=name) for name in machines.models[0].quantities}
        named["grade"] |= {name: Resource(grades=(name,)) for name in machines.grades}
    return {component: measures for component, measures in named.items() if measures}
