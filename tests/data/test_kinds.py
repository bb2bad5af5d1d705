"""The kinds of series, and the units of each."""

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, frame_to_days, read_dated, read_matrix, series_kind
from flexeh_gym.errors import InputError

TIMES = pd.date_range("2024-01-15", periods=96, freq="15min")
# From the definitions: a Btu is 1055.056 J, a pound 453.592 g, a ton of cooling 12,000 Btu/h.
MMBTU, POUND, TON = 0.29307107, 0.45359237e-3, 3.5168528e-3


def table(header, value=50):
    return pd.DataFrame({"t": TIMES, header: value})


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("power", "wind solar_forecast wind_low cold_load heat_load_forecast co2_load"),
        ("price", "price price_high gas_price gas_export_price_forecast solar_price"),
        ("intensity", "co2 gas_co2 co2_forecast"),
        ("share", "engine_available grid_available wind_available_forecast"),
        ("factor", "cop chiller_cop_forecast engine_heat wind_yield load_factor download"),
    ],
)
def test_the_kind_follows_from_the_name(kind, names):
    assert {series_kind(name) for name in names.split()} == {kind}


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("gas_price", "NBP (p/therm)", 0.5 / (MMBTU / 10)),
        ("gas_price", "NBP [GBp/th]", 0.5 / (MMBTU / 10)),
        ("gas_price", "Spot (Dollars per Million Btu)", 50 / MMBTU),
        ("gas_price", "NBP (pence per therm)", 0.5 / (MMBTU / 10)),
        ("gas_price", "Spot $/Dth", 50 / MMBTU),
        ("gas_price", "Hub [AUD/GJ]", 180),
        ("co2_price", "EUA [EUR/t]", 50),
        ("co2_price", "EUA (€/tCO2e)", 50),
        ("co2", "Intensity gCO₂eq/kWh (direct)", 0.05),
        ("co2", "Faktor [g CO2-Äq./kWh]", 0.05),
        ("co2", "intensity_g_per_kwh", 0.05),
        ("co2", "MOER (lbs/MWh)", 50 * POUND),
        ("gas_co2", "Factor [kg CO2e/MWh]", 0.05),
        ("gas_co2", "Factor [t/TJ]", 0.18),
        ("gas_co2", "Factor (kg CO2 per MMBtu)", 0.05 / MMBTU),
        ("cold_load", "Load (RT)", 50 * TON),
        ("cold_load", "Load [TR]", 50 * TON),
        ("cold_load", "plant_tons", 50 * TON),
        ("water_load", "Chiller (tons)", 50 * TON),
        ("cold_load", "Load (tons of refrigeration)", 50 * TON),
        ("cold_load", "Load [ton-hours]", 200 * TON),
        ("cold_load", "Load [kWh]", 0.2),
        ("cold_load", "RT load (MW)", 50),
        ("power_load", "Load (TR)", 50),
        ("engine_available", "Availability [%]", 0.5),
        ("grid_available", "available_pct", 0.5),
        ("chiller_cop", "COP [-]", 50),
        ("engine_heat", "Ratio", 50),
    ],
)
def test_units_are_converted(read, name, header, expected):
    days = read(table(header), name=name, column=header)
    np.testing.assert_allclose(days.values[name], np.full((1, 24), expected), rtol=1e-6)


def test_percent_signs_in_cells(read):
    assert read(table("v", "87.5 %"), name="grid_available").values["grid_available"][0, 0] == 0.875


@pytest.mark.parametrize("name", ["gas_price", "co2", "engine_available", "chiller_cop", "x_load"])
@pytest.mark.parametrize("step", [5, 60])
def test_every_kind_is_resampled_as_a_mean_over_time(read, name, step):
    days = read(table("v", [0.2, 0.4, 0.6, 1] * 24), name=name, step=step)
    expected = [0.55] if step == 60 else np.repeat([0.2, 0.4, 0.6, 1], 3)
    np.testing.assert_allclose(days.values[name][0], np.tile(expected, 24))


@pytest.mark.parametrize("name", ["gas_price", "co2", "co2_price", "a_available", "a_cop", "ratio"])
@pytest.mark.parametrize(
    ("header", "settings"), [("v [kWh]", {}), ("v", {"unit": "kWh"}), ("v", {"cumulative": True})]
)
def test_only_a_power_is_read_from_energies(tmp_path, name, header, settings):
    table(header, 1).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=r"kWh|no power"):
        read_dated({name: SeriesSpec(file="a.csv", column="v", **settings)}, tmp_path, strict=True)


def test_a_free_name_is_a_power_where_its_file_says_so_unless_strict(tmp_path):
    (tmp_path / "a.csv").write_text("All values in kW\n" + table("v").to_csv(index=False))
    specs = {"demand": SeriesSpec(file="a.csv", column="v")}
    days = read_dated(specs, tmp_path)
    assert days.values["demand"][0, 0] == 0.05 and "power" in days.reports["demand"].notes[0]
    assert read_dated(specs, tmp_path, strict=True).values["demand"][0, 0] == 50


@pytest.mark.parametrize(
    ("name", "header"),
    [
        *(("gas_price", f"v {unit}") for unit in ("EUR/m³", "($/Mcf)", "[ct/l]", "USD/t", "€/kg")),
        ("oil_price", "Price per litre"),
        ("oil_price", "v (ppl)"),
        ("gas_price", "v (Dollars per Thousand Cubic Feet)"),
        *(("gas_load", f"v {unit}") for unit in ("m3", "[Nm³]", "(CCF)", "(tons)", "[l]")),
    ],
)
def test_an_amount_of_fuel_needs_its_heating_value(read, name, header):
    with pytest.raises(InputError, match=r"heating value.*unit = .*scale = "):
        read(table(header), name=name, column=header)


@pytest.mark.parametrize(
    ("name", "title"), [("gas_price", "Gas tariff, EUR per m3"), ("gas_load", "Gas use in m3")]
)
def test_a_title_that_gives_a_volume_is_refused(read, name, title):
    with pytest.raises(InputError, match="heating value"):
        read(f"{title}\n" + table("v").to_csv(index=False), name=name)


def test_shares_and_intensities_in_another_unit_are_refused_from_any_source(tmp_path):
    with pytest.raises(InputError, match="engine_available reaches 95"):
        frame_to_days(pd.DataFrame({"engine_available": 95}, TIMES))
    np.savetxt(tmp_path / "a.csv", np.full((2, 24), 350), delimiter=",")
    with pytest.raises(InputError, match="co2 reaches 350"):
        read_matrix("co2", SeriesSpec(file="a.csv"), tmp_path)
    days = read_matrix("co2", SeriesSpec(file="a.csv", unit="g/kWh"), tmp_path)
    np.testing.assert_allclose(days, 0.35)
