"""The baselines on hubs with export, a heat pump, worn stores and a CHP that switches."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_baselines import ScenarioMpc, Sddp
from worlds import random_task, wide_hub

PLANNERS = ("mpc-24", "mpc-forecast", "mpc-scenario", "rddp-1", "sddp", "dp")
NAMES = ("idle", "random", "greedy", "quantile", "partial-quantile", *PLANNERS)


def load(name):
    # Fewer passes and scenarios change what is learned, not what may be seen.
    small = {"sddp": Sddp(outcomes=3, iterations=16), "mpc-scenario": ScenarioMpc(2)}
    return small.get(name, name)


def dated_task(seed, days=1):
    """Six days of a random hub: four to train on, then two to test."""
    rng = np.random.default_rng(seed)
    hub = wide_hub(rng, switching=seed % 3 > 0)
    tasks = [random_task(rng, hub) for _ in range(3)]
    names = ["wind", "solar", "power_load", "heat_load", "price"]
    data = {n: np.concatenate([t.series[n][1:].ravel() for t in tasks]) for n in names}
    data |= {"export_price": rng.uniform(-20, 80, 144)} if hub.grid.export_mw else {}
    data |= {"cop": rng.uniform(1, 4, 144)} if hub.heat_pump.power_mw else {}
    data["heat_load_forecast"] = data["heat_load"] * rng.uniform(0.8, 1.2, 144)
    frame = pd.DataFrame(data, pd.date_range("2024-01-01", periods=144, freq="h"))
    splits = {"test": ("2024-01-05", "2024-01-06")}
    return fx.make_task(hub=hub, data=frame, splits=splits, step_minutes=60, days=days)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NAMES)
def test_none_beats_hindsight_breaks_a_hold_or_sees_the_future(name, seed):
    task, step = dated_task(seed, days=1 + (seed == 2)), 9 + seed
    series = {key: values.copy() for key, values in task.series.items()}
    for key in series.keys() & {*fx.Conditions.__dataclass_fields__}:
        series[key][4, step:] *= 0.6
    one, other = (
        fx.evaluate(load(name), t, episodes=1) for t in (task, replace(task, series=series))
    )
    assert one.cost[0] != other.cost[0]
    assert one.excess_cost[0] >= -1e-6 * abs(one.cost[0])
    assert (one.actions[0, :step] == other.actions[0, :step]).all() != one.oracle
    log = one.log()
    assert name == "random" or np.array_equal(log.get("chp_on"), log.get("chp_request"))


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.parametrize("seed", [1, 5])
def test_with_nothing_unknown_a_planner_matches_hindsight(name, seed):
    rng = np.random.default_rng(seed)
    hub = wide_hub(rng, switching=True)
    day = random_task(rng, hub, gentle=True).episode().actual
    frame = pd.DataFrame({key: np.tile(values, 5) for key, values in vars(day).items()})
    for key in list(frame):
        ends = ("", "_low", "_high") if key in ("power_load", "price") else ("",)
        frame = frame.assign(**{f"{key}_forecast{end}": frame[key] for end in ends})
    frame.index = pd.date_range("2024-01-01", periods=120, freq="h")
    task = fx.make_task(hub=hub, data=frame, splits={"test": ("2024-01-05",) * 2}, step_minutes=60)
    result = fx.evaluate(Sddp(1, 40) if name == "sddp" else load(name), task)
    assert result.cost == pytest.approx(result.hindsight.cost, rel=2e-3)


def discharged(name, **keys):
    """The battery's discharge over a day of `paper`, and its last level."""
    hub = replace(fx.Hub(), battery=replace(fx.Hub().battery, **keys), grid=fx.Grid(400))
    log = fx.evaluate(name, fx.make_task(hub=hub, step_minutes=60), episodes=1).log()
    return -log["battery_power"].clip(max=0).sum(), log["battery_level"][-1]


@pytest.mark.parametrize("name", ["greedy", "quantile", "partial-quantile", "mpc-4"])
def test_the_short_sighted_count_wear_and_the_final_level(name):
    free, last = discharged(name)
    assert discharged(name, wear_per_mwh=900)[0] < 0.1 * free
    assert last < 700 <= discharged(name, final_fraction=0.9, final_price=300)[1]


def test_greedy_starts_the_chp_only_if_the_hold_pays_for_it():
    # Running saves 10 MW × ($50 - $20) an hour, and a start holds for two.
    def runs(start_cost):
        switch = fx.Commitment(start_cost, 2, 0, initially_on=False)
        chp, store = fx.Chp(((0, 10),), 0, 20, 0, 0, 0, 0, commitment=switch), fx.Store(0, 0, 0)
        held = {"wind": 0, "solar": 0, "power_load": 30, "heat_load": 50, "price": 50}
        task = fx.make_task(hub=fx.Hub(chp, battery=store), constants=held, step_minutes=60)
        return fx.evaluate("greedy", task, episodes=1).log()["chp_on"].sum()

    assert (runs(590), runs(610)) == (24, 0)


def test_the_envelope_follows_its_commitment():
    task = fx.make_task("market", step_minutes=60)
    envelopes = [
        fx.schedule(task.hub, task.episode("test", i).forecasts[0]) for i in range(0, 91, 13)
    ]
    on = np.array([envelope.chp_on for envelope in envelopes])
    power = np.array([envelope.chp_power for envelope in envelopes]).swapaxes(0, 1)
    assert on.any() and not on.all()
    assert power[:, ~on].max() < 1e-6 and power[:, on].min() > 81 - 1e-6
    result = fx.evaluate("partial-quantile", task, episodes=1)
    assert (result.log()["chp_on"] == on[0]).all() and "a day ahead" in result.remarks[0]
