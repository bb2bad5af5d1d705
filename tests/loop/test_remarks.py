"""Whatever makes a number less than it seems is a remark on the result, with its size."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.leaderboard import Board
from loops import hours, site, trading

BLANK = fx.base_hub("blank")


def the(result, words):
    (remark,) = (remark for remark in result.remarks if words in remark)
    return remark


def feed_in():
    price = np.tile([-60.0] * 4 + [100.0] * 20, 28)
    data = pd.DataFrame({"solar": 1.0, "price": price, "export_price": 80.0}, hours(28))
    return site(replace(BLANK, grid=fx.Grid(2, export_mw=2), solar_mw=2), data=data)


def eight_weeks():
    data = pd.DataFrame({"power_load": 1.0, "price": 50.0}, hours(56))
    return site(replace(BLANK, grid=fx.Grid(2)), data=data)


def test_a_sound_result_has_no_remark():
    assert fx.evaluate("idle", episodes=2).remarks == ()


def test_an_open_gap_is_remarked_for_as_long_as_it_is_open():
    result = fx.evaluate("idle", trading(), episodes=2)
    hurried = replace(result, hindsight=replace(result.hindsight, gap=np.array([0.18, 0])))
    assert "1 episode(s)" in the(hurried, "gap of up to 18%")
    assert replace(hurried, hindsight=result.hindsight).remarks == result.remarks


def test_a_store_that_cannot_burn_energy_needs_no_remark():
    # A full store at a negative price: charging 1 MW and discharging 0.25 would burn 0.75.
    store = fx.Store(0.001, 1, 1, 0.5, 0.5, initial_fraction=1)
    data = pd.DataFrame({"power_load": 1.0, "price": np.tile([-40.0] + [60.0] * 23, 28)}, hours(28))
    result = fx.evaluate("idle", site(replace(BLANK, grid=fx.Grid(5), battery=store), data=data))
    assert result.excess_cost == pytest.approx(60 * 0.001 * 0.5)
    assert not any("bound" in remark for remark in result.remarks)


def test_export_earns_the_whole_feed_in_tariff():
    assert fx.evaluate("idle", feed_in(), episodes=2).cost == pytest.approx(-1920)


def test_days_that_fill_no_episode_are_counted():
    task = eight_weeks()
    assert "The other 11" in the(fx.evaluate("idle", task, "all", days=5), "45 of the 56 days")
    the(fx.evaluate("idle", task, days=5), "10 of the 14 days")
    for whole in (
        fx.evaluate("idle", task, "all", days=7),
        fx.evaluate("idle", task, "train", days=5),
    ):
        assert not [remark for remark in whole.remarks if "were played" in remark]
    with pytest.raises(fx.InputError, match="borders of splits.* has 21 day") as caught:
        fx.evaluate("idle", task, "all", days=28)
    assert "use the split" not in str(caught.value)


def test_a_changed_built_in_task_is_marked_and_says_what_changed():
    hub = replace(fx.Hub(), battery=replace(fx.Hub().battery, capacity_mwh=400))
    task = fx.make_task("paper", hub=hub, constants={"price": 30})
    result = fx.evaluate("idle", task, episodes=1)
    assert "idle on paper (changed)," in repr(result) and "paper (changed)" in repr(task)
    assert "hub.battery.capacity_mwh (400, not 800), the series price" in the(result, "built-in")
    coarse = fx.make_task(step_minutes=60, scales={"heat_load": 0.9})
    the(fx.evaluate("idle", coarse, episodes=1), "step_minutes (60, not 15), the series heat_load.")
    named = fx.make_task("paper", name="mine", hub=hub)
    labels = [one.label for one in (fx.make_task("rts"), fx.load_task("paper", 2), named)]
    assert labels == ["rts", "paper", "mine"]


@pytest.mark.slow
def test_the_terminal_the_json_a_board_and_its_report_show_one_list(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    price = np.tile([-60.0] * 4 + [100.0] * 20, 28)
    pd.DataFrame({"price": price}, hours(28).rename("time")).to_csv("prices.csv")
    Path("site.toml").write_text(
        'name = "paper"\nstep_minutes = 60\ndays = 5\n[hub.grid]\nexport_mw = 50\n'
        '[series.price]\nfile = "prices.csv"\ncolumn = "price"\n[series.export_price]\nvalue = 80\n'
    )
    result = fx.evaluate("idle", "site.toml")
    for words in "5 of the 7 days", "changed from the built-in paper":
        the(result, words)

    def printed(command):
        with pytest.raises(SystemExit, match="^0$"):
            main([*command.split(), "--task", "site.toml", "--policy", "idle"])
        return capsys.readouterr().out

    texts = [printed("eval --json r.json"), printed("leaderboard run board")]
    written = json.loads(Path("r.json").read_text())
    assert written["task"] == "paper (changed)"
    assert tuple(written["policies"]["idle"]["remarks"]) == result.remarks
    assert Board("board").standings().tables[0].rows[0].results[0].remarks == result.remarks
    texts += [Path("board/leaderboard.md").read_text("utf-8").replace("\\", "")]
    items = re.findall("<li>(.*?)</li>", Path("board/report.html").read_text("utf-8"))
    texts += [html.unescape("\n".join(items))]
    for text in texts:
        assert [text.count(remark) for remark in result.remarks] == [1] * len(result.remarks)
