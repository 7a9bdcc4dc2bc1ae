"""A case's Pyomo model in the analyst's hands: `build_model` gives it, and `read_solved_model` takes it back."""

import math
from collections.abc import Iterator
from typing import Any

from ..data.loading.reading import as_case
from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import format_input
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions
from ..formulations.core.solver import PyomoModel
from ..formulations.registry import family_of
from .methods import CaseLike
from .solvers import PYOMO_LOCK

# The analyst's solver has none of wearplan's guards, so its values are held only to the usual default tolerances.
_FEASIBILITY, _SAME_COST = 1e-5, 1e-6


def build_model(case: CaseLike) -> PyomoModel:
    """Build a case's Pyomo model, in the case's units, to inspect, edit or solve with any solver.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.

    Returns
    -------
    pyomo.environ.ConcreteModel

    Raises
    ------
    CaseError
        The input is invalid, or the model would be too large.
    """
    case = as_case(case)
    return family_of(case).build_model(case)


def read_solved_model(case: Case, model: PyomoModel) -> Decisions:
    """Return the decisions in a model that the analyst solved. Raise CaseError unless it is a solution of this case."""
    from ..formulations.core.modelling import first_violation, pyo, value_of

    if not isinstance(model, pyo.Block) or model.component("own_cost") is None:
        raise CaseError("model must be a Pyomo model that build_model returned")
    family, other_case = family_of(case), f"the model is not that of {case.source}"
    with PYOMO_LOCK:
        fresh = family.build_model(case)
        if model.name != fresh.name:
            raise CaseError(f'{other_case}: it is named "{model.name}", and not "{fresh.name}"')
        # A bare solver's tolerance is absolute for small rows. The decisions are evaluated exactly below.
        rows = model.component_data_objects(pyo.Constraint, active=True)
        if violation := first_violation(rows, (), _FEASIBILITY, least_size=1.0):
            raise CaseError(f"the model holds no solution, since {violation}. Solve it, and check the solver's status")
        # The analyst may have relaxed the domains, so a fresh model says which variables are integers.
        for variable, twin in _twins(model, fresh, pyo.Var):
            if twin.is_integer() and abs((value := variable.value or 0) - round(value)) > _FEASIBILITY:
                raise CaseError(f"the model's solution is fractional, so it is no plan: {variable.name} is {value:.6g}")
        try:
            decisions = family.read_model(case, model)
        except CaseError as error:
            raise CaseError(f"the model cannot be read as that of {case.source}: {error}") from None
        except (LookupError, AttributeError):
            raise CaseError(f"{other_case}: its states or actions are not those of the case") from None
        for parameter, twin in _twins(model, fresh.inputs, pyo.Param) if fresh.component("inputs") is not None else ():
            if not math.isclose(theirs := pyo.value(parameter), ours := pyo.value(twin), rel_tol=1e-9):
                raise CaseError(
                    f"the model's {parameter.name} is {format_input(theirs)}, where {case.source} gives "
                    f"{format_input(ours)}. Evaluate it with the case that has its inputs"
                )
        claimed = value_of(model.own_cost)
    evaluated = family.evaluate(case, decisions)
    tolerance = max(_SAME_COST, 100 * family.methods[-1].tolerance) * evaluated.magnitude
    if not evaluated.violation and not abs(claimed - evaluated.cost) <= tolerance:
        raise CaseError(
            f"the model's own_cost is {format_input(claimed)}, but under {case.source} its decisions cost "
            f"{format_input(evaluated.cost)}. It was built for another case, or has been changed"
        )
    return decisions


def _twins(model: PyomoModel, fresh: PyomoModel, kind: type) -> Iterator[tuple[Any, Any]]:
    """Yield each variable or Param of the model, by `kind`, that a block of a fresh model has too, with that twin."""
    for twins in fresh.component_objects(kind):
        if (component := model.find_component(twins)) is not None:
            yield from ((each, twins[index]) for index, each in component.items() if index in twins)
