"""The MPCs on general hubs, and value functions that end their horizons."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_baselines import ForecastMpc, OracleMpc, ScenarioMpc
from flexeh_baselines.horizon import PRICE, as_conditions, as_table
from flexeh_baselines.lookahead import Lookahead, growing_edges
from flexeh_gym.planning import RollingProblem
from flexeh_gym.planning.node import node_of
from general_hubs import hours, random_task, site

BATTERY = {"grid": fx.Grid(20), "battery": fx.Store(8, 4, 4, initial_fraction=0)}


def engine_task(price, charges=(), **engine):
    """A load of 1 MW, and an engine that can serve it at 100 a MWh."""
    return site(
        {"power_load": 1.0, "price": price, "gas_price": 50.0},
        grid=fx.Grid(20, demand_charges=charges),
        connections={"gas": fx.Connection(20)},
        converters={"engine": fx.Converter("gas", {"power": 0.5}, 2, **engine)},
    )


def first_step(policy, task):
    env = gym.make("EnergyHub-v0", task=task, split="all")
    agent = fx.attach(policy, env)
    return env.step(agent(env.reset(options={"episode": 0})[0]))[-1]


def first_step_over(task, paths):
    """The first period's `info`, if the prices after it follow one of some equally likely paths."""
    told, paths = fx.Site.of(task, False), np.array(paths, float)
    table = as_table(told, task.episode("all", 0).actual)[: paths.shape[1] + 1]
    # So many days leave the path that is always worst no weight.
    paths = paths.repeat(500, axis=0)
    misses = np.zeros((*paths.shape, table.shape[1]))
    misses[..., PRICE], table[1:, PRICE] = paths, paths.mean(axis=0)
    futures = Lookahead.fitted(told, misses, np.arange(len(table)), 4)
    program = RollingProblem(node_of(told), futures.graph, 1, True)
    nodes = as_conditions(np.vstack([table[0], futures.around(table[1:])]), told)
    plan, _ = program.plan(nodes, task.hub.initial_state, 0.0)
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    env.reset(options={"episode": 0})
    return env.step(plan.actions[0])[-1]


@pytest.mark.parametrize(("paths", "bought"), [([[100]], 0), ([[0], [200]], 1)])
def test_a_peak_is_raised_for_the_cheap_hours_that_may_come(paths, bought):
    # Now it gains 40 - 60 + 100 / 2 = 30. Waiting gains (100 - 60) / 2 = 20.
    task = engine_task(60.0, [fx.DemandCharge(60, "day")])
    assert first_step_over(task, paths)["grid_import"] == pytest.approx(bought, abs=1e-5)


@pytest.mark.parametrize(
    ("price", "paths", "starts"),
    [(133.0, [[100]], True), (133.0, [[20], [180]], False), (137.0, [[20], [180]], True)],
)
def test_a_start_is_weighed_against_waiting(price, paths, starts):
    # Now it gains price - 100 - 30 + (80 - 40) / 2. Waiting gains (80 - 30) / 2.
    task = engine_task(price, min_mw=1, commitment=fx.Commitment(30, 2, 1, False))
    assert first_step_over(task, paths)["engine_on"] == starts


@pytest.mark.parametrize(
    ("paths", "charged"),
    [([[39, 0], [41, 120]], 0), ([[39, 0], [39, 120], [41, 0], [41, 120]], 4)],
)
def test_a_state_knows_only_what_it_tells_of_the_next(paths, charged):
    # A MWh bought now at 30 is worth 40 if it must be held blindly for the third hour's 0 or 120.
    # If the second hour tells which, it is worth (0 + 41) / 2.
    data = {"power_load": [0, 0, 4, *[0] * 21], "price": 30.0}
    task = site(data, **BATTERY)
    assert first_step_over(task, paths)["battery_power"] == pytest.approx(charged, abs=1e-5)


def test_the_forecast_plan_takes_half_the_usual_peak_as_paid():
    # One hour a day, never the same, is so cheap that it pays for the peak. No forecast has it.
    price = np.full((28, 24), 99.0)
    price[np.arange(28), 1 + np.arange(28) % 23] = 30.0
    price[np.arange(28), 1 + np.arange(9, 37) % 23] = 168.0
    data = pd.DataFrame({"power_load": 1.0, "price": price.ravel(), "gas_price": 50.0}, hours(28))
    data["price_forecast"] = 99.0
    hub = engine_task(99.0, [fx.DemandCharge(80, "day")]).hub
    task = fx.make_task("blank", hub=hub, data=data, step_minutes=60, shortage_price=40_000)
    result = fx.evaluate("mpc-forecast", task, episodes=1)
    assert result.log()["grid_peak"][-1] == pytest.approx(0.5, abs=1e-5)


def test_stages_cover_the_day_and_refine_those_of_the_period_before():
    told, before = fx.Site.of(fx.load_task("district"), False), set()
    for period in range(96):
        edges = period + 1 + growing_edges(told, period, 95 - period, 0.5)
        assert edges[-1] == 96 and np.diff(edges).max(initial=0) <= 8
        assert before - {period} <= set(edges)
        before = set(edges)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5])
