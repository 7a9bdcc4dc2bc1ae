"""Levels by visit and pro-rata warranties, against every plan evaluated from the definitions."""

import math
from functools import cache
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from random_cases import random_case
from scipy.integrate import quad

from wearplan.data import make_case, read_case
from wearplan.formulations.continuous.preventive import search as labels
from wearplan.formulations.continuous.preventive.search import Visits, bound_cost_to_go
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, evaluate, solve

BY_VISIT = {"maintenance.level_by_visit": True}


def wavy(age):
    """Its intensity rises and falls, and jumps at age 1."""
    return 0.4 * age**2 + age + 0.3 * np.sin(3 * age) + 2 * np.maximum(age - 1, 0)


def intensity(law, age):
    if law is wavy:
        return 0.8 * age + 1 + 0.9 * math.cos(3 * age) + 2 * (age > 1)
    if law["law"] == "table":
        return law["per_period"][min(int(age), len(law["per_period"]) - 1)]
    if law["law"] == "loglinear":
        return math.exp(law["intercept"] + law["slope"] * age)
    if law["law"] == "power":
        return law["alpha"] * law["beta"] * age ** (law["beta"] - 1)
    return law["shape"] / law["scale"] * (age / law["scale"]) ** (law["shape"] - 1)


def plans_by_hand(case):
    """The buyer's and the vendor's cost of every allowed (option, levels)."""
    law, life, maintenance, repair = (case[key] for key in ("failures", "life", "maintenance", "repair"))
    length, interval = case["warranty"]["length"], maintenance["interval"]
    free = case["warranty"].get("pro_rata_from", length)
    offered = range(len(maintenance["costs"]) + 1)
    shares = [1, *maintenance.get("ageing", [(1 + level) * math.exp(-level) for level in offered[1:]])]

    def vendors_share(time):
        return 0 if time >= length else 1 if time < free else (length - time) / (length - free)

    @cache
    def stretch(start, end, age):
        """Its failures, the vendor's part of them, and its highest intensity."""
        bends = {free - start + age, length - start + age, *range(1, math.ceil(life))}
        edges = [
            age,
            *sorted(each for each in bends if age + 1e-12 < each < age + end - start - 1e-12),
            age + end - start,
        ]

        def integral(weight):
            def rate(at):
                return weight(start + at - age) * intensity(law, at)

            return sum(quad(rate, low, high, epsabs=1e-13, epsrel=1e-11)[0] for low, high in pairwise(edges))

        ends = [each for low, high in pairwise(edges) for each in (low + 1e-13, high - 1e-13)]
        return integral(lambda time: 1), integral(vendors_share), max(intensity(law, each) for each in ends)

    plans = {}
    for option, origin in {"none": life, "whole_life": 0, "after_warranty": length}.items():
        times = [time for visit in range(1, 99) if (time := origin + visit * interval) < life - 1e-9]
        steady = [(level,) * len(times) for level in offered]
        for levels in product(offered, repeat=len(times)) if maintenance.get("level_by_visit") else steady:
            ages = [
                0,
                *(
                    origin + interval * math.fsum(shares[each] for each in levels[: done + 1])
                    for done in range(len(times))
                ),
            ]
            failures, covered, peaks = zip(*map(stretch, [0, *times], [*times, life], ages), strict=True)
            vendor = (repair["cost"] - repair["cost_in_warranty"]) * sum(covered)
            fees = sum(maintenance["costs"][level - 1] for level in levels if level)
            if max(peaks) <= case.get("limits", {}).get("max_intensity", math.inf):
                plans[option, levels] = fees + repair["cost"] * sum(failures) - vendor, vendor
    return plans


