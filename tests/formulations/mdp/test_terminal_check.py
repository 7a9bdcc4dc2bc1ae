"""The second calculation of the terminal values passes right ones, and catches faults that all methods would share."""

from dataclasses import replace

import numpy as np
import pytest

from wearplan.data import make_case, read_case
from wearplan.formulations.horizon import problem
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.mdp import terminal_check, terminal_values
from wearplan.formulations.mdp.policy_iteration import OptimalPolicies
from wearplan.formulations.mdp.terminal_check import terminal_value_faults
from wearplan.formulations.registry import family_of
from wearplan.runners import compare

pytestmark = pytest.mark.filterwarnings("ignore::wearplan.data.CaseWarning")

PUMP = {
    "problem": "horizon",
    "periods": 3,
    "end_value": "stationary",
    "discount_rate": 0.1,
    "initial_age": 2,
    "failures": {"law": "power", "alpha": 1.0, "beta": 2.0},
    "repair.cost": 10,
    "replacement": {"price": 200, "resale": {"first_year": 0.6, "decline": 0.3}, "resale_by": "age"},
}
TAX = {"tax": {"rate": 0.3, "depreciation": "macrs", "life": 5}}
GRADES = {"grades": ["good", "poor"], "operating_cost": [0, 25], "keep": {"transitions": [[0.8, 0.2], [0, 1]]}}
FEATURES = {
    "plain": {},
    "tax": TAX,
    "overhauls": {"overhaul": {"cost": 60, "age_reduction": 2}, "rules": {"max_calendar_age": 7, "min_age": 4}},
    "models": {"models.cheap.replacement.price": 150, "models.cheap.age": 2, "models.good.repair.cost": 6},
    "vintages": {"running_costs": {"improvement": 0.05, "escalation": 0.03}, "replacement.price": [200, 260, 230]},
    "meter": {"usage": {"nominal": 1000, "per_period": 1400, "meter": 2500}},
    "grades": {"condition": GRADES},
}
CASES = {f"{name} at {rate}": keys | {"discount_rate": rate} for name, keys in FEATURES.items() for rate in (0, 0.1)}
CASES |= {"inflation": {"inflation": 0.04}, "inflation, tax and grades": TAX | {"inflation": 0.04, "condition": GRADES}}


def faults_of(keys, columns=None):
    return list(terminal_value_faults(machines_of(make_case(PUMP | keys), columns), "machine {}".format))


def scale_values(monkeypatch, factor):
    def scaled(machines):
        table = terminal_values.compute_terminal_values(machines)
        return replace(table, values=table.values * factor)

    monkeypatch.setattr(problem, "compute_terminal_values", scaled)


def change_purchases(monkeypatch, factor):
    """Plant a fault in the network of the future alone."""
    build_network = terminal_values.build_network

    def faulty(machines, **options):
        network = build_network(machines, **options)
        actions = (replace(each, capital=each.capital * factor) if each.kind.buys else each for each in network.actions)
        return replace(network, actions=tuple(actions))

    monkeypatch.setattr(terminal_values, "build_network", faulty)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("plant", [scale_values, change_purchases])
def test_right_values_pass_and_slightly_wrong_ones_do_not(name, plant, monkeypatch):
    assert faults_of(CASES[name]) == []
    plant(monkeypatch, 1.001)
    assert len(faults_of(CASES[name])) == 1


@pytest.mark.parametrize("rate", [0, 0.01])
def test_an_age_cap_that_is_too_low_is_caught(rate, monkeypatch):
    keys = {"failures.beta": 1.2, "discount_rate": rate}
    assert faults_of(keys) == []
    monkeypatch.setattr(OptimalPolicies, "is_exact", property(lambda solved: solved.chosen >= 0))
    assert len(faults_of(keys)) == 1


@pytest.mark.parametrize("wrong", [0.0, -np.inf])
def test_a_state_is_closed_exactly_if_it_has_no_feasible_future(wrong):
    machines = machines_of(make_case(PUMP | FEATURES["overhauls"]))
    values = machines.terminal_values.values
    values[np.flatnonzero(np.isneginf(values) if wrong == 0 else np.isfinite(values))[0]] = wrong
    assert len(list(terminal_value_faults(machines, str))) == 1


def test_one_wrong_machine_of_a_batch_is_named(monkeypatch):
    monkeypatch.setattr(terminal_check, "_CELLS_AT_ONCE", 1_000)
    rng = np.random.default_rng(0)
    columns = {"replacement.price": rng.uniform(100, 3000, 40), "failures.beta": rng.uniform(1.3, 3, 40)}
    machines = machines_of(make_case(PUMP), columns | {"discount_rate": rng.choice([0, 0.05], 40)})
    assert list(terminal_value_faults(machines, str)) == []
    machines.terminal_values.types[31] = machines.terminal_values.types[0]
    (fault,) = terminal_value_faults(machines, "machine {}".format)
    assert fault.startswith("the terminal value of machine 31 (model current, age ")


@pytest.mark.parametrize("example", ["horizon", "condition"])
def test_compare_disagrees_where_both_methods_take_wrong_values(example, monkeypatch):
    assert compare(read_case(example, {"end_value": "stationary"}), runs=100).agree
    scale_values(monkeypatch, 1.5)
    compared = compare(read_case(example, {"end_value": "stationary"}), runs=100)
    assert (compared.agree, [each[:33] for each in compared.disagreements]) == (
        False,
        ["the terminal value of the machine"],
    )


def test_a_fleets_check_names_the_asset(monkeypatch):
    case = read_case("fleet", {"end_value": "stationary"})
    assert list(family_of(case).check_shared_inputs(case, None)) == []
    scale_values(monkeypatch, 1.5)
    case = read_case("fleet", {"end_value": "stationary"})
    assert ", row " in next(family_of(case).check_shared_inputs(case, None))
