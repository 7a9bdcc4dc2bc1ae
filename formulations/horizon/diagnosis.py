"""Why a network cannot be solved as it stands: data that it lacks, or rules that leave no plan."""

import numpy as np

from ..errors import KeyFault
from ..wording import amount, listed
from .network import Choice, Gap, Network, entry, in_period
from .problem import VERBS, Planning


def first_gap(network: Network) -> tuple[int, KeyFault] | None:
    """A machine that can reach an age which its case does not cover, and the fault."""
    if not network.gaps:
        return None
    for stage in network.walk():
        reached = {choice.name: taken for choice, taken in zip(network.choices, stage.taken, strict=True)}
        reached["run"] = stage.running
        if stage.period == network.periods - 1:
            reached["end"] = stage.after
        for gap in network.gaps:
            if gap.step in reached and (hits := reached[gap.step] & in_period(gap.where, stage.period)).any():
                state, machine = (int(index) for index in np.argwhere(hits)[0])
                return machine, _gap_fault(gap, int(network.states["age"][state]), stage.period, network)
    return None


def _gap_fault(gap: Gap, age: int, period: int, network: Network) -> KeyFault:
    if gap.overflows:
        cause = f"the expected number of failures overflows at age {age}, which the machine can reach"
        return KeyFault(gap.key, f"{cause}. Check the law's numbers and their unit of time, or set rules.max_age")
    runs = gap.step == "run"
    needed = age + 1 if runs else age
    when = "after the last period" if gap.step == "end" else f"in period {period}"
    cause = (
        f"too short: the machine can {'run from' if runs else 'be sold at'} age {age} {when}, which needs item {needed}"
    )
    if not runs and age <= int(network.start.max()):
        return KeyFault(
            gap.key, f"{cause}. Lengthen the list: the machine starts that old, whatever rules.max_age says"
        )
    return KeyFault(gap.key, f"{cause}. Lengthen the list, or set rules.max_age to {max(needed - 1, 1)}")


def dead_end(network: Network, case: Planning, machine: int = 0, first_period: int = 0) -> str | None:
    """The period that no plan gets through, and what bans each action there. None if there is a plan."""
    for stage in network.walk():
        if not stage.running[:, machine].any():
            states = np.flatnonzero(stage.before[:, machine]).tolist()
            ages = listed(network.states["age"][states].tolist(), "or", most=4)
            causes = [_why_not(network, choice, stage.period, states, machine) for choice in network.choices]
            if all(choice.kind != "O" for choice in network.choices):
                causes.append("the case has no [overhaul]")
            return (
                f"in {case.period_name(first_period + stage.period)} the machine's age is {ages}; {'; '.join(causes)}"
            )
    return None


def _why_not(network: Network, choice: Choice, period: int, states: list[int], machine: int) -> str:
    reasons: dict[str, None] = {}
    for state in states:
        own = [ban.reason for ban in choice.bans if entry(ban.where, period, state, machine)]
        left_in = int(choice.move.to[state])
        after = [ban.reason for ban in network.running_bans if entry(ban.where, period, left_in, machine)]
        reasons.update(dict.fromkeys(own or after))
    price = ""
    if "limits.budget" in reasons and choice.capital is not None:
        price = f", which costs {amount(entry(choice.capital, period, states[0], machine))},"
    return f"to {VERBS[choice.kind]}{price} is barred by {listed(reasons)}"
