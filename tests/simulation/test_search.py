"""The search for a run's hindsight: what a time limit does to it."""

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.planning import decomposition
from flexeh_gym.simulation import best
from general_hubs import site

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cycling_boiler():
    """A boiler whose least load is above the heat load, so that its relaxation says little."""
    noise = pd.Series(np.random.default_rng(0).standard_normal(168)).ewm(alpha=0.2).mean()
    rules = fx.Commitment(start_cost=20, min_up_hours=2, min_down_hours=3)
    boiler = fx.Converter("gas", {"heat": 0.9}, 3, min_mw=1, fixed_per_hour=10, commitment=rules)
    return site(
        {"heat_load": (0.8 + 0.45 * noise.to_numpy()).clip(0), "gas_price": 45.0},
        7,
        "2024-02-01",
        connections={"gas": fx.Connection(20)},
        thermal=fx.Store(3, 1.5, 1.5, loss_per_hour=0.01),
        converters={"gas_boiler": boiler},
    )


def test_a_search_without_time_is_not_kept_as_finished(cycling_boiler, monkeypatch):
    hasty = fx.simulate("hindsight", cycling_boiler, time_limit=0)
    assert hasty.hindsight.timed_out and "time limit" in " ".join(hasty.remarks)
    assert hasty.total <= fx.simulate("greedy", cycling_boiler).total + 1e-6

    def searched(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(best, "_search", searched)
    assert fx.simulate("hindsight", cycling_boiler, time_limit=0).total == hasty.total
    with pytest.raises(KeyboardInterrupt):
        fx.simulate("hindsight", cycling_boiler, time_limit=60)


def test_hindsights_plan_costs_no_more_than_an_mpcs(cycling_boiler, monkeypatch):
    # Without the last search, which runs until time is up, the machine's speed decides nothing.
    monkeypatch.setattr(decomposition._Search, "as_a_whole", lambda search: None)
    run = fx.simulate("hindsight", cycling_boiler, gap=0.02, time_limit=600)
    assert run.total <= fx.simulate("mpc-forecast", cycling_boiler).total
