import json
from functools import partialmethod
from pathlib import Path

import pandas as pd
import pytest

from flexeh_baselines import Sddp

SAMPLES = Path(__file__).parent / "samples"


def test_schedule_prints_writes_and_draws_the_envelope(flexeh):
    printed = flexeh("schedule", "--csv", "day.csv", "--plot", "day.png")
    assert "9,788.14" in printed and "ρ 56.79%" in printed
    table, sample = pd.read_csv("day.csv"), pd.read_csv(SAMPLES / "schedule-format-1.csv")
    width = table["renewable_upper_mw"] - table["renewable_lower_mw"]
    assert len(table) == 96 and width.mean() / 1200 == pytest.approx(0.1010, abs=1e-4)
    pd.testing.assert_frame_equal(table.loc[:3, sample.columns], sample, atol=0.01)
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")


def test_schedule_takes_its_options(flexeh):
    assert "α 0.7227, β 0.9235" in flexeh("schedule", "--auto", "--solver", "clarabel")
    assert "2020-01-25" in flexeh("schedule", "--task", "rts", "--episode", 3)
    assert "infeasible" in flexeh("schedule", "--task", "rts", "--strict", status=2)
    assert "picture format" in flexeh("schedule", "--plot", "day.bmp", status=2)
    assert "no episode" in flexeh("schedule", "--episode", 100, status=2)


@pytest.mark.slow
def test_reproduce_writes_every_table_and_figure(flexeh, monkeypatch):
    # Full training takes a minute and changes no file's form. test_standing.py checks its costs.
    monkeypatch.setattr(Sddp, "__init__", partialmethod(Sddp.__init__, iterations=4))
    flexeh("reproduce", "--out", "paper", "--episodes", 2, "--workers", 1)
    names = {path.name for path in Path("paper").iterdir()}
    assert {f"figure-{n:02}.{ending}" for n in range(4, 11) for ending in ("png", "pdf")} < names
    first = pd.read_csv("paper/table-1.csv", index_col=0)
    assert first.loc["mpc-4 (oracle)", "Paper's regret %"] == "infeasible"
    assert first.loc["mpc-4 (oracle)", "Days with load unserved"] == 2
    assert pd.read_csv("paper/table-3.csv")["κ %"].tolist()[:2] == [10.10, 12.61]
    results = json.loads(Path("paper/results.json").read_text())
    regret = results["table_1"]["policies"]["sddp"]["regret_pct"]
    assert results["format"] == 1
    assert first.loc["sddp", "Regret %"] == pytest.approx(regret, abs=0.005)
    assert "not empty" in flexeh("reproduce", "--out", "paper", status=2)


def test_reproduce_names_the_authors_files_that_it_lacks(flexeh):
    assert "Realtime_Wind_Data.xlsx" in flexeh("reproduce", "--out", "a", "--data", ".", status=2)
    assert not Path("a").exists()
