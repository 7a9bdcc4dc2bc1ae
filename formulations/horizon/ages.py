"""The network of a batch of machines: each state's costs and bans, from its model and its ages.

The states of one model form a block. Every array is worked out block by block, and then joined.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from . import costs
from .blocks import Block, blocks_of, joined
from .equipment import overhaul_key
from .limits import Limit, exceeds
from .machines import Machines
from .network import END, Ban, Choice, Gap, Move, Network
from .states import State, States, states_of

Rules = list[tuple[str, Any]]
"""What bans a step: each reason, and where."""


def build_network(
    machines: Machines, limits: Sequence[Limit] = (), oldest_start: int = 0, starts: Iterable[State] = ()
) -> Network:
    """Upper limits by period delete arcs; their weights are these machines'. For the other starts see `states_of`."""
    states, gaps = states_of(machines, oldest_start, starts), list[Gap]()
    blocks = blocks_of(machines, states, gaps)
    running_cost = joined(blocks, costs.running)
    running_bans = _bans(blocks, _rules_on_running)
    for ban in running_bans:
        running_cost = np.where(ban.where, np.inf, running_cost)

    resale = joined(blocks, _resale)
    if machines.is_endless:
        final_cost = np.zeros((1, 1))
    elif machines.end_values is not None:
        final_cost = -machines.end_values.of(states.attributes)
    else:
        final_cost = -joined(blocks, _final_value)[0]
    network = Network(
        periods=machines.periods,
        machines=machines.count,
        states=states.attributes,
        start=states.start,
        choices=_choices(machines, states, blocks, resale),
        ageing=states.ageing,
        running_cost=running_cost,
        running_bans=running_bans,
        final_cost=final_cost,
        upfront_cost=machines.models[0].first_price * machines.pay_for_first,
        discount=1 / (1 + machines.discount_rate),
        extent=states.extent,
        models=[model.name for model in machines.models],
        grades=machines.grades,
        quantities={
            name: joined(blocks, lambda block, name=name: costs.quantity(block, name))
            for name in machines.models[0].quantities
        },
        gaps=tuple(gaps),
        is_endless=machines.is_endless,
    )
    if not limits:
        return network
    choices = (replace(each, bans=each.bans + _some(_over_limit(network, each, limits))) for each in network.choices)
    return replace(network, choices=tuple(choices))


def _choices(machines: Machines, states: States, blocks: list[Block], resale: Floats) -> tuple[Choice, ...]:
    menu, choices = machines.menu, []
    has_tax = any(model.tax for model in machines.models)
    sale_tax = joined(blocks, lambda block: costs.tax_on_sale(block, _resale(block))) if has_tax else None
    for name, code in menu.codes.items():
        if name not in states.moves:
            continue
        kind, capital, tax = menu.kind(name), None, None
        if kind == "K":
            bans = ()
        elif kind == "O":
            capital = joined(blocks, lambda block, name=name: costs.overhaul(block, name))
            bans = _bans(blocks, lambda block, name=name: _rules_on_overhaul(block, name))
        else:
            capital, tax = machines.models[machines.successors[name]].price[:, np.newaxis], sale_tax
            bans = _bans(blocks, _rules_on_sale) + _some(_rules_on_purchase(machines, name))
        if machines.forbidden:
            bans += tuple(
                Ban(each.reason, each.where[:, np.newaxis]) for each in machines.forbidden if each.action == name
            )
        choice = Choice(name, kind, states.moves[name], capital, resale if kind == "R" else None, bans, tax, code=code)
        if machines.grades:
            choice = _with_grades(choice, machines, blocks)
        if kind == "O" and has_tax and choice.capital is not None:
            choice = replace(choice, tax=-choice.capital * joined(blocks, lambda block: block.tax_rate))
        choices.append(choice)
    return tuple(choices)


def _resale(block: Block, step: str = "R") -> Floats:
    return costs.sale(block, step)


def _final_value(block: Block) -> Floats:
    """After tax."""
    value = _resale(block, END)
    return value if block.model.tax is None else value - costs.tax_on_sale(block, value, END)


def _rules_on_running(block: Block) -> Rules:
    rules = [("rules.max_age", block.age >= block.model.max_age)]
    if block.model.max_calendar_age is not None:
        rules.append(("rules.max_calendar_age", block.calendar_age >= block.model.max_calendar_age))
    return rules


