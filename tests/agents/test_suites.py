"""One agent for many sites: what reaches its training, and where it plays."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

import flexeh_agents as fa
import flexeh_gym as fx
from flexeh_agents.pretrained import SITE_AGENTS, WEIGHTS, shipped_agents
from flexeh_gym.cli import main
from flexeh_gym.policies.core.seen_days import SeenDays

SHORT = {
    "ppo": {"steps": 1, "n_envs": 24, "n_steps": 168, "batch_size": 2016},
    "sac": {"steps": 1, "n_envs": 6, "gradient_steps": 1, "n_steps": 56, "learning_starts": 0},
    "td3": {"steps": 1, "n_envs": 6, "gradient_steps": 1, "n_steps": 56, "learning_starts": 0},
    "adp": {"steps": 4000, "n_envs": 8, "gradient_steps": 4},
}


def trained(algorithm, folder, tasks=None, **more):
    pytest.importorskip("stable_baselines3")
    settings = SHORT[algorithm] | {"checkpoints": 2, "baselines": []} | more
    return fa.train(algorithm, tasks, out=folder, **settings)


def with_other_test_weeks(task):
    series = {name: np.array(rows) for name, rows in task.series.items()}
    for rows in series.values():
        rows[task.splits["test"]] *= 0.5
    return replace(task, series=series)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
def test_no_test_week_reaches_training_or_the_choice_of_a_checkpoint(algorithm, tmp_path):
    homes = [fx.load_task("fontana-1"), fx.load_task("fontana-2")]
    compact = {"observation": "compact"} if algorithm == "ppo" else {}
    runs = [
        trained(algorithm, tmp_path / str(k), tasks, **compact)
        for k, tasks in enumerate((homes, list(map(with_other_test_weeks, homes))))
    ]
    assert [point["cost"] for point in runs[0].curve] == [point["cost"] for point in runs[1].curve]
    first, second = (fa.load_agent(run, "last")._network.arrays() for run in runs)
    assert all(np.array_equal(first[name], second[name]) for name in first)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", list(SHORT))
def test_a_suite_trains_one_agent_that_plays_a_site_it_never_saw(algorithm, tmp_path, monkeypatch):
    from flexeh_gym.tasks.sites import tasks

    loaded, load = set(), tasks.site_task
    monkeypatch.setattr(tasks, "site_task", lambda name: loaded.add(name) or load(name))
    run = trained(algorithm, tmp_path / "homes", suite="fontana-seen", checkpoints=1)
    assert loaded == set(fx.SUITES["fontana-seen"])
    assert shlex.split(run.command)[3:5] == ["--suite", "fontana-seen"]
    result = fx.evaluate(run, "fontana-6", episodes=1)
    assert "Trained on a list of 5 tasks. This task is not among them" in " ".join(result.remarks)
    assert not any("was trained on" in remark for remark in result.remarks)


@pytest.mark.slow
def test_a_run_with_late_readings_resumes_with_them(tmp_path, capsys):
    run = trained("adp", tmp_path / "late", "fontana-1", readings="previous", checkpoints=1)
    assert run.settings["guard"] and "--readings previous" in run.command
    with pytest.raises(SystemExit) as ended:
        main(["train", "adp", "--out", str(run.folder), "--resume"])
    assert not ended.value.code, capsys.readouterr().err
    remarks = fx.evaluate(run, "fontana-1", episodes=1).remarks
    assert "Trained with late readings, which this task does not have." in remarks


def test_a_suite_with_tasks_and_apg_on_a_suite_are_refused(tmp_path):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(fx.InputError, match="tasks or a suite"):
        fa.train("ppo", "paper", suite="fontana-seen", out=tmp_path)
    with pytest.raises(fx.InputError, match="but apg"):
        fa.train("apg", suite="fontana-seen", out=tmp_path)
    with pytest.raises(fx.InputError, match="cannot share one network"):
        fa.train("adp", ["paper", "market"], out=tmp_path)


@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
@pytest.mark.parametrize("name", SITE_AGENTS)
def test_the_shipped_agents_of_the_sites_met_the_seen_ones_only(algorithm, name):
    agents, suite = fa.pretrained_seeds(algorithm, name), f"{name.removesuffix('-late')}-seen"
    assert [agent.training_seed for agent in agents] == [0, 1, 2]
    for agent in agents:
        origins = agent.record["origin"], *agent.record["further_origins"]
        assert tuple(origin["name"] for origin in origins) == fx.SUITES[suite]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
def test_the_shipped_agents_hold_no_test_week_and_no_load_of_an_unseen_home(algorithm):
    seen = fa.pretrained_seeds(algorithm, "fontana")[0].seen_days
    met = seen.trained["power_load"] | seen.validated["power_load"]
    for site in fx.SUITES["fontana"]:
        split = "test" if site in fx.SUITES["fontana-seen"] else "all"
        assert not met & SeenDays.of(fx.load_task(site), split).trained["power_load"]
    assert SeenDays.of(fx.load_task("fontana-1")).trained["power_load"] <= met


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
def test_a_shipped_agent_saves_as_much_at_a_home_a_thousand_times_as_large(algorithm):
    home = fx.load_task("fontana-7")
    battery = replace(home.hub.battery, capacity_mwh=6.4, charge_mw=5, discharge_mw=5)
    hub = replace(home.hub, battery=battery, grid=replace(home.hub.grid, import_mw=20))
    series = {
        name: rows * 1000 if name.startswith(("power_load", "solar")) else rows
        for name, rows in home.series.items()
    }
    own, large = (fx.evaluate(algorithm, t) for t in (home, replace(home, hub=hub, series=series)))
    assert own.no_store_saving_pct > 90
    assert large.no_store_saving_pct == pytest.approx(own.no_store_saving_pct, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "adp"])
def test_a_shipped_agent_plays_a_larger_battery_and_outages_with_a_remark(algorithm):
    hub = fx.base_hub("market")
    larger = replace(
        hub, battery=replace(hub.battery, capacity_mwh=1.08 * hub.battery.capacity_mwh)
    )
    outages = {"boiler": {"per_year": 0, "mean_hours": 3}}
    tasks = "market", fx.make_task("market", hub=larger), fx.make_task("market", outages=outages)
    own, other, failing = (
        fx.replay(task, "test", [0, 1], play(algorithm, task))["cost"].sum() for task in tasks
    )
    assert other == pytest.approx(own, rel=0.05) and failing == pytest.approx(own, rel=1e-4)
    agent = fx.attach(algorithm, fx.EnergyHubEnv(tasks[1], observe_envelope=False))
    assert any("another hub" in text and "capacity_mwh" in text for text in agent.remarks)


def play(algorithm, task):
    env = fx.EnergyHubVectorEnv(2, task, observe_envelope=False, split="test")
    agent, obs = fx.attach(algorithm, env), env.reset(options={"episode": [0, 1]})[0]
    actions = []
    for _ in range(96):
        actions.append(agent(obs))
        obs = env.step(actions[-1])[0]
    return np.stack(actions, axis=1)


def test_late_readings_choose_the_agent_that_was_trained_with_them():
    for readings in "present", "previous":
        agents = shipped_agents("ppo", fx.load_task("fontana-6", readings=readings))
        assert agents[0].record["origin"].get("readings", "present") == readings


def test_the_shipped_weights_stay_under_12_mb():
    assert 0 < sum(path.stat().st_size for path in WEIGHTS.rglob("*.npz")) < 12e6
