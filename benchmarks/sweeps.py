"""A batched sweep against a loop over `solve`, its memory as it grows, and two workers against one."""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import WEARPLAN, best_seconds, print_heading, print_row, run

from wearplan.data import read_case
from wearplan.data.loading.reading import revise
from wearplan.runners import solve, sweep


def batched() -> None:
    case = read_case("horizon")
    vary = {"failures.beta": np.linspace(1.1, 1.6, 250), "replacement.price": np.linspace(800, 1800, 400)}
    started = time.perf_counter()
    points = itertools.product(*vary.values())
    looped = [solve(revise(case, dict(zip(vary, values, strict=True)))).objective for values in points]
    peer = time.perf_counter() - started
    np.testing.assert_allclose(sweep(case, vary)["objective"], looped, rtol=1e-12)
    (own,) = best_seconds(lambda: sweep(case, vary), repeats=3)
    figure = f"{peer / own:.0f} times as fast as a loop over `solve` ({own:.2f} s against {peer:.0f} s)"
    print_row("100,000 points", figure)


def memory(folder: Path) -> None:
    command = [
        WEARPLAN,
        "sweep",
        "horizon",
        "--out",
        folder / "sweep.csv",
        "--vary",
        "failures.beta=1.1:1.6:250",
        "--vary",
    ]
    small, large = (run([*command, f"replacement.price=800:1800:{count}"]).megabytes for count in (400, 4000))
    print_row("peak memory", f"{small:.0f} MB at 100,000 points, {large:.0f} MB at a million")


def workers(folder: Path) -> None:
    command = [WEARPLAN, "sweep", "lifecycle", "--solver", "scip", "--out", folder / "sweep.csv"]
    command += ["--vary", "overhaul.improvement=0.5:0.8:100"]
    one, two = (run([*command, "--workers", count]).seconds for count in ("1", "2"))
    print_row("two workers, 100 SCIP solves", f"{one / two:.2f} times as fast as one ({two:.1f} s against {one:.1f} s)")


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        workers(Path(scratch))
        memory(Path(scratch))
    batched()
