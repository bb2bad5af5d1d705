"""Aligning a plant's time stamps with a task's periods, by the task's local calendar."""

import datetime
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.preparation import warn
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


def _with_offsets(task: Task, stamps: "list[pd.Timestamp]") -> "pd.DatetimeIndex":
    """Stamps that state their offsets, in the task's standard time, or in UTC if it has none."""
    import pandas as pd

    if task.reading is not None and task.reading.naive:
        warn(
            [
                f"The data of {task.label} state no time zone, so a time's offset cannot be used "
                "and its clock time is taken as it stands. Set the task's `timezone`."
            ]
        )
        return pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    zone = task.calendar.standard_zone
    return pd.DatetimeIndex([stamp.tz_convert(zone).tz_localize(None) for stamp in stamps])


def _candidates(task: Task, local: "pd.DatetimeIndex") -> "tuple[pd.DatetimeIndex, ...]":
    """The earlier and the later standard time that each local time can stand for."""
    earlier, later = task.calendar.standard(local)
    if earlier.hasnans:
        raise InputError(
            f"{local[earlier.isna()][0]} does not exist in {task.timezone}, whose clocks skip it."
        )
    return earlier, later


def _standard(task: Task, stamps: "list[pd.Timestamp]", local: bool = True) -> "pd.DatetimeIndex":
    """A forecast's `stamps` in standard time. Those without an offset are local, if `local`."""
    import pandas as pd

    if all(stamp.tzinfo for stamp in stamps):
        return _with_offsets(task, stamps)
    if any(stamp.tzinfo for stamp in stamps):
        raise InputError(
            "Some times of the forecast have an offset. Give all of them one, or none."
        )
    times = pd.DatetimeIndex(stamps)
    if not local:
        return times
    earlier, later = _candidates(task, times)
    twice, second = np.flatnonzero(earlier != later), np.zeros(len(times), bool)
    # The second pass through the repeated hour begins where the clock goes back. A forecast that
    # starts within that hour, and leaves it without going back, is in the second pass.
    for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1) if len(twice) else ():
        went_back = np.cumsum(times[run][1:] <= times[run][:-1]) > 0
        second[run[1:]] = went_back
        if run[0] == 0 and run[-1] < len(times) - 1 and not went_back.any():
            second[run] = True
    return earlier.where(~second, later)


def _shown(task: Task, time: "pd.Timestamp") -> str:
    """A time of the task's clock, as the site's own clocks show it."""
    if offset := standard_time(task):
        time = time.tz_localize(offset).tz_convert(task.timezone or offset)
    return time.isoformat(" ", "minutes")


def _times(task: Task, series: Any, common: "pd.Index | None") -> "pd.DatetimeIndex | None":
    """A series' times on the task's clock: the `common` ones if given, or else its own."""
    import pandas as pd

    own = isinstance(series, pd.Series)
    index = series.index if own and common is None else common
    if index is None or pd.api.types.is_scalar(series) or not (stamps := _stamps(index)):
        return None
    # `Result.frame` marks its times as standard time with the attribute `clock`.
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


def _held(known: "pd.Series", grid: "pd.DatetimeIndex", end: "pd.Timestamp") -> np.ndarray:
    """Average a step function over the intervals of `grid`. Its last value lasts until `end`."""
    edges = grid.union([*known.index, end])
    starts, minutes = edges[:-1], np.diff(edges) / np.timedelta64(1, "m")
    values = known.reindex(starts, method="ffill").where(starts < end).to_numpy()
    given = ~np.isnan(values)
    period = grid.searchsorted(starts[given], "right") - 1
    covered = np.bincount(period, minutes[given], len(grid) - 1)
    means = np.bincount(period, values[given] * (minutes[given] / covered[period]), len(covered))
    return np.where(covered > 0, means, np.nan)


def by_date(task: Task, forecast: Any) -> dict[datetime.date, dict[str, np.ndarray]]:
    """A time-indexed forecast of any length, cut into the task's days, with NaN around it.

    Each value holds until the next, and the last one as long as the one before it.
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
        end = known.index[-1] + (known.index[-1] - known.index[-2] if len(known) > 1 else step)
        grid = pd.date_range(times.min().normalize(), end.ceil("D"), freq=step)
        rows = _held(known, grid, end).reshape(-1, task.periods)
        for midnight, row in zip(grid[: -1 : task.periods], rows, strict=True):
            days[midnight.date()][name] = row
    return days


def place_of(
    task: Task, time: Any, due: tuple[datetime.date | None, int] | None
) -> tuple[datetime.date, int]:
    """The day and the period in which `time` lies.

    Where summer time ends, a time without an offset occurs twice. It is the second if its `fold` is
    set, or else the one nearer to the day and period that are `due` next.
    """
    import pandas as pd

    try:
        stamp = pd.Timestamp(time)
    except ValueError:
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"period must be a whole number or a time, not {time!r}.")
    if stamp.tzinfo:
        times = list(_with_offsets(task, [stamp]))
    else:
        earlier, later = _candidates(task, pd.DatetimeIndex([stamp]))
        times = [later[0]] if stamp.fold else sorted({earlier[0], later[0]})
    places = [(t.date(), (60 * t.hour + t.minute) // task.step_minutes) for t in times]
    if len(places) == 1:
        return places[0]
    if due is None:
        raise InputError(
            f"{time} occurs twice in {task.timezone}, and no step led up to it. Give its offset."
        )

    def distance(place: tuple[datetime.date, int]) -> int:
        ahead = place[1] - due[1]
        if due[0] is None:
            return min(ahead % task.periods, -ahead % task.periods)
        return abs((place[0] - due[0]).days * task.periods + ahead)

    return min(places, key=distance)


def day_start(task: Task, date: datetime.date) -> str:
    """When a day of the task starts, as the site's own clocks show it."""
    import pandas as pd

    return _shown(task, pd.Timestamp(date))
