import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym
from flexeh_gym import InputError
from flexeh_gym.leaderboard import Board, VerificationError, load_result, records, save_result

SAMPLE = Path(__file__).with_name("samples") / "board-format-1"


@pytest.fixture(scope="module")
def result():
    return flexeh_gym.evaluate("random", "paper", episodes=3, seed=4)


@pytest.fixture
def file(result, tmp_path):
    save_result(result, tmp_path / "result.zip")
    return tmp_path / "result.zip"


def test_a_result_comes_back_exactly(result, file):
    loaded = load_result(file)
    np.testing.assert_array_equal(loaded.actions, result.actions)
    np.testing.assert_array_equal(loaded.cost, result.cost)
    assert (loaded.policy, loaded.seed, loaded.regret_pct) == ("random", 4, result.regret_pct)


def test_the_file_is_laid_out_as_documented(result, file):
    with zipfile.ZipFile(file) as archive:
        header, raw = json.loads(archive.read("header.json")), archive.read("actions.f32")
    numbers = np.frombuffer(raw, np.uint8).reshape(4, -1).T.copy().view("<f4")
    np.testing.assert_array_equal(numbers.reshape(2, 3, 96).transpose(1, 2, 0), result.actions)
    assert header["format"] == 1
    assert header["task_fingerprint"] == result.task.fingerprint
    assert header["versions"]["flexeh-gym"] == flexeh_gym.__version__


def test_saving_replaces_nothing_unasked(result, file):
    with pytest.raises(InputError, match="exists"):
        save_result(result, file)
    save_result(result, file, name="other", overwrite=True)
    assert load_result(file).policy == "other"


def scaled(name, factor):
    def change(header):
        header["totals"][name][1] *= factor

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (scaled("cost", 0.9999), "cost of .* on episode 1"),
        (scaled("hindsight_cost", 1.0001), "hindsight_cost of"),
        (scaled("unserved_mwh", 0), "unserved_mwh of"),
        (scaled("spilled_mwh", 0.9), "spilled_mwh of"),
        (lambda header: header["totals"]["cost"].pop(), "each of its episodes"),
        (lambda header: header["scores"].update(regret_pct=0.1), "regret_pct of 0.1"),
        (lambda header: header["scores"].clear(), "regret_pct of None"),
        (lambda header: header.update(guard=True), "replay gives"),
        (lambda header: header.update(split="validation"), "replay gives"),
        (lambda header: header.update(task="paper-price"), "has changed"),
    ],
)
def test_the_replay_catches_a_forged_figure(file, edit, change, message):
    edit(file, change, forge=True)
    with pytest.raises(VerificationError, match=message):
        load_result(file)


@pytest.mark.parametrize("fields", [{"seconds_per_decision": 0.0}, {"oracle": True}, {"seed": 0}])
def test_the_checksum_catches_an_edit_that_a_replay_cannot(file, edit, fields):
    edit(file, lambda header: header.update(fields))
    with pytest.raises(VerificationError, match="checksum"):
        load_result(file)


@pytest.mark.parametrize(("value", "message"), [(0.0, "replay gives"), (np.nan, "finite")])
def test_changed_actions_are_caught(file, value, message):
    header, actions = records.read_record(file)
    actions[2, 40:50] = value
    file.write_bytes(records.encode(header, actions))
    with pytest.raises(VerificationError, match=message):
        load_result(file)


def test_another_machines_rounding_passes_but_is_not_shown(result, tmp_path):
    save_result(replace(result, cost=result.cost * (1 - 5e-6)), tmp_path / "near.zip")
    np.testing.assert_array_equal(load_result(tmp_path / "near.zip").cost, result.cost)


def test_a_result_verifies_under_another_envelope_solver(hourly, tmp_path):
    result = flexeh_gym.evaluate("partial-quantile", hourly, episodes=5)
    save_result(result, tmp_path / "r.zip")
    other = replace(hourly, envelope=flexeh_gym.EnvelopeSettings(solver="clarabel"))
    assert (load_result(tmp_path / "r.zip", other).cost != result.cost).any()


