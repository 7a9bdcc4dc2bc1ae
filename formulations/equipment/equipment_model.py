"""One model of machine, for a batch: its figures as columns.

The last axis of an array runs over the machines, and has length 1 where they all agree. A field whose name ends in
`by_age` is no column: it holds the case's lists, by period (or one row for all) and item, for every machine. None is a
key that the case leaves out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.failures import FailureLaw
from .condition import Condition
from .keys import Equipment, Offer, Overhaul, VaryingQuantity, overhaul_key
from .tax import Tax
from .usage import MeterColumns

NO_LIMIT = 2**31


class Rejuvenation(NamedTuple):
    """What an overhaul takes off the age: so many periods, a list of them from age 1 on, or a share."""

    periods: int = 0
    by_age: tuple[int, ...] = ()
    share: float = 0.0

    @property
    def is_fixed(self) -> bool:
        return not (self.by_age or self.share)

    def at(self, age: Any) -> Any:
        """Return the whole periods taken off that age or wear.

        A share goes to the nearest, and a half up, but never past the whole periods of wear. A list is read at those,
        and past its end gives its last item.
        """
        if self.is_fixed:
            return self.periods
        whole = np.floor(age).astype(int)
        if self.by_age:
            return np.take(self.by_age, whole - 1, mode="clip")
        return np.minimum(np.floor(self.share * age + 0.5 + 1e-9).astype(int), whole)


@dataclass(frozen=True)
class OverhaulKind:
    rejuvenation: Rejuvenation
    cost: Floats
    cost_per_age: Floats | None
    cost_by_age: Floats | None
    """It adds to the others."""


@dataclass(frozen=True)
class Quantity:
    """What a period of running uses or emits: the column times the table's entry."""

    amount: Floats
    by_age: Floats
    """With one column it holds at every age."""


@dataclass(frozen=True)
class EquipmentModel:
    name: str
    prefix: str
    """Of its keys in the case."""
    law: FailureLaw | None
    warranty: Ints
    repair_cost: Floats
    repair_cost_in_warranty: Floats
    overhauls: Mapping[str, OverhaulKind]
    price: Floats
    """By period, or one row for all periods."""
    first_price: Floats
    resale_first_year: Floats
    resale_decline: Floats
    by_age: Mapping[str, Floats]
    """The lists of `[by_age]`, filled up with NaN."""
    max_age: Ints
    min_age: Ints
    no_overhaul_in_last: Ints
    finish_warranty: Bools
    age_when_bought: int = 0
    on_offer: Bools | None = None
    """By period."""
    resale_by: Literal["age", "calendar_age"] = "age"
    resale_by_is_stated: bool = False
    resale_of_price_paid: bool = False
    max_calendar_age: Ints | None = None
    min_calendar_age: Ints | None = None
    max_overhauls: Ints | None = None
    usage: Floats | None = None
    escalation: Floats | None = None
    improvement: Floats | None = None
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    tax: Tax | None = None
    tax_basis: Floats | None = None
    """What it stands in the books at when bought, in period 0's money, if that is not the price paid."""
    condition: Condition | None = None
    meter: MeterColumns | None = None
    max_meter: Floats | None = None

    @property
    def active_meter(self) -> MeterColumns | None:
        """The meter, if it can change a cost or a rule."""
        return None if self.meter is None or self.meter.is_idle else self.meter

    @property
    def is_rejuvenated(self) -> bool:
        """Whether some overhaul lowers the age, which then falls behind the calendar age."""
        return any(any(kind.rejuvenation) for kind in self.overhauls.values())

    @property
    def has_default_calendar_limit(self) -> bool:
        return self.max_calendar_age is not None and np.array_equal(self.max_calendar_age, self.max_age)

    @property
    def calendar_limit_key(self) -> str:
        """The key of `max_calendar_age` for a message, with its origin where the case may not have stated it."""
        return "rules.max_calendar_age" + " (by default rules.max_age)" * self.has_default_calendar_limit


@dataclass(frozen=True)
class Columns:
    """Reads a key of one model from the batch's columns, or else takes the case's value."""

    columns: Mapping[str, Any]
    prefix: str = ""

    def __call__(self, key: str, value: Any, dtype: type = float) -> Any:
        return np.array(self.columns.get(self.prefix + key, value), dtype=dtype, ndmin=1, copy=None)

    def __contains__(self, key: str) -> bool:
        return self.prefix + key in self.columns

    def unless(self, idle: Any, key: str, value: Any, dtype: type = float) -> Any:
        return None if value == idle and key not in self else self(key, value, dtype)


