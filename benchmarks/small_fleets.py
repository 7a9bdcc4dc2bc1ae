"""The small fleets that are hardest to prove: what a minute gains, look-alike models, and a proof beside HiGHS."""

import tempfile
import time
from pathlib import Path

from fleet_cases import look_alike_models, write_fleet
from measuring import WEARPLAN, print_heading, print_row, run, solved, solved_by_peer

from wearplan.data import read_case
from wearplan.runners import solve

SECONDS = 60


def with_a_time_limit(folder: Path) -> None:
    for assets in (10, 20, 50):
        case = write_fleet(folder, assets)
        for limit, seed in ((None, 0), *((SECONDS, seed) for seed in range(3))):
            started = time.perf_counter()
            result = solve(case, time_limit=limit, seed=seed)
            figure = f"cost {result.objective:,.1f}, bound {result.bound:,.1f}, {time.perf_counter() - started:.1f} s"
            print_row(f"{assets} assets, " + (f"{limit} s with seed {seed}" if limit else "by default"), figure)


def with_look_alike_models(folder: Path) -> None:
    for assets in (20, 50, 200, 1_000):
        for step in (0.01, 0.1):
            result = solve(read_case(write_fleet(folder, assets), look_alike_models(step)))
            print_row(f"{assets:,} assets, three models {step:.0%} apart", f"a gap of {result.gap:.3%}")


def proof_of_the_example(folder: Path) -> None:
    own, result = solved("fleet", folder)
    run([WEARPLAN, "export", "fleet", folder / "fleet.mps"])
    peer, (peer_cost, _) = solved_by_peer("HiGHS", folder / "fleet.mps", 600)
    figure = f"{result['status']} at {result['objective']:,.2f} in {own.seconds:.1f} s"
    print_row("`fleet`", f"{figure}, {own.seconds / peer.seconds:.2f} of HiGHS's time to prove {peer_cost:,.2f}")


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        proof_of_the_example(Path(scratch))
        with_look_alike_models(Path(scratch))
        with_a_time_limit(Path(scratch))
