from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx

TIME = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
PAPER, BLANK = fx.Hub(), fx.base_hub("blank")
SMALL = replace(BLANK, grid=fx.Grid(2), boiler=fx.Boiler(0, 2, 50, 0))
STORE = fx.Store(2, 1, 1)


def site(base="blank", hub=SMALL, constants=None, **series):
    data = pd.DataFrame({"power_load": 1.0, "heat_load": 1.0, "price": 90.0} | series, TIME)
    return fx.make_task(base, hub=hub, data=data, constants=constants, step_minutes=60)


@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize("name", fx.BUILTIN_TASKS)
def test_a_built_in_task_has_nothing_to_remark(name, step):
    assert fx.make_task(name, step_minutes=step).remarks == ()


def test_sound_changes_raise_no_warning():
    larger = replace(PAPER, battery=fx.Store(3200, 800, 800), grid=fx.Grid(600))
    tasks = [site(), site(solar=0.8), fx.make_task("rts", hub=larger)]
    tasks.append(site("paper", SMALL))
    assert [task.warnings for task in tasks] == [()] * 4


def test_a_small_site_is_told_all_that_it_inherited():
    task = site("paper", replace(PAPER, chp=fx.Chp(((0, 0),))))
    text = " ".join(task.warnings)
    assert "[hub.chp] fixed_per_hour = 4,000 is inherited" in text
    for part in (
        "series wind",
        "series solar",
        "[hub.boiler] fixed_per_hour",
        "[hub.grid] import_mw",
    ):
        assert part in task.warnings[0]
    assert "[hub.battery] capacity_mwh (800 MWh)" in text and "[hub.thermal] charge_mw" in text
    assert "vertices" not in text and "series power_load" not in text
    result = fx.evaluate("idle", task, episodes=1)
    assert all(any(each in remark for remark in result.remarks) for each in task.warnings)


def test_a_small_chp_on_the_market_is_told_its_start_cost():
    market = fx.base_hub("market")
    hub = replace(market, chp=replace(market.chp, vertices=((0, 1), (1, 1))))
    text = " ".join(fx.make_task("market", hub=hub).warnings)
    assert "start_cost = 15,000 is inherited" in text and "[hub.heat_pump] power_mw" in text


def test_a_matrix_of_another_size_warns_until_the_base_is_scaled(tmp_path):
    task = fx.make_task(data={"power_load": np.full((5, 96), 2.4)})
    text = " ".join(task.remarks)
    assert "but power_load_forecast 33" in text and "on the training days" in text
    np.savetxt(tmp_path / "load.csv", np.full((5, 96), 2.4), delimiter=",")
    (tmp_path / "t.toml").write_text('[series.power_load]\nfile = "load.csv"\nbase_scale = 0.007')
    scaled = fx.load_task(tmp_path / "t.toml")
    assert {*scaled.episode().actual.power_load} == {2.4}
    for load in scaled.episode().forecasts[0].power_load, scaled.episode("train").actual.power_load:
        assert load[0] == pytest.approx(273 * 0.007)
    assert "averages" not in " ".join(scaled.warnings)


def changed(**devices):
    return {"hub": replace(SMALL, **devices)}


SELLS = changed(grid=fx.Grid(2, export_mw=1))


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"cop": 3.0}, "no effect: the series cop"),
        ({"constants": {"export_price": 40}}, "no effect: the series export_price"),
        (changed(grid=fx.Grid(2, export_fee=3)), "no effect: [hub.grid] export_fee"),
        (changed(heat_pump=fx.HeatPump(0, 4)), "no effect: [hub.heat_pump] cop"),
        (changed(heat_pump=fx.HeatPump(1, 4)) | {"cop": 3.0}, "the series cop overrides it"),
        (changed(battery=fx.Store(2, 0, 0)), "Without [hub.battery] power_mw"),
        (changed(thermal=fx.Store(0, 1, 1)), "Without [hub.thermal] capacity_mwh"),
        (changed(battery=replace(STORE, final_fraction=0.5)), "Without [hub.battery] final_price"),
        (changed(battery=replace(STORE, final_price=9)), "Without [hub.battery] final_fraction"),
        (changed(chp=replace(BLANK.chp, power_linear=9)), "Without [hub.chp] vertices"),
        (changed(wind_mw=2), "wind_mw has no effect"),
        (changed(boiler=fx.Boiler(0, 2, 0, 0)), "Energy is free"),
        (changed(grid=fx.Grid(1e6)), "an agent can hardly learn"),
        (SELLS | {"export_price": 120.0}, "above what import costs in 100%"),
        (SELLS | {"export_price": 0.08}, "export_price averages 0.08"),
        ({"solar": 800.0}, "solar peaks at 800 MW"),
        ({"heat_load_forecast": 1000.0}, "but heat_load_forecast 1,000"),
        (changed(heat_pump=fx.HeatPump(0.01, 35)), "makes 35 MWh of heat"),
        ({"price": np.where(TIME.day > 27, -700, 60)}, "Prices reach -700"),
        ({"heat_load": 2.5}, "heat_load is beyond the hub's capacity"),
    ],
)
def test_each_mistake_gets_its_one_warning(settings, warning):
    (found,) = site(**settings).warnings
    assert warning in found


