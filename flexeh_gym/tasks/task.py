"""A task: one hub, the days that it faces, and their splits."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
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
from flexeh_gym.tasks.sampling import Noise
from flexeh_gym.tasks.series import ACTUALS, MINUTES_PER_DAY, SERIES, Conditions, Forecast
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.splits import SPLITS, episode_starts, weeks

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays

__all__ = ["Episode", "Task"]

FIXED_EPISODES = 100
DEFAULT_SHORTAGE_PRICE = 1000.0
MAX_DAYS = 366


@dataclass(frozen=True, eq=False)
class Episode:
    """One episode: what happens over all its days, and each day's forecast."""

    actual: Conditions
    forecasts: tuple[Forecast, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """A hub and its days. Get one from `load_task` or `make_task`.

    `series` holds one row a day, and `splits` the rows of each split. A split that is not listed
    is sampled: `noise` around row 0. `base` names the built-in task that this one starts from,
    and `notes` says what was assumed in making it.
    """

    name: str
    base: str
    hub: Hub
    series: Mapping[str, np.ndarray]
    splits: Mapping[str, np.ndarray]
    noise: Noise | None = None
    dates: np.ndarray | None = None
    days: int = 1
    set_shortage_price: float | None = None
    envelope: EnvelopeSettings = field(default_factory=EnvelopeSettings)
    notes: tuple[str, ...] = ()
    reading: "DatedDays | None" = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", whole("days", self.days, 1, MAX_DAYS))
        for array in (*self.series.values(), *self.splits.values()):
            array.flags.writeable = False
        if self.set_shortage_price is not None:
            price = number("shortage_price", self.set_shortage_price, 0)
            if price <= self.peaks["price"]:
                raise InputError(
                    f"shortage_price ({price:g}) must exceed every grid price in size, or "
                    f"shedding load would pay; prices reach {self.peaks['price']:g}."
                )

    def __repr__(self) -> str:
        return f"<Task {self.name!r}: {self.days} day(s) of {self.periods} periods an episode>"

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

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest size that each actual series can reach."""
        peaks = np.abs(self.table).max(axis=(0, 1))
        if self.noise:
            peaks = np.maximum(peaks, np.abs(self.table[0]).max(axis=0) * self.noise.peak_factors)
        return dict(zip(ACTUALS, peaks.tolist(), strict=True))

    @property
    def shortage_price(self) -> float:
        """$/MWh of unserved or dumped energy: as set, else 1,000 or twice the highest price."""
        if self.set_shortage_price is not None:
            return float(self.set_shortage_price)
        return max(DEFAULT_SHORTAGE_PRICE, 2 * self.peaks["price"])

    @property
    def remarks(self) -> tuple[str, ...]:
        """`notes`, and the shortage price if it had to rise."""
        if self.set_shortage_price is None and self.shortage_price > DEFAULT_SHORTAGE_PRICE:
            raised = f"The shortage price rose to {self.shortage_price:g}, twice the highest price."
            return (*self.notes, raised)
        return self.notes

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

    def count(self, split: str) -> int:
        """Episodes in a split. Sampled training days never run out in practice."""
        choice("split", split, (*SPLITS, "all"))
        if split in self._starts:
            return len(self._starts[split])
        return {"train": SAMPLED_DAYS, "all": 2 * FIXED_EPISODES}.get(split, FIXED_EPISODES)

    def indices(self, split: str, episodes: int | None = None) -> np.ndarray:
        """The first `episodes` of a split: by default all, or 100 of a split without end."""
        count = self.count(split)
        if count == 0:
            raise InputError(
                f"Task {self.name!r} has no {split} episode of {self.days} day(s). Give it more "
                "data, set [splits] by date, or use the split 'all'."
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
        if split in self._starts:
            return self._starts[split][index], np.full_like(index, -1)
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
            heat_load=get("heat_load"),
            price=get("price_forecast"),
            renewable_low=get("wind_forecast_low") + get("solar_forecast_low"),
            renewable_high=get("wind_forecast_high") + get("solar_forecast_high"),
            power_load_low=get("power_load_forecast_low"),
            power_load_high=get("power_load_forecast_high"),
            price_high=get("price_forecast_high"),
        )

    def episode(self, split: str = "test", index: int = 0) -> Episode:
        """An episode, exactly as the environment plays it."""
        (row,), (key,) = self.locate(split, index)
        rows = row + np.arange(self.days) * (key < 0)
        actual = self.table[rows].reshape(-1, len(ACTUALS))
        if self.noise and key >= 0:
            actual = self.noise.sample(actual, np.array([key]), self.step_minutes)[0]
        return Episode(Conditions(*actual.T.copy()), tuple(self.forecast(r) for r in rows))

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
        # Single precision hides the last-bit differences between machines.
        series = [self.series[name].astype("<f4") + np.float32(0) for name in SERIES]
        splits = {name: rows.tolist() for name, rows in self.splits.items()}
        dates = None if self.dates is None else self.dates.astype(int).tolist()
        noise = astuple(self.noise) if self.noise else None
        settings = as_tuple(self.hub), astuple(self.envelope)[:-1], np.float32(self.shortage_price)
        return fingerprint(series, splits, dates, noise, self.days, settings)
