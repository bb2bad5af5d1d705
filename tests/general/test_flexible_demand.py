"""Flexible loads, buildings and the small keys, in the environment and under every planner."""

import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard.snapshots import encode_task, read_task
from flexeh_gym.planning.stays import Stay, staged_series
from flexeh_gym.plots.hub import task_parts
from flexeh_gym.tasks.building.task_file import task_of_document
from flexeh_gym.wrappers import ConstraintCosts
from general_hubs import BLANK, SHORTAGE, hours, play, site

DEPOT = Path(__file__).parent / "depot"
EXAMPLES = Path(__file__).parents[2] / "examples" / "flexible_demand"
# From an independent model: each day, and both as one episode, as one feature after another goes.
TABLE = {
    "as given": (424.9130, 460.0327, 894.8925),
    "hall": (327.1030, 362.5033, 685.7021),
    "lorry": (271.9721, 269.0880, 553.9990),
    "washer": (263.4154, 269.0880, 545.4423),
    "cost_curve": (247.1688, 245.9371, 506.0448),
}
VAN = fx.FlexibleLoad(1, 900, efficiency=0.8)
GRID = fx.Grid(10)


def depot_less(last):
    document = tomllib.loads((DEPOT / "depot.toml").read_text("utf-8"))
    hub, gone = document["hub"], list(TABLE)[: list(TABLE).index(last) + 1]
    if "hall" in gone:
        del hub["buildings"]
        for name in "outdoor_temperature", "hall_low_c", "hall_gains":
            del document["series"][name]
    if "lorry" in gone:
        del hub["flexible_loads"]["lorry"], document["sessions"]
    if "washer" in gone:
        del hub["flexible_loads"]
    if "cost_curve" in gone:
        del hub["converters"]["generator"]["cost_curve"]
    return task_of_document(document, DEPOT)


@pytest.fixture(scope="module")
def depot():
    return fx.load_task(DEPOT / "depot.toml")


def stays(*rows):
    """Sessions from hours since the first midnight."""
    arrive, depart, energy = zip(*rows, strict=True)
    times = (hours(1)[0] + pd.to_timedelta(each, "h") for each in (arrive, depart))
    return pd.DataFrame({"arrive": next(times), "depart": next(times), "energy_mwh": energy})


def with_van(*rows, days=1, **make):
    make |= {"sessions": {"van": stays(*rows)}}
    data = {"price": 100.0, "power_load": 1.0}
    return site(data, days, make=make, grid=GRID, flexible_loads={"van": VAN})


@pytest.mark.slow
@pytest.mark.parametrize("last", TABLE)
def test_hindsight_equals_an_independent_models(last):
    task = depot_less(last)
    days, both = fx.hindsight(task, "all"), fx.hindsight(replace(task, days=2), "all")
    assert [*days.cost, *both.cost] == pytest.approx(TABLE[last], rel=1e-6)
    assert days.attainable.all() and both.attainable.all()


@pytest.mark.slow
def test_on_known_days_the_mpc_is_near_hindsight_and_the_bill_names_what_was_missed(depot):
    run = fx.simulate("mpc-forecast", depot)
    assert run.bill.total == pytest.approx(TABLE["as given"][2], rel=1e-4)
    assert run.bill.items["lorry_missed"] == pytest.approx(0.066 * 900, rel=1e-5)
    assert {"hall_temperature", "bill_hall_discomfort", "washer_power"} <= set(run.frame())
    assert "Temperature (°C)" in [ax.get_ylabel() for ax in run.plot_week().axes]
    assert {"lorry", "washer", "hall"} <= {part.name for part in task_parts(depot)}


def test_a_session_has_its_whole_periods_and_an_episode_its_share():
    task = with_van((20.5, 30.25, 4.5), days=2)
    both = task.episode("all").actual
    assert np.flatnonzero(both.van_session).tolist() == list(range(21, 30))
    assert (both.van_need[21], both.van_hours_left[21]) == (4.5, 9)
    first, second = (replace(task, days=1).episode("all", k).actual for k in range(2))
    assert (first.van_need[21], first.van_hours_left[21]) == (1.5, 3)
    assert (second.van_need[0], second.van_hours_left[0]) == (3, 6)
    alone = fx.simulate("idle", task, end="2023-06-05")
    assert alone.log["van_power"].sum() == pytest.approx(1.5 / 0.8)


