"""Given plans, followed period by period and checked against the rules.

This reads the machines and not their network, on purpose: the DP and the MILP share the network, so only a second
derivation can show a fault in it. Every answer passes through here before it is reported.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from .limits import Limit
from .machines import Machines
from .problem import VERBS

KEEP, OVERHAUL, REPLACE = b"KOR"


@dataclass(frozen=True)
class Breach:
    machine: int
    period: int
    cause: str


@dataclass(frozen=True)
class Ledger:
    """Arrays by period and machine, undiscounted but for `present_cost`. The last row is the final sale."""

    action: Ints
    age: Ints
    """Before the action."""
    failures: Floats
    repair_cost: Floats
    operating_cost: Floats
    revenue: Floats
    capital: Floats
    resale: Floats
    other_cost: Floats
    present_cost: Floats
    turnover: Floats
    """By machine."""
    breach: Breach | None
    """The earliest broken rule. From there on the figures mean nothing."""

    def use(self, limit: Limit) -> Floats:
        """By period and machine, before the limit's weights."""
        counts = np.isin(self.action[:-1], list(limit.kinds.encode()))
        return counts * (self.capital[:-1] if limit.by_capital else 1.0)


def codes_of(plan: str) -> Ints:
    """One machine's plan as a batch's: character codes by period and machine."""
    return np.frombuffer(plan.encode(), dtype=np.uint8)[:, np.newaxis]


def follow(machines: Machines, plans: Ints) -> Ledger:
    overhauled, replaced = plans == OVERHAUL, plans == REPLACE
    age = np.empty((machines.periods + 1, plans.shape[1]), dtype=int)
    age[0] = machines.initial_age
    taken_off = machines.age_reduction * overhauled
    for period in range(machines.periods):
        age[period + 1] = np.maximum(age[period] - taken_off[period], 0) * ~replaced[period] + 1
    running_age = age[1:] - 1

    failures = np.zeros(plans.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        if machines.law is not None:
            failures = machines.law.cumulative(running_age + 1.0) - machines.law.cumulative(running_age + 0.0)
        per_failure = np.where(running_age < machines.warranty, machines.repair_cost_in_warranty, machines.repair_cost)
        repair_cost = _with_end(failures * per_failure)
        operating_cost = _with_end(_look_up(machines, "operating_cost", running_age))
        revenue = _with_end(_look_up(machines, "revenue", running_age))
        capital = _with_end(overhauled * machines.overhaul_cost + replaced * machines.price)
        resale = _with_end(np.where(replaced, _resale_value(machines, "resale", age[:-1]), 0.0))
        resale[-1] = _resale_value(machines, "final_value", age[-1:])[0]
        other_cost = np.zeros(age.shape)
        other_cost[0] = np.where(machines.pay_for_first, machines.first_price, 0.0)

        growth = 1 + machines.discount_rate
        worth = growth ** -np.arange(machines.periods + 1.0)[:, np.newaxis]
        delayed = growth**-machines.running_delay
        present_cost = worth * (other_cost + capital - resale + delayed * (repair_cost + operating_cost - revenue))
        sizes = worth * (other_cost + capital + np.abs(resale) + delayed * (repair_cost + operating_cost + revenue))
    return Ledger(
        action=_with_end(plans),
        age=age,
        failures=_with_end(failures),
        repair_cost=repair_cost,
        operating_cost=operating_cost,
        revenue=revenue,
        capital=capital,
        resale=resale,
        other_cost=other_cost,
        present_cost=present_cost,
        turnover=sizes.sum(axis=0),
        breach=min(_breaches(machines, plans, age), key=lambda breach: breach.period, default=None),
    )


def passes_max_age(machines: Machines, plans: Ints) -> Bools:
    """By machine: whether its real age does, though overhauls keep the age that the rule counts within it."""
    age, passed = machines.initial_age, np.zeros(plans.shape[1], dtype=bool)
    for letters in plans:
        age = age * (letters != REPLACE) + 1
        passed |= age > machines.max_age
    return passed


def _breaches(machines: Machines, plans: Ints, ages: Ints) -> Iterator[Breach]:
    overhauled, replaced = plans == OVERHAUL, plans == REPLACE
    age, warranty = ages[:-1], machines.warranty
    period = np.arange(machines.periods)[:, np.newaxis]
    youngest_overhauled = warranty + machines.age_reduction
    last_replacement = np.where(machines.finish_warranty, machines.periods - warranty, machines.periods)
    rules: list[tuple[Any, str, Any]] = [
        (overhauled & (machines.age_reduction == 0), "the case has no [overhaul]", 0),
        (
            overhauled & (age < youngest_overhauled),
            "warranty.length + overhaul.age_reduction is {}",
            youngest_overhauled,
        ),
        (
            overhauled & (period >= machines.periods - machines.no_overhaul_in_last),
            "rules.no_overhaul_in_last is {}",
            machines.no_overhaul_in_last,
        ),
        (replaced & (age < warranty), "warranty.length is {}", warranty),
        (replaced & (age < machines.min_age), "rules.min_age is {}", machines.min_age),
        (replaced & (period > last_replacement), "rules.finish_warranty wants {} periods left to run", warranty),
        (ages[1:] > machines.max_age, "rules.max_age is {}", machines.max_age),
        *(((plans == ord(each.kind)) & each.where, f"{each.reason} rules that out", 0) for each in machines.forbidden),
    ]
    for broken, rule, figures in rules:
        if broken.any():
            when, machine = (int(index) for index in np.argwhere(broken)[0])
            deed = f"the plan would {VERBS[chr(plans[when, machine])]} at age {age[when, machine]}"
            yield Breach(machine, when, f"{deed}, but {rule.format(np.broadcast_to(figures, age.shape[1])[machine])}")


def _resale_value(machines: Machines, name: str, age: Ints) -> Floats:
    for listed in (name, "resale"):
        if listed in machines.by_age:
            return _look_up(machines, listed, age - 1)
    after_one_period = machines.resale_first_year * machines.first_price
    return after_one_period * (1 - machines.resale_decline) ** np.maximum(age - 1, 0)


def _look_up(machines: Machines, name: str, items: Ints) -> Floats:
    if name not in machines.by_age:
        return np.zeros(items.shape)
    table = machines.by_age[name]
    rows = np.arange(len(items))[:, np.newaxis] if len(table) > 1 else 0
    return table[rows, np.clip(items, 0, table.shape[1] - 1)]


def _with_end(by_period: Any) -> Any:
    return np.concatenate([by_period, np.zeros_like(by_period[:1])])
