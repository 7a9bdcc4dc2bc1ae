"""A policy as tables: its rows, a grid to look actions up in, and its limits."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ....formulations.core.solution import Solution
from ....formulations.equipment.limits import limits_of
from ....formulations.horizon.policies.methods import evaluation_of
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.mdp.policy_evaluation import PolicyEvaluation
from ....formulations.mdp.policy_rows import Row, action_fields, action_in, conditions_of, least_of, names_of
from ..table import Table
from .sentences import percent


def actions(case: HorizonCase, solution: Solution) -> Table:
    rows = solution.decisions["policy"]
    names = [*conditions_of(machine_of(case), rows), "action", *["choice"] * bool(case.action_set.choices), "share"]
    note = "The share is below 1 where the policy randomises. `wearplan evaluate --plan` reads this table back."
    return Table("Actions", {name: [row.get(name) for row in rows] for name in names}, note)


def reached_rows(evaluation: PolicyEvaluation) -> list[Row]:
    """The policy's rows for just the states that it leads to, with every condition filled in."""
    machines, steps = evaluation.machines, evaluation.steps
    taken = zip(steps.codes.tolist(), evaluation.share.tolist(), strict=True)
    states = evaluation.policy.conditions_in(steps.period, steps.before)
    return [
        state | action_fields(machines, machines.action_set.names[code], share)
        for state, (code, share) in zip(states, taken, strict=True)
    ]


def whole_rows(case: HorizonCase, solution: Solution) -> list[Row]:
    """Its own rows if each names a whole state, and else those that it leads to."""
    rows = solution.decisions["policy"]
    conditions = set(conditions_of(machine_of(case), rows))
    return (
        rows if all(conditions <= row.keys() for row in rows) else reached_rows(evaluation_of(case, solution.decisions))
    )


def policy(case: HorizonCase, solution: Solution) -> Table:
    """Periods are the columns or, with no end, grades. Then ages that agree share a row."""
    machines, rows = machine_of(case), whole_rows(case, solution)
    across, order = "grade" if case.is_infinite else "period", names_of(machines)
    down = [*(name for name in conditions_of(machines, rows) if name not in (across, "age")), "age"]
    cells: dict[tuple[Any, ...], dict[Any, str]] = defaultdict(dict)
    for row in rows:
        own, word = cells[tuple(row[name] for name in down)], case.action_set.format_action(action_in(row))
        word += f" {percent(row['share'])}" * (row["share"] < 1)
        own[row.get(across)] = f"{own[row.get(across)]}, {word}" if row.get(across) in own else word

    def rank(state: tuple[Any, ...]) -> list[int]:
        return [
            order[name].index(each) if name in order else least_of(each) for name, each in zip(down, state, strict=True)
        ]

    states = sorted(cells, key=rank)
    spans = list(_spans(states, cells)) if case.is_infinite else [(state, state[-1]) for state in states]
    columns: dict[str, Any] = {name: [state[at] for state, _ in spans] for at, name in enumerate(down)}
    columns["age"] = [ages for _, ages in spans]
    keys: dict[str, Any] = {str(period + (case.first_year or 0)): period for period in range(case.stages)}
    if case.is_infinite:
        keys = {f"grade {grade}" if grade in columns else grade: grade for grade in machines.grades} or {"action": None}
    columns |= {heading: [cells[state].get(key) for state, _ in spans] for heading, key in keys.items()}
    title = f"Policy: the action in each state (rows) and {across} (columns)" if len(keys) > 1 else "Policy"
    note = "Blank: it does not come to that." * any(None in columns[heading] for heading in keys)
    return Table(title, columns, note, headings={heading: heading for heading in keys}, key_columns=len(down))


def _spans(states: list[tuple[Any, ...]], cells: dict[Any, Any]) -> Iterator[tuple[tuple[Any, ...], str]]:
    """The first state of each run of ages with the same actions, and the run in words."""
    for _, run in groupby(enumerate(states), lambda at: (at[1][:-1], least_of(at[1][-1]) - at[0], cells[at[1]])):
        members = [state for _, state in run]
        first, last = least_of(members[0][-1]), members[-1][-1]
        yield members[0], f"{first}+" if isinstance(last, str) else f"{first} to {last}" if last > first else str(first)


def limit_use(case: HorizonCase, solution: Solution) -> Table | None:
    if not (limits := {at: limit for at, limit in enumerate(limits_of(case)) if limit.is_expected}):
        return None
    evaluation, rows = evaluation_of(case, solution.decisions), []
    for position, limit in limits.items():
        for row, used in enumerate(limit.totals(evaluation.use(limit)[0]).tolist()):
            lower, upper = (float(side[row]) if np.isfinite(side[row]) else None for side in (limit.lower, limit.upper))
            period = None if limit.span == "horizon" or case.is_infinite else row + (case.first_year or 0)
            price = solution.duals and float(solution.duals.limits[position][row])
            rows.append((limit.label, period, lower, used, upper, price))
    names = ["limit", "period" if case.first_year is None else "year", "at_least", "use", "at_most", "shadow_price"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    note = "A shadow price is the fall in cost for one more unit. " * bool(solution.duals)
    if case.is_infinite:
        note += "The use is a mean over all periods" + ", weighted as their costs are" * bool(case.discount_rate) + "."
    unprinted = [name for name, cells in columns.items() if all(cell is None for cell in cells)]
    return Table("Limits on the mean", columns, note.strip(), precise=names[2:], unprinted=unprinted)
