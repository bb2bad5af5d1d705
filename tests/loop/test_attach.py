import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.error import ResetNeeded

import flexeh_gym as fx
from flexeh_baselines import ScenarioMpc, Sddp
from loops import hourly, loop_cost, make, trading
from worlds import random_hub, random_task, wide_hub

pytestmark = pytest.mark.filterwarnings("ignore:Episodes of several days")
MEMBERS = {"mpc-N": "mpc-4", "rddp-N": "rddp-0.7"}
# The same planners, with less to solve.
BRIEF = {"sddp": Sddp(2, 3), "mpc-scenario": ScenarioMpc(2)}
LEARNED = {"ppo", "sac", "td3", "apg", "adp"}


def hand_costs(name, task, episodes=(1, 0), **settings):
    env = make(task, **settings)
    agent = fx.attach(name, env)
    return {episode: loop_cost(env, agent, episode) for episode in episodes}


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 2])
@pytest.mark.parametrize("name", [MEMBERS.get(name, name) for name in fx.policy_names()])
def test_a_loop_by_hand_costs_what_evaluate_reports(name, days):
    task = fx.load_task("paper", days) if name in LEARNED else hourly("paper", days)
    policy = BRIEF.get(name, name)
    result = fx.evaluate(policy, task, episodes=2)
    mode = "full" if result.action_mode == "full" else "storage"
    for episode, cost in hand_costs(policy, task, action_mode=mode).items():
        assert cost == pytest.approx(result.cost[episode], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("task", [hourly, trading])
@pytest.mark.parametrize("mode", ["storage", "full"])
@pytest.mark.parametrize("name", ["random", "greedy", "partial-quantile"])
def test_the_guard_and_the_mode_are_carried_by_the_actions(name, mode, task):
    env = make(task(days=2), action_mode=mode, observe_envelope=False)
    agent = fx.attach(name, env, guard=True, seed=3)

    def act(obs):
        action = agent(obs)
        assert env.action_space.contains(action)
        return action

    result = fx.evaluate(name, task(days=2), episodes=1, guard=True, seed=3)
    assert loop_cost(env, act, 0) == pytest.approx(result.cost[0], rel=1e-6)
    assert not env.unwrapped.guard


def test_on_any_hub_a_translation_is_exact_or_refused():
    refused = []
    for seed in range(45, 60):
        rng = np.random.default_rng(seed)
        task = random_task(rng, wide_hub(rng) if seed % 3 else random_hub(rng))
        own = make(task, guard=True, observe_envelope=False)
        env = make(task, action_mode=("storage", "full")[seed % 2], observe_envelope=False)
        wanted = loop_cost(own, fx.attach("random", own), 0)
        try:
            cost = loop_cost(env, fx.attach("random", env, guard=True), 0)
            assert cost == pytest.approx(wanted, rel=1e-6)
        except fx.InputError as error:
            refused.append(str(error))
    assert 0 < len(refused) < 8 and "guard=True" in refused[0]


def test_the_environments_guard_stays_on():
    cost = hand_costs("greedy", hourly(), [0], guard=True)[0]
    assert cost == pytest.approx(fx.evaluate("greedy", hourly(), episodes=1, guard=True).cost[0])


@pytest.mark.slow
@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync", "async"])
@pytest.mark.parametrize("name", ["random", "mpc-2"])
def test_environments_of_a_vector_are_followed_each_on_its_own(name, vectorization):
    task = hourly(days=2)
    envs = gym.make_vec("EnergyHub-v0", 2, vectorization, task=task, split="validation")
    agent, costs = fx.attach(name, envs), {}
    obs, info = envs.reset(seed=0)
    playing, spent = info["episode_index"].copy(), np.zeros(2)
    for step in range(110):
        if step == 7:
            obs, info = envs.reset(options={"reset_mask": np.array([False, True])})
            playing[1], spent[1] = info["episode_index"][1], 0.0
        obs, _, ended, _, info = envs.step(agent.predict(obs)[0])
        spent += info.get("cost", 0.0)
        costs |= {playing[lane]: spent[lane] for lane in np.flatnonzero(ended)}
        playing, spent[ended] = info["episode_index"].copy(), 0.0
    envs.close()
    assert len(costs) == 4
    single = make(task)
    alone = fx.attach(name, single)
    for episode, cost in costs.items():
        obs, _ = single.reset(options={"split": "validation", "episode": int(episode)})
        total = 0.0
        for _ in range(48):
            obs, *_, info = single.step(alone(obs))
            total += info["cost"]
        assert cost == pytest.approx(total, rel=1e-9)


def test_an_agent_follows_actions_that_are_not_its_own():
    env, reference = make(action_mode="storage"), fx.load_policy("greedy")
    agent = fx.attach("greedy", env)
    reference.prepare(fx.Site.of(hourly(), False), fx.TrainingDays(hourly()))
    obs, _ = env.reset(seed=0)
    for step in range(20):
        if step % 3:
            wanted = reference.act(obs[: len(reference.site.layout.names)])
            np.testing.assert_allclose([agent(obs), agent(obs)], [wanted, wanted], atol=1e-6)
        obs, *_ = env.step([0.3, -0.2])


@pytest.mark.parametrize("name", ["idle", "greedy", "quantile", "partial-quantile"])
def test_a_rule_acts_straight_after_it_is_prepared(name):
    task, policy = fx.load_task("paper"), fx.load_policy(name)
    policy.prepare(fx.Site.of(task, policy.observe_envelope), fx.TrainingDays(task))
    env = fx.EnergyHubEnv(task, policy.action_mode, observe_envelope=policy.observe_envelope)
    agent = fx.attach(name, env)
    obs, _ = env.reset(seed=0)
    np.testing.assert_allclose(policy.act(obs), agent(obs), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "wrap", "cause"),
    [
        ("quantile", {}, None, "action_mode='full'"),
        ("greedy", {"action_mode": "quantile"}, None, "action_mode='storage'"),
        ("greedy", {}, wrappers.NormalizeObservation, "^NormalizeObservation alters the obs"),
        ("greedy", {}, lambda env: wrappers.DelayObservation(env, 1), "^DelayObservation"),
        ("greedy", {}, lambda env: wrappers.RescaleAction(env, 0, 1), "^RescaleAction alters"),
        ("greedy", {}, lambda env: wrappers.StickyAction(env, 0.5), "^StickyAction alters"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_what_would_change_the_result_is_refused_by_name(name, settings, wrap, cause):
    env = make(**settings)
    env = wrappers.FlattenObservation(wrap(env) if wrap else env)
    for use in fx.attach, lambda policy, env: fx.evaluate(policy, env=env, episodes=1):
        with pytest.raises(fx.InputError, match=cause):
            use(name, env)


def test_wrappers_that_change_nothing_are_accepted_and_altered_observations_on_request():
    plain = fx.evaluate("greedy", hourly(), episodes=1).cost[0]
    env = wrappers.NormalizeReward(wrappers.ClipAction(wrappers.FlattenObservation(make())))
    assert loop_cost(env, fx.attach("greedy", env), 0) == pytest.approx(plain)
    assert fx.evaluate("greedy", env=env, episodes=1).cost[0] == pytest.approx(plain)
    late = wrappers.DelayObservation(make(), 2)
    assert loop_cost(late, fx.attach("greedy", late, observe="hub"), 0) == pytest.approx(plain)
    misled = fx.attach("greedy", late, observe="given")
    assert (cost := loop_cost(late, misled, 0)) != pytest.approx(plain, rel=0.01)
    assert fx.evaluate(misled, episodes=1).cost[0] == pytest.approx(cost)


def test_an_observation_that_the_hub_does_not_show_is_refused():
    env = make()
    agent = fx.attach("greedy", env)
    with pytest.raises(ResetNeeded):
        agent(np.zeros(env.observation_space.shape))
    with pytest.raises(fx.InputError, match="pass obs alone"):
        agent(env.reset())
    with pytest.raises(fx.InputError, match="a wrapper altered it"):
        agent(wrappers.NormalizeObservation(env).reset()[0])


def test_a_function_may_take_one_observation_or_a_vector():
    envs = gym.make_vec("EnergyHub-v0", 2, task=hourly())
    obs, _ = envs.reset(seed=0)
    np.testing.assert_array_equal(fx.attach(lambda row: row[[4, 6]], envs)(obs), obs[:, [4, 6]])
    with pytest.warns(fx.AssumptionWarning, match="batched = True"):
        np.testing.assert_array_equal(fx.attach(lambda x: x[:, [4, 6]], envs)(obs), obs[:, [4, 6]])


def test_one_policy_object_cannot_play_two_episodes_at_once():
    policy, envs = fx.load_policy("greedy"), [make(), make(hourly("paper"))]
    first, second = (fx.attach(policy, env) for env in envs)
    observations = [env.reset()[0] for env in envs]
    obs = envs[0].step(first(observations[0]))[0]
    second(observations[1])
    with pytest.raises(fx.InputError, match="its own copy"):
        first(obs)


@pytest.mark.parametrize("name", ["random", "greedy", "mpc-forecast", "sddp", "ppo"])
def test_an_unprepared_policy_says_how_to_attach_it(name):
    policy, (obs, _) = fx.load_policy(name), make().reset()
    for call in policy, policy.act, lambda obs: policy.predict(obs):
        with pytest.raises(fx.InputError, match=r"attach\("):
            call(obs)


class ModeSetWhenMade(fx.Policy):
    """Like a trained agent, it has another action mode than its class."""

    def __init__(self):
        self.action_mode = "quantile"

    def act(self, obs):
        return np.array([0.5, -0.5], np.float32)


def test_a_mode_that_a_policy_sets_itself_is_translated_and_not_overwritten():
    expected = fx.evaluate(ModeSetWhenMade(), "paper", episodes=1).cost[0]
    env = fx.EnergyHubEnv("paper", "storage", split="test")
    agent, cost = fx.attach(ModeSetWhenMade(), env), 0.0
    obs, _ = env.reset(options={"episode": 0})
    for _ in range(env.task.periods):
        obs, _, _, _, info = env.step(agent(obs))
        cost += info["cost"]
    assert agent.rules.action_mode == "quantile"
    assert cost == pytest.approx(expected, rel=1e-5)
    with pytest.raises(fx.InputError, match="acts in 'quantile' mode, not 'storage'"):
        fx.evaluate(ModeSetWhenMade(), "paper", episodes=1, action_mode="storage")


def test_a_controller_takes_an_attached_agent_with_its_guard():
    agent = fx.attach("idle", fx.EnergyHubEnv("paper"), guard=True)
    controller = fx.Controller(agent, "paper")
    assert controller.policy is agent.policy
    assert controller.get_state()["setup"]["guard"] is True
