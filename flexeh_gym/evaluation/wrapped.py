"""Playing episodes inside a user's wrappers, and recording the actions that reach the hub."""

from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.episodes import Played, failure, replay, totals
from flexeh_gym.evaluation.setup import Setup
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.external.mirror import MirrorDriver
from flexeh_gym.policies.external.pass_through import PassThroughDriver
from flexeh_gym.policies.external.tracking import EnvDriver
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack, named
from flexeh_gym.policies.external.wrappers.stage import WrapperError, WrapperStage, staged


def _round(driver: EnvDriver, stage: WrapperStage, split: str, indices: np.ndarray) -> list[Any]:
    """Play one of `indices` in each environment, and give each one's actions and cost."""
    driver.expect_reset()
    try:
        return list(zip(*stage.play(split, indices, driver.seed, driver), strict=True))
    except WrapperError:
        raise
    except (Exception, SystemExit) as error:
        tape, active = stage.tapes[0], stage.stack.active
        driver.batch.splits[0], driver.batch.episodes[0] = split, indices[0]
        driver.batch.states["step"][0] = tape.states["step"][0] if tape.rolling else 0
        others = ", or an episode beside it" if len(set(indices.tolist())) > 1 else ""
        inside = f", inside {named(active)}" if active else ""
        raise failure(driver.policy.name, driver.where() + others + inside, error) from error


def _episodes(driver: EnvDriver, stage: WrapperStage, split: str, indices: np.ndarray) -> list[Any]:
    """The actions and the cost of each episode. Episode i is played in environment i mod n."""
    size, played = stage.stack.size, []
    for start in range(0, len(indices), size):
        part = indices[start : start + size]
        if driver.whole:
            padded = np.pad(part, (0, size - len(part)), "edge")
            played += _round(driver, stage, split, padded)[: len(part)]
            continue
        # Copies of a function share its state, so it plays one episode at a time.
        for row, index in enumerate(part):
            driver.only = row
            played.append(_round(driver, stage, split, np.full(size, index))[row])
    return played


def play_wrapped(setup: Setup, stack: Stack, split: str, seed: int, indices: np.ndarray) -> Played:
    """Play episodes with a prepared policy inside the wrappers of `stack`."""
    policy, task, rules, before = setup.policy, setup.task, setup.rules, fallback_count()
    driver: EnvDriver
    try:
        with staged(stack, task, rules) as stage:
            if isinstance(policy, Adapter) and not setup.observe:
                driver = PassThroughDriver(policy, stack.top, stack, seed)
            else:
                driver = MirrorDriver(policy, stack.top, stack, setup.own, seed, setup.observe)
            played = _episodes(driver, stage, split, indices)
    except WrapperError as error:
        raise Probe(task, rules, split).refusal(stack, error) from None
    actions, cost = (np.array(part) for part in zip(*played, strict=True))
    log = replay(task, split, indices, actions, rules.action_mode, rules.guard)
    sums = totals(log, task.step_hours)
    if not np.allclose(sums["cost"], cost, rtol=1e-6, atol=1e-9 * np.abs(log["cost"]).sum()):
        raise InputError(
            f"Inside {named(stack.active or stack.hubs)}, the actions cost {cost.sum():,.2f}, but "
            f"their replay costs {sums['cost'].sum():,.2f}: the hub is changed by other means than "
            "actions, so no score could be verified."
        )
    remarks = tuple(policy.remarks)
    if driver.assumed:
        remarks += (f"Warning: {driver.assumed}",)
    return Played(actions, sums, driver.seconds, fallback_count() - before, remarks)
