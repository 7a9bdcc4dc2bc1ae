"""Monte-Carlo runs of given plans: failures are drawn from the law and paid for one by one.

This keeps its own accounts and shares no cost formula with the network or the ledger.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Rng
from ..sampling import draw_counts
from .machines import Machines

# Past this many failures in a period of all runs, they are paid by their number, which has the same distribution.
_MOST_DRAWN_SINGLY = 1_000_000


def run_plans(machines: Machines, plans: Ints, rng: Rng, runs: int, copies: Ints | int = 1) -> tuple[Floats, float]:
    """The present cost of the whole batch in each run, and the most that one failure can add to it."""
    count = plans.shape[1]
    age = np.broadcast_to(machines.initial_age, count).copy()
    copies, worth = np.broadcast_to(copies, count), np.ones(count)
    certain = (copies * machines.pay_for_first * machines.first_price).sum()
    repairs = np.zeros(runs)
    for period, letters in enumerate(plans):
        bought, overhauled = letters == ord("R"), letters == ord("O")
        price = machines.price[min(period, len(machines.price) - 1)]
        certain += (copies * worth * (price - _sale(machines, age, "resale")))[bought].sum()
        certain += (copies * worth * machines.overhaul_cost)[overhauled].sum()
        age[bought] = 0
        age[overhauled] -= machines.age_reduction

        when_paid = worth / (1 + machines.discount_rate) ** machines.running_delay
        for name, sign in (("operating_cost", 1), ("revenue", -1)):
            if (table := machines.by_age.get(name)) is not None:
                certain += sign * (copies * when_paid * table[min(period, len(table) - 1), age]).sum()
        repairs += _pay_for_failures(machines, age, when_paid, copies, rng, runs)
        age += 1
        worth = worth / (1 + machines.discount_rate)
    certain -= (copies * worth * _sale(machines, age, "final_value")).sum()
    dearest = max(machines.repair_cost.max(), machines.repair_cost_in_warranty.max()) if machines.law else 0.0
    return certain + repairs, float(dearest)


def _pay_for_failures(machines: Machines, age: Ints, worth: Floats, copies: Ints, rng: Rng, runs: int) -> Any:
    law, count = machines.law, len(age)
    if law is None:
        return 0.0
    warranty = np.broadcast_to(machines.warranty, count)
    covered, full = worth * machines.repair_cost_in_warranty, worth * machines.repair_cost
    # On the clock of the cumulative intensity, failures arrive at rate 1.
    opens, closes = law.cumulative(age.astype(float)), law.cumulative(age + 1.0)
    arrivals = draw_counts(rng, copies * (closes - opens), (runs, count))
    if arrivals.sum() > _MOST_DRAWN_SINGLY:
        return arrivals @ np.where(age + 0.5 < warranty, covered, full)
    run, machine = np.divmod(np.repeat(np.arange(runs * count), arrivals.ravel().astype(int)), count)
    failed_at = law.of_machines(machine).inverse(opens[machine] + rng.random(len(run)) * (closes - opens)[machine])
    bills = np.where(failed_at < warranty[machine], covered[machine], full[machine])
    return np.bincount(run, weights=bills, minlength=runs)


def _sale(machines: Machines, age: Ints, name: str) -> Floats:
    table = machines.by_age.get(name, machines.by_age.get("resale"))
    if table is not None:
        return table[0].take(age - 1, mode="clip")
    years_of_decline = np.maximum(age, 1) - 1
    return machines.first_price * machines.resale_first_year * (1 - machines.resale_decline) ** years_of_decline
