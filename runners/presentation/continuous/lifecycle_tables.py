"""The tables of a `lifecycle` result."""

from typing import Any

from ....formulations.continuous.lifecycle.evaluation import policy_of
from ....formulations.continuous.lifecycle.problem import MOST_OVERHAULS, MOST_UNEQUAL_OVERHAULS, LifecycleCase
from ....formulations.continuous.lifecycle.search import ROUGH_GAP, best_if_any
from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Solution
from ..table import Table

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
        columns["present_cost"] = (policy.capital(case.force) + policy.repair_costs(case.force)).tolist()
        money += ("present_cost",)
        note = (
            "Only the present cost is discounted, to the purchase. The cost per unit of time is its total over "
            f"{format_result(policy.annuity())}, the worth of 1 per unit of time for a life."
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
    columns: dict[str, Any] = {"overhauls": counts, "life": [each.decisions.get("life") for each in answers]}
    if case.is_unequal:
        for name, place in (("first_interval", 0), ("last_interval", -1)):
            columns[name] = [each.decisions.get("intervals", [None])[place] for each in answers]
    for name in (*["interval"] * (not case.is_unequal), *["improvement"] * case.chooses_improvement, "warranty"):
        columns[name] = [each.decisions.get(name) for each in answers]
    columns["cost_rate"] = [each.objective for each in answers]
    columns["percent_above_best"] = [
        each.objective and round(100 * (each.objective / least - 1), 9) for each in answers
    ]
    note = "An empty row has no best life within the limits." * (None in columns["cost_rate"])
    if refused := next((each for each in answers if each.details.get("refused")), None):
        note = f"An empty row may not have been searched: {refused.reason}"
    if case.is_unequal and any(each.status == "feasible" for each in answers):
        note += f" Some rows are the best found, and not proved within {ROUGH_GAP:.1%}."
    note += " Added rules are left out here." * solution.extended
    return Table(
        "The best life for each number of overhauls",
        columns,
        note.lstrip() if case.is_unequal else note,
        {"percent_above_best": "% above best"},
        precise=["cost_rate"],
    )
