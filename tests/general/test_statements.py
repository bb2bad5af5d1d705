"""A setting that is added to a device's statement is followed by the simulator, or refused."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.hub.formula import Series, linear
from flexeh_gym.hub.statement import Limit, Penalty, Statement
from flexeh_gym.physics.records import has_closed_form
from general_hubs import SHORTAGE, play, site

HOURS = np.arange(24)


def follows(name, factor=1.0, default=0.0):
    return linear(0.0, (factor, Series(name, default)))


def with_variable(part, index, **changes):
    variables = list(part.variables)
    variables[index] = replace(variables[index], **changes)
    return replace(part, variables=tuple(variables))


def restated(device, change):
    """`device`, as one of a subclass whose statement has gone through `change`."""

    @dataclass(frozen=True)
    class Restated(type(device)):
        def statement(self, *arguments):
            return change(super().statement(*arguments))

    return Restated(**vars(device))


@dataclass(frozen=True, kw_only=True)
class LeviedBoiler(fx.Boiler):
    levy_per_mwh: float = 0.0

    def statement(self, name):
        return with_variable(super().statement(name), 0, cost=self.cost_per_mwh + self.levy_per_mwh)


@dataclass(frozen=True, kw_only=True)
class CappedStore(fx.Store):
    highest_fraction: float = 1.0

    def statement(self, name, carrier):
        highest = self.highest_fraction * self.capacity_mwh
        return with_variable(super().statement(name, carrier), 2, high=highest)


def first_test_day(task, actions):
    actions = np.broadcast_to(actions, (1, task.periods, len(task.fields.actions())))
    return {name: values[0] for name, values in fx.replay(task, "test", [0], actions).items()}


def assert_hindsight_can_be_played(task):
    plan = task.fields.action_of(fx.hindsight_log(task, "test", 0))
    best = fx.hindsight(task, episodes=1).cost[0]
    assert first_test_day(task, plan)["cost"].sum() == pytest.approx(best, rel=1e-5)
    return best


def test_a_levy_on_the_boiler_changes_the_environment_and_hindsight_alike():
    assert has_closed_form(fx.make_task(hub=fx.Hub(boiler=LeviedBoiler())).fields)
    task = fx.make_task(hub=fx.Hub(boiler=LeviedBoiler(levy_per_mwh=200)))
    dearer = fx.make_task(hub=fx.Hub(boiler=fx.Boiler(cost_per_mwh=210.55)))
    idle = first_test_day(task, 0.0)["cost"]
    assert idle == pytest.approx(first_test_day(dearer, 0.0)["cost"], rel=1e-6)
    assert idle.sum() > assert_hindsight_can_be_played(task) == pytest.approx(465_256, abs=1)
    with pytest.raises(fx.UnsupportedTaskError, match="whose boiler it does not know"):
        fx.EnergyHubEnv(task, "full")


@pytest.mark.parametrize("co2_price", [0, 10])
def test_a_cap_on_the_battery_changes_the_environment_and_hindsight_alike(co2_price):
    battery = CappedStore(800, 200, 200, 0.97, 0.97, highest_fraction=0.6)
    task = fx.make_task(hub=fx.Hub(battery=battery, co2_price=co2_price))
    assert first_test_day(task, [1, 0])["battery_level"].max() == pytest.approx(480)
    assert assert_hindsight_can_be_played(task) > fx.hindsight(episodes=1).cost[0] + 1


def with_tank(tank, change, data, **devices):
    """A day at a power price of 10, with a further store whose statement has been changed."""
    stores = {"tank": restated(tank, change)}
    return site(
        {"price": 10.0, "power_load": 0.0, **data}, grid=fx.Grid(9), stores=stores, **devices
    )


def test_a_load_that_can_wait_is_a_stock():
    def appliance(part):
        missed = Penalty("tank_missed", follows("need"), follows("leaves", 100.0))
        changes = {"resets": follows("arrives"), "penalties": (missed,), "affine_action": True}
        part = with_variable(part, 2, high=follows("need", default=9.0))
        return replace(part, stock=replace(part.stock, **changes), available=Series("plugged", 1.0))

    # One session needs 3 MWh from 02:00 to 06:00, and the next 5 MWh until 08:00.
    data = {"plugged": (HOURS >= 2) & (HOURS < 8), "need": np.where(HOURS < 6, 3, 5)}
    data |= {"arrives": np.isin(HOURS, (2, 6)), "leaves": np.isin(HOURS, (5, 7))}
    data = {name: values.astype(float) for name, values in data.items()}
    task = with_tank(fx.Store(9, 2, 0, 0.8, 0.8, 0, carrier="power"), appliance, data)
    log = play(task, [0, 0, 1])
    assert log["tank_power"][:9] == pytest.approx([0, 0, 2, 1.75, 0, 0, 2, 2, 0])
    assert log["cost"][:9] == pytest.approx([0, 0, 20, 17.5, 0, 0, 20, 20 + 100 * 1.8, 0])
    # An action of 0 is half of the power.
    assert play(task, 0.0)["tank_level"][2:8] == pytest.approx([0.8, 1.6, 2.4, 3, 0.8, 1.6])


@pytest.mark.parametrize("guard", [False, True])
def test_a_building_is_a_stock(guard):
    capacity, loss = 2.0, 0.25

    def building(part):
        bounds = Penalty("cool", 19 * capacity, 3 / capacity, hourly=True)
        bounds = bounds, Penalty("warm", 21 * capacity, 3 / capacity, above=True, hourly=True)
        stock = replace(part.stock, outflow=follows("outdoor", -loss), penalties=bounds)
        stock = replace(stock, loss_per_hour=1 - math.exp(-loss / capacity), continuous_loss=True)
        return replace(with_variable(part, 1, flows={"cold": -1.0}), stock=stock)

    outdoor, actions = 20 + 12 * np.sin(HOURS / 3), np.zeros((24, 3))
    actions[:, 2] = np.cos(HOURS)
    # The chiller gives at most 0.5 MW, at 5 a MWh.
    devices = {"converters": {"chiller": fx.Converter("power", {"cold": 2}, 0.25)}}
    devices["boiler"] = fx.Boiler(0, 9, 7, 0)
    task = with_tank(fx.Store(80, 3, 1, carrier="heat"), building, {"outdoor": outdoor}, **devices)
    log = play(task, actions, guard=guard)
    heating, cooling = 3 * actions[:, 2].clip(0), (-actions[:, 2]).clip(0, 0.5)
    kept, temperature = math.exp(-loss / capacity), 20.0
    for t in HOURS:
        settles_at = outdoor[t] + (heating[t] - cooling[t]) / loss
        temperature = kept * temperature + (1 - kept) * settles_at
        discomfort = max(19 - temperature, temperature - 21, 0)
        assert log["tank_level"][t] == pytest.approx(capacity * temperature)
        assert log["cost"][t] == pytest.approx(7 * heating[t] + 5 * cooling[t] + 3 * discomfort)


def test_a_stock_charges_to_keep_its_floor_and_pays_for_what_it_cannot():
    def drained(part):
        part = with_variable(part, 2, low=follows("reserve"))
        return replace(part, stock=replace(part.stock, outflow=follows("use")))

    data = {"use": np.where(HOURS == 3, 3.0, 0.5), "reserve": np.where(HOURS < 2, 0.0, 1.0)}
    log = play(with_tank(fx.Store(4, 1, 1, carrier="power"), drained, data), 0.0)
    assert log["tank_level"][:5] == pytest.approx([1.5, 1, 1, 1, 1])
    assert log["cost"][:5] == pytest.approx([0, 0, 5, 10 + 2 * SHORTAGE, 5])


@pytest.mark.parametrize(
    ("change", "burnt"),
    [
        (lambda part: replace(part, limits=(Limit({"burner_input": 2.0}, 3.0),)), [1.5, 1.5]),
        (lambda part: replace(part, limits=(Limit({"burner_input": 1.0}, follows("x")),)), [1, 2]),
        (lambda part: with_variable(part, 0, cost=99.0, low=follows("x")), [1, 2]),
        (lambda part: with_variable(part, 0, high=linear(0, *[(0.5, Series("x"))] * 3)), [1.5, 3]),
        # Its marginal cost of 10 + 20 x meets the boiler's 60.
        (lambda part: replace(part, products={("burner_input",) * 2: 10.0}), [2.5, 2.5]),
    ],
    ids=["limit", "series as limit", "series as lower bound", "three terms", "square"],
)
def test_a_converters_statement_is_followed(change, burnt):
    burner = restated(fx.Converter("power", {"heat": 1}, 5), change)
    data = {"price": 10.0, "heat_load": 4.0, "power_load": 0.0}
    if "x" in str(burner.statement("burner")).split("'"):
        data["x"] = 1.0 + HOURS % 2
    devices = {"grid": fx.Grid(9), "boiler": fx.Boiler(0, 9, 60, 0)}
    log = play(site(data, converters={"burner": burner}, **devices), 0.0)
    assert log["burner_input"][:2] == pytest.approx(burnt, abs=1e-4)


@dataclass(frozen=True)
class Wider(Statement):
    cycles_a_day: float = 0.0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda part: Wider(**vars(part), cycles_a_day=2), "the field cycles_a_day"),
        (lambda part: replace(part, limits=(Limit({"battery_charge": 1}, 9),)), "with limits"),
        (lambda part: replace(part, either_or=None), "either_or"),
        (lambda part: with_variable(part, 2, cost=1.0), "cost.* of the level battery_level"),
        (lambda part: with_variable(part, 0, low=1.0), "lower bound .* of battery_charge"),
        (lambda part: with_variable(part, 0, flows={"power": -1, "heat": 0.1}), "the flows of"),
    ],
)
def test_what_the_simulator_cannot_follow_is_refused_by_name(change, message):
    hub = fx.Hub(battery=restated(fx.Hub().battery, change))
    with pytest.raises(fx.UnsupportedTaskError, match=f"the device battery: .*{message}"):
        fx.EnergyHubEnv(fx.make_task(hub=hub), observe_envelope=False)
