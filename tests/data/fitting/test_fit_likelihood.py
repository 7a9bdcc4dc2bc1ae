"""The fit against closed forms, a likelihood written out by hand, and logs drawn from a known law."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2, gamma
from simulated_logs import Design

from wearplan.data import CaseError, fit
from wearplan.data.fitting.diagnostics import fitted_curve, mean_cumulative
from wearplan.data.fitting.uncertainty import draw

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

POWER, LOGLINEAR = {"alpha": 0.1, "beta": 2.2}, {"intercept": -1.5, "slope": 0.3}
DROP = chi2.ppf(0.95, 1) / 2


def log_of(*units):
    """Each unit is its failures' ages, and then its end."""
    rows = [(n, age, "failure") for n, (*ages, _) in enumerate(units) for age in ages]
    return pd.DataFrame(rows + [(n, each[-1], "end") for n, each in enumerate(units)], columns=["unit", "age", "event"])


def drawn(truth, units, seed=0, **design):
    return Design(truth, units, **design).draw(np.random.default_rng(seed))


def by_hand(log, numbers):
    """The log-likelihood row by row, with every part of the mixture."""
    if "beta" in numbers:
        a, b = numbers["alpha"], numbers["beta"]
        rate, total = (lambda t: a * b * t ** (b - 1)), (lambda t: a * t**b)
    else:
        a, b = numbers["intercept"], numbers["slope"]
        rate, total = (lambda t: np.exp(a + b * t)), (lambda t: np.exp(a + b * t) / b)
    value = 0.0
    for _, rows in itertools.groupby(log.itertuples(index=False), key=lambda row: row.unit):
        weights, ages, opened, seen = np.ones(1), np.zeros(1), 0.0, 0.0
        for _, now, event in rows:
            if event == "start":
                seen = now
            elif event == "failure":
                value += math.log(weights @ rate(ages + now - opened))
            else:
                value -= weights @ (total(ages + now - opened) - total(ages + max(seen - opened, 0)))
                if event == "replacement":
                    weights, ages = np.ones(1), np.zeros(1)
                elif (p := numbers.get("improvement")) is not None:
                    weights, ages = np.append(p * weights, (1 - p) * weights), np.append(ages, ages + now - opened)
                else:
                    ages = np.maximum(ages + now - opened - numbers.get("age_reduction", 0), 0)
                    ages *= 1 - numbers.get("age_reduction_share", 0)
                opened = now
    return value


def test_time_without_failures_counts():
    fitted = fit(log_of([20, 50, 70, 100], [100]))
    beta = 3 / sum(math.log(100 / age) for age in (20, 50, 70))
    assert fitted.parameters == approx({"alpha": 1.5 / 100**beta, "beta": beta}, rel=1e-8)
    assert fitted.parameters == approx({"alpha": 0.00831428, "beta": 1.128133}, rel=1e-6)


def test_a_loglinear_intercept_may_be_negative():
    fitted = fit(log_of([40, 70, 85, 95, 100]), "loglinear")
    assert fitted.parameters == approx({"intercept": -5.14677, "slope": 0.0310744}, rel=2e-6)


@settings(max_examples=30)
@given(st.lists(st.floats(0.01, 0.9), min_size=3, max_size=30), st.floats(-3, 3))
def test_one_unit_has_crows_closed_form(shares, power):
    end = 10**power
    beta = len(shares) / -np.log(shares).sum()
    fitted = fit(log_of([*np.multiply(shares, end), end]), "weibull", duplicates="keep")
    assert fitted.parameters == approx({"scale": end / len(shares) ** (1 / beta), "shape": beta}, rel=1e-7)


