"""What a hub carries from one period to the next."""

import math
from dataclasses import dataclass

from flexeh_gym.hub.commitment import ChpState, Commitment


@dataclass(frozen=True)
class HubState:
    """A hub's state before a period. Each tuple follows the order of one of the hub's tables.

    Attributes:
        levels_mwh: The level of each of `Hub.all_stores`, and then of each of `Hub.demands`. A
            building's is its temperature in °C.
        on: For each of `Hub.commitments`, whether it ran in the period before.
        hold_hours: For each of those, how long it may not switch.
        inputs_mw: For each of `Hub.ramped`, its input in the period before.
        peaks_mw: For each of `Hub.peaks`, the highest import so far in the billing period.
    """

    levels_mwh: tuple[float, ...]
    on: tuple[bool, ...] = ()
    hold_hours: tuple[float, ...] = ()
    inputs_mw: tuple[float, ...] = ()
    peaks_mw: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, tuple(map(bool if name == "on" else float, values)))

    def values(self) -> list[float]:
        """All its parts in one list, in the order of `Layout.states`."""
        return [float(value) for part in vars(self).values() for value in part]

    def unit(self, index: int) -> ChpState:
        """The state of one unit that switches."""
        return ChpState(self.on[index], self.hold_hours[index])


def hold_left(switch: Commitment, on: bool, hours_so_far: float, step_hours: float) -> float:
    """The minimum up or down time left to a unit that has been `on` or off for `hours_so_far`.

    The period in which it switched counts in full.
    """
    left = switch.hold_periods(on, step_hours) - max(hours_so_far / step_hours, 1.0)
    return math.ceil(max(left, 0.0) - 1e-9) * step_hours
