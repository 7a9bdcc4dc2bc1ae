"""Plants faults in a copy of the source, one at a time, and counts those that `compare` catches.

A fault changes an answer if, with it, either method's optimum differs from the true one or is withheld. `compare` must
catch each such fault, by exiting with 1. Some faults miscost a plan; others cost every plan right and hide the best.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from fault_list import FAULTS, Fault
from measuring import print_heading, print_row

ROOT = Path(__file__).parents[1]
# Prints each method's status, objective and bound, and then the exit status of `compare`.
RUN = """
import contextlib, io, json, sys
from wearplan.runners.cli.app import run

with contextlib.redirect_stdout(printed := io.StringIO()):
    status = run(["compare", *sys.argv[1:], "--json"])
results = json.loads(printed.getvalue())["results"] if printed.getvalue() else []
print(json.dumps([[[each["objective"], each["bound"]] for each in results], status]))
"""


def compared(fault: Fault, is_planted: bool) -> tuple[list[list[float | None]], int]:
    """Return each method's objective and bound in the fault's case, and the exit status of `compare`."""
    with tempfile.TemporaryDirectory() as folder:
        for package in ("formulations", "data", "runners"):
            shutil.copytree(ROOT / package, Path(folder, "wearplan", package))
        if is_planted:
            path = Path(folder, "wearplan", fault.file)
            path.write_text(path.read_text("utf-8").replace(fault.old, fault.new), "utf-8")
        command = [sys.executable, "-c", RUN, fault.example, *fault.options]
        done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{fault.name}: {done.stderr.decode()}")
    return json.loads(done.stdout)


def differ(one: list[list[float | None]], other: list[list[float | None]]) -> bool:
    pairs = [pair for a, b in zip(one, other, strict=False) for pair in zip(a, b, strict=True)]
    return len(one) != len(other) or any(a != b and (None in (a, b) or abs(a - b) > 1e-5 * abs(b)) for a, b in pairs)


def main() -> int:
    true, changing, caught = {}, 0, 0
    for fault in FAULTS:
        if (case := (fault.example, fault.options)) not in true:
            true[case], status = compared(fault, is_planted=False)
            assert status == 0, f"{fault.example} fails with no fault"
        answers, status = compared(fault, is_planted=True)
        is_changed = differ(answers, true[case])
        changing, caught = changing + is_changed, caught + (is_changed and status == 1)
        print_row(fault.name, "changes no answer" if not is_changed else "caught" if status == 1 else "MISSED")
    print_row("in all", f"{caught} caught of the {changing} that change an answer, out of {len(FAULTS)}")
    return caught < changing


if __name__ == "__main__":
    print_heading()
    sys.exit(main())
