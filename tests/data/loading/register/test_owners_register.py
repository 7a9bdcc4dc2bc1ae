"""A register as its owner exports it: other headers, rows that are not planned, dates in place of ages."""

import random
import re
from datetime import date, timedelta

import pytest
from pytest import approx

from wearplan.data import CaseError
from wearplan.runners import evaluate, solve

EXPORT = """Asset report,,,,,
Unit No,Make,Type,Status,Acquired,Model Yr
007,Acme,Van,ACTIVE,04-Aug-20,2020
12,Acme,Van,Sold,15-Mar-09,2009
13,Bolt,Truck,active ,,2015
13,Bolt,Truck,Active,20-Feb-16,2015
14,Bolt,Trailer,Spare,30-Jun-46,1946
"""
MAPPING = """
assets.columns.id = "Unit No"
assets.columns.class = "Type"
assets.columns.description = ["Make", "Type"]
assets.columns.in_service = ["Acquired", "Model Yr"]
assets.where = { Status = ["Active", "spare"] }
"""


def ages_of(case):
    table = solve(case).table("assets")
    return dict(zip(table["id"], table["age"], strict=True))


@pytest.mark.parametrize(("keep", "age"), [("first", 12), ("last", 11)])
def test_an_export_is_mapped_filtered_and_dated(read, keep, age):
    assert ages_of(read(EXPORT, f'{MAPPING}assets.duplicates = "{keep}"')) == {"007": 6, "13": age, "14": 81}


def test_the_output_opens_with_what_was_read_and_shows_each_asset(read, wearplan):
    case = read(EXPORT.replace("Model Yr", "Model Yr,Colour"), f'currency = "EUR"{MAPPING}assets.duplicates = "first"')
    printed = " ".join(wearplan("solve", case.source).out.split())
    assert printed.startswith(
        "Read 5 rows of register.csv and kept 3. Left out: 1 by assets.where; 1 as repeats of an id, of which the "
        "first row counts. Classes: Van (1), Truck (1) and Trailer (1). Ages in years: 6 to 81, from Acquired or "
        "else Model Yr. Columns that the case does not use: Colour."
    )
    assert "007 Van Acme Van 6 KKKKK" in printed
    assert re.search(r"present cost: [\d,.]+ EUR", printed)
    moves = evaluate(case, plan=dict.fromkeys(("007", "13", "14"), "KKKKK")).contrast["moves"]
    assert [moves[0][name] for name in ("id", "class", "description", "age")] == ["14", "Trailer", "Bolt Trailer", 81]


@pytest.mark.parametrize(("unit", "days"), [("years", 365.25), ("quarters", 365.25 / 4), ("months", 365.25 / 12)])
def test_the_age_is_the_time_to_the_start_in_the_nearest_whole_periods(read, unit, days):
    rng, start = random.Random(unit), date(2027, 7, 1)
    elapsed = [rng.randrange(3000) for _ in range(40)]
    rows = "".join(f"m{at},{start - timedelta(each)}\n" for at, each in enumerate(elapsed))
    case = read(f"id,in_service\n{rows}", change={"start_year": None, "start_date": start, "time_unit": unit})
    assert case.assets.ages.tolist() == [round(each / days) for each in elapsed]


def test_periods_that_are_not_years_go_by_their_dates(read):
    calendar = {"start_year": None, "start_date": date(2027, 1, 31), "time_unit": "months"}
    schedule = solve(read("id,initial_age\na,1\n", change=calendar)).schedule
    assert "year" not in schedule
    assert list(schedule["date"][:3]) == ["2027-01-31", "2027-02-28", "2027-03-31"]


def test_beside_an_age_that_overhauls_lowered_the_date_gives_the_calendar_age(read):
    case = read("id,initial_age,in_service\na,2,2018\n", "rules.max_calendar_age = 10")
    assert solve(case).decisions["assets"][0]["plan"].index("R") <= 1


@pytest.mark.parametrize(("choice", "plans"), [("skip", ["KKKKK"]), ("join", ["KKKKK", "--KKK"])])
def test_a_date_after_the_start_is_planned_as_the_case_says(read, choice, plans):
    case = read("id,in_service\na,2025\nb,01-Feb-29\nc,2040\n", f'assets.future_dates = "{choice}"')
    result = solve(case)
    assert [each["plan"] for each in result.decisions["assets"]] == plans
    assert result.schedule["capital"][2] == 30_000 * (choice == "join")


def test_a_price_of_0_that_means_unknown_is_the_cases_price(read):
    case = read("id,initial_age,replacement.price\na,6,$0.00\nb,6,$9000\n", 'assets.zero_price = "unknown"')
    repairs = sum(900 * 0.3 * (2 * age + 1) / 1.04 ** (age - 6) for age in range(6, 11))
    first = solve(case).table("assets").iloc[0]
    assert (first["plan"], first["present_cost"]) == ("KKKKK", approx(repairs - 30_000 * 0.7 * 0.82**10 / 1.04**5))
    free = read("id,initial_age,replacement.price\na,6,0\n", 'assets.zero_price = "free"')
    assert solve(free).decisions["assets"][0]["plan"] == "RRRRR"


