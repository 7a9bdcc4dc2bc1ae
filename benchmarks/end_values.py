"""How long the stationary end values, their check and economic lives take, for machines that all differ.

python benchmarks/end_values.py [MACHINES]
"""

import sys
import time
from dataclasses import replace

import numpy as np

from wearplan.data import make_case
from wearplan.formulations.equipment.machines import Machines
from wearplan.formulations.equipment.terminal_values import TerminalValues
from wearplan.formulations.horizon.problem import machines_of
from wearplan.formulations.mdp.economic_life import economic_lives
from wearplan.formulations.mdp.terminal_check import terminal_value_faults
from wearplan.formulations.mdp.terminal_values import compute_terminal_values

TRUCK = {
    "problem": "horizon",
    "periods": 10,
    "discount_rate": 0.05,
    "failures": {"law": "power", "alpha": 1.0, "beta": 2.0},
    "repair.cost": 10,
    "replacement": {"price": 1000, "resale": {"first_year": 0.7, "decline": 0.2}, "resale_by": "age"},
}
OVERHAULS = {"overhaul": {"cost": 300, "age_reduction": 3}, "rules.max_age": 20}
VARIANTS = {
    "a last age of 20": {"rules.max_age": 20},
    "no last age": {},
    "no last age, no discounting": {"discount_rate": 0},
    "overhauls, a last age of 20": OVERHAULS,
    "the same, no discounting": OVERHAULS | {"discount_rate": 0},
    "meters, inflation, a last age of 20": {"usage.nominal": 1000, "inflation": 0.02, "rules.max_age": 20},
}


def check(machines: Machines) -> None:
    for fault in terminal_value_faults(machines, "machine {}".format):
        print(fault)


def main(count: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "replacement.price": rng.uniform(500, 2000, count),
        "failures.beta": rng.uniform(1.5, 3, count),
        "initial_age": rng.integers(0, 15, count),
    }
    meters = {"usage.per_period": rng.uniform(500, 1500, count), "usage.meter": rng.uniform(0, 15_000, count)}
    print(f"| {count:,} machines | end values | their check | economic lives |\n| --- | --- | --- | --- |")
    for name, keys in VARIANTS.items():
        machines = machines_of(make_case(TRUCK | keys), columns | (meters if "usage.nominal" in keys else {}))
        seconds = []
        for measured in (compute_terminal_values, check, economic_lives):
            start = time.process_time()
            if isinstance(values := measured(machines), TerminalValues):
                machines = replace(machines, terminal_values=values)
            seconds.append(f"{time.process_time() - start:.1f} s")
        print(f"| {name} | {' | '.join(seconds)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
