"""The `preventive` problem as a MINLP.

    minimise    cost of the visits + sum over the chosen option's stretches j of  bill_j(age_j)
    subject to  one choice of option and level
                age_j = the option's start + j * interval * the chosen level's share

With a separate level for each visit, `model.choice` holds the option and its highest level, and the ages follow

    sum over levels of visit[option, j, level] = option[option]
    age[option, j] = age[option, j - 1] + interval * sum over levels of share[level] * visit[option, j, level]

An option that is not chosen rests at its youngest ages, so its terms vanish with no product of variables. The functions
bill_j are in `model_terms.py`. Time is in units of the life, and money in units of a cost near the optimum.
"""

from collections.abc import Callable

from ...core.failures import SmoothLaw
from ...core.modelling import minimise, pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr, minimise_scaled, new_model
from .costs import oldest_allowed, stretches
from .evaluation import cash_flows
from .model_terms import (
    Stretch,
    Terms,
    above_the_least,
    add_pieces,
    bill_at,
    exact_bill,
    knots_of,
    model_stretches,
    piecewise_bill,
    smooth_bill,
)
from .problem import OPTIONS, Levels, PreventiveCase, decisions_of


def build_model(case: PreventiveCase) -> PyomoModel:
    repair, by_visit, money_unit = case.repair, case.maintenance.level_by_visit, _money_unit(case)
    model = new_model("preventive")
    _add_choice(case, model)
    terms = add_level_by_visit(case, model) if by_visit else _add_one_level(case, model)
    _add_intensity_limit(case, model, terms)
    model.vendor_cost = pyo.Expression(
        expr=money_unit * terms.repairs((repair.cost - repair.cost_in_warranty) / money_unit, 0.0)
    )
    cost = terms.fees / money_unit + terms.repairs(repair.cost_in_warranty / money_unit, repair.cost / money_unit)
    if not by_visit:
        _minimise_through_a_variable(model, cost, money_unit)
    elif pyo.polynomial_degree(cost) in (0, 1):
        # The solver's wrapper finds better units for a linear objective than these.
        minimise(model, money_unit * cost)
    else:
        # Not through a variable, which a solve that is cut short could leave above its plan's cost.
        minimise_scaled(model, cost, money_unit)
    return model


def _minimise_through_a_variable(model: PyomoModel, cost: PyomoExpr, money_unit: float) -> None:
    model.scaled.cost = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)

    @model.scaled.Constraint(doc="What the buyer pays for visits and repairs.")
    def buyers_cost(scaled: PyomoModel) -> PyomoExpr:
        return scaled.cost >= cost

    minimise_scaled(model, model.scaled.cost, money_unit)


def _add_choice(case: PreventiveCase, model: PyomoModel) -> None:
    choices = case.choices()
    model.choice = pyo.Var(choices, domain=pyo.Binary, doc="1 for the chosen option and level.")
    model.option = pyo.Var(OPTIONS, domain=pyo.Binary, doc="1 for the chosen option.")
    model.level = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(case.maintenance.costs)))

    @model.Constraint(doc="There is one choice.")
    def one_choice(model: PyomoModel) -> PyomoExpr:
        return pyo.quicksum(model.choice.values()) == 1

    @model.Constraint(OPTIONS, doc="Its option.")
    def chosen_option(model: PyomoModel, option: str) -> PyomoExpr:
        return model.option[option] == sum(model.choice[each] for each in choices if each[0] == option)

    @model.Constraint(doc="Its level.")
    def chosen_level(model: PyomoModel) -> PyomoExpr:
        return model.level == sum(level * model.choice[option, level] for option, level in choices)


