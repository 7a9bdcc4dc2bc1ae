"""Write a case's Pyomo model for another tool, in the case's units and with readable names."""

import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..formulations.core.errors import CaseError
from ..formulations.core.modelling import apply_extension
from ..formulations.core.schema import Case
from ..formulations.core.solver import Extend, PyomoModel
from .models import build_model
from .presentation.output import check_destination, refuse_other_file, replacing
from .solvers.compiling import program_of
from .solvers.console import quiet_pyomo


class _Names:
    """Gives each component a unique name that any solver reads. Pyomo's collide on indices such as "a-1" and "a 1"."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self.blocks: dict[Any, str] = {}

    def __call__(self, component: Any) -> str:
        block, local_name = component.parent_block(), component.getname()
        plain = unicodedata.normalize("NFKD", local_name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9_()]", "_", plain.replace("'", "").replace("[", "(").replace("]", ")"))[:100]
        if block is not None and block.parent_block() is not None:
            if block not in self.blocks:
                self.blocks[block] = self(block)
            name = f"{self.blocks[block]}_{name}"
        unique, repeat = name, 1
        while unique in self._taken:
            repeat += 1
            unique = f"{name}_{repeat}"
        self._taken.add(unique)
        return unique

    def legend(self, mark: str) -> str:
        """Return comment lines that give each index of a block, such as an asset's id, as it was typed."""
        indexed = ((name, block.index()) for block, name in self.blocks.items() if isinstance(block.index(), str))
        return "".join(f"{mark} {name} is {json.dumps(index, ensure_ascii=False)}\n" for name, index in indexed)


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
    names = _Names()
    with replacing(path) as scratch, quiet_pyomo():
        if ending == ".nl":
            _write_nl(model, scratch, path)
        else:
            model.write(str(scratch), io_options={"labeler": names})
            scratch.write_bytes(names.legend("\\" if ending == ".lp" else "*").encode() + scratch.read_bytes())
    return len(program.variables), len(program.rows)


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
