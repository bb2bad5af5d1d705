"""Random outages: their law, who sees them, and that hindsight knows of them."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard.snapshots import encode_task, read_task

OFTEN = {"per_year": 700, "mean_hours": 3}


def failing(base, device, **settings):
    return fx.make_task(base, outages={device: OFTEN}, step_minutes=60, **settings)


def log_of(task, actions, episodes=8):
    return fx.replay(task, "test", np.arange(episodes), actions)


def idle(task, episodes=8):
    return np.tile(task.fields.action(), (episodes, task.periods * task.days, 1))


def test_outages_have_the_stated_rate_and_length():
    task = fx.make_task("paper", outages={"grid": {"per_year": 120, "mean_hours": 3}}, days=365)
    down = np.array([task.episode("train", i).actual.grid_available == 0 for i in range(20)])
    starts = (down[:, 1:] & ~down[:, :-1]).sum()
    # The standard errors of both are 2%.
    assert starts / 20 == pytest.approx(120, rel=0.06)
    assert down.sum() * 0.25 / starts == pytest.approx(3, rel=0.06)


def test_the_first_period_is_out_as_often_as_any_other():
    task = failing("paper", "grid")
    env = fx.EnergyHubVectorEnv(4000, task, observation="compact")
    available = env.observation_layout.read(env.reset(seed=0)[0])["grid_available"]
    assert 1 - available.mean() == pytest.approx(700 * 3 / 8760, abs=0.02)


@pytest.mark.parametrize("base", ["paper", "rts"])
def test_every_policy_meets_the_outages_that_hindsight_knows(base):
    task = failing(base, "grid", days=2)
    known = [task.episode("test", i).actual.grid_available for i in range(8)]
    wild = np.random.default_rng(0).uniform(-1, 1, idle(task).shape)
    for actions in idle(task), wild:
        log = log_of(task, actions)
        assert np.array_equal(log["grid_available"], known)
        assert not log["grid_import"][log["grid_available"] == 0].any()
    assert len({row.tobytes() for row in known}) > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "device", "flow"),
    [
        ("paper", "grid", "grid_import"),
        ("paper", "chp", "chp_power"),
        ("market", "chp", "chp_power"),
        ("paper", "boiler", "boiler_heat"),
        ("paper", "battery", "battery_power"),
        ("market", "heat_pump", "heat_pump_power"),
        ("rts", "wind", None),
        ("rts", "solar", None),
    ],
)
def test_any_device_can_fail_and_the_plan_of_hindsight_costs_what_it_says(base, device, flow):
    task, whole = failing(base, device), fx.make_task(base, step_minutes=60)
    best = fx.hindsight(task, episodes=4)
    logs = [fx.hindsight_log(task, "test", i) for i in range(4)]
    assert [log["cost"].sum() for log in logs] == pytest.approx(best.cost, rel=2e-4)
    assert not all(log[f"{device}_available"].all() for log in logs)
    for i, log in enumerate(logs):
        available = log[f"{device}_available"]
        if flow:
            assert np.abs(log[flow][available == 0]).max(initial=0) < 1e-6
        else:
            days = whole.episode("test", i).actual
            lost = getattr(days, device) * (1 - available)
            assert log["renewable"] == pytest.approx(days.renewable - lost)


def test_the_spaces_and_the_full_observation_stay_as_they_are():
    envs = [
        fx.EnergyHubEnv(task, observe_envelope=False, observe_forecast=2, observe_hub=True)
        for task in (fx.make_task("market", step_minutes=60), failing("market", "grid"))
    ]
    assert envs[0].observation_layout == envs[1].observation_layout
    assert envs[0].action_space == envs[1].action_space
    assert envs[0].observation_space == envs[1].observation_space
    assert np.array_equal(*(env.reset(seed=0)[0] for env in envs))
    assert fx.make_task("market", outages={}).fingerprint == fx.load_task("market").fingerprint


def test_an_outage_leaves_no_trace_before_it_starts():
    rarely = fx.make_task(
        "rts", outages={"grid": {"per_year": 0, "mean_hours": 3}}, step_minutes=60
    )
    envs = [
        fx.EnergyHubVectorEnv(32, task, observation="compact", split="test")
        for task in (failing("rts", "grid"), rarely)
    ]
    seen = [[env.reset(options={"episode": np.arange(32)})[0]] for env in envs]
    for _ in range(23):
        for env, rows in zip(envs, seen, strict=True):
            rows.append(env.step(np.zeros((32, 2)))[0])
    often, never = np.array(seen)
    column = envs[0].observation_layout.index("grid_available")
    before = np.logical_and.accumulate(often[..., column] == 1)
    assert before.any() and not before.all()
    assert np.array_equal(often[before], never[before])


def test_a_branch_keeps_the_present_outage_and_draws_the_later_ones_anew():
    task = failing("rts", "grid")
    index = next(i for i in range(50) if not task.episode("test", i).actual.grid_available[5])
    env = fx.EnergyHubEnv(task, observe_envelope=False, split="test")
    env.reset(options={"episode": index})
    for _ in range(5):
        env.step(np.zeros(2))
    model, _ = env.branch(2000, seed=0)
    now, then = (model.step(np.zeros((2000, 2)))[-1]["grid_available"] for _ in range(2))
    assert not now.any()
    assert then.mean() == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.slow
def test_planners_see_an_outage_and_leave_less_unserved_than_idle():
    task = failing("rts", "grid")
    unserved = {
        name: fx.evaluate(name, task, episodes=6).unserved_mwh.sum()
        for name in ("idle", "greedy", "mpc-forecast", "partial-quantile")
    }
    assert unserved["mpc-forecast"] < 0.5 * unserved["idle"]
    assert max(unserved.values()) == unserved["idle"]


@pytest.mark.slow
def test_a_run_meets_the_outages_of_its_hindsight():
    run = fx.simulate(
        "greedy", failing("rts", "grid", timezone="America/Denver"), "2020-07-01", "2020-07-04"
    )
    assert np.array_equal(run.log["grid_available"], run.task.actual.grid_available)
    assert not run.log["grid_available"].all() and run.hindsight.cost <= run.total


def test_a_task_file_and_a_board_keep_outages_and_late_readings(tmp_path):
    text = (
        'base = "rts"\nreadings = "previous"\n[outages]\ngrid = { per_year = 12, mean_hours = 3 }\n'
    )
    (tmp_path / "site.toml").write_text(text)
    task = fx.load_task(tmp_path / "site.toml")
    assert task.hub.outages["grid"].per_year == 12
    (tmp_path / "task.zip").write_bytes(encode_task(task, None))
    assert read_task(tmp_path / "task.zip")[0].fingerprint == task.fingerprint
    assert replace(task, hub=replace(task.hub, outages={})).fingerprint != task.fingerprint


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ({"turbine": OFTEN}, "outages.turbine names no device"),
        ({"heat_pump": OFTEN}, "outages.heat_pump names no device"),
        ({"grid": {"per_year": 12}}, "mean_hours"),
        ({"grid": {"per_year": -1, "mean_hours": 3}}, "per_year"),
        ({"grid": {"per_year": 12, "mean_hours": 0.1}}, "shorter than a period"),
        ({"grid": {"per_year": 4000, "mean_hours": 3}}, "do not fit into a year"),
        ({"grid": 12}, "must be a table"),
    ],
)
def test_wrong_outages_are_refused_by_key(outages, message):
    with pytest.raises(fx.InputError, match=message):
        fx.make_task("paper", outages=outages)
