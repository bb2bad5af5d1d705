"""A hub and its days, with the sizes and prices that follow from them."""

import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import choice, number, whole
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import Field, all_series
from flexeh_gym.tasks.billing import Billing, dated_billing, undated_billing
from flexeh_gym.tasks.calendar import LocalCalendar
from flexeh_gym.tasks.further_series import checked_layout
from flexeh_gym.tasks.no_stores import hub_without_stores
from flexeh_gym.tasks.sampling import FurtherNoise, MarketNoise, Noise
from flexeh_gym.tasks.series import ACTUALS, MINUTES_PER_DAY
from flexeh_gym.tasks.sessions import Sessions, known_series, session_series
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.shortage import (
    DEFAULT_SHORTAGE_PRICE,
    dearest_fuel,
    dearest_route,
    dearest_trade,
    default_shortage_price,
    highest_earnings,
)
from flexeh_gym.tasks.sizes import usual_sizes

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays

MAX_DAYS = 366
DEFAULT_CURRENCY = "$"
READINGS = ("present", "previous")
# A note that starts with this is one of the task's warnings.
WARNING = "Warning: "
LATE_READINGS = (
    "Readings are late: a policy sees each measured series one period late, unless it is known a "
    "day ahead. Scores cannot be compared with those under present readings."
)
_CURRENCY = re.compile(r"(?:[^\W\d_]|[$¢-¥฿₠-⃀.]){1,8}")


@dataclass(frozen=True, eq=False)
class Edges:
    """Partial rows next to a task's own, which hold the first or last hour of its local days.

    Attributes:
        known: Which of their periods hold data, as rows by periods.
        beside: The series of the task for which these rows were made.
    """

    dates: np.ndarray
    series: Mapping[str, np.ndarray]
    known: np.ndarray
    beside: Mapping[str, np.ndarray]

    def fit(self, series: Mapping[str, np.ndarray]) -> bool:
        """Whether these rows still apply to a task with these `series`."""
        actual = (name for name in series if "_forecast" not in name)
        unchanged = all(np.array_equal(series[name], self.beside.get(name, ())) for name in actual)
        return unchanged and series.keys() <= self.series.keys()


