"""The charge: the information relaxation's linear penalty, with mean 0 for a causal policy.

Each period's term is the least cost from the state as expected before the price is revealed, less
the least cost at the realised price. It is linearised around a reference policy's own path.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.evaluation.floor.law import price_law
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import Field
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.tasks.task import Task

RULES = Rules("storage", False, observe_envelope=False)
# Pairs of a level's finite-difference step, in periods at full power, and a factor on the charge. A
# learned cost to go is noisy, and did better on validation days with wider steps and less charge.
_EXACT, _LEARNED = (1, 1.0), (4, 0.7)
# A peak's slope is taken over this share of its import limit.
_PEAK_SHARE = 0.03


def sloped(layout: Layout) -> list[Field]:
    """The continuous states on which the charge has slopes: levels and peaks."""
    return [field for field in layout.continuous if field.role != "input"]


def path_of(layout: Layout, log: Mapping[str, np.ndarray]) -> np.ndarray:
    """The variables that are charged in each period: levels and peaks, on/off states, starts."""
    parts = [np.maximum(log[field.name], field.low) for field in sloped(layout)]
    on = [log[name] for name in layout.binary]
    starts = [np.diff(log[n], prepend=layout.controls[n].default).clip(0) for n in layout.binary]
    return np.stack([*parts, *on, *starts], axis=-1)


def _neighbours(task: Task, state: dict[str, float], periods: int) -> list[dict[str, float]]:
    """States for finite differences: each level and peak down and up, each unit off and on."""
    hub, hours, found = task.hub, task.step_hours, []
    for field in sloped(task.fields):
        step, middle = _PEAK_SHARE * field.high, max(state[field.name], field.low)
        if field.role == "level":
            power = task.fields.controls[field.owner]
            step = periods * hours * max(power.high, -power.low)
        ends = max(middle - step, field.low), min(middle + step, field.high)
        found += [state | {field.name: end} for end in ends]
    for name, switch in hub.commitments.items():
        for on in (False, True):
            holds = range(max(switch.hold_periods(on, hours), 1))
            found += [state | {f"{name}_on": on, f"{name}_hold": k * hours} for k in holds]
    return found


def _slopes(task: Task, charges: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Slopes on `path_of`, from the charge on the `_neighbours` of the state after each period."""
    count, hub = widths.shape[1], task.hub
    rises = charges[:, 1 : 2 * count : 2] - charges[:, : 2 * count : 2]
    first, length, on_slopes, start_slopes = 2 * count, len(charges), [], []
    for switch in hub.commitments.values():
        free, switched = [], []
        for on in (False, True):
            size = max(switch.hold_periods(on, task.step_hours), 1)
            held = charges[:, first : first + size] - charges[:, first, None]
            # A switch starts the longest hold, which then shortens by one in each period.
            padded = np.vstack([held, np.zeros((size, size))])
            switched.append(sum(padded[k : k + length, size - 1 - k] for k in range(size)))
            free.append(charges[:, first])
            first += size
        # stop[t] = start[t] - on[t] + on[t - 1]
        stop, start = np.array(switched)
        on_slopes.append(free[1] - free[0] - stop + np.append(stop[1:], 0.0))
        start_slopes.append(start + stop)
    gradients = np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0)
    return np.column_stack([gradients, *on_slopes, *start_slopes])


def charge_of(reference: Any, task: Task, split: str, index: int) -> tuple[np.ndarray, float]:
    """An episode's slopes, and the constant that makes the charge 0 on the reference's path."""
    batch = Batch(task, RULES, 1)
    driver, names = Driver(reference, batch), [field.name for field in sloped(task.fields)]
    driver.reset(split, np.array([index]))
    law = price_law(task, int(task.locate(split, index)[1][0]))
    priced = ["price"] if "export_price" in task.series else ["price", "export_price"]
    prices, infos, charges, widths = task.episode(split, index).actual.price, [], [], []
    periods, factor = _LEARNED if reference.model_based else _EXACT
    for t in range(batch.length):
        states = _neighbours(task, task.fields.values_of(batch.state(0)), periods)
        widths.append([states[2 * k + 1][n] - states[2 * k][n] for k, n in enumerate(names)])
        charges.append(np.zeros(len(states)))
        # The reference is queried before it sees the price, which is impossible at midnight.
        if t % task.periods:
            each = list(map(task.fields.state_of, states))
            changes = dict.fromkeys(priced, prices[t] + law.shifts[t])
            charges[t] = law.weights[t] @ reference.least_costs(driver.obs[0], changes, each)
        infos.append(driver.step()[1])
    # A period's charge applies to the state at the end of the previous period.
    after = (np.vstack([rows[1:], np.zeros(len(rows[0]))]) for rows in (charges, widths))
    slopes = (factor * _slopes(task, *after)).astype(np.float32)
    log = {name: np.concatenate([info[name] for info in infos]) for name in infos[0]}
    return slopes, -float((slopes * path_of(task.fields, log)).sum())
