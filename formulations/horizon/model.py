"""The shortest-path MILP of one machine: one unit of flow through the network of `evaluation/flow_block.py`."""

from collections.abc import Sequence

from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.limits import Limit, named_resources
from ..equipment.machines import Machines, has_exact_calendar_age, with_exact_calendar_age
from ..evaluation import flow_block
from ..evaluation.arcs import has_more_arcs
from ..evaluation.flow_block import LimitRows


def build(machine: Machines, limits: Sequence[Limit], is_for_analyst: bool = True) -> tuple[PyomoModel, LimitRows]:
    """Return the Pyomo model of a batch of one machine, and what the rows of its limits stand for.

    A model that the analyst may add to has more states, where that is what it takes to offer `calendar_age`.
    """
    if is_for_analyst and not has_exact_calendar_age(machine):
        counted = with_exact_calendar_age(machine)
        machine = machine if has_more_arcs([counted], flow_block.MOST_ARCS_FOR_CALENDAR_AGE) else counted
    model = pyo.ConcreteModel("horizon")
    model.periods = pyo.RangeSet(0, machine.periods - 1, doc="The periods of the plan.")
    model.inputs = pyo.Block(doc="The mutable Params: the arcs' costs and the limits.")
    flow_block.add_actions(model, model.periods)
    minimise(model, flow_block.add_flows(model, model.inputs, flow_block.arcs_of(machine)))
    total = flow_block.total_in(model)
    flow_block.define_totals(model, model.periods, total, named_resources([machine]), has_exact_calendar_age(machine))
    return model, flow_block.add_limits(model, [total], limits, next(iter(model.action.values())))
