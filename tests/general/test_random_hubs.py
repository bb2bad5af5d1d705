"""Properties that hold on every hub, whatever the actions."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
import general_hubs as hubs
from general_hubs import play, random_task, series

CASES = [(seed, seed % 3 == 2) for seed in range(12)]
# From this seed on, a hub also has flexible loads, a building and a cost curve.
DEMAND = 12
WITH_DEMAND = CASES + [(seed, seed == 14) for seed in range(DEMAND, DEMAND + 4)]


def wild_actions(task, seed):
    """Actions that last for some periods, and often pass their bounds."""
    rng, periods = np.random.default_rng(seed), task.periods * task.days
    shape = periods // 2, len(task.fields.actions())
    return np.repeat(rng.uniform(-1.2, 1.2, shape), 2, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "curved"), CASES)
def test_a_periods_dispatch_equals_an_outside_solvers(seed, curved):
    task = random_task(seed, days=2, curved=curved)
    actions = wild_actions(task, seed)
    log = play(task, actions, guard=seed % 4 == 3)
    best, own = hubs.least_cost(task, log, task.fields.set_points(actions))
    assert own == pytest.approx(best, rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(("seed", "curved"), WITH_DEMAND)
def test_every_carrier_balances_and_no_level_hold_or_ramp_is_broken(seed, curved, guard):
    task = random_task(seed, days=2, curved=curved, demand=seed >= DEMAND)
    hub, day = task.hub, task.episode("all").actual
    log = play(task, wild_actions(task, seed), guard=guard)
    net = {c: log[f"unserved_{c}"] - log[f"dumped_{c}"] for c in hub.carriers}
    net["power"] += log["renewable_used"] + log["chp_power"] - log.get("heat_pump_power", 0)
    net["heat"] += log["chp_heat"] + log["boiler_heat"] + log.get("heat_pump_heat", 0)
    for _, carrier, name, _ in hubs.links(hub):
        net[carrier] += log[f"{name}_import"] - log.get(f"{name}_export", 0)
    for name, (store, carrier) in hubs.stores(hub).items():
        power, level, floor = log[f"{name}_power"], log[f"{name}_level"], store.floor_mwh
        net[carrier] -= power
        before = np.append(store.capacity_mwh / 2, level[:-1])
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
        kept = floor + (before - floor) * (1 - store.loss_per_hour)
        assert level == pytest.approx(kept + gain * power, abs=1e-9)
        assert floor <= level.min() <= level.max() <= store.capacity_mwh * store.max_fraction
        assert not power[series(day, f"{name}_available", 1) == 0].any()
        assert -store.discharge_mw - 1e-9 <= power.min() <= power.max() <= store.charge_mw + 1e-9
    for name, load in hub.flexible_loads.items():
        power, level, need = (log[f"{name}_{field}"] for field in ("power", "level", "need"))
        net[load.carrier] -= power
        before = np.append(0, level[:-1]) * (1 - log[f"{name}_resets"])
        gain = np.where(power > 0, load.efficiency, 1 / load.efficiency)
        assert level == pytest.approx(before + gain * power, abs=1e-9)
        assert ((-load.lend_mwh <= level) & (level <= need)).all()
        assert power.any() and not power[log[f"{name}_session"] == 0].any()
        leaves = log[f"{name}_hours_left"] == 1
        assert log[f"{name}_missed"] == pytest.approx(leaves * (need - level), abs=1e-9)
    for name, building in hub.buildings.items():
        power, warmth, loss = (
            log[f"{name}_power"],
            log[f"{name}_temperature"],
            building.loss_mw_per_k,
        )
        net["heat"] -= power.clip(0)
        if building.cooling_mw:
            net["cold"] -= (-power).clip(0)
        a, before = np.exp(-loss / building.capacity_mwh_per_k), np.append(20.5, warmth[:-1])
        steady = day.outdoor_temperature + (power + day.hall_gains) / loss
        assert warmth == pytest.approx(a * before + (1 - a) * steady)
        outside = (day.hall_low_c - warmth).clip(0) + (warmth - 22).clip(0)
        assert log[f"{name}_discomfort"] == pytest.approx(outside)
    for name, unit in hub.converters.items():
        x, on = log[f"{name}_input"], log.get(f"{name}_on", np.ones(48))
        most = unit.max_mw * series(day, f"{name}_available", 1)
        net[unit.input] -= x
        for carrier, factor in hubs.factors(day, unit).items():
            assert log[f"{name}_{carrier}"] == pytest.approx(factor * (x - unit.idle_mw * on))
            net[carrier] += log[f"{name}_{carrier}"]
        assert ((on * unit.min_mw - 1e-9 <= x) & (x <= on * most + 1e-9)).all()
        if (ramp := unit.ramp_mw_per_hour) is not None:
            before = np.append(unit.min_mw * unit.initially_on, x[:-1])
            assert (x <= np.maximum(before + ramp, unit.min_mw) + 1e-9).all()
            assert (x >= on * np.minimum(before - ramp, most) - 1e-9).all()
        if switch := unit.commitment:
            for t in np.flatnonzero(np.diff(np.append(switch.initially_on, on))):
                held = slice(t, t + int(switch.min_up_hours if on[t] else switch.min_down_hours))
                lasting = np.logical_and.accumulate(most[held] >= unit.min_mw)
                assert (on[held] == on[t])[lasting if on[t] else ...].all()
    for carrier in hub.carriers:
        assert net[carrier] == pytest.approx(series(day, f"{carrier}_load", 0), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "curved"), WITH_DEMAND)
def test_hindsights_plan_played_as_actions_costs_what_hindsight_costs(seed, curved):
    task = random_task(
        seed, days=1 + (seed in (0, 4, 8)), lossy=seed % 2, curved=curved, demand=seed >= DEMAND
    )
    best, log = fx.hindsight(task, "all"), fx.hindsight_log(task, "all", 0)
    assert log["cost"].sum() == pytest.approx(best.cost[0], rel=1e-4 if curved else 2e-6)
    again = play(task, fx.Site.of(task).fields.action_of(log))
    assert again["cost"].sum() == pytest.approx(log["cost"].sum(), rel=1e-7)
    assert play(task, wild_actions(task, seed), guard=True)["cost"].sum() > best.cost[0]


@pytest.mark.parametrize("seed", [*range(4), DEMAND, DEMAND + 1])
def test_vector_lanes_equal_single_environments_bit_for_bit(seed):
    task = random_task(seed, weeks=1, curved=seed == 2, demand=seed >= DEMAND)
    rules = {"task": task, "observe_envelope": False, "guard": seed == 1, "shaping": seed > 1}
    envs = gym.make_vec("EnergyHub-v0", 70, threads=2, **rules)
    actions = np.random.default_rng(seed).uniform(-1, 1, (24, *envs.action_space.shape))
    steps = [envs.reset(seed=5), *map(envs.step, actions)]
    for lane in 0, 17, 69:
        env = fx.EnergyHubEnv(**rules)
        own = [env.reset(seed=5 + lane), *map(env.step, actions[:, lane])]
        for one, every in zip(own, steps, strict=True):
            assert one[0] in env.observation_space
            assert (one[0] == every[0][lane]).all()
            assert all(value == every[-1][name][lane] for name, value in one[-1].items())
        assert [step[1] for step in own[1:]] == [step[1][lane] for step in steps[1:]]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "quantile", "partial-quantile", "mpc-forecast"])
def test_no_observation_or_policy_depends_on_the_future(policy):
    task = random_task(1, weeks=4)
    row, changed = task.locate("test", 0)[0][0], dict(task.series)
    for name in "solar", "power_load", "price", *task.fields.series:
        changed[name] = changed[name].copy()
        changed[name][row, 12:] *= 0.5
    other = replace(task, series=changed)
    first, second = (fx.evaluate(policy, one, episodes=1).actions[0] for one in (task, other))
    assert (first[:12] == second[:12]).all()
    seen = []
    for one in task, other:
        env = fx.EnergyHubEnv(one, split="test")
        seen.append([env.reset(options={"episode": 0})[0], *(env.step(a)[0] for a in first[:12])])
    assert np.array_equal(seen[0][:12], seen[1][:12])
    assert not np.array_equal(seen[0][12], seen[1][12])


@pytest.mark.parametrize("policy", ["greedy", "partial-quantile"])
def test_an_attached_policy_and_a_copied_environment_play_as_evaluate_does(policy):
    task = random_task(4, days=2, weeks=1)
    env, total = gym.make("EnergyHub-v0", task=task, split="all"), 0.0
    agent, (obs, _) = fx.attach(policy, env), env.reset(options={"episode": 0})
    for step in range(48):
        copied = pickle.loads(pickle.dumps(env.unwrapped)) if step == 30 else None
        obs, _, _, _, info = env.step(action := agent(obs))
        total += info["cost"]
        assert copied is None or copied.step(action)[4] == info
    assert total == pytest.approx(fx.evaluate(policy, task, "all", episodes=1).cost[0], rel=1e-5)
