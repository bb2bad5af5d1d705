"""The wider hub's keys and series, `known`, tariffs, and the base "blank"."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx

EXAMPLES = Path(__file__).parents[2] / "examples"
WIDE = replace(fx.Hub(), grid=fx.Grid(100, export_mw=50), heat_pump=fx.HeatPump(10))
TIME = pd.date_range("2024-03-11", periods=24 * 29, freq="h", tz="Etc/GMT-1")
DAY = np.arange(len(TIME)) // 24
LOAD = '[series.power_load]\nfile = "days.csv"\ncolumn = "load"\n'
BLANK = 'base = "blank"\ntimezone = "Europe/Berlin"\nstep_minutes = 60\n'


@pytest.fixture
def load(tmp_path):
    table = pd.DataFrame(
        {"time": TIME, "load": 2.0, "heat": 1.0 + DAY / 10, "cop": 3.0 + DAY / 100}
    )
    table.to_csv(tmp_path / "days.csv", index=False)

    def load(text):
        (tmp_path / "task.toml").write_text(text)
        return fx.load_task(tmp_path / "task.toml")

    return load


def test_a_task_file_sets_every_key_of_the_wider_hub(load):
    hub = load(
        "[hub.chp.commitment]\nstart_cost = 7\nmin_up_hours = 2\nmin_down_hours = 1\n"
        "initially_on = false\n[hub.heat_pump]\npower_mw = 5\ncop = 2.5\n"
        "[hub.grid]\nexport_mw = 9\nimport_fee = 4\nexport_fee = 1\n[hub.thermal]\n"
        "min_fraction = 0.1\nloss_per_hour = 0.01\nwear_per_mwh = 2\nfinal_fraction = 0.4\n"
        "final_price = 30\n"
    ).hub
    assert hub.chp.commitment == fx.Commitment(7, 2, 1, False)
    assert hub.heat_pump == fx.HeatPump(5, 2.5)
    assert hub.grid == fx.Grid(100, export_mw=9, import_fee=4, export_fee=1)
    assert list(vars(hub.thermal).values())[6:11] == [0.1, 0.01, 2, 0.4, 30]
    assert load("[hub.chp.commitment]").hub.chp.commitment == fx.Commitment()
    assert not load('base = "market"\n[hub.chp]\ncommitment = false').hub.switches


def test_a_task_has_the_new_series_only_if_it_is_given_them():
    plain = fx.make_task(hub=WIDE).episode()
    assert plain.actual.cop is None and plain.forecasts[0].export_price is None
    held = fx.make_task(hub=WIDE, constants={"cop": 2, "export_price": -3}, days=2).episode()
    assert held.actual.cop.tolist() == [2] * 192 and {*held.forecasts[1].export_price} == {-3}


def test_each_new_series_moves_the_fingerprint():
    cases = [
        {},
        *({n: x} for n in ("cop", "export_price", "heat_load_forecast") for x in (2.0, 3.0)),
    ]
    frames = (pd.DataFrame({"wind": 100.0, **case}, TIME) for case in cases)
    assert len({fx.make_task(hub=WIDE, data=data).fingerprint for data in frames}) == 7


def test_a_matrix_of_a_new_series_leaves_the_training_days_at_its_default():
    data = {name: np.full((2, 24), 2.0) for name in ("cop", "export_price", "heat_load_forecast")}
    task = fx.make_task(hub=WIDE, data=data, known={"cop": True})
    test, train = task.episode(), task.episode("train")
    assert {*test.actual.cop, *test.forecasts[0].cop, *test.forecasts[0].heat_load} == {2}
    assert ({*train.actual.cop}, {*train.actual.export_price}) == ({3}, {27})
    np.testing.assert_array_equal(train.forecasts[0].heat_load, train.actual.heat_load)


@pytest.mark.parametrize("name", ["price", "power_load", "heat_load", "export_price", "cop"])
def test_a_known_series_is_its_own_forecast_and_another_has_the_weeks_mean(name):
    data = pd.DataFrame({name: 1.0 + DAY}, TIME)
    for known in True, False, None:
        marks = {} if known is None else {name: known}
        day = fx.make_task(hub=WIDE, data=data, known=marks).episode()
        itself = known or (known is None and name == "heat_load")
        assert {*getattr(day.actual, name)} == {22}
        assert {*getattr(day.forecasts[0], name)} == {22 if itself else 18}


def test_a_known_series_has_no_interval():
    forecast = fx.make_task("uncertain", known={"price": True, "power_load": True}).forecast(0)
    np.testing.assert_array_equal(forecast.price_high, forecast.price)
    np.testing.assert_array_equal(forecast.power_load_low, forecast.power_load_high)


def test_blank_has_only_what_is_named(load):
    task = load(f"{BLANK}[hub.grid]\nimport_mw = 3\n{LOAD}[series.price]\nvalue = 50")
    assert task.warnings == () and task.hub.battery == fx.Store(0, 0, 0, 1, 1, 0.5)
    result = fx.evaluate("idle", task, episodes=1)
    assert (result.cost[0], result.hindsight.cost[0]) == pytest.approx((2400, 2400), rel=1e-6)


def test_a_tariff_follows_the_local_clock_and_the_last_rate_counts(load):
    task = load(
        f"{BLANK}{LOAD}[series.price]\ntariff = [{{ value = 10 }},\n"
        '{ value = 30, hours = [7.5, 19], weekdays = "mon-fri" },\n'
        '{ value = 5, hours = [23, 2], weekdays = ["sun"], months = "nov-mar" }]'
    )
    price = dict(zip(map(str, task.dates), task.series["price"].tolist(), strict=True))
    assert price["2024-03-15"] == [10] * 7 + [20] + [30] * 11 + [10] * 5
    assert price["2024-03-16"] == [10] * 24
    assert price["2024-03-17"] == [5] * 2 + [10] * 21 + [5]
    # Days stay in standard time, in which a summer's rates start an hour earlier.
    assert price["2024-04-02"] == [10] * 6 + [20] + [30] * 11 + [10] * 6
    assert price["2024-04-07"] == [10] * 24
    np.testing.assert_array_equal(task.series["price_forecast"], task.series["price"])


def test_a_tariff_by_the_hour_needs_no_dates_and_has_no_noise():
    rates = [{"value": 10}, {"value": 40, "hours": (12, 24)}]
    day = fx.make_task("uncertain", tariffs={"price": rates}).episode("train", 3)
    assert day.actual.price.tolist() == day.forecasts[0].price.tolist() == [10] * 48 + [40] * 48


def test_dates_choose_the_days_and_weeks_count_from_the_first(load):
    task = load(f"dates = [2024-03-13, 2024-04-05]\n{BLANK}{LOAD}")
    assert task.labels("test", task.indices("test")) == ["2024-04-03", "2024-04-04", "2024-04-05"]


def tariff(*rates):
    return f"[series.price]\ntariff = [{', '.join(f'{{ {rate} }}' for rate in rates)}]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[hub.chp.commitment]\nstart_costs = 1", "Did you mean 'start_cost'"),
        ("[hub.chp.commitment]\nmin_up_hours = -1", r"\[hub.chp.commitment\].*min_up_hours"),
        ("[hub.chp]\ncommitment = true", "must be a table"),
        ("[hub.heat_pump]\ncop = 0", r"\[hub.heat_pump\].*cop"),
        ("[series.cop]\nvalue = 0", "value of cop"),
        ('[series.cop]\nfile = "days.csv"\ncolumn = "cop"\nscale = -1', "cop runs from -3.28"),
        ('[series.cop_forecast]\nfile = "days.csv"\ncolumn = "cop"', "but cop is not"),
        ("[series.cop]\nknown = true", "no such series"),
        ('[series.price]\nknown = "yes"', "true or false"),
        ("[series.heat_load]\nknown = false", "no dates"),
        (f"{LOAD}known = true\n{LOAD.replace('load]', 'load_low]')}", "remove power_load_forecast"),
        (f"{LOAD}base_scale = 2", "no base scale"),
        ('base = "blank"', "no days of its own"),
        (f"{BLANK}{LOAD}[series.wind]\nscale = 2", "nothing to scale"),
        ("dates = [2024-01-01, 2024-02-01]", "none is given"),
        (f"dates = [2020-01-01, 2020-02-01]\n{LOAD}", "dates holds no day"),
        (tariff("value = 1, hours = [0, 7]"), "no rate for mon 07:00"),
        (tariff("value = 1, hours = [0, 7]", "value = 2"), "rate 1 never applies"),
        (tariff("value = 1", "value = 2, hours = [7, 7]"), "rate 2.*ends where it starts"),
        (tariff("value = 1", "value = 2, hours = [7, 25]"), "hours"),
        (tariff("value = 1", "value = 2, weekdays = [1, 5]"), "must be names"),
        (tariff("value = 1", 'value = 2, weekday = "sun"'), "Did you mean 'weekdays'"),
        (tariff("value = 1", 'value = 2, weekdays = "sun"'), "have no dates"),
        (tariff("value = 1") + "\nvalue = 3", "just one of"),
        ("shortage_price = 60\n[hub.grid]\nimport_fee = 40", "with its fees.*67"),
        ("shortage_price = 90\n[hub.heat_pump]\npower_mw = 1\ncop = 0.25", "reach 108"),
        ("shortage_price = 1000\n[hub.boiler]\ncost_per_mwh = 1500", "marginal fuel cost"),
        ("shortage_price = 1000\n[hub.chp]\npower_quadratic = 3", "fuel cost.*reach 1496"),
    ],
)
def test_a_bad_setting_is_named(load, text, cause):
    with pytest.raises(fx.InputError, match=cause):
        load(text)


def test_the_default_shortage_price_rises_above_dear_fuel():
    devices = {"chp": fx.Chp(((0, 0),), fixed_per_hour=0), "boiler": fx.Boiler(0, 150, 1500)}
    hub, held = fx.Hub(**devices, grid=fx.Grid(600)), {"price": 400, "heat_load": 100}
    task = fx.make_task(hub=hub, constants=held, step_minutes=60)
    assert "rose to 3000, twice the highest marginal fuel cost" in task.remarks[0]
    result = fx.evaluate("mpc-24", task, episodes=1)
    assert result.regret_pct < 0.005 and not result.hindsight.unserved_mwh.any()


def test_the_campus_starts_from_blank_and_raises_no_warning():
    task = fx.load_task(EXAMPLES / "own_hub" / "campus.toml")
    assert (task.base, task.warnings) == ("blank", ())
    log = fx.evaluate("greedy", task, episodes=1).log(0)
    assert log["heat_pump_power"].max() > 0 and "grid_export" in log


def test_the_measured_site_costs_what_an_independent_model_found(outside_data, tmp_path):
    text = (EXAMPLES / "measured_site" / "site.toml").read_text()
    folder = (outside_data / "site").resolve().as_posix()
    (tmp_path / "site.toml").write_text(text.replace('"data/', f'"{folder}/'))
    task = fx.load_task(tmp_path / "site.toml")
    assert (len(task.dates), task.count("test"), task.warnings) == (365, 91, ())
    costs = fx.hindsight(task, episodes=3).cost
    np.testing.assert_allclose(costs, [907.75, 1476.05, 1456.28], rtol=2e-4)
