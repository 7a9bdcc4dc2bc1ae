"""A batch of machines, held as columns: the form in which one case, a sweep or a fleet reaches the mathematics."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.failures import FailureLaw
from .actions import ActionSet
from .case import IN_PLACE, MachineCase
from .equipment_model import Columns, EquipmentModel, OverhaulKind, Quantity, model_of
from .meters import USAGE_KEYS, groups_of_like_wear, with_meters
from .state_caps import StateCaps, depends_on_purchase_date, state_caps_for
from .terminal_values import TerminalValues
from .usage import MeterColumns

# The keys that may differ within a batch, beside the failure law's numbers. Any other changes the network's shape.
COLUMN_KEYS = frozenset(
    {
        "discount_rate",
        "initial_age",
        "initial_calendar_age",
        "initial_overhauls",
        "overhaul.cost",
        "overhaul.cost_per_age",
        "quantities",
        "repair.cost",
        "repair.cost_in_warranty",
        "replacement.pay_for_first",
        "replacement.price",
        "replacement.resale.decline",
        "replacement.resale.first_year",
        "rules.finish_warranty",
        "rules.max_age",
        "rules.max_calendar_age",
        "rules.max_meter",
        "rules.max_overhauls",
        "rules.min_age",
        "rules.min_calendar_age",
        "rules.no_overhaul_in_last",
        "running_costs.escalation",
        "running_costs.usage",
        "running_costs.improvement",
        "tax.initial_cost",
        *USAGE_KEYS,
        "warranty.length",
    }
)

WHOLE_KEYS = frozenset(
    {
        "initial_age",
        "initial_calendar_age",
        "initial_overhauls",
        "overhaul.age_reduction",
        "rules.max_age",
        "rules.max_calendar_age",
        "rules.max_overhauls",
        "rules.min_age",
        "rules.min_calendar_age",
        "rules.no_overhaul_in_last",
        "warranty.length",
    }
)
FLAG_KEYS = frozenset({"replacement.pay_for_first", "rules.finish_warranty"})


def generic_key(key: str) -> str:
    """As it stands in the sets above: without the name of a model, a kind of overhaul or a quantity."""
    key = re.sub(r"^models\.[^.]+\.", "", key)
    return re.sub(r"^quantities\.[^.]+$", "quantities", re.sub(r"^overhauls\.[^.]+\.", "overhaul.", key))


@dataclass(frozen=True)
class ForbiddenAction:
    """An action that a commitment rules out."""

    reason: str
    action: str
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
    initial_calendar_age: Ints | None
    """None where it is the age."""
    initial_overhauls: Ints | None
    pay_for_first: Bools
    models: tuple[EquipmentModel, ...]
    """First the machine in place, and then those of `menu.models`. One alone is its own successor."""
    action_set: ActionSet
    state_caps: StateCaps
    forbidden: tuple[ForbiddenAction, ...] = ()
    first_period: int = 0
    """The case's period in which their own period 0 falls."""
    is_infinite: bool = False
    """Whether their one period repeats for ever."""
    terminal_values: "TerminalValues | None" = None
    """What they are worth after the last period, if they go on working."""
    inflation: float = 0.0
    """The models' amounts are in the money of the case's period 0, and `discount_rate` is nominal."""
    is_bought_on_joining: bool = False
    """Whether the first machine is a purchase of their period 0, which counts as capital and against limits on it."""

    @property
    def successors(self) -> dict[str, int]:
        """By action: the position of the model that it buys."""
        return {name: place for place, name in enumerate(self.action_set.models, 1)} or {
            "R": min(len(self.models) - 1, 1)
        }

    @property
    def wears_by_meter(self) -> bool:
        return self.models[0].active_meter is not None

    @property
    def real_discount_rate(self) -> Floats:
        return (self.discount_rate - self.inflation) / (1 + self.inflation)

    def price_level(self, time: Any) -> Any:
        """Return the factor from period 0's money to that of `time`, in periods from these machines' own period 0."""
        return (1 + self.inflation) ** (self.first_period + time) if self.inflation else 1.0

    @property
    def grades(self) -> list[str]:
        return self.models[0].condition.grades if self.models[0].condition else []

    def part(self, positions: slice | Ints) -> "Machines":
        """Some of the machines, as a batch of their own."""
        count = len(range(self.count)[positions]) if isinstance(positions, slice) else len(positions)
        return _with_columns(
            self, positions, count=count, terminal_values=self.terminal_values and self.terminal_values.part(positions)
        )

    def columns(self) -> Iterator[Any]:
        """Every figure in which the machines differ."""
        return _columns_in(self)

    def during(self, first: int, last: int) -> "Machines":
        """Cut to the periods from `first` to `last`."""

        def cut(by_period: Any) -> Any:
            return by_period[first : last + 1] if by_period is not None and len(by_period) > 1 else by_period

        models = tuple(
            replace(
                model,
                price=cut(model.price),
                on_offer=cut(model.on_offer),
                by_age=_mapped(model.by_age, cut),
                quantities=_mapped(model.quantities, lambda each: replace(each, by_age=cut(each.by_age))),
            )
            for model in self.models
        )
        return replace(self, periods=last - first + 1, first_period=self.first_period + first, models=models)


