"""The learned forecast, a policy's history, and tomorrow's known series."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard.snapshots import encode_task, read_task
from flexeh_gym.tasks.span import span_of

HUB = replace(fx.base_hub("blank"), grid=fx.Grid(9), battery=fx.Store(2, 1, 1))
# Week 1 is for validation, and weeks 3 and 7 are for tests.
TIMES = pd.date_range("2024-01-01", periods=63 * 24, freq="h", name="time")


def office():
    """A load that doubles in working hours, and a price that tells its day and hour."""
    working = (TIMES.day_of_week < 5) & (TIMES.hour >= 8) & (TIMES.hour < 18)
    load = 1 + working + np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    return pd.DataFrame({"power_load": load, "price": np.arange(len(TIMES)) / 24}, TIMES)


def made(frame=None, **settings):
    settings = {"forecast": "learned", "days": 7, "tomorrow_known_at": 13} | settings
    frame = office() if frame is None else frame
    return fx.make_task(
        "blank", hub=HUB, data=frame, known={"price": True}, step_minutes=60, **settings
    )


def with_other_day(day):
    frame = office()
    frame.iloc[24 * day : 24 * (day + 1)] *= 3
    return made(frame)


class Recorder(fx.Policy):
    observe_envelope = False

    def __init__(self):
        self.histories, self.tomorrows, self.steps = [], [], 0

    def start_day(self, day):
        self.histories.append(day.history)

    def see_tomorrow(self, series):
        self.tomorrows.append((self.steps, series))

    def act(self, obs):
        self.steps += 1
        return self.site.set_points()


def test_the_learned_forecast_finds_the_working_week_that_the_mean_misses():
    def error(task):
        misses = task.series["power_load"] - task.series["power_load_forecast"]
        return np.sqrt((misses[task.splits["test"]] ** 2).mean())

    # The noise has a deviation of 0.05. The mean's error is about sqrt(10/24 * 10/49) = 0.29.
    assert 0.045 < error(made()) < 0.06
    assert error(made(forecast="week-mean")) == pytest.approx(0.295, abs=0.01)


def test_a_constant_series_is_forecast_as_it_is_and_units_do_not_matter():
    assert (made(office().assign(power_load=0.3)).series["power_load_forecast"][1:] == 0.3).all()
    small = made(office() * 1e-6).series["power_load_forecast"]
    assert small * 1e6 == pytest.approx(made().series["power_load_forecast"], abs=1e-3)


@pytest.mark.parametrize("day", [9, 24, 30])
def test_changing_a_day_changes_no_forecast_up_to_it(day):
    for view in (lambda task: task), span_of:
        one, other = view(made()).series, view(with_other_day(day)).series
        for key in "power_load_forecast", "power_load_forecast_high":
            assert np.array_equal(one[key][: day + 1], other[key][: day + 1])
            assert not np.array_equal(one[key][day + 1], other[key][day + 1])


@pytest.mark.parametrize(
    ("day", "splits"), [(27, ("train", "validation")), (21, ("train",)), (13, ("train",))]
)
def test_changing_a_held_out_day_changes_no_episode_that_must_not_know_it(day, splits):
    tasks = made(), with_other_day(day)
    for split in splits:
        rows = tasks[0].splits[split]
        for key, values in tasks[0].series.items():
            assert np.array_equal(values[rows], tasks[1].series[key][rows])
        one, other = Recorder(), Recorder()
        fx.evaluate(one, tasks[0], split, 3 if split == "train" else None)
        fx.evaluate(other, tasks[1], split, 3 if split == "train" else None)
        assert len(one.histories[-1]) > 0
        assert all(a.equals(b) for a, b in zip(one.histories, other.histories, strict=True))
        prices = [[x["price"].tolist() for _, x in each.tomorrows] for each in (one, other)]
        assert prices[0] == prices[1]


def test_a_run_learns_from_every_earlier_day_unless_its_forecast_was_replaced():
    task, key = made(), "power_load_forecast"
    everything = made(splits={"train": ("2024-01-01", "2024-03-03")})
    assert np.array_equal(span_of(task).series[key], everything.series[key])
    assert not np.array_equal(task.series[key], everything.series[key])
    perfect = replace(task, series={**task.series, key: task.series["power_load"]})
    assert np.array_equal(span_of(perfect).series[key], task.series["power_load"])


def test_history_holds_the_earlier_days_that_the_policy_may_know():
    task, frame = made(), office()
    fx.evaluate(tested := Recorder(), task, "test", 1)
    fx.evaluate(trained := Recorder(), task, "train", 2)
    fx.simulate(run := Recorder(), task, "2024-02-01", "2024-02-02")
    expected = [
        (tested.histories[2], frame[:"2024-01-23"]),
        (trained.histories[0], frame[:0]),
        (trained.histories[8], pd.concat([frame[:"2024-01-07"], frame.loc["2024-01-15"]])),
        (run.histories[1], frame[:"2024-02-01"]),
    ]
    for history, days in expected:
        assert list(history.index) == list(days.index)
        assert history[list(frame)].to_numpy() == pytest.approx(days.to_numpy())


@pytest.mark.parametrize("name", ["uncertain", "market"])
def test_history_has_the_noise_that_the_episode_had(name):
    task = fx.make_task(name, step_minutes=60, days=3)
    agent = fx.attach(policy := Recorder(), env := fx.EnergyHubEnv(task, observe_envelope=False))
    obs = env.reset(options={"split": "validation", "episode": 1})[0]
    for _ in range(49):
        obs = env.step(agent(obs))[0]
    actual = task.episode("validation", 1).actual.power_load[:48]
    assert policy.histories[2]["power_load"].to_numpy()[-48:] == pytest.approx(actual)
    assert (len(policy.histories[2]) == 48) == (task.dates is None)


def play_attached(policy, task):
    agent = fx.attach(policy, env := fx.EnergyHubEnv(task, observe_envelope=False))
    obs = env.reset(options={"split": "test", "episode": 0})[0]
    for _ in range(7 * 24):
        obs = env.step(agent(obs))[0]


ROUTES = {
    "evaluate": lambda policy, task: fx.evaluate(policy, task, "test", 1),
    "simulate": lambda policy, task: fx.simulate(policy, task, "2024-01-22", "2024-01-28"),
    "attach": play_attached,
}


class Plain:
    """A policy by its methods alone."""

    def __init__(self):
        self.tomorrows, self.steps = [], 0

    see_tomorrow = Recorder.see_tomorrow

    def act(self, obs):
        self.steps += 1
        return np.zeros(2)


@pytest.mark.parametrize("kind", [Recorder, Plain])
@pytest.mark.parametrize("route", ROUTES)
def test_tomorrows_known_series_come_at_their_hour_and_not_past_the_end(route, kind):
    ROUTES[route](policy := kind(), made())
    assert [step for step, _ in policy.tomorrows] == [24 * day + 13 for day in range(6)]
    for day, (_, series) in enumerate(policy.tomorrows, 22):
        assert list(series) == ["price"]
        assert series["price"] == pytest.approx(day + np.arange(24) / 24)
    ROUTES[route](policy := kind(), made(tomorrow_known_at=None))
    assert policy.tomorrows == []


def test_each_row_of_a_batch_is_shown_its_own_tomorrow():
    shown = []

    class Rows(fx.BatchPolicy):
        observe_envelope = False

        def see_tomorrows(self, series):
            shown.append([round(row["price"][0]) for row in series[:2]])

        def act_batch(self, obs):
            return np.zeros((len(obs), 2))

    fx.evaluate(Rows(), made())
    assert shown == [[22 + day, 50 + day] for day in range(6)]


def test_sampled_days_show_their_tariff_and_the_papers_heat_load():
    tariff = {"price": [{"value": 30}, {"value": 60, "hours": (12, 24)}]}
    task = fx.make_task(tariffs=tariff, step_minutes=60, days=2, tomorrow_known_at=12.5)
    fx.evaluate(policy := Recorder(), task, episodes=1)
    ((step, series),) = policy.tomorrows
    assert (step, set(series)) == (13, {"price", "heat_load"})
    assert list(series["price"]) == [30] * 12 + [60] * 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forecast": "learnt"}, "Did you mean 'learned'"),
        ({"tomorrow_known_at": 24}, "tomorrow_known_at"),
        ({"tomorrow_known_at": "13:00"}, "tomorrow_known_at"),
        ({"base": "market", "tomorrow_known_at": 13}, "no series is known"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(fx.InputError, match=message):
        fx.make_task(**settings)


def test_the_hour_counts_in_the_fingerprint_and_a_board_keeps_it(tmp_path):
    assert len({made(tomorrow_known_at=hour).fingerprint for hour in (None, 13, 16)}) == 3
    (path := tmp_path / "task.zip").write_bytes(encode_task(made(), None))
    kept = read_task(path)[0]
    assert (kept.fingerprint, kept.known) == (made().fingerprint, ("price",))


def test_the_sample_of_a_snapshot_in_format_4_opens_whole():
    task = read_task(Path(__file__).with_name("task-copy-format-4.zip"))[0]
    assert (task.known, task.tomorrow_known_at) == (("price",), 13)
    assert task.hub_without_stores.grid.import_mw == 12
    expected = made(office()[: 3 * 24], days=1, without_stores={"grid": {"import_mw": 12}})
    assert task.fingerprint == expected.fingerprint


def run_plant(controller, day, frame, start=0, stop=24):
    for hour in range(start, stop):
        time = TIMES[24 * day + hour]
        controller.step(time, **frame.loc[time], battery_level=1)


def test_a_controller_learns_from_its_own_days_as_a_run_does_even_after_a_restart():
    frame = office()
    task, whole = made(frame[: 24 * 30]), span_of(made(frame))
    state = None
    for day in 30, 31, 32:
        controller = fx.Controller(policy := Recorder(), task, continuous=True)
        if state:
            controller.set_state(json.loads(state))
        date = TIMES[24 * day].date()
        learned = controller.learned_forecast(date)
        assert "price" not in learned
        assert learned["power_load"] == pytest.approx(whole.series["power_load_forecast"][day])
        controller.start_day(learned | {"price": whole.series["price"][day]}, date=date)
        run_plant(controller, day, frame)
        state = json.dumps(controller.get_state())
        (history,) = policy.histories
        assert list(history.index) == list(TIMES[: 24 * day])
        assert history[list(frame)].to_numpy() == pytest.approx(frame[: 24 * day].to_numpy())
    with pytest.raises(fx.InputError, match="before 2024-01-01 to learn from"):
        controller.learned_forecast("2024-01-01")


def test_a_controller_without_dates_has_the_history_of_its_episode():
    task = fx.make_task(step_minutes=60, days=2)
    controller = fx.Controller(policy := Recorder(), task)
    now = {"wind": 1, "solar": 0, "power_load": 300, "heat_load": 100, "price": 27}
    for _ in range(3):
        controller.start_day(task.forecast(0), revised=False)
        controller.step(0, **now, battery_level=400, thermal_level=400)
    assert [len(history) for history in policy.histories] == [0, 24, 0]
    expected = [300, *task.forecast(0).power_load[1:]]
    assert list(policy.histories[1]["power_load"]) == pytest.approx(expected)


def test_a_controller_shows_tomorrow_once_it_has_it_and_again_if_it_changes():
    frame = office()
    controller = fx.Controller(policy := Recorder(), made(), start="2024-01-22", end="2024-01-24")
    controller.update_forecast(frame["2024-01-22":"2024-01-23"])
    run_plant(controller, 21, frame)
    run_plant(controller, 22, frame, stop=15)
    controller.update_forecast(frame["2024-01-24":"2024-01-25"])
    run_plant(controller, 22, frame, 15, 18)
    shown = [(step, round(series["price"][0])) for step, series in policy.tomorrows]
    assert shown == [(0, 22), (24 + 15, 23)]
    controller.update_forecast(2 * frame.loc["2024-01-24", ["price"]])
    run_plant(controller, 22, frame, 18)
    run_plant(controller, 23, frame)
    assert [round(series["price"][0]) for _, series in policy.tomorrows] == [22, 23, 46]
    # A controller passes on all that the operator gives, and not only the known series.
    first = policy.tomorrows[0][1]
    assert set(first) == {"power_load", "price"}
    assert first["power_load"] == pytest.approx(frame.loc["2024-01-23", "power_load"].to_numpy())


def test_a_run_has_the_tasks_own_base_without_stores():
    frame = office().assign(price=10.0)[: 24 * 2]
    task = made(frame, days=1, without_stores={"grid": {"import_fee": 5}})
    cost = fx.simulate("idle", task).without_stores.cost
    assert cost == pytest.approx(15 * frame["power_load"].sum())
