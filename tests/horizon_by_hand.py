"""The `horizon` problem worked from its definition, on plain dictionaries, and random small cases of it."""

import itertools
import math

from hypothesis import strategies as st

# Its optimum is 100, by RKR and RRK.
SMALL = {
    "problem": "horizon",
    "periods": 3,
    "initial_age": 2,
    "replacement": {"price": 100},
    "by_age": {"operating_cost": [10, 20, 60, 120, 200], "resale": [60, 40, 20, 10, 0]},
    "rules": {"max_age": 5},
}


def failures_by(law, age):
    match law["law"]:
        case "power":
            return law["alpha"] * age ** law["beta"]
        case "weibull":
            return (age / law["scale"]) ** law["shape"]
        case "loglinear" if law["slope"] == 0:
            return math.exp(law["intercept"]) * age
        case "loglinear":
            return math.exp(law["intercept"]) * math.expm1(law["slope"] * age) / law["slope"]
    return integral(law["per_period"], 0, age)


def integral(items, start, end):
    """Of a list whose item k is the rate from age k to k + 1."""
    stretch = range(math.floor(start), math.ceil(end))
    return sum(items[age] * (min(end, age + 1) - max(start, age)) for age in stretch)


def in_period(value, period):
    return value[period] if isinstance(value, list) else value


def max_calendar_age(rules):
    return rules.get("max_calendar_age", rules.get("max_age")) or math.inf


def follow_by_hand(case, plan):
    """The plan's cost and each period's capital, or None if it breaks a rule. Limits are not looked at."""
    rules, by_age, replacement = case.get("rules", {}), case.get("by_age", {}), case["replacement"]
    periods, warranty = case["periods"], case.get("warranty", {}).get("length", 0)
    growth = 1 + case.get("discount_rate", 0)
    delay = {"start": 0, "middle": 0.5, "end": 1}[case.get("running_costs_at", "start")]
    first_price = in_period(replacement["price"], 0)

    def resale(age):
        if curve := replacement.get("resale"):
            return curve["first_year"] * first_price * (1 - curve["decline"]) ** (age - 1)
        return by_age["resale"][age - 1] if "resale" in by_age else 0

    age, capitals = case.get("initial_age", 0), []
    calendar_age = age
    total = first_price if replacement.get("pay_for_first") else 0
    for period, action in enumerate(plan):
        capital = income = 0
        if action == "O":
            if "overhaul" not in case or age < warranty + case["overhaul"]["age_reduction"]:
                return None
            if periods - period <= rules.get("no_overhaul_in_last", 0):
                return None
            capital, age = case["overhaul"]["cost"], age - case["overhaul"]["age_reduction"]
        if action == "R":
            if age < max(warranty, rules.get("min_age", 1)) or (
                rules.get("finish_warranty") and period > periods - warranty
            ):
                return None
            if calendar_age < rules.get("min_calendar_age", 0):
                return None
            capital, income, age, calendar_age = in_period(replacement["price"], period), resale(age), 0, 0
        if age >= rules.get("max_age", math.inf) or calendar_age >= max_calendar_age(rules):
            return None
        running = 0
        if "failures" in case:
            each = case["repair"].get("cost_in_warranty", 0) if age < warranty else case["repair"]["cost"]
            running += each * (failures_by(case["failures"], age + 1) - failures_by(case["failures"], age))
        for name, sign in (("operating_cost", 1), ("revenue", -1)):
            if lists := by_age.get(name):
                running += sign * (lists[period] if isinstance(lists[0], list) else lists)[age]
        total += (capital - income) / growth**period + running / growth ** (period + delay)
        capitals.append(capital)
        age, calendar_age = age + 1, calendar_age + 1
    final = by_age["final_value"][age - 1] if "final_value" in by_age else resale(age)
    return total - final / growth**periods, capitals


def keeps_limits(case, machines):
    """`machines` holds each one's (plan, capital by period, attributes)."""
    limits, periods = case.get("limits", {}), range(case["periods"])
    unspent = 0
    for period in periods:
        for key, kind in (("overhauls", "O"), ("replacements", "R")):
            if key in limits and sum(plan[period] == kind for plan, *_ in machines) > in_period(limits[key], period):
                return False
        if "budget" in limits:
            unspent = unspent * limits.get("carry_over", False) + in_period(limits["budget"], period)
            unspent -= sum(capitals[period] for _, capitals, _ in machines)
            if unspent < 0:
                return False
    for rule in case.get("constraints", []):
        weight = rule.get("weight")
        groups = {row[rule["for_each"]] for *_, row in machines} if "for_each" in rule else [None]
        for group in groups:
            use = [
                sum(
                    capitals[period] if weight == "capital" else row[weight] if weight else 1
                    for plan, capitals, row in machines
                    if plan[period] in rule["actions"]
                    and all(row[name] == value for name, value in rule.get("where", {}).items())
                    and group in (None, row.get(rule.get("for_each")))
                )
                for period in periods
            ]
            for period, used in enumerate([sum(use)] if rule.get("per") == "horizon" else use):
                if (
                    not in_period(rule.get("at_least", -math.inf), period)
                    <= used
                    <= in_period(rule.get("at_most", math.inf), period)
                ):
                    return False
    return all(
        plan[each["period"]] == each["action"] if "action" in each else plan[each["period"]] not in each["forbid"]
        for each in case.get("commitments", [])
        for plan, _, row in machines
        if each.get("id") == row.get("id")
    )


