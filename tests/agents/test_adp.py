"""The learned cost to go: its decisions, its training and its agent."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_agents import load_agent, train
from flexeh_agents.adp.decision import Decider
from flexeh_agents.adp.inputs import series_table
from flexeh_agents.runs import best_point
from general_hubs import random_task, site

SHORT = {"n_envs": 64, "steps": 30 * 64 * 24, "net_arch": [32, 32], "checkpoints": 1}
SHORT |= {"gradient_steps": 8, "batch_size": 128, "baselines": []}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_decision_costs_in_the_environment_what_it_promised(seed):
    task, rng = random_task(seed, curved=seed % 4 == 0), np.random.default_rng(seed)
    own, hub = fx.Site.of(task, False), task.hub
    decide, names = Decider(own, np.ones(len(hub.peaks)), 2), task.fields.actions()
    env = fx.EnergyHubEnv(task, split="all", observe_envelope=False)
    obs, series = (
        env.reset(options={"episode": 0})[0],
        series_table(own, task.episode("all").actual),
    )
    for t in range(23):
        state = list(task.fields.values_of(own.state(obs)).values())
        slopes = rng.uniform(-150, 50, len(state))
        best = decide(np.append(series[t], state)[None], lambda after, _, s=slopes: after @ s)
        wanted = dict(zip(names, best.wanted[0], strict=True))
        tables = hub.all_stores, hub.commitments, hub.ramped, hub.charged
        parts = zip(tables, ("", "_on", "_input", "_allowance"), strict=True)
        obs, *_, info = env.step(
            task.fields.action(*([wanted[n + e] for n in p] for p, e in parts))
        )
        assert info["cost"] == pytest.approx(best.cost[0], rel=1e-4, abs=0.5)
        after = list(task.fields.values_of(own.state(obs)).values())
        assert after == pytest.approx(best.after[0], abs=1e-4)


@pytest.mark.parametrize(
    ("worth", "saved", "power", "on"),
    [(120, 0, 1, 0), (95, 0, 0, 0), (80, 0, -1, 0), (120, 49, 1, 0), (120, 51, 1, 1)],
)
def test_a_decision_weighs_the_present_against_the_cost_to_go(worth, saved, power, on):
    # Power costs 100, and 110 from the engine, whose start costs 40. Discharging wears by 10.
    engine = fx.Converter(
        "gas", {"power": 0.5}, 2, min_mw=2, commitment=fx.Commitment(40, 1, 1, False)
    )
    task = site(
        {"power_load": 3, "price": 100, "gas_price": 55},
        grid=fx.Grid(9),
        battery=fx.Store(4, 1, 1, wear_per_mwh=10),
        connections={"gas": fx.Connection(5)},
        converters={"engine": engine},
    )
    own = fx.Site.of(task, False)
    slots = np.append(series_table(own, task.episode("all").actual)[0], [2, 0, 0, 0])
    best = Decider(own, [], 2)(slots[None], lambda s, _: -worth * s[..., 0] - saved * s[..., 2])
    assert best.wanted[0] == pytest.approx([power, 0, on])


@pytest.fixture(scope="module")
def trained(rl, tmp_path_factory):
    task = random_task(1, weeks=4)
    return task, train("adp", task, out=tmp_path_factory.mktemp("adp"), **SHORT)


@pytest.mark.slow
def test_the_checkpoint_is_chosen_on_several_draws_where_days_have_noise(rl, tmp_path):
    brief = SHORT | {"steps": 3 * 64 * 96, "checkpoints": 3, "validation_draws": 2}
    run = train("adp", "market", out=tmp_path / "market", **brief)
    cost = fx.evaluate(run, "market", "validation", draws=2).cost
    assert run.best["cost"] == pytest.approx(cost[::2].mean())
    assert min(point["cost_over_draws"] for point in run.curve) == pytest.approx(cost.mean())
    recorded = train("adp", "rts", out=tmp_path / "rts", **brief)
    assert "cost_over_draws" not in recorded.best


def test_the_mean_over_draws_outranks_one_lucky_draw():
    lucky, sound = {"cost": 1, "cost_over_draws": 4}, {"cost": 2, "cost_over_draws": 3}
    assert best_point([lucky, sound]) is sound


@pytest.mark.slow
def test_a_short_run_on_a_general_hub_beats_the_rules(trained):
    task, run = trained
    result = fx.evaluate(run, task)
    rules = min(fx.evaluate(name, task).regret_pct for name in ("idle", "greedy"))
    assert result.regret_pct < 0.7 * rules and run.curve[-1]["cost"] < run.curve[0]["cost"]
    assert result.marks == ("model-based",)


@pytest.mark.slow
def test_no_action_depends_on_the_future_or_on_other_episodes(trained):
    task, run = trained
    row, changed = task.locate("test", 0)[0][0], dict(task.series)
    for name in "solar", "power_load", "price", *task.fields.series:
        changed[name] = changed[name].copy()
        changed[name][row, 12:] *= 0.5
    first, second = (
        fx.evaluate(run, one, episodes=count).actions[0]
        for one, count in ((task, 5), (replace(task, series=changed), 1))
    )
    assert (first[:12] == second[:12]).all() and (first[12:] != second[12:]).any()


@pytest.mark.slow
def test_a_run_plays_without_torch(trained):
    script = "import sys, flexeh_gym as fx; fx.evaluate('adp', 'rts', episodes=1)"
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert 'torch' not in sys.modules"], check=True
    )
    assert load_agent(trained[1]).model_based


@pytest.mark.slow
def test_the_cost_to_go_falls_with_stored_energy_and_ends_as_the_final_price():
    env = fx.EnergyHubEnv("market", split="test", observe_envelope=False)
    agent, (obs, _) = fx.attach(policy := fx.load_policy("adp"), env), env.reset(seed=0)
    battery, start = env.task.hub.battery, env.task.hub.initial_state
    levels = battery.final_mwh - 40, battery.final_mwh, battery.final_mwh + 40
    states = [replace(start, levels_mwh=(level, start.levels_mwh[1])) for level in levels]
    for t in range(96):
        action = agent(obs)
        costs = policy.cost_to_go(obs, states)
        assert t != 40 or (np.diff(costs) < 0).all()
        obs = env.step(action)[0]
    assert costs == pytest.approx([40 * 130, 0, 0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"guard": True}, "without the guard"),
        ({"net_arch": [8]}, "two hidden layers"),
        ({"n_envs": 6}, "multiple of copies"),
        ({"days": 7, "n_envs": 4096}, "at most 496"),
    ],
)
def test_settings_that_cannot_work_are_refused(rl, tmp_path, changes, cause):
    with pytest.raises(fx.InputError, match=cause):
        train("adp", "rts", out=tmp_path, **changes)
    assert not list(tmp_path.iterdir())
