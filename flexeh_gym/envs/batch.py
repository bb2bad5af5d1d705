"""Many episodes in step. Every form of the environment is a thin layer over this."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from flexeh_gym.envs.lanes import ENVELOPE_FIELDS, STATE, draw_episodes, observe_lanes
from flexeh_gym.envs.observation import observation_layout, outlook_table
from flexeh_gym.envs.rules import Rules, action_fields, actual_table, as_actions, pack_setup
from flexeh_gym.envs.stepping import BAD_ACTION, ENDED, MIDNIGHT, step_lanes
from flexeh_gym.errors import InputError
from flexeh_gym.hub import ChpState
from flexeh_gym.physics.compiler import bind
from flexeh_gym.physics.records import LANES, info_names, wide_case
from flexeh_gym.planning.envelope import BANDS, Day, schedule_all
from flexeh_gym.tasks.task import Task

# The kernel's entry points, for each value of its `wide` argument.
_BOUND: dict[bool | None, dict[str, Callable[..., Any]]] = {}
_SLOW = (
    "Episodes of several days solve an envelope for each environment at each midnight, which is "
    "slow. For training, set nominal_envelope=True, or observe_envelope=False."
)
# The largest prime below 2**64, so that every bit of a long seed counts.
_SEEDS = 2**64 - 59


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # A forked process inherits the pool but not its threads, so each has its own.
    return ThreadPoolExecutor(threads)


class Batch:
    """The state of `size` environments, called lanes, and the tables that they read.

    With `warns`, it says once that envelopes at midnight are slow.
    """

    def __init__(
        self, task: Task, rules: Rules, size: int, threads: int = 1, warns: bool = False
    ) -> None:
        self.task, self.rules, self.size, self.warns = task, rules, size, warns
        self.info_names = info_names(task.hub)
        self.action_fields = action_fields(task.hub, rules.action_mode)
        # Each lane's episode, as its split and its index there.
        self.splits, self.episodes = np.full(size, "", object), np.zeros(size, np.int64)
        self.length = task.periods * task.days
        self.layout = observation_layout(task.hub, rules.observe_envelope)
        self.lanes = np.arange(size)
        self.states = np.zeros(size, STATE)
        self.states["step"], self.states["chp_on"] = self.length, 1.0
        self._setups, self._edges = pack_setup(task, rules)
        self._actual, self._outlook = actual_table(task), outlook_table(task)
        self._wide, rows = wide_case(task.hub), len(task.table) if rules.needs_envelope else 1
        self._envelopes = np.zeros((rows, task.periods, ENVELOPE_FIELDS + 1))
        self._scheduled = np.zeros(rows, bool)
        share = -(-size // (threads * LANES)) * LANES
        self._ranges = [(start, min(start + share, size)) for start in range(0, size, share)]
        self._bind()

    def _bind(self) -> None:
        self._tables = (self._actual, self._outlook, self._envelopes)
        self._fixed = (self._setups, self._edges, *self._tables, self.states, self._wide)
        if self._wide not in _BOUND:
            obs, out, lanes = self.new_obs(), self.new_out(), (self.states, self.lanes)
            _BOUND[self._wide] = {
                "draw": bind(draw_episodes, *lanes, 0, self.lanes),
                "observe": bind(
                    observe_lanes, self._setups, *lanes, *self._tables, obs, self._wide
                ),
                "step": bind(step_lanes, *self._fixed, out, obs, out, 0, 0),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.states, self._envelopes = self.states.copy(), self._envelopes.copy()
        self._scheduled, self.episodes = self._scheduled.copy(), self.episodes.copy()
        self._bind()

    def new_obs(self) -> np.ndarray:
        """Room for every lane's observation."""
        return np.empty((self.size, len(self.layout.names)), np.float32)

    def new_out(self) -> np.ndarray:
        """Room for a step's report: one row a field of `info`, then the rewards."""
        return np.empty((len(self.info_names) + 1, self.size))

    def checked(self, actions: Any, shape: tuple[int, ...]) -> np.ndarray:
        """`actions` as an array of real numbers, if it has `shape`."""
        return as_actions(actions, shape, self.rules.action_mode, self.task.hub)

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
            _BOUND[self._wide]["draw"](states, lanes, task.count(split) or 1, episodes)
        rows, keys = task.locate(split, episodes)
        if self.rules.needs_envelope:
            days = rows
            if self.rules.nominal_envelope:
                moves = (keys < 0) | (task.dates is not None)
                days = rows[:, None] + moves[:, None] * np.arange(task.days)
            self._schedule_rows(days)
            states["slot"][lanes] = rows
        states["row"][lanes], states["key"][lanes] = rows, keys
        states["step"][lanes] = states["period"][lanes] = 0
        states["battery_level"][lanes], states["thermal_level"][lanes] = task.hub.initial_levels_mwh
        if self._wide:
            states["chp_on"][lanes], states["hold"][lanes] = task.hub.initial_chp
        self.splits[lanes], self.episodes[lanes] = split, episodes
        self.observe(lanes, obs)
        return np.broadcast_to(episodes, len(lanes))

    def observe(self, lanes: np.ndarray, obs: np.ndarray) -> None:
        """Write the present observations of `lanes` into their rows of `obs`."""
        _BOUND[self._wide]["observe"](
            self._setups, self.states, lanes, *self._tables, obs, self._wide
        )

    def step(self, actions: np.ndarray, obs: np.ndarray, out: np.ndarray) -> bool:
        """Dispatch one period in every lane, and say whether an episode has just ended.

        `actions` must be C-ordered float64 of the right shape: the kernel does not check.
        """
        kernel = _BOUND[self._wide]["step"]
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
        if events & MIDNIGHT and self.rules.needs_envelope and not self.rules.nominal_envelope:
            self._midnight(obs)
        return bool(events & ENDED)

    def levels(self, lane: int) -> tuple[float, float]:
        """The battery's and the thermal store's level in MWh."""
        return float(self.states["battery_level"][lane]), float(self.states["thermal_level"][lane])

    def chp_state(self, lane: int) -> ChpState:
        """Whether the CHP ran in the period before, and the hold that is left."""
        state = self.states[lane]
        return ChpState(bool(state["chp_on"]), float(state["hold"]) * self.task.step_hours)

    def _store(self, slots: np.ndarray, days: Sequence[Day]) -> None:
        envelopes = schedule_all(self.task.hub, self.task.envelope, days)
        for slot, envelope in zip(slots, envelopes, strict=True):
            bands = [getattr(envelope, band) for band in BANDS]
            self._envelopes[slot] = np.vstack([*bands, envelope.chp_on]).T

    def _schedule_rows(self, rows: np.ndarray) -> None:
        """Make sure that `rows` have their envelopes from the task's initial state."""
        if not self._scheduled[rows].all():
            new, hub = np.unique(rows[~self._scheduled[rows]]), self.task.hub
            start = hub.initial_levels_mwh, hub.initial_chp
            self._store(new, [(self.task.forecast(row), *start) for row in new])
            self._scheduled[new] = True

    def plan(self, lanes: np.ndarray) -> None:
        """Schedule the day of each of `lanes` from its present state."""
        task, states, rows = self.task, self.states, len(self._scheduled)
        if len(self._envelopes) == rows:
            # Each lane gets a slot of its own, after those of the task's days.
            nominal = self._envelopes
            self._envelopes = np.zeros((rows + self.size, *nominal.shape[1:]))
            self._envelopes[:rows] = nominal
            self._bind()
        days = [(task.forecast(states["row"][i]), self.levels(i), self.chp_state(i)) for i in lanes]
        self._store(rows + lanes, days)
        states["slot"][lanes] = rows + lanes

    def _midnight(self, obs: np.ndarray) -> None:
        lanes = np.flatnonzero((self.states["period"] == 0) & ~self.ended())
        if self.warns:
            self.warns = False
            warnings.warn(_SLOW, RuntimeWarning, stacklevel=4)
        self.plan(lanes)
        self.observe(lanes, obs)
