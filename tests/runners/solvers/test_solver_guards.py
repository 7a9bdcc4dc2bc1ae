"""Each way in which a solver is known to go wrong in silence, on models whose optimum is plain."""

import itertools
import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import CaseError, read_case
from wearplan.formulations.core.solver import Request
from wearplan.runners import compare
from wearplan.runners.solvers import GuardedSolver, attempts
from wearplan.runners.solvers import highs as highs
from wearplan.runners.solvers.program import Attempt

VALUES, WEIGHTS = [10, 13, 7, 8, 2], [5, 6, 3, 4, 1]
OTHER_SOLVERS = [
    "scip",
    *(
        pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"no {program}"))
        for name, program in (("cbc", "cbc"), ("glpk", "glpsol"), ("ipopt", "ipopt"))
    ),
]


def run(model, name=None, warm_start=False, **request):
    solver = GuardedSolver(name)
    return solver.solve(model, Request(solver, **{"gap": 0} | request), warm_start=warm_start)


def knapsack(cost_unit=1, weight_unit=1, capacity=10, values=VALUES, weights=WEIGHTS, constant=0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(values)), domain=pyo.Binary)
    load = sum(weight * weight_unit * model.x[item] for item, weight in enumerate(weights))
    model.fits = pyo.Constraint(expr=load <= capacity * weight_unit)
    model.objective = pyo.Objective(
        expr=constant - sum(value * cost_unit * model.x[item] for item, value in enumerate(values))
    )
    return model


def best_value(capacity):
    return max(
        np.dot(VALUES, taken) for taken in itertools.product((0, 1), repeat=5) if np.dot(WEIGHTS, taken) <= capacity
    )