def all_plans(case):
    """The cost of every allowed plan, in alphabetical order."""
    costs = {}
    for plan in map("".join, itertools.product("KOR", repeat=case["periods"])):
        if (followed := follow_by_hand(case, plan)) and keeps_limits(case, [(plan, followed[1], {})]):
            costs[plan] = followed[0]
    return costs


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda number: number / 10)


def tables(required, **optional):
    return st.fixed_dictionaries(required, optional=optional)


def lists_of(items, size):
    return st.lists(items, min_size=size, max_size=size)


AGES = 12
LAWS = st.one_of(
    tables({"law": st.just("power"), "alpha": tenths(0.1, 3), "beta": tenths(0.6, 2.5)}),
    tables({"law": st.just("weibull"), "scale": tenths(0.5, 4), "shape": tenths(0.6, 3)}),
    tables({"law": st.just("loglinear"), "intercept": tenths(-2, 1), "slope": tenths(-0.3, 0.7)}),
    tables({"law": st.just("table"), "per_period": lists_of(tenths(0, 5), AGES)}),
)


@st.composite
def small_cases(draw, limited=False):
    periods = draw(st.integers(1, 6))
    by_age = lists_of(st.integers(0, 120), AGES)

    def by_period(items):
        return items | lists_of(items, periods)

    case = draw(
        tables(
            {
                "problem": st.just("horizon"),
                "periods": st.just(periods),
                "initial_age": st.integers(0, 4),
                "replacement": tables({"price": by_period(st.integers(0, 200))}, pay_for_first=st.booleans()),
                "by_age": tables({}, operating_cost=by_period(by_age), revenue=by_period(by_age), final_value=by_age),
                "rules": tables(
                    {},
                    max_age=st.integers(1, 7),
                    max_calendar_age=st.just(False),
                    min_age=st.integers(1, 3),
                    min_calendar_age=st.integers(0, 4),
                    no_overhaul_in_last=st.integers(0, 3),
                    finish_warranty=st.booleans(),
                ),
            },
            discount_rate=tenths(0, 0.5),
            running_costs_at=st.sampled_from(["start", "middle", "end"]),
            warranty=tables({"length": st.integers(0, 3)}),
        )
    )
    if draw(st.integers(0, 3)) < 3:
        case["failures"] = draw(LAWS)
        case["repair"] = draw(tables({"cost": st.integers(20, 60)}, cost_in_warranty=st.integers(0, 20)))
    if draw(st.integers(0, 3)) < 3:
        case["overhaul"] = draw(tables({"cost": st.integers(0, 40), "age_reduction": st.integers(1, 3)}))
    if draw(st.booleans()):
        case["replacement"]["resale"] = draw(tables({"first_year": tenths(0, 1), "decline": tenths(0, 1)}))
        case["replacement"]["resale"]["of"] = "first_price"
    elif draw(st.booleans()):
        case["by_age"]["resale"] = draw(by_age)
    case["replacement"]["resale_by"] = "age"
    if limited:
        counts, kinds = by_period(st.integers(0, 1)), st.lists(st.sampled_from("KOR"), min_size=1, max_size=2)
        case["limits"] = draw(
            tables(
                {"budget": by_period(st.integers(20, 200)), "carry_over": st.booleans()},
                overhauls=counts,
                replacements=counts,
            )
        )
        whole_horizon = {"actions": kinds, "per": st.just("horizon")}
        constraint = st.one_of(
            tables({**whole_horizon, "at_most": st.integers(0, 2)}),
            tables({**whole_horizon, "at_least": st.integers(1, 2)}),
            tables({**whole_horizon, "weight": st.just("capital"), "at_most": st.integers(50, 300)}),
            tables({"actions": kinds, "at_most": counts}),
        )
        case["constraints"] = draw(st.lists(constraint, max_size=1))
        when = {"period": st.integers(0, periods - 1)}
        commitment = tables({**when, "action": st.sampled_from("KOR")}) | tables({**when, "forbid": kinds})
        case["commitments"] = draw(st.lists(commitment, max_size=1))
    return case
