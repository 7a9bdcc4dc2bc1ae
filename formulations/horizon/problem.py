"""The `horizon` case, after Soemadi, Iskandar and Taroepratjeka.

In each period j = 0..N-1 the owner acts on a machine of age t, and then runs it for one period:

    K  keep      costs nothing,          leaves age t
    O  overhaul  costs overhaul.cost,    leaves age t - reduction;  needs t >= warranty + reduction
    R  replace   costs price - resale(t), leaves age 0;             needs t >= max(warranty, min_age)

Running from age a costs repair(a) * (H(a + 1) - H(a)) + operating_cost(a) - revenue(a). After period N-1 the machine
is sold. The expected present cost is minimised.

`equipment/` holds the tables that describe a machine, and the keys that add choices and states to this model.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from ..schema import Count
from ..wording import listed
from .actions import Menu
from .equipment import consistency
from .equipment.keys import Age, Equipment, Offer
from .equipment.usage import Usage
from .planning import Planning


class HorizonCase(Equipment, Planning):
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
    def menu(self) -> Menu:
        overhauls = dict.fromkeys(name for each in self.equipment.values() for name in each.overhauls)
        return Menu(tuple(overhauls), tuple(name for name, offer in self.models.items() if offer.on_offer))

    def advice(self, actions: Sequence[str], first_period: int = 0) -> list[str]:
        """Each action but keeping, with the periods in which it is taken."""
        steps = []
        for action in sorted(set(actions) - {"K"}, key=actions.index):
            when = [at for at, own in enumerate(actions, first_period + (self.first_year or 0)) if own == action]
            unit = "" if self.first_year is not None else "periods " if len(when) > 1 else "period "
            steps.append(f"{self.menu.deed(action)} in {unit}{listed(when, most=8)}")
        return steps

    @property
    def needs_policy(self) -> bool:
        """Whether the answer is a rule for each state, and no list of actions."""
        return self.is_infinite or self.condition is not None

    @cached_property
    def memo(self) -> dict[str, Any]:
        """What is derived from it once, such as its network."""
        return {}

    def __copy__(self) -> Self:
        """`model_copy` may change what the derived values rest on."""
        copy = super().__copy__()
        for name in ("menu", "memo"):
            vars(copy).pop(name, None)  # pyright: ignore[reportAttributeAccessIssue]
        return copy

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return super(HorizonCase, self.__copy__()).__deepcopy__(memo)
