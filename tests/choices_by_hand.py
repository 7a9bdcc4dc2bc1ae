"""The `horizon` problem with models, kinds of overhaul, tax and grades, worked from its definition on dictionaries.

A machine here remembers all of its past. Each model of these cases is whole: `as_typed` writes one for wearplan.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from horizon_by_hand import LAWS, failures_by, in_period, integral, lists_of, max_calendar_age, tables, tenths
from hypothesis import strategies as st

TABLES = ("failures", "warranty", "repair", "overhaul", "overhauls", "replacement", "by_age")
TABLES += ("running_costs", "quantities", "rules", "tax", "condition")
# Table A-1 of IRS Publication 946, in percent, by the recovery period.
MACRS = {
    3: [33.33, 44.45, 14.81, 7.41],
    5: [20.00, 32.00, 19.20, 11.52, 11.52, 5.76],
    7: [14.29, 24.49, 17.49, 12.49, 8.93, 8.92, 8.93, 4.46],
    10: [10.00, 18.00, 14.40, 11.52, 9.22, 7.37, 6.55, 6.55, 6.56, 6.55, 3.28],
    15: [5.00, 9.50, 8.55, 7.70, 6.93, 6.23, 5.90, 5.90, 5.91, 5.90, 5.91, 5.90, 5.91, 5.90, 5.91, 2.95],
    20: [3.750, 7.219, 6.677, 6.177, 5.713, 5.285, 4.888, 4.522, *[4.462, 4.461] * 6, 2.231],
}


class Machine(NamedTuple):
    model: str | None
    """None for the one in place."""
    age: int
    calendar_age: int
    overhauls: int
    bought_in: int | None
    grade: int = 0
    meter: Fraction | None = None
    """With `[usage]`, the reading. Its wear is that in nominal periods, less what overhauls took off the age."""


class Step(NamedTuple):
    cost: float
    """In the money of the period's start."""
    capital: float
    model: str
    quantities: dict
    following: list
    """Chances and machines."""


def as_typed(case):
    """A model says `false` of whatever it would otherwise take over."""

    def apart(own, shared):
        inner = {
            key: apart(value, shared[key])
            for key, value in own.items()
            if isinstance(value, dict) and isinstance(shared.get(key), dict)
        }
        absent = {key: False for key in shared if key not in ("pay_for_first", "initial_cost", "initial")}
        if "max_calendar_age" in absent:
            absent["max_calendar_age"] = own.get("max_age", False)
        return absent | own | inner

    shared = {key: case[key] for key in TABLES if key in case}
    return case | (
        {"models": {name: apart(own, shared) for name, own in case["models"].items()}} if "models" in case else {}
    )


def actions_of(case):
    every = [case, *case.get("models", {}).values()]
    overhauls = list(dict.fromkeys(name for each in every for name in each.get("overhauls", {})))
    return ["K", *(overhauls or ["O"]), *case.get("models", ["R"])]


def kind_of(case, action):
    return "K" if action == "K" else "R" if action in ("R", *case.get("models", {})) else "O"


def spelt(case, plan):
    return "".join(action if action in "KOR" else f"{kind_of(case, action)}({action})" for action in plan)


def first_machines(case):
    age, condition = case.get("initial_age", 0), case.get("condition")
    machine = Machine(None, age, case.get("initial_calendar_age", age), case.get("initial_overhauls", 0), None)
    if "usage" in case:
        machine = machine._replace(meter=Fraction(case["usage"].get("meter", machine.calendar_age * use_of(case))))
    if condition is None:
        return [(1.0, machine)]
    initial = condition.get("initial", condition["grades"][0])
    chances = initial if isinstance(initial, list) else [float(grade == initial) for grade in condition["grades"]]
    return [(chance, machine._replace(grade=grade)) for grade, chance in enumerate(chances) if chance]


def use_of(case):
    return case["usage"].get("per_period", case["usage"]["nominal"])


def wear_of(case, machine):
    if machine.meter is None:
        return machine.age
    return machine.meter / case["usage"]["nominal"] - (machine.calendar_age - machine.age)


def at_age(items, age):
    """Of a list from age 1 on, with straight lines between its items."""
    age = max(age, 1)
    lower, upper = items[math.floor(age) - 1], items[math.ceil(age) - 1]
    return float(lower + (age - math.floor(age)) * (upper - lower))


def tables_of(case, machine):
    return case.get("models", {}).get(machine.model, case)


