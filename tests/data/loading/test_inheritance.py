"""What a model takes over from its case, and the faults of models, overhauls, tax and grades."""

import pytest
from pytest import approx

from wearplan.data import CaseError, CaseWarning, make_case, read_case
from wearplan.data.examples import example_paths
from wearplan.data.loading.reading import revise
from wearplan.runners import evaluate, solve, warranty

CASE = {
    "problem": "horizon",
    "periods": 4,
    "failures": {"law": "power", "alpha": 1, "beta": 2},
    "repair": {"cost": 10, "cost_in_warranty": 2},
    "overhauls": {"top": {"cost": 5, "age_reduction": 1}, "full": {"cost": 9, "age_reduction": 2}},
    "replacement": {"price": 50},
    "by_age": {"resale": [30] * 9, "final_value": [20] * 9},
    "tax": {"rate": 0.2, "depreciation": "declining_balance", "decline": 0.3},
}


def test_a_model_inherits_key_by_key_but_never_two_ways_to_say_one_thing():
    stated = {
        "failures.beta": 3,
        "repair.cost": 11,
        "overhauls": {"top": {"age_reduction_share": 0.5}, "full": False},
        "replacement.resale": {"first_year": 0.5, "decline": 0.1},
        "tax": {"depreciation": "straight_line", "life": 4},
    }
    other = {"models.b.failures": {"law": "weibull", "scale": 1, "shape": 2}}
    a, b = make_case(CASE | {f"models.a.{key}": value for key, value in stated.items()} | other).models.values()
    assert (a.failures.alpha, a.failures.beta, a.repair.cost, a.repair.cost_in_warranty, b.failures.shape) == (
        1,
        3,
        11,
        2,
        2,
    )
    assert [(name, each.cost, each.age_reduction) for name, each in a.overhauls.items()] == [("top", 5, None)]
    assert (a.by_age.resale, a.by_age.final_value, a.tax.rate, a.tax.decline) == (None, None, 0.2, None)


def test_a_revised_key_reaches_the_models_that_take_it_over():
    revised = revise(read_case("challengers"), {"failures.shape": 2.5, "models.diesel.replacement.price": 1})
    assert (revised.models["electric"].failures.shape, revised.replacement.price) == (2.5, 1)
    with pytest.raises(CaseError, match=r"overridden by models\.diesel\.warranty\.length, models\.used\."):
        warranty("challengers", 4)


def test_a_model_may_have_a_table_of_costs(write):
    table = write("costs.csv", "age;operating cost\n1;1,5\n2;2\n3;3\n4;4\n")
    assert make_case(CASE | {"models.a.by_age.table": table}).models["a"].by_age.operating_cost == [1.5, 2, 3, 4]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"models.a.replacement.price": 99}, "models.a takes over the case's by_age.resale"),
        ({"quantities.co2": 5, "models.a": {"replacement": {"price": 9}, "by_age": False}}, "case's quantities.co2"),
        ({"warranty.length": 2, "models.a.age": 3}, "models.a takes over the case's warranty.length"),
    ],
)
def test_what_a_model_is_unlikely_to_mean_gets_a_warning(keys, message):
    with pytest.warns(CaseWarning, match=message):
        make_case(CASE | keys)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("challengers", "cost = 900", "cost = -1", "line 17: repair.cost: must be at least 0, not -1"),
        (
            "challengers",
            "replacement.price = 38_000",
            "replacement.price = -1",
            "line 24: models.diesel.replacement.price: must be at least 0, not -1",
        ),
        (
            "challengers",
            "replacement.price = 20_000",
            "price = 20_000",
            'models.used.price: not a key of problem "horizon". Did you mean models.used.replacement.price?',
        ),
        (
            "challengers",
            "first_period = 2 ",
            "first_period = 2029 ",
            "models.electric.first_period: periods count from 0, which is 2027",
        ),
        ("challengers", "quantities.co2 = 1.2", "", "models.electric.quantities.co2: missing, though a model has it"),
        ("challengers", "quantities.co2 = 1.2", "quantities.co2 = [1]", "say what the list runs over"),
        ("challengers", "[models.used]", "[models.Diesel]", "models.Diesel: the name is taken"),
        ("challengers", "[models.used]", '[models."used van"]', '"used van" cannot be a name'),
        ("challengers", "[models.used]", "[[models.used]]", "as in [models.NAME], in single brackets"),
        (
            "challengers",
            '"diesel"',
            '"petrol"',
            'line 7: initial_model: must be diesel, used or electric, not "petrol"',
        ),
        (
            "challengers",
            "6400, 7100, 7900",
            "",
            "models.electric.by_age.operating_cost: too short: the machine can run from age 9",
        ),
        ("overhauls", "[overhauls.rebuild]", "[overhaul]", "overhaul: other kinds have names"),
        ("overhauls", "age_reduction = 2", "", "overhauls.top-end.age_reduction: missing"),
        (
            "overhauls",
            "age_reduction = 2",
            "age_reduction = [0, 1]",
            "top-end.age_reduction: too short: the machine can be overhauled at age 3",
        ),
        ("overhauls", "share = 0.8", "share = 80", "age_reduction_share: must be at most 1, not 80"),
        (
            "overhauls",
            "initial_age = 5",
            "initial_age = 5\ninitial_calendar_age = 3",
            "initial_calendar_age: is below initial_age",
        ),
        ("after_tax", "rate = 0.25", "rate = 25", "tax.rate: must be below 1, not 25"),
        ("after_tax", "decline = 0.4", "", "tax.decline: missing"),
        ("condition", "0.22, 0.08", "0.22, 0.18", "condition.keep.transitions[2]: the probabilities add up to 1.1"),
        (
            "condition",
            "[5, 9, 20, 60]",
            "[5, 9, 20]",
            "condition.operating_cost: has 3 items, but needs one for each of 4 grades",
        ),
        ("condition", '= "fair"', '= "Fair"', 'condition.initial: "Fair" is not a grade'),
        (
            "condition",
            "[rules]",
            "[limits]\nbudget = 99\ncarry_over = true\n[rules]",
            "a policy cannot carry money over",
        ),
        ("condition", "[rules]", '[[constraints]]\nactions = ["O"]\nat_least = 1\n[rules]', "add expected = true"),
        (
            "textbook",
            "[rules]",
            "[limits]\nexpected_budget = 9\n[rules]",
            "a limit on an expected value needs one machine with [condition]",
        ),
    ],
)
def test_a_fault_is_reported_where_it_was_typed(write, name, old, new, message):
    text = example_paths()[name].read_text("utf-8")
    assert old in text
    with pytest.raises(CaseError) as raised:
        read_case(write("case.toml", text.replace(old, new, 1)))
    assert message in str(raised.value).splitlines()[0]
    assert len(str(raised.value).splitlines()) == 1


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        (
            "overhauls",
            {"periods": 900, "rules": {}, "running_costs.improvement": 0.001},
            r"906 ages x 906 calendar ages = 820,836: the limit is 27,777 for 900 periods\. Lower rules\.max_age, ",
        ),
        ("condition", {"periods": 4000, "rules": None}, r"x 4 grades = 16,052: the limit is 248 for 4,000 periods"),
    ],
)
def test_too_many_states_are_refused_with_their_number_and_what_to_cut(name, keys, message):
    with pytest.raises(CaseError, match=message):
        read_case(name, keys)


