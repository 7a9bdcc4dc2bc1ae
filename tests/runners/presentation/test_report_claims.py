"""What a report claims, against costs worked out by hand."""

import html
import io
import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from fleet_cases import write_fleet
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations.core.family import Method
from wearplan.formulations.core.solution import Solution
from wearplan.formulations.horizon.family import Horizon
from wearplan.runners import compare, evaluate, report, solve
from wearplan.runners.presentation.figures import COLOURS
from wearplan.runners.presentation.registry import presenter_of

RUNNING = [10, 30, 60, 100, 150, 210, 280]
MACHINE = {"problem": "horizon", "periods": 6, "by_age.operating_cost": RUNNING, "replacement.price": 70}
# With beta = 2 and no warranty, a life T costs (100 + 4 T^2) / T, which is least at T = 5: 40.
UNIT = {"failures": {"law": "power", "alpha": 1, "beta": 2}, "repair.cost": 4, "replacement.price": 100}


def words(page):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page, flags=re.DOTALL)).split())


def baseline_costs(case):
    return {rule.name: rule.cost for rule in presenter_of(case).baselines(case)}


def test_the_baseline_policies_of_one_machine():
    # Replacing at 2 costs 3 * 40 + 2 * 70, and at 3, 2 * 100 + 70.
    assert baseline_costs(make_case(MACHINE)) == {"Never overhaul or replace": 560, "Replace at a fixed age of 2": 260}


def test_a_rule_that_the_case_forbids_has_no_cost_and_the_next_best_age_takes_over():
    case = make_case(MACHINE | {"rules.max_age": 4, "limits.replacements": [0, 0, 0, 1, 1, 1]})
    assert baseline_costs(case) == {"Never overhaul or replace": None, "Replace at a fixed age of 3": 270}
    assert "Not allowed: in period 4" in words(report(case, method="dp").html)


def test_the_baseline_policies_of_a_fleet(small_fleet):
    never = sum(sum(RUNNING[age : age + 4]) for age in range(4))
    # Two are replaced in each period, and the other two run at ages 0 and 1 at first, and then at 1.
    oldest_first = 4 * 2 * (50 + 10) + (10 + 30) + (30 + 30) * 3
    costs = list(baseline_costs(small_fleet).values())
    assert (costs[0], costs[2]) == (never, oldest_first)

    def fixed_age(due):
        ages, cost = [0, 1, 2, 3], 0
        for _ in range(4):
            ages.sort(reverse=True)
            sold = [position < 2 and age >= due for position, age in enumerate(ages)]
            ages = [1 if is_sold else age + 1 for age, is_sold in zip(ages, sold, strict=True)]
            cost += 50 * sum(sold) + sum(RUNNING[age - 1] for age in ages)
        return cost

    assert costs[1] == min(map(fixed_age, range(1, 7)))


@pytest.mark.parametrize("problem", ["lifecycle", "repair_level"])
def test_the_best_fixed_age_and_the_cost_curve_follow_the_closed_form(problem):
    case = make_case(UNIT | {"problem": problem})
    assert list(baseline_costs(case).values()) == [approx(40)]
    lives, costs = solve(case).plot("life").axes[0].lines[0].get_data()
    assert costs == approx(100 / lives + 4 * lives)


def test_the_headline_saving_is_against_the_best_baseline_policy():
    # The best plan replaces at once and then at age 2: 70 + 40 + 70 + 100.
    text = words(report(MACHINE | {"periods": 5, "initial_age": 2, "rules.max_age": 6}, method="dp").html)
    assert "Expected present cost: 280.00." in text
    # A fixed age of 2 costs 3 * 70 + 40 + 40 + 10, and of 3, 60 + 70 + 100 + 70 + 10.
    assert "20.00 (6.7%) less than the best of the baseline policies below (replace at a fixed age of 2)" in text


def test_the_plots_hold_the_plans_numbers():
    result = evaluate(MACHINE, plan="KKKRKK")
    assert [bar.get_height() for bar in result.plot("capital").axes[0].patches] == [0, 0, 0, 70, 0, 0]
    assert result.plot("age").axes[0].lines[1].get_xydata().tolist() == [[3, 3]]
    assert "Not proved optimal. A better plan could save at most 10.00" in words(result._repr_html_())
    with pytest.raises(CaseError, match="choose age, capital, quantities, tax, policy or simulation"):
        result.plot("timeline")
    with pytest.raises(CaseError, match="nothing to show"):
        result.plot("simulation")


def test_the_simulated_distribution_is_centred_on_the_expected_cost():
    bars = solve("horizon").plot("simulation").axes[0].patches
    shares, costs = np.array([(bar.get_height() / 100, bar.get_center()[0]) for bar in bars]).T
    assert (shares.sum(), shares @ costs) == (approx(1, abs=0.003), approx(7725.37, rel=0.005))


def test_a_figure_saved_later_keeps_names_as_text(small_fleet, names):
    figure = solve(small_fleet).plot("timeline")
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.StringIO(), format="svg")
    assert set(names) <= {html.unescape(text) for text in re.findall(r">([^<]+)</text>", buffer.getvalue())}


