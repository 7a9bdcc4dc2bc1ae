"""The probe of `preventive`, whose methods share their list of choices and their limit on the age."""

from ...core.solution import Decisions
from ..probing import Probe
from .problem import OPTIONS, PreventiveCase


def probe(case: PreventiveCase, claimed: Decisions) -> Probe:
    """Return every option at every level, and the claimed levels with one visit's level raised or lowered by one."""
    top = len(case.maintenance.costs)
    candidates: list[Decisions] = [{"option": "none", "level": 0}]
    candidates += [{"option": option, "level": level} for option in OPTIONS[1:] for level in range(1, top + 1)]
    levels = claimed.get("levels", [])
    candidates += [
        {"option": claimed["option"], "levels": [*levels[:visit], other, *levels[visit + 1 :]]}
        for visit, level in enumerate(levels)
        for other in (level - 1, level + 1)
        if 0 <= other <= top
    ]
    return Probe(candidates)
