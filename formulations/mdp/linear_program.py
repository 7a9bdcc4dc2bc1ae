"""What the LP method does around the Pyomo model of `model.py`: it chooses the age cap, and reads the policy.

Both steps need an optimal action in every state, even where the occupation measure is zero. That comes from the
Bellman equation on the LP's arcs, which is its dual, since a Pyomo model must be buildable without a solver. Nothing
here uses the network, or the code of the methods that work on it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import CaseError
from ..core.solution import Duals
from ..core.solver import PyomoModel, PyomoRow, Request, SolverResult
from ..equipment.limits import Limit
from ..equipment.machines import Machines, binding_caps
from ..equipment.state import capped_label
from ..evaluation.arcs import StateLabel
from ..evaluation.flow_block import LimitRows
from .age_cap import is_cap_always_exact, stops_ageing, with_age_caps
from .arcs import Arcs, relaxed_arcs, step_labels
from .certificate import optimal_values
from .model import build_transient, flows_of
from .policy import Policy
from .policy_evaluation import PolicyEvaluation, evaluate_policy
from .policy_rows import Row, action_fields, action_in, conditions_of, rows_of

# An occupation below the first, and an action's share of its state below the second, are the solver's rounding.
_NO_OCCUPATION, _NO_SHARE = 1e-14, 1e-10
_BARE_SOLVER_TOLERANCE, _TOLERANCE, _ROUNDING = 1e-5, 1e-9, 1e-12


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
    is_chosen, is_optimal = _optimal_arcs(arcs)
    action = arcs.node * 256 + arcs.steps.codes
    is_taken = np.isin(action, action[is_chosen])
    is_taken &= arcs.reached(is_taken)[arcs.node]
    running = arcs.steps.running
    is_understated = (running.age >= arcs.machines.state_caps.age) & ~stops_ageing(arcs.machines)[running.model]
    return not (is_taken & (is_understated | ~is_optimal)).any()


def _optimal_arcs(arcs: Arcs) -> tuple[Bools, Bools]:
    """Return two masks over the arcs: one optimal arc of each node, and all arcs whose reduced cost is zero."""
    values, reduced_cost = optimal_values(arcs, arcs.cost)
    is_chosen = np.zeros(len(arcs.cost), dtype=bool)
    is_chosen[np.lexsort((reduced_cost, arcs.node))[arcs.leaving.indptr[:-1]]] = True
    return is_chosen, reduced_cost <= _TOLERANCE * np.abs(arcs.cost) + _ROUNDING * np.abs(values[arcs.node])


@contextmanager
def presolved(model: PyomoModel, arcs: Arcs) -> Iterator[None]:
    """Fix at 0, until the context ends, the flows outside those arcs, which the hard limits rule out.

    A solver's tolerance would otherwise let a policy break such a limit in a very unlikely state.
    """
    closed = set(model.arcs) - set(arcs.labels)
    flows = [flow[label] for flow in flows_of(model) for label in closed]
    fixed = [flow for flow in flows if not flow.fixed and not flow.lb]
    for flow in fixed:
        flow.fix(0)
    try:
        yield
    finally:
        for flow in fixed:
            flow.unfix()


def duals_of(
    result: SolverResult, limits: Sequence[Limit], limit_rows: LimitRows, user_rows: Sequence[PyomoRow]
) -> Duals | None:
    """Return the fall in the objective for one more unit of each expected-value or user constraint, if known."""
    relaxation = result.relaxation
    if not (limit_rows or user_rows) or relaxation is None or not relaxation.integral or not relaxation.duals:
        return None
    duals = {number: np.zeros(len(limit.upper)) for number, limit in enumerate(limits) if limit.is_expected}
    numbers = {limit.name: number for number, limit in enumerate(limits)}
    for pyomo_row, (limit, row) in limit_rows.items():
        duals[numbers[limit.name]][row] -= relaxation.duals[pyomo_row]
    return Duals(duals, {row.name: -relaxation.duals.get(row, 0.0) for row in user_rows})


def read_policy(
    model: PyomoModel, arcs: Arcs, limits: Sequence[Limit], duals: Duals | None, request: Request
) -> list[Row] | None:
    """Return the policy of a solved model, or None if no stationary policy has its occupation measure."""
    occupation = _values_of(model.occupation, arcs)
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


def policy_in(model: PyomoModel, arcs: Arcs) -> list[Row]:
    """Return the policy of a solved model as it stands, with its own way into the long run and no second solve."""
    flow = _values_of(model.occupation, arcs)
    if abs(flow.sum() / len(model.periods) - 1) > _BARE_SOLVER_TOLERANCE:
        raise CaseError("its occupations of the states and actions that the case allows do not add up to 1")
    if arcs.is_average:
        is_recurrent = (arcs.leaving @ (flow > _NO_OCCUPATION) > 0)[arcs.node]
        flow = np.where(is_recurrent, flow, _values_of(model.transient, arcs))
    return _policy_from(arcs, flow)


def _transient_flows(model: PyomoModel, arcs: Arcs, cost: Floats, request: Request) -> Iterator[Floats]:
    """Yield flows from the start into the model's long run: the cheapest, the shortest, and then its own."""
    occupation = _values_of(model.occupation, arcs)
    average = float(cost @ occupation)
    # Lowering it slightly keeps rounding from making it pay to go round a cycle for ever.
    average -= 1e-10 * np.abs(cost[occupation != 0]).max()
    for objective in (cost - average, np.ones(len(cost))):
        second = build_transient(arcs, arcs.leaving @ occupation, objective)
        if request.solver.solve(second, request).objective is not None:
            yield _values_of(second.transient, arcs)
    yield _values_of(model.transient, arcs)


