"""The `preventive` problem as a MINLP.

    minimise    cost of the visits + sum over the chosen option's stretches j of  bill_j(age_j)
    subject to  one choice of option and level
                age_j = the option's start + j * interval * the chosen level's share

With a separate level for each visit, `model.choice` holds the option and its highest level, and the ages follow

    sum over levels of visit[option, j, level] = option[option]
    age[option, j] = age[option, j - 1] + interval * sum over levels of share[level] * visit[option, j, level]

An option that is not chosen rests at its youngest ages, so its terms vanish with no product of variables. The functions
bill_j are in `model_terms.py`.
"""

from functools import partial

from ...core.arrays import Floats
from ...core.failures import SmoothLaw
from ...core.modelling import LinearParts, minimise, pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..components import PyomoExpr, constraint, new_model, variable
from .costs import oldest_allowed, stretches
from .evaluation import cash_flows
from .model_terms import (
    Stretch,
    Terms,
    above_the_least,
    add_pieces,
    bills_at,
    exact_bill,
    knots_of,
    model_stretches,
    piecewise_bill,
    smooth_bill,
)
from .problem import OPTIONS, Levels, PreventiveCase, decisions_of

# The breakpoints in the age after each (option, visit), as shares of the life.
Knots = dict[tuple[str, int], Floats]


def build_model(case: PreventiveCase) -> PyomoModel:
    by_visit, money_unit = case.maintenance.level_by_visit, _money_unit(case)
    model = new_model("preventive", case.repair)
    _add_choice(case, model)
    terms = add_level_by_visit(case, model) if by_visit else _add_one_level(case, model)
    _add_intensity_limit(case, model, terms)
    _add_totals(case, model, terms, money_unit)
    cost = model.visit_cost + model.repair_cost
    if by_visit:
        # Not through a variable, which a solve that is cut short could leave above its plan's cost.
        minimise(model, cost)
    else:
        model.buyer_cost = variable(model, money_unit, initialize=None, doc="The buyer's expected cost of one life.")
        model.cost_of_life = pyo.Constraint(
            expr=(model.buyer_cost - cost) / money_unit == 0, doc="The buyer pays for visits and repairs."
        )
        minimise(model, model.buyer_cost)
    # The solver's wrapper finds better units for a linear objective than these.
    if not by_visit or LinearParts()(cost).nonlinear is not None:
        model.scaling_factor[model.objective] = 1 / money_unit
    return model


def _add_totals(case: PreventiveCase, model: PyomoModel, terms: Terms, money_unit: float) -> None:
    """Add the expressions for the failures and for each party's costs."""
    inputs, cost = model.inputs, case.repair.cost
    unit = money_unit / cost if cost else float(case.failures.cumulative(case.life)) or 1.0
    saved = inputs.repair_cost - inputs.cost_in_warranty
    model.failures = pyo.Expression(
        expr=unit * terms.repairs(1 / unit, 1 / unit), doc="The failures expected in one life."
    )
    model.failures_under_warranty = pyo.Expression(
        expr=unit * terms.repairs(1 / unit, 0.0), doc="The failures, each times the warranty's share of it."
    )
    # Both terms are convex where wear is, as a difference of the two totals would not be.
    model.repair_cost = pyo.Expression(
        expr=inputs.cost_in_warranty * model.failures + saved * unit * terms.repairs(0.0, 1 / unit),
        doc="The buyer's expected cost of the failures.",
    )
    model.vendor_cost = pyo.Expression(expr=saved * model.failures_under_warranty, doc="The vendor's expected cost.")
    model.visit_cost = pyo.Expression(expr=terms.fees, doc="The spending on visits.")
    by_stretch = {
        (option, number): unit * failures
        for option in ("none", *case.options_with_visits())
        for number, failures in enumerate(terms.stretch_repairs(option, 1 / unit))
    }
    model.interval_numbers = pyo.Set(
        initialize=list(by_stretch), dimen=2, doc="Each option's intervals. Interval k follows k visits."
    )
    model.interval_failures = pyo.Expression(
        model.interval_numbers, initialize=by_stretch, doc="An interval's failures, or 0 if its option is not chosen."
    )


