"""Late readings: the observation holds estimates of the present in place of its real values."""

from typing import Any

import numpy as np

from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.tasks.series import ACTUALS
from flexeh_gym.tasks.task import Task


def present_values(states: np.ndarray, name: str) -> np.ndarray:
    """A view of a series' real value in each lane's present period."""
    return states["now"][name] if name in ACTUALS else states[name]


def _limits(task: Task, name: str) -> tuple[float, float]:
    """The range of an estimate. A power that was never negative in training stays at 0 or more."""
    field = task.series_field(name)
    if name == "cop" and name not in task.fields.series:
        return COP_RANGE
    source: Any = getattr(task, "source", task)
    if field.kind == "power" and source.series[name][source.training_rows].min() >= 0:
        return 0.0, field.high
    return field.low, field.high


class LateReadings:
    """Estimates each late series as its forecast plus the error of the period before."""

    def __init__(self, task: Task, layout: ObservationLayout) -> None:
        self.names, self._layout = task.late_series, layout
        # A series without a forecast is drawn around its own profile.
        forecasts = [task.series.get(f"{name}_forecast", task.series[name]) for name in self.names]
        self._forecasts = np.stack(forecasts, axis=-1)
        self._limits = np.transpose([_limits(task, name) for name in self.names])
        self._sells_at_price = "export_price" not in task.series

    def errors(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The errors of the present period's forecast, on these `rows` of the task."""
        actual = np.column_stack([present_values(states, name) for name in self.names])
        return actual - self._forecasts[rows, states["period"]]

    def estimates(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The estimate of each late series in the present period, one row a lane."""
        return (self._forecasts[rows, states["period"]] + states["last_errors"]).clip(*self._limits)

    def write_obs(self, states: np.ndarray, rows: np.ndarray, obs: np.ndarray) -> None:
        """Overwrite every observed field that would show a late series."""
        shown = dict(zip(self.names, self.estimates(states, rows).T, strict=True))
        wind, solar = (shown.get(name, states["now"][name]) for name in ("wind", "solar"))
        shown["renewable"] = wind + solar
        if self._sells_at_price and "price" in shown:
            shown["export_price"] = shown["price"]
        for column, name in enumerate(self._layout.names):
            if name in shown:
                obs[:, column] = shown[name] / self._layout.scales[column]
