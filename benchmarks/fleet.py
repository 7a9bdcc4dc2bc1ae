"""The decomposition's proved gaps, and the whole command's time beside the plain MILP.

Each solve is the whole command: it reads the table and writes the plan.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from fleet_cases import write_fleet, write_register
from measuring import print_heading, print_row, solved

from wearplan.data import read_case
from wearplan.formulations import build_model
from wearplan.formulations.registry import family_of
from wearplan.runners.methods import make_request, run_method

SIZES = (50, 200, 1_000, 10_000, 100_000)
MILP_SECONDS = 90


def main(folder: Path, seeds: int) -> None:
    first = {}
    for assets in SIZES:
        runs = [solved(write_fleet(folder / f"{assets}-{seed}", assets, seed), folder) for seed in range(seeds)]
        gaps, seconds = [result["gap"] for _, result in runs], [finished.seconds for finished, _ in runs]
        peak = max(finished.megabytes for finished, _ in runs)
        first[assets] = seconds[0], runs[0][1]["objective"]
        effort = f"{min(seconds):.1f} to {max(seconds):.1f} s and {peak:.0f} MB"
        figure = f"{100 * min(gaps):.2g}% to {100 * max(gaps):.2g}%, in {effort}"
        print_row(f"gap at {assets:,} assets", figure)

    # As in a cross-check, the MILP does not start from the decomposition's plan.
    request = replace(make_request(None, None, MILP_SECONDS, None, 0, None), cross_check=True)
    plain = run_method(family_of("fleet").method("milp"), read_case(folder / "200-0" / "fleet.toml"), request).result
    seconds, cost = first[200]
    comparison = (
        "which found no plan"
        if plain.objective is None
        else f"whose plan is {plain.objective / cost - 1:.1%} more expensive"
    )
    print_row("200 assets", f"1/{MILP_SECONDS / seconds:.0f} of the {MILP_SECONDS} s MILP, {comparison}")

    case, started = read_case(folder / "1000-0" / "fleet.toml"), time.perf_counter()
    build_model(case)
    ratio = first[10_000][0] / (time.perf_counter() - started)
    print_row("10,000 assets", f"{ratio:.2f} of building the 1,000-asset Pyomo model")
    ratio = first[100_000][0] / first[10_000][0]
    print_row("100,000 assets", f"{ratio:.1f} times as long as 10,000")


def classes(folder: Path) -> None:
    plain, _ = solved(write_fleet(folder / "plain", 100_000), folder)
    finished, result = solved(write_register(folder / "register", 100_000, 50), folder)
    ratio = finished.seconds / plain.seconds
    figure = (
        f"{ratio:.2f} times as long as with no classes, {finished.megabytes:.0f} MB, gap {100 * result['gap']:.2g}%"
    )
    print_row("100,000 rows in 50 classes", figure)


def buses(folder: Path) -> None:
    finished, result = solved("buses", folder)
    gap = result["gap"]
    figure = f"{100 * gap:.2g}%, in {finished.seconds:.1f} s and {finished.megabytes:.0f} MB"
    print_row("gap of the bus depot", figure)


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 5)
        classes(Path(scratch))
        buses(Path(scratch))