@pytest.mark.parametrize("law", [POWER, LOGLINEAR], ids=["power", "loglinear"])
@pytest.mark.parametrize(
    "effect", [{}, {"age_reduction": 1.1}, {"age_reduction_share": 0.2}, {"improvement": 0.5}], ids=str
)
def test_no_search_of_the_likelihood_by_hand_finds_better(law, effect):
    design = Design(law | effect, 20, 14, 1, 1.7 if effect else None)
    log = design.draw(np.random.default_rng(1))
    log.loc[log.index[log["event"] == "overhaul"][9::12], "event"] = "replacement" if effect else "overhaul"
    fitted = fit(log, **design.options)
    assert fitted.log_likelihood == approx(by_hand(log, fitted.parameters), abs=1e-6)
    names = list(fitted.parameters)
    bounds = [
        (0, 1)
        if name in ("improvement", "age_reduction_share")
        else (None, None)
        if name == "intercept"
        else (1e-6, None)
        for name in names
    ]
    start = [design.truth[name] for name in names]
    rival = minimize(lambda x: -by_hand(log, dict(zip(names, x, strict=True))), start, bounds=bounds)
    assert fitted.log_likelihood >= -rival.fun - 1e-6


def test_a_share_that_the_log_cannot_settle_is_not_reported_though_the_likelihood_allows_for_it():
    design = Design(POWER | {"age_reduction_share": 0.4}, 20, 14, 1, 1.7)
    log = design.draw(np.random.default_rng(1))
    log.loc[log.index[log["event"] == "overhaul"][9::12], "event"] = "replacement"
    fitted = fit(log, **design.options)
    assert list(fitted.parameters) == ["alpha", "beta"]
    assert any("cannot tell how much an overhaul helps" in each for each in fitted.warnings)
    best = minimize_scalar(lambda x: -by_hand(log, fitted.parameters | {"age_reduction_share": x}), bounds=(0, 1))
    assert fitted.log_likelihood == approx(-best.fun, abs=1e-6)


def test_an_interval_ends_where_the_profile_has_dropped_by_wilks_amount():
    log = drawn(POWER, 3, seed=1)
    fitted = fit(log)
    assert not fitted.checks["units_differ"].rejects  # Otherwise the intervals are widened.
    for name, other in (("alpha", "beta"), ("beta", "alpha")):
        for end in fitted.intervals[name]:
            best = minimize_scalar(lambda x: -by_hand(log, {name: end, other: math.exp(x)}), bounds=(-9, 2))
            assert fitted.log_likelihood + best.fun == approx(DROP, abs=1e-4)


def test_an_interval_allows_for_the_uncertainty_about_overhauls():
    log = drawn(POWER | {"age_reduction": 1.8}, 15, overhaul_every=3, oldest=12)
    fitted = fit(log)
    for end in fitted.intervals["beta"]:
        start = [math.log(fitted.parameters["alpha"]), fitted.parameters["age_reduction"]]
        best = minimize(
            lambda x: -by_hand(log, {"beta": end, "alpha": math.exp(x[0]), "age_reduction": x[1]}),
            start,
            method="Nelder-Mead",
        )
        assert fitted.log_likelihood + best.fun == approx(DROP, abs=0.02)


def test_intervals_cover_the_truth_about_95_times_in_100():
    rng, design = np.random.default_rng(0), Design(POWER, 4, latest_start=2)
    fits = [fit(design.draw(rng)) for _ in range(400)]
    for name, truth in POWER.items():
        assert 0.93 <= np.mean([each.intervals[name][0] <= truth <= each.intervals[name][1] for each in fits]) <= 0.97


@pytest.mark.parametrize(
    "effect", [{"age_reduction": 1.8}, {"age_reduction_share": 0.5}, {"improvement": 0.6}], ids=str
)
def test_a_large_log_gives_back_its_law_and_its_overhauls_effect(effect):
    design = Design(POWER | effect, 600, 12, 0, 3)
    assert fit(design.draw(np.random.default_rng(0)), **design.options).parameters == approx(design.truth, rel=0.12)


