"""Reading and fitting long logs, beside pandas and SurPyval."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import WEARPLAN, best_seconds, print_heading, print_row, run

from wearplan.data import CaseWarning, fit


def long_log(events: int, per_unit: int) -> pd.DataFrame:
    """Given their number, a power law's failures are independent draws from its cumulative curve."""
    rng, units = np.random.default_rng(0), events // per_unit
    ends = rng.uniform(5, 10, units)
    unit = rng.choice(units, events - units, p=ends**1.8 / (ends**1.8).sum())
    failures = pd.DataFrame({"unit": unit, "age": ends[unit] * rng.random(len(unit)) ** (1 / 1.8), "event": "failure"})
    log = pd.concat([failures, pd.DataFrame({"unit": np.arange(units), "age": ends, "event": "end"})])
    return log.sort_values(["unit", "age"], ignore_index=True)


def as_export(log: pd.DataFrame) -> pd.DataFrame:
    """With dates and named assets, in order of date."""
    dates = np.datetime64("2010-01-02") + (log["age"].to_numpy() * 365.25).astype("timedelta64[D]")
    export = pd.DataFrame({"Asset": "P-" + log["unit"].astype(str), "Reported": dates, "Work type": log["event"]})
    return export.sort_values("Reported")


def against_pandas(title: str, log: pd.DataFrame, path: Path, *options: str) -> None:
    log.to_csv(path, index=False)
    ours, with_scipy, alone = best_seconds(
        lambda: run([WEARPLAN, "fit", path, "--json", *options]),
        lambda: run([sys.executable, "-c", f"import pandas, scipy.optimize; pandas.read_csv({str(path)!r})"]),
        lambda: run([sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})"]),
        repeats=3,
    )
    figure = f"{ours / with_scipy:.2f} times `read_csv` and the imports ({ours / alone:.2f} without SciPy's)"
    print_row(f"a million events, {title}", figure)


def log_likelihood(log: pd.DataFrame, alpha: float, beta: float) -> float:
    failed, ends = (log["age"][log["event"] == event].to_numpy() for event in ("failure", "end"))
    return float(np.log(alpha * beta * failed ** (beta - 1)).sum() - alpha * (ends**beta).sum())


def arrays_of(log: pd.DataFrame) -> dict[str, np.ndarray]:
    return {"x": log["age"].to_numpy(), "i": log["unit"].to_numpy(), "c": (log["event"] == "end").to_numpy(int)}


def against_surpyval(log: pd.DataFrame, path: Path) -> None:
    from surpyval.recurrent import CrowAMSAA

    log.to_csv(path, index=False)
    arrays = arrays_of(log)
    for source, ours, theirs in (
        ("in memory", lambda: fit(log), lambda: CrowAMSAA.fit(**arrays)),
        ("from the file", lambda: fit(path), lambda: CrowAMSAA.fit(**arrays_of(pd.read_csv(path)))),
    ):
        own, peers = best_seconds(ours, theirs, repeats=7)
        print_row(f"100,000 events {source}", f"{peers / own:.1f} times as fast as SurPyval")
    peer = CrowAMSAA.fit(**arrays)
    at_one, at_two = peer.cif(np.array([1.0, 2.0]))
    gain = log_likelihood(log, **fit(path).parameters) - log_likelihood(log, at_one, np.log2(at_two / at_one))
    print_row("log-likelihood, less SurPyval's", f"{gain:+.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)
    print_heading()
    with tempfile.TemporaryDirectory() as folder:
        file, many = Path(folder) / "log.csv", long_log(1_000_000, 100)
        against_pandas("10,000 units", many, file)
        against_pandas("100,000 units", long_log(1_000_000, 10), file)
        against_pandas("dated, in order of date", as_export(many), file, "--in-service", "2010-01-01")
        against_surpyval(long_log(100_000, 100), file)
