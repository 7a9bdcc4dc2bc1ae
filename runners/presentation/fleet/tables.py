"""A fleet's plan as tables: by period, by limit, by class, by asset, and beside other ways to plan."""

from typing import Any

import numpy as np

from ....formulations.core.arrays import Ints
from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import OVERHAUL, REPLACE
from ....formulations.equipment.equipment_model import NO_LIMIT
from ....formulations.evaluation.plans import cash_flow_names
from ....formulations.fleet.baselines import (
    BUYS_BEFORE_THE_SALE,
    economic_life_policy,
    oldest_first,
    unconstrained_plans,
)
from ....formulations.fleet.components.limits import limits_of
from ....formulations.fleet.evaluation import Plans, evaluate_fleet, evaluations_by_batch, named_totals, plans_in
from ....formulations.fleet.problem import FleetCase
from ..horizon.tables import notes_on_amounts, period_columns
from ..table import Table

_SHADOW = "One more unit of a limit would save at most its shadow price, in present cost, in the LP relaxation."


def schedule(case: FleetCase, solution: Solution) -> Table:
    limits, amounts = limits_of(case), cash_flow_names(batch.machines for batch in case.batches)
    accounts = evaluate_fleet(case, plans_in(case, solution.decisions), limits)
    columns: dict[str, Any] = period_columns(case, case.periods + 1)
    for name, values in accounts.totals.items():
        columns[name] = (values if name in ("failures", *amounts) else values.round().astype(int)).tolist()
    for name in ("other_cost", "present_cost"):
        columns[name][0] += solution.added_cost
    unprinted = [name for name in ("failures", *amounts[:-1]) if not any(columns[name])]
    unprinted += ["machines"] * (len(set(columns["machines"][:-1])) == 1)
    for number, (limit, use) in enumerate(zip(limits, accounts.uses, strict=True)):
        label = limit.label if f"{limit.label}_use" not in columns else f"{limit.label} ({number + 1})"
        prices = [None] * case.periods if solution.duals is None else solution.duals.limits[number].tolist()
        columns |= {f"{label}_use": [*use.tolist(), None], f"{label}_shadow_price": [*prices, None]}
        unprinted += [f"{label}_use", f"{label}_shadow_price"]
    note = "The last row is the final sale. " * (case.end_value == "sale")
    note += "Only the present cost is discounted." * bool(case.discount_rate) + notes_on_amounts(case, amounts)
    totals = ("overhauls", "replacements", "failures", *amounts)
    return Table("Schedule", columns, note.strip(), money=amounts, totals=totals, unprinted=unprinted)


def choices(case: FleetCase, solution: Solution) -> Table | None:
    if not (totals := named_totals(case, plans_in(case, solution.decisions))):
        return None
    columns, headings = period_columns(case, case.periods), {}
    for group, by_name in totals.items():
        for name, values in by_name.items():
            columns[f"{group}_{name}"] = (values if group == "quantity" else values.round().astype(int)).tolist()
            verb = "run " if group == "running" else "buy " * (group == "choice" and name in case.action_set.models)
            headings[f"{group}_{name}"] = verb + name
    sums = [name for name in headings if not name.startswith("running_")]
    return Table("What is bought, overhauled and run", columns, headings=headings, totals=sums)


def _choices_in(case: FleetCase, plans: Plans) -> list[str]:
    """In order, which `evaluate` reads back."""
    return [" ".join(filter(None, choices)) for choices in plans.choices(case)]


def limit_use(case: FleetCase, solution: Solution) -> Table | None:
    if not (limits := limits_of(case)):
        return None
    uses, rows = evaluate_fleet(case, plans_in(case, solution.decisions), limits).uses, []
    for number, (limit, use) in enumerate(zip(limits, uses, strict=True)):
        totals, upper = limit.totals(use), limit.upper
        if limit.span == "so_far":
            # What each period has to spend, with what was left before it.
            totals, upper = use, upper - totals + use
        for row, (lower, used, most) in enumerate(
            zip(limit.lower.tolist(), totals.tolist(), upper.tolist(), strict=True)
        ):
            period = None if limit.span == "horizon" else row + (case.first_year or 0)
            price = None if solution.duals is None else float(solution.duals.limits[number][row])
            rows.append(
                (limit.label, period, lower if lower > -np.inf else None, used, most if most < np.inf else None, price)
            )
    names = ["limit", "period" if case.first_year is None else "year", "at_least", "use", "at_most", "shadow_price"]
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    unprinted = [name for name, cells in columns.items() if all(cell is None for cell in cells)]
    note = (
        _SHADOW
        if solution.duals is not None
        else "Shadow prices come from the decomposition, which did not solve this."
    )
    return Table(
        "Limits", columns, note, money=("at_least", "use", "at_most"), precise=("shadow_price",), unprinted=unprinted
    )


