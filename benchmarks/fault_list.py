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
        "formulations/fleet/algorithms/search.py",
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

POLICIES = [
    Fault(
        "terminal values 1.5 times too large",
        "formulations/mdp/terminal_values.py",
        "cost - solved.values[states], -np.inf)",
        "1.5 * (cost - solved.values[states]), -np.inf)",
        "horizon",
        ("--set", 'end_value="stationary"'),
    ),
    Fault(
        "the future after the plan has the first period's costs",
        "formulations/mdp/constant_terms.py",
        "        machines.during(period, period),\n        models",
        "        machines.during(0, 0),\n        models",
        "horizon",
        ("--set", 'end_value="stationary"', "--set", "discount_rate=0.05", "--set", "running_costs.escalation=0.03"),
    ),
    Fault(
        "the terminal value's purchase is not discounted",
        "formulations/mdp/terminal_values.py",
        "paid + network.discount * value - its_gain",
        "paid + value - its_gain",
        "condition",
        ("--set", 'end_value="stationary"'),
    ),
    Fault(
        "policy iteration stops at its first policy",
        "formulations/mdp/policy_iteration.py",
        "is_best = action_values <= least + _NO_IMPROVEMENT * (np.abs(values) + np.abs(gain) + np.abs(paid))",
        "is_best = np.arange(len(costs))[:, np.newaxis, np.newaxis] == chosen",
        "condition",
        ("--set", 'periods="infinite"'),
    ),
    Fault(
        "policy iteration accepts an age cap that is too low",
        "formulations/mdp/policy_iteration.py",
        "return ~self._leading_to(is_understated) & ~hides_better.any(axis=0)",
        "return np.ones_like(is_understated)",
        "horizon",
        ("--set", 'periods="infinite"', "--set", "failures.beta=1.03", "--set", "overhaul.cost=1e6"),
    ),
    Fault(
        "backward induction never overhauls",
        "formulations/mdp/process.py",
        "        values = action_values.min(axis=0)\n",
        (
            "        action_values[[each.kind.rejuvenates for each in process.network.actions]] "
            "= np.inf\n        values = action_values.min(axis=0)\n"
        ),
        "condition",
    ),
    Fault(
        "the LP has no overhaul arcs",
        "formulations/mdp/arcs.py",
        "is_allowed(steps).astype(int),",
        "is_allowed(steps).astype(int) * ~rejuvenates(codes),",
        "condition",
    ),
    Fault(
        "the LP discounts one period too many",
        "formulations/mdp/arcs.py",
        "return self.discount**self.steps.period",
        "return self.discount ** (self.steps.period + 1)",
        "condition",
    ),
    Fault(
        "the LP and policy evaluation let machines decay too slowly",
        "formulations/mdp/arcs.py",
        "    return probabilities\n",
        "    return probabilities**2 / (probabilities**2).sum(axis=1, keepdims=True)\n",
        "condition",
    ),
    Fault(
        "policy evaluation leaves out the final sale",
        "formulations/mdp/policy_evaluation.py",
        "probability @ (tax - value),",
        "probability @ tax,",
        "condition",
    ),
]

CONTINUOUS = [
    Fault(
        "the life cycle is searched with at most 3 overhauls",
        "formulations/continuous/lifecycle/problem.py",
        "most + 1 if case.overhaul else 1",
        "min(most + 1, 4) if case.overhaul else 1",
        "lifecycle",
    ),
    Fault(
        "the limit on the intensity cuts the longest life to a third",
        "formulations/continuous/lifecycle/problem.py",
        "longest = min(longest, stretch * oldest / kept)",
        "longest = min(longest, stretch * oldest / kept / 3)",
        "lifecycle",
        ("--set", "limits.max_intensity=0.05"),
    ),
    Fault(
        "the discounted domain loses its longest intervals",
        "formulations/continuous/lifecycle/discounted_bounds.py",
        "        max_interval=max_interval,\n",
        "        max_interval=0.9 * max_interval,\n",
        "lifecycle_discounted",
    ),
    Fault(
        "no unequal interval may be longer than 40% of the longest life",
        "formulations/continuous/lifecycle/unequal/search_bounds.py",
        "max_interval=_longest_interval(case, allowed, longest, upper_bound),",
        "max_interval=0.4 * longest,",
        "lifecycle_unequal",
    ),
    Fault(
        "the intensity's limit is counted from age 0 and not from the warranty's end",
        "formulations/continuous/post_warranty/posterior.py",
        "longest = min(longest, length + _time_within(",
        "longest = min(longest, _time_within(",
        "post_warranty",
        ("--set", "limits.max_intensity=3"),
    ),
    Fault(
        "the lower bound forgets that an upgrade can lower the repairs",
        "formulations/continuous/repair_level/search.py",
        "        if not can_gain(case):\n            return plain_costs(case, lives)",
        "        if can_gain(case):\n            return plain_costs(case, lives)",
        "repair_level",
    ),
    Fault(
        "both methods leave out the option of visits under warranty",
        "formulations/continuous/preventive/problem.py",
        "for each in OPTIONS[1:] if self.same_as(each) == each]",
        "for each in OPTIONS[1:2] if self.same_as(each) == each]",
        "preventive",
    ),
    Fault(
        "an upgrade's level is searched only up to a quarter",
        "formulations/continuous/repair_level/search.py",
        "(level or 0.0, level or 1.0)",
        "(level or 0.0, level or 0.25)",
        "repair_level",
    ),
    Fault(
        "the closed form charges for one overhaul too many",
        "formulations/continuous/lifecycle/formula.py",
        "if rho else intervals - 1\n",
        "if rho else intervals\n",
        "lifecycle",
    ),
    Fault(
        "the Pyomo model charges an upgrade's fixed fee tenfold",
        "formulations/continuous/repair_level/model.py",
        "fee = model.inputs.fixed_cost * model.upgraded",
        "fee = 10 * model.inputs.fixed_cost * model.upgraded",
        "repair_level",
    ),
    Fault(
        "the Pyomo model makes failures under warranty free",
        "formulations/continuous/post_warranty/model.py",
        "(model.capital + model.inputs.cost_in_warranty * covered)",
        "model.capital",
        "post_warranty",
    ),
    Fault(
        "overhauls are not discounted",
        "formulations/continuous/lifecycle/evaluation.py",
        "np.exp(-case.rho * self.starts[1:]).sum()",
        "self.overhauls",
        "lifecycle_discounted",
    ),
]

FAULTS = [*NETWORK, *EVALUATION, *MODELS, *FLEET, *POLICIES, *CONTINUOUS]
