"""One period of a hub with export, a heat pump, wear and a CHP that switches."""

import numpy as np
import pytest
from hypothesis import given

import flexeh_gym as fx
import reference
from worlds import MODES, fixed_day, play_randomly, random_hub, seeds, wide_hub, wide_task


def random_periods(rng, hub, n=70):
    size = hub.wind_mw / 800
    power, renewable, heat = rng.uniform([0, -100, 0], [600, 400, 400], (n, 3)).clip(0).T * size
    price, sold = rng.uniform(-60, 90, (2, n)) * (rng.random((2, n)) > 0.1)
    cop = rng.choice([0.5, 1, 3, 3.7, 70], n)
    day = fx.Conditions(renewable, 0 * heat, power, heat, price, export_price=sold, cop=cop)
    return day, (rng.random(n) > 0.3) | (not hub.switches)


def dispatched(hub, day, on, ranges, power=0.0, heat=0.0):
    loads = day.power_load + power, day.renewable, day.heat_load + heat
    more = {"export_price": day.export_price, "cop": day.cop, "chp_on": on}
    return fx.dispatch_period(
        hub, *loads, day.price, battery_range=ranges[0], thermal_range=ranges[1], **more
    )


@pytest.mark.parametrize("free_storage", [False, True])
@given(seeds)
def test_the_kernel_costs_what_a_solver_finds(free_storage, seed):
    rng = np.random.default_rng(seed)
    hub = wide_hub(rng)
    (day, on), size = random_periods(rng, hub), hub.wind_mw / 800
    ranges = np.sort(rng.uniform(-60, 60, (2, 2, len(day))), axis=1) * size * free_storage
    found = dispatched(hub, day, on, ranges)["cost_per_hour"]
    expected = reference.period_costs(hub, day, on, *ranges)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-3 * size)


@pytest.mark.parametrize("make", [random_hub, wide_hub])
@given(seeds)
def test_a_marginal_cost_is_what_a_little_more_load_costs(make, seed):
    rng = np.random.default_rng(seed)
    hub = make(rng)
    (day, on), step = random_periods(rng, hub), 1e-4 * hub.wind_mw / 800
    ranges = np.sort(rng.uniform(-60, 60, (2, 2, len(day))), axis=1) * step * 1e4 * rng.integers(2)
    found = dispatched(hub, day, on, ranges)
    for carrier in "power", "heat":
        more = dispatched(hub, day, on, ranges, **{carrier: step})["cost_per_hour"]
        slope = (more - found["cost_per_hour"]) / step
        np.testing.assert_allclose(found[f"marginal_{carrier}"], slope, rtol=1e-3, atol=0.02)


def test_marginal_costs_by_hand():
    # The boiler is full, so the CHP sets both prices, at 150 MW of power and 50 MW of heat.
    flows = fx.dispatch_period(fx.Hub(), 300, 150, 200, 27)
    assert flows["marginal_power"] == pytest.approx(0.06 * 150 + 14 + 0.03 * 50)
    assert flows["marginal_heat"] == pytest.approx(0.06 * 50 + 4.2 + 0.03 * 150)


def rest_of_the_cost(hub, x):
    """Starts and final levels, by period."""
    cost = np.zeros(len(x["cost"]))
    if switch := hub.chp.commitment:
        cost += switch.start_cost * reference.starts(switch, x["chp_on"])
    for name, store in zip(("battery", "thermal"), hub.stores, strict=True):
        missing = store.final_fraction * store.capacity_mwh - x[f"{name}_level"][-1]
        cost[-1] += store.final_price * max(missing, 0)
    return cost


