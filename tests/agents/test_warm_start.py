import pytest

from flexeh_agents import train
from flexeh_gym import evaluate, replay

pytestmark = pytest.mark.usefixtures("rl")


@pytest.mark.parametrize(
    ("mode", "teacher"),
    [("storage", "partial-quantile"), ("quantile", "partial-quantile"), ("full", "greedy")],
)
def test_translated_actions_cost_what_the_teachers_did(mode, teacher, tmp_path):
    from flexeh_agents.training.imitation import demonstrations
    from flexeh_agents.training.plan import make_plan

    settings = {"action_mode": mode, "guard": False, "warm_start": teacher, "warm_start_days": 3}
    _, actions = demonstrations(make_plan("ppo", "paper", 1, 0, settings, tmp_path, None))
    cost = replay("paper", "train", [0, 1, 2], actions.reshape(3, 96, -1), mode)["cost"]
    assert cost.sum(axis=1) == pytest.approx(evaluate(teacher, "paper", "train", 3).cost, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "mode", "envelope"),
    [("ppo", "storage", True), ("sac", "quantile", False), ("td3", "storage", False)],
)
def test_it_begins_near_its_teacher(algorithm, mode, envelope, tiny, tmp_path):
    changes = {"action_mode": mode, "observe_envelope": envelope, "net_arch": [64, 64]}
    changes |= {"warm_start": "partial-quantile", "warm_start_days": 50, "steps": 768}
    changes["warm_start_updates"] = 500
    run = train(algorithm, out=tmp_path, **tiny[algorithm] | changes)
    taught = evaluate("partial-quantile", split="validation", guard=True).regret_pct
    assert run.curve[0]["regret_pct"] == pytest.approx(taught, abs=0.6)
    assert "first imitated partial-quantile" in evaluate(run, episodes=1).remarks[0]
    # The first stage trains the critic alone.
    assert run.curve[1]["cost"] == run.curve[0]["cost"] != run.curve[2]["cost"]
