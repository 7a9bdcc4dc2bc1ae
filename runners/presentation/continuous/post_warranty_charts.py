"""The cost around a `post_warranty` policy, and the usual rules."""

from functools import partial

import numpy as np

from ....formulations.continuous.post_warranty.family import FAMILY
from ....formulations.continuous.post_warranty.problem import PostWarrantyCase
from ....formulations.core.solution import Baseline, Solution, baseline_of
from ..charts import Chart
from .curves import POINTS, curve, curve_chart


def keep_for(case: PostWarrantyCase, solution: Solution) -> Chart:
    kept = solution.decisions["keep_for"]
    life = case.warranty.length + kept
    values = np.linspace(max(kept - life / 2, 0), kept + life, POINTS)
    panel = curve(
        partial(FAMILY.evaluate, case), solution.decisions, "keep_for", values, "time kept after the warranty", "cost"
    )
    return curve_chart("The cost of replacing earlier or later", panel, solution)


def baselines_of(case: PostWarrantyCase) -> list[Baseline]:
    """The best fixed age is this problem's own answer, and never acting has no cycle to price."""
    if not case.warranty.length:
        return []
    return [baseline_of("Replace when the warranty ends", FAMILY.evaluate(case, {"keep_for": 0.0}))]


CHARTS = {"keep_for": keep_for}