@pytest.mark.parametrize("law", ["weibull", "loglinear"])
def test_the_fit_is_the_same_in_years_and_in_seconds(law):
    year, log = 31_557_600, drawn(POWER | {"age_reduction": 1.8}, 20, overhaul_every=3)
    years, seconds = fit(log, law), fit(log.assign(age=log["age"] * year), law)
    back = {"scale": lambda x: x / year, "age_reduction": lambda x: x / year, "shape": lambda x: x}
    back |= {"intercept": lambda x: x + math.log(year), "slope": lambda x: x * year}
    for name, value in seconds.parameters.items():
        assert back[name](value) == approx(years.parameters[name], rel=1e-6)
        assert back[name](np.array(seconds.intervals[name])) == approx(years.intervals[name], rel=1e-5)
    assert seconds.checks["trend"].statistic == approx(years.checks["trend"].statistic)


@pytest.mark.parametrize(("truth", "law"), [(POWER, "power"), (LOGLINEAR, "loglinear")])
def test_aic_picks_the_law_that_drew_the_log(truth, law):
    fitted = fit(drawn(truth, 200), "best")
    assert (fitted.law, fitted.aic[law]) == (law, approx(4 - 2 * fitted.log_likelihood))


def test_the_tests_see_what_was_planted():
    def verdicts(log):
        return {name: check.verdict for name, check in fit(log).checks.items() if check.rejects}

    assert verdicts(drawn(POWER, 40)) == {"trend": "wear"}
    assert verdicts(drawn({"alpha": 3, "beta": 0.6}, 40)) == {"trend": "improving"}
    assert "goodness_of_fit" in verdicts(drawn({"intercept": -0.5, "slope": 0.4}, 40))
    lemon = drawn(POWER | {"alpha": 0.6}, 1).assign(unit="lemon")
    mixed = fit(pd.concat([drawn(POWER, 20), lemon]))
    assert mixed.checks["units_differ"].rejects
    assert any('("lemon" had' in warning for warning in mixed.warnings)


def test_no_wear_is_said_in_plain_words():
    fitted = fit(log_of([*range(5, 100, 10), 100]))
    assert "overhauls and replacements will not pay on failures alone" in fitted.warnings[0]


def test_overhauls_that_the_log_cannot_judge_get_no_number():
    log = log_of([*range(5, 100, 10), 100.0])
    log.loc[len(log)] = 0, 99.9, "overhaul"
    fitted = fit(log)
    assert list(fitted.parameters) == ["alpha", "beta"]
    assert any("cannot tell how much an overhaul helps" in warning for warning in fitted.warnings)


@pytest.mark.parametrize("law", ["power", "loglinear", "best"])
@pytest.mark.parametrize("units", [([100],), ([20, 50, 100],), ([9, 9, 9, 9],)])
def test_too_little_data_gets_a_message(units, law):
    with pytest.raises(CaseError, match="too little data"):
        fit(log_of(*units), law)


def test_draws_follow_the_exact_posterior():
    """For one unit, under a flat prior on its log, beta is Gamma(n, sum of log(T / t)), and H(T) is Gamma(n, 1)."""
    ages = np.array([12, 30, 41, 55, 63, 70, 82, 88, 93, 97])
    fitted = pickle.loads(pickle.dumps(fit(log_of([*ages, 100]))))
    draws, shares = pd.DataFrame(draw(fitted.profile, 20_000, np.random.default_rng(0))), [0.05, 0.5, 0.95]
    assert np.quantile(draws["beta"], shares) == approx(gamma.ppf(shares, 10) / np.log(100 / ages).sum(), rel=0.02)
    assert np.quantile(draws["alpha"] * 100 ** draws["beta"], shares) == approx(gamma.ppf(shares, 10), rel=0.02)


def test_the_plots_curves_are_nelsons_estimate_and_the_law():
    fitted = fit(log_of([2, 5, 6], [3, 7, 9, 10]))
    assert mean_cumulative(fitted.profile.best).failures == approx([0.5, 1, 1.5, 2.5, 3.5])
    curve = fitted_curve(fitted.profile.best, 101)
    assert curve.failures == approx(fitted.parameters["alpha"] * curve.ages ** fitted.parameters["beta"])
