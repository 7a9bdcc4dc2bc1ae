"""The actions that a case offers, and plans made of them.

An action has a kind: K, O or R. Where a case names kinds of overhaul or models, an O or R also has a choice, which is
that name. A plan is held as one byte for each period: the letter, or a code past the letters for a named choice.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..arrays import Bools, Ints
from ..errors import CaseError
from ..wording import counted, listed

Kind = Literal["K", "O", "R"]
KINDS: tuple[Kind, ...] = ("K", "O", "R")
VERBS = {"K": "keep", "O": "overhaul", "R": "replace"}
KEEP, OVERHAUL, REPLACE = b"KOR"

MOST_NAMES = 20
_FIRST_OVERHAUL, _FIRST_MODEL = 128, 192
_KIND_OF_CODE = np.array([*range(_FIRST_OVERHAUL), *[OVERHAUL] * 64, *[REPLACE] * 64], dtype=np.uint8)


def kinds_of(codes: Ints) -> Ints:
    """The codes of those actions' letters."""
    return codes if codes.max(initial=0) < _FIRST_OVERHAUL else _KIND_OF_CODE[codes]


@dataclass(frozen=True)
class Menu:
    """The names of a case's kinds of overhaul, and of its models."""

    overhauls: tuple[str, ...] = ()
    models: tuple[str, ...] = ()

    @property
    def choices(self) -> tuple[str, ...]:
        return self.overhauls + self.models

    @cached_property
    def codes(self) -> dict[str, int]:
        """By action, in the order in which ties are broken. A kind with no choices goes by its letter."""
        overhauls = {name: _FIRST_OVERHAUL + place for place, name in enumerate(self.overhauls)}
        models = {name: _FIRST_MODEL + place for place, name in enumerate(self.models)}
        return {"K": KEEP, **(overhauls or {"O": OVERHAUL}), **(models or {"R": REPLACE})}

    @cached_property
    def names(self) -> dict[int, str]:
        return {code: name for name, code in self.codes.items()}

    def kind(self, action: str) -> Kind:
        return "R" if action in ("R", *self.models) else "K" if action == "K" else "O"

    def covered_by(self, wanted: Collection[str]) -> list[str]:
        """The actions that these letters and names stand for."""
        return [action for action in self.codes if action in wanted or self.kind(action) in wanted]

    def is_among(self, codes: Ints, wanted: Collection[str]) -> Bools:
        found = [codes == self.codes[action] for action in self.covered_by(wanted)]
        return found[0] if len(found) == 1 else np.any([np.zeros(codes.shape, dtype=bool), *found], axis=0)

    def deed(self, action: str) -> str:
        """As in "to replace with electric"."""
        verb = VERBS[self.kind(action)]
        return verb if action in KINDS else f"{verb} with {action}" if action in self.models else f"{verb} ({action})"

    def spell(self, action: str) -> str:
        return action if action not in self.choices else f"{self.kind(action)}({action})"

    def decisions(self, codes: Ints | bytes) -> dict[str, Any]:
        """One plan as a result gives it: `plan` by kind, and beside it any `choices` by period."""
        column = np.frombuffer(codes, dtype=np.uint8) if isinstance(codes, bytes) else codes
        plan = kinds_of(column).tobytes().decode()
        if not self.choices:
            return {"plan": plan}
        return {"plan": plan, "choices": [self.names[c] if c >= _FIRST_OVERHAUL else None for c in column.tolist()]}

    def actions(self, decisions: Any) -> Sequence[str]:
        """By period: the choice, or else the letter."""
        if not self.choices:
            return decisions["plan"]
        return [choice or letter for letter, choice in zip(decisions["plan"], decisions["choices"], strict=True)]

    def encode(self, decisions: Any) -> bytes:
        if not self.choices:
            return decisions["plan"].encode()
        return bytes(self.codes.get(action) or ord(action) for action in self.actions(decisions))

    def spelt(self, decisions: Any) -> str:
        """As in KKO(rebuild)KR(electric), which `read` takes too."""
        return "".join(map(self.spell, self.actions(decisions))) if self.choices else decisions["plan"]

    def read(self, plan: Any, choices: Any, periods: int | None, letters: str = "KOR") -> dict[str, Any]:
        """A plan as people type it: in either case, with or without spaces and commas, or as a list.

        A choice follows its letter, as R(name) or R:name, or stands in `choices`, for each period or each O and R.
        """
        text = " ".join(map(str, plan)) if isinstance(plan, list | tuple) else str(plan)
        spacers = r"\s,;'" if "-" in letters else r"\s,;\-"
        steps = re.findall(rf"([^{spacers}])(?:\s*\(\s*([^()]*?)\s*\)|:([\w-]+))?", text)
        kinds = [letter.upper() for letter, *_ in steps]
        for period, letter in enumerate(kinds):
            if letter not in letters:
                ways = "use K (keep), O (overhaul) or R (replace)"
                ways += f", and name a choice as in {self.spell(self.choices[-1])}" if self.choices else ""
                raise CaseError(f'the plan has "{letter}" for period {period}; {ways}')
        if periods is not None and len(kinds) != periods:
            raise CaseError(
                f"the plan has {counted(len(kinds), 'letter')}, but needs one for each period from 0 to {periods - 1}"
            )
        beside = self._choices_by_period(choices, kinds)
        actions = []
        for period, (kind, (_, *inline), other) in enumerate(zip(kinds, steps, beside, strict=True)):
            if len(named := {name.casefold() for name in (*inline, other) if name}) > 1:
                raise CaseError(f"the plan and its choices differ in period {period}")
            actions.append(self.action_of(kind, next(iter(named), None), f"in period {period}"))
        return self.decisions(bytes(self.codes.get(action) or ord(action) for action in actions))

    def action_of(self, kind: str, choice: str | None, place: str) -> str:
        """The choice may be left out where there is only one."""
        names = {"O": self.overhauls, "R": self.models}.get(kind, ())
        fitting = [name for name in names if choice is None or name.casefold() == choice.casefold()]
        if len(fitting) == 1 or (not names and choice is None):
            return fitting[0] if fitting else kind
        if not names:
            raise CaseError(f'{place}, {kind} has the choice "{choice}", but the case has no choices for {kind}')
        fault = "needs a choice" if choice is None else f'has the choice "{choice}", which is not known'
        raise CaseError(f"{place}, {kind} {fault}: write {listed(map(self.spell, names), 'or')}")

    def _choices_by_period(self, choices: Any, kinds: list[str]) -> list[str | None]:
        """Spread choices over the periods. They are given for each period, each O and R, or each one that has names."""
        if isinstance(choices, int | float):
            # A DataFrame holds a model named 2030 as a number, and no choice as NaN.
            choices = f"{choices:.0f}" if choices % 1 == 0 else None
        given = re.findall(r"[^\s,;']+", choices) if isinstance(choices, str) else choices
        names = (
            [str(name) if name and name == name else None for name in given] if isinstance(given, list | tuple) else []
        )
        if not any(names):
            return [None] * len(kinds)
        for chosen_kinds in ("KOR-", "OR", "O" * bool(self.overhauls) + "R" * bool(self.models)):
            periods = [period for period, kind in enumerate(kinds) if kind in chosen_kinds]
            if len(periods) == len(names):
                return list(map(dict(zip(periods, names, strict=True)).get, range(len(kinds))))
        raise CaseError(
            f"the plan has {counted(len(names), 'choice')} beside it; give one for each period, or for each O and R"
        )
