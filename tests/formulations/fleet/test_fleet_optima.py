import math

import highspy
import pytest
from fleet_by_hand import cheapest_fleet, fleet_case, plans_of, small_fleets
from fleet_cases import write_fleet
from horizon_by_hand import SMALL
from hypothesis import given, settings
from pytest import approx

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.formulations.core.solver import Request
from wearplan.formulations.fleet import methods
from wearplan.formulations.fleet import model as milp
from wearplan.formulations.fleet.algorithms import anytime, dual_ascent, heuristic
from wearplan.formulations.fleet.algorithms.branching import Allowance
from wearplan.runners import compare, evaluate, solve
from wearplan.runners.solvers import GuardedSolver

PAIR = [{"id": "a"}, {"id": "b"}]
METHODS = pytest.mark.parametrize("method", [None, "decomposition", "milp"])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(heuristic, "_PATIENCE", 2e7)
    monkeypatch.setattr(anytime, "_DEFAULT_WORK", 500)
    monkeypatch.setattr(anytime, "_QUICK_TRY", Allowance(arcs=2_500, work=20_000))
    monkeypatch.setattr(anytime, "_DEFAULT_TRY", Allowance(arcs=2_500, work=20_000))


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@settings(max_examples=70)
@given(fleet=small_fleets())
def test_the_milp_finds_the_cheapest_and_the_decomposition_brackets_it(tmp_path, impatient, fleet):
    least, comparison = cheapest_fleet(*fleet), compare(fleet_case(tmp_path, *fleet), runs=300)
    by_prices, model = comparison.results
    assert comparison.disagreements == []
    if least == math.inf:
        assert (model.status, by_prices.objective) == ("infeasible", None)
        return
    assert (model.status, model.objective) == ("optimal", approx(least, abs=1e-8))
    assert by_prices.bound - 1e-8 <= least <= by_prices.objective + 1e-8
    by_default = solve(fleet_case(tmp_path, *fleet))
    assert (by_default.status, by_default.objective) == ("optimal", approx(least, rel=1e-6, abs=1e-8))
    assert by_prices.schedule["present_cost"].sum() == approx(by_prices.objective)


@pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")
@settings(max_examples=30)
@given(fleet=small_fleets())
def test_with_slack_limits_the_cost_is_the_sum_of_the_single_optima(tmp_path, fleet):
    shared, rows = fleet[0] | {"limits": {"budget": 1e6}, "constraints": [], "commitments": []}, fleet[1]
    least = sum(
        row.get("count", 1) * min((cost for cost, _ in plans_of(shared, row).values()), default=math.inf)
        for row in rows
    )
    result = solve(fleet_case(tmp_path, shared, rows))
    assert (result.status, result.objective) == (
        ("optimal", approx(least)) if least < math.inf else ("infeasible", None)
    )


@METHODS
@pytest.mark.parametrize("rows", [PAIR, [{"id": "a", "count": 2}]])
@pytest.mark.parametrize(
    ("limits", "cost"),
    [({"overhauls": 0}, 200), ({"budget": 100}, 230), ({"budget": 99.99}, 760), ({"budget": 99.99999}, 760)],
)
def test_two_small_machines_at_the_edge_of_a_budget(tmp_path, method, rows, limits, cost):
    result = solve(fleet_case(tmp_path, SMALL | {"limits": limits}, rows), method=method)
    assert (result.status, result.objective) == ("optimal", cost)
    assert sum(entry["count"] for entry in result.decisions["assets"]) == 2


@METHODS
def test_an_infeasible_fleet_says_what_period_0_needs(tmp_path, method):
    result = solve(fleet_case(tmp_path, SMALL | {"initial_age": 5, "limits": {"budget": 150}}, PAIR), method=method)
    assert result.status == "infeasible"
    assert "in period 0, 2 machines must act under rules.max_age, which needs 200 against 150" in result.reason
    assert "limits.budget in period 0 were raised by 50" in result.reason


def test_the_increase_that_is_named_does_make_a_large_fleet_fit(tmp_path, impatient):
    path, change = (
        write_fleet(tmp_path, 300, periods=6),
        {"rules.max_age": 9, "limits": {"replacements": 15}, "overhaul.age_reduction": 50},
    )
    result = solve(read_case(path, change))
    assert (result.status, "limits.replacements in period 0" in result.reason) == ("infeasible", True)
    raised = [15] * 6
    for words in result.reason.partition("would fit if ")[2].rstrip(".").replace(" and ", ", ").split(", "):
        raised[int(words.split()[3])] += int(words.split()[-1])
    assert solve(read_case(path, change | {"limits": {"replacements": raised}})).objective is not None


