"""What the environment does with an action."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import flexeh_gym as fx
from worlds import MODES, fixed_day, play, play_randomly, random_task, seeds, steady


def first_step(task, action, mode="storage", **settings):
    env = fx.EnergyHubEnv(task, mode, observe_envelope=False, **settings)
    env.reset(seed=0)
    return env.step(np.array(action, np.float32))[4]


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("mode", MODES)
@given(seeds)
def test_every_period_obeys_physics_and_none_beats_hindsight(mode, guard, seed):
    rng = np.random.default_rng(seed)
    task = random_task(rng)
    hub, chp, tiny = task.hub, task.hub.chp, 1e-8 * task.hub.wind_mw
    env = fx.EnergyHubEnv(task, mode, guard=guard)
    observations, _, x = play_randomly(env, rng, **fixed_day())
    assert all(obs in env.observation_space for obs in observations)

    supply = x["chp_power"] + x["grid_import"] + x["renewable_used"] + x["unserved_power"]
    demand = x["power_load"] + x["battery_power"] + x["dumped_power"]
    np.testing.assert_allclose(supply, demand, atol=tiny)
    supply = x["chp_heat"] + x["boiler_heat"] + x["unserved_heat"]
    np.testing.assert_allclose(
        supply, x["heat_load"] + x["thermal_power"] + x["dumped_heat"], atol=tiny
    )

    p, q = x["chp_power"], x["chp_heat"]
    slacks = [x[f"{kind}_{side}"] for kind in ("unserved", "dumped") for side in ("power", "heat")]
    limits = [
        (x["grid_import"], 0, hub.grid.import_mw),
        (x["renewable_used"], 0, x["renewable"]),
        (x["boiler_heat"], hub.boiler.min_mw, hub.boiler.max_mw),
        (p, *chp.power_range_mw),
        (q, *chp.heat_range_mw),
        *((u * q + v * p, -np.inf, limit) for u, v, limit in chp.half_planes),
        *((slack, 0, np.inf) for slack in slacks),
    ]
    for name, store in ("battery", hub.battery), ("thermal", hub.thermal):
        power, level = x[f"{name}_power"], x[f"{name}_level"]
        limits.append((power, -store.discharge_mw, store.charge_mw))
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency) * power
        start = store.capacity_mwh * store.initial_fraction
        np.testing.assert_allclose(level, start + np.cumsum(gain), atol=tiny)
        assert 0 <= level.min() <= level.max() <= store.capacity_mwh
    for values, low, high in limits:
        assert (values >= low - tiny).all() and (values <= high + tiny).all()

    cost = chp.power_quadratic * p**2 + chp.heat_quadratic * q**2 + chp.cross * p * q
    cost += chp.power_linear * p + chp.heat_linear * q + hub.boiler.cost_per_mwh * x["boiler_heat"]
    cost += hub.fixed_per_hour + x["price"] * x["grid_import"] + 1000 * sum(slacks)
    np.testing.assert_allclose(x["cost"], cost, rtol=1e-9, atol=tiny)
    assert x["cost"].sum() >= fx.hindsight(task).cost[0] - 1e-7 * abs(cost).sum()


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
def test_an_hour_of_charging_stores_the_same_at_any_step(step_minutes):
    env = fx.EnergyHubEnv(steady(wind=400, step_minutes=step_minutes), observe_envelope=False)
    log = play(env, lambda obs: [0.5, -0.5], seed=0)[2]
    assert len(log["cost"]) == 1440 // step_minutes
    assert log["battery_level"][60 // step_minutes - 1] == pytest.approx(400 + 100 * 0.97)
    assert log["thermal_level"][60 // step_minutes - 1] == pytest.approx(400 - 50 / 0.98)


def test_each_direction_has_its_own_rating_and_efficiency():
    task = steady(hub=fx.Hub(battery=fx.Store(800, 40, 120, 0.9, 0.6)))
    assert first_step(task, [1, 0])["battery_level"] == pytest.approx(400 + 40 * 0.9 / 4)
    assert first_step(task, [-1, 0])["battery_level"] == pytest.approx(400 - 120 / 0.6 / 4)


def test_a_request_beyond_the_level_is_clipped_and_reported():
    info = first_step(steady(hub=fx.Hub(battery=fx.Store(20, 200, 200))), [-1, 0])
    assert (info["battery_request"], info["battery_power"]) == (-200, -40)
    assert (info["battery_level"], info["correction"]) == (0, 160)


def test_discharge_that_could_only_be_dumped_is_cut_back():
    info = first_step(steady(power_load=150), [-1, 0])
    assert info["dumped_power"] == 0
    assert info["battery_power"] == pytest.approx(info["chp_power"] - 150)
    assert info["correction"] > 100


def test_generation_that_could_only_be_dumped_is_cut_back():
    info = first_step(steady(power_load=150, heat_load=120), [0, 0, 1, 1, 1], "full")
    assert info["dumped_power"] == info["dumped_heat"] == 0
    assert (info["chp_power"], info["boiler_heat"]) == pytest.approx((150, 40))


def test_full_mode_projects_the_chp_onto_its_polygon():
    info = first_step(steady(heat_load=330), [0, 0, 1, 1, 1], "full")
    # The foot of the perpendicular from (180, 247) on the edge from (0, 247) to (180, 215).
    share = 180**2 / (180**2 + 32**2)
    assert (info["chp_heat"], info["chp_power"]) == pytest.approx((180 * share, 247 - 32 * share))


def test_charging_into_a_shortage_is_obeyed_and_paid_for_unless_guarded():
    task = steady(heat_load=100)
    free, guarded = first_step(task, [1, 0]), first_step(task, [1, 0], guard=True)
    assert (free["battery_power"], free["unserved_power"]) == pytest.approx((200, 500 - 347))
    assert free["cost"] > 153 * 1000 / 4
    assert (guarded["battery_power"], guarded["unserved_power"]) == pytest.approx((47, 0))


def test_the_guard_stores_what_would_be_spilled():
    task = steady(wind=350, heat_load=100)
    assert first_step(task, [0, 0])["battery_power"] == 0
    assert first_step(task, [0, 0], guard=True)["battery_power"] == pytest.approx(138.695, abs=1e-3)


def test_the_guard_uses_stored_heat_to_free_the_chp_for_power():
    hub = fx.Hub(battery=replace(fx.Hub().battery, initial_fraction=0))
    task = steady(power_load=340, heat_load=250, hub=hub)
    assert first_step(task, [0, 0])["unserved_power"] == pytest.approx(10.778, abs=1e-3)
    assert first_step(task, [0, 0], guard=True)["unserved_power"] == pytest.approx(0, abs=1e-6)


def test_quantile_actions_run_from_the_lower_trajectory_to_the_upper():
    task = fx.load_task("paper")
    envelope = fx.schedule(task.hub, task.episode().forecasts[0])
    for action, expected in (-1, envelope.battery_power[0]), (1, envelope.battery_power[1]):
        log = play(fx.EnergyHubEnv(task, "quantile"), lambda obs, a=action: [a, a], seed=0)[2]
        np.testing.assert_allclose(log["battery_request"], expected, atol=1e-9)
