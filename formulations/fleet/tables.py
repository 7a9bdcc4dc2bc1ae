"""A fleet's plan as tables: by period, by limit, by asset, and beside other ways to plan."""

from typing import Any

import numpy as np

from ..arrays import Ints
from ..family import Answer, Table
from ..horizon.tables import amounts_of, notes_on_amounts, period_columns
from .baselines import free_plans, oldest_first
from .ledger import Plans, accounts_of, named_totals, plans_in
from .limits import limits_of
from .problem import FleetCase

_SHADOW = (
    "A shadow price is the present cost that one more unit would save in the relaxation, where machines may split."
)


def schedule(case: FleetCase, answer: Answer) -> Table:
    limits, amounts = limits_of(case), amounts_of(batch.machines for batch in case.batches)
    accounts = accounts_of(case, plans_in(case, answer.decisions), limits)
    columns: dict[str, Any] = period_columns(case, case.periods + 1)
    for name, values in accounts.totals.items():
        columns[name] = (values if name in ("failures", *amounts) else values.round().astype(int)).tolist()
    for name in ("other_cost", "present_cost"):
        columns[name][0] += answer.added_cost
    unprinted = [name for name in ("failures", *amounts[:-1]) if not any(columns[name])]
    unprinted += ["machines"] * (len(set(columns["machines"][:-1])) == 1)
    for number, (limit, use) in enumerate(zip(limits, accounts.uses, strict=True)):
        label = limit.label if f"{limit.label}_use" not in columns else f"{limit.label} ({number + 1})"
        prices = [None] * case.periods if answer.evidence is None else answer.evidence[number].tolist()
        columns |= {f"{label}_use": [*use.tolist(), None], f"{label}_shadow_price": [*prices, None]}
        unprinted += [f"{label}_use", f"{label}_shadow_price"]
    note = "The last row is the final sale. " * (case.end_value == "sale")
    note += "Only the present cost is discounted." * bool(case.discount_rate) + notes_on_amounts(case, amounts)
    totals = ("overhauls", "replacements", "failures", *amounts)
    return Table("Schedule", columns, note.strip(), money=amounts, totals=totals, unprinted=unprinted)


def choices(case: FleetCase, answer: Answer) -> Table | None:
    if not (totals := named_totals(case, plans_in(case, answer.decisions))):
        return None
    columns, headings = period_columns(case, case.periods), {}
    for group, by_name in totals.items():
        for name, values in by_name.items():
            columns[f"{group}_{name}"] = (values if group == "quantity" else values.round().astype(int)).tolist()
            verb = "run " if group == "running" else "buy " * (group == "choice" and name in case.menu.models)
            headings[f"{group}_{name}"] = verb + name
    sums = [name for name in headings if not name.startswith("running_")]
    return Table("What is bought, overhauled and run", columns, headings=headings, totals=sums)


def _choices_in(case: FleetCase, plans: Plans) -> list[str]:
    """In order, which `evaluate` reads back."""
    return [" ".join(filter(None, case.menu.decisions(codes)["choices"])) for codes in plans.letters.T]


def limit_use(case: FleetCase, answer: Answer) -> Table | None:
    if not (limits := limits_of(case)):
        return None
    uses, rows = accounts_of(case, plans_in(case, answer.decisions), limits).uses, []
    for number, (limit, use) in enumerate(zip(limits, uses, strict=True)):
        totals, upper = limit.totals(use), limit.upper
        if limit.span == "so_far":
            # What each period has to spend, with what was left before it.
            totals, upper = use, upper - totals + use
        for row, (lower, used, most) in enumerate(
            zip(limit.lower.tolist(), totals.tolist(), upper.tolist(), strict=True)
        ):
            period = None if limit.span == "horizon" else row + (case.first_year or 0)
            price = None if answer.evidence is None else float(answer.evidence[number, row])
            rows.append(
                (limit.label, period, lower if lower > -np.inf else None, used, most if most < np.inf else None, price)
            )
    names = ["limit", "period" if case.first_year is None else "year", "at_least", "use", "at_most", "shadow_price"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    unprinted = [name for name, cells in columns.items() if all(cell is None for cell in cells)]
    note = (
        _SHADOW
        if answer.evidence is not None
        else "Shadow prices come from the decomposition, which did not solve this."
    )
    return Table(
        "Limits", columns, note, money=("at_least", "use", "at_most"), precise=("shadow_price",), unprinted=unprinted
    )


def by_asset(case: FleetCase, answer: Answer) -> Table:
    plans, (free, free_costs) = plans_in(case, answer.decisions), free_plans(case)
    costs = accounts_of(case, plans, ()).costs
    extra = costs - free_costs[plans.rows]
    extra[np.abs(extra) <= 1e-9 * np.abs(costs)] = 0
    delay = np.max(
        [_first(plans.kinds, kinds) - _first(free.kinds, kinds)[plans.rows] for kinds in (b"R", b"OR")], axis=0
    )
    columns = {
        "id": case.assets.ids[plans.rows].tolist(),
        "count": plans.counts.tolist(),
        "plan": plans.texts(),
        **({"choices": _choices_in(case, plans)} if case.menu.choices else {}),
        "present_cost": (costs * plans.counts).tolist(),
        "free_plan": np.array(free.texts(), dtype=object)[plans.rows].tolist(),
        **(
            {"free_choices": np.array(_choices_in(case, free), dtype=object)[plans.rows].tolist()}
            if case.menu.choices
            else {}
        ),
        "put_off": np.maximum(delay, 0).tolist(),
        "extra_cost": (extra * plans.counts).tolist(),
    }
    note = "The free plan is the asset's best with no limits. Put off: how many periods its next work waits."
    money = ("present_cost", "extra_cost")
    unprinted = ["count"] * bool(plans.counts.max() == 1) + ["free_choices"]
    return Table("Assets", columns, note, money=money, totals=money, unprinted=unprinted)


def alternatives(case: FleetCase, answer: Answer) -> Table:
    limits = limits_of(case)
    own = accounts_of(case, plans_in(case, answer.decisions), ()).price.cost + answer.added_cost
    costs = {"this plan": own, "no limits": float(free_plans(case)[1] @ case.assets.counts)}
    note = "Added rules and their costs are left out of the others." * answer.extended
    if (usual := oldest_first(case)) is not None:
        price = accounts_of(case, usual, limits).price
        costs |= {} if price.broken else {"oldest first": price.cost}
        note += (
            f" Replacing the oldest first would fail: {price.broken}."
            if price.broken
            else " Oldest first: replace the oldest machines each period until a limit is reached."
        )
    differences = [0.0 if abs(cost - own) <= 1e-9 * abs(own) else cost - own for cost in costs.values()]
    columns = {"planning": list(costs), "present_cost": list(costs.values()), "difference": differences}
    return Table(
        "What the limits cost, and what the plan saves", columns, note.strip(), money=("present_cost", "difference")
    )


def _first(letters: Ints, kinds: bytes) -> Ints:
    """The period of the first such action, or the horizon's end."""
    return np.argmax(np.vstack([np.isin(letters, list(kinds)), np.ones(letters.shape[1], dtype=bool)]), axis=0)
