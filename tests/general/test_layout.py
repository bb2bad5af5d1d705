"""The layout follows from statements, so a new kind of device needs no code in its readers."""

import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.hub.flows import layers
from flexeh_gym.hub.formula import Series, linear
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import all_series
from flexeh_gym.hub.state import hold_left
from flexeh_gym.hub.statement import Penalty, Statement, Stock, Variable
from flexeh_gym.plots.hub import task_parts
from flexeh_gym.reports.days import hub_data
from general_hubs import BLANK, SHORTAGE, hours, play, random_task, site


def series(name, factor=1.0, kind=None):
    return linear(0.0, (factor, Series(name, kind=kind)))


# A vehicle that may lend 1 MWh, and pays 500 for each MWh that it lacks when it leaves.
VAN = Statement(
    "van",
    (
        Variable("van_charge", 0.0, 2.0, 0.0, {"power": -1.0}),
        Variable("van_discharge", 0.0, 1.0, 7.0, {"power": 1.0}),
        Variable("van_level", -1.0, series("van_need")),
    ),
    stock=Stock(
        *("van_level", {"van_charge": 1.0, "van_discharge": -1.0}, 0.0, 0.0, 0.0),
        penalties=(
            Penalty("van_missed", series("van_need"), series("van_leaves", 500.0, "share")),
        ),
        initial_mwh=0.2,
        affine_action=True,
    ),
    either_or=("van_charge", "van_discharge"),
)
# A thermal mass that heat fills and cold empties.
HALL = Statement(
    "hall",
    (
        Variable("hall_heating", 0.0, 3.0, 0.0, {"heat": -1.0}),
        Variable("hall_cooling", 0.0, 1.0, 0.0, {"cold": -1.0}),
        Variable("hall_level", -math.inf, math.inf),
    ),
    stock=Stock(
        *("hall_level", {"hall_heating": 1.0, "hall_cooling": -1.0}, 0.0, 0.0, 0.0),
        outflow=series("hall_losses"),
        penalties=(Penalty("hall_discomfort", 0.0, 300.0, hourly=True),),
        affine_action=True,
    ),
    either_or=("hall_heating", "hall_cooling"),
)


@dataclass(frozen=True)
class Depot(fx.Hub):
    def device_statements(self):
        return [*super().device_statements(), VAN, HALL]


@pytest.fixture(scope="module")
def depot():
    chiller = fx.Converter("power", {"cold": 4.0}, 1.0)
    devices = {
        "grid": fx.Grid(10.0, demand_charges=[fx.DemandCharge(50, "day")]),
        "boiler": fx.Boiler(0, 5, 40, 0),
    }
    settings = {name: getattr(BLANK, name) for name in fx.Hub.__dataclass_fields__}
    hub = Depot(**settings | devices | {"converters": {"chiller": chiller}})
    data = {"price": 100.0, "power_load": 2.0, "van_need": 3.0, "hall_losses": 0.5}
    frame = pd.DataFrame(data | {"van_leaves": np.arange(24) == 23}, hours(1), dtype=float)
    known = dict.fromkeys(frame, True)
    return fx.make_task(
        "blank", hub=hub, data=frame, known=known, step_minutes=60, shortage_price=SHORTAGE
    )


