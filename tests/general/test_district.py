"""The task `district`, and the hindsight that ships with it."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.evaluation.shipped import shipped_plan


def test_its_days_are_markets_with_cold_and_hydrogen():
    district, market = (fx.load_task(name).episode("test", 40) for name in ("district", "market"))
    for name in "wind", "solar", "power_load", "heat_load":
        assert getattr(district.actual, name) == pytest.approx(getattr(market.actual, name) / 40)
    assert (district.actual.price == market.actual.price).all()
    assert district.actual.hydrogen_load.tolist() == [0.4] * 80 + [1.5] * 16
    # At 15:00 on 16 January and on 17 July, the season is at its ends and the day at its top.
    assert fx.load_task("district").series["cold_load"][[15, 198], 60] == pytest.approx([0.9, 6.3])
    noise = district.actual.cold_load / district.forecasts[0].cold_load - 1
    assert 0.01 < noise.std() < 0.1
    assert not np.allclose(noise, district.actual.heat_load / district.forecasts[0].heat_load - 1)


def test_hindsight_ships_for_the_unchanged_task_alone():
    task = fx.load_task("district")
    for split, draws in ("validation", 1), ("test", 4):
        assert all(shipped_plan(task, split, index) for index in task.indices(split, draws=draws))
    assert shipped_plan(task, "train", 0) is None
    assert shipped_plan(replace(task, set_shortage_price=6000), "test", 0) is None


@pytest.mark.slow
def test_shipped_hindsight_is_played_at_its_cost_and_found_again():
    task = fx.load_task("district")
    for split, index in ("validation", 3), ("test", 45):
        shipped = fx.hindsight(task, split)
        assert shipped.attainable.mean() > 0.9 and shipped.gap.max() < 1e-4
        (again,) = hindsight_plans(task, split, np.array([index]), 600, shipped=False)
        assert again["figures"][0] == pytest.approx(shipped.cost[index], rel=1e-5)


def test_a_hub_without_hydrogen_takes_no_hydrogen_series():
    hub = fx.base_hub("district")
    tables = {
        name: {k: v for k, v in dict(getattr(hub, name)).items() if k[:5] not in "hydro elect"}
        for name in ("converters", "stores", "connections")
    }
    task = fx.make_task("district", hub=replace(hub, **tables))
    assert task.fields.series == ("cold_load", "gas_price") and not task.warnings
