"""A task: a hub's days, cut into the episodes of each split."""

import math
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice, whole
from flexeh_gym.errors import InputError
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.tasks.billing import billed_off_row, billing_day
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS, builtin_days
from flexeh_gym.tasks.checking.charges import charge_warnings
from flexeh_gym.tasks.checking.mistakes import likely_mistakes
from flexeh_gym.tasks.days import Days
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.outages import with_outages
from flexeh_gym.tasks.sampling import FurtherNoise
from flexeh_gym.tasks.series import (
    ACTUALS,
    OPTIONAL,
    OPTIONAL_SERIES,
    SERIES,
    Conditions,
    Forecast,
)
from flexeh_gym.tasks.sessions import session_warnings
from flexeh_gym.tasks.splits import SPLITS, episode_starts, weeks, why_no_episode

__all__ = ["Episode", "Task"]

FIXED_EPISODES = 100
MAX_DRAWS = 1000
LATE_MARK = " (late readings)"
# Noise keys come in streams of SAMPLED_DAYS: one for each split, then one for dated rows. The next
# four streams hold the repeated draws of those, with _KEYS_A_DRAW keys for each draw.
_FIRST_DRAWS, _KEYS_A_DRAW = len(SPLITS) + 1, 2**24
_DAYS_BEFORE_1970 = 2**20
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Episode:
    """One episode: what happens over all its days, and each day's forecast."""

    actual: Conditions
    forecasts: tuple[Forecast, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Task(Days):
    """A hub and its days. Get one from `load_task` or `make_task`.

    `series` holds one row a day, and `splits` the rows of each split. A split that is not listed
    is sampled, as `noise` around row 0. If the days have `dates`, the noise applies to every row.
    `base` names the built-in task that this one starts from, `inherited` lists the series taken
    from it unchanged, and `notes` says what was assumed in making the task. `uncorrected` holds
    the series that version 0.1.0 computed differently.
    """

    @classmethod
    def of(cls, days: Days) -> "Task":
        """The task with these days."""
        return cls(**{field.name: getattr(days, field.name) for field in fields(Days)})

    def __repr__(self) -> str:
        return f"<Task {self.label!r}: {self.days} day(s) of {self.periods} periods an episode>"

    @cached_property
    def original(self) -> "Task | None":
        """The built-in task or measured site of this name, if this task differs from it."""
        # A leaderboard's copy of a task has the task's label as its name.
        name = self.name.removesuffix(LATE_MARK).removesuffix(" (changed)")
        builtin = builtin_task(name, self.days) if name in BUILTIN_TASKS else self
        if self.measured_site is not None and self.measured_site.name == name:
            builtin = replace(Task.of(self.measured_site), days=self.days)
        return None if builtin is self or builtin.fingerprint == self.fingerprint else builtin

    @property
    def label(self) -> str:
        """Its name in results and messages, where a changed built-in task is marked as such."""
        if self.readings == "previous":
            return self.with_present_readings.label + LATE_MARK
        return f"{self.original.name} (changed)" if self.original else self.name

    @cached_property
    def with_present_readings(self) -> "Task":
        """A copy without late readings. Its hindsight and its floor hold for this task too."""
        if self.readings == "present":
            return self
        return replace(self, name=self.name.removesuffix(LATE_MARK), readings="present")

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Warnings about likely mistakes in the task. No built-in task has any."""
        empty = (split for split in SPLITS if not self.count(split))
        advice = "Give more data, or set [splits] by date."
        mistakes = (*likely_mistakes(self), *charge_warnings(self), *session_warnings(self))
        return (*mistakes, *(f"The {s} split has no episode. {advice}" for s in empty))

    @property
    def remarks(self) -> tuple[str, ...]:
        """All that a reader of scores should know: `assumptions`, then `warnings`."""
        return (*self.assumptions, *(f"Warning: {warning}" for warning in self.warnings))

    @cached_property
    def _starts(self) -> dict[str, np.ndarray]:
        rows = np.arange(len(self.table))
        numbers = rows if self.dates is None else self.dates.astype(int)
        # A session's need depends on where its episode ends, so episodes must not overlap.
        overlapping = () if self.hub.flexible_loads else ("train",)
        starts = {
            name: episode_starts(self.splits[name], numbers, self.days, overlap=name in overlapping)
            for name in SPLITS
            if name in self.splits
        }
        if self.splits:
            own = self.splits.values() if self.dates is not None else [self.splits["test"]]
            each = [episode_starts(part, numbers, self.days, overlap=False) for part in own]
            starts["all"] = np.sort(np.concatenate(each))
        return starts

    @property
    def _noisy_dates(self) -> bool:
        return self.noise is not None and self.dates is not None

    @cached_property
    def _training_order(self) -> np.ndarray:
        """The starts of training episodes, ordered so that consecutive ones span the year."""
        starts = self._starts["train"]
        return starts[np.argsort(np.argsort(np.arange(len(starts)) * _GOLDEN_RATIO % 1))]

    @staticmethod
    def fixed_keys(rows: np.ndarray) -> np.ndarray:
        """The noise keys that give each dated row the same draw every time."""
        return len(SPLITS) * SAMPLED_DAYS + rows

    def count(self, split: str) -> int:
        """Episodes in a split. Sampled training days never run out in practice."""
        choice("split", split, (*SPLITS, "all"))
        if split in self._starts:
            count = len(self._starts[split])
            return SAMPLED_DAYS if count and split == "train" and self._noisy_dates else count
        return {"train": SAMPLED_DAYS, "all": 2 * FIXED_EPISODES}.get(split, FIXED_EPISODES)

    def indices(self, split: str, episodes: int | None = None, draws: int = 1) -> np.ndarray:
        """The indices of a split's first `episodes`: by default all, or 100 of an endless split.

        With several `draws` of the noise, the draws of each episode are adjacent. Draw d of episode
        i has the index i + d × 2**40, which is valid wherever an episode's index is.
        """
        count = self.count(split)
        if count == 0:
            cause = why_no_episode(self.splits, self.dates, split)
            raise InputError(
                f"Task {self.label!r} has no {split} episode of {self.days} day(s). {cause}"
            )
        if episodes is None:
            episodes = FIXED_EPISODES if count == SAMPLED_DAYS else count
        first = np.arange(whole(f"episodes of the {split} split", episodes, 1, min(count, 10**6)))
        if whole("draws", draws, 1, min(MAX_DRAWS, 10**6 // len(first))) > 1:
            self.locate(split, SAMPLED_DAYS)
        return (first[:, None] + SAMPLED_DAYS * np.arange(draws)).ravel()

    def locate(self, split: str, indices: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each episode, and the key of its noise or -1."""
        index, count = np.atleast_1d(indices), self.count(split)
        if count == 0:
            self.indices(split)
        if index.dtype.kind in "iu" and index.min() >= 0:
            if index.max() < count:
                return self._first_draw(split, index.astype(np.int64))
            draw, index = np.divmod(index.astype(np.uint64), np.uint64(SAMPLED_DAYS))
            if draw.max() < MAX_DRAWS and index.max() < min(count, _KEYS_A_DRAW):
                return self._later_draw(split, index.astype(np.int64), draw.astype(np.int64))
        raise InputError(
            f"The {split} split has episodes 0 to {count - 1}; there is no episode {indices!r}."
        )

    def _later_draw(
        self, split: str, index: np.ndarray, draw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, keys = self._first_draw(split, index)
        if keys.min() < 0:
            other = " Its validation days are drawn, and have more." if self.noise else ""
            raise InputError(
                f"The {split} days of {self.label} are recorded, without noise, so each has only "
                f"one draw.{other}"
            )
        return rows, keys + (draw > 0) * _FIRST_DRAWS * SAMPLED_DAYS + draw * _KEYS_A_DRAW

    def _first_draw(self, split: str, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if split == "train" and self._noisy_dates:
            return self._training_order[index % len(self._training_order)], index
        if split in self._starts:
            rows = self._starts[split][index]
            if self.unplayable:
                trade = self._trade[rows[:, None] + np.arange(self.days)]
                if trade.max() >= self.shortage_price:
                    raise InputError(self.unplayable)
            return rows, self.fixed_keys(rows) if self._noisy_dates else np.full_like(index, -1)
        if split == "all":
            stream, index = 2 - index // FIXED_EPISODES, index % FIXED_EPISODES
        else:
            stream = np.full_like(index, SPLITS.index(split))
        return np.zeros_like(index), stream * SAMPLED_DAYS + index

    def forecast(self, row: int, day: int = 0) -> Forecast:
        """A copy of the day-ahead forecast of a row, which gives no access to other days.

        What a demand charge costs depends on which `day` of its episode the row is.
        """

        def get(name: str) -> np.ndarray:
            return self.series[name][row].copy()

        return Forecast(
            wind=get("wind_forecast"),
            solar=get("solar_forecast"),
            power_load=get("power_load_forecast"),
            heat_load=get(
                "heat_load_forecast" if "heat_load_forecast" in self.series else "heat_load"
            ),
            price=get("price_forecast"),
            renewable_low=get("wind_forecast_low") + get("solar_forecast_low"),
            renewable_high=get("wind_forecast_high") + get("solar_forecast_high"),
            power_load_low=get("power_load_forecast_low"),
            power_load_high=get("power_load_forecast_high"),
            price_high=get("price_forecast_high"),
            **{name: get(f"{name}_forecast") for name in OPTIONAL if name in self.series},
            more={name: get(f"{name}_forecast") for name in self._others if name not in OPTIONAL}
            | billing_day(self.billing, row, day),
        )

    def days_at(self, rows: np.ndarray, keys: np.ndarray | None) -> dict[str, np.ndarray]:
        """Every series at `rows`, with the noise of `keys` if there are any."""
        series, noise = {name: values[rows] for name, values in self.series.items()}, self.noise
        if noise is None or keys is None:
            return series
        drawn = noise.sample(self.table[rows], keys, self.step_minutes)
        series |= {name: drawn[..., i] for i, name in enumerate(ACTUALS)}
        if isinstance(noise, FurtherNoise):
            days = [noise.factors(key, self.periods, self.step_minutes) for key in keys]
            series |= {name: series[name] * [day[name] for day in days] for name in noise.loads}
        return series

    def outage_seeds(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """A positive seed for each episode's outages, from its noise key or else its first day."""
        days = rows if self.dates is None else self.dates[rows].astype(np.int64)
        return np.where(keys >= 0, 2 * keys + 1, 2 * (days + _DAYS_BEFORE_1970))

    def episode(self, split: str = "test", index: int = 0) -> Episode:
        """An episode, exactly as the environment plays it."""
        (row,), (key,) = self.locate(split, index)
        rows = row + np.arange(self.days) * (key < 0 or self.dates is not None)
        actual = self.table[rows].reshape(-1, len(ACTUALS))
        if self.noise and key >= 0:
            actual = self.noise.sample(actual, np.array([key]), self.step_minutes)[0]
        series = dict(zip(ACTUALS, actual.T.copy(), strict=True))
        series |= {name: self.series[name][rows].ravel() for name in self._others}
        if isinstance(self.noise, FurtherNoise) and key >= 0:
            for name, factors in self.noise.factors(key, len(actual), self.step_minutes).items():
                series[name] = series[name] * factors
        if self.hub.outages:
            seed = int(self.outage_seeds(row, key))
            series = with_outages(self.hub, series, seed, self.steps, self.step_hours)
        forecasts = tuple(self.forecast(row, day) for day, row in enumerate(rows))
        for name in self.fields.billing:
            series[name] = np.concatenate([getattr(forecast, name) for forecast in forecasts])
        return Episode(Conditions.of(series), forecasts)

    def labels(self, split: str, indices: ArrayLike) -> list[str]:
        """The first date of each episode, or its index where days have no dates."""
        if self.dates is None:
            return [f"day {index % SAMPLED_DAYS}" for index in np.atleast_1d(indices)]
        return [str(date) for date in self.dates[self.locate(split, indices)[0]]]

    def groups(self, split: str, indices: np.ndarray) -> np.ndarray:
        """Each episode's bootstrap group: its week if days have dates, else itself."""
        if self.dates is None:
            return np.array(indices) % SAMPLED_DAYS
        return weeks(self.dates)[self.locate(split, indices)[0]]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a score depends on. Names, paths and the solver are left out."""
        return self.fingerprint_at(self.shortage_price)

    def fingerprint_at(self, shortage_price: float) -> str:
        """The fingerprint that this task would have at another shortage price."""

        def rounded(name: str) -> np.ndarray:
            # Single precision hides the last-bit differences between machines.
            return self.series[name].astype("<f4") + np.float32(0)

        others = [(name, rounded(name)) for name in OPTIONAL_SERIES if name in self.series]
        further = [f"{name}{end}" for name in self.fields.series for end in ("", "_forecast")]
        others += [(name, rounded(name)) for name in further]
        others += [(peak, charge.counts.astype(bool)) for peak, charge in self.billing.items()]
        series = [*map(rounded, SERIES), *others]
        splits = {name: rows.tolist() for name, rows in self.splits.items()}
        dates = None if self.dates is None else self.dates.astype(int).tolist()
        noise = astuple(self.noise) if self.noise else None
        settings = as_tuple(self.hub), astuple(self.envelope)[:-1], np.float32(shortage_price)
        optional: list[object] = []
        if self.without_stores:
            optional.append(("without_stores", as_tuple(self.hub_without_stores)))
        if self.tomorrow_known_at is not None:
            optional.append(("tomorrow", self.tomorrow_known_at, sorted(self.known)))
        if self.dates is not None and not self.bills_in_standard_time:
            for peak, billing in self.billing.items():
                moved = billed_off_row(billing.charge, self.dates, self.periods, self.calendar)
                if moved.any():
                    optional.append(("local dates", peak, moved))
        if self.late_series:
            optional.append(("late readings", self.late_series))
        return fingerprint(series, splits, dates, noise, self.days, settings, *optional)


@lru_cache(maxsize=16)
def builtin_task(name: str, days: int = 1) -> Task:
    """A built-in task whose episodes last `days` days."""
    return replace(Task.of(builtin_days(name)), days=days, inherited=ACTUALS)
