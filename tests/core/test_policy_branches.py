"""A policy's own branch, and the sessions that a branch hides."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx

TIMES = pd.date_range("2023-01-02", periods=24 * 84, freq="h")


class Peeking(fx.Policy):
    observe_envelope = False

    def act(self, obs):
        if self.site.read(obs)["period"] == 10:
            model, shown = self.branch(16, seed=0)
            self.seen = obs, shown, [model.step(np.zeros((16, 2)))[-1] for _ in range(2)]
        return np.array([0.1, -0.1])


def test_a_policy_branches_as_the_environment_would_and_changes_nothing():
    policy = Peeking()
    result = fx.evaluate(policy, "uncertain", episodes=1)
    env = fx.EnergyHubEnv("uncertain", observe_envelope=False, split="test")
    env.reset(options={"episode": 0})
    for _ in range(10):
        env.step(np.array([0.1, -0.1], np.float32))
    model, _ = env.branch(16, seed=0)
    obs, shown, infos = policy.seen
    assert (shown == obs).all()
    for info in infos:
        assert np.array_equal(info["cost"], model.step(np.zeros((16, 2)))[-1]["cost"])
    assert infos[1]["renewable"].std() > 0
    plain = fx.evaluate(lambda obs: np.array([0.1, -0.1]), "uncertain", episodes=1)
    assert result.cost == plain.cost


def test_each_row_of_a_batch_has_a_branch_of_its_own():
    class Rows(fx.BatchPolicy):
        observe_envelope, agreed = False, 0

        def act_batch(self, obs):
            if self.site.read(obs)["period"][0] == 3:
                shown = [day.branch(1)[1][0] for day in self.days]
                self.agreed += np.array_equal(shown, obs)
            return np.zeros((len(obs), 2))

    policy = Rows()
    fx.evaluate(policy, "rts", episodes=3)
    assert policy.agreed == 1


def test_a_run_without_a_break_has_no_branch():
    with pytest.raises(fx.PolicyError, match="not in `simulate`"):
        fx.simulate(Peeking(), "rts", "2020-03-01", "2020-03-02")


def depot(moved=None):
    """A van comes each day at about 8 and at about 17, for 3 hours. `moved` shifts one evening."""
    rng, days = np.random.default_rng(0), TIMES[::24]
    hours = np.column_stack([rng.integers(7, 10, len(days)), rng.integers(15, 20, len(days))])
    energy = rng.uniform(0.5, 2, hours.shape)
    hours[days == moved, 1], energy[days == moved, 1] = 20, 0.25
    arrive = days.repeat(2) + pd.to_timedelta(hours.ravel(), "h")
    sessions = {
        "arrive": arrive,
        "depart": arrive + pd.Timedelta(hours=3),
        "energy_mwh": energy.ravel(),
    }
    hub = replace(
        fx.base_hub("blank"), grid=fx.Grid(5), flexible_loads={"van": fx.FlexibleLoad(1, 500)}
    )
    data = pd.DataFrame(
        {"power_load": 1 + 0.1 * np.sin(np.arange(len(TIMES))), "price": 90.0}, TIMES
    )
    return fx.make_task(
        "blank",
        hub=hub,
        data=data,
        sessions={"van": pd.DataFrame(sessions)},
        step_minutes=60,
        days=2,
    )


def branched(task):
    """The real episode, and a branch's series from hour 9, at which the first van is there."""
    env = fx.EnergyHubEnv(task, observe_envelope=False, split="test")
    env.reset(options={"episode": 0})
    for _ in range(9):
        env.step(np.zeros(3))
    model, _ = env.branch(32, seed=0)
    infos = [model.step(np.ones((32, 3)))[-1] for _ in range(39)]
    names = "van_session", "van_need", "van_missed", "cost"
    return task.episode("test", 0).actual[9:], {n: np.array([i[n] for i in infos]) for n in names}


def test_a_branch_keeps_the_present_session_and_hides_those_to_come():
    task = depot()
    real, drawn = branched(task)
    other_real, other = branched(depot(pd.Timestamp(task.labels("test", [0])[0])))
    assert not np.array_equal(real.van_need, other_real.van_need)
    assert all(np.array_equal(drawn[name], other[name]) for name in drawn)
    stay = round(real.van_hours_left[0])
    assert (drawn["van_need"][: stay + 1] == real.van_need[: stay + 1, None]).all()
    # Each lane then has an evening's session, and the next day's two, of three hours each.
    assert (drawn["van_session"][stay:].sum(axis=0) == 9).all()
    assert len({lane.tobytes() for lane in drawn["van_need"].T}) > 3
    assert not drawn["van_missed"].any()