def test_both_come_close_to_hindsight_where_the_forecast_is_true(seed):
    task = random_task(seed, weeks=4)
    true = {name: task.series.get(f"{name}_forecast", rows) for name, rows in task.series.items()}
    for policy in ForecastMpc(), ScenarioMpc(growth=0):
        assert fx.evaluate(policy, replace(task, series=true), episodes=1).regret_pct < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 2])
def test_the_lattice_keeps_a_reserve_for_outages_and_high_loads(days):
    task = random_task(3, days, weeks=4)
    plain, hedged = (fx.evaluate(p, task, episodes=2) for p in ("mpc-forecast", "mpc-scenario"))
    assert hedged.regret_pct < plain.regret_pct / 3


def falling_worth(obs, states):
    """The next MWh in a battery that holds x is worth 100 - 20 x."""
    return [1e6 - 100 * state.levels_mwh[0] + 10 * state.levels_mwh[0] ** 2 for state in states]


@pytest.mark.parametrize("policy", [OracleMpc, ForecastMpc, ScenarioMpc])
@pytest.mark.parametrize(("horizon", "charged"), [(0, 3), (1, 0), (2, 1.5)])
def test_a_value_function_ends_the_horizon(policy, horizon, charged):
    # At 40 it pays to hold 3 MWh. With the next hour's 30 in sight, 3.5 MWh are bought then. With
    # a load of 2.5 MW at 90 in sight too, 4 MWh at 30 and 1.5 at 40 leave 3.
    day = {"power_load": [0, 0, 2.5, *[1] * 21], "price": [40, 30, *[90] * 22]}
    task = site(
        {name: np.tile(values, 21) for name, values in day.items()}, 21, make={"days": 1}, **BATTERY
    )
    length = {"window" if policy is OracleMpc else "horizon": horizon}
    info = first_step(policy(**length, cost_to_go=falling_worth), task)
    assert info["battery_power"] == pytest.approx(charged, abs=0.05)


@pytest.mark.parametrize(("worth", "starts"), [(34, False), (36, True)])
def test_a_value_function_may_value_a_switch_and_sees_its_hold(worth, starts):
    # A start costs 30, and half a MWh at 10 more than the grid's price.
    task, seen = engine_task(90.0, min_mw=1, commitment=fx.Commitment(30, 3, 1, False)), set()

    def running(obs, states):
        seen.update((*state.on, *state.hold_hours) for state in states)
        return [-worth * state.on[0] for state in states]

    assert first_step(ForecastMpc(horizon=0, cost_to_go=running), task)["engine_on"] == starts
    assert seen == {(False, 0.0), (True, 2.0)}


def test_a_value_function_sees_the_last_period_of_the_horizon():
    task, seen = random_task(5, days=2), []

    def nothing(obs, states):
        seen.append(obs)
        return np.zeros(len(states))

    first_step(OracleMpc(7, cost_to_go=nothing), task)
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    env.reset(options={"episode": 0})
    real = [env.step(np.zeros(env.action_space.shape))[0] for _ in range(7)][-1]
    states = {field.name for field in task.fields.states}
    others = [name not in states for name in fx.Site.of(task, False).layout.names]
    assert seen[0][others] == pytest.approx(real[others], abs=1e-6)


def test_a_horizon_that_reaches_the_episodes_end_needs_no_value():
    task = site({"power_load": 1.0, "price": [40, 30, *[90] * 22]}, **BATTERY)
    result = fx.evaluate(ForecastMpc(horizon=23, cost_to_go=falling_worth), task, "all")
    assert result.cost == pytest.approx([40 * 5 + 30 * 5 + 90 * 14], rel=1e-6)


def test_a_policy_that_gives_the_value_is_told_the_site_and_the_day():
    class Valuer(fx.Policy):
        def cost_to_go(self, obs, states):
            worth = self.day.forecast.price[-1] * self.site.step_hours
            return [-worth * state.levels_mwh[0] for state in states]

    task = site({"power_load": 1.0, "price": [40, *[90] * 23]}, **BATTERY)
    info = first_step(ForecastMpc(horizon=0, cost_to_go=Valuer().cost_to_go), task)
    assert info["battery_power"] == pytest.approx(4)


def test_a_bad_value_function_is_refused():
    with pytest.raises(fx.InputError, match="go together"):
        ForecastMpc(cost_to_go=falling_worth)
    with pytest.raises(fx.InputError, match="must be a function"):
        ScenarioMpc(horizon=4, cost_to_go=90)
    with pytest.raises(fx.InputError, match="not both"):
        OracleMpc(4, 1.0, falling_worth)
    for bad in lambda obs, states: 0.0, lambda obs, states: [np.nan] * len(states):
        with pytest.raises(fx.InputError, match="one finite cost for each"):
            first_step(ForecastMpc(horizon=1, cost_to_go=bad), engine_task(90.0))
