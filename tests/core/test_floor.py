"""The floor is a valid lower bound for causal policies."""

import json
from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_baselines import Idle
from flexeh_gym.cli import main
from flexeh_gym.evaluation.floor import charge
from flexeh_gym.evaluation.floor.bound import charged_optimum
from flexeh_gym.evaluation.floor.law import price_law
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.preparation import prepare
from flexeh_gym.tasks.noise import DEVIATION

SCORES = np.linspace(-3, 3, len(DEVIATION))


def errors_from_zero(values):
    return np.mean(values, axis=0) / (np.std(values, axis=0) / np.sqrt(len(values)))


@pytest.mark.slow
def test_the_past_says_nothing_about_the_next_weights():
    task = fx.make_task("market", step_minutes=30)
    samples = []
    for key in range(300):
        law, day = price_law(task, key), task.episode("train", key)
        miss = day.actual.price - day.forecasts[0].price
        tried = miss[:, None] + law.shifts
        surprise = (law.weights * tried).sum(axis=1)
        spike = (law.weights * (tried > 100)).sum(axis=1)
        past = np.sign(miss[:-1]), np.sign(np.cumsum(miss)[:-1]), 1
        samples.append([(x[1:] * known).sum() for x in (surprise, spike) for known in past])
    assert np.abs(errors_from_zero(samples)).max() < 3.3
    # The weights do stand for the expected price less the real one.
    assert np.corrcoef(surprise, miss)[0, 1] < -0.7


class Seller(Idle):
    """A rough cost to go for `last_two_hours`: waiting for the last hour is worth 110."""

    def least_costs(self, obs, changes, states):
        waiting = 110 * (self.site.read(obs)["period"] < 23)
        return -np.outer(np.maximum(changes["price"], waiting), [s.levels_mwh[0] for s in states])


@pytest.fixture(scope="module")
def last_two_hours():
    """One MWh to sell, at 22:00 or at 23:00. Before that the price is far under zero."""
    hub = replace(
        fx.base_hub("blank"),
        grid=fx.Grid(0, export_mw=1),
        battery=fx.Store(1, 0, 1, initial_fraction=1),
    )
    zeros = {"power_load": 0, "heat_load": 0}
    task = fx.make_task("market", hub=hub, step_minutes=60, scales=zeros)
    price = np.tile([-2000.0] * 22 + [100.0] * 2, (len(task.table), 1))
    task = replace(task, series=task.series | {n: price for n in task.series if "price" in n})
    return task, fx.floor(task, "train", 250, reference=Seller())


def best_causal_cost(prices):
    """Optimal stopping, with the last score's law given all earlier ones by plain regression."""
    lags = np.abs(np.arange(24)[:, None] - np.arange(24))
    covariance = 0.75 * 0.48 ** (4 * lags) + 0.25 * 0.93 ** (4 * lags)
    slopes = np.linalg.solve(covariance[:23, :23], covariance[:23, 23])
    scores = np.interp(prices[:23] - ([-2000] * 22 + [100]), DEVIATION, SCORES)
    z = np.linspace(-6, 6, 1201)
    last = scores @ slopes + np.sqrt(1 - slopes @ covariance[:23, 23]) * z
    earned = np.maximum(100 + np.interp(last, SCORES, DEVIATION), 0)
    waiting = np.average(earned, weights=np.exp(-(z**2) / 2))
    return -prices[22] if prices[22] > waiting else -max(prices[23], 0)


@pytest.mark.slow
def test_the_floor_lies_just_under_a_known_optimum(last_two_hours):
    task, floor = last_two_hours
    best = np.array([best_causal_cost(task.episode("train", i).actual.price) for i in range(250)])
    assert errors_from_zero(best - floor.hindsight_cost) > 3
    assert errors_from_zero(best - floor.cost) > -2
    assert (floor.cost - floor.hindsight_cost).mean() > 0.6 * (best - floor.hindsight_cost).mean()


@pytest.mark.slow
def test_the_charge_is_zero_on_average_for_causal_policies_alone(last_two_hours):
    task, floor = last_two_hours
    site = fx.Site.of(task, False)

    def mean_charge(policy):
        result = fx.evaluate(policy, task, "train", 250)
        return errors_from_zero(floor.charged_cost(result) - result.cost)

    def patient(obs):
        now = site.read(obs)
        return [-float(now["price"] > 120 * (now["period"] < 23)), 0]

    patient.observe_envelope = False
    assert np.abs([mean_charge(policy) for policy in (patient, "random", "greedy")]).max() < 3
    assert mean_charge("mpc-2") > 3


