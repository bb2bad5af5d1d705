"""A charge on the highest import of a day, a month or a year."""

from dataclasses import dataclass

import numpy as np

from flexeh_gym.checks import choice, set_number
from flexeh_gym.hub.clock import when

BILLING_PERIODS = ("day", "month", "year")


@dataclass(frozen=True)
class DemandCharge:
    """A fee on the peak import of each billing period, paid in the time steps that raise the peak.

    An episode that covers only some days of a billing period pays that share of the fee.

    Attributes:
        price_per_mw: The price of each MW of the peak above `free_mw`.
        per: The billing period: a "day", "month" or "year" of the local calendar.
        free_mw: The peak up to which nothing is charged.
        hours: The hours of the local clock that count, as a start and an end.
        weekdays: The weekdays that count, such as "mon-fri".
        months: The months that count, such as "nov-feb".
    """

    price_per_mw: float
    per: str
    free_mw: float = 0.0
    hours: tuple[float, float] = (0.0, 24.0)
    weekdays: str | tuple[str, ...] = "mon-sun"
    months: str | tuple[str, ...] = "jan-dec"

    def __post_init__(self) -> None:
        set_number(self, "price_per_mw", 0)
        set_number(self, "free_mw", 0)
        choice("value of per", self.per, BILLING_PERIODS)
        self.counted()
        object.__setattr__(self, "hours", tuple(map(float, self.hours)))
        for key in "weekdays", "months":
            if isinstance(names := getattr(self, key), list):
                object.__setattr__(self, key, tuple(names))

    def counted(self) -> np.ndarray:
        """The times that count, as a mask of months by weekdays by minutes of the day."""
        return when(self.hours, self.weekdays, self.months)


def billing_series(peak: str) -> tuple[str, str, str]:
    """The names of the three series that the calendar provides for the charge on `peak`.

    The rate is the price of a MW of peak in this episode. The other two are 1 in the periods that
    count towards the peak, and 1 in the first period of a new billing period within the episode.
    """
    return f"{peak}_rate", f"{peak}_counts", f"{peak}_resets"
