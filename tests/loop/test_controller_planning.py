"""What an operator gets from a planner: its plan, the import target, tomorrow, and outages."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.hub.flows import flows_of
from local_sites import BERLIN, local_times, site
from loops import hourly, trading
from sites import dated_site, site_data

pytestmark = pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning")
START = {"battery_level": 0.3, "thermal_level": 0.5, "engine_on": False, "engine_hours": 9}
PEAKS = {"grid_peak": 0.4, "grid_peak_2": 0.45}
NOW = {"solar": 0, "power_load": 0.6, "heat_load": 0.35, "price": 150}
JULY = local_times("2024-07-01", "2024-07-20", BERLIN)


def at_engine_site(policy, time="2024-01-31 12:00", **readings):
    controller = fx.Controller(policy, dated_site("2024-01-20", "2024-02-09"))
    controller.update_forecast(site_data("2024-01-31", "2024-01-31"))
    return controller, controller.step(time, **NOW | START | PEAKS | readings)


def restored(controller, fresh):
    fresh.set_state(json.loads(json.dumps(controller.get_state())))
    return fresh


def assert_balanced(plan, hub):
    for carrier in hub.carriers:
        supplied = sum(f.sign * plan[f.name] for f in flows_of(hub) if f.carrier == carrier)
        load = plan.get(f"{carrier}_load", 0.0)
        np.testing.assert_allclose(supplied, load, atol=1e-5 * hub.base_power_mw, err_msg=carrier)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mpc-forecast", "mpc-scenario"])
def test_a_plan_begins_with_the_set_points_and_obeys_the_physics(policy):
    controller, _ = at_engine_site(policy)
    points = controller.step(**NOW)
    plan = controller.plan()
    assert plan.index[0] == pd.Timestamp("2024-01-31 13:00", tz=BERLIN)
    assert list(np.diff(plan.index) / pd.Timedelta(hours=1)) == list(plan["hours"][:-1])
    assert plan["hours"].sum() == 11 + 24
    shared = [name for name in points if name in plan]
    assert {"engine_on", "engine_heat", "gas_import", "grid_allowance"} <= set(shared)
    assert dict(plan.iloc[0][shared]) == {name: points[name] for name in shared}
    assert_balanced(plan, controller.policy.site.hub)
    if policy == "mpc-forecast":
        power = plan["battery_power"]
        stored = np.where(power > 0, 0.95 * power, power / 0.95) * plan["hours"]
        np.testing.assert_allclose(np.diff(plan["battery_level"]), stored[1:], atol=1e-5)
        january, february = plan.loc[:"2024-01-31"], plan.loc["2024-02-01":]
        highest = january["grid_import"].cummax().clip(lower=points["grid_peak"])
        np.testing.assert_allclose(january["grid_peak"], highest)
        assert (plan["grid_import"] <= plan["grid_allowance"] + 1e-6).all() and len(february)
    again = restored(controller, fx.Controller(policy, dated_site("2024-01-20", "2024-02-09")))
    pd.testing.assert_frame_equal(again.plan(), plan, atol=1e-7)
    assert again.step(**NOW) == pytest.approx(controller.step(**NOW))


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "task"), [("mpc-scenario", hourly), ("mpc-forecast", trading)])
def test_a_plan_on_the_papers_devices_is_balanced(policy, task):
    controller, day = fx.Controller(policy, task()), task().episode()
    controller.start_day(day.forecasts[0])
    now = {name: values[20] for name, values in vars(day.actual).items()}
    chp = {"chp_on": True, "chp_hours": 9} if task().hub.switches else {}
    controller.step(20, **now, **chp, battery_level=300, thermal_level=300)
    plan = controller.plan()
    assert list(plan.index) == [pd.Timedelta(hours=hour) for hour in range(20, 24)]
    assert_balanced(plan, task().hub)


def test_a_plan_is_refused_before_a_step_and_for_a_policy_without_one():
    with pytest.raises(fx.InputError, match="Call step first"):
        fx.Controller("idle", hourly()).plan()
    with pytest.raises(fx.InputError, match="idle has no plan"):
        at_engine_site("idle")[0].plan()


class Allows(fx.Policy):
    observe_envelope = False

    def __init__(self, mw):
        self.mw, self.tomorrows = mw, []

    def start_day(self, day):
        self.periods = 0

    def see_tomorrow(self, series):
        self.tomorrows.append((self.periods, series))

    def act(self, obs):
        self.periods += 1
        return self.site.set_points(allowances_mw=[self.mw] if self.site.hub.charged else None)


@pytest.mark.parametrize(
    ("allowance", "time", "peaks", "target"),
    [
        (0.7, "12:00", (0.4, 0.45), 0.7),
        (0.2, "12:00", (0.4, 0.45), 0.4),
        (0.2, "12:00", (0.5, 0.45), 0.45),
        # The yearly charge counts only by day, and the monthly one has 0.1 MW free.
        (0.2, "21:00", (0.5, 0.45), 0.5),
        (0.0, "21:00", (0.0, 0.45), 0.1),
        (0.2, "12:00", (2.5, 2.5), 2),
    ],
)
def test_the_set_points_hold_the_import_target_in_force(allowance, time, peaks, target):
    peaks = dict(zip(PEAKS, peaks, strict=True))
    points = at_engine_site(Allows(allowance), f"2024-01-31 {time}", **peaks)[1]
    assert points["grid_allowance"] == pytest.approx(target, abs=1e-6)
    assert "gas_allowance" not in points


def test_the_import_target_keeps_to_a_derated_grid():
    controller, _ = at_engine_site(Allows(1.9))
    controller.derate("grid", 0.5)
    assert controller.step(**NOW)["grid_allowance"] == 1


@cache
def sunny_site():
    """An evening peak of 3 MW, solar output at noon, and a price that falls through the day."""
    series = {
        "power_load": np.where((JULY.hour >= 19) & (JULY.hour < 21), 3.0, 1.0),
        "solar": np.where((JULY.hour >= 12) & (JULY.hour < 15), 2.5, 0.0),
        "price": 100.0 - (JULY.hour + 23) % 24,
    }
    data = pd.DataFrame(series, JULY)
    hub = replace(site(JULY[:72]).hub, battery=fx.Store(3, 1, 1, 0.95, 0.95), solar_mw=2.5)
    known = dict.fromkeys(series, True)
    return data, fx.make_task("blank", hub=hub, data=data, known=known, step_minutes=60)


def on_july_10(policy="mpc-forecast", until="2024-07-11 00:00"):
    data, task = sunny_site()
    controller = fx.Controller(policy, task, continuous=True)
    controller.update_forecast(data["2024-07-10 01:00":until])
    return controller


def run(controller, first, last, level=None, **scales):
    """The set points of the local hours from `first` to `last` on 10 July, as a frame."""
    rows = sunny_site()[0].loc["2024-07-10"][first : last + 1]
    rows = rows.assign(**{name: scale * rows[name] for name, scale in scales.items()})
    points = []
    for time, row in rows.iterrows():
        state = {"battery_level": level} if level is not None and not points else {}
        points.append(controller.step(time, **row, **state))
    return pd.DataFrame(points, range(first, last + 1))


def test_tomorrow_is_shown_from_the_step_at_which_it_was_given_and_filled_from_today():
    controller = on_july_10(policy := Allows(0))
    run(controller, 1, 5, level=0)
    assert policy.tomorrows == []
    tomorrow = pd.DataFrame({"price": 7.0, "power_load": 2.0}, JULY).loc["2024-07-11"]
    controller.update_forecast(tomorrow[1:])
    run(controller, 6, 8)
    again = restored(controller, on_july_10(other := Allows(0)))
    run(again, 9, 9)
    for ((period, series),) in policy.tomorrows, other.tomorrows:
        assert period == 5 and list(series) == ["price", "power_load"]
        # The task's day ends at 01:00 on the clock, an hour after the prices do.
        assert list(series["price"]) == [7] * 23 + [77]


def test_a_planner_follows_tomorrows_prices_as_soon_as_it_is_given_them():
    levels = {}
    for price in 1.0, 900.0:
        controller = on_july_10()
        run(controller, 20, 20, level=0)
        controller.update_forecast({"price": pd.Series(price, JULY)["2024-07-11 01:00":][:8]})
        levels[price] = run(controller, 21, 23)["battery_level"][23]
        assert controller.plan().loc["2024-07-11 01:00", "price"] == pytest.approx(price)
    # With the hour after midnight, it can fill the battery before a dear morning.
    assert levels == pytest.approx({1.0: 0, 900.0: 3 - 0.95}, abs=1e-3)


def test_a_planner_stores_energy_before_a_derated_grid_falls_short():
    plain, warned = on_july_10(), on_july_10()
    warned.derate("grid", 0.4)
    whole, derated = run(plain, 16, 21, level=0), run(warned, 16, 21, level=0)
    assert whole["battery_level"][18] == pytest.approx(0, abs=1e-4)
    # The evening needs 1 MW for two hours beyond the 2 MW that are left.
    assert derated["battery_level"][18] == pytest.approx(2 / 0.95, abs=1e-3)
    assert derated["unserved_power"].max() < 1e-4 and derated["grid_import"].max() < 2 + 1e-9
    assert list(derated) == list(whole) and warned.measurements == plain.measurements
    assert warned.remarks == ()


def test_a_planner_no_longer_counts_on_a_derated_battery_and_does_again_once_it_is_mended():
    controller = on_july_10()
    run(controller, 8, 8, level=0)
    assert controller.plan()["battery_power"].max() == pytest.approx(1, abs=1e-4)
    controller.derate("battery", 0.25)
    run(controller, 9, 9)
    plan = controller.plan()
    assert plan["battery_power"].abs().max() == pytest.approx(0.25, abs=1e-4)
    pd.testing.assert_frame_equal(restored(controller, on_july_10()).plan(), plan, atol=1e-6)
    controller.derate("battery", 1)
    run(controller, 10, 10)
    assert controller.plan()["battery_power"].max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("share", [0, 0.2])
def test_a_planner_no_longer_counts_on_derated_solar_today_or_tomorrow(share):
    plain, warned = on_july_10(), on_july_10()
    for controller in plain, warned:
        run(controller, 11, 12, level=2)
    warned.derate("solar", share)
    run(plain, 13, 13)
    assert run(warned, 13, 13, solar=share)["renewable"][13] == 2.5 * share
    energy = [(x["solar"] * x["hours"]).sum() for x in (plain.plan(), warned.plan())]
    assert energy == pytest.approx([2.5 * 5, 2.5 * 5 * share], abs=1e-3)
    with pytest.raises(fx.InputError, match="device 'wind'"):
        warned.derate("wind", 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["chp", "heat_pump", "boiler", "thermal"])
def test_a_planner_goes_on_without_one_of_the_papers_devices(device):
    controller, day = fx.Controller("mpc-forecast", trading()), trading().episode()
    controller.start_day(day.forecasts[0])
    now = {name: values[20] for name, values in vars(day.actual).items()}
    state = {"chp_on": True, "chp_hours": 0, "battery_level": 300, "thermal_level": 300}
    before = controller.step(20, **now, **state)
    controller.derate(device, 0)
    points, flow = controller.step(**now), f"{device}_{'heat' if device == 'boiler' else 'power'}"
    assert list(points) == list(before) and controller.remarks == ()
    assert points[flow] == 0 and controller.plan()[flow].abs().max() < 1e-3
    assert points["chp_on"] == (device != "chp")


class Fussy(fx.Policy):
    """Charges fully, and refuses any hub whose battery is not the site's own."""

    observe_envelope, replans = False, True

    def prepare(self, site, training):
        if site.hub.battery.charge_mw != 1:
            raise fx.UnsupportedTaskError("Too small.")

    def act(self, obs):
        return self.site.set_points([1, 0])


def test_a_planner_that_refuses_the_derated_hub_is_derated_in_the_dispatch():
    controller = on_july_10(Fussy)
    controller.derate("battery", 0.25)
    assert run(controller, 8, 8, level=0)["battery_power"][8] == 0.25
    assert controller.remarks == (
        "battery: derated in the dispatch, but not in the policy's plan. The policy refused the "
        "derated hub: Too small.",
    )
