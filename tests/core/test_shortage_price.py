"""The shortage price exceeds what a MWh can earn, so that no load is shed for profit."""

from dataclasses import replace

import pandas as pd
import pytest

import flexeh_gym as fx

TIME = pd.date_range("2024-02-01", periods=24 * 28, freq="h")
PUMP = fx.HeatPump(3, 4)
SELLS_HEAT = {"heat": fx.Connection(export_mw=12)}


def site(series, shortage_price=None, **devices):
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(2), **devices)
    data = pd.DataFrame({"power_load": 1.0, "price": 90.0} | series, TIME)
    known = dict.fromkeys(data, True)
    return fx.make_task(
        "blank", hub=hub, data=data, known=known, step_minutes=60, shortage_price=shortage_price
    )


USES = {
    "sold heat": (1200, {"heat_price": 300}, {"heat_pump": PUMP, "connections": SELLS_HEAT}),
    "a converter": (
        1500,
        {"heat_price": 300.0, "gain": 5.0},
        {"converters": {"pump": fx.Converter("power", {"heat": "gain"}, 2)}}
        | {"connections": SELLS_HEAT},
    ),
    "two converters": (
        4 * 0.7 * 400,
        {"cold_price": 400},
        {
            "heat_pump": PUMP,
            "converters": {"absorber": fx.Converter("heat", {"cold": 0.7}, 12)},
            "connections": {"cold": fx.Connection(export_mw=12)},
        },
    ),
    "saved fuel": (
        1200,
        {"heat_load": 10},
        {"heat_pump": PUMP, "boiler": fx.Boiler(0, 12, 300, 0)},
    ),
    "saved gas": (
        4 * 270 / 0.9,
        {"heat_load": 10, "gas_price": 270},
        {
            "heat_pump": PUMP,
            "converters": {"burner": fx.Converter("gas", {"heat": 0.9}, 15)},
            "connections": {"gas": fx.Connection(15)},
        },
    ),
    "a final price": (
        3000,
        {},
        {"battery": fx.Store(99, 2, 2, initial_fraction=0, final_fraction=1, final_price=3000)},
    ),
}


@pytest.mark.parametrize("use", USES)
def test_the_default_is_twice_what_a_mwh_earns_and_nothing_is_shed(use):
    earned, series, devices = USES[use]
    task = site(series, **devices)
    assert task.shortage_price == pytest.approx(2 * earned)
    assert f"rose to {2 * earned:g}" in " ".join(task.remarks)
    result = fx.evaluate("idle", task, episodes=1)
    assert max(result.unserved_mwh.max(), result.hindsight.unserved_mwh.max()) < 1e-4


def test_the_default_stays_where_it_is_enough_and_a_lower_price_is_warned_of():
    devices = {"heat_pump": PUMP, "connections": SELLS_HEAT}
    assert site({"heat_export_price": 240}, **devices).shortage_price == 1000
    low = site({"heat_export_price": 300}, 1000, **devices)
    assert "earn or save up to 1,200" in " ".join(low.warnings)


@pytest.mark.parametrize(("base", "scale"), [("district", 1.5), ("district", 2), ("market", 3)])
def test_a_bases_price_rises_with_its_scaled_prices(base, scale):
    task = fx.make_task(base, scales={"price": scale})
    assert task.shortage_price > 5000 and task.unplayable is None
    assert "The shortage price rose" in " ".join(task.remarks)
    assert fx.make_task(base, scales={"price": 1.1}).shortage_price == 5000
