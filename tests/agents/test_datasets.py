import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_agents import record_dataset

minari = pytest.importorskip("minari", reason="needs the offline extra")
pytest.importorskip("h5py", reason="needs the offline extra")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "sets"


def assert_replays(dataset, **overrides):
    env = dataset.recover_environment(**overrides)
    notes = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, note in zip(dataset, list(notes), strict=True):
        first = env.reset(options=note["options"])[0]
        obs, rewards, ends, cuts, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [first, *obs])
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal([episode.terminations, episode.truncations], [ends, cuts])
        np.testing.assert_array_equal(episode.infos["cost"][1:], [info["cost"] for info in infos])


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "--policy ppo --task rts --noise 0.3 --shaping",
        "--policy partial-quantile --task uncertain --days 2 --guard",
        "--policy ppo --task uncertain --days 2 --nominal-envelope",
        "--policy random --task market --no-envelope",
    ],
)
def test_a_data_set_loads_and_replays(arguments, flexeh):
    status, out, err = flexeh("dataset", "hub/mine-v0", "--episodes", 2, *arguments.split())
    assert (status, "2 episodes" in out) == (0, True), err
    dataset = minari.load_dataset("hub/mine-v0")
    assert list(minari.list_local_datasets()) == ["hub/mine-v0"]
    assert {n["options"]["split"] for n in dataset.storage.get_episode_metadata([0, 1])} == {
        "train"
    }
    assert_replays(dataset)


def test_without_noise_it_holds_what_the_policy_scores():
    dataset = record_dataset("plain-v0", "ppo", "uncertain", episodes=3)
    costs = [episode.infos["cost"].sum() for episode in dataset]
    assert costs == pytest.approx(fx.evaluate("ppo", "uncertain", "train", 3).cost, rel=1e-9)


def test_noise_has_its_size_and_follows_the_seed():
    def actions(name, seed):
        dataset = record_dataset(name, "idle", episodes=3, noise=0.2, seed=seed)
        return np.array([episode.actions for episode in dataset])

    first = actions("a-v0", 0)
    assert first.std() == pytest.approx(0.2, rel=0.1)
    assert not np.array_equal(first[0], first[1])
    np.testing.assert_array_equal(first, actions("b-v0", 0))
    assert not np.array_equal(first, actions("c-v0", 1))


@pytest.mark.slow
def test_a_task_of_ones_own_is_recovered_only_as_it_was(tmp_path):
    file = tmp_path / "own.toml"
    file.write_text("step_minutes = 60\n[hub.grid]\nimport_mw = 120\n")
    dataset = record_dataset("own-v0", "greedy", "own.toml", episodes=1)
    script = "import minari; minari.load_dataset('own-v0').recover_environment().reset()"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path.parent)
    task = fx.load_task(file)
    file.write_text("step_minutes = 60\n")
    with pytest.raises(fx.InputError, match="another hub or other days"):
        dataset.recover_environment()
    made = record_dataset("made-v0", "greedy", task, episodes=1)
    with pytest.raises(fx.InputError, match="made in Python"):
        made.recover_environment()
    assert_replays(made, task=task)


def test_nothing_is_replaced_unasked_or_by_a_failed_run(root):
    def failing(obs):
        raise KeyboardInterrupt

    record_dataset("kept-v0", "idle", episodes=1)
    with pytest.raises(fx.InputError, match="--force"):
        record_dataset("kept-v0", "idle", episodes=2)
    for name in "kept-v0", "new-v0":
        with pytest.raises(KeyboardInterrupt):
            record_dataset(name, failing, overwrite=True)
    assert [path.name for path in root.glob("**/*") if path.is_dir()] == ["kept-v0", "data"]
    assert minari.load_dataset("kept-v0").total_episodes == 1
    assert record_dataset("kept-v0", "idle", episodes=2, overwrite=True).total_episodes == 2


def test_test_days_come_with_a_warning(flexeh):
    out = flexeh("dataset", "t-v0", "--policy", "idle", "--split", "test", "--episodes", 1)[1]
    assert "cannot be scored on it" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mine", "a name and a version"),
        ("../up-v0", "a name and a version"),
        ("a-v0 --noise -1", "noise must be"),
        ("a-v0 --task rts --episodes 300", "226"),
    ],
)
def test_bad_input_exits_with_a_message(flexeh, arguments, message):
    status, _, err = flexeh("dataset", *arguments.split(), "--policy", "idle")
    assert (status, message in err) == (2, True), err


@pytest.mark.parametrize("shaping", [False, True])
def test_other_libraries_find_what_they_need(shaping):
    from minari.namespace import list_local_namespaces

    task = fx.make_task(step_minutes=60)
    dataset = record_dataset("lab/hubs/greedy-v0", "greedy", task, episodes=3, shaping=shaping)
    assert list_local_namespaces() == ["lab", "lab/hubs"]
    assert dataset.recover_environment(task=task).spec.max_episode_steps == 25
    greedy, random = (fx.evaluate(name, task, "train", 3) for name in ("greedy", "random"))
    score = minari.get_normalized_score(dataset, np.mean([e.rewards.sum() for e in dataset]))
    assert score == pytest.approx(1 - greedy.regret_pct / random.regret_pct, abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_an_error_and_leaves_nothing(root):
    code = (
        "import resource; from flexeh_gym.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (7_000_000, 7_000_000)); "
        "main('dataset lab/big-v0 --policy idle --episodes 400 --no-envelope'.split())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 2 and "no room for the data set after" in done.stderr
    assert "after 0 " not in done.stderr and not list(root.rglob("*"))


def test_a_data_sets_spec_makes_a_vector_environment(tmp_path):
    (tmp_path / "site.toml").write_text("step_minutes = 60")
    for number, task in enumerate(["paper", str(tmp_path / "site.toml")]):
        record_dataset(f"lab/idle-v{number}", "idle", task, episodes=1)
        dataset = minari.load_dataset(f"lab/idle-v{number}")
        obs, _ = gym.make_vec(dataset.env_spec, 2).reset(seed=0)
        assert obs.shape == (2, *dataset.observation_space.shape)
