"""The published leaderboard is what the shipped policies give."""

import re
from pathlib import Path

import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_agents import pretrained_seeds
from flexeh_gym.leaderboard import Board

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def standings():
    return Board(ROOT / "leaderboard").standings()


def test_every_result_replays_to_its_published_regret(standings):
    assert not standings.rejected
    published = pd.read_csv(ROOT / "leaderboard" / "leaderboard.csv")
    replayed = [row.regret_pct for table in standings.tables for row in table.rows]
    assert replayed == pytest.approx(published["regret_pct"].tolist(), abs=1e-3, rel=1e-4)
    families = {re.sub(r"-[\d.]+$", "-N", name) for name in published["policy"]}
    assert families == set(fx.policy_names())
    # On district, dp and apg refuse.
    complete = published.query("task != 'district' and draws == 1")
    assert complete.groupby("task").size().nunique() == 1


@pytest.mark.parametrize("task", ["paper", "rts"])
def test_every_policy_still_plays_its_published_days(standings, task):
    for row in standings.table(task).rows:
        policy = pretrained_seeds(row.policy, task)[0] if row.training_seeds else row.policy
        again = fx.evaluate(policy, task, episodes=2, guard=row.guard)
        # Other processors break ties differently while cuts are trained, and so find other cuts.
        tolerance = {"rddp-0.7": 1e-2, "sddp": 3e-3}.get(row.policy, 1e-4)
        assert again.cost == pytest.approx(row.results[0].cost[:2], rel=tolerance), row.label


def test_the_strong_baselines_hold_their_marks_on_real_days(standings):
    regret = {row.label: row.regret_pct for row in standings.table("rts").rows}
    assert regret["mpc-scenario"] < regret["mpc-forecast"] <= 2.0
    assert regret["mpc-scenario"] <= 0.7


def test_dp_leads_all_but_adp_on_market(standings):
    rows = standings.table("market", draws=1).rows
    regret = {row.policy: row.regret_pct for row in rows if not row.oracle and row.policy != "adp"}
    assert 5 < min(regret.values()) == regret["dp"] <= 14.5
    assert regret["mpc-forecast"] <= 22 and regret["ppo"] <= 17.5


def test_adp_and_the_floor_hold_their_marks(standings):
    market, district = (standings.table(task, draws=1) for task in ("market", "district"))
    assert market.row("adp").regret_pct <= 12.1 and district.row("adp").regret_pct <= 12
    assert 9 <= market.floor.regret_pct < market.rows[0].regret_pct
    assert 0 < district.floor.regret_pct < district.rows[0].regret_pct
    assert 0 < market.row("dp").avoidable_pct < 3 < market.row("mpc-forecast").avoidable_pct


@pytest.mark.parametrize("task", ["market", "district"])
def test_the_leaders_are_ranked_on_four_draws_that_begin_with_the_fixed_one(standings, task):
    fixed, four = standings.table(task, draws=1), standings.table(task, draws=4)
    assert {row.policy for row in fixed.rows[:2]} <= {row.policy for row in four.rows}
    once, often = fixed.row("adp").results[0], four.row("adp").results[0]
    assert often.cost[::4] == pytest.approx(once.cost, rel=1e-6)
    assert often.cost[1::4] != pytest.approx(once.cost, rel=1e-3)


def test_the_readme_repeats_the_leaderboard(standings):
    readme = (ROOT / "README.md").read_text("utf-8")
    best = r"`([\w-]+)`, (\S+)"
    line = rf"^\| `([\w-]+)` \|[^|]*\| Regret \| {best} \| {best} \| (\S+) \| (\S+) \|$"
    leaders = re.findall(line, readme, re.M)
    assert sorted(task for task, *_ in leaders) == sorted(fx.BUILTIN_TASKS)
    for task, planner, first, learner, second, floor, left in leaders:
        table = standings.table(task, draws=1)
        agent = next(row for row in table.rows if row.training_seeds)
        rival = next(row for row in table.rows if not row.training_seeds)
        assert (planner, learner) == (rival.policy, agent.policy)
        bounds = 0, table.rows[0].regret_pct
        if table.floor:
            avoidable = min(row.avoidable_pct for row in table.rows if not row.oracle)
            bounds = table.floor.regret_pct, avoidable
        shown = [float(figure) for figure in (first, second, floor, left)]
        assert shown == pytest.approx([rival.regret_pct, agent.regret_pct, *bounds], abs=0.0051)


@pytest.mark.parametrize(
    ("task", "policy"),
    [
        ("market", "dp"),
        ("market", "mpc-forecast"),
        ("district", "mpc-forecast"),
        ("district", "mpc-scenario"),
    ],
)
def test_the_planners_are_still_as_strong_as_their_published_results(standings, task, policy):
    # The marks above replay stored actions, so only playing again can show a weaker planner.
    rows = standings.table(task, draws=1).rows
    (row,) = (r for r in rows if r.policy == policy and not r.guard)
    again, stored = fx.evaluate(policy, task, episodes=3), row.results[0]
    assert again.excess_cost.sum() <= 1.1 * stored.excess_cost[:3].sum()
