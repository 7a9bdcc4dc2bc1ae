import numpy as np
import pytest
from continuous_by_hand import least_on, rule
from lifecycle_by_hand import intensity, least_over_intervals, mixtures, negotiated_length, peak, rate_of
from pytest import approx
from random_cases import unequal_case

from wearplan.data import CaseError, make_case, read_case
from wearplan.formulations.continuous.lifecycle.unequal.nodes import ScaledCase
from wearplan.formulations.continuous.lifecycle.unequal.relaxation import Multipliers, Relaxation
from wearplan.formulations.continuous.lifecycle.unequal.search_bounds import unequal_bounds
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, evaluate, solve, sweep
from wearplan.runners.presentation.registry import presenter_of

COMPRESSOR = read_case("lifecycle_unequal").model_dump(exclude_none=True)
SLOW_WEAR = COMPRESSOR | {"discount_rate": 0.08, "failures": {"law": "loglinear", "intercept": 0, "slope": 0.07}}
NEGOTIATED = {"warranty": {"length": 4, "negotiate": True}}


def with_overhaul(case, **changes):
    return case | {"overhaul": case["overhaul"] | changes}


def last_peak(intervals):
    ages, weights = list(mixtures(intervals, 0.7))[-1]
    return weights @ intensity(COMPRESSOR["failures"], ages + intervals[-1])


def test_both_methods_wait_for_the_warranty_to_end_in_the_example():
    comparison = compare("lifecycle_unequal", runs=4000)
    least = least_on(lambda last: rate_of(COMPRESSOR, [5, last]), 1, 5)
    assert comparison.agree
    for result in comparison.results:
        assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-7))
        assert result.decisions["intervals"][0] == approx(5)
        assert list(result.decisions) == ["life", "overhauls", "intervals", "warranty"]


def test_equal_spacing_is_the_base_model_and_so_is_unequal_where_equal_is_provably_best():
    base = solve("lifecycle")
    equal, unequal = (solve(read_case("lifecycle", {"overhaul.spacing": each})) for each in ("equal", "unequal"))
    assert (equal.objective, equal.decisions) == (base.objective, base.decisions)
    assert unequal.objective == approx(base.objective, rel=1e-12)
    assert unequal.decisions["intervals"] == approx([base.decisions["interval"]] * 7, rel=1e-12)


def test_neither_the_model_nor_the_full_search_nor_brute_force_beats_equal_intervals_there():
    case = with_overhaul(COMPRESSOR, cost=45) | NEGOTIATED
    equal = solve(with_overhaul(case, spacing="equal"))
    # A limit that is far away switches the argument off.
    searched, modelled = solve(case | {"limits": {"max_intensity": 1e6}}), solve(case, method="minlp")
    assert (searched.status, modelled.status, equal.decisions["overhauls"]) == ("optimal", "optimal", 3)
    assert searched.objective == approx(equal.objective, rel=1e-9)
    assert modelled.objective == approx(equal.objective, rel=1e-7)
    assert least_over_intervals(case, 4, 9) == approx(equal.objective, rel=1e-9)


@pytest.mark.parametrize("seed", [2, 5, 8, 13, 18, 29])
def test_the_search_equals_brute_force_and_is_never_worse_than_equal_intervals(seed):
    case = unequal_case(seed) | {"limits": {"max_overhauls": 2}}
    result = solve(case)
    life, intervals, improvement = (result.decisions.get(name) for name in ("life", "intervals", "improvement"))
    assert result.status == "optimal"
    assert rate_of(case, intervals, improvement) == approx(result.objective, rel=1e-9)
    assert result.objective <= solve(with_overhaul(case, spacing="equal")).objective * (1 + 1e-12)
    least = min(least_over_intervals(case, count, life, improvement) for count in (1, 2, 3))
    assert result.objective == approx(least, rel=1e-8)
    assert result.bound <= least * (1 + 1e-10)


@pytest.mark.parametrize("seed", [5, 30])
def test_the_model_equals_brute_force_and_the_simulation_bears_it_out(seed):
    case = unequal_case(seed) | {"limits": {"max_overhauls": 1}}
    comparison = compare(case, runs=4000)
    model = comparison.results[1]
    least = min(least_over_intervals(case, count, model.decisions["life"]) for count in (1, 2))
    assert (comparison.agree, model.status, model.objective) == (True, "optimal", approx(least, rel=1e-6))


