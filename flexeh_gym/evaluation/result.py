"""A policy's result on a task, and the scores that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexeh_gym.checks import whole
from flexeh_gym.evaluation.episodes import Log, replay
from flexeh_gym.evaluation.hindsight import Hindsight, period_losses
from flexeh_gym.evaluation.statistics import (
    finite_or_none,
    ratio,
    ratio_interval,
    regret_ends_pct,
    share_pct,
)
from flexeh_gym.tasks.task import Task

__all__ = ["Result"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `evaluate` returns. Arrays hold one entry for each of a split's first episodes.

    Attributes:
        actions: Every action taken, as (episodes, periods, action). All else follows from them.
        cost: In $.
        seconds_per_decision: Time in `act`, shared among the episodes of a batch.
        fallbacks: Solves that needed the second solver.
        remarks: What the policy had to say.
    """

    policy: str
    task: Task
    split: str
    seed: int
    action_mode: str
    guard: bool
    oracle: bool
    actions: np.ndarray
    hindsight: Hindsight
    cost: np.ndarray
    unserved_mwh: np.ndarray
    dumped_mwh: np.ndarray
    spilled_mwh: np.ndarray
    renewable_mwh: np.ndarray
    seconds_per_decision: float = math.nan
    fallbacks: int = 0
    remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        low, high = self.regret_ci_pct
        marks = "".join(f", {mark}" for mark in ("guard", "oracle") if getattr(self, mark))
        return (
            f"<Result {self.policy} on {self.task.name}, {len(self.cost)} {self.split} episodes"
            f"{marks}: regret {self.regret_pct:.2f}% [{low:.2f}, {high:.2f}], "
            f"spilled {self.spill_pct:.1f}%, unserved {self.unserved_mwh.mean():.2f} MWh>"
        )

    @property
    def indices(self) -> np.ndarray:
        """The episodes' indices in their split."""
        return np.arange(len(self.cost))

    @property
    def groups(self) -> np.ndarray:
        """What each episode is resampled with: its week, or itself."""
        return self.task.groups(self.split, self.indices)

    @property
    def excess_cost(self) -> np.ndarray:
        """Each episode's cost above hindsight, in $."""
        return self.cost - self.hindsight.cost

    @property
    def regret_pct(self) -> float:
        """Equation (19), as a ratio of means."""
        return 100 * ratio(self.excess_cost, self.hindsight.cost)

    @cached_property
    def regret_ci_pct(self) -> tuple[float, float]:
        """The 95% interval of `regret_pct` over days. NaN for a single episode."""
        ends = ratio_interval(self.excess_cost, self.hindsight.cost, self.groups)
        return regret_ends_pct(ends, self.regret_pct)

    @property
    def variable_regret_pct(self) -> float:
        """Regret on the cost that dispatch can change, without the fixed costs."""
        fixed = 24 * self.task.days * self.task.hub.fixed_per_hour
        return 100 * ratio(self.excess_cost, self.hindsight.cost - fixed)

    @property
    def spill_pct(self) -> float:
        """The share of renewable energy that went unused."""
        return share_pct(self.spilled_mwh, self.renewable_mwh)

    def log(self, episode: int = 0) -> Log:
        """Every `info` field of one episode, one value a period."""
        chosen = np.array([whole("episode", episode, 0, len(self.cost) - 1)])
        log = replay(
            self.task, self.split, chosen, self.actions[chosen], self.action_mode, self.guard
        )
        return {name: values[0] for name, values in log.items()}

    def losses(self, episode: int = 0) -> np.ndarray:
        """What each period of one episode lost, in $. They sum to its `excess_cost`."""
        return period_losses(self.task, self.split, episode, self.log(episode))

    def summary(self) -> dict[str, Any]:
        """The scores and each episode's totals, fit for JSON."""
        scores = ("regret_pct", "variable_regret_pct", "spill_pct", "seconds_per_decision")
        arrays = ("cost", "unserved_mwh", "dumped_mwh", "spilled_mwh")
        return {
            "action_mode": self.action_mode,
            "guard": self.guard,
            "oracle": self.oracle,
            **{name: finite_or_none(getattr(self, name)) for name in scores},
            "regret_ci_pct": [finite_or_none(end) for end in self.regret_ci_pct],
            "fallbacks": self.fallbacks,
            "remarks": list(self.remarks),
            **{name: getattr(self, name).tolist() for name in arrays},
        }
