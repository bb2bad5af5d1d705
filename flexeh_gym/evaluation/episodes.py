"""Playing episodes, by a policy or from recorded actions, into a log."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, InputError, PolicyError, SolverError
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.core.base import BatchPolicy, Policy
from flexeh_gym.policies.core.information import DayAhead, Site
from flexeh_gym.policies.core.preparation import acts_in_batches, day_ahead, where
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["replay"]

# One array of shape (episodes, periods) for each field of `info`.
Log = dict[str, np.ndarray]
TOTALS = ("cost", "unserved_mwh", "dumped_mwh", "spilled_mwh", "renewable_mwh")
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Played:
    """Some episodes' actions and totals, and what deciding them took."""

    actions: np.ndarray
    totals: dict[str, np.ndarray]
    seconds: float
    fallbacks: int
    remarks: tuple[str, ...]


def totals(log: Log, step_hours: float) -> dict[str, np.ndarray]:
    """Each episode's sums, under the names of `TOTALS`."""
    flows = (
        log["unserved_power"] + log["unserved_heat"],
        log["dumped_power"] + log["dumped_heat"],
        log["renewable"] - log["renewable_used"],
        log["renewable"],
    )
    sums = [log["cost"].sum(axis=1), *(flow.sum(axis=1) * step_hours for flow in flows)]
    return dict(zip(TOTALS, sums, strict=True))


def _run(
    batch: Batch, split: str, indices: np.ndarray, decide: Callable[[int, np.ndarray], np.ndarray]
) -> Log:
    obs, out = batch.new_obs(), batch.new_out()
    batch.start(batch.lanes, split, indices, obs)
    log = np.empty((len(batch.info_names), batch.size, batch.length))
    for step in range(batch.length):
        batch.step(np.array(decide(step, obs), float, order="C"), obs, out)
        log[:, :, step] = out[:-1]
    return dict(zip(batch.info_names, log, strict=True))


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
    taken = batch.checked(actions, (batch.size, batch.length, len(batch.action_fields)))
    return _run(batch, split, indices, lambda step, obs: taken[:, step])


@lru_cache(maxsize=16)
def idle_cost(task: Task, split: str, episodes: int) -> np.ndarray:
    """The cost of a split's first episodes with idle stores, and the CHP left as it is found."""
    action = Site.of(task).storage_action(0.0, 0.0, task.hub.initial_chp.on)
    actions = np.broadcast_to(action, (_CHUNK, task.periods * task.days, len(action)))
    parts = np.array_split(np.arange(episodes), -(-episodes // _CHUNK))
    logs = (replay(task, split, part, actions[: len(part)]) for part in parts)
    cost = np.concatenate([log["cost"].sum(axis=1) for log in logs])
    cost.flags.writeable = False
    return cost


def failure(name: str, place: str, error: BaseException) -> FlexEHError:
    """The error for a policy that raised."""
    cause = error if isinstance(error, FlexEHError) else f"{type(error).__name__}: {error}"
    kind = SolverError if isinstance(error, SolverError) else PolicyError
    return kind(f"{name} failed on {place}: {cause}")


class _Driver:
    """Tells a policy what it may know, asks it for actions, and records them."""

    def __init__(
        self, policy: Policy, batch: Batch, split: str, indices: np.ndarray, seed: int, many: bool
    ) -> None:
        self.policy, self.batch, self.split, self.indices = policy, batch, split, indices
        self.seed, self.many = seed, many
        self.actions = np.zeros((batch.size, batch.length, len(batch.action_fields)), np.float32)
        self.seconds = 0.0

    def _days(self) -> list[DayAhead]:
        site = Site.of(self.batch.task, self.batch.rules.observe_envelope)
        return [day_ahead(site, self.batch, lane, self.seed) for lane in range(self.batch.size)]

    def _ask(self, step: int, obs: np.ndarray) -> np.ndarray:
        policy, task = self.policy, self.batch.task
        period = step % task.periods
        if step == 0 and policy.oracle:
            policy.reveal(task.episode(self.split, self.indices[0]).actual)
        if self.many and isinstance(policy, BatchPolicy):
            if period == 0:
                policy.start_days(self._days())
            act, seen, shape = policy.act_batch, obs.copy(), self.actions[:, 0].shape
        else:
            if period == 0:
                policy.start_day(self._days()[0])
            act, seen, shape = policy.act, obs[0].copy(), self.actions[0, 0].shape
        started = time.perf_counter()
        action = act(seen)
        self.seconds += time.perf_counter() - started
        return self.batch.checked(action, shape)

    def _where(self, lane: int, step: int) -> str:
        return where(self.batch.task, self.split, self.indices[lane], step)

    def __call__(self, step: int, obs: np.ndarray) -> np.ndarray:
        name = self.policy.name
        try:
            with np.errstate(over="ignore"):
                self.actions[:, step] = self._ask(step, obs)
        except (Exception, SystemExit) as error:
            raise failure(name, self._where(0, step), error) from error
        actions = self.actions[:, step]
        if not np.isfinite(actions).all():
            lane = int(np.isfinite(actions).all(axis=1).argmin())
            raise PolicyError(
                f"{name} returned {actions[lane]} on {self._where(lane, step)}: an action must "
                "be finite, without NaN."
            )
        return actions


def _drive(
    policy: Policy, batch: Batch, split: str, indices: np.ndarray, seed: int
) -> tuple[_Driver, Log]:
    driver = _Driver(policy, batch, split, indices, seed, acts_in_batches(policy))
    try:
        return driver, _run(batch, split, indices, driver)
    except (PolicyError, SolverError, InputError):
        if len(indices) > 1:
            # A batch does not say which episode failed, so find the first that fails alone.
            alone = Batch(batch.task, batch.rules, 1)
            for index in indices:
                _drive(policy, alone, split, np.array([index]), seed)
        raise


def play(
    policy: Policy, task: Task, rules: Rules, split: str, seed: int, indices: np.ndarray
) -> Played:
    """Algorithm 3 for some episodes, with a policy that has been prepared."""
    before = fallback_count()
    parts = [indices] if acts_in_batches(policy) else list(indices[:, None])
    batch = Batch(task, rules, len(parts[0]))
    drivers, logs = zip(*(_drive(policy, batch, split, part, seed) for part in parts), strict=True)
    log = {name: np.concatenate([part[name] for part in logs]) for name in logs[0]}
    return Played(
        np.concatenate([driver.actions for driver in drivers]),
        totals(log, task.step_hours),
        sum(driver.seconds for driver in drivers),
        fallback_count() - before,
        tuple(policy.remarks),
    )
