"""A run's dispatch and bill, beside hindsight's."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.hindsight import Progress
from flexeh_gym.evaluation.statistics import finite_or_none
from flexeh_gym.files import formats
from flexeh_gym.simulation.best import RunHindsight, default_gap, run_hindsight
from flexeh_gym.simulation.bill import Bill, Log, period_costs
from flexeh_gym.simulation.remarks import billing_remarks
from flexeh_gym.tasks.span import Span, as_date, date_ranges, listed_dates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Simulation"]

_BESIDE = {"hindsight": "Hindsight", "without_stores": "The best dispatch without stores"}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns. Hindsight is solved on first use.

    Attributes:
        task: The days of the run, as one episode.
        log: Every `info` field and each `CARRIER_marginal_cost`, one value a period.
        solved: `hindsight` and `without_stores` by name, once they have been solved.
        learnt_days: The days of the run that the policy is known to have been trained on.
    """

    policy: str
    task: Span
    log: Log
    oracle: bool = False
    guard: bool = False
    seed: int = 0
    gap: float | None = None
    time_limit: float | None = None
    learnt_days: tuple[dt.date, ...] = ()
    own_remarks: tuple[str, ...] = ()
    solved: dict[str, RunHindsight] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        total = f"{self.total:,.2f} {self.task.currency}"
        return "\n  ".join([f"<Simulation {self.title}: {total}", *self.remarks]) + ">"

    @property
    def dates(self) -> list[dt.date]:
        """The local days of the run."""
        return np.unique(self.task.local_dates).tolist()

    @property
    def title(self) -> str:
        """The policy, the task and the dates."""
        return f"{self.policy} on {self.task.label}, {self.dates[0]} to {self.dates[-1]}"

    @cached_property
    def bill(self) -> Bill:
        """The itemised bill, in all and by month."""
        return Bill.of(self.task, self.log)

    @property
    def total(self) -> float:
        """What the run costs."""
        return self.bill.total

    def solve_hindsight(
        self, stores: bool = True, progress: Progress | None = None
    ) -> RunHindsight:
        """Solve `hindsight`, or `without_stores` if `stores` is false, and report `progress`."""
        name, task = "hindsight" if stores else "without_stores", self.task
        if name not in self.solved:
            if not stores:
                task = replace(task, hub=task.hub_without_stores, without_stores=None)
            self.solved[name] = run_hindsight(task, self.gap, self.time_limit, progress)
        return self.solved[name]

    @property
    def hindsight(self) -> RunHindsight:
        """The least cost of the run with perfect foresight."""
        return self.solve_hindsight()

    @property
    def without_stores(self) -> RunHindsight:
        """The least cost of the run in hindsight, for the hub without its stores."""
        return self.solve_hindsight(stores=False)

    @property
    def regret_pct(self) -> float:
        """The excess over hindsight's lower bound, in % of it. NaN unless the bound is positive."""
        bound = self.hindsight.cost
        return 100 * (self.total - bound) / bound if bound > 0 else math.nan

    def _hindsight_remarks(self) -> Iterator[str]:
        for name, best in self.solved.items():
            if best.gap > 1.01 * (self.gap or default_gap(self.task.days)):
                yield (
                    f"{_BESIDE[name]} has a gap of {100 * best.gap:.2g}% between its plan and its "
                    f"bound. {self._cause_of_gap(best)}"
                )

    def _cause_of_gap(self, best: RunHindsight) -> str:
        if best.timed_out:
            return "The time limit ended its search, so a longer one may narrow the gap."
        causes = []
        if self.task.days > 366:
            causes.append("each year is bounded apart from the others")
        if any(any(part.products.values()) for part in self.task.hub.parts):
            causes.append("the CHP's quadratic cost is bounded by tangents")
        cause = " and ".join(causes) or "its plan costs more when played than the solver found"
        return f"More time would not narrow it: {cause}."

    @property
    def remarks(self) -> tuple[str, ...]:
        """What a reader of the bill should know."""
        count, total = len(self.learnt_days), len(self.dates)
        learnt = f"{self.policy} learnt from none of these days, as far as is known."
        if count:
            learnt = (
                f"{self.policy} learnt from {count} of these {total} days, so its cost there is "
                f"not one on unseen days: {listed_dates(self.learnt_days)}."
            )
        if self.oracle:
            learnt = f"{self.policy} is shown the future, so no plant could be run like this."
        amounts = billing_remarks(self.task, self.log)
        found = (learnt, *self.own_remarks, *amounts, *self._hindsight_remarks())
        # Unlike episodes, a run leaves out no day between its ends, so that remark is dropped.
        of_task = (remark for remark in self.task.remarks if "day(s) were left out" not in remark)
        return tuple(dict.fromkeys((*found, *of_task)))

    def frame(self, *, local: bool = False) -> "pd.DataFrame":
        """`log`, and each item of the bill as `bill_ITEM`, indexed by each period's start.

        Times are in the task's standard time, or in UTC where it has no zone. With `local` they
        follow summer time, as the days and months of the bill do.
        """
        import pandas as pd

        task, costs = self.task, period_costs(self.task, self.log)
        assert task.dates is not None
        step, zone = pd.Timedelta(minutes=task.step_minutes), task.calendar.standard_zone
        start = pd.Timestamp(task.dates[0].item()) + task.lead * step
        times = pd.date_range(start, periods=len(task.steps), freq=step, tz=zone)
        times = times.tz_convert(task.timezone) if local and task.timezone else times
        columns = {**self.log, **{f"bill_{item}": values for item, values in costs.items()}}
        return pd.DataFrame(columns, times.rename("time")) + 0.0

    def csv(self) -> str:
        """`frame` as the text of a CSV file, with the currency last if the task names one."""
        frame = self.frame()
        frame.index = frame.index.map(lambda time: time.isoformat())
        if self.task.named_currency:
            frame = frame.copy().assign(currency=self.task.currency)
        return frame.to_csv(lineterminator="\n", float_format="%.12g")

    def summary(self, hindsight: bool = True) -> dict[str, Any]:
        """The bill as plain data for JSON. `hindsight` adds the optima with and without stores."""
        beside = {name: getattr(self, name) for name in _BESIDE if hindsight}
        return {
            "format": formats.SIMULATION.number,
            "version": version("flexeh-gym"),
            "task": self.task.label,
            "task_fingerprint": self.task.daily.fingerprint,
            **{name: getattr(self, name) for name in ("policy", "oracle", "guard", "seed")},
            "from": str(self.dates[0]),
            "to": str(self.dates[-1]),
            "currency": self.task.currency,
            **self.bill.summary(),
            **({"regret_pct": finite_or_none(self.regret_pct)} if hindsight else {}),
            **{n: {"cost": b.cost, "gap": b.gap, **b.bill.summary()} for n, b in beside.items()},
            "learnt_days": [list(pair) for pair in date_ranges(self.learnt_days)],
            "remarks": list(self.remarks),
        }

    def plot_months(self) -> "Figure":
        """The bill by month and item, beside any hindsight that has been solved."""
        from flexeh_gym.plots.run import months_figure

        beside = {n: best.bill.frame()["total"] for n, best in self._others().items()}
        return months_figure(self.title, self.bill.frame(), beside)

    def plot_durations(self) -> "Figure":
        """The duration curve of each connection and each converter."""
        from flexeh_gym.plots.run import durations_figure

        beside = {name: best.log for name, best in self._others().items()}
        return durations_figure(self.title, self.task, {self.policy: self.log, **beside})

    def plot_week(self, start: str | dt.date | None = None) -> "Figure":
        """The dispatch of seven days from `start`: by default those around the highest import."""
        from flexeh_gym.plots.run import week_figure

        task = self.task
        if start is None:
            highest = day_of_run(task, task.local_dates[np.argmax(self.log["grid_import"])])
            first = max(min(highest - 3, len(self.dates) - 7), 0)
        else:
            first = day_of_run(task, start)
        return week_figure(f"{self.policy} on {task.label}", task, self.log, first)

    def _others(self) -> dict[str, RunHindsight]:
        solved = self.solved.items()
        return {name.replace("_", " "): best for name, best in solved if name != self.policy}


def day_of_run(span: Span, start: Any) -> int:
    """The index in the run of the date `start`, on which a plotted week begins."""
    assert span.run is not None
    (first, last), date = span.run, as_date("The week's first day", start)
    if not first <= date <= last:
        raise InputError(f"{start} is not in the run, from {first} to {last}.")
    return (date - first).days
