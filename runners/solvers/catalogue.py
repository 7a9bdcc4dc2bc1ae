"""Which of Pyomo's solvers are installed, and what each can prove."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed

# Pyomo's other names are frameworks, test doubles or remote services.
_USUAL = (
    *("highs", "scip_direct", "scip", "cbc", "glpk", "ipopt", "bonmin", "couenne", "baron", "knitro_direct"),
    *("gurobi", "gurobi_direct", "cplex", "cplex_direct", "xpress", "mosek"),
)
_LINEAR_ONLY = ("highs", "cbc", "glpk")
_GLOBAL = ("scip", "baron", "couenne", "gurobi", "xpress", "maingo")
_CONTINUOUS_ONLY = ("ipopt", "conopt", "pounce", "snopt", "minos")


def takes_nonlinear(name: str) -> bool:
    return not any(part in name for part in _LINEAR_ONLY)


def proves_nonlinear(name: str) -> bool:
    return any(part in name for part in _GLOBAL)


def takes_integers(name: str) -> bool:
    return not any(part in name for part in _CONTINUOUS_ONLY)


@cache
def find_solver(name: str) -> str:
    """Return Pyomo's name for a solver, or raise CaseError if it is not installed."""
    for candidate in {"scip": ("scip_direct", "scip")}.get(name.lower(), (name, name.lower())):
        if _is_installed(candidate):
            return candidate
    installed = listed(filter(_is_installed, _USUAL))
    raise CaseError(f'solver "{name}" is not installed, or Pyomo does not know it. Installed: {installed}')


def has_new_interface(name: str) -> bool:
    return name in SolverFactory


def new_solver(name: str) -> Any:
    return SolverFactory(name) if has_new_interface(name) else pyo.SolverFactory(name)


def _is_installed(name: str) -> bool:
    # Pyomo takes an unknown name for a program to run. Only solvers should be.
    if name not in _USUAL and name not in pyo.SolverFactory and not has_new_interface(name):
        return False
    with quiet_pyomo():
        try:
            solver = new_solver(name)
            return bool(solver.available() if has_new_interface(name) else solver.available(exception_flag=False))
        except Exception:  # Each interface fails differently.
            return False


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Silence Pyomo's log, which goes to standard output. What matters reaches us as a status or an exception."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
