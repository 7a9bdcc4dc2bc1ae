"""`preventive` with a level for each visit: how far the search reaches, and how many random cases the MINLP proves."""

import sys
import time
from statistics import median

import numpy as np
from measuring import print_heading, print_row
from random_cases import Case, random_case

from wearplan.data import read_case
from wearplan.runners import compare, solve

BATHTUB = {"law": "table", "per_period": [2, 1, 0.7, 1, 2, 3.5, 5, 8]}


def random_visits(seed: int) -> Case:
    """A random case of 1 to 39 visits with a level for each, and half of the time a pro-rata warranty."""
    case, rng = random_case("preventive", seed), np.random.default_rng(seed)
    case["maintenance"]["level_by_visit"] = True
    if rng.random() < 0.5:
        case["warranty"]["pro_rata_from"] = case["warranty"]["length"] * rng.choice([0, rng.random()])
    return case


def reach(name: str, changes: Case) -> None:
    """The bundled case with more visits, each cheaper in proportion."""
    figures = []
    for visits in (24, 120, 400):
        costs = [cost * 24 / visits for cost in (20, 50, 120, 150, 170)]
        maintenance = {"interval": 0.333 * 24 / visits, "costs": costs, "level_by_visit": True}
        case, started = read_case("preventive", changes | {"maintenance": maintenance}), time.process_time()
        result = solve(case)
        doubt = "" if result.status == "optimal" else f" to a gap of {result.gap:.2%}"
        figures.append(f"{visits} visits in {time.process_time() - started:.2g} s{doubt}")
    print_row(f"the search, {name}, CPU time", "; ".join(figures))


def random_cases(count: int) -> None:
    proved, seconds, worst = 0, [], 0.0
    for seed in range(count):
        comparison = compare(random_visits(seed), time_limit=10, runs=2000)
        search, model = comparison.results
        seconds.append(model.seconds)
        if comparison.agree and search.status == model.status == "optimal":
            proved += 1
            worst = max(worst, abs(model.objective - search.objective) / (search.objective or 1))
        else:
            print(
                f"seed {seed}: {search.status}, {model.status} at {model.gap}; {comparison.disagreements}",
                file=sys.stderr,
            )
    figure = f"{proved} proved, median {median(seconds):.2f} s; costs within {worst:.0e}"
    print_row(f"the MINLP, {count} random cases", figure)


if __name__ == "__main__":
    print_heading()
    reach("Weibull", {})
    reach("a bathtub table", {"failures": BATHTUB})
    reach("a function", {"failures": lambda age: age**2 / 4 + np.sqrt(age)})
    random_cases(100)
