"""`Batch`: the state and the step of many environments. Every environment class wraps one."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any

import numpy as np

from flexeh_gym.envs.compact import CompactView
from flexeh_gym.envs.derived import DerivedFields
from flexeh_gym.envs.extras import hub_values, sequence_table
from flexeh_gym.envs.general import GATHERED_LANES, STALLED, observe_general, step_general
from flexeh_gym.envs.lanes import ENVELOPE_FIELDS, STATE, draw_episodes, observe_lanes
from flexeh_gym.envs.late import LateReadings
from flexeh_gym.envs.observation import ObservationLayout, outlook_table
from flexeh_gym.envs.rules import Rules, actual_table, as_actions, pack_setup
from flexeh_gym.envs.spaces import observation_layout
from flexeh_gym.envs.stepping import BAD_ACTION, ENDED, MIDNIGHT, step_lanes
from flexeh_gym.envs.wiring import (
    IN_STATE,
    further_columns,
    kernel_views,
    marginal_names,
    state_type,
    wire,
)
from flexeh_gym.errors import InputError, SolverError, UnsupportedTaskError
from flexeh_gym.hub import HubState
from flexeh_gym.physics.compiler import Bound, case
from flexeh_gym.physics.general.tables import compile_hub
from flexeh_gym.physics.records import BLOCK, LANES, extended_case, has_closed_form, unread
from flexeh_gym.planning.envelope import BANDS, Day, schedule_all
from flexeh_gym.tasks.outages import down_at_start
from flexeh_gym.tasks.series import Forecast
from flexeh_gym.tasks.task import Task

# Bound entry points, cached by kernel, record type and compile-time cases.
_BOUND: dict[tuple, tuple[Bound, Bound, Bound]] = {}
# The attributes that `Batch._bind` sets. A copy of a batch rebuilds them.
_BINDINGS = ("_draw_next", "_observe", "_step", "_fixed", "_threads", "_full")
_SLOW = (
    "Episodes of several days solve an envelope for each environment at each midnight, which is "
    "slow. For training, set nominal_envelope=True, or observe_envelope=False."
)
_ALL = slice(None)
# The largest prime below 2**64. Seeds are taken modulo it, so every bit of a long seed counts.
_SEEDS = 2**64 - 59


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # A forked process inherits the pool but not its threads, so each has its own.
    return ThreadPoolExecutor(threads)


class Batch:
    """The state of `size` environments, called lanes, and the tables that they read.

    With `warns`, it warns once that solving envelopes at midnight is slow. With `marginal_costs`,
    `info` also holds what one more MWh of each carrier's load would cost.
    """

    _derived: DerivedFields | None = None
    _late: LateReadings | None = None
    _compact: CompactView | None = None

    def __init__(
        self,
        task: Task,
        rules: Rules,
        size: int,
        threads: int = 1,
        warns: bool = False,
        marginal_costs: bool = False,
    ) -> None:
        self.task, self.rules, self.size, self.warns = task, rules, size, warns
        fields, full = task.fields, rules.action_mode == "full"
        if full and (unread(fields) or marginal_costs):
            names = ", ".join(name for name in unread(fields) if name != "slack")
            raise UnsupportedTaskError(
                "action_mode 'full' sets the CHP, the boiler and the heat pump alone, so it "
                f"cannot run the general hub of {task.label}, whose {names} "
                "it does not know. Use 'storage' or 'quantile'."
            )
        if full and task.late_series:
            raise UnsupportedTaskError(
                "action_mode 'full' cannot run with late readings, under which the devices follow "
                "the real load. Use 'storage' or 'quantile'."
            )
        self.info_names = fields.info + marginal_names(task) * marginal_costs
        self.action_fields = fields.actions(rules.action_mode)
        # Each lane's episode, as its split and its index there.
        self.splits, self.episodes = np.full(size, "", object), np.zeros(size, np.int64)
        self.length = task.steps.stop
        self.layout = observation_layout(task, **rules.observed)
        self._settings = np.array([*hub_values(task).values()] if rules.observe_hub else [], "f4")
        ahead = rules.observe_forecast
        self._sequence = sequence_table(task, ahead) if ahead else None
        self._extended = bool(ahead or rules.observe_hub)
        if rules.observation == "compact":
            self._compact = CompactView(task)
        if task.hub.demands:
            self._derived = DerivedFields(task, self._kernel_layout, self.info_names)
        if task.late_series:
            self._late = LateReadings(task, self._kernel_layout)
        self._replans = rules.needs_envelope and not rules.nominal_envelope
        self.lanes = np.arange(size)
        closed = full or (has_closed_form(fields) and not (marginal_costs or task.late_series))
        self._kernel = extended_case(task.hub) if closed else "general"
        self._outlook, rows = outlook_table(task), len(task.table) if rules.needs_envelope else 1
        self._actual = np.array(task.table, order="C")
        if self._kernel:
            self._actual = actual_table(task, further_columns(task).values())
        self.states = np.zeros(size, self._pack())
        self.states["step"], self.states["chp_on"] = self.length, 1.0
        self._envelopes = np.zeros((rows, task.periods, ENVELOPE_FIELDS + 1))
        self._scheduled = np.zeros(rows, bool)
        share = -(-size // (threads * LANES)) * LANES
        self._ranges = [(start, min(start + share, size)) for start in range(0, size, share)]
        self._bind()

    @property
    def _kernel_layout(self) -> ObservationLayout:
        """The fields that the kernel writes, from which a compact observation is made."""
        return self.layout if self._compact is None else self._compact.source

    def _pack(self) -> np.dtype:
        """Pack the hub and the rules for the kernel, and return the type of a lane's state."""
        task = self.task
        self._setups, self._edges = pack_setup(task, self.rules)
        if self._kernel != "general":
            return STATE
        self._model = compile_hub(task.fields, task.shortage_price, task.step_hours)
        self._wiring = wire(task, self._model, self._kernel_layout, self.info_names)
        return state_type(task, self._model)

    def _bind(self) -> None:
        """Set the kernel's entry points, their `_fixed` arguments, and those of each thread."""
        rules, days = self.rules, (self._actual, self._outlook, self._envelopes)
        cases: tuple = case(rules.guard), case(rules.shaping)
        self._threads: list[tuple] = []
        self._full = np.zeros((self.size, len(self._kernel_layout.names)), np.float32)
        if self._kernel == "general":
            entries: tuple = observe_general, step_general
            cases += (case(len(self.info_names) > len(self.task.fields.info)),)
            for _ in self._ranges:
                hub = self._setups, self._model.new_program(), self._wiring
                hub[1]["holds_import"] = self._late is not None
                self._fixed: tuple = (*hub, *days, *kernel_views(self.states))
                block = np.empty((GATHERED_LANES, len(self.info_names) + 1))
                self._threads.append((*self._fixed, block, *cases))
            # The states are a strided view, but a view of one state would be typed as contiguous.
            like = (*self._fixed[:-2], np.zeros(4, STATE)[::2], self._fixed[-1])
        else:
            entries = observe_lanes, step_lanes
            cases += (case(rules.action_mode == "full"),)
            like = self._fixed = (self._setups, self._edges, *days, self.states, self._kernel)
            self._threads = [(*like, np.zeros(2, BLOCK), *cases) for _ in self._ranges]
        key = self._kernel, like[1].dtype, cases
        if key not in _BOUND:
            obs, out, own = self.new_obs(), self.new_out(), self._threads[0][len(like) :]
            _BOUND[key] = (
                Bound(draw_episodes, like[-2], self.lanes, 0, self.lanes),
                Bound(entries[0], *like, self.lanes, obs),
                Bound(entries[1], *like, *own, out, obs, out, 0, 0),
            )
        self._draw_next, self._observe, self._step = _BOUND[key]

    def share_tables(self, other: "Batch") -> None:
        """Use the tables of `other` in place of any equal ones of this batch, to save memory."""
        for name in "_actual", "_outlook":
            if np.array_equal(getattr(self, name), getattr(other, name)):
                setattr(self, name, getattr(other, name))
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        # `_sequence` is a view of overlapping windows, which pickling would expand in full.
        return {k: x for k, x in vars(self).items() if k not in _BINDINGS} | {"_sequence": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_kernel" not in state:
            # A pickle of version 0.2.0 has another table layout, so only the episode state is kept.
            Batch.__init__(
                self, state["task"], state["rules"], state["size"], len(state["_ranges"])
            )
            self.states[:] = state["states"]
            kept = ("warns", "splits", "episodes", "_envelopes", "_scheduled")
            state = {name: state[name] for name in kept if name in state}
        self.__dict__.update(state)
        self.__dict__.pop("_general", None)
        # Pack again: the kernels do not check their tables, and layouts differ between versions.
        dtype = self._pack()
        if ahead := self.rules.observe_forecast:
            self._sequence = sequence_table(self.task, ahead)
        # `ndarray.copy` skips unnamed slots, such as the general kernel's constant 0.
        states, self.states = self.states, np.zeros(self.size, dtype)
        self.states[:], self._envelopes = states, self._envelopes.copy()
        self._scheduled, self.episodes = self._scheduled.copy(), self.episodes.copy()
        self._bind()

    @property
    def tasks(self) -> tuple[Task, ...]:
        """The tasks of this batch, which are assigned to its lanes in turn."""
        return (self.task,)

    def new_obs(self) -> np.ndarray:
        """Allocate an array for every lane's observation."""
        return np.empty((self.size, len(self.layout.names)), np.float32)

    def new_out(self) -> np.ndarray:
        """Allocate an array for a step's output: one row for each field of `info`, then rewards."""
        return np.empty((len(self.info_names) + 1, self.size))

    def checked(self, actions: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Check that `actions` is an array of real numbers with this `shape`, and return it."""
        return as_actions(actions, shape, self.rules.action_mode, self.task)

    def ended(self) -> np.ndarray:
        """Which lanes have no period left."""
        return self.states["step"] == self.length

    def seed(self, lanes: np.ndarray, seeds: Iterable[int]) -> None:
        """Seed the random stream from which each lane draws its episodes."""
        self.states["stream"][lanes] = np.array([seed % _SEEDS for seed in seeds], np.uint64)

    def draw(self, lanes: np.ndarray, count: int) -> np.ndarray:
        """The next number below `count` from the stream of each of `lanes`."""
        numbers = np.zeros(len(lanes), np.int64)
        self._draw_next.run(self._fixed[-2], lanes, count, numbers)
        return numbers

    def start(self, lanes: np.ndarray, split: str, episodes: Any, obs: np.ndarray) -> np.ndarray:
        """Begin `episodes` in `lanes`, or draw them if that is None, and return their indices."""
        task, states = self.task, self.states
        if episodes is None:
            episodes = self.draw(lanes, task.count(split) or 1)
        rows, keys = task.locate(split, episodes)
        if self.rules.needs_envelope:
            days = rows
            if self.rules.nominal_envelope:
                moves = (keys < 0) | (task.dates is not None)
                days = rows[:, None] + moves[:, None] * np.arange(task.days)
            self.schedule_rows(days)
            states["slot"][lanes] = rows
        states["row"][lanes], states["key"][lanes] = rows, keys
        states["step"][lanes], states["period"][lanes] = 0, task.steps.start
        for name, value in self._initial:
            states[name][lanes] = value
        if task.hub.outages:
            states["outage_seed"][lanes, 0] = seeds = task.outage_seeds(rows, keys)
            states["outages"][lanes] = down_at_start(task.hub, seeds)
        if self._late is not None:
            states["last_errors"][lanes] = 0.0
        self.splits[lanes], self.episodes[lanes] = split, episodes
        self.observe(lanes, obs)
        if task.steps.start:
            # The kernel reveals the first period only at step 0, but this run starts later.
            states["step"][lanes] = task.steps.start
            self.observe(lanes, obs)
        return self.episodes[lanes]

    def observe(self, lanes: np.ndarray, obs: np.ndarray) -> None:
        """Write the present observations of `lanes` into their rows of `obs`."""
        full = obs if self._compact is None else self._full
        self._observe.run(*self._fixed, lanes, full)
        if self._derived or self._late or self._compact:
            obs[lanes] = self._completed(lanes, full[lanes])
        self._write_extras(lanes, obs)

    def _completed(self, lanes: Any, full: np.ndarray) -> np.ndarray:
        """Finish the observations of `lanes`, given the rows `full` that the kernel wrote."""
        if self._derived is not None:
            self._derived.write_obs(full)
        if self._late is not None:
            self._late.write_obs(self.states[lanes], self.task_rows(lanes), full)
        if self._compact is not None:
            return self._compact.of(full, self.states[lanes], self.task_rows(lanes))
        return full

    def task_rows(self, lanes: Any) -> np.ndarray:
        """The row of the task whose forecast each of `lanes` has today."""
        return self.states["row"][lanes]

    def _write_extras(self, lanes: Any, obs: np.ndarray) -> None:
        """Write the optional last fields: the forecast sequence and the hub's settings."""
        end = obs.shape[1] - len(self._settings)
        if self._sequence is not None:
            ahead = self._sequence[self.task_rows(lanes), self.states["period"][lanes]]
            obs[lanes, end - ahead.shape[1] : end] = ahead
        if len(self._settings):
            obs[lanes, end:] = self._settings

    def check_finite(self, actions: np.ndarray) -> None:
        """Refuse actions with a NaN or an infinity."""
        if not np.isfinite(actions).all():
            lane = int(np.isfinite(actions).all(axis=1).argmin())
            whose = f" of environment {lane}" if self.size > 1 else ""
            raise InputError(f"The action{whose} is not finite (NaN or inf): {actions[lane]}.")

    def step(self, actions: np.ndarray, obs: np.ndarray, out: np.ndarray) -> bool:
        """Dispatch one period in every lane, and say whether an episode has just ended.

        `actions` must be C-ordered float64 of the right shape: the kernel does not check.
        """
        kernel, full = self._step.run, obs if self._compact is None else self._full
        if self._late is not None:
            playing = ~self.ended()
            errors = self._late.errors(self.states, self.task_rows(_ALL))
        if len(self._ranges) == 1:
            events = kernel(*self._threads[0], actions, full, out, 0, self.size)
        elif np.isfinite(actions).all():
            pool = _pool(len(self._ranges) - 1, os.getpid())
            parts = zip(self._threads, self._ranges, strict=True)
            first, *rest = ((*own, actions, full, out, *lanes) for own, lanes in parts)
            others = [pool.submit(kernel, *arguments) for arguments in rest]
            events = kernel(*first)
            for other in others:
                events |= other.result()
        else:
            events = BAD_ACTION
        if (self._derived or self._late or self._compact) and not events & BAD_ACTION:
            if self._late is not None:
                self.states["last_errors"][playing] = errors[playing]
            if self._derived is not None:
                self._derived.write_info(out)
            obs[:] = self._completed(_ALL, full)
        if not (events or self._extended):
            return False
        if events & BAD_ACTION:
            self.check_finite(actions)
        return self.after_step(events, obs)

    def after_step(self, events: int, obs: np.ndarray) -> bool:
        """Handle a step's `events` (stalls, midnight), and say whether an episode has ended."""
        self._write_extras(_ALL, obs)
        if events & STALLED:
            raise SolverError(f"A period of {self.task.label} could not be dispatched.")
        if events & MIDNIGHT and self._replans:
            self._midnight(obs)
        return bool(events & ENDED)

    def values(self, name: str) -> np.ndarray:
        """A view of the state field `name` across all lanes. Holds are in periods."""
        return self.states[IN_STATE.get(name, name)]

    def _units(self) -> Iterator[tuple[str, float]]:
        """Each state field's name, and the factor from its stored value to h, MW or MWh."""
        for field in self.task.fields.states:
            yield field.name, self.task.step_hours if field.kind == "hours" else 1.0

    def state(self, lane: int) -> HubState:
        """A lane's levels, switches, ramped inputs and peaks."""
        values = {name: self.values(name)[lane] * unit for name, unit in self._units()}
        return self.task.fields.state_of(values)

    def _stored(self, state: HubState) -> list[tuple[str, float]]:
        """The fields of `state`, with the names and units that `self.states` uses."""
        values = self.task.fields.values_of(state)
        return [
            (IN_STATE.get(n, n), round(values[n] / unit) if n.endswith("_hold") else values[n])
            for n, unit in self._units()
        ]

    @cached_property
    def _initial(self) -> list[tuple[str, float]]:
        return self._stored(self.task.hub.initial_state)

    def set_state(self, lanes: Any, state: HubState) -> None:
        """Put `lanes` in `state`. Their observations are stale until `observe` is called."""
        for name, value in self._stored(state):
            self.states[name][lanes] = value

    def forecast(self, lane: int) -> Forecast:
        """The day-ahead information of a lane's present day."""
        row, step = self.states[["row", "step"]][lane].tolist()
        return self.task.forecast(row, min(step, self.length - 1) // self.task.periods)

    def _store(self, slots: np.ndarray, days: Sequence[Day]) -> None:
        envelopes = schedule_all(self.task.fields, self.task.envelope, days)
        for slot, envelope in zip(slots, envelopes, strict=True):
            bands = [getattr(envelope, band) for band in BANDS]
            self._envelopes[slot] = np.vstack([*bands, envelope.chp_on]).T

    def schedule_rows(self, rows: np.ndarray) -> None:
        """Solve and store the envelopes of `rows` from the initial state, if not yet done."""
        if not self._scheduled[rows].all():
            new, start = np.unique(rows[~self._scheduled[rows]]), self.task.hub.initial_state
            self._store(new, [(self.task.forecast(row), start) for row in new])
            self._scheduled[new] = True

    def own_slots(self, lanes: np.ndarray) -> np.ndarray:
        """Give each of `lanes` its own slot in the envelope table, and return the slots."""
        rows = len(self._scheduled)
        if len(self._envelopes) == rows:
            # Each lane gets a slot of its own, after those of the task's days.
            nominal = self._envelopes
            self._envelopes = np.zeros((rows + self.size, *nominal.shape[1:]))
            self._envelopes[:rows] = nominal
            self._bind()
        self.states["slot"][lanes] = rows + lanes
        return rows + lanes

    def _day_ahead(self, lane: int) -> Day:
        return self.forecast(lane), self.state(lane)

    def plan(self, lanes: np.ndarray) -> None:
        """Solve the envelope of each lane's day from its present state."""
        self._store(self.own_slots(lanes), [self._day_ahead(lane) for lane in lanes])

    def _midnight(self, obs: np.ndarray) -> None:
        lanes = np.flatnonzero((self.states["period"] == 0) & ~self.ended())
        if self.warns:
            self.warns = False
            warnings.warn(_SLOW, RuntimeWarning, stacklevel=5)
        self.plan(lanes)
        self.observe(lanes, obs)
