"""Random hubs and days for property tests, and ways to play them."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies

import flexeh_gym as fx

seeds = strategies.integers(0, 2**32 - 1)
MODES = ("storage", "quantile", "full")


def random_hub(rng, ideal=False):
    """A hub of any size, whose CHP may be a point, a segment or a polygon, at a linear cost too."""
    size = 10 ** rng.uniform(-1.5, 0.7)
    angles = np.sort(rng.uniform(0, 2 * np.pi, rng.choice([1, 2, 3, 4, 4, 5, 7])))
    vertices = np.column_stack([90 + 85 * np.cos(angles), 160 + 90 * np.sin(angles)]) * size
    a, c = rng.uniform(0.005, 0.06, 2) * (rng.random(2) > 0.15) / size
    cross = rng.uniform(-1, 1) * 2 * (a * c) ** 0.5 * (1.0 if rng.random() < 0.5 else 0.3)
    # The linear terms keep marginal costs positive, so that burning energy never pays.
    linear = rng.uniform(2, 20, 2) + max(-cross, 0) * 250 * size
    low = rng.uniform(0, 50) * (rng.random() > 0.2)

    def store():
        sizes = rng.uniform([0, 10, 10], [900, 200, 200]) * size * (rng.random() > 0.1)
        efficiencies = (1, 1) if ideal else rng.uniform(0.7, 1, 2)
        return fx.Store(*sizes, *efficiencies, rng.choice([0, 1, rng.random(), rng.random()]))

    return fx.Hub(
        fx.Chp(vertices.tolist(), a, linear[0], c, linear[1], cross, 4000 * size),
        fx.Boiler(low * size, (low + rng.uniform(0, 150)) * size, rng.uniform(1, 20), 600 * size),
        fx.Grid(rng.uniform(10, 150) * size),
        store(),
        store(),
        800 * size,
        400 * size,
    )


def wide_hub(rng, switching=None):
    """A random hub with each feature that the paper's lacks, most of the time."""
    hub = random_hub(rng)
    size = hub.wind_mw / 800

    def often(value):
        return value * (rng.random() > 0.2)

    def worn(store):
        return replace(
            store,
            min_fraction=often(rng.uniform(0, store.initial_fraction)),
            loss_per_hour=often(rng.uniform(0, 0.1)),
            wear_per_mwh=often(rng.uniform(0, 30)),
            final_fraction=rng.random(),
            final_price=often(rng.uniform(0, 90)),
        )

    switch = fx.Commitment(
        often(rng.uniform(0, 6000) * size), *rng.uniform(0, 4, 2), rng.random() < 0.5
    )
    switching = rng.random() > 0.25 if switching is None else switching
    chp = replace(hub.chp, commitment=switch if switching else None)
    if rng.random() < 0.3:
        chp = replace(chp, power_quadratic=0, heat_quadratic=0, cross=0)
    fees = {name: often(rng.uniform(0, 30)) for name in ("import_fee", "export_fee")}
    return replace(
        hub,
        chp=chp,
        grid=fx.Grid(
            rng.uniform(10, 500) * size, export_mw=often(rng.uniform(0, 150) * size), **fees
        ),
        heat_pump=fx.HeatPump(often(rng.uniform(0, 80) * size), rng.choice([0.7, 1, 2.5, 4])),
        battery=worn(hub.battery),
        thermal=worn(hub.thermal),
    )


def wide_task(rng, switching=None, **settings):
    """`random_task` on a `wide_hub`."""
    return random_task(rng, wide_hub(rng, switching), **settings)


def random_task(rng, hub=None, gentle=False, **settings):
    """Two hourly test days. Gentle ones have positive prices and loads above must-run output."""
    hub = hub or random_hub(rng)
    size, shape = hub.wind_mw / 800, (2, 24)
    power = hub.chp.power_range_mw[1] if gentle else 0.0
    heat = hub.chp.heat_range_mw[1] + hub.boiler.min_mw if gentle else 0.0
    prices = rng.uniform(1 if gentle else -40, 90, shape)
    data = {
        "wind": rng.uniform(0, 400, shape) * size * (rng.random(shape) > 0.2),
        "solar": rng.uniform(0, 100, shape) * size,
        "power_load": power + rng.uniform(0, 250 if gentle else 500, shape) * size,
        "heat_load": heat + rng.uniform(0, 120 if gentle else 380, shape) * size,
        "price": prices * (gentle or rng.random(shape) > 0.1),
    }
    if hub.grid.export_mw and rng.random() < 0.5:
        data["export_price"] = rng.uniform(1 if gentle else -40, 90, shape)
    if hub.heat_pump.power_mw and rng.random() < 0.5:
        data["cop"] = rng.uniform(0.8, 4.5, shape)
    return fx.make_task(hub=hub, data=data, step_minutes=60, **settings)


def play(env, act, **reset):
    """One episode: every observation, every reward, and `info` as arrays."""
    observations, rewards, infos, done = [env.reset(**reset)[0]], [], [], False
    while not done:
        obs, reward, done, truncated, info = env.step(act(observations[-1]))
        assert truncated is False
        observations.append(obs)
        rewards.append(reward)
        infos.append(info)
    log = {name: np.array([info[name] for info in infos]) for name in infos[0]}
    assert len(set(log.pop("episode_index"))) == 1
    return np.array(observations), np.array(rewards), log


def play_randomly(env, rng, **reset):
    return play(env, lambda obs: rng.uniform(-1, 1, env.action_space.shape), **reset)


def fixed_day(index=0):
    return {"options": {"split": "test", "episode": index}}


def steady(power_load=300.0, wind=0.0, heat_load=200.0, price=27.0, **settings):
    """A task on which nothing changes through the day."""
    held = {"wind": wind, "solar": 0, "power_load": power_load, "heat_load": heat_load}
    return fx.make_task(constants=held | {"price": price}, **settings)
