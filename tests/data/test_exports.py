"""Operators' own downloads, against figures published with them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix


def load(folder, name, file, column, zone, step=60):
    days = read_dated({name: SeriesSpec(file=file, column=column)}, folder / "exports", zone, step)
    return days, days.reports[name]


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_entsoe_prices_follow_summer_time_though_the_header_says_cet(outside_data, zone):
    file = "entsoe__day-ahead-prices-2019.csv"
    days, report = load(outside_data, "price", file, "Day-ahead Price [EUR/MWh]", zone)
    assert (report.count, round(report.mean, 4), report.minimum) == (8760, 37.6666, -90.01)
    in_order = pd.read_csv(outside_data / "exports" / file).iloc[:, 1].dropna()
    assert days.values["price"].ravel().tolist() == in_order.tolist()


def test_smard_prices_despite_a_wrong_end_stamp(outside_data):
    file = "smard__prices-2023-2024.csv"
    days, report = load(outside_data, "price", file, "Deutschland/Luxemburg", "Europe/Berlin")
    assert (report.count, round(report.mean, 4)) == (17544, 86.8323)
    assert (report.minimum, report.maximum, report.filled) == (-500, 936.28, ())
    in_order = pd.read_csv(outside_data / "exports" / file, sep=";", decimal=",").iloc[:, 2]
    np.testing.assert_allclose(days.values["price"].ravel(), in_order)


def test_elia_solar_newest_first_with_partial_days(outside_data):
    file = "elia__ods032-solar.csv"
    days, report = load(outside_data, "solar", file, "Measured & Upscaled", "Europe/Brussels", 15)
    assert (report.count, report.maximum, report.step_minutes) == (11712, 1305.551, 15)
    assert list(days.left_out) == [dt.date(2025, 8, 31), dt.date(2025, 12, 31)]
    assert 44 <= days.values["solar"].mean(axis=0).argmax() <= 53


def test_four_estonian_files_make_one_set_of_days(outside_data):
    columns = {
        "wind": ("actual-generation", "Wind Onshore - Actual Aggregated [MW]"),
        "solar_forecast": ("wind-solar-forecast", "Generation - Solar [MW] Day Ahead/ BZN|EE"),
        "power_load": ("load", "Actual Total Load [MW] - BZN|EE"),
        "price": ("prices", "Day-ahead Price (EUR/MWh)"),
    }
    specs = {
        name: SeriesSpec(file=f"entsoe__ee-{file}-2024.csv", column=column)
        for name, (file, column) in columns.items()
    }
    days = read_dated(specs, outside_data / "exports", "Europe/Tallinn", 15)
    wind, load, price = (days.reports[name] for name in ("wind", "power_load", "price"))
    assert (wind.count, len(wind.filled), load.count, len(load.filled)) == (8783, 1, 8782, 2)
    assert (price.count, round(price.mean, 4)) == (8784, 87.2620)
    assert (price.minimum, price.maximum) == (-19.96, 1896)
    # The stamps are UTC, so Tallinn's 2 January starts with the file's hour 22.
    hourly = pd.read_csv(outside_data / "exports" / specs["price"].file).iloc[22:-2, 4]
    assert days.values["price"].ravel()[::4].tolist() == hourly.tolist()


def test_the_authors_workbooks(outside_data):
    file = outside_data / "flexeh" / "Realtime_Wind_Data.xlsx"
    days = read_matrix("wind", SeriesSpec(file=file.name), file.parent)
    assert days.shape == (100, 96)
    np.testing.assert_array_equal(days, pd.read_excel(file, header=None, engine="openpyxl"))
