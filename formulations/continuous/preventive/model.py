"""The option and its levels as a MINLP.

    minimise    visits' cost + sum over the chosen option's stretches of  repairs(age at the stretch's start)
    subject to  one choice of option and level
                age = the option's start + share kept * the ageing that visits have worked on
                share kept = the chosen level's

With a level for each visit, `by_visit/minlp.py` states the ages in place of the last two lines.

The repairs are the law's own function of the age (`formulas.py`). A table or a function has no such formula, so there
each level's failures enter as a number, or with a level for each visit piece by piece (`pieces.py`). Time is in lives,
and money in units of a cost near the least.
"""

from dataclasses import replace
from typing import Any

from ...core.failures import SmoothLaw
from ...core.modelling import apply_extension, minimise, pyo
from ...core.solution import Decisions, Solution
from ...core.solver import PyomoModel, Request
from ..bounded_model import minimise_scaled, new_model, solve_once
from .by_visit import formulas
from .by_visit.model import add_level_by_visit
from .costs import cost_of, strongest_first, too_intense
from .decisions import decisions_of
from .evaluation import accounts
from .problem import OPTIONS, Levels, PreventiveCase
from .stretches import oldest_allowed, stretches
from .terms import Terms, above_the_least, bill_at, model_stretches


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


def _minimise_through_a_variable(model: PyomoModel, cost: Any, money_unit: float) -> None:
    model.scaled.cost = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)

    @model.scaled.Constraint(doc="What the buyer pays for visits and repairs.")
    def buyers_cost(scaled: PyomoModel) -> Any:
        return scaled.cost >= cost

    minimise_scaled(model, model.scaled.cost, money_unit)


def _add_choice(case: PreventiveCase, model: PyomoModel) -> None:
    choices = case.choices()
    model.choice = pyo.Var(choices, domain=pyo.Binary, doc="1 for the chosen option and level.")
    model.option = pyo.Var(OPTIONS, domain=pyo.Binary, doc="1 for the chosen option.")
    model.level = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(case.maintenance.costs)))

    @model.Constraint(doc="There is one choice.")
    def one_choice(model: PyomoModel) -> Any:
        return pyo.quicksum(model.choice.values()) == 1

    @model.Constraint(OPTIONS, doc="Its option.")
    def chosen_option(model: PyomoModel, option: str) -> Any:
        return model.option[option] == sum(model.choice[each] for each in choices if each[0] == option)

    @model.Constraint(doc="Its level.")
    def chosen_level(model: PyomoModel) -> Any:
        return model.level == sum(level * model.choice[option, level] for option, level in choices)


def _add_one_level(case: PreventiveCase, model: PyomoModel) -> Terms:
    scaled, choices, shares, fees = model.scaled, case.choices(), case.maintenance.shares, case.maintenance.fees
    least_share, most_share = min(shares[1:]), max(shares[1:])
    own = {option: model_stretches(case, option, least_share, most_share) for option in OPTIONS}
    scaled.share_kept = pyo.Var(bounds=(least_share, most_share), initialize=least_share)

    @scaled.Constraint(doc="The share of the ageing that a visit leaves. With no visits, any will do.")
    def chosen_share(scaled: PyomoModel) -> Any:
        above = above_the_least(shares, least_share)
        return scaled.share_kept == least_share + sum(
            above[level] * model.choice[option, level] for option, level in choices if level
        )

    def age(option: str, stretch: int) -> Any:
        worked_on = stretch * case.maintenance.interval / case.life
        return case.start_of(option) / case.life + worked_on * scaled.share_kept if stretch else 0.0

    def repairs(within: float, after: float) -> Any:
        if not isinstance(case.failures, SmoothLaw):
            return sum(
                model.choice[option, level] * bill_at(case, option, shares[level], within, after)
                for option, level in choices
            )
        return sum(
            model.option[option]
            * sum(
                formulas.bill(case, each, age(option, place), within, after) for place, each in enumerate(own[option])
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
    def intensity_limit(scaled: PyomoModel, option: str, stretch: int) -> Any:
        return terms.age(option, stretch) + lengths[option][stretch] <= oldest + 1 - model.option[option]


def _money_unit(case: PreventiveCase) -> float:
    """The least cost, if the cheapest visits did the best ones' work."""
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
    return decisions_of(case, option, levels, sum(accounts(case, option, levels)["vendor_cost"]))


def _in_order(case: PreventiveCase, solution: Solution) -> Solution:
    """A solver returns any of the orders that tie, and one that was cut short perhaps a dearer one."""
    if solution.objective is None or solution.extended or not solution.decisions.get("levels"):
        return solution
    plan = solution.decisions["option"], solution.decisions["levels"]
    ordered = strongest_first(case, *plan)
    saving = cost_of(case, *plan).buyer - ordered.buyer
    return replace(solution, objective=solution.objective - saving, decisions=ordered.decisions(case))


def solve(case: PreventiveCase, request: Request) -> Solution:
    model = build_model(case)
    solution = solve_once(model, lambda solved: read(case, solved), request, apply_extension(model, request.extend))
    if solution.status != "infeasible":
        return _in_order(case, solution)
    if request.extend is None and case.limits.max_intensity is not None:
        return too_intense(case).solution()
    return Solution("infeasible", reason="No option and level keep the limits and the added rules.")
