"""The DP against QuantEcon's backward induction, and the start-up time and memory of `wearplan solve`.

Both sides start from the case's numbers, and end with the values and one plan. QuantEcon's model is stationary, so
neither has the rule that bans late replacements. It gets its fastest form, sparse state-action pairs.
"""

import sys
import warnings

import numpy as np
from measuring import WEARPLAN, best_seconds, print_heading, print_row, run
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

from wearplan.data import read_case
from wearplan.formulations.horizon.problem import HorizonCase, machines_of
from wearplan.formulations.network.builder import build_network
from wearplan.formulations.network.optimal_plans import solve_batch, tied_plans
from wearplan.formulations.network.recursion import backward_recursion

WARRANTY = REDUCTION = 2


def by_quantecon(periods: int, beta: float = 1.25, price: float = 1250.0) -> tuple[float, str]:
    ages = np.arange(periods + 1)
    running = np.diff(2 * np.arange(periods + 2.0) ** beta) * np.where(ages < WARRANTY, 171.0, 190.0)
    resale = 0.4 * price * 0.85 ** (ages - 1.0)
    allowed = np.column_stack([ages >= 0, ages >= WARRANTY + REDUCTION, ages >= WARRANTY])
    states, actions = np.nonzero(allowed)
    after = np.where(actions == 2, 0, states - REDUCTION * actions)
    cost = running[after] + np.where(actions == 2, price - resale[states], 250.0 * actions)
    pairs = len(states)
    moves = sparse.csr_matrix(
        (np.ones(pairs), np.minimum(after + 1, periods), np.arange(pairs + 1)), (pairs, periods + 1)
    )
    values, policies = backward_induction(DiscreteDP(-cost, moves, 1, states, actions), periods, resale)
    age, plan = 0, []
    for period in range(periods):
        action = policies.item(period, age)
        plan.append("KOR"[action])
        age = (age, age - REDUCTION, 0)[action] + 1
    return -values[0, 0], "".join(plan)


def by_wearplan(case: HorizonCase) -> tuple[float, str]:
    network = build_network(machines_of(case))
    return next(tied_plans(network, backward_recursion(network)))


def case_of(periods: int) -> HorizonCase:
    return read_case("horizon", {"periods": periods, "rules.finish_warranty": False})


def single(periods: int, repeats: int) -> None:
    case = case_of(periods)
    np.testing.assert_allclose(by_wearplan(case)[0], by_quantecon(periods)[0], rtol=1e-12)
    peer, own = best_seconds(lambda: by_quantecon(periods), lambda: by_wearplan(case), repeats=repeats)
    figure = f"{peer / own:.2f} times as fast ({own * 1e3:.2f} ms against {peer * 1e3:.2f} ms)"
    print_row(f"DP, {periods:,} periods", figure)


def batch(count: int = 10_000, periods: int = 20) -> None:
    rng, case = np.random.default_rng(0), case_of(periods)
    betas, prices = rng.uniform(1.1, 1.8, count), rng.uniform(800, 1800, count)

    def one_by_one() -> list[float]:
        return [by_quantecon(periods, beta, price)[0] for beta, price in zip(betas, prices, strict=True)]

    def at_once() -> np.ndarray:
        return solve_batch(machines_of(case, {"failures.beta": betas, "replacement.price": prices}))[0]

    np.testing.assert_allclose(at_once(), one_by_one(), rtol=1e-12)
    peer, own = best_seconds(one_by_one, at_once, repeats=7)
    figure = f"{peer / own:.0f} times as fast ({own * 1e3:.1f} ms against {peer * 1e3:.0f} ms)"
    print_row(f"DP, {count:,} cases of {periods} periods", figure)


def whole_command() -> None:
    commands = ([WEARPLAN, "solve", "horizon"], [sys.executable, "-c", "import pyomo.environ, pandas"])
    own, peer = np.min([[run(command).seconds for command in commands] for _ in range(10)], axis=0)
    figure = f"{own / peer:.2f} of importing Pyomo and pandas ({own:.2f} s against {peer:.2f} s)"
    print_row("`wearplan solve horizon`", figure)
    peak = run([WEARPLAN, "solve", "horizon", "--set", "periods=2000", "--json"]).megabytes
    print_row("peak memory, 2,000 periods", f"{peak:.0f} MB")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "infinite horizon solution methods are disabled")
    print_heading()
    single(120, repeats=300)
    single(1200, repeats=40)
    batch()
    whole_command()