@dataclass(frozen=True, eq=False, repr=False)
class Days:
    """The data of a `Task`: a hub, its days and their splits.

    Attributes:
        base: The name of the built-in task that this one starts from.
        series: Each series by name, with one row for each day.
        splits: The rows of each split. A split that is not listed is sampled around row 0.
        noise: The noise of sampled days. If the days have `dates`, it applies to every row.
        days: The number of days in an episode.
        notes: What was assumed in making the task.
        inherited: The series that were taken unchanged from `base`.
        uncorrected: The series that version 0.1.0 computed differently, as it had them.
        currency: The label on sums of money. Nothing is converted.
        without_stores: How the hub differs when it has no stores, as a task file's table.
        known: The series that are known a day ahead.
        tomorrow_known_at: The hour from which a policy is shown tomorrow's `known` series.
        run_forecasts: Two versions of each learned forecast: for episodes, learned without the
            held-out days, and for continuous runs, learned from every earlier day.
        edges: Extra rows that a continuous run needs in order to bill whole local days.
        bills_in_standard_time: Whether billing periods ignore summer time, as they did up to
            version 0.3.0. Only the tasks of stored results have this.
        measured_site: The measured site that this task is, or was derived from.
        unscaled: With `forecast_error`, the series before it was applied, and its factor.
        sessions: The sessions of each flexible load that has no recurring one. The loads' series
            are derived from them again whenever the task is changed.
        readings: "present" shows a policy each period's series at its start. "previous" shows
            those that are not known ahead only up to the period before.
        sizing: A task file's table of devices to size. It is not part of the fingerprint.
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
    currency: str = DEFAULT_CURRENCY
    # These defaults are class attributes, so that tasks pickled by earlier releases have them too.
    without_stores: Mapping[str, Any] | None = None
    known: tuple[str, ...] = ()
    tomorrow_known_at: float | None = None
    run_forecasts: Mapping[str, tuple[np.ndarray, np.ndarray]] | None = None
    measured_site: "Days | None" = None
    unscaled: tuple[Mapping[str, np.ndarray], float] | None = None
    edges: Edges | None = None
    bills_in_standard_time: bool = False
    sessions: Mapping[str, Sessions] | None = None
    readings: str = "present"
    sizing: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", whole("days", self.days, 1, MAX_DAYS))
        choice("readings", self.readings, READINGS)
        if not (isinstance(self.currency, str) and _CURRENCY.fullmatch(self.currency)):
            raise InputError(
                'currency must be a label of up to 8 letters or currency signs, such as "EUR" or '
                f'"£", not {self.currency!r}.'
            )
        if self.tomorrow_known_at is not None:
            hour = number("tomorrow_known_at", self.tomorrow_known_at, 0, 24 - self.step_hours)
            object.__setattr__(self, "tomorrow_known_at", float(hour))
        if self.sessions is not None:
            object.__setattr__(self, "series", {**self.series, **session_series(self)})
            others = (name for name in self.known if name not in self.hub.session_series)
            object.__setattr__(self, "known", (*others, *known_series(self)))
        for name in self.hub.outages:
            keys = f"{name}_available", f"{name}_available_forecast"
            if keys[0] not in self.series:
                always = dict.fromkeys(keys, np.ones_like(self.series["price"]))
                object.__setattr__(self, "series", {**self.series, **always})
        for array in (*self.series.values(), *self.splits.values()):
            array.flags.writeable = False
        if self.set_shortage_price is not None:
            price = number("shortage_price", self.set_shortage_price, 0)
            way = "grid price in size, with its fees"
            if self.fields.general:
                way = "way to supply a carrier, with fees, CO₂ and a demand charge over one period"
            limits = {way: float(self._trade.max()), "marginal fuel cost": dearest_fuel(self.hub)}
            for what, limit in limits.items():
                if price <= limit:
                    raise InputError(
                        f"shortage_price ({price:g}) must exceed every {what}, or shedding load "
                        f"would pay; they reach {limit:g}."
                    )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "edges" not in state:
            # Up to version 0.3.0, the calendar of demand charges had another form.
            state = {n: x for n, x in state.items() if n not in ("billing", "fingerprint")}
        vars(self).update(state)

    @cached_property
    def hub_without_stores(self) -> Hub:
        """The hub against which the saving of its stores is measured."""
        if self.without_stores is None:
            return self.hub.without_stores()
        return hub_without_stores(self.hub, self.without_stores)

    @property
    def named_currency(self) -> tuple[str, ...]:
        """`(currency,)`, or `()` at the default, so that the default changes no key or file."""
        return () if self.currency == DEFAULT_CURRENCY else (self.currency,)

    @property
    def money_prefix(self) -> str:
        """The prefix of a sum of money: "$" as in $5, or "EUR " as in EUR 5."""
        is_word = self.currency[-1].isalpha() or self.currency[-1] == "."
        return f"{self.currency} " if is_word else self.currency

    @property
    def timezone(self) -> datetime.tzinfo | None:
        """The zone of its dated series, if known. Days are cut in that zone's standard time."""
        return self.reading.zone if self.reading else None

    @property
    def calendar(self) -> LocalCalendar:
        """The conversion between its rows and the site's local dates and times."""
        if self.reading is None:
            return LocalCalendar()
        return LocalCalendar(self.reading.utc_offset_minutes, self.reading.zone)

    @property
    def steps(self) -> range:
        """The periods that an episode plays, counted from the start of its first row."""
        return range(self.periods * self.days)

    @property
    def periods(self) -> int:
        """Periods in a day."""
        return self.series["price"].shape[1]

    @property
    def step_minutes(self) -> int:
        """The length of a period in minutes."""
        return MINUTES_PER_DAY // self.periods

    @property
    def step_hours(self) -> float:
        """The length of a period in hours (Δt)."""
        return 24 / self.periods

    @cached_property
    def table(self) -> np.ndarray:
        """The five series of `ACTUALS`, as an array of shape (rows, periods, 5)."""
        return np.stack([self.series[name] for name in ACTUALS], axis=-1)

    @cached_property
    def fields(self) -> Layout:
        """The task's `Layout`: the names of its series, actions, states and `info` fields."""
        return replace(checked_layout(self.hub, self.series), load_mw=self.load_mw)

    def series_field(self, name: str) -> Field:
        """The field of an actual series, with the scale by which the observation divides it."""
        found = all_series(self.hub)[name]
        return found._replace(scale=self.price_scale) if found.kind == "price" else found

    @cached_property
    def load_mw(self) -> float:
        """The highest load or renewable output, from which the solvers take their unit.

        Only the training days count, if there are any.
        """
        names = [name for name in self.series if name.endswith("_load")] + ["wind", "solar"]
        every = np.arange(len(self.table))
        for rows in self.splits.get("train", every[:0]), self._non_test_rows, every:
            if peak := max(np.abs(self.series[name][rows]).max(initial=0.0) for name in names):
                return float(peak)
        return 0.0

    @cached_property
    def billing(self) -> dict[str, Billing]:
        """The calendar of each demand charge, by the name of its peak."""
        return self._billing()

    def _billing(self) -> dict[str, Billing]:
        days = self.periods, self.days, self.calendar, self.bills_in_standard_time
        found = {}
        for part in self.hub.parts:
            for peak, charge in part.charges.items():
                if self.dates is None:
                    found[peak] = undated_billing(part.name, charge, self.series["price"].shape)
                else:
                    found[peak] = dated_billing(part.name, charge, self.dates, *days)
        return found

    @cached_property
    def _others(self) -> list[str]:
        """The actual series that are not in `table`."""
        names = all_series(self.hub)
        return [name for name in names if name in self.series and name not in ACTUALS]

    @cached_property
    def outage_series(self) -> tuple[str, ...]:
        """The series `NAME_available` that are 1 except during random outages."""
        names = (f"{device}_available" for device in self.hub.outages)
        return tuple(name for name in names if (self.series[name] == 1).all())

    @cached_property
    def training_rows(self) -> np.ndarray:
        """The rows of the training days, or else all but the test days, or else all rows."""
        for rows in self.splits.get("train", ()), self._non_test_rows:
            if len(rows):
                return np.asarray(rows)
        return np.arange(len(self.table))

    @cached_property
    def usual_sizes(self) -> dict[str, float]:
        """A typical size of each series, which scales with the hub's size and the currency."""
        return usual_sizes(self)

    @cached_property
    def late_series(self) -> tuple[str, ...]:
        """The series that a policy knows only up to the period before.

        Sessions are not metered, so they are never late: each is known from its arrival.
        """
        if self.readings == "present":
            return ()
        on_time = {*self.known, *self.hub.session_series}
        on_time -= {f"{device}_available" for device in self.hub.outages}
        return tuple(name for name in (*ACTUALS, *self._others) if name not in on_time)

    def noisy(self, name: str) -> bool:
        """Whether the series of this name has noise."""
        return self.noise is not None and self.noise.without(name) != self.noise

    @cached_property
    def _sizes(self) -> dict[str, np.ndarray]:
        """The largest absolute value that each actual series can reach on each row."""
        sizes = np.abs(self.table).max(axis=1)
        if self.noise:
            rows = slice(1 if self.dates is None else None)
            sizes[rows] = self.noise.peaks(sizes[rows])
        others = {name: np.abs(self.series[name]).max(axis=1) for name in self._others}
        if isinstance(self.noise, FurtherNoise):
            others |= {name: others[name] * self.noise.reach for name in self.noise.loads}
        return dict(zip(ACTUALS, sizes.T, strict=True)) | others

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest absolute value that each actual series can reach, noise included."""
        return {name: float(sizes.max()) for name, sizes in self._sizes.items()}

    @cached_property
    def _non_test_rows(self) -> np.ndarray:
        """The rows that training may know of: all but the test days."""
        return np.setdiff1d(np.arange(len(self.table)), self.splits.get("test", []))

    def reach(self, split: str) -> dict[str, float]:
        """Like `peaks`, but including forecasts. Training and validation ignore the test days."""
        rows = self._non_test_rows if split in ("train", "validation") else slice(None)
        reach = {name: float(sizes[rows].max(initial=0)) for name, sizes in self._sizes.items()}
        for key, values in self.series.items():
            name = key.partition("_forecast")[0]
            reach[name] = max(reach.get(name, 0), float(np.abs(values[rows]).max(initial=0)))
        return reach

    @cached_property
    def _trade(self) -> np.ndarray:
        """The most that a MWh can cost or earn on each row, other than by fuel."""
        cop = self.series["cop"].min(axis=1) if "cop" in self.series else self.hub.heat_pump.cop
        trade = dearest_trade(self.hub, self._sizes["price"], self._sizes.get("export_price"), cop)
        if not self.fields.general:
            return trade
        hub, sizes = self.hub, SimpleNamespace(**self._sizes)
        bought = dict.fromkeys(("power", "heat"), np.full_like(trade, dearest_fuel(hub)))
        for name, link in hub.all_connections.items():
            cost = link.costs(name, hub.co2_price)[0](sizes)
            for charge in map(self.billing.__getitem__, link.peaks(name)):
                share = np.minimum(self.days / charge.length, 1)
                cost = cost + charge.price_per_mw * share / self.step_hours
            sold = link.series(name)[1](sizes) + abs(link.export_fee)
            trade = np.maximum(trade, sold * bool(link.export_mw))
            carrier = "power" if name == "grid" else name
            least = bought.get(carrier, np.zeros_like(trade))
            bought[carrier] = np.maximum(least, cost * bool(link.import_mw))
        factors = {name: self.series[name].mean(axis=1) for name in self._others}
        return np.maximum(trade, dearest_route(hub, bought, factors))

    @cached_property
    def earnings(self) -> np.ndarray:
        """The most that a MWh taken from a load could earn or save elsewhere, on each row."""
        return highest_earnings(self.hub, self._sizes)

    def allows_shortage_price(self, price: float, test_days: bool) -> bool:
        """Whether shedding load never pays at `price`, on all days or without the test days."""
        rows = slice(None) if test_days else self._non_test_rows
        highest = np.maximum(self._trade, self.earnings)[rows].max(initial=0)
        return bool(price > max(highest, dearest_fuel(self.hub)))

    @property
    def supply_shortage_price(self) -> float:
        """The default shortage price if only the cost of supply counted, and not `earnings`."""
        trade = float(self._trade[self._non_test_rows].max(initial=0))
        return default_shortage_price(trade, dearest_fuel(self.hub))

    @cached_property
    def shortage_price(self) -> float:
        """The price of a MWh unserved or dumped: as set, or a default that ignores test days."""
        if self.set_shortage_price is not None:
            return float(self.set_shortage_price)
        earned = float(self.earnings[self._non_test_rows].max(initial=0))
        return self.supply_shortage_price if self.supply_shortage_price > earned else 2 * earned

    @cached_property
    def unit_price(self) -> float:
        """A typical price per MWh, by which planners and trainers scale money in any currency.

        It is the highest fuel cost, or without fuel the highest of the connections' mean prices
        outside the test days.
        """
        grid, rows = self.hub.grid, self._non_test_rows

        def fee(name: str) -> Any:
            series = self.hub.all_connections[name].fee(name)
            return self.series[series.name][rows] if series.name in self.series else series.default

        bought = self.series["price"][rows]
        sold = self.series.get("export_price", self.series["price"])[rows]
        trades = (
            (grid.import_mw, bought + fee("grid")),
            (grid.export_mw, sold - grid.export_fee),
        )
        means = [float(np.abs(prices).mean()) for mw, prices in trades if mw and len(rows)]
        for name in self.hub.connections if len(rows) else ():
            price = self.series.get(f"{name}_price", np.zeros_like(self.table[..., 0]))[rows]
            means.append(float(np.abs(price + fee(name)).mean()))
        return self.hub.unit_price(self.shortage_price, max(means, default=0.0))

    @cached_property
    def price_scale(self) -> float:
        """The scale of observed prices and of rewards, which reveals nothing about the days.

        It is the hub's `base_price`. On a general hub without fuel it is the stores' highest
        final price, or a share of the shortage price if that is less.
        """
        hub = self.hub
        # Adding outages to a task must not change its observations.
        further = set(self.fields.series) - set(self.outage_series)
        if not (hub.general or further) or hub.fuel_price:
            return hub.base_price
        final = max(store.final_price for store in hub.stores)
        return min(hub.unit_price(self.shortage_price), final or math.inf)

    @cached_property
    def unplayable(self) -> str | None:
        """Why some test days cannot be played, if their prices pass the default shortage price."""
        if not (count := int((self._trade >= self.shortage_price).sum())):
            return None
        return (
            f"Prices reach {self._trade.max():g} on {count} test day(s) of {self.name}, which is "
            f"not under the shortage price of {self.shortage_price:g}, so shedding load would pay. "
            "Test days do not move that default, since training would see it. Set shortage_price, "
            f"to {2 * self._trade.max():g} for example."
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The `notes` that are not warnings, plus any on late readings or the shortage price."""
        notes = tuple(note for note in self.notes if not note.startswith(WARNING))
        if self.readings == "previous":
            notes += (LATE_READINGS,)
        price = self.shortage_price
        if self.set_shortage_price is not None or price == DEFAULT_SHORTAGE_PRICE:
            return notes
        if price != self.supply_shortage_price:
            cause = "what a MWh can earn or save in a heat pump, a converter or a store"
            if self.hub.demands:
                cause = "what a MWh can save in a device, such as a flexible load or a building"
            return (*notes, f"The shortage price rose to {price:g}, twice {cause}.")
        fuel = price == 2 * dearest_fuel(self.hub)
        cause = "marginal fuel cost" if fuel else "price outside the test days"
        if self.billing and not fuel:
            cause += ", with the demand charges over one period"
        return (*notes, f"The shortage price rose to {price:g}, twice the highest {cause}.")