def held(case, machine):
    return machine.calendar_age - tables_of(case, machine).get("age", 0)


def price_paid(case, machine):
    return in_period(tables_of(case, machine)["replacement"]["price"], machine.bought_in or 0)


def inflated(case, amount, time):
    return amount * (1 + case.get("inflation", 0)) ** time


def book_value(case, machine, periods):
    tax = tables_of(case, machine)["tax"]
    book = cost = inflated(case, price_paid(case, machine), machine.bought_in or 0)
    if machine.model is None:
        book = cost = tax.get("initial_cost", cost)
    floor = cost * tax.get("salvage", 0)
    if tax["depreciation"] == "macrs":
        return cost - cost * sum(MACRS[tax["life"]][:periods]) / 100
    if isinstance(tax["depreciation"], list):
        return cost - cost * sum(tax["depreciation"][:periods])
    if tax["depreciation"] == "straight_line":
        return cost - (cost - floor) * min(periods / tax["life"], 1)
    for done in range(periods):
        evenly = (book - floor) / (tax["life"] - done) if done < tax.get("life", 0) else 0
        book = max(book - max(book * tax["decline"], evenly), floor)
    return book


def proceeds(case, machine, period, final=False):
    own = tables_of(case, machine)
    replacement, by_age = own["replacement"], own.get("by_age", {})
    age = machine.calendar_age if replacement.get("resale_by") == "calendar_age" else wear_of(case, machine)
    if final and "final_value" in by_age:
        value = at_age(by_age["final_value"], age)
    elif curve := replacement.get("resale"):
        price = price_paid(case, machine) if curve.get("of") == "price_paid" else in_period(replacement["price"], 0)
        value = curve["first_year"] * price * (1 - curve["decline"]) ** max(age - own.get("age", 0) - 1, 0)
    else:
        value = at_age(by_age["resale"], age) if "resale" in by_age else 0
    value = inflated(case, value * by_grade(own, "resale_factor", machine.grade, 1), period)
    if tax := own.get("tax"):
        years = held(case, machine)
        book = deducted_to = book_value(case, machine, years)
        if tax["depreciation"] == "macrs" and 1 <= years <= tax["life"]:
            year_before = book_value(case, machine, years - 1)
            book = year_before if years == 1 else (year_before + book) / 2
        value -= tax.get("gain_rate", tax["rate"]) * (value - book) + tax["rate"] * (book - deducted_to)
    return value


def by_grade(own, key, grade, otherwise):
    return own["condition"][key][grade] if key in own.get("condition", {}) else otherwise