def test_each_field_has_its_role_owner_and_range():
    switch = fx.Commitment(0, 3, 2, False)
    engine = fx.Converter("heat", {"power": 0.4}, 5, min_mw=1, ramp_mw_per_hour=2)
    layout = site(
        {"price": 50.0, "power_load": 2.0},
        battery=fx.Store(8, 2, 3, min_fraction=0.25),
        grid=fx.Grid(6, demand_charges=[fx.DemandCharge(10, "day", free_mw=1.5)]),
        converters={"engine": replace(engine, commitment=switch)},
    ).fields

    def rows(fields):
        return [(f.name, f.role, f.owner, f.low, f.high, f.default) for f in fields]

    assert rows(layout.states) == [
        ("battery_level", "level", "battery", 2, 8, 4),
        ("thermal_level", "level", "thermal", 0, 0, 0),
        ("engine_on", "on", "engine", 0, 1, 0),
        ("engine_hold", "hold", "engine", 0, 3, 0),
        ("engine_input", "input", "engine", 0, 5, 0),
        ("grid_peak", "peak", "grid", 1.5, 6, 0),
    ]
    assert rows(layout.controls.values()) == [
        ("battery", "power", "battery", -3, 2, 0),
        ("thermal", "power", "thermal", 0, 0, 0),
        ("engine_on", "on", "engine", 0, 1, 0),
        ("engine_input", "input", "engine", 1, 5, 0),
        ("grid_allowance", "allowance", "grid", 0, 6, 6),
    ]
    assert layout.action([-1.5, 0], [True], [2], [1.5]).tolist() == [-0.5, 0, 1, -0.5, -0.5]


@pytest.mark.parametrize("seed", range(4))
def test_the_state_after_a_period_is_the_environments(seed):
    task = random_task(seed)
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    own, state = fx.Site.of(task, False), task.hub.initial_state
    env.reset(seed=0)
    for action in np.random.default_rng(seed).uniform(-1, 1, (23, len(env.action_names))):
        obs, *_, info = env.step(action)
        state = task.fields.state_after(state, info, task.step_hours)
        assert state.values() == pytest.approx(own.state(obs).values(), abs=1e-5)


@pytest.mark.parametrize(
    ("on", "so_far", "left"),
    [(True, 0, 2.5), (True, 1, 2), (True, 1.2, 2), (True, math.inf, 0), (False, 0.5, 0.5)],
)
def test_a_hold_counts_down_in_whole_periods(on, so_far, left):
    assert hold_left(fx.Commitment(0, 3, 0.75), on, so_far, 0.5) == left


def test_packed_series_have_their_defaults_and_follow_an_observed_renewable_output():
    layout = Layout(fx.Hub(heat_pump=fx.HeatPump(1, 2.5)))
    names, given = ("wind", "renewable", "export_price", "cop"), {"wind": 3, "solar": 1}
    given["price"] = np.array([10, 20])
    assert layout.pack(given, names).tolist() == [[3, 4, 10, 2.5], [3, 4, 20, 2.5]]
    assert layout.pack(given | {"renewable": 6, "cop": 4}, names)[0].tolist() == [5, 6, 10, 4]


def test_a_pickle_of_the_old_field_table_forgets_what_it_had_cached():
    layout = Layout(fx.Hub())
    vars(layout)["states"] = ("as version 0.3.0 had them",)
    old = pickle.dumps(layout, 0).replace(b"hub.layout\nLayout", b"hub.fields\nFields")
    assert b"Fields" in old
    assert [field.high for field in pickle.loads(old).states] == [800, 800]


def test_a_store_that_bears_the_name_of_a_connection_is_billed():
    tank = fx.Store(4, 1, 1, wear_per_mwh=3, carrier="gas")
    data = {"price": 50.0, "gas_price": 30.0, "gas_load": 1.0}
    task = site(data, connections={"gas": fx.Connection(2)}, stores={"gas": tank})
    bill = fx.simulate(lambda obs: np.array([0, 0, -1]), task).bill
    assert (bill.items["wear"], bill.items["gas_energy"]) == pytest.approx((2 * 3, 22 * 30))


def test_a_new_stock_has_its_state_action_and_series(depot):
    layout = depot.fields
    assert layout.actions() == ("battery", "thermal", "van", "hall", "grid_allowance")
    assert [level.name for level in layout.levels][2:] == ["van_level", "hall_level"]
    assert depot.hub.initial_state.levels_mwh == (0, 0, 0.2, 0)
    assert set(layout.series) == {"van_need", "van_leaves", "hall_losses"}
    leaves, losses = (all_series(depot.hub)[name] for name in ("van_leaves", "hall_losses"))
    assert (leaves.owner, leaves.kind, leaves.high, losses.kind) == ("van", "share", 1, "power")
    # Both actions are affine, so resting is not 0.
    assert layout.action() == pytest.approx([0, 0, -1 / 3, -1 / 2, 1])
    asked = layout.set_points(np.array([0, 0, 0, -1.0, 0]))
    assert (asked["van"], asked["hall"]) == (0.5, -1)
    assert not [warning for warning in depot.warnings if "carrier" in warning]


