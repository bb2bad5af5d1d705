import pytest

import flexeh_gym as fx


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: fx.Store(800, 200, 200, 1.01), "charge_efficiency"),
        (lambda: fx.Store(800, 200, 200, 1, 0), "discharge_efficiency"),
        (lambda: fx.Store(-1, 200, 200), "capacity_mwh"),
        (lambda: fx.Store(800, float("nan"), 200), "charge_mw"),
        (lambda: fx.Store(800, 200, 200, initial_fraction=2), "initial_fraction"),
        (lambda: fx.Store("800", 200, 200), "capacity_mwh"),
        (lambda: fx.Chp(vertices=[(0, 0), (10, 0), (2, 2), (0, 10)]), "region is not convex"),
        (lambda: fx.Chp(vertices=[(0, 0), (10, 10), (10, 0), (0, 10)]), "region is not convex"),
        (lambda: fx.Chp(vertices=[]), "vertices"),
        (lambda: fx.Chp(cross=0.07), "cost is not convex"),
        (lambda: fx.Chp(power_quadratic=-0.01), "cost is not convex"),
        (lambda: fx.Boiler(min_mw=200), "exceeds max_mw"),
        (lambda: fx.Grid(-5), "import_mw"),
        (lambda: fx.Hub(battery=None), "battery must be a Store"),
    ],
)
def test_an_impossible_hub_names_its_cause(build, cause):
    with pytest.raises(fx.InputError, match=cause):
        build()


def test_the_direction_of_the_vertices_does_not_matter():
    backwards = fx.Hub(chp=fx.Chp(vertices=fx.Chp().vertices[::-1]))
    cost = fx.dispatch_period(backwards, 300, 40, 120, 27)["cost_per_hour"]
    assert cost == pytest.approx(11477.667, abs=1e-3)
