"""A limit that never binds changes no cost, however large it is."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from general_hubs import BLANK, hours, play, random_task, site

GAS = {"gas": fx.Connection(20)}
HOURS = np.arange(48)
SERIES = {
    "power_load": 1 + 0.6 * np.sin(HOURS / 4),
    "heat_load": 1.1 + 0.2 * np.cos(HOURS / 3),
    "price": 90 + 60 * np.sin(HOURS / 2),
    "gas_price": 40.0,
}


def plant(boiler_mw=20.0, import_mw=20.0, gas_mw=50.0, ramped_mw=30.0):
    rules = fx.Commitment(start_cost=20, min_up_hours=2)
    converters = {
        "gas_boiler": fx.Converter("gas", {"heat": 0.9}, boiler_mw, min_mw=1.5, commitment=rules),
        "generator": fx.Converter("gas", {"power": 0.35}, 2),
        "heater": fx.Converter("power", {"heat": 1}, ramped_mw, ramp_mw_per_hour=0.5),
    }
    return site(
        SERIES,
        2,
        make={"days": 1},
        grid=fx.Grid(import_mw, demand_charges=[fx.DemandCharge(3000, "month")]),
        connections={"gas": fx.Connection(gas_mw)},
        battery=fx.Store(2, 0.5, 0.5, 0.95, 0.95),
        thermal=fx.Store(3, 1, 1),
        converters=converters,
    )


def costs(task, policies):
    found = [fx.evaluate(policy, task, "all", 1).cost[0] for policy in policies]
    return [fx.hindsight(task, "all", 1).cost[0], *found]


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["boiler_mw", "import_mw", "gas_mw", "ramped_mw"])
def test_a_million_times_a_slack_limit_changes_no_cost(limit):
    policies = "idle", "greedy", "mpc-forecast", "mpc-4"
    usual = costs(plant(), policies)
    assert costs(plant(**{limit: 2e7}), policies) == pytest.approx(usual, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_huge_vents_and_connections_change_no_cost_on_random_hubs(seed):
    task = random_task(seed, weeks=1)
    hub = task.hub

    def with_limits(mw):
        vents = {n: replace(c, max_mw=mw) for n, c in hub.converters.items() if not c.outputs}
        gas = replace(hub.connections["gas"], import_mw=mw)
        changed = replace(hub, converters=dict(hub.converters) | vents, connections={"gas": gas})
        return replace(task, hub=changed)

    policies = "greedy", "mpc-forecast", "mpc-scenario"
    assert costs(with_limits(2e8), policies) == pytest.approx(
        costs(with_limits(200), policies), rel=1e-4
    )


def test_a_boiler_without_a_limit_costs_its_gas():
    def cost(rating):
        boiler = fx.Converter("gas", {"heat": 0.9}, rating)
        task = site(SERIES, 2, grid=fx.Grid(5), connections=GAS, converters={"gas_boiler": boiler})
        return fx.hindsight(task, "all").cost[0]

    by_hand = SERIES["power_load"] @ SERIES["price"] + 40 * SERIES["heat_load"].sum() / 0.9
    assert [cost(20), cost(1e9)] == pytest.approx([by_hand, by_hand])


def test_only_an_absurd_import_limit_changes_the_allowances_range():
    assert plant(import_mw=1000).fields.ranges["grid_allowance"] == (0, 1000)
    task = plant(import_mw=1e9)
    action = fx.Site.of(task).set_points(allowances_mw=[1.234])
    assert task.fields.set_points(action)["grid_allowance"] == pytest.approx(1.234, abs=1e-4)
    assert np.isfinite(play(task, action)["cost"]).all()


@pytest.mark.slow
def test_the_cvxpy_model_takes_its_unit_from_a_load_that_dwarfs_the_devices():
    task = site(
        {"power_load": 2000.0, "price": 50.0},
        grid=fx.Grid(1e9),
        battery=fx.Store(0.01, 0.005, 0.005),
    )
    cost = fx.HubModel(task, task.episode("all").actual).solve()
    assert cost == pytest.approx(24 * 2000 * 50 - 0.005 * 50, rel=1e-7)


@pytest.mark.slow
def test_the_cvxpy_model_of_a_switching_unit_stays_sparse_for_a_year():
    boiler = fx.Converter("gas", {"heat": 0.9}, 3, min_mw=1, commitment=fx.Commitment(20, 2, 3))
    hub = replace(BLANK, connections=GAS, converters={"gas_boiler": boiler})
    data = pd.DataFrame({"heat_load": 1.0, "gas_price": 40.0}, hours(365))
    task = fx.make_task("blank", hub=hub, data=data, known=dict.fromkeys(data, True))
    day = task.episode("all").actual
    year = fx.Conditions.of({name: np.tile(x, 365) for name, x in vars(day[:]).items()})
    tracemalloc.start()
    fx.HubModel(task, year)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
