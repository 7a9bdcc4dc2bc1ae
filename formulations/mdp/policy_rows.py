"""A policy as results give it and analysts type it: rows of conditions, each with an action.

A row may leave a condition out, and a count may be open, as "6+" is. The first row that fits a state applies. Rows
with the same conditions share that state among their actions, each by its `share`.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import CaseError
from ..core.phrases import listed
from ..equipment.actions import ACTION_KINDS
from ..equipment.case import IN_PLACE
from ..equipment.machines import Machines, binding_caps
from ..equipment.plan_parsing import parse_plan, resolve_action
from ..equipment.state import STATE_VARIABLES, capped_label
from ..evaluation.transitions import apply_actions, initial_state

Row = dict[str, Any]

COUNTS = ("period", "age", "calendar_age", "overhauls")
_KINDS = {word: kind for kind, row in ACTION_KINDS.items() for word in (kind.lower(), row.verb)}
_LARGEST = 200_000
_MOST_TURNS = 4_096


def conditions_of(machines: Machines, rows: Any = ()) -> list[str]:
    """What the best action depends on in this case, and whatever else those rows go by."""
    matters = {"model": len(machines.models) > 1, **machines.state_caps._asdict(), "grade": machines.grades}
    used = {name for row in rows for name in row}
    return ["period"] * (not machines.is_infinite) + [name for name in STATE_VARIABLES if matters[name] or name in used]


def names_of(machines: Machines) -> dict[str, list[str]]:
    """Of the conditions that go by name."""
    return {"model": [IN_PLACE, *(model.name for model in machines.models[1:])], "grade": machines.grades}


def least_of(count: int | str) -> int:
    return count if isinstance(count, int) else int(count.removesuffix("+"))


def state_text(conditions: Mapping[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in conditions.items())


def action_fields(machines: Machines, action: str, share: float = 1.0) -> Row:
    choice = (
        {"choice": action if action in machines.action_set.choices else None} if machines.action_set.choices else {}
    )
    return {"action": machines.action_set.kind(action).letter, **choice, "share": share}


def action_in(row: Row) -> str:
    return row.get("choice") or row["action"]


def read_rows(machines: Machines, given: Any, start_year: int | None) -> list[Row]:
    if not isinstance(given, list | tuple) or not given or not all(isinstance(row, Mapping) for row in given):
        raise CaseError(f"a policy is a table with the column action, and any of {listed(conditions_of(machines))}")
    rows = []
    for number, row in enumerate(given, 1):
        cells = {key: cell for key, cell in row.items() if cell == cell and cell is not None}
        try:
            if "year" in cells and start_year is not None:
                year = _read_count("year", cells.pop("year"), start_year, start_year + machines.periods - 1)
                cells["period"] = f"{least_of(year) - start_year}{'+' * isinstance(year, str)}"
            rows.append(_read_row(machines, cells))
        except CaseError as error:
            raise CaseError(f"row {number} of the policy: {error}") from None
    return rows


def _read_row(machines: Machines, cells: Row) -> Row:
    conditions, names, row = conditions_of(machines, [COUNTS]), names_of(machines), {}
    if unknown := cells.keys() - {*conditions, "action", "choice", "share"}:
        raise CaseError(f'in this case an action can depend on {listed(conditions, "or")}, but not on "{min(unknown)}"')
    for name in (name for name in conditions if name in cells):
        cell = int(cell) if isinstance(cell := cells[name], float) and cell.is_integer() else cell
        if name in COUNTS:
            row[name] = _read_count(name, cell, 0, machines.periods - 1 if name == "period" else _LARGEST)
            continue
        spellings = {each.casefold(): each for each in names[name]} | {each: each for each in names[name]}
        row[name] = spellings.get(str(cell), spellings.get(str(cell).casefold()))
        if row[name] is None:
            raise CaseError(f'{name} must be {listed(names[name], "or")}, not "{cell}"')
    if (kind := _KINDS.get(str(cells.get("action", "")).lower())) is None:
        raise CaseError(f'the action must be K (keep), O (overhaul) or R (replace), not "{cells.get("action", "")}"')
    if not isinstance(share := cells.get("share", 1), int | float) or not 0 <= share <= 1:
        raise CaseError(f"the share must be from 0 to 1, not {share}")
    choice = str(cells["choice"]) if cells.get("choice") else None
    return row | action_fields(machines, resolve_action(machines.action_set, kind, choice, "there"), float(share))


def _read_count(name: str, cell: Any, least: int, most: int) -> int | str:
    found = re.fullmatch(r"([0-9]{1,9})(?:[.,]0{1,2})?\s*(\+|or more)?", str(cell).strip())
    if found is None or not least <= int(found[1]) <= most:
        raise CaseError(f'{name} must be a whole number from {least} to {most}, or one with a + after it, not "{cell}"')
    return f"{int(found[1])}+" if found[2] else int(found[1])


def rows_of_plan(machines: Machines, text: Any, choices: Any) -> list[Row]:
    """Whatever the grade. With no end, the plan says what to do in each state that it passes through."""
    action_set, plan = machines.action_set, text.replace("[", "").replace("]", "") if isinstance(text, str) else text
    actions = list(
        action_set.actions(parse_plan(action_set, plan, choices, None if machines.is_infinite else machines.periods))
    )
    if not machines.is_infinite:
        return [{"period": period, **action_fields(machines, action)} for period, action in enumerate(actions)]
    if not actions:
        raise CaseError("the plan is empty")
    repeated = text.partition("[")[2].replace("]", "") if isinstance(text, str) else ""
    cycle = list(action_set.actions(parse_plan(action_set, repeated, None, None)))
    # Until the counts stop, a cycle with no purchase leads to new states.
    turns = 1 + (
        min(max(machines.state_caps[:2]), _MOST_TURNS) if not any(action_set.kind(each).buys for each in cycle) else 0
    )
    conditions = [name for name in conditions_of(machines) if name != "grade"]
    state, ends, rows = initial_state(machines, 1), binding_caps(machines), {}
    for period, action in enumerate(actions + cycle * turns):
        values: Row = {name: capped_label(int(value[0]), ends.get(name)) for name, value in state._asdict().items()}
        values["model"] = names_of(machines)["model"][values["model"]]
        if rows.setdefault(tuple((name, values[name]) for name in conditions), action) != action:
            cause = "the plan meets the machine as before, and acts otherwise: a policy cannot"
            raise CaseError(f"in period {period} {cause}")
        state = apply_actions(machines, state, np.array([action_set.codes[action]])).older()
    for_ever = [action_fields(machines, "K")] * (set(cycle) == {"K"})
    return [dict(state) | action_fields(machines, action) for state, action in rows.items()] + for_ever
