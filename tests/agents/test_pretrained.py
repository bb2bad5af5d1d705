import re
import shlex
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import flexeh_agents
from flexeh_agents import ALGORITHMS, default_settings, pretrained_seeds
from flexeh_gym import (
    BUILTIN_TASKS,
    InputError,
    UnsupportedTaskError,
    evaluate,
    load_policy,
    make_task,
)

WEIGHTS = Path(flexeh_agents.__file__).with_name("weights")
MANUAL = Path(__file__).parents[2] / "docs" / "agent-studies.md"
PAIRS = {tuple(path.name.split("-")[:2]) for path in WEIGHTS.glob("*.npz")}
# The agents of the measured sites are tested in test_suites.py.
SHIPPED = sorted(pair for pair in PAIRS if pair[1] in BUILTIN_TASKS)


def published(algorithm, task):
    """Each seed's regret in the manual's table."""
    row = rf"^\| `{algorithm}` \| `{task}` \| [^|]+ \| ([^|]+) \|"
    (figures,) = re.findall(row, MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    return [float(figure) for figure in figures.split(",")]


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "task"), SHIPPED)
def test_weights_score_their_published_figures(algorithm, task):
    agents = pretrained_seeds(algorithm, task)
    results = [evaluate(agent, task) for agent in agents]
    regrets = [result.regret_pct for result in results]
    assert regrets == pytest.approx(published(algorithm, task), abs=0.006)
    assert [agent.training_seed for agent in agents] == list(range(len(agents)))
    by_name = evaluate(algorithm, task)
    scores = [agent.record["validation"] for agent in agents]
    best = np.argmin([each.get("cost_over_draws", each["regret_pct"]) for each in scores])
    np.testing.assert_array_equal(by_name.cost, results[best].cost)
    assert (by_name.guard, by_name.model_gradients) == (algorithm in ALGORITHMS, algorithm == "apg")
    assert [r for r in by_name.remarks if "rained on" in r and "on 3 of these 91" not in r] == []


def test_every_published_agent_ships():
    rows = re.findall(r"^\| `(\w+)` \| `(\w+)` \| \d", MANUAL.read_text("utf-8"), re.MULTILINE)
    assert sorted(rows) == SHIPPED


@pytest.mark.slow
def test_a_name_gives_the_seed_that_is_best_on_validation_days():
    regrets = [evaluate(a, "rts", "validation").regret_pct for a in pretrained_seeds("ppo", "rts")]
    assert evaluate("ppo", "rts", "validation").regret_pct == min(regrets) < regrets[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "task", "regrets"),
    [
        ("sac", "uncertain", [1.28, 2.54, 1.79]),
        ("td3", "uncertain", [1.89, 1.72, 1.81]),
        ("ppo", "paper", [0.28, 0.28, 0.26]),
        ("apg", "paper", []),
    ],
)
def test_the_weights_of_the_first_release_stay_loadable(algorithm, task, regrets):
    agents = pretrained_seeds(algorithm, task, release="0.1")
    assert [evaluate(a, task).regret_pct for a in agents] == pytest.approx(regrets, abs=0.006)


@pytest.mark.parametrize(("algorithm", "task"), SHIPPED)
def test_weights_come_from_the_default_settings(algorithm, task):
    settings = default_settings(algorithm, task)
    for agent in pretrained_seeds(algorithm, task):
        assert settings | agent.record["settings"] == settings
        wanted = f"flexeh train {algorithm} --task {task} --seed {agent.training_seed}"
        assert shlex.split(agent.command)[:-2] == f"{wanted} --steps {settings['steps']}".split()
        assert not Path(shlex.split(agent.command)[-1]).is_absolute()


