"""The `preventive` charts, and the usual rules."""

import numpy as np

from ....formulations.continuous.preventive import evaluation
from ....formulations.continuous.preventive.decisions import plan_in
from ....formulations.continuous.preventive.family import FAMILY
from ....formulations.continuous.preventive.problem import PreventiveCase
from ....formulations.core.solution import Baseline, EvaluatedCost, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series

_OPTIONS: dict[str, tuple[str, Role]] = {
    "whole_life": ("over the whole life", "other"),
    "after_warranty": ("after the warranty", "second"),
}


def _prices(case: PreventiveCase) -> dict[tuple[str, int], EvaluatedCost]:
    """With one level at every visit."""
    return {choice: FAMILY.evaluate(case, {"option": choice[0], "level": choice[1]}) for choice in case.choices()}


def levels(case: PreventiveCase, solution: Solution) -> Chart:
    prices = _prices(case)
    costs = {choice: np.nan if price.violation else price.cost for choice, price in prices.items()}
    steps, series = np.arange(len(case.maintenance.costs) + 1), []
    for option, (label, role) in _OPTIONS.items():
        if (option, 1) in costs:
            own = [costs["none", 0], *(costs[option, level] for level in steps[1:].tolist())]
            series += [Series(label, "line", role, steps, np.array(own)), Series("", "points", role, steps, own)]
    caption, own_cost = (
        "Lower is better. The cost axis does not start at 0.",
        FAMILY.evaluate(case, solution.decisions).cost,
    )
    if len(set(solution.decisions.get("levels", ()))) > 1:
        series.append(Series("recommended", "line", "chosen", steps[[0, -1]], [own_cost] * 2))
        caption += " Each point has one level at every visit; the flat line is the recommended mix of levels."
    else:
        series.append(Series("recommended", "points", "chosen", [solution.decisions["level"]], [own_cost]))
    caption += " Choices that break a limit are left out." * any(price.violation for price in prices.values())
    caption += " Added rules and their costs are left out." * solution.extended
    panel = Panel("level of maintenance (0: none)", "the buyer's expected cost", series)
    return Chart("The cost of each level of maintenance", caption, [panel])


def visits(case: PreventiveCase, solution: Solution) -> Chart | None:
    if not (own := np.array(solution.decisions.get("levels", ()))).any():
        return None
    times = np.array([each.start for each in evaluation.follow(case, *plan_in(solution.decisions))[1:]])
    series = [
        Series("visit", "bars", "overhaul", times, own)
        if len(own) > 1
        else Series("visit", "points", "overhaul", times, own)
    ]
    if not own.all():
        series.append(Series("skipped", "points", "second", times[own == 0], own[own == 0]))
    if 0 < case.warranty.length < case.life:
        series.append(Series("warranty ends", "rule", "limit", [case.warranty.length]))
    caption = "A visit takes age off for the rest of the life, so the same work is usually worth more early than late."
    panel = Panel("time", "level of maintenance", series, y_range=(-0.04 * own.max(), 1.08 * own.max()))
    return Chart("The level of each visit", caption, [panel])


def age(case: PreventiveCase, solution: Solution) -> Chart | None:
    if solution.decisions["option"] == "none":
        return None
    stretches = evaluation.follow(case, *plan_in(solution.decisions))
    times = [time for each in stretches for time in (each.start, each.end)]
    ages = [age for each in stretches for age in (each.age, each.age + each.end - each.start)]
    series = [
        Series("with this maintenance", "line", "plan", times, ages),
        Series("with none", "line", "other", [0, case.life], [0, case.life]),
    ]
    caption = "Each drop is a visit. The item fails as often as an unmaintained one of that age would."
    return Chart("How maintenance slows ageing", caption, [Panel("time", "effective age", series)])


def warranty(case: PreventiveCase, solution: Solution) -> Chart | None:
    terms, repair = case.warranty, case.repair
    if not terms.is_pro_rata:
        return None
    times = np.unique(np.minimum([0, terms.full_until, terms.length, case.life], case.life))
    owners = np.interp(times, [terms.full_until, terms.length], [repair.cost_in_warranty, repair.cost])
    series = [
        Series("the buyer", "line", "plan", times, owners),
        Series("the vendor", "line", "other", times, repair.cost - owners),
    ]
    caption = (
        "The shares go by the time since purchase. Maintenance makes failures fewer, but does not change who pays."
    )
    return Chart("Who pays for a repair", caption, [Panel("time of the failure", "cost of one repair", series)])


def baselines_of(case: PreventiveCase) -> list[Baseline]:
    rules = [baseline_of("Do no maintenance", FAMILY.evaluate(case, {"option": "none", "level": 0}))]
    if ("whole_life", top := len(case.maintenance.costs)) in case.choices():
        price = FAMILY.evaluate(case, {"option": "whole_life", "level": top})
        rules.append(baseline_of(f"Maintain at level {top}, the highest, throughout", price))
    if case.maintenance.level_by_visit and case.options_with_visits():
        prices = {choice: price for choice, price in _prices(case).items() if choice[1]}
        option, level = best = min(prices, key=lambda choice: (bool(prices[choice].violation), prices[choice].cost))
        remark = f"The best such plan: level {level} {_OPTIONS[option][0]}."
        rules.append(baseline_of("Use one level at every visit", prices[best], remark))
    return rules


CHARTS = {"levels": levels, "visits": visits, "age": age, "warranty": warranty}
