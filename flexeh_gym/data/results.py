"""The results of reading dated series: `DatedDays`, and a `SeriesReport` for each."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class SeriesReport:
    """One series as it was read: converted and scaled, but not yet filled or resampled.

    Attributes:
        source: The files and columns.
        count: Values read, without missing ones and duplicates.
        mean: Their plain mean.
        minimum: The least of them.
        maximum: The greatest of them.
        step_minutes: The commonest length of an interval.
        unit: The unit in the file.
        first: The start of the first interval with a value, in ISO 8601 and standard time.
        last: The start of the last one.
        filled: One line for each gap that was filled.
        notes: What was assumed, converted or skipped.
    """

    source: str
    count: int
    mean: float
    minimum: float
    maximum: float
    step_minutes: float
    unit: str
    first: str
    last: str
    filled: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Uncut:
    """Every day from the first stamp to the last, with NaN where a series has no value.

    Attributes:
        values: For each series, an array of days by periods.
        finer: The same in the data's own shorter steps, for series that vary within a period.
    """

    dates: np.ndarray
    values: dict[str, np.ndarray]
    finer: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class DatedDays:
    """The days that every series covers, cut in standard time.

    Attributes:
        dates: The days, ascending, as `datetime64[D]`.
        utc_offset_minutes: The offset of the standard time in which they are cut.
        values: For each series, an array of days by periods.
        left_out: Why each other day between the first and the last stamp is absent.
        reports: For each series, what was read.
        bridged: For each series, the periods that overlap a filled gap, as days by periods.
        zone: The zone in whose standard time the days are cut, if one was set.
        uncut: The series before incomplete days were left out.
        naive: Whether neither the stamps nor a setting give the offset from UTC.
        unnamed_summer_time: Whether the stamps follow summer time although no zone was set.
    """

    dates: np.ndarray
    utc_offset_minutes: int
    values: dict[str, np.ndarray]
    left_out: dict[dt.date, str]
    reports: dict[str, SeriesReport]
    bridged: dict[str, np.ndarray] = field(default_factory=dict)
    zone: dt.tzinfo | None = None
    uncut: Uncut | None = None
    naive: bool = False
    unnamed_summer_time: bool = False
