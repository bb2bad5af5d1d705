"""Billing periods, runs, months and dated prices follow the site's local calendar."""

import io
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers import FrameStackObservation

import flexeh_gym as fx
from flexeh_gym.evaluation.hindsight import hindsight_log
from flexeh_gym.hub.clock import MONTHS, WEEKDAYS
from flexeh_gym.leaderboard import Board, load_result
from flexeh_gym.releases.tasks import is_outdated
from local_sites import BERLIN, local_times, peaky_site, site

CASES = Path(__file__).parent / "cases"
SAMPLES = Path(__file__).parent / "samples"
# The clocks of Santiago, Havana and the Azores change at midnight, Lord Howe's by half an hour.
ZONES = (
    *(BERLIN, "America/New_York", "Australia/Sydney", "America/Santiago", "Europe/Dublin"),
    *("Pacific/Auckland", "America/Havana", "Atlantic/Azores", "Australia/Lord_Howe"),
    "America/St_Johns",
)


def monthly_charges(run):
    return {name: bill.items["grid_demand_charge"] for name, bill in run.bill.months.items()}


@pytest.mark.parametrize(
    ("case", "charges"),
    [
        ("season_charge", {"2024-05": 0, "2024-06": 1000}),
        ("weekday_charge", {"2024-07": 500}),
        ("midnight_peak", {"2024-06": 1000, "2024-07": 3000}),
        ("july_export", {"2024-07": 3100}),
    ],
)
def test_a_charge_falls_in_its_local_billing_period(case, charges):
    run = fx.simulate("greedy", CASES / f"{case}.toml")
    assert monthly_charges(run) == pytest.approx(charges)
    assert not [remark for remark in run.remarks if "part of" in remark or "lack" in remark]


def test_a_meters_whole_july_is_billed_whole():
    run = fx.simulate("greedy", CASES / "july_export.toml", end="2024-07-31")
    assert (run.total, run.hindsight.cost) == pytest.approx((77_500, 77_500))
    assert (len(run.dates), len(run.frame())) == (31, 744)
    assert str(run.frame(local=True).index[0]) == "2024-07-01 00:00:00+02:00"
    assert not [remark for remark in run.remarks if "left out" in remark]
    with pytest.raises(fx.InputError, match="run from 2024-07-01 to 2024-07-31"):
        fx.simulate("greedy", run.task.source, "2024-06-30")


def test_a_summer_charge_in_new_york_spares_may():
    charges = [
        fx.DemandCharge(20000, "month", months="jun-sep"),
        fx.DemandCharge(10000, "month", months="oct-may"),
    ]
    task = site(local_times("2023-04-01", "2023-11-04", "America/New_York"), charges)
    assert fx.simulate("idle", task, "2023-05-01", "2023-10-31").total == pytest.approx(100_000)


def test_data_in_standard_time_lack_the_first_local_hour_and_the_run_says_so():
    times = local_times("2024-07-01", "2024-07-02", "Etc/GMT-1")
    run = fx.simulate("idle", site(times, series={"price": 1.0}, timezone=BERLIN))
    assert run.total == pytest.approx(47)
    assert any("lack 60 minutes" in remark for remark in run.remarks)


def test_a_run_starts_in_the_last_hour_of_a_day_that_was_left_out():
    times = local_times("2024-07-01", "2024-07-06", BERLIN)
    task = site(times[times.day != 3], series={"price": 1.0})
    assert fx.simulate("idle", task, "2024-07-04", "2024-07-06").total == pytest.approx(72)
    assert fx.simulate("idle", task, "2024-07-01", "2024-07-02").total == pytest.approx(48)
    with pytest.raises(fx.InputError, match=r"lacks 1 day.*2024-07-03"):
        fx.simulate("idle", task)


