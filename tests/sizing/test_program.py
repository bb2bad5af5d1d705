"""The best sizes in hindsight, against values by hand and an independent model."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.sizing.offers import offers_of
from flexeh_gym.sizing.program import best_sizes, yearly_cost
from flexeh_gym.sizing.resizing import resized_task
from flexeh_gym.sizing.study import SizingStudy
from flexeh_gym.tasks.span import span_of
from sizing_sites import BATTERY, DAYS, EMPTY, TIMES, evening_site, site

GAS = Path(__file__).parents[2] / "examples" / "measured_site" / "gas.toml"
NOON = np.sin((TIMES.hour.to_numpy() - 6) * np.pi / 12).clip(0)


def sized(task, **settings):
    return fx.size(task, "hindsight", **DAYS | settings)


def annuity(interest, years):
    return 1 / sum((1 + interest) ** -year for year in range(1, years + 1))


def test_the_returns_of_a_battery_by_hand():
    result = sized(evening_site())
    design, saving = result.recommended, 365 * 4 * 200
    assert design.sizes == {"battery_mwh": 4, "battery_mw": 1}
    assert design.investment == 450_000
    assert design.bill == pytest.approx(3 * 24 * 50)
    assert design.saving == pytest.approx(saving)
    assert design.payback_years == pytest.approx(450_000 / (saving - 9000))
    discounted = sum((saving - 9000) / 1.05**year for year in range(1, 11))
    assert design.npv == pytest.approx(discounted - 450_000)
    cost = 365 * 24 * 50 + 450_000 * (annuity(0.05, 10) + 0.02)
    assert (design.yearly_cost, result.hindsight.yearly_cost) == pytest.approx((cost, cost))
    assert (result.nothing.saving, result.nothing.npv, result.nothing.payback_years) == (0, 0, None)
    assert "A short sample misleads" in result.remarks[0]


def test_without_interest_a_year_pays_its_share_of_the_life():
    result = sized(evening_site(), sizing={"interest": 0, "battery": BATTERY})
    assert result.recommended.npv == pytest.approx(10 * (292_000 - 9000) - 450_000)


def test_free_storage_stops_where_more_is_useless():
    result = sized(evening_site({"cost_per_mwh": 0, "cost_per_mw": 0, "years": 10}))
    assert result.hindsight.sizes == pytest.approx({"battery_mwh": 4, "battery_mw": 1})
    assert result.recommended.payback_years == 0
    assert not any("limit" in remark for remark in result.remarks)


def test_a_size_at_its_limit_gets_one_remark():
    result = sized(evening_site({"cost_per_mwh": 0, "hours": 3, "years": 10, "max_mwh": 2}))
    assert result.recommended.sizes == pytest.approx({"battery_mwh": 2, "battery_mw": 2 / 3})
    (remark,) = (remark for remark in result.remarks if "limit" in remark)
    assert "battery_mwh is at its limit of 2" in remark and "sizing.battery.max_mwh" in remark


def test_a_default_limit_and_free_power_and_free_initial_energy_get_remarks():
    offer, full = {"cost_per_mwh": 0, "years": 10}, replace(EMPTY, initial_fraction=0.01)
    remarks = " ".join(sized(evening_site(offer, battery=full)).remarks)
    assert "battery_mwh is at its default limit of" in remarks
    assert "The power of battery is free" in remarks and "battery starts 1% full" in remarks


def test_storage_that_costs_too_much_is_not_bought():
    result = sized(evening_site(BATTERY | {"cost_per_mwh": 600_000}))
    assert result.designs == (result.recommended,)
    assert result.recommended.sizes == {"battery_mwh": 0, "battery_mw": 0}
    assert result.recommendation.startswith("Buy nothing")


def test_a_store_without_capacity_is_not_bought_to_burn_energy():
    offer = {"interest": 0, "battery": {"cost_per_mwh": 1e9, "years": 1}}
    lossy = fx.Store(0, 0, 0, 0.5, 0.5, 0)
    result = sized(site({"power_load": 1.0, "price": -100.0}, offer, battery=lossy))
    assert result.hindsight.yearly_cost == pytest.approx(-100 * 8760)


@pytest.mark.parametrize(("fixed", "bought"), [(10, 0.5), (90, 0)])
def test_a_unit_that_must_run_is_bought_only_if_it_earns_its_fixed_cost(fixed, bought):
    # At 0.5 MW the pump saves 0.5 × (3 × 60 - 20) = 80 an hour.
    pump = fx.Converter("power", {"heat": 3}, 1, min_mw=0.2, fixed_per_hour=fixed)
    offer = {"interest": 0, "pump": {"cost_per_mw": 87_600, "years": 10}}
    devices = {"converters": {"pump": pump}, "boiler": fx.Boiler(0, 2, 60, 0)}
    result = sized(site({"heat_load": 1.5, "price": 20.0}, offer, **devices))
    assert result.hindsight.sizes == pytest.approx({"pump_mw": bought})
    assert result.nothing.yearly_bill == pytest.approx(8760 * 90)
    assert result.recommended.saving == pytest.approx(8760 * max(80 - fixed, 0))


def test_a_switching_unit_is_no_smaller_than_its_least_input():
    pump = fx.Converter("power", {"heat": 3}, 1, min_mw=0.8, commitment=fx.Commitment())
    offer = {"interest": 0, "pump": {"cost_per_mw": 1000, "years": 10}}
    devices = {"converters": {"pump": pump}, "boiler": fx.Boiler(0, 2, 60, 0)}
    result = sized(site({"heat_load": 1.5, "price": 20.0}, offer, **devices))
    assert result.hindsight.sizes == pytest.approx({"pump_mw": 0.5})
    assert result.designs[1].sizes == {"pump_mw": 0.8}
    assert any("A lower sizing.pump.max_mw" in remark for remark in result.remarks)


def test_the_only_source_of_heat_is_rounded_up_and_buying_nothing_is_a_warning():
    offers = {"interest": 0, "boiler": {"cost_per_mw": 1000, "years": 10}}
    offers["heat_pump"] = {"cost_per_mw": 1e9, "years": 10}
    result = sized(
        site({"heat_load": 1.2341, "price": 20.0}, offers, boiler=fx.Boiler(0, 0, 60, 0))
    )
    assert result.recommended.sizes == {"boiler_mw": 1.24, "heat_pump_mw": 0}
    assert result.recommended.unserved_mwh == 0
    assert result.nothing.unserved_mwh == pytest.approx(72 * 1.2341)
    assert any(
        remark.startswith("Warning: Buying nothing leaves 88.86") for remark in result.remarks
    )


def test_reselling_in_the_linear_program_is_a_warning():
    task = evening_site(more={"export_price": 80.0}, grid=fx.Grid(5, export_mw=1))
    assert any("buys and sells 60 MWh" in remark for remark in sized(task).remarks)


@pytest.mark.parametrize("name", ["market", "district"])
@pytest.mark.slow
def test_scaling_solar_scales_the_noisy_output_and_nothing_else(name):
    table = {"interest": 0, "solar": {"cost_per_mw": 1, "years": 1}}
    task = replace(fx.load_task(name), sizing=table)
    doubled = resized_task(task, offers_of(task), {"solar_mw": 2 * task.hub.solar_mw})
    before, after = (span_of(x, task.dates[5], task.dates[6]) for x in (task, doubled))
    assert before.actual.solar.any()
    for key, values in before.series.items():
        assert after.series[key] == pytest.approx(values * (2 if key.startswith("solar") else 1))


@pytest.mark.slow
def test_every_kind_of_size_agrees_with_an_independent_model():
    import cvxpy as cp

    rng, n = np.random.default_rng(0), 72
    series = {
        "power_load": 0.6 + 0.5 * rng.random(len(TIMES)),
        "heat_load": 0.3 + 0.9 * rng.random(len(TIMES)),
        "solar": 0.4 * NOON,
        "wind": 0.1 * rng.random(len(TIMES)),
        "price": 150 - 110 * NOON + 60 * rng.random(len(TIMES)),
        "battery_available": np.where(TIMES.day == 2, 0.5, 1.0),
        "pump_available": np.where(TIMES.hour == 12, 0.5, 1.0),
    }
    offers = {
        "interest": 0.05,
        "battery": BATTERY,
        "thermal": {"cost_per_mwh": 10_000, "hours": 3, "years": 20},
        "pump": {"cost_per_mw": 900_000, "years": 15},
        "solar": {"cost_per_mw": 2_000_000, "years": 25, "max_mw": 1e6},
    }
    levels = {"min_fraction": 0.2, "max_fraction": 0.9, "final_fraction": 0.6, "final_price": 400}
    task = site(
        series,
        offers,
        grid=fx.Grid(5, import_fee=20, demand_charges=[fx.DemandCharge(60_000, "year")]),
        battery=fx.Store(1, 1, 1, 0.9, 0.95, 0.4, loss_per_hour=0.01, wear_per_mwh=5, **levels),
        thermal=fx.Store(0, 0, 0, initial_fraction=0, loss_per_hour=0.02),
        converters={"pump": fx.Converter("power", {"heat": 3}, 0.01)},
        boiler=fx.Boiler(0, 3, 90, 0),
        solar_mw=0.5,
    )
    s = {name: values[:n] for name, values in series.items()}
    mwh, mw, tank, pump_mw, solar_mw = sizes = cp.Variable(5, nonneg=True)
    bought, used, fill, draw, pump, burn, heat_in, heat_out = cp.Variable((8, n), nonneg=True)
    level, warm = cp.Variable((2, n + 1), nonneg=True)
    rows = [
        bought + used + draw == s["power_load"] + fill + pump,
        3 * pump + burn + heat_out == s["heat_load"] + heat_in,
        used <= s["wind"] + s["solar"] / 0.5 * solar_mw,
        pump <= s["pump_available"] * pump_mw,
        cp.maximum(fill, draw) <= s["battery_available"] * mw,
        level[0] == 0.4 * mwh,
        level[1:] == 0.2 * mwh + 0.99 * (level[:-1] - 0.2 * mwh) + 0.9 * fill - draw / 0.95,
        level >= 0.2 * mwh,
        level <= 0.9 * mwh,
        warm[0] == 0,
        warm[1:] == 0.98 * warm[:-1] + heat_in - heat_out,
        warm <= tank,
        cp.maximum(heat_in, heat_out) <= tank / 3,
    ]
    bill = (s["price"] + 20) @ bought + cp.sum(90 * burn + 5 * draw)
    bill += 400 * cp.pos(0.6 * mwh - level[n])
    owning = (100_000 * mwh + 50_000 * mw) * (annuity(0.05, 10) + 0.02)
    owning += 10_000 * tank * annuity(0.05, 20) + 900_000 * pump_mw * annuity(0.05, 15)
    owning += 2_000_000 * solar_mw * annuity(0.05, 25)
    cost = bill * 365 / 3 + 60_000 * cp.max(bought) + owning
    best = cp.Problem(cp.Minimize(cost / 1000), rows).solve(cp.CLARABEL) * 1000
    result = sized(task)
    keys = "battery_mwh", "battery_mw", "thermal_mwh", "pump_mw", "solar_mw"
    assert sizes.value.min() > 0.1
    assert [result.hindsight.sizes[key] for key in keys] == pytest.approx(sizes.value, rel=1e-3)
    assert result.hindsight.yearly_cost == pytest.approx(best, rel=1e-6)
    played = fx.simulate("hindsight", result.task(), **DAYS)
    assert played.total == pytest.approx(result.recommended.bill, rel=1e-6)
    fall = result.nothing.yearly_cost - result.recommended.yearly_cost
    assert result.recommended.npv == pytest.approx(fall / annuity(0.05, 25))


@pytest.mark.slow
def test_offenbachs_year_agrees_with_the_reference(outside_data, tmp_path):
    shutil.copytree(outside_data / "site", tmp_path / "data", copy_function=shutil.copyfile)
    study = SizingStudy.of(fx.load_task(shutil.copy(GAS, tmp_path)), None, None)
    best = best_sizes(study)
    assert study.years == 1
    assert yearly_cost(study, best) == pytest.approx(322_254, rel=1e-3)
    expected = {"battery_mwh": 0.293, "battery_mw": 0.125, "thermal_mwh": 2.02}
    assert {key: best.sizes[key] for key in expected} == pytest.approx(expected, rel=0.05)
