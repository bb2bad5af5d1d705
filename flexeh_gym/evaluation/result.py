"""A policy's result on a task, and the scores that follow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import whole
from flexeh_gym.evaluation.episodes import Log, idle_cost, replay
from flexeh_gym.evaluation.hindsight import Hindsight, hindsight_log
from flexeh_gym.evaluation.losses import period_losses
from flexeh_gym.evaluation.remarks import SHARED, Derived, completed, derive
from flexeh_gym.evaluation.saving import no_store_hindsight
from flexeh_gym.evaluation.statistics import (
    doubt,
    finite_or_none,
    loss_ends,
    percentage,
    ratio_interval,
    share_pct,
)
from flexeh_gym.tasks.clock import clock_name, period_starts
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Result"]

# The solver's accuracy, as a share of what an episode at the hub's size and dearest fuel costs.
_ACCURACY = 1e-6


def labelled(name: str, marks: Sequence[str]) -> str:
    """A policy's name with its marks in brackets, such as "greedy (guard)"."""
    return f"{name} ({', '.join(marks)})" if marks else name


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `evaluate` returns. Arrays hold one entry for each of a split's first episodes.

    With several `draws`, each episode has that many consecutive entries. The argument `episode` of
    `log`, `frame`, `plot` and `losses` is a position in these arrays.

    Attributes:
        actions: Every action taken, as (episodes, periods, action). All else follows from them.
        cost: In the task's currency.
        seconds_per_decision: Time in `act`, shared among the episodes of a batch.
        fallbacks: The number of solves that needed the fallback solver.
        remarks: Caveats on the scores: the policy's own, any assumptions that were made, and those
            derived from the task, hindsight and the figures.
        model_gradients: Whether the policy learned from the gradients of the hub's model.
        time_limit: The seconds that each episode's hindsight was given, if not the default.
        co2_t: Tonnes emitted. None unless an import has a CO₂ intensity.
        model_based: Whether the policy learned, but dispatches with the hub's model.
        training_seed: The seed that the policy was trained with, if it names one.
        missed_mwh: The energy that sessions still needed at their deadline. None without flexible
            loads.
        discomfort_kh: The kelvin hours outside the comfort bands. None without buildings.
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
    model_gradients: bool = False
    time_limit: float | None = None
    draws: int = 1
    co2_t: np.ndarray | None = None
    model_based: bool = False
    training_seed: int | None = None
    missed_mwh: np.ndarray | None = None
    discomfort_kh: np.ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "remarks", completed(self))

    def __repr__(self) -> str:
        marks = "".join(f", {mark}" for mark in self.marks)
        if math.isnan(self.regret_pct):
            low, high = self.excess_ci
            score = f"regret n/a, excess cost {self.excess_cost.mean():z,.2f}"
        else:
            low, high = self.regret_ci_pct
            score = f"regret {self.regret_pct:.2f}%"
        unsure = " (unreliable)" if self.interval_doubt else ""
        if self.draws > 1:
            marks = f" in {self.draws} draws{marks}"
        others = "" if self.co2_t is None else f", CO₂ {self.co2_t.mean():,.2f} t"
        if self.missed_mwh is not None:
            others += f", missed {self.missed_mwh.mean():,.4f} MWh"
        if self.discomfort_kh is not None:
            others += f", discomfort {self.discomfort_kh.mean():,.2f} K h"
        line = (
            f"<Result {self.policy} on {self.task.label}, {self.episodes} {self.split} episodes"
            f"{marks}: {score} [{low:.2f}, {high:.2f}]{unsure}, "
            f"spilled {self.spill_pct:.1f}%, unserved {self.unserved_mwh.mean():.2f} MWh{others}"
        )
        return "\n  ".join([line, *self.remarks]) + ">"

    @property
    def marks(self) -> tuple[str, ...]:
        """The marks after the policy's name in tables, such as "oracle" or "guard"."""
        names = {"oracle": self.oracle, "model gradients": self.model_gradients}
        names |= {"model-based": self.model_based, "guard": self.guard}
        return tuple(name for name, applies in names.items() if applies)

    @property
    def episodes(self) -> int:
        """How many episodes were played, each under all its draws."""
        return len(self.cost) // self.draws

    @cached_property
    def indices(self) -> np.ndarray:
        """The episodes' indices in their split, one for each entry of the arrays."""
        return self.task.indices(self.split, self.episodes, self.draws)

    def index(self, episode: int) -> int:
        """The index in its split of the episode at this position in the arrays."""
        return int(self.indices[whole("episode", episode, 0, len(self.cost) - 1)])

    def label(self, episode: int) -> str:
        """The date or number of the episode at this position, and its draw if there are several."""
        (label,) = self.task.labels(self.split, [self.index(episode)])
        return f"{label}, draw {episode % self.draws + 1}" if self.draws > 1 else label

    @property
    def groups(self) -> np.ndarray:
        """Each episode's bootstrap group: its week, or itself. Its draws share one entry."""
        return self.task.groups(self.split, self.indices[:: self.draws])

    @property
    def excess_cost(self) -> np.ndarray:
        """Each episode's cost above hindsight."""
        return self.cost - self.hindsight.cost

    @property
    def accuracy(self) -> float:
        """The solvers' tolerance on an episode's cost. Smaller differences count as 0."""
        return _ACCURACY * 24 * self.task.days * self.task.fields.unit_mw * self.task.unit_price

    @cached_property
    def excess_ci(self) -> tuple[float, float]:
        """The 95% interval of the mean `excess_cost` over days. NaN for a single episode."""
        ends = ratio_interval(self.excess_cost, np.ones(len(self.cost)), self.groups)
        return loss_ends(ends, self.excess_cost.mean())

    @property
    def regret_pct(self) -> float:
        """Mean excess cost in % of mean hindsight cost. NaN unless the latter is well above 0."""
        return percentage(self.excess_cost, self.hindsight.cost, self.accuracy)

    @cached_property
    def regret_ci_pct(self) -> tuple[float, float]:
        """The 95% interval of `regret_pct` over days. NaN for a single episode."""
        ends = ratio_interval(self.excess_cost, self.hindsight.cost, self.groups)
        return loss_ends(ends, self.regret_pct, 100)

    @property
    def score_base(self) -> np.ndarray:
        """What tables divide the excess cost by: hindsight's cost, or 1 where regret is NaN."""
        return np.ones(len(self.cost)) if math.isnan(self.regret_pct) else self.hindsight.cost

    @property
    def interval_doubt(self) -> str | None:
        """Why the confidence intervals are unreliable, or None if they are not."""
        return doubt(self.excess_cost, self.score_base, self.groups)

    @property
    def variable_regret_pct(self) -> float:
        """Regret on the cost that dispatch can change, without the fixed costs."""
        fixed = 24 * self.task.days * self.task.hub.fixed_per_hour
        return percentage(self.excess_cost, self.hindsight.cost - fixed, self.accuracy)

    @property
    def idle_cost(self) -> np.ndarray:
        """Each episode's cost with idle stores, no guard, and a CHP that never switches."""
        return idle_cost(self.task, self.split, self.episodes, self.draws)

    @property
    def saving_pct(self) -> float:
        """The share of the possible saving: 0 at `idle_cost`, and 100 at hindsight's."""
        idle = self.idle_cost
        return percentage(idle - self.cost, idle - self.hindsight.cost, self.accuracy)

    @property
    def no_stores(self) -> Hindsight:
        """The best dispatch of these episodes without stores, solved on first use."""
        return no_store_hindsight(self.task, self.split, self.episodes, self.time_limit, self.draws)

    @property
    def no_store_saving_pct(self) -> float:
        """The share of what storage can save: 0 at the cost of `no_stores`, 100 at hindsight's."""
        base = self.no_stores.cost
        return percentage(base - self.cost, base - self.hindsight.cost, self.accuracy)

    @cached_property
    def shared_remarks(self) -> tuple[str, ...]:
        """The remarks that apply to any policy on these episodes."""
        return derive(self, SHARED)

    @property
    def given_remarks(self) -> tuple[str, ...]:
        """Those remarks that do not follow from the actions, and so must be stored with them."""
        return tuple(remark for remark in self.remarks if not isinstance(remark, Derived))

    @property
    def spill_pct(self) -> float:
        """The share of renewable energy that went unused."""
        return share_pct(self.spilled_mwh, self.renewable_mwh)

    def log(self, episode: int = 0) -> Log:
        """Every `info` field of one episode, one value a period."""
        chosen, actions = np.array([self.index(episode)]), self.actions[[episode]]
        log = replay(self.task, self.split, chosen, actions, self.action_mode, self.guard)
        return {name: values[0] for name, values in log.items()}

    def frame(self, episode: int = 0, *, local: bool = False) -> "pd.DataFrame":
        """`log` as a table, indexed by each period's start: a date, or the time since midnight.

        Dates are in the task's standard time, without summer time, as `attrs["clock"]` says. With
        `local` they are in `task.timezone`, and carry it.
        """
        import pandas as pd

        log = self.log(episode)
        frame = pd.DataFrame(log, period_starts(self.task, self.split, self.index(episode), local))
        frame.attrs["clock"] = "local time" if local else clock_name(self.task)
        return frame

    def plot(self, episode: int = 0) -> "Figure":
        """One episode's dispatch beside hindsight's."""
        from flexeh_gym.plots import style
        from flexeh_gym.plots.dispatch import dispatch_figure

        task, log = self.task, self.log(episode)
        best = hindsight_log(task, self.split, self.index(episode), time_limit=self.time_limit)
        figure = dispatch_figure(task, log, beside=best, name=self.policy)
        label = self.label(episode)
        excess = f"{task.money_prefix}{self.excess_cost[episode]:z,.2f} above hindsight"
        style.title(figure, f"{self.policy} on {task.label}, {self.split} {label}: {excess}")
        return figure

    def losses(self, episode: int = 0) -> np.ndarray:
        """What each period of one episode lost. They sum to its `excess_cost`."""
        log, index = self.log(episode), self.index(episode)
        return period_losses(self.task, self.split, index, log, self.hindsight.cost[episode])

    def summary(self) -> dict[str, Any]:
        """The scores and each episode's totals, as plain data for a JSON file."""
        scores = ("regret_pct", "variable_regret_pct", "saving_pct", "spill_pct")
        arrays = ("cost", "unserved_mwh", "dumped_mwh", "spilled_mwh")
        optional = {name: getattr(self, name) for name in ("co2_t", "missed_mwh", "discomfort_kh")}
        return {
            "action_mode": self.action_mode,
            "guard": self.guard,
            "oracle": self.oracle,
            "model_gradients": self.model_gradients,
            "model_based": self.model_based,
            **{name: finite_or_none(getattr(self, name)) for name in scores},
            "regret_ci_pct": [finite_or_none(end) for end in self.regret_ci_pct],
            "mean_excess_cost": float(self.excess_cost.mean()),
            "excess_ci": [finite_or_none(end) for end in self.excess_ci],
            "interval_doubt": self.interval_doubt,
            "seconds_per_decision": finite_or_none(self.seconds_per_decision),
            "fallbacks": self.fallbacks,
            "remarks": list(self.remarks),
            **{name: getattr(self, name).tolist() for name in arrays},
            **{name: sums.tolist() for name, sums in optional.items() if sums is not None},
        }
