"""Reading dated series from a pandas DataFrame."""

import datetime as dt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexeh_gym.data.days import check_step, cut_days
from flexeh_gym.data.kinds import UNITS, SeriesKind
from flexeh_gym.data.limits import DAY
from flexeh_gym.data.results import DatedDays
from flexeh_gym.data.spelling.numbers import NumberReader, exact_text
from flexeh_gym.data.spelling.stamps import is_stamp, read_stamps, wall_text
from flexeh_gym.data.spelling.words import marks_end, plain
from flexeh_gym.data.spelling.zone_names import zone_label
from flexeh_gym.data.spelling.zones import find_zone
from flexeh_gym.data.timed.intervals import Intervals, Reading, without_duplicates
from flexeh_gym.data.timed.meters import detect_meter
from flexeh_gym.data.timed.to_utc import Clock, place_rows
from flexeh_gym.data.timed.wall_clock import TimeAxis
from flexeh_gym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def _place(row: int) -> str:
    return f"The DataFrame, row {row}"


def _texts(cells: Any) -> np.ndarray:
    texts = [
        exact_text(float(c)) if isinstance(c, float) else plain(str(c)).replace("\0", "").strip()
        for c in cells
    ]
    return np.array(texts, object)


class _Times(NamedTuple):
    """An index or a column that holds times."""

    label: str
    axis: TimeAxis
    zone: dt.tzinfo | None
    shown: np.ndarray  # the times on their own clock


def _is_typed(cells: Any) -> bool:
    import pandas as pd

    dtype: Any = cells.dtype.subtype if isinstance(cells.dtype, pd.IntervalDtype) else cells.dtype
    typed = pd.api.types.is_datetime64_any_dtype(dtype) or isinstance(dtype, pd.PeriodDtype)
    return typed or pd.api.types.infer_dtype(cells) in ("datetime", "date")


def _tells_time(index: Any) -> bool:
    return _is_typed(index) or (isinstance(index[0], str) and is_stamp(plain(index[0]).strip()))


def _seconds(naive: Any) -> np.ndarray:
    return np.round((naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _times(cells: Any, label: str) -> _Times:
    import pandas as pd

    marks = "end" if marks_end(str(cells.name or "")) else "start"
    times = pd.Index(cells)
    if isinstance(times, pd.IntervalIndex):
        times, marks = times.left, "start"
    if isinstance(times, pd.PeriodIndex):
        times, marks = times.to_timestamp(), "start"
    if isinstance(times, pd.DatetimeIndex):
        zone, shown = times.tz, _seconds(times.tz_localize(None))
        wall = _seconds(times.tz_convert(None)) if zone else shown
        zones = np.full(len(times), "UTC" if zone else "", object)
    elif pd.api.types.is_numeric_dtype(times):
        raise InputError(f"{label} holds numbers, not times. Convert with pandas.to_datetime.")
    else:
        try:
            stamps = read_stamps(_texts(times), None, _place)
        except InputError as error:
            raise InputError(f"{error} In Python, convert with pandas.to_datetime.") from None
        zone, zones = None, stamps.zones
        wall = shown = stamps.days * DAY + np.nan_to_num(stamps.seconds)
    if np.isnan(wall).any():
        row = int(np.isnan(wall).argmax())
        raise InputError(f"{_place(row)}: {times[row]!r} in {label} is not a time stamp.")
    return _Times(
        label, TimeAxis(wall, zones, zone_label(str(cells.name or "")), marks), zone, shown
    )


def _agree(first: _Times, second: _Times) -> bool:
    if (first.zone is None) == (second.zone is None):
        return np.array_equal(first.axis.wall, second.axis.wall)
    return np.array_equal(first.shown, second.shown)


def _chosen(frame: "pd.DataFrame", timed: list[Any]) -> tuple[_Times, list[str]]:
    """Choose the times: the index or the column `time`, or else another column of times."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    found = [
        (level, "the index" if level.name is None else f"the index {level.name!r}")
        for level in levels
        if _tells_time(level)
    ]
    named = len(found) + ("time" in timed)
    found += [
        (frame[name], f"column {name!r}") for name in sorted(timed, key=lambda name: name != "time")
    ]
    if not found:
        raise InputError("The DataFrame needs a DatetimeIndex, or a `time` column of time stamps.")
    # Skip columns with few distinct values, such as dates beside times, or a forecast's issue time.
    counts = [cells.nunique() for cells, _ in found]
    fine = [index for index, count in enumerate(counts) if 2 * count > max(counts)] or [0]
    fine = [index for index in fine if index < named] or fine
    rivals = [_times(*found[index]) for index in fine]
    best, *rivals = [each for each in rivals if each.axis.marks == "start"] or rivals
    for rival in rivals:
        if not _agree(best, rival):
            raise InputError(
                f"In the DataFrame, both {best.label} and {rival.label} tell the time, and they "
                "differ. Keep only the one that holds the starts of the intervals."
            )
    best = next((each for each in [best, *rivals] if each.zone), best)
    unused = " or ".join(label for _, label in found if label != best.label)
    return best, [f"The times are those of {best.label}, not of {unused}."] if unused else []


def _values(name: str, column: "pd.Series") -> np.ndarray:
    def place(row: int) -> str:
        return f"{_place(row)}, column {name!r}"

    if column.dtype.kind not in "iuf":
        return NumberReader(".", []).read(_texts(column), place)[0]
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise InputError(f"{place(int(np.isinf(values).argmax()))}: the value is infinite.")
    return values


def _reading(
    name: str, values: np.ndarray, axis: TimeAxis, zone: dt.tzinfo | None, assumed: list[str]
) -> Reading:
    placed = place_rows(axis, values, Clock(task=zone), _place)

    def conflict(first: int, second: int) -> str:
        first, second = placed.rows[[first, second]]
        return (
            f"The DataFrame, rows {first} and {second}: {name} has different values for "
            f"{wall_text(axis.wall[first])}. Remove one, or set `timezone` if the clock went back."
        )

    rows = Intervals(placed.start, placed.length, values[placed.rows])
    intervals, notes = without_duplicates(rows, placed.unordered, conflict)
    series = SeriesKind.named(name)
    series.check_range(values, "The DataFrame", settings=False)
    reason, sure = detect_meter(intervals.start, intervals.value, name, False)
    if sure and series.kind == "power":
        notes.append(f"This looks like a cumulative meter: {reason}. A DataFrame must hold MW.")
    notes = assumed + placed.notes + notes
    return Reading(intervals, f"DataFrame: {name}", UNITS[series.kind], placed.offset, notes)


def frame_to_days(
    frame: "pd.DataFrame", timezone: str | None = None, step_minutes: int = 15
) -> DatedDays:
    """Resample a DataFrame, and return the days that all its columns cover.

    Args:
        frame: One column for each series, in MW or per MWh, with the starts of the intervals as its
            index or in a column `time`. Other columns of times are ignored.
        timezone: The zone of naive stamps, and of the day boundary. By default that of the index.
        step_minutes: The length of a period.
    """
    check_step(step_minutes)
    if frame.empty:
        raise InputError("The DataFrame is empty.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The DataFrame has two columns called {twice!r}.")
    timed = [name for name in frame.columns if name == "time" or _is_typed(frame[name])]
    times, notes = _chosen(frame, timed)
    zone = times.zone if timezone is None else find_zone(timezone)
    readings = {
        str(name): _reading(str(name), _values(str(name), frame[name]), times.axis, zone, notes)
        for name in frame.columns
        if name not in timed
    }
    return cut_days(readings, zone, step_minutes)