def sb3_model(algorithm, stored, settings, **rules):
    """SB3's own model around a file's numbers, built without our training code."""
    import stable_baselines3 as sb3
    import torch

    activation = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}[settings["activation"]]
    shape = {"net_arch": settings["net_arch"], "activation_fn": activation}
    small = {} if algorithm == "ppo" else {"buffer_size": 1}
    kind = getattr(sb3, algorithm.upper())
    env = gym.make("EnergyHub-v0", **rules)
    model = kind("MlpPolicy", env, policy_kwargs=shape, device="cpu", **small)
    hidden, last = {
        "ppo": ("mlp_extractor.policy_net", "action_net"),
        "sac": ("actor.latent_pi", "actor.mu"),
        "td3": ("actor.mu", f"actor.mu.{2 * len(settings['net_arch'])}"),
    }[algorithm]
    layers = [*(f"{hidden}.{2 * i}" for i in range(len(settings["net_arch"]))), last]
    for depth, name in enumerate(layers):
        values = {"weight": stored[f"weights_{depth}"], "bias": stored[f"bias_{depth}"]}
        layer = model.policy.get_submodule(name)
        layer.load_state_dict({key: torch.tensor(value) for key, value in values.items()})
    return model


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "task"), [pair for pair in SHIPPED if pair[0] in ALGORITHMS])
def test_numpy_matches_sb3(algorithm, task, rl):
    for agent in pretrained_seeds(algorithm, task):
        with np.load(WEIGHTS / f"{algorithm}-{task}-{agent.training_seed}.npz") as file:
            stored = dict(file)
        rules = {"task": task, "observe_envelope": agent.observe_envelope}
        model = sb3_model(algorithm, stored, agent.record["settings"], **rules)
        envs = gym.make_vec("EnergyHub-v0", 16, guard=True, split="test", **rules)
        obs, _ = envs.reset(seed=0)
        for _ in range(96):
            scaled = (obs - stored["mean"]) * stored["gain"]
            scaled = np.where(stored.get("bend", False), np.arcsinh(scaled), scaled).clip(-10, 10)
            actions = agent.act_batch(obs)
            assert np.abs(actions - model.predict(scaled, deterministic=True)[0]).max() < 1e-5
            obs = envs.step(actions)[0]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_exported_actor_matches_the_model_in_training(algorithm, tiny, tmp_path):
    from flexeh_agents.training.learner import Learner, exclusive_torch
    from flexeh_agents.training.plan import make_plan

    with exclusive_torch():
        learner = Learner(make_plan(algorithm, "paper", 1, 0, tiny[algorithm], tmp_path, None))
        learner.learn(1, lambda steps: None)
    obs = np.random.default_rng(0).uniform(0, 1, (500, 40)).astype(np.float32)
    wanted, _ = learner.model.predict(learner.scaling(obs), deterministic=True)
    assert np.abs(learner.network()(obs) - wanted).max() < 1e-5


def test_remarks_say_how_a_task_differs(tmp_path):
    def remarks(task, **options):
        return " ".join(evaluate("ppo", task, episodes=1, **options).remarks)

    assert "Trained on paper," in remarks("paper-price")
    assert "ignores the price" in remarks("paper-price")
    assert remarks("paper", days=2) == "Trained on episodes of 1 day(s), not 2."
    np.savetxt(tmp_path / "wind.csv", np.full((3, 96), 150.0), delimiter=",")
    (tmp_path / "own.toml").write_text('[series.wind]\nfile = "wind.csv"\n')
    assert "Trained on paper," in remarks(tmp_path / "own.toml")


def test_paper_price_gets_the_agents_of_paper():
    commands = [[a.command for a in pretrained_seeds("ppo", t)] for t in ("paper", "paper-price")]
    assert commands[0] == commands[1]
    assert len(commands[0]) == 3


def test_misuse_is_refused():
    with pytest.raises(UnsupportedTaskError, match="60 minutes, not 15.*flexeh train"):
        evaluate("sac", make_task("paper", step_minutes=60))
    with pytest.raises(InputError, match="prepare"):
        load_policy("ppo").act(np.zeros(40))
    with pytest.raises(InputError, match="Unknown algorithm"):
        pretrained_seeds("*", "paper")
