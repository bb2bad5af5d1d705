"""Every setting of every device reaches the environment and hindsight alike."""

from dataclasses import MISSING, fields, is_dataclass, replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from general_hubs import play, site

SWITCH = fx.Commitment(25, min_up_hours=3, min_down_hours=3, initially_on=False)
CHARGE = fx.DemandCharge(90, "day", 0.5, hours=(7, 19), weekdays="mon-fri", months="may-aug")
KEYS = {"min_fraction": 0.1, "loss_per_hour": 0.02, "wear_per_mwh": 4}
STORE = fx.Store(4, 1, 1.2, 0.9, 0.95, 0.3, **KEYS, final_fraction=0.8, final_price=120)
LINK = {"export_mw": 1, "import_fee": 12, "export_fee": 3}
CLOSED = {
    "chp": fx.Chp(((0, 2.5), (1.8, 2.1), (1, 0.8), (0, 1)), 6, 60, 5, 20, 4, 9, commitment=SWITCH),
    "boiler": fx.Boiler(0.2, 2, 70, 5),
    "grid": fx.Grid(4, **LINK),
    "battery": STORE,
    "thermal": replace(STORE, final_price=60),
    "heat_pump": fx.HeatPump(0.4, 2.5),
    "wind_mw": 1,
    "solar_mw": 2,
}
ENGINE = fx.Converter(
    "gas",
    {"power": 0.4, "heat": 0.45},
    3,
    min_mw=1,
    idle_mw=0.2,
    cost_per_mwh=3,
    fixed_per_hour=6,
    commitment=replace(SWITCH, initially_on=True),
    ramp_mw_per_hour=0.5,
    initial_mw=1.7,
    cost_curve=((0, 0), (2, 8), (3, 20)),
)
VAN = fx.FlexibleLoad(
    0.5,
    400,
    carrier="gas",
    efficiency=0.9,
    discharge_mw=0.4,
    lend_mwh=0.3,
    wear_per_mwh=6,
    energy_mwh=1.5,
    hours=(6, 20),
    weekdays="mon-fri",
    months="may-aug",
)
HALL = fx.Building(0.4, 0.03, (20, 22), 30, heating_mw=0.6, cooling_mw=0.3, initial_c=18)
GENERAL = CLOSED | {
    "battery": replace(STORE, initial_fraction=0.8),
    "grid": fx.Grid(4, **LINK, co2_per_mwh=0.3, demand_charges=[CHARGE]),
    "connections": {"gas": fx.Connection(2.8, **LINK, co2_per_mwh=0.2, demand_charges=[CHARGE])},
    "converters": {
        "engine": ENGINE,
        "vent": fx.Converter("heat", {}, 9, cost_per_mwh=1),
        "chiller": fx.Converter("power", {"cold": 3}, 0.2),
    },
    "stores": {"tank": replace(STORE, carrier="gas", max_fraction=0.9)},
    "flexible_loads": {"van": VAN},
    "buildings": {"hall": HALL},
    "outages": {"chiller": fx.Outages(per_year=1500, mean_hours=2)},
    "co2_price": 50,
}
# Other values of the settings that are no number. Numbers are cut by two fifths.
OTHER = {
    "vertices": ((0, 2), (1.5, 2), (1, 0.8), (0, 1)),
    "initially_on": True,
    "per": "month",
    "hours": (0, 3),
    "weekdays": "sat-sun",
    "months": "nov-feb",
    "input": "heat",
    "outputs": {"power": 0.3},
    "carrier": "heat",
    "cost_curve": ((0, 0), (3, 3)),
    "comfort_c": (15, 30),
    "max_fraction": 0.85,
}
# They size the days of built-in tasks, and a task with its own series does not read them.
WITHOUT_EFFECT = {("wind_mw",), ("solar_mw",)}


