"""Training depends neither on the currency nor on the size of the hub or its stores."""

import json
from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from money import site

pytestmark = pytest.mark.usefixtures("rl")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3", "apg", "adp"])
def test_a_trainer_learns_the_same_in_any_currency_and_at_any_size(algorithm, tiny, tmp_path):
    from flexeh_agents import train

    settings, curves = tiny[algorithm] | {"checkpoints": 1, "steps": 768}, []
    for money, size in (1, 1), (0.3, 1e3), (20_000, 1e-3):
        task = site("battery", 1, money, size)
        run = train(algorithm, task, out=tmp_path / str(money), **settings)
        curves.append([point["regret_pct"] for point in run.curve])
    # What it learns is far more than the difference.
    learnt = abs(curves[0][-1] - curves[0][0])
    assert np.ptp(curves, axis=0).max() < 0.01 * learnt


def test_a_learner_sees_a_seasonal_stores_level_move():
    from flexeh_agents.settings import default_settings
    from flexeh_agents.training.scaling import fit_scaling

    task, gains = site("battery"), []
    for mwh in 30, 3000:
        hub = replace(task.hub, battery=replace(task.hub.battery, capacity_mwh=mwh))
        scaling = fit_scaling([replace(task, hub=hub)], default_settings("ppo", task))
        gains.append(scaling.gain[2] / mwh)
    assert gains[1] == pytest.approx(gains[0], rel=0.01)


def test_a_run_from_before_that_can_be_scored_but_not_continued(tiny, tmp_path):
    from flexeh_agents import train
    from flexeh_gym.files.formats import TRAINING_RUN

    task = site("battery")
    run = train("apg", task, out=tmp_path, **tiny["apg"] | {"steps": 96})
    record = json.loads((tmp_path / "run.json").read_text())
    del record["versions"]["corrections"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    stored, arrays = TRAINING_RUN.read_archive(tmp_path / "state.npz")
    TRAINING_RUN.write_archive(tmp_path / "state.npz", stored | {"run": record}, arrays)
    (tmp_path / "curve.json").unlink()
    with pytest.raises(fx.InputError, match="not continued.*currency"):
        train("apg", task, out=tmp_path, resume=True)
    assert fx.evaluate(run, task).regret_pct > 0
