"""The tables of a fleet's plan: by period, by limit, by asset, by class, and beside other ways to plan."""

import numpy as np

from ....formulations.core.arrays import Bools, Floats, Ints
from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import buys, rejuvenates
from ....formulations.equipment.equipment_model import NO_LIMIT
from ....formulations.evaluation.plans import cash_flow_names
from ....formulations.fleet.baselines import (
    BUYS_BEFORE_THE_SALE,
    economic_life_policy,
    oldest_first,
    unconstrained_plans,
)
from ....formulations.fleet.components.limits import limits_of
from ....formulations.fleet.evaluation import (
    FleetEvaluation,
    Plans,
    evaluate_fleet,
    evaluations_by_batch,
    named_totals,
    plans_in,
)
from ....formulations.fleet.problem import FleetCase
from ..periods import cash_flow_note, empty_columns, limit_columns, period_columns, sentences
from ..presenter import TableMakers
from ..table import Table


def _evaluated(case: FleetCase, solution: Solution) -> tuple[Plans, FleetEvaluation]:
    """Return the solution's plans and their evaluation, which is slow to repeat for each table of a large fleet."""
    if "evaluated" not in solution.derived:
        plans = plans_in(case, solution.decisions)
        solution.derived["evaluated"] = plans, evaluate_fleet(case, plans, limits_of(case))
    return solution.derived["evaluated"]


def _unconstrained(case: FleetCase, solution: Solution) -> tuple[Plans, Floats]:
    if "unconstrained" not in solution.derived:
        solution.derived["unconstrained"] = unconstrained_plans(case)
    return solution.derived["unconstrained"]


def schedule(case: FleetCase, solution: Solution) -> Table:
    """Tabulate the fleet's actions and cash flows by period. Files also get each limit's use and shadow price."""
    limits, cash_flows = limits_of(case), cash_flow_names(batch.machines for batch in case.batches)
    _, evaluation = _evaluated(case, solution)
    columns = period_columns(case, case.periods + 1)
    for name, values in evaluation.totals.items():
        columns[name] = (values if name in ("failures", *cash_flows) else values.round().astype(int)).tolist()
    for name in ("other_cost", "present_cost"):
        columns[name][0] += solution.added_cost
    unprinted = [name for name in ("failures", *cash_flows[:-1]) if not any(columns[name])]
    if len(set(columns["machines"][:-1])) == 1:
        unprinted.append("machines")
    for number, (limit, use) in enumerate(zip(limits, evaluation.uses, strict=True)):
        label = limit.label if f"{limit.label}_use" not in columns else f"{limit.label} ({number + 1})"
        duals = [None] * case.periods if solution.duals is None else solution.duals.limits[number].tolist()
        columns |= {f"{label}_use": [*use.tolist(), None], f"{label}_shadow_price": [*duals, None]}
        unprinted += [f"{label}_use", f"{label}_shadow_price"]
    note = sentences(
        (case.end_value == "sale", "The last row is the final sale."),
        (case.discount_rate, "Only the present cost is discounted."),
        (True, cash_flow_note(case, cash_flows)),
    )
    totals = ("overhauls", "replacements", "failures", *cash_flows)
    return Table("Schedule", columns, note, money=cash_flows, totals=totals, unprinted=unprinted)


def choices(case: FleetCase, solution: Solution) -> Table | None:
    """Tabulate by period the named choices taken, the equipment models running and the quantities used."""
    if not (totals := named_totals(case, _evaluated(case, solution)[0])):
        return None
    columns, headings = period_columns(case, case.periods), {}
    for group, by_name in totals.items():
        for name, values in by_name.items():
            columns[f"{group}_{name}"] = (values if group == "quantity" else values.round().astype(int)).tolist()
            is_purchase = group == "choice" and name in case.action_set.models
            headings[f"{group}_{name}"] = (
                f"run {name}" if group == "running" else f"buy {name}" if is_purchase else name
            )
    summed = [name for name in headings if not name.startswith("running_")]
    return Table("What is bought, overhauled and run", columns, headings=headings, totals=summed)


def limit_use(case: FleetCase, solution: Solution) -> Table | None:
    """Tabulate each limit's bounds, use and shadow price in each period."""
    if not (limits := limits_of(case)):
        return None
    uses, rows = _evaluated(case, solution)[1].uses, []
    for number, (limit, use) in enumerate(zip(limits, uses, strict=True)):
        totals, upper = limit.totals(use), limit.upper
        if limit.span == "so_far":
            # Show what each period has to spend, including what earlier periods left.
            totals, upper = use, upper - totals + use
        for row, sides in enumerate(zip(limit.lower.tolist(), totals.tolist(), upper.tolist(), strict=True)):
            dual = None if solution.duals is None else float(solution.duals.limits[number][row])
            rows.append((limit.label, None if limit.span == "horizon" else row, *sides, dual))
    note = (
        "One more unit of a limit would save about its shadow price, in present cost. It is the LP relaxation's dual."
    )
    if solution.duals is None:
        note = "There are no shadow prices, since only the decomposition gives them."
    columns, money = limit_columns(case, rows), ("at_least", "use", "at_most")
    return Table("Limits", columns, note, money=money, precise=("shadow_price",), unprinted=empty_columns(columns))


