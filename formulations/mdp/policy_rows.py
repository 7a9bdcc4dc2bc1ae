"""A policy as a table, in results and in users' files: each row has conditions on the state, and an action.

A row may leave a condition out, and a count may be open, as "6+" is. The first row that fits a state applies. Rows
with the same conditions randomise: each action is taken with the probability in its `share`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import CaseError
from ..core.phrases import listed
from ..equipment.actions import ACTION_KINDS, KEEP
from ..equipment.case import IN_PLACE
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.machines import Machines, binding_caps
from ..equipment.plan_parsing import parse_plan, resolve_action
from ..equipment.state import STATE_VARIABLES, MachineState, capped_label
from ..evaluation.transitions import apply_actions, initial_state
from .age_cap import stops_ageing

Row = dict[str, Any]

COUNT_CONDITIONS = ("period", "age", "calendar_age", "overhauls")
_LETTER_OF_WORD = {word: letter for letter, kind in ACTION_KINDS.items() for word in (letter.lower(), kind.verb)}
_LARGEST_COUNT = 200_000
_MOST_CYCLES = 4_096


def conditions_of(machines: Machines, rows: Iterable[Iterable[str]] = ()) -> list[str]:
    """Return the conditions on which the optimal action can depend, and any others that those rows use."""
    matters = {"model": len(machines.models) > 1, **machines.state_caps._asdict(), "grade": machines.grades}
    used = {name for row in rows for name in row}
    variables = [name for name in STATE_VARIABLES if matters[name] or name in used]
    return variables if machines.is_infinite else ["period", *variables]


def names_of(machines: Machines) -> dict[str, list[str]]:
    """Return the possible values of the conditions that are names: the equipment model and the grade."""
    return {"model": [IN_PLACE, *(model.name for model in machines.models[1:])], "grade": machines.grades}


def least_of(count: int | str) -> int:
    """Return the least value that a count stands for: 6 for both 6 and "6+"."""
    return count if isinstance(count, int) else int(count.removesuffix("+"))


def state_text(conditions: Mapping[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in conditions.items())


def action_fields(machines: Machines, action: str, share: float = 1.0) -> Row:
    """Return the cells of a row that state its action."""
    cells: Row = {"action": machines.action_set.kind(action).letter}
    if machines.action_set.choices:
        cells["choice"] = action if action in machines.action_set.choices else None
    return cells | {"share": share}


def condition_fields(
    machines: Machines, conditions: Sequence[str], period: Ints | int, states: MachineState, caps: Mapping[str, Any]
) -> list[Row]:
    """Return the cells that state those conditions, for each state. A count that has reached its cap is open."""
    values, names, columns = {"period": period, **states._asdict()}, names_of(machines), []
    for name in conditions:
        counts, cap = (
            np.broadcast_to(each, len(states.age)).tolist() for each in (values[name], caps.get(name, NO_LIMIT))
        )
        columns.append([names[name][each] for each in counts] if name in names else map(capped_label, counts, cap))
    return [dict(zip(conditions, cells, strict=True)) for cells in zip(*columns, strict=True)]


def rows_of(machines: Machines, period: Ints, states: MachineState, codes: Ints, shares: Floats) -> list[Row]:
    """Return a row for each action that a method has chosen in a state. The arrays have shape (rows,)."""
    age_caps = np.where(stops_ageing(machines), machines.state_caps.age, NO_LIMIT)
    caps = binding_caps(machines) | {"age": age_caps[states.model]}
    conditions = condition_fields(machines, conditions_of(machines), period, states, caps)
    return [
        cells | action_fields(machines, machines.action_set.names[code], share)
        for cells, code, share in zip(conditions, codes.tolist(), shares.tolist(), strict=True)
    ]


def action_in(row: Row) -> str:
    return row.get("choice") or row["action"]


def read_rows(machines: Machines, given: object, start_year: int | None) -> list[Row]:
    """Check a user's table and return its rows in standard form, or raise CaseError."""
    if not isinstance(given, list | tuple) or not given or not all(isinstance(row, Mapping) for row in given):
        raise CaseError(f"a policy is a table with the column action, and any of {listed(conditions_of(machines))}")
    rows = []
    for number, row in enumerate(given, 1):
        cells = {key: cell for key, cell in row.items() if cell == cell and cell is not None}  # Drop NaN too.
        try:
            if "year" in cells and start_year is not None:
                year = _read_count("year", cells.pop("year"), start_year, start_year + machines.periods - 1)
                cells["period"] = year - start_year if isinstance(year, int) else f"{least_of(year) - start_year}+"
            rows.append(_read_row(machines, cells))
        except CaseError as error:
            raise CaseError(f"row {number} of the policy: {error}") from None
    return rows


