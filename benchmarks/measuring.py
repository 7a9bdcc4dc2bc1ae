"""What the benchmarks share. A speed is a ratio to a peer that is measured in the same run."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

WEARPLAN = str(Path(sys.executable).with_name("wearplan"))


def best_seconds(*contenders: Callable[[], object], repeats: int) -> list[float]:
    """The best time of each. They take turns, so that a busy spell hits them all, after one run to warm up."""
    best = [float("inf")] * len(contenders)
    for repeat in range(repeats + 1):
        for position, contender in enumerate(contenders):
            started = time.perf_counter()
            contender()
            if repeat:
                best[position] = min(best[position], time.perf_counter() - started)
    return best


@dataclass(frozen=True)
class Finished:
    seconds: float
    megabytes: float
    output: str


# A forked child starts with its parent's peak memory, so a small process stands in between.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run(command: Sequence[str | Path], statuses: Sequence[int] = (0,)) -> Finished:
    """A whole command's wall time and peak memory."""
    done = subprocess.run([sys.executable, "-S", "-c", _WATCHER, *command], capture_output=True, text=True)
    if done.returncode not in statuses:
        raise RuntimeError(f"{command} ended with {done.returncode}: {done.stderr}")
    output, _, usage = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, usage.split())
    return Finished(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)


def solved(
    case: Path | str, folder: Path, *options: str, program: Sequence[str] = (WEARPLAN,)
) -> tuple[Finished, dict]:
    """The whole `solve` command, and the result that it wrote into the folder."""
    plan = folder / "plan.json"
    finished = run([*program, "solve", case, "--out", plan, *options])
    return finished, json.loads(plan.read_text())


def solved_by_peer(peer: str, model: Path, seconds: float) -> tuple[Finished, list[float | None]]:
    """A peer's whole run on an exported MILP, and its cost and bound."""
    finished = run([sys.executable, Path(__file__).with_name("fleet_peer.py"), peer, model, str(seconds)])
    return finished, json.loads(finished.output)


def print_heading() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| measure | result |\n| --- | --- |")


def print_row(measure: str, figure: str) -> None:
    print(f"| {measure} | {figure} |", flush=True)