def random_charge(rng, per):
    """A charge with random filters, and the test of which local times count for it."""
    start, length = rng.integers(24), rng.integers(3, 24)
    hours = (0, 24) if rng.random() < 0.4 else (int(start), int((start + length) % 24))
    counted = range(24) if hours == (0, 24) else (start + np.arange(length)) % 24
    days, months = rng.permutation(7)[: rng.integers(3, 8)], rng.permutation(12)[:9]
    charge = fx.DemandCharge(
        rng.uniform(100, 900),
        per,
        free_mw=rng.choice([0, 0.8]),
        hours=hours,
        weekdays=[WEEKDAYS[day] for day in days],
        months=[MONTHS[month] for month in months],
    )
    return (
        charge,
        lambda t: t.hour.isin(counted) & t.day_of_week.isin(days) & (t.month - 1).isin(months),
    )


def dates_of_clock_changes(zone):
    noons = pd.date_range("2023-01-01 12:00", "2023-12-31 12:00", tz=zone)
    offsets = np.array([noon.utcoffset().total_seconds() for noon in noons])
    return noons[1:][np.diff(offsets) != 0].tz_localize(None).normalize()


@pytest.mark.parametrize("occasion", ["first change", "second change", "new year"])
@pytest.mark.parametrize("zone", ZONES)
def test_bills_follow_from_the_csv_with_pandas_alone(zone, occasion):
    number = ["first change", "second change", "new year"].index(occasion)
    rng = np.random.default_rng([ZONES.index(zone), number])
    middle = [*dates_of_clock_changes(zone), pd.Timestamp("2024-01-01")][number]
    first, last = (middle + pd.Timedelta(days=n) for n in (-rng.integers(1, 18), rng.integers(18)))
    minutes = 30 if zone in ZONES[-2:] else 60
    times = local_times(first, last, zone, minutes)
    # Loads are highest around midnight, where the two calendars differ.
    load = rng.uniform(0.5, 1.5, len(times)) * np.where(times.hour.isin((23, 0)), 2, 1)
    price = rng.uniform(20, 200, len(times))
    pairs = [random_charge(rng, per) for per in ("day", "month", "year")]
    series, battery = {"power_load": load, "price": price}, fx.Store(1, 0.3, 0.3)
    task = site(times, [pair[0] for pair in pairs], series, battery, step_minutes=minutes)
    run = fx.simulate("random", task)

    x = pd.read_csv(io.StringIO(run.csv()))
    local = pd.DatetimeIndex(pd.to_datetime(x["time"], utc=True)).tz_convert(zone)
    assert list(local) == list(times)
    np.testing.assert_allclose(x[["power_load", "price"]].T, [load, price])
    wall = local.tz_localize(None)
    due = x["grid_import"] * x["price"] * minutes / 60
    items = {"grid_energy": due.sum()}
    for (charge, counts), suffix in zip(pairs, ("", "_2", "_3"), strict=True):
        period = wall.to_period(charge.per[0].upper())
        days = pd.Series(wall.normalize()).groupby(period).transform("nunique")
        share = days / ((period.end_time - period.start_time).days + 1)
        billed = (x["grid_import"].where(counts(wall), 0) - charge.free_mw).clip(lower=0)
        so_far = billed.groupby(period).cummax()
        raised = so_far - so_far.groupby(period).shift(fill_value=0)
        due = due + charge.price_per_mw * share * raised
        items[f"grid_demand_charge{suffix}"] = (
            charge.price_per_mw * (share * billed).groupby(period).max().sum()
        )
    assert {name: run.bill.items[name] for name in items} == pytest.approx(items)
    np.testing.assert_allclose(x["cost"], due, atol=1e-6)
    months = {name: bill.total for name, bill in run.bill.months.items()}
    assert months == pytest.approx(due.groupby(wall.strftime("%Y-%m")).sum().to_dict())


@pytest.mark.parametrize("hours", [(0, 24), (8, 20)])
def test_the_episodes_of_a_week_pay_five_weekdays(hours):
    charge = fx.DemandCharge(100, "day", hours=hours, weekdays="mon-fri")
    task = site(local_times("2024-07-01", "2024-07-08", BERLIN), [charge])
    result = fx.evaluate("idle", task, "all")
    assert (result.cost.sum(), result.hindsight.cost.sum()) == pytest.approx((500, 500))


