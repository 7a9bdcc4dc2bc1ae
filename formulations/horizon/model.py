"""The shortest-path MILP of one machine: one unit of flow through the network of `evaluation/flow_block.py`."""

from collections.abc import Sequence

from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.limits import Limit, named_resources
from ..equipment.machines import Machines
from ..evaluation.flow_block import LimitRows, add_actions, add_flows, add_limits, arcs_of, define_totals, total_in


def build(machine: Machines, limits: Sequence[Limit]) -> tuple[PyomoModel, LimitRows]:
    """Return the Pyomo model of a batch of one machine, and what the rows of its limits stand for."""
    model = pyo.ConcreteModel("horizon")
    model.periods = pyo.RangeSet(0, machine.periods - 1, doc="The periods of the plan.")
    add_actions(model, model.periods)
    minimise(model, add_flows(model, model.periods, arcs_of(machine)))
    total = total_in(model)
    define_totals(model, model.periods, total, named_resources([machine]))
    return model, add_limits(model, [total], limits, next(iter(model.action.values())))
