"""Seeded fleets whose machines all differ, and whose budget and workshop bind in most periods."""

from pathlib import Path

import numpy as np
import pandas as pd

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


def look_alike_models(step: float) -> dict:
    """Return the overrides that offer three equipment models, whose running costs differ by that share."""
    models = {f"m{number}": {"running_costs": {"usage": 1 - number * step}} for number in range(3)}
    return {"models": models, "initial_model": "m0"}


def write_register(folder: Path, assets: int, classes: int, seed: int = 0) -> Path:
    """Write the same fleet as its owner would export it: with other headers, dates for ages, and classes.

    Each class has its own warranty, overhaul, resale curve and failure law's exponent. The other columns stay.
    """
    case, rng = write_fleet(folder, assets, seed), np.random.default_rng(seed + 1)
    table = pd.read_csv(folder / "assets.csv").drop(columns="failures.beta").rename(columns={"id": "Unit No"})
    days = np.round(365.25 * (table.pop("initial_age") + rng.uniform(0, 0.45, assets)))
    table["Acquired"] = (pd.Timestamp("2027-01-01") - pd.to_timedelta(days, "D")).dt.strftime("%d-%b-%y")
    table["Type"] = [f"KIND {kind} - MK {mark}" for kind, mark in rng.integers(0, [classes, 20], (assets, 2))]
    table.to_csv(folder / "assets.csv", index=False)
    mapping = 'assets = { table = "assets.csv", columns = { id = "Unit No", class = "Type", in_service = "Acquired" } }'
    text = case.read_text(encoding="utf-8").replace('assets = "assets.csv"', f"start_year = 2027\n{mapping}")
    text += 'replacement.resale_by = "age"\n'
    for kind in range(classes):
        text += f"""
[classes.kind_{kind}]
match = "kind {kind} - *"
failures.beta = {rng.uniform(1.2, 1.8):.3f}
warranty.length = {rng.integers(1, 4)}
overhaul.age_reduction = {rng.integers(1, 4)}
replacement.resale.decline = {rng.uniform(0.1, 0.2):.3f}
"""
    case.write_text(text, encoding="utf-8")
    return case