def build_machines(
    case: MachineCase,
    columns: Mapping[str, Any] | None = None,
    count: int = 1,
    served: range | None = None,
    action_set: ActionSet | None = None,
    is_bought_on_joining: bool = False,
) -> Machines:
    """The case's machine, or a batch of its variants: `columns` holds checked arrays under dotted keys.

    `served` cuts the horizon. Machines that leave before its end are sold. A fleet gives its own `action_set`, so that
    an action has one code in all of its batches. With `is_bought_on_joining`, the first machine is bought in the first
    period served, at that period's price, in place of `replacement.pay_for_first` and `tax.initial_cost`.
    """
    columns = columns or {}
    for key in columns:
        if generic_key(key) not in COLUMN_KEYS and not generic_key(key).startswith("failures."):
            raise ValueError(f"{key} cannot differ within a batch")
    column, action_set = Columns(columns), action_set or case.action_set
    models = _models_of(case, column, served.start if served else 0, is_bought_on_joining)
    count = max(map(len, columns.values()), default=count)
    if case.usage is not None:
        if len(groups_of_like_wear(case, columns, count)) > 1:
            raise ValueError("where an overhaul goes by the wear, [usage] cannot differ within a batch")
        models = with_meters(case, column, models, _initial_calendar_age(case, column))
    calendar_age = column.unless(None, "initial_calendar_age", case.initial_calendar_age, int)
    machines = Machines(
        count=count,
        periods=case.stages,
        discount_rate=column("discount_rate", case.discount_rate),
        running_delay={"start": 0.0, "middle": 0.5, "end": 1.0}[case.running_costs_at],
        initial_age=column("initial_age", case.initial_age, int),
        initial_calendar_age=calendar_age,
        initial_overhauls=column.unless(0, "initial_overhauls", case.initial_overhauls, int),
        pay_for_first=column("replacement.pay_for_first", case.replacement.pay_for_first, bool)
        & (not is_bought_on_joining),
        models=models,
        action_set=action_set,
        state_caps=state_caps_for(models, calendar_age is not None, case.inflation),
        forbidden=tuple(
            ForbiddenAction(
                f"commitments[{number}]", action, np.arange(case.periods)[:, np.newaxis] == case.period_of(commitment)
            )
            for number, commitment in enumerate(case.commitments, 1)
            for action in commitment.ruled_out(action_set)
        ),
        is_infinite=case.is_infinite,
        inflation=case.inflation,
        is_bought_on_joining=is_bought_on_joining,
    )
    if served is not None:
        machines = machines.during(served.start, served.stop - 1)
    if machines.is_infinite or case.ends_stationary(served):
        return machines
    oldest = max(int(_initial_calendar_age(case, column).max()), *(model.age_when_bought for model in models))
    oldest += machines.periods - 1
    return replace(machines, state_caps=state_caps_for(models, calendar_age is not None, case.inflation, oldest))