def take_step(case, machine, period, action):
    """None if that breaks a rule."""
    own, kind, found = tables_of(case, machine), kind_of(case, action), machine.grade
    left = math.inf if case["periods"] == "infinite" else case["periods"] - period
    rules, warranty = own.get("rules", {}), own.get("warranty", {}).get("length", 0)
    capital = paid = 0
    if kind != "K" and held(case, machine) < warranty:
        return None
    if kind == "O":
        overhaul = own.get("overhaul") if action == "O" else own.get("overhauls", {}).get(action)
        if overhaul is None or left <= rules.get("no_overhaul_in_last", 0):
            return None
        if machine.overhauls >= rules.get("max_overhauls", math.inf):
            return None
        reduction, wear = overhaul.get("age_reduction", 0), wear_of(case, machine)
        if "age_reduction_share" in overhaul:
            reduction = math.floor(Fraction(str(overhaul["age_reduction_share"])) * wear + Fraction(1, 2))
            reduction = min(reduction, math.floor(wear))
        elif isinstance(reduction, list):
            reduction = reduction[math.floor(wear) - 1] if wear >= 1 else 0
        if "age_reduction_share" not in overhaul and wear - reduction < warranty:
            return None
        if not reduction and overhaul.keys() & {"age_reduction", "age_reduction_share"}:
            return None
        capital = at_age(overhaul["cost"], wear) if isinstance(overhaul["cost"], list) else overhaul["cost"]
        capital += overhaul.get("cost_per_age", 0) * float(wear)
        machine = machine._replace(age=machine.age - reduction, overhauls=machine.overhauls + 1)
    if kind == "R":
        if max(machine.age, wear_of(case, machine)) < rules.get("min_age", 1):
            return None
        if machine.calendar_age < rules.get("min_calendar_age", 0):
            return None
        paid, own = -proceeds(case, machine, period), case.get("models", {}).get(action, case)
        rules, warranty = own.get("rules", {}), own.get("warranty", {}).get("length", 0)
        if not own.get("first_period", 0) <= period <= own.get("last_period", math.inf):
            return None
        if rules.get("finish_warranty") and left < warranty:
            return None
        capital, machine = (
            in_period(own["replacement"]["price"], period),
            Machine(action, *[own.get("age", 0)] * 2, 0, period),
        )
        if "usage" in case:
            machine = machine._replace(meter=Fraction(machine.age * case["usage"]["nominal"]))
    chances = [1.0]
    if condition := own.get("condition"):
        effect = condition.get({"K": "keep", "O": "overhaul", "R": "replace"}[kind], {})
        effect = condition.get("overhauls", {}).get(action, effect)
        if condition["grades"][found] in effect.get("barred", ()):
            return None
        capital += effect["extra_cost"][found] if "extra_cost" in effect else 0
        if "to" in effect:
            machine = machine._replace(grade=condition["grades"].index(in_period(effect["to"], found)))
        chances = (
            effect["transitions"][found] if "transitions" in effect else condition["keep"]["transitions"][machine.grade]
        )
    older = machine._replace(age=machine.age + 1, calendar_age=machine.calendar_age + 1)
    older = older._replace(meter=machine.meter + use_of(case)) if "usage" in case else older
    start, end = wear_of(case, machine), wear_of(case, older)
    if end > rules.get("max_age", math.inf) or machine.calendar_age >= max_calendar_age(rules):
        return None
    if "max_meter" in rules and older.meter > rules["max_meter"]:
        return None

    def over_period(rates):
        return float(integral(rates, start, end) if isinstance(rates, list) else rates * (end - start))

    by_age, costs = own.get("by_age", {}), own.get("running_costs", {})
    running = over_period(by_grade(own, "operating_cost", machine.grade, 0))
    running += over_period(by_age.get("operating_cost", 0))
    if "failures" in own:
        each = own["repair"].get("cost_in_warranty", 0) if held(case, machine) < warranty else own["repair"]["cost"]
        failures = failures_by(own["failures"], float(end)) - failures_by(own["failures"], float(start))
        running += each * failures * by_grade(own, "failure_factor", machine.grade, 1)
    running *= costs.get("usage", 1) * (1 + costs.get("escalation", 0)) ** period
    running *= (1 - costs.get("improvement", 0)) ** (machine.bought_in or 0)
    running -= over_period(by_age.get("revenue", 0))
    growth, rate = 1 + case.get("discount_rate", 0), own.get("tax", {}).get("rate", 0)
    delay = {"start": 0, "middle": 0.5, "end": 1}[case.get("running_costs_at", "start")]
    capital = inflated(case, capital, period)
    paid += capital * (1 - rate * (kind == "O"))
    paid += (1 - rate) * inflated(case, running, period + delay) / growth**delay
    if "tax" in own:
        since = held(case, machine)
        paid -= rate * (book_value(case, machine, since) - book_value(case, machine, since + 1)) / growth
    quantities = {
        name: over_period(each)
        if not isinstance(each, dict)
        else over_period(each.get("by_age", 1)) * in_period(each.get("by_period", 1), period)
        for name, each in own.get("quantities", {}).items()
    }
    quantities = {name: each * costs.get("usage", 1) for name, each in quantities.items()}
    following = [(chance, older._replace(grade=grade)) for grade, chance in enumerate(chances) if chance]
    return Step(paid, capital, machine.model or "current", quantities, following)


def upfront(case):
    return in_period(case["replacement"]["price"], 0) if case["replacement"].get("pay_for_first") else 0


def use_in(case, rule, action, step, grade=None):
    """What one step adds to a constraint, before any column's weight."""
    wanted = rule.get("actions", "KOR")
    if not (action in list(wanted) or kind_of(case, action) in wanted) or step.model not in rule.get(
        "models", [step.model]
    ):
        return 0
    if "grades" in rule and case["condition"]["grades"][grade] not in rule["grades"]:
        return 0
    return (
        step.quantities[rule["quantity"]]
        if "quantity" in rule
        else step.capital
        if rule.get("weight") == "capital"
        else 1
    )


def rules_of(case):
    """`[limits]` as constraints, and those."""
    budgets = [(key, most) for key, most in case.get("limits", {}).items() if key.endswith("budget")]
    return [
        {"actions": ["O", "R"], "weight": "capital", "at_most": most, "expected": key != "budget"}
        for key, most in budgets
    ] + case.get("constraints", [])


