"""Possible futures of an episode, sampled from the forecast errors of training days.

Each lane takes the errors of a training day whose forecast was similar to today's, shifted by a
regression so that they start from the present error. Later days are whole training days. The
sampling never reads the episode's real future, the hidden state of its noise, or a reading that has
not arrived yet.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.future_sessions import draw_sessions, training_sessions, unknown_loads
from flexeh_gym.envs.general import FIRST_FURTHER
from flexeh_gym.envs.late import present_values
from flexeh_gym.errors import InputError
from flexeh_gym.physics.compiler import entry_point
from flexeh_gym.planning.envelope import Day
from flexeh_gym.tasks.analogues import ANALOGUES, nearest
from flexeh_gym.tasks.billing import billing_day
from flexeh_gym.tasks.series import ACTUALS, OPTIONAL, Forecast
from flexeh_gym.tasks.task import Task

_SAMPLED_DAYS = 512
# The weight of a second day's errors. It makes all lanes differ, and hardly thins the tails.
_BLEND = 0.3
# Regression slopes are shrunk towards 0, and are 0 within this many standard errors of it.
_SIGNIFICANT = 2.0


class Past(NamedTuple):
    """A task's training days. The last axis holds the series of `names`, in these `columns`.

    Attributes:
        expected: The forecast on each of the task's rows.
        rows, keys, errors: For each training day, its row in the task, the key of its noise, and
        its actual values less their forecast.
        blends: The weight of a second day's errors in each series.
    """

    names: tuple[str, ...]
    columns: np.ndarray
    expected: np.ndarray
    rows: np.ndarray
    keys: np.ndarray
    errors: np.ndarray
    blends: np.ndarray


@lru_cache(maxsize=4)
def _past(task: Task) -> Past:
    single = replace(task, days=1)
    rows, keys = single.locate("train", np.arange(min(single.count("train"), _SAMPLED_DAYS) or 1))
    days = task.days_at(rows, keys if keys.min() >= 0 else None)
    places = [*enumerate((*ACTUALS, *OPTIONAL)), *enumerate(task.fields.series, FIRST_FURTHER)]
    # Sessions have no forecast error, and outages are drawn separately.
    drawn = task.series.keys() - {*task.hub.session_series, *task.outage_series}
    columns, names = zip(*(place for place in places if place[1] in drawn), strict=True)
    # A series without a forecast is known a day ahead.
    expected = np.stack([task.series.get(f"{n}_forecast", task.series[n]) for n in names], -1)
    errors = np.stack([days[name] for name in names], -1) - expected[rows]
    # A blend of two days' availabilities is not a state that can occur.
    blends = np.array([0.0 if task.series_field(n).kind == "share" else _BLEND for n in names])
    return Past(names, np.array(columns), expected, rows, keys, errors, blends)


@lru_cache(maxsize=4)
def _regression(task: Task, without: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The training days not in `without`, their regression slopes, and each series' range.

    The slopes regress the error in every period on the error in each other period.
    """
    past = _past(task)
    if not len(days := np.delete(np.arange(len(past.rows)), without)):
        raise InputError(f"{task.label} has no training day outside this episode to draw from.")
    errors = past.errors[days]
    actual = errors + past.expected[past.rows[days]]
    limits = np.array([actual.min(axis=0).min(axis=0), actual.max(axis=0).max(axis=0)])
    centred = np.ascontiguousarray((errors - errors.mean(axis=0)).transpose(2, 1, 0))
    products = centred @ centred.transpose(0, 2, 1)
    squares = np.diagonal(products, axis1=1, axis2=2)
    squares = np.where(squares > 1e-18 * (limits**2).max(axis=0)[:, None], squares, np.inf)
    explained = products**2 / squares[:, None] / squares[..., None]
    noise = _SIGNIFICANT**2 * (1 - explained) / max(len(days) - 2, 1)
    trust = np.clip(1 - noise / np.maximum(explained, 1e-300), 0, 1) * (len(days) > 2)
    slopes = (trust * products / squares[..., None]).transpose(1, 2, 0)
    return days, np.ascontiguousarray(slopes), limits