def _initial_calendar_age(case: MachineCase, column: Columns) -> Ints:
    stated = column.unless(None, "initial_calendar_age", case.initial_calendar_age, int)
    return column("initial_age", case.initial_age, int) if stated is None else stated


def _models_of(
    case: MachineCase, column: Columns, first_period: int, is_bought_on_joining: bool
) -> tuple[EquipmentModel, ...]:
    was_overhauled = case.initial_calendar_age is not None or "initial_calendar_age" in column
    own = model_of(case, case.initial_model or IN_PLACE, column, case.stages, was_overhauled)
    basis = column.unless(None, "tax.initial_cost", case.tax and case.tax.initial_cost)
    age_when_bought = case.models[case.initial_model].age if case.initial_model else 0
    if case.inflation and case.tax and not is_bought_on_joining:
        # What it cost is a nominal amount of the period in which it was bought.
        bought_in = first_period - (_initial_calendar_age(case, column) - age_when_bought)
        if bought_in.any():
            basis = (own.first_price if basis is None else basis) / (1 + case.inflation) ** bought_in
    if not (case.models or basis is not None or depends_on_purchase_date(own)):
        return (own,)
    in_place = replace(own, age_when_bought=age_when_bought)
    if not is_bought_on_joining:
        # It was bought before the plan, so its figures hold as they are written.
        in_place = replace(in_place, price=own.price[:1], improvement=None, tax_basis=basis)
    offers = [
        model_of(case.models[name], name, replace(column, prefix=f"models.{name}."), case.stages)
        for name in case.action_set.models
    ]
    return in_place, *(offers or [replace(own, name="new")])


_HOLDERS = (Machines, EquipmentModel, OverhaulKind, Quantity, MeterColumns, ForbiddenAction)


def _with_columns(holder: Any, positions: slice | Ints, **changes: Any) -> Any:
    fields = {name: each if name.endswith("by_age") else _cut(each, positions) for name, each in vars(holder).items()}
    return type(holder)(**fields | changes)


def _cut(value: Any, positions: slice | Ints) -> Any:
    if isinstance(value, np.ndarray):
        return value[..., positions] if value.shape[-1] > 1 else value
    if isinstance(value, _HOLDERS):
        return _with_columns(value, positions)
    if isinstance(value, FailureLaw):
        return value.of_machines(positions)
    if type(value) is tuple:
        return tuple(_cut(each, positions) for each in value)
    return _mapped(value, lambda each: _cut(each, positions)) if isinstance(value, dict) else value


def _columns_in(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield from np.atleast_2d(value) if value.shape[-1] > 1 else ()
    elif isinstance(value, (*_HOLDERS, FailureLaw, dict)):
        inner = value if isinstance(value, dict) else vars(value)
        yield from _columns_in(
            tuple(each for name, each in inner.items() if inner is value or not name.endswith("by_age"))
        )
    elif type(value) is tuple:
        for each in value:
            yield from _columns_in(each)


def _mapped(mapping: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: change(value) for name, value in mapping.items()}


def binding_caps(machines: "Machines") -> dict[str, int]:
    """The caps at which a count stands for greater ones too, since some machine can pass them."""
    caps, models = machines.state_caps, machines.models
    real_age = machines.initial_age if machines.initial_calendar_age is None else machines.initial_calendar_age
    can_pass = {
        "calendar_age": real_age.max() > caps.calendar_age
        or any(each.max_calendar_age is None or each.max_calendar_age.max() > caps.calendar_age for each in models),
        "overhauls": np.max(0 if machines.initial_overhauls is None else machines.initial_overhauls) > caps.overhauls
        or any(each.max_overhauls is None and each.overhauls for each in models),
    }
    return {name: getattr(caps, name) for name in can_pass if can_pass[name]}
