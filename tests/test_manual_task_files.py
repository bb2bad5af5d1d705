"""The manual's task files load as printed, and mean what their pages say."""

import re
import runpy
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.hub.tables import changed

ROOT = Path(__file__).parents[1]


def printed(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    (block,) = re.findall(r"^```toml\n(.*?)^```", text, re.M | re.S)
    return block


def loaded(folder, text):
    (folder / "task.toml").write_text(text, "utf-8")
    return fx.load_task(folder / "task.toml")


def write_year(path, year, columns):
    time = pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h", tz="Europe/Berlin")
    pd.DataFrame(columns, index=time.rename("time")).to_csv(path)


def first_day(task):
    return fx.evaluate("idle", task, episodes=1).frame(0)


def first_step(task):
    env = fx.EnergyHubEnv(task=task)
    env.reset(options={"split": "test", "episode": 0})
    return env.step(0 * env.action_space.sample())[-1]


def test_a_site_with_export_and_a_heat_pump_takes_15_lines(tmp_path):
    shutil.copytree(ROOT / "examples" / "own_hub", tmp_path, dirs_exist_ok=True)
    text = printed("own-data.md")
    task = loaded(tmp_path, text)
    day = first_day(task)
    assert len(text.splitlines()) <= 15 and task.hub.grid.export_mw == 1 and not task.warnings
    assert day.heat_load.min() > 0
    assert list(day.grid_import) == pytest.approx(list(day.power_load + day.heat_load / 3.2))


def test_the_tariff(tmp_path):
    write_year(tmp_path / "wind.csv", 2024, {"MW": 30})
    dated = 'dates = [2024-01-01, 2024-01-31]\n[series.wind]\nfile = "wind.csv"\ncolumn = "MW"\n'
    day = first_day(loaded(tmp_path, 'timezone = "Europe/Berlin"\n' + dated + printed("tasks.md")))
    noon = 180 if day.index[0].weekday() < 5 else 90
    assert list(day.price.iloc[[4 * 2, 4 * 6, 4 * 12, 4 * 20]]) == [60, 90, noon, 90]


def test_files_are_joined_and_columns_added(tmp_path):
    for year in 2023, 2024:
        write_year(tmp_path / f"wind-{year}.csv", year, {"Onshore": 30, "Offshore": 12})
    assert first_step(loaded(tmp_path, printed("data-files.md")))["renewable"] == 42


def test_measured_prices_on_market_are_capped(tmp_path):
    write_year(tmp_path / "smard__day-ahead-prices.csv", 2024, {"Germany/Luxembourg": 80})
    write_year(tmp_path / "smard__imbalance-prices.csv", 2024, {"Price": 2000})
    assert first_step(loaded(tmp_path, printed("market.md")))["price"] == 1500


def test_the_site_that_grows_costs_what_its_page_says():
    text = (ROOT / "docs" / "general-hub.md").read_text("utf-8")
    whole = fx.load_task(ROOT / "examples" / "general_hub" / "brewery.toml")
    hub, costs = fx.base_hub("blank"), []
    for block in re.findall(r"^```toml\n(.*?)^```", text, re.M | re.S):
        hub = changed(hub, tomllib.loads(block)["hub"], "hub")
        costs.append(f"{fx.hindsight(replace(whole, hub=hub)).cost.mean():,.0f}")
    assert f"costs {', '.join(costs[:-1])} and {costs[-1]} EUR" in text
    assert (dict(hub.converters), dict(hub.stores)) == (
        dict(whole.hub.converters),
        dict(whole.hub.stores),
    )


def test_the_table_of_keys_is_that_of_the_code():
    tool = runpy.run_path(str(ROOT / "tools" / "hub_keys.py"))
    assert tool["PAGE"].read_text("utf-8") == tool["page"](), "Run tools/hub_keys.py"
