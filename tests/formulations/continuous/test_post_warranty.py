import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad

from wearplan.data import CaseError, read_case
from wearplan.formulations.continuous.post_warranty.posterior import posterior_after
from wearplan.runners import compare, solve

FIRST_CYCLE = {
    "failure_ages": [0.23886, 0.34063, 0.6173, 0.75832, 0.81644, 0.89211, 1.28697, 1.32275, 1.59933, 1.894],
    "until": 2.41697,
}
KNOWN = {"problem": "post_warranty", "repair.cost": 4, "replacement.price": 20, "warranty.length": 1}


@pytest.mark.parametrize(
    ("replacements", "age", "observed", "keep_for", "rate"),
    [
        (1, 0.05, [], 1.949785, 14.9302504),
        (1, 0.10, [], 1.933333, 15.2036154),
        (1, 0.15, [], 1.916970, 15.4792420),
        (1, 0.2, [], 1.900699, 15.7571691),
        (1, 0.13254, [], 1.922673, 15.3827327),
        (1, 0.05051, [], 1.949617, 14.9330277),
        (0, 0.2, [], 1.849530, 15.336143),
        (0, 0.2, [FIRST_CYCLE], 1.958401, 19.0146159),
    ],
)
def test_the_papers_cases(replacements, age, observed, keep_for, rate):
    comparison = compare(
        read_case("post_warranty", {"history": {"replacements": replacements, "age": age}, "observed": observed})
    )
    assert comparison.agree
    for result in comparison.results:
        assert (result.status, result.objective) == ("optimal", approx(rate, rel=5e-8))
        assert result.decisions["keep_for"] == approx(keep_for, abs=2e-6)


def test_updating_unit_by_unit_with_numerical_integrals_gives_the_posterior():
    units = [FIRST_CYCLE, {"failure_ages": [], "until": 0.7}, {"failure_ages": [0.4, 1.1, 1.1], "until": 1.5}]
    case = read_case("post_warranty", {"observed": units})
    betas, masses = np.arange(1.05, 3, 0.1), np.diff(stats.beta(2, 2).cdf(np.linspace(0, 1, 21)))

    def density(alpha, beta):
        value = stats.gamma.pdf(alpha, 2.1, scale=1 / 3)
        for unit in units:
            value *= np.prod(alpha * beta * np.array(unit["failure_ages"]) ** (beta - 1)) * np.exp(
                -alpha * unit["until"] ** beta
            )
        return value

    weights = masses * [quad(density, 0, 12, args=(beta,), epsabs=0)[0] for beta in betas]
    assert posterior_after(case.failures, case.observed).weights == approx(weights / weights.sum(), rel=1e-6)
    cycles = solve(case).table("cycles")
    assert list(cycles["failures_seen"]) == [0, 10, 10, 13]
    assert list(cycles["cost_rate"].iloc[[0, -1]]) == approx([15.2036154, solve(case).objective])


def test_much_data_does_not_overflow_and_finds_the_true_law():
    rng = np.random.default_rng(0)
    units = [{"failure_ages": 3 * rng.random(rng.poisson(2 * 3**1.75)) ** (1 / 1.75), "until": 3} for _ in range(2000)]
    result = solve(read_case("post_warranty", {"observed": units}))
    truth = solve(read_case("post_warranty", {"failures": {"law": "power", "alpha": 2, "beta": 1.75}}))
    assert result.objective == approx(truth.objective, rel=0.01)


def test_the_credible_intervals_are_the_quantiles_of_draws_from_the_prior():
    result, rng = solve("post_warranty"), np.random.default_rng(0)
    alpha, beta = rng.gamma(2.1, 1 / 3, 400_000), 1.05 + 0.1 * np.floor(20 * rng.beta(2, 2, 400_000))
    end = 0.4 + result.decisions["keep_for"]
    rate = (21 + alpha * (0.4**beta - 0.1**beta + 4 * (end**beta - 0.4**beta))) / (end + 0.1)
    expected = [[each.mean(), *np.quantile(each, [0.025, 0.975])] for each in (alpha, beta, rate)]
    assert result.table("intervals")[["mean", "low", "high"]].to_numpy() == approx(np.array(expected), rel=0.015)


@pytest.mark.parametrize(
    ("alpha", "beta", "change", "keep_for", "rate"),
    [
        (1, 2, {}, 1, 16),
        (4, 2, {}, 0, 20),
        (6, 1, {}, 0, 20),
        (1, 1, {"limits.max_life": 8}, 7, 6),
        (1, 2, {"limits.min_life": 4}, 3, 20),
        (1, 2, {"limits.max_intensity": 3}, 0.5, 25 / 1.5),
        (1, 2, {"limits.max_intensity": 1}, 0, 20),
        (1.25, 2, {"warranty.length": 0}, 2, 20),
    ],
)
def test_known_wear_with_answers_worked_by_hand(alpha, beta, change, keep_for, rate):
    comparison = compare(KNOWN | {"failures": {"law": "power", "alpha": alpha, "beta": beta}} | change)
    assert comparison.agree
    for result in comparison.results:
        assert (result.status, result.decisions["keep_for"], result.objective) == (
            "optimal",
            approx(keep_for, rel=1e-6),
            approx(rate),
        )


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"failures": {"law": "power", "alpha": 4.9, "beta": 1}}, "unbounded"),
        ({"failures.beta.low": 0.2, "failures.beta.high": 1}, "unbounded"),
        ({"failures.beta.low": 0.2, "failures.beta.high": 1.2}, "optimal"),
        ({"limits.max_life": 0.4}, "infeasible"),
    ],
)
def test_when_there_is_an_optimum(change, status):
    comparison = compare(read_case("post_warranty", change | {"history": None, "warranty.length": 1}))
    assert (comparison.agree, [result.status for result in comparison.results]) == (True, [status, status])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"history.age": 0.3}, "history.age"),
        ({"warranty.replacement_length": 0.6}, "warranty.replacement_length"),
        ({"observed": [{"failure_ages": [3], "until": 2}]}, r"observed\[1\].until"),
        ({"observed": [{"failure_ages": [0], "until": 2}]}, r"observed\[1\].failure_ages\[1\]"),
        ({"failures.beta.lo": 1}, "Did you mean failures.beta.low"),
        ({"failures": {"law": "power", "alpha": 1, "beta": 2}, "observed": [{"until": 1}]}, "uncertain_power"),
    ],
)
def test_an_impossible_history_is_refused(change, message):
    with pytest.raises(CaseError, match=message):
        read_case("post_warranty", change)