def _rules_on_overhaul(block: Block, name: str) -> Rules:
    model = block.model
    if name not in model.overhauls:
        return [(f"{model.name} having no such overhaul", np.ones((1, 1, 1), dtype=bool))]
    rejuvenation, key = model.overhauls[name].rejuvenation, overhaul_key(name)
    rules, taken_off = [], rejuvenation.at(block.age)
    if not rejuvenation.share:
        rules.append((f"warranty.length + {key}.age_reduction", block.age < model.warranty + taken_off))
    if not rejuvenation.is_fixed:
        is_listed = block.age <= (len(rejuvenation.by_age) or np.inf)
        rules.append((f"{key} taking nothing off that age", ((taken_off == 0) | (block.age == 0)) & is_listed))
        block.note_gap(f"{key}.age_reduction", name, ~is_listed)
    if block.counts_calendar or rejuvenation.share:
        rules.append(("warranty.length", block.is_covered))
    if model.max_overhauls is not None:
        rules.append(("rules.max_overhauls", block.attribute("overhauls") >= model.max_overhauls))
    if not block.machines.is_endless:
        rules.append(("rules.no_overhaul_in_last", _periods_left(block.machines) <= model.no_overhaul_in_last))
    return rules


def _rules_on_sale(block: Block) -> Rules:
    return [("warranty.length", block.is_covered), ("rules.min_age", block.age < block.model.min_age)]


def _rules_on_purchase(machines: Machines, action: str) -> Rules:
    model, rules = machines.models[machines.successors[action]], []
    if not machines.is_endless:
        rules.append(("rules.finish_warranty", _periods_left(machines) < model.warranty * model.finish_warranty))
    if model.on_offer is not None:
        rules.append(("its periods on offer", ~model.on_offer[:, np.newaxis]))
    return rules


def _with_grades(choice: Choice, machines: Machines, blocks: list[Block]) -> Choice:
    """A purchase has the effect that the model bought states, and any other action that of the machine's own."""
    bought = machines.models[machines.successors[choice.name]] if choice.kind == "R" else None
    effects = [
        (condition.effect(choice.kind, choice.name), block.attribute("grade").ravel())
        for block in blocks
        if (condition := (bought or block.model).condition)
    ]
    to, chances, extra_cost, barred = (
        np.concatenate([getattr(effect, name)[grades] for effect, grades in effects])
        for name in ("to", "chances", "extra_cost", "barred")
    )
    return replace(
        choice,
        move=Move(choice.move.to - choice.move.to % len(machines.grades) + to),
        chances=chances,
        capital=None if choice.capital is None else choice.capital + extra_cost[:, np.newaxis],
        bans=choice.bans + _some([("its grade", barred[np.newaxis, :, np.newaxis])]),
    )


def _over_limit(network: Network, choice: Choice, limits: Sequence[Limit]) -> Rules:
    """An action is out where it alone would pass a limit, unless a negative weight could make room for it."""
    rules = []
    for limit in limits:
        if limit.span == "period" and not limit.is_expected and limit.weights.min() >= 0:
            use = limit.measure.on(network, choice)
            use = limit.weights * (0 if use is None else use)
            rules.append((limit.name, exceeds(use, limit.upper[:, np.newaxis, np.newaxis])))
    return rules


def _periods_left(machines: Machines) -> Any:
    return np.arange(machines.periods, 0, -1)[:, np.newaxis, np.newaxis]


def _bans(blocks: list[Block], rules_of: Callable[[Block], Rules]) -> tuple[Ban, ...]:
    if len(blocks) == 1:
        return _some(rules_of(blocks[0]))
    nowhere = np.zeros((1, 1, 1), dtype=bool)
    by_block = {block: {ban.reason: ban.where for ban in _some(rules_of(block))} for block in blocks}
    reasons = dict.fromkeys(reason for own in by_block.values() for reason in own)
    return tuple(
        Ban(each, joined(blocks, lambda block, each=each: by_block[block].get(each, nowhere))) for each in reasons
    )


def _some(rules: Rules) -> tuple[Ban, ...]:
    return tuple(Ban(reason, where) for reason, where in rules if np.count_nonzero(where))
