"""A controller that is left running: dates, rolling forecasts, outages, gaps and restarts."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.policies.plant.timestamps import place_of
from local_sites import BERLIN, local_times, peaky_site, site
from loops import hourly
from sites import dated_site, site_data, site_hub

pytestmark = pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning")
SAMPLE = Path(__file__).parent / "samples" / "controller-format-1.json"
START = {"battery_level": 0.3, "thermal_level": 0.5, "engine_on": False, "engine_hours": 9}
PEAKS = {"grid_peak": 0.4, "grid_peak_2": 0.4}
NOW = {"solar": 0, "power_load": 0.6, "heat_load": 0.35, "price": 150}
DATA = site_data("2023-10-01", "2024-04-10")
ZONES = (
    *("Europe/London", "Europe/Lisbon", "America/New_York", "Atlantic/Azores", "Europe/Dublin"),
    *(BERLIN, "America/Santiago", "America/Havana", "Australia/Sydney", "Pacific/Auckland"),
)
IDLE = {"power_load": 1, "price": 0}


class Steady(fx.Policy):
    """Runs the engine and discharges the battery."""

    observe_envelope = False

    def act(self, obs):
        return self.site.set_points([-0.05, 0], on=[True])


def feed(controller, run, first, last):
    """The set points for the periods from `first` to `last` of a run, from its series alone."""
    episode, periods, points = run.task.episode(), run.task.periods, []
    hub, hours = run.task.hub, {f"{name}_hours": np.inf for name in run.task.hub.commitments}
    start = run.task.fields.values_of(hub.initial_state) | hours
    for step in range(first, last):
        if step % periods == 0:
            controller.start_day(episode.forecasts[step // periods])
        now = {name: x[step] for name, x in vars(episode.actual).items()} | ({} if step else start)
        points.append(controller.step(**{n: now[n] for n in controller.measurements if n in now}))
    return points


def assert_as_simulated(points, run, first=0):
    for name in run.task.fields.info:
        found, wanted = [point[name] for point in points], run.log[name][first:]
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9, err_msg=name)


def ramped():
    hub = site_hub()
    engine = replace(hub.converters["engine"], ramp_mw_per_hour=0.2)
    return dated_site(hub=replace(hub, converters={**hub.converters, "engine": engine}))


@pytest.mark.parametrize(
    ("policy", "task", "dates"),
    [
        ("random", ramped, ("2023-12-31", "2024-01-01")),
        ("greedy", dated_site, ("2024-02-29", "2024-03-01")),
        ("partial-quantile", lambda: hourly("rts"), ("2020-03-01", "2020-03-02")),
        pytest.param(
            "mpc-forecast",
            lambda: dated_site("2024-01-20", "2024-02-09"),
            ("2024-01-31", "2024-02-02"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_restored_at_every_period_it_gives_the_set_points_of_simulate(policy, task, dates):
    run, points = fx.simulate(policy, task(), *dates), []
    pair = [fx.Controller(policy, task(), start=dates[0], end=dates[1]) for _ in "ab"]
    edges = [*range(0, len(run.log["cost"]), 17 if "mpc" in policy else 1), len(run.log["cost"])]
    for k in range(len(edges) - 1):
        pair[k % 2].set_state(json.loads(json.dumps(pair[1 - k % 2].get_state())))
        points += feed(pair[k % 2], run, *edges[k : k + 2])
    assert_as_simulated(points, run)


@pytest.mark.slow
def test_another_process_goes_on_from_the_file(tmp_path):
    dates = {"start": "2020-05-04", "end": "2020-05-05"}
    run, controller = (
        fx.simulate("random", "district", **dates),
        fx.Controller("random", "district", **dates),
    )
    feed(controller, run, 0, 70)
    controller.save(tmp_path / "state.json")
    script = f"""
import json, sys; sys.path[:0] = {[str(Path(__file__).parent), str(Path(__file__).parents[1])]}
from test_controller_runs import feed, fx
controller = fx.Controller("random", "district", **{dates})
controller.restore("state.json")
print(json.dumps(feed(controller, fx.simulate("idle", "district", **{dates}), 70, 192)))"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert_as_simulated(json.loads(printed), run, 70)


def running(time="2024-01-10 12:00", policy=Steady, task=None):
    controller = fx.Controller(policy, task or dated_site())
    controller.update_forecast(DATA.loc[time[:10] :][:48])
    controller.step(time, **NOW, **START, **PEAKS)
    return controller