def model_of(
    equipment: Equipment, name: str, column: Columns, periods: int, was_overhauled: bool = False
) -> EquipmentModel:
    """Return the model's columns. `was_overhauled` says that a machine may start with an age below its calendar age."""
    repair, replacement, rules, costs = (
        equipment.repair,
        equipment.replacement,
        equipment.rules,
        equipment.running_costs,
    )
    curve, law = replacement.resale, equipment.failures
    price = column("replacement.price", replacement.price)
    price = price[np.newaxis] if "replacement.price" in column else price[:, np.newaxis]
    if len(price) > 1 and (price == price[0]).all():
        price = price[:1]  # So that no state need remember when a machine was bought.
    if law and column.columns:
        varied = {
            key: column.columns[f"{column.prefix}failures.{key}"] for key, _ in law if f"failures.{key}" in column
        }
        law = law.model_copy(update=varied) if varied else law
    offered = None
    if isinstance(equipment, Offer) and not (equipment.is_offered(0) and equipment.is_offered(periods - 1)):
        offered = np.array([[equipment.is_offered(period)] for period in range(periods)])
    model = EquipmentModel(
        name=name,
        prefix=column.prefix,
        law=law,
        warranty=column("warranty.length", equipment.warranty.length, int),
        repair_cost=column("repair.cost", repair.cost if repair else 0),
        repair_cost_in_warranty=column("repair.cost_in_warranty", repair.cost_in_warranty if repair else 0),
        overhauls={
            kind: _overhaul(each, overhaul_key(kind), column) for kind, each in equipment.overhaul_kinds.items()
        },
        price=price,
        first_price=price[0],
        resale_first_year=column("replacement.resale.first_year", curve.first_year if curve else 0),
        resale_decline=column("replacement.resale.decline", curve.decline if curve else 0),
        by_age={key: _padded(lists) for key, lists in equipment.by_age if lists is not None},
        max_age=column("rules.max_age", rules.max_age or NO_LIMIT, int),
        min_age=column("rules.min_age", rules.min_age, int),
        no_overhaul_in_last=column("rules.no_overhaul_in_last", rules.no_overhaul_in_last, int),
        finish_warranty=column("rules.finish_warranty", rules.finish_warranty, bool),
        age_when_bought=equipment.age if isinstance(equipment, Offer) else 0,
        on_offer=offered,
        resale_by=replacement.resale_by or "age",
        resale_by_is_stated=replacement.resale_by is not None,
        resale_of_price_paid=curve is not None and curve.of == "price_paid",
        max_calendar_age=column.unless(None, "rules.max_calendar_age", rules.max_calendar_age or None, int),
        min_calendar_age=column.unless(0, "rules.min_calendar_age", rules.min_calendar_age, int),
        max_overhauls=column.unless(None, "rules.max_overhauls", rules.max_overhauls, int),
        usage=column.unless(1, "running_costs.usage", costs.usage if costs else 1),
        escalation=column.unless(0, "running_costs.escalation", costs.escalation if costs else 0),
        improvement=column.unless(0, "running_costs.improvement", costs.improvement if costs else 0),
        quantities={key: _quantity(each, f"quantities.{key}", column) for key, each in equipment.quantities.items()},
        tax=equipment.tax,
        condition=equipment.condition,
        max_meter=column.unless(None, "rules.max_meter", rules.max_meter),
    )
    takes_default = model.max_calendar_age is None and rules.max_calendar_age is None and model.max_age[0] != NO_LIMIT
    # Where the two ages cannot differ, max_age already says it all.
    if takes_default and (was_overhauled or model.is_rejuvenated):
        return replace(model, max_calendar_age=model.max_age)
    return model


def _overhaul(overhaul: Overhaul, key: str, column: Columns) -> OverhaulKind:
    reduction, is_listed = overhaul.age_reduction or 0, isinstance(overhaul.cost, list) and f"{key}.cost" not in column
    return OverhaulKind(
        Rejuvenation(by_age=tuple(reduction))
        if isinstance(reduction, list)
        else Rejuvenation(reduction, share=overhaul.age_reduction_share or 0.0),
        column(f"{key}.cost", 0 if is_listed else overhaul.cost),
        column.unless(0, f"{key}.cost_per_age", overhaul.cost_per_age),
        _padded(overhaul.cost) if is_listed else None,
    )


def _quantity(given: float | VaryingQuantity, key: str, column: Columns) -> Quantity:
    if not isinstance(given, VaryingQuantity) or key in column:
        return Quantity(column(key, given), np.ones((1, 1)))
    by_age = np.ones((1, 1)) if given.by_age is None else _padded(given.by_age)
    return Quantity(np.ones(1), np.array(given.by_period or [1.0])[:, np.newaxis] * by_age)


def _padded(lists: Any) -> Floats:
    """With a last column of NaN, so that an age clipped to it reads as unknown."""
    rows = lists if isinstance(lists[0], list) else [lists]
    table = np.full((len(rows), max(map(len, rows)) + 1), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
