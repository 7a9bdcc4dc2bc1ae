"""Models, kinds of overhaul and tax: both methods against the enumeration of all plans."""

import numpy as np
import pytest
from choices_by_hand import actions_of, all_plans, as_typed, firm_limits, free_plans, rich_cases, spelt
from horizon_by_hand import small_cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from wearplan.data import make_case
from wearplan.formulations.registry import family_of
from wearplan.runners import compare, solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")


def assert_finds_the_cheapest(case, method):
    costs, result = all_plans(case), solve(as_typed(case), method=method, gap=0)
    if not costs:
        assert result.status == "infeasible"
        return
    assert (result.status, result.objective) == ("optimal", approx(min(costs.values()), rel=1e-9, abs=1e-9))
    plan = tuple(result.case.action_set.actions(result.decisions))
    assert costs[plan] == approx(result.objective, rel=1e-9, abs=1e-9)
    assert sum(row["present_cost"] for row in result.to_dict(["policy", "options"])["schedule"]) == approx(
        costs[plan], abs=1e-9
    )


@pytest.mark.parametrize("method", ["dp", "milp"])
@given(rich_cases())
def test_each_method_finds_the_cheapest_of_all_plans(method, case):
    assert_finds_the_cheapest(case, method)


@given(st.data())
def test_limits_on_choices_models_and_quantities_are_kept_at_least_cost(data):
    case = data.draw(rich_cases())
    assert_finds_the_cheapest(case | data.draw(firm_limits(case)), None)


@settings(max_examples=60)
@given(rich_cases(), st.randoms(use_true_random=False))
def test_any_plan_is_priced_or_refused_as_by_hand(case, random):
    own, allowed = make_case(as_typed(case)), free_plans(case)
    family = family_of(own)
    typed = [tuple(random.choices(actions_of(case), k=case["periods"])) for _ in range(10)]
    for plan in typed + random.sample(list(allowed), min(len(allowed), 5)):
        price = family.evaluate(own, family.read_decisions(own, {"plan": spelt(case, plan)}))
        assert (None if price.violation else price.cost) == (
            approx(allowed[plan][0], abs=1e-9) if plan in allowed else None
        )


@settings(max_examples=60)
@given(rich_cases(), st.randoms(use_true_random=False))
def test_the_simulation_of_any_plan_has_its_mean_and_is_exact_if_repairs_are_free(case, random):
    assume(allowed := free_plans(case))
    plan = random.choice(list(allowed))
    for is_free in (False, True):
        for own in (case, *case.get("models", {}).values()) if is_free else ():
            own["repair"] = {"cost": 0}
        own = make_case(as_typed(case))
        family = family_of(own)
        runs = family.simulate(
            own, family.read_decisions(own, {"plan": spelt(case, plan)}), np.random.default_rng(0), 2000
        )
        assert runs.mean == approx(free_plans(case)[plan][0], abs=1e-9 + runs.allowance)
    assert runs.allowance == 0


def idle_extensions(case):
    yield {"models": {"same": {}}}
    yield {"models": {"same": {}, "twin": {}}, "initial_model": "same"}
    yield {"running_costs": {"usage": 1, "escalation": 0, "improvement": 0}, "quantities": {"co2": 3}}
    yield {"tax": {"rate": 0, "depreciation": "straight_line", "life": 3}}
    yield {"tax": {"rate": 0, "depreciation": "declining_balance", "decline": 0.3}}
    yield {
        "rules": case["rules"] | {"max_calendar_age": 99, "max_overhauls": 99},
        "initial_calendar_age": case["initial_age"],
    }
    yield {"condition": {"grades": ["as it is"], "keep": {"transitions": [[1]]}}}
    yield {"condition": {"grades": ["a", "b"], "keep": {"transitions": [[0.3, 0.7], [0.5, 0.5]]}}}
    if overhaul := case.get("overhaul"):
        yield {"overhaul": None, "overhauls": {"only": overhaul, "dearer": overhaul | {"cost": overhaul["cost"] + 1}}}
        yield {"overhaul": {key: [value] * 12 for key, value in overhaul.items()} | {"cost_per_age": 0}}
    else:
        yield {"replacement": case["replacement"] | {"resale_by": "calendar_age"}}


@settings(max_examples=25)
@given(small_cases())
def test_an_extension_that_does_nothing_leaves_the_result_as_it_was(case):
    base = solve(case)
    expected = None if base.objective is None else approx(base.objective, rel=1e-9, abs=1e-9)
    for extension in idle_extensions(case):
        compared = compare(case | extension, runs=100)
        assert compared.agree
        for result in compared.results:
            assert (result.status, result.objective) == (base.status, expected)