def test_a_stored_state_still_opens_and_a_foreign_one_is_refused(tmp_path):
    controller = fx.Controller(Steady, dated_site())
    controller.restore(SAMPLE)
    assert controller.step(**NOW) == pytest.approx(running().step(**NOW))
    with pytest.raises(fx.InputError, match="another policy: Steady, not idle"):
        fx.Controller("idle", dated_site()).restore(SAMPLE)
    with pytest.raises(fx.InputError, match="damaged at period"):
        controller.set_state(controller.get_state() | {"period": "noon"})
    (other := tmp_path / "notes.json").write_text("[1, 2")
    for call in controller.save, controller.restore:
        with pytest.raises(fx.InputError, match=r"notes\.json"):
            call(other)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["2023-10-28", "2024-03-30"])
@pytest.mark.parametrize("aware", [True, False])
def test_it_runs_through_a_change_of_the_clock_on_rolling_forecasts(first, aware):
    controller, data = fx.Controller(Steady, dated_site()), DATA.loc[first:][12:]
    for k, time in enumerate(data.index[:30].tz_convert("Europe/Berlin")):
        controller.update_forecast(data[k : k + 30].tz_convert("UTC"))
        # A wall clock does not say which 02:00 it shows.
        stamp = time if aware else str(time)[:16]
        controller.step(stamp, **data.iloc[k], **({} if k else START | PEAKS))
        period = (12 + k) % 24
        assert controller.period == period + 1
        assert controller.policy.day.forecast.price[period] == data["price"].iloc[k]


def test_a_rolling_forecast_replaces_only_what_it_covers():
    controller = running()
    times = pd.date_range("2024-01-10 15:00", periods=4, freq="30min")
    controller.update_forecast({"price": pd.Series([10, 20, 30, 50], times)})
    controller.step(**NOW)
    expected = DATA.loc["2024-01-10", "price"].to_numpy(copy=True)
    expected[15:17] = 15, 40
    np.testing.assert_allclose(controller.policy.day.forecast.price, expected)
    with pytest.warns(fx.AssumptionWarning, match="gaps, filled from the day before"):
        controller.step("2024-01-13 00:00", **NOW, **START)


def test_the_peak_so_far_is_free_and_lasts_for_its_billing_period():
    controller = running("2024-01-31 22:00", "idle")
    assert controller.get_state()["peaks"] == pytest.approx({"grid_peak": 0.6, "grid_peak_2": 0.4})
    energy = 0.6 * 180 + 0.35 / 0.9 * 60
    assert controller.step(**NOW)["cost"] == pytest.approx(energy)
    february = controller.step(**NOW)
    assert february["cost"] == pytest.approx(energy + 3000 * (0.6 - 0.1))
    assert february["grid_peak_2"] == 0.4
    controller = fx.Controller("idle", dated_site())
    with pytest.raises(fx.InputError, match="needs its date"):
        controller.start_day(NOW)
    controller.start_day(NOW, date="2024-02-01")
    with pytest.warns(fx.AssumptionWarning, match="so far is not given"):
        controller.step(**NOW, **START)


def test_a_meters_own_use_is_forgiven_and_a_missing_reading_is_bridged():
    controller = running()
    assert controller.step(**NOW | {"solar": -20e-6})["renewable"] == 0
    assert controller.remarks == ("The measured solar of -2e-05 was taken as 0.",)
    forecast = DATA.loc["2024-01-10", "power_load"].to_numpy()
    for period, value in (14, np.nan), (15, None):
        with pytest.warns(fx.AssumptionWarning, match="No reading of power_load"):
            load = controller.step(**NOW | {"power_load": value})["power_load"]
        left = 0.5 ** ((period - 13) / 2)
        assert load == pytest.approx(forecast[period] + left * (0.6 - forecast[13]))
    controller.step(**NOW)
    assert controller.remarks == ()


def test_a_device_that_is_out_or_derated_is_dispatched_so():
    controller = running()
    controller.derate("engine", 0.6)
    controller.derate("battery", 0.1)
    points = controller.step(**NOW)
    assert (points["engine_input"], points["battery_power"]) == pytest.approx((0.48, -0.03))
    # It trips within its minimum time.
    controller.derate("engine", 0)
    points = controller.step(**NOW)
    assert (points["engine_on"], points["burner_heat"]) == pytest.approx((0, 0.35))
    assert points["grid_import"] == pytest.approx(0.57)
    controller.derate("engine", 1)
    assert [controller.step(**NOW)["engine_on"] for _ in range(2)] == [0, 1]
    with pytest.raises(fx.InputError, match="Did you mean 'engine'"):
        controller.derate("engin", 0)


