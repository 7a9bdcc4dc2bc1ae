"""The bundled base cases in this working tree, against the same in an earlier commit.

python benchmarks/earlier.py [COMMIT]

The two take turns in fresh processes. The earlier commit is also timed against itself, which shows the noise.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measuring import print_heading, print_row

ROOT = Path(__file__).parents[1]
PACKAGES = ("formulations", "data", "runners")
TURNS = 5

WORK = """
import json, subprocess, sys, timeit
import wearplan.runners
from wearplan.data import read_case
from wearplan.runners import compare, solve, sweep

assert wearplan.runners.__file__.startswith(sys.argv[1])
command = [sys.executable, "-m", "wearplan.runners", "solve", "horizon"]
grid = {"failures.beta": [1.1 + i / 200 for i in range(100)], "replacement.price": list(range(1000, 2000, 10))}
work = {
    "`wearplan solve horizon`, the whole command": (lambda: subprocess.check_output(command), 5),
    "`horizon`, read and solved": (lambda: solve("horizon"), 200),
    "`horizon`, 1,200 periods": (lambda: solve(read_case("horizon", {"periods": 1200})), 5),
    "`horizon`, compared": (lambda: compare("horizon"), 10),
    "`horizon`, a sweep of 10,000 points": (lambda: sweep("horizon", grid), 3),
    "`fleet`": (lambda: solve("fleet"), 2),
    **{
        f"`{name}`": (lambda name=name: solve(name), 30)
        for name in ("lifecycle", "post_warranty", "repair_level", "preventive")
    },
}
print(json.dumps({name: min(timeit.repeat(job, number=1, repeat=repeats)) for name, (job, repeats) in work.items()}))
"""


def seconds_in(folder: Path) -> dict[str, float]:
    variables = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    return json.loads(subprocess.check_output([sys.executable, "-c", WORK, folder], cwd=folder, env=variables))


def unpack(commit: str, folder: Path) -> None:
    """Write that commit's package into the folder, which can then stand on PYTHONPATH."""
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "wearplan", filter="data")


def main(commit: str, scratch: Path) -> None:
    then, now = scratch / "then", scratch / "now"
    unpack(commit, then)
    (now / "wearplan").mkdir(parents=True)
    for package in PACKAGES:
        (now / "wearplan" / package).symlink_to(ROOT / package)
    turns = [[seconds_in(folder) for folder in (then, now, then)] for _ in range(TURNS)]
    for name in turns[0][0]:
        earlier, own, again = (min(turn[side][name] for turn in turns) for side in range(3))
        figure = f"{own / earlier:.2f} times as long ({own * 1e3:,.2f} ms against {earlier * 1e3:,.2f} ms)"
        print_row(name, f"{figure}; against itself, {again / earlier:.2f}")


if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1] if sys.argv[1:] else "HEAD", Path(folder))
