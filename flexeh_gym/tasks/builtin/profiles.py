"""The paper's day. docs/tasks.md says where each curve comes from."""

import numpy as np

from flexeh_gym.tasks.series import resample

FLAT_PRICE = 27.0

# MW at hours 0 to 24. Wind and solar are estimated from the authors' days; loads are reconstructed.
_HOURLY_MW = {
    "wind": "238 221 219 214 219 206 193 165 150 140 153 143 147 146 150 133 108 86 75 61 54 53 "
    "60 61 66",
    "solar": "0 0 0 0 0 0 0.7 0.9 13 93.9 207.3 255.1 267.4 275 266.5 223.1 146.5 37.9 3.6 1.1 1 "
    "0 0 0 0",
    "power_load": "273 257 248 245 250 262 277 306 343 362 357 347 337 326 316 311 333 372 417 "
    "445 443 437 411 355 280",
    "heat_load": "231 291 329 343 329 298 263 219 169 138 127 121 113 102 91 86 95 115 134 150 "
    "164 180 196 213 231",
}
# $/MWh, held for hours 0 to 23. Constructed to the paper's minimum, maximum and mean.
_HOURLY_PRICE = (
    "24.1 22.6 21.4 20.3 19.2 17.4 15.16 16.8 19.5 22.9 26.4 28.1 27.3 26.0 25.2 26.8 30.5 36.2 "
    "42.6 47.33 40.4 34.7 30.1 27.01"
)


def profile(name: str, periods: int) -> np.ndarray:
    """A curve in MW, interpolated to the start of each period."""
    values = np.array(_HOURLY_MW[name].split(), float)
    return np.interp(np.arange(periods) * 24 / periods, np.arange(25), values)


def price_curve(periods: int) -> np.ndarray:
    """The time-varying price."""
    return resample(np.array(_HOURLY_PRICE.split(), float), periods)