@pytest.mark.parametrize("seed", range(12))
def test_under_any_duals_the_lower_bound_is_below_every_policy_of_its_node(seed):
    rng = np.random.default_rng(seed)
    ranged = with_overhaul(COMPRESSOR, improvement={"low": 0.5, "high": 0.8}, cost={"at_zero": 20, "at_full": 120})
    case = make_case(document := ranged | {"discount_rate": rng.choice([0, 0.1, 1]), "limits": {"max_life": 12}})
    bounds = unequal_bounds(case)
    scaled, unit = ScaledCase(case, bounds), bounds.typical_life
    lengths, kept = rng.uniform(0.9, 1.1, 3) * (bounds.min_life + bounds.max_life) / 6, rng.uniform(0.25, 0.45)
    inside = int((np.cumsum(lengths)[:-1] < 5).sum())
    point = np.array([*lengths / unit, min(5 - lengths[:inside].sum(), lengths[inside]) / unit, kept])
    width = rng.choice([1e-3, 0.1])
    node = scaled.node(3, scaled.kept, inside)
    node.low[:], node.high[:] = point * (1 - width * rng.random(5)), point * (1 + width * rng.random(5))
    duals = Multipliers(*rng.exponential(0.1, 3) * (seed % 2), 0.0, np.zeros(3))
    with np.errstate(all="ignore"):
        bound = Relaxation(scaled, scaled.tightened(node), 1.0, duals, point).solve(point, 40, 0.1, -np.inf).bound
    surplus = (rate_of(document, lengths, 1 - kept) / bounds.upper_bound - 1) * scaled.annuity(lengths.sum() / unit)
    assert bound <= surplus
    assert seed % 2 or width > 0.01 or bound > surplus - 0.01


@pytest.mark.parametrize(
    ("limits", "rules"),
    [
        ({"max_life": 9}, [lambda each: 9 - each.sum()]),
        ({"min_life": 11}, [lambda each: each.sum() - 11]),
        ({"max_interval": 3}, [lambda each, k=k: 3 - each[k] for k in range(3)]),
        ({"min_interval": 3.2}, [lambda each, k=k: each[k] - 3.2 for k in range(3)]),
        ({"max_intensity": 2}, [lambda each, k=k: np.log(2 / last_peak(each[:k])) for k in (1, 2, 3)]),
    ],
)
def test_limits_hold_for_every_interval_at_the_least_cost(limits, rules):
    case = COMPRESSOR | {"discount_rate": 0.1, "limits": limits | {"min_overhauls": 2, "max_overhauls": 2}}
    result = solve(case)
    assert (result.status, result.objective) == ("optimal", approx(least_over_intervals(case, 3, 8, None, rules)))
    assert min(each(np.array(result.decisions["intervals"])) for each in rules) > -1e-8


@pytest.mark.parametrize("shortest", [0, 2])
def test_required_overhauls_are_placed_though_money_fades_faster_than_wear_grows(shortest):
    case = SLOW_WEAR | {"limits": {"min_overhauls": 2, "min_interval": shortest}}
    result = solve(case)
    least = min(least_over_intervals(case, count, 30) for count in (3, 4))
    assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-8))


def test_the_search_bounds_hold_the_life_that_puts_costly_required_overhauls_off():
    case = with_overhaul(SLOW_WEAR, cost=4000) | {"limits": {"min_overhauls": 1, "max_overhauls": 1}}
    result = solve(case)
    # Such an overhaul is best done as the machine is sold.
    least = least_on(lambda first: rate_of(case, [first, 0]), 20, 120)
    assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-8))


def test_a_row_that_cannot_be_searched_is_left_empty_and_the_answer_stands():
    case = with_overhaul(COMPRESSOR, improvement=1, cost=500) | {"limits": {"max_overhauls": 3}}
    result, faint = solve(case), case | {"failures": COMPRESSOR["failures"] | {"intercept": -800}}
    table = presenter_of(result.case).tables["by_overhauls"](make_case(faint), result._solution)
    assert (set(table.columns["life"]), "failures.intercept" in table.note) == ({None}, True)
    assert solve(SLOW_WEAR).table("by_overhauls")["life"].notna().all()


