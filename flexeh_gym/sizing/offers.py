"""The `[sizing]` table: which devices can be bought, at what price, and how large."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flexeh_gym.checks import number
from flexeh_gym.errors import InputError, unknown
from flexeh_gym.hub import Hub
from flexeh_gym.hub.tables import checked_table
from flexeh_gym.tasks.task import Task

# Sizes in MW and MWh, by keys such as `battery_mw` and `battery_mwh`.
Sizes = Mapping[str, float]

RENEWABLES = ("solar", "wind")
_KEYS = ("cost_per_mw", "years", "upkeep_share", "max_mw")
_LIMITS: tuple[str, ...] = ("max_mw", "max_mwh")
_STORE_KEYS = ("cost_per_mwh", "hours", "max_mwh")
# Without a limit, a rating may reach this multiple of the highest load, and a store may hold that
# rating for this many hours.
_DEFAULT_LOADS, _DEFAULT_HOURS = 10, 24
_DIGITS = 3
_EXAMPLE = "interest = 0.06 and battery = { cost_per_mwh = 250000, hours = 2, years = 15 }"


def annuity(interest: float, years: float) -> float:
    """The share of an investment that each year must pay, to repay it with interest in `years`."""
    if not interest:
        return 1 / years
    return interest / -math.expm1(-years * math.log1p(interest))


def rounded_up(size: float) -> float:
    """`size` to three digits. Rounding down could leave a device too small for the peak load."""
    if size <= 0:
        return 0.0
    decimals = _DIGITS - 1 - math.floor(math.log10(size))
    return round(math.ceil(size * 10.0**decimals - 1e-4) / 10.0**decimals, decimals)


@dataclass(frozen=True)
class Offer:
    """A device that can be bought in any size up to its limits.

    Attributes:
        kind: "store", "converter", "heat_pump", "boiler" or "renewable".
        hours: A store's capacity over its rating, or None if the two are chosen apart.
        min_mw: The smallest rating that can be built, which is the device's least input or output.
        given_limits: The keys among `max_mw` and `max_mwh` that the table has.
    """

    name: str
    kind: str
    cost_per_mw: float
    cost_per_mwh: float
    years: float
    upkeep_share: float
    hours: float | None
    min_mw: float
    max_mw: float
    max_mwh: float
    given_limits: tuple[str, ...]

    @property
    def mw(self) -> str:
        """The key of its rating among a design's sizes."""
        return f"{self.name}_mw"

    @property
    def mwh(self) -> str:
        """The key of a store's capacity among a design's sizes."""
        return f"{self.name}_mwh"

    @property
    def prices(self) -> dict[str, float]:
        """The price of a unit of each of its sizes."""
        capacity = {self.mwh: self.cost_per_mwh} if self.kind == "store" else {}
        return capacity | {self.mw: self.cost_per_mw}

    @property
    def limits(self) -> dict[str, float]:
        """The most that each of its sizes may be."""
        capacity = {self.mwh: self.max_mwh} if self.kind == "store" else {}
        return capacity | {self.mw: self.max_mw}

    def investment(self, sizes: Sizes) -> float:
        """What it costs to buy in these sizes."""
        return sum(price * sizes[key] for key, price in self.prices.items())

    def buildable(self, sizes: Sizes) -> dict[str, float]:
        """Its part of `sizes`, rounded up and kept within its limits."""
        if not all(sizes[key] > 0 for key in self.limits):
            return dict.fromkeys(self.limits, 0.0)
        mw = min(max(rounded_up(sizes[self.mw]), self.min_mw), self.max_mw)
        if self.kind != "store":
            return {self.mw: mw}
        mwh = rounded_up(sizes[self.mwh]) if self.hours is None else round(self.hours * mw, 12)
        return {self.mwh: min(mwh, self.max_mwh), self.mw: mw}


@dataclass(frozen=True)
class Offers:
    """A checked `[sizing]` table."""

    interest: float
    devices: tuple[Offer, ...]

    @property
    def limits(self) -> dict[str, float]:
        """The most that each size may be."""
        return {key: limit for offer in self.devices for key, limit in offer.limits.items()}

    @property
    def nothing(self) -> dict[str, float]:
        """The sizes of buying nothing."""
        return dict.fromkeys(self.limits, 0.0)

    @property
    def yearly_prices(self) -> dict[str, float]:
        """What a unit of each size costs a year: its annuity and its upkeep."""
        return {
            key: price * (annuity(self.interest, offer.years) + offer.upkeep_share)
            for offer in self.devices
            for key, price in offer.prices.items()
        }

    @property
    def longest_life(self) -> float:
        """The years over which a net present value is counted."""
        return max(offer.years for offer in self.devices)

    def investment(self, sizes: Sizes) -> float:
        """What these sizes cost to buy."""
        return sum(offer.investment(sizes) for offer in self.devices)

    def upkeep(self, sizes: Sizes) -> float:
        """What these sizes cost a year to maintain."""
        return sum(offer.upkeep_share * offer.investment(sizes) for offer in self.devices)

    def yearly_cost(self, sizes: Sizes) -> float:
        """The annuities and the upkeep of these sizes."""
        return sum(price * sizes[key] for key, price in self.yearly_prices.items())

    def buildable(self, sizes: Sizes) -> dict[str, float]:
        """`sizes`, rounded up and kept within their limits."""
        return {k: size for offer in self.devices for k, size in offer.buildable(sizes).items()}


