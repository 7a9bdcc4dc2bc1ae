"""The cost around a `repair_level` policy, and the usual rules."""

from functools import partial

import numpy as np

from ..charts import Chart, UsualRule, usual_rule
from ..continuous.charts import POINTS, Rival, around, curve, curve_chart, searched_rule
from ..family import Answer
from .family import FAMILY
from .problem import RepairLevelCase
from .search import search


def life(case: RepairLevelCase, answer: Answer) -> Chart:
    decisions, chosen = answer.decisions, answer.decisions["level"]
    rivals: list[Rival] = [("no upgrade", "other", {"level": 0.0})] if chosen else []
    label = f"repair level {chosen:.4f}" if chosen else "no upgrade"
    panel = curve(
        partial(FAMILY.price, case), decisions, "life", around(decisions["life"]), "age at replacement", label, rivals
    )
    return curve_chart("The cost of replacing earlier or later", panel, answer)


def level(case: RepairLevelCase, answer: Answer) -> Chart | None:
    if case.upgrade is None:
        return None
    # The second point shows the fixed fee as the step that it is.
    levels = np.append(np.linspace(0, 1, POINTS), 1e-9)
    x_label = "repair level (0: no upgrade; 1: as good as new)"
    panel = curve(partial(FAMILY.price, case), answer.decisions, "level", levels, x_label, "at the same life")
    return curve_chart("The cost of a lesser or better repair", panel, answer)


def usual_rules(case: RepairLevelCase) -> list[UsualRule]:
    price = partial(FAMILY.price, case)
    rules = [searched_rule("Buy no upgrade, and replace at a fixed age", price, lambda: search(case, level=0.0))]
    if case.warranty.length:
        rules.append(usual_rule("Replace when the warranty ends", price({"life": case.warranty.length, "level": 0.0})))
    return rules


CHARTS = {"life": life, "level": level}