def keeps(rule, uses):
    totals = [sum(uses)] if rule.get("per") == "horizon" else uses
    return all(
        in_period(rule.get("at_least", -math.inf), row) - 1e-9
        <= total
        <= in_period(rule.get("at_most", math.inf), row) + 1e-9
        for row, total in enumerate(totals)
    )


def free_plans(case, end_value=None):
    """Every plan that keeps the machine's own rules, with its cost and its steps."""
    growth, found = 1 + case.get("discount_rate", 0), {}

    def go_on(plan, steps, machine):
        if len(plan) == case["periods"]:
            value = proceeds(case, machine, len(plan), True) if end_value is None else end_value(machine)
            cost = sum(step.cost / growth**period for period, step in enumerate(steps)) - value / growth ** len(plan)
            found[plan] = upfront(case) + cost, steps
            return
        for action in actions_of(case):
            if is_committed(case, len(plan), action) and (step := take_step(case, machine, len(plan), action)):
                go_on((*plan, action), (*steps, step), step.following[0][1])

    go_on((), (), first_machines(case)[0][1])
    return found


def is_committed(case, period, action):
    names = {action, kind_of(case, action)}
    return all(
        each["action"] in names if "action" in each else not names & set(each["forbid"])
        for each in case.get("commitments", [])
        if each["period"] == period
    )


def all_plans(case):
    return {
        plan: cost
        for plan, (cost, steps) in free_plans(case).items()
        if all(
            keeps(rule, [use_in(case, rule, *each) for each in zip(plan, steps, strict=True)])
            for rule in rules_of(case)
        )
    }


def open_steps(case, machine, period):
    """Under the firm limits too."""
    firm = [rule for rule in rules_of(case) if not rule.get("expected", "grades" in rule)]
    for action in actions_of(case):
        step = is_committed(case, period, action) and take_step(case, machine, period, action)
        if step and all(
            use_in(case, rule, action, step, machine.grade) <= in_period(rule["at_most"], period) for rule in firm
        ):
            yield action, step


def least_expected_cost(case):
    """Over every way to choose at every branch of the tree of histories."""
    growth = 1 + case.get("discount_rate", 0)

    def least(machine, period):
        if period == case["periods"]:
            return -proceeds(case, machine, period, True)
        costs = (
            step.cost + sum(chance * least(following, period + 1) for chance, following in step.following) / growth
            for _, step in open_steps(case, machine, period)
        )
        return min(costs, default=math.inf)

    return upfront(case) + sum(chance * least(machine, 0) for chance, machine in first_machines(case))


class TooMany(Exception):
    pass


def all_policies(case, most=1500):
    """For each deterministic policy: its cost, and by limit on a mean its use in each period."""
    is_endless = case["periods"] == "infinite"

    def node_of(period, machine):
        return (0, machine._replace(bought_in=None)) if is_endless else (period, machine)

    def complete(policy, waiting):
        waiting = [node for node in waiting if node not in policy and node[0] != case["periods"]]
        if not waiting:
            yield policy
            return
        period, machine = waiting[0]
        for action, step in open_steps(case, machine, period):
            following = [node_of(period + 1, each) for _, each in step.following]
            yield from complete(policy | {waiting[0]: (action, step)}, waiting + following)

    starts = {node_of(0, machine): chance for chance, machine in first_machines(case)}
    policies = list(itertools.islice(complete({}, list(starts)), most + 1))
    if len(policies) > most:
        raise TooMany
    discount, priced = 1 / (1 + case.get("discount_rate", 0)), []
    for policy in policies:
        following = (node_of(node[0] + 1, each) for node, (_, step) in policy.items() for _, each in step.following)
        nodes = {node: at for at, node in enumerate(dict.fromkeys([*policy, *following]))}
        chances, start = np.zeros((len(nodes),) * 2), np.array([starts.get(node, 0) for node in nodes])
        for node, (_, step) in policy.items():
            for chance, machine in step.following:
                chances[nodes[node], nodes[node_of(node[0] + 1, machine)]] += chance
        if is_endless and discount == 1:
            lazy = (np.eye(len(nodes)) + chances) / 2
            for _ in range(30):
                lazy = lazy @ lazy
                lazy /= lazy.sum(axis=1, keepdims=True)
            weights = start @ lazy
        else:
            weights = start @ np.linalg.inv(np.eye(len(nodes)) - (discount if is_endless else 1) * chances)
        costs = [policy[node][1].cost if node in policy else -proceeds(case, node[1], node[0], True) for node in nodes]
        cost = sum(
            weight * each * discount ** node[0] for node, weight, each in zip(nodes, weights, costs, strict=True)
        )
        uses = []
        for rule in (rule for rule in rules_of(case) if rule.get("expected", "grades" in rule)):
            uses.append(by_period := np.zeros(1 if is_endless else case["periods"]))
            for node, (action, step) in policy.items():
                by_period[node[0]] += weights[nodes[node]] * use_in(case, rule, action, step, node[1].grade)
            by_period *= 1 - discount if is_endless and discount < 1 else 1
        priced.append((cost + upfront(case) * (not is_endless or discount < 1), uses))
    return priced


