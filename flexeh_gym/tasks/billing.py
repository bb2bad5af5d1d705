"""The calendar of demand charges: which periods count, and what share of a charge falls due."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub import DemandCharge
from flexeh_gym.hub.demand_charge import BILLING_PERIODS, billing_series
from flexeh_gym.tasks.tariffs import Tariff


@dataclass(frozen=True, eq=False)
class Billing:
    """The calendar of one demand charge over a task's days (rows).

    Attributes:
        counts: 1 in each period of which at least half counts, as rows by periods.
        before: The days of its billing period that lie before each row.
        length: The days in each row's billing period.
    """

    price_per_mw: float
    counts: np.ndarray
    before: np.ndarray
    length: np.ndarray

    def rate(self, row: int, day: int, days: int) -> float:
        """The charge per MW on `row`, pro rata to the episode's share of the billing period."""
        before, length = self.before[row], self.length[row]
        covered = min(before, day) + min(length - before, days - day)
        return float(self.price_per_mw * covered / length)


def billing_of(
    charge: DemandCharge,
    dates: np.ndarray | None,
    shape: tuple[int, ...],
    clock: tuple[int, dt.tzinfo | None],
) -> Billing:
    """Build a charge's `Billing` on days of `shape`. `clock` is their UTC offset and zone."""
    times, (rows, periods) = Tariff(charge.counted() * 1.0), shape
    if dates is None:
        if charge.per != "day" or times.needs_dates:
            raise InputError(
                "demand_charges by the month, the year or the weekday need a calendar, but this "
                'task\'s days have no dates. Give dated series, or start from the base "rts".'
            )
        shares, before, length = times.on_any_day(periods), np.zeros(rows), np.ones(rows)
    else:
        shares, period = times.on(dates, periods, *clock), dates.astype(BILLING_PERIODS[charge.per])
        first, next_first = period.astype("M8[D]"), (period + 1).astype("M8[D]")
        before, length = (dates - first).astype(float), (next_first - first).astype(float)
    return Billing(charge.price_per_mw, np.broadcast_to(shares >= 0.5, shape) * 1.0, before, length)


def billing_day(
    billing: Mapping[str, Billing], row: int, day: int, days: int
) -> dict[str, np.ndarray]:
    """Each charge's series on `row`, where that is day `day` of an episode of `days`."""
    series: dict[str, np.ndarray] = {}
    for peak, charge in billing.items():
        counts = charge.counts[row].copy()
        rate, resets = np.full_like(counts, charge.rate(row, day, days)), np.zeros_like(counts)
        resets[0] = day > 0 and charge.before[row] == 0
        series |= dict(zip(billing_series(peak), (rate, counts, resets), strict=True))
    return series
