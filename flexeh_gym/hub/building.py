"""A building: one thermal mass, whose temperature should stay within a comfort band."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from flexeh_gym.checks import number, set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.formula import Series, linear, value_of
from flexeh_gym.hub.statement import Penalty, Statement, Stock, Variable

OUTDOOR = Series("outdoor_temperature", 0.0, "temperature")
# In °C. Anything above is likely in kelvin.
TEMPERATURE_RANGE = -100.0, 200.0
_LEAST_TIME_CONSTANT_HOURS = 0.05


@dataclass(frozen=True)
class Building:
    """A thermal mass that draws `heat` and `cold`, and exchanges heat with the outdoors.

    It needs the series `outdoor_temperature` in °C, and may have `NAME_gains` in MW.

    Attributes:
        capacity_mwh_per_k: The heat that warms it by one kelvin.
        loss_mw_per_k: The heat that it loses for each kelvin above the outdoor temperature.
        comfort_c: The lowest and the highest comfortable temperature. The series `NAME_low_c` and
            `NAME_high_c` override them.
        discomfort_price: Paid for each kelvin and hour by which a period ends outside that band.
        heating_mw: The most `heat` that it draws.
        cooling_mw: The most `cold` that it draws.
        initial_c: The temperature at an episode's start. By default the middle of `comfort_c`.
    """

    capacity_mwh_per_k: float
    loss_mw_per_k: float
    comfort_c: tuple[float, float]
    discomfort_price: float
    _: KW_ONLY
    heating_mw: float = 0.0
    cooling_mw: float = 0.0
    initial_c: float | None = None

    def __post_init__(self) -> None:
        sizes = "capacity_mwh_per_k", "loss_mw_per_k", "heating_mw", "cooling_mw"
        for name in *sizes, "discomfort_price":
            set_number(self, name, 0)
        if self.capacity_mwh_per_k <= _LEAST_TIME_CONSTANT_HOURS * self.loss_mw_per_k:
            raise InputError(
                "capacity_mwh_per_k over loss_mw_per_k is the time in which the building cools, "
                f"and must be above {_LEAST_TIME_CONSTANT_HOURS:g} hours. Check their units."
            )
        band: Any = self.comfort_c
        if not isinstance(band, list | tuple) or len(band) != 2:
            raise InputError(f"comfort_c must be two temperatures, such as [19, 23], not {band!r}.")
        low, high = (number("Each of comfort_c", end, *TEMPERATURE_RANGE) for end in band)
        if low > high:
            raise InputError(f"comfort_c = [{low:g}, {high:g}] is upside down: put {high:g} first.")
        object.__setattr__(self, "comfort_c", (low, high))
        if self.initial_c is not None:
            set_number(self, "initial_c", *TEMPERATURE_RANGE)

    def band(self, name: str) -> tuple[Series, Series]:
        """The lowest and the highest comfortable temperature of the building `name`."""
        low, high = self.comfort_c
        return Series(f"{name}_low_c", low, OUTDOOR.kind), Series(
            f"{name}_high_c", high, OUTDOOR.kind
        )

    def usual_mw(self, name: str, now: Mapping[str, Any], hours: float) -> np.ndarray:
        """The power of a thermostat: the least that keeps the temperature in the comfort band.

        `now` holds an observation's fields. Cooling is negative.
        """
        stock, series = self._stock(name), SimpleNamespace(**now)
        flow_hours = stock.flow_hours(hours)
        left_alone = stock.kept(hours) * now[stock.level]
        left_alone = left_alone - flow_hours * value_of(stock.outflow, series)
        wanted = np.clip(left_alone, *(end(series) for end in self.band(name)))
        power = (wanted - left_alone) * self.capacity_mwh_per_k / flow_hours
        return np.clip(power, -self.cooling_mw, self.heating_mw)

    def _stock(self, name: str) -> Stock:
        per_mwh, price = 1 / self.capacity_mwh_per_k, self.discomfort_price
        rate, gains = self.loss_mw_per_k * per_mwh, Series(f"{name}_gains", 0.0, "power")
        low, high = (linear(0.0, (1.0, end)) for end in self.band(name))
        return Stock(
            f"{name}_temperature",
            {f"{name}_heating": per_mwh, f"{name}_cooling": -per_mwh},
            loss_per_hour=-math.expm1(-rate),
            final_mwh=0.0,
            final_price=0.0,
            initial_mwh=sum(self.comfort_c) / 2 if self.initial_c is None else self.initial_c,
            outflow=linear(0.0, (-rate, OUTDOOR), (-per_mwh, gains)),
            continuous_loss=True,
            penalties=(
                Penalty(f"{name}_too_cold", low, price, hourly=True),
                Penalty(f"{name}_too_warm", high, price, above=True, hourly=True),
            ),
            affine_action=True,
        )

    def statement(self, name: str) -> Statement:
        """The building as a stock whose level is its temperature, in °C and not in MWh."""
        stock = self._stock(name)
        heating, cooling = stock.inflow
        # A building without cooling must not add the carrier `cold` to its hub.
        cooled_by = "cold" if self.cooling_mw else "heat"
        return Statement(
            name,
            (
                Variable(heating, 0.0, self.heating_mw, 0.0, {"heat": -1.0}),
                Variable(cooling, 0.0, self.cooling_mw, 0.0, {cooled_by: -1.0}),
                Variable(stock.level, -math.inf, math.inf),
            ),
            stock=stock,
            either_or=(heating, cooling),
        )