def _kind_of(name: str, hub: Hub) -> str:
    kinds = dict.fromkeys(hub.all_stores, "store") | dict.fromkeys(hub.converters, "converter")
    kinds |= {"heat_pump": "heat_pump", "boiler": "boiler"}
    if name in RENEWABLES:
        installed = getattr(hub, f"{name}_mw")
        if name in kinds and installed:
            raise InputError(
                f"sizing.{name} could mean the hub's {name}_mw or its {kinds[name]} of that name. "
                f"Rename the {kinds[name]}."
            )
        if name not in kinds and not installed:
            raise InputError(
                f"sizing.{name} needs [hub] {name}_mw above 0: the installed capacity that gives "
                f"the series {name}. Other sizes scale that series."
            )
        return kinds.get(name, "renewable")
    if name == "chp":
        raise InputError(
            "sizing.chp: the CHP has an operating region and no single size. Describe it as a "
            "converter, in [hub.converters], to size it."
        )
    if name not in kinds:
        raise unknown("device in [sizing]", name, [*kinds, *RENEWABLES])
    return kinds[name]


def _positive(key: str, value: Any) -> float:
    if isinstance(value, int | float) and value <= 0:
        raise InputError(f"{key} must be above 0, not {value!r}.")
    return number(key, value, 0)


def _share(key: str, value: Any) -> float:
    if (share := number(key, value, 0)) >= 1:
        raise InputError(f"{key} is a share under 1: write {share / 100:g} for {share:g}% a year.")
    return share


def _store_limits(given: Sizes, hours: float | None, task: Task) -> tuple[float, float]:
    """The highest rating and capacity. A default never binds before a limit that is given."""
    mw, mwh = given.get("max_mw", math.inf), given.get("max_mwh", math.inf)
    if not given:
        mw = rounded_up(_DEFAULT_LOADS * task.fields.unit_mw)
    if hours is not None:
        return min(mw, mwh / hours), min(mwh, mw * hours)
    default_mw = _DEFAULT_LOADS * task.fields.unit_mw
    if math.isinf(mw):
        mw = rounded_up(max(default_mw, 2 * mwh / task.step_hours))
    if math.isinf(mwh):
        mwh = rounded_up(_DEFAULT_HOURS * max(default_mw, mw))
    return mw, mwh


def _rating_range(name: str, kind: str, given: Sizes, task: Task) -> tuple[float, float]:
    """The least and the highest rating of a device that is no store."""
    hub, least, curve_end = task.hub, 0.0, math.inf
    if kind == "boiler":
        least = hub.boiler.min_mw
    elif kind == "converter":
        least, curve = hub.converters[name].min_mw, hub.converters[name].cost_curve
        curve_end = curve[-1][0] if curve else math.inf
    default = rounded_up(_DEFAULT_LOADS * max(task.fields.unit_mw, least))
    most = given.get("max_mw", min(default, curve_end))
    if 0 < most < least:
        raise InputError(f"sizing.{name}.max_mw ({most:g}) is under the min_mw of {least:g}.")
    if most > curve_end:
        raise InputError(
            f"sizing.{name}.max_mw is {most:g}, but the cost_curve of {name} ends at "
            f"{curve_end:g} MW. Extend the curve, or lower the limit."
        )
    return least, most


def _offer(name: str, value: Any, task: Task) -> Offer:
    kind, where = _kind_of(name, task.hub), f"sizing.{name}"
    table = checked_table(value, where, _STORE_KEYS + _KEYS if kind == "store" else _KEYS)
    price = "cost_per_mwh" if kind == "store" else "cost_per_mw"
    for key, meaning in (price, "the price of the device"), ("years", "the life of the device"):
        if key not in table:
            raise InputError(f"{where}.{key} is missing: {meaning}.")
    hours = _positive(f"{where}.hours", table["hours"]) if "hours" in table else None
    given = {key: number(f"{where}.{key}", table[key], 0) for key in _LIMITS if key in table}
    if kind == "store":
        min_mw, (max_mw, max_mwh) = 0.0, _store_limits(given, hours, task)
    else:
        max_mwh, (min_mw, max_mw) = 0.0, _rating_range(name, kind, given, task)
    return Offer(
        name,
        kind,
        cost_per_mw=number(f"{where}.cost_per_mw", table.get("cost_per_mw", 0), 0),
        cost_per_mwh=number(f"{where}.cost_per_mwh", table.get("cost_per_mwh", 0), 0),
        years=_positive(f"{where}.years", table["years"]),
        upkeep_share=_share(f"{where}.upkeep_share", table.get("upkeep_share", 0)),
        hours=hours,
        min_mw=min_mw,
        max_mw=max_mw,
        max_mwh=max_mwh,
        given_limits=tuple(given),
    )


def offers_of(task: Task) -> Offers:
    """Check the task's `[sizing]` table against its hub."""
    if not task.sizing:
        raise InputError(
            f"{task.label} has no [sizing] table, which names the devices to size and their "
            f"prices. An example is {_EXAMPLE}."
        )
    table = dict(task.sizing)
    if "interest" not in table:
        raise InputError("sizing.interest is missing: the yearly rate, such as 0.06 for 6%.")
    interest = _share("sizing.interest", table.pop("interest"))
    if not table:
        raise InputError(f"[sizing] names no device. An example is {_EXAMPLE}.")
    return Offers(interest, tuple(_offer(name, value, task) for name, value in table.items()))
