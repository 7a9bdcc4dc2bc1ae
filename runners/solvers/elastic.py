"""Why a model is infeasible: let some rows give, and find the least that they must."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...formulations.core.solver import PyomoModel, PyomoRow, Request
from .exact import breaches, solve_exactly
from .guarded import solver_for
from .program import program_of
from .scaling import units_for

MOST_SECONDS = 30.0


def least_violation(
    model: PyomoModel, rows: Sequence[PyomoRow], name: str | None, request: Request
) -> Mapping[PyomoRow, float] | None:
    """Each row's breach counts in units of its largest coefficient: a budget's in machines, like a shop's."""
    program = program_of(model)
    if program.nonlinear or not rows:
        return None
    number_of = {row: number for number, row in enumerate(program.rows)}
    soft = np.array([number_of[row] for row in rows])
    largest = abs(program.matrix[soft]).max(axis=1).toarray().ravel()
    largest[largest == 0] = 1
    slacks = 2 * len(soft)
    give = sparse.csr_array(
        (np.concatenate([largest, -largest]), (np.tile(soft, 2), np.arange(slacks))), shape=(len(program.rows), slacks)
    )
    elastic = replace(
        program,
        cost=np.concatenate([np.zeros(len(program.cost)), np.ones(slacks)]),
        offset=0.0,
        matrix=sparse.hstack([program.matrix, give], format="csr"),
        lower=np.concatenate([program.lower, np.zeros(slacks)]),
        upper=np.concatenate([program.upper, np.full(slacks, np.inf)]),
        integer=np.concatenate([program.integer, np.zeros(slacks, dtype=bool)]),
    )
    seconds = min(MOST_SECONDS, request.time_limit or MOST_SECONDS)
    request = replace(request, gap=1e-6, time_limit=seconds, started=time.monotonic())
    solved = solve_exactly(elastic, solver_for(program, name), units_for(elastic), request)
    if solved.x is None:
        return None
    excess = breaches(program, solved.x[: len(program.cost)], units_for(program))
    return {program.rows[number]: float(excess[number]) for number in np.flatnonzero(excess).tolist()}