def test_a_new_stock_is_drawn_and_reported(depot):
    parts = {part.name: part for part in task_parts(depot)}
    assert parts["van"].facts == ["charge up to 2 MW", "discharge up to 1 MW"]
    assert [joint[:3] for joint in parts["hall"].joints] == [
        ("cold", True, False),
        ("heat", True, False),
    ]
    drawn = {
        c: [x[1:3] for x in layers(depot.hub, c) if x.name == "hall_power"]
        for c in ("heat", "cold")
    }
    assert drawn == {"heat": [(1, -1)], "cold": [(-1, -1)]}
    assert [store["level"] for store in hub_data(depot)["stores"]] == ["van_level", "hall_level"]


def steady(depot):
    """The van charges at 0.1 MW, and the hall gets 0.25 MW less than it loses."""
    return depot.fields.action([0, 0, 0.1, 0.25])


class Steady(fx.Policy):
    observe_envelope = False

    def act(self, obs):
        return steady(self.site)


def test_a_new_stock_is_played_and_observed(depot):
    log = play(depot, steady(depot))
    assert log["van_level"] == pytest.approx(0.2 + 0.1 * np.arange(1, 25), abs=1e-5)
    assert log["hall_discomfort"] == pytest.approx(0.25 * np.arange(1, 25), abs=1e-5)
    env = fx.EnergyHubEnv(depot, split="all", observe_envelope=False, render_mode="ansi")
    env.reset(seed=0)
    obs = env.step(steady(depot))[0]
    assert obs in env.observation_space
    seen = env.observation_layout.read(obs)
    assert (seen["van_level"], seen["hall_level"]) == pytest.approx((0.3, -0.25), abs=1e-5)
    assert "van 0.300 MWh, hall -0.250 MWh" in env.render()


@pytest.mark.slow
def test_a_new_stock_is_billed_framed_and_plotted(depot):
    run = fx.simulate(Steady(), depot)
    items = {item: amount for item, amount in run.bill.items.items() if amount}
    assert items == pytest.approx(
        {
            "grid_energy": 24 * 2.1 * 100,
            "grid_demand_charge": 2.1 * 50,
            "fuel": 24 * 0.25 * 40,
            "van_missed": 0.4 * 500,
            "hall_discomfort": 0.25 * sum(range(25)) * 300,
        },
        rel=1e-5,
    )
    assert {"van_power", "van_level", "bill_van_missed", "hall_power"} <= set(run.frame())
    labels = {label for ax in run.plot_week().axes for label in ax.get_legend_handles_labels()[1]}
    assert {"Van, charge", "Van", "Hall"} <= labels


def test_a_level_that_is_forced_back_into_its_bounds_is_billed_as_shortage(depot):
    # At noon the van holds 1.4 MWh and may hold none, but can give only 1 MWh in the hour.
    need = np.where(np.arange(24) == 12, 0.0, depot.series["van_need"])
    task = replace(depot, series={**depot.series, "van_need": need, "van_need_forecast": need})
    shortage = fx.simulate(Steady(), task).bill.items["shortage"]
    assert shortage == pytest.approx(0.4 * SHORTAGE, rel=1e-5)


def test_a_new_stock_is_controlled(depot):
    controller = fx.Controller(Steady(), depot)
    now = {
        name: rows[0, 0] for name, rows in depot.series.items() if name in controller.measurements
    }
    controller.start_day(now)
    first = controller.step(**now, van_level=-0.5, hall_level=-30.0)
    assert (first["van_level"], first["hall_level"]) == pytest.approx((-0.4, -30.25), abs=1e-5)
    assert controller.step(**now)["hall_level"] == pytest.approx(-30.5, abs=1e-5)
