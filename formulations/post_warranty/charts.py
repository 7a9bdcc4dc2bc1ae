"""The cost around a `post_warranty` policy, and the usual rules."""

from functools import partial

import numpy as np

from ..charts import Chart, UsualRule, usual_rule
from ..continuous.charts import POINTS, curve, curve_chart
from ..family import Answer
from .family import FAMILY
from .problem import PostWarrantyCase


def keep_for(case: PostWarrantyCase, answer: Answer) -> Chart:
    kept = answer.decisions["keep_for"]
    life = case.warranty.length + kept
    values = np.linspace(max(kept - life / 2, 0), kept + life, POINTS)
    panel = curve(
        partial(FAMILY.price, case), answer.decisions, "keep_for", values, "time kept after the warranty", "cost"
    )
    return curve_chart("The cost of replacing earlier or later", panel, answer)


def usual_rules(case: PostWarrantyCase) -> list[UsualRule]:
    """The best fixed age is this problem's own answer, and never acting has no cycle to price."""
    if not case.warranty.length:
        return []
    return [usual_rule("Replace when the warranty ends", FAMILY.price(case, {"keep_for": 0.0}))]


CHARTS = {"keep_for": keep_for}
