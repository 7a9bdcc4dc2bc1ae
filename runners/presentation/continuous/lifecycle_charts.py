"""The cost around a `lifecycle` policy, its course over a life, and the usual rules."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....formulations.continuous.lifecycle.evaluation import Policy, policy_of
from ....formulations.continuous.lifecycle.family import FAMILY
from ....formulations.continuous.lifecycle.problem import LifecycleCase
from ....formulations.continuous.lifecycle.search import best_if_any, search_with
from ....formulations.core.phrases import counted, format_result
from ....formulations.core.solution import Baseline, Decisions, EvaluatedCost, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series
from .curves import POINTS, Rival, around, curve, curve_chart, searched_rule


def life(case: LifecycleCase, solution: Solution) -> Chart:
    decisions, count = solution.decisions, solution.decisions["overhauls"]
    rivals: list[Rival] = []
    if case.overhaul and count:
        rivals.append((counted(count - 1, "overhaul"), "other", {"overhauls": count - 1}))
    if case.overhaul:
        rivals.append((counted(count + 1, "overhaul"), "second", {"overhauls": count + 1}))
    price, lives = partial(_stretched_price, case), around(decisions["life"])
    panel = curve(price, decisions, "life", lives, "age at replacement", counted(count, "overhaul"), rivals)
    chart = curve_chart("The cost of replacing earlier or later", panel, solution)
    stretching = " Along each curve all the intervals stretch with the life, or the last alone where that is cheaper."
    return replace(chart, caption=chart.caption + stretching) if case.is_unequal and count else chart


def _stretched_price(case: LifecycleCase, decisions: Decisions) -> EvaluatedCost:
    """Unequal intervals keep their pattern at any number of overhauls, and either their shares or their starts."""
    if (own := decisions.get("intervals")) is None:
        return FAMILY.evaluate(case, decisions)
    places, life = np.linspace(0, len(own), decisions["overhauls"] + 2), decisions["life"]
    lengths = np.diff(np.interp(places, np.arange(len(own) + 1), np.cumsum([0, *own])))
    patterns = [(lengths * life / lengths.sum()).tolist(), [*lengths[:-1].tolist(), life - float(lengths[:-1].sum())]]
    prices = [FAMILY.evaluate(case, decisions | {"intervals": each}) for each in patterns if each[-1] >= 0]
    return min(prices, key=lambda each: (each.violation is not None, each.cost))


def improvement(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.chooses_improvement or not solution.decisions["overhauls"]:
        return None
    price, values = partial(FAMILY.evaluate, case), np.linspace(*case.improvements, POINTS)
    panel = curve(price, solution.decisions, "improvement", values, "improvement", "at the same life and overhauls")
    return curve_chart("The cost of lighter or deeper overhauls", panel, solution)


def intensity(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.is_unequal or not solution.decisions["overhauls"]:
        return None
    policy, equal = policy_of(case, solution.decisions), search_with(case.with_overhaul(spacing="equal"))
    series = [_teeth(policy, "this plan", "plan")]
    if equal.objective is not None:
        series.append(_teeth(policy_of(case, equal.decisions), "the best equal intervals", "other"))
    if 0 < policy.warranty <= policy.life:
        series.append(Series("the warranty ends", "rule", "lower_limit", [policy.warranty]))
    if (limit := case.limits.max_intensity) is not None:
        series.append(Series("limit", "line", "limit", [0, policy.life], [limit, limit]))
    caption = "Failures grow more frequent with age. Each drop is an overhaul, and a line ends at the replacement."
    return Chart("When the overhauls fall", caption, [Panel("age", "failures per unit of time", series)])


def _teeth(policy: Policy, label: str, role: Role) -> Series:
    times = np.outer(policy.lengths, np.linspace(0, 1, 25))
    values = [policy.intensity_into(shares, each) for shares, each in zip(policy.shares(), times, strict=True)]
    return Series(label, "line", role, (policy.starts[:, np.newaxis] + times).ravel(), np.concatenate(values))


def discounting(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.discount_rate:
        return None
    policy = policy_of(case, solution.decisions)
    paid, present = (policy.capital(force) + policy.repair_costs(force) for force in (0.0, case.force))
    done = np.arange(policy.overhauls + 1)
    series = [
        Series("worth at purchase", "bars", "plan", done, present),
        Series("taken off by discounting", "bars", "other", done, paid - present),
    ]
    caption = (
        "Each bar is what one interval costs: the purchase or overhaul that starts it, and its repairs. A life costs "
        f"{format_result(paid.sum())}, which is worth {format_result(present.sum())} "
        "at purchase. The cost per unit of time is the "
        "steady payment that is worth as much."
    )
    return Chart("What a life costs, and its worth at purchase", caption, [Panel("overhauls done", "cost", series)])


def baselines_of(case: LifecycleCase) -> list[Baseline]:
    price, equal = partial(FAMILY.evaluate, case), case.with_overhaul(spacing="equal")
    rules = [
        searched_rule("Never overhaul, and replace at a fixed age", price, lambda: search_with(equal, overhauls=0))
    ]
    if case.warranty.length:
        decisions = {"life": case.warranty.length, "overhauls": 0, "improvement": case.improvements[0]}
        rules.append(baseline_of("Replace when the standard warranty ends", price(decisions)))
    if case.is_unequal:
        rules.append(_plan_of(equal, "Overhaul at equal intervals", case))
    if case.discount_rate:
        rules.append(_plan_of(case.undiscounted, "Plan with no discounting", case))
    return rules


def _plan_of(simpler: LifecycleCase, name: str, case: LifecycleCase) -> Baseline:
    """The best policy of a simpler case, priced in this one."""
    best = best_if_any(simpler)
    if best.objective is None:
        return Baseline(name, None, f"No best plan was found. {best.reason or ''}".strip())
    life, overhauls = best.decisions["life"], counted(best.decisions["overhauls"], "overhaul")
    return baseline_of(name, FAMILY.evaluate(case, best.decisions), f"A life of {life:,.6g}, with {overhauls}.")


CHARTS = {"life": life, "improvement": improvement, "intensity": intensity, "discounting": discounting}
