"""The learned day-ahead forecast: a ridge regression on earlier days, fitted again each day.

It starts from an exponentially weighted mean of similar days (workdays, or weekend days), and
learns how much to correct that by other means and by yesterday's error. The constants were chosen
on the training and validation weeks of the seen sites.
"""

import numpy as np

# Half-lives in days: of the four means, of the regression's memory, and of the last known error.
_LIKE_DAYS, _SAME_WEEKDAY, _RECENT_DAYS, _ALL_DAYS = 21.0, 28.0, 2.0, 14.0
_MEMORY, _LAST_ERROR = 180.0, 2.0
# The error of yesterday's last hour fades through the day with this half-life in hours.
_LAST_HOUR = 6.0
# The ridge penalty, in units of a typical day's sum of squared errors.
_PENALTY = 2.0
# A longer gap counts as this many days, so that no weight underflows.
_LONGEST_GAP = 100


def _fading_sums(
    values: np.ndarray, gaps: np.ndarray, half_life: float, groups: np.ndarray
) -> np.ndarray:
    """For each day, the exponentially weighted sum over the earlier days of its group."""
    sums, totals = np.empty_like(values), np.zeros((groups.max() + 1, *values.shape[1:]))
    for day, fade in enumerate(0.5 ** (gaps / half_life)):
        totals *= fade
        sums[day] = totals[groups[day]]
        totals[groups[day]] += values[day]
    return sums


def _fading_mean(
    days: np.ndarray, gaps: np.ndarray, half_life: float, groups: np.ndarray | None = None
) -> np.ndarray:
    """The weighted mean of the earlier days of each day's group, or of all days if it has none."""
    counted = np.column_stack([days, np.ones(len(days))])
    sums = _fading_sums(counted, gaps, half_life, np.zeros(len(days), int))
    if groups is not None:
        own = _fading_sums(counted, gaps, half_life, groups)
        sums = np.where(own[:, -1:] > 0, own, sums)
    return np.divide(sums[:, :-1], sums[:, -1:], out=np.zeros_like(days), where=sums[:, -1:] > 0)


def _features(
    days: np.ndarray, gaps: np.ndarray, weekdays: np.ndarray, base: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The candidate corrections of `base`, as days by periods by features."""
    periods = days.shape[1]
    hour = periods // 24
    yesterday = np.zeros_like(days)
    yesterday[1:] = errors[:-1] * 0.5 ** ((gaps[1:, None] - 1) / _LAST_ERROR)
    # An error in the overall level is spread in proportion to the profile, so nights get no solar.
    size = np.abs(base).mean(axis=1, keepdims=True)
    profile = np.divide(np.abs(base), size, out=np.zeros_like(base), where=size > 0)
    hours = (np.arange(periods) + 0.5) * 24 / periods
    features = [
        _fading_mean(days, gaps, _SAME_WEEKDAY, weekdays) - base,
        _fading_mean(days, gaps, _RECENT_DAYS) - base,
        _fading_mean(days, gaps, _ALL_DAYS) - base,
        (np.roll(base, hour, axis=1) + np.roll(base, -hour, axis=1)) / 2 - base,
        yesterday,
        yesterday.mean(axis=1, keepdims=True) * profile,
        yesterday[:, -6 * hour :].mean(axis=1, keepdims=True) * profile,
        yesterday[:, -hour:].mean(axis=1, keepdims=True) * 0.5 ** (hours / _LAST_HOUR),
    ]
    return np.stack(features, axis=-1)


def _weights(features: np.ndarray, errors: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each day's ridge coefficients, from the days before it. All periods share them."""
    together = np.zeros(len(errors), int)
    gram = _fading_sums(np.einsum("dpi,dpj->dij", features, features), gaps, _MEMORY, together)
    moments = _fading_sums(np.einsum("dpi,dp->di", features, errors), gaps, _MEMORY, together)
    penalty = _PENALTY * _fading_mean((errors**2).sum(axis=1, keepdims=True), gaps, _MEMORY)
    # This keeps the regression from fitting the rounding errors of a constant series.
    penalty = np.maximum(penalty, 1e-9 * np.trace(gram, axis1=1, axis2=2)[:, None])
    ridge = np.where(penalty > 0, penalty, 1.0)[:, :, None] * np.eye(features.shape[-1])
    # Rounding makes the weights, and so the fingerprint, the same with any linear algebra library.
    return np.linalg.solve(gram + ridge, moments[..., None])[..., 0].round(4)


def learned_forecast(days: np.ndarray, dates: np.ndarray, first: np.ndarray | float) -> np.ndarray:
    """For each of `days`, a forecast from the days before it. The first has none, and gets `first`.

    `dates` may have gaps. A forecast stays within the range of the earlier values.
    """
    numbers = dates.astype("datetime64[D]").astype(int)
    gaps = np.minimum(np.diff(numbers, prepend=numbers[0]), _LONGEST_GAP)
    weekdays = (numbers + 3) % 7  # Day 0, 1 January 1970, was a Thursday.
    base = _fading_mean(days, gaps, _LIKE_DAYS, (weekdays >= 5).astype(int))
    errors = days - base
    errors[0] = 0
    features = _features(days, gaps, weekdays, base, errors)
    forecast = base + (features * _weights(features, errors, gaps)[:, None]).sum(axis=-1)
    lowest = np.minimum.accumulate(days.min(axis=1))[:-1, None]
    highest = np.maximum.accumulate(days.max(axis=1))[:-1, None]
    forecast[1:] = np.clip(forecast[1:], lowest, highest)
    forecast[0] = first
    return forecast
