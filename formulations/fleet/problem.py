"""The `fleet` case: a `horizon` problem for each asset, and linear limits on what they do together.

minimise    the sum of the machines' present costs
subject to  lower <= sum over machines, periods and actions of use * action <= upper,   for each row of each limit
"""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, InstanceOf

from ..errors import KeyFault
from ..horizon.machines import Forbidden
from ..horizon.problem import KINDS, Commitment, Constraint, Planning
from ..schema import Count
from .assets import Assets, Batch

MOST_ROWS = 200_000
MOST_MACHINES = 1_000_000
MOST_MACHINE_PERIODS = 20_000_000
MOST_ROW_PERIODS = 5_000_000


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

    @cached_property
    def batches(self) -> tuple[Batch, ...]:
        """The assets' batches, with the commitments as bans."""
        if not self.commitments:
            return self.assets.batches
        barred = {kind: np.zeros((self.periods, len(self.assets)), dtype=bool) for kind in KINDS}
        for number, commitment in enumerate(self.commitments, 1):
            row, period = self.assets.row_of.get(str(commitment.id)), commitment.period
            if row is None:
                raise KeyFault(
                    f"commitments[{number}].id", f'there is no asset "{commitment.id}" in {self.assets.source}'
                )
            served = next(batch.periods for batch in self.assets.batches if row in batch.rows)
            if commitment.action and not served.start <= period < served.stop:
                cause = f'"{commitment.id}" serves only from period {served.start} to {served.stop - 1}'
                raise KeyFault(f"commitments[{number}].period", cause)
            for kind in commitment.ruled_out():
                barred[kind][period, row] = True

        def committed(batch: Batch) -> Batch:
            bans = (Forbidden("a commitment", kind, barred[kind][batch.periods, batch.rows]) for kind in KINDS)
            return replace(
                batch, machines=replace(batch.machines, forbidden=tuple(ban for ban in bans if ban.where.any()))
            )

        return tuple(map(committed, self.assets.batches))
