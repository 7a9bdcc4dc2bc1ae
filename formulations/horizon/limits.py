"""`[limits]` and `[[constraints]]` in one form: bounds on sums of a resource that actions use."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..arrays import Bools, Floats
from ..wording import amount
from .problem import Constraint, Planning

# Only the rounding of a sum may pass a limit: 0.1 + 0.2 fits in 0.3, and 100 does not fit in 99.99999.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Limit:
    """lower[row] <= the use in the periods of that row <= upper[row]."""

    name: str
    """In a sentence."""
    label: str
    """In a table."""
    kinds: str
    """The actions that use the resource."""
    by_capital: bool
    """Whether an action uses its weight times its capital, or just its weight."""
    weights: Floats
    """One for each machine, or one for all."""
    span: Literal["period", "so_far", "horizon"]
    lower: Floats
    upper: Floats

    @property
    def only_deletes_arcs(self) -> bool:
        """For one machine alone."""
        return self.span == "period" and bool(np.isneginf(self.lower).all())

    def periods_of(self, row: int, periods: int) -> range:
        return {"period": range(row, row + 1), "so_far": range(row + 1), "horizon": range(periods)}[self.span]

    def totals(self, use: Floats) -> Floats:
        """From the use by period, on the first axis, to the use by row."""
        if self.span == "horizon":
            return use.sum(axis=0, keepdims=True)
        return use.cumsum(axis=0) if self.span == "so_far" else use

    def place(self, row: int, case: Planning) -> str:
        if self.span == "horizon":
            return "over the horizon"
        return f"{'by the end of' if self.span == 'so_far' else 'in'} {case.period_name(row)}"

    def first_breach(self, use: Floats, case: Planning) -> tuple[int, str] | None:
        """The first period by which that use by period breaks the limit, and how."""
        totals = self.totals(use)
        above, below = exceeds(totals, self.upper), exceeds(self.lower, totals)
        if not (above | below).any():
            return None
        row = int(np.argmax(above | below))
        side = f"allows {amount(self.upper[row])}" if above[row] else f"asks for {amount(self.lower[row])}"
        sentence = f"{self.place(row, case)}, {self.name} {side}, and the plan uses {amount(totals[row])}"
        return self.periods_of(row, case.periods)[-1], sentence


def exceeds(use: Any, limit: Any) -> Bools:
    return use - limit > ROUNDING * np.minimum(np.abs(use), np.abs(limit))


def describe_changes(case: Planning, breaches: Iterable[tuple[Limit, int, float]]) -> list[str]:
    """What would mend these breaches of rows. Money added to a budget that carries over also serves later periods."""
    changes, added = [], 0.0
    for limit, row, breach in sorted(breaches, key=lambda each: each[1]):
        if limit.span != "so_far":
            changes.append(change_of(f"{limit.name} {limit.place(row, case)}", breach))
        elif exceeds(breach, added):
            changes.append(change_of(f"{limit.name} in {case.period_name(row)}", breach - added))
            added = breach
    return changes


def change_of(name: str, breach: float) -> str:
    return f"{name} were {'raised' if breach > 0 else 'lowered'} by {amount(abs(breach))}"


def standard_limits(case: Planning) -> list[Limit]:
    """The rows of `[limits]`."""
    limits = []
    for key, kinds in (("budget", "OR"), ("overhauls", "O"), ("replacements", "R")):
        if (value := getattr(case.limits, key)) is not None:
            upper = _by_row(value, case.periods, np.inf)
            carried = key == "budget" and case.limits.carry_over
            limits.append(
                Limit(
                    name=f"limits.{key}",
                    label=key,
                    kinds=kinds,
                    by_capital=key == "budget",
                    weights=np.ones(1),
                    span="so_far" if carried else "period",
                    lower=_by_row(None, case.periods, -np.inf),
                    upper=upper.cumsum() if carried else upper,
                )
            )
    return limits


def constraint_limit(constraint: Constraint, number: int, periods: int) -> Limit:
    rows = periods if constraint.per == "period" else 1
    return Limit(
        name=f'constraint "{constraint.name}"' if constraint.name else f"constraints[{number}]",
        label=constraint.name or f"constraint {number}",
        kinds="".join(sorted(set(constraint.actions))),
        by_capital=constraint.weight == "capital",
        weights=np.ones(1),
        span=constraint.per,
        lower=_by_row(constraint.at_least, rows, -np.inf),
        upper=_by_row(constraint.at_most, rows, np.inf),
    )


def limits_of(case: Planning) -> list[Limit]:
    numbered = enumerate(case.constraints, 1)
    return standard_limits(case) + [constraint_limit(each, number, case.periods) for number, each in numbered]


def _by_row(value: Any, rows: int, absent: float) -> Floats:
    return np.full(rows, absent if value is None else value, dtype=float)
