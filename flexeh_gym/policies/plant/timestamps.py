"""Aligning time stamps with a task's periods, which are cut in standard time."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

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
        own = isinstance(series, pd.Series)
        index = series.index if own and common is None else common
        if index is None or pd.api.types.is_scalar(series) or not (stamps := _stamps(index)):
            continue
        # `Result.frame` says that its times are standard ones.
        times = _standard(task, stamps, not own or series.attrs.get("clock") != clock_name(task))
        midnight = midnight or (times.min() + pd.Timedelta(hours=1)).normalize()
        wanted = pd.date_range(midnight, periods=task.periods, freq=step)
        inside = (times >= midnight) & (times < wanted[-1] + step)
        if len(series) != len(times) or not times[inside].sort_values().equals(wanted):
            raise InputError(
                f"The forecast of {name} has {len(series)} value(s), from "
                f"{_shown(task, times.min())} to {_shown(task, times.max())}. The task's day "
                f"({clock_name(task)}) needs one every {task.step_minutes} minutes, from "
                f"{_shown(task, midnight)}, which is period 0, to {_shown(task, wanted[-1])}."
            )
        values[name] = pd.Series(list(series), times)[inside].sort_index().to_numpy()
    return values, None if midnight is None else midnight.date()


def period_of(task: Task, time: datetime.datetime, date: datetime.date | None) -> int:
    """The period in which `time` lies. It must be one of `date`, if that is given."""
    import pandas as pd

    (standard,) = _standard(task, [pd.Timestamp(time)])
    if date not in (None, standard.date()):
        raise InputError(
            f"{time} is not in the forecast's day, which starts at "
            f"{_shown(task, pd.Timestamp(str(date)))}: call start_day(forecast)."
        )
    return (60 * standard.hour + standard.minute) // task.step_minutes
