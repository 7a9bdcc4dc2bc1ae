"""Refuse solver options that the solver would ignore, or that would mean something else in the scaled program."""

import io
import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...formulations.core.errors import CaseError
from .attempts import run_solver
from .choice import SolverChoice
from .program import Program, Settings
from .scaling import Units

# The options whose values are amounts of the objective. CBC takes a name's first letters for the name.
_IN_OBJECTIVE_UNITS = re.compile(
    r"abs_?(mip)?_?gap|gap_?abs|absstop|^epsa$|^allow(a|ab|abl|able|ableg\w*)?$|^inc(r\w*)?$|objdifference"
    r"|cutoff$|^cutof?$|objective_(bound|target)|limits/(primal|dual|objectivestop)|best(obj|bd)stop|^obj[ul]l$",
    re.IGNORECASE,
)
# What solvers print about an option before they go on without it.
_COMPLAINT = re.compile(
    r"^.*(no match for|short match for|multiple matches|was provided for|possible options for|illegal for|"
    r"unknown (parameter|option|keyword)|invalid (option|parameter)|not a valid|no parameters matching).*$",
    re.IGNORECASE | re.MULTILINE,
)


def check_options(solver: SolverChoice) -> None:
    """Raise CaseError for an option or a value that the solver does not take. Each is tried on a tiny program."""
    for name, value in {**solver.config, **solver.options}.items():
        if _IN_OBJECTIVE_UNITS.search(name) and value not in (0, "0"):
            raise CaseError(
                f"the solver option {name} is an amount of the objective, and the solver gets a scaled objective. "
                "Give a relative gap, or a constraint on model.cost"
            )
    if not solver.options or _complaint(solver) is None or _complaint(replace(solver, options={})) is not None:
        return
    for name, value in solver.options.items():
        if complaint := _complaint(replace(solver, options={name: value})):
            raise CaseError(f"{solver.name} does not take the option {name}={value}: {complaint}")
    raise CaseError(f"{solver.name} does not take these options together: {_complaint(solver)}")


def _complaint(solver: SolverChoice) -> str | None:
    """Minimise x for 1 <= x <= 2, and return what the solver says against its options, if anything."""
    one, log = np.ones(1), io.StringIO()
    program = Program(one, 0.0, sparse.csr_array([[1.0]]), one, np.full(1, np.inf), 0 * one, 2 * one, one < 0)
    attempt = run_solver(replace(solver, log=log), program, Units(one, one, 1.0), Settings(0.0, None))
    if printed := _COMPLAINT.search(log.getvalue()):
        return " ".join(printed[0].split())
    return str(attempt.reason).removeprefix(f"{solver.name} failed: ") if attempt.failed else None
