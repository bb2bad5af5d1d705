"""Dispatching one measured period in a batch of one lane."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.wiring import further_columns
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.derating import derated
from flexeh_gym.policies.plant.memory import Measured
from flexeh_gym.tasks.billing import billing_day
from flexeh_gym.tasks.series import ACTUALS, QUANTITIES


def write_period(batch: Batch, day: int, measured: Measured, obs: np.ndarray) -> None:
    """Load a measured period into a batch of one lane, and write its observation."""
    (period, now, state), task, states = measured, batch.task, batch.states
    now = task.fields.with_defaults(now)
    calendar = billing_day(task.billing, 0, day)
    now |= {name: calendar[name][period] for p in task.billing for name in billing_series(p)[:2]}
    states["step"], states["period"] = day * task.periods + period, period
    states["row"], states["key"] = 0, -1
    if states["step"][0] >= batch.length:
        # In summer, the last row of a run goes on for an hour after the run's end.
        batch.length = batch._setups["length"] = task.days * task.periods + 1
    # An episode's first period is read from the table, and later ones from the state.
    table = batch._actual[0, period]
    table[:] = [now[name] for name in (*QUANTITIES, *further_columns(task))[: len(table)]]
    for name, value in now.items():
        (states["now"] if name in ACTUALS else states)[name] = value
    batch.set_state(batch.lanes, task.fields.state_of(state))
    batch.observe(batch.lanes, obs)


def dispatch_derated(
    batch: Batch,
    day: int,
    measured: Measured,
    asked: tuple[np.ndarray, dict[str, float]],
    shares: Mapping[str, float],
) -> tuple[Batch, dict[str, float]]:
    """Dispatch again, on derated devices, what was `asked` of the whole hub: an action and `info`.

    Returns the batch that holds the state afterwards, and the new `info`.
    """
    (action, info), (period, now, state), task = asked, measured, batch.task
    hub, available, off = derated(task.hub, shares)
    rows = {name: np.full_like(task.series["price"], x) for name, x in available.items()}
    rows |= {f"{name}_forecast": values for name, values in rows.items()}
    task = replace(task, hub=hub, series={**task.series, **rows})
    stopped = {f"{name}_{part}": 0.0 for name in off for part in ("on", "hold")}
    actions = task.fields.action_of(info | stopped, action)[None]
    limited = Batch(task, Rules(guard=batch.rules.guard, observe_envelope=False), 1)
    obs, out = limited.new_obs(), limited.new_out()
    write_period(limited, day, Measured(period, now | available, state | stopped), obs)
    limited.step(actions, obs, out)
    # A device without a size reports no flow.
    found = dict(zip(limited.info_names, out[:-1, 0].tolist(), strict=True))
    flows = {name: found.get(name, 0.0) for name in info if not name.endswith("_request")}
    return limited, info | flows | {name: info[name] for name in QUANTITIES if name in info}
