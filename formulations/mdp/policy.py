"""A policy's rows, indexed so that the actions of many states can be looked up at once."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import CaseError
from ..core.phrases import format_input
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from ..equipment.state_caps import age_of_last_change, earliest_sale_of
from .policy_rows import (
    COUNT_CONDITIONS,
    Row,
    action_in,
    condition_fields,
    conditions_of,
    least_of,
    names_of,
    state_text,
)

Conditions = tuple[tuple[str, int | str], ...]

_MOST_STATES_NAMED = 5_000_000


class _Index(NamedTuple):
    """The entries that use the same conditions. A state's key is its values as a number in mixed radix."""

    names: tuple[str, ...]
    radices: list[int]
    keys: Ints
    """They are sorted, and `entries` has the entry of each."""
    entries: Ints


class Policy:
    """Rows with the same conditions form one entry. `codes` and `shares` have shape (entries, most actions in one)."""

    def __init__(self, machines: Machines, rows: Sequence[Row]) -> None:
        self.machines, self.conditions = machines, conditions_of(machines, rows)
        entries: dict[Conditions, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for row in rows:
            conditions = tuple((name, row[name]) for name in self.conditions if name in row)
            entries[conditions][machines.action_set.codes[action_in(row)]] += row["share"]
        shape = (len(entries), max(map(len, entries.values())))
        self.codes, self.shares = np.zeros(shape, dtype=np.uint8), np.zeros(shape)
        for entry, (conditions, shares) in enumerate(entries.items()):
            if abs((total := math.fsum(shares.values())) - 1) > 5e-6:
                state = state_text(dict(conditions)) or "no condition"
                raise CaseError(
                    f"the policy's rows for {state} have shares that add up to {format_input(total)}, not 1"
                )
            self.codes[entry, : len(shares)] = list(shares)
            self.shares[entry, : len(shares)] = [each / total for each in shares.values()]

        self.thresholds: dict[str, int] = dict.fromkeys(COUNT_CONDITIONS, 0)
        """The value of each count from which the rows treat all values alike."""
        for name, value in {pair for conditions in entries for pair in conditions if pair[0] in COUNT_CONDITIONS}:
            self.thresholds[name] = max(self.thresholds[name], value + 1 if isinstance(value, int) else least_of(value))
        self._indices = list(self._index(list(entries)))
        self._caps = self._caps_on_counts()

    def entries(self, period: Ints | int, states: MachineState) -> Ints:
        """Return the first entry that applies to each state, or -1 if none does."""
        values = {"period": period, **states._asdict()}
        values |= {name: np.minimum(values[name], threshold) for name, threshold in self.thresholds.items()}
        found = np.full(states.age.shape, len(self.codes))
        for names, radices, keys, entries in self._indices:
            key = np.zeros_like(found)
            for name, radix in zip(names[::-1], radices[::-1], strict=True):
                key = key * radix + np.minimum(values[name], radix - 1)
            position = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
            found = np.where(keys[position] == key, np.minimum(found, entries[position]), found)
        return np.where(found < len(self.codes), found, -1)

    def shares_of(self, entries: Ints, codes: Ints) -> Floats:
        """Return the probability with which each of those entries takes the action beside it."""
        return (self.shares[entries] * (self.codes[entries] == codes[:, np.newaxis])).sum(axis=1)

    def capped(self, states: MachineState) -> MachineState:
        """Return the states with each count lowered to the last value that costs, rules or rows can tell apart."""
        age, calendar_cap = np.minimum(states.age, self._caps.age[states.model]), self._caps.calendar_age
        calendar_age = np.minimum(states.calendar_age, calendar_cap) if calendar_cap else age
        overhauls = np.minimum(states.overhauls, self._caps.overhauls)
        return states._replace(age=age, calendar_age=calendar_age, overhauls=overhauls)

    def has_stopped_ageing(self, states: MachineState) -> Bools:
        """Mark the capped states whose age stands for all greater ages too."""
        return states.age >= self._caps.age[states.model]

    def conditions_in(self, period: Ints | int, states: MachineState) -> list[Row]:
        """Return capped states as the conditions of rows."""
        caps = self._caps._replace(age=self._caps.age[states.model])
        return condition_fields(self.machines, self.conditions, period, states, caps._asdict())

    def _caps_on_counts(self) -> MachineState:
        """Return the caps that `capped` applies. That on the age has shape (equipment models,)."""
        machines, state_caps, thresholds = self.machines, self.machines.state_caps, self.thresholds
        oldest = max(thresholds["age"], 0 if state_caps.age == NO_LIMIT else state_caps.age)
        last_changes = [age_of_last_change(model) if machines.is_infinite else None for model in machines.models]
        ages = np.array([NO_LIMIT if age is None else max(age, oldest) for age in last_changes])
        calendar_age = state_caps.calendar_age
        if thresholds["calendar_age"]:
            # A calendar age that is counted at all must also tell whether the warranty holds.
            calendar_age = max(calendar_age, thresholds["calendar_age"], *map(earliest_sale_of, machines.models))
        if calendar_age and machines.wears_by_meter:
            calendar_age = NO_LIMIT
        overhauls = max(state_caps.overhauls, thresholds["overhauls"])
        return MachineState(model=NO_LIMIT, age=ages, calendar_age=calendar_age, overhauls=overhauls, grade=NO_LIMIT)

    def _index(self, entries: list[Conditions]) -> Iterator[_Index]:
        named = names_of(self.machines)

        def values_of(name: str, value: int | str) -> Sequence[int]:
            if name in named:
                return [position for position, each in enumerate(named[name]) if each == value][-1:]
            return [value] if isinstance(value, int) else range(least_of(value), self.thresholds[name] + 1)

        by_names, states_covered = defaultdict(list), 0
        for entry, conditions in enumerate(entries):
            ranges = [values_of(*pair) for pair in conditions]
            states_covered += math.prod(map(len, ranges))
            if states_covered > _MOST_STATES_NAMED:
                raise CaseError(f"the policy's rows cover more than {_MOST_STATES_NAMED:,} states, the limit")
            by_names[tuple(name for name, _ in conditions)].extend(itertools.product([entry], *ranges))
        for names, members in by_names.items():
            table = np.array(members)
            radices = (table[:, 1:].max(axis=0) + 2).tolist()
            if math.prod(radices) > 2**62:
                raise CaseError("the policy's conditions have numbers too large for any state")
            keys = table[:, 1:] @ np.cumprod([1, *radices])[:-1]
            order = np.argsort(keys, kind="stable")
            yield _Index(names, radices, keys[order], table[order, 0])
