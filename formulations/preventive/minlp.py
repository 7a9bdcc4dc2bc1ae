"""The option and level as a MINLP.

    minimise    visits' cost + sum over options of  option * repairs(share kept under that option)
    subject to  one choice of option and level
                share kept = the chosen level's

The repairs are the law's own function of the share. A table has no such formula, so there each level's failures enter
as a number. Time is in lives, and money in units of a cost that no choice can go below.
"""

from typing import Any

import numpy as np

from ..continuous.models import minimise_scaled, new_model, solve_once
from ..failures import SmoothLaw
from ..family import Answer, Decisions
from ..modelling import apply_extension, pyo
from ..solving import Model, Request
from .ledger import failures_in, follow
from .problem import OPTIONS, PreventiveCase
from .search import stretches, too_intense


def build_model(case: PreventiveCase) -> Model:
    maintenance, repair, choices = case.maintenance, case.repair, case.choices()
    shares = {level: maintenance.share_kept(level) for level in range(len(maintenance.costs) + 1)}
    least_share, most_share = (extreme(list(shares.values())[1:]) for extreme in (min, max))
    money_unit = _least_cost(case, least_share) or 1.0

    model = new_model("preventive")
    scaled = model.scaled
    model.choice = pyo.Var(choices, domain=pyo.Binary, doc="1 for the chosen option and level.")
    model.option = pyo.Var(OPTIONS, domain=pyo.Binary, doc="1 for the chosen option.")
    model.level = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(maintenance.costs)))
    scaled.share_kept = pyo.Var(bounds=(least_share, most_share), initialize=least_share)
    scaled.cost = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)

    @model.Constraint(doc="There is one choice.")
    def one_choice(model: Model) -> Any:
        return pyo.quicksum(model.choice.values()) == 1

    @model.Constraint(OPTIONS, doc="Its option.")
    def chosen_option(model: Model, option: str) -> Any:
        return model.option[option] == sum(model.choice[each] for each in choices if each[0] == option)

    @model.Constraint(doc="Its level.")
    def chosen_level(model: Model) -> Any:
        return model.level == sum(level * model.choice[option, level] for option, level in choices)

    @scaled.Constraint(doc="The share of the ageing that a visit leaves. With no visits, any will do.")
    def chosen_share(scaled: Model) -> Any:
        above = {level: share - least_share for level, share in shares.items() if level and share - least_share > 1e-11}
        return scaled.share_kept == least_share + sum(
            above.get(level, 0) * model.choice[option, level] for option, level in choices
        )

    def repairs(within: float, after: float) -> Any:
        """The failures at those costs under warranty and after it."""
        if isinstance(case.failures, SmoothLaw):
            return sum(
                model.option[option] * _bill(case, option, scaled.share_kept, within, after) for option in OPTIONS
            )
        return sum(
            model.choice[option, level] * _bill(case, option, shares[level], within, after) for option, level in choices
        )

    @scaled.Constraint(doc="What the buyer pays for visits and repairs.")
    def buyers_cost(scaled: Model) -> Any:
        visits = sum(
            case.visits(option) * maintenance.costs[level - 1] / money_unit * model.choice[option, level]
            for option, level in choices
        )
        return scaled.cost >= visits + repairs(repair.cost_in_warranty / money_unit, repair.cost / money_unit)

    if (ceiling := case.limits.max_intensity) is not None and (
        oldest := case.failures.oldest_within(ceiling)
    ) < case.life:

        @scaled.Constraint(
            OPTIONS, (-2, -1), doc="The item is oldest at its last visit or its end, and must not be too old."
        )
        def intensity_limit(scaled: Model, option: str, stretch: int) -> Any:
            time, worked_on, length = (
                float(each[max(stretch, -len(each))]) / case.life for each in stretches(case, option)
            )
            return time + length - (1 - scaled.share_kept) * worked_on <= oldest / case.life + 1 - model.option[option]

    model.vendor_cost = pyo.Expression(
        expr=money_unit * repairs((repair.cost - repair.cost_in_warranty) / money_unit, 0.0)
    )
    minimise_scaled(model, scaled.cost, money_unit)
    return model


def _bill(case: PreventiveCase, option: str, share: Any, within: float, after: float) -> Any:
    """The cost of an option's failures, for a share that is a number or a variable."""

    def failures(cost: float, age: Any) -> Any:
        if not isinstance(case.failures, SmoothLaw):
            return cost * float(case.failures.cumulative(np.clip(age, 0, 1) * case.life))
        value = case.failures.rescaled(case.life, abs(cost)).cumulative(age) * np.sign(cost).item() if cost else 0.0
        return float(value) if isinstance(value, np.ndarray | np.floating) else value

    bill, cover = 0.0, case.warranty.length / case.life
    for time, worked_on, length in zip(*((each / case.life).tolist() for each in stretches(case, option)), strict=True):
        age = max(time - worked_on, 0) + worked_on * share if worked_on else 0.0
        covered = min(max(cover - time, 0), length)
        for cost, begin, end in ((within, 0.0, covered), (after, covered, length)):
            if end > begin:
                bill = bill + failures(cost, age + end) - failures(cost, age + begin)
    return bill


def _least_cost(case: PreventiveCase, least_share: float) -> float:
    """With the cheapest visits doing the best ones' work."""
    repair, fee = case.repair, min(case.maintenance.costs)
    return min(
        case.visits(option) * fee + _bill(case, option, least_share, repair.cost_in_warranty, repair.cost)
        for option in OPTIONS
    )


def read(case: PreventiveCase, model: Model) -> Decisions:
    option, level = max(case.choices(), key=lambda choice: model.choice[choice].value)
    covered = sum(failures_in(case, stretch)[0] for stretch in follow(case, option, level))
    return {
        "option": option,
        "level": level,
        "vendor_cost": (case.repair.cost - case.repair.cost_in_warranty) * covered,
    }


def solve(case: PreventiveCase, request: Request) -> Answer:
    model = build_model(case)
    answer = solve_once(model, lambda solved: read(case, solved), request, apply_extension(model, request.extend))
    if answer.status != "infeasible":
        return answer
    if request.extend is None and case.limits.max_intensity is not None:
        return too_intense(case).answer()
    return Answer("infeasible", reason="No option and level keep the limits and the added rules.")