def test_a_fleet_that_only_fractions_of_machines_would_fit_is_found_infeasible(tmp_path):
    spend = {"actions": ["R"], "weight": "capital", "per": "horizon", "at_least": 130, "at_most": 170}
    case = fleet_case(tmp_path, SMALL | {"constraints": [spend]}, PAIR)
    assert [solve(case, method="decomposition").status, solve(case).status] == ["no_solution", "infeasible"]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"rules.max_age": 11, "limits.carry_over": True},
        {"constraints": [{"actions": ["O"], "at_least": 10}], "limits.overhauls": 14, "rules.max_age": 12},
        {"constraints": [{"actions": ["R"], "at_least": 30, "at_most": 30}], "rules.finish_warranty": False},
    ],
)
def test_a_fleet_of_hundreds_is_proved_to_a_small_gap_and_the_same_each_time(tmp_path, impatient, change):
    case = read_case(write_fleet(tmp_path, 250, periods=8), change)
    result = solve(case)
    assert (result.method, result.gap < 0.005) == ("decomposition", True)
    assert solve(case).decisions == result.decisions


def test_the_bound_is_the_milps_linear_relaxation(tmp_path):
    case, solver = read_case(write_fleet(tmp_path, 25, periods=6), {"limits.carry_over": True}), GuardedSolver()
    relaxation = solver.solve(build_model(case), Request(solver, gap=0.5), relax_first=True).relaxation
    assert solve(case, method="decomposition", gap=0.01).bound == approx(relaxation.objective, rel=2e-7)


def test_many_identical_machines_split_between_plans(tmp_path):
    limits = {"limits": {"replacements": [50_000, 50_000, 50_000]}}
    result = solve(fleet_case(tmp_path, SMALL | limits, [{"id": "pump", "count": 100_000}]))
    assert (result.status, result.objective) == ("optimal", approx(50_000 * 230))
    assert len(result.decisions["assets"]) > 1


def test_a_large_fleet_starts_from_a_sample_and_is_solved_in_parts(tmp_path, impatient, monkeypatch):
    case = read_case(write_fleet(tmp_path, 600, periods=6))
    whole = solve(case)
    monkeypatch.setattr(dual_ascent, "_MANY_TYPES", 100)
    monkeypatch.setattr("wearplan.formulations.network.optimal_plans._VALUES_AT_ONCE", 15_000)
    in_parts = solve(case)
    assert (in_parts.bound, in_parts.objective) == (approx(whole.bound, rel=3e-7), approx(whole.objective, rel=1e-3))


def test_a_time_limit_or_a_gap_ends_the_search_honestly(tmp_path):
    case = read_case(write_fleet(tmp_path, 100))
    unplanned = solve(case, time_limit=0)
    assert (unplanned.status, unplanned.objective, unplanned.bound > 0) == ("no_solution", None, True)
    loose = solve(case, gap=0.05)
    assert (loose.status, 1e-4 < loose.gap <= 0.05) == ("optimal", True)


def test_ctrl_c_hands_back_the_best_plan_so_far(tmp_path):
    def interrupt(message):
        if message.startswith("round 5:"):
            raise KeyboardInterrupt

    case = read_case(write_fleet(tmp_path, 8, periods=6))
    result = solve(case, progress=interrupt)
    assert (result.method, result.status, result.reason) == ("decomposition", "feasible", "it was interrupted")
    assert result.bound < result.objective
    with pytest.raises(KeyboardInterrupt):
        compare(case, progress=interrupt)


def test_a_plan_handed_back_early_is_far_better_than_never_acting(tmp_path):
    def interrupt(message):
        if message.startswith("round 25:"):
            raise KeyboardInterrupt

    result = solve(read_case(write_fleet(tmp_path, 1000)), progress=interrupt)
    assert (result.reason, result.gap < 0.25) == ("it was interrupted", True)


def test_a_milp_stopped_early_keeps_the_decompositions_plan(tmp_path, impatient):
    result = solve(read_case(write_fleet(tmp_path, 30, periods=10)), method="milp", time_limit=3)
    assert (result.status, result.reason) == ("feasible", "the time limit ran out")
    assert 0 < result.bound < result.objective


def test_the_milp_never_sees_the_decomposition_in_a_cross_check(tmp_path, impatient, monkeypatch):
    monkeypatch.setattr(milp, "load_plans", lambda *arguments: pytest.fail("it was given a start"))
    comparison = compare(read_case(write_fleet(tmp_path, 5, periods=6)))
    assert comparison.agree
    assert any("too loose" in note for note in comparison.notes)


