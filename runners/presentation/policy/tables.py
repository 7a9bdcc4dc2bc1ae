"""The tables of one machine's policy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import OVERHAUL, REPLACE
from ....formulations.equipment.limits import Resource, limits_of, named_resources
from ....formulations.evaluation.cash_flows import resource_use
from ....formulations.evaluation.plans import cash_flow_names
from ....formulations.horizon.policies.methods import evaluation_of
from ....formulations.horizon.policies.post_optimality import period_means, reached_rows
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.mdp.policy_evaluation import PolicyEvaluation
from ....formulations.mdp.policy_rows import Row, action_in, conditions_of, least_of, names_of
from ..periods import Columns, cash_flow_note, empty_columns, limit_columns, period_columns, sentences
from ..presenter import TableMakers
from ..table import Table

_FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN = 10, 50

# The cells that name a row of the policy table. The age comes last, and is text such as "9+" where it is open-ended.
_RowKey = tuple[Any, ...]


def percent(share: float) -> str:
    """Format a probability between 0 and 1, never rounding it to 0% or 100%."""
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else "<1%" if share < 0.01 else ">99%"


def periods_shown(solution: Solution) -> int:
    """Return how many periods of an infinite horizon are shown one by one."""
    return int(np.clip(len(solution.decisions.get("plan", "")), _FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN))


def schedule(case: HorizonCase, solution: Solution) -> Table:
    """Tabulate the expected state, actions and cash flows by period. An infinite horizon ends in a long-run row."""
    evaluation = evaluation_of(case, solution.decisions)
    mean, entries = period_means(evaluation, periods_shown(solution)), evaluation.cash_flows
    cash_flows, named = cash_flow_names([evaluation.machines]), named_resources([evaluation.machines])
    resources = {"age": Resource(of="age")} | {
        f"{kind.noun}s": Resource((kind.letter,)) for kind in (OVERHAUL, REPLACE)
    }
    headings = {} if case.discount_rate else {"present_cost": "cost"}
    for group in ("grade", "running", "quantity"):
        for name, resource in named.get(group, {}).items():
            resources[f"{group}_{name}"] = resource
            headings[f"{group}_{name}"] = f"run {name}" if group == "running" else name
    means: Columns = {
        name: mean(resource_use(each, evaluation.steps, entries)).tolist() for name, each in resources.items()
    }
    means |= {name: mean(getattr(entries, name)).tolist() for name in ("failures", *cash_flows[:-2])}
    costs = mean(entries.cost)
    if case.is_infinite and case.inflation:
        levels = np.append(evaluation.machines.price_level(np.arange(len(costs) - 1)), 1.0)
        means |= {name: (levels * means[name]).tolist() for name in cash_flows[:-2]}
    means["other_cost"] = [0.0] * len(costs)
    means["present_cost"] = (costs * evaluation.discount ** np.arange(len(costs))).tolist()
    last_row = _finish_long_run(case, evaluation, means) if case.is_infinite else _append_end(case, evaluation, means)
    for name in ("other_cost", "present_cost"):
        means[name][0] += evaluation.upfront_cost
        means[name][-1 if case.is_infinite and not case.discount_rate else 0] += solution.added_cost

    columns = period_columns(case, len(means["age"]))
    unprinted = [name for name in ("overhauls", "failures", *cash_flows[:-1]) if not any(means[name])]
    totals = ("overhauls", "replacements", *cash_flows)
    if case.is_infinite:
        columns = {name: [*cells[:-1], None] for name, cells in columns.items()}
        totals = ("present_cost",) if case.discount_rate else ()
    if evaluation.policy.has_stopped_ageing(evaluation.state).any():
        # Nothing depends on the age beyond its cap, so it is not counted further and has no known mean.
        means["age"] = [None] * len(costs)
        unprinted.append("age")
    if is_deterministic := "cycle" in solution.decisions:
        codes = mean(evaluation.steps.codes)[:-1].round().astype(int).tolist()
        columns["age"] = [*(None if age is None else round(age) for age in means.pop("age")[:-1]), None]
        columns["action"] = [*(case.action_set.format_action(case.action_set.names[code]) for code in codes), "later"]
        unprinted += ["overhauls", "replacements", *(name for name in resources if name.startswith("running_"))]
    note = sentences(
        (not is_deterministic, "All numbers are expected values for one machine. Its state is that before the action."),
        (True, last_row),
        (True, cash_flow_note(case, cash_flows)),
    )
    return Table("What to expect", columns | means, note, headings, cash_flows, totals=totals, unprinted=unprinted)


def _append_end(case: HorizonCase, evaluation: PolicyEvaluation, means: Columns) -> str:
    """Append the row for the end of a finite horizon to `means`, and return the note on that row."""
    probability, value, tax = evaluation.ending
    last = dict.fromkeys(("failures", *cash_flow_names([evaluation.machines])), 0.0) | {
        "age": float(probability @ evaluation.state.age[evaluation.period == case.periods]),
        "resale": float(probability @ value),
        "tax": float(probability @ tax),
        "present_cost": float(probability @ (tax - value)) * evaluation.discount**case.periods,
    }
    for name, cells in means.items():
        cells.append(last.get(name))
    return "The last row is the final sale." if case.end_value == "sale" else ""


def _finish_long_run(case: HorizonCase, evaluation: PolicyEvaluation, means: Columns) -> str:
    """Put the present cost of all later periods in the last row of `means`, and return the note on that row."""
    note = "The last row is an average period in the long run"
    if not case.discount_rate:
        return f"{note}."
    costs = means["present_cost"]
    costs[-1] = evaluation.cost_and_magnitude[0] - evaluation.upfront_cost - sum(costs[:-1])
    money = ", in period 0's money" if case.inflation else ""
    return f"{note}{money}, but its present cost is that of all later periods."


def actions(case: HorizonCase, solution: Solution) -> Table:
    """Tabulate the policy's rows, one for each state and action."""
    rows, choice = solution.decisions["policy"], ["choice"] if case.action_set.choices else []
    names = [*conditions_of(machine_of(case), rows), "action", *choice, "share"]
    note = "The share is below 1 where the policy randomises. `wearplan evaluate --plan` reads this table back."
    return Table("Actions", {name: [row.get(name) for row in rows] for name in names}, note)


