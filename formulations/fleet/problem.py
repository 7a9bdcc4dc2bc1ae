"""The `fleet` case: a `horizon` problem for each asset, and linear limits on what they do together.

minimise    the sum of the machines' present costs
subject to  lower <= sum over machines, periods and actions of use * action <= upper,   for each row of each limit
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, model_validator

from ..core.arrays import Bools
from ..core.errors import KeyFault
from ..core.schema import OneOrList
from ..equipment.actions import ActionSet
from ..equipment.case import check_limits
from ..equipment.limits import NamedResources, named_resources
from ..equipment.machines import ForbiddenAction, has_exact_calendar_age, with_exact_calendar_age
from ..equipment.planning import Commitment, Constraint, Planning
from ..network.states import count_states, is_age_only
from .assets import Assets, Batch
from .selection import Where

MOST_ROWS = 1_000_000
MOST_MACHINES = 1_000_000
MOST_MACHINE_PERIODS = 20_000_000
MOST_CELLS = 100_000_000
"""Rows times periods times states, where a state is more than an age."""


def check_has_plans(document: Mapping[str, Any]) -> None:
    """Refuse an infinite horizon and condition grades, whose solutions are policies and not lists of actions."""
    if document.get("periods") == "infinite":
        raise KeyFault("periods", 'a fleet needs a number of periods; end_value = "stationary" looks past them')
    if "condition" in document:
        cause = (
            'condition grades are not supported for problem = "fleet". '
            'For identical machines, use problem = "horizon" with limits on expected values'
        )
        raise KeyFault("condition", cause)


def _whole_number_as_text(value: Any) -> Any:
    return str(int(value)) if type(value) in (int, float) and value % 1 == 0 else value


class FleetConstraint(Constraint):
    """A limit on a weighted count of the fleet's machines, in each period or over the horizon."""

    weight: Annotated[str, Field(min_length=1)] | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """What each counted machine adds: its value in this column of the register, or its spending for `"capital"`."""
    where: Where = Field(default_factory=dict)
    """Counts only the assets with these values, as in `{ site = "north" }`. A value may be a list, in any letter case.
    `class` means the name of the class, and a value that no asset has is an error."""
    for_each: Annotated[str, Field(min_length=1)] | None = None
    """Makes one limit for each value of this column, or of `"class"`. An empty cell is an error, unless `where` leaves
    the asset out."""


class AssetCommitment(Commitment):
    """An action that some assets must take, or must not take, in one period."""

    id: OneOrList[Annotated[str, BeforeValidator(_whole_number_as_text)]] | None = None
    """The asset that is bound, or a list of them. It binds all the machines of a row with a `count`."""
    where: Where = Field(default_factory=dict)
    """Selects the assets as a constraint's `where` does, passing over those that are not in service in the period."""

    @model_validator(mode="after")
    def _names_assets(self) -> Self:
        if self.id is None and not self.where:
            raise KeyFault("id", "missing: name the asset, or a list of them, or select some with where")
        return self

    @property
    def ids(self) -> list[str]:
        return [] if self.id is None else self.id if isinstance(self.id, list) else [self.id]


