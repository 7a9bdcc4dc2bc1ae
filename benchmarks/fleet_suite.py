"""Thirty-two seeded fleets, solved by wearplan and, as an exported MILP, by HiGHS and CP-SAT.

Each gets the same seconds on two cores. wearplan's include building its networks, and the peers' leave out the
export and the reading of the file.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from fleet_cases import look_alike_models, write_fleet
from measuring import solved_by_peer

from wearplan.data import CaseWarning, read_case
from wearplan.formulations.core.schema import Case
from wearplan.runners import solve
from wearplan.runners.exporting import export_model

PEERS = ("HiGHS", "CP-SAT")
# A plan counts as no costlier than a peer's within the first share, and as proved within the second.
SAME_COST, PROVED = 0.0005, 0.001

_PLANT = """problem = "fleet"
assets = "assets.csv"
periods = {periods}
discount_rate = 0.06
end_value = "stationary"
failures.law = "weibull"
warranty.length = 2
overhaul.age_reduction = 2
replacement.resale = {{ first_year = 0.6, decline = 0.2 }}
replacement.resale_by = "age"
limits = {{ budget = {budget}, overhauls = {overhauls} }}
"""


def realistic(folder: Path, assets: int, seed: int, periods: int = 12, most_count: int = 1, kinds: int = 0) -> Case:
    """Return a plant whose machines have economic lives of about 8 to 15 years, and a budget for a twelfth of them."""
    rng = np.random.default_rng(seed)
    prices, lives, shapes = (rng.uniform(*span, assets) for span in ((30_000, 150_000), (8, 15), (2.0, 2.6)))
    counts = rng.integers(1, most_count + 1, assets)
    # With no discounting and no resale, these repair costs make `lives` the lives of least annual cost.
    repair_costs = prices / ((shapes - 1) * (lives / 3) ** shapes)
    table = {
        "id": [f"M{number}" for number in range(assets)],
        "count": counts,
        "initial_age": rng.integers(0, 13, assets),
        "failures.scale": 3,
        "failures.shape": shapes.round(2),
        "repair.cost": repair_costs.round(),
        "overhaul.cost": (prices * rng.uniform(0.15, 0.25, assets)).round(-2),
        "replacement.price": prices.round(-2),
    }
    text = _PLANT.format(periods=periods, budget=round(prices @ counts / 12), overhauls=max(1, counts.sum() // 10))
    if kinds:
        table["class"] = [f"kind_{number % kinds}" for number in range(assets)]
        for kind in range(kinds):
            text += (
                f"[classes.kind_{kind}]\nwarranty.length = {1 + kind % 3}\noverhaul.age_reduction = {2 + kind % 2}\n"
            )
    pd.DataFrame(table).to_csv(folder / "assets.csv", index=False)
    (folder / "fleet.toml").write_text(text, encoding="utf-8")
    return read_case(folder / "fleet.toml")


def short_lived(folder: Path, assets: int, seed: int) -> Case:
    """Return a fleet of `fleet_cases.py`, most of whose machines would be replaced every second period."""
    return read_case(write_fleet(folder, assets, seed))


def look_alike(folder: Path, assets: int, seed: int) -> Case:
    """Return a realistic plant that may buy three equipment models, whose running costs differ by 1%."""
    realistic(folder, assets, seed)
    return read_case(folder / "fleet.toml", look_alike_models(0.01))


def banded(folder: Path, assets: int, seed: int, least_share: float) -> Case:
    """Return a realistic plant that must spend at least that share of each period's budget."""
    realistic(folder, assets, seed)
    table = pd.read_csv(folder / "assets.csv")
    at_least = round(least_share * table["replacement.price"].sum() / 12)
    spending = {"actions": ["O", "R"], "weight": "capital", "at_least": at_least}
    return read_case(folder / "fleet.toml", {"constraints": [spending]})


KINDS: dict[str, tuple[Callable[[Path, int, int], Case], tuple[int, ...]]] = {
    "realistic": (realistic, (15, 20, 30, 40, 50, 75, 100, 300)),
    "classes": (partial(realistic, kinds=4), (20, 50, 100, 200)),
    "look-alike": (look_alike, (20, 50, 100, 200)),
    "lower-limit": (partial(banded, least_share=0.9), (30, 100)),
    "narrow-band": (partial(banded, least_share=0.99), (20, 50, 100)),
    "long": (partial(realistic, periods=40), (20, 50, 100)),
    "counts": (partial(realistic, most_count=200), (10, 30, 100)),
    "short-lived": (short_lived, (10, 20, 50, 100, 200)),
}


def shown(cost: float | None, bound: float | None) -> str:
    return "no plan" if cost is None else f"{cost:,.0f} ({1 - (bound or 0) / cost:.3%})"


def fleets(patterns: list[str]) -> Iterator[tuple[str, Case]]:
    for kind, (make_case, sizes) in KINDS.items():
        for seed, assets in enumerate(sizes):
            if any(fnmatch(f"{kind}-{assets}", pattern) for pattern in patterns):
                with tempfile.TemporaryDirectory() as scratch:
                    yield f"{kind}-{assets}", make_case(Path(scratch), assets, seed)


def compare_with_peers(seconds: float, patterns: list[str]) -> None:
    print(f"| fleet | wearplan: cost (proved gap) in {seconds:g} s | {' | '.join(PEERS)} |\n| --- | --- | --- | --- |")
    as_cheap = []
    for name, case in fleets(patterns):
        result, file = solve(case, time_limit=seconds), Path(case.files[0]).with_name("fleet.mps")
        export_model(case, file)
        peers = [solved_by_peer(peer, file, seconds)[1] for peer in PEERS]
        cells = [shown(*each) for each in [(result.objective, result.bound), *peers]]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        least = min((cost for cost, _ in peers if cost is not None), default=np.inf)
        as_cheap.append((result.objective or np.inf) <= least * (1 + SAME_COST))
    print(f"\nAt most {SAME_COST:.2%} costlier than either peer: {sum(as_cheap)} of {len(as_cheap)}.")


def count_proofs(seconds: float, patterns: list[str]) -> None:
    print("| fleet | cost (proved gap) | seconds |\n| --- | --- | --- |")
    proved = []
    for name, case in fleets(patterns):
        if not name.startswith("short-lived") and case.assets.counts.sum() <= 100:
            started = time.perf_counter()
            result = solve(case, time_limit=seconds, gap=PROVED)
            cells = shown(result.objective, result.bound), f"{time.perf_counter() - started:.0f}"
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
            proved.append(result.gap is not None and result.gap <= PROVED)
    print(f"\nProved within {PROVED:.1%} in {seconds:g} s: {sum(proved)} of {len(proved)}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=10, help="for each solver and fleet (default: 10)")
    parser.add_argument(
        "fleets", nargs="*", default=["*"], help="names such as realistic-30 or 'long-*' (default: all)"
    )
    parser.add_argument(
        "--proofs", action="store_true", help="run wearplan alone, on the realistic fleets of up to 100 machines"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    (count_proofs if arguments.proofs else compare_with_peers)(arguments.seconds, arguments.fleets)
