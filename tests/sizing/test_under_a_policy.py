"""The designs' simulations, the recommendation, and the command."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.sizing.study import SizingStudy
from sites import dated_site
from sizing_sites import BATTERY, DAYS, TIMES, evening_site

pytestmark = pytest.mark.slow

SAMPLE = Path(__file__).parent / "samples" / "sizing-format-1.json"
OFFERS = {
    "interest": 0.05,
    "battery": {"cost_per_mwh": 30_000, "cost_per_mw": 20_000, "years": 15, "max_mwh": 1},
    "engine": {"cost_per_mw": 100_000, "years": 15, "max_mw": 1.5},
    "solar": {"cost_per_mw": 500_000, "years": 25, "max_mw": 3},
}


def test_a_policy_that_leaves_the_battery_idle_is_told_to_buy_nothing():
    steps = []
    result = fx.size(evening_site(), "idle", **DAYS, progress=lambda *step: steps.append(step))
    assert [design.sizes["battery_mwh"] for design in result.designs] == [0, 4, 2, 6]
    best = result.designs[1]
    assert (best.saving, best.payback_years) == (pytest.approx(0), None)
    assert best.hindsight.saving == pytest.approx(292_000)
    assert result.recommended is result.nothing
    assert result.recommendation.startswith("Buy nothing: under idle")
    assert steps[-1] == (9, 9) and all(done < total for done, total in steps[:-1])


def test_a_planner_that_knows_the_prices_earns_what_hindsight_does():
    task = evening_site(known=("price", "power_load"))
    result = fx.size(task, start="2023-03-01", end="2023-03-01", workers=1)
    assert result.recommended.sizes == {"battery_mwh": 4, "battery_mw": 1}
    assert result.recommended.saving == pytest.approx(292_000, rel=1e-4)
    assert result.recommendation.startswith(
        "Buy the battery (4 MWh, 1 MW) for EUR 450,000: under mpc-forecast, that saves EUR 29"
    )


def test_a_hub_built_with_a_designs_sizes_gives_its_bill():
    # These days lie in summer time, so the run also takes hours from the rows beside them.
    task, days = dated_site(), {"start": "2024-04-08", "end": "2024-04-09"}
    result = fx.size(task, "greedy", sizing=OFFERS, **days, workers=2)
    assert len(result.designs) == 7
    assert result.recommended.yearly_cost == min(design.yearly_cost for design in result.designs)
    for design in result.designs:
        assert fx.simulate("greedy", result.task(design), **days).total == design.bill
        assert design.hindsight.bill <= design.bill + 1e-6
    design, hub = result.designs[1], task.hub
    mwh, mw, engine_mw, solar_mw = design.sizes.values()
    battery = replace(hub.battery, capacity_mwh=mwh, charge_mw=mw, discharge_mw=mw)
    converters = {**hub.converters, "engine": replace(hub.converters["engine"], max_mw=engine_mw)}
    solar = {name: solar_mw * x for name, x in task.series.items() if name.startswith("solar")}
    hub = replace(hub, battery=battery, converters=converters, solar_mw=solar_mw)
    by_hand = replace(task, hub=hub, series=task.series | solar)
    assert fx.simulate("greedy", by_hand, **days).total == pytest.approx(design.bill, rel=1e-9)


def test_a_planner_runs_a_hub_whose_engine_is_not_bought():
    offers = {"interest": 0, "engine": {"cost_per_mw": 1e9, "years": 1}}
    result = fx.size(dated_site(), sizing=offers, start="2024-01-08", end="2024-01-08")
    items = result.recommended.itemised.items
    assert (items["starts"], items["upkeep"], items["shortage"]) == (0, 0, 0)


def test_late_readings_turn_the_guard_on_unless_it_is_refused():
    task = evening_site(more={"power_load": 1 + 0.1 * np.sin(np.arange(len(TIMES)))})
    late = fx.size(task, "greedy", **DAYS, readings="previous")
    assert late.guard and late.task().readings == "previous"
    assert "The guard is on" in " ".join(late.assumptions)
    assert "Readings are late" in " ".join(late.assumptions)
    assert not fx.size(task, "greedy", **DAYS, readings="previous", guard=False).guard
    assert not fx.size(task, "greedy", **DAYS).guard


def test_a_leap_year_is_one_year_and_the_typical_week_starts_on_a_monday():
    task = replace(dated_site("2024-01-01", "2024-12-31"), sizing=OFFERS)
    study = SizingStudy.of(task, None, None)
    assert (study.years, study.days) == (1, 366)
    week = np.unique(study.span.local_dates[study.typical_week]).tolist()
    assert [day.weekday() for day in week] == list(range(7))


def shape(value):
    """The keys of a JSON document, without its values."""
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    return shape(value[-1]) if isinstance(value, list) and value else None


def test_the_command_writes_the_documented_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = [250 if 17 <= time.hour < 21 else 50 for time in TIMES]
    rows = (f"{time.isoformat()},1,{price}" for time, price in zip(TIMES, prices, strict=True))
    Path("site.csv").write_text("\n".join(["time,load,price", *rows]))
    offer = ", ".join(f"{key} = {value}" for key, value in BATTERY.items())
    Path("site.toml").write_text(
        'base = "blank"\ntimezone = "UTC"\nstep_minutes = 60\n'
        "[hub]\ngrid.import_mw = 5\nbattery.initial_fraction = 0\n"
        '[series]\npower_load = { file = "site.csv", column = "load", unit = "MW" }\n'
        'price = { file = "site.csv", column = "price", known = true }\n'
        f"[sizing]\ninterest = 0.05\nbattery = {{ {offer} }}\n"
    )
    words = "size --task site.toml --policy idle --to 2023-03-02 --json a.json --html a.html"
    for status in 0, 2:
        with pytest.raises(SystemExit) as ended:
            main([*words.split(), "--plot", "a.png"])
        assert ended.value.code == status
    printed = capsys.readouterr()
    assert printed.out.startswith("Buy nothing: under idle") and "292,000" in printed.out
    assert "--force" in printed.err
    written, sample = (json.loads(path.read_text("utf-8")) for path in (Path("a.json"), SAMPLE))
    assert shape(written) == shape(sample) and written["format"] == sample["format"]
    assert written["recommended"] in written["designs"]
    assert written["hindsight"]["sizes"] == pytest.approx({"battery_mwh": 4, "battery_mw": 1})
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "<h1>Buy nothing" in Path("a.html").read_text("utf-8")
