"""The noise of sampled days.

The generator is SplitMix64 on a counter. An episode's noise depends on its key alone, so fixed
days are the same under any version of NumPy, and any two keys below 2**44 share no draw.
"""

import math
from statistics import NormalDist

import numpy as np

from flexeh_gym.physics.compiler import compiled, entry_point
from flexeh_gym.physics.merit import clip
from flexeh_gym.physics.records import Record, floats, record

# `latent` holds the Gaussian AR(1) states of wind, solar, load and price. In a market they are
# those of the heat load, the price's fast part, the power load and the price's slow part.
CONDITIONS = record(
    *floats("wind", "solar", "power_load", "heat_load", "price"),
    ("latent", "f8", (4,)),
    ("counter", "u8"),
)
NOISE = record(
    *floats("wind_scale", "wind_mass", "solar_floor", "load_sigma", "price_sigma"),
    *floats("heat_sigma", "deviation_scale"),
    ("keep", "f8", (4,)),
    ("renew", "f8", (4,)),
    ("gaussian", "?"),
    ("market", "?"),
)
CUTOFF = 4.0
# The number of different training days that can be sampled.
SAMPLED_DAYS = 2**40
_COUNTER_BITS = 20
# Quantiles of Germany's imbalance price, clipped to [-500, 1500], minus its day-ahead price in 2023
# and 2024 (SMARD), at normal scores -3 to 3.
DEVIATION = np.array([-533.0, -282, -196, -136, -90, -54, 5, 48, 79, 121, 206, 473, 1336])
_SLOPES = np.append(np.diff(DEVIATION), 0.0)
# A market's shocks are drawn from equally likely quantiles of the normal distribution, which
# reach ±4. Four look-ups take a fraction of the time of logarithms and sines.
_SHOCK_BITS = 14
_SHOCKS = np.array(
    [NormalDist().inv_cdf((i + 0.5) / 2**_SHOCK_BITS) for i in range(2**_SHOCK_BITS)], np.float32
)


@compiled
def scramble(counter: np.uint64) -> np.uint64:
    z = (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def seed_noise(now: Record, key: int) -> None:
    now.counter = np.uint64(key) << np.uint64(_COUNTER_BITS)


@compiled
def _uniforms(now: Record) -> tuple[float, float]:
    """Two independent draws from (0, 1)."""
    bits = scramble(now.counter)
    now.counter += np.uint64(1)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    return (high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32


@compiled
def _advance_latent(noise: Record, now: Record, first: bool) -> None:
    for pair in range(2):
        u, v = _uniforms(now)
        radius, angle = math.sqrt(-2.0 * math.log(u)), 2.0 * math.pi * v
        shocks = (radius * math.cos(angle), radius * math.sin(angle))
        for j in range(2):
            k = 2 * pair + j
            carried = noise.keep[k] * now.latent[k] + noise.renew[k] * shocks[j]
            now.latent[k] = shocks[j] if first else carried


@compiled
def _perturb_market(noise: Record, now: Record, first: bool) -> None:
    bits = scramble(now.counter)
    now.counter += np.uint64(1)
    for k in range(4):
        shock = np.float64(_SHOCKS[(bits >> np.uint64(16 * k)) & np.uint64(2**_SHOCK_BITS - 1)])
        now.latent[k] = shock if first else noise.keep[k] * now.latent[k] + noise.renew[k] * shock
    now.heat_load *= 1.0 + noise.heat_sigma * clip(now.latent[0], -CUTOFF, CUTOFF)
    now.power_load *= 1.0 + noise.load_sigma * clip(now.latent[2], -CUTOFF, CUTOFF)
    score = math.sqrt(0.75) * now.latent[1] + math.sqrt(0.25) * now.latent[3]
    place = 2.0 * clip(score, -3.0, 3.0) + 6.0
    knot = np.uint32(place)
    now.price += noise.deviation_scale * (DEVIATION[knot] + (place - knot) * _SLOPES[knot])


@compiled
def further_score(noise: Record, latent: np.ndarray, k: int, key: int, step: int) -> float:
    """Advance the latent state of the `k`-th further load, and return it clipped to ±`CUTOFF`.

    Its noise is like the heat load's, and is drawn from the upper half of the key's counters.
    """
    counter = (np.uint64(key) << np.uint64(_COUNTER_BITS)) + np.uint64(2**19 + step)
    place = (scramble(counter) >> np.uint64(16 * k)) & np.uint64(2**_SHOCK_BITS - 1)
    shock = np.float64(_SHOCKS[place])
    latent[k] = noise.keep[0] * latent[k] + noise.renew[0] * shock if step else shock
    return clip(latent[k], -CUTOFF, CUTOFF)


@entry_point(lambda noises, key, out: 1e-5 * out.size)
def further_scores(noises: np.ndarray, key: int, out: np.ndarray) -> None:
    """Fill `out`, as loads by periods, with each further load's `further_score` in one episode."""
    latent = np.zeros(len(out))
    for k in range(len(out)):
        for step in range(out.shape[1]):
            out[k, step] = further_score(noises[0], latent, k, key, step)


@compiled
def _perturb_profile(noise: Record, now: Record, first: bool) -> None:
    if noise.gaussian:
        _advance_latent(noise, now, first)
        u = 0.5 + 0.5 * math.erf(now.latent[0] * math.sqrt(0.5))
        v = 0.5 + 0.5 * math.erf(now.latent[1] * math.sqrt(0.5))
        now.power_load *= 1.0 + noise.load_sigma * clip(now.latent[2], -CUTOFF, CUTOFF)
        sigma = noise.price_sigma
        now.price *= math.exp(sigma * clip(now.latent[3], -CUTOFF, CUTOFF) - 0.5 * sigma * sigma)
    else:
        u, v = _uniforms(now)
    # The inverse distribution function of a Laplace truncated to [-1, 1].
    size = -noise.wind_scale * math.log(1.0 - abs(2.0 * u - 1.0) * noise.wind_mass)
    now.wind *= 1.0 + math.copysign(clip(size, 0.0, 1.0), u - 0.5)
    now.solar *= noise.solar_floor + (1.0 - noise.solar_floor) * v


@compiled
def perturb(noise: Record, now: Record, first: bool) -> None:
    """Turn the forecast in `now` into the period's actual values."""
    if noise.market:
        _perturb_market(noise, now, first)
    else:
        _perturb_profile(noise, now, first)


@compiled
def load_conditions(now: Record, table: np.ndarray, row: int, period: int) -> None:
    now.wind, now.solar = table[row, period, 0], table[row, period, 1]
    now.power_load, now.heat_load = table[row, period, 2], table[row, period, 3]
    now.price = table[row, period, 4]


@entry_point(lambda noises, keys, episodes: 1e-5 * episodes.size)
def sample_into(noises: np.ndarray, keys: np.ndarray, episodes: np.ndarray) -> None:
    """Perturb `episodes`, of shape (keys, periods, 5), as the environment would."""
    now = np.empty(1, CONDITIONS)[0]
    for row in range(len(keys)):
        seed_noise(now, keys[row])
        for t in range(episodes.shape[1]):
            load_conditions(now, episodes, row, t)
            perturb(noises[0], now, t == 0)
            episodes[row, t, 0], episodes[row, t, 1] = now.wind, now.solar
            episodes[row, t, 2], episodes[row, t, 3] = now.power_load, now.heat_load
            episodes[row, t, 4] = now.price
