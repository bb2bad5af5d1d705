import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_baselines.forecasting import Corrector, History
from flexeh_baselines.horizon import SOLAR, WIND
from flexeh_gym.planning import cluster

SITE = fx.Site.of(fx.load_task("paper"))


def test_the_corrector_learns_a_bias():
    history = History.of(SITE, fx.TrainingDays(fx.load_task("paper")))
    forecast = history.forecasts[0]
    expected = Corrector(SITE, history).predict(forecast, history.actuals[0, :30])
    # Solar output is uniform between 60% and 100% of its forecast, and wind has no bias.
    np.testing.assert_allclose(expected[:, SOLAR], 0.8 * forecast[30:, SOLAR], atol=4)
    np.testing.assert_allclose(expected[:, WIND], forecast[30:, WIND], atol=6)


def test_the_corrector_learns_how_an_error_fades():
    rng, errors = np.random.default_rng(0), np.zeros((300, 96, 5))
    for t in range(1, 96):
        errors[:, t, WIND] = 0.9 * errors[:, t - 1, WIND] + rng.normal(0, 15, 300)
    forecasts = np.full_like(errors, 300.0)
    corrector = Corrector(SITE, History(forecasts, forecasts + errors))
    predicted = corrector.predict(forecasts, (forecasts + errors)[:, :41])[:, :16, WIND] - 300
    slopes = np.polyfit(errors[:, 40, WIND], predicted, 1)[0]
    np.testing.assert_allclose(slopes, 0.9 ** np.arange(1, 17), atol=0.05)


def test_clusters_keep_a_rare_extreme_apart():
    points = np.r_[np.zeros(50), np.full(49, 10.0), 200.0][:, None]
    assert sorted(np.bincount(cluster(points, 3))) == [1, 49, 50]
    assert cluster(np.ones((5, 2)), 3).tolist() == [0] * 5


@pytest.mark.slow
def test_without_training_days_each_planner_runs_or_says_why_not():
    time = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
    data = pd.DataFrame({"wind": 100.0}, index=time)
    task = fx.make_task(data=data, step_minutes=60, splits={"test": ("2024-01-01", "2024-01-02")})
    assert "no training days" in fx.evaluate("mpc-forecast", task).remarks[0]
    assert fx.evaluate("rddp-0.7", task).unserved_mwh.max() < 1
    for name in ("mpc-scenario", "sddp"):
        with pytest.raises(fx.UnsupportedTaskError, match="this task has 0"):
            fx.evaluate(name, task)