def test_the_model_keeps_its_precision_where_money_fades_within_a_few_intervals():
    case = with_overhaul(COMPRESSOR, improvement=0.897, cost=29.2) | {"discount_rate": 0.0011, "discount_period": 1}
    case |= {"failures": {"law": "loglinear", "intercept": -9.64, "slope": 0.000603}, "warranty": {"length": 1251.95}}
    case |= {"repair": {"cost": 8.42, "cost_in_warranty": 0.842}, "limits": {"max_overhauls": 3}}
    result = solve(case, method="minlp", gap=1e-4)
    assert result.objective == approx(least_over_intervals(case, 4, 17_000), rel=1e-4)


def test_a_user_constraint_may_name_an_interval_that_the_unconstrained_optimum_does_not_have():
    case = with_overhaul(COMPRESSOR, cost=300)
    assert solve(case).decisions["overhauls"] == 0
    idle = solve(case, extend=rule(lambda model: model.intervals[60] <= model.intervals[0]))
    assert idle.objective == approx(least_on(lambda life: rate_of(case, [life]), 3, 9), rel=1e-6)
    second = solve(case | {"limits": {"max_overhauls": 1}}, extend=rule(lambda model: model.intervals[1] >= 1))
    assert second.objective == approx(least_over_intervals(case, 2, 8, None, [lambda each: each[1] - 1]), rel=1e-6)


def test_unequal_intervals_can_keep_an_intensity_that_equal_ones_cannot():
    # With one overhaul and an intensity of 2 at most, the longest life is 6.49 for unequal intervals, and 6.02 else.
    limited = COMPRESSOR | {"limits": {"max_overhauls": 1, "max_intensity": 2, "min_life": 6.2}}
    assert solve(with_overhaul(limited, spacing="equal")).status == "infeasible"
    for result in compare(limited, runs=1000).results:
        assert result.status == "optimal"
        assert peak(limited, result.decisions["intervals"], 0.7) == approx(2)
    too_long = compare(limited | {"limits": limited["limits"] | {"min_life": 6.6}})
    assert [each.status for each in too_long.results] == ["infeasible"] * 2


def test_a_chosen_improvement_beats_every_fixed_one():
    case = with_overhaul(COMPRESSOR, cost={"at_zero": 4, "at_full": 400}) | NEGOTIATED
    case |= {"discount_rate": 0.1, "limits": {"max_overhauls": 1}}
    result = solve(with_overhaul(case, improvement={"low": 0.1, "high": 0.9}))
    chosen = result.decisions["improvement"]
    near = [least_over_intervals(case, 2, 7, chosen + step) for step in (-0.01, 0, 0.01)]
    assert (result.status, result.objective) == ("optimal", approx(near[1], rel=1e-8))
    assert near[1] < min(near[0], near[2])
    assert result.decisions["warranty"] == approx(negotiated_length(case, result.decisions["intervals"], chosen))
    rest = evaluate(result.case, {"intervals": result.decisions["intervals"]}, gap=1e-3)
    assert rest.decisions["improvement"] == approx(chosen, abs=1e-5)


def test_given_decisions_are_evaluated_and_the_rest_is_chosen():
    family, case = family_of("lifecycle"), make_case(COMPRESSOR)
    given = family.read_decisions(case, {"intervals": [4, 0, 3]})
    assert family.evaluate(case, given).cost == approx(rate_of(COMPRESSOR, [4, 0, 3]))
    assert "an interval has no length" in presenter_of(case).warnings(case, given)[0]
    assert family.read_decisions(case, {"interval": 3, "overhauls": 2})["intervals"] == [3, 3, 3]
    spaced = evaluate(COMPRESSOR, {"life": 12, "overhauls": 1})
    assert spaced.objective == approx(least_on(lambda first: rate_of(COMPRESSOR, [first, 12 - first]), 3, 9))
    assert family.read_decisions(case, spaced.optimum.decisions) == spaced.optimum.decisions
    short = make_case(COMPRESSOR | {"limits": {"max_interval": 4}})
    assert "max_interval" in family.evaluate(short, family.read_decisions(short, {"life": 9, "overhauls": 1})).violation
    early_peak = family.read_decisions(case, {"intervals": [5, 0.1]})
    assert (
        "max_intensity"
        in family.evaluate(make_case(COMPRESSOR | {"limits": {"max_intensity": 2}}), early_peak).violation
    )