def test_the_observation_shows_what_is_still_needed_even_right_after_another_session():
    task = with_van((1, 3, 2.0), (3, 6, 1.0))
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    env.reset(seed=0)
    steps = [env.step(np.array([0, 0, 1.0])) for _ in range(6)]
    seen = env.observation_layout.read([step[0] for step in steps])
    assert seen["van_session"].tolist() == [1, 1, 1, 1, 1, 0]
    assert seen["van_hours_left"] == pytest.approx([2, 1, 3, 2, 1, 0])
    assert seen["van_needed"] == pytest.approx([2, 1.2, 1, 0.2, 0, 0], abs=1e-6)
    assert [step[-1]["van_missed"] for step in steps] == pytest.approx([0, 0, 0.4, 0, 0, 0])
    assert steps[2][-1]["cost"] == pytest.approx(2 * 100 + 0.4 * 900)
    assert np.isfinite(env.observation_space.high).all()


@pytest.mark.parametrize("policy", ["idle", "greedy", "quantile", "partial-quantile"])
def test_business_as_usual_charges_from_arrival_and_keeps_the_band(policy):
    hall = fx.Building(2, 0.1, (20, 22), 50, heating_mw=3, initial_c=20)
    make = {"sessions": {"van": stays((2, 9, 2.0))}}
    devices = {"flexible_loads": {"van": VAN}, "buildings": {"hall": hall}, "grid": GRID}
    data = {"price": 100.0, "outdoor_temperature": 5.0}
    task = site(data, make=make, boiler=fx.Boiler(0, 5, 40, 0), **devices)
    result = fx.evaluate(policy, task, "all")
    log = result.log()
    assert log["van_power"][:6] == pytest.approx([0, 0, 1, 1, 0.5, 0], abs=1e-5)
    assert log["hall_power"] == pytest.approx(np.full(24, 0.1 * 15), abs=1e-4)
    assert result.idle_cost == pytest.approx([2.5 * 100 + 24 * 1.5 * 40], rel=1e-5)
    assert (result.summary()["missed_mwh"], result.summary()["discomfort_kh"]) == ([0], [0])


def test_missed_energy_and_discomfort_are_totals_and_constraint_costs():
    hall = fx.Building(2, 0.1, (20, 22), 50, initial_c=17)
    make = {"sessions": {"van": stays((2, 3, 2.0))}, "step_minutes": 30}
    devices = {"flexible_loads": {"van": VAN}, "buildings": {"hall": hall}, "grid": GRID}
    task = site({"price": 100.0, "outdoor_temperature": 17.0}, make=make, **devices)
    result = fx.evaluate("idle", task, "all")
    assert (*result.missed_mwh, *result.discomfort_kh) == pytest.approx((1.2, 3 * 24))
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    env = ConstraintCosts(env, ["missed", "discomfort"])
    env.reset(seed=0)
    infos = [env.step(np.array([0, 0, -1.0, 0]))[-1] for _ in range(6)]
    assert [info["cost_missed"] for info in infos] == [0, 0, 0, 0, 0, 2]
    assert [info["cost_discomfort"] for info in infos] == pytest.approx([1.5] * 6)
    with pytest.raises(fx.InputError, match="has no buildings"):
        ConstraintCosts(fx.EnergyHubEnv(with_van((1, 2, 0.5)), split="all"), ["discomfort"])


def fleet(last, known=False):
    """Twelve days with a session a night. The test days' last one is `last`."""
    rows = [(24 * day + 17 + day % 3, 24 * day + 30, 3.0 + day % 2) for day in range(10)]
    hub = replace(BLANK, grid=fx.Grid(9, demand_charges=[fx.DemandCharge(200, "day")]))
    rng = np.random.default_rng(0)
    data = {"price": rng.uniform(50, 150, 288), "power_load": rng.uniform(1, 2, 288)}
    return fx.make_task(
        "blank",
        hub=replace(hub, flexible_loads={"van": VAN}),
        data=pd.DataFrame(data, hours(12)),
        sessions={"van": stays(*rows, last)},
        known={"price": True, "van": known},
        splits={"train": ("2023-06-05", "2023-06-14"), "test": ("2023-06-15", "2023-06-16")},
        **{"step_minutes": 60, "days": 2, "tomorrow_known_at": 12, "shortage_price": SHORTAGE},
    )


# Both arrive at 10:00 on the second test day or later.
LAST_SESSIONS = (274, 280, 4.0), (276, 287, 7.0)


class Recorder(fx.Policy):
    """Keeps all that a policy is told."""

    observe_forecast = 24

    def __init__(self, told):
        self.tell = lambda *arrays: told.extend(np.ravel(each).tolist() for each in arrays)

    def prepare(self, site, training):
        super().prepare(site, training)
        self.tell(
            site.layout.scales, *(x for day in training.take() for x in vars(day[1]).values())
        )

    def start_day(self, day):
        self.tell(day.history, *vars(day.forecast).values())

    def see_tomorrow(self, series):
        self.tell(*series.values())

    def act(self, obs):
        now = self.site.read(obs)
        if now["progress"] < 33.5 / 48:
            self.tell(obs)
        return self.site.idle_actions(obs[None])[0]


