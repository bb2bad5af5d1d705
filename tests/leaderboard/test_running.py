import functools
import shutil
import sys
from typing import ClassVar

import numpy as np
import pytest

import flexeh_gym
from flexeh_gym import InputError, Policy, UnsupportedTaskError
from flexeh_gym.leaderboard import Board, Entrant, run, save_result
from flexeh_gym.leaderboard.policy_fingerprint import policy_fingerprint
from flexeh_gym.leaderboard.snapshots import encode_task, read_task


class Constant(Policy):
    observe_envelope = False
    prepared: ClassVar[list] = []

    def __init__(self, share=0.0):
        self.share = share

    def prepare(self, site, training):
        self.prepared.append(self.share)

    def act(self, obs):
        self.last = obs
        return np.full(2, self.share)


class Broken(Constant):
    episodes = 0

    def start_day(self, day):
        self.episodes += 1

    def act(self, obs):
        if self.episodes == 2 and self.site.read(obs)["period"] == 5:
            return np.full(2, self.share) if self.share else 1 / 0
        return np.zeros(2)


class Picky(Constant):
    def prepare(self, site, training):
        raise UnsupportedTaskError("It needs a hydrogen store.")


def statuses(*arguments, **settings):
    return [outcome.status for outcome in run(*arguments, **settings)]


def test_failures_are_reported_and_the_rest_is_kept(tmp_path, hourly):
    policies = [Broken(), Entrant(Broken(np.nan), "nan"), Picky(), "greedy"]
    raised, nan, picky, greedy = run(tmp_path, policies, hourly, episodes=3)
    assert (raised.status, nan.status) == ("failed", "failed")
    assert "episode 1 (day 1), period 5: ZeroDivisionError" in raised.reason
    assert "episode 1 (day 1), period 5" in nan.reason
    assert (picky.status, picky.reason) == ("unsupported", "It needs a hydrogen store.")
    table = Board(tmp_path).standings().table("hourly")
    assert [row.regret_pct for row in table.rows] == [greedy.result.regret_pct]
    assert {absence.policy for absence in table.absences} == {"Broken", "nan", "Picky"}


def test_a_mended_policy_is_run_and_its_failure_forgotten(tmp_path, hourly):
    assert statuses(tmp_path, Entrant(Broken(), "mine"), hourly, episodes=2) == ["failed"]
    assert statuses(tmp_path, Entrant(Constant(), "mine"), hourly, episodes=2) == ["ran"]
    assert not Board(tmp_path).standings().table("hourly").absences


def test_seeds_made_for_each_task(tmp_path, hourly):
    def seeds(task):
        policies = [Constant(0.0), Constant(-0.1)]
        for seed, policy in enumerate(policies):
            policy.training_seed, policy.guard = seed, True
        return policies

    assert statuses(tmp_path, Entrant(name="a", for_task=lambda task: []), hourly, episodes=2) == [
        "unsupported"
    ]
    run(tmp_path, Entrant(name="a", for_task=seeds), hourly, episodes=2)
    table = Board(tmp_path).standings().table("hourly")
    assert ([row.label for row in table.rows], table.absences) == (["a (guard, 2 seeds only)"], ())


def test_finished_work_is_not_repeated(tmp_path, hourly):
    policy, before = Constant(), len(Constant.prepared)
    assert statuses(tmp_path, policy, hourly, episodes=2) == ["ran"]
    assert statuses(tmp_path, [policy, "idle"], hourly, episodes=2) == ["kept", "ran"]
    assert len(Constant.prepared) == before + 1
    assert statuses(tmp_path, policy, hourly, episodes=2, overwrite=True) == ["ran"]


def test_other_episodes_or_another_guard_are_other_work(tmp_path, hourly):
    run(tmp_path, "idle", hourly, episodes=2)
    for settings in {"episodes": 3}, {"split": "validation"}, {"days": 2}:
        assert statuses(tmp_path, "idle", hourly, **{"episodes": 2} | settings) == ["ran"]
    assert statuses(tmp_path, Entrant("idle", guard=True), hourly, episodes=2) == ["ran"]
    assert sorted(len(table.rows) for table in Board(tmp_path).standings().tables) == [1, 1, 1, 2]


@pytest.mark.parametrize("changed", ["seed", "policy", "task", "file"])
def test_a_stale_result_is_neither_taken_nor_replaced_unasked(tmp_path, hourly, changed):
    run(tmp_path, Constant(), hourly, episodes=2)
    (file,) = tmp_path.glob("results/*/*")
    if changed == "file":
        file.write_bytes(file.read_bytes()[:200])
    dearer = flexeh_gym.make_task(name="hourly", step_minutes=60, constants={"price": 40})
    again = functools.partial(
        statuses,
        tmp_path,
        Constant(0.1 if changed == "policy" else 0.0),
        dearer if changed == "task" else hourly,
        episodes=2,
        seed=int(changed == "seed"),
    )
    before = file.read_bytes()
    assert again() == ["stale"]
    assert file.read_bytes() == before
    assert again(update=True) == ["ran"]
    assert again(update=True) == ["kept"]


