"""A plan's schedule, and the policy for every period and age."""

import math
from typing import Any

import numpy as np

from ..family import Answer, Table
from .ages import build_network
from .dp import backward
from .ledger import codes_of, follow
from .limits import limits_of
from .machines import machines_of
from .methods import network_of
from .plans import TIE, outlooks, rests_on_gaps
from .problem import KINDS, VERBS, HorizonCase

AMOUNTS = ("repair_cost", "operating_cost", "revenue", "capital", "resale", "other_cost", "present_cost")
EXTRA = {kind: f"extra_if_{VERBS[kind]}" for kind in KINDS}


def recursion_applies(case: HorizonCase, answer: Answer) -> bool:
    """Whether the DP's values are this problem's: no limit or added rule ties one period to another."""
    return not answer.extended and all(limit.only_deletes_arcs for limit in limits_of(case))


def extra_costs(case: HorizonCase, plan: str, discounted: bool = True) -> list[dict[str, float]]:
    """In each period, what each open action costs beyond the plan's, if the best actions follow either."""
    network = network_of(case)
    values = backward(network)
    kinds = [choice.kind for choice in network.choices]
    state, worth, extras = int(network.start[0]), 1.0, []
    for period, letter in enumerate(plan):
        costs = dict(zip(kinds, outlooks(network, values, period)[:, state].tolist(), strict=True))
        own = costs[letter]
        gaps = {kind: 0.0 if abs(cost - own) <= TIE * abs(own) else cost - own for kind, cost in costs.items()}
        extras.append({kind: worth * gap for kind, gap in gaps.items() if math.isfinite(gap)})
        state = int(network.ageing.to[network.choices[kinds.index(letter)].move.to[state]])
        worth *= float(network.discount[0]) if discounted else 1.0
    return extras


def period_columns(case: Any, count: int) -> dict[str, list[Any]]:
    periods = list(range(count))
    years = {} if case.start_year is None else {"year": [case.start_year + period for period in periods]}
    return {"period": periods, **years}


def schedule(case: HorizonCase, answer: Answer) -> Table:
    plan = answer.decisions["plan"]
    ledger = follow(machines_of(case), codes_of(plan))
    columns = period_columns(case, case.periods + 1) | {"age": ledger.age[:, 0].tolist(), "action": [*plan, "sell"]}
    columns |= {name: getattr(ledger, name)[:, 0].tolist() for name in ("failures", *AMOUNTS)}
    for name in ("other_cost", "present_cost"):
        columns[name][0] += answer.added_cost

    exact = recursion_applies(case, answer)
    extras = extra_costs(case, plan) if exact else [{}] * case.periods
    columns |= {name: [*(each.get(kind) for each in extras), None] for kind, name in EXTRA.items()}
    unused = [name for name in ("failures", *AMOUNTS[:-1]) if not any(columns[name])]
    unused += [name for name in EXTRA.values() if all(cell is None for cell in columns[name])]
    note = (
        "Age is before the action. Only the present cost is discounted."
        if case.discount_rate
        else "Age is before the action."
    )
    if exact:
        note += ' "If K, O, R": how much more that action would cost, with the best plan after it; blank if barred.'
    if "other_cost" not in unused:
        note += " Other cost: the first machine's price, and what added rules cost."
    return Table(
        "Schedule",
        columns,
        note,
        headings={name: f"if {kind}" for kind, name in EXTRA.items()},
        money=(*AMOUNTS, *EXTRA.values()),
        totals=("failures", *AMOUNTS),
        unprinted=unused,
    )


def policy(case: HorizonCase, answer: Answer) -> Table | None:
    """The best actions by age and period, at every age up to the oldest that the machine can act at."""
    if not recursion_applies(case, answer):
        return None
    oldest = min(case.initial_age + case.periods - 1, max(case.rules.max_age or math.inf, case.initial_age))
    network = build_network(machines_of(case), limits_of(case), oldest_start=int(oldest))
    values = backward(network)
    unknown = rests_on_gaps(network)[:, :, 0] if network.gaps else None
    ages = np.arange(int(oldest) + 1)
    # Entry n spells the choices whose bits are set in n.
    spellings = np.array([""], dtype=object)
    for choice in network.choices:
        spellings = np.concatenate([spellings, spellings + choice.kind])
    spellings[0] = "-"
    columns: dict[str, Any] = {"age": ages.tolist()}
    for period in range(case.periods):
        costs = outlooks(network, values, period)[:, ages]
        least = costs.min(axis=0)
        best = np.isfinite(costs) & (costs <= least + TIE * np.abs(least))
        cells = spellings[2 ** np.arange(len(costs)) @ best]
        if unknown is not None:
            cells[unknown[period, ages]] = "?"
        columns[str(period + (case.start_year or 0))] = cells.tolist()
    note = 'Two letters are a tie; "-": no plan from there; "?": the case has no data for ages that could follow.'
    return Table("Policy: the best action at each age (rows) in each period (columns)", columns, note)