@pytest.mark.parametrize("days", [1, 3])
def test_the_environment_pays_for_hindsights_plan_what_hindsight_reports(days):
    task = peaky_site(days=days)
    best = fx.hindsight(task, "all")
    played = [hindsight_log(task, "all", i)["cost"].sum() for i in task.indices("all")]
    np.testing.assert_allclose(played, best.cost, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mpc-forecast", "mpc-24"])
def test_a_planner_that_knows_a_summer_day_plans_for_its_local_end(policy):
    task = peaky_site(charges=[fx.DemandCharge(1, "day", hours=(8, 9))])
    run = fx.simulate(policy, task, "2024-07-01", "2024-07-01")
    assert len(run.log["cost"]) == 24
    assert run.bill.items["final_levels"] == pytest.approx(0, abs=1e-3)
    assert run.total == pytest.approx(run.hindsight.cost, rel=0.01)


def test_a_branch_resets_its_peaks_at_local_midnight():
    env = fx.EnergyHubEnv(peaky_site(days=2), split="all", observe_envelope=False)
    env.reset(options={"episode": 2})
    branch, rest = env.branch(2, seed=0)[0], np.zeros(env.action_space.shape)
    for _ in range(24):
        real, sampled = env.step(rest)[4], branch.step(np.array([rest, rest]))[4]
        assert sampled["cost"] == pytest.approx(real["cost"])


@pytest.mark.parametrize("zone", ["Europe/Rome", "America/Santiago", "Atlantic/Azores"])
def test_a_dates_price_holds_from_local_midnight_to_local_midnight(zone, tmp_path):
    dates = pd.date_range("2023-01-01", "2023-12-31")
    prices = pd.Series(np.arange(365.0), dates.rename("Day"), name="Price [EUR/MWh]")
    prices.to_csv(tmp_path / "daily_price.csv")
    text = (CASES / "daily_price.toml").read_text().replace("Europe/Rome", zone)
    (tmp_path / "task.toml").write_text(text)
    frame = fx.simulate("idle", tmp_path / "task.toml").frame(local=True)
    assert list(frame.index) == list(local_times("2023-01-01", "2023-12-31", zone))
    assert list(frame["price"]) == list(frame.index.day_of_year - 1)


def test_the_prices_of_five_summer_dates_make_five_whole_days():
    frame = fx.simulate("idle", CASES / "daily_price.toml").frame(local=True)
    assert list(frame["price"]) == list(np.repeat([40, 50, 60, 70, 80], 24))


def test_periods_that_average_a_meters_peak_get_a_remark():
    run = fx.simulate("greedy", CASES / "coarse_peak.toml")
    assert run.bill.items["grid_demand_charge"] == pytest.approx(150)
    assert any("15 minutes would give demand charges of 300.00" in text for text in run.remarks)
    assert any("set step_minutes to their length, such as 15" in text for text in run.remarks)


@pytest.mark.parametrize(
    ("hours", "billed"), [((17, 17.25), "bills nothing"), ((16.5, 19.5), "bills 16:00 to 20:00")]
)
def test_hours_that_do_not_fit_the_periods_get_a_warning(hours, billed):
    times, charges = (
        local_times("2024-01-01", "2024-01-02", "UTC"),
        [fx.DemandCharge(1, "day", 0, hours)],
    )
    assert any(billed in warning for warning in site(times, charges).warnings)
    assert not any("demand" in text for text in site(times, charges, step_minutes=15).warnings)


def test_offsets_of_summer_and_winter_need_a_timezone_for_what_goes_by_the_clock():
    times = local_times("2024-03-29", "2024-04-02", BERLIN)
    stamps, charges = times.astype(str), [fx.DemandCharge(100, "day", hours=(16, 19))]
    series = {"power_load": 1.0 + (times.hour == 19)}
    with pytest.raises(fx.InputError, match="follow summer time, but no timezone is set"):
        site(stamps, charges, series)
    assert any("keep standard time" in note for note in site(stamps).notes)
    run = fx.simulate("idle", site(stamps, charges, series, timezone=BERLIN))
    assert run.total == pytest.approx(500)


def test_a_timezone_applies_to_the_days_of_a_built_in_base():
    tariffs = {"price": [{"value": 20}, {"value": 40, "hours": (17, 18)}]}
    task = fx.make_task("rts", timezone="America/Denver", tariffs=tariffs, step_minutes=60)
    assert task.series["price"][[0, 190]].argmax(axis=1).tolist() == [17, 16]
    frame = fx.simulate("idle", task, "2020-07-04", "2020-07-04").frame(local=True)
    assert (frame.index[0].hour, frame["price"].idxmax().hour) == (0, 17)
    assert "timezone has no effect" in fx.make_task("paper", timezone=BERLIN).notes[0]


@pytest.mark.slow
def test_the_week_is_drawn_from_local_midnight():
    run = fx.simulate("idle", peaky_site("2024-10-24", "2024-11-02"))
    axis = run.plot_week("2024-10-26").axes[-1]
    assert list(axis.get_xticks()[:3]) == [0, 24, 49]
    assert axis.get_xlabel() == "Start of the day (Europe/Berlin)"


def test_a_pickled_task_keeps_its_first_and_last_local_hour():
    task = pickle.loads(pickle.dumps(fx.load_task(CASES / "july_export.toml")))
    assert fx.simulate("idle", task).total == pytest.approx(77_500)


def test_a_result_that_was_billed_in_standard_time_opens_and_is_marked():
    result = load_result(SAMPLES / "standard-billing-0.3.0.zip", CASES / "weekday_charge.toml")
    assert result.cost.sum() == pytest.approx(7 * 24 * 100 + 600)
    assert is_outdated(result.task)
    assert "now begin at local midnight" in result.task.notes[-1]


def test_a_board_keeps_and_marks_results_of_the_standard_calendar(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)
    folder = shutil.copytree(SAMPLES / "board-0.3.0", tmp_path / "board")
    tables = Board(folder).standings().tables
    assert len(tables) == 2
    assert all(is_outdated(table.task) and table.rows for table in tables)


def test_a_task_keeps_its_fingerprint_where_no_billing_period_opens_in_summer():
    for per, same in ("year", True), ("month", False):
        task = peaky_site(charges=[fx.DemandCharge(1000, per)])
        then = replace(task, bills_in_standard_time=True)
        assert (task.fingerprint == then.fingerprint) == same
        costs = [list(fx.evaluate("idle", each, "all").cost) for each in (task, then)]
        assert (costs[0] == costs[1]) == same


def test_the_hours_beside_a_tasks_days_are_not_used_once_its_series_are_replaced():
    task = site(local_times("2024-07-01", "2024-07-03", BERLIN), series={"price": 1.0})
    doubled = replace(task, series={**task.series, "price": 2 * task.series["price"]})
    assert set(fx.simulate("idle", doubled).log["price"]) == {2}


def test_perfect_forecasts_reach_the_first_and_last_hours_of_a_run():
    task = peaky_site(known={}, forecast_error=0)
    span = fx.simulate("idle", task).task
    np.testing.assert_allclose(span.series["price_forecast"], span.series["price"])


def test_a_summer_run_has_the_hindsight_of_a_task_whose_days_are_cut_in_summer_time():
    runs = [
        fx.simulate("hindsight", peaky_site(timezone=zone), "2024-06-29", "2024-07-02", gap=1e-6)
        for zone in (BERLIN, "+02:00")
    ]
    assert [run.task.lead for run in runs] == [23, 0]
    assert runs[0].total == pytest.approx(runs[1].total, rel=1e-5)


@pytest.mark.slow
def test_an_agent_in_wrappers_plays_a_summer_run():
    task = peaky_site()
    env = FrameStackObservation(fx.EnergyHubEnv(task, observe_envelope=False), 2)
    rest = np.zeros(env.action_space.shape, np.float32)
    run = fx.simulate(fx.attach(lambda obs: rest, env), task, "2024-06-30", "2024-07-01")
    assert run.total == pytest.approx(fx.simulate("idle", task, "2024-06-30", "2024-07-01").total)
