"""`currency` labels every output, and changes nothing else."""

import json
from pathlib import Path

import pytest

import flexeh_gym as fx


def test_a_currency_is_no_part_of_the_fingerprint():
    assert fx.make_task(currency="EUR").fingerprint == fx.load_task("paper").fingerprint


@pytest.mark.parametrize("label", ["", 5, "<b>", "a,b", "far too long"])
def test_a_currency_is_a_short_label(label):
    with pytest.raises(fx.InputError, match="currency must be"):
        fx.make_task(currency=label)


@pytest.mark.slow
def test_tables_plots_and_files_name_the_currency(flexeh):
    Path("site.toml").write_text('currency = "EUR"\nstep_minutes = 60\n')
    chosen = "--task", "site.toml", "--policy", "idle", "--episodes", 2
    printed = flexeh("eval", *chosen, "--json", "out.json", "--plot", "out.svg")
    printed += flexeh("leaderboard", "run", "board", *chosen, "--workers", 1)
    assert "costs EUR " in printed
    assert json.loads(Path("out.json").read_text())["currency"] == "EUR"
    Path("site.toml").unlink()
    flexeh("leaderboard", "render", "board")
    files = ["out.svg", *(f"board/leaderboard.{ending}" for ending in ("md", "tex", "csv"))]
    for text in printed, *(Path(name).read_text() for name in files):
        assert "EUR" in text
        assert "$" not in text
    assert "Cost EUR " in Path("board/report.html").read_text()
