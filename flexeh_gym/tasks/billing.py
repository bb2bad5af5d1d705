"""The calendar of demand charges: which periods count, and what share of a charge falls due.

Billing periods are local days, months or years. Times here are day numbers since 1970 on the
local calendar, with a fraction where an episode begins or ends within a local day.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub import DemandCharge
from flexeh_gym.hub.clock import MINUTES_PER_DAY, when
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.tasks.calendar import LocalCalendar, billing_period, days_after, standard_starts
from flexeh_gym.tasks.tariffs import Tariff


@dataclass(frozen=True, eq=False)
class Billing:
    """The calendar of one demand charge over a task's days (rows).

    Attributes:
        connection: The connection whose import it bills.
        counts: 1 in each period that is at least half in the charged times, as rows by periods.
        opens, closes: When each period's billing period begins and ends, as rows by periods.
        resets: Whether a period is the first of its billing period, as rows by periods.
        episodes: When the episode that starts on each row begins and ends. A task with a single
            episode has a single pair.
        splits_periods: Whether the charge's hours begin or end within a period.
    """

    connection: str
    charge: DemandCharge
    counts: np.ndarray
    opens: np.ndarray
    closes: np.ndarray
    resets: np.ndarray
    episodes: np.ndarray
    splits_periods: bool = False

    @property
    def price_per_mw(self) -> float:
        """The price of each MW of the peak, for a whole billing period."""
        return self.charge.price_per_mw

    @property
    def length(self) -> np.ndarray:
        """The days in the billing period that holds the noon of each row."""
        noon = self.opens.shape[1] // 2
        return self.closes[:, noon] - self.opens[:, noon]

    def rates(self, row: int, day: int) -> np.ndarray:
        """The charge per MW in each period of `row`, given that it is day `day` of its episode.

        An episode that covers part of a billing period pays that share of the charge.
        """
        start, end = self.episodes[(row - day) % len(self.episodes)]
        opens, closes = self.opens[row], self.closes[row]
        covered = np.maximum(np.minimum(closes, end) - np.maximum(opens, start), 0.0)
        return self.price_per_mw * covered / (closes - opens)


def _within_hours(charge: DemandCharge, local: np.ndarray) -> np.ndarray:
    """Whether the periods that start at these `local` times lie in the charge's hours."""
    hours, minute = when(charge.hours)[0, 0], local.astype(np.int64)
    middle = minute + MINUTES_PER_DAY // local.shape[-1] // 2
    return hours[minute % MINUTES_PER_DAY] | hours[middle % MINUTES_PER_DAY]


def row_starts(
    charge: DemandCharge, dates: np.ndarray, periods: int, calendar: LocalCalendar
) -> np.ndarray:
    """The day numbers at which the rows `dates` begin, for prorating a charge over an episode.

    A row begins at its date, unless a billing period opens on that date. It then begins within the
    local day in progress, at the share of that day's charged hours that has already passed.
    """
    if calendar.zone is None:
        return dates.astype(float)
    around = days_after(dates[:, None], [-1, 0, 1]).ravel()
    local = calendar.local(standard_starts(around, periods))
    days = local.astype("M8[D]").reshape(len(dates), -1)
    today = days[:, periods]
    charged = _within_hours(charge, local).reshape(days.shape) & (days == today[:, None])
    gone_by = charged[:, :periods].sum(axis=1) / np.maximum(charged.sum(axis=1), 1)
    opens = billing_period(dates, charge.per)[0] == dates
    return np.where(opens, today.astype(float) + gone_by, dates.astype(float))


def undated_billing(connection: str, charge: DemandCharge, shape: tuple[int, ...]) -> Billing:
    """The `Billing` of a charge on days without dates, each of which is a billing period."""
    times, periods = Tariff(charge.counted() * 1.0), shape[1]
    if charge.per != "day" or times.needs_dates:
        raise InputError(
            "demand_charges by the month, the year or the weekday need a calendar, but this "
            'task\'s days have no dates. Give dated series, or start from the base "rts".'
        )
    shares = times.on_any_day(periods)
    return Billing(
        connection,
        charge,
        counts=np.broadcast_to(shares >= 0.5, shape) * 1.0,
        opens=np.zeros(shape),
        closes=np.ones(shape),
        resets=np.broadcast_to(np.arange(periods) == 0, shape),
        episodes=np.array([[0.0, 1.0]]),
        splits_periods=bool((shares % 1).any()),
    )


def dated_billing(
    connection: str,
    charge: DemandCharge,
    dates: np.ndarray,
    periods: int,
    days: int,
    calendar: LocalCalendar,
    in_standard_time: bool = False,
) -> Billing:
    """The `Billing` of a charge on the rows `dates`, for episodes that last `days` days.

    With `in_standard_time`, billing periods begin at standard midnight, as up to version 0.3.0.
    """
    shares = Tariff(charge.counted() * 1.0).on(dates, periods, calendar)
    if in_standard_time:
        calendar = LocalCalendar()
    starts = standard_starts(dates, periods)
    step = np.timedelta64(MINUTES_PER_DAY // periods, "m")
    # The period before each row tells whether the row begins with a new billing period.
    local = calendar.local(np.hstack([starts[:, :1] - step, starts]))
    opens, closes = billing_period(local.astype("M8[D]"), charge.per)
    ends = (row_starts(charge, days_after(dates, n), periods, calendar) for n in (0, days))
    return Billing(
        connection,
        charge,
        counts=(shares >= 0.5) * 1.0,
        opens=opens[:, 1:].astype(float),
        closes=closes[:, 1:].astype(float),
        resets=opens[:, 1:] != opens[:, :-1],
        episodes=np.column_stack(list(ends)),
        splits_periods=bool((shares % 1).any()),
    )


def billed_off_row(
    charge: DemandCharge, dates: np.ndarray, periods: int, calendar: LocalCalendar
) -> np.ndarray:
    """Which periods in the charge's hours are not in the billing period of their row's date.

    The rows are `dates` and those before them, since both decide what an episode pays.
    """
    rows = np.union1d(days_after(dates, -1), dates)
    local = calendar.local(standard_starts(rows, periods))
    opens = billing_period(local.astype("M8[D]"), charge.per)[0]
    return _within_hours(charge, local) & (opens != billing_period(rows, charge.per)[0][:, None])


def by_connection(billing: Mapping[str, Billing]) -> dict[str, list[str]]:
    """The names of the peaks that are billed, for each connection that has any."""
    peaks: dict[str, list[str]] = {}
    for peak, own in billing.items():
        peaks.setdefault(own.connection, []).append(peak)
    return peaks


def billing_day(billing: Mapping[str, Billing], row: int, day: int) -> dict[str, np.ndarray]:
    """Each charge's series on `row`, given that it is day `day` of its episode."""
    series: dict[str, np.ndarray] = {}
    for peak, charge in billing.items():
        resets = charge.resets[row].astype(float)
        if day == 0:
            resets[0] = 0.0
        values = charge.rates(row, day), charge.counts[row].copy(), resets
        series |= dict(zip(billing_series(peak), values, strict=True))
    return series
