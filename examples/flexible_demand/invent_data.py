"""Write the invented series and sessions of the two examples in this folder.

python examples/flexible_demand/invent_data.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
DAYS = pd.date_range("2024-01-01", periods=84)
TIMES = pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h", name="time")
HOUR = TIMES.hour.to_numpy()
rng = np.random.default_rng(0)


def bump(hour: float, width: float) -> np.ndarray:
    """A bell around an hour of each day."""
    return np.exp(-(((HOUR - hour) / width) ** 2))


def weather(spread: float) -> np.ndarray:
    """A deviation that drifts over a few days."""
    knots = rng.normal(0, spread, len(DAYS) // 2 + 1)
    return np.interp(np.arange(len(TIMES)) / 48, np.arange(len(knots)), knots)


def overnight(arrive: float, depart: float, kwh: tuple[float, float]) -> pd.DataFrame:
    """A vehicle that comes back on most workdays, and leaves on the next morning."""
    days = DAYS[(DAYS.day_of_week < 5) & (rng.random(len(DAYS)) < 0.9)]

    def around(hour: float, spread: float) -> pd.DatetimeIndex:
        hours = hour + rng.normal(0, spread, len(days))
        return (days + pd.to_timedelta(hours, "h")).round("min")

    times = {"arrive": around(arrive, 1.0), "depart": around(24 + depart, 0.5)}
    return pd.DataFrame(times | {"energy_kwh": rng.uniform(*kwh, len(days)).round(1)})


price = 70 + 35 * bump(8, 2) + 70 * bump(18, 2.5) - 25 * bump(3, 3) + weather(12)
workday = TIMES.day_of_week < 5
series = {
    "price (EUR/MWh)": price + rng.normal(0, 4, len(TIMES)),
    "outdoor (°C)": 2 + 5 * bump(14, 4) + weather(3),
    "home (kW)": (0.25 + 0.5 * bump(7, 1.5) + bump(19, 2)) * rng.uniform(0.8, 1.2, len(TIMES)),
    "depot (kW)": (12 + 25 * bump(12, 5) * workday) * rng.uniform(0.9, 1.1, len(TIMES)),
}
pd.DataFrame(series, TIMES).round(2).to_csv(HERE / "series.csv", date_format="%Y-%m-%d %H:%M")
vans = pd.concat(overnight(17, 6.5, (30, 80)).assign(point=k) for k in range(1, 11))
for name, sessions in ("car", overnight(18, 7.5, (6, 20))), ("vans", vans.sort_values("arrive")):
    sessions.to_csv(HERE / f"{name}.csv", index=False, date_format="%Y-%m-%d %H:%M")
