"""The energy hub as a Gymnasium environment."""

from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.description import Description
from flexeh_gym.envs.rules import Rules, as_actions, reset_options
from flexeh_gym.envs.state import EnvState, restore, state_of
from flexeh_gym.envs.vector import Branch
from flexeh_gym.tasks.load import TaskLike, load_task

__all__ = ["EnergyHubEnv"]


class EnergyHubEnv(Description, gym.Env):
    """Meet power and heat demand, period by period, without knowing the future.

    Actions are float32 in [-1, 1]. By `action_mode` they set:

    - `storage`: battery and thermal power as shares of their ratings, charging positive. The
      rest is dispatched at least cost.
    - `quantile`: the same two powers as positions in the day's action envelopes; -1 is the lower
      trajectory.
    - `full`: those two shares, then CHP power, CHP heat and boiler heat, each affine over its
      range, then the heat pump's power if there is one. Grid and curtailment balance the rest.

    A CHP that can switch adds a last entry in every mode: a value above 0 requests on.

    An infeasible request is corrected, and `info["correction"]` says by how many MW.
    The observation describes the period about to be dispatched; `observation_layout` names its
    fields. `info` describes the period just dispatched, in $, MW and MWh, and holds the
    `episode_index`. The reward is `-info["cost"] * reward_scale`, and an episode ends with
    `terminated`.

    `reset` draws an episode of `split`. The options `split` and `episode` choose another for that
    one reset.

    Args:
        task: A built-in name, the path of a task file, or a `Task`.
        action_mode: "storage", "quantile" or "full".
        guard: Override the storage actions to avoid a shortage in the present period, and to store
            what would be curtailed.
        shaping: Add reward terms that ease learning without changing the ranking of policies.
        observe_envelope: Show the envelopes. Without them, and outside `quantile` mode, the
            day-ahead problem is never solved.
        nominal_envelope: Schedule each day's envelope once, from the task's initial state instead
            of the state at midnight. This makes episodes of several days fast.
        observe_forecast: Also show the forecast for each of this many periods ahead.
        observe_hub: Also show the hub's settings, for training on many hubs.
        observe_outages: Also show `NAME_available` for each device that has random outages.
        observation: "compact" shows only fields that vary, each of order 1 at any size and
            currency, with the season, the weekday and any outages, and without the envelopes.
        readings: "present" or "previous", if not the task's own. With "previous", the observation
            holds estimates of the series that are not known ahead.
        days: Days in an episode, if not the task's own number.
        split: "train", "validation", "test" or "all".
        render_mode: "ansi" or "rgb_array".
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        task: TaskLike = "paper",
        action_mode: str = "storage",
        *,
        guard: bool = False,
        shaping: bool = False,
        observe_envelope: bool = True,
        nominal_envelope: bool = False,
        observe_forecast: int = 0,
        observe_hub: bool = False,
        observe_outages: bool = False,
        observation: str = "full",
        readings: str | None = None,
        days: int | None = None,
        split: str = "train",
        render_mode: str | None = None,
    ) -> None:
        rules = Rules(
            action_mode,
            guard,
            shaping,
            observe_envelope,
            nominal_envelope,
            observe_forecast,
            observe_hub,
            observe_outages,
            observation,
        )
        if render_mode is not None:
            choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._batch = Batch(load_task(task, days, readings), rules, 1, warns=True)
        self._set_split(split)
        self.observation_space, self.action_space = self._spaces()
        self._shape = (len(self.action_names),)
        self._actions, self._out = np.zeros((1, *self._shape)), self._batch.new_out()
        self._obs = self._batch.new_obs()
        self._running = False
        self._history: list[dict[str, float]] | None = None
        self._seeded_by: np.random.Generator | None = None

    @property
    def episode_split(self) -> str:
        """The split of the running episode: `split`, unless the reset's options chose another."""
        return str(self._batch.splits[0] or self._split)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode. `info` has a step's keys, with the initial state and zero flows."""
        # Minari's `DataCollector` passes on its own option, `minari_autoseed`.
        chosen = reset_options(options, ("split", "episode", "minari_autoseed"))
        batch = self._batch
        episode = chosen.get("episode")
        episode = None if episode is None else whole("episode", episode)
        if seed is not None:
            seed = whole("seed", seed)
            super().reset(seed=seed)
            batch.seed(batch.lanes, [seed])
        elif self.np_random is not self._seeded_by:
            batch.seed(batch.lanes, [int(self.np_random.integers(2**63))])
        self._seeded_by = self.np_random
        split = chosen.get("split", self._split)
        batch.start(batch.lanes, split, episode, self._obs)
        if (space := self._other_space(split)) is not None:
            self.observation_space = space
        self._running, self._history = True, []
        return self._obs[0].copy(), {**self._start_info, "episode_index": batch.episodes.item(0)}

    @cached_property
    def _start_info(self) -> dict[str, Any]:
        """The `info` of a reset. A step fills a copy of it, which is quicker than a new dict."""
        batch, task = self._batch, self._batch.task
        start = task.fields.values_of(task.hub.initial_state)
        return {name: start.get(name, 0.0) for name in (*batch.info_names, "episode_index")}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Dispatch one period. An action that is refused changes nothing."""
        if not self._running:
            cause = "No episode has started" if self._history is None else "The episode has ended"
            raise ResetNeeded(f"{cause}: call reset() before step().")
        batch = self._batch
        self._actions[0] = as_actions(action, self._shape, batch.rules.action_mode, batch.task)
        ended = batch.step(self._actions, self._obs, self._out)
        values, info = self._out.ravel().tolist(), self._start_info.copy()
        info.update(zip(batch.info_names, values))  # noqa: B905 (the last value is the reward)
        info["episode_index"] = batch.episodes.item(0)
        if self.render_mode and self._history is not None:
            self._history.append(dict(info))
        self._running = not ended
        return self._obs[0].copy(), values[-1], ended, False, info

    def get_state(self) -> EnvState:
        """The episode's present state, for `set_state`. It is small, and can be pickled."""
        if not self._batch.splits[0]:
            raise ResetNeeded("No episode has started: call reset() before get_state().")
        return state_of(self._batch)

    def set_state(self, state: EnvState) -> np.ndarray:
        """Restore a state from `get_state` on the same task, and return its observation.

        The episode continues with its real future, so a planner that tries out actions this way is
        an oracle. Use `branch` to plan without seeing the future.
        """
        batch = self._batch
        restore(batch, state)
        if (space := self._other_space(state.split)) is not None:
            self.observation_space = space
        batch.observe(batch.lanes, self._obs)
        self._history = []
        self._running, self._seeded_by = state.step < batch.length, self.np_random
        return self._obs[0].copy()

    def branch(self, num_envs: int = 1, seed: int | None = None) -> tuple[Branch, np.ndarray]:
        """Copy the present state into a vector environment in which each copy has a sampled future.

        Returns that environment and its observations. The futures are drawn from the forecast
        errors of training days, given today's forecast and its last known error. They reveal
        nothing that a policy may not know, such as a reading or a session that has not arrived, or
        a coming outage. This environment is unchanged.
        """
        if not self._running:
            raise ResetNeeded("A branch needs a running episode: call reset() first.")
        model = Branch(self._batch, 0, num_envs)
        return model, model.reset(seed=seed)[0]

    def render(self) -> Any:
        """The last period as text, or the episode so far as a picture."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode of 'ansi' or 'rgb_array'.")
            return None
        if self._history is None:
            raise ResetNeeded("No episode has started: call reset() before render().")
        from flexeh_gym.envs import rendering

        draw = rendering.as_text if self.render_mode == "ansi" else rendering.as_picture
        return draw(self.task, self._history)
