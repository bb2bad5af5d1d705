"""The episode loop that plays a policy, shared by `evaluate`, `simulate`, `attach` and plants."""

import copy
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.errors import InputError, PolicyError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.information import Site
from flexeh_gym.policies.core.other_days import MeasuredDay, known_tomorrow
from flexeh_gym.policies.core.preparation import acts_in_batches, day_ahead, prepare

# One array for each field of `info`: of shape (lanes,) for a period, or (lanes, periods).
Log = dict[str, np.ndarray]


class CopyError(InputError):
    """A policy cannot be copied for each of several environments."""


@dataclass(eq=False)
class Group:
    """One copy of the policy, and the lanes (environments of a batch) that it plays together.

    Attributes:
        lanes: The lane of each row. A row that is not `playing` repeats the lane of one that is.
        day: The day of the episode for which `start_day` was last called.
        saw_tomorrow: Whether the policy has received the known series of the day after that one.
    """

    policy: Any
    lanes: np.ndarray
    playing: np.ndarray
    day: int = -1
    saw_tomorrow: bool = False


class Driver:
    """Plays a prepared policy in the lanes of a batch, which may each be anywhere in an episode.

    It gives every episode its own copy of the policy, reveals the future to an oracle, passes on
    each day's forecast at midnight and tomorrow's known series once they are published, and checks
    the actions. It does not depend on any device or field of `info`.

    For whole episodes, call `reset` and `run`. To go on from a state of your own, write it into
    `batch`, call `batch.observe(lanes, driver.obs)` and `start`, and then `step` or `run`.

    Attributes:
        obs: The present observation of each lane.
        seconds: The time that the policy has spent on actions.
        measured_days, tomorrow: A real plant's earlier days, and its series for tomorrow. They
        apply to a lane that is not playing an episode of the task.
        tomorrow_from: The period of the day from which `tomorrow` is available.
    """

    measured_days: Sequence[MeasuredDay] = ()
    tomorrow: Mapping[str, np.ndarray] | None = None
    tomorrow_from = 0

    def __init__(self, policy: Policy, batch: Batch, seed: int = 0) -> None:
        self.policy, self.batch, self.seed = policy, batch, seed
        self.obs, self.seconds = batch.new_obs(), 0.0
        self._task, self._rules = batch.task, batch.rules
        self._site = Site.of(batch.task, guard=batch.rules.guard, **batch.rules.observed)
        self._batched = acts_in_batches(policy)
        self._groups: list[Group] = []
        self._idle, self._prepared_for = [policy], vars(policy).get("site")

    @property
    def displaced(self) -> bool:
        """Whether something else has prepared the policy since this driver last used it."""
        return vars(self.policy).get("site") is not self._prepared_for

    def reset(self, split: str, episodes: np.ndarray, lanes: np.ndarray | None = None) -> None:
        """Begin these episodes in `lanes`, by default in all."""
        lanes = self.batch.lanes if lanes is None else lanes
        self.batch.start(lanes, split, episodes, self.obs)
        self.start(lanes)

    def stop(self, lanes: np.ndarray) -> None:
        """Stop asking the policy for actions in `lanes`."""
        for group in list(self._groups) if len(lanes) else ():
            group.playing &= ~np.isin(group.lanes, lanes)
            if group.playing.any():
                group.lanes = np.where(group.playing, group.lanes, group.lanes[group.playing][0])
            else:
                self._groups.remove(group)
                self._idle.append(group.policy)

    def start(self, lanes: np.ndarray) -> None:
        """Give `lanes` a fresh copy of the policy, starting from their present state."""
        batch = self.batch
        self.stop(lanes)
        if self.displaced:
            if any(group.policy is self.policy for group in self._groups):
                raise InputError(
                    f"{self.policy.name} was prepared for something else in mid-episode. Give "
                    "each use its own copy of the policy, or attach it by name."
                )
            prepare(self.policy, self._task, self._rules)
        steps = batch.states["step"][lanes]
        parts = [lanes[steps == s] for s in np.unique(steps)] if self._batched else lanes[:, None]
        for part in parts:
            # Pad a square batch by one row, so that a transposed answer fails the shape check.
            rows = np.arange(len(part) + (len(part) == len(batch.action_fields) > 1))
            self._groups.append(
                Group(self._free_policy(), part[rows % len(part)], rows < len(part))
            )
            if self.policy.oracle:
                episode = batch.task.episode(batch.splits[part[0]], batch.episodes[part[0]])
                self._groups[-1].policy.reveal(episode.actual[: batch.length])
        self._prepared_for = vars(self.policy).get("site")

    def _free_policy(self) -> Policy:
        if self._idle:
            return self._idle.pop()
        site = vars(self.policy).get("site")
        try:
            return copy.deepcopy(self.policy, {id(site): site})
        except Exception as error:
            raise CopyError(
                f"{self.policy.name} cannot be copied for each environment "
                f"({type(error).__name__}: {error}). Attach it to a single one."
            ) from error

    def _turns(self) -> Iterator[Group]:
        """Yield each group, after calling its policy's `start_day` and `see_tomorrow` if due."""
        batch = self.batch
        steps, periods = batch.states["step"], batch.task.periods
        hour = batch.task.tomorrow_known_at
        try:
            for group in self._groups:
                step = int(steps[group.lanes[0]])
                if step // periods != group.day and step < batch.length:
                    self._start_day(group)
                    group.day, group.saw_tomorrow = step // periods, False
                published = hour is not None and step % periods * 24 >= hour * periods
                if not batch.splits[group.lanes[0]]:
                    published = step % periods >= self.tomorrow_from
                if published and not group.saw_tomorrow and group.day < batch.task.days - 1:
                    self._show_tomorrow(group)
                yield group
        finally:
            # A policy may set `site` itself.
            self._prepared_for = vars(self.policy).get("site")

    def _start_day(self, group: Group) -> None:
        days = [
            day_ahead(self._site, self.batch, lane, self.seed, self.measured_days)
            for lane in group.lanes.tolist()
        ]
        if self._batched:
            group.policy.start_days(days)
        else:
            group.policy.start_day(days[0])

    def _show_tomorrow(self, group: Group) -> None:
        if self.batch.splits[group.lanes[0]]:
            series = [known_tomorrow(self.batch, lane) for lane in group.lanes.tolist()]
        elif self.tomorrow:
            series = [{name: np.array(x) for name, x in self.tomorrow.items()} for _ in group.lanes]
        else:
            return
        if self._batched:
            group.policy.see_tomorrows(series)
        else:
            group.policy.see_tomorrow(series[0])
        group.saw_tomorrow = True

    def _timed(self, act: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        answer = act(*arguments)
        self.seconds += time.perf_counter() - started
        return answer

    def decide(self, obs: np.ndarray) -> np.ndarray:
        """Each lane's action as float32, which is what results store. Stopped lanes get 0."""
        batch, width = self.batch, len(self.batch.action_fields)
        actions = np.zeros((batch.size, width), np.float32)
        with np.errstate(over="ignore"):
            for group in self._turns():
                lanes, playing = group.lanes, group.playing
                if self._batched:
                    answer = self._timed(group.policy.act_batch, obs.take(lanes, axis=0))
                    taken = batch.checked(answer, (len(lanes), width))
                    actions[lanes[playing]] = taken.compress(playing, axis=0)
                else:
                    answer = self._timed(group.policy.act, obs[lanes[0]].copy())
                    actions[lanes[0]] = batch.checked(answer, (width,))
        if not np.isfinite(actions).all():
            lane = int(np.isfinite(actions).all(axis=1).argmin())
            raise PolicyError(
                f"{self.policy.name} returned {actions[lane]} on {self.where(lane)}: an action "
                "must be finite, without NaN."
            )
        return actions

    def step(self, obs: np.ndarray | None = None) -> tuple[np.ndarray, Log]:
        """Play one period, and return its actions and `info`. `obs` overrides the observation."""
        actions, out = self.decide(self.obs if obs is None else obs), self.batch.new_out()
        self.batch.step(actions.astype(float), self.obs, out)
        return actions, dict(zip(self.batch.info_names, out[:-1], strict=True))

    def run(self, periods: int | None = None) -> tuple[np.ndarray, Log]:
        """Play to the episodes' end, or for `periods` periods. Returns the actions and the log."""
        return play_periods(self.batch, self.obs, lambda _: self.decide(self.obs), periods)

    def where(self, lane: int = 0) -> str:
        """Describe a lane's episode and period, for an error message."""
        batch, task = self.batch, self._task
        day, period = divmod(min(int(batch.states["step"][lane]), batch.length - 1), task.periods)
        split, index = batch.splits[lane], batch.episodes[lane]
        episode = [f"{split} episode {index} ({task.labels(split, [index])[0]})"] if split else []
        later = [f"day {day} of the episode"] if task.days > 1 else []
        return ", ".join([*episode, *later, f"period {period}"])


def play_periods(
    batch: Batch, obs: np.ndarray, decide: Callable[[int], np.ndarray], periods: int | None = None
) -> tuple[np.ndarray, Log]:
    """Dispatch `decide(0)`, `decide(1)` and so on. Actions come as (lanes, periods, action)."""
    left = batch.length - int(batch.states["step"].min())
    count, out = left if periods is None else min(periods, left), batch.new_out()
    actions = np.empty((batch.size, count, len(batch.action_fields)), np.float32)
    log = np.empty((len(batch.info_names), batch.size, count))
    for step in range(count):
        actions[:, step] = action = decide(step)
        batch.step(np.array(action, float, order="C"), obs, out)
        log[:, :, step] = out[:-1]
    return actions, dict(zip(batch.info_names, log, strict=True))
