"""Dated series from a DataFrame."""

import datetime as dt
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.data.axis import Axis
from flexeh_gym.data.days import check_step, cut_days
from flexeh_gym.data.grid import plain
from flexeh_gym.data.intervals import Intervals, Reading, without_duplicates
from flexeh_gym.data.limits import DAY
from flexeh_gym.data.numbers import NumberReader, exact_text
from flexeh_gym.data.placing import Clock, place_rows, wall_text
from flexeh_gym.data.results import DatedDays
from flexeh_gym.data.stamps import read_stamps
from flexeh_gym.data.units import is_price
from flexeh_gym.data.zones import find_zone
from flexeh_gym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def _place(row: int) -> str:
    return f"The DataFrame, row {row}"


def _texts(cells: Any) -> np.ndarray:
    texts = [exact_text(float(c)) if isinstance(c, float) else plain(str(c)).strip() for c in cells]
    return np.array(texts, object)


def _axis(times: Any) -> tuple[Axis, dt.tzinfo | None]:
    """The rows' times, and their zone if they have one."""
    import pandas as pd

    times = pd.Index(times)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        zone = times.tz
        naive = times.tz_convert(None) if zone else times
        wall = np.round((naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        zones = np.full(len(times), "UTC" if zone else "", object)
    elif pd.api.types.is_numeric_dtype(times) or isinstance(times, pd.MultiIndex):
        raise InputError("The DataFrame needs a DatetimeIndex, or a `time` column of time stamps.")
    else:
        try:
            stamps = read_stamps(_texts(times), None, _place)
        except InputError as error:
            raise InputError(f"{error} In Python, convert with pandas.to_datetime.") from None
        zone, wall, zones = None, stamps.days * DAY + np.nan_to_num(stamps.seconds), stamps.zones
    if np.isnan(wall).any():
        row = int(np.isnan(wall).argmax())
        raise InputError(f"{_place(row)}: {times[row]!r} is not a time stamp.")
    return Axis(wall, zones, marks="start"), zone


def _values(name: str, column: "pd.Series") -> np.ndarray:
    def place(row: int) -> str:
        return f"{_place(row)}, column {name!r}"

    if column.dtype.kind not in "iuf":
        return NumberReader(".", []).read(_texts(column), place)[0]
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise InputError(f"{place(int(np.isinf(values).argmax()))}: the value is infinite.")
    return values


def _reading(name: str, values: np.ndarray, axis: Axis, clock: Clock) -> Reading:
    placed = place_rows(axis, values, clock, _place)

    def conflict(first: int, second: int) -> str:
        first, second = placed.rows[[first, second]]
        return (
            f"The DataFrame, rows {first} and {second}: {name} has different values for "
            f"{wall_text(axis.wall[first])}. Remove one, or set `timezone` if the clock went back."
        )

    rows = Intervals(placed.start, placed.length, values[placed.rows])
    intervals, notes = without_duplicates(rows, placed.unordered, conflict)
    unit = "per MWh" if is_price(name) else "MW"
    return Reading(intervals, f"DataFrame: {name}", unit, placed.offset, placed.notes + notes)


def frame_to_days(
    frame: "pd.DataFrame", timezone: str | None = None, step_minutes: int = 15
) -> DatedDays:
    """The days that all the frame's columns cover, resampled.

    Args:
        frame: One column a series, in MW or per MWh, with the starts of the intervals as its
            index or in a column `time`.
        timezone: The zone of naive stamps, and of the day boundary. By default that of the index.
        step_minutes: The length of a period.
    """
    check_step(step_minutes)
    if frame.empty:
        raise InputError("The DataFrame is empty.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The DataFrame has two columns called {twice!r}.")
    typed = [name for name in frame.columns if frame[name].dtype.kind == "M"]
    time = "time" if "time" in frame.columns else typed[0] if len(typed) == 1 else None
    axis, own = _axis(frame.index if time is None else frame[time])
    zone = own if timezone is None else find_zone(timezone)
    readings = {
        str(name): _reading(str(name), _values(str(name), frame[name]), axis, Clock(task=zone))
        for name in frame.columns
        if name != time
    }
    return cut_days(readings, zone, step_minutes)
