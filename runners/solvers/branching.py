"""Whole numbers for a solver that has none, such as Ipopt, which would treat them as continuous in silence."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .program import Attempt, Program, Settings

MOST_NODES = 200


def branch(
    solve: Callable[[Program, Settings], Attempt],
    cost_of: Callable[[np.ndarray], float],
    program: Program,
    settings: Settings,
) -> Attempt:
    """Depth-first branch and bound. Its solves are local, so it proves nothing."""
    started = time.monotonic()
    waiting, best, best_cost = [replace(program, integer=np.zeros_like(program.integer))], None, np.inf
    for _ in range(MOST_NODES):
        seconds = None if settings.seconds is None else settings.seconds - (time.monotonic() - started)
        if not waiting or (seconds is not None and seconds <= 0):
            break
        node = waiting.pop()
        attempt = solve(node, replace(settings, seconds=seconds))
        if attempt.status != "optimal" or attempt.x is None or cost_of(attempt.x) >= best_cost:
            continue
        x = attempt.x
        distance = np.abs(x - np.round(x)) * program.integer
        if distance.max() > 1e-5:
            column = int(np.argmax(np.where(distance > 1e-5, x - np.floor(x), -1)))
            above, below = node.lower.copy(), node.upper.copy()
            above[column], below[column] = np.ceil(x[column]), np.floor(x[column])
            waiting += [replace(node, upper=below), replace(node, lower=above)]
        elif (node.lower < node.upper)[program.integer].any() and not program.integer.all():
            lower, upper = (np.where(program.integer, np.round(x), side) for side in (node.lower, node.upper))
            waiting.append(replace(node, lower=lower, upper=upper))
        else:
            best, best_cost = x, cost_of(x)
    if best is None:
        return Attempt("no_solution", reason="the solver has no integer variables, and branching found no solution")
    return Attempt("optimal", best)
