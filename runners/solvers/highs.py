"""HiGHS, given arrays directly: several times as fast as Pyomo's own hand-over, with every status checked."""

from typing import Any

import highspy
import numpy as np

from .highs_setup import new_highs, require
from .program import Attempt, Program, Settings


def run_highs(program: Program, settings: Settings) -> Attempt:
    attempt = _run(program, settings, "choose")
    if attempt.status in ("infeasible", "unbounded") or attempt.reason == "HiGHS ended with: Unknown":
        # Presolve can call a barely feasible model infeasible, and cannot tell infeasible from unbounded.
        return _run(program, settings, "off")
    return attempt


def _run(program: Program, settings: Settings, presolve: str) -> Attempt:
    seconds = np.inf if settings.seconds is None else float(settings.seconds)
    matrix, is_mip = program.matrix, bool(program.integer.any())
    # No rounding mends an LP's solution, so it must keep its rows as closely as `exact.py` checks them.
    closely = {} if is_mip else {"primal_feasibility_tolerance": 1e-10}
    highs = new_highs(mip_rel_gap=float(settings.gap), time_limit=seconds, presolve=presolve, **closely)
    status = highs.passModel(
        *(len(program.cost), len(program.row_lower), matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.integer.astype(np.int32),
    )
    require(status, "take the model")
    if settings.start is not None:
        known = np.flatnonzero(~np.isnan(settings.start)).astype(np.int32)
        highs.setSolution(len(known), known, settings.start[known])
    _run_interruptibly(highs)

    ending, info, states = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if ending == states.kInfeasible:
        return Attempt("infeasible")
    if ending in (states.kUnbounded, states.kUnboundedOrInfeasible):
        return Attempt("unbounded")
    proved = ending == states.kOptimal
    bound = info.mip_dual_bound if is_mip else info.objective_function_value if proved else -np.inf
    bound = bound if np.isfinite(bound) and (proved or info.mip_node_count > 0 or bound != 0) else None
    reason = "the time limit ran out" if ending == states.kTimeLimit else None
    reason = None if proved else reason or f"HiGHS ended with: {highs.modelStatusToString(ending)}"
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Attempt("no_solution", bound=bound, reason=reason)
    solution = highs.getSolution()
    duals = np.array(solution.row_dual) if proved and not is_mip else None
    return Attempt("optimal" if proved else "feasible", np.array(solution.col_value), bound, duals, reason)


def _run_interruptibly(highs: Any) -> None:
    """In a thread, since a bare `run` ignores Ctrl-C until it ends."""
    highs.HandleUserInterrupt = True
    thread = highs.startSolve()
    try:
        while thread.is_alive():
            thread.join(0.1)
    except KeyboardInterrupt:
        highs.cancelSolve()
        highs.wait(0.5)
        raise
