"""The distribution of sampled days."""

import math
from dataclasses import dataclass

import numpy as np

from flexeh_gym.tasks.noise import CUTOFF, NOISE, sample_into


@dataclass(frozen=True)
class Noise:
    """Multiplicative noise around a profile.

    Wind is scaled by 1 + e, with e Laplace of `wind_scale` truncated to [-1, 1], and solar by
    U(`solar_floor`, 1). `persistence` holds the AR(1) coefficients per 15 minutes of wind, solar,
    power load and price.
    """

    wind_scale: float = 0.264
    solar_floor: float = 0.6
    load_sigma: float = 0.0
    price_sigma: float = 0.0
    persistence: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @property
    def independent(self) -> bool:
        """Whether one period's noise says nothing about the next."""
        return not any(self.persistence)

    @property
    def peak_factors(self) -> np.ndarray:
        """The most that each series of `ACTUALS` can be multiplied by."""
        price = math.exp(self.price_sigma * CUTOFF - self.price_sigma**2 / 2)
        return np.array([2.0, 1.0, 1.0 + self.load_sigma * CUTOFF, 1.0, price])

    def packed(self, step_minutes: int) -> np.ndarray:
        """The kernel's record."""
        record = np.zeros(1, NOISE)
        for name in ("wind_scale", "solar_floor", "load_sigma", "price_sigma"):
            record[name] = getattr(self, name)
        record["wind_mass"] = -math.expm1(-1 / self.wind_scale) if self.wind_scale else 0.0
        keep = np.array(self.persistence) ** (step_minutes / 15)
        record["keep"], record["renew"] = keep, np.sqrt(1 - keep**2)
        record["gaussian"] = not self.independent or bool(self.load_sigma or self.price_sigma)
        return record

    def sample(self, profile: np.ndarray, keys: np.ndarray, step_minutes: int) -> np.ndarray:
        """One episode a key around `profile`, of shape (periods, 5)."""
        episodes = np.repeat(profile[None], len(keys), axis=0)
        sample_into(self.packed(step_minutes), np.array(keys, np.int64), episodes)
        return episodes
