"""Many episodes in step. Every form of the environment is a thin layer over this."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from flexeh_gym.envs.lanes import ENVELOPE_FIELDS, STATE, draw_episodes, observe_lanes
from flexeh_gym.envs.observation import observation_layout, outlook_table
from flexeh_gym.envs.rules import Rules, pack_setup
from flexeh_gym.envs.stepping import BAD_ACTION, ENDED, MIDNIGHT, REWARD, step_lanes
from flexeh_gym.errors import InputError
from flexeh_gym.physics.compiler import bind
from flexeh_gym.physics.records import LANES
from flexeh_gym.planning.envelope import BANDS, Envelope, schedule
from flexeh_gym.tasks.task import Task

_BOUND: dict[str, Callable[..., Any]] = {}
# The largest prime below 2**64, so that every bit of a long seed counts.
_SEEDS = 2**64 - 59


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # A forked process inherits the pool but not its threads, so each has its own.
    return ThreadPoolExecutor(threads)


class Batch:
    """The state of `size` environments, called lanes, and the tables that they read."""

    def __init__(self, task: Task, rules: Rules, size: int, threads: int = 1) -> None:
        self.task, self.rules, self.size = task, rules, size
        self.length = task.periods * task.days
        self.layout = observation_layout(task.hub, rules.observe_envelope)
        self.lanes = np.arange(size)
        self.states = np.zeros(size, STATE)
        self.states["step"] = self.length
        self._setups, self._edges = pack_setup(task, rules)
        self._actual, self._outlook = np.array(task.table, order="C"), outlook_table(task)
        # One envelope for each day that starts an episode, then one a lane for its later days.
        rows = len(task.table)
        slots = rows + (size if task.days > 1 else 0) if rules.needs_envelope else 1
        self._envelopes = np.zeros((slots, task.periods, ENVELOPE_FIELDS))
        self._scheduled = np.zeros(rows, bool)
        share = -(-size // (threads * LANES)) * LANES
        self._ranges = [(start, min(start + share, size)) for start in range(0, size, share)]
        self._bind()

    def _bind(self) -> None:
        self._tables = (self._actual, self._outlook, self._envelopes)
        self._fixed = (self._setups, self._edges, *self._tables, self.states)
        if "step" not in _BOUND:
            obs, out = self.new_obs(), self.new_out()
            _BOUND["draw"] = bind(draw_episodes, self.states, self.lanes, 0, self.lanes)
            _BOUND["observe"] = bind(
                observe_lanes, self._setups, self.states, self.lanes, *self._tables, obs
            )
            _BOUND["step"] = bind(step_lanes, *self._fixed, out, obs, out, 0, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.states, self._envelopes = self.states.copy(), self._envelopes.copy()
        self._scheduled = self._scheduled.copy()
        self._bind()

    def new_obs(self) -> np.ndarray:
        """Room for every lane's observation."""
        return np.empty((self.size, len(self.layout.names)), np.float32)

    def new_out(self) -> np.ndarray:
        """Room for a step's report: one row an `INFO` field, then the rewards."""
        return np.empty((REWARD + 1, self.size))

    def ended(self) -> np.ndarray:
        """Which lanes have no period left."""
        return self.states["step"] == self.length

    def seed(self, lanes: np.ndarray, seeds: Iterable[int]) -> None:
        """Restart the stream that each lane draws its episodes from."""
        self.states["stream"][lanes] = np.array([seed % _SEEDS for seed in seeds], np.uint64)

    def start(self, lanes: np.ndarray, split: str, episodes: Any, obs: np.ndarray) -> np.ndarray:
        """Begin `episodes` in `lanes`, or draw them if that is None, and return their indices."""
        task, states = self.task, self.states
        if episodes is None:
            episodes = np.zeros(len(lanes), np.int64)
            _BOUND["draw"](states, lanes, task.count(split) or 1, episodes)
        rows, keys = task.locate(split, episodes)
        if self.rules.needs_envelope:
            if not self._scheduled[rows].all():
                for row in np.unique(rows[~self._scheduled[rows]]):
                    self._store(row, schedule(task.hub, task.forecast(row), task.envelope))
                    self._scheduled[row] = True
            states["slot"][lanes] = rows
        states["row"][lanes], states["key"][lanes] = rows, keys
        states["step"][lanes] = states["period"][lanes] = 0
        states["battery_level"][lanes], states["thermal_level"][lanes] = task.hub.initial_levels_mwh
        self.observe(lanes, obs)
        return np.broadcast_to(episodes, len(lanes))

    def observe(self, lanes: np.ndarray, obs: np.ndarray) -> None:
        """Write the present observations of `lanes` into their rows of `obs`."""
        _BOUND["observe"](self._setups, self.states, lanes, *self._tables, obs)

    def step(self, actions: np.ndarray, obs: np.ndarray, out: np.ndarray) -> bool:
        """Dispatch one period in every lane, and say whether an episode has just ended.

        `actions` must be C-ordered float64 of the right shape: the kernel does not check.
        """
        kernel = _BOUND["step"]
        if len(self._ranges) == 1:
            events = kernel(*self._fixed, actions, obs, out, 0, self.size)
        elif np.isfinite(actions).all():
            pool = _pool(len(self._ranges) - 1, os.getpid())
            arguments = (*self._fixed, actions, obs, out)
            others = [pool.submit(kernel, *arguments, *part) for part in self._ranges[1:]]
            events = kernel(*arguments, *self._ranges[0])
            for other in others:
                events |= other.result()
        else:
            events = BAD_ACTION
        if not events:
            return False
        if events & BAD_ACTION:
            lane = int(np.isfinite(actions).all(axis=1).argmin())
            whose = f" of environment {lane}" if self.size > 1 else ""
            raise InputError(f"The action{whose} is not finite (NaN or inf): {actions[lane]}.")
        if events & MIDNIGHT and self.rules.needs_envelope:
            self._reschedule(obs)
        return bool(events & ENDED)

    def levels(self, lane: int) -> tuple[float, float]:
        """The battery's and the thermal store's level in MWh."""
        return float(self.states["battery_level"][lane]), float(self.states["thermal_level"][lane])

    def _store(self, slot: int, envelope: Envelope) -> None:
        self._envelopes[slot] = np.concatenate([getattr(envelope, band) for band in BANDS]).T

    def _reschedule(self, obs: np.ndarray) -> None:
        task, states = self.task, self.states
        lanes = np.flatnonzero((states["period"] == 0) & ~self.ended())
        for lane in lanes.tolist():
            slot, forecast = len(task.table) + lane, task.forecast(states["row"][lane])
            self._store(slot, schedule(task.hub, forecast, task.envelope, self.levels(lane)))
            states["slot"][lane] = slot
        self.observe(lanes, obs)
