"""The tables, charts, baselines and sentences of a `lifecycle` result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....formulations.continuous.lifecycle.evaluation import Policy, evaluate_stretched, policy_of
from ....formulations.continuous.lifecycle.family import FAMILY, NEGLIGIBLE_FACTOR
from ....formulations.continuous.lifecycle.problem import MOST_OVERHAULS, MOST_UNEQUAL_OVERHAULS, LifecycleCase
from ....formulations.continuous.lifecycle.search import ROUGH_GAP, best_if_any, search_with
from ....formulations.core.phrases import counted, format_input, format_result, listed
from ....formulations.core.solution import Baseline, Decisions, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series
from ..presenter import ChartMakers
from ..table import Table
from .presenter import POINTS, ContinuousPresenter, Rival, around, curve, curve_chart, fixed_age_baseline

_COUNTS_SHOWN = 13


def schedule(case: LifecycleCase, solution: Solution) -> Table:
    policy = policy_of(case, solution.decisions)
    capital, repair_costs = policy.capital(), policy.repair_costs()
    columns = {
        "action": ["buy", *["overhaul"] * policy.overhauls],
        "start": policy.starts.tolist(),
        "end": (policy.starts + policy.lengths).tolist(),
        **({"interval": policy.lengths.tolist()} if case.is_unequal else {}),
        "failures": policy.failures_until(policy.life).tolist(),
        "under_warranty": policy.failures_until(policy.warranty).tolist(),
        "repair_cost": repair_costs.tolist(),
        "capital": capital.tolist(),
        "cost": (capital + repair_costs).tolist(),
    }
    money, note = ("repair_cost", "capital", "cost"), ""
    if case.discount_rate:
        columns["present_cost"] = (policy.capital(case.rho) + policy.repair_costs(case.rho)).tolist()
        money += ("present_cost",)
        note = (
            "Only the present cost is discounted, to the purchase. The cost per unit of time is its total over "
            f"{format_result(policy.annuity())}, the present value of 1 per unit of time for a life."
        )
    return Table("One life", columns, note, money=money, totals=("failures", "under_warranty", *money))


def by_overhauls(case: LifecycleCase, solution: Solution) -> Table | None:
    if case.overhaul is None:
        return None
    chosen, (fewest, most) = solution.decisions["overhauls"], case.limits.range_of("overhauls")
    most = min(most, max(chosen, MOST_UNEQUAL_OVERHAULS) if case.is_unequal else MOST_OVERHAULS)
    first = int(max(fewest, chosen - 2 * _COUNTS_SHOWN // 3 - 1))
    counts = list(range(first, int(min(most, max(chosen + 3, first + _COUNTS_SHOWN // 2))) + 1))
    answers = [best_if_any(case, overhauls=count) for count in counts]
    least = min((each.objective for each in answers if each.objective is not None), default=1.0)
    columns: dict[str, Sequence[float | None]] = {
        "overhauls": counts,
        "life": [each.decisions.get("life") for each in answers],
    }
    if case.is_unequal:
        for name, place in (("first_interval", 0), ("last_interval", -1)):
            columns[name] = [each.decisions.get("intervals", [None])[place] for each in answers]
    else:
        columns["interval"] = [each.decisions.get("interval") for each in answers]
    for name in ("improvement", "warranty") if case.chooses_improvement else ("warranty",):
        columns[name] = [each.decisions.get(name) for each in answers]
    columns["cost_rate"] = [each.objective for each in answers]
    columns["percent_above_best"] = [
        each.objective and round(100 * (each.objective / least - 1), 9) for each in answers
    ]
    note = "An empty row has no best life within the limits." if None in columns["cost_rate"] else ""
    if refused := next((each for each in answers if each.details.get("refused")), None):
        note = f"An empty row may not have been searched: {refused.reason}"
    if case.is_unequal and any(each.status == "feasible" for each in answers):
        note += f" Some rows are the best found, and not proved within {ROUGH_GAP:.1%}."
    if solution.extended:
        note += " User constraints are left out here."
    title, labels = "The best life for each number of overhauls", {"percent_above_best": "% above best"}
    return Table(title, columns, note.lstrip() if case.is_unequal else note, labels, precise=["cost_rate"])


def _life_chart(case: LifecycleCase, solution: Solution) -> Chart:
    decisions, count = solution.decisions, solution.decisions["overhauls"]
    rivals: list[Rival] = []
    if case.overhaul and count:
        rivals.append((counted(count - 1, "overhaul"), "other", {"overhauls": count - 1}))
    if case.overhaul:
        rivals.append((counted(count + 1, "overhaul"), "second", {"overhauls": count + 1}))
    evaluate, lives = partial(evaluate_stretched, case), around(decisions["life"])
    panel = curve(evaluate, decisions, "life", lives, "age at replacement", counted(count, "overhaul"), rivals)
    chart = curve_chart("The cost of replacing earlier or later", panel, solution)
    stretching = " Along each curve all the intervals stretch with the life, or the last alone where that is cheaper."
    return replace(chart, caption=chart.caption + stretching) if case.is_unequal and count else chart


def _improvement_chart(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.chooses_improvement or not solution.decisions["overhauls"]:
        return None
    evaluate, values = partial(FAMILY.evaluate, case), np.linspace(*case.improvements, POINTS)
    panel = curve(evaluate, solution.decisions, "improvement", values, "improvement", "at the same life and overhauls")
    return curve_chart("The cost of lighter or deeper overhauls", panel, solution)


def _intensity_chart(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.is_unequal or not solution.decisions["overhauls"]:
        return None
    policy, equal = policy_of(case, solution.decisions), search_with(case.with_overhaul(spacing="equal"))
    series = [_intensity_series(policy, "this plan", "plan")]
    if equal.objective is not None:
        series.append(_intensity_series(policy_of(case, equal.decisions), "the best equal intervals", "other"))
    if 0 < policy.warranty <= policy.life:
        series.append(Series("the warranty ends", "rule", "lower_limit", [policy.warranty]))
    if (limit := case.limits.max_intensity) is not None:
        series.append(Series("limit", "line", "limit", [0, policy.life], [limit, limit]))
    caption = "Failures grow more frequent with age. Each drop is an overhaul, and a line ends at the replacement."
    return Chart("When the overhauls fall", caption, [Panel("age", "failures per unit of time", series)])


def _intensity_series(policy: Policy, label: str, role: Role) -> Series:
    times = np.outer(policy.lengths, np.linspace(0, 1, 25))
    values = [policy.intensity_into(shares, each) for shares, each in zip(policy.shares(), times, strict=True)]
    return Series(label, "line", role, (policy.starts[:, np.newaxis] + times).ravel(), np.concatenate(values))


def _discounting_chart(case: LifecycleCase, solution: Solution) -> Chart | None:
    if not case.discount_rate:
        return None
    policy = policy_of(case, solution.decisions)
    paid, present = (policy.capital(rho) + policy.repair_costs(rho) for rho in (0.0, case.rho))
    done = np.arange(policy.overhauls + 1)
    series = [
        Series("present value", "bars", "plan", done, present),
        Series("taken off by discounting", "bars", "other", done, paid - present),
    ]
    caption = (
        "Each bar is what one interval costs: the purchase or overhaul that starts it, and its repairs. A life costs "
        f"{format_result(paid.sum())}, with a present value of {format_result(present.sum())} "
        "at purchase. The cost per unit of time is the "
        "steady payment with the same present value."
    )
    return Chart("What a life costs, and its present value", caption, [Panel("overhauls done", "cost", series)])


def _plan_of(simpler: LifecycleCase, name: str, case: LifecycleCase) -> Baseline:
    """Return as a baseline the best policy of a simpler case, evaluated in this one."""
    best = best_if_any(simpler)
    if best.objective is None:
        return Baseline(name, None, f"No best plan was found. {best.reason or ''}".strip())
    life, overhauls = best.decisions["life"], counted(best.decisions["overhauls"], "overhaul")
    return baseline_of(name, FAMILY.evaluate(case, best.decisions), f"A life of {life:,.6g}, with {overhauls}.")


def _when(case: LifecycleCase, decisions: Decisions) -> str:
    policy = policy_of(case, decisions)
    if policy.lengths.min() == policy.lengths.max():
        return f"at intervals of {format_result(policy.interval)}"
    return f"at {'ages' if policy.overhauls > 1 else 'age'} {listed(map(format_result, policy.starts[1:].tolist()))}"


class LifecyclePresenter(ContinuousPresenter[LifecycleCase]):
    tables = {"schedule": schedule, "by_overhauls": by_overhauls}  # noqa: RUF012

    @property
    def charts(self) -> ChartMakers[LifecycleCase]:
        return {
            "life": _life_chart,
            "improvement": _improvement_chart,
            "intensity": _intensity_chart,
            "discounting": _discounting_chart,
        }

    def baselines(self, case: LifecycleCase) -> list[Baseline]:
        evaluate, equal = partial(FAMILY.evaluate, case), case.with_overhaul(spacing="equal")
        baselines = [
            fixed_age_baseline(
                "Never overhaul, and replace at a fixed age", evaluate, lambda: search_with(equal, overhauls=0)
            )
        ]
        if case.warranty.length:
            decisions = {"life": case.warranty.length, "overhauls": 0, "improvement": case.improvements[0]}
            baselines.append(baseline_of("Replace when the standard warranty ends", evaluate(decisions)))
        if case.is_unequal:
            baselines.append(_plan_of(equal, "Overhaul at equal intervals", case))
        if case.discount_rate:
            baselines.append(_plan_of(case.undiscounted, "Plan with no discounting", case))
        return baselines

    def printed_tables(self, case: LifecycleCase) -> Sequence[str]:
        return ("schedule", "by_overhauls")

    def brief(self, case: LifecycleCase, decisions: Decisions) -> str:
        words, intervals = super().brief(case, decisions), decisions.get("intervals", ())
        if len(intervals) < 2:
            return words
        shown = [format_result(each) for each in intervals]
        return f"{words}, intervals {' '.join(shown if len(shown) <= 4 else [*shown[:2], '...', shown[-1]])}"

    def recommend(self, case: LifecycleCase, decisions: Decisions) -> str:
        advice = (
            f"Replace at age {format_result(decisions['life'])}, with {counted(decisions['overhauls'], 'overhaul')}"
        )
        if decisions["overhauls"]:
            advice += f" {_when(case, decisions)}"
            advice += f" and of improvement {decisions['improvement']:.4f}" if case.chooses_improvement else ""
        if decisions["warranty"] > case.warranty.length:
            advice += (
                f". Negotiate a warranty of {format_result(decisions['warranty'])} in place of {case.warranty.length:g}"
            )
            if "warranty_smooth" in decisions:
                advice += f" ({format_result(decisions['warranty_smooth'])} by the smooth formula)"
        if case.discount_rate:
            span = "unit" if case.discount_period in (None, 1) else f"{format_input(case.discount_period)} units"
            advice += f". Costs are discounted by {100 * case.discount_rate:.6g}% per {span} of time"
        return f"{advice}."

    def warnings(self, case: LifecycleCase, decisions: Decisions) -> list[str]:
        warnings, intervals = [], decisions.get("intervals", ())
        if math.exp(-case.rho * decisions["life"]) < NEGLIGIBLE_FACTOR:
            warnings.append(
                f"at discount_rate = {format_input(case.discount_rate)}, money at "
                "the end of this life is discounted to under "
                f"{NEGLIGIBLE_FACTOR:.1%} of money at its start, so the cost hardly depends on when it ends"
            )
        if min(intervals, default=math.inf) < 1e-6 * decisions["life"]:
            warnings.append("an interval has no length, so an overhaul does nothing; set limits.min_interval")
        return warnings

    def columns(self, case: LifecycleCase) -> tuple[str, ...]:
        spacing = "intervals" if case.is_unequal else "interval"
        return ("life", "overhauls", spacing, "warranty", *(["improvement"] if case.chooses_improvement else []))

    def cells(self, case: LifecycleCase, decisions: Decisions) -> Mapping[str, Any]:
        """Return the decisions with the intervals in both forms, since a sweep may vary the spacing."""
        lengths = policy_of(case, decisions).lengths.tolist()
        return decisions | {"intervals": " ".join(f"{each:.10g}" for each in lengths)}

    def map_columns(self, case: LifecycleCase) -> tuple[str, ...]:
        return ("overhauls",) if case.overhaul else ("life",)
