from dataclasses import replace

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import flexeh_gym as fx
from worlds import fixed_day, play, random_hub, random_task

torch = pytest.importorskip("torch", reason="needs the rl extra")
pytestmark = pytest.mark.usefixtures("rl")


def differentiable(*arguments, **options):
    from flexeh_agents import DifferentiableHub

    return DifferentiableHub(*arguments, split="test", dtype=torch.float64, **options)


def wide_hub(rng):
    """A random hub that exports, pumps heat, switches, and whose stores leak and wear."""
    hub = random_hub(rng)
    size = hub.wind_mw / 800
    extras = {"min_fraction": 0.1, "loss_per_hour": 0.02, "wear_per_mwh": 3.0}
    extras |= {"initial_fraction": 0.5, "final_fraction": 0.7, "final_price": 25.0}
    return replace(
        hub,
        chp=replace(hub.chp, commitment=fx.Commitment(500 * size, 3, 2)),
        grid=replace(hub.grid, export_mw=40 * size, import_fee=5.0, export_fee=1.0),
        heat_pump=fx.HeatPump(min(20 * size, hub.grid.import_mw), 2.5),
        battery=replace(hub.battery, **extras),
        thermal=replace(hub.thermal, **extras),
    )


def world(name):
    if isinstance(name, str):
        return fx.make_task(name, step_minutes=60)
    rng = np.random.default_rng(name)
    return random_task(rng, wide_hub(rng) if name % 2 else None)


def open_loop(hub, actions):
    """Each environment's cost on the first test day, under (periods, environments, action)."""
    rows = iter(actions)
    return hub.rollout(lambda obs: next(rows), episodes=np.zeros(hub.num_envs, int)).sum(dim=1)


@pytest.mark.parametrize("name", ["uncertain", "market", 0, 1])
def test_costs_and_observations_are_the_environments(name):
    task = replace(world(name), days=2) if isinstance(name, str) else world(name)
    hub, env = differentiable(1, task), fx.EnergyHubEnv(task, observe_envelope=False)
    actions = np.random.default_rng(0).uniform(-1, 1, (hub.length, *env.action_space.shape))
    rows = iter(actions)
    wanted, _, log = play(env, lambda obs: next(rows), **fixed_day(1))
    seen = [hub.reset(episodes=[1])]
    for step, action in enumerate(actions):
        obs, cost = hub.step(torch.tensor(action[None]))
        seen.append(obs)
        assert cost.item() == log["cost"][step]
        assert hub.levels_mwh[0, 0] == log["battery_level"][step]
        assert hub.powers_mw[0, 1] == log["thermal_power"][step]
    np.testing.assert_allclose(torch.cat(seen), wanted, atol=1e-7)


@pytest.mark.parametrize("name", ["paper", "uncertain", "rts", "market", *range(24)])
def test_gradients_match_finite_differences_away_from_kinks(name):
    task, step = world(name), 1e-6
    hub = differentiable(1, task)
    actions = np.random.default_rng(1).uniform(-1, 1, (24, 1, *hub.action_space.shape))
    given = torch.tensor(actions, requires_grad=True)
    cost = open_loop(hub, given)
    cost.backward()
    moves = np.eye(actions.size).reshape(-1, *actions.shape)[:, :, 0].swapaxes(0, 1) * step
    many = differentiable(actions.size, task)
    up, down = (
        (open_loop(many, torch.tensor(actions + sign * moves)) - cost.item()).numpy()
        / (sign * step)
        for sign in (1, -1)
    )
    tolerance = 1e-4 * task.hub.base_price * task.hub.unit_power_mw
    smooth = np.abs(up - down) < tolerance
    assert smooth.mean() > 0.9
    np.testing.assert_allclose(given.grad.ravel()[smooth], up[smooth], rtol=1e-4, atol=tolerance)


def test_the_gradient_passes_through_what_a_policy_observes():
    hub = differentiable(3, world("uncertain"))
    weights = torch.tensor(np.random.default_rng(0).normal(0, 0.1, (2, 2)), requires_grad=True)

    def cost(weights):
        return hub.rollout(lambda obs: torch.tanh(obs[:, 2:4] @ weights - 0.05), seed=4).mean()

    assert torch.autograd.gradcheck(cost, weights, eps=1e-7, rtol=1e-4)


def test_gradients_can_be_taken_midway_and_after_a_reset():
    hub, grads = differentiable(2, world("paper")), []
    for interrupted in False, True:
        hub.reset(seed=0)
        action, total = torch.full((2, 2), 0.1, requires_grad=True), 0
        for _ in range(hub.length):
            total = total + hub.step(action)[1].sum()
            if interrupted:
                torch.autograd.grad(total, action, retain_graph=True)
        if interrupted:
            hub.reset(seed=5)
        grads.append(torch.autograd.grad(total, action)[0])
    assert grads[0].abs().min() > 0
    assert torch.equal(*grads)


def test_misuse_is_refused():
    hub = differentiable(2)
    with pytest.raises(ResetNeeded):
        hub.step(torch.zeros(2, 2))
    with pytest.raises(fx.InputError, match="needs 2 indices"):
        hub.reset(episodes=[0])
    hub.reset()
    for actions, message in (
        (np.zeros((2, 2)), "torch tensor"),
        (torch.zeros(2), "shape"),
        (torch.full((2, 2), torch.nan), "not finite"),
    ):
        with pytest.raises(fx.InputError, match=message):
            hub.step(actions)


def test_a_second_derivative_is_refused():
    hub, action = differentiable(1, "paper"), torch.tensor([0.1, 0.1], requires_grad=True)

    def cost(action):
        return hub.rollout(lambda obs: action[None], episodes=[0]).sum()

    (plain,) = torch.autograd.grad(cost(action), action)
    assert torch.equal(torch.autograd.grad(cost(action), action, create_graph=True)[0], plain)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.functional.hessian(cost, action)
