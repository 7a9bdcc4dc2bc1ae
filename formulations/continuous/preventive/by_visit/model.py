"""The MINLP's visits, where each has its own level.

    visits' cost = sum of costs[level] * visit[option, j, level]
    sum over levels of visit[option, j, level] = option[option]
    age[option, j] = age[option, j - 1] + interval * sum over levels of share[level] * visit[option, j, level]
    repairs = sum over options of  option * bill(youngest ages) + sum over j of (bill_j(age) - bill_j(youngest))

An option that is not chosen rests at its youngest ages, so its terms vanish with no product of variables. Limits on
the age are written in the visits themselves, where no tolerance applies. `model.choice` is of the option and its
highest level.
"""

from collections.abc import Callable
from typing import Any

from ....core.failures import SmoothLaw
from ....core.modelling import pyo
from ....core.solver import PyomoModel
from ..problem import PreventiveCase
from ..terms import Stretch, Terms, above_the_least, bill_at, exact_bill, model_stretches
from . import formulas, pieces


def add_level_by_visit(case: PreventiveCase, model: PyomoModel) -> Terms:
    scaled, shares, fees = model.scaled, case.maintenance.shares, case.maintenance.fees
    least_share, interval, offered = min(shares), case.maintenance.interval / case.life, range(len(shares))
    above, options = above_the_least(shares, least_share), case.options_with_visits()
    own = {option: model_stretches(case, option, least_share, 1.0) for option in ("none", *options)}
    numbers = {option: range(1, len(own[option])) for option in own}
    visits = [(option, visit) for option in options for visit in numbers[option]]
    model.visits = pyo.Set(initialize=visits, dimen=2, doc="Each option's visits, numbered from 1.")
    model.visit = pyo.Var(
        [(*visit, level) for visit in visits for level in offered],
        domain=pyo.Binary,
        doc="1 for the level of each of the chosen option's visits.",
    )
    scaled.age = pyo.Var(
        visits,
        bounds=lambda _, option, visit: (own[option][visit].youngest, own[option][visit].oldest),
        initialize=lambda _, option, visit: own[option][visit].youngest,
        doc="Just after a visit. An option that is not chosen rests at its youngest ages.",
    )

    def count(option: str, level: int) -> Any:
        return pyo.quicksum(model.visit[option, visit, level] for visit in numbers[option])

    def kept(option: str, visit: int) -> Any:
        return interval * (least_share + sum(above[level] * model.visit[option, visit, level] for level in offered))

    @model.Constraint(visits, doc="Each of the chosen option's visits has one level.")
    def one_level(model: PyomoModel, option: str, visit: int) -> Any:
        return pyo.quicksum(model.visit[option, visit, level] for level in offered) == model.option[option]

    @model.Constraint(case.choices()[1:], doc="Some visit has the chosen level.")
    def highest_is_used(model: PyomoModel, option: str, level: int) -> Any:
        return count(option, level) >= model.choice[option, level]

    @model.Constraint(case.choices()[1:], doc="None has a higher one.")
    def none_is_higher(model: PyomoModel, option: str, level: int) -> Any:
        return count(option, level) <= case.visits(option) * sum(model.choice[option, each] for each in offered[level:])

    @scaled.Constraint(visits, doc="A visit leaves its level's share of the ageing since the one before.")
    def ageing(scaled: PyomoModel, option: str, visit: int) -> Any:
        before = scaled.age[option, visit - 1] if visit > 1 else case.start_of(option) / case.life
        return scaled.age[option, visit] == before + kept(option, visit)

    @model.Expression(visits, doc="A visit's level; 0 if its option is not chosen.")
    def levels(model: PyomoModel, option: str, visit: int) -> Any:
        return sum(level * model.visit[option, visit, level] for level in offered)

    def age(option: str, stretch: int) -> Any:
        """In whole variables, so that no solver's tolerance lets a plan past a limit."""
        start = case.start_of(option) / case.life if stretch else 0.0
        return start + sum(kept(option, visit) for visit in range(1, stretch + 1))

    paid = sum(fees[level] * count(option, level) for option in options for level in offered)
    return Terms(paid, age, _add_repairs(case, model, own))


def _add_repairs(
    case: PreventiveCase, model: PyomoModel, own: dict[str, list[Stretch]]
) -> Callable[[float, float], Any]:
    """They are the chosen option's at its youngest ages, and what older ages add to that."""
    scaled, least_share, knots = model.scaled, min(case.maintenance.shares), {}
    if not isinstance(case.failures, SmoothLaw):
        scaled.pieces = pyo.Block(model.visits)
        for option, stretches in own.items():
            for visit, each in enumerate(pieces.knots_of(case, stretches[1:]), 1):
                knots[option, visit] = each
                pieces.add_pieces(scaled.pieces[option, visit], scaled.age[option, visit], each)

    def added(option: str, visit: int, within: float, after: float) -> Any:
        stretch = own[option][visit]
        if knots:
            bill = pieces.bill(case, stretch, scaled.pieces[option, visit], knots[option, visit], within, after)
        else:
            bill = formulas.bill(case, stretch, scaled.age[option, visit], within, after)
        return bill - float(exact_bill(case, stretch, stretch.youngest, within, after))

    def repairs(within: float, after: float) -> Any:
        least = sum(model.option[option] * bill_at(case, option, least_share, within, after) for option in own)
        return least + sum(added(option, visit, within, after) for option, visit in model.visits)

    return repairs
