"""Playing a run's actions into a log that has the marginal costs."""

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.wiring import marginal_names
from flexeh_gym.physics.records import has_closed_form
from flexeh_gym.policies.core.driver import Log, play_periods
from flexeh_gym.tasks.span import Span

# The index of a span's only episode.
EPISODE = np.zeros(1, int)
_PLAIN = Rules(observe_envelope=False)


def run_batch(span: Span, rules: Rules) -> Batch:
    """A batch of one lane for a run. It reports marginal costs if the general solver plays it."""
    solved = rules.action_mode != "full" and not has_closed_form(span.fields)
    return Batch(span, rules, 1, marginal_costs=solved)


def _played(batch: Batch, actions: np.ndarray) -> Log:
    batch.start(batch.lanes, "test", EPISODE, obs := batch.new_obs())
    log = play_periods(batch, obs, lambda step: actions[None, step])[1]
    return {name: values[0] for name, values in log.items()}


def with_marginal_costs(span: Span, log: Log) -> Log:
    """Add marginal costs to `log`, by replaying its set points in the general solver if needed."""
    if marginal_names(span)[0] in log:
        return log
    again = _played(Batch(span, _PLAIN, 1, marginal_costs=True), span.fields.action_of(log))
    return log | {name: again[name] for name in marginal_names(span)}


def replay_run(span: Span, actions: np.ndarray, rules: Rules = _PLAIN) -> Log:
    """Replay `actions`, one row a period, and return the log."""
    return with_marginal_costs(span, _played(run_batch(span, rules), actions))
