"""What a fleet's plan is measured against: never acting, one replacement age for all, and the oldest first."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..charts import UsualRule, usual_rule
from ..horizon.actions import KEEP
from ..horizon.usual_rules import NEVER_ACT, fixed_age_plans
from .baselines import cheapest_allowed, oldest_first
from .ledger import ABSENT, Plans, accounts_of
from .limits import limits_of
from .problem import FleetCase

# In machines times periods. A batch's period costs as much as this many machines do, however small the batch.
_WORK_FOR_EVERY_AGE, _BATCH_OVERHEAD = 5_000_000, 500
_FIRST_AGES = 4


def usual_rules(case: FleetCase) -> list[UsualRule]:
    limits, rows = limits_of(case), np.arange(len(case.assets))

    def priced(name: str, plans: Plans, remark: str = "") -> UsualRule:
        return usual_rule(name, accounts_of(case, plans, limits).price, remark)

    kept = np.full((case.periods, len(rows)), ABSENT, dtype=np.uint8)
    for batch in case.batches:
        kept[batch.periods, batch.rows] = KEEP
    queued = oldest_first(case)

    def unlimited(age: int, purchase: str) -> Plans:
        letters = kept.copy()
        for batch in case.batches:
            letters[batch.periods, batch.rows] = fixed_age_plans(
                batch.machines, np.full(len(batch.rows), age), purchase
            )
        return Plans(rows, case.assets.counts, letters)

    def at(age: int) -> UsualRule:
        plans = None if queued is None else oldest_first(case, age)
        if plans is None:
            options = [unlimited(age, purchase) for purchase in case.menu.covered_by("R")]
            plans = options[0] if len(options) == 1 else cheapest_allowed(case, options)
        return priced(f"Replace at a fixed age of {age}" + ", as the limits allow" * (queued is not None), plans)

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
        remark = "The best fixed age" if tried == oldest else f"The best of {tried} ages tried"
        waiting = ". When a limit is reached, the younger machines wait" * (queued is not None)
        best = replace(best, remark=f"{remark}{waiting}.")
    rules = [priced(NEVER_ACT, Plans(rows, case.assets.counts, kept)), best]
    if queued is not None:
        remark = "In each period, until a limit is reached" + ", with the one model that suits it best" * bool(
            case.menu.models
        )
        rules.append(priced("Replace the oldest first", queued, f"{remark}."))
    return rules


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