def test_a_fingerprint_follows_code_and_weights_but_not_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def of(gain="1", weight=0.0, comment=""):
        np.save(tmp_path / "weights.npy", np.full(2, weight))
        (tmp_path / "its_helper.py").write_text(f"def gain():\n    return {gain}\n")
        (tmp_path / "its_policy.py").write_text(
            f"import numpy\nfrom its_helper import gain\n{comment}\n"
            f"W = numpy.load({str(tmp_path / 'weights.npy')!r})\n"
            "def act(obs):\n    return gain() * W\n"
        )
        try:
            return policy_fingerprint(flexeh_gym.load_policy("its_policy:act"))
        finally:
            del sys.modules["its_policy"], sys.modules["its_helper"]

    assert of() == of(comment="# Why.")
    assert len({of(), of(gain="0.5"), of(weight=1.0)}) == 3


ANNOTATED = """
import dataclasses, flexeh_gym

@dataclasses.dataclass
class Settings:
    gain: float = 0.5

class Mine(flexeh_gym.Policy):
    share: float = 0.1

    def act(self, obs: list[float]) -> list[float]:
        class Local:
            offset: float = 0.25

        return [self.share * Settings().gain, Local.offset]
"""


def test_a_comment_above_annotated_classes_leaves_the_fingerprint(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def of(source, inspected=False):
        (tmp_path / "annotated.py").write_text(source)
        policy = flexeh_gym.load_policy("annotated:Mine")
        if inspected:
            assert type(policy).__annotations__ == {"share": float}
        try:
            return policy_fingerprint(policy)
        finally:
            del sys.modules["annotated"]

    same = {of("# Why.\n" * lines + ANNOTATED) for lines in (0, 1, 300)}
    assert same == {of(ANNOTATED, inspected=True)}
    for value in "0.5", "0.1", "0.25":
        assert of(ANNOTATED.replace(value, "0.7")) not in same


def test_a_fingerprint_tells_functions_apart():
    def closure(share):
        return lambda obs: np.full(2, share)

    functions = [closure(0), closure(1), lambda obs: np.zeros(2), lambda obs: np.ones(2)]
    assert len({policy_fingerprint(flexeh_gym.load_policy(f)) for f in functions}) == 4


@pytest.mark.parametrize(
    ("policies", "settings", "message"),
    [
        (["idle", "gredy"], {}, "Did you mean 'greedy'"),
        ([Constant(0), Constant(1)], {}, "Two policies are named Constant"),
        ([], {}, "at least one policy"),
        ([Entrant("idle", "\n")], {}, "name must be text"),
        ([Entrant("idle", training_seed=-1)], {}, "training_seed"),
        (["idle"], {"episodes": 0}, "episodes"),
        (["idle"], {"split": "tset"}, "Did you mean 'test'"),
        (["idle"], {"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, policies, settings, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "board", policies, **settings)
    assert not (tmp_path / "board").exists()


def test_a_folder_with_other_files_is_no_board(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not a leaderboard"):
        run(tmp_path, "idle", episodes=1)


def test_a_changed_task_file_is_caught_and_a_moved_board_needs_none(tmp_path, task_file):
    run(tmp_path / "board", "greedy", task_file, episodes=2)
    regret = Board(tmp_path / "board").standings().table("hourly.toml").rows[0].regret_pct
    task_file.write_text(task_file.read_text() + "[hub.battery]\ncapacity_mwh = 100\n")
    standings = Board(tmp_path / "board").standings()
    assert not standings.tables
    assert "../hourly.toml has changed" in next(iter(standings.rejected.values()))
    moved = shutil.move(tmp_path / "board", tmp_path / "far" / "away")
    assert Board(moved).standings().table("hourly.toml").rows[0].regret_pct == regret


def test_an_edited_copy_of_a_task_is_caught(tmp_path, hourly, edit):
    run(tmp_path, "idle", hourly, episodes=1)
    edit(next(tmp_path.glob("tasks/*")), lambda task: task["hub"]["grid"].update(import_mw=900))
    assert "has changed" in next(iter(Board(tmp_path).standings().rejected.values()))


@pytest.mark.parametrize("base", ["uncertain", "rts"])
def test_a_copy_of_a_task_has_the_same_days(tmp_path, base):
    task = flexeh_gym.make_task(base, name="mine", step_minutes=60, days=2, shortage_price=5000)
    (tmp_path / "task.zip").write_bytes(encode_task(task, None))
    copy = read_task(tmp_path / "task.zip")[0]
    assert copy.fingerprint == task.fingerprint
    assert copy.labels("test", [3]) == task.labels("test", [3])
    np.testing.assert_array_equal(*(t.episode("test", 3).actual.wind for t in (copy, task)))


def test_a_copied_result_does_not_count_twice(tmp_path, hourly):
    run(tmp_path, Entrant("idle", training_seed=0), hourly, episodes=2)
    (file,) = tmp_path.glob("results/*/*")
    shutil.copy(file, file.with_name("idle+seed1.zip"))
    standings = Board(tmp_path).standings()
    assert standings.tables[0].rows[0].label == "idle (1 seed only)"
    assert "not where it belongs" in standings.rejected["results/hourly+test+2/idle+seed1.zip"]


def test_adding_needs_the_task_once_and_replaces_nothing_unasked(tmp_path, hourly):
    board, first, second = Board(tmp_path / "board"), tmp_path / "a.zip", tmp_path / "b.zip"
    for policy, file in ("idle", first), ("greedy", second):
        save_result(result := flexeh_gym.evaluate(policy, hourly, episodes=2), file, name="mine")
    with pytest.raises(InputError, match="--task"):
        board.add(first)
    assert board.add(first, hourly) == board.add(first)
    with pytest.raises(InputError, match="already has another result"):
        board.add(second)
    board.add(second, overwrite=True)
    assert board.standings().table("hourly").row("mine").regret_pct == result.regret_pct
