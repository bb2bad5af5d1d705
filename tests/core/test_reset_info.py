"""`reset` and `step` give the same keys, which recorders of `info` rely on."""

import gymnasium as gym
import numpy as np
import pytest

from loops import hourly, make, trading


@pytest.mark.parametrize("task", [hourly, trading])
def test_a_reset_reports_the_first_state_under_the_keys_of_a_step(task):
    env, hub = make(task(), observe_envelope=False), task().hub
    _, first = env.reset(options={"split": "test", "episode": 3})
    later = env.step(np.zeros(env.action_space.shape, np.float32))[-1]
    assert [(k, type(v)) for k, v in first.items()] == [(k, type(v)) for k, v in later.items()]
    start = dict(zip(("battery_level", "thermal_level"), hub.initial_levels_mwh, strict=True))
    start |= {"episode_index": 3, "chp_on": float(hub.initial_chp.on)}
    assert first == {name: start.get(name, 0) for name in later}
    assert (later["episode_index"], env.unwrapped.episode_split) == (3, "test")
    env.reset()
    assert env.unwrapped.episode_split == "train"


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_every_info_of_a_vector_has_every_key(mode):
    envs = gym.make_vec("EnergyHub-v0", 2, task=hourly(), autoreset_mode=mode)
    keys = set(envs.reset(seed=0)[1])
    infos = [envs.step(np.zeros((2, 2)))[-1] for _ in range(26)]
    assert "cost" in keys and all(keys <= set(info) for info in infos)
    assert mode == "next_step" or set(infos[23]["final_info"]) == keys


@pytest.mark.filterwarnings("ignore:`.*` is set to None", "ignore:.*eval_env")
def test_minari_collects_infos(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    pytest.importorskip("jax", reason="Minari's collector needs jax")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make("EnergyHub-v0"), record_infos=True)
    env.reset(options={"minari_autoseed": False})
    costs = [env.step(np.zeros(2, np.float32))[-1]["cost"] for _ in range(96)]
    infos = env.create_dataset("infos-v0")[0].infos
    assert infos["cost"].tolist() == [0, *costs]


def test_torchrl_reads_infos_across_a_same_step_reset():
    torchrl = pytest.importorskip("torchrl.envs", reason="needs TorchRL")
    envs = gym.make_vec("EnergyHub-v0", 2, task=hourly(), autoreset_mode="same_step")
    wrapped = torchrl.GymWrapper(envs)
    steps = wrapped.rollout(30, break_when_any_done=False)["next"]
    assert steps["done"].sum() == 2
    scale = make().unwrapped.reward_scale
    np.testing.assert_allclose(-scale * steps["cost"].ravel(), steps["reward"].ravel(), rtol=1e-5)


@pytest.mark.parametrize(("mode", "restart"), [("next_step", 24), ("same_step", 23)])
def test_the_masks_of_a_vector_tell_who_has_just_started_as_in_version_0_2(mode, restart):
    envs = gym.make_vec("EnergyHub-v0", 2, task=hourly(), autoreset_mode=mode)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 2)))
    envs.reset(options={"reset_mask": np.array([False, True])})
    infos = [envs.step(np.zeros((2, 2)))[-1] for _ in range(30)]
    started = np.array([info["_episode_index"] for info in infos])
    assert np.argwhere(started).tolist() == [[restart - 1, 0], [restart, 1]]
    assert np.array_equal([info["_price"] for info in infos], ~started)
    assert all((info["price"][info["_price"]] > 0).all() for info in infos)