@pytest.mark.parametrize("task", ["market", pytest.param("district", marks=pytest.mark.slow)])
def test_no_charged_cost_is_under_the_floor_on_any_day(task):
    floor = fx.floor(task, episodes=20)
    results = [fx.evaluate(name, task, episodes=20) for name in ("random", "greedy", "adp")]
    plans = hindsight_plans(floor.task, "test", floor.indices)
    actions = np.array([plan["actions"] for plan in plans])
    results.append(replace(results[0], actions=actions, cost=floor.hindsight_cost, oracle=True))
    for result in results:
        assert (floor.charged_cost(result) >= floor.cost - 1e-4 * floor.hindsight_cost.mean()).all()
    assert np.isnan(floor.avoidable(results[-1])[0])
    assert floor.avoidable(results[2])[0] < results[2].regret_pct < floor.avoidable(results[0])[0]


def test_starts_and_stops_carry_the_charge_on_every_hold():
    task, rng = fx.load_task("market"), np.random.default_rng(0)
    switch, charges = task.hub.chp.commitment, rng.normal(size=(96, 4 + 8 + 16))
    slopes = charge._slopes(task, charges, np.ones((96, 2)))[:, 2:]
    gaps = []
    for _ in range(5):
        state, on, direct = task.hub.initial_chp, [], 0.0
        for t in range(96):
            state = switch.after(state, rng.random() < 0.6, 0.25)
            direct += charges[t, 4 + 8 * state.on + round(4 * state.hold_hours)]
            on.append(float(state.on))
        log = {"chp_on": np.array(on), "battery_level": np.zeros(96), "thermal_level": np.zeros(96)}
        gaps.append(direct - (slopes * charge.path_of(task.fields, log)[:, 2:]).sum())
    assert gaps == pytest.approx([gaps[0]] * 5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "task"), [("dp", "market"), ("adp", "district")])
def test_a_reference_answers_alike_whatever_price_comes(name, task):
    task, policy = fx.load_task(task), fx.load_policy(name)
    prepare(policy, task, charge.RULES)
    driver = Driver(policy, charge.Batch(task, charge.RULES, 1))
    driver.reset("test", np.array([0]))
    driver.run(30)
    state = [driver.batch.state(0)]
    changes = dict.fromkeys(("price", "export_price"), np.array([-50.0, 400.0]))
    other = driver.obs[0].copy()
    other[[policy.site.layout.index(series) for series in changes]] += 3
    first, second = (policy.least_costs(obs, changes, state) for obs in (driver.obs[0], other))
    assert (first == second).all()


@pytest.mark.slow
@pytest.mark.parametrize("task", ["market", "district"])
def test_a_shipped_floor_is_the_optimum_under_its_charge(task):
    floor = fx.floor(task, episodes=3)
    again = charged_optimum(floor.task, "test", 2, floor.slopes[2], 600) + floor.constants[2]
    assert again == pytest.approx(floor.cost[2], rel=3e-4)


def test_the_command_writes_the_floor_or_says_that_hindsight_is_it(tmp_path, capsys):
    for task in "market", "rts":
        path = tmp_path / f"{task}.json"
        with pytest.raises(SystemExit, match="0"):
            main(f"eval --task {task} --policy greedy --episodes 3 --floor --json {path}".split())
        stored = json.loads(path.read_text())
        floor, best = (np.array(stored[name]["cost"]) for name in ("floor", "hindsight"))
        greedy = stored["policies"]["greedy"]
        avoidable = 100 * (greedy["charged_cost"] - floor).sum() / best.sum()
        assert greedy["avoidable_pct"] == pytest.approx(avoidable)
        assert greedy["avoidable_ci_pct"][0] < avoidable < greedy["avoidable_ci_pct"][1]
        only = "Hindsight is the only floor" in capsys.readouterr().out
        assert only == (floor == best).all() == (task == "rts")


def test_a_floor_refuses_what_it_is_not_for():
    with pytest.raises(fx.InputError, match="other episodes"):
        fx.floor("market", episodes=3).charged_cost(fx.evaluate("idle", "market", episodes=2))
    with pytest.raises(fx.InputError, match="cannot be the floor's reference"):
        fx.floor("market", episodes=1, reference="greedy")
