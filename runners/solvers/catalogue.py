"""Which of Pyomo's solvers are installed, what each can take and prove, and what each calls its options."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt.base.solvers import OptSolver, UnknownSolver
from pyomo.opt.solver import SystemCallSolver

from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import listed
from .choice import SolverChoice
from .console import output_sent_to, quiet_pyomo

# Pyomo's other names are frameworks, test doubles or remote services.
_USUAL = (
    *("highs", "scip_direct", "scip", "cbc", "glpk", "ipopt", "bonmin", "couenne", "baron", "knitro_direct"),
    *("gurobi", "gurobi_direct", "gurobi_direct_minlp", "cplex", "cplex_direct", "xpress", "xpress_direct", "mosek"),
)
_GLOBAL = ("scip", "baron", "couenne", "gurobi", "xpress", "maingo")
_CONTINUOUS_ONLY = ("ipopt", "conopt", "pounce", "snopt", "minos")
# The wrapper decides these settings of a solver object.
_NOT_COPIED = ("solver_options", "tee", "timer", "load_solutions", "raise_exception_on_nonoptimal_result")


@dataclass(frozen=True)
class OptionNames:
    """A solver's names for the relative gap and the time limit, and its options for what Pyomo has no setting for."""

    gap: str | None = None
    seconds: str | None = None
    no_presolve: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)


_OPTION_NAMES = {
    "highs": OptionNames("mip_rel_gap", "time_limit", {"presolve": "off"}),
    "scip": OptionNames("limits/gap", "limits/time", {"presolving/maxrounds": 0}, {"numerics/feastol": 1e-8}),
    # CBC counts processor time unless told otherwise.
    "cbc": OptionNames("ratioGap", "seconds", {"presolve": "off", "preprocess": "off"}, {"timeMode": "elapsed"}),
    "glpk": OptionNames("mipgap", "tmlim", {"nopresol": "", "nointopt": ""}),
    "gurobi": OptionNames("MIPGap", "TimeLimit", {"Presolve": 0, "DualReductions": 0}, {"FeasibilityTol": 1e-8}),
    "cplex": OptionNames("mip_tolerances_mipgap", "timelimit", {"preprocessing_presolve": 0}),
    # Xpress otherwise discards the nodes that are nearly as costly as its best solution.
    "xpress": OptionNames(
        "miprelstop", "timelimit", {"presolve": 0}, {"feastol": 1e-8, "mipaddcutoff": 0, "miprelcutoff": 0}
    ),
    "baron": OptionNames("EpsR", "MaxTime"),
}


def option_names(solver: SolverChoice) -> OptionNames:
    return next((names for part, names in _OPTION_NAMES.items() if _is_one_of(solver, part)), OptionNames())


def highest_degree(solver: SolverChoice) -> float:
    """Return 1 if the solver's interface takes only linear models, 2 if also quadratic ones, and otherwise infinity."""
    is_new = has_new_interface(solver)
    if _is_one_of(solver, "highs", "cbc", "glpk") or (solver.name == "gurobi_direct" and is_new):
        return 1
    if solver.name == "gurobi_direct_minlp" or (_is_one_of(solver, "xpress") and is_new):
        return math.inf
    return 2 if _is_one_of(solver, "gurobi", "cplex", "xpress", "mosek") else math.inf


def nonlinear_alternative(solver: SolverChoice) -> str:
    """Return the name of an interface that takes any nonlinear model, of the same solver if it has one."""
    if _is_one_of(solver, "gurobi"):
        return "gurobi_direct_minlp"
    return "xpress_direct" if _is_one_of(solver, "xpress") else "scip"


def proves_nonlinear(solver: SolverChoice) -> bool:
    return _is_one_of(solver, *_GLOBAL)


def takes_integers(solver: SolverChoice) -> bool:
    return not _is_one_of(solver, *_CONTINUOUS_ONLY)


def _is_one_of(solver: SolverChoice, *products: str) -> bool:
    return any(product in str(solver.name) for product in products)


def identify(solver: Any) -> SolverChoice:
    """Return the choice that a name or a Pyomo solver object stands for, or raise CaseError if it is not installed."""
    if isinstance(solver, str | UnknownSolver):
        return SolverChoice(find_solver(solver if isinstance(solver, str) else solver.type))
    factory: Any = pyo.SolverFactory
    registered = next((name for name in factory if factory.get_class(name) is type(solver) and name[0] != "_"), None)
    if isinstance(solver, SolverBase):
        # The legacy factory wraps the new interfaces, and the options of the wrapper are those of the interface.
        interface: Any = next(each for each in type(solver).__mro__ if not issubclass(each, LegacySolverWrapper))
        values, defaults = solver.config.value(), interface.CONFIG.value()
        config = {key: values[key] for key in defaults if key not in _NOT_COPIED and values[key] != defaults[key]}
        log = next(iter(solver.config.tee), None)
        choice = SolverChoice(getattr(interface, "name", solver.name), values["solver_options"], log, interface, config)
    elif isinstance(solver, OptSolver):
        options = dict(solver.options)
        name = options.get("solver") or registered or solver.type
        choice = SolverChoice(name, options, None, type(solver), _stated_executable(solver))
    elif registered is not None and hasattr(solver, "options"):
        choice = SolverChoice(find_solver(registered), dict(solver.options))
    else:
        raise CaseError(f"solver is a name or an object from Pyomo's SolverFactory, not {solver!r}")
    if not _is_available(choice):
        raise _not_installed(str(choice.name))
    return choice


def _stated_executable(solver: Any) -> dict[str, str]:
    """Return a legacy solver object's `executable`, unless it is the one that a new object would find."""
    if not isinstance(solver, SystemCallSolver):
        return {}
    with quiet_pyomo():
        usual, stated = type(solver)().executable(), solver.executable()
    return {} if stated is None or stated == usual else {"executable": stated}


@cache
def find_solver(name: str) -> str:
    """Return Pyomo's name for a solver, or raise CaseError if it is not installed."""
    plain = name.lower().removesuffix("_v2")
    if plain in ("highs", "appsi_highs"):
        return "highs"
    for candidate in ("scip_direct", "scip") if plain == "scip" else (plain, name):
        if _is_installed(candidate):
            return candidate
    raise _not_installed(name)


def _not_installed(name: str) -> CaseError:
    installed = listed(filter(_is_installed, _USUAL))
    return CaseError(f'solver "{name}" is not installed, or Pyomo does not know it. Installed: {installed}')


def has_new_interface(solver: SolverChoice) -> bool:
    if solver.interface is not None:
        return issubclass(solver.interface, SolverBase)
    # The new gurobi_persistent miscounts its licences, and warns of that on standard output when it is collected.
    return solver.name in SolverFactory and solver.name != "gurobi_persistent"


def new_solver(solver: SolverChoice) -> Any:
    if solver.interface is not None:
        return solver.interface(**solver.config)
    factory: Any = SolverFactory if has_new_interface(solver) else pyo.SolverFactory
    return factory(solver.name)


def _is_installed(name: str) -> bool:
    # Pyomo takes an unknown name for a program to run. Only solvers should be.
    is_known = name in _USUAL or name in pyo.SolverFactory or name in SolverFactory
    return is_known and _is_available(SolverChoice(name))


def _is_available(choice: SolverChoice) -> bool:
    # Some solvers print their licence when asked.
    with quiet_pyomo(), output_sent_to(None):
        try:
            solver = new_solver(choice)
            return bool(solver.available() if has_new_interface(choice) else solver.available(exception_flag=False))
        except Exception:  # Each interface fails differently.
            return False