def _read_row(machines: Machines, cells: Row) -> Row:
    conditions, names, row = conditions_of(machines, [COUNT_CONDITIONS]), names_of(machines), {}
    if unknown := cells.keys() - {*conditions, "action", "choice", "share"}:
        raise CaseError(f'in this case an action can depend on {listed(conditions, "or")}, but not on "{min(unknown)}"')
    for name in (name for name in conditions if name in cells):
        cell = cells[name]
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        if name in COUNT_CONDITIONS:
            row[name] = _read_count(name, cell, 0, machines.periods - 1 if name == "period" else _LARGEST_COUNT)
            continue
        spellings = {each.casefold(): each for each in names[name]} | {each: each for each in names[name]}
        row[name] = spellings.get(str(cell), spellings.get(str(cell).casefold()))
        if row[name] is None:
            raise CaseError(f'{name} must be {listed(names[name], "or")}, not "{cell}"')
    if (letter := _LETTER_OF_WORD.get(str(cells.get("action", "")).lower())) is None:
        kinds = listed((f"{kind.letter} ({kind.verb})" for kind in ACTION_KINDS.values()), "or")
        raise CaseError(f'the action must be {kinds}, not "{cells.get("action", "")}"')
    if not isinstance(share := cells.get("share", 1), int | float) or not 0 <= share <= 1:
        raise CaseError(f"the share must be from 0 to 1, not {share}")
    choice = str(cells["choice"]) if cells.get("choice") else None
    return row | action_fields(machines, resolve_action(machines.action_set, letter, choice, "there"), float(share))


def _read_count(name: str, cell: object, least: int, most: int) -> int | str:
    found = re.fullmatch(r"([0-9]{1,9})(?:[.,]0{1,2})?\s*(\+|or more)?", str(cell).strip())
    if found is None or not least <= int(found[1]) <= most:
        raise CaseError(f'{name} must be a whole number from {least} to {most}, or one with a + after it, not "{cell}"')
    return f"{int(found[1])}+" if found[2] else int(found[1])


def rows_of_plan(machines: Machines, text: Any, choices: Any) -> list[Row]:
    """Return the policy that carries out a plan whatever the grade.

    Over an infinite horizon, the plan gives the action in each state that it passes, and actions in brackets repeat.
    """
    action_set, periods = machines.action_set, None if machines.is_infinite else machines.periods
    plan = text.replace("[", "").replace("]", "") if isinstance(text, str) else text
    actions = list(action_set.actions(parse_plan(action_set, plan, choices, periods)))
    if not machines.is_infinite:
        return [{"period": period, **action_fields(machines, action)} for period, action in enumerate(actions)]
    if not actions:
        raise CaseError("the plan is empty")
    repeated = text.partition("[")[2].replace("]", "") if isinstance(text, str) else ""
    cycle = list(action_set.actions(parse_plan(action_set, repeated, None, None)))
    repeats, state_caps = 1, machines.state_caps
    if not any(action_set.kind(each).buys for each in cycle):
        # A cycle with no purchase leads to new states until the counts reach their caps.
        repeats += min(max(state_caps.calendar_age, state_caps.overhauls), _MOST_CYCLES)
    conditions = [name for name in conditions_of(machines) if name != "grade"]
    state, caps, rows = initial_state(machines, 1), binding_caps(machines), {}
    for period, action in enumerate(actions + cycle * repeats):
        values: Row = {name: capped_label(int(value[0]), caps.get(name)) for name, value in state._asdict().items()}
        values["model"] = names_of(machines)["model"][values["model"]]
        if rows.setdefault(tuple((name, values[name]) for name in conditions), action) != action:
            cause = "the plan meets the machine as before, and acts otherwise: a policy cannot"
            raise CaseError(f"in period {period} {cause}")
        state = apply_actions(machines, state, np.array([action_set.codes[action]])).older()
    for_ever = [action_fields(machines, KEEP.letter)] if set(cycle) == {KEEP.letter} else []
    return [dict(state) | action_fields(machines, action) for state, action in rows.items()] + for_ever
