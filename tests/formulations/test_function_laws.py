"""The analyst's own function gives what the same law gives as a formula, whose optimum is proved."""

import math

import numpy as np
import pytest
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations import build_model
from wearplan.formulations.core.failures import FunctionLaw
from wearplan.runners import compare, evaluate, solve

RENEWAL = {"problem": "lifecycle", "repair.cost": 80, "replacement.price": 500}


@pytest.mark.parametrize(
    ("name", "changes", "status"),
    [
        ("horizon", {}, "optimal"),
        ("preventive", {}, "optimal"),
        ("lifecycle", {}, "feasible"),
        ("lifecycle", {"warranty.negotiate": False, "warranty.length": 1500}, "feasible"),
        ("lifecycle", {"overhaul.improvement": {"low": 0.2, "high": 0.8}, "limits.max_overhauls": 3}, "feasible"),
        ("post_warranty", {"failures": {"law": "power", "alpha": 0.7, "beta": 2}}, "feasible"),
        ("repair_level", {}, "feasible"),
        ("repair_level", {"risk_aversion": 0.002, "upgrade": {"cost_at_full": 20, "exponent": 2}}, "feasible"),
    ],
)
def test_a_function_gives_the_formulas_optimum(name, changes, status):
    case = read_case(name, changes)
    proved, own = solve(case), solve(read_case(name, changes | {"failures": case.failures.cumulative}))
    assert (own.status, own.objective) == (status, approx(proved.objective, rel=1e-7))
    assert (own.bound is None) == (status == "feasible")


@pytest.mark.parametrize("name", ["horizon", "preventive"])
def test_the_model_and_the_simulation_take_it_too(name):
    assert compare(read_case(name, {"failures": lambda age: 0.3 * age**2 + np.sqrt(age)}), runs=2000).agree is True


def test_a_nonlinear_model_refuses_it_and_the_rest_still_works():
    case = make_case(RENEWAL | {"failures": lambda age: age**2})
    for refused in (lambda: solve(case, method="minlp"), lambda: build_model(case)):
        with pytest.raises(CaseError, match="needs the law as a formula"):
            refused()
    checked = compare(case, runs=2000)
    assert (checked.agree, checked.simulation.mean) == (None, approx(2 * math.sqrt(500 * 80), rel=0.02))
    assert evaluate(case, {"life": 5}).objective == approx(500 / 5 + 80 * 5)


def test_the_deeper_of_two_dips_is_found():
    def failures(age):
        return 20 * np.clip(age - 2, 0, 1) + np.maximum(age - 30, 0) ** 2

    assert solve(make_case(RENEWAL | {"failures": failures})).decisions["life"] == approx(math.sqrt(926.25))


def test_a_cost_that_falls_for_ever_gets_no_life():
    result = solve(make_case(RENEWAL | {"failures": math.sqrt}))
    assert result.status == "no_solution"
    assert "limits.max_life" in result.reason


def test_a_function_of_one_age_is_inverted():
    counts = np.array([[0, 1e-3], [2, 5e4]])
    assert FunctionLaw(function=math.expm1).inverse(counts) == approx(np.log1p(counts), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failures": lambda age: age + 1}, "failures.function: gives 1 failures by age 0"),
        ({"failures": np.sin}, "failures.function: falls from"),
        ({"failures": lambda age: {}[age]}, "failures.function: fails at age 0"),
        ({"failures": np.square, "limits.max_intensity": 3}, "limits.max_intensity: cannot be checked"),
    ],
)
def test_a_function_that_is_no_law_is_refused(changes, message):
    with pytest.raises(CaseError, match=message):
        make_case(RENEWAL | changes)
