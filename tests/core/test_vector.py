import copy
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

import flexeh_gym as fx
from worlds import MODES


def make(n, **settings):
    return gym.make_vec("EnergyHub-v0", n, **settings)


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = ours.values(), [theirs[key] for key in ours]
    elif isinstance(ours, np.ndarray) and ours.dtype != object:
        np.testing.assert_array_equal(ours, theirs, strict=True)
        return
    for one, other in zip(ours, theirs, strict=True):
        assert other is None if one is None else assert_same(one, other) is None


def run_alike(ours, theirs, steps, stagger=False):
    rng, n = np.random.default_rng(0), ours.num_envs
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    for step in range(steps):
        actions = rng.uniform(-1, 1, ours.action_space.shape).astype(np.float32)
        outcome, looped = ours.step(actions), theirs.step(actions)
        # Gymnasium's loop cannot tell a reset from a step in its masks.
        for info in outcome[4], looped[4]:
            info |= {key: None for key in info if key[0] == "_" and "final" not in key}
        assert_same(outcome, looped)
        mask = np.arange(n) == 1 if stagger and step == 5 else np.zeros(n, bool)
        if ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            mask |= outcome[2]
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (ours, theirs)))


@pytest.mark.parametrize("autoreset", AutoresetMode)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("base", ["paper", "uncertain", "rts"])
def test_it_equals_a_loop_over_single_environments(base, mode, autoreset):
    settings = {"task": fx.make_task(base, step_minutes=60), "action_mode": mode}
    settings |= {"guard": base == "rts", "shaping": base == "uncertain"}
    loop = make(
        3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": autoreset}, **settings
    )
    native = make(3, autoreset_mode=autoreset, **settings)
    assert isinstance(native, fx.EnergyHubVectorEnv)
    run_alike(native, loop, 55, stagger=mode != "storage")


def test_it_equals_the_loop_over_midnight():
    settings = {"task": fx.make_task("rts", step_minutes=60), "days": 2}
    run_alike(make(2, **settings), make(2, vectorization_mode="sync", **settings), 75, stagger=True)


def test_it_equals_the_loop_over_several_blocks_of_the_kernel():
    task = fx.make_task("uncertain", step_minutes=60)
    settings = {"task": task, "guard": True}
    run_alike(make(70, **settings), make(70, vectorization_mode="sync", **settings), 30)


def test_single_environments_run_in_subprocesses():
    processes = make(2, vectorization_mode="async", vector_kwargs={"context": "spawn"})
    try:
        run_alike(make(2), processes, 100)
    finally:
        processes.close()


def test_threads_change_nothing():
    run_alike(make(300, threads=3), make(300), 100)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    envs, actions = make(130, threads=2), np.full((130, 2), 0.2, np.float32)
    envs.reset(seed=1)
    envs.step(actions)
    twin = clone(envs)
    for _ in range(100):
        assert_same(twin.step(actions), envs.step(actions))


def test_gymnasium_wrappers_work_on_it():
    envs = wrappers.RecordEpisodeStatistics(make(4))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(envs))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((4, 2), np.float32)) for _ in range(96)]
    cost = sum(step[4]["cost"][2] for step in steps)
    assert steps[-1][4]["episode"]["r"][2] == pytest.approx(-cost / 1000)
    assert steps[-1][4]["episode"]["l"][2] == 96
    listed = wrappers.DictInfoToList(make(4))
    listed.reset(seed=0)
    assert listed.step(np.zeros((4, 2)))[4][2]["cost"] == steps[0][4]["cost"][2]


def test_each_environment_can_be_given_its_own_day():
    obs, info = make(3).reset(options={"split": "test", "episode": [4, 0, 9]})
    single = fx.EnergyHubEnv().reset(options={"split": "test", "episode": 9})[0]
    np.testing.assert_array_equal(obs[2], single)
    assert info["episode_index"].tolist() == [4, 0, 9]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_bad_action_names_its_environment_and_changes_nothing(threads):
    envs, twin, actions = make(200, threads=threads), make(200), np.zeros((200, 2))
    envs.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(fx.InputError, match="environment 150 is not finite"):
        envs.step(np.where(np.arange(200)[:, None] == 150, np.nan, actions))
    with pytest.raises(fx.InputError, match="shape"):
        envs.step(actions[0])
    assert_same(envs.step(actions), twin.step(actions))


def test_without_autoreset_an_ended_episode_must_be_reset():
    envs = make(2, autoreset_mode="disabled")
    envs.reset()
    with pytest.raises(ResetNeeded, match="autoreset is disabled"):
        for _ in range(97):
            envs.step(np.zeros((2, 2)))


@pytest.mark.parametrize("count", [0, -1, 10**9, 2.5])
def test_an_absurd_number_of_environments_is_refused(count):
    with pytest.raises(fx.InputError, match="num_envs"):
        make(count)


def test_stepping_keeps_no_memory():
    envs, actions = make(64), np.zeros((64, 2))
    envs.reset(seed=0)
    tracemalloc.start()
    sizes = []
    for _ in range(2):
        for _ in range(970):
            envs.step(actions)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20_000


@pytest.mark.parametrize("mode", MODES)
def test_all_rts_days_finish_inside_the_observation_space(mode):
    envs, rng = make(366, task="rts", action_mode=mode), np.random.default_rng(0)
    obs, _ = envs.reset(options={"split": "all", "episode": np.arange(366)})
    for _ in range(96):
        assert obs in envs.observation_space
        obs, rewards, ended, _, _ = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
        assert np.isfinite(rewards).all()
    assert ended.all() and obs in envs.observation_space


def test_a_specs_time_limit_is_taken_if_it_covers_an_episode():
    spec = gym.make("EnergyHub-v0", observe_envelope=False, max_episode_steps=97).spec
    envs = gym.make_vec(spec, 2)
    envs.reset(seed=0)
    ends = [envs.step(np.zeros((2, 2)))[2:4] for _ in range(96)]
    assert np.sum(ends, axis=0).tolist() == [[1, 1], [0, 0]]
    with pytest.raises(fx.InputError, match="under an episode's 96 steps.*sync"):
        gym.make_vec("EnergyHub-v0", 2, max_episode_steps=50)
