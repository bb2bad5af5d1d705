import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given

import flexeh_gym as fx
from worlds import random_hub, seeds


@pytest.mark.parametrize(
    ("inputs", "cost", "spilled", "unserved"),
    [
        ((300, 350, 100, 27), 7019.378, 138.695, 0),
        ((300, 150, 200, 27), 9467.500, 0, 0),
        ((300, 40, 120, 27), 11477.667, 0, 0),
        ((400, 100, 320, 27), 15483.500, 0, 0),
        ((440, 60, 250, 27), 65853.34, 0, 50.778),
        ((300, 100, 60, 15.16), 8394.000, 0, 0),
        ((300, 180, 340, 47.33), 23468.25, 95, 10),
    ],
)
def test_reference_periods(inputs, cost, spilled, unserved):
    flows = fx.dispatch_period(fx.Hub(), *inputs)
    assert flows["cost_per_hour"] == pytest.approx(cost, abs=6e-3)
    assert inputs[1] - flows["renewable_used"] == pytest.approx(spilled, abs=1e-3)
    assert flows["unserved_power"] + flows["unserved_heat"] == pytest.approx(unserved, abs=1e-3)


def solver_costs(hub, power, renewable, heat, price, battery, thermal):
    """The same periods in cvxpy, written apart from the product's model."""
    n, chp, unit = len(power), hub.chp, hub.wind_mw / 2
    weights = cp.Variable((n, len(chp.vertices)), nonneg=True)
    point = weights @ (np.array(chp.vertices) / unit)
    q, p = point[:, 0], point[:, 1]
    boiler, charge, heating = (cp.Variable(n) for _ in range(3))
    grid, used, *slack = (cp.Variable(n, nonneg=True) for _ in range(6))
    matrix = np.array([[chp.heat_quadratic, chp.cross / 2], [chp.cross / 2, chp.power_quadratic]])
    values, vectors = np.linalg.eigh(matrix * unit)
    cost = cp.sum(cp.square(point @ (vectors * np.sqrt(values.clip(0)))), axis=1)
    cost += chp.power_linear * p + chp.heat_linear * q + hub.boiler.cost_per_mwh * boiler
    cost += cp.multiply(price, grid) + 1000 * sum(slack)
    limits = [
        cp.sum(weights, axis=1) == 1,
        p + grid + used + slack[0] == power / unit + charge + slack[1],
        q + boiler + slack[2] == heat / unit + heating + slack[3],
        grid <= hub.grid.import_mw / unit,
        used <= renewable / unit,
    ]
    ranges = (boiler, (hub.boiler.min_mw, hub.boiler.max_mw)), (charge, battery), (heating, thermal)
    for variable, (low, high) in ranges:
        limits += [variable >= low / unit, variable <= high / unit]
    problem = cp.Problem(cp.Minimize(cp.sum(cost)), limits)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-11)
    assert problem.status == cp.OPTIMAL
    return cost.value * unit + hub.fixed_per_hour


@pytest.mark.slow
@pytest.mark.parametrize("free_storage", [False, True])
@given(seeds)
def test_the_kernel_costs_what_a_solver_finds(free_storage, seed):
    rng = np.random.default_rng(seed)
    hub, n = random_hub(rng), 70
    power, renewable, heat = rng.uniform([0, -100, 0], [600, 400, 400], (n, 3)).clip(0).T
    size = hub.wind_mw / 800
    price = rng.uniform(-60, 90, n) * (rng.random(n) > 0.1)
    battery, thermal = np.sort(rng.uniform(-60, 60, (2, 2, n)), axis=1) * size * free_storage
    inputs = power * size, renewable * size, heat * size, price
    flows = fx.dispatch_period(hub, *inputs, battery_range=battery, thermal_range=thermal)
    expected = solver_costs(hub, *inputs, battery, thermal)
    np.testing.assert_allclose(flows["cost_per_hour"], expected, rtol=1e-6, atol=1e-3 * size)


def test_at_a_negative_price_import_displaces_renewables():
    flows = fx.dispatch_period(fx.Hub(), 300, 350, 100, -5)
    assert flows["grid_import"] == 100
    assert flows["renewable_used"] == pytest.approx(350 - 138.695 - 100, abs=1e-3)


def test_surplus_is_stored_before_it_is_curtailed():
    flows = fx.dispatch_period(fx.Hub(), 300, 350, 100, 27, battery_range=(0, 50))
    assert flows["battery_power"] == 50


@pytest.mark.parametrize("inputs", [(np.nan, 0, 0, 27), (300, -1, 0, 27), (300, 0, 0, 2000)])
def test_bad_periods_are_refused(inputs):
    with pytest.raises(fx.InputError):
        fx.dispatch_period(fx.Hub(), *inputs)
