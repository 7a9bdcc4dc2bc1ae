"""What the output of the problems in continuous time has in common."""

from typing import cast

from ....formulations.continuous.family import ContinuousFamily
from ....formulations.core.family import C
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Decisions
from ..presenter import Presenter


class ContinuousPresenter(Presenter[C]):
    objective_name = "cost per unit of time"

    def brief(self, case: C, decisions: Decisions) -> str:
        values = (
            (name, decisions[name]) for name in cast(ContinuousFamily[C], self.family).chosen if name in decisions
        )
        return ", ".join(
            f"{name} {format_result(value) if isinstance(value, float) else value}" for name, value in values
        )
