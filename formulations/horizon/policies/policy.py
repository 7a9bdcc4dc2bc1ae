"""A policy as results give it and analysts type it: rows of conditions, each with an action.

A row may leave a condition out, and the first row that fits a state applies. Rows with the same conditions share that
state among their actions, each by its `share`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import CaseError
from ...wording import amount, listed
from ..actions import VERBS
from ..consistency import IN_PLACE
from ..machines import Machines
from ..models import NO_LIMIT
from ..network import ATTRIBUTES
from ..standing import Standing
from .process import Process, state_text
from .working_age import ageless_from

Row = dict[str, Any]

_KINDS = {word: kind for kind, verb in VERBS.items() for word in (kind.lower(), verb)}
_LARGEST = 200_000


def conditions_of(machines: Machines) -> list[str]:
    """What an action may depend on in this case."""
    matters = {"model": len(machines.models) > 1, **machines.memory._asdict(), "grade": machines.grades}
    return ["period"] * (not machines.is_endless) + [name for name in ATTRIBUTES if matters[name]]


def names_of(machines: Machines) -> dict[str, list[str]]:
    """Of the conditions that go by name."""
    return {"model": [IN_PLACE, *(model.name for model in machines.models[1:])], "grade": machines.grades}


def rows_of(machines: Machines, process: Process, shares: Sequence[Floats], covered: Sequence[Any]) -> list[Row]:
    """For the states that are `covered` in each period."""
    network, names, rows = process.network, names_of(machines), []
    states = {
        name: [names[name][value] for value in column.tolist()] if name in names else column.tolist()
        for name, column in network.states.items()
    }
    for period, (own, is_covered) in enumerate(zip(shares, covered, strict=True)):
        for state, position in np.argwhere((own * is_covered).T).tolist():
            row: Row = {} if machines.is_endless else {"period": period}
            row |= {name: column[state] for name, column in states.items()}
            rows.append(row | action_fields(machines, network.choices[position].name, float(own[position, state])))
    return rows


def action_fields(machines: Machines, action: str, share: float = 1.0) -> Row:
    choice = {"choice": action if action in machines.menu.choices else None} if machines.menu.choices else {}
    return {"action": machines.menu.kind(action), **choice, "share": share}


def read_rows(machines: Machines, given: Any, start_year: int | None) -> list[Row]:
    if not isinstance(given, list | tuple) or not given or not all(isinstance(row, Mapping) for row in given):
        raise CaseError(f"a policy is a table with the column action, and any of {listed(conditions_of(machines))}")
    rows = []
    for number, row in enumerate(given, 1):
        try:
            rows.append(
                _read_row(
                    machines, {key: cell for key, cell in row.items() if cell == cell and cell is not None}, start_year
                )
            )
        except CaseError as error:
            raise CaseError(f"row {number} of the policy: {error}") from None
    return rows


def _read_row(machines: Machines, cells: Row, start_year: int | None) -> Row:
    conditions, names, row = conditions_of(machines), names_of(machines), {}
    if "year" in cells and start_year is not None and isinstance(cells["year"], int | float):
        cells = {"period": cells.pop("year") - start_year} | cells
    if unknown := cells.keys() - {*conditions, "action", "choice", "share"}:
        raise CaseError(f'in this case an action can depend on {listed(conditions, "or")}, but not on "{min(unknown)}"')
    for name, cell in ((name, cells[name]) for name in conditions if name in cells):
        most = machines.periods - 1 if name == "period" else _LARGEST
        if name in names:
            cell = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
            spellings = {each.casefold(): each for each in names[name]} | {each: each for each in names[name]}
            row[name] = spellings.get(str(cell), spellings.get(str(cell).casefold()))
            if row[name] is None:
                raise CaseError(f'{name} must be {listed(names[name], "or")}, not "{cell}"')
        elif isinstance(cell, int | float) and 0 <= cell <= most and cell % 1 == 0:
            row[name] = int(cell)
        else:
            raise CaseError(f"{name} must be a whole number from 0 to {most:,}, not {cell}")
    if (kind := _KINDS.get(str(cells.get("action", "")).lower())) is None:
        raise CaseError(f'the action must be K (keep), O (overhaul) or R (replace), not "{cells.get("action", "")}"')
    if not isinstance(share := cells.get("share", 1), int | float) or not 0 <= share <= 1:
        raise CaseError(f"the share must be from 0 to 1, not {share}")
    choice = str(cells["choice"]) if cells.get("choice") else None
    return row | action_fields(machines, machines.menu.action_of(kind, choice, "there"), float(share))


class Policy:
    """Rows, ready to be looked up for many machines at once. Those with the same conditions form an entry."""

    def __init__(self, machines: Machines, rows: Sequence[Row]) -> None:
        self.machines, conditions = machines, conditions_of(machines)
        places = {name: {each: at for at, each in enumerate(own)} for name, own in names_of(machines).items()}
        entries: dict[tuple[tuple[str, int], ...], dict[int, float]] = {}
        for row in rows:
            key = tuple(
                (name, places[name][row[name]] if name in places else row[name]) for name in conditions if name in row
            )
            own, code = entries.setdefault(key, {}), machines.menu.codes[row.get("choice") or row["action"]]
            own[code] = own.get(code, 0.0) + row["share"]
        width = max(map(len, entries.values()))
        self.codes, self.shares = np.zeros((len(entries), width), dtype=np.uint8), np.zeros((len(entries), width))
        patterns: dict[tuple[str, ...], list[tuple[int, ...]]] = {}
        for entry, (key, own) in enumerate(entries.items()):
            if abs((total := math.fsum(own.values())) - 1) > 5e-6:
                state = self.describe(dict(key)) or "no condition"
                raise CaseError(f"the policy's rows for {state} have shares that add up to {amount(total)}, not 1")
            self.codes[entry, : len(own)], self.shares[entry, : len(own)] = (
                list(own),
                [each / total for each in own.values()],
            )
            patterns.setdefault(tuple(name for name, _ in key), []).append((entry, *(value for _, value in key)))
        self._patterns = list(_indexed(patterns))
        self.oldest = max((row.get("age", 0) for row in rows), default=0)
        ageless = [ageless_from(model) if machines.is_endless else None for model in machines.models]
        self.age_caps = np.array([NO_LIMIT if age is None else max(age, self.oldest) for age in ageless])
        """By model: a row for that age holds for older machines too, since nothing tells them apart."""

    def remembered(self, standing: Standing) -> Standing:
        """With no more than costs and rules can tell apart, so that the standings are few. See `memory.py`."""
        memory, caps = self.machines.memory, self.age_caps[standing.model]
        age = np.minimum(standing.age, caps if memory.age == NO_LIMIT else np.maximum(caps, memory.age))
        calendar_age = np.minimum(standing.calendar_age, memory.calendar_age) if memory.calendar_age else age
        return Standing(
            standing.model, age, calendar_age, np.minimum(standing.overhauls, memory.overhauls), standing.grade
        )

    def entries(self, period: Any, standing: Standing) -> Ints:
        """The one that applies to each machine, or -1."""
        values = {"period": np.broadcast_to(period, standing.age.shape), **self.remembered(standing)._asdict()}
        values["age"] = np.minimum(standing.age, self.age_caps[standing.model])
        found = np.full(standing.age.shape, len(self.codes))
        for names, sizes, keys, entries in self._patterns:
            own = np.zeros_like(found)
            for name, size in zip(names[::-1], sizes[::-1], strict=True):
                own = own * size + np.minimum(values[name], size - 1)
            place = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
            found = np.where(keys[place] == own, np.minimum(found, entries[place]), found)
        return np.where(found < len(self.codes), found, -1)

    def describe(self, values: Mapping[str, Any]) -> str:
        names, shown = names_of(self.machines), (name for name in conditions_of(self.machines) if name in values)
        return state_text({name: names[name][values[name]] if name in names else values[name] for name in shown})


def _indexed(patterns: Mapping[tuple[str, ...], list[tuple[int, ...]]]) -> Iterator[tuple[Any, ...]]:
    """For each set of conditions: their names and ranges, and their values as sorted numbers with the entries."""
    for names, members in patterns.items():
        table = np.array(members)
        sizes = (table[:, 1:].max(axis=0) + 2).tolist()
        if math.prod(sizes) > 2**62:
            raise CaseError("the policy's conditions have numbers too large for any state")
        keys = table[:, 1:] @ np.cumprod([1, *sizes])[:-1]
        yield names, sizes, np.sort(keys), table[np.argsort(keys), 0]