def _add_one_level(case: PreventiveCase, model: PyomoModel) -> Terms:
    """Add the variables and constraints for one level at all visits."""
    scaled, choices, shares, fees = model.scaled, case.choices(), case.maintenance.shares, case.maintenance.fees
    least_share, most_share = min(shares[1:]), max(shares[1:])
    spans = {option: model_stretches(case, option, least_share, most_share) for option in OPTIONS}
    scaled.share_kept = pyo.Var(bounds=(least_share, most_share), initialize=least_share)

    @scaled.Constraint(doc="The share of the ageing that a visit leaves. With no visits, any will do.")
    def chosen_share(scaled: PyomoModel) -> PyomoExpr:
        above = above_the_least(shares, least_share)
        return scaled.share_kept == least_share + sum(
            above[level] * model.choice[option, level] for option, level in choices if level
        )

    def age(option: str, stretch: int) -> PyomoExpr:
        worked_on = stretch * case.maintenance.interval / case.life
        return case.start_of(option) / case.life + worked_on * scaled.share_kept if stretch else 0.0

    def repairs(within: float, after: float) -> PyomoExpr:
        if not isinstance(case.failures, SmoothLaw):
            return sum(
                model.choice[option, level] * bill_at(case, option, shares[level], within, after)
                for option, level in choices
            )
        return sum(
            model.option[option]
            * sum(
                smooth_bill(case, each, age(option, place), within, after) for place, each in enumerate(spans[option])
            )
            for option in OPTIONS
        )

    paid = sum(case.visits(option) * fees[level] * model.choice[option, level] for option, level in choices)
    return Terms(paid, age, repairs)


def _add_intensity_limit(case: PreventiveCase, model: PyomoModel, terms: Terms) -> None:
    if (oldest := oldest_allowed(case) / case.life) >= 1:
        return
    options = ("none", *case.options_with_visits())
    lengths = {option: (stretches(case, option)[2] / case.life).tolist() for option in options}
    last_two = [(option, stretch) for option in options for stretch in range(len(lengths[option]))[-2:]]

    @model.scaled.Constraint(last_two, doc="The item is oldest at its last visit or its end, and must not be too old.")
    def intensity_limit(scaled: PyomoModel, option: str, stretch: int) -> PyomoExpr:
        return terms.age(option, stretch) + lengths[option][stretch] <= oldest + 1 - model.option[option]


def _money_unit(case: PreventiveCase) -> float:
    """Return a typical cost: the optimum if the cheapest visits were as effective as the strongest."""
    repair, fee, share = case.repair, min(case.maintenance.costs), min(case.maintenance.shares)
    least = min(
        case.visits(option) * fee + bill_at(case, option, share, repair.cost_in_warranty, repair.cost)
        for option in OPTIONS
    )
    return least if least > 0 else max(case.maintenance.costs) or 1.0


def read(case: PreventiveCase, model: PyomoModel) -> Decisions:
    option, level = max(case.choices(), key=lambda choice: model.choice[choice].value)
    levels: Levels = level
    if case.maintenance.level_by_visit:
        levels = [round(pyo.value(model.levels[option, visit + 1])) for visit in range(case.visits(option))]
    return decisions_of(case, option, levels, sum(cash_flows(case, option, levels)["vendor_cost"]))