def _add_choice(case: PreventiveCase, model: PyomoModel) -> None:
    fees = dict(enumerate(case.maintenance.costs, 1))
    model.options = pyo.Set(initialize=OPTIONS, doc="When the visits begin, if at all.")
    model.offered = pyo.RangeSet(len(fees), doc="The levels on offer.")
    model.choices = pyo.Set(initialize=case.choices(), dimen=2, doc="The distinct pairs of an option and a level.")
    model.inputs.visit_cost = pyo.Param(
        model.offered, initialize=fees, within=pyo.NonNegativeReals, mutable=True, doc="A visit's cost at each level."
    )
    model.choice = pyo.Var(model.choices, domain=pyo.Binary, doc="1 for the chosen option and level.")
    model.option = pyo.Var(model.options, domain=pyo.Binary, doc="1 for the chosen option.")
    model.level = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(fees)), doc="The highest level of any visit.")

    @constraint(model, doc="There is one choice.")
    def one_choice() -> PyomoExpr:
        return pyo.quicksum(model.choice.values()) == 1

    @constraint(model, model.options, doc="The option is the choice's.")
    def chosen_option(option: str) -> PyomoExpr:
        return model.option[option] == sum(model.choice[each] for each in model.choices if each[0] == option)

    @constraint(model, doc="The level is the choice's.")
    def chosen_level() -> PyomoExpr:
        return model.level == sum(level * model.choice[option, level] for option, level in model.choices)


def _add_one_level(case: PreventiveCase, model: PyomoModel) -> Terms:
    """Add the variables and constraints for one level at all visits."""
    choices, shares = case.choices(), case.maintenance.shares
    least_share, most_share = min(shares[1:]), max(shares[1:])
    spans = {option: model_stretches(case, option, least_share, most_share) for option in OPTIONS}
    model.share_kept = pyo.Var(
        bounds=(least_share, most_share), initialize=least_share, doc="The share of the ageing that a visit leaves."
    )

    @constraint(model, doc="The share is the chosen level's. With no visits, any will do.")
    def chosen_share() -> PyomoExpr:
        above = above_the_least(shares, least_share)
        return model.share_kept == least_share + sum(
            above[level] * model.choice[option, level] for option, level in choices if level
        )

    def age(option: str, stretch: int) -> PyomoExpr:
        worked_on = stretch * case.maintenance.interval / case.life
        return case.start_of(option) / case.life + worked_on * model.share_kept if stretch else 0.0

    def smooth_bills(option: str, within: float, after: float) -> list[PyomoExpr]:
        return [smooth_bill(case, each, age(option, place), within, after) for place, each in enumerate(spans[option])]

    def repairs(within: float, after: float) -> PyomoExpr:
        if isinstance(case.failures, SmoothLaw):
            return sum(model.option[option] * sum(smooth_bills(option, within, after)) for option in OPTIONS)
        return sum(
            model.choice[option, level] * sum(bills_at(case, option, shares[level], within, after))
            for option, level in choices
        )

    def stretch_repairs(option: str, cost: float) -> list[PyomoExpr]:
        if isinstance(case.failures, SmoothLaw):
            return [model.option[option] * each for each in smooth_bills(option, cost, cost)]
        bills = {level: bills_at(case, option, shares[level], cost, cost) for each, level in choices if each == option}
        return [
            sum(model.choice[option, level] * bills[level][place] for level in bills)
            for place in range(len(spans[option]))
        ]

    fees = model.inputs.visit_cost
    paid = sum(case.visits(option) * fees[level] * model.choice[option, level] for option, level in choices if level)
    return Terms(paid, age, repairs, stretch_repairs)


def _add_intensity_limit(case: PreventiveCase, model: PyomoModel, terms: Terms) -> None:
    if (oldest := oldest_allowed(case)) >= case.life:
        return
    lengths = {option: stretches(case, option)[2].tolist() for option in ("none", *case.options_with_visits())}
    last_two = [(option, stretch) for option in lengths for stretch in range(len(lengths[option]))[-2:]]
    model.last_intervals = pyo.Set(initialize=last_two, dimen=2, doc="Each option's last two intervals.")

    @constraint(model, model.last_intervals, doc="The item is oldest as one of these ends, and must not be too old.")
    def intensity_limit(option: str, stretch: int) -> PyomoExpr:
        age = case.life * terms.age(option, stretch) + lengths[option][stretch]
        return age <= oldest + case.life * (1 - model.option[option])


