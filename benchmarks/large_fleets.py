"""The whole command's gap, time and memory on large and long fleets."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from earlier import unpack
from fleet_cases import write_fleet
from measuring import WEARPLAN, print_heading, print_row, solved

# Assets, periods and options.
HUNDRED_THOUSAND, MILLION = (100_000, 20, "--gap 1e-5"), (1_000_000, 20, "--gap 1e-5")
ROWS = ((200, 120, "--gap 0.01"), (200, 200, ""), (10_000, 20, "--time-limit 2"), HUNDRED_THOUSAND)


def measure(folder: Path, assets: int, periods: int, options: str, program: Sequence[str] = (WEARPLAN,)) -> float:
    """Print the row of one solve, and return its seconds."""
    finished, result = solved(write_fleet(folder, assets, periods=periods), folder, *options.split(), program=program)
    print_row(
        f"{assets:,} assets, {periods} periods" + (f", `{options}`" if options else ""),
        f"a gap of {100 * result['gap']:.2g}%, in {finished.seconds:.1f} s and {finished.megabytes:,.0f} MB",
    )
    return finished.seconds


def compare_with(commit: str, folder: Path) -> None:
    unpack(commit, folder / "earlier")
    earlier = ("env", f"PYTHONPATH={folder / 'earlier'}", sys.executable, "-m", "wearplan.runners")
    ratio = measure(folder, *HUNDRED_THOUSAND) / measure(folder, *HUNDRED_THOUSAND, earlier)
    print_row(f"the first, against the second by `{commit}`", f"{ratio:.2f} of the time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="solve a million assets instead")
    parser.add_argument("--against", metavar="COMMIT", help="time 100,000 assets beside an earlier commit instead")
    arguments = parser.parse_args()
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.against:
            compare_with(arguments.against, Path(scratch))
        else:
            for row in [MILLION] if arguments.million else ROWS:
                measure(Path(scratch), *row)
