"""Playing episodes, by a policy or from recorded actions, into a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, PolicyError, SolverError
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.driver import Driver, Log, play_periods
from flexeh_gym.policies.core.information import Site
from flexeh_gym.policies.core.preparation import acts_in_batches
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["replay"]

TOTALS = ("cost", "unserved_mwh", "dumped_mwh", "spilled_mwh", "renewable_mwh")
# Smaller shortfalls come from rounding the actions: a share of a session's need, and kelvin hours.
_ROUNDED_SHARE, _ROUNDED_KH = 1e-6, 1e-4
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Played:
    """The actions and totals of some played episodes, with the policy's time and fallbacks."""

    actions: np.ndarray
    totals: dict[str, np.ndarray]
    seconds: float
    fallbacks: int
    remarks: tuple[str, ...]


def totals(log: Log, step_hours: float) -> dict[str, np.ndarray]:
    """Each episode's sums, under the names of `TOTALS`, and those that only some hubs report."""
    named = (name.removeprefix("unserved_") for name in log if name.startswith("unserved_"))
    carriers = [carrier for carrier in named if f"dumped_{carrier}" in log]
    flows: tuple[Any, ...] = (
        *(sum(log[f"{kind}_{c}"] for c in carriers) for kind in ("unserved", "dumped")),
        log["renewable"] - log["renewable_used"],
        log["renewable"],
    )
    sums = [log["cost"].sum(axis=1), *(flow.sum(axis=1) * step_hours for flow in flows)]
    optional = {"co2_t": log["co2_t"].sum(axis=1)} if "co2_t" in log else {}
    return dict(zip(TOTALS, sums, strict=True)) | optional | demand_totals(log)


def demand_totals(log: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The sums `missed_mwh` and `discomfort_kh`, where the hub has flexible loads or buildings."""

    def owners(*endings: str) -> list[str]:
        named = (name.removesuffix(endings[0]) for name in log if name.endswith(endings[0]))
        return [owner for owner in named if all(owner + ending in log for ending in endings)]

    def total(amounts: list[np.ndarray], rounding: Any) -> np.ndarray:
        return np.where(np.greater(amounts, rounding), amounts, 0.0).sum(axis=(0, -1))

    sums = {}
    if loads := owners("_missed", "_need", "_session"):
        missed, need = ([log[f"{name}_{field}"] for name in loads] for field in ("missed", "need"))
        sums["missed_mwh"] = total(missed, _ROUNDED_SHARE * np.array(need))
    if buildings := owners("_discomfort", "_temperature"):
        sums["discomfort_kh"] = total([log[f"{n}_discomfort"] for n in buildings], _ROUNDED_KH)
    return sums


def joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, Any]:
    """Concatenate the totals or logs of several groups of episodes."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def replay(
    task: TaskLike,
    split: str,
    indices: np.ndarray,
    actions: np.ndarray,
    action_mode: str = "storage",
    guard: bool = False,
) -> Log:
    """Play `actions`, of shape (episodes, periods, action), and return every `info` field."""
    found, indices = load_task(task), np.atleast_1d(indices)
    rules = Rules(action_mode, guard, observe_envelope=False)
    batch = Batch(found, rules, len(indices))
    taken = batch.checked(actions, (batch.size, len(found.steps), len(batch.action_fields)))
    batch.start(batch.lanes, split, indices, obs := batch.new_obs())
    return play_periods(batch, obs, lambda step: taken[:, step])[1]


def _idle_log(task: Task, split: str, indices: np.ndarray) -> Log:
    site = Site.of(task, observe_envelope=False)
    batch = Batch(task, Rules(observe_envelope=False), len(indices))
    batch.start(batch.lanes, split, indices, obs := batch.new_obs())
    return play_periods(batch, obs, lambda step: site.idle_actions(obs))[1]


@lru_cache(maxsize=16)
def idle_cost(task: Task, split: str, episodes: int, draws: int = 1) -> np.ndarray:
    """The cost of a split's first episodes under `Site.idle_actions`."""
    parts = np.array_split(task.indices(split, episodes, draws), -(-episodes * draws // _CHUNK))
    logs = (_idle_log(task, split, part) for part in parts)
    cost = np.concatenate([log["cost"].sum(axis=1) for log in logs])
    cost.flags.writeable = False
    return cost


def failure(name: str, place: str, error: BaseException) -> FlexEHError:
    """The error for a policy that raised `error` at `place`."""
    if isinstance(error, PolicyError) and str(error).startswith(f"{name} returned"):
        return PolicyError(str(error))
    cause = error if isinstance(error, FlexEHError) else f"{type(error).__name__}: {error}"
    kind = SolverError if isinstance(error, SolverError) else PolicyError
    return kind(f"{name} failed on {place}: {cause}")


def _episodes(driver: Driver, split: str, indices: np.ndarray) -> tuple[np.ndarray, Log]:
    """Play one of `indices` in each of the driver's lanes. An error names the episode."""
    policy, batch = driver.policy, driver.batch
    batch.start(batch.lanes, split, indices, driver.obs)
    try:
        driver.start(batch.lanes)
        return driver.run()
    except (Exception, SystemExit) as error:
        # A batch does not say which episode failed, so find the first that fails alone.
        alone = Driver(policy, Batch(batch.task, batch.rules, 1), driver.seed)
        for index in indices[:, None] if len(indices) > 1 else ():
            _episodes(alone, split, index)
        raise failure(policy.name, driver.where(), error) from error


def play(
    policy: Policy, task: Task, rules: Rules, split: str, seed: int, indices: np.ndarray
) -> Played:
    """Play episodes with a prepared policy (the paper's Algorithm 3)."""
    before = fallback_count()
    parts = [indices] if acts_in_batches(policy) else list(indices[:, None])
    driver = Driver(policy, Batch(task, rules, len(parts[0])), seed)
    actions, logs = zip(*(_episodes(driver, split, part) for part in parts), strict=True)
    sums, fallbacks = totals(joined(logs), task.step_hours), fallback_count() - before
    return Played(np.concatenate(actions), sums, driver.seconds, fallbacks, tuple(policy.remarks))
