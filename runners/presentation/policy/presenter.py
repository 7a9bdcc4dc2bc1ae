"""The presenter of one machine's policy, for cases with condition grades or an infinite horizon."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from ....formulations.core.family import Family
from ....formulations.core.phrases import counted, format_result, listed
from ....formulations.core.solution import Baseline, Decisions, Solution
from ....formulations.core.solver import Request
from ....formulations.equipment.actions import OVERHAUL, REPLACE, rejuvenates
from ....formulations.horizon.policies.methods import evaluation_of, policy_of
from ....formulations.horizon.policies.post_optimality import most_frequent_difference, reached_rows
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_rows import Row, action_in, least_of, state_text
from ..periods import COST_GLOSSARY, LETTER_MEANINGS, describe_actions, shortened
from ..presenter import ChartMakers, Presenter
from .tables import TABLES, percent

_LONGEST_BRIEF, _MOST_STATES_NAMED = 80, 4
_SHORTEST_RANGE, _MOST_PHRASES = 3, 12
_LONG_RUN_COLUMNS = ("economic_life", "equivalent_annual_cost")


class PolicyPresenter(Presenter[HorizonCase]):
    glossary = (
        f"{COST_GLOSSARY} A policy says what to do with the machine as it is found: {LETTER_MEANINGS}. "
        "Actions in brackets repeat for ever."
    )
    tables = TABLES

    def __init__(self, family: Family[HorizonCase]) -> None:
        super().__init__(family)
        self.objective_name = "average cost per period" if family.objective_is_rate else "expected present cost"

    @property
    def charts(self) -> ChartMakers[HorizonCase]:
        from .charts import CHARTS

        return CHARTS

    def baselines(self, case: HorizonCase) -> list[Baseline]:
        from ....formulations.horizon.policies.baselines import policy_baselines

        return policy_baselines(case)

    def brief(self, case: HorizonCase, decisions: Decisions) -> str:
        """Return a plan with its repeating part in brackets, or else the actions by grade."""
        format_action = case.action_set.format_action
        if "cycle" in decisions:
            lead, cycle = ("".join(map(format_action, actions)) for actions in _lead_and_cycle(case, decisions))
            return shortened(f"{lead}[{cycle}]", _LONGEST_BRIEF)
        is_feasible = not self.family.evaluate(case, decisions).violation
        rows = reached_rows(evaluation_of(case, decisions)) if is_feasible else decisions["policy"]
        return shortened(_describe_by_grade(case, rows, format_action, is_brief=True), _LONGEST_BRIEF)

    def recommend(self, case: HorizonCase, decisions: Decisions) -> str:
        if "cycle" not in decisions:
            evaluation, label = evaluation_of(case, decisions), case.action_set.action_label
            first_codes = np.unique(evaluation.steps.codes[evaluation.start[evaluation.node] > 0]).tolist()
            now = listed((label(case.action_set.names[code]) for code in first_codes), "or")
            later = _describe_by_grade(case, reached_rows(evaluation), label, is_brief=False)
            return f"For now, {now}. {'By the grade found' if case.condition else 'In general'}: {later}."
        lead, cycle = _lead_and_cycle(case, decisions)
        once, repeated = describe_actions(case, lead), describe_actions(case, cycle, len(lead))
        every = counted(len(cycle), "period").removeprefix("1 ")
        then = f"{repeated}, and so again every {every}" if repeated else "keep the machine for ever"
        advice = f"{once}. Then {then}" if once else then
        return f"{advice[0].upper()}{advice[1:]} ({self.brief(case, decisions)})."

    def columns(self, case: HorizonCase) -> tuple[str, ...]:
        return ("policy", *_LONG_RUN_COLUMNS) if case.is_infinite else ("policy",)

    def cells(self, case: HorizonCase, decisions: Decisions) -> Mapping[str, Any]:
        return {name: decisions.get(name) for name in _LONG_RUN_COLUMNS} | {"policy": self.brief(case, decisions)}

    def printed_tables(self, case: HorizonCase) -> Sequence[str]:
        return ("policy", "schedule", "limits")

    def findings(self, case: HorizonCase, decisions: Decisions) -> Sequence[str]:
        findings = _describe_long_run(case, decisions) if "economic_life" in decisions else []
        if states := decisions["randomises"]:
            named = []
            for state in map(dict, states[:_MOST_STATES_NAMED]):
                shares = listed(f"{action} {percent(share)}" for action, share in state.pop("shares").items())
                named.append(f"{state_text(state)} ({shares})")
            if len(states) > len(named):
                named.append("the policy table shows the rest")
            findings.append(f"It randomises in {counted(len(states), 'state')}: {'; '.join(named)}.")
        return findings

    def warnings(self, case: HorizonCase, decisions: Decisions) -> list[str]:
        never_replaces = case.is_infinite and decisions["economic_life"] is None
        if never_replaces and rejuvenates(evaluation_of(case, decisions).steps.codes).any():
            return [
                "the policy overhauls one machine for ever; rules.max_overhauls or rules.max_calendar_age ends that"
            ]
        return []

    def contrast(self, case: HorizonCase, given: Decisions, best: Solution, request: Request) -> dict[str, Any]:
        """Name the most visited state in which the two policies differ."""
        difference = most_frequent_difference(evaluation_of(case, given), policy_of(case, best.decisions))
        if difference is None:
            return super().contrast(case, given, best, request)
        state, *codes = difference
        taken, better = (case.action_set.action_label(case.action_set.names[code]) for code in codes)
        how = f"it would {taken}, where the best would {better}"
        return {"explanation": f"It most often differs at {state_text(state)}: {how}."}


def _describe_long_run(case: HorizonCase, decisions: Decisions) -> list[str]:
    life, cost = decisions["economic_life"], decisions["equivalent_annual_cost"]
    if isinstance(life, int):
        span = counted(life, "period")
    else:
        span = f"{life:.2f} periods on average" if life else "none, since in the long run no machine is replaced"
    annual = format_result(cost or 0)
    if case.discount_rate:
        from_purchase = "" if cost is None else f"{annual} from a purchase on, with its price; "
        from_now = format_result(decisions["annual_cost_from_now"])
        annual = f"{from_purchase}{from_now} from now on, with the machine in place"
    money = ", in period 0's money" if case.inflation else ""
    return [f"Economic life: {span}.", f"Equivalent annual cost{money}: {annual}."]


def _lead_and_cycle(case: HorizonCase, decisions: Decisions) -> tuple[list[str], list[str]]:
    """Split a deterministic policy's actions into those taken once and those that repeat.

    The cycle starts as early as it can while opening with a replacement, or failing that an overhaul.
    """
    actions, length = list(case.action_set.actions(decisions)), decisions["cycle"]
    first = len(actions) - length
    while first and actions[first - 1] == actions[first - 1 + length]:
        first -= 1
    actions = actions[: first + length] + actions[first : first + length]
    kinds = [case.action_set.kind(action) for action in actions[first : first + length]]
    first += next((kinds.index(kind) for kind in (REPLACE, OVERHAUL) if kind in kinds), 0)
    return actions[:first], actions[first : first + length]


def _describe_by_grade(case: HorizonCase, rows: Iterable[Row], word: Callable[[str], str], is_brief: bool) -> str:
    """Describe each grade's actions, with their age thresholds if the age settles them. `word` names an action.

    Neighbouring grades with the same actions are given as a range.
    """
    ages: dict[str | None, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        ages[row.get("grade")][action_in(row)].append(least_of(row.get("age", 0)))
    since, see_table, comma = ("from", "", "") if is_brief else ("from age", ", as the table says", ",")
    grades, texts = case.condition.grades if case.condition else (), {}
    for grade in (grade for grade in (*grades, None) if grade in ages):
        spans = sorted((min(each), max(each), action) for action, each in ages[grade].items())
        if all(earlier[1] < later[0] for earlier, later in pairwise(spans)):
            text = ", ".join([word(spans[0][2]), *(f"{word(action)} {since} {age}" for age, _, action in spans[1:])])
        else:
            text = listed((word(action) for action in case.action_set.codes if action in ages[grade]), "or") + see_table
        texts[grade] = text
    phrases = []
    for text, group in groupby(grades, texts.get):
        run = list(group)
        names = [f"{run[0]} to {run[-1]}"] if len(run) >= _SHORTEST_RANGE else run
        phrases += [f"{name}{comma} {text}" for name in names if text is not None]
    if len(phrases) > _MOST_PHRASES:
        phrases[_MOST_PHRASES - 1 :] = ["..." if is_brief else "the other grades as the table says"]
    return "; ".join(phrases + ([texts[None]] if None in texts else []))
