"""The conditional distribution of a market's next price, given the prices so far."""

import math
from dataclasses import dataclass

import numpy as np

from flexeh_gym.physics.compiler import entry_point
from flexeh_gym.tasks.noise import CONDITIONS, DEVIATION, perturb, seed_noise
from flexeh_gym.tasks.sampling import MarketNoise
from flexeh_gym.tasks.task import Task

# The innovations, in standard deviations, at which the next price is evaluated.
KNOTS = np.linspace(-3, 3, 17)
# A price's normal score is this mix of a fast and a slow latent state.
_STATES, _MIX = [1, 3], np.sqrt([0.75, 0.25])


@dataclass(frozen=True, eq=False)
class PriceLaw:
    """The next price's distribution in each period of an episode, as arrays (periods, knots).

    Attributes:
        shifts: By how much the price would have differed from the real one, at each knot.
        weights: Each knot's probability, less its weight in interpolating the realised innovation.
            Given the past, each has a mean of 0.
    """

    shifts: np.ndarray
    weights: np.ndarray


def has_price_law(task: Task) -> bool:
    """Whether the task draws a real-time price from a known stochastic process."""
    return isinstance(task.noise, MarketNoise) and task.noise.deviation_scale > 0


@entry_point(lambda noises, key, out: 5e-5 * len(out))
def _latent(noises: np.ndarray, key: int, out: np.ndarray) -> None:
    now = np.zeros(1, CONDITIONS)[0]
    seed_noise(now, key)
    for t in range(len(out)):
        perturb(noises[0], now, t == 0)
        for k in range(4):
            out[t, k] = now.latent[k]


def _chances() -> np.ndarray:
    """Each knot's expected weight when a standard normal draw is interpolated linearly."""
    above = [
        math.exp(-x * x / 2) / math.sqrt(2 * math.pi) - x * math.erfc(x / 2**0.5) / 2 for x in KNOTS
    ]
    return -np.diff([1.0, *(-np.diff(above) / np.diff(KNOTS)), 0.0])


def price_law(task: Task, key: int) -> PriceLaw:
    """Compute the `PriceLaw` of the episode with noise `key`, by a Kalman filter."""
    assert isinstance(task.noise, MarketNoise)
    noise, latent = task.noise.packed(task.step_minutes), np.empty((task.periods * task.days, 4))
    _latent(noise, key, latent)
    scores, keep = latent[:, _STATES] @ _MIX, noise["keep"][0, _STATES]
    mean, spread, tried, surprises = np.zeros(2), np.eye(2), [], []
    for score in scores:
        expected, sigma = mean @ _MIX, math.sqrt(_MIX @ spread @ _MIX)
        tried.append(expected + sigma * KNOTS)
        surprises.append((score - expected) / sigma)
        gain = spread @ _MIX / sigma
        mean = keep * (mean + gain * surprises[-1])
        spread = np.outer(keep, keep) * (spread - np.outer(gain, gain)) + np.diag(1 - keep**2)
    knots = np.linspace(-3, 3, len(DEVIATION))
    shifts = np.interp(tried, knots, DEVIATION) - np.interp(scores, knots, DEVIATION)[:, None]
    realised = np.transpose([np.interp(surprises, KNOTS, one) for one in np.eye(len(KNOTS))])
    return PriceLaw(task.noise.deviation_scale * shifts, _chances() - realised)