AGES = 16
AMOUNTS = lists_of(st.integers(0, 120), AGES)
OVERHAULS = st.one_of(
    tables(
        {"cost": st.integers(0, 30) | lists_of(st.integers(0, 40), AGES), key: values}, cost_per_age=st.integers(0, 5)
    )
    for key, values in (
        ("age_reduction", st.integers(1, 3)),
        ("age_reduction", lists_of(st.integers(0, 3), AGES)),
        ("age_reduction_share", tenths(0.3, 1)),
    )
)
TAXES = st.one_of(
    tables(
        {"rate": tenths(0, 0.5), "depreciation": st.just(method), **required},
        salvage=tenths(0, 0.4),
        gain_rate=tenths(0, 0.5),
        **optional,
    )
    for method, required, optional in (
        ("straight_line", {"life": st.integers(1, 5)}, {}),
        ("declining_balance", {"decline": tenths(0.1, 0.9)}, {"life": st.integers(1, 5)}),
    )
) | st.one_of(
    tables({"rate": tenths(0, 0.5), **required}, gain_rate=tenths(0, 0.5))
    for required in (
        {"depreciation": st.just("macrs"), "life": st.sampled_from([3, 5])},
        {"depreciation": st.lists(tenths(0, 0.3), min_size=1, max_size=3)},
    )
)


def sometimes(draw, one_in=3):
    return draw(st.integers(0, one_in - 1)) == one_in - 1


@st.composite
def conditions(draw, grades, kinds):
    def rows(size):
        weights = lists_of(st.integers(0, 3), size).filter(any)
        return weights.map(lambda row: [weight / sum(row) for weight in row])

    matrix, by_grade = lists_of(rows(len(grades)), len(grades)), lambda items: lists_of(items, len(grades))
    barred, grade = st.just(grades[-1:]), st.sampled_from(grades)
    effect = {"transitions": matrix, "extra_cost": by_grade(st.integers(0, 20))}
    treatment = tables({"to": grade | by_grade(grade)}, barred=barred, **effect)
    return draw(
        tables(
            {
                "grades": st.just(grades),
                "keep": tables({"transitions": matrix}, barred=barred),
                "operating_cost": by_grade(st.integers(0, 40)).map(lambda costs: list(itertools.accumulate(costs))),
                "overhaul": treatment,
            },
            failure_factor=by_grade(tenths(0.5, 3)),
            resale_factor=by_grade(tenths(0, 1)),
            replace=tables({}, to=grade, **effect),
            overhauls=tables({}, **dict.fromkeys(kinds, treatment)),
        )
    )


