import numpy as np
import pytest

from flexeh_agents import ALGORITHMS, default_settings, load_agent, train
from flexeh_gym import FlexEHError, InputError, Task, evaluate

pytestmark = pytest.mark.usefixtures("rl")


@pytest.fixture(scope="module")
def brief(rl, tmp_path_factory):
    short = {"steps": 250_000, "n_envs": 64, "batch_size": 1024, "checkpoints": 4}
    return train("ppo", out=tmp_path_factory.mktemp("brief"), **short)


@pytest.mark.slow
def test_regret_falls(brief):
    first, last = brief.curve[0]["regret_pct"], brief.curve[-1]["regret_pct"]
    assert last < first / 2
    assert evaluate(brief).regret_pct < evaluate("partial-quantile").regret_pct


@pytest.mark.slow
def test_the_best_checkpoint_has_the_least_validation_regret(brief, tiny_runs):
    for run in brief, *tiny_runs.values():
        regrets = [point["regret_pct"] for point in run.curve]
        assert evaluate(run, split="validation").regret_pct == min(regrets)
        assert evaluate(load_agent(run, "last"), split="validation").regret_pct == regrets[-1]


@pytest.mark.slow
def test_tensorboard_shows_the_agent_and_the_baselines(brief):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    def line(name, score):
        events = EventAccumulator(str(brief.folder / "tensorboard" / name)).Reload()
        return {event.step: event.value for event in events.Scalars(f"validation/{score}")}

    baseline = evaluate("partial-quantile", split="validation")
    heights = baseline.regret_pct, baseline.spill_pct, baseline.unserved_mwh.mean()
    for score, height in zip(("regret_pct", "spill_pct", "unserved_mwh"), heights, strict=True):
        curve = {point["steps"]: point[score] for point in brief.curve}
        assert line("agent", score) == pytest.approx(curve)
        assert line("baseline-partial-quantile", score) == pytest.approx(
            dict.fromkeys(curve, height)
        )


def test_training_never_touches_a_test_day(tiny, tmp_path, monkeypatch):
    splits, locate = set(), Task.locate
    monkeypatch.setattr(Task, "locate", lambda t, s, i: splits.add(s) or locate(t, s, i))
    changes = {"baselines": ["greedy"], "warm_start": "greedy", "warm_start_days": 2}
    changes["warm_start_updates"] = 1
    train("ppo", out=tmp_path, **tiny["ppo"] | changes)
    assert splits == {"train", "validation"}


def test_the_seed_decides_the_agent(tiny, tiny_runs, tmp_path, weights):
    import torch

    torch.manual_seed(5)
    expected = torch.rand(1)
    torch.manual_seed(5)
    same, other = (train("ppo", out=tmp_path / str(s), seed=s, **tiny["ppo"]) for s in (0, 1))
    assert torch.rand(1) == expected
    first = weights(tiny_runs["ppo"].folder / "last.npz")
    assert weights(same.folder / "last.npz") == first
    assert weights(other.folder / "last.npz") != first
    assert load_agent(other).training_seed == 1


def test_neighbouring_seeds_share_no_days(tiny, tmp_path, monkeypatch):
    days, locate = [], Task.locate

    def spy(task, split, indices):
        if split == "train" and len(indices) == 4:
            days[-1].update(indices.tolist())
        return locate(task, split, indices)

    monkeypatch.setattr(Task, "locate", spy)
    for seed in 0, 1:
        days.append(set())
        train("ppo", out=tmp_path / str(seed), seed=seed, **tiny["ppo"])
    assert len(days[0]) >= 16
    assert not days[0] & days[1]


