"""The logarithmic axis on which regrets are drawn: they span four decades."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from flexeh_gym.leaderboard.sections import Point

_FLOOR_PCT = 0.001


@dataclass(frozen=True)
class RegretAxis:
    """A logarithmic axis from `low` to `high`, in % or in money."""

    low: float
    high: float

    @classmethod
    def of(cls, points: Iterable[Point]) -> "RegretAxis":
        """An axis that holds every score and every upper end of an interval."""
        known = list(points)
        regrets = [max(point.value, _FLOOR_PCT) for point in known] or [1.0]
        ends = [point.ends[1] for point in known if point.ends]
        low = 10.0 ** math.floor(math.log10(max(min(regrets) / 1.5, _FLOOR_PCT)))
        return cls(low, max(1.3 * max(regrets + ends), 13 * low))

    @property
    def ticks(self) -> list[float]:
        """The powers of ten on it."""
        first, last = round(math.log10(self.low)), math.floor(math.log10(self.high))
        return [10.0**power for power in range(first, last + 1)]

    @property
    def labels(self) -> list[str]:
        """A label for each tick. On a long axis every second one is blank, so that none touch."""
        every = 1 if len(self.ticks) <= 4 else 2
        return ["" if round(math.log10(tick)) % every else f"{tick:,.12g}" for tick in self.ticks]

    def share(self, value: float) -> float:
        """The position of `value` on the axis, from 0 to 1."""
        return math.log(max(value, self.low) / self.low) / math.log(self.high / self.low)
