"""Task files of general hubs: the reference values, and what is refused or warned of."""

import json
import pickle
import re
from dataclasses import asdict, replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import flexeh_gym as fx
from flexeh_gym.hub.settings import as_dict, changed_settings
from flexeh_gym.hub.tables import changed
from general_hubs import BLANK, random_task, site

DAIRY = Path(__file__).parent / "dairy" / "dairy.toml"
SITE = """base = "blank"
step_minutes = 60
[hub]
grid = { import_mw = 5 }
connections.gas = { import_mw = 5 }
converters.burner = { input = "gas", outputs = { heat = 0.9 }, max_mw = 3 }
%s
[series]
heat_load = { file = "site.csv", column = "load" }
price = { value = 100 }
gas_price = { value = 40 }
%s
"""


@pytest.fixture
def load(tmp_path):
    rows = (f"2023-06-{day:02} {hour:02}:00,1.5" for day in range(1, 29) for hour in range(24))
    (tmp_path / "site.csv").write_text("\n".join(["time,load", *rows]))

    def load(hub="", series="", top=""):
        (tmp_path / "site.toml").write_text(top + "\n" + SITE % (hub, series))
        return fx.load_task(tmp_path / "site.toml")

    return load


@pytest.mark.slow
def test_hindsight_gives_the_dairys_reference_costs():
    task = fx.load_task(DAIRY)
    hub, engine = task.hub, task.hub.converters["engine"]
    log = fx.hindsight_log(replace(task, days=2), "all", 0)
    assert (log["grid_peak"][-1], log["co2_t"].sum()) == pytest.approx((2.4465, 58.291), abs=6e-4)
    assert np.diff(log["engine_on"], prepend=0).clip(0).sum() == 3
    free = replace(engine, ramp_mw_per_hour=None)
    plain = replace(free, commitment=None, min_mw=0, idle_mw=0)
    for change, costs in [
        ({}, (8980.043, 10017.888, 19280.778)),
        ({"co2_price": 0}, (6904.028, 7392.560, 14391.884)),
        ({"converters": hub.converters | {"engine": free}}, (6902.163, 7379.399, 14365.813)),
        ({"grid": replace(hub.grid, demand_charges=())}, (6606.056, 6616.329, 13109.617)),
        ({"converters": hub.converters | {"engine": plain}}, (6200.732, 6379.698, 12467.662)),
    ]:
        hub = replace(hub, **change)
        found = [fx.hindsight(replace(task, hub=hub, days=days), "all").cost for days in (1, 2)]
        assert np.concatenate(found) == pytest.approx(costs, rel=1e-6)


def test_a_task_file_gives_the_task_that_python_does(load):
    task = load(
        'stores.tank = { carrier = "heat", capacity_mwh = 2, power_mw = 1 }',
        "burner_available = { tariff = [{ value = 1 }, { value = 0, hours = [2, 4] }] }",
    )
    assert not task.warnings
    assert task.hub == replace(
        BLANK,
        grid=fx.Grid(5),
        connections={"gas": fx.Connection(5)},
        converters={"burner": fx.Converter("gas", {"heat": 0.9}, 3)},
        stores={"tank": fx.Store(2, 1, 1, carrier="heat")},
    )
    day = task.episode()
    assert day.actual.burner_available[:5].tolist() == [1, 1, 0, 0, 1]
    assert replace(day.forecasts[0], price=day.actual.price).gas_price.tolist() == [40] * 24


@pytest.mark.parametrize(
    ("hub", "series", "message"),
    [
        ('converters.x = { input = "gas", outputs = {} }', "", r"converters.x\]: .* key max_mw"),
        ('converters.x = { input = "gas", outputs = {}, max_mv = 1 }', "", "Did you mean 'max_mw'"),
        ('converters.x = { input = "gas", outputs = 0.9, max_mw = 1 }', "", "outputs must give"),
        ('converters.x = { input = "gas", outputs = { gas = 2 }, max_mw = 1 }', "", "a loop"),
        ('converters.x = { input = "gas", outputs = {}, max_mw = 1, idle_mw = 1 }', "", "idle_mw"),
        ('converters.x = { input = "heat", outputs = { gas = 1.2 }, max_mw = 1 }', "", "burner, x"),
        ('converters.x = { input = "gas", outputs = { heat = "eta" }, max_mw = 1 }', "", "lacks"),
        ('converters.boiler = { input = "gas", outputs = {}, max_mw = 1 }', "", "name is taken"),
        ('converters.x = { input = "gas", outputs = { input = 1 }, max_mw = 1 }', "", "x_input"),
        ('stores.burner = { carrier = "gas", capacity_mwh = 1, power_mw = 1 }', "", "is taken"),
        ("stores.tank = { capacity_mwh = 1, power_mw = 1 }", "", "needs a carrier"),
        ("connections.power = { import_mw = 1 }", "", "connection of power is `grid`"),
        ('connections.oil.demand_charges = [{ price_per_mw = 1, per = "week" }]', "", "'week'"),
        ("", "burnr_available = { value = 1 }", "names no .* mean 'burner_available'"),
        ("", "burner_available = { value = 80 }", "between 0 and 1"),
    ],
)
def test_a_bad_description_is_refused_by_name(load, hub, series, message):
    with pytest.raises(fx.InputError, match=message):
        load(hub, series)


def test_the_shortage_price_must_exceed_the_dearest_route(load):
    melter = 'converters.melter = { input = "power", outputs = { heat = 0.1 }, max_mw = 1 }'
    with pytest.raises(fx.InputError, match="they reach 1000"):
        load(melter, top="shortage_price = 900")
    charge = '{ price_per_mw = 950, per = "day" }'
    charged = f"connections.oil = {{ import_mw = 1, demand_charges = [{charge}] }}"
    with pytest.raises(fx.InputError, match="they reach 950"):
        load(charged, top="shortage_price = 900")
    assert load(charged).shortage_price == 1900


