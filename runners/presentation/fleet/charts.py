"""A fleet's plan in pictures."""

import numpy as np

from ....formulations.core.solution import Solution
from ....formulations.equipment.actions import KEEP, OVERHAUL, REPLACE
from ....formulations.fleet.components.limits import limits_of
from ....formulations.fleet.evaluation import evaluate_fleet, evaluations_by_batch, named_totals, plans_in
from ....formulations.fleet.problem import FleetCase
from ..charts import Chart, Grid, Panel, Series, Shade
from ..horizon.charts import ACTIONS, capital_chart, quantities_chart, tax_chart, time_label, times_of, windows_of
from . import tables

_MOST_ROWS, _MOST_LIMITS, _MOST_CLASSES = 40, 5, 8


def timeline(case: FleetCase, solution: Solution) -> Chart:
    plans = plans_in(case, solution.decisions)
    shown = np.arange(len(plans.rows))
    caption = (
        "Each row is an asset, or several identical machines on one plan. Those with the earliest work come first."
    )
    if len(shown) > _MOST_ROWS:
        spent = np.zeros(len(shown))
        for entries, _, evaluation in evaluations_by_batch(case, plans):
            spent[entries] = evaluation.capital.sum(axis=0) * plans.counts[entries]
        shown = np.argsort(-spent, kind="stable")[:_MOST_ROWS]
        share = f", {spent[shown].sum() / spent.sum():.1%} of it all" if spent.any() else ""
        caption += f" Of {len(spent):,} rows, these are the {_MOST_ROWS} that take the most capital{share}."
    works = np.isin(plans.kinds[:, shown], [OVERHAUL.code, REPLACE.code])
    shown = shown[np.argsort(np.where(works.any(axis=0), works.argmax(axis=0), case.periods), kind="stable")]
    letters = plans.kinds[:, shown].T
    cells = np.select([letters == code for code in (KEEP.code, OVERHAUL.code, REPLACE.code)], [0, 1, 2], 3)
    labels = case.assets.labels(plans.rows[shown])
    names = [
        f"{name}" + f" ({count:,} of them)" * bool(case.assets.counts[row] > 1)
        for name, row, count in zip(labels["id"], plans.rows[shown].tolist(), plans.counts[shown].tolist(), strict=True)
    ]
    kinds = labels.get("description") or labels.get("class") or [""] * len(shown)
    notes = [f"age {age}, {kind}".removesuffix(", ") for age, kind in zip(labels["age"], kinds, strict=True)]
    shades = (*ACTIONS, Shade("not in service (-)", "absent", "-"))
    grids = {
        title: Grid(cells[:, periods], shades, int(times_of(case)[periods][0]), names, notes)
        for title, periods in windows_of(case).items()
    }
    panels = [Panel(time_label(case), "", (), grid, title) for title, grid in grids.items()]
    return Chart("When each asset is overhauled or replaced", caption, panels)


def work(case: FleetCase, solution: Solution) -> Chart | None:
    plans = plans_in(case, solution.decisions)
    series = [
        Series("replaced", "bars", "replace", times_of(case), (plans.kinds == REPLACE.code) @ plans.counts),
        Series("overhauled", "bars", "overhaul", times_of(case), (plans.kinds == OVERHAUL.code) @ plans.counts),
    ]
    if not (series := [each for each in series if each.y.any()]):
        return None
    caption = "How many machines of the whole fleet are replaced or overhauled."
    return Chart(f"Work by {time_label(case)}", caption, [Panel(time_label(case), "machines", series)])


def models(case: FleetCase, solution: Solution) -> Chart | None:
    if not case.action_set.models:
        return None
    totals, times = named_totals(case, plans_in(case, solution.decisions)), times_of(case)
    names, panels = list(totals["running"]), []
    for group, y_label in (("running", "machines at work"), ("choice", "machines bought")):
        counts = {name: totals[group][name] for name in names if name in totals[group] and totals[group][name].any()}
        series = [Series(name, "bars", "other", times, count, names.index(name)) for name, count in counts.items()]
        panels += [Panel(time_label(case), y_label, series)] * bool(series)
    caption = "The first plot shows which models the fleet runs, after each period's purchases."
    return Chart(f"The fleet's models by {time_label(case)}", caption, panels)


def quantities(case: FleetCase, solution: Solution) -> Chart | None:
    return quantities_chart(
        case, named_totals(case, plans_in(case, solution.decisions)).get("quantity", {}), limits_of(case)
    )