class FleetCase(Planning):
    """Many assets, listed in a register, that are planned together under shared limits."""

    assets: InstanceOf[Assets]
    """The register, with one row for each asset: the path of a CSV file or workbook, or a table of options."""
    interchangeable: bool = False
    """Whether any of `[models]` may replace any other, in a fleet that starts with several of them."""
    constraints: list[FleetConstraint] = Field(default_factory=list)  # pyright: ignore[reportIncompatibleVariableOverride]
    """Further limits on what the assets do together."""
    commitments: list[AssetCommitment] = Field(default_factory=list)  # pyright: ignore[reportIncompatibleVariableOverride]
    """Actions that are already decided, or forbidden, for some assets in a period."""

    @model_validator(mode="after")
    def _fits_its_assets(self) -> Self:
        check_limits(self, needs_policy=False)
        if shared := set(self.action_set.models) & set(self.action_set.overhauls):
            raise KeyFault("classes", f'"{min(shared)}" names a model and a kind of overhaul; rename one of them')
        named = {"models": "running", "quantity": "quantity", "grades": "grade"}
        self.check_references(self.action_set, **{key: list(self.named.get(each, ())) for key, each in named.items()})
        for batch in self.assets.batches:
            if lacking := self.named.get("quantity", {}).keys() - batch.machines.models[0].quantities.keys():
                raise KeyFault(f"quantities.{min(lacking)}", f"missing for {self.assets.place(int(batch.rows[0]))}")
        sizes = [
            (each.machines, count_states(each.machines))
            for each in self.assets.batches
            if not is_age_only(each.machines)
        ]
        if (cells := sum(machines.count * machines.periods * states for machines, states in sizes)) > MOST_CELLS:
            size = f"rows times periods times up to {max(states for _, states in sizes):,} states make {cells:,}"
            cuts = "Merge like assets with count, or cut periods, models, rules.max_calendar_age or rules.max_overhauls"
            if any(model.has_default_calendar_limit for machines, _ in sizes for model in machines.models):
                cuts += ". rules.max_calendar_age is rules.max_age by default, and false lifts it"
            raise KeyFault("assets", f"{size}, past the limit of {MOST_CELLS:,}. {cuts}")
        return self

    @cached_property
    def action_set(self) -> ActionSet:
        """The choices of all classes. A plan's codes refer to `assets.action_sets`, and not to this set."""
        action_sets = self.assets.action_sets
        overhauls = dict.fromkeys(name for action_set in action_sets for name in action_set.overhauls)
        models = dict.fromkeys(name for action_set in action_sets for name in action_set.models)
        return ActionSet(tuple(overhauls), tuple(models))

    @cached_property
    def named(self) -> NamedResources:
        return named_resources(batch.machines for batch in self.assets.batches)

    @cached_property
    def batches(self) -> tuple[Batch, ...]:
        """The assets' batches, in which the actions that commitments rule out are forbidden."""
        if not self.commitments:
            return self.assets.batches
        assets, serves = self.assets, self.in_service
        is_forbidden = {
            action: np.zeros_like(serves) for action_set in assets.action_sets for action in action_set.codes
        }
        for number, commitment in enumerate(self.commitments, 1):
            period, is_bound = self.period_of(commitment), self._bound_by(commitment, f"commitments[{number}]")
            for position, action_set in enumerate(assets.action_sets):
                rows = np.flatnonzero(is_bound & (assets.action_set_numbers == position))
                if len(rows) and commitment.action and not action_set.covered_by([commitment.action]):
                    cause = f'the class of "{assets.ids[rows[0]]}" has no "{commitment.action}"'
                    raise KeyFault(f"commitments[{number}].action", cause)
                for action in commitment.ruled_out(action_set):
                    is_forbidden[action][period, rows] = True

        def committed(batch: Batch) -> Batch:
            cells = batch.periods, batch.rows
            actions = [action for action in batch.machines.action_set.codes if is_forbidden[action][cells].any()]
            masks = tuple(ForbiddenAction("a commitment", action, is_forbidden[action][cells]) for action in actions)
            return replace(batch, machines=replace(batch.machines, forbidden=masks))

        return tuple(map(committed, self.assets.batches))

    @cached_property
    def has_exact_calendar_ages(self) -> bool:
        return all(has_exact_calendar_age(batch.machines) for batch in self.batches)

    def with_exact_calendar_ages(self) -> Self:
        """Return the same fleet, with states that count every calendar age in full. They may be many more."""
        if self.has_exact_calendar_ages:
            return self
        batches = (replace(batch, machines=with_exact_calendar_age(batch.machines)) for batch in self.assets.batches)
        fields: dict[str, Any] = {name: getattr(self, name) for name in type(self).model_fields}
        fields["assets"] = replace(self.assets, batches=tuple(batches))
        copy = self.model_construct(**fields)
        copy._source = self.source
        return copy

    @cached_property
    def in_service(self) -> Bools:
        """Whether each asset is in service, of shape (periods, assets)."""
        serves = np.zeros((self.periods, len(self.assets)), dtype=bool)
        for batch in self.assets.batches:
            serves[batch.periods, batch.rows] = True
        return serves

    def _bound_by(self, commitment: AssetCommitment, key: str) -> Bools:
        """Return which assets a commitment binds. `where` passes over those that are not in service then."""
        assets, serves = self.assets, self.in_service[self.period_of(commitment)]
        is_bound = np.full(len(assets), not commitment.ids)
        for name in commitment.ids:
            if (row := assets.row_of.get(name)) is None:
                raise KeyFault(f"{key}.id", f'there is no asset "{name}" among the planned rows of {assets.source}')
            if commitment.action and not serves[row]:
                first, *_, last = np.flatnonzero(self.in_service[:, row]).repeat(2)
                when = "period" if commitment.year is None else "year"
                raise KeyFault(f"{key}.{when}", f'"{name}" serves only from period {first} to {last}')
            is_bound[row] = True
        is_bound &= assets.selected(commitment.where, key)
        if commitment.action and not (is_bound & serves).any():
            raise KeyFault(f"{key}.where", "selects no asset that is in service then")
        return is_bound & serves