def test_a_changed_task_cannot_pass_for_a_built_in_one(tmp_path, edit):
    task, file = flexeh_gym.make_task("paper", constants={"price": 5}), tmp_path / "r.zip"
    save_result(flexeh_gym.evaluate("idle", task, episodes=1), file)
    assert records.read_record(file)[0].task == "paper (changed)"
    edit(file, lambda header: header.update(task="paper"), forge=True)
    with pytest.raises(VerificationError, match="built-in"):
        Board(tmp_path / "board").add(file, task)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"format": 2}, "newer FlexEH-Gym"),
        ({"format": "1"}, "no format number"),
        ({"episodes": 10**12}, "bytes instead of"),
        ({"episodes": 1}, "for each of its episodes"),
        ({"guard": "no"}, "guard is wrong"),
        ({"policy": ""}, "policy is wrong"),
        ({"seconds_per_decision": float("nan")}, "seconds_per_decision is wrong"),
        ({"extra": 1}, "extra is wrong"),
        ({"task": "../elsewhere.toml"}, "not built in"),
    ],
)
def test_a_malformed_header_is_named(file, edit, fields, message):
    edit(file, lambda header: header.update(fields))
    with pytest.raises(InputError, match=message):
        load_result(file)


def test_damage_anywhere_is_an_input_error_or_harmless(result, file):
    content = file.read_bytes()
    spots = [*range(0, len(content), 97), *range(len(content) - 140, len(content))]
    flipped = (content[:i] + bytes([content[i] ^ 0x55]) + content[i + 1 :] for i in spots)
    for damaged in (b"", content[:-30], *flipped):
        file.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(load_result(file).actions, result.actions)
        except InputError as error:
            assert str(file) in str(error)


def test_reading_runs_no_code(file, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    payload = pickle.dumps(Trap())
    with zipfile.ZipFile(file) as archive:
        header = archive.read("header.json")
    (tmp_path / "plain.zip").write_bytes(payload)
    for name, head in ("header.zip", payload), ("actions.zip", header):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("header.json", head)
            archive.writestr("actions.f32", payload)
    for name in "plain.zip", "header.zip", "actions.zip":
        with pytest.raises(InputError):
            load_result(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_policys_name_is_never_imported(result, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "trap.py").write_text("open(__file__ + '.ran', 'w')")
    save_result(result, tmp_path / "r.zip", name="trap:Policy")
    board = Board(tmp_path / "board")
    board.add(tmp_path / "r.zip")
    assert board.standings().table("paper").row("trap:Policy")
    assert not (tmp_path / "trap.py.ran").exists()


def test_a_board_of_format_1_still_verifies():
    standings = Board(SAMPLE).standings()
    assert not standings.rejected
    assert [(table.name, len(table.rows)) for table in standings.tables] == [
        ("paper", 2),
        ("sample", 2),
    ]
    assert standings.table("sample").absences[0].status == "failed"


def test_saved_results_keep_their_policys_training_seed_and_form_one_row(tmp_path, flexeh):
    def agent(obs):
        return [0.0, 0.0]

    files = [tmp_path / f"{seed}.zip" for seed in (0, 1)]
    for seed, file in enumerate(files):
        agent.training_seed = seed
        save_result(flexeh_gym.evaluate(agent, "paper", episodes=2), file)
        assert flexeh("add", tmp_path / "board", file)[0] == 0
    assert Board(tmp_path / "board").standings().tables[0].rows[0].training_seeds == (0, 1)
    save_result(load_result(files[1]), tmp_path / "again.zip")
    save_result(load_result(files[1]), tmp_path / "other.zip", training_seed=7)
    assert load_result(tmp_path / "again.zip").training_seed == 1
    assert load_result(tmp_path / "other.zip").training_seed == 7
