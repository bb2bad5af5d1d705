"""Drawing Gaussian forecast errors with the covariance of the training days' errors.

A sample covariance has a rank of at most the number of days, so a draw from it would not mask a
day's true error in the other directions. The correlation is therefore taken to depend only on the
lag and on the pair of series, which a few days suffice to estimate at full rank.
"""

import numpy as np

from flexeh_gym.tasks.analogues import ANALOGUES, nearest

# An eigenvalue under this share of the largest is rounding error, which differs between machines.
_ROUNDING = 1e-10


def _correlated_noise(errors: np.ndarray, rows: int) -> np.ndarray:
    """Noise that is correlated like `errors`, which are centred, as days by periods by series."""
    days, periods, count = errors.shape
    spread = errors.std(axis=0)
    scores = errors / np.where(spread > _ROUNDING * spread.max(axis=0), spread, np.inf)
    # Padding to twice the length keeps the day's end from wrapping around to its start.
    spectra = np.fft.rfft(scores, 2 * periods, axis=1)
    density = np.einsum("dfs,dft->fst", spectra, spectra.conj()) / (days * periods)
    values, vectors = np.linalg.eigh(density)
    roots = np.sqrt(np.where(values > _ROUNDING * values.max(), values, 0.0))
    mixing = np.einsum("fsk,fk,ftk->fst", vectors, roots, vectors.conj())
    # RandomState gives the same numbers under every NumPy, and so the task keeps its fingerprint.
    white = np.random.RandomState(0).standard_normal((rows, 2 * periods, count))
    mixed = np.einsum("fst,dft->dfs", mixing, np.fft.rfft(white, axis=1))
    return np.fft.irfft(mixed, axis=1)[:, :periods]


def _periods_a_value(errors: np.ndarray) -> int:
    """The number of periods for which each value is held: 4 for hourly data in quarter-hours."""
    changes = 1 + np.flatnonzero(np.diff(errors, axis=1).any(axis=0))
    return int(np.gcd.reduce([errors.shape[1], *changes]))


def draw_errors(forecasts: np.ndarray, errors: np.ndarray, train: np.ndarray) -> np.ndarray:
    """One draw for each row, with mean 0. All arrays hold rows by periods by series.

    Its size in each period follows the errors of the training days with a similar forecast.
    """
    known = errors[train]
    noise = _correlated_noise(known - known.mean(axis=0), len(errors))
    for series in range(errors.shape[2]):
        held = _periods_a_value(known[..., series])
        noise[..., series] = noise[:, ::held, series].repeat(held, axis=1)
    for row in range(len(errors)):
        if row == 0 or not np.array_equal(forecasts[row], forecasts[row - 1]):
            spread = known[nearest(forecasts, train, row, ANALOGUES)].std(axis=0)
        noise[row] *= spread
    return noise
