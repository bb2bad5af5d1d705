"""Each key of a general hub, against a hand calculation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from general_hubs import BLANK, SHORTAGE, hours, play, site

GAS = {"gas": fx.Connection(20)}
GRID = fx.Grid(10)


def burner(data, **keys):
    """A burner of gas at 40, beside a boiler at 100. Heat can be vented for nothing."""
    unit = fx.Converter("gas", {"heat": 0.8}, **({"max_mw": 5} | keys))
    converters = {"burner": unit, "vent": fx.Converter("heat", {}, 9)}
    data = {"gas_price": 40.0} | data
    return site(data, converters=converters, connections=GAS, boiler=fx.Boiler(0, 9, 100, 0))


def hindsight(task):
    best = fx.hindsight(task, "all")
    assert best.attainable.all()
    return best.cost[0]


def test_a_converter_turns_its_input_up_to_its_rating_and_pays_upkeep():
    task = burner({"heat_load": 6.0}, cost_per_mwh=2, fixed_per_hour=7)
    log = play(task, 0.0)
    assert (log["burner_input"][0], log["burner_heat"][0], log["boiler_heat"][0]) == (5, 4, 2)
    assert log["cost"].sum() == pytest.approx(hindsight(task)) == 24 * (5 * 42 + 7 + 200)


def test_part_load_and_the_least_input():
    log = play(burner({"heat_load": [0.4, 2.0] * 12}, min_mw=2, idle_mw=1), 0.0)
    assert log["burner_input"][:2] == pytest.approx([2, 1 + 2 / 0.8])
    assert log["vent_input"][:2] == pytest.approx([0.8 - 0.4, 0])


def test_a_factor_may_be_a_series_or_a_further_input():
    chiller = fx.Converter("power", {"cold": "chiller_cop", "gas": -0.5}, 9)
    data = {"cold_load": 6.0, "chiller_cop": [2.0, 3.0] * 12, "price": 10.0, "gas_price": 4.0}
    task = site(data, grid=GRID, converters={"chiller": chiller}, connections=GAS)
    log = play(task, 0.0)
    assert (*log["chiller_input"][:2], *log["chiller_gas"][:2]) == pytest.approx((3, 2, -1.5, -1))
    assert hindsight(task) == pytest.approx(12 * 5 * 12)


def test_cop_may_be_a_converters_factor():
    pump = {"pump": fx.Converter("power", {"heat": "cop"}, 9)}
    task = site({"heat_load": 8.0, "cop": 4.0, "price": 10.0}, grid=GRID, converters=pump)
    assert fx.evaluate("mpc-forecast", task, "all").cost == pytest.approx([24 * 20])


def test_a_start_costs_and_holds():
    switch = fx.Commitment(start_cost=30, min_up_hours=3, min_down_hours=2, initially_on=False)
    task = burner({"heat_load": [4.0] + [0.0] * 23}, min_mw=1, fixed_per_hour=5, commitment=switch)
    wanted = np.zeros((24, 3))
    wanted[[0, 4, 5], 2] = 1
    assert play(task, wanted)["burner_on"][:9].tolist() == [1, 1, 1, 0, 0, 1, 1, 1, 0]
    assert hindsight(task) == pytest.approx(30 + 3 * 5 + 40 * (5 + 1 + 1))


def test_a_ramp_binds_from_the_initial_input_and_at_a_start_but_not_at_a_stop():
    keys = {"min_mw": 1.5, "ramp_mw_per_hour": 1, "initial_mw": 2, "commitment": fx.Commitment()}
    task = burner({"heat_load": 4.0}, **keys)
    wanted = np.ones((24, 4)) * [0, 0, 1, 1]
    wanted[3, 2], wanted[6, 3] = -1, -1
    assert play(task, wanted)["burner_input"][:7] == pytest.approx([3, 4, 5, 0, 1.5, 2.5, 1.5])
    assert hindsight(task) == pytest.approx(24 * 200 + (2 + 1) * (0.8 * 100 - 40))


def test_availability_derates_and_stops_a_unit_whatever_its_hold_or_ramp():
    switch, share = (
        fx.Commitment(min_up_hours=9, initially_on=False),
        [1, 1, 1, 0.4, 0.1] + [1] * 19,
    )
    keys = {"min_mw": 1, "ramp_mw_per_hour": 2, "commitment": switch}
    task = burner({"heat_load": 4.0, "burner_available": share}, **keys)
    inputs = play(task, [0, 0, 1, 1])["burner_input"]
    assert inputs[:7] == pytest.approx([2, 4, 5, 2, 0, 2, 4])
    assert hindsight(task) == pytest.approx(24 * 400 - 40 * inputs.sum())


def test_a_further_store_carries_its_carrier_over_time():
    tank = fx.Store(4, 1, 2, 0.8, 1, 0, carrier="gas", wear_per_mwh=1)
    data = {"gas_load": [0.0] * 23 + [3.0], "gas_price": [10.0] * 23 + [50.0]}
    task = site(data, stores={"tank": tank}, connections=GAS)
    assert play(task, [0, 0, 1])["tank_level"][:6] == pytest.approx([0.8, 1.6, 2.4, 3.2, 4, 4])
    assert hindsight(task) == pytest.approx(2 / 0.8 * 10 + 2 + 50)


def test_a_connection_sells_with_fees_and_never_buys_to_resell():
    link = fx.Connection(1, export_mw=2, import_fee=5, export_fee=1)
    data = {"solar": 9.0, "h2_price": 20.0, "h2_export_price": [11.0, 90.0] * 12}
    converters = {"cell": fx.Converter("power", {"h2": 0.5}, 9)}
    task = site(data | {"h2_available": 0.5}, connections={"h2": link}, converters=converters)
    assert play(task, 0.0)["cost"][:2] == pytest.approx([-10, -89])
    assert hindsight(task) == pytest.approx(-12 * 99)


def test_co2_is_counted_and_priced_on_import_alone():
    data = {"power_load": 2.0, "price": 10.0, "co2": 0.5, "gas_load": 1.0, "solar": [0.0, 3.0] * 12}
    gas = {"gas": fx.Connection(5, co2_per_mwh=0.2, import_fee=30)}
    task = site(data, grid=fx.Grid(5, export_mw=5), connections=gas, co2_price=100)
    log = play(task, 0.0)
    assert (*log["co2_t"][:2], *log["cost"][:2]) == pytest.approx((1.2, 0.2, 170, 40))
    assert hindsight(task) == pytest.approx(12 * 210)


@pytest.mark.parametrize(
    ("keys", "start", "bill"),
    [
        ({"per": "day"}, "2023-06-05", 3100 * (5 + 4)),
        ({"per": "day", "free_mw": 4.5}, "2023-06-05", 3100 * 0.5),
        ({"per": "month"}, "2023-07-05", 3100 * 5 * 2 / 31),
        ({"per": "month"}, "2024-02-29", 3100 * (5 / 29 + 4 / 31)),
        ({"per": "year"}, "2024-02-29", 3100 * 5 * 2 / 366),
        ({"per": "day", "hours": (0, 10)}, "2023-06-05", 3100 * (1 + 4)),
        ({"per": "day", "weekdays": "tue"}, "2023-06-05", 3100 * 4),
        ({"per": "day", "months": ["feb"]}, "2024-02-29", 3100 * 5),
    ],
)
def test_a_demand_charge_bills_its_share_of_each_peak(keys, start, bill):
    load = np.ones(48)
    load[12], load[26] = 5, 4
    grid = fx.Grid(9, demand_charges=[fx.DemandCharge(3100, **keys)])
    task = site({"power_load": load}, 2, start, grid=grid)
    assert play(task, 0.0)["cost"].sum() == pytest.approx(bill)
    assert hindsight(task) == pytest.approx(bill)


def test_a_charges_hours_follow_the_local_clock():
    frame = pd.DataFrame({"power_load": 1.0}, hours(3, "2023-07-03", tz="Europe/Berlin"))
    frame.loc["2023-07-04 17:00", "power_load"] = 3
    hub = replace(
        BLANK, grid=fx.Grid(9, demand_charges=[fx.DemandCharge(10, "day", hours=(17, 18))])
    )
    task = fx.make_task("blank", hub=hub, data=frame, step_minutes=60)
    assert fx.evaluate("idle", task, "all").cost.tolist() == [10, 30]


def test_import_is_free_of_the_charge_up_to_the_allowance_and_the_bill_is_on_the_real_import():
    grid = fx.Grid(8, demand_charges=[fx.DemandCharge(500, "day")])
    engine = {"engine": fx.Converter("gas", {"power": 0.5}, 20)}
    data = {"power_load": 5.0, "price": 10.0, "gas_price": 40.0}
    task = site(data, grid=grid, converters=engine, connections=GAS)
    wanted = np.full((24, 3), -1.0)
    wanted[1, 2], wanted[3, 2] = -0.5, 1
    log = play(task, wanted)
    assert log["grid_import"][:5] == pytest.approx([0, 2, 2, 5, 5])
    assert log["grid_peak"][:5] == pytest.approx([0, 2, 2, 5, 5])
    assert log["cost"][:5] == pytest.approx([400, 1260, 260, 1550, 50])


@pytest.mark.parametrize("general", [False, True])
def test_unserved_energy_feeds_no_converter_and_no_store(general):
    pump = {"converters": {"pump": fx.Converter("power", {"heat": 3}, 10)}}
    devices = pump if general else {"heat_pump": fx.HeatPump(10, 3)}
    task = site({"heat_load": 30.0}, battery=fx.Store(9, 2, 2, 1, 1, 0), **devices)
    log = play(task, [1, 0])
    assert (log["unserved_heat"] == 30).all()
    assert not log["unserved_power"].any() and not log["battery_level"].any()
    assert hindsight(task) == pytest.approx(24 * 30 * SHORTAGE)


@pytest.mark.slow
def test_the_closed_form_charges_no_store_and_runs_no_pump_on_unserved_power():
    devices = {"battery": fx.Store(99, 5, 5, 1, 1, 0), "thermal": fx.Store(99, 5, 5, 1, 1, 0)}
    log = play(site({"power_load": 1.0}, grid=fx.Grid(2), **devices), [1, 1])
    assert (log["battery_power"][0], log["unserved_power"][0], log["thermal_power"][0]) == (2, 1, 0)
    task = site({"heat_load": 30.0}, grid=fx.Grid(2), heat_pump=fx.HeatPump(10, 3))
    log = play(task, [0, 0, 0, 0, 0, 1], action_mode="full")
    assert (log["heat_pump_heat"][0], log["unserved_power"][0]) == (6, 0)
    assert fx.dispatch_period(task.hub, 0, 0, 30, 10)["unserved_heat"] == pytest.approx(24)


def test_a_forced_input_may_go_unserved():
    unit = fx.Converter("gas", {"heat": 1}, 5, min_mw=1, ramp_mw_per_hour=1, initial_mw=4)
    task = site({"heat_load": 5.0}, converters={"burner": unit})
    log = play(task, [0, 0, 1])
    assert log["burner_input"][:4].tolist() == log["unserved_gas"][:4].tolist() == [3, 2, 1, 1]
    assert hindsight(task) == pytest.approx(24 * 5 * SHORTAGE)


@pytest.mark.parametrize("mwh", [0, 1e-6])
def test_a_store_without_room_earns_nothing(mwh):
    data = {"power_load": 1.0, "price": [-30.0] * 6 + [60.0] * 18}
    task = site(data, grid=fx.Grid(5), battery=fx.Store(mwh, 2, 2, 0.9, 0.9))
    assert fx.hindsight(task, "all").cost == pytest.approx([900], abs=0.01)


def test_marginal_costs_are_those_of_one_more_mwh():
    engine = fx.Converter("gas", {"power": 0.5}, 4)
    converters = {"engine": engine, "chiller": fx.Converter("power", {"cold": 4}, 9)}
    hub = replace(BLANK, grid=GRID, converters=converters, connections=GAS)
    found = fx.dispatch_period(hub, [1, 2, 3], 0, 0, 100, series={"gas_price": 30})
    assert found["marginal_power"] == pytest.approx([60, 100, 100])
    assert found["marginal_cold"] == pytest.approx([15, 25, 25])
    assert found["marginal_heat"] == pytest.approx([1000] * 3)
    assert found["cost_per_hour"] == pytest.approx([60, 120, 220])


def test_a_unit_without_a_least_input_need_not_ramp_down_before_an_outage():
    engine = fx.Converter("gas", {"power": 0.5}, 4, ramp_mw_per_hour=1, initial_mw=4)
    data = {"power_load": 2.0, "price": 100.0, "gas_price": 10.0}
    data["engine_available"] = [1.0] * 20 + [0.0] * 4
    links = {"grid": fx.Grid(5), "connections": {"gas": fx.Connection(9)}}
    task = site(data, converters={"engine": engine}, **links)
    assert fx.hindsight(task, "all").cost[0] == pytest.approx(20 * 4 * 10 + 4 * 2 * 100)
