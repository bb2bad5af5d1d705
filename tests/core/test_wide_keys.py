"""Each setting of the wider hub against a hand calculation, on a day of 24 like hours."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from worlds import play

CHP = fx.Chp(((10, 10),), 0, 20, 0, 0, 0, fixed_per_hour=50)
NONE = fx.Chp(((0, 0),), fixed_per_hour=0)
STORE = fx.Store(100, 10, 10)
HUB = fx.Hub(NONE, fx.Boiler(0, 100, 40, 0), fx.Grid(100), STORE, STORE)
# 30 MW of power at $50 and 20 MW of heat at $40.
HOUR = 30 * 50 + 20 * 40


def day(actions, mode="storage", guard=False, series=(), **devices):
    held = {"wind": 0, "solar": 0, "power_load": 30, "heat_load": 20, "price": 50} | dict(series)
    task = fx.make_task(hub=replace(HUB, **devices), constants=held, step_minutes=60)
    env = fx.EnergyHubEnv(task, mode, guard=guard, observe_envelope=False)
    steps = iter(np.broadcast_to(actions, (24, len(env.action_names))))
    observations, _, log = play(env, lambda obs: next(steps), seed=0)
    return log | {f"seen_{k}": v for k, v in env.observation_layout.read(observations).items()}


WINDY = {"wind": 70}


@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ({"grid": fx.Grid(100, import_fee=7)}, HOUR + 30 * 7),
        ({"grid": fx.Grid(100, export_mw=25), "series": WINDY}, 800 - 25 * 50),
        ({"grid": fx.Grid(100, export_mw=90, export_fee=5), "series": WINDY}, 800 - 40 * 45),
        ({"grid": fx.Grid(100, export_mw=25), "series": WINDY | {"export_price": 12}}, 800 - 300),
        # Export earns its own price, also above what import pays.
        (
            {"grid": fx.Grid(100, export_mw=25), "series": WINDY | {"export_price": 99}},
            800 - 25 * 99,
        ),
        ({"heat_pump": fx.HeatPump(5, 2)}, HOUR + 5 * 50 - 10 * 40),
        ({"heat_pump": fx.HeatPump(50, 4)}, 35 * 50),
        ({"heat_pump": fx.HeatPump(50, 4), "series": {"cop": 2}}, 40 * 50),
        ({"heat_pump": fx.HeatPump(50, 1)}, HOUR),
    ],
)
def test_an_hour_at_the_grid_and_the_heat_pump(settings, cost):
    assert day([0, 0], **settings)["cost"] == pytest.approx(np.full(24, cost))


@pytest.mark.parametrize(("name", "price"), [("battery", 50), ("thermal", 40)])
@pytest.mark.parametrize(
    ("keys", "action", "given", "paid"),
    [
        ({}, -1, 50, 0),
        ({"min_fraction": 0.2}, -1, 30, 0),
        ({"wear_per_mwh": 3}, -1, 50, 150),
        ({"wear_per_mwh": 3, "discharge_efficiency": 0.5}, -1, 25, 75),
        # 30 MWh above the floor lose half, give 10, lose half, and give the last 2.5.
        ({"min_fraction": 0.2, "loss_per_hour": 0.5}, -1, 12.5, 0),
        ({"final_fraction": 0.4, "final_price": 9}, -1, 50, 40 * 9),
        ({"final_fraction": 0.4, "final_price": 9}, 0, 0, 0),
        ({"final_fraction": 0.7, "final_price": 9}, 0, 0, 20 * 9),
    ],
)
def test_a_day_of_a_store(name, price, keys, action, given, paid):
    log = day(
        [action * (name == store) for store in ("battery", "thermal")],
        **{name: replace(STORE, **keys)},
    )
    assert log["cost"].sum() == pytest.approx(24 * HOUR - given * price + paid)


def switched(requests, guard=False, series=(), grid=HUB.grid, **keys):
    actions = [[0, 0, 1 if char == "1" else -1] for char in requests.ljust(24, "0")]
    chp, empty = replace(CHP, commitment=fx.Commitment(**keys)), fx.Store(0, 0, 0)
    return day(actions, guard=guard, series=series, chp=chp, grid=grid, battery=empty)


@pytest.mark.parametrize(
    ("keys", "requests", "states", "starts"),
    [
        ({}, "1101", "1101", 1),
        ({"initially_on": False}, "1101", "1101", 2),
        ({"min_up_hours": 2.1}, "01", "0111", 1),
        ({"min_down_hours": 2}, "1011", "1001", 1),
        ({"min_up_hours": 9}, "0" * 22 + "1", "0" * 22 + "11", 1),
    ],
)
def test_starts_and_holds(keys, requests, states, starts):
    log, on = switched(requests, start_cost=70, **keys), [int(c) for c in states.ljust(24, "0")]
    assert log["chp_on"].tolist() == on == log["seen_chp_on"][1:].tolist()
    # Running costs 250 an hour, and saves 10 MW of power and of heat.
    assert log["cost"].sum() == pytest.approx(24 * HOUR + sum(on) * (250 - 900) + 70 * starts)
    assert ((log["correction"] > 0) == (log["chp_request"] != on)).all()


def test_the_observation_shows_the_hold_that_is_left():
    assert switched("01", min_up_hours=3)["seen_chp_hold"][:5] == pytest.approx([0, 0, 2, 1, 0])


def test_the_guard_starts_the_chp_against_a_shortage_where_its_hold_allows():
    tight = {"grid": fx.Grid(25), "initially_on": False}
    assert switched("", **tight)["unserved_power"].tolist() == [5] * 24
    guarded = switched("", guard=True, **tight)
    assert guarded["chp_on"].all() and not guarded["unserved_power"].any()


def test_the_guard_keeps_a_hold():
    load = np.where(np.arange(24) == 0, 20.0, 30.0)[None]
    hub = replace(
        HUB, chp=replace(CHP, commitment=fx.Commitment(min_down_hours=3)), grid=fx.Grid(25)
    )
    data = {"power_load": load, "heat_load": load, "wind": 0 * load, "solar": 0 * load}
    task = fx.make_task(hub=replace(hub, battery=fx.Store(0, 0, 0)), data=data, step_minutes=60)
    log = fx.evaluate(lambda obs: [0, 0, -1], task, guard=True).log()
    assert log["chp_on"][:5].tolist() == [0, 0, 0, 1, 1]


def test_full_mode_sets_the_heat_pump():
    log = day([0, 0, 0, 0, -0.8, 0], "full", heat_pump=fx.HeatPump(10, 2))
    assert (log["heat_pump_power"][0], log["boiler_heat"][0]) == pytest.approx((5, 10))
    assert log["cost"][0] == pytest.approx(35 * 50 + 10 * 40)


def test_a_hub_reports_and_shows_only_what_it_has():
    plain, wide = (
        fx.EnergyHubEnv(task, "full", observe_envelope=False) for task in ("rts", "market")
    )
    assert wide.action_names == (*plain.action_names, "heat_pump_power", "chp_on")
    assert wide.observation_names == (
        *plain.observation_names,
        "export_price",
        "cop",
        "chp_on",
        "chp_hold",
    )
    assert not {"grid_export", "heat_pump_power", "chp_on"} & day([0, 0]).keys()


@pytest.mark.parametrize(
    ("device", "key", "value"),
    [
        *((fx.Commitment(), key, -1) for key in ("start_cost", "min_up_hours", "min_down_hours")),
        (fx.Commitment(), "initially_on", "yes"),
        (CHP, "commitment", True),
        (fx.HeatPump(), "power_mw", -1),
        (fx.HeatPump(), "cop", 0),
        *((fx.Grid(), key, -1) for key in ("export_mw", "import_fee")),
        (fx.Grid(), "export_fee", np.nan),
        *((STORE, key, 1.5) for key in ("min_fraction", "loss_per_hour", "final_fraction")),
        *((STORE, key, np.nan) for key in ("wear_per_mwh", "final_price")),
        (STORE, "min_fraction", 0.6),
        (STORE, "loss_per_hour", 1),
        (HUB, "heat_pump", 5),
    ],
)
def test_a_bad_value_is_refused_by_name(device, key, value):
    with pytest.raises(fx.InputError, match=key):
        replace(device, **{key: value})
