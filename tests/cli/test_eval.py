import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx

SAMPLE = Path(__file__).parent / "samples" / "eval-format-1.json"
SAMPLE_COMMAND = ("eval", "--policy", "partial-quantile", "--policy", "mpc-8", "--episodes", 3)


def read(path="out.json"):
    return json.loads(Path(path).read_text())


def test_the_bare_command_ranks_the_policies(flexeh):
    lines = flexeh("eval").strip().splitlines()
    assert "100 days" in lines[0]
    names = ["partial-quantile", "quantile", "greedy", "idle", "random", "hindsight"]
    assert [line.split()[0] for line in lines if line.split()[0] in names] == names


def test_json_keeps_every_key_and_figure_of_format_1(flexeh):
    def assert_covers(new, old):
        if isinstance(old, dict):
            for key in old.keys() - {"version", "seconds_per_decision"}:
                assert_covers(new[key], old[key])
        elif np.asarray(old).dtype.kind == "f":
            assert new == pytest.approx(old, rel=2e-3, abs=1e-3)
        else:
            assert new == old

    assert "mpc-8 (oracle)" in flexeh(*SAMPLE_COMMAND, "--json", "out.json")
    assert_covers(read(), read(SAMPLE))
    ours, best = read()["policies"]["partial-quantile"], read()["hindsight"]["cost"]
    assert ours["regret_pct"] == pytest.approx(100 * (np.mean(ours["cost"]) / np.mean(best) - 1))


def test_every_option_reaches_the_evaluation(flexeh):
    settings = {"task": "rts", "split": "validation", "episodes": 1, "days": 2, "seed": 4}
    options = [part for key, value in settings.items() for part in (f"--{key}", value)]
    assert "random (guard)" in flexeh(
        "eval", "--policy", "random", *options, "--guard", "--json", "out.json"
    )
    written = read()["policies"]["random"]
    assert written["cost"] == fx.evaluate("random", guard=True, **settings).cost.tolist()
    assert written["guard"] and written["regret_ci_pct"] == [None, None]


def test_a_result_is_replaced_only_when_asked(flexeh):
    Path("out.json").write_text("mine")
    command = ("eval", "--policy", "idle", "--episodes", 1, "--json", "out.json")
    assert "--force" in flexeh(*command, status=2)
    assert Path("out.json").read_text() == "mine"
    flexeh(*command, "--force")
    assert read()["format"] == 1


def test_a_users_failing_policy_costs_the_others_nothing(flexeh, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("fragile.py").write_text(
        "def act(obs):\n    return [float('nan') if obs[0] > 0.5 else 0, 0]"
    )
    policies = "--policy", "fragile:act", "--policy", "idle"
    printed = flexeh("eval", *policies, "--episodes", 2, "--json", "out.json", status=1)
    assert "episode 0" in printed and "period 49" in printed
    assert list(read()["policies"]) == ["idle"] and list(read()["failures"]) == ["fragile:act"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--policy", "gredy"), "Did you mean 'greedy'"),
        (("--task", "absent.toml"), "absent.toml"),
        (("--split", "dev"), "Unknown split"),
        (("--episodes", 0), "from 1 to 100"),
        (("--episodes", 101), "from 1 to 100"),
        (("--workers", 0), "workers"),
        (("--seed", -1), "seed"),
        (("--json", "."), "is a folder"),
    ],
)
def test_bad_input_exits_with_status_2(flexeh, arguments, cause):
    assert cause in flexeh("eval", *arguments, status=2)


def test_help_loads_no_heavy_library():
    code = (
        "import sys, flexeh_gym.cli\n"
        "print({'numba', 'scipy', 'pandas', 'torch', 'cvxpy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
