"""What the LP method does around the Pyomo model of `model.py`: it chooses the age cap, and reads the policy.

Both steps need an optimal action in every state, even where the occupation measure is zero. That comes from the same
LP with a machine starting in each state (Puterman, 1994, sections 6.9 and 9.3). SciPy solves that auxiliary LP, since a
Pyomo model must be buildable without a solver. Nothing here uses backward induction or policy iteration.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..core.arrays import Bools, Floats
from ..core.errors import CaseError
from ..core.solution import Duals
from ..core.solver import PyomoModel, Request, SolverResult
from ..equipment.limits import Limit
from ..equipment.machines import Machines
from ..evaluation.arcs import StateLabel
from ..evaluation.flow_block import LimitRows
from .age_cap import is_cap_always_exact, stops_ageing, with_age_caps
from .arcs import Arcs, relaxed_arcs, step_labels
from .model import build_transient
from .policy import Policy
from .policy_evaluation import PolicyEvaluation, evaluate_policy
from .policy_rows import Row, rows_of

# An occupation below the first, and an action's share of its state below the second, are the solver's rounding.
_NO_OCCUPATION, _NO_SHARE = 1e-14, 1e-10
_TOLERANCE = 1e-9


def exact_arcs(machines: Machines, limits: Sequence[Limit], most_arcs: int) -> Arcs | None:
    """Return the LP's arcs, or None if no policy keeps the rules. Any age cap is doubled until it is exact."""
    if not machines.is_infinite:
        return relaxed_arcs(machines, limits)
    for capped in with_age_caps(machines):
        if (arcs := relaxed_arcs(capped, limits)) is None:
            return None
        if is_cap_always_exact(machines) or _is_cap_exact(arcs):
            return arcs.without_relaxation()
        if len(arcs.cost) > most_arcs:
            break
    raise CaseError("the LP found no age that a machine need not pass. Set rules.max_age")


def _is_cap_exact(arcs: Arcs) -> bool:
    """Return whether the relaxation's optimal policy costs the same without the cap, which proves it optimal.

    It must never run a machine at the cap while the age still matters. If it overhauls one there, every age at which
    that might leave the machine must be equally good.
    """
    is_chosen, is_optimal = _solve_from_every_state(arcs)
    action = arcs.node * 256 + arcs.steps.codes
    is_taken = np.isin(action, action[is_chosen])
    is_taken &= arcs.reached(is_taken)[arcs.node]
    running = arcs.steps.running
    is_understated = (running.age >= arcs.machines.state_caps.age) & ~stops_ageing(arcs.machines)[running.model]
    return not (is_taken & (is_understated | ~is_optimal)).any()


def _solve_from_every_state(arcs: Arcs) -> tuple[Bools, Bools]:
    """Return two masks over the arcs: one optimal arc of each node, and all arcs whose reduced cost is zero."""
    count, everywhere = len(arcs.cost), np.ones(len(arcs.start))
    # Lowering an enormous cost keeps it within the solver's range, and keeps the LP a relaxation.
    sizes = np.abs(arcs.cost[arcs.cost != 0])
    cost = np.minimum(arcs.cost / (np.quantile(sizes, 0.25) if len(sizes) else 1), 1e9)
    balance = arcs.leaving - arcs.discount * arcs.transitions.T
    if not arcs.is_average:
        flow, values, reduced_cost = _solve(cost, balance, everywhere, np.ones(count, dtype=bool))
        is_optimal = _is_zero(reduced_cost, values[arcs.node])
    else:
        # The first LP's duals are the gains. Among its optimal solutions, the second finds the least bias.
        matrix = sparse.csr_array(sparse.block_array([[balance, None], [arcs.leaving, balance]]))
        supply, row = np.r_[0 * everywhere, everywhere], len(everywhere) + arcs.node
        _, gain, reduced_cost = _solve(np.r_[cost, 0 * cost], matrix, supply, np.ones(2 * count, dtype=bool))
        keeps_gain = _is_zero(reduced_cost, np.tile(gain[row], 2))
        flows, bias, reduced_cost = _solve(np.r_[0 * cost, cost - gain[row]], matrix, supply, keeps_gain)
        flow = flows[:count] + flows[count:]
        is_optimal = keeps_gain[count:] & _is_zero(reduced_cost[count:], bias[row])
    by_node_and_flow = np.lexsort((-flow, arcs.node))
    is_chosen = np.zeros(count, dtype=bool)
    is_chosen[by_node_and_flow[arcs.leaving.indptr[:-1]]] = True
    return is_chosen, is_optimal