def _money_unit(case: PreventiveCase) -> float:
    """Return a typical cost: the optimum if the cheapest visits were as effective as the strongest."""
    repair, fee, share = case.repair, min(case.maintenance.costs), min(case.maintenance.shares)
    least = min(
        case.visits(option) * fee + sum(bills_at(case, option, share, repair.cost_in_warranty, repair.cost))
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
    shares, life = case.maintenance.shares, case.life
    least_share, interval, offered = min(shares), case.maintenance.interval / life, range(len(shares))
    above, options = above_the_least(shares, least_share), case.options_with_visits()
    spans = {option: model_stretches(case, option, least_share, 1.0) for option in ("none", *options)}
    numbers = {option: range(1, len(spans[option])) for option in spans}
    visits = {(option, visit): spans[option][visit] for option in options for visit in numbers[option]}
    model.visits = pyo.Set(initialize=list(visits), dimen=2, doc="Each option's visits, numbered from 1.")
    model.visit_levels = pyo.RangeSet(0, offered[-1], doc="The levels of a visit. Level 0 skips it.")
    model.visiting_choices = pyo.Set(initialize=case.choices()[1:], dimen=2, doc="The choices that have visits.")
    model.visit = pyo.Var(
        model.visits,
        model.visit_levels,
        domain=pyo.Binary,
        doc="1 for the level of each of the chosen option's visits.",
    )
    model.age = variable(
        model,
        life,
        model.visits,
        bounds={visit: (life * each.youngest, life * each.oldest) for visit, each in visits.items()},
        initialize={visit: life * each.youngest for visit, each in visits.items()},
        doc="The virtual age just after a visit. An option that is not chosen rests at its youngest ages.",
    )
    model.levels = pyo.Expression(
        model.visits,
        initialize={visit: sum(level * model.visit[*visit, level] for level in offered) for visit in visits},
        doc="A visit's level, or 0 if its option is not chosen.",
    )

    def count(option: str, level: int) -> PyomoExpr:
        return pyo.quicksum(model.visit[option, visit, level] for visit in numbers[option])

    def kept(option: str, visit: int) -> PyomoExpr:
        return interval * (least_share + sum(above[level] * model.visit[option, visit, level] for level in offered))

    @constraint(model, model.visits, doc="Each of the chosen option's visits has one level.")
    def one_level(option: str, visit: int) -> PyomoExpr:
        return pyo.quicksum(model.visit[option, visit, level] for level in offered) == model.option[option]

    @constraint(model, model.visiting_choices, doc="Some visit has the chosen level.")
    def highest_is_used(option: str, level: int) -> PyomoExpr:
        return count(option, level) >= model.choice[option, level]

    @constraint(model, model.visiting_choices, doc="No visit has a higher one.")
    def none_is_higher(option: str, level: int) -> PyomoExpr:
        return count(option, level) <= case.visits(option) * sum(model.choice[option, each] for each in offered[level:])

    @constraint(model, model.visits, doc="A visit leaves its level's share of the ageing since the one before.")
    def ageing(option: str, visit: int) -> PyomoExpr:
        before = model.age[option, visit - 1] if visit > 1 else case.start_of(option)
        return model.age[option, visit] == before + life * kept(option, visit)

    def age(option: str, stretch: int) -> PyomoExpr:
        """Return the age in terms of binaries alone, so that no solver's tolerance lets a plan past a limit."""
        start = case.start_of(option) / life if stretch else 0.0
        return start + sum(kept(option, visit) for visit in range(1, stretch + 1))

    bills = partial(_bills, case, model, spans, _add_knots(case, model, spans))
    return Terms(
        sum(fee * count(option, level) for option in options for level, fee in model.inputs.visit_cost.items()),
        age,
        lambda within, after: sum(sum(bills(option, within, after)) for option in spans),
        lambda option, cost: bills(option, cost, cost),
    )


def _add_knots(case: PreventiveCase, model: PyomoModel, spans: dict[str, list[Stretch]]) -> Knots:
    """Add the pieces of each age, unless the law is smooth, and return their breakpoints."""
    if isinstance(case.failures, SmoothLaw):
        return {}
    model.pieces = pyo.Block(model.visits, doc="The ranges of each age in which its failures have one formula.")
    knots = {
        (option, visit): each
        for option, after_visits in spans.items()
        for visit, each in enumerate(knots_of(case, after_visits[1:]), 1)
    }
    for visit, each in knots.items():
        add_pieces(model.pieces[visit], model.age[visit] / case.life, each)
    return knots


def _bills(
    case: PreventiveCase,
    model: PyomoModel,
    spans: dict[str, list[Stretch]],
    knots: Knots,
    option: str,
    within: float,
    after: float,
) -> list[PyomoExpr]:
    """Return each stretch's repair costs: those at its youngest age if chosen, plus what an older age adds."""
    least = bills_at(case, option, min(case.maintenance.shares), within, after)
    bills = [model.option[option] * each for each in least]
    for visit, stretch in enumerate(spans[option][1:], 1):
        if knots:
            bill = piecewise_bill(case, stretch, model.pieces[option, visit], knots[option, visit], within, after)
        else:
            bill = smooth_bill(case, stretch, model.age[option, visit] / case.life, within, after)
        bills[visit] += bill - float(exact_bill(case, stretch, stretch.youngest, within, after))
    return bills
