"""A store of any carrier: a battery, a hot water tank, an ice store or a hydrogen tank."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.formula import Series
from flexeh_gym.hub.named import checked_name
from flexeh_gym.hub.statement import Statement, Stock, Variable


@dataclass(frozen=True)
class Store:
    """A store, equation (14) of the paper. Efficiencies of 1 give ideal storage, equation (3).

    Ratings are measured on the hub's side, and fractions are of the capacity. The series
    `NAME_available` scales both ratings.

    Attributes:
        capacity_mwh: The most that it holds.
        charge_mw: The most that it draws. In a task file, `power_mw` sets both ratings.
        discharge_mw: The most that it gives.
        charge_efficiency: The share of what it draws that is stored. In a task file, `efficiency`
            sets both.
        discharge_efficiency: The share of the energy taken out that reaches the hub.
        initial_fraction: The level at an episode's start.
        min_fraction: The lowest level allowed. Reported levels include the energy below it.
        loss_per_hour: Self-discharge: the share of the energy above the lowest level that is lost
            in an hour. It is taken at each period's start, before charging.
        wear_per_mwh: Paid on discharged energy.
        final_fraction: The level that an episode should end at.
        final_price: Paid in the last period, for each MWh by which the level ends under that.
        carrier: What a further store holds. The battery holds power, and the thermal store heat.
        max_fraction: The highest level allowed.
    """

    capacity_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_fraction: float = 0.5
    _: KW_ONLY
    min_fraction: float = 0.0
    loss_per_hour: float = 0.0
    wear_per_mwh: float = 0.0
    final_fraction: float = 0.0
    final_price: float = 0.0
    carrier: str | None = None
    max_fraction: float = 1.0

    def __post_init__(self) -> None:
        if self.carrier is not None:
            checked_name("carrier", self.carrier)
        for name in ("capacity_mwh", "charge_mw", "discharge_mw", "wear_per_mwh", "final_price"):
            set_number(self, name, 0)
        for name in ("charge_efficiency", "discharge_efficiency"):
            set_number(self, name, 0.01, 1)
        for name in ("initial_fraction", "min_fraction", "final_fraction", "loss_per_hour"):
            set_number(self, name, 0, 1)
        set_number(self, "max_fraction", 0, 1)
        for name in "min_fraction", "initial_fraction", "final_fraction":
            if getattr(self, name) > self.max_fraction:
                raise InputError(
                    f"{name} ({getattr(self, name):g}) is above max_fraction "
                    f"({self.max_fraction:g}), the highest level."
                )
        if self.loss_per_hour == 1:
            raise InputError("loss_per_hour is a share under 1: write 0.01 for 1% an hour.")
        if self.initial_fraction < self.min_fraction:
            raise InputError(
                f"initial_fraction ({self.initial_fraction:g}) is under min_fraction "
                f"({self.min_fraction:g}): a store cannot start below its floor."
            )

    @property
    def floor_mwh(self) -> float:
        """The lowest level."""
        return self.min_fraction * self.capacity_mwh

    @property
    def ceiling_mwh(self) -> float:
        """The highest level."""
        return self.max_fraction * self.capacity_mwh

    @property
    def final_mwh(self) -> float:
        """The level under which an episode's end costs `final_price`."""
        return self.final_fraction * self.capacity_mwh

    def power_range(self, level_mwh: ArrayLike, hours: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most net charging power that rating and level allow."""
        usable = self.ceiling_mwh - self.floor_mwh
        kept = (1 - self.loss_per_hour) ** hours
        stock = np.clip(np.subtract(level_mwh, self.floor_mwh), 0, usable) * kept
        room = (usable - stock) / (self.charge_efficiency * hours)
        supply = stock * self.discharge_efficiency / hours
        return -np.minimum(self.discharge_mw, supply), np.minimum(self.charge_mw, room)

    def reachable(self, level_mwh: float, hours: float) -> tuple[float, float]:
        """The lowest and the highest level that can be reached from `level_mwh` within `hours`."""
        kept = (level_mwh - self.floor_mwh) * (1 - self.loss_per_hour) ** hours
        low = self.floor_mwh + max(kept - hours * self.discharge_mw / self.discharge_efficiency, 0)
        high = level_mwh + hours * self.charge_mw * self.charge_efficiency
        return low, min(high, self.ceiling_mwh)

    def statement(self, name: str, carrier: str, can_fail: bool = True) -> Statement:
        """The store's variables, dynamics and cost, on the balance of `carrier`."""
        charge, discharge, level = (f"{name}_{part}" for part in ("charge", "discharge", "level"))
        inflow = {charge: self.charge_efficiency, discharge: -1 / self.discharge_efficiency}
        stock = Stock(
            level,
            inflow,
            self.loss_per_hour,
            self.final_mwh,
            self.final_price,
            initial_mwh=self.capacity_mwh * self.initial_fraction,
            rest_mwh=self.floor_mwh,
        )
        return Statement(
            name,
            (
                Variable(charge, 0.0, self.charge_mw, 0.0, {carrier: -1.0}),
                Variable(discharge, 0.0, self.discharge_mw, self.wear_per_mwh, {carrier: 1.0}),
                Variable(level, self.floor_mwh, self.ceiling_mwh),
            ),
            stock=stock,
            scheduled=self.carrier is None,
            available=Series(f"{name}_available", 1.0) if can_fail else None,
            either_or=(charge, discharge),
        )
