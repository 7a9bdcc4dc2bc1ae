"""A plan's schedule, what its other options would cost, and the policy for every period and state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import ACTION_KINDS
from ....formulations.equipment.limits import limits_of, named_resources
from ....formulations.equipment.machines import Machines
from ....formulations.equipment.planning import Planning
from ....formulations.evaluation.plans import cash_flow_names
from ....formulations.evaluation.transitions import depends_on_age_alone
from ....formulations.horizon.methods import evaluation_of, network_of
from ....formulations.horizon.problem import HorizonCase, machine_of
from ....formulations.network.builder import build_network
from ....formulations.network.optimal_plans import TIE, action_values, rests_on_missing_input
from ....formulations.network.recursion import backward_recursion
from ....formulations.network.states import is_age_only
from ..table import Table

EXTRA = {letter: f"extra_if_{kind.verb}" for letter, kind in ACTION_KINDS.items()}


def notes_on_amounts(case: Planning, amounts: Sequence[str]) -> str:
    note = " Tax below 0 is tax saved." * ("tax" in amounts)
    note += " Cash flows include inflation." * bool(case.inflation)
    if case.end_value == "stationary":
        note += " The last row's resale is no sale: it is what a machine is worth in further use, against buying one."
    return note


def standing_columns(machines: Machines) -> list[str]:
    """What a schedule shows of the machine beside its age."""
    has_two_ages = any(each.overhauls for each in machines.models) and not machines.wears_by_meter
    return ["calendar_age"] * bool(has_two_ages and not depends_on_age_alone(machines))


def recursion_applies(case: HorizonCase, solution: Solution) -> bool:
    """Whether the DP's values are this problem's: no limit or added rule ties one period to another."""
    return not solution.extended and all(limit.only_deletes_arcs for limit in limits_of(case))


def extra_costs(case: HorizonCase, plan: Sequence[str]) -> list[dict[str, float]]:
    """In each period, what each open action costs beyond the plan's, if the best actions follow either."""
    network = network_of(case)
    values = backward_recursion(network)
    choices = {choice.name: choice for choice in network.actions}
    state, worth, extras = int(network.start[0]), 1.0, []
    for period, action in enumerate(plan):
        costs = dict(zip(choices, action_values(network, values, period)[:, state].tolist(), strict=True))
        own = costs[action]
        gaps = {name: 0.0 if abs(cost - own) <= TIE * abs(own) else cost - own for name, cost in costs.items()}
        extras.append({name: worth * gap for name, gap in gaps.items() if math.isfinite(gap)})
        state = int(network.ageing.to[choices[action].move.to[state]])
        worth *= float(network.discount[0])
    return extras


def period_columns(case: Planning, count: int) -> dict[str, list[Any]]:
    periods = list(range(count))
    years = {} if case.first_year is None else {"year": [case.first_year + period for period in periods]}
    dates = {"date": case.period_starts(periods).astype(str).tolist()} if case.names_periods_by_date else {}
    return {"period": periods, **years, **dates}


def schedule(case: HorizonCase, solution: Solution) -> Table:
    evaluation, action_set = evaluation_of(case, solution.decisions), case.action_set
    machines = evaluation.steps.machines
    amounts, columns = cash_flow_names([machines]), period_columns(case, case.periods + 1)
    if action_set.models:
        columns["model"] = [machines.models[place].name for place in evaluation.state.model[:, 0].tolist()]
    columns["age"] = evaluation.age[:, 0].tolist()
    columns |= {name: getattr(evaluation.state, name)[:, 0].tolist() for name in standing_columns(machines)}
    by_meter = ["meter"] * (case.usage is not None) + ["wear"] * machines.wears_by_meter
    columns |= {name: getattr(evaluation, name)[:, 0].tolist() for name in by_meter}
    columns["action"] = [*solution.decisions["plan"], "sell" if case.end_value == "sale" else "go on"]
    if action_set.choices:
        columns["choice"] = [*solution.decisions["choices"], None]
    columns |= {name: getattr(evaluation, name)[:, 0].tolist() for name in ("failures", *amounts)}
    for name in ("other_cost", "present_cost"):
        columns[name][0] += solution.added_cost
    quantities = {f"quantity_{name}": each for name, each in named_resources([machines]).get("quantity", {}).items()}
    columns |= {name: [*evaluation.use(measure)[:, 0].tolist(), None] for name, measure in quantities.items()}

    exact = recursion_applies(case, solution)
    extras = extra_costs(case, action_set.actions(solution.decisions)) if exact else [{}] * case.periods
    for kind, name in EXTRA.items():
        actions = action_set.covered_by(kind)
        columns[name] = [*(min((own[each] for each in actions if each in own), default=None) for own in extras), None]
    unused = [name for name in ("failures", *amounts[:-1]) if not any(columns[name])]
    unused += [name for name in EXTRA.values() if action_set.choices or all(cell is None for cell in columns[name])]
    note = f"{'Model and age are' if action_set.models else 'Age is'} before the action."
    note += " So are the meter and the wear, which is in nominal periods." * machines.wears_by_meter
    note += " Only the present cost is discounted." * bool(case.discount_rate) + notes_on_amounts(case, amounts)
    if exact and not action_set.choices:
        note += ' "If K, O, R": how much more that action would cost, with the best plan after it; blank if barred.'
    if "other_cost" not in unused:
        note += " Other cost: the first machine's price, and what added rules cost."
    headings = {name: f"if {kind}" for kind, name in EXTRA.items()}
    return Table(
        "Schedule",
        columns,
        note,
        headings=headings | {name: measure.quantity for name, measure in quantities.items()},
        money=(*amounts, *EXTRA.values()),
        totals=("failures", *amounts, *quantities),
        unprinted=unused,
    )