@pytest.mark.slow
@pytest.mark.parametrize("known", [False, True])
def test_a_policy_is_told_nothing_of_a_session_before_it_arrives_unless_it_is_known(known):
    told, spaces = ([], []), []
    for last, own in zip(LAST_SESSIONS, told, strict=True):
        task = fleet(last, known)
        fx.evaluate(Recorder(own), task, workers=1)
        spaces.append(fx.EnergyHubEnv(task, split="test").observation_space)
    assert len(told[0]) > 100 and (told[0] != told[1]) == known
    assert spaces[0] == spaces[1]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mpc-forecast", "mpc-scenario"])
def test_an_mpc_does_not_foresee_a_session_and_meets_it_all_the_same(policy):
    one, other = (fx.evaluate(policy, fleet(last), workers=1) for last in LAST_SESSIONS)
    assert (one.actions[0, :34] == other.actions[0, :34]).all()
    assert (one.actions[0, 34:] != other.actions[0, 34:]).any()
    assert (*one.missed_mwh, *other.missed_mwh) == (0, 0)
    assert one.cost < one.idle_cost


def test_coarse_stages_keep_a_sessions_time_and_need():
    visits = [Stay(-np.inf, 2, 1.0), Stay(3, 6, 2.0), Stay(8, 14, 3.0)]
    series = staged_series("van", VAN, visits, np.array([0, 1, 5, 9]), np.array([1, 4, 4, 2]))
    assert series["van_session"].tolist() == [1, 0.25, 0.25, 1]
    assert series["van_resets"].tolist() == [0, 0, 1, 1]
    # After the plan's end, the last stay can still get 3 h × 0.8 MW.
    assert series["van_due"] == pytest.approx([0, 1, 2, 0.6])


@pytest.mark.slow
def test_the_mpc_beats_business_as_usual_at_the_depot_with_ten_points():
    task = replace(fx.load_task(EXAMPLES / "depot.toml"), days=2)
    assert not task.warnings and not fx.load_task(EXAMPLES / "home.toml").warnings
    idle, mpc = (fx.evaluate(name, task, episodes=1) for name in ("idle", "mpc-forecast"))
    assert mpc.cost < 0.8 * idle.cost and mpc.missed_mwh <= idle.missed_mwh


def test_a_controller_needs_only_a_sessions_need_and_hours_left():
    controller = fx.Controller("idle", with_van((1, 3, 1.0)))
    now = {"price": 100, "power_load": 1}
    controller.start_day(now)
    first = controller.step(**now, van_level=0.5, van_need=2, van_hours_left=2)
    last = controller.step(**now, van_need=2.5, van_hours_left=1.4)
    assert (first["van_power"], first["van_level"], first["van_missed"]) == (1, 1.3, 0)
    assert last["van_missed"] == pytest.approx(0.4)
    assert controller.step(**now, van_hours_left=0)["van_power"] == 0
    with pytest.raises(fx.InputError, match="needs van_hours_left"):
        controller.step(**now)


def test_a_boards_snapshot_keeps_the_sessions(depot, tmp_path):
    (path := tmp_path / "task").write_bytes(encode_task(depot, None))
    stored = read_task(path)[0]
    assert stored.hub == depot.hub and stored.fingerprint == depot.fingerprint
    assert replace(stored, days=2).fingerprint == replace(depot, days=2).fingerprint


def test_what_cannot_follow_sessions_says_so(depot):
    with pytest.raises(fx.UnsupportedTaskError, match="lorry, washer, hall, battery follow"):
        fx.evaluate("dp", depot, "all")
    with pytest.raises(fx.UnsupportedTaskError, match="sddp does not plan flexible loads"):
        fx.evaluate("sddp", fleet(LAST_SESSIONS[0]))


def test_a_list_of_tasks_has_the_derived_fields(depot):
    rules = {"split": "all", "observe_envelope": False}
    tasks = [depot, replace(depot, name="other")]
    actions, ends = -np.ones((2, len(depot.fields.actions()))), []
    for task in tasks, depot:
        envs = gym.make_vec("EnergyHub-v0", 2, task=task, **rules)
        envs.reset(seed=0)
        obs, *_, info = [envs.step(actions) for _ in range(17)][-1]
        ends.append((obs.tolist(), info["hall_discomfort"].tolist()))
    assert ends[0] == ends[1] and min(ends[0][1]) > 0


