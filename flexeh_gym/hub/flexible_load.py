"""Loads that can wait: an appliance, or a charging point for vehicles."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.clock import when
from flexeh_gym.hub.formula import Series, linear
from flexeh_gym.hub.named import checked_name
from flexeh_gym.hub.statement import Penalty, Statement, Stock, Variable

_EVERY_DAY = "mon-sun", "jan-dec"


class SessionSeries(NamedTuple):
    """The series that describe a load's sessions. Their defaults mean that there is no session.

    Attributes:
        session: 1 in the periods of a session.
        need: The MWh that the session needs in all.
        hours_left: The hours from the period's start until the session ends.
        resets: 1 in each period that does not continue a session.
        due: The lowest level at which the period can end without a penalty. It is the need in a
            session's last period, and `-lend_mwh` otherwise.
    """

    session: Series
    need: Series
    hours_left: Series
    resets: Series
    due: Series


@dataclass(frozen=True)
class FlexibleLoad:
    """A load with sessions, each of which needs some energy between its arrival and its departure.

    Its level is the energy that the present session has received. The sessions come from the task,
    unless `energy_mwh` and `hours` define one that recurs at fixed times.

    Attributes:
        max_mw: The most that it draws.
        miss_price: Paid in a session's last period, for each MWh that it still needs.
        carrier: The carrier that it draws.
        efficiency: The efficiency of charging, and also of discharging.
        discharge_mw: The most that a vehicle gives back.
        lend_mwh: How far a vehicle may fall below its level on arrival.
        wear_per_mwh: Paid on the energy given back.
        energy_mwh: The energy needed by a session that recurs at fixed times.
        hours: That session's arrival and departure, in local time. It may span midnight.
        weekdays: The days on which it arrives.
        months: The months in which it arrives.
    """

    max_mw: float
    miss_price: float
    _: KW_ONLY
    carrier: str = "power"
    efficiency: float = 1.0
    discharge_mw: float = 0.0
    lend_mwh: float = 0.0
    wear_per_mwh: float = 0.0
    energy_mwh: float | None = None
    hours: tuple[float, float] | None = None
    weekdays: str | tuple[str, ...] = _EVERY_DAY[0]
    months: str | tuple[str, ...] = _EVERY_DAY[1]

    def __post_init__(self) -> None:
        checked_name("carrier", self.carrier)
        for name in "max_mw", "miss_price", "discharge_mw", "lend_mwh", "wear_per_mwh":
            set_number(self, name, 0)
        set_number(self, "efficiency", 0.01, 1)
        for name in "weekdays", "months":
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.energy_mwh is None:
            if self.hours is not None or (self.weekdays, self.months) != _EVERY_DAY:
                raise InputError("A session by hours, weekdays or months needs energy_mwh.")
            return
        set_number(self, "energy_mwh", 0)
        hours = (0, 24) if self.hours is None else self.hours
        when(hours, self.weekdays, self.months)
        object.__setattr__(self, "hours", tuple(map(float, hours)))

    def series(self, name: str) -> SessionSeries:
        """The session series of the load `name`."""
        return SessionSeries(
            Series(f"{name}_session", 0.0, "share"),
            Series(f"{name}_need", 0.0, "energy"),
            Series(f"{name}_hours_left", 0.0, "duration"),
            Series(f"{name}_resets", 1.0, "share"),
            Series(f"{name}_due", 0.0 - self.lend_mwh, "energy"),
        )

    def session_values(
        self, name: str, need: Any, hours_left: Any, arrives: Any, hours: Any
    ) -> dict[str, np.ndarray]:
        """The session series for periods of length `hours`. `hours_left` is 0 between sessions."""
        on = np.greater(hours_left, 0)
        leaves = on & np.less(hours_left, np.multiply(hours, 1 + 1e-6))
        due = np.where(leaves, need, 0.0 - self.lend_mwh)
        values = on, on * need, on * hours_left, ~on | arrives, due
        pairs = zip(self.series(name), values, strict=True)
        return {series.name: np.asarray(value, float) for series, value in pairs}

    def usual_mw(self, name: str, now: Mapping[str, Any], hours: float) -> np.ndarray:
        """Business as usual, given an observation's fields: full power until the need is met."""
        return np.clip(now[f"{name}_needed"] / (self.efficiency * hours), 0.0, self.max_mw)

    def statement(self, name: str) -> Statement:
        """The load as a stock whose level is reset to 0 at each arrival."""
        charge, discharge, level = (f"{name}_{part}" for part in ("charge", "discharge", "level"))
        series = self.series(name)
        need, resets, due = (linear(0.0, (1.0, x)) for x in (series.need, *series[3:]))
        stock = Stock(
            level,
            {charge: self.efficiency, discharge: -1 / self.efficiency},
            loss_per_hour=0.0,
            final_mwh=0.0,
            final_price=0.0,
            resets=resets,
            penalties=(Penalty(f"{name}_missed", due, self.miss_price),),
            affine_action=True,
        )
        return Statement(
            name,
            (
                Variable(charge, 0.0, self.max_mw, 0.0, {self.carrier: -1.0}),
                Variable(discharge, 0.0, self.discharge_mw, self.wear_per_mwh, {self.carrier: 1.0}),
                Variable(level, 0.0 - self.lend_mwh, need),
            ),
            stock=stock,
            available=series.session,
            either_or=(charge, discharge),
        )
