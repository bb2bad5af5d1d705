"""Random outages of a device."""

from dataclasses import dataclass

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError

HOURS_A_YEAR = 8760


@dataclass(frozen=True)
class Outages:
    """How often a device fails, and for how long. No policy foresees a failure or a repair.

    Attributes:
        per_year: The mean number of outages in a year.
        mean_hours: Their mean length. A repair is equally likely in each period of an outage.
    """

    per_year: float
    mean_hours: float

    def __post_init__(self) -> None:
        set_number(self, "per_year", 0)
        set_number(self, "mean_hours", 0)

    @property
    def down_share(self) -> float:
        """The share of the time in which the device is out."""
        return self.per_year * self.mean_hours / HOURS_A_YEAR

    def chances(self, step_hours: float) -> tuple[float, float]:
        """The chance that a working device fails in a period, and that a failed one is repaired."""
        if self.mean_hours < step_hours:
            raise InputError(
                f"mean_hours ({self.mean_hours:g}) is shorter than a period of {step_hours:g} h."
            )
        starts = self.per_year * step_hours / HOURS_A_YEAR
        if starts + self.down_share > 1:
            raise InputError(
                f"{self.per_year:g} outages of {self.mean_hours:g} h do not fit into a year, with "
                "a working period between them."
            )
        return starts / (1 - self.down_share), step_hours / self.mean_hours
