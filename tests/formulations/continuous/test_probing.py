"""`compare` disagrees when a fault in the search bounds misleads both methods alike."""

from dataclasses import replace

import pytest
from continuous_by_hand import rule

from wearplan.data import read_case
from wearplan.formulations.continuous import search_bounds
from wearplan.formulations.continuous.lifecycle import search_bounds as lifecycle_bounds
from wearplan.formulations.continuous.lifecycle.unequal import search_bounds as unequal_bounds
from wearplan.formulations.continuous.post_warranty import search as post_warranty_search
from wearplan.formulations.continuous.preventive.problem import PreventiveCase
from wearplan.formulations.continuous.repair_level import search as repair_level_search
from wearplan.runners import compare


def plant(monkeypatch, module, name, **changes):
    """Make a function return bounds with those changes, and with room for the costlier optimum inside them."""
    right = getattr(module, name)

    def wrong(*arguments, **options):
        bounds = right(*arguments, **options)
        return replace(bounds, upper_bound=2 * bounds.upper_bound, **changes)

    monkeypatch.setattr(module, name, wrong)


def test_a_cap_on_the_overhauls_is_caught_with_or_without_user_constraints(monkeypatch, wearplan):
    plant(monkeypatch, lifecycle_bounds, "_derive_bounds", max_overhauls=3)
    assert wearplan("compare", "lifecycle").status == 1
    (disagreement,) = compare("lifecycle", extend=rule(lambda model: model.life <= 1700), runs=500).disagreements
    assert "at least 0.15867" in disagreement
    assert "overhauls = 6, improvement = 0.7, which costs 0.15501" in disagreement


@pytest.mark.parametrize(
    ("example", "module", "name", "changes"),
    [
        ("lifecycle_discounted", lifecycle_bounds, "_derive_bounds", {"max_life": 15.0}),
        ("lifecycle_unequal", unequal_bounds, "_derive_bounds", {"max_interval": 4.0}),
        ("post_warranty", post_warranty_search, "bounds_on_life", {"max_life": 2.4}),
        ("repair_level", repair_level_search, "bounds_on_life", {"min_life": 2.2, "max_life": 3.0}),
        ("post_warranty", post_warranty_search, "bounds_on_life", {"asymptotic_cost": 0.0}),
    ],
)
def test_bounds_that_hide_the_optimum_are_caught(monkeypatch, example, module, name, changes):
    plant(monkeypatch, module, name, **changes)
    comparison = compare(example, runs=500)
    assert comparison.agree is False
    assert "a wide grid found" in comparison.disagreements[0]


def test_a_false_conflict_of_the_limits_is_caught(monkeypatch):
    def conflict(*arguments, **options):
        raise search_bounds.NoFeasibleDecision("they conflict")

    monkeypatch.setattr(repair_level_search, "bounds_on_life", conflict)
    assert "no decision is said to satisfy the limits" in compare("repair_level").disagreements[0]


def test_an_option_that_both_methods_leave_out_is_caught(monkeypatch):
    monkeypatch.setattr(PreventiveCase, "options_with_visits", lambda case: ["after_warranty"])
    assert "option = whole_life, level = 2" in compare("preventive", runs=500).disagreements[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"failures.slope": 0},
        {"failures.slope": -0.001},
        {"repair.cost": 0, "repair.cost_in_warranty": 0},
        {"overhaul.cost": 0},
        {"overhaul.improvement": 1},
    ],
)
def test_a_case_with_no_finite_optimum_is_not_refuted(changes):
    comparison = compare(read_case("lifecycle", changes), time_limit=5)
    assert (comparison.results[0].status, comparison.disagreements) == ("unbounded", [])
