"""The fleet as one MILP: the single machine's flow model as a block for each asset, and the limits across them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.actions import ABSENT
from ..equipment.limits import Limit
from ..evaluation.flow_block import add_limits, add_machine, add_named_totals, total_in
from ..network.graph import Arc, Graph, graphs_of
from .components.limits import limits_of, network_of
from .components.user_constraints import fleet_model
from .evaluation import Plans
from .problem import FleetCase


def build(
    case: FleetCase, is_late: Callable[[], bool] = lambda: False
) -> tuple[PyomoModel, dict[Any, tuple[Limit, int]]]:
    """The model, and what the rows of its limits stand for. TimeoutError if it is late."""
    model, limits, costs = fleet_model(case), limits_of(case), []
    model.asset = pyo.Block(model.assets)
    blocks = list(model.asset.values())
    for batch in case.batches:
        for part in batch.parts():
            for row, graph in zip(
                part.rows.tolist(), graphs_of(network_of(part, limits), part.first_period), strict=True
            ):
                if is_late():
                    raise TimeoutError
                costs.append(add_machine(blocks[row], model.periods, graph, int(case.assets.counts[row]), bounded=True))
                add_named_totals(blocks[row], model.periods, total_in(blocks[row]), case.named)
    minimise(model, pyo.quicksum(costs))
    return model, add_limits(model, list(map(total_in, blocks)), limits, blocks[0].action[0, "K"])


def flows_of(model: PyomoModel, case: FleetCase, plans: Plans) -> list[tuple[Any, int]]:
    """The flow and action variables that the plans use, and by how much."""
    blocks, flows = list(model.asset.values()), pyo.ComponentMap()
    for row, count, plan in zip(plans.rows.tolist(), plans.counts.tolist(), plans.letters.T.tolist(), strict=True):
        block = blocks[row]
        graph: Graph = block.graph
        first, state = graph.source
        for period in range(first, graph.last_period + 1):
            arc = Arc(period, state, case.assets.action_set_of(row).names[plan[period]])
            for variable in (block.flow[arc], block.action[period, graph.arcs[arc].kind]):
                flows[variable] = flows.get(variable, 0) + count
            state = graph.arcs[arc].next_state
    return list(flows.items())


def start_from(model: PyomoModel, case: FleetCase, plans: Plans) -> None:
    for block in model.asset.values():
        for variable in (*block.flow.values(), *block.action.values()):
            if not variable.fixed:
                variable.value = 0
    for variable, count in flows_of(model, case, plans):
        if not variable.fixed:
            variable.set_value(count, skip_validation=True)


def read_plans(model: PyomoModel) -> Plans:
    """Each block's flow, split into paths."""
    rows, counts, letters = [], [], []
    for row, block in enumerate(model.asset.values()):
        graph: Graph = block.graph
        leaving: dict[tuple[int, int], dict[Arc, int]] = {}
        for arc, flow in block.flow.items():
            if flow.value:
                leaving.setdefault(arc[:2], {})[Arc(*arc)] = round(flow.value)
        while any(leaving.get(graph.source, {}).values()):
            node, path, plan = graph.source, [], [ABSENT] * len(model.periods)
            while node[0] <= graph.last_period:
                path.append(arc := max(leaving[node], key=leaving[node].__getitem__))
                plan[arc.period], node = graph.arcs[arc].code, (arc.period + 1, graph.arcs[arc].next_state)
            count = min(leaving[arc[:2]][arc] for arc in path)
            for arc in path:
                leaving[arc[:2]][arc] -= count
            rows.append(row)
            counts.append(count)
            letters.append(plan)
    return Plans(np.array(rows), np.array(counts), np.array(letters, dtype=np.uint8).T)
