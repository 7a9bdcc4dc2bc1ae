"""The whole command's gap, time and memory on large and long fleets.

python benchmarks/large_fleets.py [--million]
"""

import json
import sys
import tempfile
from pathlib import Path

from fleet_cases import write_fleet
from measuring import WEARPLAN, print_heading, print_row, run

# Assets, periods and options.
ROWS = ((200, 120, "--gap 0.01"), (200, 200, ""), (10_000, 20, "--time-limit 2"), (100_000, 20, "--gap 1e-5"))
MILLION = (1_000_000, 20, "--gap 1e-5")


def measure(folder: Path, assets: int, periods: int, options: str) -> None:
    plan = folder / "plan.json"
    finished = run([WEARPLAN, "solve", write_fleet(folder, assets, periods=periods), "--out", plan, *options.split()])
    gap = json.loads(plan.read_text())["gap"]
    print_row(
        f"{assets:,} assets, {periods} periods" + (f", `{options}`" if options else ""),
        f"a gap of {100 * gap:.2g}%, in {finished.seconds:.1f} s and {finished.megabytes:,.0f} MB",
    )


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        for row in [MILLION] if "--million" in sys.argv else ROWS:
            measure(Path(scratch), *row)
