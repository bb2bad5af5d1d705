"""The site's local calendar, in which users state all dates and times of day.

A task stores its series in rows of 24 hours of standard time. In summer a local day therefore
begins in the last hour of the row before. This module is the only place that converts between
the two. Times are naive `datetime64` values, in standard or local time as their names say.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.hub.clock import MINUTES_PER_DAY

ONE_DAY = np.timedelta64(1, "D")


def days_after(date: Any, count: Any) -> Any:
    """The date `count` days after `date`. Either may be an array."""
    return np.asarray(date, "M8[D]") + np.asarray(count) * ONE_DAY


def standard_starts(dates: np.ndarray, periods: int) -> np.ndarray:
    """The standard time at which each period of the rows `dates` starts, as rows by periods."""
    return dates[:, None] + np.arange(periods) * np.timedelta64(MINUTES_PER_DAY // periods, "m")


def billing_period(dates: np.ndarray, per: str) -> tuple[np.ndarray, np.ndarray]:
    """The first date of the day, month or year that holds each date, and that of the next."""
    unit = {"day": "D", "month": "M", "year": "Y"}[per]
    first = dates.astype(f"M8[{unit}]")
    following = first + np.ones((), f"m8[{unit}]")
    return first.astype("M8[D]"), following.astype("M8[D]")


@dataclass(frozen=True)
class LocalCalendar:
    """Converts between a task's rows and the site's clocks.

    Attributes:
        utc_offset_minutes: The offset of the standard time in which the rows are cut.
        zone: The site's time zone. Without one, local time is standard time.
    """

    utc_offset_minutes: int = 0
    zone: dt.tzinfo | None = None

    @property
    def standard_zone(self) -> dt.timezone:
        """Standard time, as a zone with a fixed offset."""
        return dt.timezone(dt.timedelta(minutes=self.utc_offset_minutes))

    def local(self, standard: np.ndarray) -> np.ndarray:
        """What the site's clocks show at these standard times, to the minute."""
        if self.zone is None:
            return standard.astype("M8[m]")
        import pandas as pd

        times = pd.DatetimeIndex(standard.ravel()).tz_localize(self.standard_zone)
        shown = times.tz_convert(self.zone).tz_localize(None)
        return shown.to_numpy().astype("M8[m]").reshape(standard.shape)

    def standard(self, local: Any) -> tuple[Any, Any]:
        """The earlier and the later standard time at which the clocks show each `local` time.

        All three are pandas indexes. The two results differ in the hour that autumn repeats, and
        are NaT in the hour that spring skips.
        """
        if self.zone is None:
            return local, local
        one, other = (
            local.tz_localize(self.zone, np.full(len(local), summer), "NaT")
            .tz_convert(self.standard_zone)
            .tz_localize(None)
            for summer in (True, False)
        )
        # Ireland defines its winter time as the daylight-saving one, so the flag gives no order.
        return one.where(one <= other, other), other.where(one <= other, one)

    def local_dates(self, dates: np.ndarray, periods: int) -> np.ndarray:
        """The local date on which each period of the rows `dates` starts, as rows by periods."""
        return self.local(standard_starts(dates, periods)).astype("M8[D]")

    def midnight(self, date: Any, periods: int) -> int:
        """The first period of a local date, counted from the start of the row of that date.

        It is 0 in winter, and negative while the clocks are ahead of standard time.
        """
        around = self.local_dates(days_after(date, [-1, 0]), periods).ravel()
        return int((around >= np.datetime64(date, "D")).argmax()) - periods

    def rows_of(self, first: Any, last: Any, periods: int) -> tuple[np.ndarray, range]:
        """The dates of the rows that the local days `first` to `last` touch, and their periods.

        The periods are counted from the start of the first of those rows.
        """
        count = int((np.datetime64(last, "D") - np.datetime64(first, "D")) // ONE_DAY) + 1
        shift, start = divmod(self.midnight(first, periods), periods)
        stop = (count - shift) * periods + self.midnight(days_after(last, 1), periods)
        return days_after(first, shift + np.arange(-(-stop // periods))), range(start, stop)
