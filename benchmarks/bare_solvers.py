"""Solves every bundled case's Pyomo model, after pickling, under a bare `SolverFactory` with no help from wearplan.

The optimum must be wearplan's. For a fleet the LP relaxation is solved, and must give the decomposition's bound.
"""

import pickle
import sys
import warnings

import pyomo.environ as pyo
from measuring import print_heading, print_row

from wearplan.data import read_case
from wearplan.data.examples import example_paths
from wearplan.formulations import build_model
from wearplan.runners import solve

LINEAR_SOLVERS = ("highs", "cbc", "glpk", "scip_direct")
# A larger LP goes to HiGHS alone: the others take minutes and gigabytes.
MOST_VARIABLES = 100_000


def main(names: list[str]) -> None:
    for name in names:
        case = read_case(name)
        is_fleet, is_linear = case.problem == "fleet", case.problem in ("horizon", "fleet")
        result = solve(case, method="decomposition") if is_fleet else solve(case)
        model, errors = pickle.loads(pickle.dumps(build_model(case))), []
        if is_fleet:
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
        linear_solvers = LINEAR_SOLVERS if model.nvariables() <= MOST_VARIABLES else ("highs",)
        for solver in linear_solvers if is_linear else ("scip_direct",):
            pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
            error = pyo.value(model.objective) / (result.bound if is_fleet else result.objective) - 1
            errors.append(f"{solver} {error:+.0e}")
        print_row(f"`{name}`, relative error", ", ".join(errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_heading()
    main(sys.argv[1:] or list(example_paths()))
