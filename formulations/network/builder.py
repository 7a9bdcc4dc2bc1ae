"""How a batch of machines ages and what can be done about it: its network, put together from `states/`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..equipment.limits import Limit, exceeds
from ..equipment.machines import Machines, binding_caps
from ..equipment.state import MachineState
from . import costs
from . import masks as bans
from .model_states import ModelStates, joined, states_by_model
from .network import END, Action, ActionMask, MissingInput, Move, Network
from .resources import use_by_action
from .states import States, states_of


def build_network(
    machines: Machines, limits: Sequence[Limit] = (), oldest_start: int = 0, starts: Iterable[MachineState] = ()
) -> Network:
    """Upper limits by period delete arcs; their weights are these machines'. For the other starts see `states_of`."""
    states, gaps = states_of(machines, oldest_start, starts), list[MissingInput]()
    groups = states_by_model(machines, states, gaps)
    running_cost = joined(groups, costs.running)
    running_masks = bans.across(groups, bans.on_running)
    for ban in running_masks:
        running_cost = np.where(ban.where, np.inf, running_cost)

    resale = joined(groups, _resale)
    if machines.is_infinite:
        final_cost = np.zeros((1, 1))
    elif machines.terminal_values is not None:
        final_cost = -machines.terminal_values.of(states.states)
    else:
        final_cost = -joined(groups, _final_value)[0]
    first = machines.models[0]
    joining_price = first.price[0] if machines.is_bought_on_joining else None
    network = Network(
        periods=machines.periods,
        machines=machines.count,
        states=states.states,
        state_variables=states.variables,
        start=states.start,
        actions=_choices(machines, states, groups, resale),
        ageing=states.ageing,
        running_cost=running_cost,
        running_masks=running_masks,
        final_cost=final_cost,
        upfront_cost=first.first_price * machines.pay_for_first if joining_price is None else joining_price,
        discount=1 / (1 + machines.real_discount_rate),
        extent=states.extent,
        models=[model.name for model in machines.models],
        grades=machines.grades,
        quantities={
            name: joined(groups, lambda group, name=name: costs.quantity(group, name))
            for name in machines.models[0].quantities
        },
        missing_inputs=tuple(gaps),
        binding_caps=binding_caps(machines) if len(states.variables) > 1 else {},
        is_infinite=machines.is_infinite,
        price_level=machines.price_level(np.arange(machines.periods)) if machines.inflation else None,
        wears_by_meter=machines.wears_by_meter,
        joining_price=joining_price,
    )
    if machines.terminal_values is not None and machines.terminal_values.has_infeasible_states:
        barred = machines.terminal_values.barred(states.states)
        choices = (replace(each, masks=each.masks + bans.on_ending(network, each, barred)) for each in network.actions)
        network = replace(network, actions=tuple(choices))
    if not limits:
        return network
    choices = (
        replace(each, masks=each.masks + bans.binding(_over_limit(network, each, limits))) for each in network.actions
    )
    return replace(network, actions=tuple(choices))


def _choices(machines: Machines, states: States, groups: list[ModelStates], resale: Floats) -> tuple[Action, ...]:
    action_set, choices = machines.action_set, []
    has_tax = any(model.tax for model in machines.models)
    sale_tax = joined(groups, lambda group: costs.tax_on_sale(group, _resale(group))) if has_tax else None
    for name, code in action_set.codes.items():
        if name not in states.moves:
            continue
        kind, capital, tax = action_set.kind(name), None, None
        barred: tuple[ActionMask, ...] = ()
        if kind.rejuvenates:
            capital = joined(groups, lambda group, name=name: costs.overhaul(group, name))
            barred += bans.across(groups, lambda group, name=name: bans.on_overhaul(group, name))
        if kind.sells:
            tax = sale_tax
            barred += bans.across(groups, bans.on_sale)
        if kind.buys:
            capital = machines.models[machines.successors[name]].price[:, np.newaxis]
            barred += bans.binding(bans.on_purchase(machines, name))
        if machines.forbidden:
            barred += tuple(
                ActionMask(each.reason, each.where[:, np.newaxis]) for each in machines.forbidden if each.action == name
            )
        choice = Action(name, kind, states.moves[name], capital, resale if kind.sells else None, barred, tax, code=code)
        if machines.grades:
            choice = _with_grades(choice, machines, groups)
        if kind.rejuvenates and has_tax and choice.capital is not None:
            choice = replace(choice, tax=-choice.capital * joined(groups, lambda group: group.tax_rate))
        choices.append(choice)
    return tuple(choices)


def _resale(group: ModelStates, step: str = "R") -> Floats:
    return costs.sale(group, step)


def _final_value(group: ModelStates) -> Floats:
    """After tax."""
    value = _resale(group, END)
    return value if group.model.tax is None else value - costs.tax_on_sale(group, value, END)


def _with_grades(choice: Action, machines: Machines, groups: list[ModelStates]) -> Action:
    """A purchase has the effect that the model bought states, and any other action that of the machine's own."""
    bought = machines.models[machines.successors[choice.name]] if choice.kind.buys else None
    effects = [
        (condition.effect(choice.kind, choice.name), group.attribute("grade").ravel())
        for group in groups
        if (condition := (bought or group.model).condition)
    ]
    to, chances, extra_cost, barred = (
        np.concatenate([getattr(effect, name)[grades] for effect, grades in effects])
        for name in ("to", "probabilities", "extra_cost", "is_forbidden")
    )
    return replace(
        choice,
        move=Move(choice.move.to - choice.move.to % len(machines.grades) + to),
        probabilities=chances,
        capital=None if choice.capital is None else choice.capital + extra_cost[:, np.newaxis],
        masks=choice.masks + bans.binding([("its grade", barred[np.newaxis, :, np.newaxis])]),
    )


def _over_limit(network: Network, choice: Action, limits: Sequence[Limit]) -> bans.Rules:
    """An action is out where it alone would pass a limit, unless a negative weight could make room for it."""
    rules = []
    for limit in limits:
        if limit.span == "period" and not limit.is_expected and limit.weights.min() >= 0:
            use = use_by_action(limit.resource, network, choice)
            use = limit.weights * (0 if use is None else use)
            rules.append((limit.name, exceeds(use, limit.upper[:, np.newaxis, np.newaxis])))
    return rules