def test_a_notebook_shows_names_as_text(small_fleet, names):
    shown = solve(small_fleet)._repr_html_()
    assert "<script>" not in shown
    assert all(name in words(shown) for name in names)
    assert "Cross-checked." in words(compare(small_fleet)._repr_html_())


def test_a_long_horizon_is_cut_to_what_can_be_read_and_is_not_called_cross_checked():
    made = report(read_case("horizon", {"periods": 2000}), runs=100)
    text = words(made.html)
    assert "! Not cross-checked." in text
    assert "The last 50 of 2,000 periods" in text
    assert sum(bar.get_height() for bar in made.plot("capital").axes[0].patches) == made.result.schedule.capital.sum()


def test_a_large_fleet_names_its_costliest_assets_and_a_wide_gap_is_not_called_optimal(tmp_path):
    made = report(write_fleet(tmp_path, 100, periods=6), method="decomposition", gap=0.2, runs=100)
    assert made.result.status == "optimal"
    assert "Of 100 rows, these are the 40" in words(made.html)
    assert "! Not proved optimal." in words(made.html)
    assert "✓" not in made.html


def test_user_constraints_that_one_method_alone_obeys_are_only_partly_cross_checked():
    def extend(model):
        model.action[2, "R"].setub(0)

    text = words(report(MACHINE, extend=extend).html)
    assert "Expected present cost: 270.00" in text
    assert "Only partly cross-checked" in text
    assert "10.00 (3.8%) more than" in text


def test_a_plan_that_a_baseline_policy_beats_is_not_to_be_signed(monkeypatch):
    def hasty(case, request):
        return Solution("feasible", 560.0, decisions={"plan": "KKKKKK"})

    monkeypatch.setattr(Horizon, "methods", (Method("dp", hasty),))
    text = words(report(MACHINE, method="dp").html)
    assert "300.00 (115.4%) more than" in text
    assert "A baseline policy costs less. Do not sign" in text


def test_checks_that_disagree_withhold_the_recommendation(wearplan, monkeypatch, tmp_path):
    simulate = Horizon.simulate
    monkeypatch.setattr(Horizon, "simulate", lambda *given: replace(simulate(*given), mean=9000.0))
    for options in ([], ["--method", "dp"]):
        assert wearplan("report", "horizon", "--runs", 5000, *options).status == 1
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "No recommendation: the checks disagree." in page
        assert not re.search("✓|<svg|Replace in", page)


@pytest.mark.parametrize(
    ("arguments", "headline"),
    [
        (["horizon", "--set", "rules.max_age=3", "--set", "limits.budget=0"], "No plan keeps all the rules"),
        (["post_warranty", "--set", "failures={law='power',alpha=1,beta=0.5}"], "No plan is the best"),
    ],
)
def test_a_case_with_no_plan_gets_a_report_that_says_why(arguments, headline, wearplan, tmp_path):
    assert wearplan("report", *arguments).status == 3
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"<h1>{headline}" in page
    assert "Proved optimal" not in page


def test_the_signer_sees_warnings_about_the_input(wearplan, tmp_path):
    assert wearplan("report", "horizon", "--set", "repair.cost_in_warranty=200", "--method", "dp").status == 0
    assert "Take care: repair.cost_in_warranty is above" in words((tmp_path / "report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "case.html"], "this is an input"),
        (["--out", "report.txt"], "must end in .html"),
        (["--plot", "ages", "--out", "a.png"], 'there is no plot "ages"'),
        (["--method", "dp", "--runs", "1"], "the number of runs"),
    ],
)
def test_bad_input_writes_nothing(options, message, wearplan, write, tmp_path):
    case = write("case.html", text := wearplan("examples", "textbook").out)
    ran = wearplan("report", "case.html", *options)
    assert (ran.status, message in ran.err) == (2, True)
    assert (list(tmp_path.iterdir()), case.read_text()) == ([case], text)


# Projections of linear RGB onto the colours that such eyes tell apart.
@pytest.mark.parametrize(
    "sight",
    [
        [[0.112, 0.888, 0], [0.112, 0.888, 0], [0.004, -0.004, 1]],
        [[0.293, 0.707, 0], [0.293, 0.707, 0], [-0.022, 0.022, 1]],
    ],
    ids=["protanopia", "deuteranopia"],
)
def test_the_actions_colours_stay_apart_for_the_colour_blind(sight):
    def seen(colour):
        return np.clip(sight @ np.array(to_rgb(colour)) ** 2.2, 0, 1) ** (1 / 2.2)

    colours = [seen(COLOURS[role]) for role in ("keep", "overhaul", "replace", "tie")]
    assert min(np.linalg.norm(one - other) for one, other in combinations(colours, 2)) > 0.25
    assert np.linalg.norm(seen("#C06030") - seen("#708030")) < 0.25, "a red and a green that such eyes confuse"


def test_a_policys_report_leads_with_its_economic_life_and_where_it_draws_lots():
    case = read_case("economic_life", {"discount_rate": 0, "limits.expected_budget": 30_000 / 6.25})
    header = report(case, runs=100).html.partition("</header>")[0]
    assert "Economic life: 6.25 periods on average." in header
    assert "It randomises in 1 state: age 6 (K 25% and R 75%)." in header
