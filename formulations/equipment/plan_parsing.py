"""Reading plans as people type them."""

import re
from typing import Any

from ..core.errors import CaseError
from ..core.phrases import counted, listed
from .actions import ABSENT, ACTION_KINDS, CAPITAL_LETTERS, LETTERS, ActionSet


def parse_plan(
    action_set: ActionSet, plan: Any, choices: Any, periods: int | None, may_be_absent: bool = False
) -> dict[str, Any]:
    """A plan as people type it: in either case, with or without spaces and commas, or as a list.

    A choice follows its letter, as R(name) or R:name, or stands in `choices`, for each period or each O and R.
    """
    text = " ".join(map(str, plan)) if isinstance(plan, list | tuple) else str(plan)
    letters = (*LETTERS, *chr(ABSENT) * may_be_absent)
    spacers = r"\s,;'" if may_be_absent else r"\s,;\-"
    steps = re.findall(rf"([^{spacers}])(?:\s*\(\s*([^()]*?)\s*\)|:([\w-]+))?", text)
    kinds = [letter.upper() for letter, *_ in steps]
    for period, letter in enumerate(kinds):
        if letter not in letters:
            ways = "use " + listed((f"{each} ({kind.verb})" for each, kind in ACTION_KINDS.items()), "or")
            ways += (
                f", and name a choice as in {action_set.format_action(action_set.choices[-1])}"
                if action_set.choices
                else ""
            )
            raise CaseError(f'the plan has "{letter}" for period {period}; {ways}')
    if periods is not None and len(kinds) != periods:
        raise CaseError(
            f"the plan has {counted(len(kinds), 'letter')}, but needs one for each period from 0 to {periods - 1}"
        )
    beside = _choices_by_period(action_set, choices, kinds)
    actions = []
    for period, (kind, (_, *inline), other) in enumerate(zip(kinds, steps, beside, strict=True)):
        if len(named := {name.casefold() for name in (*inline, other) if name}) > 1:
            raise CaseError(f"the plan and its choices differ in period {period}")
        actions.append(resolve_action(action_set, kind, next(iter(named), None), f"in period {period}"))
    return action_set.decisions(bytes(action_set.codes.get(action) or ord(action) for action in actions))


def resolve_action(action_set: ActionSet, kind: str, choice: str | None, place: str) -> str:
    """The choice may be left out where there is only one."""
    names = action_set.choices_of(ACTION_KINDS[kind]) if kind in ACTION_KINDS else ()
    fitting = [name for name in names if choice is None or name.casefold() == choice.casefold()]
    if len(fitting) == 1 or (not names and choice is None):
        return fitting[0] if fitting else kind
    if not names:
        raise CaseError(f'{place}, {kind} has the choice "{choice}", but the case has no choices for {kind}')
    fault = "needs a choice" if choice is None else f'has the choice "{choice}", which is not known'
    raise CaseError(f"{place}, {kind} {fault}: write {listed(map(action_set.format_action, names), 'or')}")


def _choices_by_period(action_set: ActionSet, choices: Any, kinds: list[str]) -> list[str | None]:
    """Spread choices over the periods. They are given for each period, each O and R, or each one that has names."""
    if isinstance(choices, int | float):
        # A DataFrame holds a model named 2030 as a number, and no choice as NaN.
        choices = f"{choices:.0f}" if choices % 1 == 0 else None
    given = re.findall(r"[^\s,;']+", choices) if isinstance(choices, str) else choices
    names = [str(name) if name and name == name else None for name in given] if isinstance(given, list | tuple) else []
    if not any(names):
        return [None] * len(kinds)
    with_names = [letter for letter, kind in ACTION_KINDS.items() if action_set.choices_of(kind)]
    for chosen_kinds in (set(kinds), CAPITAL_LETTERS, with_names):
        periods = [period for period, kind in enumerate(kinds) if kind in chosen_kinds]
        if len(periods) == len(names):
            return list(map(dict(zip(periods, names, strict=True)).get, range(len(kinds))))
    raise CaseError(
        f"the plan has {counted(len(names), 'choice')} beside it; give one for each period, or for each O and R"
    )