@pytest.mark.slow
def test_a_run_is_scored_with_the_rules_of_its_training(tiny, tmp_path):
    rules = {"action_mode": "full", "guard": False, "observe_envelope": False}
    run = train("ppo", "uncertain", out=tmp_path, days=2, **tiny["ppo"] | rules)
    result = evaluate(str(tmp_path), "uncertain", "validation", days=2)
    assert (result.action_mode, result.guard, result.remarks) == ("full", False, ())
    assert result.regret_pct == run.best["regret_pct"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_setting_is_ignored(algorithm, tiny, tmp_path, monkeypatch):
    from flexeh_agents.training.learner import Learner, exclusive_torch
    from flexeh_agents.training.plan import make_plan

    monkeypatch.setattr("flexeh_agents.training.scaling._EPISODES", 4)
    monkeypatch.setattr("flexeh_agents.training.scaling._DAYS", 4)
    settings = default_settings(algorithm) | tiny[algorithm] | {"steps": 96, "n_envs": 2}
    settings |= {
        "ppo": {"clip_range": 0.01, "batch_size": 96},
        "sac": {"learning_starts": 170},
        "td3": {"learning_starts": 160, "learning_rate": 0.05},
    }[algorithm]
    # Other tests cover these, and SAC and TD3 take the ones that they share by the same code.
    covered = {"steps", "checkpoints", "baselines", "warm_start", "warm_start_days"}
    covered |= {"saturation_penalty", "compress_prices", "nominal_envelope", "warm_start_updates"}
    covered |= {"ppo": set(), "sac": set(default_settings("ppo")) - {"n_steps"}}.get(
        algorithm, set(default_settings("sac"))
    )
    special = {"action_mode": "quantile", "activation": "tanh", "net_arch": [8], "buffer_size": 64}
    special |= {"max_grad_norm": 1e-3, "learning_starts": 180, "target_entropy_per_action": 5.0}
    special |= {"observation": "compact"}

    def trained(changes):
        with exclusive_torch():
            learner = Learner(
                make_plan(algorithm, "paper", 1, 0, settings | changes, tmp_path, None)
            )
            learner.learn(1, lambda steps: None)
        return [weights.tobytes() for weights, _ in learner.network().layers]

    usual = trained({})
    assert trained({}) == usual
    for key in settings.keys() - covered:
        value = settings[key]
        if key in special:
            other = special[key]
        elif isinstance(value, bool):
            other = not value
        else:
            other = value + 1 if isinstance(value, int) else value / 2 or 0.1
        assert trained({key: other}) != usual, key


def test_the_saturation_penalty_is_the_documented_loss(tiny, tmp_path):
    import torch

    from flexeh_agents.training.learner import Learner
    from flexeh_agents.training.plan import make_plan

    settings = tiny["td3"] | {"saturation_penalty": 0.7}
    actor = Learner(make_plan("td3", "paper", 1, 0, settings, tmp_path, None)).model.actor
    obs, last = 10 * torch.randn(50, 40), actor.mu[-2]
    (got,) = torch.autograd.grad(actor(obs).mean(), last.weight)
    z = actor.mu[:-2](obs) @ last.weight.T + last.bias
    penalty = (z.abs() - 1).relu().square().sum(dim=1).mean()
    (wanted,) = torch.autograd.grad(z.tanh().mean() + 0.7 * penalty, last.weight)
    assert penalty > 0
    torch.testing.assert_close(got, wanted)


def test_divergence_is_named(tiny, tmp_path, monkeypatch):
    from stable_baselines3 import PPO

    def ruin(model):
        model.policy.action_net.weight.data[:] = np.nan

    monkeypatch.setattr(PPO, "train", ruin)
    with pytest.raises(FlexEHError, match="diverged .* lower learning_rate"):
        train("ppo", out=tmp_path, **tiny["ppo"] | {"checkpoints": 1})
    assert np.isfinite(evaluate(tmp_path, episodes=2).regret_pct)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learning_rat": 0.1}, "Did you mean 'learning_rate'"),
        ({"tau": 0.1}, "Unknown ppo setting 'tau'"),
        ({"learning_rate": 0}, "learning_rate must be above 0"),
        ({"gamma": float("nan")}, "gamma must be a finite number"),
        ({"steps": -5}, "steps must be a whole number"),
        ({"guard": "false"}, "guard must be true or false"),
        ({"net_arch": 64}, "net_arch must be a list"),
        ({"n_envs": 16_384, "n_steps": 9600}, "n_envs × n_steps"),
        ({"warm_start": "partial-quantil"}, "Did you mean 'partial-quantile'"),
        ({"baselines": ["nothing"]}, "Unknown policy 'nothing'"),
        ({"seed": -1}, "seed must be"),
        ({"task": "rts", "days": 8}, "no validation episode"),
        ({"resume": True}, "no run to resume"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train("ppo", out=tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()
