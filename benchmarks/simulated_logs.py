"""Logs drawn from a known law, with none of the fitting code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Design:
    """Units are watched until 50% to 100% of `oldest`, and overhauled about every `overhaul_every`."""

    truth: dict[str, float]
    units: int
    oldest: float = 10
    latest_start: float = 0
    overhaul_every: float | None = None

    @property
    def options(self) -> dict[str, str]:
        effect = next((name for name in ("improvement", "age_reduction_share") if name in self.truth), "age_reduction")
        return {"law": "power" if "beta" in self.truth else "loglinear", "effect": effect}

    def cumulative(self, age: float) -> float:
        if "beta" in self.truth:
            return self.truth["alpha"] * age ** self.truth["beta"]
        return np.exp(self.truth["intercept"]) * np.expm1(self.truth["slope"] * age) / self.truth["slope"]

    def inverse(self, failures: np.ndarray) -> np.ndarray:
        if "beta" in self.truth:
            return (failures / self.truth["alpha"]) ** (1 / self.truth["beta"])
        return np.log1p(failures * self.truth["slope"] / np.exp(self.truth["intercept"])) / self.truth["slope"]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        rows = [(f"U{unit}", age, event) for unit in range(self.units) for age, event in self.history(rng)]
        return pd.DataFrame(rows, columns=["unit", "age", "event"])

    def history(self, rng: np.random.Generator) -> list[tuple[float, str]]:
        start, end = rng.uniform(0, self.latest_start), self.oldest * rng.uniform(0.5, 1)
        rows = [(start, "start")] if start else []
        now, parts = 0.0, [(1.0, 0.0)]  # The weight and virtual age of each part of the intensity.
        while now < end:
            until = min(now + self.overhaul_every * rng.uniform(0.7, 1.3), end) if self.overhaul_every else end
            for weight, age in parts:
                opens, closes = self.cumulative(age), self.cumulative(age + until - now)
                clocks = rng.uniform(opens, closes, rng.poisson(weight * (closes - opens)))
                rows += [(time, "failure") for time in (now + self.inverse(clocks) - age).tolist() if time > start]
            rows.append((until, "overhaul" if until < end else "end"))
            if (p := self.truth.get("improvement")) is not None:
                parts = [(w * p, age) for w, age in parts] + [(w * (1 - p), age + until - now) for w, age in parts]
            elif (share := self.truth.get("age_reduction_share")) is not None:
                parts = [(1.0, (parts[0][1] + until - now) * (1 - share))]
            else:
                parts = [(1.0, max(parts[0][1] + until - now - self.truth.get("age_reduction", 0), 0))]
            now = until
        return sorted(rows)
