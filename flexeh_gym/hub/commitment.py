"""The rules for switching a unit on and off."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from flexeh_gym.checks import flag, set_number

_MAX_HOLD_HOURS = 8784


class ChpState(NamedTuple):
    """Whether a unit ran in the period before, and for how many more hours it may not switch."""

    on: bool = True
    hold_hours: float = 0.0


@dataclass(frozen=True)
class Commitment:
    """Unit commitment: lets a unit switch off. While off, it gives nothing and has no fixed cost.

    Attributes:
        start_cost: Paid in each period that is on after one that was off.
        min_up_hours: How long it must stay on after a start, rounded up to whole periods. The end
            of an episode cuts this time short at no cost.
        min_down_hours: How long it must stay off after a stop, with the same rules.
        initially_on: Whether it is on before an episode's first period. It may switch at once.
    """

    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    initially_on: bool = True

    def __post_init__(self) -> None:
        set_number(self, "start_cost", 0)
        set_number(self, "min_up_hours", 0, _MAX_HOLD_HOURS)
        set_number(self, "min_down_hours", 0, _MAX_HOLD_HOURS)
        object.__setattr__(self, "initially_on", flag("initially_on", self.initially_on))

    def hold_periods(self, on: bool, step_hours: float) -> int:
        """The minimum up time if `on`, else down time, in periods, counting that of the switch."""
        hours = self.min_up_hours if on else self.min_down_hours
        return max(1, math.ceil(hours / step_hours - 1e-9))

    def after(self, state: ChpState, wanted: bool, step_hours: float) -> ChpState:
        """The state one period later, if the policy asks for on (`wanted` is true) or off."""
        held = round(state.hold_hours / step_hours)
        if held or wanted == state.on:
            return ChpState(state.on, max(held - 1, 0) * step_hours)
        return ChpState(bool(wanted), (self.hold_periods(wanted, step_hours) - 1) * step_hours)