def tax(case: FleetCase, solution: Solution) -> Chart | None:
    if not any(model.tax for batch in case.batches for model in batch.machines.models):
        return None
    return tax_chart(case, evaluate_fleet(case, plans_in(case, solution.decisions), ()).totals["tax"])


def capital(case: FleetCase, solution: Solution) -> Chart | None:
    plans, paid = plans_in(case, solution.decisions), np.zeros((2, case.periods))
    for entries, batch, evaluation in evaluations_by_batch(case, plans):
        # A machine that is bought on joining is paid for while its action is to keep.
        for total, counts in zip(
            paid, (evaluation.action != OVERHAUL.code, evaluation.action == OVERHAUL.code), strict=True
        ):
            total[batch.periods] += (evaluation.capital * counts)[:-1] @ plans.counts[entries]
    return capital_chart(case, paid[0], paid[1])


def classes(case: FleetCase, solution: Solution) -> Chart | None:
    names = case.assets.class_names
    if len(names) < 2:
        return None
    plans, paid = plans_in(case, solution.decisions), np.zeros((len(names), case.periods))
    for entries, batch, evaluation in evaluations_by_batch(case, plans):
        spent = (evaluation.capital[:-1] * plans.counts[entries]).T
        np.add.at(paid[:, batch.periods], case.assets.class_numbers[batch.rows], spent)
    order = [number for number in np.argsort(-paid.sum(axis=1), kind="stable").tolist() if paid[number].any()]
    shown = order if len(order) <= _MOST_CLASSES else order[: _MOST_CLASSES - 1]
    amounts = [(names[number] or "no class", paid[number]) for number in shown]
    amounts += [(f"{len(rest)} more classes", paid[rest].sum(axis=0))] if (rest := order[len(shown) :]) else []
    series = [Series(name, "bars", "other", times_of(case), own, rank) for rank, (name, own) in enumerate(amounts)]
    caption = "What is paid for new machines and overhauls. The class that takes the most is at the bottom."
    return Chart("Capital by class", caption, [Panel(time_label(case), "capital", series)]) if series else None


def limits(case: FleetCase, solution: Solution) -> Chart | None:
    if (table := tables.limit_use(case, solution)) is None:
        return None
    every, has_prices = limits_of(case), solution.duals is not None
    ends = np.cumsum([len(limit.upper) for limit in every])[:-1]
    floors, uses, ceilings, prices = (
        np.split(np.array(table.columns[name], dtype=float), ends)
        for name in ("at_least", "use", "at_most", "shadow_price")
    )
    # A price times the use is money, so that limits in different units can be ranked.
    stakes = np.array([np.nansum(np.abs(price * use)) for price, use in zip(prices, uses, strict=True)])
    panels = []
    for number in sorted(np.argsort(-stakes, kind="stable")[:_MOST_LIMITS].tolist()):
        limit = every[number]
        x, x_label = (
            (np.zeros(1), "all periods together") if limit.span == "horizon" else (times_of(case), time_label(case))
        )
        series = [
            Series("used", "bars", "other", x, uses[number]),
            Series("at most", "level", "limit", x, ceilings[number]),
            Series("at least", "level", "lower_limit", x, floors[number]),
        ]
        panels.append(Panel(x_label, "use", [each for each in series if np.isfinite(each.y).any()], title=limit.label))
        if has_prices:
            worth = [Series("", "bars", "second", x, prices[number])]
            title = "what one more unit is worth" if prices[number].any() else "no gain expected from more"
            panels.append(Panel(x_label, "shadow price", worth, title=title))
    caption = "Where a bar reaches its line, the limit is used up. "
    caption += (
        "The shadow price is the most that one more unit of the limit would save, in present cost. It treats machines "
        "as divisible, so solve again before you act on it."
        if has_prices
        else table.note
    )
    if len(every) > _MOST_LIMITS:
        caption += f" Of {len(every):,} limits, these are the {'costliest' if has_prices else 'first'} {_MOST_LIMITS}."
    return Chart("Use against each limit", caption, panels, across=1 + has_prices)


CHARTS = {
    "work": work,
    "models": models,
    "capital": capital,
    "classes": classes,
    "quantities": quantities,
    "tax": tax,
    "timeline": timeline,
    "limits": limits,
}