@entry_point(lambda table, columns, *others: 3e-6 * table[:, 0, :, 0].size * len(columns))
def _fill(
    table: np.ndarray,
    columns: np.ndarray,
    errors: np.ndarray,
    donors: np.ndarray,
    weights: np.ndarray,
    base: np.ndarray,
    slopes: np.ndarray,
    limits: np.ndarray,
    now: int,
) -> None:
    """Write each lane's first day after `now`: `base`, plus the innovations of its donor days."""
    first = np.empty(len(columns))
    for lane in range(len(donors)):
        a, b = errors[donors[lane, 0]], errors[donors[lane, 1]]
        for k in range(len(columns)):
            first[k] = weights[0, k] * a[now, k] + weights[1, k] * b[now, k]
        for t in range(now + 1, len(base)):
            for k in range(len(columns)):
                error = weights[0, k] * a[t, k] + weights[1, k] * b[t, k]
                value = base[t, k] + error - slopes[t, k] * first[k]
                table[lane, 0, t, columns[k]] = min(max(value, limits[0, t, k]), limits[1, t, k])


class BranchBatch(Batch):
    """The batch behind `branch`: `size` copies of one lane, each with its own sampled future.

    Starting a lane returns it to the branching point, with a future determined by its seed.
    """

    def __init__(self, parent: Batch, lane: int, size: int) -> None:
        vars(self).update(vars(parent))
        task, own_state = self.task, parent.states[lane : lane + 1]
        origin = own_state.view(np.uint8).copy().view(own_state.dtype)
        self.size, self.lanes, self._ranges = size, np.arange(size), [(0, size)]
        self.splits, self.episodes = parent.splits[[lane] * size], parent.episodes[[lane] * size]
        row, slot, step, key = origin[["row", "slot", "step", "key"]][0].tolist()
        self._day, self._period = divmod(step, task.periods)
        # The calendar of the days that are left is known. Their forecasts are not.
        moves = key < 0 or task.dates is not None
        self._dates = row + np.arange(task.days - self._day) * moves
        # A training episode must not be sampled as its own future.
        past, first = _past(task), row - self._day * moves
        own = (past.rows >= first) & (past.rows <= self._dates[-1]) if moves else past.keys == key
        self._without = tuple(np.flatnonzero(own).tolist())
        self._origin, self._rows = origin, np.tile(self._dates, (size, 1))
        self._setups, self._outlooks = parent._setups.copy(), parent._outlook
        self._envelopes, self._scheduled = parent._envelopes[[slot]], np.ones(1, bool)
        self._replans, self.warns = self.rules.needs_envelope, not self.rules.nominal_envelope
        self._actual, self._outlook = (
            table.take(self._rows.ravel(), axis=0) for table in (parent._actual, parent._outlook)
        )
        self._follow_own_days()
        self.states = np.zeros(size, origin.dtype)
        self._bind()

    def _follow_own_days(self) -> None:
        """Adapt the packed rules and billing tables to the lanes' own copies of the days."""
        self._setups["dated"], self._setups["nominal_envelope"] = True, False
        if self._kernel == "general":
            moves = self._origin["key"][0] < 0 or self.task.dates is not None
            first, wiring = self._dates[0] - (self._day if moves else 0), self._wiring
            billing = wiring.billing[np.tile(self._dates, self.size)]
            episodes = wiring.episodes[[first % len(wiring.episodes)]]
            self._wiring = wiring._replace(billing=billing, episodes=episodes)

    def _pack(self) -> np.dtype:
        state_type = super()._pack()
        self._follow_own_days()
        return state_type

    def _last_known(self, names: Sequence[str]) -> tuple[int, np.ndarray]:
        """The last period of today whose series are known, or -1, and their values in it."""
        now, past = self._period, _past(self.task)
        if self._late is None:
            return now, np.array([present_values(self._origin, name)[0] for name in names])
        errors = dict(zip(self._late.names, self._origin["last_errors"][0], strict=True))
        before = past.expected[self._dates[0], max(now - 1, 0)]
        return now - 1, before + [errors.get(name, 0.0) for name in names]

    def _draw(self, lanes: np.ndarray) -> None:
        """Give `lanes` new futures."""
        past, days = _past(self.task), len(self._dates)
        expected, (last, present) = past.expected[self._dates[0]], self._last_known(past.names)
        now = max(last, 0)
        others, slopes, (least, most) = _regression(self.task, self._without)
        alike = others[nearest(past.expected, past.rows[others], self._dates[0], ANALOGUES)]
        picks = np.array([self.draw(lanes, len(alike)) for _ in range(days + 1)]).T
        donors, mean = alike[picks], past.errors[alike, now:].mean(axis=0)
        weights = np.array([np.sqrt(1 - past.blends**2), past.blends])
        offset = np.pad(mean * (1 - weights.sum(axis=0)), ((now, 0), (0, 0)))
        # Before the day's first reading, no error of today is known that could carry on.
        slopes = slopes[now] if last >= 0 else np.zeros_like(slopes[now])
        base = expected + offset + slopes * (present - expected[now] - offset[now])
        least, most = np.minimum(least, present), np.maximum(most, present)
        limits = np.array([np.minimum(least, expected), np.maximum(most, expected)])
        whole = self._actual.reshape(self.size, days, *self._actual.shape[1:])
        table = whole if len(lanes) == self.size else whole[lanes]
        table[:, 0, now, past.columns] = present
        pairs = np.ascontiguousarray(donors[:, :2])
        _fill(table, past.columns, past.errors, pairs, weights, base, slopes, limits, last)
        if days > 1:
            self._rows[lanes, 1:] = rows = past.rows[donors[:, 2:]]
            table[:, 1:, :, past.columns] = past.expected[rows] + past.errors[donors[:, 2:]]
            later = self._outlook.reshape(self.size, days, *self._outlook.shape[1:])
            later[lanes, 1:] = self._outlooks[rows]
        for name in unknown_loads(self.task):
            # Any training episode will do, but not this one, whose sessions are the real ones.
            donor_series = training_sessions(self.task, name, int(self._dates[0] - self._day))
            picked = donor_series[self.draw(lanes, len(donor_series))]
            draw_sessions(self.task, name, self._origin, picked, table)
        if table is not whole:
            whole[lanes] = table

    def _redraw_hidden_state(self, lanes: np.ndarray) -> None:
        """Resample the parts of the state of `lanes` that a policy cannot observe."""
        task, states = self.task, self.states
        if task.hub.outages:
            states["outage_seed"][lanes, 0] = 1 + self.draw(lanes, 2**52)
        if self._late is None:
            return
        past = _past(task)
        drawn = self._actual[lanes * len(self._dates), self._period]
        for name, column in zip(past.names, past.columns, strict=True):
            present_values(states, name)[lanes] = drawn[:, column]
        if "export_price" not in task.series:
            states["export_price"][lanes] = states["now"]["price"][lanes]
        estimates = self._late.estimates(states[lanes], self.task_rows(lanes))
        for k, device in enumerate(task.hub.outages):
            name = f"{device}_available"
            states[name][lanes] = available = estimates[:, self._late.names.index(name)]
            states["outages"][lanes, k] = available <= 0

    def start(self, lanes: np.ndarray, split: str, episodes: Any, obs: np.ndarray) -> np.ndarray:
        if episodes is not None or split != self.splits[0]:
            raise InputError("A branch starts where it was made, so it takes no split or episode.")
        self._draw(lanes)
        states, streams = self.states, self.states["stream"][lanes]
        states.view(np.uint8).reshape(self.size, -1)[lanes] = self._origin.view(np.uint8)
        states["row"][lanes], states["stream"][lanes] = lanes * len(self._dates), streams
        states["slot"][lanes], states["key"][lanes] = 0, -1
        self._redraw_hidden_state(lanes)
        self.observe(lanes, obs)
        return self.episodes[lanes]

    def task_rows(self, lanes: Any) -> np.ndarray:
        return self._rows.ravel()[self.states["row"][lanes]]

    def forecast(self, lane: int) -> Forecast:
        task, ahead = self.task, int(self.states["row"][lane]) % len(self._dates)
        found = task.forecast(int(self.task_rows(lane)))
        calendar = billing_day(task.billing, self._dates[ahead], self._day + ahead)
        return replace(found, more=found.more | calendar)

    def _day_ahead(self, lane: int) -> Day:
        if self.rules.nominal_envelope:
            return self.task.forecast(int(self.task_rows(lane))), self.task.hub.initial_state
        return super()._day_ahead(lane)


# Its name in the pickles of earlier releases.
Futures = BranchBatch