@pytest.mark.slow
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("mode", MODES)
@given(seeds)
def test_every_period_obeys_physics_and_none_beats_hindsight(mode, guard, seed):
    rng = np.random.default_rng(seed)
    task = wide_task(rng)
    hub, chp, tiny = task.hub, task.hub.chp, 1e-8 * task.hub.wind_mw
    env = fx.EnergyHubEnv(task, mode, guard=guard)
    observations, _, x = play_randomly(env, rng, **fixed_day())
    assert all(obs in env.observation_space for obs in observations)
    day, on = task.episode().actual, x.get("chp_on", np.ones(24))
    sold, pump = (x.get(name, np.zeros(24)) for name in ("grid_export", "heat_pump_power"))
    p, q, cop = x["chp_power"], x["chp_heat"], hub.heat_pump.cop if day.cop is None else day.cop

    supply = p + x["grid_import"] + x["renewable_used"] + x["unserved_power"]
    demand = day.power_load + x["battery_power"] + pump + sold + x["dumped_power"]
    np.testing.assert_allclose(supply, demand, atol=tiny)
    supply = q + x["boiler_heat"] + cop * pump + x["unserved_heat"]
    demand = day.heat_load + x["thermal_power"] + x["dumped_heat"]
    np.testing.assert_allclose(supply, demand, atol=tiny)

    slacks = [x[f"{kind}_{side}"] for kind in ("unserved", "dumped") for side in ("power", "heat")]
    limits = [
        (x["grid_import"], 0, hub.grid.import_mw),
        (sold, 0, hub.grid.export_mw),
        (np.minimum(sold, x["grid_import"]), 0, 0),
        (pump, 0, hub.heat_pump.power_mw),
        (x["renewable_used"], 0, day.renewable),
        (x["boiler_heat"], hub.boiler.min_mw, hub.boiler.max_mw),
        (p, *np.outer(chp.power_range_mw, on)),
        (q, *np.outer(chp.heat_range_mw, on)),
        *((u * q + v * p, -np.inf, limit * on) for u, v, limit in chp.half_planes),
        *((slack, 0, np.inf) for slack in slacks),
    ]
    cost = chp.power_quadratic * p**2 + chp.heat_quadratic * q**2 + chp.cross * p * q
    for name, store in zip(("battery", "thermal"), hub.stores, strict=True):
        power, level = x[f"{name}_power"], x[f"{name}_level"]
        floor = store.min_fraction * store.capacity_mwh
        limits += [
            (power, -store.discharge_mw, store.charge_mw),
            (level, floor, store.capacity_mwh),
        ]
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency) * power
        before = np.append(store.capacity_mwh * store.initial_fraction, level[:-1])
        kept = floor + (before - floor) * (1 - store.loss_per_hour)
        np.testing.assert_allclose(level, kept + gain, atol=tiny)
        cost += store.wear_per_mwh * (-power).clip(0)
    for values, low, high in limits:
        assert (values >= low - tiny).all() and (values <= high + tiny).all()
    assert not hub.switches or reference.keeps_holds(chp.commitment, on, 1.0)

    pays = day.price + hub.grid.import_fee
    earns = (day.price if day.export_price is None else day.export_price) - hub.grid.export_fee
    cost += chp.power_linear * p + chp.heat_linear * q + hub.boiler.cost_per_mwh * x["boiler_heat"]
    cost += chp.fixed_per_hour * on + hub.boiler.fixed_per_hour + 1000 * sum(slacks)
    cost += pays * x["grid_import"] - earns * sold
    np.testing.assert_allclose(x["cost"], cost + rest_of_the_cost(hub, x), rtol=1e-9, atol=tiny)
    if mode != "full":
        held = ((x[name],) * 2 for name in ("battery_power", "thermal_power"))
        least = reference.period_costs(hub, day, on, *held)
        np.testing.assert_allclose(cost, least, rtol=1e-6, atol=1e-5 * hub.wind_mw)
    assert x["cost"].sum() >= fx.hindsight(task, episodes=1).cost[0] - 1e-7 * abs(cost).sum()


@pytest.mark.parametrize("mode", ["storage", "full"])
@given(seeds)
def test_many_environments_play_as_single_ones(mode, seed):
    rng = np.random.default_rng(seed)
    settings = {"guard": True, "shaping": True, "observe_envelope": False}
    task = wide_task(rng)
    many = fx.EnergyHubVectorEnv(11, task, mode, **settings)
    one = fx.EnergyHubEnv(task, mode, **settings)
    many.reset(options={"split": "test", "episode": np.arange(11) % 2})
    one.reset(**fixed_day(1))
    for actions in rng.uniform(-1, 1, (24, *many.action_space.shape)):
        obs, rewards, _, _, infos = many.step(actions)
        seen, reward, _, _, info = one.step(actions[5])
        assert (obs[5] == seen).all() and rewards[5] == reward
        assert {name: infos[name][5] for name in info} == info


@given(seeds)
def test_shaping_adds_the_same_to_every_return(seed):
    rng = np.random.default_rng(seed)
    env = fx.EnergyHubEnv(wide_task(rng), shaping=True, observe_envelope=False)
    plays = [play_randomly(env, rng, **fixed_day()) for _ in range(2)]
    added = [rewards.sum() / env.reward_scale + x["cost"].sum() for _, rewards, x in plays]
    assert added[0] == pytest.approx(added[1], rel=1e-9, abs=1e-6)
