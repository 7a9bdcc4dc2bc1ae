"""The faults that `planted_faults.py` plants. Each replaces one piece of the source, and is tried on one case."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    file: str
    old: str
    new: str
    example: str = "horizon"
    options: tuple[str, ...] = ()
    """Further arguments of `compare`."""


_MASKS, _COSTS = "formulations/network/masks.py", "formulations/network/costs.py"
_CASH, _RULES = "formulations/evaluation/cash_flows.py", "formulations/evaluation/violations.py"
_BLOCK = "formulations/evaluation/flow_block.py"
_BUDGET = ("--set", "limits.budget=1000")
_LOOSELY = ("--gap", "0.01")
_NO_MILP = (*_LOOSELY, "--runs", "100")

NETWORK = [
    Fault("the network forbids replacing", _MASKS, '("rules.min_age", is_young)', '("rules.min_age", ~is_young)'),
    Fault(
        "the network charges ten times the price",
        "formulations/network/builder.py",
        ".price[:, np.newaxis]",
        ".price[:, np.newaxis] * 10",
    ),
    Fault(
        "the network allows an overhaul too early",
        _MASKS,
        "group.wear < model.warranty + reduction",
        "group.wear < reduction",
        options=("--set", "overhaul.cost=20"),
    ),
    Fault(
        "the network forbids overhauls",
        _MASKS,
        "group.wear < model.warranty + reduction",
        "group.wear < 99 + reduction",
    ),
    Fault(
        "the network ignores the budget",
        _MASKS,
        "exceeds(use, limit.upper",
        "exceeds(0 * use, limit.upper",
        "horizon",
        _BUDGET,
    ),
    Fault(
        "the network offers every model at any time",
        _MASKS,
        "if model.on_offer is not None:",
        "if False:",
        "challengers",
    ),
    Fault("the network leaves out depreciation", _COSTS, "- tax.rate * written_off", "- 0 * written_off", "after_tax"),
    Fault("the network halves the resale value", _COSTS, '"resale_factor", value)', '"resale_factor", value / 2)'),
    Fault(
        "the recursion takes the worse action",
        "formulations/network/recursion.py",
        "add, minimum = np.add, np.minimum",
        "add, minimum = np.add, lambda one, other, out: np.where(np.isfinite(other), other, one)",
    ),
    Fault(
        "the states count too few overhauls",
        "formulations/equipment/state_caps.py",
        "max(counts, default=0))",
        "0)",
        "overhauls",
        ("--set", "rules.max_overhauls=1"),
    ),
    Fault(
        "the states count too few calendar years",
        "formulations/equipment/state_caps.py",
        "yield int(model.max_calendar_age.max())",
        "yield 3",
        options=("--set", "rules.max_calendar_age=5"),
    ),
]

EVALUATION = [
    Fault(
        "the evaluation doubles an overhaul's cost", _CASH, "cost = kind.cost + extra", "cost = 2 * kind.cost + extra"
    ),
    Fault("the evaluation leaves out the resale", _CASH, "cost = capital - resale +", "cost = capital +"),
    Fault(
        "the evaluation ends the warranty late",
        _CASH,
        "running.calendar_age) < model.warranty",
        "running.calendar_age) <= model.warranty",
    ),
    Fault("the evaluation forbids overhauls", _RULES, "yield wear < youngest,", "yield wear < 99 + youngest,"),
    Fault(
        "the evaluation ignores the maximum age",
        "formulations/evaluation/transitions.py",
        "running.older()) > model.max_age",
        "running.older()) > 99",
        options=("--set", "rules.max_age=4", "--set", "overhaul.cost=2000", "--set", "repair.cost=60"),
    ),
    Fault(
        "the evaluation's overhaul takes off too much",
        "formulations/evaluation/transitions.py",
        "(after.age - overhaul.rejuvenation",
        "(after.age - 1 - overhaul.rejuvenation",
        "overhauls",
    ),
    Fault(
        "the simulation pays 5% more for repairs",
        "formulations/evaluation/simulation.py",
        "repairs += _pay_for_failures",
        "repairs += 1.05 * _pay_for_failures",
    ),
]

MODELS = [
    Fault(
        "the arcs leave out the terminal value",
        "formulations/evaluation/arcs.py",
        "cost = cost + (tax - value)",
        "cost = cost + (tax - 0 * value)",
    ),
    Fault(
        "the arcs lack the last action",
        "formulations/evaluation/arcs.py",
        "list(machines.action_set.codes.values())",
        "list(machines.action_set.codes.values())[:-1]",
    ),
    Fault(
        "the model's limit is too tight",
        _BLOCK,
        "dict(enumerate(amounts.tolist()))",
        "dict(enumerate((amounts / 10).tolist()))",
        options=_BUDGET,
    ),
    Fault(
        "the presolve fixes too many arcs",
        _BLOCK,
        "exceeds(weight * arcs.use",
        "exceeds(9 * weight * arcs.use",
        "horizon",
        _BUDGET,
    ),
]

FLEET = [
    Fault(
        "a large fleet's network hides overhauls",
        _COSTS,
        "cost = kind.cost[np.newaxis, np.newaxis]",
        "cost = 100 * kind.cost[np.newaxis, np.newaxis]",
        "buses",
        _NO_MILP,
    ),
    Fault(
        "a large fleet's bound is too high",
        "formulations/fleet/algorithms/decomposition.py",
        "return self.master.bound * self.fleet.money_unit if",
        "return 1.00005 * self.master.bound * self.fleet.money_unit if",
        "buses",
        _NO_MILP,
    ),
    Fault(
        "a large fleet's coupling rows are too tight",
        "formulations/fleet/coupling.py",
        "rhs.append(sign * side)",
        "rhs.append(0.98 * sign * side)",
        "buses",
        _NO_MILP,
    ),
]

FAULTS = [*NETWORK, *EVALUATION, *MODELS, *FLEET]
