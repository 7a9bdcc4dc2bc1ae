"""Write a case's Pyomo model for another tool, in the case's units and with readable names."""

import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..formulations.core.errors import CaseError
from ..formulations.core.modelling import apply_extension, pyo
from ..formulations.core.schema import Case
from ..formulations.core.solver import Extend, PyomoModel
from .models import build_model
from .presentation.output import check_destination, refuse_other_file, replacing
from .solvers.compiling import program_of
from .solvers.console import quiet_pyomo

# CBC reads names of up to 100 characters, and Pyomo adds five to a constraint's.
_LONGEST_NAME, _LONGEST_WORD = 88, 32


class _Names:
    """Gives each component a unique name that any solver reads, such as flow(3_diesel_5_K).

    Pyomo's own names collide on indices such as "a-1" and "a 1". Here each text has one spelling of its own.
    """

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._words: set[str] = set()
        self._word_of_text: dict[str, str] = {}
        self._name_of_block: dict[Any, str] = {}

    def __call__(self, component: Any) -> str:
        container, block = component.parent_component(), component.parent_block()
        name = _in_plain_letters(container.local_name)
        if container.is_indexed():
            index = component.index()
            name += f"({'_'.join(map(self._word, index if isinstance(index, tuple) else [index]))})"
        if block is not None and block.parent_block() is not None:
            if block not in self._name_of_block:
                self._name_of_block[block] = self(block)
            name = f"{self._name_of_block[block]}_{name}"
        return _take_unique(name[:_LONGEST_NAME] if name[0].isalpha() else f"x{name}"[:_LONGEST_NAME], self._names)

    def _word(self, part: object) -> str:
        """Return the spelling of one part of an index."""
        if not isinstance(part, str):
            return _in_plain_letters(str(part).replace("-", "m"))
        if part not in self._word_of_text:
            self._word_of_text[part] = _take_unique(_in_plain_letters(part)[:_LONGEST_WORD], self._words)
        return self._word_of_text[part]

    def legend(self, mark: str) -> str:
        """Return comment lines that give as typed each text, such as an asset's id, that is spelt otherwise here."""
        changed = ((word, text) for text, word in self._word_of_text.items() if word != text)
        return "".join(
            f"{mark} {word} is {json.dumps(text, ensure_ascii=not text.isprintable())}\n" for word, text in changed
        )


def _in_plain_letters(text: str) -> str:
    unaccented = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return re.sub(r"[^A-Za-z0-9_]", "_", unaccented) or "_"


def _take_unique(name: str, taken: set[str]) -> str:
    """Add the name to those taken, with a number after it if it is there already, and return it."""
    unique = name
    while unique in taken:
        unique = f"{name if unique == name else unique}_{len(taken)}"
    taken.add(unique)
    return unique


def check_export_destination(path: Path, inputs: Sequence[str | Path | None]) -> None:
    """Refuse a path as any output's is, and an .nl whose .row or .col file would replace some other file."""
    check_destination(path, (".lp", ".mps", ".nl"), inputs)
    if path.suffix.lower() != ".nl":
        return

    def lists_names_of_earlier_export(text: str) -> bool:
        # Our .nl files give each variable's and constraint's name in a comment.
        model = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
        return set(text.splitlines()) <= {line.partition("#")[2] for line in model.splitlines()}

    for ending in (".row", ".col"):
        check_destination(names := path.with_suffix(ending), [ending], inputs)
        way_out = "Move it away, or export under another name"
        refuse_other_file(names, f"the list of names of an earlier {path.name}", lists_names_of_earlier_export, way_out)


def export_model(case: Case, path: Path, extend: Extend | None = None) -> tuple[int, int]:
    """Write the Pyomo model as .lp, .mps or .nl, and return its numbers of variables and constraints."""
    model = build_model(case)
    apply_extension(model, extend)
    program = program_of(model)
    ending = path.suffix.lower()
    if program.nonlinear and ending != ".nl":
        raise CaseError(f"{path}: the model is nonlinear, which {ending} cannot hold. Export it as .nl")
    costs = np.abs(program.cost[program.cost != 0])
    largest = max(costs.max(initial=0), np.abs(program.matrix.data).max(initial=0))
    if not program.nonlinear and (largest >= 1e12 or 0 < costs.max(initial=0) < 1e-2):
        raise CaseError(
            f"{path}: the model's coefficients reach {largest if largest >= 1e12 else costs.max():.3g}, where a "
            "solver's default tolerances can give a wrong answer. Change the unit of money, or rule out the costliest "
            "ages with rules.max_age. To write it as it is, call write() on wearplan.formulations.build_model(case)"
        )
    with replacing(path) as scratch, quiet_pyomo():
        if ending == ".nl":
            _write_nl(model, scratch, path)
        else:
            _write_linear(model, scratch)
    return len(program.variables), len(program.rows)


def _write_linear(model: PyomoModel, scratch: Path) -> None:
    """Write an .lp or an .mps file, under comments that explain its names."""
    names, is_mps, note = _Names(), scratch.suffix == ".mps", ""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if is_mps and objective.sense == pyo.maximize:
        objective.expr, objective.sense = -objective.expr, pyo.minimize
        note = "* The model maximises. This file minimises the negative of its objective.\n"
    # Standard MPS always minimises, and GLPK refuses the section OBJSENSE.
    model.write(str(scratch), io_options={"labeler": names, **({"skip_objective_sense": True} if is_mps else {})})
    scratch.write_bytes((note + names.legend("*" if is_mps else "\\")).encode() + scratch.read_bytes())


def _write_nl(model: PyomoModel, scratch: Path, path: Path) -> None:
    """Write an .nl file, and beside it the names of its constraints and variables as .row and .col files."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    # By default the writer applies the scaling hints, and the file would no longer be in the case's units.
    options = {"scale_model": False, "linear_presolve": False}
    with (
        replacing(path.with_suffix(".row")) as rows,
        replacing(path.with_suffix(".col")) as columns,
        scratch.open("w", encoding="utf-8", newline="") as model_file,
        rows.open("w", encoding="utf-8") as row_file,
        columns.open("w", encoding="utf-8") as column_file,
    ):
        NLWriter().write(model, model_file, row_file, column_file, symbolic_solver_labels=True, **options)
