"""Where a result could be wrong, a runner gives a safe one or refuses: it does not just warn."""

from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

from wearplan.data import CaseError
from wearplan.formulations.core.family import Method
from wearplan.formulations.core.solution import Solution
from wearplan.runners import compare, comparison, methods, solve, solving, uncertainty, warranty


def leave_a_gap(monkeypatch, module, share):
    """Makes that module's solves end unproved, with a bound that share below the cost, or with none."""

    def unproved(*arguments):
        result = methods.solve_case(*arguments)
        bound = None if share is None else result.objective * (1 - share)
        return replace(result, status="feasible", bound=bound, reason="the time limit ran out")

    monkeypatch.setattr(module, "solve_case", unproved)


@pytest.mark.parametrize("price", [1e13, 1e-5])
def test_an_export_that_a_solver_could_get_wrong_is_refused(wearplan, write, price):
    case = f'problem = "horizon"\nperiods = 2\nreplacement.price = {price}\nby_age.operating_cost = [0, 0, 0]\n'
    ran = wearplan("export", write("case.toml", case), "model.lp")
    assert (ran.status, "Change the unit of money" in ran.err, Path("model.lp").exists()) == (2, True, False)


def test_a_csv_of_a_table_that_the_plan_lacks_is_an_error(wearplan):
    ran = wearplan("solve", "condition", "--table", "limits", "--out", "limits.csv")
    assert (ran.status, "limits.csv was not written" in ran.err, "proved optimal" in ran.text) == (2, True, True)


@pytest.mark.parametrize(
    ("plan", "bound", "agree"),
    [(None, 100.0, None), ("KKKKKKKKKKKK", 100.0, None), (None, 7720.0, None), ("KKKKKRKKKKKK", None, True)],
)
def test_methods_agree_only_if_each_comes_near_the_best_cost(monkeypatch, plan, bound, agree):
    """The optimum is 7725.37, and the plan with one replacement costs 0.8% more."""
    run_method = comparison.run_method

    def cut_short(method, case, request):
        if method.uses_model:
            cost = plan and comparison.family_of(case).evaluate(case, {"plan": plan}).cost
            solution = Solution("feasible" if plan else "no_solution", cost, bound, {"plan": plan} if plan else {})
            method = Method(method.name, lambda *_: solution)
        return run_method(method, case, request)

    monkeypatch.setattr(comparison, "run_method", cut_short)
    assert compare("horizon", runs=100).agree is agree


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
def test_regret_is_measured_from_the_bound_where_a_draw_is_not_proved(monkeypatch):
    proved = solve("pumps", uncertainty=True, draws=10).uncertainty.chosen
    leave_a_gap(monkeypatch, uncertainty, 0.2)
    unproved = solve("pumps", uncertainty=True, draws=10).uncertainty.chosen
    assert (proved.within > 0, unproved.within) == (True, 0)
    assert 1 + unproved.relative_regret == approx((1 + proved.relative_regret) / 0.8)
    leave_a_gap(monkeypatch, uncertainty, None)
    with pytest.raises(CaseError, match=r"no lower bound was proved.*allow more time"):
        solve("pumps", uncertainty=True, draws=10)


@pytest.mark.parametrize("share", [0.5, None])
def test_a_warranty_is_not_evaluated_where_the_gap_could_hide_its_worth(monkeypatch, share):
    leave_a_gap(monkeypatch, solving, share)
    with pytest.raises(CaseError, match=r"may be off by .* a longer time limit"):
        warranty("horizon", 3, time_limit=60)


def test_a_warranty_within_a_small_gap_states_its_error(wearplan, monkeypatch):
    leave_a_gap(monkeypatch, solving, 0.001)
    assert "the worth may be off by 7.7" in wearplan("warranty", "horizon", "--length", 3).text
