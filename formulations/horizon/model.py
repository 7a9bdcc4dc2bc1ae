"""The shortest-path MILP of one machine."""

from collections.abc import Sequence
from typing import Any

from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel
from ..equipment.limits import Limit, NamedResources
from ..evaluation.flow_block import add_limits, add_machine, add_named_totals, total_in
from ..network.graph import graphs_of
from ..network.network import Network


def build(
    network: Network, limits: Sequence[Limit], named: NamedResources
) -> tuple[PyomoModel, dict[Any, tuple[Limit, int]]]:
    """One machine's model, and what the rows of its limits stand for."""
    model = pyo.ConcreteModel("horizon")
    model.periods = pyo.RangeSet(0, network.periods - 1)
    minimise(model, add_machine(model, model.periods, graphs_of(network)[0]))
    add_named_totals(model, model.periods, total_in(model), named)
    return model, add_limits(model, [total_in(model)], limits, model.action[0, "K"])