def _policy_from(arcs: Arcs, flow: Floats) -> list[Row]:
    """Return the policy that takes each action in proportion to its flow, for the states that it reaches."""
    flow = np.where(flow > np.maximum(_NO_OCCUPATION, _NO_SHARE * (arcs.leaving @ flow)[arcs.node]), flow, 0.0)
    total = (arcs.leaving @ flow)[arcs.node]
    share = flow / np.where(total > 0, total, 1)
    if (arcs.reached(share > 0)[arcs.node] & (total == 0)).any():
        # Some state is too unlikely to show in the solution.
        share = np.where(total > 0, share, _optimal_arcs(arcs)[0])
    taken, steps = (share > 0) & arcs.reached(share > 0)[arcs.node], arcs.steps
    return rows_of(arcs.machines, steps.period[taken], steps.before.at(taken), steps.codes[taken], share[taken])


def with_coarser_states(rows: list[Row], machines: Machines) -> list[Row]:
    """Return a policy with the calendar age counted only as those machines do, unless its actions depend on more."""
    cap, conditions = machines.state_caps.calendar_age, conditions_of(machines)
    label_cap, groups = binding_caps(machines).get("calendar_age"), defaultdict(lambda: defaultdict(list))
    for row in rows:
        state = {name: row[name] for name in conditions}
        if cap:
            state["calendar_age"] = capped_label(min(row["calendar_age"], cap), label_cap)
        groups[tuple(state.items())][row["calendar_age"]].append(action_fields(machines, action_in(row), row["share"]))
    by_state = {state: list(by_calendar_age.values()) for state, by_calendar_age in groups.items()}
    if any(actions != every[0] for every in by_state.values() for actions in every):
        return rows
    return [dict(state) | action for state, every in by_state.items() for action in every[0]]


def pin_policy(model: PyomoModel, evaluation: PolicyEvaluation) -> None:
    """Hold the model to a policy. Upper bounds suffice, since the occupations of a period add up to 1."""
    attained = _occupation_of(evaluation)
    for label, variable in model.occupation.items():
        variable.setub(attained.get(label, 0.0) * (1 + 1e-12))


def load_policy(model: PyomoModel, evaluation: PolicyEvaluation) -> None:
    """Give the occupations their values under a policy."""
    attained = _occupation_of(evaluation)
    for label, variable in model.occupation.items():
        variable.set_value(attained.get(label, 0.0), skip_validation=True)


def _occupation_of(evaluation: PolicyEvaluation) -> dict[StateLabel, float]:
    attained: dict[StateLabel, float] = {}
    labels = step_labels(evaluation.machines, evaluation.steps)
    for label, occupation in zip(labels, evaluation.occupation.tolist(), strict=True):
        attained[label] = attained.get(label, 0.0) + occupation
    return attained


def _values_of(variable: PyomoModel, arcs: Arcs) -> Floats:
    return np.array([variable[label].value or 0.0 for label in arcs.labels])
