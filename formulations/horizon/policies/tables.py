"""A policy as tables: its rows, a grid to look actions up in, and its limits."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ...family import Answer, Table
from ..limits import limits_of
from ..machines import machine_of
from ..problem import HorizonCase
from .ledger import Course
from .methods import course_of, policy_of
from .policy import Row, action_fields, conditions_of, names_of
from .wording import percent


def actions(case: HorizonCase, answer: Answer) -> Table:
    rows = answer.decisions["policy"]
    names = [*conditions_of(machine_of(case)), "action", *["choice"] * bool(case.menu.choices), "share"]
    note = "The share is below 1 where the policy randomises. `wearplan evaluate --plan` reads this table back."
    return Table("Actions", {name: [row.get(name) for row in rows] for name in names}, note)


def reached_rows(course: Course) -> list[Row]:
    """The policy's rows for just the states that it leads to, with every condition filled in."""
    machines, steps = course.machines, course.steps
    names, values = names_of(machines), {"period": steps.period, **steps.before._asdict()}
    columns = {
        name: [names[name][each] for each in values[name].tolist()] if name in names else values[name].tolist()
        for name in conditions_of(machines)
    }
    taken = zip(steps.codes.tolist(), course.share.tolist(), strict=True)
    return [
        dict(zip(columns, state, strict=True)) | action_fields(machines, machines.menu.names[code], share)
        for state, (code, share) in zip(zip(*columns.values(), strict=True), taken, strict=True)
    ]


def whole_rows(case: HorizonCase, answer: Answer) -> list[Row]:
    """Its own rows if each names a whole state, and else those that it leads to."""
    rows, conditions = answer.decisions["policy"], set(conditions_of(machine_of(case)))
    return rows if all(conditions <= row.keys() for row in rows) else reached_rows(course_of(case, answer.decisions))


def policy(case: HorizonCase, answer: Answer) -> Table:
    """Periods are the columns or, with no end, grades. Ages in a row that agree share it."""
    machines, rows = machine_of(case), whole_rows(case, answer)
    across = "grade" if case.is_infinite else "period"
    down = [name for name in conditions_of(machines) if name not in (across, "age")]
    cells: dict[tuple[Any, ...], dict[Any, str]] = defaultdict(dict)
    for row in rows:
        own, word = (
            cells[(*(row[name] for name in down), row["age"])],
            case.menu.spell(row.get("choice") or row["action"]),
        )
        word += f" {percent(row['share'])}" * (row["share"] < 1)
        own[row.get(across)] = f"{own[row.get(across)]}, {word}" if row.get(across) in own else word
    order = names_of(machines)
    states = sorted(
        cells,
        key=lambda state: [
            order[name].index(value) if name in order else value
            for name, value in zip([*down, "age"], state, strict=True)
        ],
    )
    spans = list(_spans(states, cells)) if case.is_infinite else [(state, state[-1]) for state in states]
    caps = policy_of(case, answer.decisions).age_caps
    columns: dict[str, Any] = {name: [state[at] for state, _ in spans] for at, name in enumerate(down)}
    columns["age"] = [_ages(state[-1], last, last in caps) if case.is_infinite else last for state, last in spans]
    if case.is_infinite:
        keys = {grade if grade not in columns else f"grade {grade}": grade for grade in machines.grades} or {
            "action": None
        }
    else:
        keys = {str(period + (case.start_year or 0)): period for period in range(case.periods)}
    columns |= {heading: [cells[state].get(key) for state, _ in spans] for heading, key in keys.items()}
    title = f"Policy: the action in each state (rows) and {across} (columns)" if len(keys) > 1 else "Policy"
    note = "Blank: it does not come to that." * any(None in columns[heading] for heading in keys)
    return Table(title, columns, note, headings={heading: heading for heading in keys})


def _spans(states: list[tuple[Any, ...]], cells: dict[Any, Any]) -> Iterator[tuple[tuple[Any, ...], int]]:
    for _, run in groupby(enumerate(states), lambda each: (each[1][:-1], each[1][-1] - each[0], cells[each[1]])):
        members = [state for _, state in run]
        yield members[0], members[-1][-1]


def _ages(first: int, last: int, is_open: bool) -> str:
    return f"{first} or more" if is_open else f"{first} to {last}" if last > first else str(first)


def limit_use(case: HorizonCase, answer: Answer) -> Table | None:
    if not (limits := [limit for limit in limits_of(case) if limit.is_expected]):
        return None
    course, rows = course_of(case, answer.decisions), []
    for limit in limits:
        for row, used in enumerate(limit.totals(course.use(limit)[0]).tolist()):
            lower, upper = (float(side[row]) if np.isfinite(side[row]) else None for side in (limit.lower, limit.upper))
            period = None if limit.span == "horizon" or case.is_infinite else row + (case.start_year or 0)
            rows.append((limit.label, period, lower, used, upper, answer.evidence and answer.evidence[limit.name, row]))
    names = ["limit", "period" if case.start_year is None else "year", "at_least", "use", "at_most", "shadow_price"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    note = "A shadow price is the fall in cost for one more unit. " * bool(answer.evidence)
    if case.is_infinite:
        note += "The use is a mean over all periods" + ", weighted as their costs are" * bool(case.discount_rate) + "."
    unprinted = [name for name, cells in columns.items() if all(cell is None for cell in cells)]
    return Table("Limits on the mean", columns, note.strip(), precise=names[2:], unprinted=unprinted)
