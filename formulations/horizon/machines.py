"""A batch of machines, held as columns: the form in which one case, a sweep or a fleet reaches the mathematics."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..failures import Law
from .problem import HorizonCase, Kind

NO_MAX_AGE = 2**31

# The keys that may differ within a batch, beside the failure law's numbers. Any other changes the network's shape.
COLUMN_KEYS = frozenset(
    {
        "discount_rate",
        "initial_age",
        "overhaul.cost",
        "repair.cost",
        "repair.cost_in_warranty",
        "replacement.pay_for_first",
        "replacement.price",
        "replacement.resale.decline",
        "replacement.resale.first_year",
        "rules.finish_warranty",
        "rules.max_age",
        "rules.min_age",
        "rules.no_overhaul_in_last",
        "warranty.length",
    }
)

WHOLE_KEYS = frozenset(
    {
        "initial_age",
        "overhaul.age_reduction",
        "rules.max_age",
        "rules.min_age",
        "rules.no_overhaul_in_last",
        "warranty.length",
    }
)
FLAG_KEYS = frozenset({"replacement.pay_for_first", "rules.finish_warranty"})


@dataclass(frozen=True)
class Forbidden:
    """An action that a commitment rules out."""

    reason: str
    kind: Kind
    where: Bools
    """By period and machine."""


@dataclass(frozen=True)
class Machines:
    """The last axis of every array runs over the machines, and has length 1 where they all agree."""

    count: int
    periods: int
    discount_rate: Floats
    running_delay: float
    """How far into its period a running cost is paid."""
    initial_age: Ints
    law: Law | None
    warranty: Ints
    repair_cost: Floats
    repair_cost_in_warranty: Floats
    overhaul_cost: Floats
    age_reduction: int
    """0 where there are no overhauls."""
    price: Floats
    """By period, or one row for all periods."""
    first_price: Floats
    pay_for_first: Bools
    resale_first_year: Floats
    resale_decline: Floats
    by_age: Mapping[str, Floats]
    """The lists of `[by_age]`, by period (or one row for all) and item, filled up with NaN."""
    max_age: Ints
    min_age: Ints
    no_overhaul_in_last: Ints
    finish_warranty: Bools
    forbidden: tuple[Forbidden, ...] = ()

    def part(self, positions: slice | Ints) -> "Machines":
        """Some of the machines, as a batch of their own."""

        def cut(column: Any) -> Any:
            return column[..., positions] if column.shape[-1] > 1 else column

        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(
            self,
            **{name: cut(column) for name, column in columns.items() if isinstance(column, np.ndarray)},
            count=len(range(self.count)[positions]) if isinstance(positions, slice) else len(positions),
            law=self.law and self.law.of_machines(positions),
            forbidden=tuple(replace(each, where=cut(each.where)) for each in self.forbidden),
        )


def machines_of(case: HorizonCase, columns: Mapping[str, Any] | None = None, count: int = 1) -> Machines:
    """The case's machine, or a batch of its variants: `columns` holds checked arrays under dotted keys."""
    columns = columns or {}
    law_columns = {
        key.removeprefix("failures."): value for key, value in columns.items() if key.startswith("failures.")
    }
    if unknown := [key for key in columns if key not in COLUMN_KEYS and not key.startswith("failures.")]:
        raise ValueError(f"{unknown[0]} cannot differ within a batch")

    def column(key: str, value: Any, dtype: type = float) -> Any:
        return np.array(columns.get(key, value), dtype=dtype, ndmin=1, copy=None)

    repair, overhaul, resale, rules = case.repair, case.overhaul, case.replacement.resale, case.rules
    price = column("replacement.price", case.replacement.price)
    price = price[np.newaxis] if "replacement.price" in columns else price[:, np.newaxis]
    return Machines(
        count=max(map(len, columns.values()), default=count),
        periods=case.periods,
        discount_rate=column("discount_rate", case.discount_rate),
        running_delay={"start": 0.0, "middle": 0.5, "end": 1.0}[case.running_costs_at],
        initial_age=column("initial_age", case.initial_age, int),
        law=case.failures.model_copy(update=law_columns) if case.failures and law_columns else case.failures,
        warranty=column("warranty.length", case.warranty.length, int),
        repair_cost=column("repair.cost", repair.cost if repair else 0),
        repair_cost_in_warranty=column("repair.cost_in_warranty", repair.cost_in_warranty if repair else 0),
        overhaul_cost=column("overhaul.cost", overhaul.cost if overhaul else 0),
        age_reduction=overhaul.age_reduction if overhaul else 0,
        price=price,
        first_price=price[0],
        pay_for_first=column("replacement.pay_for_first", case.replacement.pay_for_first, bool),
        resale_first_year=column("replacement.resale.first_year", resale.first_year if resale else 0),
        resale_decline=column("replacement.resale.decline", resale.decline if resale else 0),
        by_age={name: _padded(lists) for name, lists in case.by_age if lists is not None},
        max_age=column("rules.max_age", rules.max_age or NO_MAX_AGE, int),
        min_age=column("rules.min_age", rules.min_age, int),
        no_overhaul_in_last=column("rules.no_overhaul_in_last", rules.no_overhaul_in_last, int),
        finish_warranty=column("rules.finish_warranty", rules.finish_warranty, bool),
        forbidden=tuple(
            Forbidden(f"commitments[{number}]", kind, np.arange(case.periods)[:, np.newaxis] == commitment.period)
            for number, commitment in enumerate(case.commitments, 1)
            for kind in commitment.ruled_out()
        ),
    )


def _padded(lists: list[Any]) -> Floats:
    """With a last column of NaN, so that an age clipped to it reads as unknown."""
    rows = lists if isinstance(lists[0], list) else [lists]
    table = np.full((len(rows), max(map(len, rows)) + 1), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
