"""The controller keeps its place in the day, and reads a forecast by its times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from loops import hourly, hours, site

pytestmark = pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning")
NOW = {"wind": 50, "solar": 0, "power_load": 300, "heat_load": 150, "price": 27}
LEVELS = {"battery_level": 400, "thermal_level": 400}


class Counter(fx.Policy):
    """Knows the period only by counting, and charges by the forecast of the price."""

    observe_envelope = False

    def start_day(self, day):
        self.day, self.t = day, -1

    def act(self, obs):
        self.t += 1
        return [self.day.forecast.price[self.t] / 1000, self.day.rng.uniform(-0.1, 0.1)]


def at_seven(policy, task, forecast=NOW):
    controller = fx.Controller(policy, task)
    controller.start_day(forecast)
    controller.step(**NOW, **LEVELS)
    for _ in range(6):
        controller.step(**NOW)
    return controller


def test_a_second_start_day_in_the_evening_gives_the_same_set_point():
    task = fx.load_task("paper-price")
    day, controller = task.episode(), fx.Controller("mpc-forecast", task)
    controller.start_day(day.forecasts[0])
    for t in range(77):
        now = {name: getattr(day.actual, name)[t] for name in NOW}
        if t < 76:
            controller.step(**now, **({} if t else LEVELS))
    controller.start_day(day.forecasts[0])
    with pytest.warns(fx.AssumptionWarning, match="goes on at period 76"):
        assert controller.step(**now)["battery_power"] == pytest.approx(-128.3, abs=0.05)


@pytest.mark.parametrize("days", [1, 2])
@pytest.mark.parametrize("policy", [Counter, "random", "partial-quantile", "mpc-forecast"])
def test_a_revised_forecast_keeps_the_period_the_day_and_the_policys_memory(policy, days):
    plain, revised = (at_seven(policy, hourly(days=days)) for _ in "ab")
    revised.start_day(NOW | {"price": 27 + 1e-9}, revised=True)
    assert revised.period == 7
    assert revised.step(**NOW) == pytest.approx(plain.step(**NOW), abs=0.05)


def test_a_revision_reaches_the_policy():
    controller = at_seven(Counter, hourly(days=2))
    controller.start_day(NOW | {"price": 10.0 * np.arange(24)})
    assert controller.step(7, **NOW)["battery_request"] == pytest.approx(0.07 * 200)
    assert controller.policy.day.day == 0


def test_a_new_day_is_told_by_a_flag_a_number_a_date_or_an_earlier_period():
    def dated(day):
        return pd.DataFrame(NOW, pd.date_range(day, periods=24, freq="h"))

    for forecast, settings, period in [
        (NOW, {"revised": False}, None),
        (NOW, {"day": 1}, None),
        (dated("2024-01-02"), {}, None),
        (NOW, {}, 0),
    ]:
        controller = at_seven(Counter, hourly(days=2), dated("2024-01-01"))
        controller.start_day(forecast, **settings)
        controller.step(period, **NOW, **LEVELS)
        assert (controller.period, controller.policy.day.day) == (1, 1)
    controller = at_seven(Counter, hourly(days=2), dated("2024-01-01"))
    controller.start_day(dated("2024-01-01") + 1)
    controller.step(**NOW)
    assert (controller.period, controller.policy.day.day) == (8, 0)
    with pytest.raises(fx.InputError, match="not for the day that is running"):
        controller.start_day(dated("2024-01-02"), revised=True)


def test_a_policy_that_is_used_elsewhere_in_mid_day_goes_on_as_it_would_have():
    plain, shared = at_seven(Counter, hourly()), at_seven(policy := Counter(), hourly())
    fx.evaluate(policy, hourly("paper"), episodes=1)
    assert shared.step(**NOW) == plain.step(**NOW)


@pytest.fixture(scope="module")
def berlin():
    """A site in summer, whose price peaks at 18:00 on its clocks."""
    time = hours(35, "Europe/Berlin")
    data = pd.DataFrame({"price": np.where(time.hour == 18, 300.0, 100.0), "power_load": 1.0}, time)
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(2), battery=fx.Store(1, 1, 1))
    return data, site(hub, data=data, known={"price": True})


@pytest.mark.parametrize(
    "form",
    [
        lambda days: days,
        lambda days: days.tz_convert("UTC"),
        lambda days: days.tz_localize(None),
        lambda days: days[::-1],
        lambda days: days.rename_axis("time").reset_index(),
        lambda days: days.set_axis(days.index.astype(str)),
        lambda days: {"price": days["price"], "power_load": 1},
    ],
)
def test_a_forecast_with_times_is_aligned_with_the_days_that_the_policy_learnt_from(form, berlin):
    data, task = berlin
    controller = fx.Controller(Counter, task)
    controller.start_day(form(data.loc["2023-07-04":"2023-07-05"]))
    now = {"price": 100, "power_load": 1, "battery_level": 0.5}
    controller.step(pd.Timestamp("2023-07-04 18:20", tz="Europe/Berlin"), **now)
    peak = controller.policy.day.forecast.price.argmax()
    assert peak == task.episode().actual.price.argmax() == controller.period - 1 == 17
    with pytest.raises(fx.InputError, match="not in the forecast's day"):
        controller.step(pd.Timestamp("2023-07-04 00:30"), **now)


def test_a_forecast_whose_times_do_not_fill_the_tasks_day_is_refused(berlin):
    data, task = berlin
    both = data.loc["2023-07-04":"2023-07-05"]
    for forecast in (
        data.loc["2023-07-04"],
        both.resample("30min").ffill(),
        both.drop(both.index[9]),
    ):
        with pytest.raises(fx.InputError, match=r"from 2023-07-04 01:00\+02:00, which is period 0"):
            fx.Controller(Counter, task).start_day(forecast)


@pytest.mark.slow
def test_a_frame_and_its_plot_name_their_clock(berlin):
    task = berlin[1]
    result = fx.evaluate("idle", task, episodes=1)
    standard, local = result.frame(), result.frame(local=True)
    assert (standard["price"].idxmax().hour, local["price"].idxmax().hour) == (17, 18)
    assert str(local.index.tz) == str(task.timezone) == "Europe/Berlin"
    assert result.plot().axes[-1].get_xlabel() == "Time (h, standard time, UTC+01:00)"
    controller = fx.Controller(Counter, task)
    controller.start_day(standard[["price", "power_load"]])
    controller.step(price=100, power_load=1, battery_level=0.5)
    assert controller.policy.day.forecast.price.argmax() == 17
    with pytest.raises(fx.InputError, match="no time zone"):
        fx.evaluate("idle", hourly(), episodes=1).frame(local=True)
