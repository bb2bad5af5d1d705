"""`dp`'s cost to go, against what its days then cost."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_baselines import Dp
from loops import hourly, trading


class Promising(Dp):
    """Notes, before each decision, the cost to go from the state that the last one led to."""

    def start_day(self, day):
        super().start_day(day)
        self.before = None

    def act(self, obs):
        if self.before is not None:
            self.promised.append(self.cost_to_go(self.before, self.site.state(obs)))
            later = obs.copy()
            later[[0, 8]] = 23 / 24, 9.0
            if len(self.promised) % 23 < 20 and len(self.promised) % 23:
                self.cost_to_go(later, [self.site.state(obs)] * 2)
        self.before = obs
        return super().act(obs)


def promised_and_paid(task, episodes):
    policy = Promising()
    policy.promised = []
    result = fx.evaluate(policy, task, episodes=episodes)
    costs = np.array([result.log(i)["cost"] for i in range(episodes)])
    paid = np.cumsum(costs[:, ::-1], axis=1)[:, -2::-1]
    return np.reshape(policy.promised, paid.shape), paid, result


@pytest.mark.slow
def test_where_all_is_known_it_is_what_the_rest_of_the_day_costs():
    known = dict.fromkeys(("wind", "solar", "power_load", "heat_load", "price"), True)
    promised, paid, _ = promised_and_paid(fx.make_task("market", step_minutes=60, known=known), 3)
    assert np.abs(promised - paid).max() < 0.01 * paid.max()


@pytest.mark.slow
def test_under_noise_it_is_right_on_average_and_asking_changes_no_decision():
    promised, paid, result = promised_and_paid(hourly("paper"), 8)
    assert promised.mean(axis=0) == pytest.approx(paid.mean(axis=0), rel=0.02)
    assert np.array_equal(result.actions, fx.evaluate("dp", hourly("paper"), episodes=8).actions)


@pytest.mark.slow
def test_at_the_last_period_it_is_the_price_of_low_levels():
    env = fx.EnergyHubEnv(trading(), observe_envelope=False)
    agent, obs = fx.attach(policy := Dp(), env), env.reset(seed=0)[0]
    for _ in range(23):
        obs = env.step(agent(obs))[0]
    start = trading().hub.initial_state
    low = replace(start, levels_mwh=(start.levels_mwh[0] - 100, start.levels_mwh[1] - 50))
    assert policy.cost_to_go(obs, [start, low]) == pytest.approx([0, 100 * 130 + 50 * 54], abs=0.1)
    with pytest.raises(fx.InputError, match="its own hub"):
        policy.cost_to_go(obs, fx.HubState((1.0, 2.0)))
    with pytest.raises(fx.InputError, match="not been started"):
        Dp().cost_to_go(obs, start)
