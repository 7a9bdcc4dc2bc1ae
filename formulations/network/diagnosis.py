"""Why a network cannot be solved as it stands: data that it lacks, or rules that leave no plan."""

import numpy as np

from ..core.arrays import Bools
from ..core.errors import KeyFault
from ..core.phrases import counted, format_input, listed
from ..equipment.actions import OVERHAUL, REPLACE, ActionSet
from ..equipment.planning import Planning
from .network import END, RUN, Action, MissingInput, Network, entry, in_period


def first_missing_input(network: Network, first: Bools | None = None) -> tuple[int, KeyFault] | None:
    """A machine that can reach an age which its case does not cover, and the fault."""
    if not network.missing_inputs:
        return None
    for stage in network.walk(first):
        reached = [({RUN}, stage.running)]
        reached += [
            ({each.name, each.kind.letter}, taken) for each, taken in zip(network.actions, stage.taken, strict=True)
        ]
        if stage.period == network.periods - 1:
            reached.append(({END}, stage.after))
        for gap in network.missing_inputs:
            for states in (states for steps, states in reached if gap.step in steps):
                if (hits := states & in_period(gap.where, stage.period)).any():
                    state, machine = (int(index) for index in np.argwhere(hits)[0])
                    if network.wears_by_meter and gap.by == "age":
                        return machine, _wear_gap_fault(gap, int(network.ages[state]))
                    return machine, _gap_fault(gap, int(getattr(network.states, gap.by)[state]), stage.period, network)
    return None


def _wear_gap_fault(gap: MissingInput, age: int) -> KeyFault:
    wear = f"the wear, which is the meter over usage.nominal, of a machine that is {counted(age, 'period')} old"
    if gap.overflows:
        return KeyFault(gap.key, f"the expected failures overflow at {wear}. Check the units, or set rules.max_age")
    remedy = "Lengthen the list, check the meter's units, or set rules.max_age to the list's length"
    return KeyFault(gap.key, f"too short for {wear}. {remedy}")


def _gap_fault(gap: MissingInput, age: int, period: int, network: Network) -> KeyFault:
    rule = f"rules.max_{gap.by}"
    if gap.overflows:
        cause = f"the expected number of failures overflows at age {age}, which the machine can reach"
        return KeyFault(gap.key, f"{cause}. Check the law's numbers and their unit of time, or set {rule}")
    runs = gap.step == RUN
    needed = age + 1 if runs else age
    when = " after the last period" if gap.step == END else f" in period {period}" * (not network.is_infinite)
    action_label = {RUN: "run from", END: "be sold at", "R": "be sold at"}.get(gap.step, "be overhauled at")
    cause = (
        f"too short: the machine can {action_label} {gap.by.replace('_', ' ')} {age}{when}, which needs item {needed}"
    )
    if not runs and age <= int(getattr(network.states, gap.by)[network.start].max()):
        return KeyFault(gap.key, f"{cause}. Lengthen the list: the machine starts that old, whatever {rule} says")
    return KeyFault(gap.key, f"{cause}. Lengthen the list, or set {rule} to {max(needed - 1, 1)}")


def explain_dead_end(network: Network, case: Planning, machine: int = 0, first_period: int = 0) -> str | None:
    """The period that no plan gets through, and what bans each action there. None if there is a plan."""
    for stage in network.walk():
        if not stage.running[:, machine].any():
            states = np.flatnonzero(stage.before[:, machine]).tolist()
            ages = listed(dict.fromkeys(network.ages[states].tolist()), "or", most=4)
            causes = explain_blocked_actions(network, stage.period, states, machine)
            return f"in {case.period_name(first_period + stage.period)} the machine's age is {ages}; {causes}"
    return None


def explain_blocked_actions(network: Network, period: int, states: list[int], machine: int = 0) -> str:
    named = [choice for choice in network.actions if choice.name != choice.kind.letter]
    action_set = ActionSet(*(tuple(each.name for each in named if each.kind == kind) for kind in (OVERHAUL, REPLACE)))
    causes = [
        _why_not(network, choice, action_set.action_label(choice.name), period, states, machine)
        for choice in network.actions
    ]
    if all(not choice.kind.rejuvenates for choice in network.actions):
        causes.append("the case has no [overhaul]")
    return "; ".join(causes)


def _why_not(network: Network, choice: Action, action_label: str, period: int, states: list[int], machine: int) -> str:
    reasons: dict[str, None] = {}
    for state in states:
        own = [ban.reason for ban in choice.masks if entry(ban.where, period, state, machine)]
        left_in = int(choice.move.to[state])
        after = [ban.reason for ban in network.running_masks if entry(ban.where, period, left_in, machine)]
        reasons.update(dict.fromkeys(own or after))
    price = ""
    if "limits.budget" in reasons and choice.capital is not None:
        price = (
            f", which costs {format_input(network.nominal(entry(choice.capital, period, states[0], machine), period))},"
        )
    return f"to {action_label}{price} is barred by {listed(reasons)}"
