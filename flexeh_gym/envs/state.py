"""Saving and restoring an environment's state, for `get_state` and `set_state`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats

__all__ = ["EnvState"]


@dataclass(frozen=True)
class EnvState:
    """A saved state of an environment. It identifies its episode, but holds no future values.

    Attributes:
        task: The label of its task.
        step: The periods played so far.
    """

    task: str
    split: str
    episode: int
    step: int
    task_fingerprint: str = field(repr=False)
    # The lane's record, and the day's envelope where that was scheduled at midnight.
    record: bytes = field(repr=False)
    envelope: bytes = field(default=b"", repr=False)
    format: int = field(default=formats.ENV_STATE.number, repr=False)


def state_of(batch: Batch) -> EnvState:
    """The state of a batch's only lane."""
    # Refresh the general kernel's copies of the fields, so that equal states have equal bytes.
    batch.observe(batch.lanes, batch.new_obs())
    task, record, envelope = batch.task, bytearray(batch.states.view(np.uint8)), b""
    own: Any = np.frombuffer(record, batch.states.dtype)
    if own["slot"][0] >= len(batch._scheduled):
        envelope = batch._envelopes[own["slot"][0]].tobytes()
    own["slot"] = 0
    place = task.label, str(batch.splits[0]), int(batch.episodes[0]), int(own["step"][0])
    return EnvState(*place, task.fingerprint, bytes(record), envelope)


def restore(batch: Batch, state: EnvState) -> None:
    """Put a batch's only lane in `state`. An invalid state raises before anything changes."""
    task, rules = batch.task, batch.rules
    if not isinstance(state, EnvState):
        raise InputError(f"set_state takes what get_state returned, not {state!r:.80}.")
    if state.task_fingerprint != task.fingerprint:
        raise InputError(
            f"This state is of another task: {state.task} with the fingerprint "
            f"{state.task_fingerprint[:12]}, not {task.label} with {task.fingerprint[:12]}."
        )
    if state.format != formats.ENV_STATE.number or len(state.record) != batch.states.itemsize:
        raise InputError("This state is from another version of FlexEH-Gym or another action mode.")
    record: Any = np.frombuffer(state.record, batch.states.dtype)
    (first,), (key,) = task.locate(state.split, state.episode)
    day, period = divmod(min(state.step, batch.length - 1), task.periods)
    rows = first + np.arange(task.days) * (key < 0 or task.dates is not None)
    # Compiled code indexes its tables by these, unchecked.
    due = rows[day], min(max(state.step, 0), batch.length), period, key
    if record[["row", "step", "period", "key"]][0].tolist() != due:
        raise InputError("This state was edited or damaged: it lies outside its episode.")
    scheduled = rules.needs_envelope and day > 0 and not rules.nominal_envelope
    if scheduled and not state.envelope:
        raise InputError(
            "This environment schedules an envelope at each midnight, and the state is from one "
            "that does not. Give both the same observe_envelope and nominal_envelope."
        )
    if rules.needs_envelope:
        batch.schedule_rows(rows[day:] if rules.nominal_envelope else rows[:1])
    batch.states.view(np.uint8)[:] = record.view(np.uint8)
    batch.splits[0], batch.episodes[0] = state.split, state.episode
    if scheduled:
        (slot,) = batch.own_slots(batch.lanes)
        batch._envelopes[slot] = np.frombuffer(state.envelope).reshape(task.periods, -1)
    elif rules.needs_envelope:
        batch.states["slot"] = rows[day]
