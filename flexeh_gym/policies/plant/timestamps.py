"""Aligning time stamps with a task's periods, which are cut in standard time."""

import datetime
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.tasks.clock import clock_name, standard_time
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd


def _stamps(index: "pd.Index") -> "list[pd.Timestamp] | None":
    """An index as times, if that is what it holds."""
    import pandas as pd

    if index.dtype.kind in "iufm":
        return None
    try:
        return [pd.Timestamp(str(label)) for label in index]
    except ValueError:
        return None


def _standard(task: Task, stamps: "list[pd.Timestamp]", local: bool = True) -> "pd.DatetimeIndex":
    """`stamps` on the task's clock. Those without an offset are in its zone, if `local`."""
    import pandas as pd

    offset = standard_time(task)
    try:
        if offset and all(stamp.tzinfo for stamp in stamps):
            return pd.DatetimeIndex(
                [stamp.tz_convert(offset).tz_localize(None) for stamp in stamps]
            )
        times = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
        if local and task.timezone:
            times = times.tz_localize(task.timezone, "infer").tz_convert(offset).tz_localize(None)
    except Exception as error:
        raise InputError(
            f"A time is unclear in {task.timezone}: {error}. Give its offset."
        ) from None
    return times


def _shown(task: Task, time: "pd.Timestamp") -> str:
    """A time of the task's clock, as the site's own clocks show it."""
    if offset := standard_time(task):
        time = time.tz_localize(offset).tz_convert(task.timezone or offset)
    return time.isoformat(" ", "minutes")


def _times(task: Task, series: Any, common: "pd.Index | None") -> "pd.DatetimeIndex | None":
    """The times of a series on the task's clock: the `common` ones, or its own, if any."""
    import pandas as pd

    own = isinstance(series, pd.Series)
    index = series.index if own and common is None else common
    if index is None or pd.api.types.is_scalar(series) or not (stamps := _stamps(index)):
        return None
    # `Result.frame` says that its times are standard ones.
    return _standard(task, stamps, not own or series.attrs.get("clock") != clock_name(task))


def aligned(task: Task, forecast: Any) -> tuple[Any, datetime.date | None]:
    """`forecast` with each time-indexed series cut to the periods of one day, and that day.

    It is the day in which the first such series starts, or which starts within the next hour.
    """
    if not (isinstance(forecast, Mapping) or hasattr(forecast, "columns")):
        return forecast, None
    import pandas as pd

    values, midnight = dict(forecast.items()), None
    common = pd.Index(values.pop("time")) if "time" in values else None
    step = pd.Timedelta(minutes=task.step_minutes)
    for name, series in values.items():
        if (times := _times(task, series, common)) is None:
            continue
        midnight = midnight or (times.min() + pd.Timedelta(hours=1)).normalize()
        wanted = pd.date_range(midnight, periods=task.periods, freq=step)
        inside = (times >= midnight) & (times < wanted[-1] + step)
        if len(series) != len(times) or not times[inside].sort_values().equals(wanted):
            raise InputError(
                f"The forecast of {name} has {len(series)} value(s), from "
                f"{_shown(task, times.min())} to {_shown(task, times.max())}. The task's day "
                f"({clock_name(task)}) needs one every {task.step_minutes} minutes, from "
                f"{_shown(task, midnight)}, which is period 0, to {_shown(task, wanted[-1])}. "
                "For a forecast of any other span, call update_forecast."
            )
        values[name] = pd.Series(list(series), times)[inside].sort_index().to_numpy()
    return values, None if midnight is None else midnight.date()


def by_date(task: Task, forecast: Any) -> dict[datetime.date, dict[str, np.ndarray]]:
    """A time-indexed forecast of any length, cut into the task's days, with NaN around it.

    Values that are shorter than a period are averaged, and longer ones hold.
    """
    import pandas as pd

    if not (isinstance(forecast, Mapping) or hasattr(forecast, "columns")):
        raise InputError("A rolling forecast is a DataFrame, or a mapping of time-indexed series.")
    values, days = dict(forecast.items()), defaultdict[datetime.date, dict](dict)
    common = pd.Index(values.pop("time")) if "time" in values else None
    step = pd.Timedelta(minutes=task.step_minutes)
    for name, series in values.items():
        times = _times(task, series, common)
        if times is None or len(series) != len(times) or not times.is_unique:
            raise InputError(f"The forecast of {name} needs a time of its own for each value.")
        try:
            known = pd.Series(np.asarray(series, float), times).sort_index()
        except (TypeError, ValueError):
            raise InputError(f"The forecast of {name} must hold numbers.") from None
        length = max(known.index.diff().min() if len(known) > 1 else step, step)
        first, last = times.min().normalize(), (times.max() + length - step).normalize()
        grid = pd.date_range(first, last + pd.Timedelta(days=1), freq=step, inclusive="left")
        means = known.groupby(times.sort_values().floor(step)).mean()
        rows = means.reindex(grid, method="ffill", tolerance=length - step).to_numpy()
        for midnight, row in zip(
            grid[:: task.periods], rows.reshape(-1, task.periods), strict=True
        ):
            days[midnight.date()][name] = row
    return days


def place_of(task: Task, time: Any, next_step: int | None) -> tuple[datetime.date, int]:
    """The day and the period in which `time` lies.

    Where summer time ends, a time without an offset occurs twice. It is the second if its `fold` is
    set, or else the one nearer to the period `next_step`.
    """
    import pandas as pd

    try:
        stamp = pd.Timestamp(time)
    except ValueError:
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"period must be a whole number or a time, not {time!r}.")
    stamps = [stamp]
    if stamp.tzinfo is None and task.timezone and (next_step is not None or stamp.fold):
        folds = (False,) if stamp.fold else (True, False)
        both = (stamp.tz_localize(task.timezone, summer, "NaT") for summer in folds)
        stamps = [one for one in both if one is not pd.NaT] or stamps
    times = _standard(task, stamps)
    places = [(t.date(), (60 * t.hour + t.minute) // task.step_minutes) for t in times]
    return min(places, key=lambda place: abs(place[1] - (next_step or 0)))


def day_start(task: Task, date: datetime.date) -> str:
    """When a day of the task starts, as the site's own clocks show it."""
    import pandas as pd

    return _shown(task, pd.Timestamp(date))
