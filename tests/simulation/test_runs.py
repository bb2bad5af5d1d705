"""A run without a break: what carries over, its bill, and its hindsight."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.planning import chain
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.optimum import optimum
from sites import CHARGES, dated_site, site_data, site_hub

EXAMPLE = Path(__file__).parents[2] / "examples" / "measured_site"


@pytest.mark.slow
def test_the_bill_follows_from_the_csv_across_a_leap_day_and_both_changes_of_the_clock():
    run = fx.simulate("random", dated_site(last="2024-11-05"), "2023-12-20", "2024-11-05")
    x = pd.read_csv(io.StringIO(run.csv()))
    time = pd.to_datetime(x["time"], utc=True)
    assert set(time.diff()[1:]) == {pd.Timedelta(hours=1)}
    assert (x["time"].str[:10] == "2024-02-29").sum() == 24
    local = time.dt.tz_convert("Europe/Berlin").dt
    month = local.strftime("%Y-%m")
    counted = x["grid_import"].where(local.hour.between(7, 18) & (local.day_of_week < 5), 0)
    monthly = (x["grid_import"].groupby(month).max() - 0.1) * [12 / 31, *[1] * 10, 5 / 30]
    yearly = counted.groupby(x["time"].str[:4]).max() * [12 / 365, 310 / 366]
    expected = {
        "grid_energy": x["grid_import"] @ x["price"],
        "grid_fees": 30 * x["grid_import"].sum() + 4 * x["grid_export"].sum(),
        "grid_demand_charge": 3000 * monthly.sum(),
        "grid_demand_charge_2": 9000 * yearly.sum(),
        "grid_export": -x["grid_export"] @ x["price"],
        "gas_energy": 45 * x["gas_import"].sum(),
        "gas_fees": 5 * x["gas_import"].sum(),
        "fuel": 0,
        "upkeep": 3 * x["engine_input"].sum() + 2 * x["engine_on"].sum(),
        "starts": 6 * (np.diff(x["engine_on"], prepend=0) > 0).sum(),
        "wear": 10 * (-x["battery_power"]).clip(0).sum(),
        "shortage": 40_000 * x.filter(regex="^(unserved|dumped)_").sum().sum(),
        "co2": 50 * 0.2 * x["gas_import"].sum(),
        "final_levels": 150 * max(0.3 - x["battery_level"].iloc[-1], 0),
    }
    assert run.bill.items == pytest.approx(expected)
    assert run.bill.co2_t == pytest.approx(0.2 * x["gas_import"].sum())
    months = {name: bill.total for name, bill in run.bill.months.items()}
    assert months == pytest.approx(x["cost"].groupby(month).sum().to_dict())
    # Nothing is reset at midnight.
    moved = np.where(x["battery_power"] > 0, 0.95, 1 / 0.95) * x["battery_power"]
    np.testing.assert_allclose(0.3 + moved.cumsum(), x["battery_level"], atol=1e-8)
    assert np.diff(np.flatnonzero(np.diff(x["engine_on"]))).min() == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rts", "market", "district"])
def test_a_run_of_one_day_is_that_days_episode(name):
    task = fx.load_task(name)
    (date,), log = task.labels("test", [3]), fx.evaluate("greedy", task, episodes=4).log(3)
    run = fx.simulate("greedy", task, date, date)
    assert run.total == pytest.approx(log["cost"].sum(), rel=1e-6)
    assert np.isfinite(run.log["heat_marginal_cost"]).all()


def test_marginal_costs_are_the_prices_of_what_is_free_to_move():
    log = fx.simulate("idle", dated_site(), "2024-01-08", "2024-01-09").log
    buying = log["grid_import"] > 0
    np.testing.assert_allclose(log["power_marginal_cost"][buying], log["price"][buying] + 30, 1e-5)
    np.testing.assert_allclose(log["heat_marginal_cost"], (45 + 5 + 10) / 0.9, 1e-5)


@pytest.mark.slow
def test_a_run_may_be_longer_than_a_year():
    run = fx.simulate("idle", dated_site("2022-12-01", "2024-01-10"))
    assert len(run.bill.months) == 14
    assert run.bill.months["2024-01"].items["grid_demand_charge_2"] > 0


def test_missing_days_are_refused_by_date():
    task = dated_site(without=("2024-01-10", "2024-01-12"))
    with pytest.raises(fx.InputError, match=r"3 day\(s\) of this run: 2024-01-10 to 2024-01-12"):
        fx.simulate("idle", task, "2024-01-01", "2024-01-31")
    for dates, cause in [
        (("2024-04-01", "2024-04-11"), "of this run: 2024-04-11"),
        (("2024-02-02", "2024-02-01"), "is after the last"),
        (("1.2.2024", None), "must be a date"),
    ]:
        with pytest.raises(fx.InputError, match=cause):
            fx.simulate("idle", task, *dates)
    with pytest.raises(fx.InputError, match="have no dates"):
        fx.simulate("idle", "paper")


def test_a_run_says_which_days_the_policy_learnt_from():
    class Learner(fx.Policy):
        observe_envelope = False

        def prepare(self, site, training):
            training.take()

        def act(self, obs):
            return self.site.set_points()

    # From 1 December, the first and the third week are for training.
    dates = dated_site(), "2023-12-06", "2023-12-16"
    run = fx.simulate(Learner, *dates)
    assert [day.day for day in run.learnt_days] == [6, 7, 15, 16]
    assert "4 of these 11 days" in run.remarks[0]
    assert fx.simulate("idle", *dates).learnt_days == ()


@pytest.mark.slow
@pytest.mark.parametrize("switching", [True, False])
def test_hindsight_in_windows_encloses_the_optimum_of_one_search(switching):
    hub = site_hub()
    engine = replace(hub.converters["engine"], commitment=None, min_mw=0, ramp_mw_per_hour=None)
    hub = hub if switching else replace(hub, converters={**hub.converters, "engine": engine})
    run = fx.simulate("hindsight", dated_site(hub=hub), "2023-12-29", "2024-01-03", gap=1e-5)
    actual = run.task.episode().actual
    program = chain(node_of(run.task), (1.0,) * len(actual), 1e-9)
    best = optimum(program, actual, hub.initial_state).cost
    assert run.total == pytest.approx(best, rel=2e-5)
    assert best * (1 - 2e-5) < run.hindsight.cost < best * (1 + 1e-6)
    # With a wide gap, only the shortest windows are solved.
    for settings in {"gap": 0.002}, {"time_limit": 0}:
        rough = fx.simulate("hindsight", run.task.source, "2023-12-29", "2024-01-03", **settings)
        assert rough.hindsight.cost <= best * (1 + 1e-6) <= rough.total * (1 + 2e-6)
    assert run.without_stores.cost > run.total


@pytest.mark.slow
def test_hindsight_of_the_papers_hub_is_that_of_an_episode():
    task = fx.load_task("rts", days=2)
    (first,) = task.labels("test", [0])
    run = fx.simulate("hindsight", task, first, np.datetime64(first) + np.timedelta64(1, "D"))
    assert run.total == pytest.approx(fx.hindsight(task, episodes=1).cost[0], rel=1e-6)
    assert run.bill.items["upkeep"] == pytest.approx(48 * 4600)


@pytest.fixture
def on_gas(outside_data):
    """The text of the measured site's task file."""
    folder = (outside_data / "site").resolve().as_posix()
    return (EXAMPLE / "gas.toml").read_text("utf-8").replace('"data/', f'"{folder}/')