def market_split():
    """Tiny, and far too hard to finish."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    model = pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), domain=pyo.NonNegativeIntegers)
    model.split = pyo.Constraint(
        range(6),
        rule=lambda m, row: pyo.sum_product(weights[row], m.x, index=range(50)) + m.miss[row] == sum(weights[row]) // 2,
    )
    model.objective = pyo.Objective(expr=1 + sum(model.miss.values()))
    return model, [sum(row) // 2 for row in weights]


@pytest.mark.parametrize("name", [None, "scip"])
@pytest.mark.parametrize(("cost_unit", "weight_unit"), [(1, 1e15), (1, 1e-9), (1, 1e20), (1e-9, 1), (1e20, 1)])
def test_extreme_units_give_the_plain_optimum(name, cost_unit, weight_unit):
    outcome = run(knapsack(cost_unit, weight_unit, capacity=10.5), name)
    assert (outcome.status, outcome.objective) == ("optimal", approx(-best_value(10.5) * cost_unit, rel=1e-12))


def test_a_large_constant_hides_nothing_at_gap_zero():
    assert run(knapsack(constant=1e9)).objective == 1e9 - best_value(10)


@pytest.mark.parametrize("shortfall", [1e-4, 1e-7, 1e-9])
def test_a_row_missed_by_less_than_the_solvers_tolerance_is_still_missed(shortfall):
    outcome = run(knapsack(capacity=10 - shortfall))
    assert (outcome.status, outcome.objective) == ("optimal", -best_value(9))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_number_that_is_not_finite_is_refused(bad):
    with pytest.raises(CaseError, match="constraint fits"):
        run(knapsack(weights=[bad, 1, 1, 1, 1]))
    with pytest.raises(CaseError, match="the objective"):
        run(knapsack(values=[bad, 1, 1, 1, 1]))


def test_a_row_that_no_scaling_can_save_is_refused():
    with pytest.raises(CaseError, match="fits has coefficients from 1 to 1e"):
        run(knapsack(weights=[1e15, 1, 1, 1, 1]))


def test_a_continuous_variable_in_billions_is_not_dropped():
    model = knapsack(cost_unit=1e12, capacity=100)
    model.overtime = pyo.Var(domain=pyo.NonNegativeReals)
    model.hours = pyo.Constraint(
        expr=sum(1e12 * weight * model.x[item] for item, weight in enumerate(WEIGHTS)) <= model.overtime
    )
    model.objective.expr += 2.1 * model.overtime
    assert run(model).objective == approx(1e12 * sum(min(0, 2.1 * w - v) for v, w in zip(VALUES, WEIGHTS, strict=True)))


def test_integers_come_back_whole():
    model = knapsack(weight_unit=0.1, capacity=10.3)
    run(model)
    assert {variable.value for variable in model.x.values()} == {0, 1}


@pytest.mark.parametrize(("side", "status"), [(1, "optimal"), (-1, "infeasible")])
def test_a_row_with_no_free_variable_is_checked(side, status):
    model = knapsack()
    model.empty = pyo.Constraint(expr=0 * model.x[0] <= side)
    assert run(model).status == status


def test_both_sides_of_a_row_hold_and_keep_their_row_beside_one_that_always_holds():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.always = pyo.Constraint(expr=0 * model.x <= 1)
    model.x_range = pyo.Constraint(expr=(0.1, model.x + 1, 1e9))
    model.y_range = pyo.Constraint(expr=(-5, 2 * model.y, 8))
    model.objective = pyo.Objective(expr=3 * model.x - model.y)
    solver = GuardedSolver()
    outcome = solver.solve(model, Request(solver), relax_first=True)
    assert (model.x.value, model.y.value) == approx((-0.9, 4), rel=1e-12)
    assert outcome.relaxation.duals == approx({model.always: 0, model.x_range: 3, model.y_range: -0.5})


def test_a_side_that_is_not_a_number_is_refused():
    model = knapsack()
    model.limit = pyo.Param(initialize=np.nan, mutable=True)
    model.few = pyo.Constraint(expr=model.x[0] <= model.limit)
    with pytest.raises(CaseError, match="constraint few"):
        run(model)


def test_a_model_with_no_free_variable_is_solved():
    model = knapsack()
    model.x.fix(0)
    assert (run(model).status, run(model).objective) == ("optimal", 0)


def test_a_variable_fixed_out_of_its_bounds_is_infeasible():
    model = knapsack()
    model.x[4].fix(2, skip_validation=True)
    assert run(model).status == "infeasible"


def test_unbounded_is_told_from_infeasible():
    model = knapsack()
    model.gift = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.objective.expr -= model.gift
    assert run(model).status == "unbounded"
    model.odd = pyo.Constraint(expr=2 * model.x[0] + 2 * model.x[1] == 1)
    assert run(model).status == "infeasible"


def test_a_time_limit_keeps_the_plan_in_hand_and_proves_nothing():
    model, halves = market_split()
    assert run(model, time_limit=0).status == "no_solution"
    model.x.set_values(dict.fromkeys(range(50), 0))
    model.miss.set_values(dict(enumerate(halves)))
    started = run(model, time_limit=0, warm_start=True)
    assert (started.status, started.objective) == ("feasible", 1 + sum(halves))
    stopped = run(model, time_limit=0.3, warm_start=True)
    assert (stopped.status, stopped.reason) == ("feasible", "the time limit ran out")
    assert run(knapsack()).status == "optimal"


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(RuntimeError, match="mip_gap"):
        highs.new_highs(mip_gap=0.1)


def test_a_component_that_would_be_ignored_is_refused():
    model = knapsack()
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(CaseError, match="SOSConstraint"):
        run(model)


def test_a_nonlinear_model_goes_to_scip_and_never_to_highs():
    model = knapsack()
    model.objective.expr += 100 * model.x[1] * model.x[2]
    outcome = run(model)
    assert (outcome.solver, outcome.status, outcome.objective) == ("scip_direct", "optimal", -21)
    with pytest.raises(CaseError, match="the objective is nonlinear"):
        run(model, "highs")


@pytest.mark.parametrize("name", OTHER_SOLVERS)
def test_other_solvers_agree_and_a_local_one_proves_nothing(name):
    case = read_case(
        "horizon", {"constraints": [{"actions": ["O", "R"], "weight": "capital", "per": "horizon", "at_most": 600}]}
    )
    comparison = compare(case, solver=name)
    assert comparison.agree
    assert comparison.results[1].status == ("feasible" if name == "ipopt" else "optimal")
    assert comparison.results[1].objective == approx(compare(case).results[1].objective)
    assert run(knapsack(capacity=-1), name).status == ("no_solution" if name == "ipopt" else "infeasible")


@pytest.mark.parametrize("name", ["highs", *OTHER_SOLVERS[:3]])
def test_a_false_infeasible_from_presolve_is_not_believed(name, monkeypatch):
    def with_faulty_presolve(solver, program, units, settings):
        return Attempt("infeasible") if settings.presolve else real(solver, program, units, settings)

    real = attempts.run_solver
    monkeypatch.setattr(attempts, "run_solver", with_faulty_presolve)
    outcome = run(knapsack(), name)
    assert (outcome.status, outcome.objective) == ("optimal", -best_value(10))


@pytest.mark.parametrize("name", OTHER_SOLVERS[1:3])
def test_a_gap_set_as_an_option_proves_no_more_than_that_gap(name):
    solver = GuardedSolver(name, {"ratio" if name == "cbc" else "mipgap": 0.5})
    outcome = solver.solve(knapsack(), Request(solver, gap=0))
    assert outcome.status == "feasible"
    assert outcome.bound is None or outcome.bound <= -best_value(10)


def test_a_missing_solver_gets_a_list_of_those_installed():
    with pytest.raises(CaseError, match=r'"ls" is not installed.*Installed: highs.*scip_direct'):
        compare("horizon", solver="ls")


TALKATIVE_SCIP = """
import numpy as np, pyomo.environ as pyo
from wearplan.formulations.core.solver import Request
from wearplan.runners.solvers import GuardedSolver

weights = np.random.default_rng(0).integers(100, size=(3, 20)).tolist()
model = pyo.ConcreteModel()
model.x = pyo.Var(range(20), domain=pyo.Binary)
model.split = pyo.ConstraintList()
for row in weights:
    model.split.add(sum(weight * model.x[item] for item, weight in enumerate(row)) == sum(row) // 2)
model.objective = pyo.Objective(expr=sum(model.x.values()))
solver = GuardedSolver("scip", {"display/verblevel": 5, "display/freq": 1, "display/headerfreq": 1})
print("before")
print(solver.solve(model, Request(solver, gap=0)).status)
"""


def test_scip_neither_hangs_nor_prints_when_it_has_more_to_say_than_a_pipe_holds():
    # In a process of its own, since the hang would hold the interpreter's lock. None of the 2^20 subsets splits evenly.
    done = subprocess.run([sys.executable, "-c", TALKATIVE_SCIP], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("before\ninfeasible\n", "")
