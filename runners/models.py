"""`build_model`: a case's Pyomo model, for the analyst to solve."""

from ..data.loading.reading import as_case
from ..formulations.core.solver import PyomoModel
from ..formulations.registry import family_of
from .methods import CaseLike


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
