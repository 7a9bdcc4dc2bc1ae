"""The cost around a `repair_level` policy, and the usual rules."""

from functools import partial

import numpy as np

from ....formulations.continuous.repair_level.family import FAMILY
from ....formulations.continuous.repair_level.problem import RepairLevelCase
from ....formulations.continuous.repair_level.search import search
from ....formulations.core.solution import Baseline, Solution, baseline_of
from ..charts import Chart
from .curves import POINTS, Rival, around, curve, curve_chart, searched_rule


def life(case: RepairLevelCase, solution: Solution) -> Chart:
    decisions, chosen = solution.decisions, solution.decisions["level"]
    rivals: list[Rival] = [("no upgrade", "other", {"level": 0.0})] if chosen else []
    label = f"repair level {chosen:.4f}" if chosen else "no upgrade"
    panel = curve(
        partial(FAMILY.evaluate, case),
        decisions,
        "life",
        around(decisions["life"]),
        "age at replacement",
        label,
        rivals,
    )
    return curve_chart("The cost of replacing earlier or later", panel, solution)


def level(case: RepairLevelCase, solution: Solution) -> Chart | None:
    if case.upgrade is None:
        return None
    # The second point shows the fixed fee as the step that it is.
    levels = np.append(np.linspace(0, 1, POINTS), 1e-9)
    x_label = "repair level (0: no upgrade; 1: as good as new)"
    panel = curve(partial(FAMILY.evaluate, case), solution.decisions, "level", levels, x_label, "at the same life")
    return curve_chart("The cost of a lesser or better repair", panel, solution)


def baselines_of(case: RepairLevelCase) -> list[Baseline]:
    price = partial(FAMILY.evaluate, case)
    rules = [searched_rule("Buy no upgrade, and replace at a fixed age", price, lambda: search(case, level=0.0))]
    if case.warranty.length:
        rules.append(baseline_of("Replace when the warranty ends", price({"life": case.warranty.length, "level": 0.0})))
    return rules


CHARTS = {"life": life, "level": level}
