"""What the output shares among the problems that are planned period by period."""

from collections.abc import Sequence

from ...formulations.core.phrases import listed
from ...formulations.equipment.actions import KEEP
from ...formulations.horizon.problem import HorizonCase


def describe_actions(case: HorizonCase, actions: Sequence[str], first_period: int = 0) -> list[str]:
    """Return a phrase for each action other than keeping, such as "overhaul in periods 4 and 6"."""
    phrases = []
    for action in sorted(set(actions) - {KEEP.letter}, key=actions.index):
        times = [time for time, each in enumerate(actions, first_period + (case.first_year or 0)) if each == action]
        unit = "" if case.first_year is not None else "periods " if len(times) > 1 else "period "
        phrases.append(f"{case.action_set.action_label(action)} in {unit}{listed(times, most=8)}")
    return phrases
