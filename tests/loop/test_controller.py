import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from loops import hourly, measurements, trading


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "task", "guard"),
    [
        ("partial-quantile", lambda: hourly(days=2), None),
        ("quantile", lambda: hourly("rts"), None),
        ("mpc-forecast", lambda: hourly("rts", 2), True),
        ("ppo", lambda: fx.load_task("paper"), None),
        ("greedy", lambda: trading(2), True),
        ("partial-quantile", lambda: trading(2), None),
        ("random", lambda: trading(2), None),
    ],
)
@pytest.mark.parametrize("sparse", [False, True])
def test_an_episodes_measurements_give_the_environments_dispatch(name, task, guard, sparse):
    task = task()
    log = fx.evaluate(name, task, episodes=1, guard=guard).log(0)
    controller, points = fx.Controller(name, task, guard=guard), []
    for day, forecast in enumerate(task.episode("test", 0).forecasts):
        # A planner's guess at tomorrow depends on the date.
        row = task.locate("test", 0)[0][0] + day
        controller.start_day(forecast, date=None if task.dates is None else task.dates[row])
        for step in range(day * task.periods, (day + 1) * task.periods):
            now = measurements(task, 0, log, step)
            if sparse and step:
                now = {key: x for key, x in now.items() if "level" not in key and "chp" not in key}
            points.append(controller.step(**now))
    for field, values in log.items():
        found = [point[field] for point in points]
        np.testing.assert_allclose(found, values, rtol=1e-5, atol=1e-3, err_msg=field)


NOW = {"wind": 0, "solar": 0, "power_load": 400, "heat_load": 200, "price": 27}
LEVELS = {"battery_level": 400, "thermal_level": 400}


def started(policy=lambda obs: [-1, 0], task=None):
    controller = fx.Controller(policy, task or hourly())
    controller.start_day(pd.DataFrame(NOW, range(24)))
    return controller


def test_measured_levels_count_over_its_own_and_it_starts_at_any_period():
    controller = started()
    assert controller.step(17, **NOW, **LEVELS)["battery_power"] == -200
    assert controller.step(**NOW, battery_level=10)["battery_power"] == pytest.approx(-9.7)
    assert controller.period == 19
    with pytest.raises(fx.InputError, match="battery_level is missing"):
        controller.step(23, **NOW)
    controller.step(23, **NOW, **LEVELS)
    with pytest.raises(fx.InputError, match="start_day"):
        controller.step(**NOW)


@pytest.mark.parametrize("name", ["partial-quantile", "mpc-forecast"])
def test_a_planner_started_in_the_evening_serves_the_load(name):
    points = started(name).step(19, **NOW | {"power_load": 340}, **LEVELS)
    supply = points["chp_power"] + points["grid_import"] - points["battery_power"]
    assert supply == pytest.approx(340)


def test_a_chp_that_tripped_stays_off_for_its_hold():
    controller = started(lambda obs: [0, 0, 1], trading())
    with pytest.raises(fx.InputError, match="chp_hours"):
        controller.step(**NOW, **LEVELS, chp_on=True)
    assert controller.step(**NOW, **LEVELS, chp_on=True, chp_hours=9)["chp_on"] == 1
    # It must stay down for two hours, and has been for one when that is measured.
    assert controller.step(**NOW, chp_on=False)["chp_on"] == 0
    assert controller.step(**NOW)["chp_on"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"heat_load": None}, "heat_load is missing"),
        ({"wind": np.nan}, "measured wind"),
        ({"solar": -3000}, "measured solar"),
        ({"power_load": 400_000}, "measured power_load"),
        ({"battery_level": 400_000}, "measured battery_level"),
        ({"thermal_level": "full"}, "measured thermal_level"),
        ({"batery_level": 1}, "Did you mean 'battery_level'"),
        ({"period": 24}, "period"),
    ],
)
def test_a_missing_or_impossible_measurement_is_named(change, cause):
    controller = started()
    with pytest.raises(fx.InputError, match=cause):
        controller.step(**NOW | LEVELS | change)
    assert controller.period == 0


@pytest.mark.parametrize(
    ("forecast", "cause"),
    [
        ({"wind": 0}, "forecast of solar, power_load, heat_load, price is missing"),
        (NOW | {"price": [27] * 96}, "forecast of price must be one number, or 24"),
        (NOW | {"wind": [0] * 23 + [np.nan]}, "wind for period 23"),
        (NOW | {"load": 1}, "Unknown series"),
    ],
)
def test_a_wrong_forecast_is_named(forecast, cause):
    with pytest.raises(fx.InputError, match=cause):
        fx.Controller("idle", hourly()).start_day(forecast)


def test_an_oracle_cannot_run_a_plant():
    with pytest.raises(fx.InputError, match="oracle"):
        fx.Controller("mpc-4")
