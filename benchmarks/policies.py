"""Policies against QuantEcon's `DiscreteDP`, on seeded random machines with grades, and on the paper's machine.

QuantEcon's model is written here from the case's numbers, with none of wearplan's code. It has no average cost, so
that is held against the limit of (1 - discount) * value, extrapolated from two small rates.
"""

import warnings
from typing import Any

import numpy as np
from measuring import best_seconds, print_heading, print_row
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

from wearplan.data import CaseWarning, make_case, read_case
from wearplan.runners import solve

CASES = 50


def random_case(rng: np.random.Generator, grades: int, max_age: int) -> dict[str, Any]:
    worsening = np.triu(rng.random((grades, grades)) * 0.4 ** np.abs(np.subtract.outer(*[np.arange(grades)] * 2)))
    return {
        "problem": "horizon",
        "initial_age": int(rng.integers(1, max_age)),
        "failures": {"law": "power", "alpha": rng.uniform(0.5, 2), "beta": rng.uniform(1.1, 1.8)},
        "warranty": {"length": int(rng.integers(0, 4))},
        "repair": {"cost": rng.uniform(100, 200), "cost_in_warranty": rng.uniform(0, 100)},
        "overhaul": {"cost": rng.uniform(200, 900), "age_reduction": int(rng.integers(1, 4))},
        "replacement": {"price": rng.uniform(1000, 6000), "resale": {"first_year": 0.5, "decline": 0.15}},
        "replacement.resale_by": "age",
        "rules": {"max_age": max_age, "max_calendar_age": False},
        "condition": {
            "grades": list(range(grades)),
            "operating_cost": np.cumsum(rng.uniform(0, 1500 / grades, grades)).tolist(),
            "keep": {"transitions": (worsening / worsening.sum(axis=1, keepdims=True)).tolist()},
            "overhaul": {"to": (np.arange(grades) // 2).tolist()},
        },
    }


def by_quantecon(case: dict[str, Any], rate: float, periods: int | None, max_age: int) -> float:
    condition = case.get("condition") or {
        "operating_cost": [0],
        "keep": {"transitions": [[1]]},
        "overhaul": {"to": [0]},
    }
    wear, law, curve = np.array(condition["keep"]["transitions"]), case["failures"], case["replacement"]["resale"]
    warranty, reduction, price = (
        case["warranty"]["length"],
        case["overhaul"]["age_reduction"],
        case["replacement"]["price"],
    )
    age, grade = np.divmod(np.arange((max_age + 1) * len(wear)), len(wear))
    resale = curve["first_year"] * price * (1 - curve["decline"]) ** (age - 1.0)
    is_open = [age < max_age, age >= warranty + reduction, age >= max(warranty, 1)]
    state, action = np.nonzero(np.column_stack(is_open))
    running_age = np.choose(action, [age[state], age[state] - reduction, 0])
    running_grade = np.choose(action, [grade[state], np.take(condition["overhaul"]["to"], grade[state]), 0])
    failures = law["alpha"] * ((running_age + 1.0) ** law["beta"] - running_age ** law["beta"])
    cost = failures * np.where(running_age < warranty, case["repair"]["cost_in_warranty"], case["repair"]["cost"])
    cost += np.take(condition["operating_cost"], running_grade)
    cost += np.choose(action, [0, case["overhaul"]["cost"], price - resale[state]])
    pair, following = np.nonzero(wear[running_grade])
    entries = wear[running_grade[pair], following], (pair, (running_age[pair] + 1) * len(wear) + following)
    model = DiscreteDP(-cost, sparse.csr_matrix(entries, (len(state), len(age))), 1 / (1 + rate), state, action)
    values = model.solve("policy_iteration").v if periods is None else backward_induction(model, periods, resale)[0][0]
    return -values[case.get("initial_age", 0) * len(wear)]


def expected(case: dict[str, Any], rate: float, periods: int | None, max_age: int) -> float:
    if rate or periods:
        return by_quantecon(case, rate, periods, max_age)
    near, nearer = (each / (1 + each) * by_quantecon(case, each, None, max_age) for each in (2e-6, 1e-6))
    return 2 * nearer - near


def agreement(title: str, rate: float, periods: int | None, graded: bool = True) -> None:
    rng, worst = np.random.default_rng(0), {}
    for _ in range(CASES):
        case = random_case(rng, int(rng.integers(2, 8)), max_age := int(rng.integers(8, 30)))
        case = case if graded else {key: value for key, value in case.items() if key != "condition"}
        peer = expected(case, rate, periods, max_age)
        for method in ("dp" if periods else "policy_iteration", "lp"):
            result = solve(case | {"periods": periods or "infinite", "discount_rate": rate}, method=method)
            assert result.status == "optimal", result
            worst[method] = max(worst.get(method, 0), abs(result.objective / peer - 1))
    differences = ", ".join(f"{difference:.0e} by {method}" for method, difference in worst.items())
    print_row(f"{CASES} cases: {title}", f"worst difference {differences}")


def papers_machine() -> None:
    """wearplan is given no last age, and QuantEcon a far one."""
    case = read_case("horizon", {"periods": "infinite", "discount_rate": 0.08})
    difference = abs(solve(case).objective / by_quantecon(case.model_dump(), 0.08, None, 500) - 1)
    print_row("the paper's machine, with no end and no last age", f"difference {difference:.0e}")


def speed(periods: int | None, grades: int = 10, max_age: int = 100) -> None:
    case = random_case(np.random.default_rng(1), grades, max_age)
    whole = case | {"periods": periods or "infinite", "discount_rate": 0.05}
    peer, own = best_seconds(
        lambda: by_quantecon(case, 0.05, periods, max_age), lambda: solve(make_case(whole)), repeats=3
    )
    title = (
        f"{max_age} ages, {grades} grades, {f'{periods} periods' if periods else 'no end'}: read, solved and checked"
    )
    print_row(title, f"{own / peer:.0f} times QuantEcon's bare solve ({own * 1e3:.0f} ms against {peer * 1e3:.1f} ms)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", CaseWarning)
    print_heading()
    agreement("grades, 25 periods", 0.05, 25)
    agreement("no end, discounted", 0.05, None, graded=False)
    agreement("no end, average cost", 0, None, graded=False)
    agreement("grades, no end, discounted", 0.05, None)
    agreement("grades, no end, average cost", 0, None)
    papers_machine()
    speed(50)
    speed(None)
