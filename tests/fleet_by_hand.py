"""Small fleets, with every combination of their machines' plans tried by hand."""

import copy
import csv
import itertools
import math

from horizon_by_hand import follow_by_hand, keeps_limits, lists_of, tables, tenths
from hypothesis import strategies as st

from wearplan.data import make_case


def fleet_case(folder, shared, rows):
    path = folder / "assets.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return make_case(shared | {"problem": "fleet", "assets": path})


def plans_of(shared, row):
    """Each allowed plan of one machine of that row, with its present cost and its capital by period."""
    case = copy.deepcopy(shared)
    for key, value in row.items():
        *path, last = key.split(".")
        if path or key == "initial_age":
            table = case
            for step in path:
                table = table.setdefault(step, {})
            table[last] = value
    first, last = row.get("first_period", 0), row.get("last_period", shared["periods"] - 1)
    case["periods"], after = last - first + 1, shared["periods"] - 1 - last
    found = {}
    for plan in map("".join, itertools.product("KOR", repeat=case["periods"])):
        if followed := follow_by_hand(case, plan):
            cost = followed[0] / (1 + shared.get("discount_rate", 0)) ** first
            found["-" * first + plan + "-" * after] = cost, [0] * first + followed[1] + [0] * after
    return found


def cheapest_fleet(shared, rows, rule=lambda plans: True):
    """The least cost of any plans that keep the limits and the rule, which gets them by id; inf if there are none."""
    options = [plans_of(shared, row) for row in rows]
    by_row = [
        itertools.combinations_with_replacement(plans, row.get("count", 1))
        for plans, row in zip(options, rows, strict=True)
    ]
    least = math.inf
    for chosen in itertools.product(*by_row):
        machines = [
            (plan, own[plan], row) for plans, own, row in zip(chosen, options, rows, strict=True) for plan in plans
        ]
        cost = sum(cost for _, (cost, _), _ in machines)
        if cost < least and keeps_limits(shared, [(plan, capitals, row) for plan, (_, capitals), row in machines]):
            least = cost if rule({row["id"]: plans for row, plans in zip(rows, chosen, strict=True)}) else least
    return least


@st.composite
def small_fleets(draw):
    periods = draw(st.integers(2, 3))
    shared = {
        "periods": periods,
        "already_paid": True,
        "discount_rate": draw(st.sampled_from([0, 0.1])),
        "failures": {"law": "power", "alpha": 1, "beta": 2},
        "repair": {"cost": 20, "cost_in_warranty": 5},
        "overhaul": {"cost": 30, "age_reduction": 1},
        "replacement": {"price": 100, "resale": {"first_year": 0.5, "decline": 0.3}, "resale_by": "age"},
        "rules": draw(tables({}, max_age=st.integers(3, 6))),
    }
    own = {
        "failures.beta": tenths(1.2, 2.4),
        "replacement.price": st.integers(40, 150),
        "replacement.pay_for_first": st.booleans(),
        "overhaul.age_reduction": st.integers(1, 2),
        "warranty.length": st.integers(0, 2),
        "first_period": st.integers(0, 1),
        "last_period": st.integers(1, periods - 1),
    }
    required = {
        "initial_age": st.integers(0, 5),
        "site": st.sampled_from(["north", "south"]),
        "hours": st.integers(1, 4),
    }
    rows = [{"id": f"m{number}"} | draw(tables(required, **own)) for number in range(draw(st.integers(2, 3)))]
    rows[0]["count"] = draw(st.integers(1, 4 - len(rows)))

    def by_period(items):
        return items | lists_of(items, periods)

    counts = by_period(st.integers(0, 2))
    limits = {"budget": by_period(st.integers(30, 250)), "carry_over": st.booleans()}
    shared["limits"] = draw(tables(limits, overhauls=counts, replacements=counts) | tables({}, replacements=counts))
    actions = {"actions": st.sampled_from([["O"], ["R"], ["O", "R"], ["K"]])}
    constraint = st.one_of(
        tables(
            {
                **actions,
                "for_each": st.just("site"),
                "weight": st.just("hours"),
                "at_most": by_period(st.integers(2, 6)),
            }
        ),
        tables(
            {**actions, "where": st.just({"site": rows[0]["site"]}), "at_least": st.just(1), "per": st.just("horizon")}
        ),
        tables({**actions, "weight": st.just("capital"), "per": st.just("horizon"), "at_most": st.integers(50, 400)}),
        tables({**actions, "at_least": by_period(st.integers(0, 1)), "at_most": st.just(2)}),
    )
    shared["constraints"] = draw(st.lists(constraint, max_size=2))
    when = {"id": st.just("m1"), "period": st.just(1)}
    commitment = tables({**when, "action": st.sampled_from("KOR")}) | tables({**when, "forbid": st.just(["R"])})
    shared["commitments"] = draw(st.lists(commitment, max_size=1))
    return shared, rows
