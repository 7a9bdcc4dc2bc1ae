"""The fleet as one MILP: a flow block for each asset, and the limits across them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.actions import ABSENT
from ..evaluation import flow_block
from ..evaluation.flow_block import LimitRows
from .components.limits import limits_of
from .components.user_constraints import fleet_model
from .evaluation import Plans
from .problem import FleetCase


def build(case: FleetCase, is_late: Callable[[], bool] = lambda: False) -> tuple[PyomoModel, LimitRows]:
    """Return the Pyomo model, and what the rows of its limits stand for. Raise TimeoutError once it is late."""
    model, costs, totals = fleet_model(case), [], {}
    model.asset = pyo.Block(model.assets)
    blocks = list(model.asset.values())
    for part in (part for batch in case.batches for part in batch.parts()):
        arcs = flow_block.arcs_of(part.machines)
        for machine, row in enumerate(part.rows.tolist()):
            if is_late():
                raise TimeoutError
            count = int(case.assets.counts[row])
            flow_block.add_actions(blocks[row], model.periods, most=count)
            costs.append(flow_block.add_flows(blocks[row], model.periods, arcs, machine, count, most=count))
            totals[row] = flow_block.total_in(blocks[row])
            flow_block.define_totals(blocks[row], model.periods, totals[row], case.named)
    minimise(model, pyo.quicksum(costs))
    by_row = [totals[row] for row in range(len(blocks))]
    return model, flow_block.add_limits(model, by_row, limits_of(case), next(iter(blocks[0].action.values())))


def flows_of(model: PyomoModel, case: FleetCase, plans: Plans) -> list[tuple[Any, int]]:
    """Return the flow and action variables that the plans use, each with the number of machines on it."""
    blocks, flows = list(model.asset.values()), pyo.ComponentMap()
    columns = (plans.rows, plans.counts, plans.codes.T, plans.kinds.T)
    for row, count, codes, kinds in zip(*(each.tolist() for each in columns), strict=True):
        actions = (blocks[row].action[period, chr(kind)] for period, kind in enumerate(kinds) if kind != ABSENT)
        for variable in (*flow_block.flows_along(blocks[row], codes), *actions):
            flows[variable] = flows.get(variable, 0) + count
    return list(flows.items())


def start_from(model: PyomoModel, case: FleetCase, plans: Plans) -> None:
    """Give the variables the values of those plans, for a warm start."""
    for block in model.asset.values():
        for variable in (*block.flow.values(), *block.action.values()):
            if not variable.fixed:
                variable.value = 0
    for variable, count in flows_of(model, case, plans):
        if not variable.fixed:
            variable.set_value(count, skip_validation=True)


def read_plans(model: PyomoModel) -> Plans:
    """Return the plans of a solved model."""
    paths = [
        (row, count, list(plan))
        for row, block in enumerate(model.asset.values())
        for count, plan in flow_block.read_paths(block, len(model.periods))
    ]
    rows, counts, codes = zip(*paths, strict=True)
    return Plans(np.array(rows), np.array(counts), np.array(codes, dtype=np.uint8).T)
