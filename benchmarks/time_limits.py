"""How long each command takes under a time limit, after start-up.

python benchmarks/time_limits.py [WORD]

Start-up is the time that a process takes to load wearplan and read the case. WORD selects the rows that contain it.
"""

import sys
import tempfile
from pathlib import Path

from fleet_cases import write_fleet
from measuring import WEARPLAN, print_heading, print_row, run

READ = "import sys, wearplan.runners.cli.app, wearplan.data; wearplan.data.read_case(sys.argv[1])"
# The command, the number of assets or the name of an example, and the limit in seconds.
ROWS = (
    ("solve", 10_000, 2),
    ("solve", 100_000, 10),
    ("solve --method milp", 50, 5),
    ("solve --method milp", 1_000, 5),
    ("solve --uncertainty --draws 10000", "pumps", 3),
    ("compare", 200, 5),
    ("compare", 10_000, 5),
    ("compare --runs 10000000", "horizon", 2),
    ("sensitivity", 20, 1),
    ("warranty --length 4", 200, 4),
    ("report --out {folder}/report.html", 200, 8),
)


def main(folder: Path, word: str) -> None:
    for command, size, limit in ROWS:
        label = f"`{command.split(' --out')[0]}`, " + (f"{size:,} assets" if isinstance(size, int) else f"`{size}`")
        if word in label:
            case = write_fleet(folder / str(size), size) if isinstance(size, int) else size
            start_up = run([sys.executable, "-c", READ, case]).seconds
            words = [each.format(folder=folder) for each in command.split()]
            finished = run([WEARPLAN, *words, case, "--time-limit", str(limit)], statuses=(0, 3))
            print_row(label, f"{finished.seconds - start_up:.1f} s under a limit of {limit} s")


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1] if sys.argv[1:] else "")
