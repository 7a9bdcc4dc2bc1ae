"""The `lifecycle` family, as the runners see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily, completed, methods_of
from ..continuous.sections import read_numbers
from ..errors import CaseError
from ..family import Answer, Decisions, Price, Table
from ..sampling import DEFAULT_RUNS, Simulation
from ..solving import Model
from ..wording import counted, figure
from .ledger import Policy, policy_of
from .problem import MOST_OVERHAULS, LifecycleCase
from .search import search, search_with
from .simulation import simulate

_COUNTS_SHOWN = 13


def schedule(case: LifecycleCase, answer: Answer) -> Table:
    policy = policy_of(case, answer.decisions)
    starts = policy.interval * np.arange(policy.overhauls + 1)
    capital = np.array([case.replacement.price, *[case.overhaul_cost(policy.improvement)] * policy.overhauls])
    repair_costs = policy.repair_costs()
    columns = {
        "action": ["buy", *["overhaul"] * policy.overhauls],
        "start": starts.tolist(),
        "end": (starts + policy.interval).tolist(),
        "failures": policy.failures_until(policy.life).tolist(),
        "under_warranty": policy.failures_until(policy.warranty()).tolist(),
        "repair_cost": repair_costs.tolist(),
        "capital": capital.tolist(),
        "cost": (capital + repair_costs).tolist(),
    }
    money = ("repair_cost", "capital", "cost")
    return Table("One life", columns, money=money, totals=("failures", "under_warranty", *money))


def by_overhauls(case: LifecycleCase, answer: Answer) -> Table | None:
    if case.overhaul is None:
        return None
    chosen, (fewest, most) = answer.decisions["overhauls"], case.limits.range_of("overhauls")
    first = int(max(fewest, chosen - 2 * _COUNTS_SHOWN // 3 - 1))
    counts = list(range(first, int(min(most, MOST_OVERHAULS, max(chosen + 3, first + _COUNTS_SHOWN // 2))) + 1))
    answers = [search_with(case, overhauls=count) for count in counts]
    least = min((each.objective for each in answers if each.objective is not None), default=1.0)
    columns: dict[str, Any] = {"overhauls": counts}
    for name in ("life", "interval", *["improvement"] * case.chooses_improvement, "warranty"):
        columns[name] = [each.decisions.get(name) for each in answers]
    columns["cost_rate"] = [each.objective for each in answers]
    columns["percent_above_best"] = [
        each.objective and round(100 * (each.objective / least - 1), 9) for each in answers
    ]
    note = "An empty row has no best life within the limits." * (None in columns["cost_rate"])
    note += " Added rules are left out here." * answer.extended
    return Table(
        "The best life for each number of overhauls",
        columns,
        note,
        {"percent_above_best": "% above best"},
        precise=["cost_rate"],
    )


class Lifecycle(ContinuousFamily[LifecycleCase]):
    case_model = LifecycleCase
    methods = methods_of(__name__.rpartition(".")[0], "minlp", search)
    tables = {"schedule": schedule, "by_overhauls": by_overhauls}  # noqa: RUF012
    printed_tables = ("schedule", "by_overhauls")
    chosen = ("life", "overhauls", "improvement")

    def read_decisions(self, case: LifecycleCase, given: Mapping[str, Any]) -> Decisions:
        names = ("life", "overhauls", "interval", *["improvement"] * case.chooses_improvement)
        fixed: dict[str, Any] = read_numbers(given, names, ("warranty", "warranty_smooth"))
        if not fixed or 0 in (fixed.get("life"), fixed.get("interval")):
            raise CaseError("give a life or an interval above 0, or a number of overhauls")
        if "overhauls" not in fixed and {"life", "interval"} <= fixed.keys():
            fixed["overhauls"] = float(max(round(fixed["life"] / fixed["interval"]) - 1, 0))
        if "overhauls" in fixed:
            if not fixed["overhauls"].is_integer() or fixed["overhauls"] > MOST_OVERHAULS:
                raise CaseError(
                    f"overhauls must be a whole number up to {MOST_OVERHAULS:,}, not {fixed['overhauls']:g}"
                )
            fixed["overhauls"] = int(fixed["overhauls"])
            if interval := fixed.pop("interval", None):
                implied = interval * (fixed["overhauls"] + 1)
                if abs(fixed.setdefault("life", implied) / implied - 1) > 1e-3:
                    raise CaseError(
                        f"a life is a whole number of intervals, one more than the overhauls: here {figure(implied)}"
                    )
        improvement = fixed.pop("improvement", None if case.chooses_improvement else case.improvements[0])
        if improvement is not None and improvement > 1:
            raise CaseError(f"improvement must be from 0 to 1, not {improvement:g}")
        if case.overhaul is None and "life" in fixed:
            fixed.setdefault("overhauls", 0)
        if improvement is None or not {"life", "overhauls"} <= fixed.keys():
            own = case
            if case.overhaul and improvement is not None:
                own = case.model_copy(
                    update={"overhaul": case.overhaul.model_copy(update={"improvement": improvement})}
                )
            fixed = {"improvement": improvement} | completed(lambda: search_with(own, **fixed))
            improvement = fixed["improvement"]
        return Policy(case, fixed["life"], int(fixed["overhauls"]), improvement).decisions()

    def pin(self, case: LifecycleCase, model: Model, decisions: Decisions) -> None:
        unused = () if decisions["overhauls"] else ("improvement",)
        super().pin(case, model, {name: value for name, value in decisions.items() if name not in unused})

    def price(self, case: LifecycleCase, decisions: Decisions) -> Price:
        return policy_of(case, decisions).price()

    def simulate(self, case: LifecycleCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions, rng, runs or DEFAULT_RUNS)

    def recommend(self, case: LifecycleCase, decisions: Decisions) -> str:
        advice = f"Replace at age {figure(decisions['life'])}, with {counted(decisions['overhauls'], 'overhaul')}"
        if decisions["overhauls"]:
            advice += f" at intervals of {figure(decisions['interval'])}"
            advice += f" and of improvement {decisions['improvement']:.4f}" if case.chooses_improvement else ""
        if decisions["warranty"] > case.warranty.length:
            advice += f". Negotiate a warranty of {figure(decisions['warranty'])} in place of {case.warranty.length:g}"
            if "warranty_smooth" in decisions:
                advice += f" ({figure(decisions['warranty_smooth'])} by the smooth formula)"
        return f"{advice}."


FAMILY = Lifecycle()
