"""A policy in a few characters, and in sentences."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise

from ....formulations.core.phrases import counted, format_result, listed
from ....formulations.core.solution import Decisions
from ....formulations.equipment.actions import OVERHAUL, REPLACE
from ....formulations.horizon.problem import HorizonCase
from ....formulations.mdp.policy_rows import Row, action_in, least_of, state_text
from ..periods import describe_actions

_LONGEST_BRIEF, _MOST_STATES_NAMED = 80, 4


def brief(case: HorizonCase, decisions: Decisions) -> str:
    """A plan with the part that repeats in brackets, or else the actions by grade."""
    if "cycle" in decisions:
        lead, cycle = (map(case.action_set.format_action, each) for each in _lead_and_cycle(case, decisions))
        text = f"{''.join(lead)}[{''.join(cycle)}]"
    else:
        text = "; ".join(_by_grade(case, decisions["policy"], case.action_set.format_action, "from", ""))
    return text if len(text) <= _LONGEST_BRIEF else f"{text[: _LONGEST_BRIEF - 3]}..."


def recommend(case: HorizonCase, decisions: Decisions, reached: Iterable[Row], now: Iterable[str]) -> str:
    """`reached` has the policy's rows for the states that it leads to, and `now` its first actions."""
    if "cycle" not in decisions:
        rules = "; ".join(_by_grade(case, reached, case.action_set.action_label, "from age", ", as the table says"))
        first = listed(map(case.action_set.action_label, now), "or")
        return f"For now, {first}. {'By the grade found' if case.condition else 'In general'}: {rules}."
    lead, cycle = _lead_and_cycle(case, decisions)
    once, repeated = describe_actions(case, lead), describe_actions(case, cycle, len(lead))
    every = counted(len(cycle), "period").removeprefix("1 ")
    then = f"{'; '.join(repeated)}, and so again every {every}" if repeated else "keep the machine for ever"
    advice = f"{'; '.join(once)}. Then {then}" if once else then
    return f"{advice[0].upper()}{advice[1:]} ({brief(case, decisions)})."


def notes_on(case: HorizonCase, decisions: Decisions) -> tuple[str, ...]:
    notes = []
    if "economic_life" in decisions:
        life, cost = decisions["economic_life"], decisions["equivalent_annual_cost"]
        span = counted(life, "period") if isinstance(life, int) else life and f"{life:.2f} periods on average"
        notes.append(f"Economic life: {span or 'none, since in the long run no machine is replaced'}.")
        of_new = "" if cost is None else f"{format_result(cost)} from a purchase on, with its price; "
        from_now = f"{format_result(decisions['annual_cost_from_now'])} from now on, with the machine in place"
        money = ", in period 0's money" * bool(case.inflation)
        notes.append(
            f"Equivalent annual cost{money}: {of_new + from_now if case.discount_rate else format_result(cost or 0)}."
        )
    if states := decisions["randomises"]:
        named = []
        for state in map(dict, states[:_MOST_STATES_NAMED]):
            shares = listed(f"{action} {percent(share)}" for action, share in state.pop("shares").items())
            named.append(f"{state_text(state)} ({shares})")
        more = "; the policy table shows the rest" * (len(states) > len(named))
        notes.append(f"It randomises in {counted(len(states), 'state')}: {'; '.join(named)}{more}.")
    return tuple(notes)


def percent(share: float) -> str:
    """Never 0% or 100% by rounding."""
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else "<1%" if share < 0.01 else ">99%"


def _lead_and_cycle(case: HorizonCase, decisions: Decisions) -> tuple[list[str], list[str]]:
    """The cycle begins as early as its actions do, and with a purchase if it has one."""
    actions, length = list(case.action_set.actions(decisions)), decisions["cycle"]
    first = len(actions) - length
    while first and actions[first - 1] == actions[first - 1 + length]:
        first -= 1
    actions = actions[: first + length] + actions[first : first + length]
    acting = [
        at
        for kind in (REPLACE, OVERHAUL)
        for at in range(first, first + length)
        if case.action_set.kind(actions[at]) == kind
    ]
    first = acting[0] if acting else first
    return actions[:first], actions[first : first + length]


def _by_grade(
    case: HorizonCase, rows: Iterable[Row], word: Callable[[str], str], since: str, otherwise: str
) -> list[str]:
    ages: dict[str | None, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        ages[row.get("grade")][action_in(row)].append(least_of(row.get("age", 0)))
    rules = []
    for grade in (grade for grade in (*(case.condition.grades if case.condition else ()), None) if grade in ages):
        spans = sorted((min(own), max(own), action) for action, own in ages[grade].items())
        if all(earlier[1] < later[0] for earlier, later in pairwise(spans)):
            rule = ", ".join([word(spans[0][2]), *(f"{word(action)} {since} {age}" for age, _, action in spans[1:])])
        else:
            rule = listed((word(action) for action in case.action_set.codes if action in ages[grade]), "or") + otherwise
        rules.append(rule if grade is None else f"{grade}, {rule}" if otherwise else f"{grade} {rule}")
    return rules
