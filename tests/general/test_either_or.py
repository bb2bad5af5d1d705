"""No plan charges and discharges a store, or buys and sells, in the same period."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from general_hubs import BLANK, play, random_task, site

GAS = {"gas": fx.Connection(20)}


def engine_site(days):
    converters = {
        "gas_boiler": fx.Converter("gas", {"heat": 0.9}, 3),
        "engine": fx.Converter("gas", {"power": 0.38, "heat": 0.45}, 2.5, ramp_mw_per_hour=1),
    }
    series = {"power_load": 1.0, "heat_load": 0.5, "price": 180.0, "gas_price": 45.0}
    devices = {"grid": fx.Grid(4, export_mw=2), "thermal": fx.Store(3, 1.5, 1.5, 0.95, 0.95)}
    return site(series, days, connections=GAS, converters=converters, **devices)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["hindsight", "mpc-forecast", "mpc-scenario"])
def test_a_lossy_tank_is_no_vent_for_an_engine(policy):
    run = fx.simulate(policy, engine_site(5), time_limit=2)
    # Without the tank the engine follows the heat load, once it has ramped up from rest.
    gas = np.minimum(np.arange(1, 121), 0.5 / 0.45)
    without = (45 * (gas + (0.5 - 0.45 * gas) / 0.9) + 180 * (1 - 0.38 * gas)).sum()
    assert without == pytest.approx(18_485, abs=1)
    assert run.total <= without
    assert run.log["dumped_heat"].sum() < 1e-4


def negative_prices():
    price = np.where(np.isin(np.arange(24), (10, 11, 12, 13)), -100.0, 50.0)
    battery = fx.Store(1, 1, 1, 0.9, 0.9, 0.0)
    return site({"price": price, "power_load": 1.0}, grid=fx.Grid(5), battery=battery)


# The load costs 600. The battery draws 2.111 MWh and gives 0.81 at -100, and later gives 0.9 at 50.
NEGATIVE = 600 - 100 * (2 + 1 / 9 - 0.81) - 50 * 0.9


def test_a_battery_at_negative_prices_cycles_and_does_not_burn():
    task = negative_prices()
    run, best = fx.simulate("hindsight", task), fx.hindsight(task, "all")
    assert run.total == pytest.approx(NEGATIVE) and run.hindsight.gap < 1e-6
    assert best.cost[0] == pytest.approx(NEGATIVE) and best.attainable.all()
    assert not any("gap" in remark for remark in run.remarks)


@pytest.mark.slow
def test_the_cvxpy_model_adds_the_either_or_or_says_that_it_cannot():
    task = negative_prices()
    model = fx.HubModel(task, task.episode("all").actual)
    assert model.solve() == pytest.approx(NEGATIVE)
    assert play(task, model.actions())["cost"].sum() == pytest.approx(NEGATIVE)
    with pytest.warns(RuntimeWarning, match="only a lower bound"):
        assert model.solve("clarabel") < NEGATIVE - 10


# One hub for the closed form, and one for the general kernel.
@pytest.mark.parametrize("co2", [0.0, 1e-9])
def test_export_earns_the_feed_in_tariff_whatever_import_costs(co2):
    price, solar = np.tile([100.0, 20, -10, -200, 20, -10], 4), np.tile([3.0, 3, 3, 3, 0, 0], 4)
    series = {"price": price, "solar": solar, "power_load": 1.0, "export_price": 80.0}
    log = play(site(series, grid=fx.Grid(5, export_mw=5, co2_per_mwh=co2)), 0.0)
    # At -200 it pays better to curtail and to buy the load than to sell 2 MW at 80.
    assert log["cost"][:6] == pytest.approx([-160, -160, -160, -200, 20, -10])
    assert not (log["grid_import"] * log["grid_export"]).any()


def test_the_full_mode_also_sells_at_the_tariff():
    series = {"price": np.tile([-10.0, -200], 12), "solar": 3.0, "power_load": 1.0}
    task = site(series | {"export_price": 80.0}, grid=fx.Grid(5, export_mw=5))
    assert play(task, 0.0, action_mode="full")["cost"][:2] == pytest.approx([-160, -200])


def test_a_chp_beside_a_feed_in_tariff_takes_the_cheaper_of_buying_and_selling():
    rng, grid = np.random.default_rng(0), fx.Grid(300, export_mw=200)
    hub = fx.Hub(grid=grid, heat_pump=fx.HeatPump(30))
    period = rng.uniform((100, 0, 130, -20), (400, 200, 250, 40), (300, 4)).T
    tariff = rng.uniform(0, 45, 300)

    def cost(grid):
        flows = fx.dispatch_period(replace(hub, grid=grid), *period, export_price=tariff)
        return flows["cost_per_hour"]

    apart = cost(replace(grid, export_mw=0)), cost(replace(grid, import_mw=0))
    assert min((apart[0] < apart[1]).sum(), (apart[0] > apart[1]).sum()) > 30
    assert cost(grid) == pytest.approx(np.minimum(*apart), rel=1e-7)


def test_hindsight_with_a_feed_in_tariff_equals_a_search_over_all_plans():
    price, solar = np.tile([90.0, 20, -10, 60], 6), np.tile([0.0, 2, 3, 0], 6)
    series = {"price": price, "solar": solar, "power_load": 1.0, "export_price": 70.0}
    task = site(series, grid=fx.Grid(5, export_mw=5), battery=fx.Store(2, 1, 1, initial_fraction=0))
    # All data are whole numbers, so whole levels are enough for a dynamic program.
    costs = {0: 0.0}
    for pays, sun in zip(price, solar, strict=True):
        later = {}
        for (level, cost), move, used in itertools.product(costs.items(), (-1, 0, 1), (0, sun)):
            net = 1 + move - used
            total = cost + net * (pays if net > 0 else 70)
            if 0 <= level + move <= 2:
                later[level + move] = min(total, later.get(level + move, np.inf))
        costs = later
    assert fx.hindsight(task, "all").cost[0] == pytest.approx(min(costs.values()))
    assert fx.simulate("mpc-forecast", task).total <= min(costs.values()) + 0.03 * 24 * 70


def awkward_task(seed):
    """A random hub with lossy stores, no vent, negative prices and a feed-in tariff."""
    task, rng = random_task(seed, curved=seed % 6 == 5), np.random.default_rng(seed)
    hub, day = task.hub, task.episode("all").actual
    series = {name: getattr(day, name) for name in ("solar", "power_load", "heat_load")}
    series |= {name: getattr(day, name) for name in task.fields.series}
    series |= {"price": day.price - 80, "export_price": rng.uniform(20, 90)}
    devices = {key: getattr(hub, key) for key in vars(BLANK) if key in hub.__dataclass_fields__}
    devices["converters"] = {name: unit for name, unit in hub.converters.items() if unit.outputs}
    devices["grid"] = replace(hub.grid, export_mw=2)
    devices["battery"] = fx.Store(*rng.uniform(1, 3, 3), 0.9, 0.85)
    carriers = replace(hub, **devices).carriers
    series = {k: x for k, x in series.items() if not k.endswith("_load") or k[:-5] in carriers}
    return site(series, **devices)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 7])
def test_hindsights_plan_costs_what_hindsight_reports_on_awkward_hubs(seed):
    task = awkward_task(seed)
    best, log = fx.hindsight(task, "all"), fx.hindsight_log(task, "all", 0)
    assert best.attainable.all()
    assert log["cost"].sum() == pytest.approx(best.cost[0], rel=1e-4 if seed == 5 else 3e-6)
    assert fx.simulate("hindsight", task).total == pytest.approx(best.cost[0], rel=6e-4)
