"""A policy's rows, ready to be looked up for many machines at once."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.errors import CaseError
from ..core.phrases import format_input
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.machines import Machines
from ..equipment.state import MachineState, capped_label
from ..equipment.state_caps import age_of_last_change, earliest_sale_of
from .policy_rows import COUNTS, Row, action_in, conditions_of, least_of, names_of, state_text

Conditions = tuple[tuple[str, Any], ...]

_MOST_STATES_NAMED = 5_000_000


class Policy:
    """Rows with the same conditions form an entry, whose actions are in `codes` and `shares`."""

    def __init__(self, machines: Machines, rows: Sequence[Row]) -> None:
        self.machines, self.conditions = machines, conditions_of(machines, rows)
        entries: dict[Conditions, dict[int, float]] = {}
        for row in rows:
            own = entries.setdefault(tuple((name, row[name]) for name in self.conditions if name in row), {})
            code = machines.action_set.codes[action_in(row)]
            own[code] = own.get(code, 0.0) + row["share"]
        shape = (len(entries), max(map(len, entries.values())))
        self.codes, self.shares = np.zeros(shape, dtype=np.uint8), np.zeros(shape)
        for entry, (key, own) in enumerate(entries.items()):
            if abs((total := math.fsum(own.values())) - 1) > 5e-6:
                state = state_text(dict(key)) or "no condition"
                raise CaseError(
                    f"the policy's rows for {state} have shares that add up to {format_input(total)}, not 1"
                )
            self.codes[entry, : len(own)] = list(own)
            self.shares[entry, : len(own)] = [each / total for each in own.values()]

        self.last_told: dict[str, int] = dict.fromkeys(COUNTS, 0)
        """For each count, the value from which no row tells machines apart."""
        for name, value in {pair for key in entries for pair in key if pair[0] in COUNTS}:
            self.last_told[name] = max(self.last_told[name], least_of(value) + isinstance(value, int))
        self._patterns = list(self._indexed(list(entries)))
        self._caps = self._counting_caps()

    def entries(self, period: Any, state: MachineState) -> Ints:
        """The one that applies to each machine, or -1."""
        values = {"period": period, **state._asdict()}
        values |= {name: np.minimum(values[name], last) for name, last in self.last_told.items()}
        found = np.full(state.age.shape, len(self.codes))
        for names, sizes, keys, entries in self._patterns:
            own = np.zeros_like(found)
            for name, size in zip(names[::-1], sizes[::-1], strict=True):
                own = own * size + np.minimum(values[name], size - 1)
            place = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
            found = np.where(keys[place] == own, np.minimum(found, entries[place]), found)
        return np.where(found < len(self.codes), found, -1)

    def remembered(self, state: MachineState) -> MachineState:
        """With no more than the costs, the rules and the rows can tell apart, so that the standings are few."""
        age, calendar_cap = np.minimum(state.age, self._caps.age[state.model]), self._caps.calendar_age
        return state._replace(
            age=age,
            calendar_age=np.minimum(state.calendar_age, calendar_cap) if calendar_cap else age,
            overhauls=np.minimum(state.overhauls, self._caps.overhauls),
        )

    def has_stopped_ageing(self, state: MachineState) -> Bools:
        """Whether a remembered age stands for all greater ones too."""
        return state.age >= self._caps.age[state.model]

    def conditions_in(self, period: Any, state: MachineState) -> list[Row]:
        """Remembered standings, as the conditions of rows."""
        values = {"period": np.broadcast_to(period, state.age.shape), **state._asdict()}
        names, caps = names_of(self.machines), self._caps._replace(age=self._caps.age[state.model])._asdict()
        columns = [
            [names[name][each] for each in values[name].tolist()]
            if name in names
            else list(
                map(capped_label, values[name].tolist(), np.broadcast_to(caps.get(name, NO_LIMIT), len(values[name])))
            )
            for name in self.conditions
        ]
        return [dict(zip(self.conditions, state, strict=True)) for state in zip(*columns, strict=True)]

    def _counting_caps(self) -> MachineState:
        """The age's is by model. A calendar age that is counted at all must also say whether the warranty holds."""
        machines, state_caps, told = self.machines, self.machines.state_caps, self.last_told
        oldest = max(told["age"], 0 if state_caps.age == NO_LIMIT else state_caps.age)
        ageless = [age_of_last_change(model) if machines.is_infinite else None for model in machines.models]
        covered = max(map(earliest_sale_of, machines.models))
        calendar_age = max(state_caps.calendar_age, told["calendar_age"], covered * bool(told["calendar_age"]))
        calendar_age = NO_LIMIT if calendar_age and machines.wears_by_meter else calendar_age
        ages = np.array([NO_LIMIT if age is None else max(age, oldest) for age in ageless])
        return MachineState(NO_LIMIT, ages, calendar_age, max(state_caps.overhauls, told["overhauls"]), NO_LIMIT)

    def _indexed(self, entries: list[Conditions]) -> Iterator[tuple[Any, ...]]:
        """For each set of conditions: their names and ranges, and their values as sorted numbers with the entries."""
        places: Mapping[str, Any] = {
            name: {each: [at] for at, each in enumerate(own)} for name, own in names_of(self.machines).items()
        }

        def values(name: str, value: Any) -> Sequence[int]:
            if name in places:
                return places[name][value]
            return [value] if isinstance(value, int) else range(least_of(value), self.last_told[name] + 1)

        patterns: dict[tuple[str, ...], list[tuple[int, ...]]] = {}
        named = 0
        for entry, key in enumerate(entries):
            ranges = [values(*pair) for pair in key]
            if (named := named + math.prod(map(len, ranges))) > _MOST_STATES_NAMED:
                raise CaseError(f"the policy's rows cover more than {_MOST_STATES_NAMED:,} states, the limit")
            patterns.setdefault(tuple(name for name, _ in key), []).extend(itertools.product([entry], *ranges))
        for names, members in patterns.items():
            table = np.array(members)
            sizes = (table[:, 1:].max(axis=0) + 2).tolist()
            if math.prod(sizes) > 2**62:
                raise CaseError("the policy's conditions have numbers too large for any state")
            keys = table[:, 1:] @ np.cumprod([1, *sizes])[:-1]
            order = np.argsort(keys, kind="stable")
            yield names, sizes, keys[order], table[order, 0]
