"""A task: one hub, the days that it faces, and their splits."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, astuple, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice, number, whole
from flexeh_gym.errors import InputError
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub import Hub
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.sampling import MarketNoise, Noise
from flexeh_gym.tasks.series import (
    ACTUALS,
    MINUTES_PER_DAY,
    OPTIONAL,
    OPTIONAL_SERIES,
    SERIES,
    Conditions,
    Forecast,
)
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.shortage import (
    DEFAULT_SHORTAGE_PRICE,
    dearest_fuel,
    dearest_trade,
    default_shortage_price,
)
from flexeh_gym.tasks.splits import SPLITS, episode_starts, weeks, why_no_episode

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays

__all__ = ["Episode", "Task"]

FIXED_EPISODES = 100
MAX_DAYS = 366
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Episode:
    """One episode: what happens over all its days, and each day's forecast."""

    actual: Conditions
    forecasts: tuple[Forecast, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """A hub and its days. Get one from `load_task` or `make_task`.

    `series` holds one row a day, and `splits` the rows of each split. A split that is not listed
    is sampled: `noise` around row 0. Where days have `dates`, the noise lies on every row. `base`
    names the built-in task that this one starts from, `inherited` the series that it took from
    there unchanged, and `notes` what was assumed in making it. `uncorrected` holds the series that
    version 0.1.0 made otherwise.
    """

    name: str
    base: str
    hub: Hub
    series: Mapping[str, np.ndarray]
    splits: Mapping[str, np.ndarray]
    noise: Noise | MarketNoise | None = None
    dates: np.ndarray | None = None
    days: int = 1
    set_shortage_price: float | None = None
    envelope: EnvelopeSettings = field(default_factory=EnvelopeSettings)
    notes: tuple[str, ...] = ()
    reading: "DatedDays | None" = None
    _: KW_ONLY
    inherited: tuple[str, ...] = ()
    uncorrected: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", whole("days", self.days, 1, MAX_DAYS))
        for array in (*self.series.values(), *self.splits.values()):
            array.flags.writeable = False
        if self.set_shortage_price is not None:
            price = number("shortage_price", self.set_shortage_price, 0)
            limits = {
                "grid price in size, with its fees": float(self._trade.max()),
                "marginal fuel cost": dearest_fuel(self.hub),
            }
            for what, limit in limits.items():
                if price <= limit:
                    raise InputError(
                        f"shortage_price ({price:g}) must exceed every {what}, or shedding load "
                        f"would pay; they reach {limit:g}."
                    )

    def __repr__(self) -> str:
        return f"<Task {self.label!r}: {self.days} day(s) of {self.periods} periods an episode>"

    @cached_property
    def original(self) -> "Task | None":
        """The built-in task whose name this one bears although it differs, if it does."""
        from flexeh_gym.tasks.load import BUILTIN_TASKS, load_task

        # A board's copy of a task is named by its label.
        name = self.name.removesuffix(" (changed)")
        builtin = load_task(name, self.days) if name in BUILTIN_TASKS else self
        return None if builtin is self or builtin.fingerprint == self.fingerprint else builtin

    @property
    def label(self) -> str:
        """Its name in results and messages, where a changed built-in task is marked as such."""
        return f"{self.original.name} (changed)" if self.original else self.name

    @property
    def timezone(self) -> datetime.tzinfo | None:
        """The zone of its dated series, if known. Days are cut in that zone's standard time."""
        return self.reading.zone if self.reading else None

    @property
    def periods(self) -> int:
        """Periods in a day."""
        return self.series["price"].shape[1]

    @property
    def step_minutes(self) -> int:
        """The length of a period."""
        return MINUTES_PER_DAY // self.periods

    @property
    def step_hours(self) -> float:
        """Δt."""
        return 24 / self.periods

    @cached_property
    def table(self) -> np.ndarray:
        """The actual series, as (rows, periods, 5)."""
        return np.stack([self.series[name] for name in ACTUALS], axis=-1)

    def noisy(self, name: str) -> bool:
        """Whether noise moves the series of this name."""
        return self.noise is not None and self.noise.without(name) != self.noise

    @cached_property
    def _sizes(self) -> dict[str, np.ndarray]:
        """The largest size that each actual series can reach on each row."""
        sizes = np.abs(self.table).max(axis=1)
        if self.noise:
            rows = slice(1 if self.dates is None else None)
            sizes[rows] = self.noise.peaks(sizes[rows])
        others = {n: np.abs(self.series[n]).max(axis=1) for n in OPTIONAL if n in self.series}
        return dict(zip(ACTUALS, sizes.T, strict=True)) | others

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest size that each actual series can reach."""
        return {name: float(sizes.max()) for name, sizes in self._sizes.items()}

    @cached_property
    def _open_rows(self) -> np.ndarray:
        """The rows that training may know of: all but the test days."""
        return np.setdiff1d(np.arange(len(self.table)), self.splits.get("test", []))

    def reach(self, split: str) -> dict[str, float]:
        """`peaks` with the forecasts' too. For training and validation, test days do not count."""
        rows = self._open_rows if split in ("train", "validation") else slice(None)
        reach = {name: float(sizes[rows].max(initial=0)) for name, sizes in self._sizes.items()}
        for key, values in self.series.items():
            name = key.partition("_forecast")[0]
            reach[name] = max(reach[name], float(np.abs(values[rows]).max(initial=0)))
        return reach

    @cached_property
    def _trade(self) -> np.ndarray:
        """The most that a MWh can cost or earn through the grid on each row."""
        cop = self.series["cop"].min(axis=1) if "cop" in self.series else self.hub.heat_pump.cop
        return dearest_trade(self.hub, self._sizes["price"], self._sizes.get("export_price"), cop)

    @cached_property
    def shortage_price(self) -> float:
        """$/MWh of unserved or dumped energy: as set, else a default that no test day moves."""
        if self.set_shortage_price is not None:
            return float(self.set_shortage_price)
        trade = float(self._trade[self._open_rows].max(initial=0))
        return default_shortage_price(trade, dearest_fuel(self.hub))

    @cached_property
    def unit_price(self) -> float:
        """A typical price per MWh, by which planners and trainers scale money in any currency.

        It is the dearest fuel's, or without fuel the grid's mean price outside the test days.
        """
        grid, rows = self.hub.grid, self._open_rows
        bought = self.series["price"][rows]
        sold = self.series.get("export_price", self.series["price"])[rows]
        trades = (
            (grid.import_mw, bought + grid.import_fee),
            (grid.export_mw, sold - grid.export_fee),
        )
        means = [float(np.abs(prices).mean()) for mw, prices in trades if mw and len(rows)]
        return self.hub.unit_price(self.shortage_price, max(means, default=0.0))

    @cached_property
    def unplayable(self) -> str | None:
        """Why some test days cannot be played, if their prices pass the default shortage price."""
        if not (count := int((self._trade >= self.shortage_price).sum())):
            return None
        return (
            f"Prices reach {self._trade.max():g} on {count} test day(s) of {self.label}, which is "
            f"not under the shortage price of {self.shortage_price:g}, so shedding load would pay. "
            "Test days do not move that default, since training would see it. Set shortage_price, "
            f"to {2 * self._trade.max():g} for example."
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        """`notes`, and the shortage price if it had to rise."""
        price = self.shortage_price
        if self.set_shortage_price is not None or price == DEFAULT_SHORTAGE_PRICE:
            return self.notes
        fuel = price == 2 * dearest_fuel(self.hub)
        cause = "marginal fuel cost" if fuel else "price outside the test days"
        return (*self.notes, f"The shortage price rose to {price:g}, twice the highest {cause}.")

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What looks wrong, and should be settled before training. No built-in task has any."""
        from flexeh_gym.tasks.mistakes import likely_mistakes

        return tuple(likely_mistakes(self))

    @property
    def remarks(self) -> tuple[str, ...]:
        """All that a reader of scores should know: `assumptions`, then `warnings`."""
        return (*self.assumptions, *(f"Warning: {warning}" for warning in self.warnings))

    @cached_property
    def _starts(self) -> dict[str, np.ndarray]:
        rows = np.arange(len(self.table))
        numbers = rows if self.dates is None else self.dates.astype(int)
        starts = {
            name: episode_starts(self.splits[name], numbers, self.days, overlap=name == "train")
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
        """Every start of a training episode, so that any run of them is spread over the year."""
        starts = self._starts["train"]
        return starts[np.argsort(np.argsort(np.arange(len(starts)) * _GOLDEN_RATIO % 1))]

    @staticmethod
    def fixed_keys(rows: np.ndarray) -> np.ndarray:
        """The keys of the noise on dated rows, where that is not drawn afresh."""
        return len(SPLITS) * SAMPLED_DAYS + rows

    def count(self, split: str) -> int:
        """Episodes in a split. Sampled training days never run out in practice."""
        choice("split", split, (*SPLITS, "all"))
        if split in self._starts:
            count = len(self._starts[split])
            return SAMPLED_DAYS if count and split == "train" and self._noisy_dates else count
        return {"train": SAMPLED_DAYS, "all": 2 * FIXED_EPISODES}.get(split, FIXED_EPISODES)

    def indices(self, split: str, episodes: int | None = None) -> np.ndarray:
        """The first `episodes` of a split: by default all, or 100 of a split without end."""
        count = self.count(split)
        if count == 0:
            cause = why_no_episode(self.splits, self.dates, split)
            raise InputError(
                f"Task {self.label!r} has no {split} episode of {self.days} day(s). {cause}"
            )
        if episodes is None:
            return np.arange(FIXED_EPISODES if count == SAMPLED_DAYS else count)
        return np.arange(whole(f"episodes of the {split} split", episodes, 1, min(count, 10**6)))

    def locate(self, split: str, indices: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each episode, and the key of its noise or -1."""
        index, count = np.atleast_1d(indices), self.count(split)
        if count == 0:
            self.indices(split)
        if index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count:
            raise InputError(
                f"The {split} split has episodes 0 to {count - 1}; there is no episode {indices!r}."
            )
        index = index.astype(np.int64)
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

    def forecast(self, row: int) -> Forecast:
        """The day-ahead information of a row. It is a copy, so it leads to no other day."""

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
        )

    def episode(self, split: str = "test", index: int = 0) -> Episode:
        """An episode, exactly as the environment plays it."""
        (row,), (key,) = self.locate(split, index)
        rows = row + np.arange(self.days) * (key < 0 or self.dates is not None)
        actual = self.table[rows].reshape(-1, len(ACTUALS))
        if self.noise and key >= 0:
            actual = self.noise.sample(actual, np.array([key]), self.step_minutes)[0]
        others = {name: self.series[name][rows].ravel() for name in OPTIONAL if name in self.series}
        return Episode(
            Conditions(*actual.T.copy(), **others), tuple(self.forecast(r) for r in rows)
        )

    def labels(self, split: str, indices: ArrayLike) -> list[str]:
        """The first date of each episode, or its index where days have no dates."""
        if self.dates is None:
            return [f"day {index}" for index in np.atleast_1d(indices)]
        return [str(date) for date in self.dates[self.locate(split, indices)[0]]]

    def groups(self, split: str, indices: np.ndarray) -> np.ndarray:
        """The unit that each episode is resampled with: its week if dated, else itself."""
        if self.dates is None:
            return np.array(indices)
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
        series = [*map(rounded, SERIES), *others]
        splits = {name: rows.tolist() for name, rows in self.splits.items()}
        dates = None if self.dates is None else self.dates.astype(int).tolist()
        noise = astuple(self.noise) if self.noise else None
        settings = as_tuple(self.hub), astuple(self.envelope)[:-1], np.float32(shortage_price)
        return fingerprint(series, splits, dates, noise, self.days, settings)
