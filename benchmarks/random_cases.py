"""Seeded random cases of the families in continuous time, with time in years, days or hours and money in any unit."""

import math
from typing import Any

import numpy as np

from wearplan.data import make_case

Case = dict[str, Any]


def random_case(problem: str, seed: int) -> Case:
    """Wear grows, a natural life is 2 to 15 years, and it holds 0.5 to 30 failures."""
    rng = np.random.default_rng([seed, len(problem)])
    year, money = float(rng.choice([1, 365, 8760])), 10 ** rng.uniform(-3, 9)
    life, failures = year * rng.uniform(2, 15), 10 ** rng.uniform(-0.3, 1.5)
    shape, growth = rng.uniform(1.3, 4.5), rng.uniform(0.8, 12)
    laws = [
        {"law": "power", "alpha": failures / life**shape, "beta": shape},
        {"law": "weibull", "scale": life / failures ** (1 / shape), "shape": shape},
        {
            "law": "loglinear",
            "intercept": math.log(failures * growth / life / math.expm1(growth)),
            "slope": growth / life,
        },
    ]
    cost = money / failures * rng.uniform(0.3, 2)
    case = {
        "problem": problem,
        "failures": laws[rng.integers(3)],
        "warranty": {
            "length": life * rng.choice([0, rng.uniform(0.05, 0.6), rng.uniform(0.6, 1.5)], p=[0.15, 0.7, 0.15])
        },
        "repair": {"cost": cost, "cost_in_warranty": cost * rng.choice([0, rng.uniform(0, 0.9)], p=[0.25, 0.75])},
        "replacement": {"price": money},
    }
    _DETAILS[problem](case, rng, life, money)
    return case


def discounted_case(seed: int) -> Case:
    """A `lifecycle` case in which money loses 5% to 80% of its worth over a natural life."""
    case = random_case("lifecycle", seed)
    natural = make_case(case).failures.inverse(case["replacement"]["price"] / case["repair"]["cost"])
    return case | {"discount_rate": math.expm1(np.random.default_rng(seed).uniform(0.05, 1.6) / natural)}


def unequal_case(seed: int) -> Case:
    """A log-linear one with unequal spacing. It is discounted, but for half of those with a fixed warranty."""
    cases = (discounted_case(100 * seed + number) for number in range(100))
    case = next(each for each in cases if each["failures"]["law"] == "loglinear")
    case["overhaul"]["spacing"] = "unequal"
    if seed % 2 and case["warranty"]["length"] and not case["warranty"]["negotiate"]:
        del case["discount_rate"]
    return case


def _lifecycle(case: Case, rng: np.random.Generator, life: float, money: float) -> None:
    cheapest = money * 10 ** rng.uniform(-1.6, -0.6)
    case["warranty"]["negotiate"] = bool(rng.random() < 0.5)
    case["overhaul"] = {"improvement": rng.uniform(0.2, 0.85), "cost": cheapest}
    if rng.random() < 0.4:
        case["overhaul"]["cost"] = {"at_zero": cheapest / 2, "at_full": cheapest * rng.uniform(1, 15)}
        if rng.random() < 0.6:
            case["overhaul"]["improvement"] = {"low": rng.uniform(0, 0.4), "high": rng.uniform(0.5, 0.85)}


def _post_warranty(case: Case, rng: np.random.Generator, life: float, money: float) -> None:
    replacing = case["warranty"]["replacement_length"] = case["warranty"]["length"] * rng.uniform(0, 1)
    if replacing and rng.random() < 0.5:
        case["history"] = {"replacements": int(rng.integers(1, 3)), "age": replacing * rng.random()}
    if rng.random() < 0.6:
        low, shape = rng.uniform(0.8, 1.6), rng.uniform(1, 8)
        beta = {"low": low, "high": low + rng.uniform(0.5, 2), "a": rng.uniform(1, 4), "b": rng.uniform(1, 4)}
        rate = shape * case["repair"]["cost"] / money * life ** ((low + beta["high"]) / 2)
        case["failures"] = {"law": "uncertain_power", "alpha": {"shape": shape, "rate": rate}, "beta": beta}
        case["observed"] = [
            {"failure_ages": sorted(life * rng.random(rng.integers(8)) ** 0.5), "until": life}
            for _ in range(rng.integers(4))
        ]


def _repair_level(case: Case, rng: np.random.Generator, life: float, money: float) -> None:
    case["upgrade"] = {
        "fixed_cost": money * rng.choice([0, rng.uniform(0, 0.05)]),
        "cost_at_full": money * 10 ** rng.uniform(-1.7, -0.3),
        "exponent": rng.choice([1, 2, rng.uniform(0.7, 3)]),
    }
    case["risk_aversion"] = rng.choice([0, rng.uniform(0.1, 2) / max(money, case["repair"]["cost"])])


def _preventive(case: Case, rng: np.random.Generator, life: float, money: float) -> None:
    del case["replacement"]
    visits = rng.uniform(2, 40)
    costs = np.sort(money / visits * rng.uniform(0.02, 1, rng.integers(1, 7)))
    case |= {"life": life, "maintenance": {"interval": life / visits, "costs": costs.tolist()}}
    if rng.random() < 0.3:
        case["maintenance"]["ageing"] = sorted(rng.random(len(costs)), reverse=True)


_DETAILS = {
    "lifecycle": _lifecycle,
    "post_warranty": _post_warranty,
    "repair_level": _repair_level,
    "preventive": _preventive,
}
PROBLEMS = tuple(_DETAILS)
