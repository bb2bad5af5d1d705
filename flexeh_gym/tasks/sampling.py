"""The distributions of sampled days."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from flexeh_gym.tasks.noise import CUTOFF, DEVIATION, NOISE, further_scores, sample_into


@dataclass(frozen=True)
class Sampler(ABC):
    """Base of the noise models, which turn a day's profile into sampled days."""

    # For each noisy series, the setting that turns its noise off.
    _SILENCE: ClassVar[dict[str, dict[str, float]]]

    def without(self, *names: str) -> Self:
        """A copy with the same draws, but no noise on the series `names`."""
        silent = {key: x for name in names for key, x in self._SILENCE.get(name, {}).items()}
        return replace(self, **silent)

    @abstractmethod
    def peaks(self, sizes: np.ndarray) -> np.ndarray:
        """The most that the series of `ACTUALS`, on the last axis, can reach from these sizes."""

    @abstractmethod
    def packed(self, step_minutes: int) -> np.ndarray:
        """The settings as a record for the compiled sampler."""

    def _record(self, persistence: tuple[float, ...], step_minutes: int) -> np.ndarray:
        record = np.zeros(1, NOISE)
        for name, value in asdict(self).items():
            if name in (NOISE.names or ()):
                record[name] = value
        keep = np.array(persistence) ** (step_minutes / 15)
        record["keep"], record["renew"] = keep, np.sqrt(1 - keep**2)
        return record

    def sample(self, profiles: np.ndarray, keys: np.ndarray, step_minutes: int) -> np.ndarray:
        """Sample an episode for each key, around one profile of shape (periods, 5) or one each."""
        shape = len(keys), *profiles.shape[-2:]
        episodes = np.array(np.broadcast_to(profiles, shape), order="C")
        sample_into(self.packed(step_minutes), np.array(keys, np.int64), episodes)
        return episodes


@dataclass(frozen=True)
class Noise(Sampler):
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

    _SILENCE: ClassVar = {
        "wind": {"wind_scale": 0.0},
        "solar": {"solar_floor": 1.0},
        "power_load": {"load_sigma": 0.0},
        "price": {"price_sigma": 0.0},
    }

    @property
    def independent(self) -> bool:
        """Whether the noise is independent from one period to the next."""
        return not any(self.persistence)

    def peaks(self, sizes: np.ndarray) -> np.ndarray:
        price = math.exp(self.price_sigma * CUTOFF - self.price_sigma**2 / 2)
        return sizes * [2.0, 1.0, 1.0 + self.load_sigma * CUTOFF, 1.0, price]

    def packed(self, step_minutes: int) -> np.ndarray:
        record = self._record(self.persistence, step_minutes)
        record["wind_mass"] = -math.expm1(-1 / self.wind_scale) if self.wind_scale else 0.0
        record["gaussian"] = not self.independent or bool(self.load_sigma or self.price_sigma)
        return record


@dataclass(frozen=True)
class MarketNoise(Sampler):
    """Noise on dated days: each load is multiplied by 1 + sigma z, and the price is real-time.

    z is a Gaussian AR(1) process. The real-time price is the day-ahead price plus
    `deviation_scale` times a heavy-tailed deviation.
    """

    load_sigma: float = 0.03
    heat_sigma: float = 0.05
    deviation_scale: float = 1.0

    _SILENCE: ClassVar = {
        "power_load": {"load_sigma": 0.0},
        "heat_load": {"heat_sigma": 0.0},
        "price": {"deviation_scale": 0.0},
    }

    def peaks(self, sizes: np.ndarray) -> np.ndarray:
        factors = 1 + CUTOFF * np.array([0, 0, self.load_sigma, self.heat_sigma, 0])
        return sizes * factors + [0, 0, 0, 0, self.deviation_scale * np.abs(DEVIATION).max()]

    def packed(self, step_minutes: int) -> np.ndarray:
        record = self._record((0.95, 0.48, 0.9, 0.93), step_minutes)
        record["market"] = True
        return record


@dataclass(frozen=True)
class FurtherNoise(MarketNoise):
    """A market's noise, plus noise like the heat load's on up to four further `loads`."""

    loads: tuple[str, ...] = ()
    sigmas: tuple[float, ...] = ()

    def without(self, *names: str) -> Self:
        sigmas = (0.0 if n in names else x for n, x in zip(self.loads, self.sigmas, strict=True))
        return replace(super().without(*names), sigmas=tuple(sigmas))

    def factors(self, key: int, periods: int, step_minutes: int) -> dict[str, np.ndarray]:
        """The factor on each further load, in each period of the episode with this `key`."""
        scores = np.empty((len(self.loads), periods))
        further_scores(self.packed(step_minutes), key, scores)
        return dict(zip(self.loads, 1.0 + np.array(self.sigmas)[:, None] * scores, strict=True))

    @property
    def reach(self) -> float:
        """An upper bound on the values of `factors`."""
        return 1 + CUTOFF * max(self.sigmas, default=0.0)
