"""A policy in sentences, tables and charts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ....formulations.core.family import Family
from ....formulations.core.solution import Baseline, Decisions, Solution
from ....formulations.core.solver import Request
from ....formulations.horizon.policies import methods
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_rows import state_text
from ..charts import Chart
from ..presenter import Presenter
from . import sentences as wording
from . import tables
from .schedule import schedule

_GLOSSARY = (
    "A present cost counts later payments at their value today. Periods count from 0. A policy says what to do with "
    "the machine as it is found: K to keep, O to overhaul, R to replace. Actions in brackets repeat for ever."
)

_FIGURES = ("economic_life", "equivalent_annual_cost")


class PolicyPresenter(Presenter[HorizonCase]):
    glossary = _GLOSSARY

    def __init__(self, family: Family[HorizonCase]) -> None:
        super().__init__(family)
        self.objective_name = "average cost per period" if family.objective_is_rate else "expected present cost"

    @property
    def charts(self) -> Mapping[str, Callable[[Any, Solution], Chart | None]]:
        from .charts import CHARTS

        return CHARTS

    def baselines(self, case: Any) -> list[Baseline]:
        from ....formulations.horizon.policies.baselines import policy_baselines

        return policy_baselines(case)

    tables = {  # noqa: RUF012
        "schedule": schedule,
        "policy": tables.policy,
        "actions": tables.actions,
        "limits": tables.limit_use,
    }

    def printed_tables(self, case: Any) -> Sequence[str]:
        return ("policy", "schedule", "limits")

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        is_allowed = "cycle" not in decisions and not self.family.evaluate(case, decisions).violation
        reached = {"policy": tables.reached_rows(methods.evaluation_of(case, decisions))} if is_allowed else decisions
        return wording.brief(case, reached)

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        evaluation = methods.evaluation_of(case, decisions)
        now = np.unique(evaluation.steps.codes[evaluation.start[evaluation.node] > 0]).tolist()
        return wording.recommend(
            case, decisions, tables.reached_rows(evaluation), map(case.action_set.names.__getitem__, now)
        )

    def findings(self, case: HorizonCase, decisions: Decisions) -> Sequence[str]:
        return wording.notes_on(case, decisions)

    def cautions(self, case: HorizonCase, decisions: Decisions) -> list[str]:
        steps = methods.evaluation_of(case, decisions).steps
        if case.is_infinite and decisions["economic_life"] is None and case.action_set.is_among(steps.codes, "O").any():
            return [
                "the policy overhauls one machine for ever; rules.max_overhauls or rules.max_calendar_age ends that"
            ]
        return []

    def contrast(self, case: HorizonCase, given: Decisions, best: Solution, request: Request) -> dict[str, Any]:
        """The likeliest state in which the two differ."""
        evaluation, other = methods.evaluation_of(case, given), methods.policy_of(case, best.decisions)
        steps, chance = evaluation.steps, evaluation.presence[evaluation.node] * evaluation.share
        entries = other.entries(steps.period, steps.before)
        agrees = ((other.codes[entries] == steps.codes[:, np.newaxis]) & (other.shares[entries] > 0)).any(axis=1)
        if not len(differing := np.flatnonzero((entries >= 0) & ~agrees)):
            return super().contrast(case, given, best, request)
        step, names = differing[np.argmax(chance[differing])], case.action_set.names
        state = state_text(evaluation.policy.conditions_in(steps.period[step], steps.before.at([step]))[0])
        own, better = (
            case.action_set.action_label(names[int(code)])
            for code in (steps.codes[step], other.codes[entries[step], 0])
        )
        return {"explanation": f"It most often differs at {state}: it would {own}, where the best would {better}."}

    def columns(self, case: HorizonCase) -> tuple[str, ...]:
        return ("policy", *_FIGURES * case.is_infinite)

    def cells(self, case: HorizonCase, decisions: Decisions) -> Mapping[str, Any]:
        return {name: decisions.get(name) for name in _FIGURES} | {"policy": self.brief(case, decisions)}
