"""The time and memory of `wearplan verify` on 100,000 assets, beside those of the solve that it checks."""

import tempfile
from pathlib import Path

from fleet_cases import write_fleet
from measuring import WEARPLAN, print_heading, print_row, run

if __name__ == "__main__":
    print_heading()
    with tempfile.TemporaryDirectory() as scratch:
        case, result = write_fleet(Path(scratch), 100_000), Path(scratch, "result.json")
        solved, verified = run([WEARPLAN, "solve", case, "--out", result]), run([WEARPLAN, "verify", case, result])
    ratio = verified.seconds / solved.seconds
    print_row("100,000 assets", f"{ratio:.2f} of the solve's {solved.seconds:.0f} s, in {verified.megabytes:.0f} MB")
