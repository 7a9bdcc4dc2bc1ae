"""Solve an exported MILP on two cores, and print its cost and bound as JSON: `fleet_peer.py PEER FILE SECONDS`.

Each peer needs a process of its own, since OR-Tools bundles a HiGHS that clashes with highspy's.
"""

import json
import sys


def by_highs(path: str, seconds: float) -> tuple[float | None, float | None]:
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 2, "mip_rel_gap": 1e-6}.items():
        highs.setOptionValue(name, value)
    highs.readModel(path)
    highs.setOptionValue("time_limit", seconds)
    highs.run()
    info = highs.getInfo()
    has_plan = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return (info.objective_function_value, info.mip_dual_bound) if has_plan else (None, None)


def by_cp_sat(path: str, seconds: float) -> tuple[float | None, float | None]:
    from ortools.linear_solver.python import model_builder

    model, solver = model_builder.Model(), model_builder.Solver("sat")
    if not model.import_from_mps_file(path):
        raise ValueError(f"OR-Tools cannot read {path}")
    solver.set_time_limit_in_seconds(seconds)
    solver.set_solver_specific_parameters("num_workers: 2, relative_gap_limit: 1e-6")
    status, statuses = solver.solve(model), model_builder.SolveStatus
    if status in (statuses.OPTIMAL, statuses.FEASIBLE):
        return solver.objective_value, solver.best_objective_bound
    if status != statuses.NOT_SOLVED:
        raise RuntimeError(f"CP-SAT ended with {status}: {solver.status_string}")
    return None, None


peer, file, limit = sys.argv[1:]
print(json.dumps({"HiGHS": by_highs, "CP-SAT": by_cp_sat}[peer](file, float(limit))))
