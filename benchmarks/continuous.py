"""The search beside SCIP on the families in continuous time, and how many random cases SCIP proves in ten seconds."""

import sys
from statistics import median

from measuring import WEARPLAN, best_seconds, print_heading, print_row, run
from random_cases import PROBLEMS, random_case

from wearplan.data import read_case
from wearplan.runners import compare, solve


def reference(problem: str) -> None:
    case = read_case(problem)
    search, model = best_seconds(lambda: solve(case), lambda: solve(case, solver="scip"), repeats=3)
    print_row(
        f"`{problem}` example", f"search {search * 1e3:.1f} ms, SCIP {model * 1e3:.0f} ms: {model / search:.0f} times"
    )


def random_cases(problem: str, count: int) -> None:
    proved, seconds, worst_cost, worst_decision = 0, [], 0.0, 0.0
    for seed in range(count):
        comparison = compare(random_case(problem, seed), time_limit=10)
        search, model = comparison.results
        if comparison.disagreements or search.status != "optimal":
            print(f"{problem}, seed {seed}: the search is {search.status}; {comparison.disagreements}", file=sys.stderr)
        seconds.append(model.seconds)
        if model.status == "optimal" and comparison.agree:
            proved += model.seconds <= 10
            worst_cost = max(worst_cost, abs(model.objective - search.objective) / (search.objective or 1))
            for name, value in search.decisions.items():
                if not isinstance(value, str):
                    size = 1 if name in ("level", "improvement") else value or 1
                    worst_decision = max(worst_decision, abs(model.decisions[name] - value) / size)
        else:
            print(f"{problem}, seed {seed}: SCIP is {model.status} at a gap of {model.gap}", file=sys.stderr)
    agreement = f"costs within {worst_cost:.0e}, decisions within {worst_decision:.0e}"
    figure = f"{proved} proved, median {median(seconds):.2f} s; {agreement}"
    print_row(f"`{problem}`, {count} random cases", figure, "all in 10 s", proved == count)


if __name__ == "__main__":
    print_heading()
    for problem in sys.argv[1:] or PROBLEMS:
        reference(problem)
        random_cases(problem, 100)
    seconds = run([WEARPLAN, "reproduce"]).seconds
    print_row("`wearplan reproduce`", f"{seconds:.1f} s", "under a minute", seconds < 60)
