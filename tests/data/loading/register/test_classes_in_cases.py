"""`[classes]` as they are written, and the keys by which --set and --vary reach them."""

import re

import pytest
from pytest import approx

from wearplan.data import CaseError
from wearplan.runners import sensitivity, solve, sweep

TABLE = """id,class,initial_age,repair.cost
a,4-DR SEDAN [LX],9,
b,Patrol sedan,9,
c,heavy  Truck,9,
d,HEAVY TRUCK,9,5000
"""
CLASSES = """
[classes.patrol]
match = "patrol*"
repair.cost = 4000

[classes.sedan]
match = ["*sedan [lx]", "*SEDAN"]

[classes.heavy_truck]
replacement.price = 90000
"""


def alone(read, **keys):
    return solve(read("id,initial_age\nx,9\n", change=keys)).objective


def test_the_first_matching_class_wins_and_a_row_comes_before_its_class(read):
    table = solve(read(TABLE, CLASSES)).table("assets")
    assert list(table["class"]) == ["sedan", "patrol", "heavy_truck", "heavy_truck"]
    assert list(table["description"]) == ["4-DR SEDAN [LX]", "Patrol sedan", "heavy  Truck", "HEAVY TRUCK"]
    truck = {"replacement.price": 90_000}
    stated = [{}, {"repair.cost": 4000}, truck, truck | {"repair.cost": 5000}]
    assert list(table["present_cost"]) == approx([alone(read, **keys) for keys in stated])


def test_a_class_reads_its_own_table_of_costs(read, write):
    write("costs.csv", "age,operating_cost\n" + "".join(f"{age},{100 * age}\n" for age in range(20)))
    case = read("id,class,initial_age\nx,van,9\n", '[classes.van]\nby_age.table = "costs.csv"')
    assert solve(case).objective == approx(alone(read, **{"by_age.operating_cost": list(range(0, 2000, 100))}))


def test_a_class_with_no_meter_ignores_the_registers_readings(read):
    case = read("id,class,initial_age,usage.meter\nx,trailer,9,0\n", "[classes.trailer]\nusage = false")
    assert solve(case).objective == approx(alone(read))


def test_set_and_vary_reach_a_class_and_scale_a_key_wherever_it_is_given(read):
    def costs(change):
        return list(solve(read(TABLE, CLASSES, change)).table("assets")["present_cost"])

    base, key = costs({}), "classes.patrol.repair.cost"
    assert costs({key: 900}) == approx([base[0], base[0], *base[2:]])
    assert list(sweep(read(TABLE, CLASSES), {key: [900, 4000]}, workers=1)["objective"]) == approx(
        [sum(costs({key: 900})), sum(base)]
    )
    doubled = {"assets.scale.repair.cost": 2, "assets.scale.replacement.price": 2}
    assert costs(doubled) == approx([2 * cost for cost in base])


def test_sensitivity_covers_the_keys_of_classes(read):
    case = read("id,class,initial_age\nx,van,9\n", "[classes.van]\nrepair.cost = 2000")
    assert "classes.van.repair.cost" in str(sensitivity(case).to_dict())


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ("classes.sedna.repair.cost", 'no asset is of the class "sedna"'),
        ("initial_age", "assets.scale.initial_age multiplies it"),
        ("replacement.price", "overridden by classes.van.replacement.price"),
    ],
)
def test_a_change_that_would_reach_no_asset_is_refused(read, key, reason):
    table, classes = "id,class,initial_age\nx,van,9\n", "[classes.van]\nreplacement.price = 9000"
    with pytest.raises(CaseError, match=f"setting {key} would change nothing: .*{reason}"):
        read(table, classes, {key: 5})
    with pytest.raises(CaseError, match=f"varying {key} would change nothing"):
        sweep(read(table, classes), {key: [5, 6]})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            "[classes.sedan]\nmatch = '*sedan*'",
            'no class matches 2 rows, with "heavy  Truck" (1) and "HEAVY TRUCK" (1)',
        ),
        (CLASSES + "repair.cots = 1", "line 20: classes.heavy_truck.repair.cots: not a key"),
        (CLASSES + "rules.max_age = -1", "classes.heavy_truck.rules.max_age: must be at least 1"),
        (CLASSES + "periods = 3", "classes.heavy_truck.periods: not a key of a class"),
        (
            CLASSES + "models.e.replacement.price = -1",
            "classes.heavy_truck.models.e.replacement.price: must be at least",
        ),
        (CLASSES + "[models.e]", "put each model there: [classes.patrol.models.e]"),
        ("warranty.length = -1" + CLASSES, "line 10: warranty.length: must be at least 0"),
        ("[class.sedan]", "Did you mean classes?"),
        ("by_age.resale = [20000]\n[classes.all]\nmatch = '*'\nreplacement.price = 500", "classes.all.by_age.resale"),
    ],
)
def test_a_fault_is_named_where_it_was_written(read, more, message):
    with pytest.raises(CaseError, match=re.escape(message)):
        read(TABLE, more)


def test_models_that_could_replace_each_other_must_be_classes_or_interchangeable(read):
    table = "id,initial_model,initial_age\nt,truck,30\nd,dozer,30\n"
    models = "[models.truck]\nreplacement.price = 9000\n[models.dozer]\nreplacement.price = 4000"
    with pytest.raises(CaseError, match=r"make each a class: \[classes.truck\].*interchangeable = true"):
        read(table, models)
    assert solve(read(table, f"interchangeable = true\n{models}")).decisions["assets"][0]["choices"][0] == "dozer"
    like_for_like = solve(read(table.replace("initial_model", "class"), models.replace("models", "classes")))
    assert like_for_like.schedule["capital"][0] == 13_000
