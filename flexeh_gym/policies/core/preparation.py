"""Making a policy ready for a task: its site, and each day's information."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, PolicyError
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.base import BatchPolicy, Policy
from flexeh_gym.policies.core.branching import Brancher
from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
from flexeh_gym.policies.core.other_days import EarlierDays, MeasuredDay
from flexeh_gym.tasks.task import Task


class AssumptionWarning(UserWarning):
    """Something had to be assumed about an agent, and a wrong guess gives a wrong cost."""


def warn(doubts: Iterable[str]) -> None:
    """Issue each message as an `AssumptionWarning`, attributed to the user's call."""
    for doubt in doubts:
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)


def prepare(policy: Policy, task: Task, rules: Rules, training: TrainingDays | None = None) -> Site:
    """Call the policy's `prepare`, and return the `Site` that it was given."""
    # Set first, for a subclass that overrides `prepare` without calling ours.
    policy.site = Site.of(task, guard=rules.guard, **rules.observed)
    try:
        policy.prepare(policy.site, training or TrainingDays(task))
    except FlexEHError:
        raise
    except Exception as error:
        raise PolicyError(
            f"{policy.name} failed to prepare for {task.label}: {type(error).__name__}: {error}"
        ) from error
    return policy.site


def acts_in_batches(policy: Policy) -> bool:
    """Whether `policy` plays many episodes at once. An oracle is shown one future at a time."""
    if isinstance(policy, Adapter):
        return policy.batched and not (policy.reads_days or policy.oracle)
    return isinstance(policy, BatchPolicy) and not policy.oracle


def day_ahead(
    site: Site, batch: Batch, lane: int, seed: int, measured: Sequence[MeasuredDay] = ()
) -> DayAhead:
    """Build the `DayAhead` information for one lane's present day."""
    task, state = batch.task, batch.states[lane]
    day = int(state["step"]) // task.periods
    rng = np.random.default_rng([int(batch.episodes[lane]), day, seed])
    # If the day is joined after midnight, its starting state is unknown.
    start = task.hub.initial_state if state["period"] else batch.state(lane)
    chp = start.unit(0) if task.hub.switches else task.hub.initial_chp
    date = None if task.dates is None else task.dates[state["row"]].item()
    forecast, earlier = batch.forecast(lane), EarlierDays(batch, lane, measured)
    cut_short = max((day + 1) * task.periods - batch.length, 0)
    known = site, forecast, start.levels_mwh, day, rng, chp, start, date, cut_short
    return DayAhead(*known, _earlier=earlier, _brancher=Brancher(batch, lane))