@pytest.mark.parametrize(
    ("tax", "written_off"),
    [
        ({"depreciation": "straight_line", "life": 5, "salvage": 0.1}, [1800] * 5),
        ({"depreciation": "declining_balance", "decline": 0.4}, [4000, 2400, 1440, 864, 518.4]),
        ({"depreciation": "declining_balance", "decline": 0.4, "life": 5}, [4000, 2400, 1440, 1080, 1080]),
        ({"depreciation": "declining_balance", "decline": 0.4, "salvage": 0.2}, [4000, 2400, 1440, 160, 0]),
    ],
)
def test_the_tax_is_that_of_the_usual_table_of_cash_flows(tax, written_off):
    by_age = {"operating_cost": [1000] * 5, "revenue": [6000] * 5, "resale": [3000] * 5}
    case = {"problem": "horizon", "periods": 5, "discount_rate": 0.1, "running_costs_at": "end", "by_age": by_age}
    case |= {"replacement": {"price": 10_000, "pay_for_first": True}, "tax": tax | {"rate": 0.3}}
    taxes = [0.3 * (5000 - each) for each in written_off] + [0.3 * (3000 - 10_000 + sum(written_off))]
    worth = (
        -10_000 + sum((5000 - each) / 1.1**year for year, each in enumerate(taxes[:5], 1)) + (3000 - taxes[5]) / 1.1**5
    )
    kept = evaluate(case, plan="KKKKK")
    assert (list(kept.schedule["tax"]), kept.objective) == (approx(taxes), approx(-worth))


@pytest.mark.parametrize(
    "plan",
    [
        "K K R(electric) KKKKKKKKK",
        "k,k,r:Electric,k,k,k,k,k,k,k,k,k",
        ["K", "K", "R(electric)", *"K" * 9],
        "KKR( electric )KKKKKKKKK",
    ],
)
def test_a_choice_is_read_however_it_is_typed(plan):
    assert evaluate("challengers", plan=plan).decisions == {
        "plan": "KKR" + "K" * 9,
        "choices": [None, None, "electric"] + [None] * 9,
    }


@pytest.mark.parametrize("ending", ["csv", "json", "xlsx"])
@pytest.mark.parametrize("name", ["challengers", "overhauls", "condition", "economic_life"])
def test_a_saved_result_is_read_back_as_the_optimum(wearplan, name, ending):
    assert wearplan("solve", name, "--out", f"best.{ending}").status == 0
    assert wearplan("evaluate", name, "--plan", f"best.{ending}", "--json").json["objective"] == approx(
        solve(name).objective
    )


def test_false_takes_away_just_what_it_names_and_must_name_something():
    curve = {"by_age": None, "replacement.resale": {"first_year": 0.5, "decline": 0.1}}
    assert make_case(CASE | curve | {"models.a.by_age.resale": False}).models["a"].replacement.resale.decline == 0.1
    with pytest.raises(CaseError, match=r"models\.a\.overhauls\.ful: .* nothing of that name .* Did you mean full\?"):
        make_case(CASE | {"models.a.overhauls.ful": False})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"condition.resale_factor": [100, 80, 40, 0]}, "80% is written 0.8"),
        ({"constraints": [{"grades": ["poor"], "at_most": 7}]}, "7% is written 0.07"),
        ({"limits.budget": 100}, "limits.expected_budget limits the mean"),
    ],
)
def test_a_percentage_or_a_firm_budget_with_grades_is_refused(keys, message):
    with pytest.raises(CaseError, match=message):
        read_case("condition", keys)


@pytest.mark.parametrize(
    "keys", [{}, {"periods": "infinite", "rules.max_age": 4, "rules.min_age": 4, "overhaul": None}], ids=str
)
def test_after_tax_a_warranty_that_changes_no_decision_is_worth_what_it_costs_the_vendor(keys):
    tax = {"tax": {"rate": 0.3, "depreciation": "straight_line", "life": 3}}
    value = warranty(read_case("horizon", {"periods": 3} | tax | keys), 3)
    assert value.worth == approx(value.vendor_extra) == approx(19 * 2 * (3**1.25 - 2**1.25))