def test_a_planner_is_told_of_an_outage_where_the_task_has_the_series():
    data = site_data("2024-01-01", "2024-01-20")
    constants = {"gas_price": 45, "engine_available": 1}
    settings = {"constants": constants, "step_minutes": 60, "shortage_price": 40_000}
    controller = running(task=fx.make_task("blank", hub=site_hub(), data=data, **settings))
    controller.derate("engine", 0)
    assert controller.step(**NOW)["engine_input"] == 0
    assert not controller.policy.day.forecast.engine_available.any()


@pytest.mark.parametrize(
    ("device", "share", "flow", "value"),
    [
        ("chp", 0, "chp_power", 0),
        ("chp", 0.5, "chp_power", 123.5),
        ("boiler", 0, "boiler_heat", 0),
        ("grid", 0.25, "grid_import", 25),
    ],
)
def test_the_papers_devices_can_be_derated_too(device, share, flow, value):
    now = {"wind": 0, "solar": 0, "power_load": 340, "heat_load": 120, "price": 27}
    controller = fx.Controller("idle", hourly())
    controller.start_day(now)
    controller.derate(device, share)
    points = controller.step(**now, battery_level=400, thermal_level=400)
    assert points[flow] == pytest.approx(value)
    assert points["chp_power"] + points["grid_import"] + points["unserved_power"] == pytest.approx(
        340
    )


@pytest.mark.slow
@pytest.mark.parametrize("zone", ZONES)
def test_a_year_of_naive_local_times_takes_every_period_once(zone):
    times = local_times("2023-01-01", "2023-12-31", zone)
    task = site(times[:72])
    standard = times.tz_convert(task.calendar.standard_zone)
    due = None
    for wall, time in zip(times.tz_localize(None), standard, strict=True):
        assert place_of(task, wall, due) == (time.date(), time.hour)
        due = time.date(), time.hour + 1


@pytest.mark.parametrize("zone", ZONES)
def test_it_runs_through_both_changes_on_naive_times_and_naive_rolling_forecasts(zone):
    times = local_times("2023-01-01", "2023-12-31", zone)
    wall, task = times.tz_localize(None), site(times[:72])
    changes = np.flatnonzero(np.diff(wall) != pd.Timedelta(hours=1))
    assert len(changes) == 2
    for change in changes:
        controller, steps = fx.Controller("idle", task), range(change - 4, change + 5)
        controller.update_forecast(pd.DataFrame(IDLE, times[change - 30 : change + 30]))
        for k in steps:
            # Each forecast numbers its periods, and begins or ends in the repeated hour in turn.
            controller.update_forecast(
                {"price": pd.Series(np.arange(k, k + 3) % 97, wall[k : k + 3])}
            )
            controller.step(wall[k], **IDLE)
            hour = times[k].tz_convert(task.calendar.standard_zone).hour
            assert controller.period == hour + 1
            assert controller.get_state()["forecast"]["price"][hour] == k % 97


@pytest.mark.parametrize("time", ["16:00Z", "18:00+02:00", "09:00-07:00"])
def test_on_a_task_in_utc_a_times_offset_counts(time):
    task = site(local_times("2024-02-01", "2024-02-03", "UTC").astype(str))
    controller = fx.Controller("idle", task)
    controller.start_day(IDLE, date="2024-02-02")
    controller.step(f"2024-02-02T{time}", **IDLE)
    assert controller.period == 17


def test_on_data_without_a_zone_an_offset_gets_a_warning():
    controller = fx.Controller("idle", site(pd.date_range("2024-02-01", periods=72, freq="h")))
    controller.start_day(IDLE)
    with pytest.warns(fx.AssumptionWarning, match="offset cannot be used"):
        controller.step("2024-02-02T18:00+02:00", **IDLE)
    assert controller.period == 19