def test_an_agents_record_counts_the_actions_of_flexible_demand(depot):
    from flexeh_agents.fit import Origin

    origin = Origin.of(depot, observe_envelope=False)
    assert origin.count_actions("storage") == 6 and not origin.hub_changes(depot.hub)


def test_the_default_shortage_price_is_above_what_a_session_saves():
    dear = {"van": fx.FlexibleLoad(1, 4000, energy_mwh=2)}
    task = site({"power_load": 1.0}, make={"shortage_price": None}, flexible_loads=dear)
    assert task.shortage_price == 8000


def test_a_hub_without_a_ceiling_observes_none():
    names = fx.EnergyHubEnv(observe_envelope=False, observe_hub=True).observation_names
    assert "hub_battery_min_fraction" in names and "hub_battery_max_fraction" not in names


def test_the_small_keys_by_hand():
    engine = fx.Converter(
        "gas", {"power": 1}, 3, cost_per_mwh=-4, cost_curve=[[0, 5], [1, 7], [3, 27]]
    )
    devices = {"converters": {"engine": engine}, "connections": {"gas": fx.Connection(9)}}
    devices["grid"] = fx.Grid(0, export_mw=0.5, export_fee=-40)
    devices["battery"] = fx.Store(4, 1, 1, initial_fraction=0.5, max_fraction=0.75)
    tariffs = {
        "power_load": [{"value": 1}],
        "gas_import_fee": [{"value": 3}, {"value": 8, "hours": (1, 2)}],
    }
    data = {"price": 0.0, "gas_price": 20.0, "battery_available": 0.5}
    task = site(data, make={"tariffs": tariffs}, **devices)
    log = play(task, [1, 0])
    assert log["battery_level"][:3] == pytest.approx([2.5, 3, 3])
    # The engine serves the load, the battery and the export, which earns its bonus.
    curve, bonus = 7 + 10, 0.5 * 40
    assert log["cost"][:2] == pytest.approx([2 * (20 + fee - 4) + curve - bonus for fee in (3, 8)])
    bill = fx.simulate("idle", task).bill.items
    assert (bill["upkeep"], bill["gas_fees"]) == pytest.approx((24 * 6, 1.5 * (23 * 3 + 8)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fx.Building(1, 0.1, (23, 19), 5), "comfort_c .* upside down"),
        (lambda: fx.Building(0, 0.1, (19, 23), 5), "capacity_mwh_per_k"),
        (lambda: fx.Converter("a", {}, 2, cost_curve=[[0, 0], [1, 5], [2, 6]]), "not convex: at 1"),
        (lambda: fx.Converter("a", {}, 2, cost_curve=[[0, 0], [1, 5]]), "must cover"),
        (lambda: fx.Store(1, 1, 1, max_fraction=0.4), "initial_fraction .* above max_fraction"),
        (lambda: fx.FlexibleLoad(1, 5, hours=(1, 2)), "needs energy_mwh"),
        (lambda: with_van((1, 5, 1), (9, 12, 1), (4, 7, 1)), "row 2: .* overlaps .* row 0"),
        (lambda: with_van((1, 5, 1), (9, 8, 1)), "row 1: .* departs before it arrives"),
        (lambda: with_van((1, 5, -1)), "row 0: energy_mwh is below 0"),
        (lambda: with_van((1, 5, np.nan)), "row 0 has no valid energy_mwh"),
        (lambda: with_van((1, 5, 1), constants={"van_need": 1}), "van_need follows from"),
        (lambda: site({"price": 1.0}, flexible_loads={"van": VAN}), "van has no sessions"),
        (
            lambda: site({"price": 1.0}, buildings={"hall": fx.Building(1, 0.1, (19, 23), 5)}),
            "needs the series outdoor_temperature",
        ),
        (
            lambda: site(
                {"outdoor_temperature": 1.0, "hall_low_c": np.arange(24.0) + 1},
                buildings={"hall": fx.Building(1, 0.1, (19, 23), 5)},
            ),
            "upside down in period 24 of day 1: hall_low_c gives 24",
        ),
    ],
)
def test_contradictions_are_refused_by_row_or_by_key(make, message):
    with pytest.raises(fx.InputError, match=message):
        make()


def test_a_session_that_cannot_be_met_gets_a_warning():
    warnings = " ".join(with_van((1, 3, 1.6), (5, 7, 1.7), (8.2, 8.9, 0.1)).warnings)
    assert "2 session(s) of van cannot be met. The first arrives at 2023-06-05 05:00" in warnings
    assert "1 of them hold no whole period" in warnings
