"""Translating a policy's actions for an environment with other rules, or refusing to."""

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.driver import Log
from flexeh_gym.policies.core.information import Site
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack
from flexeh_gym.tasks.task import Task

# The share of a rating or a capacity that rounding an action to single precision may move.
ROUNDING = 1e-6
OBSERVE_HINT = (
    'Pass observe="hub" to show it the hub\'s own observation, or observe="given" to let it act on '
    "the altered one."
)


def check_envelope(env: Rules, task: Task) -> None:
    """Refuse 'quantile' actions in nominal envelopes over several days: a replay would differ."""
    if env.nominal_envelope and env.action_mode == "quantile" and task.days > 1:
        raise InputError(
            "With nominal_envelope=True, 'quantile' actions of later days are positions in other "
            "envelopes than a replay's. Make the environment without it."
        )


def check_translation(policy: Policy, own: Rules, env: Rules) -> None:
    """Refuse an environment in which no action can reproduce the policy's dispatch."""
    modes = own.action_mode, env.action_mode
    if modes[0] != modes[1] and (modes[0] == "full" or modes[1] == "quantile"):
        raise InputError(
            f"{policy.name} acts in {modes[0]!r} mode, and no {modes[1]!r} action does the same. "
            f"Make the environment with action_mode={modes[0]!r}."
        )
    if env.guard and not own.guard:
        raise InputError("guard=False cannot undo the environment's guard: make it without one.")
    if own.guard and not env.guard and modes[1] == "quantile":
        raise InputError(
            f"{policy.name} needs the guard, which no 'quantile' action can stand in for. Make the "
            "environment with guard=True, or pass guard=False to do without."
        )


def check_wrappers(policy: Policy, stack: Stack, probe: Probe, observe: str | None) -> None:
    """Refuse wrappers that alter actions or observations, for a policy that needs raw ones."""
    if name := probe.altering(stack, "action"):
        raise InputError(
            f"{name} alters the actions, but {policy.name} gives the hub's own. Use the "
            "environment inside that wrapper."
        )
    if observe is None and (name := probe.altering(stack, "observation")):
        raise InputError(
            f"{name} alters the observations, but {policy.name} reads the hub's own. Use the "
            f"environment inside that wrapper, or attach the policy. {OBSERVE_HINT}"
        )


class Translator:
    """Finds the actions that reproduce a period's dispatch under `rules`, and checks them."""

    def __init__(self, task: Task, rules: Rules, size: int) -> None:
        self._batch = batch = Batch(task, Rules(rules.action_mode, rules.guard, False, False), size)
        self._site, self._obs, self._out = Site.of(task), batch.new_obs(), batch.new_out()
        energy = ROUNDING * task.fields.unit_mw * task.step_hours
        self._slack = {name: 10 * energy for name in batch.info_names if name.endswith("_level")}
        self._slack["cost"] = 2 * energy * task.shortage_price

    def __call__(self, states: np.ndarray, wanted: Log) -> tuple[np.ndarray, np.ndarray]:
        """The actions that lead from `states` to the dispatch `wanted`, and the lanes that miss."""
        batch = self._batch
        actions = self._site.action_of(wanted, batch.rules.action_mode)
        batch.states[:] = states
        batch.step(np.array(actions, float, order="C"), self._obs, self._out)
        found = dict(zip(batch.info_names, self._out[:-1], strict=True))
        off = [np.abs(found[name] - wanted[name]) > slack for name, slack in self._slack.items()]
        return actions, np.flatnonzero(np.any(off, axis=0))
