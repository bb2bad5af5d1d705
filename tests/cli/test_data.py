import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx


def write_site(top="", load=300.0, price=40.0):
    time = pd.date_range("2024-03-10", periods=24 * 30, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"Time": time, "Load": load, "Price": price})
    table["Load"] *= 1 + 0.1 * np.sin(np.arange(len(time)))
    table.loc[[50, *range(100, 105)], "Load"] = np.nan
    table.to_csv("site.csv", index=False)
    Path("site.toml").write_text(
        f'timezone = "Europe/Berlin"\n{top}\n'
        '[series.power_load]\nfile = "site.csv"\ncolumn = "Load"\n'
        '[series.price]\nfile = "site.csv"\ncolumn = "Price"\n'
    )


@pytest.mark.slow
def test_it_reports_what_was_filled_and_left_out(flexeh):
    write_site()
    printed = flexeh("data", "site.toml", "--plot", "site.png")
    assert "2024-03-12 02:00" in printed.split("Filled")[1]
    assert "2024-03-14" in printed.split("Left out")[1]
    assert "Warnings" not in printed and Path("site.png").stat().st_size > 10_000


def test_the_csv_holds_the_days_as_played_and_reads_back_as_the_same_task(flexeh):
    write_site()
    flexeh("data", "site.toml", "--csv", "days.csv")
    table, task = pd.read_csv("days.csv"), fx.load_task("site.toml")
    assert table["time"][1] == "2024-03-10T00:15:00+01:00"
    assert table["time"].iloc[-1].endswith("23:45:00+01:00")
    np.testing.assert_allclose(table["power_load"][:96], task.episode("all", 0).actual.power_load)
    tables = (
        f'[series.{name}]\nfile = "days.csv"\ncolumn = "{name}"\n' for name in table.columns[1:]
    )
    Path("again.toml").write_text('timezone = "Europe/Berlin"\n' + "".join(tables))
    assert fx.load_task("again.toml").fingerprint == task.fingerprint


@pytest.mark.parametrize(
    ("site", "warning"),
    [
        ({"load": 700.0}, "power_load is beyond the hub's capacity"),
        ({"load": 300_000.0}, "Likely a wrong unit"),
        ({"load": 30.0}, "below the must-run output"),
        ({"price": 0.04}, "price averages 0.04"),
        ({"price": 800.0, "top": "shortage_price = 1000"}, "near the shortage price"),
    ],
)
def test_it_warns_before_training(flexeh, site, warning):
    write_site(**site)
    assert warning in flexeh("data", "site.toml").split("Warnings")[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", fx.BUILTIN_TASKS)
def test_built_in_tasks_raise_no_warning(flexeh, name):
    assert "Warnings" not in flexeh("data", name, "--csv", "days.csv")
    assert len(pd.read_csv("days.csv")) == 96 * (
        366 if name in ("rts", "market", "district") else 100
    )


@pytest.mark.slow
def test_four_estonian_exports_run_as_one_task(flexeh, outside_data):
    series = {
        "wind": ("actual-generation", "Wind Onshore - Actual Aggregated [MW]"),
        "solar": ("actual-generation", "Solar - Actual Aggregated [MW]"),
        "wind_forecast": (
            "wind-solar-forecast",
            "Generation - Wind Onshore [MW] Day Ahead/ BZN|EE",
        ),
        "solar_forecast": ("wind-solar-forecast", "Generation - Solar [MW] Day Ahead/ BZN|EE"),
        "price": ("prices", "Day-ahead Price (EUR/MWh)"),
        "power_load": ("load", "Actual Total Load [MW] - BZN|EE"),
    }
    folder = (outside_data / "exports").resolve().as_posix()
    tables = (
        f'[series.{name}]\nfile = "{folder}/entsoe__ee-{file}-2024.csv"\ncolumn = "{column}"\n'
        for name, (file, column) in series.items()
    )
    Path("ee.toml").write_text('timezone = "UTC"\n' + "".join(tables) + "scale = 0.3")
    printed = flexeh(
        "eval", "--task", "ee.toml", "--split", "all", "--policy", "greedy", "--json", "out.json"
    )
    assert "shortage price rose to 3792" in printed
    written = json.loads(Path("out.json").read_text())
    excess = np.subtract(written["policies"]["greedy"]["cost"], written["hindsight"]["cost"])
    assert len(excess) == 366 and excess.min() > -0.05


@pytest.mark.slow
def test_it_shows_the_new_series_and_warns_of_one_that_nothing_uses(flexeh):
    write_site("[series.cop]\nvalue = 2.5\n[series.export_price]\ntariff = [{ value = 12 }]")
    printed = flexeh("data", "site.toml", "--csv", "days.csv", "--plot", "site.png")
    rows = [line.split() for line in printed.splitlines()]
    assert ["cop", "no", "unit", "2.50", "2.50", "2.50", "known"] in rows
    assert "From task paper: wind, solar, heat_load." in printed
    assert "no effect: the series cop" in " ".join(printed.split("Warnings")[1].split())
    assert set(pd.read_csv("days.csv")["export_price"]) == {12}


def test_days_that_are_left_out_for_one_reason_take_one_line(flexeh):
    write_site()
    table = pd.read_csv("site.csv")
    table.loc[24 * 26 :, "Price"] = np.nan
    table.to_csv("site.csv", index=False)
    assert "2024-04-05 to 2024-04-08 (4 days): price ends" in flexeh("data", "site.toml")


def test_meters_and_a_monthly_price_make_one_task(flexeh):
    files = (Path(__file__).parents[1] / "data" / "files").as_posix()
    registers = 'where = { Register = ["Offtake day", "Offtake night"] }'
    Path("site.toml").write_text(
        f"""base = "blank"
        timezone = "Europe/Berlin"
        hub.grid.import_mw = 500
        [series]
        heat_load = {{ file = "{files}/dated-day-rows.csv", day_rows = true }}
        power_load = {{ file = "{files}/registers-in-rows.csv", column = "Volume", {registers} }}
        price = {{ file = "{files}/price-by-month.csv", column = "Price", hold = true }}
        """
    )
    printed = flexeh("data", "site.toml", "--csv", "days.csv")
    noon = pd.read_csv("days.csv", index_col="time").loc["2024-01-15T12:00:00+01:00"]
    assert noon[["heat_load", "power_load", "price"]].tolist() == pytest.approx([220, 0.22, 220])
    assert "Left out" not in printed


def test_it_warns_of_a_matrix_whose_dates_are_dropped(flexeh):
    file = (Path(__file__).parents[1] / "data" / "files" / "dated-day-rows.csv").as_posix()
    Path("site.toml").write_text(f'series.power_load.file = "{file}"')
    assert "day_rows = true" in " ".join(flexeh("data", "site.toml").split("Warnings")[1].split())