@pytest.mark.parametrize("paid_in", ["case", "column", "neither"])
def test_a_new_machine_that_joins_later_is_bought_then_unless_it_is_already_paid(read, paid_in):
    table = f"id,count,first_period,already_paid\nnew,2,3,{'yes' * (paid_in == 'column')}\n"
    case = read(table, "limits.budget = 59_999\n" + "already_paid = true" * (paid_in == "case"))
    running = 2 * (270 / 1.04**3 + 810 / 1.04**4 - 30_000 * 0.7 * 0.82 / 1.04**5)
    for method in ("decomposition", "milp"):
        result = solve(case, method=method)
        assert (result.status, result.objective) == (
            ("infeasible", None) if paid_in == "neither" else ("optimal", approx(running))
        )
    assert solve(read(table)).objective == approx(running + 60_000 / 1.04**3 * (paid_in != "column"))


def test_other_headers_are_attributes_once_columns_are_mapped(read):
    table = "id,Current age,qty,Count,price\npress,6,3,99,1\n"
    case = read(table, 'assets.columns = { initial_age = "Current age", count = "qty" }')
    assert solve(case).objective == approx(3 * solve(read("id,initial_age\npress,6\n")).objective)
    assert read(table, 'assets.columns = { initial_age = "Current age", count = false }').assets.counts.tolist() == [1]


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        (
            "id,site\na,x\n",
            "",
            "no asset has an age. Map one of its headers (id and site) to initial_age or in_service",
        ),
        ("id,Current age,qty\na,1,2\n", "initial_age = 0", '{ "initial_age" = "Current age", "count" = "qty" }'),
        ("id,In service date\na,2020\n", "initial_age = 0", "Did you mean in_service"),
        ("Unit,initial_age\na,1\n", "", "The headers are Unit and initial_age: map one with assets.columns.id"),
        (
            "id,initial_age\na,1\nb,1\na,2\nb,1\nb,3\n",
            "",
            '2 ids stand in more than one row: "a" (rows 2 and 4) and "b"',
        ),
        ("id,initial_age,replacement.price\na,1,0\nb,1,$0.00\n", "", "a price of 0, as in 2 rows"),
        ("id,in_service\na,2020\nb,\n", "", "row 3, column in_service: the cell is empty"),
        ("id,in_service\na,2020\nb,soon\n", "", 'row 3, column in_service: "soon"'),
        ("id,in_service\na,2030\n", "", "assets.future_dates"),
        ("id,initial_age,in_service\na,9,2020\n", "", "is 9, but in_service gives 7 years"),
        ("id,Age\na,1\n", 'assets.columns = { Age = "initial_age" }', "put the key first and your header after it"),
        ("id,Age\na,1\n", 'assets.columns = { initial_age = "Ages" }', "assets.columns.initial_age: "),
        ("id,Age\na,x\n", 'assets.columns = { initial_age = "Age" }', 'row 2, column Age: "x" is not a whole number'),
        (
            "id,initial_age,S\na,1,On\n",
            'assets.where.S = "of"',
            'assets.where.S: no asset has "of". The column holds "On" (1)',
        ),
        ("id,initial_age\na,1\n", 'assets.duplicates = "all"', 'assets.duplicates: must be "first" or "last"'),
        ("id,initial_age\na,1\n", "assets.scale.repair.cots = 2", "assets.scale.repair.cots: no column"),
        ("id,initial_age\na,1\n", "start_date = 2028-07-01", "start_year: is not the year of start_date"),
    ],
)
def test_what_could_mislead_is_refused(read, table, more, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        read(table, more)


def test_dates_need_the_plans_start(read):
    with pytest.raises(CaseError, match="start_date: missing"):
        read("id,in_service\na,2020\n", change={"start_year": None})


def test_a_machine_that_arrives_just_after_the_start_is_bought_in_the_first_period(read):
    register = "id,in_service\nowned,2026-12-31\nordered,2027-01-02\n"
    with pytest.raises(CaseError, match="future_dates"):
        read(register)
    assert solve(read(register, 'assets.future_dates = "join"')).schedule["capital"][0] == 30_000


MODELS = """interchangeable = true
models.diesel = { replacement.price = 30000, quantities.kw = 0 }
models.electric = { replacement.price = 40000, quantities.kw = 50 }
"""


@pytest.mark.parametrize("counted", ['actions = ["electric"]', 'actions = ["R"], quantity = "kw"'])
def test_a_machine_that_joins_counts_against_a_limit_on_such_purchases(read, counted):
    register = "id,initial_age,initial_model,first_period\na,1,diesel,0\nb,0,electric,2\n"
    for method in ("decomposition", "milp"):
        for most, status in ((0, "infeasible"), (50, "optimal")):
            case = read(register, MODELS + f"constraints = [{{ {counted}, at_most = {most} }}]")
            assert solve(case, method=method).status == status


def test_a_price_that_every_rows_model_overrides_cannot_be_set(read):
    with pytest.raises(CaseError, match="would change nothing"):
        read("id,initial_age,initial_model\na,1,diesel\n", MODELS, {"replacement.price": 1})


def test_a_row_with_no_model_and_so_no_price_is_named(read):
    with pytest.raises(CaseError, match=r"row 3.*initial_model.*no model gives this asset's replacement.price"):
        read("id,initial_age,initial_model\na,1,diesel\nb,2,\n", MODELS, {"replacement.price": None})


def test_the_baseline_lets_an_old_machine_wait_for_its_committed_replacement(read):
    more = 'rules.min_calendar_age = 5\ncommitments = [{ id = "a", year = 2029, action = "R" }]'
    result = solve(read("id,initial_age\na,20\n", more))
    assert result.table("alternatives").set_index("planning")["present_cost"]["economic life"] == approx(
        result.objective
    )
