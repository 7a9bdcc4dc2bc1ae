"""The occupation-measure LP of one machine's policy, as a Pyomo model (Manne, 1960; Kallenberg, 1983).

The variable x[period, state, action] is the probability of being in that state and taking that action. Over an
infinite horizon it is the mean over all periods, weighted as their costs are. With out(s) the sum of x over the
actions in state s, into(s) the probability that x leads to s, and the discount factor d:

                  flow_balance                                minimise the sum of cost * x, times
    finite        out(j, s) = start(j, s) + into(j, s)        d^j
    discounted    out(s) = (1 - d) start(s) + d into(s)       1 / (1 - d)
    average       out(s) = into(s)                            1

The average cost needs Kallenberg's second flow y, which carries the start to the recurrent states:

    transient_balance    out(s) + out_y(s) = start(s) + into_y(s)

The x of a period add up to 1, so an expected-value constraint is one more row (Altman, 1999). A hard limit is a
row too: the x of the arcs that would pass it add up to 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from ..core.arrays import Floats
from ..core.modelling import minimise, pyo
from ..core.solver import PyomoModel, PyomoRow
from ..equipment.actions import LETTERS
from ..equipment.equipment_model import NO_LIMIT
from ..equipment.limits import ROUNDING, Limit, Resource, named_resources
from ..equipment.machines import Machines, has_exact_calendar_age
from ..evaluation.arcs import state_labels, state_variables
from ..evaluation.flow_block import LimitRows, Total, add_limits, define_totals
from .age_cap import is_cap_always_exact
from .arcs import Arcs

# The solver sees the variables times this, which keeps its tolerance well below the probabilities that matter.
_SCALING_FACTOR = 2.0**6


def build(arcs: Arcs, limits: Sequence[Limit]) -> tuple[PyomoModel, LimitRows]:
    """Return the Pyomo model and what the rows of its expected-value constraints stand for.

    The arcs include those that a hard limit rules out, so that its Param can be raised.
    """
    model, discount = _model_with_sets(arcs), arcs.discount
    model.occupation = pyo.Var(model.arcs, domain=pyo.NonNegativeReals, doc="The probability of that state and action.")
    if arcs.is_average:
        start, entering = 0 * arcs.start, arcs.transitions.T
    elif arcs.machines.is_infinite:
        start, entering = (1 - discount) * arcs.start, discount * arcs.transitions.T
    else:
        start, entering = arcs.start, arcs.transitions.T
    out, into = _product(arcs.leaving, model.occupation), _product(entering, model.occupation)
    model.flow_balance = pyo.Constraint(
        model.nodes,
        rule={node: out[row] == float(start[row]) + into[row] for row, node in enumerate(model.nodes)},
        doc="A machine leaves each state as often as it starts there or enters it.",
    )
    if arcs.is_average:
        _add_transient_flow(model, arcs, out)
        model.total_probability = pyo.Constraint(
            expr=pyo.quicksum(out) == 1,
            doc="The balances imply this, but rounding could lose probability in a very large transient flow.",
        )
    model.inputs.arc_cost = pyo.Param(
        model.arcs,
        mutable=True,
        within=pyo.Reals,
        initialize=dict(zip(arcs.labels, (arcs.weights * arcs.cost).tolist(), strict=True)),
        doc="What a unit of the arc's occupation adds to the objective. The last period's include the terminal value.",
    )
    terms = zip(model.inputs.arc_cost.values(), model.occupation.values(), strict=True)
    minimise(model, arcs.upfront_cost + LinearExpression([MonomialTermExpression(term) for term in terms]))
    total = _add_expected_values(model, arcs)
    _add_scaling(model)
    limit_rows = add_limits(model, [total], limits, model.occupation[model.arcs.first()])
    for row, (limit, period) in limit_rows.items():
        if not limit.is_expected:
            _make_hard(model, row, arcs.use_by_step(limit.resource) * (arcs.steps.period == period))
    return model, {row: meaning for row, meaning in limit_rows.items() if meaning[0].is_expected}


def flows_of(model: PyomoModel) -> list[PyomoModel]:
    """Return the model's variables over the arcs."""
    return [model.occupation, *([] if model.component("transient") is None else [model.transient])]


def _make_hard(model: PyomoModel, row: PyomoRow, use: Floats) -> None:
    """Turn a row that limits the expected use into one that closes each arc whose use, of shape (arcs,), is more."""
    by_amount = defaultdict(list)
    for arc in np.flatnonzero(use).tolist():
        by_amount[float(use[arc])] += [flow[model.arcs.at(arc + 1)] for flow in flows_of(model)]
    if by_amount:
        # The condition holds a Param and no variable, so the row is linear.
        is_over = {amount: pyo.Expr_if(row.upper < amount / (1 + ROUNDING), 1, 0) for amount in by_amount}
        terms = [MonomialTermExpression((is_over[amount], flow)) for amount in by_amount for flow in by_amount[amount]]
        row.set_value(LinearExpression(terms) <= 0)
    row.parent_component().doc = "No machine takes an arc that alone uses more than this limit allows."