def by_asset(case: FleetCase, solution: Solution) -> Table:
    plans, (free, free_costs) = plans_in(case, solution.decisions), unconstrained_plans(case)
    costs = evaluate_fleet(case, plans, ()).costs
    extra = costs - free_costs[plans.rows]
    extra[np.abs(extra) <= 1e-9 * np.abs(costs)] = 0
    delay = np.max(
        [_first(plans.kinds, kinds) - _first(free.kinds, kinds)[plans.rows] for kinds in (b"R", b"OR")], axis=0
    )
    columns = {
        **case.assets.labels(plans.rows),
        "count": plans.counts.tolist(),
        "plan": plans.texts(),
        **({"choices": _choices_in(case, plans)} if case.action_set.choices else {}),
        "present_cost": (costs * plans.counts).tolist(),
        "free_plan": np.array(free.texts(), dtype=object)[plans.rows].tolist(),
        **(
            {"free_choices": np.array(_choices_in(case, free), dtype=object)[plans.rows].tolist()}
            if case.action_set.choices
            else {}
        ),
        "put_off": np.maximum(delay, 0).tolist(),
        "extra_cost": (extra * plans.counts).tolist(),
    }
    note = "The free plan is the asset's best with no limits. Put off: how many periods its next work waits."
    money = ("present_cost", "extra_cost")
    unprinted = ["count"] * bool(plans.counts.max() == 1) + ["free_choices"]
    return Table("Assets", columns, note, money=money, totals=money, unprinted=unprinted)


def by_class(case: FleetCase, solution: Solution) -> Table | None:
    assets = case.assets
    if not assets.class_names:
        return None
    plans, size = plans_in(case, solution.decisions), len(assets.class_names)
    capital, numbers = np.zeros(len(plans.rows)), assets.class_numbers[plans.rows]
    for entries, _, evaluation in evaluations_by_batch(case, plans):
        capital[entries] = evaluation.capital.sum(axis=0)

    def total(for_one_machine: Any) -> Any:
        return np.bincount(numbers, for_one_machine * plans.counts, size)

    machines, due = total(1), economic_life_policy(case).ages[case.in_service.argmax(axis=0), np.arange(len(assets))]
    held, is_there = np.flatnonzero(machines).tolist(), case.in_service[0, plans.rows]
    present, total_age = total(is_there), total(assets.ages[plans.rows] * is_there)
    columns = {
        "class": [assets.class_names[number] for number in held],
        "machines": machines[held].astype(int).tolist(),
        "mean_age": [float(total_age[number] / present[number]) if present[number] else None for number in held],
        "economic_life": [_typical_life(due[assets.class_numbers == number]) for number in held],
        "replacements": total((plans.kinds == REPLACE.code).sum(axis=0))[held].astype(int).tolist(),
        "overhauls": total((plans.kinds == OVERHAUL.code).sum(axis=0))[held].astype(int).tolist(),
        "capital": total(capital)[held].tolist(),
        "present_cost": total(evaluate_fleet(case, plans, ()).costs)[held].tolist(),
    }
    note = (
        "The economic life is the age at replacement with the least annual cost, without overhauls or limits. "
        "It is the median of the class, and blank where keeping for ever is best."
    )
    money = ("capital", "present_cost")
    unprinted = ["overhauls"] * (not any(columns["overhauls"]))
    return Table(
        "Classes",
        columns,
        note,
        money=money,
        totals=("machines", "replacements", "overhauls", *money),
        unprinted=unprinted,
    )


def _typical_life(ages: Ints) -> int | None:
    median = int(np.quantile(ages, 0.5, method="lower"))
    return median if median < NO_LIMIT else None


def alternatives(case: FleetCase, solution: Solution) -> Table:
    limits = limits_of(case)
    own = evaluate_fleet(case, plans_in(case, solution.decisions), ()).total.cost + solution.added_cost
    costs = {"this plan": own, "no limits": float(unconstrained_plans(case)[1] @ case.assets.counts)}
    price, name = evaluate_fleet(case, oldest_first(case), limits).total, "oldest first" if limits else "economic life"
    note = "Added rules and their costs are left out of the others. " * solution.extended
    if price.violation or not np.isfinite(price.cost):
        note += f"Replacing at the economic life would fail: {price.violation or 'the case gives it no finite cost'}."
    else:
        costs[name] = price.cost
        note += f"{name.capitalize()}: replace each machine at its economic life"
        note += "; when a limit is reached, the oldest go first and the others wait." if limits else "."
        note += f" {BUYS_BEFORE_THE_SALE}" * (case.end_value == "sale")
    differences = [0.0 if abs(cost - own) <= 1e-9 * abs(own) else cost - own for cost in costs.values()]
    columns = {"planning": list(costs), "present_cost": list(costs.values()), "difference": differences}
    return Table(
        "What the limits cost, and what the plan saves", columns, note.strip(), money=("present_cost", "difference")
    )


def _first(letters: Ints, kinds: bytes) -> Ints:
    """The period of the first such action, or the horizon's end."""
    return np.argmax(np.vstack([np.isin(letters, list(kinds)), np.ones(letters.shape[1], dtype=bool)]), axis=0)