def full_state_rows(case: HorizonCase, solution: Solution) -> list[Row]:
    """Return the policy's rows if each names every state variable, or else rows for the states that it reaches."""
    rows = solution.decisions["policy"]
    variables = set(conditions_of(machine_of(case), rows))
    if all(variables <= row.keys() for row in rows):
        return rows
    return reached_rows(evaluation_of(case, solution.decisions))


def policy(case: HorizonCase, solution: Solution) -> Table:
    """Tabulate the action in each state, with a column for each period.

    Over an infinite horizon the columns are grades, and consecutive ages with the same actions share a row.
    """
    machines, rows = machine_of(case), full_state_rows(case, solution)
    across, order = "grade" if case.is_infinite else "period", names_of(machines)
    down = [*(name for name in conditions_of(machines, rows) if name not in (across, "age")), "age"]
    cells: dict[_RowKey, dict[object, str]] = defaultdict(dict)
    for row in rows:
        line, column = cells[tuple(row[name] for name in down)], row.get(across)
        text = case.action_set.format_action(action_in(row)) + (f" {percent(row['share'])}" if row["share"] < 1 else "")
        line[column] = f"{line[column]}, {text}" if column in line else text

    def rank(state: _RowKey) -> list[int]:
        values = zip(down, state, strict=True)
        return [order[name].index(value) if name in order else least_of(value) for name, value in values]

    states = sorted(cells, key=rank)
    spans = list(_age_spans(states, cells)) if case.is_infinite else [(state, state[-1]) for state in states]
    columns: Columns = {name: [state[position] for state, _ in spans] for position, name in enumerate(down)}
    columns["age"] = [ages for _, ages in spans]
    keys: Mapping[str, object] = {str(period + (case.first_year or 0)): period for period in range(case.stages)}
    if case.is_infinite:
        keys = {f"grade {grade}" if grade in columns else grade: grade for grade in machines.grades} or {"action": None}
    columns |= {heading: [cells[state].get(key) for state, _ in spans] for heading, key in keys.items()}
    title = f"Policy: the action in each state (rows) and {across} (columns)" if len(keys) > 1 else "Policy"
    note = "A blank means that the state does not occur." if any(None in columns[heading] for heading in keys) else ""
    return Table(title, columns, note, headings={heading: heading for heading in keys}, key_columns=len(down))


def _age_spans(states: list[_RowKey], cells: Mapping[_RowKey, object]) -> Iterator[tuple[_RowKey, str]]:
    """Yield the first state of each run of consecutive ages with the same actions, and its ages, as in "1 to 4"."""
    # The age less the position is constant along consecutive ages.
    runs = ((state[:-1], least_of(state[-1]) - position, cells[state]) for position, state in enumerate(states))
    for _, run in groupby(zip(runs, states, strict=True), key=lambda pair: pair[0]):
        members = [state for _, state in run]
        first, last = least_of(members[0][-1]), members[-1][-1]
        yield members[0], f"{first}+" if isinstance(last, str) else f"{first} to {last}" if last > first else str(first)


def limit_use(case: HorizonCase, solution: Solution) -> Table | None:
    """Tabulate the bounds, use and shadow price of each limit on an expected value."""
    if not (limits := {number: limit for number, limit in enumerate(limits_of(case)) if limit.is_expected}):
        return None
    evaluation, rows = evaluation_of(case, solution.decisions), []
    for number, limit in limits.items():
        for row, used in enumerate(limit.totals(evaluation.use(limit)[0]).tolist()):
            period = None if limit.span == "horizon" or case.is_infinite else row
            dual = solution.duals and float(solution.duals.limits[number][row])
            rows.append((limit.label, period, float(limit.lower[row]), used, float(limit.upper[row]), dual))
    weighted = ", weighted as their costs are" if case.discount_rate else ""
    note = sentences(
        (solution.duals, "One more unit of a limit would save about its shadow price."),
        (case.is_infinite, f"The use is a mean over all periods{weighted}."),
    )
    columns = limit_columns(case, rows)
    return Table(
        "Limits on expected values", columns, note, precise=list(columns)[2:], unprinted=empty_columns(columns)
    )


TABLES: TableMakers[HorizonCase] = {"schedule": schedule, "policy": policy, "actions": actions, "limits": limit_use}
