import collections
import datetime
import importlib
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import run
from flexeh_gym.leaderboard.policy_fingerprint import policy_fingerprint
from loops import hourly


class Table(fx.Policy):
    observe_envelope = False

    def __init__(self, q):
        self.q = q

    def act(self, obs):
        return [self.q[0, 0] if isinstance(self.q, dict) else 0.0, 0.0]


def deep(value):
    for _ in range(40):
        value = [value]
    return value


@pytest.mark.parametrize(
    "hold",
    [
        lambda x: {(0, 0): x},
        lambda x: {0.5: x},
        lambda x: {np.int64(1): x},
        lambda x: {(x, 1)},
        lambda x: collections.defaultdict(float, {(0,): x}),
        lambda x: collections.deque([x]),
        lambda x: pd.DataFrame({"a": [x], "b": ["text"]}),
        lambda x: pd.Series([1.0], [x]),
        lambda x: datetime.time(x),
        lambda x: np.array([[x], None], object),
        lambda x: np.array([(1, x)], np.dtype([("a", "i1"), ("b", "f8")], align=True)),
        lambda x: np.random.default_rng(x),
        lambda x: [range(x), threading.Lock()],
        lambda x: np.poly1d([x, 1]),
        deep,
    ],
)
def test_a_fingerprint_sees_state_of_any_kind(hold):
    first, again, other = (policy_fingerprint(Table(hold(x))) for x in (1, 1, 2))
    assert first == again != other


def test_a_fingerprint_sees_which_file_is_named_and_what_it_holds(tmp_path):
    files = [tmp_path / name for name in ("a.npy", "b.npy")]
    for file in files:
        file.write_text("1")

    def prints():
        return [policy_fingerprint(Table(one)) for one in (*files, str(files[0]), tmp_path)]

    before = prints()
    files[0].write_text("2")
    assert len(set(before)) == 4
    assert [old == new for old, new in zip(before, prints(), strict=True)] == [
        False,
        True,
        False,
        False,
    ]


def test_a_board_runs_a_changed_table_again(tmp_path):
    run(tmp_path, Table({(0, 0): 0.0}), hourly(), episodes=2)
    changed = Table({(0, 0): -0.2})
    assert run(tmp_path, changed, hourly(), episodes=2)[0].status == "stale"
    (again,) = run(tmp_path, changed, hourly(), episodes=2, update=True)
    assert again.result.regret_pct == fx.evaluate(changed, hourly(), episodes=2).regret_pct


def test_state_that_cannot_be_hashed_never_counts_as_unchanged(tmp_path):
    policy = Table(x for x in range(3))
    first, again = (run(tmp_path, policy, hourly(), episodes=1)[0] for _ in range(2))
    assert (first.status, again.status) == ("ran", "stale")
    assert "generator" in again.reason


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Write a module, and import or reload it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    names = set()

    def write(name, code):
        (tmp_path / f"{name}.py").write_text(code)
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(sys.modules[name]) if name in sys.modules else __import__(name)

    yield write
    for name in names:
        del sys.modules[name]


RULES = {
    "global": "from levels import *\nimport levels\ndef act(obs):\n    return [levels.LEVEL, 0]",
    "late": "def act(obs):\n    from levels import LEVEL\n    return [LEVEL, 0]",
    "locked": "import threading, levels\nLOCK = threading.Lock()\n"
    "def act(obs):\n    with LOCK:\n        return [levels.level(), 0]",
}


@pytest.mark.parametrize("rule", RULES)
def test_workers_and_boards_see_a_module_as_it_is_now(modules, rule):
    levels = modules("levels", "LEVEL = 0.0\ndef level():\n    return LEVEL\n")
    act, prints = modules("rule", RULES[rule]).act, set()

    def check(level):
        actions = fx.evaluate(act, hourly(), episodes=5, workers=2).actions
        assert (actions[..., 0] == np.float32(level)).all()
        prints.add(policy_fingerprint(fx.load_policy(act)))

    check(0.0)
    levels.LEVEL = -0.2
    check(-0.2)
    modules("levels", "LEVEL = 0.55\ndef level():\n    return LEVEL\n")
    check(0.55)
    assert len(prints) == 3


def test_workers_see_a_shipped_modules_setting_and_the_working_folder(monkeypatch, tmp_path):
    from flexeh_baselines import mpc

    def from_file(obs):
        return [float(open("level.txt").read()), 0]  # noqa: PTH123

    monkeypatch.setattr(mpc, "HOLDING", 0.05)
    (tmp_path / "level.txt").write_text("0.25")
    monkeypatch.chdir(tmp_path)
    for policy in "mpc-forecast", from_file:
        one, two = (fx.evaluate(policy, hourly(), episodes=5, workers=n) for n in (1, 2))
        np.testing.assert_array_equal(one.actions, two.actions)


@pytest.mark.slow
def test_shipped_policies_have_the_same_fingerprint_in_another_process():
    code = (
        "import flexeh_gym as fx\n"
        "from flexeh_gym.leaderboard.policy_fingerprint import policy_fingerprint as of\n"
        "print([of(fx.load_policy(name.replace('-N', '-1'))) for name in fx.policy_names()])"
    )
    here = [policy_fingerprint(fx.load_policy(n.replace("-N", "-1"))) for n in fx.policy_names()]
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(here)
