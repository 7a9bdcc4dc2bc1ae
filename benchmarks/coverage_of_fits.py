"""How often 95% intervals hold the truth, and how often the tests raise a false alarm at 5%.

python benchmarks/coverage_of_fits.py [LOGS]
"""

import sys
import warnings
from collections import Counter

import numpy as np
from simulated_logs import Design

from wearplan.data import CaseError, CaseWarning, fit

POWER, LOGLINEAR = {"alpha": 0.1, "beta": 2.0}, {"intercept": -1.5, "slope": 0.25}
DESIGNS = {
    "power, 3 units": Design(POWER, 3),
    "power, 30 units first seen late": Design(POWER, 30, latest_start=4),
    "constant rate, 10 units": Design({"alpha": 0.6, "beta": 1.0}, 10),
    "log-linear, 10 units": Design(LOGLINEAR, 10),
    "power with age reduction, 30 units": Design({"alpha": 0.1, "beta": 2.4, "age_reduction": 1.8}, 30, 12, 0, 3),
    "power with improvement, 30 units": Design({"alpha": 0.1, "beta": 2.4, "improvement": 0.6}, 30, 12, 0, 3),
    "power with a share of the age, 30 units": Design(
        {"alpha": 0.1, "beta": 2.4, "age_reduction_share": 0.5}, 30, 12, 0, 3
    ),
}


def measure(design: Design, logs: int, rng: np.random.Generator) -> str:
    covered, alarms, failures, estimates = Counter(), Counter(), [], []
    for _ in range(logs):
        try:
            fitted = fit(design.draw(rng), **design.options)
        except CaseError:
            continue  # It counts as a miss.
        failures.append(fitted.failures)
        estimates.append([fitted.parameters.get(name, np.nan) for name in design.truth])
        for name, value in design.truth.items():
            low, high = fitted.intervals.get(name, (np.nan, np.nan))
            covered[name] += low <= value <= high
        alarms.update(name for name, check in fitted.checks.items() if check.rejects)
    shares = {name: covered[name] / logs for name in design.truth}
    medians = zip(np.nanmedian(estimates, axis=0), design.truth.values(), strict=True)
    tests = ["goodness_of_fit", "units_differ", *["trend"] * (design.truth.get("beta") == 1)]
    cells = (
        f"{np.mean(failures):.0f}",
        ", ".join(f"{median:.3g} ({truth:g})" for median, truth in medians),
        ", ".join(f"{name} {share:.1%}" for name, share in shares.items()),
        ", ".join(f"{alarms[name] / logs:.1%}" for name in tests),
    )
    return " | ".join(cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
    print(f"{count:,} logs of each design. False alarms are of the tests of fit, of the units and of the trend.\n")
    print("| design | failures | median estimate (truth) | coverage | false alarms |\n" + "| --- " * 5 + "|")
    for number, (title, each) in enumerate(DESIGNS.items()):
        print(f"| {title} | {measure(each, count, np.random.default_rng(number))} |", flush=True)