def _solve(cost: Floats, matrix: sparse.csr_array, supply: Floats, is_free: Bools) -> tuple[Floats, Floats, Floats]:
    """Minimise cost @ x with matrix @ x = supply, x >= 0, and x = 0 outside `is_free`.

    Return x, the duals and the reduced costs. HiGHS is given the dual LP, since over a long chain of ages its dual
    simplex method meets nearly singular bases in the primal one.
    """
    rows, options = sparse.csr_array(matrix.T)[np.flatnonzero(is_free)], {"primal_feasibility_tolerance": _TOLERANCE}
    solved = linprog(-supply, rows, cost[is_free], bounds=(None, None), options=options)  # pyright: ignore
    if not solved.success:
        raise CaseError(f"the LP over all states was not solved. Set rules.max_age. {solved.message}")
    flow = np.zeros(len(cost))
    flow[is_free] = -solved.ineqlin.marginals
    return flow, solved.x, cost - matrix.T @ solved.x


def _is_zero(reduced_costs: Floats, duals: Floats) -> Bools:
    return reduced_costs <= _TOLERANCE * (1 + np.abs(duals))


def limit_duals(result: SolverResult, limits: Sequence[Limit], limit_rows: LimitRows) -> Duals | None:
    """Return the fall in the objective for one more unit of each row of the expected-value constraints, if known."""
    if not limit_rows or result.relaxation is None or not result.relaxation.integral or not result.relaxation.duals:
        return None
    duals = {number: np.zeros(len(limit.upper)) for number, limit in enumerate(limits) if limit.is_expected}
    numbers = {limit.name: number for number, limit in enumerate(limits)}
    for pyomo_row, (limit, row) in limit_rows.items():
        duals[numbers[limit.name]][row] -= result.relaxation.duals[pyomo_row]
    return Duals(duals)


def read_policy(
    model: PyomoModel, arcs: Arcs, limits: Sequence[Limit], duals: Duals | None, request: Request
) -> list[Row] | None:
    """Return the policy of a solved model, or None if no stationary policy has its occupation measure."""
    occupation = _values_of(model.occupation)
    if not arcs.is_average:
        return _policy_from(arcs, occupation)
    cost = arcs.cost
    for number, dual in duals.limits.items() if duals else ():
        cost = cost + dual[0] * arcs.use_by_step(limits[number].resource)
    is_recurrent = (arcs.leaving @ (occupation > _NO_OCCUPATION) > 0)[arcs.node]
    for transient in _transient_flows(model, arcs, cost, request):
        rows = _policy_from(arcs, np.where(is_recurrent, occupation, transient))
        if not (request.extend or any(limit.is_expected for limit in limits)):
            return rows
        # Under constraints, a policy with several recurrent classes may not divide the start among them as the LP does.
        attained = _occupation_of(evaluate_policy(Policy(arcs.machines, rows)))
        if np.abs([attained.get(label, 0.0) for label in arcs.labels] - occupation).max() < _TOLERANCE:
            return rows
    return None


def _transient_flows(model: PyomoModel, arcs: Arcs, cost: Floats, request: Request) -> Iterator[Floats]:
    """Yield flows from the start into the model's long run: the cheapest, the shortest, and then its own."""
    occupation = _values_of(model.occupation)
    average = float(cost @ occupation)
    # Lowering it slightly keeps rounding from making it pay to go round a cycle for ever.
    average -= 1e-10 * np.abs(cost[occupation != 0]).max()
    for objective in (cost - average, np.ones(len(cost))):
        second = build_transient(arcs, arcs.leaving @ occupation, objective)
        if request.solver.solve(second, request).objective is not None:
            yield _values_of(second.transient)
    yield _values_of(model.transient)


def _policy_from(arcs: Arcs, flow: Floats) -> list[Row]:
    """Return the policy that takes each action in proportion to its flow, for the states that it reaches."""
    flow = np.where(flow > np.maximum(_NO_OCCUPATION, _NO_SHARE * (arcs.leaving @ flow)[arcs.node]), flow, 0.0)
    total = (arcs.leaving @ flow)[arcs.node]
    share = flow / np.where(total > 0, total, 1)
    if (arcs.reached(share > 0)[arcs.node] & (total == 0)).any():
        # Some state is too unlikely to show in the solution.
        share = np.where(total > 0, share, _solve_from_every_state(arcs)[0])
    taken, steps = (share > 0) & arcs.reached(share > 0)[arcs.node], arcs.steps
    return rows_of(arcs.machines, steps.period[taken], steps.before.at(taken), steps.codes[taken], share[taken])


def pin_policy(model: PyomoModel, evaluation: PolicyEvaluation) -> None:
    """Hold the model to a policy. Upper bounds suffice, since the occupations of a period add up to 1."""
    attained = _occupation_of(evaluation)
    for label, variable in model.occupation.items():
        variable.setub(attained.get(label, 0.0) * (1 + 1e-12))


def _occupation_of(evaluation: PolicyEvaluation) -> dict[StateLabel, float]:
    attained: dict[StateLabel, float] = {}
    labels = step_labels(evaluation.machines, evaluation.steps)
    for label, occupation in zip(labels, evaluation.occupation.tolist(), strict=True):
        attained[label] = attained.get(label, 0.0) + occupation
    return attained


def _values_of(variable: PyomoModel) -> Floats:
    return np.array([each.value or 0.0 for each in variable.values()])
