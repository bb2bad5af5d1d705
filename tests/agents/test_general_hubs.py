"""Training, agents and data sets on hubs that have no closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_agents import load_agent, record_dataset, train
from flexeh_agents.fit import Origin
from general_hubs import BLANK, hours, random_task


@pytest.fixture(scope="module")
def cooled():
    """Power is cheap at night, so ice pays, and so does an engine by day."""
    index = hours(35)
    dear = (index.hour >= 8) & (index.hour < 20)
    data = {"price": np.where(dear, 220.0, 40.0), "power_load": 2.0, "cold_load": 1.0 + 2 * dear}
    switch = fx.Commitment(20, 2, 1, initially_on=False)
    hub = replace(
        BLANK,
        grid=fx.Grid(8, demand_charges=[fx.DemandCharge(20, "day")]),
        connections={"gas": fx.Connection(10)},
        converters={
            "engine": fx.Converter("gas", {"power": 0.4}, 4, min_mw=2, commitment=switch),
            "chiller": fx.Converter("power", {"cold": 3}, 2),
        },
        stores={"ice": fx.Store(16, 2, 2, carrier="cold", final_fraction=0.5, final_price=15)},
    )
    frame = pd.DataFrame(data | {"gas_price": 50.0}, index)
    return fx.make_task("blank", hub=hub, data=frame, step_minutes=60, shortage_price=5000)


@pytest.mark.parametrize("seed", range(8))
def test_an_agents_file_tells_how_many_actions_its_hub_has(seed):
    task = random_task(seed, curved=seed % 2)
    assert Origin.of(task, False).count_actions("storage") == len(task.fields.actions())


@pytest.mark.slow
def test_a_short_ppo_run_beats_idle(rl, cooled, tmp_path):
    settings = {"n_envs": 64, "n_steps": 24, "batch_size": 512, "checkpoints": 2, "baselines": []}
    train("ppo", cooled, out=tmp_path, steps=60_000, observe_envelope=False, **settings)
    agent, idle = (fx.evaluate(policy, cooled) for policy in (load_agent(tmp_path), "idle"))
    assert agent.regret_pct < idle.regret_pct / 2


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "mode"), [("sac", "storage"), ("td3", "quantile")])
def test_agents_train_from_a_teacher_and_play(tiny, cooled, tmp_path, algorithm, mode):
    lesson = {"warm_start": "greedy", "warm_start_days": 2, "warm_start_updates": 300}
    settings = tiny[algorithm] | lesson | {"steps": 96, "checkpoints": 1, "action_mode": mode}
    train(algorithm, cooled, out=tmp_path, **settings)
    pupil, teacher = (fx.evaluate(p, cooled, episodes=1) for p in (load_agent(tmp_path), "greedy"))
    engine = cooled.fields.actions().index("engine_on")
    taught = teacher.actions[0, :, engine] > 0
    assert 0 < taught.mean() < 1
    assert np.mean((pupil.actions[0, :, engine] > 0) == taught) > 0.9
    other = replace(cooled.hub.converters["chiller"], max_mw=3)
    hub = replace(cooled.hub, converters={**cooled.hub.converters, "chiller": other})
    with pytest.raises(fx.UnsupportedTaskError, match=r"hub\.converters\.chiller\.max_mw is 3"):
        fx.evaluate(load_agent(tmp_path), replace(cooled, hub=hub))


def test_a_new_actor_leaves_every_unit_as_it_is(tiny, tmp_path):
    from flexeh_agents.training.learner import Learner
    from flexeh_agents.training.plan import make_plan

    task = random_task(2, weeks=5)
    switches = [f"{name}_on" for name in task.hub.commitments]
    assert len(switches) > 1
    settings = tiny["ppo"] | {"observe_envelope": False}
    actor = Learner(make_plan("ppo", task, None, 0, settings, tmp_path, None)).network()
    env = fx.EnergyHubEnv(task, observe_envelope=False)
    obs = env.reset(seed=0)[0]
    for name in switches:
        obs[[env.observation_names.index(other) for other in switches]] = np.equal(switches, name)
        asked = dict(zip(env.action_names, actor(obs), strict=True))
        assert [other for other in switches if asked[other] > 0] == [name]


def test_gradients_are_refused_by_name(rl, cooled, tmp_path):
    from flexeh_agents import DifferentiableHub

    with pytest.raises(fx.UnsupportedTaskError, match=r"apg needs .* general one\. Train ppo"):
        train("apg", cooled, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(fx.UnsupportedTaskError, match=r"DifferentiableHub needs .* district"):
        DifferentiableHub(1, "district")


def test_a_data_set_replays_in_its_environment(cooled, tmp_path):
    pytest.importorskip("minari", reason="needs the offline extra")
    options = {"episodes": 1, "noise": 0.3, "shaping": True, "root": tmp_path}
    dataset = record_dataset("cooled/greedy-v0", "greedy", cooled, **options)
    episode, env = dataset[0], dataset.recover_environment(task=cooled)
    env.reset(options={"split": "train", "episode": 0})
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    scores = dataset.storage.metadata
    assert scores["ref_min_score"] < episode.rewards.sum() < scores["ref_max_score"]