@pytest.mark.parametrize(
    "policy", ["random", "greedy", pytest.param("mpc-forecast", marks=pytest.mark.slow)]
)
def test_in_summer_it_gives_the_set_points_and_costs_of_simulate(policy):
    task, dates = peaky_site(), {"start": "2024-06-30", "end": "2024-07-01"}
    run, controller = fx.simulate(policy, task, **dates), fx.Controller(policy, task, **dates)
    frame, forecasts, points = run.frame(local=True), run.task.episode().forecasts, []
    for step, (time, row) in zip(run.task.steps, frame.iterrows(), strict=True):
        if not points or step % 24 == 0:
            controller.start_day(forecasts[step // 24], date=run.task.dates[step // 24])
        level = {} if points else {"battery_level": task.hub.initial_levels_mwh[0]}
        points.append(controller.step(time, **row[["power_load", "price"]], **level))
    assert_as_simulated(points, run)
    with pytest.warns(fx.AssumptionWarning, match="outside the run"):
        assert controller.step(**IDLE)["power_load"] == 1


@pytest.mark.parametrize("policy", [Steady, "random"])
@pytest.mark.parametrize("time", ["2024-01-10 13:00", "2024-01-10 23:00", "2024-01-11 00:00"])
def test_a_period_that_is_stepped_again_leaves_no_trace(policy, time):
    before = str(pd.Timestamp(time) - pd.Timedelta(hours=1))
    corrected, plain = running(before, policy), running(before, policy)
    corrected.step(time, **NOW | {"power_load": 3.5}, battery_level=0.1)
    corrected.set_state(corrected.get_state())
    assert corrected.step(time, **NOW) == plain.step(time, **NOW)
    assert corrected.get_state() == plain.get_state()


def test_a_jump_into_another_month_warns_that_its_peak_is_unknown():
    controller = running("2024-01-20 12:00", "idle")
    controller.update_forecast(DATA.loc["2024-02-03"])
    with pytest.warns(fx.AssumptionWarning, match="The grid_peak so far is not given"):
        assert controller.step("2024-02-03 00:00", **NOW, **START)["grid_peak_2"] == 0.4


def test_each_value_of_a_forecast_holds_until_the_next():
    controller = running()
    times = pd.to_datetime([f"2024-01-10 {hour}:00" for hour in (13, 14, 15, 18)])
    controller.update_forecast({"price": pd.Series([1, 2, 3, 4], times)})
    expected = DATA.loc["2024-01-10", "price"].to_numpy(copy=True)
    expected[13:21] = 1, 2, 3, 3, 3, 4, 4, 4
    np.testing.assert_allclose(controller.get_state()["forecast"]["price"], expected)


def test_a_store_under_its_floor_is_reported_as_it_is_and_not_discharged():
    battery = fx.Store(3, 0.3, 0.3, min_fraction=0.3)
    controller = running(task=dated_site(hub=replace(site_hub(), battery=battery)))
    for level in {"battery_level": 0.15}, {}:
        points = controller.step(**NOW, **level)
        assert (points["battery_power"], points["battery_level"]) == pytest.approx((0, 0.15))
        assert "battery_level is 0.15 MWh, under its floor of 0.9" in controller.remarks[0]


@pytest.mark.parametrize(
    ("name", "reading", "taken"),
    [
        ("thermal_level", 1.005, 1),
        ("heat_load", -0.02, 0),
        ("solar", 1.2, 1.05),
        ("grid_peak", -0.001, 0),
    ],
)
def test_a_reading_just_out_of_range_gets_set_points_and_a_remark(name, reading, taken):
    controller = running()
    with warnings.catch_warnings(action="ignore", category=fx.AssumptionWarning):
        points = controller.step(**NOW | {name: reading})
    assert points == pytest.approx(running().step(**NOW | {name: taken}))
    assert f"of {reading:g} was taken as {taken:g}" in controller.remarks[0]


@pytest.mark.parametrize("reading", [{"thermal_level": 55}, {"power_load": 600}, {"solar": 400}])
def test_a_reading_in_another_unit_is_refused(reading):
    with pytest.raises(fx.InputError, match="The measured"):
        running().step(**NOW | PEAKS | reading)


@pytest.mark.parametrize("number", [1, 2])
def test_a_state_that_was_saved_in_summer_goes_on_into_the_next_local_month(number):
    controller = fx.Controller("idle", peaky_site(), start="2024-06-29", end="2024-07-02")
    controller.restore(SAMPLE.with_name(f"controller-format-{number}-summer.json"))
    june, july = controller.step(**IDLE), controller.step(**IDLE)
    assert (june["grid_peak"], june["grid_peak_2"], june["cost"]) == (2, 3, 0)
    assert (july["grid_peak"], july["grid_peak_2"]) == (1, 1)
    assert july["cost"] == pytest.approx(100 + 3000 * 2 / 31)


def test_a_forecast_of_just_the_runs_local_days_has_no_gap():
    wall = local_times("2024-07-01", "2024-07-01", BERLIN).tz_localize(None)
    controller = fx.Controller("idle", peaky_site(), start="2024-07-01", end="2024-07-01")
    controller.update_forecast(pd.DataFrame(IDLE, wall))
    costs = [controller.step(time, **IDLE, battery_level=0.5)["cost"] for time in wall]
    assert sum(costs) == pytest.approx(100 + 3000 / 31)