def settings_of(value, path=()):
    """Each setting below `value`: its path, its class, its field and its value."""
    if is_dataclass(value):
        for field in fields(value):
            own = getattr(value, field.name)
            yield (*path, field.name), type(value), field, own
            yield from settings_of(getattr(own, "further", own), (*path, field.name))
    elif isinstance(value, dict | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from settings_of(item, (*path, key))


def changed(value, path):
    """`value` with the setting at `path` changed."""
    key, rest = path[0], path[1:]
    if isinstance(value, dict):
        return {**value, key: changed(value[key], rest)}
    if isinstance(value, tuple):
        return (*value[:key], changed(value[key], rest), *value[key + 1 :])
    own = getattr(value, key)
    if rest:
        return replace(value, **{key: changed(getattr(own, "further", own), rest)})
    change = {key: OTHER[key] if key in OTHER else 0.6 * own}
    if change == {"input": "heat"}:
        change["outputs"] = {"power": 0.4}
    return replace(value, **change)


def task_of(devices):
    rng = np.random.default_rng(3)
    data = {"power_load": rng.uniform(0.5, 6, 24), "heat_load": rng.uniform(1, 4.5, 24)}
    data |= {"price": rng.uniform(10, 220, 24), "solar": rng.uniform(0, 2, 24)}
    if "connections" in devices:
        data["gas_price"] = rng.uniform(10, 50, 24)
        data["outdoor_temperature"] = rng.uniform(10, 30, 24)
    return site(data, **devices)


def wild_costs(task):
    """What eight episodes of random actions cost."""
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 24, len(task.fields.actions())))
    return fx.replay(task, "all", [0] * 8, actions)["cost"].sum(axis=1)


def assert_follows_hindsight(task):
    """The environment charges for hindsight's plan what hindsight says, and nothing beats it."""
    best = fx.hindsight(task, "all").cost[0]
    plan = fx.Site.of(task).fields.action_of(fx.hindsight_log(task, "all", 0))
    assert play(task, plan)["cost"].sum() == pytest.approx(best, rel=2e-5)
    assert wild_costs(task).min() > best


def test_the_hub_below_has_every_setting_off_its_default():
    """A new setting fails here until `GENERAL` sets it, which puts it under the tests below."""
    found = list(settings_of(task_of(GENERAL).hub))
    every = {(kind.__name__, field.name) for _, kind, field, _ in found}
    set_here = set()
    for _, kind, field, value in found:
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if value != default:
            set_here.add((kind.__name__, field.name))
    assert every - set_here == set()


@pytest.mark.slow
@pytest.mark.parametrize("devices", [CLOSED, GENERAL], ids=["closed", "general"])
def test_with_every_setting_the_environment_follows_hindsight(devices):
    assert_follows_hindsight(task_of(devices))


@pytest.mark.slow
@pytest.mark.parametrize("devices", [CLOSED, GENERAL], ids=["closed", "general"])
def test_the_environment_ignores_no_setting(devices):
    task = task_of(devices)
    costs, ignored, tried = wild_costs(task), set(), set()
    for path, kind, field, value in settings_of(task.hub):
        is_leaf = field.name in OTHER or isinstance(value, float)
        if is_leaf and (value or value is False) and (kind, field.name) not in tried:
            tried.add((kind, field.name))
            if (wild_costs(replace(task, hub=changed(task.hub, path))) == costs).all():
                ignored.add(path)
    assert ignored == WITHOUT_EFFECT


def both_kernels(task, **rules):
    """The log and the rewards of eight episodes, by the closed form and by the simplex."""
    shape = task.periods, 8, len(task.fields.actions())
    actions, split = np.random.default_rng(0).uniform(-1, 1, shape), "all"
    for general in False, True:
        batch = Batch(task, Rules(observe_envelope=False, **rules), 8, marginal_costs=general)
        batch.start(batch.lanes, split, batch.lanes % task.count(split), obs := batch.new_obs())
        outs = [batch.new_out() for _ in actions]
        for action, out in zip(actions, outs, strict=True):
            batch.step(action, obs, out)
        yield dict(zip((*batch.info_names, "reward"), np.swapaxes(outs, 0, 1), strict=True))


@pytest.mark.parametrize(
    "rules", [{}, {"shaping": True}, {"guard": True, "shaping": True}], ids=str
)
@pytest.mark.parametrize("name", ["paper", "market", "every setting"])
def test_the_general_kernel_equals_the_closed_form(name, rules):
    # After the guard has started a unit, the general kernel leaves the stores where the shortage
    # had moved them, and the closed form returns to the request. So here the guard starts none.
    chp = replace(CLOSED["chp"], commitment=None if "guard" in rules else SWITCH)
    task = task_of(CLOSED | {"chp": chp}) if name == "every setting" else fx.load_task(name)
    closed, general = both_kernels(task, **rules)
    for field, values in closed.items():
        assert general[field] == pytest.approx(values, rel=1e-6, abs=1e-3), field
