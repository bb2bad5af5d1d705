"""What a planner takes a monthly or yearly peak to cost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning.node import hub_node
from flexeh_gym.tasks.span import span_of

TIME = pd.date_range("2023-01-01", "2023-01-31 23:00", freq="h")


def shaving_site(load, price_per_mw, battery=None, **settings):
    """Power costs 100 from the grid, or else 150 from a generator."""
    hub = replace(
        fx.base_hub("blank"),
        grid=fx.Grid(5, demand_charges=[fx.DemandCharge(price_per_mw, "month")]),
        connections={"oil": fx.Connection(5)},
        converters={"generator": fx.Converter("oil", {"power": 1}, 0 if battery else 5)},
    )
    hub = replace(hub, battery=battery or hub.battery)
    data = pd.DataFrame({"power_load": load, "price": 100.0, "oil_price": 150.0}, TIME)
    settings = {"known": {"power_load": True, "price": True, "oil_price": True}} | settings
    return fx.make_task(
        "blank", hub=hub, data=data, step_minutes=60, shortage_price=1e5, **settings
    )


def values(task, day):
    span = span_of(task)
    site = fx.Site.of(span, False)
    ahead = fx.DayAhead(site, span.forecast(day, day), (), day, date=span.dates[day].item())
    return fx.PeakOutlook(site, fx.TrainingDays(span)).values(ahead)


# 1 MW for 12 hours, 2 MW for 10 and 3 MW for 2. On each day that is left, the first, second and
# third MW of import save 1,200, 600 and 100.
STEPS = np.select([TIME.hour < 12, TIME.hour < 22], [1.0, 2.0], 3.0)


@pytest.mark.slow
@pytest.mark.parametrize(("day", "level"), [(0, 2), (22, 1), (28, 0), (30, 0)])
def test_the_level_is_where_the_days_left_save_what_a_mw_costs(day, level):
    assert values(shaving_site(STEPS, 7000), day).levels_mw == pytest.approx({"grid_peak": level})


def test_it_follows_from_training_days_alone():
    task = shaving_site(STEPS, 7000)
    unseen = np.isin(np.arange(31), task.splits["train"], invert=True).repeat(24)
    changed = shaving_site(STEPS + 1.5 * unseen, 7000)
    assert values(changed, 0).levels_mw == values(task, 0).levels_mw


@pytest.mark.slow
def test_mpc_buys_the_peak_that_pays_over_the_month_though_not_in_a_day():
    run = fx.simulate("mpc-forecast", shaving_site(STEPS, 3500), "2023-01-01", "2023-01-08")
    assert run.bill.peaks_mw["grid_peak"] == pytest.approx(2, abs=1e-5)
    daily = (12 + 2 * 12) * 100 + 2 * 150
    assert run.total == pytest.approx(8 * daily + 2 * 3500 * 8 / 31, rel=1e-5)


def test_a_hedged_plan_keeps_its_battery_for_a_miss_of_the_forecast():
    from flexeh_gym.planning import Problem

    load = 1 + 0.5 * (np.random.default_rng(0).random(len(TIME)) < 0.2)
    task = shaving_site(load, 50_000, fx.Store(1, 1, 1, initial_fraction=1), known={})
    today, state = values(task, 10), replace(task.hub.initial_state, peaks_mw=(1.2,))
    hours = span_of(task).episode().actual[:3]
    course = replace(hours, power_load=np.ones(3), price=np.array([200.0, 100, 100]))

    def first_discharge(hub, conditions, state):
        return (
            -Problem(hub_node(Layout(hub), 1e5), np.ones(3))
            .solve(conditions, state)
            .storage_mw[0, 0]
        )

    assert first_discharge(task.hub, course, state) == pytest.approx(1)
    kept = 2 * (1 - (1.2 - today.margins_mw["grid_peak"][-1][1]))
    assert 0.3 < kept < 1
    assert first_discharge(*today.hedged(task.hub, course, state)) == pytest.approx(1 - kept)
