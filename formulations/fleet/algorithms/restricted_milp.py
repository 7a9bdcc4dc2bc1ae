"""The fleet's MILP on reduced networks, with the other machines' plans fixed. It is built as arrays, without Pyomo."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...core.solver import ArrayMilp
from .heuristic import PrimalSolution, solution_of
from .pool import candidates_of, concatenate, merged
from .reduced_network import ReducedNetwork
from .subproblems import Subproblems


@dataclass(frozen=True)
class RestrictedMilp:
    """A MILP whose columns are the flows, the user variables, and the rows' violations where those are allowed."""

    fleet: Subproblems
    networks: list[ReducedNetwork]
    fixed: PrimalSolution
    arrays: ArrayMilp
    offset: float
    unit: float

    def cost_of(self, objective: float) -> float:
        """Convert a value of the objective into the whole fleet's cost."""
        return self.offset + self.unit * objective

    def solution_at(self, x: Floats) -> PrimalSolution:
        """Return the whole fleet's plans, with their costs and excesses worked out afresh."""
        pools, counts, first = [self.fixed.plans], [self.fixed.counts], 0
        for network in self.networks:
            stop = first + len(network.arcs.group)
            machines, actions, on_paths = network.paths(x[first:stop].round().astype(int))
            pools.append(candidates_of(self.fleet, network.part, machines, actions))
            counts.append(on_paths)
            first = stop
        return solution_of(self.fleet, *merged(concatenate(pools), np.concatenate(counts)))


def restricted_milp(
    fleet: Subproblems,
    duals: Floats,
    networks: list[ReducedNetwork],
    start: PrimalSolution,
    group_of: Ints,
    unit: float,
    penalty: float | None = None,
    has_start: bool = True,
) -> RestrictedMilp:
    """Return the MILP in which the machines of `networks` share the capacity that the others leave.

    `group_of` gives each plan of `start` its group, or -1 if it stays fixed. `unit` is about the size of the savings
    that are sought. With a `penalty`, a coupling row may be violated at that cost for each unit. `has_start` says
    whether the networks hold the plans of `start`, so that the solver can begin there.
    """
    variables, rows = fleet.variables, len(fleet.rhs)
    fixed = solution_of(fleet, start.plans, start.counts * (group_of < 0))
    conservation, supplies = zip(*map(_flow_conservation, networks), strict=True)
    supply, capacity = np.concatenate(supplies), fleet.rhs - fixed.plans.uses.T @ fixed.counts
    uses = sparse.vstack([network.uses(fleet) for network in networks], format="csr")
    # Along any plan these add up to its cost, less its group's least cost at the duals.
    costs = np.concatenate([network.arcs.reduced_cost for network in networks]) - uses @ duals
    offset = fixed.cost + sum(float(network.least_costs @ network.counts) for network in networks)
    most_flows = np.concatenate([network.counts[network.arcs.group] for network in networks])
    flows = []
    for network in networks if has_start else ():
        plans = np.flatnonzero(np.isin(group_of, network.members))
        groups = np.searchsorted(network.members, group_of[plans])
        flows.append(network.flows(groups, start.plans.codes[plans], start.counts[plans]))
    soft = 0 if penalty is None else rows
    coupling = [uses.T, sparse.csr_array(variables.coefficients), -sparse.eye_array(rows, soft)]
    values = variables.nearest_zero() if start.values is None else start.values
    arrays = ArrayMilp(
        costs=np.concatenate([costs, variables.costs, np.full(soft, penalty or 0.0)]) / unit,
        matrix=sparse.block_array([[sparse.block_diag(conservation), None, None], coupling]),
        row_lower=np.concatenate([supply, np.full(rows, -np.inf)]),
        row_upper=np.concatenate([supply, capacity]),
        lower=np.concatenate([np.zeros(len(costs)), variables.lower, np.zeros(soft)]),
        upper=np.concatenate([most_flows, variables.upper, np.full(soft, np.inf)]),
        is_integer=np.concatenate([np.ones(len(costs), dtype=bool), variables.is_integer, np.zeros(soft, dtype=bool)]),
        start=np.concatenate([*flows, values, np.maximum(start.excess[:soft], 0)]) if has_start else None,
    )
    return RestrictedMilp(fleet, networks, fixed, arrays, offset, unit)


def _flow_conservation(network: ReducedNetwork) -> tuple[sparse.csr_array, Floats]:
    """Return the matrix of flow out less flow in, of shape (nodes, arcs), and each node's supply."""
    arcs = network.arcs
    columns, enters = np.arange(len(arcs.tail)), arcs.head >= 0
    nodes, rows = np.unique(np.concatenate([arcs.tail, arcs.head[enters]]), return_inverse=True)
    signs = np.repeat([1.0, -1.0], [len(columns), enters.sum()])
    matrix = sparse.csr_array((signs, (rows, np.concatenate([columns, columns[enters]]))))
    return matrix, np.pad(network.counts, (0, len(nodes) - len(network.counts)))
