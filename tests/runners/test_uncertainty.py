import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from simulated_logs import Design

from wearplan.data import CaseError, make_case
from wearplan.data.loading.failure_logs import fitted_in
from wearplan.runners import solve

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")


@pytest.fixture
def case_of(tmp_path):
    def make(units, **keys):
        Design({"alpha": 0.2, "beta": 2.0}, units).draw(np.random.default_rng(3)).to_csv(
            tmp_path / "l.csv", index=False
        )
        return make_case({"failures.log": tmp_path / "l.csv", "repair.cost": 30, "replacement.price": 100, **keys})

    return make


def laws_drawn(case, count):
    draws = fitted_in(case).draws(count, np.random.default_rng(0))
    return (np.array([each[f"failures.{name}"] for each in draws]) for name in ("alpha", "beta"))


def test_the_regret_of_a_life_is_that_of_the_closed_form(case_of):
    result = solve(case_of(6, problem="lifecycle"), uncertainty=True, draws=40, regret=0.003)
    alpha, beta = laws_drawn(result.case, 40)
    lives = (100 / (30 * alpha * (beta - 1))) ** (1 / beta)
    chosen, best = ((100 + 30 * alpha * life**beta) / life for life in (result.decisions["life"], lives))
    assessed = result.uncertainty
    assert assessed.chosen.expected_regret == approx((chosen - best).mean(), rel=1e-5)
    assert 0 < assessed.chosen.within == (chosen <= 1.003 * best).mean() < 1
    assert assessed.ranges["life"] == approx(np.quantile(lives, [0.05, 0.95]), rel=1e-5)
    assert len(assessed.rivals) == 2


def test_the_rival_plan_wins_as_often_as_it_is_cheaper(case_of):
    result = solve(case_of(4, problem="horizon", periods=1, initial_age=8), uncertainty=True, draws=100)
    alpha, beta = laws_drawn(result.case, 100)
    keeps = float(np.mean(30 * alpha * (9**beta - 8**beta) < 100 + 30 * alpha))
    assessed = result.uncertainty
    assert {each.brief: each.best for each in (assessed.chosen, *assessed.rivals)} == approx(
        {"K": keeps, "R": 1 - keeps}
    )


def test_more_data_leaves_less_regret(case_of):
    few, many = (
        solve(case_of(units, problem="horizon", periods=12), uncertainty=True, draws=30).uncertainty
        for units in (2, 400)
    )
    assert few.chosen.relative_regret > 10 * many.chosen.relative_regret
    assert few.chosen.within < many.chosen.within == 1


def test_user_constraints_bind_every_draw(case_of):
    def never_replace(model):
        model.no_replacement = pyo.Constraint(expr=model.action[0, "R"] == 0)

    case = case_of(4, problem="horizon", periods=1, initial_age=30)
    assessed = solve(case, extend=never_replace, uncertainty=True, draws=10).uncertainty
    assert (assessed.chosen.brief, assessed.chosen.within, assessed.rivals) == ("K", 1, ())
    assert solve(case, uncertainty=True, draws=10).uncertainty.chosen.brief == "R"


def test_python_gives_the_json_of_the_command(wearplan):
    printed = wearplan("solve", "pumps", "--uncertainty", "--draws", 10, "--regret", "2%", "--seed", 4, "--json").json
    returned = json.loads(json.dumps(solve("pumps", uncertainty=True, draws=10, regret=0.02, seed=4).to_dict()))
    assert {"fit", "uncertainty"} <= returned.keys()
    assert returned | {"seconds": 0} == printed | {"seconds": 0}


def test_there_is_no_assessment_unless_it_is_asked_for_and_there_is_a_plan(case_of):
    assert solve("pumps").uncertainty is None
    case = case_of(4, problem="horizon", periods=6, **{"rules.max_age": 2, "limits.budget": 0})
    result = solve(case, uncertainty=True)
    assert (result.status, result.uncertainty) == ("infeasible", None)
    with pytest.raises(CaseError, match="belong to uncertainty=True"):
        solve("pumps", draws=10)


def test_the_command_repeats_with_its_seed_and_reads_a_percentage(wearplan):
    first, again, other = (
        wearplan("solve", "pumps", "--uncertainty", "--draws", 20, "--json", *more).json["uncertainty"]
        for more in (["--regret", "2%"], ["--regret", "0.02"], ["--regret", "2%", "--seed", 1])
    )
    assert first == again != other
    assert (first["draws"], first["regret"]) == (20, 0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("horizon --uncertainty", "needs [failures] log"),
        ("pumps --regret 0.1", "belong to --uncertainty"),
        ("pumps --uncertainty --regret 5", "0.01 is 1%"),
        ("pumps --uncertainty --regret much", "a share such as"),
        ("pumps --uncertainty --draws 1", "from 10 to"),
    ],
)
def test_bad_options_are_refused(wearplan, arguments, message):
    ran = wearplan("solve", *arguments.split())
    assert (ran.status, message in ran.err) == (2, True)
