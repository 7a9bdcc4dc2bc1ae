"""The `fleet` case: a `horizon` problem for each asset, and linear limits on what they do together.

minimise    the sum of the machines' present costs
subject to  lower <= sum over machines, periods and actions of use * action <= upper,   for each row of each limit
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from ..errors import KeyFault
from ..horizon.actions import Menu
from ..horizon.equipment.consistency import check_limits
from ..horizon.limits import Named, named_measures
from ..horizon.machines import Forbidden
from ..horizon.planning import Commitment, Constraint, Planning
from ..horizon.states.reachable import age_is_all, count_states
from ..schema import Count
from .assets import Assets, Batch

MOST_ROWS = 200_000
MOST_MACHINES = 1_000_000
MOST_MACHINE_PERIODS = 20_000_000
MOST_ROW_PERIODS = 5_000_000
MOST_CELLS = 100_000_000
"""Rows times periods times states, where a state is more than an age."""


def check_has_plans(document: Mapping[str, Any]) -> None:
    """A fleet's limits bind lists of actions, which a policy is not."""
    if document.get("periods") == "infinite":
        raise KeyFault("periods", 'a fleet is planned for so many periods; end_value = "stationary" looks past them')
    if "condition" in document:
        cause = 'a fleet\'s plans cannot wait for inspections. Use problem = "horizon", whose limits can be on shares'
        raise KeyFault("condition", cause)


class FleetConstraint(Constraint):
    weight: Annotated[str, Field(min_length=1)] | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    where: dict[str, Any] = Field(default_factory=dict)
    for_each: Annotated[str, Field(min_length=1)] | None = None


class AssetCommitment(Commitment):
    id: str | Count


class FleetCase(Planning):
    assets: InstanceOf[Assets]
    constraints: list[FleetConstraint] = Field(default_factory=list)  # pyright: ignore[reportIncompatibleVariableOverride]
    commitments: list[AssetCommitment] = Field(default_factory=list)  # pyright: ignore[reportIncompatibleVariableOverride]

    @model_validator(mode="after")
    def _fits_its_assets(self) -> Self:
        check_limits(self, needs_policy=False)
        named = {"models": "running", "quantity": "quantity", "grades": "grade"}
        self.check_references(self.menu, **{key: list(self.named.get(each, ())) for key, each in named.items()})
        for batch in self.assets.batches:
            if lacking := self.named.get("quantity", {}).keys() - batch.machines.models[0].quantities.keys():
                raise KeyFault(f"quantities.{min(lacking)}", f"missing for {self.assets.place(int(batch.rows[0]))}")
        sizes = [
            (each.machines, count_states(each.machines))
            for each in self.assets.batches
            if not age_is_all(each.machines)
        ]
        if (cells := sum(machines.count * machines.periods * states for machines, states in sizes)) > MOST_CELLS:
            size = f"rows times periods times up to {max(states for _, states in sizes):,} states make {cells:,}"
            cuts = "Merge like assets with count, or cut periods, models, rules.max_calendar_age or rules.max_overhauls"
            raise KeyFault("assets", f"{size}, past the limit of {MOST_CELLS:,}. {cuts}")
        return self

    @property
    def menu(self) -> Menu:
        return self.assets.batches[0].machines.menu

    @cached_property
    def named(self) -> Named:
        return named_measures(batch.machines for batch in self.assets.batches)

    @cached_property
    def batches(self) -> tuple[Batch, ...]:
        """The assets' batches, with the commitments as bans."""
        if not self.commitments:
            return self.assets.batches
        barred = {kind: np.zeros((self.periods, len(self.assets)), dtype=bool) for kind in self.menu.codes}
        for number, commitment in enumerate(self.commitments, 1):
            row, period = self.assets.row_of.get(str(commitment.id)), self.period_of(commitment)
            if row is None:
                raise KeyFault(
                    f"commitments[{number}].id", f'there is no asset "{commitment.id}" in {self.assets.source}'
                )
            served = next(batch.periods for batch in self.assets.batches if row in batch.rows)
            if commitment.action and not served.start <= period < served.stop:
                cause = f'"{commitment.id}" serves only from period {served.start} to {served.stop - 1}'
                raise KeyFault(f"commitments[{number}].period", cause)
            for kind in commitment.ruled_out(self.menu):
                barred[kind][period, row] = True

        def committed(batch: Batch) -> Batch:
            bans = (Forbidden("a commitment", kind, barred[kind][batch.periods, batch.rows]) for kind in barred)
            return replace(
                batch, machines=replace(batch.machines, forbidden=tuple(ban for ban in bans if ban.where.any()))
            )

        return tuple(map(committed, self.assets.batches))
