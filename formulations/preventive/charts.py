"""The cost of each `preventive` option and level, and the usual rules."""

import numpy as np

from ..charts import Chart, Panel, Role, Series, UsualRule, usual_rule
from ..family import Answer
from . import ledger
from .family import FAMILY
from .problem import PreventiveCase

_OPTIONS: dict[str, tuple[str, Role]] = {
    "whole_life": ("over the whole life", "other"),
    "after_warranty": ("after the warranty", "second"),
}


def levels(case: PreventiveCase, answer: Answer) -> Chart:
    prices = {choice: FAMILY.price(case, {"option": choice[0], "level": choice[1]}) for choice in case.choices()}
    costs = {choice: np.nan if price.broken else price.cost for choice, price in prices.items()}
    steps, series = np.arange(len(case.maintenance.costs) + 1), []
    for option, (label, role) in _OPTIONS.items():
        if (option, 1) in costs:
            own = [costs["none", 0], *(costs[option, level] for level in steps[1:].tolist())]
            series += [Series(label, "line", role, steps, np.array(own)), Series("", "points", role, steps, own)]
    chosen = answer.decisions["option"], answer.decisions["level"]
    series.append(Series("recommended", "points", "chosen", [chosen[1]], [costs[chosen]]))
    caption = "Lower is better. The cost axis does not start at 0."
    caption += " Choices that break a limit are left out." * any(price.broken for price in prices.values())
    caption += " Added rules and their costs are left out." * answer.extended
    panel = Panel("level of maintenance (0: none)", "the buyer's expected cost", series)
    return Chart("The cost of each level of maintenance", caption, [panel])


def age(case: PreventiveCase, answer: Answer) -> Chart | None:
    if answer.decisions["option"] == "none":
        return None
    stretches = ledger.follow(case, answer.decisions["option"], answer.decisions["level"])
    times = [time for each in stretches for time in (each.start, each.end)]
    ages = [age for each in stretches for age in (each.age, each.age + each.end - each.start)]
    series = [
        Series("with this maintenance", "line", "plan", times, ages),
        Series("with none", "line", "other", [0, case.life], [0, case.life]),
    ]
    caption = "Each drop is a visit. The item fails as often as an unmaintained one of that age would."
    return Chart("How maintenance slows ageing", caption, [Panel("time", "effective age", series)])


def usual_rules(case: PreventiveCase) -> list[UsualRule]:
    rules = [usual_rule("Do no maintenance", FAMILY.price(case, {"option": "none", "level": 0}))]
    if ("whole_life", top := len(case.maintenance.costs)) in case.choices():
        price = FAMILY.price(case, {"option": "whole_life", "level": top})
        rules.append(usual_rule(f"Maintain at level {top}, the highest, throughout", price))
    return rules


CHARTS = {"levels": levels, "age": age}