def test_a_size_past_the_milps_limit_is_refused_or_skipped(tmp_path, impatient, monkeypatch, wearplan):
    monkeypatch.setattr(methods, "MOST_ARCS", 100)
    path = write_fleet(tmp_path, 20, periods=5)
    assert wearplan("solve", path, "--method", "milp").status == 2
    compared = wearplan("compare", path, "--json").json
    assert compared["results"][1]["details"]["skipped"] and compared["agree"] and "verify" in compared["notes"][-1]


def test_the_shadow_price_is_what_more_budget_saves(tmp_path):
    def at(budget):
        return solve(
            fleet_case(tmp_path, SMALL | {"limits": {"budget": [budget, 1e9, 1e9]}}, [{"id": "a", "count": 1000}])
        )

    less, more = at(40_000), at(50_000)
    assert less.schedule["budget_shadow_price"][0] == approx((less.objective - more.objective) / 10_000)
    assert list(less.schedule["budget_use"][:1]) == list(less.table("limits")["use"][:1]) == [40_000]


def test_the_plan_is_set_beside_no_limits_and_replacing_the_oldest_first(tmp_path):
    rows = [{"id": "old", "initial_age": 3}, {"id": "young", "initial_age": 2}]
    case = fleet_case(tmp_path, SMALL | {"limits": {"budget": 100}}, rows)
    result = solve(case)
    free = [min(cost for cost, _ in plans_of(SMALL, row).values()) for row in rows]
    oldest_first = plans_of(SMALL, rows[0])["RKR"][0] + plans_of(SMALL, rows[1])["KRK"][0]
    assert list(result.table("alternatives")["present_cost"]) == approx([result.objective, sum(free), oldest_first])
    assets = result.table("assets").set_index("id")
    assert list(assets["put_off"]) == [0, 1]
    assert assets["extra_cost"].sum() == approx(result.objective - sum(free))


def test_given_plans_are_priced_and_their_moves_listed(tmp_path, wearplan, write):
    case = fleet_case(
        tmp_path, SMALL | {"limits": {"budget": 100}}, [{"id": "=a", "initial_age": 3}, {"id": "b", "first_period": 1}]
    )
    best = solve(case)
    own = evaluate(case, plan=write("approved.csv", "ID;Plan\nb;-KK\n=a;RKR\n"))
    assert own.excess == approx(sum(move["saving"] for move in own.contrast["moves"]))
    assert own.excess > 0
    assert evaluate(case, plan=best.table("assets")).status == "optimal"
    assert "limits.budget allows 100" in evaluate(case, {"assets": {"=a": "KRK", "b": "-RK"}}).reason
    assert "is not in service" in evaluate(case, {"assets": {"=a": "RKR", "b": "KKK"}}).reason


def test_a_written_plan_reads_back_and_an_exported_model_has_the_optimum(tmp_path, wearplan, write):
    write("assets.csv", "id,count,first_period\n=1+1,2,\na-1,,1\na 1,,\n")
    keys = ["periods = 3", "initial_age = 2", "replacement.price = 100", "limits.budget = 200", "rules.max_age = 5"]
    keys += [f"by_age.{name} = {values}" for name, values in SMALL["by_age"].items()]
    case = write("fleet.toml", "\n".join(['problem = "fleet"', 'assets = "assets.csv"', *keys]))
    optimum = wearplan("solve", case, "--out", "plan.csv", "--json").json["objective"]
    assert "Yours is optimal" in wearplan("evaluate", case, "--plan", "plan.csv").out
    assert wearplan("evaluate", case, "--plan", "plan.csv", "--out", "plan.csv").status == 2
    assert wearplan("compare", case, "--reference", "plan.csv").status == 0
    wearplan("export", case, "fleet.lp")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel("fleet.lp")
    solver.run()
    assert solver.getInfo().objective_function_value == approx(optimum)


def test_ctrl_c_in_the_milp_keeps_the_decompositions_plan(tmp_path, impatient):
    def interrupt(message):
        if message == "solving the MILP":
            raise KeyboardInterrupt

    result = solve(read_case(write_fleet(tmp_path, 8, periods=6)), method="milp", progress=interrupt)
    assert (result.method, result.status, result.reason) == ("milp", "feasible", "it was interrupted")


@pytest.mark.parametrize("usages", [(1, 0.99, 0.98), (1, 1, 1)])
def test_similar_models_on_offer_cost_about_what_the_best_does_alone(tmp_path, impatient, usages):
    path = write_fleet(tmp_path, 50)
    models = {name: {"running_costs": {"usage": usage}} for name, usage in zip("abc", usages, strict=True)}
    result = solve(read_case(path, {"models": models, "initial_model": "a"}))
    assert result.gap < 0.02