def options(case: HorizonCase, solution: Solution) -> Table | None:
    if not recursion_applies(case, solution):
        return None
    extras = extra_costs(case, case.action_set.actions(solution.decisions))
    costs = {
        case.action_set.format_action(action): [each.get(action) for each in extras] for action in case.action_set.codes
    }
    return Table(
        "What each other action would add to the present cost",
        period_columns(case, case.periods) | costs,
        "With the best plan after it; blank if barred.",
        headings={name: name for name in costs},
        money=list(costs),
        unprinted=[name for name, cells in costs.items() if all(cell is None for cell in cells)],
    )


def policy(case: HorizonCase, solution: Solution) -> Table | None:
    """The best actions by state and period: at every age if that is all of the state, or else where plans can lead."""
    if not recursion_applies(case, solution):
        return None
    machines = machine_of(case)
    note = 'Two letters are a tie; "-": no plan from there; "?": the case has no data for ages that could follow.'
    if is_age_only(machines):
        oldest = min(case.initial_age + case.periods - 1, max(case.rules.max_age or math.inf, case.initial_age))
        network = build_network(machines, limits_of(case), oldest_start=int(oldest))
        rows = np.arange(int(oldest) + 1)
        reached = np.ones((case.periods, len(rows)), dtype=bool)
        if machines.models[0].max_calendar_age is not None:
            # No plan reaches that limit, so the calendar age is not counted. An older machine might.
            reached = rows <= case.initial_age + np.arange(case.periods)[:, np.newaxis]
    else:
        network, note = network_of(case), 'Two letters are a tie; "-": no plan from there; blank: no plan leads there.'
        reached = np.array([stage.before[:, 0] for stage in network.walk()])
        rows = np.flatnonzero(reached.any(axis=0))
        if machines.wears_by_meter:
            rows = rows[np.lexsort((network.ages[rows], network.states.model[rows]))]
        reached = reached[:, rows]
    values = backward_recursion(network)
    unknown = rests_on_missing_input(network)[:, :, 0] if network.missing_inputs else None
    words, states = (
        [case.action_set.format_action(each.name) for each in network.actions],
        list(map(network.describe, rows.tolist())),
    )
    columns: dict[str, Any] = {name: [state[name] for state in states] for name in network.state_variables}
    if machines.wears_by_meter and any(model.is_rejuvenated for model in machines.models):
        columns["wear_removed"] = (network.ages - network.states.age)[rows].tolist()
        columns["age"] = columns.pop("calendar_age")
    for period in range(case.periods):
        costs = action_values(network, values, period)[:, rows]
        least = costs.min(axis=0)
        best = np.isfinite(costs) & (costs <= least + TIE * np.abs(least))
        sets, which = np.unique(2 ** np.arange(len(costs)) @ best, return_inverse=True)
        spelt = ["".join(word for bit, word in enumerate(words) if each >> bit & 1) or "-" for each in sets.tolist()]
        cells = np.array(spelt, dtype=object)[which]
        if unknown is not None:
            cells[unknown[period, rows]] = "?"
        cells[~reached[period]] = None
        columns[str(period + (case.first_year or 0))] = cells.tolist()
    where = "at each age" if len(network.state_variables) == 1 else "in each state"
    return Table(f"Policy: the best action {where} (rows) in each period (columns)", columns, note)
