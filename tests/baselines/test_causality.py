"""Changing the future never changes a causal policy's past actions."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_baselines import Sddp

FAMILIES = {"mpc-N": "mpc-16", "rddp-N": "rddp-0.7"}
NAMES = [FAMILIES.get(name, name) for name in fx.policy_names()]


def load(name):
    # Fewer passes change what SDDP learns, not what it may see.
    return Sddp(iterations=8) if name == "sddp" else fx.load_policy(name)


def with_another_future(task, step):
    """`task`, changed from `step` of its first test episode on, with every later forecast."""
    rng, (day, period) = np.random.default_rng(step), divmod(step, task.periods)
    row = task.splits["test"][0] + day
    later = np.setdiff1d(np.r_[task.splits["test"], task.splits["validation"]], np.arange(row + 1))
    series = {name: values.copy() for name, values in task.series.items()}
    for name, values in series.items():
        values[later] *= 0.7
        # Heat load is known a day ahead.
        if name in ("wind", "solar", "power_load", "price"):
            values[row, period:] *= rng.uniform(0.3, 1.3, task.periods - period)
    return replace(task, series=series)


def first_change(name, step, days=1):
    task = fx.load_task("rts", days)
    worlds = task, with_another_future(task, step)
    one, other = (fx.evaluate(load(name), world, episodes=1) for world in worlds)
    assert one.cost[0] != other.cost[0]
    assert one.cost[0] >= one.hindsight.cost[0] - 0.01
    changed = np.flatnonzero((one.actions[0] != other.actions[0]).any(axis=1))
    return changed[0] if len(changed) else np.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_exactly_the_oracles_react_to_the_future(name):
    assert (first_change(name, 41) < 41) == load(name).oracle


@pytest.mark.slow
@pytest.mark.parametrize("name", ["partial-quantile", "mpc-forecast", "rddp-0.7", "sddp"])
def test_tomorrows_forecast_is_unknown_today(name):
    assert first_change(name, 90, days=2) >= 90


def test_an_oracle_sees_exactly_its_window():
    assert first_change("mpc-6", 41) == 41 - 6
