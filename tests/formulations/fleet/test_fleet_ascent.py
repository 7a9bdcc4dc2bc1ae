"""The duals and the first plan of a large or a long fleet."""

import math

import numpy as np
import pytest
from fleet_by_hand import cheapest_fleet, fleet_case, small_fleets
from fleet_cases import write_fleet
from hypothesis import given, settings
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations.fleet.algorithms import dispatch, dual_ascent, heuristic
from wearplan.formulations.fleet.algorithms.subproblems import Subproblems
from wearplan.runners import solve, verify


def count_pricing(monkeypatch):
    solved, values_of = [], Subproblems.values_of
    monkeypatch.setattr(
        Subproblems,
        "values_of",
        lambda fleet, part, *rest: solved.append(part.network.machines) or values_of(fleet, part, *rest),
    )
    return solved


@pytest.mark.parametrize("values_at_once", [8_000_000, 1_000_000], ids=["one block", "several"])
def test_a_large_fleet_is_proved_near_its_optimum_in_few_rounds(tmp_path, monkeypatch, values_at_once):
    monkeypatch.setattr(dispatch, "_VALUES_AT_ONCE", values_at_once)
    case, solved = read_case(write_fleet(tmp_path, 10_000, periods=10)), count_pricing(monkeypatch)
    result = solve(case, gap=2e-4)
    assert (result.status, verify(case, result.to_dict()).holds) == ("optimal", True)
    assert sum(solved) < 25 * 10_000


def test_a_long_fleet_is_within_1_percent_with_no_column_generation(tmp_path):
    case = read_case(write_fleet(tmp_path, 100, periods=45))
    result = solve(case, gap=0.01)
    assert (result.status, result.details["rounds"]) == ("optimal", 0)
    assert verify(case, result.to_dict()).holds


def test_the_newton_step_holds_a_dual_at_zero():
    # The free step is (-2, 2). With the first move held at -1, the second solves 1 * -1 + 2 * move = 2.
    move = dual_ascent._newton_move(np.array([[2.0, 1], [1, 2]]), np.array([-2.0, 2]), np.array([1.0, 5]))
    assert move == approx([-1, 1.5])


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@settings(max_examples=40)
@given(fleet=small_fleets())
def test_any_fleet_that_starts_as_a_large_one_brackets_the_cheapest_plan(tmp_path, monkeypatch, fleet):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e7)
    monkeypatch.setattr(dual_ascent, "_MANY_TYPES", 0)
    monkeypatch.setattr(dual_ascent, "_SAMPLE_STEPS", 8)
    monkeypatch.setattr(dispatch, "_VALUES_AT_ONCE", 40)
    least, result = cheapest_fleet(*fleet), solve(fleet_case(tmp_path, *fleet), method="decomposition")
    if least == math.inf:
        assert result.objective is None
    else:
        assert result.bound - 1e-8 <= least <= result.objective + 1e-8