def test_loose_ends_and_idle_settings_are_warned_of(load):
    typo = 'converters.x = { input = "gaz", outputs = { cold = 1 }, max_mw = 1, initial_mw = 1 }'
    text = " ".join(load(f"{typo}\nco2_price = 50").warnings)
    for part in (
        "supplies the carrier gaz",
        "uses the carrier cold",
        "co2_price has",
        "initial_mw has",
    ):
        assert part in text


def test_a_final_price_under_the_cost_of_filling_is_warned_of(load):
    tank = "thermal = { capacity_mwh = 2, power_mw = 1, final_fraction = 0.5, final_price = %s }"
    assert re.search(r"thermal, 40, is under the 44.44", " ".join(load(tank % 40).warnings))
    assert not load(tank % 50).warnings


def test_a_hub_past_the_limits_and_a_charge_without_a_calendar_are_refused():
    vents = {f"vent{k}": fx.Converter("heat", {}, 1) for k in range(65)}
    with pytest.raises(fx.InputError, match="at most 64 converters"):
        replace(BLANK, converters=vents)
    with pytest.raises(fx.InputError, match="need a calendar"):
        fx.make_task(hub=fx.Hub(grid=fx.Grid(demand_charges=[fx.DemandCharge(1, "month")])))


def test_a_hubs_stores_are_still_a_tuple_and_its_settings_plain_data():
    tank = fx.Store(1, 1, 1, carrier="gas")
    assert fx.Hub().stores == (fx.Hub().battery, fx.Hub().thermal)
    hub = replace(fx.Hub(stores={"tank": tank}), battery=BLANK.battery)
    assert (tuple(hub.stores), hub.stores["tank"]) == ((BLANK.battery, hub.thermal, tank), tank)
    assert pickle.loads(pickle.dumps(hub)) == hub != replace(hub, stores={"other": tank})
    assert json.loads(json.dumps(asdict(random_task(0).hub)))["connections"]["gas"]["co2_per_mwh"]


def test_a_general_hub_passes_gymnasiums_checks_and_renders():
    env = gym.make("EnergyHub-v0", task=random_task(1, weeks=1), render_mode="ansi").unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert "gas MW: load" in env.render()


def test_methods_for_two_stores_refuse_a_hub_with_more():
    with pytest.raises(fx.UnsupportedTaskError, match="dp's grid holds .* Use sddp, mpc-forecast"):
        fx.evaluate("dp", random_task(0, weeks=1), "all", episodes=1)
    with pytest.raises(fx.UnsupportedTaskError, match="Use 'storage'"):
        fx.EnergyHubEnv(random_task(0), "full", split="all")


def test_todays_devices_cost_the_same_as_converters_and_stores():
    rng, switch = np.random.default_rng(0), fx.Commitment(40, 3, 2)
    data = {name: rng.uniform(1, 4, 24) for name in ("power_load", "heat_load")}
    data["price"] = rng.uniform(0, 200, 24)
    store = fx.Store(4, 1, 2, 0.9, 0.95, loss_per_hour=0.01, final_fraction=0.5, final_price=90)
    grid = fx.Grid(6, export_mw=3, import_fee=10)
    chp = fx.Chp(((0.5, 0.4), (1, 0.8)), 0, 100, 0, 0, 0, 5, commitment=switch)
    present = {"chp": chp, "boiler": fx.Boiler(0, 5, 60, 0), "heat_pump": fx.HeatPump(1, 3)}
    before = site(data, grid=grid, battery=store, thermal=store, **present)
    engine = {"min_mw": 1, "fixed_per_hour": 5, "commitment": switch}
    converters = {
        "engine": fx.Converter("gas", {"power": 0.4, "heat": 0.5}, 2, **engine),
        "burner": fx.Converter("gas", {"heat": 2 / 3}, 7.5),
        "pump": fx.Converter("power", {"heat": 3}, 1),
    }
    stores = {"cell": replace(store, carrier="power"), "tank": replace(store, carrier="heat")}
    gas = {"gas": fx.Connection(99, import_fee=40)}
    after = site(data, grid=grid, converters=converters, stores=stores, connections=gas)
    actions = rng.uniform(-1, 1, (1, 24, 3))
    first = fx.replay(before, "all", [0], actions)["cost"]
    second = fx.replay(after, "all", [0], np.dstack([0 * actions[..., :2], actions]))["cost"]
    assert second == pytest.approx(first, rel=1e-7)
    assert fx.hindsight(after, "all").cost == pytest.approx(
        fx.hindsight(before, "all").cost, rel=2e-6
    )


def test_a_stored_hub_is_compared_by_setting_and_read_back_whole():
    hub = fx.load_task("district").hub
    stored = json.loads(json.dumps(as_dict(hub)))
    assert changed(fx.Hub(), stored, "hub") == hub
    # Settings at their defaults are not stored, as if they had not existed yet.
    assert list(changed_settings(stored, hub)) == []
    other = replace(hub, co2_price=hub.co2_price + 1, wind_mw=hub.wind_mw + 2)
    expected = [
        ("hub.wind_mw", hub.wind_mw, hub.wind_mw + 2),
        ("hub.co2_price", hub.co2_price, hub.co2_price + 1),
    ]
    assert list(changed_settings(stored, other, "hub")) == expected
    assert list(changed_settings(hub, other, "hub")) == expected
