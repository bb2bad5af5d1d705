"""The compact observation: only fields that vary, each of order 1 at any size and currency."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from flexeh_gym.envs.observation import ObservationLayout, full_layout, outlook_series
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.tasks.series import ACTUALS
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task

# Fields are clipped to ±LIMIT, so that all tasks with the same fields share one observation space.
LIMIT = 100.0
# The forecast is averaged over the windows between these hours from now.
_WINDOWS = (0, 1, 2, 4, 7, 12, 24)
# `time_left` is 1 while at least this many hours of the episode are left.
_LONG_HOURS = 168


def _series_names(task: Task) -> list[str]:
    return list(dict.fromkeys((*ACTUALS, *task.fields.optional_series, *task.fields.series)))


def _calendar(task: Task) -> Iterator[tuple[str, np.ndarray]]:
    """The time of day, and where days have dates the weekday and the season, by row and period."""
    turns = {"time": np.arange(task.periods) / task.periods}
    if task.dates is not None:
        dates = task.dates[:, None]
        # Day 0, 1 January 1970, was a Thursday.
        weekdays = (dates.astype(int) + 3) % 7
        yield "weekend", weekdays >= 5
        turns["weekday"] = weekdays / 7
        turns["season"] = (dates - dates.astype("M8[Y]")).astype(int) / 365.25
    for name, turn in turns.items():
        yield f"{name}_sin", np.sin(2 * np.pi * turn)
        yield f"{name}_cos", np.cos(2 * np.pi * turn)


def _forecasts(task: Task) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each forecast field's name, its series' name, and its values by row and period.

    Tomorrow's forecast is not available until midnight, so today's stands in for it.
    """
    further = {field.name for field in outlook_series(task)}
    marks = [math.ceil(hours / task.step_hours) for hours in _WINDOWS]
    now = np.arange(task.periods)
    for name in _series_names(task):
        if name in task.series and (name in further or name not in task.fields.series):
            days = task.series.get(f"{name}_forecast", task.series[name]) / task.usual_sizes[name]
            yield f"{name}_forecast", name, days
            total = np.cumsum(np.tile(days, 2), axis=1)
            for hours, (first, last) in zip(_WINDOWS[1:], pairwise(marks), strict=True):
                means = (total[:, now + last] - total[:, now + first]) / (last - first)
                yield f"{name}_ahead_{hours}h", name, means


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-9 * np.abs(values).max())


def _live_sizes(task: Task) -> dict[str, float]:
    """The scale of each state field and each present series that varies in training."""
    rows, usual, sizes = task.training_rows, task.usual_sizes, {}
    for field in task.fields.states:
        if field.role == "peak":
            carrier = "power" if field.owner == "grid" else field.owner
            sizes[field.name] = usual[f"{carrier}_load"]
        elif field.high - field.low > (task.step_hours if field.role == "hold" else 0):
            sizes[field.name] = field.scale
    for peak, billing in task.billing.items():
        if _varies(billing.counts[rows] * 1.0):
            sizes[billing_series(peak)[1]] = 1.0
    shown: list[np.ndarray] = []
    for name in (name for name in _series_names(task) if name in task.series):
        values = task.series[name][rows]
        is_random = task.noisy(name) and values.any()
        is_random |= name.endswith("_available") and name[: -len("_available")] in task.hub.outages
        is_copy = any(np.array_equal(values, other) for other in shown)
        if is_random or (_varies(values) and not is_copy):
            sizes[name] = usual[name]
            shown.append(values)
    for name, load in task.hub.flexible_loads.items():
        sizes[f"{name}_needed"] = usual[load.series(name).need.name]
    return sizes


@lru_cache(maxsize=128)
def _fields(task: Task) -> tuple[dict[str, float], dict[str, float]]:
    """The scales of the fields read from the state, and of the calendar and forecast fields."""
    rows, live = task.training_rows, _live_sizes(task)
    daily = {name: 1.0 for name, _ in _calendar(task)}
    for name, series, values in _forecasts(task):
        forecast = task.series.get(f"{series}_forecast", task.series[series])
        is_known = not task.noisy(series) and (forecast == task.series[series])[rows].all()
        repeats_present = is_known and name == f"{series}_forecast"
        if series in live and _varies(values[rows]) and not repeats_present:
            daily[name] = task.usual_sizes[series]
    return live, daily


def _fields_of(task: Task) -> tuple[dict[str, float], dict[str, float]]:
    # A `Span` (a continuous run, or a plant's day) has the fields of the task it was cut from.
    return _fields(task.daily if isinstance(task, Span) else task)


def compact_layout(task: Task) -> ObservationLayout:
    """The fields of a task's compact observation."""
    live, daily = _fields_of(task)
    sizes = {"time_left": 1.0} | live | daily
    return ObservationLayout(tuple(sizes), tuple(sizes.values()))


class CompactView:
    """Makes the compact observation from the kernel's own, whose layout is `source`."""

    def __init__(self, task: Task) -> None:
        live, daily = _fields_of(task)
        self.source = source = full_layout(task, False, observe_outages=True)
        self._weights = np.zeros((len(source.names), len(live)))
        for column, (name, size) in enumerate(live.items()):
            terms = {"renewable": 1, "solar": -1} if name == "wind" else {name: 1}
            for term, sign in terms.items():
                row = source.index(term)
                self._weights[row, column] = sign * source.scales[row] / size
        columns = dict(_calendar(task)) | {name: values for name, _, values in _forecasts(task)}
        shape = task.series["price"].shape
        # A plant's day may come without a date.
        table = [np.broadcast_to(columns.get(name, 0.0), shape) for name in daily]
        self._table = np.stack(table, axis=-1).clip(-LIMIT, LIMIT).astype(np.float32)
        self._end, self._hours = task.steps.stop, task.step_hours

    def of(self, full: np.ndarray, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The compact observations of lanes with these `states`, on these `rows` of the task."""
        hours_left = np.clip((self._end - states["step"]) * self._hours, 0, _LONG_HOURS)
        time_left = np.log1p(hours_left) / math.log1p(_LONG_HOURS)
        live = (full @ self._weights).clip(-LIMIT, LIMIT)
        return np.column_stack([time_left, live, self._table[rows, states["period"]]])
