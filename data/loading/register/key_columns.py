"""The columns of a register that override keys of the case."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....formulations.core.arrays import Bools, Floats
from ....formulations.core.errors import KeyFault
from ....formulations.core.phrases import counted
from ....formulations.equipment.machines import COLUMN_KEYS, FLAG_KEYS, WHOLE_KEYS, generic_key
from ...tables import Table
from ..law_units import convert_laws
from .options import RegisterOptions

LAW_NUMBERS = {f"failures.{name}" for name in ("alpha", "beta", "scale", "shape", "intercept", "slope")}


def is_batched(key: str) -> bool:
    """Whether rows that differ in it can still be solved at once."""
    return generic_key(key) in COLUMN_KEYS or generic_key(key) in LAW_NUMBERS


@dataclass(frozen=True)
class KeyColumns:
    """By key, an array of shape (assets,). An empty cell is NaN or ""."""

    numbers: dict[str, Floats]
    texts: dict[str, Any]
    unknown_prices: int
    """How many prices of 0 were read as empty cells."""

    @property
    def numeric_keys(self) -> tuple[str, ...]:
        return tuple(key for key in self.numbers if generic_key(key) not in FLAG_KEYS)

    def filled(self) -> dict[str, Bools]:
        """Return by key which assets have a value of their own."""
        return {key: ~np.isnan(each) for key, each in self.numbers.items()} | {
            key: each != "" for key, each in self.texts.items()
        }


def read_key_columns(
    table: Table, keys: list[str], ages: dict[str, Floats], options: RegisterOptions, time_unit: str
) -> KeyColumns:
    """Read those keys' columns. `ages` holds the ones that in-service dates have completed."""
    numbers, texts, unknown_prices = {}, {}, 0
    for key in keys:
        if (generic := generic_key(key)) in FLAG_KEYS or generic in WHOLE_KEYS:
            numbers[key] = table.flags(key) if generic in FLAG_KEYS else table.whole_numbers(key)
        elif is_batched(key):
            numbers[key] = table.numbers(key)
        else:
            texts[key] = table.text(key)
    for key in [key for key in numbers if generic_key(key) == "replacement.price" and options.zero_price != "free"]:
        if (is_zero := numbers[key] == 0).any() and options.zero_price is None:
            cause = (
                f"a price of 0, as in {counted(int(is_zero.sum()), 'row')} in all, would make every replacement free. "
                'Set assets.zero_price = "unknown" to use the price of the class or case there, or "free" if it is so'
            )
            raise table.fault(int(np.argmax(is_zero)), key, cause)
        numbers[key], unknown_prices = np.where(is_zero, np.nan, numbers[key]), unknown_prices + int(is_zero.sum())
    for key in numbers.keys() & options.scale.keys():
        if generic_key(key) in FLAG_KEYS:
            raise KeyFault(f"assets.scale.{key}", "only a number can be scaled")
    return KeyColumns(numbers | convert_laws(table, numbers, time_unit) | ages, texts, unknown_prices)
