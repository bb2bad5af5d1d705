"""A controller whose meters report each period only after its end."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from loops import hourly
from sites import dated_site, site_data

pytestmark = pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning")
SAMPLE = Path(__file__).parents[1] / "simulation" / "samples" / "controller-format-2-late.json"
DATES = {"start": "2024-01-31", "end": "2024-02-01"}
START = {"battery_level": 0.3, "thermal_level": 0.5, "engine_on": False, "engine_hours": 9}
PEAKS = {"grid_peak": 0.4, "grid_peak_2": 0.4}
KNOWN = {"heat_load": 0.35, "price": 150}
NOW = {"solar": 0, "power_load": 0.6, **KNOWN}
FORECAST = NOW | {"power_load": 0.5}


def short_site():
    return dated_site("2024-01-20", "2024-02-09")


def feed_late(controller, task, episode, steps):
    """Step through an episode with the late series one period behind, and nothing of the state."""
    hours = {f"{name}_hours": np.inf for name in task.hub.commitments}
    for step in steps:
        if step % task.periods == 0:
            controller.start_day(episode.forecasts[step // task.periods])
        now = {} if step else task.fields.values_of(task.hub.initial_state) | hours
        for name, values in vars(episode.actual).items():
            if name not in controller.late_series:
                now[name] = values[step]
            elif step:
                now[name] = values[step - 1]
        yield controller.step(**{n: now[n] for n in controller.measurements if n in now})


def assert_as_logged(points, settled, log):
    for name in "battery_request", "thermal_request":
        np.testing.assert_allclose([x[name] for x in points], log[name], atol=1e-6, err_msg=name)
    assert settled[0] is None
    for name in settled[1]:
        found = [x[name] for x in settled[1:]]
        np.testing.assert_allclose(found, log[name][:-1], rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(
    "policy", ["random", "greedy", pytest.param("mpc-forecast", marks=pytest.mark.slow)]
)
def test_fed_one_period_late_and_restored_it_does_what_simulate_does(policy, guard):
    task = fx.load_task(short_site(), readings="previous")
    run = fx.simulate(policy, task, guard=guard, **DATES)
    pair = [
        fx.Controller(policy, short_site(), guard=guard, readings="previous", **DATES) for _ in "ab"
    ]
    points, settled, episode = [], [], run.task.episode()
    for k, steps in enumerate([range(7), range(7, 24), range(24, 25), range(25, 48)]):
        controller = pair[k % 2]
        controller.set_state(json.loads(json.dumps(pair[1 - k % 2].get_state())))
        for point in feed_late(controller, run.task, episode, steps):
            points.append(point)
            settled.append(controller.settled)
    assert_as_logged(points, settled, run.log)
    # The estimates were wrong, so the settlement had something to correct.
    assert np.abs([x["power_load"] for x in points] - run.log["power_load"]).max() > 0.02
    if policy == "mpc-forecast":
        history = controller.policy.day.history["power_load"].to_numpy()
        np.testing.assert_allclose(history[-24:], run.log["power_load"][:24])


def test_in_episodes_and_in_quantile_mode_it_does_what_the_environment_does():
    task = fx.load_task(hourly(days=2), readings="previous")
    policy, settings = lambda obs: np.sin(40 * obs[4:6]), {"action_mode": "quantile"}
    log = fx.evaluate(policy, task, episodes=1, **settings).log(0)
    controller = fx.Controller(policy, task, **settings)
    for _ in range(2):
        settled = [
            controller.settled for _ in feed_late(controller, task, task.episode(), range(48))
        ]
        for name in "battery_level", "thermal_level", "cost":
            found = [x[name] for x in settled[1:]]
            np.testing.assert_allclose(found, log[name][:-1], rtol=1e-5, atol=1e-2)
        assert settled[0] is None


class Holds(fx.Policy):
    """Leaves the stores at rest, and sets an import target of 0.55 MW."""

    observe_envelope = False

    def act(self, obs):
        return self.site.set_points(allowances_mw=[0.55])


def started(time="2024-01-25 12:00", guard=False):
    controller = fx.Controller(Holds, short_site(), guard=guard, readings="previous")
    controller.update_forecast(site_data("2024-01-25", "2024-02-02").assign(**FORECAST))
    assert controller.step(time, **KNOWN, **START, **PEAKS)["power_load"] == 0.5
    return controller


def test_the_peak_follows_the_meter_and_not_the_estimate():
    controller = started()
    points = controller.step(**NOW | {"power_load": 0.9})
    assert controller.settled["grid_peak"] == pytest.approx(0.9)
    assert points["power_load"] == pytest.approx(0.9)
    controller = started()
    times = pd.date_range("2024-01-25 13:00", periods=2, freq="h")
    controller.update_forecast({"power_load": pd.Series([1.5, 0.5], times)})
    assert controller.step(**NOW)["grid_peak"] == pytest.approx(1.5 + 0.1)
    assert controller.step(**NOW)["grid_peak"] == pytest.approx(0.6)
    assert controller.settled["grid_peak"] == pytest.approx(0.6)


def test_the_guard_holds_the_real_import_at_the_target():
    controller = started(guard=True)
    controller.step(**NOW | {"power_load": 0.7})
    settled = controller.settled
    assert (settled["grid_import"], settled["battery_power"]) == pytest.approx((0.55, -0.15))


@pytest.mark.parametrize("before", ["2024-01-25 12:00", "2024-01-25 23:00", "2024-01-31 23:00"])
def test_a_corrected_reading_leaves_no_trace_of_the_wrong_one(before):
    corrected, plain = started(before, guard=True), started(before, guard=True)
    corrected.step(**NOW | {"power_load": 1.9})
    corrected.set_state(json.loads(json.dumps(corrected.get_state())))
    assert corrected.step(corrected.period - 1, **NOW) == plain.step(**NOW)
    assert corrected.get_state() == plain.get_state()


def test_a_reading_that_is_refused_or_never_comes_is_named():
    controller = started()
    state = controller.get_state()
    with pytest.raises(fx.InputError, match="measured power_load"):
        controller.step(**NOW | {"power_load": 600})
    with pytest.raises(fx.InputError, match="power_load is missing"):
        controller.step(**KNOWN, solar=0)
    assert controller.get_state() == state
    controller.step(**NOW)
    with pytest.warns(fx.AssumptionWarning, match="No reading of power_load"):
        controller.step(**NOW | {"power_load": None})
    with pytest.warns(fx.AssumptionWarning, match="rest on its estimate"):
        points = controller.step("2024-01-25 20:00", **NOW, **START)
    assert controller.settled is None and points["power_load"] == pytest.approx(0.6)


def test_a_period_is_settled_on_the_devices_that_it_had():
    controller = started(guard=True)
    controller.derate("battery", 0.1)
    controller.step(**NOW | {"power_load": 0.7})
    assert controller.settled["battery_power"] == pytest.approx(-0.15)
    controller.derate("battery", 1)
    controller.step(**NOW | {"power_load": 0.7})
    assert controller.settled["battery_power"] == pytest.approx(-0.03)


def test_the_tasks_readings_are_the_default_and_a_state_of_other_readings_is_refused():
    late = replace(short_site(), readings="previous")
    assert "power_load" in fx.Controller(Holds, late).late_series
    present = fx.Controller(Holds, late, readings="present")
    assert present.late_series == ()
    with pytest.raises(fx.InputError, match="another readings: previous, not present"):
        present.set_state(started().get_state())


def test_a_stored_state_settles_the_last_period_of_its_day_on_its_derated_battery():
    controller = fx.Controller(Holds, short_site(), guard=True, readings="previous")
    controller.restore(SAMPLE)
    controller.update_forecast(site_data("2024-01-26", "2024-01-27").assign(**FORECAST))
    controller.step(**NOW | {"power_load": 0.8})
    settled = controller.settled
    assert (settled["battery_power"], settled["grid_peak"]) == pytest.approx((-0.075, 0.725))