@pytest.mark.slow
def test_february_on_gas_costs_what_an_independent_model_found(on_gas, tmp_path):
    (file := tmp_path / "gas.toml").write_text(
        on_gas.replace('120000, per = "year"', '10000, per = "month"')
    )
    run = fx.simulate("hindsight", file, "2023-02-01", "2023-02-28")
    assert [run.hindsight.cost, run.total] == pytest.approx([25_513] * 2, rel=1e-3)
    assert run.bill.peaks_mw["grid_peak"] == pytest.approx(0.102, abs=1e-3)


@pytest.mark.slow
def test_the_examples_notebook_runs_on_two_days(on_gas, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gas.toml").write_text(on_gas.replace("2023-12-31", "2023-01-02"))
    cells, names = json.loads((EXAMPLE / "year_on_gas.ipynb").read_text("utf-8"))["cells"], {}
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec(code.replace("2023-12-31", "2023-01-02"), names)
    designs = names["result"].frame()
    assert len(designs) > 1 and names["result"].recommended.npv == designs["npv"].max()


def test_the_default_shortage_price_of_a_run_exceeds_its_demand_charge_and_says_so():
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(2, demand_charges=CHARGES[:1]))
    data = site_data("2024-01-01", "2024-01-31")[["power_load"]].assign(price=100.0)
    run = fx.simulate("idle", fx.make_task("blank", hub=hub, data=data, step_minutes=60))
    # Under 3,100, shedding an hour's load would be cheaper than raising the month's peak.
    assert run.bill.items["shortage"] == 0
    assert any("rose to 6200" in text and "demand charges" in text for text in run.remarks)
