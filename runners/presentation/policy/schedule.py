"""What to expect of a policy, period by period. With no end: in the first periods, and then in the long run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....formulations.core.arrays import Floats
from ....formulations.core.solution import Decisions, Solution
from ....formulations.equipment.limits import Resource, named_resources
from ....formulations.evaluation.cash_flows import resource_use
from ....formulations.evaluation.plans import cash_flow_names
from ....formulations.horizon.policies.methods import evaluation_of
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_evaluation import PolicyEvaluation
from ..horizon.tables import notes_on_amounts, period_columns
from ..table import Table

_FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN = 10, 50


def means_by_period(evaluation: PolicyEvaluation, decisions: Decisions) -> Callable[[Any], Floats]:
    """A function from figures by step to their mean in each period."""
    if not evaluation.machines.is_infinite:
        return evaluation.mean
    count, chances = (
        int(np.clip(len(decisions.get("plan", "")), _FEWEST_PERIODS_SHOWN, _MOST_PERIODS_SHOWN)),
        [evaluation.start],
    )
    while len(chances) < count:
        chances.append(chances[-1] @ evaluation.chances)
    weights = np.array([*chances, evaluation.long_run])[:, evaluation.node] * evaluation.share
    return lambda by_step: weights @ np.broadcast_to(by_step, len(evaluation.node))


def schedule(case: HorizonCase, solution: Solution) -> Table:
    evaluation = evaluation_of(case, solution.decisions)
    mean, entries = means_by_period(evaluation, solution.decisions), evaluation.entries
    amounts, named = cash_flow_names([evaluation.machines]), named_resources([evaluation.machines])
    measures, headings = (
        {"age": Resource(of="age"), "overhauls": Resource(("O",)), "replacements": Resource(("R",))},
        {},
    )
    for group in ("grade", "running", "quantity"):
        measures |= {f"{group}_{name}": measure for name, measure in named.get(group, {}).items()}
        headings |= {f"{group}_{name}": "run " * (group == "running") + name for name in named.get(group, {})}
    figures = {
        name: mean(resource_use(each, evaluation.steps, entries.capital)).tolist() for name, each in measures.items()
    }
    figures |= {name: mean(getattr(entries, name)).tolist() for name in ("failures", *amounts[:-2])}
    costs = mean(entries.cost)
    if case.is_infinite and case.inflation:
        levels = np.append(evaluation.machines.price_level(np.arange(len(costs) - 1)), 1.0)
        figures |= {name: (levels * figures[name]).tolist() for name in amounts[:-2]}
    figures["other_cost"] = [0.0] * len(costs)
    figures["present_cost"] = (costs * evaluation.discount ** np.arange(len(costs))).tolist()
    note = (
        _close_endless(case, evaluation, figures)
        if case.is_infinite
        else _close_finite(case, evaluation, figures, amounts)
    )
    for name in ("other_cost", "present_cost"):
        figures[name][0] += evaluation.upfront_cost
        figures[name][-1 if case.is_infinite and not case.discount_rate else 0] += solution.added_cost

    columns = period_columns(case, len(figures["age"]))
    unused = [name for name in ("overhauls", "failures", *amounts[:-1]) if not any(figures[name])]
    if case.is_infinite:
        columns = {name: [*cells[:-1], None] for name, cells in columns.items()}
    if evaluation.policy.has_stopped_ageing(evaluation.state).any():
        # Nothing depends on the age by then, so it is not counted further and has no known mean.
        figures["age"], unused = [None] * len(costs), [*unused, "age"]
    if "cycle" in solution.decisions:
        codes = mean(evaluation.steps.codes)[:-1].round().astype(int).tolist()
        columns["age"] = [*(None if age is None else round(age) for age in figures.pop("age")[:-1]), None]
        columns["action"] = [*(case.action_set.format_action(case.action_set.names[code]) for code in codes), "later"]
        unused += ["overhauls", "replacements", *(name for name in measures if name.startswith("running_"))]
    else:
        note = f"All figures are means for one machine; its state is that before the action. {note}"
    sums = ("present_cost",) * bool(case.discount_rate) if case.is_infinite else ("overhauls", "replacements", *amounts)
    headings |= {} if case.discount_rate else {"present_cost": "cost"}
    note = (note + notes_on_amounts(case, amounts)).strip()
    return Table("What to expect", columns | figures, note, headings, amounts, totals=sums, unprinted=unused)


def _close_finite(
    case: HorizonCase, evaluation: PolicyEvaluation, figures: dict[str, list[Any]], amounts: tuple[str, ...]
) -> str:
    """Adds the last row, and says what it is."""
    chance, value, tax = evaluation.ending
    last = dict.fromkeys(("failures", *amounts), 0.0) | {
        "age": float(chance @ evaluation.state.age[evaluation.period == case.periods]),
        "resale": float(chance @ value),
        "tax": float(chance @ tax),
        "present_cost": float(chance @ (tax - value)) * evaluation.discount**case.periods,
    }
    for name, cells in figures.items():
        cells.append(last.get(name))
    return "The last row is the final sale." * (case.end_value == "sale")


def _close_endless(case: HorizonCase, evaluation: PolicyEvaluation, figures: dict[str, list[Any]]) -> str:
    if not case.discount_rate:
        return "The last row is the mean period of the long run."
    costs = figures["present_cost"]
    costs[-1] = evaluation.cost_and_magnitude[0] - evaluation.upfront_cost - sum(costs[:-1])
    money = ", in period 0's money" * bool(case.inflation)
    return f"The last row is the mean period of the long run{money}, but its present cost is that of all later periods."
