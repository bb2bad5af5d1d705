from dataclasses import replace
from types import SimpleNamespace

import clarabel
import numpy as np
import piqp
import pytest
from hypothesis import given, settings

import flexeh_gym as fx
from flexeh_gym.planning.qp import fallback_count
from worlds import fixed_day, play_randomly, random_hub, random_task, seeds

HUB = fx.Hub()
IDEAL = fx.Hub(battery=fx.Store(800, 200, 200), thermal=fx.Store(800, 100, 100))


def paper(hub=HUB, task="paper", **changes):
    return fx.schedule(
        hub, fx.load_task(task).episode().forecasts[0], fx.EnvelopeSettings(**changes)
    )


def test_the_objective_with_and_without_the_tie_break():
    assert paper().objective == pytest.approx(9788.14, abs=0.01)
    assert paper(tie_break=False).objective == pytest.approx(9788.19, abs=0.01)


@pytest.mark.parametrize("changes", [{"solver": "ecos"}, {"solver": "clarabel"}, {"strict": True}])
def test_the_papers_envelope_is_unique(changes):
    pytest.importorskip(changes.get("solver", "piqp"), reason="needs the extra of that name")
    before, other = fallback_count(), paper(**changes)
    assert fallback_count() == before
    assert other.objective == pytest.approx(9788.14, abs=0.01)
    for band in ("renewable", "battery_power", "thermal_power", "chp_heat"):
        np.testing.assert_allclose(getattr(other, band), getattr(paper(), band), atol=0.01)


def test_appendix_b():
    envelope = paper(alpha="auto", beta="auto")
    assert (envelope.alpha, envelope.beta) == pytest.approx((0.7227, 0.9235), abs=1e-4)


@pytest.mark.parametrize(
    ("v", "kappa", "rho"),
    [
        (1, 10.10, 56.79),
        (2, 12.61, 70.87),
        (3, 14.00, 78.69),
        (4, 15.40, 86.57),
        (5, 16.79, 94.37),
        (6, 17.79, 100.0),
    ],
)
def test_flexibility_by_battery_size(v, kappa, rho):
    envelope = paper(replace(HUB, battery=replace(HUB.battery, capacity_mwh=800 * v)))
    assert (100 * envelope.kappa, 100 * envelope.rho) == pytest.approx((kappa, rho), abs=0.011)


def test_a_hub_a_hundredth_the_size_gets_a_hundredth_of_the_envelope():
    vertices = (np.array(HUB.chp.vertices) / 100).tolist()
    small = fx.Hub(
        replace(HUB.chp, vertices=vertices, power_quadratic=3, heat_quadratic=3, cross=3),
        fx.Boiler(0.4, 1.5),
        fx.Grid(1),
        fx.Store(8, 2, 2, 0.97, 0.97),
        fx.Store(8, 1, 1, 0.98, 0.98),
        8,
        4,
    )
    task = fx.make_task(hub=small, scales={"power_load": 0.01, "heat_load": 0.01})
    np.testing.assert_allclose(100 * paper(small, task).renewable, paper().renewable, atol=0.02)


def test_an_uncertain_load_widens_the_uncertainty_envelope_by_two_deviations():
    forecast = fx.load_task("uncertain").episode().forecasts[0]
    low, high = paper(task="uncertain").uncertainty
    np.testing.assert_allclose(low, -0.06 * forecast.power_load)
    np.testing.assert_allclose(high, forecast.renewable + 0.06 * forecast.power_load)


def test_the_strict_form_fails_exactly_where_the_elastic_one_needs_slack():
    task, outcomes = fx.load_task("rts"), set()
    for index in range(0, 91, 6):
        forecast = task.episode("test", index).forecasts[0]
        slack = fx.schedule(HUB, forecast).slack.max() > 1e-3
        outcomes.add(slack)
        if slack:
            with pytest.raises(fx.InputError, match="strict day-ahead problem is infeasible"):
                fx.schedule(HUB, forecast, fx.EnvelopeSettings(strict=True))
        else:
            fx.schedule(HUB, forecast, fx.EnvelopeSettings(strict=True))
    assert outcomes == {True, False}


@settings(max_examples=10)
@given(seeds)
def test_proposition_1_inside_the_envelope_the_quantile_policy_needs_no_help(seed):
    rng = np.random.default_rng(seed)
    battery, thermal = (fx.Store(*rng.uniform([900, 200, 200], 1500)) for _ in range(2))
    hub = fx.Hub(battery=battery, thermal=thermal)
    lower, upper = paper(hub, strict=True).renewable
    wind = lower + rng.choice([0, 1, 0.3, 0.8], (4, 96)) * (upper - lower)
    wind[:2] = lower, upper
    task = fx.make_task(hub=hub, data={"wind": wind.clip(0), "solar": 0 * wind})
    result = fx.evaluate("quantile", task)
    for day in range(4):
        log = result.log(day)
        for name in ("correction", "grid_import", "unserved_power", "unserved_heat", "dumped_heat"):
            assert log[name].max() < 0.01
        np.testing.assert_allclose(log["renewable_used"], wind[day], atol=0.01)


@given(seeds)
def test_proposition_2_any_quantiles_keep_ideal_stores_within_their_limits(seed):
    rng = np.random.default_rng(seed)
    task = random_task(rng, random_hub(rng, ideal=True))
    log = play_randomly(fx.EnergyHubEnv(task, "quantile"), rng, **fixed_day())[2]
    tiny = 1e-6 * task.hub.wind_mw
    for name, store in ("battery", task.hub.battery), ("thermal", task.hub.thermal):
        power = log[f"{name}_request"]
        level = store.capacity_mwh * store.initial_fraction + np.cumsum(power)
        assert -store.discharge_mw - tiny <= power.min() <= power.max() <= store.charge_mw + tiny
        assert -tiny <= level.min() <= level.max() <= store.capacity_mwh + tiny


def test_with_losses_a_store_may_overflow_but_is_never_overdrawn():
    power = paper().battery_power
    levels = 400 + np.cumsum(np.where(power > 0, 0.97 * power, power / 0.97), axis=1) / 4
    assert levels.min() > -1e-4
    assert levels[1].max() == pytest.approx(938, abs=1)


def test_a_stalled_day_ahead_solve_falls_back_and_is_counted(monkeypatch, tmp_path):
    sound = fx.evaluate("partial-quantile", episodes=2)
    monkeypatch.setattr(piqp.SparseSolver, "solve", lambda self: piqp.PIQP_MAX_ITER_REACHED)
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path))
    task = fx.make_task(envelope=fx.EnvelopeSettings(alpha=0.7500001))
    rescued = fx.evaluate("partial-quantile", task, episodes=2)
    assert rescued.fallbacks == 1
    assert rescued.cost == pytest.approx(sound.cost, rel=1e-5)


def test_a_solver_failure_is_never_a_result(monkeypatch):
    stalled = SimpleNamespace(solve=lambda: SimpleNamespace(status="broke down"))
    monkeypatch.setattr(piqp.SparseSolver, "solve", lambda self: piqp.PIQP_NUMERICS)
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *problem: stalled)
    with pytest.raises(fx.SolverError, match="broke down"):
        paper(alpha=0.7123)
