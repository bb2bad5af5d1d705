import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_agents import load_agent, train
from flexeh_gym.policies.core.seen_days import SeenDays, seen_day_remarks

WIND = np.random.default_rng(0).uniform(50, 400, 24 * 77)
HOURS = pd.date_range("2023-01-02", periods=len(WIND), freq="h")


def weeks(first, scale=1.0, step_minutes=60):
    """Own wind from a week on, beside a tariff that every day shares."""
    frame = pd.DataFrame({"wind": scale * WIND, "price": 20.0 + HOURS.hour}, HOURS)
    return fx.make_task(data=frame[24 * 7 * first :], step_minutes=step_minutes)


def remarks(policy, task, split="test"):
    policy = fx.load_policy(policy)
    policy.prepare(fx.Site.of(task, policy.observe_envelope), fx.TrainingDays(task))
    return " ".join([*policy.remarks, *seen_day_remarks(policy, task, split, task.indices(split))])


def test_shipped_weights_count_the_days_that_they_were_trained_on():
    autumn = fx.make_task("rts", splits={"test": ("2020-10-01", "2020-12-31")})
    said = remarks("ppo", autumn)
    assert "was trained on 51 of these 92 test days" in said
    assert "was chosen on 14 of these 92 test days" in said
    assert "another task" in said


def test_days_that_the_data_repeats_count_too():
    rts = fx.load_task("rts")
    wind = {
        split: {day.tobytes() for day in rts.series["wind"][rows]}
        for split, rows in rts.splits.items()
    }
    # RTS-GMLC gives 1 to 7 March the weather of the week before.
    assert len(wind["train"] & wind["test"]) == 3
    assert "trained on 3 of these 91 test days" in remarks("ppo", rts)
    assert "226 of these 226 train days" in remarks("ppo", rts, "train")


@pytest.mark.parametrize("task", [weeks(0), weeks(0, 1e-3), weeks(0, step_minutes=15)])
def test_a_day_is_known_again_in_any_unit_or_step(task):
    policy = SimpleNamespace(seen_days=SeenDays.of(weeks(1)))
    (said,) = seen_day_remarks(policy, task, "test", task.indices("test"))
    assert "trained on 14 of these 14 test days (the same wind" in said
    (said,) = seen_day_remarks(policy, replace(task, days=3), "test", [0, 1])
    assert "6 of these 6" in said


def test_profiles_that_all_days_share_are_no_exposure():
    for task in weeks(1), fx.load_task("paper"), fx.load_task("uncertain"):
        policy = SimpleNamespace(seen_days=SeenDays.of(task, "train", "validation"))
        assert seen_day_remarks(policy, task, "test", task.indices("test")) == []


def test_the_record_is_too_small_to_hold_the_days():
    seen = SeenDays.of(weeks(0))
    assert SeenDays.from_record(json.loads(json.dumps(seen.record()))) == seen
    assert len(json.dumps(seen.record())) < 2 * 15 * weeks(0).count("train")


def test_a_run_carries_its_days(tiny, tmp_path):
    settings = tiny["ppo"] | {"steps": 1, "observe_envelope": False}
    run = train("ppo", weeks(1), out=tmp_path, **settings)
    assert remarks(run, weeks(1)) == ""
    assert "trained on 14 of these 14 test days" in remarks(run, weeks(0))


def test_a_file_without_its_days_says_that_they_are_unknown(tmp_path):
    from flexeh_gym.files.formats import TRAINING_RUN

    folder = shutil.copytree(Path(__file__).with_name("sample_run"), tmp_path / "run")
    other = fx.load_task("paper-price")
    assert "may have been trained" not in remarks(load_agent(folder), other)
    record, arrays = TRAINING_RUN.read_archive(folder / "best.npz")
    record["origin"]["fingerprint"] = "a task that is gone"
    TRAINING_RUN.write_archive(folder / "best.npz", record, arrays)
    assert "may have been trained on these days" in remarks(load_agent(folder), other)