def test_the_new_devices_count_towards_capacity_and_must_run_output():
    chp = fx.Chp(((0.5, 1.5), (1, 2)), 0, 80, 0, 0, 0, 0)
    assert "below the must-run output" in site(**changed(chp=chp)).warnings[0]
    switching = replace(chp, commitment=fx.Commitment())
    assert not site(**changed(chp=switching)).warnings
    assert not site(**changed(chp=chp, grid=fx.Grid(2, export_mw=1))).warnings
    assert not site(**changed(heat_pump=fx.HeatPump(0.2)), heat_load=2.5).warnings


def test_the_papers_costs_beside_prices_in_another_currency_are_named():
    text = " ".join(fx.make_task(constants={"price": 900}).warnings)
    assert "another currency: [hub.chp] power_linear (14)" in text


@pytest.mark.parametrize(
    ("drawn", "factor", "odd"),
    [("gas", 90, True), ("gas", "share", True), ("gas", 1.7, False), ("power", 6, False)],
)
def test_a_factor_typed_as_a_percentage_is_named(drawn, factor, odd):
    converters = {"heater": fx.Converter(drawn, {"heat": factor}, 1)}
    devices = changed(converters=converters, connections={"gas": fx.Connection(5)})
    task = site(**devices, gas_price=40, **({"share": 90} if factor == "share" else {}))
    assert ("If that is a percentage, write 0.9." in " ".join(task.warnings)) == odd


def test_one_day_without_a_past_is_no_sign_of_a_wrong_unit():
    day = pd.DataFrame({"power_load": 1.0, "solar": 0.5, "price": 90.0}, TIME[:24])
    one_day = fx.make_task("blank", hub=SMALL, data=day)
    assert "solar_forecast" not in " ".join(one_day.warnings)
    other_unit = fx.make_task("blank", hub=SMALL, data=day.assign(solar_forecast=500))
    assert "but solar_forecast 500" in " ".join(other_unit.warnings)


@pytest.mark.parametrize(
    "device",
    [
        {"converters": {"heater": fx.Converter("power", {"heat": 1}, 2)}},
        {"heat_pump": fx.HeatPump(1)},
        {"heat_pump": fx.HeatPump(0.01), "stores": {"second": replace(STORE, carrier="power")}},
    ],
)
def test_whatever_draws_power_is_a_use_for_renewables(device):
    assert not site(**changed(**device), power_load=0.0, solar=1.5).warnings
    assert "solar peaks at 1,500" in site(**changed(**device), power_load=0, solar=1500).warnings[0]


def test_a_site_off_the_grid_is_measured_by_its_renewables():
    assert not site(**changed(grid=fx.Grid(0), battery=STORE), solar=1.5).warnings


@pytest.mark.parametrize("text", ["", "# Later.", "format = 1\n[hub.grid]\n[series]"])
def test_a_task_file_that_sets_nothing_is_named(tmp_path, text):
    (file := tmp_path / "site.toml").write_text(text)
    warning = 'site.toml sets nothing, so it is the built-in task "paper".'
    assert fx.load_task(file).remarks == (f"Warning: {warning}",)
    file.write_text('base = "paper"')
    assert fx.load_task(file).remarks == ()


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ('base =\xa0"paper"', r"""'base =\xa0"paper"', which holds: no-break space."""),
        ("base = “paper”", "holds: left double quotation mark, right double quotation mark."),
        ("base = paper", "The line is 'base = paper'."),
    ],
)
def test_a_line_that_is_no_toml_is_shown(tmp_path, line, shown):
    (file := tmp_path / "site.toml").write_text(f"days = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(fx.InputError, match="line 2") as caught:
        fx.load_task(file)
    assert shown in str(caught.value)