def small_case(seed, kind, by_visit, is_pro_rata, most_visits=5):
    rng = np.random.default_rng(seed)
    life, levels = rng.uniform(2, 6), int(rng.integers(1, 4 if most_visits <= 5 else 3))
    shape = rng.choice([rng.uniform(0.6, 1), rng.uniform(1.2, 2), 2, rng.uniform(2, 4)], p=[0.1, 0.35, 0.15, 0.4])
    law = {
        "power": {"law": "power", "alpha": 8 / life**shape, "beta": shape},
        "weibull": {"law": "weibull", "scale": life / 8 ** (1 / shape), "shape": shape},
        "loglinear": {"law": "loglinear", "intercept": -0.5, "slope": rng.uniform(-1, 4) / life},
        "table": {"law": "table", "per_period": (rng.integers(0, 5, 6) + np.arange(6) * rng.random()).tolist()},
        "function": wavy,
    }[kind]
    interval = life / rng.uniform(max(1.2, most_visits - 3), most_visits + 1)
    length = rng.choice([0, interval, life * rng.uniform(0.1, 0.7), life * 1.2], p=[0.05, 0.15, 0.7, 0.1])
    case = {
        "problem": "preventive",
        "life": life,
        "failures": law,
        "warranty": {"length": length}
        | ({"pro_rata_from": length * rng.choice([0, rng.random()])} if is_pro_rata else {}),
        "repair": {"cost": 100, "cost_in_warranty": rng.choice([0, 30])},
        "maintenance": {
            "interval": interval,
            "costs": np.sort(rng.uniform(0, 150 * interval / life, levels)).tolist(),
            "level_by_visit": by_visit,
        },
    }
    if rng.random() < 0.5:
        case["maintenance"]["ageing"] = rng.choice([0, 0.1, 0.2, 0.5, 0.73, 1], levels).tolist()
    if kind != "function" and rng.random() < 0.3:
        case["limits"] = {"max_intensity": 1.001 * intensity(law, life * rng.uniform(0.4, 0.9)) + 0.001}
    return case


def assert_is_the_best(result, plans, precision):
    if not plans:
        assert result.status == "infeasible"
        return
    option, level = result.decisions["option"], result.decisions["level"]
    visits = next(len(levels) for each, levels in plans if each == option)
    other = plans[option, tuple(result.decisions.get("levels", [level] * visits))]
    assert result.status == "optimal"
    assert (result.objective, result.decisions["vendor_cost"]) == approx(other, rel=1e-9, abs=1e-9)
    assert result.objective == approx(min(buyer for buyer, _ in plans.values()), rel=precision, abs=1e-9)


KINDS = ("power", "weibull", "loglinear", "table", "function")
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("by_visit", "is_pro_rata"), [(True, False), (False, True), (True, True)])
@settings(max_examples=3)
@given(seed=seeds)
def test_both_methods_find_the_cheapest_of_all_plans_and_the_simulation_agrees(kind, by_visit, is_pro_rata, seed):
    case = small_case(seed, kind, by_visit, is_pro_rata, most_visits=4)
    comparison, plans = compare(case, runs=2000), plans_by_hand(case)
    assert comparison.agree
    for result, precision in zip(comparison.results, (1e-9, 1e-6), strict=True):
        assert_is_the_best(result, plans, precision)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(seed=seeds, is_pro_rata=st.booleans())
