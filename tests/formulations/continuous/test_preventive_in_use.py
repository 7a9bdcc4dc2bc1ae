"""Levels by visit and pro-rata warranties in the commands and the report."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import CaseError, make_case, read_case
from wearplan.runners import compare, evaluate, report, sensitivity, solve, sweep, warranty
from wearplan.runners.presentation.registry import presenter_of
from wearplan.runners.solvers import GuardedSolver

BY_VISIT = {"maintenance.level_by_visit": True}
# A year that starts at age a has 2a + 1 failures: 16 in all with no visits. The visits are at times 1, 2 and 3, and a
# unit of age that they take off saves 60, 40 and 20. Level 1 takes off half a unit for 15, and level 2 a whole for 40.
SMALL = {
    "problem": "preventive",
    "life": 4,
    "failures": {"law": "power", "alpha": 1, "beta": 2},
    "repair.cost": 10,
    "maintenance": {"interval": 1, "costs": [15, 40], "ageing": [0.5, 0]},
}
BEST, BEST_COST = [2, 1, 0], 160 - (60 - 40) - (20 - 15)


def baselines_of(case):
    return {rule.name: rule.cost for rule in presenter_of(make_case(case)).baselines(make_case(case))}


def test_the_baselines_against_hand_values():
    baselines = {
        "Do no maintenance": approx(160),
        "Maintain at level 2, the highest, throughout": approx(160 - 120 + 120),
    }
    assert baselines_of(SMALL) == baselines
    assert baselines_of(SMALL | BY_VISIT) == baselines | {"Use one level at every visit": approx(160 - 60 + 45)}
    # Pro rata over the first year, the vendor pays for a third of its one failure.
    covered = baselines_of(SMALL | {"warranty": {"length": 1, "pro_rata_from": 0}})
    assert list(covered.values()) == approx([160 - 10 / 3] * 2)
    # Level 1 ends at the age 2.5, where the intensity is 5.
    assert list(baselines_of(SMALL | BY_VISIT | {"limits.max_intensity": 4.5}).values()) == [
        None,
        approx(160),
        approx(160),
    ]


def test_the_report_draws_the_levels_and_measures_them_against_the_best_single_one():
    made = report(SMALL | BY_VISIT, runs=200)
    assert "10.00 (6.9%) less than the best of the baseline policies below (use one level at every visit)" in made.html
    assert "level 2 at visit 1, level 1 at visit 2, skip visit 3" in made.html
    bars = made.plot("visits").axes[0].patches
    assert [(bar.get_center()[0], bar.get_height()) for bar in bars] == [(approx(1), 2), (approx(2), 1), (approx(3), 0)]
    assert list(made.plot("levels").axes[0].lines[-1].get_ydata()) == approx([BEST_COST] * 2)


def test_the_report_draws_who_pays_only_under_a_pro_rata_warranty():
    case = SMALL | {"warranty": {"length": 7, "pro_rata_from": 1}, "repair.cost_in_warranty": 2}
    buyer, vendor = (line.get_xydata().tolist() for line in solve(case).plot("warranty").axes[0].lines)
    assert (buyer, vendor) == ([[0, 2], [1, 2], [4, 6]], [[0, 8], [1, 8], [4, 4]])
    for name in ("warranty", "visits"):
        with pytest.raises(CaseError, match="nothing to show"):
            solve(SMALL).plot(name)


@pytest.mark.parametrize("name", ["preventive_visits", "preventive_pro_rata"])
def test_both_methods_prove_the_examples(name):
    comparison = compare(name, runs=2000)
    search, model = comparison.results
    assert (comparison.agree, search.status, model.status) == (True, "optimal", "optimal")
    assert model.decisions == search.decisions | {"vendor_cost": approx(search.decisions["vendor_cost"], rel=1e-9)}


def test_both_methods_prove_the_papers_case_and_beat_its_one_level():
    comparison = compare(read_case("preventive", BY_VISIT), runs=200)
    assert (comparison.agree, [each.status for each in comparison.results]) == (True, ["optimal"] * 2)
    assert comparison.best.objective < 4393.25


def test_of_orders_that_tie_the_strongest_visits_come_first():
    # All repairs are the vendor's, so the buyer maintains only to satisfy the limit, in any order.
    case = read_case("preventive", BY_VISIT | {"warranty.length": 8, "limits.max_intensity": 1})
    for result in compare(case, runs=200).results:
        levels = result.decisions["levels"]
        assert levels == sorted(levels, reverse=True) != sorted(levels)


def test_a_solver_that_stops_early_has_its_visits_put_in_order(monkeypatch):
    def stops_at_rising_levels(self, model, request):
        for visit, level in enumerate([0, 1, 2], 1):
            model.visit["whole_life", visit, level].setlb(1)
        return replace(real(self, model, request), status="feasible", bound=None)

    real = GuardedSolver.solve
    monkeypatch.setattr(GuardedSolver, "solve", stops_at_rising_levels)
    result = solve(SMALL | BY_VISIT, method="minlp")
    assert (result.status, result.decisions["levels"], result.objective) == ("feasible", BEST, approx(BEST_COST))


def test_a_result_holds_the_levels_and_reads_back():
    result = solve(SMALL | BY_VISIT)
    assert result.decisions == {"option": "whole_life", "level": 2, "levels": BEST, "vendor_cost": 0}
    rows = result.to_dict()["schedule"]
    assert [(row["visit"], row["level"], row["age"], row["cost"]) for row in rows] == [
        (None, None, 0, 10),
        (1, 2, 0, 40 + 10),
        (2, 1, 0.5, 15 + 20),
        (3, 0, 1.5, 40),
    ]
    assert compare(SMALL | BY_VISIT, reference=result.to_dict(), runs=100).agree
    assert solve(SMALL | BY_VISIT | {"repair.cost": 1}).decisions["levels"] == []


@pytest.mark.parametrize(
    ("given", "levels", "cost"),
    [
        ({"levels": [0, 1, 2]}, [0, 1, 2], 160 - 5 + 20),
        ({"levels": np.array([0, 1, 2])}, [0, 1, 2], 160 - 5 + 20),
        ({"levels": "2 at 1-2, 0 at 3"}, [2, 2, 0], 160 - 20),
        ({"levels": [0, 0, 0]}, [], 160),
        ({"level": 1}, [1, 1, 1], 145),
        ({"option": "whole_life"}, BEST, BEST_COST),
    ],
)
def test_given_levels_are_evaluated(given, levels, cost):
    evaluated = evaluate(SMALL | BY_VISIT, given)
    assert (evaluated.decisions["levels"], evaluated.objective, evaluated.excess) == (
        levels,
        approx(cost),
        approx(cost - BEST_COST),
    )


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({}, {"levels": BEST}, "needs maintenance.level_by_visit = true"),
        (BY_VISIT, {"levels": [2, 1]}, "levels has 2 items, but whole_life has 3 visits"),
        (BY_VISIT, {"levels": [2, 3, 0]}, "visit 2 has 3, but a level is a whole number from 0 to 2"),
        (BY_VISIT, {"levels": [2, 0.5, 0]}, "visit 2 has 0.5"),
        (BY_VISIT, {"levels": [True, 0, 0]}, "visit 1 has True"),
        (BY_VISIT, {"levels": 2}, "must be a list"),
        (BY_VISIT, {"levels": "2 at 1, 1 at 3"}, "must begin at visit 2"),
        (BY_VISIT, {"levels": BEST, "level": 1}, "level is the highest of levels, which is 2"),
        (BY_VISIT | {"warranty.length": 0.5}, {"levels": BEST}, "both have 3 visits, so give the option too"),
    ],
)
def test_bad_levels_are_refused(changes, given, message):
    with pytest.raises(CaseError, match=message):
        evaluate(SMALL | changes, given)


def test_given_levels_meet_the_limits_and_user_constraints():
    def light_work(model):
        model.light = pyo.Constraint(expr=model.level <= 1)

    def late_work(model):
        model.late = pyo.Constraint(expr=model.levels["whole_life", 3] >= 1)

    case = SMALL | BY_VISIT
    assert solve(case, extend=light_work).decisions["levels"] == [1, 1, 0]
    assert [evaluate(case, {"levels": each}, extend=late_work).status for each in (BEST, [2, 1, 1])] == [
        "infeasible",
        "optimal",
    ]
    assert "the intensity reaches 5" in evaluate(case | {"limits.max_intensity": 4}, {"levels": BEST}).reason
    # The last visit must bring the age down to 1, exactly the limit's.
    for result in compare(case | {"limits.max_intensity": 4}, runs=100).results:
        assert result.objective == approx(BEST_COST + 5)


def test_sweeps_sensitivity_and_the_value_of_a_warranty():
    table = sweep(SMALL | BY_VISIT, {"repair.cost": [1, 10, 30]})
    assert table["levels"].fillna("").tolist() == ["", "2 at 1, 1 at 2, 0 at 3", "2 at 1-3"]
    both = sweep(SMALL, {"maintenance.level_by_visit": [False, True]})
    assert (both["objective"].tolist(), both["levels"][1]) == (approx([145, 135]), "2 at 1, 1 at 2, 0 at 3")
    # The second half unit costs 25. It pays at the first visit from a cost of 25 / 3, and at the second from 25 / 2.
    row = sensitivity(SMALL | BY_VISIT, keys=["repair.cost"]).table.iloc[0]
    assert (row["low"], row["high"]) == approx((25 / 3, 25 / 2))
    # Over a first half year and a first year, the vendor's part of the failures is 1 / 12 and 1 / 3.
    value = warranty(SMALL | BY_VISIT | {"warranty": {"length": 0.5, "pro_rata_from": 0}}, 1)
    assert value.vendor_costs == approx((10 / 12, 10 / 3))
    assert value.worth == approx(10 / 3 - 10 / 12)


def test_the_exported_model_has_the_same_optimum(wearplan, tmp_path):
    import highspy

    assert wearplan("export", "preventive_visits", "model.nl", "--set", "warranty.pro_rata_from=1").status == 0
    assert "visit[whole_life,19,3]" in (tmp_path / "model.col").read_text()
    linear = ("preventive_visits", "--set", "failures.shape=2", "--set", "warranty.pro_rata_from=1")
    assert wearplan("export", *linear, "model.lp").status == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel("model.lp")
    highs.run()
    assert highs.getObjectiveValue() == approx(wearplan("solve", *linear, "--json").json["objective"], rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maintenance.interval": 0.01}, "level_by_visit: takes at most 400 visits.*799 visits.*lengthen"),
        ({"maintenance.interval": 0.1, "maintenance.costs": [1] * 60}, "make 4,740 pairs.*fewer costs"),
        ({"maintenance.interval": 0.03}, "at most 1,000 pairs.*make 1,330; lengthen"),
        ({"failures": lambda age: age**2}, "a function in at most 5,000 pieces, and this needs up to 728,371"),
        (
            {"life": 2000, "maintenance.interval": 100, "failures": {"law": "table", "per_period": [*range(2000)]}},
            "a table in at most 5,000 pieces.*fewer steps",
        ),
    ],
)
def test_a_case_that_is_too_large_is_refused_with_its_size(changes, message):
    with pytest.raises(CaseError, match=message):
        solve(read_case("preventive", BY_VISIT | changes), method="minlp")
