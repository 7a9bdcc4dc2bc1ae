"""Seeded fleets whose machines all differ, and whose budget and workshop bind in most periods."""

from pathlib import Path

import numpy as np

_CASE = """problem = "fleet"
assets = "assets.csv"
periods = {periods}
discount_rate = 0.05
failures.law = "power"
warranty.length = 2
overhaul.age_reduction = 2
replacement.resale = {{ first_year = 0.4, decline = 0.15 }}
rules.finish_warranty = true
limits = {{ budget = {budget}, overhauls = {overhauls} }}
"""


def write_fleet(folder: Path, assets: int, seed: int = 0, periods: int = 20) -> Path:
    """Sizes span a factor of ten. Each period can buy a fifth of the fleet, and overhaul 4% of it."""
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(-0.5, 0.5, assets)
    table = {"id": np.char.add("M", np.arange(1, assets + 1).astype(str)), "initial_age": rng.integers(0, 11, assets)}
    table["failures.alpha"] = np.round(2 * rng.uniform(0.8, 1.2, assets), 4)
    table["failures.beta"] = np.round(rng.uniform(1.2, 1.8, assets), 4)
    for key, typical in (("repair.cost", 171), ("overhaul.cost", 250), ("replacement.price", 1250)):
        table[key] = np.round(typical * rng.uniform(0.8, 1.2, assets) * sizes, 2)
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(
        folder / "assets.csv", np.column_stack(list(table.values())), "%s", ",", header=",".join(table), comments=""
    )
    limits = {"budget": round(0.2 * table["replacement.price"].sum()), "overhauls": max(1, round(0.04 * assets))}
    (folder / "fleet.toml").write_text(_CASE.format(periods=periods, **limits), encoding="utf-8")
    return folder / "fleet.toml"
