"""What a machine's state must remember beside its age.

The calendar age and the count of overhauls multiply the states, so each is counted only as far as any cost or rule
can tell the difference. Past its cap it stays at the cap, and with a cap of 0 it is not counted at all.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .models import NO_LIMIT, MachineModel
from .tax import periods_to_fade


class Memory(NamedTuple):
    calendar_age: int = 0
    overhauls: int = 0
    age: int = NO_LIMIT
    """Only an endless horizon caps this one: see `policies/working_age.py`."""


def memory_for(models: Sequence[MachineModel], was_overhauled: bool) -> Memory:
    """`was_overhauled` says that the machine in place may be older than its age."""
    caps = [cap for model in models for cap in _calendar_caps(model)]
    # An age that says whether the warranty holds saves counting the calendar for it.
    hides_warranty = any(
        (was_overhauled or model.age_when_bought or any(each.rejuvenation.share for each in model.overhauls.values()))
        and model.warranty.any()
        for model in models
    )
    if caps or hides_warranty:
        caps += [model.age_when_bought + int(model.warranty.max()) for model in models]
    counts = [int(model.max_overhauls.max()) for model in models if model.max_overhauls is not None]
    return Memory(max(caps, default=0), max(counts, default=0))


def depends_on_purchase_date(model: MachineModel) -> bool:
    return model.improvement is not None or (len(model.price) > 1 and bool(model.tax or model.resale_of_price_paid))


def _calendar_caps(model: MachineModel) -> Iterator[int]:
    if model.max_calendar_age is not None:
        yield int(model.max_calendar_age.max())
    if depends_on_purchase_date(model):
        yield NO_LIMIT  # It tells when the machine was bought.
    if model.tax:
        yield model.age_when_bought + model.tax.periods_of_writing_off + 1
    if model.resale_by == "calendar_age":
        yield age_of_last_resale_change(model)


def age_of_last_resale_change(model: MachineModel) -> int:
    """For a list, the first age past its end."""
    lists = [model.by_age[name].shape[1] for name in ("resale", "final_value") if name in model.by_age]
    declines = set(model.resale_decline.tolist()) if model.resale_first_year.any() else {0}
    return max([*lists, model.age_when_bought + 1 + max(map(periods_to_fade, declines))])
