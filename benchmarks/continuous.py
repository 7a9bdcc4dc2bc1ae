"""The search beside SCIP on the families in continuous time, and how many random cases SCIP proves in ten seconds."""

import sys
import time
from statistics import median

from measuring import WEARPLAN, best_seconds, print_heading, print_row, run
from random_cases import PROBLEMS, discounted_case, random_case, unequal_case

from wearplan.data import read_case
from wearplan.runners import compare, solve

EXTENSIONS = {"discounted": discounted_case, "unequal": unequal_case}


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
    print_row(f"`{problem}`, {count} random cases", figure)


def extended_life_cycles(name: str, count: int) -> None:
    """In CPU time. Neither method need prove these, so the figures are how often each does, and what is left."""
    cases, seconds, searches, models, clashes = EXTENSIONS[name], [], [], [], 0
    for seed in range(count):
        started = time.process_time()
        search = solve(cases(seed))
        seconds.append(time.process_time() - started)
        model = solve(cases(seed), method="minlp", time_limit=10)
        searches.append(search)
        models.append(model)
        for one, other in ((search, model), (model, search)):
            clashes += (one.bound or 0) > (other.objective or float("inf")) * (1 + 1e-6)
    proved = [sum(each.status == "optimal" for each in results) for results in (searches, models)]
    widest = max(1 if each.gap is None else each.gap for each in searches)
    figure = (
        f"the search proves {proved[0]} (median {median(seconds):.2f} s, most {max(seconds):.1f} s, widest gap "
        f"{widest:.0e}); SCIP proves {proved[1]} in 10 s; {clashes} contradict"
    )
    print_row(f"`lifecycle`, {name}, {count} random cases", figure)


if __name__ == "__main__":
    print_heading()
    for name in sys.argv[1:] or (*PROBLEMS, *EXTENSIONS):
        if name in EXTENSIONS:
            extended_life_cycles(name, 100)
        else:
            reference(name)
            random_cases(name, 100)
    seconds = run([WEARPLAN, "reproduce"]).seconds
    print_row("`wearplan reproduce`", f"{seconds:.1f} s")
