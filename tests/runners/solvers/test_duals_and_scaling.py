"""Duals, maximisation and scaling factors, on models that are solved by hand."""

import io
import shutil

import pyomo.environ as pyo
import pytest
from pytest import approx

from wearplan.data import CaseError
from wearplan.formulations.core.solver import Request
from wearplan.runners.solvers import GuardedSolver
from wearplan.runners.solvers.compiling import program_of
from wearplan.runners.solvers.scaling import units_for

SOLVERS = [None, "scip", pytest.param("cbc", marks=pytest.mark.skipif(not shutil.which("cbc"), reason="no cbc"))]


def solved(model, name=None, **how):
    solver = GuardedSolver(name)
    return solver.solve(model, Request(solver), **how)


def duals(model, *rows, name=None):
    solver = GuardedSolver(name)
    found = solver.duals(model, rows, Request(solver))
    return found and [found[row] for row in rows]


def knapsack(sense):
    """The relaxation takes item 0 and 5/6 of item 1, for 12 + 65/6. The best whole load is items 0 and 2, for 19."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=5e6 * model.x[0] + 6e6 * model.x[1] + 4e6 * model.x[2] <= 10e6 - 1e-3)
    model.slack = pyo.Constraint(expr=model.x[0] + model.x[1] >= 0.5)
    model.first = pyo.Objective(expr=model.x[0])
    model.first.deactivate()
    model.value = pyo.Objective(expr=-sense * (12 * model.x[0] + 13 * model.x[1] + 7 * model.x[2]), sense=sense)
    return model


def rectangle(length=1.0, area=1.0):
    """The greatest (x y + n) within x^2 + y^2 <= r = 8 and x <= c = 1, for a whole n <= 2.5, in the given units.

    That is c sqrt(r - c^2) + 2, whose derivatives by r and c are 1 / (2 sqrt 7) and 6 / sqrt 7.
    """
    model = pyo.ConcreteModel()
    model.side = pyo.Var(["x", "y"], bounds=(0, 10 * length))
    model.n = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 9))
    x, y = model.side.values()
    model.rules = pyo.Block()
    model.rules.circle = pyo.Constraint(expr=x**2 + y**2 <= 8 * length**2)
    model.narrow = pyo.Constraint(expr=-x >= -length)
    model.few = pyo.Constraint(expr=model.n <= 2.5)
    model.area = pyo.Objective(expr=area * (x * y / length**2 + model.n), sense=pyo.maximize)
    model.scaling_factor = pyo.Suffix()
    model.scaling_factor.set_value(model.side, 1 / length, expand=False)
    model.scaling_factor[model.n] = 0.1
    model.scaling_factor[model.area] = 1 / area
    model.rules.scaling_factor = pyo.Suffix()
    model.rules.scaling_factor[model.rules.circle] = 1 / length**2
    return model


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_fractional_relaxation_has_duals_in_the_objectives_sense(sense, name):
    model, sign = knapsack(sense), -int(sense)
    outcome = solved(model, name, relax_first=True)
    assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", sign * 19, approx(sign * 19, rel=2e-6))
    assert (outcome.relaxation.integral, outcome.relaxation.objective) == (False, approx(sign * (12 + 65 / 6)))
    assert outcome.relaxation.duals[model.fits] == approx(sign * 13 / 6e6)
    assert duals(model, model.fits, model.slack, name=name) == approx([sign * 13 / 6e6, 0])
    assert [each.value for each in model.x.values()] == [1, 0, 1]


def test_an_infeasible_relaxation_has_no_duals():
    model = knapsack(pyo.minimize)
    model.never = pyo.Constraint(expr=model.x[0] >= 2)
    assert duals(model, model.fits) is None


@pytest.mark.parametrize(("length", "area"), [(1, 1), (1e-7, 1e9), (1e7, 1e-12)])
def test_scaling_factors_give_the_optimum_and_the_multipliers_in_any_units(length, area):
    model = rectangle(length, area)
    outcome = solved(model)
    assert (outcome.status, outcome.objective / area) == ("optimal", approx(7**0.5 + 2, rel=1e-9))
    assert outcome.bound / area == approx(7**0.5 + 2, rel=1e-6)
    circle, narrow, few = duals(model, model.rules.circle, model.narrow, model.few)
    assert [circle * length**2 / area, narrow * length / area, few] == approx([0.5 / 7**0.5, -6 / 7**0.5, 0])


@pytest.mark.parametrize("stale_factor", [False, True])
def test_a_tiny_objective_with_no_fitting_factor_is_still_optimised(stale_factor):
    model = rectangle(area=1e-7)
    model.scaling_factor[model.area] = 1 if stale_factor else None
    outcome = solved(model)
    assert (outcome.status, outcome.objective * 1e7) == ("optimal", approx(7**0.5 + 2, rel=1e-9))


def test_a_point_that_is_no_optimum_has_no_multipliers():
    model = rectangle()
    assert duals(model, model.narrow) is None
    solved(model)
    model.side["y"].value = 2
    assert duals(model, model.narrow) is None


def test_a_linear_rows_factor_is_used_and_a_factor_of_zero_is_refused():
    model = knapsack(pyo.minimize)
    model.scaling_factor = pyo.Suffix()
    model.scaling_factor[model.fits] = 2.0**-12
    assert units_for(program_of(model)).rows[0] == 2**12
    model.scaling_factor[model.fits] = 0
    with pytest.raises(CaseError, match="scaling_factor of fits"):
        solved(model)


def test_only_a_solutions_values_change_the_model():
    def printed():
        model.pprint(text := io.StringIO())
        return text.getvalue().replace("True", "False")  # Whether a variable is stale.

    model = rectangle(1e3, 1e5)
    del model.scaling_factor[model.area]
    before = printed()
    solved(model)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = None
    assert printed().split() == before.split()
    model.never = pyo.Constraint(expr=model.side["y"] >= 9e3)
    assert (solved(model).status, model.side["y"].value) == ("infeasible", None)


def test_two_objectives_are_refused():
    model = knapsack(pyo.minimize)
    model.first.activate()
    with pytest.raises(CaseError, match="2 active objectives"):
        solved(model)