@st.composite
def equipment(draw, periods, kinds, grades=(), quantity=False, steady=False):
    """`steady` keeps to what an endless horizon can take."""
    prices = st.integers(10, 120)
    own = draw(
        tables(
            {
                "replacement": tables(
                    {"price": prices if steady else prices | lists_of(prices, periods)},
                    resale_by=st.just("calendar_age"),
                ),
                "by_age": tables({}, operating_cost=AMOUNTS.map(sorted), revenue=AMOUNTS, final_value=AMOUNTS),
                "rules": tables(
                    {"finish_warranty": st.booleans()}, min_age=st.integers(1, 2), max_overhauls=st.integers(0, 2)
                ),
                "failures": LAWS.filter(lambda law: law["law"] != "table"),
                "repair": tables({"cost": st.integers(20, 60)}, cost_in_warranty=st.integers(0, 20)),
            },
            warranty=tables({"length": st.integers(0, 2)}),
            tax=TAXES,
        )
    )
    own["replacement"].setdefault("resale_by", "age")
    for key, values in (
        ("max_age", st.integers(3, 7)),
        ("max_calendar_age", st.integers(3, 8) | st.just(False)),
        ("min_calendar_age", st.integers(1, 3)),
        ("no_overhaul_in_last", st.just(1)),
    ):
        if sometimes(draw):
            own["rules"][key] = draw(values)
    if sometimes(draw):
        rates = {} if steady else {"escalation": tenths(-0.1, 0.3), "improvement": tenths(-0.1, 0.3)}
        own["running_costs"] = draw(tables({}, usage=tenths(0.5, 2), **rates))
    if not sometimes(draw):
        curve = tables({"first_year": tenths(0, 1), "decline": tenths(0.1, 1)}, of=st.just("price_paid"))
        own["replacement"]["resale"] = {"of": "first_price"} | draw(curve)
    elif draw(st.booleans()):
        own["by_age"]["resale"] = draw(AMOUNTS)
    overhauls = {name: draw(OVERHAULS) for name in kinds or ["O"] if not sometimes(draw, 5)}
    own |= {"overhauls": overhauls} if kinds else {"overhaul": overhauls["O"]} if overhauls else {}
    if grades:
        own["condition"] = draw(conditions(list(grades), overhauls if kinds else ()))
        if "overhaul" in own and sometimes(draw):
            own["overhaul"] = {"cost": own["overhaul"]["cost"]}
    if quantity:
        lists = {"by_age": lists_of(st.integers(0, 9), AGES)} | (
            {} if steady else {"by_period": lists_of(st.integers(0, 2), periods)}
        )
        own["quantities"] = {"co2": draw(st.integers(0, 9) | tables({}, **lists).filter(bool))}
    return own


@st.composite
def rich_cases(draw, most_periods=4, grades=(), endless=False, steady=False, most_models=2):
    periods, steady = draw(st.integers(2, most_periods)), steady or endless
    kinds, quantity = draw(st.sampled_from([(), ("top",), ("top", "full")])), draw(st.booleans())
    one = equipment(periods, kinds, grades, quantity, steady)
    case = {"problem": "horizon", "periods": "infinite" if endless else periods, "initial_age": draw(st.integers(0, 4))}
    case |= draw(one) | draw(
        tables({}, discount_rate=tenths(0, 0.4), running_costs_at=st.sampled_from(["middle", "end"]))
    )
    case["replacement"]["pay_for_first"] = draw(st.booleans())
    if not steady and sometimes(draw):
        case["inflation"] = draw(st.sampled_from([0.25, 0.1, -0.1]))
    if sometimes(draw):
        case |= {"initial_calendar_age": case["initial_age"] + draw(st.integers(0, 2)), "initial_overhauls": 1}
    if "tax" in case and sometimes(draw):
        case["tax"]["initial_cost"] = draw(st.integers(0, 200))
    if grades:
        case["condition"]["initial"] = draw(st.sampled_from([*grades, [1 / len(grades)] * len(grades)]))
    when = {} if steady else {"first_period": st.integers(0, 1), "last_period": st.integers(1, periods)}
    if names := ["diesel", "electric"][: draw(st.integers(0, most_models))]:
        case["models"] = {name: draw(one) | draw(tables({}, age=st.integers(1, 3), **when)) for name in names}
    if steady:
        for own in (case, *case.get("models", {}).values()):
            own["rules"]["max_calendar_age"] = own.get("age", 0) + draw(st.integers(2, 3 if grades else 5))
    return case


@st.composite
def firm_limits(draw, case):
    """Keys to add to a finite case."""
    actions = st.sampled_from([action for action in actions_of(case) if action != "K"]).map(lambda action: [action])
    whole, options = {"per": st.just("horizon")}, []
    options += [tables({"actions": actions, **whole, "at_least": st.just(1)})]
    options += [tables({"actions": actions, "weight": st.just("capital"), **whole, "at_most": st.integers(0, 100)})]
    if "quantities" in case:
        options += [tables({"quantity": st.just("co2"), "at_most": st.integers(3, 20)}, actions=actions, **whole)] * 2
    if "models" in case:
        options += [
            tables({"models": st.sampled_from([["diesel"], ["current"]]), **whole, "at_most": st.integers(0, 2)})
        ]
    when = {"period": st.integers(0, case["periods"] - 1)}
    commitment = tables({**when, "action": actions.map(lambda each: each[0])}) | tables({**when, "forbid": actions})
    return draw(
        tables(
            {"constraints": st.lists(st.one_of(options), min_size=1, max_size=2)},
            limits=tables({"budget": st.integers(30, 150)}),
            commitments=st.lists(commitment, max_size=1),
        )
    )
