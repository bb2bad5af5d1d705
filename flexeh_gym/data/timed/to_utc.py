"""Converting rows' times to UTC intervals, given the zone and which end a stamp marks."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, LONGEST_STEP, MINUTE, check_span
from flexeh_gym.data.spec import HOLD
from flexeh_gym.data.spelling import zones as tz
from flexeh_gym.data.spelling.stamps import wall_text
from flexeh_gym.data.spelling.zone_names import STANDARD, zone_label
from flexeh_gym.data.timed.calendar import LOCAL_DATES, SUMMER_TIME
from flexeh_gym.data.timed.stated_time import AEMO_TIME, claimed_zone
from flexeh_gym.data.timed.step_lengths import (
    commonest,
    distinct,
    extra_seconds,
    jitter_seconds,
    lengths,
)
from flexeh_gym.data.timed.summer_time import Localised, count_from_midnight, localise
from flexeh_gym.data.timed.wall_clock import TimeAxis
from flexeh_gym.errors import InputError

# Names that operators also use in summer, for a clock that follows summer time.
_LOOSE = ("CET", "MEZ", "EET", "WET")


@dataclass(frozen=True)
class Clock:
    """The user's settings on time. `own` is the series' zone, and `task` the task's."""

    own: dt.tzinfo | None = None
    task: dt.tzinfo | None = None
    stamps: str | None = None
    drop_skipped: bool = False
    hold: bool = False


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows as intervals in UTC.

    Attributes:
        rows: The index of each row that was kept.
        start: Seconds since 1970.
        length: Seconds, or 1 for values that hold until the next row.
        unordered: Rows of a repeated hour that may belong to either of its two occurrences.
        offset: The standard offset of the stamps, or None if their zone is unknown.
        notes: What was assumed.
    """

    rows: np.ndarray
    start: np.ndarray
    length: np.ndarray
    unordered: np.ndarray
    offset: int | None
    notes: list[str]


class _Rows:
    """The times of one series in one file, with the candidate ways to convert them to UTC."""

    def __init__(
        self, axis: TimeAxis, values: np.ndarray, clock: Clock, place: Callable[[int], str]
    ) -> None:
        self.axis, self.values, self.clock, self.place = axis, values, clock, place
        written = np.round(axis.wall).astype(np.int64)
        exact = axis.made == "start" or clock.hold
        self.strays = np.zeros_like(written) if exact else jitter_seconds(written)
        self.wall = written - self.strays
        self.first, self.last = int(self.wall.min()), int(self.wall.max())
        self.notes: list[str] = []
        if not clock.hold:
            strays = np.abs(self.wall - np.median(self.wall))
            check_span(self.first, self.last, place(int(strays.argmax())))
        if self.first == self.last:
            raise InputError(
                f"{place(0)}: every row has this one time. Set `time_column` if another "
                "tells it, or give a constant as `value`."
            )
        self.zone = clock.own or clock.task
        self.labels = set(axis.zones)
        self.ending = False

    def offsets(self) -> np.ndarray | None:
        """Each row's offset, if every row states one."""
        own = tz.abbreviations(self.zone, self.first) if self.zone else {}
        named = tz.WINTER | tz.SUMMER | own
        known = {label: named.get(label, tz.fixed_offset(label)) for label in self.labels}
        for label, offset in known.items():
            if offset is None and label and not zone_label(label) and not self.clock.own:
                raise InputError(
                    f"{self.place(int((self.axis.zones == label).argmax()))}: the zone {label!r} "
                    "is not known. Set `timezone` for this series."
                )
        if None in known.values() or (len(known) == 1 and self.labels <= set(_LOOSE)):
            fixed = {label for label in known if tz.fixed_offset(label) is not None}
            if fixed and "" in known:
                raise InputError(
                    f"{self.place(int((self.axis.zones == '').argmax()))}: this stamp has no "
                    "offset, but others do. Give all of them one, or none."
                )
            return None
        return np.array([known[label] for label in self.axis.zones], np.int64)

    def marks_ends(self, offset: int | None) -> bool:
        """Whether stamps end their intervals. `offset` is that which the first one states."""
        if self.axis.spans:
            if self.clock.stamps:
                self.notes.append("Each row names its whole interval, so `stamps` is not used.")
            return False
        if self.axis.marks == "either" and not self.clock.stamps:
            raise InputError(
                f"{self.place(0)}: the file says {self.axis.quote!r}, so its stamps may start or "
                'end their intervals. Set stamps = "end" or "start".'
            )
        if self.clock.hold:
            return False
        if self.clock.stamps or self.axis.marks:
            return (self.clock.stamps or self.axis.marks) == "end"
        step = int(np.diff(distinct(self.wall)[:2])[0])
        if self.last % DAY or self.first % DAY != step:
            return False
        if step < HOUR:
            return True
        # Whole days of UTC or of standard time also run from 01:00, on a clock an hour ahead.
        if offset == step:
            return False
        raise InputError(
            f"{self.place(int(self.wall.argmin()))}: the stamps run from {wall_text(self.first)} "
            'to midnight, so they may mark the ends of intervals. Set stamps = "end" or "start".'
        )

    def _ways(self, zone: dt.tzinfo) -> Iterator[Localised]:
        wall, values = self.wall, self.values
        if self.axis.midnight is not None:
            midnight = self.axis.midnight.astype(np.int64)
            yield count_from_midnight(wall, midnight, zone)
            by_clock = localise(wall, values, zone)
            yield replace(by_clock, skipped=by_clock.skipped | (wall - midnight >= DAY))
            spans = lengths(wall)
            ends = localise(wall + spans, values, zone)
            yield replace(
                ends, utc=ends.utc - spans, skipped=ends.skipped | (wall - midnight >= DAY)
            )
        elif self.ending:
            # An end is written on the clock of its own interval, or on that of the next.
            spans = lengths(wall, ending=True)
            yield localise(wall - spans, values, zone)
            yield from (replace(ends, utc=ends.utc - spans) for ends in self._instants(zone))
        else:
            yield from self._instants(zone)

    def _instants(self, zone: dt.tzinfo) -> Iterator[Localised]:
        yield localise(self.wall, self.values, zone)
        if self.strays.any():
            # A stamp just before the clock changes is still on the old one.
            written = localise(self.wall + self.strays, self.values, zone)
            yield replace(written, utc=written.utc - self.strays)

    def faults(self, way: Localised) -> tuple[int, int]:
        """Count values in a skipped hour and changes of step, by which zones are compared."""
        lost = int((way.skipped & ~np.isnan(self.values)).sum())
        distances = np.diff(np.sort(way.utc[~way.skipped], kind="stable"))
        return lost, 0 if self.clock.hold else int(np.count_nonzero(np.diff(distances)))

    def in_zone(self, zone: dt.tzinfo) -> Localised:
        return min(self._ways(zone), key=self.faults)

    def by_label(self, label: str) -> dt.tzinfo | None:
        """The zone of stamps whose header names one, which may or may not keep summer time."""
        own = self.clock.own
        if label == STANDARD:
            if self.zone is None:
                return None
            label = f"UTC{tz.offset_text(tz.standard_offset(self.zone, self.last))}"
        if (offset := tz.fixed_offset(label)) is not None:
            fixed = tz.fixed_zone(offset)
            # Files often say "UTC+1" of a clock that has this offset only in winter.
            zone = self.zone
            loose = zone and label != "UTC" and tz.standard_offset(zone, self.last) == offset
            if (
                zone
                and (own or loose)
                and self.faults(self.in_zone(zone)) < self.faults(self.in_zone(fixed))
            ):
                self.notes.append(f"The file says {label}, but its clock changes as in {zone}.")
                return zone
            source = "in AEMO's reports" if AEMO_TIME in self.axis.claims else "the file says"
            self.notes.append(f"The stamps are in {label}, as {source}.")
            return fixed
        if own:
            return own
        named = tz.abbreviations(self.zone, self.first) if self.zone else {}
        zone = (
            self.zone
            if self.zone and label in named
            else tz.find_zone(tz.ZONE_OF.get(label, label))
        )
        if label in tz.WINTER:
            fixed = tz.fixed_zone(named.get(label, tz.WINTER[label]))
            summer, winter = self.in_zone(zone), self.in_zone(fixed)
            if self.faults(winter) < self.faults(summer):
                self.notes.append(f"The stamps are in {label} all year, without summer time.")
                return fixed
            tie = self.faults(winter) == self.faults(summer)
            if tie and label not in _LOOSE and (summer.utc != winter.utc).any():
                raise InputError(
                    f"{self.place(0)}: the file says {label}, but not whether its stamps follow "
                    f'summer time. Set timezone = "{zone}" for this series if they do, or '
                    f'"{fixed}" if not.'
                )
        self.notes.append(f"The file says {label}; its stamps are read as local time in {zone}.")
        return zone

    def without_clock_changes(self, zone: dt.tzinfo) -> dt.tzinfo:
        """The zone of stamps made by `start` or `year`, which usually keep no summer time."""
        if self.axis.made == "start":
            first = localise(np.array([self.first]), np.zeros(1), zone)
            fixed = tz.fixed_zone(self.first - int(first.utc[0]))
            self.notes.append(f"The rows are counted from {wall_text(self.first)} {fixed}.")
            return fixed
        fixed = tz.fixed_zone(tz.standard_offset(zone, self.last))
        standard, local = self.in_zone(fixed), self.in_zone(zone)
        if self.faults(local) < self.faults(standard) or (standard.utc == local.utc).all():
            return zone
        self.notes.append(f"As in a simulated year, the stamps are taken to keep {fixed} all year.")
        return fixed

    def refuse_summer_time(self) -> None:
        """Refuse stamps that skip a spring hour when no zone is set: summer would be shifted."""
        stamps = distinct(self.wall[~np.isnan(self.values)])
        if len(stamps) < 2:
            return
        distances = np.diff(stamps)
        resumes = stamps[1:][distances == commonest(distances) + HOUR]
        months = resumes.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
        sunday = resumes // DAY % 7 == 3
        night = np.isin(resumes % DAY // HOUR, (2, 3, 4))
        if len(found := resumes[sunday & night & np.isin(months, (3, 9, 10))]):
            raise InputError(
                f"{self.place(int((self.wall == found[0]).argmax()))}: the hour before "
                f"{wall_text(found[0])} is absent, as when summer time begins. Set `timezone`."
            )

    def refuse_skipped(self, way: Localised, zone: dt.tzinfo) -> None:
        if not (lost := way.skipped & ~np.isnan(self.values)).any():
            return
        if self.clock.drop_skipped:
            self.notes.append(f"{lost.sum()} value(s) at times the clock skips were dropped.")
            return
        row = int(lost.argmax())
        if self.axis.midnight is not None:
            what = f"{wall_text(self.axis.midnight[row])[:10]} has no such period in {zone}"
        else:
            what = f"{wall_text(self.wall[row])} does not exist in {zone}, whose clocks skip it"
        standard = tz.offset_text(tz.standard_offset(zone, self.last))
        raise InputError(
            f"{self.place(row)}: {what}. Set `timezone` for this series to the zone of its "
            f'stamps, such as "UTC", or "UTC{standard}" for standard time all year. If the row '
            'only pads the day, set skipped_hour = "drop".'
        )


def _with_offsets(rows: _Rows, offsets: np.ndarray) -> Localised:
    rows.ending = rows.marks_ends(int(offsets[rows.wall.argmin()]))
    utc, none = rows.wall - offsets, np.zeros(len(offsets), bool)
    if rows.ending and utc.min() < utc.max():
        utc = utc - lengths(utc, ending=True)
    return Localised(utc, none, none)


def _without_offsets(rows: _Rows) -> tuple[Localised, int | None]:
    if rows.zone and rows.clock.hold and not (rows.wall % DAY).any():
        # Dates are whole days apart in standard time. `held` moves them to local midnight.
        rows.notes.append(LOCAL_DATES)
        standard = tz.standard_offset(rows.zone, rows.last)
        return rows.in_zone(tz.fixed_zone(standard)), standard
    label = next(filter(None, map(zone_label, [rows.axis.label, *sorted(rows.labels)])), "")
    if not label and not rows.clock.own:
        label = claimed_zone(rows.axis.claims, rows.clock.task, rows.first, rows.place(0))
    rows.ending = rows.marks_ends(None)
    zone = home = rows.by_label(label) if label else rows.zone
    if zone and (rows.axis.made == "start" or (rows.axis.made and not label)):
        zone = rows.without_clock_changes(zone)
    if zone is None:
        rows.refuse_summer_time()
        rows.notes.append("No zone is stated or set, so the clock is taken to have no summer time.")
    way = rows.in_zone(zone or dt.UTC)
    rows.refuse_skipped(way, zone or dt.UTC)
    if zone is None or home is None:
        return way, None
    standard = tz.standard_offset(home, rows.last)
    if (
        rows.clock.task is None
        and (tz.clock_changes(home, rows.first, rows.last)[1] != standard).any()
    ):
        rows.notes.append(SUMMER_TIME)
    if (faults := rows.faults(way))[1] and rows.faults(
        rows.in_zone(tz.fixed_zone(standard))
    ) < faults:
        rows.notes.append(
            f"The stamps run on evenly where the clocks of {zone} change. If they are in standard "
            f'time all year, set timezone = "UTC{tz.offset_text(standard)}" for this series.'
        )
    return way, standard


def _with_extra_rows(
    rows: _Rows, kept: np.ndarray, start: np.ndarray, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restore the exact times of rows that snapped to an occupied grid point."""
    strays = rows.strays[kept]
    extra = extra_seconds(start, strays, rows.values[kept])
    if (moved := np.abs(strays - extra)).any():
        rows.notes.append(
            f"{np.count_nonzero(moved):,} stamp(s) were moved onto the grid, by up to "
            f"{moved.max()} s."
        )
    stamps = start + extra + length * rows.ending
    length = lengths(stamps, rows.ending)
    return stamps - length * rows.ending, length


def place_rows(
    axis: TimeAxis, values: np.ndarray, clock: Clock, place: Callable[[int], str]
) -> Placed:
    """Convert the rows' written times to intervals in UTC."""
    rows = _Rows(axis, values, clock, place)
    offset: int | None
    if (offsets := rows.offsets()) is not None:
        way, offset = _with_offsets(rows, offsets), int(offsets.min())
        if clock.own:
            offset = tz.standard_offset(clock.own, rows.last)
        if clock.task is None and (offsets != offset).any() and offsets.any():
            rows.notes.append(SUMMER_TIME)
    else:
        way, offset = _without_offsets(rows)
    kept = np.flatnonzero(~way.skipped)
    start = way.utc[kept]
    if len(distinct(start)) < 2:
        raise InputError(f"{place(0)}: one time alone does not show how long an interval is.")
    if clock.hold:
        return Placed(kept, start, np.ones_like(start), way.unordered[kept], offset, rows.notes)
    length = lengths(start)
    if rows.strays.any():
        start, length = _with_extra_rows(rows, kept, start, length)
    if (step := commonest(length)) > LONGEST_STEP:
        raise InputError(
            f"{place(0)}: the rows are {step / HOUR:g} hours apart, over the limit of "
            f"{LONGEST_STEP // HOUR}. {HOLD} If another column gives the time of day, set "
            "`time_column` or `period_column`."
        )
    if rows.ending:
        by = f", by {axis.quote!r}" if axis.quote and not clock.stamps else ""
        rows.notes.append(f"The stamps are taken to mark the ends of intervals{by}; see `stamps`.")
    elif step <= HOUR and (late := commonest(rows.wall % step)) and rows.labels == {""}:
        rows.notes.append(f"Intervals start {late / MINUTE:g} min after the round times.")
    return Placed(kept, start, length, way.unordered[kept], offset, rows.notes)
