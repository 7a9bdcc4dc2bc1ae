"""A time limit holds for a whole command. The clock is a fake one, which only the counted work moves."""

from types import SimpleNamespace

import pytest
from fleet_cases import write_fleet
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations.core import solver
from wearplan.formulations.evaluation import flow_block
from wearplan.formulations.fleet.algorithms.subproblems import Subproblems
from wearplan.formulations.horizon.family import Horizon
from wearplan.runners import compare, methods, sensitivity, solve, warranty
from wearplan.runners.solvers import GuardedSolver


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def charge(owner, name, seconds):
        """Make each call move the clock by `seconds`, which may be a function of its arguments."""
        work = getattr(owner, name)

        def charged(*arguments, **options):
            result = work(*arguments, **options)
            clock.now += seconds(*arguments, **options) if callable(seconds) else seconds
            return result

        monkeypatch.setattr(owner, name, charged)

    clock.charge = charge
    monkeypatch.setattr(solver, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def use_up_every_limit(clock):
    limits = []
    clock.charge(methods, "_without_slack_in_cost", lambda *given: limits.append(given[3].seconds_left()) or limits[-1])
    return limits


def test_sensitivity_keeps_its_finished_rows_and_names_the_others(clock):
    keys = ["repair.cost", "replacement.price", "overhaul.cost"]
    clock.charge(methods, "check_solution", 1)
    first = sensitivity("horizon", keys=keys[:1])
    limit, clock.now = clock.now + 2, 0
    cut = sensitivity("horizon", keys=keys, time_limit=limit)
    assert (cut.to_dict()["inputs"], cut.left_out) == (first.to_dict()["inputs"], tuple(keys[1:]))
    assert (clock.now, first.left_out) == (approx(limit, abs=1), ())


def test_sensitivity_with_no_time_has_no_rows_and_its_plot_says_so():
    cut = sensitivity("horizon", keys=["repair.cost"], time_limit=0)
    assert (cut.table.empty, cut.to_dict()["left_out"]) == (True, ["repair.cost"])
    assert cut.plot().get_supxlabel() == "The time limit left out 1 input."


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
def test_uncertainty_counts_only_the_finished_draws(clock):
    clock.charge(methods, "check_solution", 1)
    assessed = solve("pumps", uncertainty=True, draws=50, time_limit=22).uncertainty
    # The case takes 1 second, and 60% of the other 21 finish 12 draws.
    assert (assessed.draws, clock.now <= 22) == (12, True)
    assert assessed.notes[0].startswith("The time limit ran out after 12 of the 50 draws")
    assert (12 * assessed.chosen.within).is_integer() and assessed.chosen.within > 0.5


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
def test_too_few_draws_are_no_assessment(clock):
    clock.charge(methods, "check_solution", 1)
    result = solve("pumps", uncertainty=True, draws=50, time_limit=8)
    assert (result.status, result.uncertainty) == ("optimal", None)
    assert "not assessed" in result.warnings[-1]


def test_the_methods_of_compare_share_the_limit(clock):
    limits = use_up_every_limit(clock)
    assert compare("horizon", time_limit=100, runs=100).agree
    assert limits == approx([37.5, 37.5], abs=0.1)


def test_the_solves_of_warranty_share_the_limit(clock):
    limits = use_up_every_limit(clock)
    assert warranty("horizon", 3, time_limit=100).is_proved
    assert len(limits) == 2 and 80 < sum(limits) <= 100


@pytest.mark.parametrize(("seconds_a_run", "agree"), [(0.001, True), (1, None)])
def test_the_simulation_makes_the_runs_that_fit(clock, seconds_a_run, agree):
    clock.charge(Horizon, "simulate", lambda family, case, decisions, rng, runs: runs * seconds_a_run)
    comparison = compare("horizon", time_limit=20, runs=1_000_000)
    assert (comparison.agree, clock.now <= 20) == (agree, True)
    if agree:
        assert 5_000 < comparison.simulation.runs < 20_000
        assert comparison.notes == [f"The time limit cut the simulation to {comparison.simulation.runs:,} runs."]
    else:
        assert (comparison.simulation, comparison.notes) == (None, ["The time limit left no time for the simulation."])


def test_a_limit_that_is_not_reached_changes_no_simulation(clock):
    assert compare("horizon", time_limit=20, runs=500).simulation == compare("horizon", runs=500).simulation


def test_a_milp_that_could_not_reach_its_solver_in_time_is_given_up(tmp_path, clock, monkeypatch):
    clock.charge(flow_block, "add_flows", 1)
    monkeypatch.setattr(GuardedSolver, "solve", lambda *given, **options: pytest.fail("the solver was called"))
    result = solve(read_case(write_fleet(tmp_path, 30, periods=6)), method="milp", time_limit=40, gap=0.05)
    assert (result.objective is not None, clock.now < 20) == (True, True)


def test_a_large_fleet_has_a_good_plan_after_a_few_rounds_of_pricing(tmp_path, clock):
    clock.charge(Subproblems, "values_of", lambda fleet, part, *rest: part.network.machines / 10_000)
    result = solve(read_case(write_fleet(tmp_path, 10_000, periods=10)), time_limit=20, gap=0.002)
    assert (result.gap < 0.02, clock.now <= 20 * 1.1 + 1) == (True, True)
