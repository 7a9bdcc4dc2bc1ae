"""The `preventive` charts, and the usual rules."""

import numpy as np

from ..charts import Chart, Panel, Role, Series, UsualRule, usual_rule
from ..family import Answer, Price
from . import ledger
from .decisions import plan_in
from .family import FAMILY
from .problem import PreventiveCase

_OPTIONS: dict[str, tuple[str, Role]] = {
    "whole_life": ("over the whole life", "other"),
    "after_warranty": ("after the warranty", "second"),
}


def _prices(case: PreventiveCase) -> dict[tuple[str, int], Price]:
    """With one level at every visit."""
    return {choice: FAMILY.price(case, {"option": choice[0], "level": choice[1]}) for choice in case.choices()}


def levels(case: PreventiveCase, answer: Answer) -> Chart:
    prices = _prices(case)
    costs = {choice: np.nan if price.broken else price.cost for choice, price in prices.items()}
    steps, series = np.arange(len(case.maintenance.costs) + 1), []
    for option, (label, role) in _OPTIONS.items():
        if (option, 1) in costs:
            own = [costs["none", 0], *(costs[option, level] for level in steps[1:].tolist())]
            series += [Series(label, "line", role, steps, np.array(own)), Series("", "points", role, steps, own)]
    caption, own_cost = "Lower is better. The cost axis does not start at 0.", FAMILY.price(case, answer.decisions).cost
    if len(set(answer.decisions.get("levels", ()))) > 1:
        series.append(Series("recommended", "line", "chosen", steps[[0, -1]], [own_cost] * 2))
        caption += " Each point has one level at every visit; the flat line is the recommended mix of levels."
    else:
        series.append(Series("recommended", "points", "chosen", [answer.decisions["level"]], [own_cost]))
    caption += " Choices that break a limit are left out." * any(price.broken for price in prices.values())
    caption += " Added rules and their costs are left out." * answer.extended
    panel = Panel("level of maintenance (0: none)", "the buyer's expected cost", series)
    return Chart("The cost of each level of maintenance", caption, [panel])


def visits(case: PreventiveCase, answer: Answer) -> Chart | None:
    if not (own := np.array(answer.decisions.get("levels", ()))).any():
        return None
    times = np.array([each.start for each in ledger.follow(case, *plan_in(answer.decisions))[1:]])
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


def age(case: PreventiveCase, answer: Answer) -> Chart | None:
    if answer.decisions["option"] == "none":
        return None
    stretches = ledger.follow(case, *plan_in(answer.decisions))
    times = [time for each in stretches for time in (each.start, each.end)]
    ages = [age for each in stretches for age in (each.age, each.age + each.end - each.start)]
    series = [
        Series("with this maintenance", "line", "plan", times, ages),
        Series("with none", "line", "other", [0, case.life], [0, case.life]),
    ]
    caption = "Each drop is a visit. The item fails as often as an unmaintained one of that age would."
    return Chart("How maintenance slows ageing", caption, [Panel("time", "effective age", series)])


def warranty(case: PreventiveCase, answer: Answer) -> Chart | None:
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


def usual_rules(case: PreventiveCase) -> list[UsualRule]:
    rules = [usual_rule("Do no maintenance", FAMILY.price(case, {"option": "none", "level": 0}))]
    if ("whole_life", top := len(case.maintenance.costs)) in case.choices():
        price = FAMILY.price(case, {"option": "whole_life", "level": top})
        rules.append(usual_rule(f"Maintain at level {top}, the highest, throughout", price))
    if case.maintenance.level_by_visit and case.options_with_visits():
        prices = {choice: price for choice, price in _prices(case).items() if choice[1]}
        option, level = best = min(prices, key=lambda choice: (bool(prices[choice].broken), prices[choice].cost))
        remark = f"The best such plan: level {level} {_OPTIONS[option][0]}."
        rules.append(usual_rule("Use one level at every visit", prices[best], remark))
    return rules


CHARTS = {"levels": levels, "visits": visits, "age": age, "warranty": warranty}
