"""The cost around a `lifecycle` policy, and the usual rules."""

from functools import partial

import numpy as np

from ..charts import Chart, UsualRule, usual_rule
from ..continuous.charts import POINTS, Rival, around, curve, curve_chart, searched_rule
from ..family import Answer
from ..wording import counted
from .family import FAMILY
from .problem import LifecycleCase
from .search import search_with


def life(case: LifecycleCase, answer: Answer) -> Chart:
    decisions, count = answer.decisions, answer.decisions["overhauls"]
    rivals: list[Rival] = []
    if case.overhaul and count:
        rivals.append((counted(count - 1, "overhaul"), "other", {"overhauls": count - 1}))
    if case.overhaul:
        rivals.append((counted(count + 1, "overhaul"), "second", {"overhauls": count + 1}))
    price, lives = partial(FAMILY.price, case), around(decisions["life"])
    panel = curve(price, decisions, "life", lives, "age at replacement", counted(count, "overhaul"), rivals)
    return curve_chart("The cost of replacing earlier or later", panel, answer)


def improvement(case: LifecycleCase, answer: Answer) -> Chart | None:
    if not case.chooses_improvement or not answer.decisions["overhauls"]:
        return None
    price, values = partial(FAMILY.price, case), np.linspace(*case.improvements, POINTS)
    panel = curve(price, answer.decisions, "improvement", values, "improvement", "at the same life and overhauls")
    return curve_chart("The cost of lighter or deeper overhauls", panel, answer)


def usual_rules(case: LifecycleCase) -> list[UsualRule]:
    price = partial(FAMILY.price, case)
    rules = [searched_rule("Never overhaul, and replace at a fixed age", price, lambda: search_with(case, overhauls=0))]
    if case.warranty.length:
        decisions = {"life": case.warranty.length, "overhauls": 0, "improvement": case.improvements[0]}
        rules.append(usual_rule("Replace when the standard warranty ends", price(decisions)))
    return rules


CHARTS = {"life": life, "improvement": improvement}