def build_transient(arcs: Arcs, long_run: Floats, cost: Floats) -> PyomoModel:
    """Return the LP of the cheapest flow from the start into `long_run`, which has a probability for each node."""
    model = _model_with_sets(arcs)
    _add_transient_flow(model, arcs, long_run.tolist())
    minimise(model, _product([cost], model.transient)[0])
    _add_scaling(model)
    return model


def _model_with_sets(arcs: Arcs) -> PyomoModel:
    model, variables = pyo.ConcreteModel("horizon"), state_variables(arcs.machines)
    states = zip(arcs.period.tolist(), state_labels(arcs.machines, arcs.state), strict=True)
    model.periods = pyo.RangeSet(0, arcs.machines.periods - 1, doc="An infinite horizon has only period 0.")
    model.inputs = pyo.Block(doc="The mutable Params: the arcs' costs and the limits.")
    model.state_variables = pyo.Set(initialize=variables, doc="What stands between period and action in an arc.")
    model.nodes = pyo.Set(
        initialize=[(period, *state) for period, state in states],
        dimen=len(variables) + 1,
        doc="The reachable states by period.",
    )
    model.arcs = pyo.Set(
        initialize=arcs.labels,
        dimen=len(variables) + 2,
        doc=f"The allowed actions in each reachable state: (period, {', '.join(variables)}, action).",
    )
    return model


def _add_transient_flow(model: PyomoModel, arcs: Arcs, long_run: Sequence[Any]) -> None:
    model.transient = pyo.Var(
        model.arcs, domain=pyo.NonNegativeReals, doc="The expected uses of that arc before the long run is reached."
    )
    out, into = _product(arcs.leaving, model.transient), _product(arcs.transitions.T, model.transient)
    start = arcs.start.tolist()
    model.transient_balance = pyo.Constraint(
        model.nodes,
        rule={node: long_run[row] + out[row] == start[row] + into[row] for row, node in enumerate(model.nodes)},
        doc="What starts in a state or enters it either stays for the long run or moves on.",
    )


def _add_expected_values(model: PyomoModel, arcs: Arcs) -> Total:
    """Define the expressions for user constraints, and return the function that states a resource's expected use."""
    count = len(arcs.cost)

    @cache
    def by_period(resource: Resource) -> list[Any]:
        entries = (arcs.use_by_step(resource), (arcs.steps.period, np.arange(count)))
        return _product(sparse.csr_array(entries, shape=(len(model.periods), count)), model.occupation)

    def total(resource: Resource, period: int) -> Any:
        return by_period(resource)[period]

    by_kind = {(period, letter): total(Resource((letter,)), period) for period in model.periods for letter in LETTERS}
    model.action = pyo.Expression(
        model.periods, LETTERS, initialize=by_kind, doc="The probability of that kind of action."
    )
    define_totals(model, model.periods, total, named_resources([arcs.machines]), has_exact_calendar_age(arcs.machines))
    for name in missing_totals(arcs.machines):
        model.del_component(name)
    if (cap := arcs.machines.state_caps.age) != NO_LIMIT:
        model.age_cap = pyo.Param(initialize=cap, doc="An older machine counts as one of this age. It is not mutable.")
        is_understated = (arcs.state.age[arcs.node] >= cap) & (not is_cap_always_exact(arcs.machines))
        model.at_age_cap = pyo.Expression(
            expr=_product([is_understated * 1.0], model.occupation)[0],
            doc="The probability of a state whose costs age_cap may understate. If it is above 0, set rules.max_age.",
        )
    return total


def missing_totals(machines: Machines) -> dict[str, str]:
    """Return the totals that the LP of those machines lacks, since they would be wrong, each with what it needs."""
    needs_last_age = "needs rules.max_age, since with no end ages otherwise stop at a cap"
    missing = {}
    if not has_exact_calendar_age(machines):
        missing["calendar_age"] = "needs a rules.max_calendar_age that can bind, since the states do not count it"
    if machines.state_caps.age != NO_LIMIT:
        by_age = () if is_cap_always_exact(machines) else ("failures", "repair_cost", "operating_cost", "resale")
        missing |= dict.fromkeys(("age", "calendar_age", *by_age), needs_last_age)
    return missing


def _add_scaling(model: PyomoModel) -> None:
    model.scaling_factor = pyo.Suffix(doc="One over each variable's unit, for the solver.")
    model.scaling_factor.update((variable, _SCALING_FACTOR) for variable in model.component_data_objects(pyo.Var))


def _product(matrix: Any, variable: PyomoModel) -> list[Any]:
    """Return a dense or sparse matrix times a variable over the arcs, as a Pyomo expression for each row."""
    rows, variables = sparse.csr_array(matrix), list(variable.values())
    terms = list(zip(rows.data.tolist(), rows.indices.tolist(), strict=True))
    return [
        pyo.quicksum(weight * variables[arc] for weight, arc in terms[first:stop] if weight)
        for first, stop in pairwise(rows.indptr.tolist())
    ]