def test_the_search_finds_it_with_more_visits_and_however_coarse_its_lower_bounds(kind, seed, is_pro_rata):
    case = small_case(seed, kind, True, is_pro_rata, most_visits=5 if kind == "function" else 6)
    plans = plans_by_hand(case)
    assert_is_the_best(solve(case), plans, 1e-9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labels, "ROUNDS", [(1, 10**6)])
        patch.setattr(labels, "_NARROW_BEAM", 1)
        assert_is_the_best(solve(case), plans, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fineness", [2, 37])
def test_no_plan_costs_less_than_its_lower_bound(kind, fineness):
    for seed in range(4):
        case = small_case(seed, kind, True, True)
        case["maintenance"] |= {"costs": [1, 9], "ageing": [0.55, 0.1]}
        visits, interval = Visits(make_case(case), "whole_life", 0), case["maintenance"]["interval"]
        cost_to_go, before = bound_cost_to_go(visits, fineness), float(visits.bill(0, 0.0))
        for (option, levels), (buyer, _) in plans_by_hand(case).items():
            if option == "whole_life":
                fee, share = [(0, 1), (1, 0.55), (9, 0.1)][levels[0]]
                assert before + fee + cost_to_go.at(1, np.array([share * interval]))[0] <= buyer * (1 + 1e-9)


def test_an_older_item_can_be_the_better_one_where_the_intensity_falls():
    # Only ages 0 to 1 and 3 to 4 fail. A free visit at time 1 would make the item go through the first again.
    law = {"law": "table", "per_period": [9, 0, 0, 9]}
    maintenance = {"interval": 1, "costs": [0], "ageing": [0], "level_by_visit": True}
    case = {"problem": "preventive", "life": 4, "failures": law, "repair.cost": 1, "maintenance": maintenance}
    for result in compare(case, runs=200).results:
        assert (result.objective, result.decisions["levels"][0]) == (approx(9), 0)


@pytest.mark.parametrize("kind", ["power", "table", "function"])
def test_a_search_that_is_cut_short_claims_only_what_it_proved(kind, monkeypatch):
    monkeypatch.setattr(labels, "ROUNDS", [(1, 1)])
    monkeypatch.setattr(labels, "_NARROW_BEAM", 1)
    statuses = set()
    for case in (small_case(seed, kind, True, True) | {"limits": {}} for seed in range(6)):
        cut, least = solve(case), min(buyer for buyer, _ in plans_by_hand(case).values())
        assert cut.bound * (1 - 1e-9) <= least <= cut.objective * (1 + 1e-9)
        assert (cut.status == "optimal") == (cut.gap <= 1e-6)
        statuses.add(cut.status)
    assert "feasible" in statuses


def test_a_time_limit_cuts_the_search_short():
    result = solve(
        read_case("preventive", BY_VISIT | {"maintenance.interval": 0.05, "repair.cost": 3000}), time_limit=0
    )
    assert (result.status, result.gap > 1e-6) == ("feasible", True)


@pytest.mark.parametrize("seed", range(8))
def test_extensions_that_do_nothing_give_the_base_result_and_more_freedom_is_never_worse(seed):
    case = random_case("preventive", seed)
    base = solve(case)
    idle = solve(case | {"warranty.pro_rata_from": case["warranty"]["length"]})
    assert (idle.objective, idle.decisions) == (base.objective, base.decisions)
    steep = solve(case | {"warranty.pro_rata_from": case["warranty"]["length"] * (1 - 1e-11)})
    assert steep.objective == approx(base.objective, rel=1e-9, abs=1e-9 * case["repair"]["cost"])

    held = evaluate(case | BY_VISIT, {name: base.decisions[name] for name in ("option", "level")})
    assert (held.objective, held.decisions["vendor_cost"]) == approx(
        (base.objective, base.decisions["vendor_cost"]), rel=1e-9
    )
    assert held.optimum.status == "optimal"
    assert held.optimum.objective <= base.objective * (1 + 1e-12)


@pytest.mark.parametrize("method", ["search", "minlp"])
def test_one_visit_has_one_level_either_way(method):
    change = {"maintenance.interval": 4.5, "warranty.pro_rata_from": 2}
    base, other = (
        solve(read_case("preventive", {"maintenance.interval": 4.5})),
        solve(read_case("preventive", change | BY_VISIT), method=method),
    )
    assert (other.objective, other.decisions["levels"]) == (approx(base.objective, rel=1e-9), [base.decisions["level"]])


@pytest.mark.parametrize(("start", "owners"), [(0, 2 / 3), (1, 5 / 12), (2, 0)])
def test_a_pro_rata_warranty_worked_by_hand(start, owners):
    # With h(t) = t / 2, one failure falls under the warranty of 2 and 15 after it. The owner's part of that one is the
    # integral of t / 2 * (t - start) / (2 - start) from the start to 2.
    change = {"warranty.pro_rata_from": start, "repair.cost_in_warranty": 100}
    result = evaluate(read_case("preventive", change), {"option": "none"})
    assert result.objective == approx(100 + 400 * owners + 500 * 15, rel=1e-12)
    assert result.decisions["vendor_cost"] == approx(400 * (1 - owners), rel=1e-12)


@pytest.mark.parametrize("alpha", [3, 3e4])
def test_the_simulation_pays_each_failure_by_its_time_however_many_there_are(alpha):
    # The whole life is pro rata, so a failure at t costs t. With h(t) = 2 alpha t that has these moments.
    mean, variance = 2 * alpha / 3, alpha / 2
    law, warranty = {"law": "power", "alpha": alpha, "beta": 2}, {"length": 1, "pro_rata_from": 0}
    case = make_case(
        {"problem": "preventive", "life": 1, "failures": law, "warranty": warranty, "repair.cost": 1}
        | {"maintenance": {"interval": 0.3, "costs": [0], "ageing": [1]}}
    )
    decisions = {"option": "whole_life", "level": 1}
    costs = family_of("preventive").simulate(case, decisions, np.random.default_rng(0), 10_000).costs
    assert (costs.mean(), costs.var()) == (
        approx(mean, abs=4 * math.sqrt(variance / 10_000)),
        approx(variance, rel=0.06),
    )


@pytest.mark.parametrize(("shape", "start"), [(0.5, 0), (1.3, 0.9), (2.5, 2 - 1e-13)])
def test_the_model_holds_where_a_visit_leaves_no_age_or_the_pro_rata_period_is_a_sliver(shape, start):
    case = {
        "problem": "preventive",
        "life": 3.5,
        "failures": {"law": "weibull", "scale": 1, "shape": shape},
        "warranty": {"length": 2, "pro_rata_from": start},
        "repair": {"cost": 100, "cost_in_warranty": 10},
        "maintenance": {"interval": 0.9, "costs": [5, 20], "ageing": [0.5, 0], "level_by_visit": True},
    }
    assert_is_the_best(solve(case, method="minlp"), plans_by_hand(case), 1e-6)


@pytest.mark.parametrize("kind", ["power", "loglinear", "table", "function"])
def test_user_constraints_on_the_visits_and_the_vendor_give_the_best_plan_that_keeps_them(kind):
    case = small_case(3, kind, True, True) | {"limits": {}, "life": 4, "warranty": {"length": 3, "pro_rata_from": 1}}
    case["maintenance"] |= {"interval": 0.9, "costs": [40, 200], "ageing": [0.6, 0.1]}
    if kind == "table":
        case["failures"]["per_period"] = [1, 4, 2, 6]
    plans = plans_by_hand(case)
    rising = {plan: costs for plan, costs in plans.items() if list(plan[1]) == sorted(plan[1])}
    cap = max(0.999 * min(rising.values())[1], 1.001 * min(vendor for _, vendor in rising.values()))

    def rules(model):
        model.spare = pyo.Constraint(expr=model.vendor_cost <= cap)
        model.rising = pyo.ConstraintList()
        for option, visit in model.visits:
            if visit > 1:
                model.rising.add(model.levels[option, visit] >= model.levels[option, visit - 1])

    kept = {plan: costs for plan, costs in rising.items() if costs[1] <= cap}
    assert_is_the_best(solve(case, extend=rules), kept, 1e-6)


def test_the_payments_are_measured_against_the_best_levels_with_no_visit_under_warranty():
    case = {
        "problem": "preventive",
        "life": 6,
        "failures": {"law": "power", "alpha": 1, "beta": 2},
        "warranty": {"length": 1.9},
        "repair": {"cost": 10, "cost_in_warranty": 0},
        "maintenance": {"interval": 1, "costs": [8, 48], "ageing": [0.7, 0], "level_by_visit": True},
    }
    plans, table = plans_by_hand(case), solve(case).table("options")
    fallback = min(buyer for (option, levels), (buyer, _) in plans.items() if option != "whole_life" or not levels[0])
    assert fallback < min(buyer for (option, _), (buyer, _) in plans.items() if option != "whole_life")
    buyer, vendor = plans["whole_life", (1,) * 5]
    row = table[table["levels"].isna()].set_index(["option", "level"]).loc["whole_life", 1]
    assert (row["payment_from"], row["payment_to"]) == approx((buyer - fallback, plans["none", ()][1] - vendor))
    assert row["payment_from"] > 0
    assert table["buyer_cost"].iloc[-1] == approx(fallback)
