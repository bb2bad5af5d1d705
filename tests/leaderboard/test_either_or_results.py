"""Results that version 0.3.0 stored, on tasks whose costs or hindsight were corrected since."""

from pathlib import Path

import pytest

from flexeh_gym.leaderboard import load_result

SAMPLES = Path(__file__).parent / "samples" / "either-or-0.3.0"


def opened(name):
    result = load_result(SAMPLES / f"{name}.zip", SAMPLES / f"{name}.toml")
    return result, " ".join(result.remarks)


def test_a_capped_export_price_is_billed_again_in_full():
    result, remarks = opened("feed_in")
    assert result.cost.sum() == pytest.approx(12_320)
    assert "export earns its own price" in remarks


def test_a_hindsight_that_burnt_energy_is_replaced():
    result, remarks = opened("negative")
    assert result.hindsight.cost[0] == pytest.approx(424.889, abs=1e-3)
    assert "no longer charges and discharges" in remarks


def test_an_allowance_under_an_absurd_limit_keeps_its_megawatts():
    result, _ = opened("huge")
    asked = result.task.fields.set_points(result.actions[0])["grid_allowance"]
    assert asked == pytest.approx(0.5, abs=0.01)