def by_asset(case: FleetCase, solution: Solution) -> Table:
    """Tabulate each asset's plan and cost beside its best plan without limits."""
    plans, evaluation = _evaluated(case, solution)
    costs, (unconstrained, unconstrained_costs) = evaluation.costs, _unconstrained(case, solution)
    extra = costs - unconstrained_costs[plans.rows]
    extra[np.abs(extra) <= 1e-9 * np.abs(costs)] = 0
    deferral = (_first_work(plans) - _first_work(unconstrained)[:, plans.rows]).max(axis=0)
    columns = {**case.assets.labels(plans.rows), "count": plans.counts.tolist(), "plan": plans.texts()}
    if case.action_set.choices:
        columns["choices"] = _choice_texts(case, plans)
    columns["present_cost"] = (costs * plans.counts).tolist()
    columns["free_plan"] = np.array(unconstrained.texts(), dtype=object)[plans.rows].tolist()
    if case.action_set.choices:
        columns["free_choices"] = np.array(_choice_texts(case, unconstrained), dtype=object)[plans.rows].tolist()
    columns |= {"put_off": np.maximum(deferral, 0).tolist(), "extra_cost": (extra * plans.counts).tolist()}
    note = (
        "The last two columns compare the plan with the asset's best plan without limits: how many periods later its "
        "next replacement or other work comes, and how much more it costs."
    )
    headings, money = (
        {"free_plan": "plan without limits", "put_off": "periods deferred"},
        ("present_cost", "extra_cost"),
    )
    unprinted = ["count", "free_choices"] if plans.counts.max() == 1 else ["free_choices"]
    return Table("Assets", columns, note, headings, money, totals=money, unprinted=unprinted)


def _choice_texts(case: FleetCase, plans: Plans) -> list[str]:
    """Return each plan's named choices in order, in the form that `evaluate` reads back."""
    return [" ".join(filter(None, choices)) for choices in plans.choices(case)]


def _first_work(plans: Plans) -> Ints:
    """Return each plan's first period with a purchase, and with a purchase or an overhaul, of shape (2, n_plans)."""

    def first(is_taken: Bools) -> Ints:
        return np.where(is_taken.any(axis=0), is_taken.argmax(axis=0), len(is_taken))

    return np.array([first(buys(plans.kinds)), first(buys(plans.kinds) | rejuvenates(plans.kinds))])


def by_class(case: FleetCase, solution: Solution) -> Table | None:
    """Tabulate each class's size, mean age, economic life, actions and cost."""
    assets = case.assets
    if not assets.class_names:
        return None
    plans, evaluation = _evaluated(case, solution)
    capital = np.zeros(len(plans.rows))
    for entries, _, of_batch in evaluations_by_batch(case, plans):
        capital[entries] = of_batch.capital.sum(axis=0)

    def total(per_machine: Floats | Ints | Bools | int) -> Floats:
        sums = np.bincount(assets.class_numbers[plans.rows], per_machine * plans.counts, len(assets.class_names))
        return sums.astype(float)

    lives = economic_life_policy(case).ages[case.in_service.argmax(axis=0), np.arange(len(assets))]
    shown, in_service = np.flatnonzero(total(1)).tolist(), case.in_service[0, plans.rows]
    present, total_age = total(in_service), total(assets.ages[plans.rows] * in_service)
    medians = [int(np.quantile(lives[assets.class_numbers == number], 0.5, method="lower")) for number in shown]
    columns = {
        "class": [assets.class_names[number] for number in shown],
        "machines": total(1)[shown].astype(int).tolist(),
        "mean_age": [float(total_age[number] / present[number]) if present[number] else None for number in shown],
        "economic_life": [life if life < NO_LIMIT else None for life in medians],
        "replacements": total(buys(plans.kinds).sum(axis=0))[shown].astype(int).tolist(),
        "overhauls": total(rejuvenates(plans.kinds).sum(axis=0))[shown].astype(int).tolist(),
        "capital": total(capital)[shown].tolist(),
        "present_cost": total(evaluation.costs)[shown].tolist(),
    }
    note = (
        "The economic life is the age at replacement with the least annual cost, without overhauls or limits. "
        "It is the median of the class, and blank where keeping for ever is best."
    )
    money, unprinted = ("capital", "present_cost"), [] if any(columns["overhauls"]) else ["overhauls"]
    totals = ("machines", "replacements", "overhauls", *money)
    return Table("Classes", columns, note, money=money, totals=totals, unprinted=unprinted)


def alternatives(case: FleetCase, solution: Solution) -> Table:
    """Tabulate the plan's cost beside the optimum without limits and the cost of the baseline policy."""
    limits = limits_of(case)
    planned = _evaluated(case, solution)[1].total.cost + solution.added_cost
    costs = {"this plan": planned, "no limits": float(_unconstrained(case, solution)[1] @ case.assets.counts)}
    baseline = evaluate_fleet(case, oldest_first(case), limits).total
    note = "The other rows leave out the constraints and costs of --extend. " if solution.extended else ""
    if baseline.violation or not np.isfinite(baseline.cost):
        cause = baseline.violation or "the case gives it no finite cost"
        note += f"Replacing at the economic life would fail: {cause}."
    else:
        name = "oldest first" if limits else "economic life"
        costs[name] = baseline.cost
        note += f"{name.capitalize()}: replace each machine at its economic life"
        note += "; when a limit is reached, the oldest go first and the others wait." if limits else "."
        note += f" {BUYS_BEFORE_THE_SALE}" if case.end_value == "sale" else ""
    differences = [0.0 if abs(cost - planned) <= 1e-9 * abs(planned) else cost - planned for cost in costs.values()]
    columns = {"planning": list(costs), "present_cost": list(costs.values()), "difference": differences}
    return Table("What the limits cost, and what the plan saves", columns, note, money=("present_cost", "difference"))


TABLES: TableMakers[FleetCase] = {
    "schedule": schedule,
    "assets": by_asset,
    "limits": limit_use,
    "alternatives": alternatives,
    "choices": choices,
    "classes": by_class,
}
