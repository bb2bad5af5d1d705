"""Finding the days whose forecast is most like a given day's."""

import numpy as np

# Forecast errors depend on the forecast: a day forecast to be calm can only turn out windier.
ANALOGUES = 60


def nearest(forecasts: np.ndarray, rows: np.ndarray, today: int, count: int) -> np.ndarray:
    """The indices in `rows` of the `count` days whose forecast is nearest that of row `today`.

    `forecasts` holds rows by periods by series. Rows that tie with the last are kept too.
    """
    different, member = np.unique(rows, return_inverse=True)
    days = forecasts[different, :: max(forecasts.shape[1] // 24, 1)]
    gaps = (days - forecasts[today, :: max(forecasts.shape[1] // 24, 1)]) ** 2
    gaps = np.einsum("dts->ds", gaps)
    # Dividing by each series' mean distance makes the result independent of units.
    distance = (gaps / np.maximum(gaps.mean(axis=0), 1e-300)).sum(axis=1)
    return np.flatnonzero(distance[member] <= np.sort(distance)[:count][-1])