def add_level_by_visit(case: PreventiveCase, model: PyomoModel) -> Terms:
    """Add the variables and constraints for a separate level at each visit."""
    scaled, shares, fees = model.scaled, case.maintenance.shares, case.maintenance.fees
    least_share, interval, offered = min(shares), case.maintenance.interval / case.life, range(len(shares))
    above, options = above_the_least(shares, least_share), case.options_with_visits()
    spans = {option: model_stretches(case, option, least_share, 1.0) for option in ("none", *options)}
    numbers = {option: range(1, len(spans[option])) for option in spans}
    visits = [(option, visit) for option in options for visit in numbers[option]]
    model.visits = pyo.Set(initialize=visits, dimen=2, doc="Each option's visits, numbered from 1.")
    model.visit = pyo.Var(
        [(*visit, level) for visit in visits for level in offered],
        domain=pyo.Binary,
        doc="1 for the level of each of the chosen option's visits.",
    )
    scaled.age = pyo.Var(
        visits,
        bounds=lambda _, option, visit: (spans[option][visit].youngest, spans[option][visit].oldest),
        initialize=lambda _, option, visit: spans[option][visit].youngest,
        doc="Just after a visit. An option that is not chosen rests at its youngest ages.",
    )
    """Return the age in terms of binaries alone, so that no solver tolerance lets a plan past a limit."""

    def count(option: str, level: int) -> PyomoExpr:
        return pyo.quicksum(model.visit[option, visit, level] for visit in numbers[option])

    def kept(option: str, visit: int) -> PyomoExpr:
        return interval * (least_share + sum(above[level] * model.visit[option, visit, level] for level in offered))

    @model.Constraint(visits, doc="Each of the chosen option's visits has one level.")
    def one_level(model: PyomoModel, option: str, visit: int) -> PyomoExpr:
        return pyo.quicksum(model.visit[option, visit, level] for level in offered) == model.option[option]

    @model.Constraint(case.choices()[1:], doc="Some visit has the chosen level.")
    def highest_is_used(model: PyomoModel, option: str, level: int) -> PyomoExpr:
        return count(option, level) >= model.choice[option, level]

    @model.Constraint(case.choices()[1:], doc="None has a higher one.")
    def none_is_higher(model: PyomoModel, option: str, level: int) -> PyomoExpr:
        return count(option, level) <= case.visits(option) * sum(model.choice[option, each] for each in offered[level:])

    @scaled.Constraint(visits, doc="A visit leaves its level's share of the ageing since the one before.")
    def ageing(scaled: PyomoModel, option: str, visit: int) -> PyomoExpr:
        before = scaled.age[option, visit - 1] if visit > 1 else case.start_of(option) / case.life
        return scaled.age[option, visit] == before + kept(option, visit)

    @model.Expression(visits, doc="A visit's level; 0 if its option is not chosen.")
    def levels(model: PyomoModel, option: str, visit: int) -> PyomoExpr:
        return sum(level * model.visit[option, visit, level] for level in offered)

    def age(option: str, stretch: int) -> PyomoExpr:
        """In whole variables, so that no solver's tolerance lets a plan past a limit."""
        start = case.start_of(option) / case.life if stretch else 0.0
        return start + sum(kept(option, visit) for visit in range(1, stretch + 1))

    paid = sum(fees[level] * count(option, level) for option in options for level in offered)
    return Terms(paid, age, _add_repairs(case, model, spans))


def _add_repairs(
    case: PreventiveCase, model: PyomoModel, spans: dict[str, list[Stretch]]
) -> Callable[[float, float], PyomoExpr]:
    """Return the repair costs: the chosen option's at its youngest ages, plus what older ages add."""
    scaled, least_share, knots = model.scaled, min(case.maintenance.shares), {}
    if not isinstance(case.failures, SmoothLaw):
        scaled.pieces = pyo.Block(model.visits)
        for option, after_visits in spans.items():
            for visit, each in enumerate(knots_of(case, after_visits[1:]), 1):
                knots[option, visit] = each
                add_pieces(scaled.pieces[option, visit], scaled.age[option, visit], each)

    def added(option: str, visit: int, within: float, after: float) -> PyomoExpr:
        stretch = spans[option][visit]
        if knots:
            bill = piecewise_bill(case, stretch, scaled.pieces[option, visit], knots[option, visit], within, after)
        else:
            bill = smooth_bill(case, stretch, scaled.age[option, visit], within, after)
        return bill - float(exact_bill(case, stretch, stretch.youngest, within, after))

    def repairs(within: float, after: float) -> PyomoExpr:
        least = sum(model.option[option] * bill_at(case, option, least_share, within, after) for option in spans)
        return least + sum(added(option, visit, within, after) for option, visit in model.visits)

    return repairs
