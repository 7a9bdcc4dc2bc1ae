"""What comes in: case files, tables and the bundled examples."""

from ..formulations.errors import CaseError, CaseWarning
from .reading import make_case, read_case

__all__ = ["CaseError", "CaseWarning", "make_case", "read_case"]