def test_user_constraints_reach_single_intervals_and_the_negotiated_warranty():
    case = COMPRESSOR | {"limits": {"min_overhauls": 1, "max_overhauls": 1}}
    early = rule(lambda model: model.intervals[0] <= 4)
    result = solve(case, extend=early)
    assert (result.status, result.objective) == ("optimal", approx(least_on(lambda s: rate_of(case, [4, s]), 1, 5)))
    # The second is within the rule, though far dearer than the best of its life.
    assert [evaluate(case, {"intervals": each}, extend=early).status for each in ([5, 3], [2, 6])] == [
        "infeasible",
        "feasible",
    ]
    longer = solve(case | NEGOTIATED, extend=rule(lambda model: model.warranty >= 4.7))
    assert negotiated_length(case | NEGOTIATED, longer.decisions["intervals"], 0.7) == approx(4.7, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"failures": {"law": "weibull", "scale": 2, "shape": 2}}, 'needs law = "loglinear", not "weibull"'),
        ({"failures.slope": 0}, "failures.slope above 0"),
        ({"overhaul.spacing": "free"}, "overhaul.spacing"),
        ({"limits.min_overhauls": 61}, "up to 60 overhauls, and the limits ask for 61"),
        ({"overhaul.cost": 0}, "set limits.max_overhauls"),
        ({"overhaul.improvement": 1}, "set limits.max_life or max_overhauls"),
        ({"overhaul.cost": 0.001}, "the best policy has more"),
        ({"warranty.length": 1825}, "warranty.length: the failures expected in that time overflow"),
    ],
)
def test_what_cannot_be_done_is_refused(change, words):
    with pytest.raises(CaseError, match=words):
        solve(read_case("lifecycle_unequal", change))


@pytest.mark.parametrize(
    ("example", "given", "words"),
    [
        ("lifecycle", {"intervals": [900, 800]}, "overhaul.spacing"),
        ("lifecycle_unequal", {"intervals": 5}, "a list"),
        ("lifecycle_unequal", {"intervals": [5, -1]}, "item 2"),
        ("lifecycle_unequal", {"intervals": [0, 0]}, "above 0"),
        ("lifecycle_unequal", {"intervals": [5, 3], "life": 9}, "a life of 8"),
        ("lifecycle_unequal", {"intervals": [5, 3], "interval": 4}, "not both"),
        ("lifecycle_unequal", {"overhauls": 70}, "chosen for up to 60 overhauls"),
    ],
)
def test_bad_intervals_are_refused(example, given, words):
    with pytest.raises(CaseError, match=words):
        evaluate(example, given)


def test_a_warranty_that_covers_vast_numbers_of_failures_is_searched_and_the_model_refuses_it():
    case = with_overhaul(COMPRESSOR, cost=20) | {"discount_rate": 0.02, "limits": {"max_overhauls": 1}}
    case |= {"warranty": {"length": 32, "negotiate": True}, "repair": {"cost": 20, "cost_in_warranty": 0}}

    def rate_when_the_cover_is_just_used_up(first):
        return rate_of(case, [first, negotiated_length(case, [first, 60], 0.7) - first - 1e-9])

    result = solve(case)
    assert (result.status, result.objective) == (
        "optimal",
        approx(least_on(rate_when_the_cover_is_just_used_up, 5, 31, 6)),
    )
    with pytest.raises(CaseError, match="use search"):
        solve(case, method="minlp")


def test_a_search_that_is_stopped_keeps_the_equal_policy_and_claims_no_proof():
    result = solve("lifecycle_unequal", time_limit=0)
    assert result.status == "feasible"
    assert result.objective == approx(rate_of(COMPRESSOR, result.decisions["intervals"]))


def test_a_sweep_an_export_and_the_report_show_the_intervals(wearplan):
    table = sweep("lifecycle_unequal", {"warranty.length": [5.2]})
    assert [float(each.split()[0]) for each in table["intervals"]] == approx([5.2])
    assert wearplan("export", "lifecycle_unequal", "model.nl").status == 0
    result = solve("lifecycle_unequal")
    rules = {each.name: each.cost for each in presenter_of(result.case).baselines(result.case)}
    equal = min(least_on(lambda s: rate_of(COMPRESSOR, [s] * count), 2, 7, 10) for count in (1, 2, 3))
    assert rules["Overhaul at equal intervals"] == approx(equal)
    late = presenter_of(result.case).charts["life"](result.case, result._solution).panels[0].series[0]
    assert late.y[-1] <= rate_of(COMPRESSOR, [5, late.x[-1] - 5]) * (1 + 1e-6)
    teeth = presenter_of(result.case).charts["intensity"](result.case, result._solution).panels[0].series[0]
    assert teeth.y.max() == approx(peak(COMPRESSOR, result.decisions["intervals"], 0.7))
