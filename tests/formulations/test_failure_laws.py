import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad

from wearplan.formulations.core.failures import LogLinearLaw, PowerLaw, TableLaw, WeibullLaw

SMOOTH = [
    PowerLaw(alpha=2, beta=1.25),
    WeibullLaw(scale=3, shape=0.7),
    *(LogLinearLaw(intercept=-1, slope=slope) for slope in (0.4, 0, -0.3)),
]
LAWS = [*SMOOTH, LogLinearLaw(intercept=-1, slope=1e-13), TableLaw(per_period=[1, 0.5, 3, 2])]


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_cumulative_is_the_integral_of_the_intensity_and_the_inverse_undoes_it(law):
    ages = np.array([0.3, 1.0, 3.6])
    integrals = [quad(law.intensity, 0, age, points=[1, 2, 3], epsabs=1e-13)[0] for age in ages]
    assert law.cumulative(ages) == approx(integrals, rel=1e-9)
    assert law.inverse(law.cumulative(ages)) == approx(ages, rel=1e-10)


@pytest.mark.parametrize("law", SMOOTH, ids=str)
def test_a_law_takes_a_pyomo_variable(law):
    model = pyo.ConcreteModel()
    model.age = pyo.Var(initialize=2.5)
    assert pyo.value(law.cumulative(model.age)) == approx(quad(law.intensity, 0, 2.5)[0])
    assert pyo.value(law.intensity(model.age)) == approx(law.intensity(2.5))


def test_a_log_linear_law_survives_an_intercept_that_underflows():
    law = LogLinearLaw(intercept=-800, slope=1)
    assert law.cumulative(802.0) == approx(np.exp(2))
    assert law.inverse(np.exp(2)) == approx(802)
