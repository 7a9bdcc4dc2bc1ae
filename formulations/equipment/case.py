"""The keys of one machine in discrete time: a `horizon` case, or one asset of a fleet."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from ..core.schema import Count
from . import consistency
from .actions import ActionSet
from .keys import Age, Equipment, Offer
from .planning import Planning
from .usage import Usage


class MachineCase(Equipment, Planning):
    """Its own tables describe the machine in place and, unless there are `models`, its successors too."""

    initial_age: Age = 0
    initial_calendar_age: Age | None = None
    initial_overhauls: Count = 0
    initial_model: str | None = None
    usage: Usage | None = None
    models: dict[str, Offer] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        consistency.check(self)
        return self

    def _lists_by_period(self) -> Iterator[tuple[str, Any]]:
        yield from super()._lists_by_period()
        for prefix, equipment in self.equipment.items():
            yield from ((prefix + key, value) for key, value in equipment.lists_by_period())

    @property
    def equipment(self) -> dict[str, Equipment]:
        """The machine in place and each model, by the prefix of its keys."""
        return {"": self, **{f"models.{name}.": offer for name, offer in self.models.items()}}

    @cached_property
    def action_set(self) -> ActionSet:
        overhauls = dict.fromkeys(name for each in self.equipment.values() for name in each.overhauls)
        return ActionSet(tuple(overhauls), tuple(name for name, offer in self.models.items() if offer.on_offer))

    def ends_stationary(self, served: range | None = None) -> bool:
        """Return whether a machine that serves in those periods, by default all, works on after the last one."""
        stays = served is None or served.stop == self.periods
        return self.end_value == "stationary" and not self.is_infinite and stays

    @property
    def needs_policy(self) -> bool:
        """Whether the answer is a rule for each state, and no list of actions."""
        return self.is_infinite or self.condition is not None
