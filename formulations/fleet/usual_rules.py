"""The baseline policies of a fleet's report: never acting, the economic life, and the best fixed age."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..charts import UsualRule, usual_rule
from ..horizon.actions import KEEP
from ..horizon.usual_rules import NEVER_ACT
from .baselines import BUYS_BEFORE_THE_SALE, fixed_age_policy, oldest_first
from .ledger import ABSENT, Plans, accounts_of
from .limits import limits_of
from .problem import FleetCase

# In machines times periods. A batch's period costs as much as this many machines do, however small the batch.
_WORK_FOR_EVERY_AGE, _BATCH_OVERHEAD = 5_000_000, 500
_FIRST_AGES = 4


def usual_rules(case: FleetCase) -> list[UsualRule]:
    limits = limits_of(case)
    caveats = " When a limit is reached, the oldest go first and the others wait." * bool(limits)
    caveats += f" {BUYS_BEFORE_THE_SALE}" * (case.end_value == "sale")

    def priced(name: str, plans: Plans, remark: str = "") -> UsualRule:
        return usual_rule(name, accounts_of(case, plans, limits).price, remark)

    kept = np.where(case.in_service, KEEP, ABSENT).astype(np.uint8)
    rules = [
        priced(NEVER_ACT, Plans(np.arange(len(case.assets)), case.assets.counts, kept)),
        priced("Replace at the economic life", oldest_first(case), f"The life with the least annual cost.{caveats}"),
    ]
    if len(case.assets.class_names) > 1:
        return rules  # No planner would replace sedans and fire engines at one age.

    def at(age: int) -> UsualRule:
        name = f"Replace at a fixed age of {age}" + ", as the limits allow" * bool(limits)
        return priced(name, oldest_first(case, fixed_age_policy(case, age)))

    oldest = max(
        int(np.minimum(each.machines.initial_age + each.machines.periods - 1, model.max_age).max())
        for each in case.batches
        for model in each.machines.models
    )
    oldest = max(oldest, 1)
    work = case.periods * (int(case.assets.counts.sum()) + _BATCH_OVERHEAD * len(case.batches))
    work *= (1 + len(case.menu.models)) ** 2
    best, tried = _best_age(at, oldest, try_all=work * oldest <= _WORK_FOR_EVERY_AGE)
    if best.cost is not None:
        remark = "The best fixed age." if tried == oldest else f"The best of {tried} ages tried."
        best = replace(best, remark=remark + caveats)
    return [*rules, best]


def _best_age(at: Callable[[int], UsualRule], oldest: int, try_all: bool) -> tuple[UsualRule, int]:
    """And how many ages were tried. Short of all, the gaps beside the best so far are halved until none is left."""
    ages = set(range(1, oldest + 1) if try_all else np.geomspace(1, oldest, _FIRST_AGES).round().astype(int).tolist())
    rules: dict[int, UsualRule] = {}
    while True:
        rules |= {age: at(age) for age in ages}
        known = sorted(rules, reverse=True)  # Where the limits make young ages tie, the oldest says the most.
        best = int(np.argmin([math.inf if rules[age].cost is None else rules[age].cost or 0 for age in known]))
        ages = {(known[best] + neighbour) // 2 for neighbour in known[max(best - 1, 0) : best + 2]} - rules.keys()
        if not ages:
            return rules[known[best]], len(rules)
