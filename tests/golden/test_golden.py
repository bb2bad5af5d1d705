"""Results that were right in earlier releases are unchanged. `golden_records.py` made the records.

The planners take minutes, so only a few of them run unless FLEXEH_ALL_GOLDEN is set.
"""

import json
import os

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_agents import pretrained_seeds
from golden_records import EPISODES, FOLDER, source_of, trajectory, variants_of

RECORDS, ARRAYS = {}, {}
for prefix in "", "general-":
    RECORDS |= json.loads((FOLDER / f"{prefix}records.json").read_text("utf-8"))["tasks"]
    ARRAYS |= np.load(FOLDER / f"{prefix}trajectories.npz")
QUICK = ("idle", "random", "greedy", "quantile", "partial-quantile", "ppo", "sac", "td3", "apg")
USUAL = ("paper-price-mpc-16", "uncertain-mpc-forecast+guard", "rts-mpc-scenario", "district-adp")
# Other processors break ties differently while cuts are trained, and so find other cuts.
TOLERANCES = {"rddp-0.7": 1e-2, "sddp": 3e-3}


def assert_columns_close(now, then, tolerance, names):
    """Each column agrees to `tolerance` of its largest value, or of 1."""
    wrong = np.abs(now - then) > tolerance * np.maximum(np.abs(then).max(axis=0), 1.0)
    assert not [name for name, bad in zip(names, wrong.any(axis=0), strict=True) if bad]
    assert np.isfinite(now).all()


@pytest.mark.parametrize(("task", "variant"), [(t, v) for t in RECORDS for v in variants_of(t)])
def test_the_environment_is_unchanged(task, variant):
    names, now = trajectory(task, variant)
    record = RECORDS[task]["variants"][variant]
    then = {name: ARRAYS[f"{task}/{variant}/{name}"] for name in now}
    # `info` may gain fields.
    kept = [names["info"].index(name) for name in record["info"]]
    assert kept == sorted(kept)
    assert names | {"info": record["info"]} == record
    for bounds in "observation_bounds", "action_bounds":
        np.testing.assert_allclose(now[bounds], then[bounds], rtol=1e-6)

    # What follows from the envelope is only as exact as its solver.
    exact = 1e-3 if variant == "quantile" else 1e-5
    without = RECORDS[task]["variants"]["guarded"]["observation"]
    tolerance = np.where(np.isin(names["observation"], without), exact, 1e-3)
    assert_columns_close(now["observation"], then["observation"], tolerance, names["observation"])
    assert_columns_close(now["info"][:, kept], then["info"], exact, record["info"])
    assert_columns_close(now["reward"][:, None], then["reward"][:, None], exact, ["reward"])


@pytest.mark.parametrize("task", RECORDS)
def test_hindsight_is_unchanged(task):
    # A search for on/off schedules stops anywhere within its gap.
    tolerance = 2e-4 if task in ("market", "district") else 1e-6
    cost = fx.hindsight(*source_of(task), episodes=EPISODES).cost
    assert cost == pytest.approx(RECORDS[task]["hindsight"], rel=tolerance)


def policy_cases():
    for task, record in RECORDS.items():
        for row in record["policies"]:
            slow = row["policy"] not in QUICK
            name = f"{task}-{row['policy']}{'+guard' * row['guard']}"
            if not slow or name in USUAL or os.environ.get("FLEXEH_ALL_GOLDEN"):
                yield pytest.param(task, row, id=name, marks=[pytest.mark.slow] * slow)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "row"), list(policy_cases()))
def test_a_shipped_policy_costs_what_it_did(task, row):
    name = row["policy"]
    policy = name if row["seed"] is None else pretrained_seeds(name, task)[row["seed"]]
    cost = fx.evaluate(policy, task, episodes=EPISODES, guard=row["guard"]).cost
    assert cost == pytest.approx(row["cost"], rel=TOLERANCES.get(name, 1e-4))
