"""The network of a machine whose state is its age."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .limits import Limit, exceeds
from .machines import Machines
from .network import Ban, Choice, Gap, Move, Network
from .problem import Kind

# Far below a float's range, so that costs and their squares stay finite.
MOST_FAILURES = 1e100


def build_network(machines: Machines, limits: Sequence[Limit] = (), oldest_start: int = 0) -> Network:
    """Upper limits by period delete arcs; their weights are these machines'. States cover `oldest_start` too."""
    first_age = max(int(machines.initial_age.max()), oldest_start)
    oldest = min(first_age + machines.periods, max(int(machines.max_age.max()), first_age))
    ages = np.arange(oldest + 1)
    gaps: list[Gap] = []
    discount = 1 / (1 + machines.discount_rate)

    running_cost = _running_cost(machines, ages, gaps)
    if machines.running_delay:
        running_cost = running_cost * discount**machines.running_delay
    running_bans = _bans(("rules.max_age", _by_state(ages) >= machines.max_age))
    for ban in running_bans:
        running_cost = np.where(ban.where, np.inf, running_cost)

    resale = _resale(machines, ages)
    ends_on = "final_value" if "final_value" in machines.by_age else "resale"
    final_value = _listed(machines, ends_on, ages - 1) if ends_on == "final_value" else resale
    if ends_on in machines.by_age:
        final_value = _known(final_value, f"by_age.{ends_on}", "end", gaps)
    if "resale" in machines.by_age:
        resale = _known(resale, "by_age.resale", "R", gaps)
    return Network(
        periods=machines.periods,
        machines=machines.count,
        states={"age": ages},
        start=machines.initial_age,
        choices=_choices(machines, ages, resale, limits),
        ageing=Move(ages + 1, shift=1),
        running_cost=running_cost,
        running_bans=running_bans,
        final_cost=-final_value[0],
        upfront_cost=machines.first_price * machines.pay_for_first,
        discount=discount,
        extent=np.minimum(np.arange(first_age + 1, first_age + machines.periods + 2), oldest + 1),
        gaps=tuple(gaps),
    )


def _choices(machines: Machines, ages: Ints, resale: Floats, limits: Sequence[Limit]) -> tuple[Choice, ...]:
    age, reduction = _by_state(ages), machines.age_reduction
    periods_left = np.arange(machines.periods, 0, -1)[:, np.newaxis, np.newaxis]

    def choice(kind: Kind, move: Move, capital: Any = None, resale: Any = None, *rules: tuple[str, Any]) -> Choice:
        committed = [(each.reason, each.where[:, np.newaxis]) for each in machines.forbidden if each.kind == kind]
        bans = _bans(*rules, *committed, *_over_limit(kind, capital, limits))
        return Choice(kind, kind, move, capital, resale, bans)

    keep = choice("K", Move(ages, shift=0))
    replace = choice(
        "R",
        Move(np.zeros(len(ages), dtype=int), constant=True),
        machines.price[:, np.newaxis],
        resale,
        ("warranty.length", age < machines.warranty),
        ("rules.min_age", age < machines.min_age),
        ("rules.finish_warranty", periods_left < machines.warranty * machines.finish_warranty),
    )
    if not reduction:
        return keep, replace
    overhaul = choice(
        "O",
        Move(np.maximum(ages - reduction, 0), shift=-reduction),
        machines.overhaul_cost[np.newaxis, np.newaxis],
        None,
        ("warranty.length + overhaul.age_reduction", age < machines.warranty + reduction),
        ("rules.no_overhaul_in_last", periods_left <= machines.no_overhaul_in_last),
    )
    return keep, overhaul, replace


def _over_limit(kind: Kind, capital: Any, limits: Sequence[Limit]) -> list[tuple[str, Any]]:
    """An action is out where it alone would pass a limit, unless a negative weight could make room for it."""
    rules = []
    for limit in limits:
        if limit.span == "period" and limit.weights.min() >= 0:
            use = limit.weights * (kind in limit.kinds)
            if limit.by_capital:
                use = use * (0 if capital is None else capital)
            rules.append((limit.name, exceeds(use, limit.upper[:, np.newaxis, np.newaxis])))
    return rules


def _running_cost(machines: Machines, ages: Ints, gaps: list[Gap]) -> Floats:
    cost = np.zeros((1, len(ages), 1))
    if machines.law is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            totals = machines.law.cumulative(np.arange(len(ages) + 1.0)[np.newaxis, :, np.newaxis])
            failures = totals[:, 1:] - totals[:, :-1]
        if not totals[0, -1].max() <= MOST_FAILURES:
            listed = hasattr(machines.law, "per_period")
            unknown = ~(totals[:, 1:] <= MOST_FAILURES)
            gaps.append(Gap("failures.per_period" if listed else "failures", "run", unknown, overflows=not listed))
            failures = np.where(unknown, 0.0, failures)
        covered = _by_state(ages) < machines.warranty
        cost = failures * np.where(covered, machines.repair_cost_in_warranty, machines.repair_cost)
    for name, sign in (("operating_cost", 1), ("revenue", -1)):
        if name in machines.by_age:
            cost = cost + sign * _known(_listed(machines, name, ages), f"by_age.{name}", "run", gaps)
    return cost


def _resale(machines: Machines, ages: Ints) -> Floats:
    """Nothing is ever sold at age 0, so that entry only has to be finite."""
    if "resale" in machines.by_age:
        return _listed(machines, "resale", ages - 1)
    kept_share = (1 - machines.resale_decline) ** np.maximum(_by_state(ages) - 1, 0)
    return machines.resale_first_year * machines.first_price * kept_share


def _listed(machines: Machines, name: str, items: Ints) -> Floats:
    return machines.by_age[name].take(items, axis=1, mode="clip")[:, :, np.newaxis]


def _known(values: Floats, key: str, step: str, gaps: list[Gap]) -> Floats:
    unknown = np.isnan(values)
    if unknown.any():
        gaps.append(Gap(key, step, unknown))
    return np.where(unknown, 0.0, values)


def _bans(*rules: tuple[str, Any]) -> tuple[Ban, ...]:
    return tuple(Ban(reason, where) for reason, where in rules if np.count_nonzero(where))


def _by_state(values: Ints) -> Ints:
    return values[np.newaxis, :, np.newaxis]
