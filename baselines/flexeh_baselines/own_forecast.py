"""A user's own day-ahead forecaster, for the MPCs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexeh_baselines.horizon import column_kinds, column_names
from flexeh_gym import DayAhead, InputError, Site, TrainingDays
from flexeh_gym.policies.core.other_days import period_index

if TYPE_CHECKING:
    import pandas as pd

Forecaster = Callable[["pd.DataFrame", DayAhead], "pd.DataFrame"]


def training_days_ahead(site: Site, training: TrainingDays, limit: int) -> Iterator[DayAhead]:
    """Yield a `DayAhead` for each training day, with the earlier training days as its history."""
    import pandas as pd

    days, dates, levels = training.take(limit), training.dates(limit), site.hub.initial_levels_mwh
    if not dates:
        yield from (DayAhead(site, forecast, levels) for forecast, _ in days)
        return
    names = [name for name in column_names(site) if name not in site.fields.billing]
    names = [name for name in names if getattr(days[0][1], name) is not None]
    columns = {name: np.concatenate([getattr(day, name) for _, day in days]) for name in names}
    frame = pd.DataFrame(columns, period_index(np.array(dates, "M8[D]"), site.periods))
    frame = frame[~frame.index.duplicated()].sort_index()

    def before(date: object) -> pd.DataFrame:
        return frame[frame.index < pd.Timestamp(str(date))]

    for (forecast, _), date in zip(days, dates, strict=True):
        yield DayAhead(site, forecast, levels, date=date, _earlier=partial(before, date))


def own_series(forecaster: Forecaster, day: DayAhead) -> dict[str, np.ndarray]:
    """Call `forecaster` for a day, check its answer, and return the series by name."""
    import pandas as pd

    site, frame = day.site, forecaster(day.history.copy(), day)
    where = f"The forecaster's answer for {day.date or f'day {day.day}'}"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{where} must be a DataFrame, not {type(frame).__name__}.")
    if not len(frame.columns):
        return {}
    kinds = zip(column_names(site), column_kinds(site), strict=True)
    names = [name for name, kind in kinds if kind != "calendar"]
    for name in frame.columns:
        if name not in names or list(frame.columns).count(name) > 1:
            raise InputError(
                f"{where} has the column {name!r}. Give each of these at most once: "
                f"{', '.join(names)}."
            )
    if len(frame) != site.periods:
        raise InputError(f"{where} has {len(frame)} rows, but a day has {site.periods} periods.")
    if isinstance(frame.index, pd.DatetimeIndex) and day.date:
        # Yesterday's rows are a valid forecast, so only the times of day have to agree.
        clock = frame.index.tz_localize(None) - frame.index.tz_localize(None).normalize()
        if not (clock == day.times - day.times[0]).all():
            raise InputError(
                f"{where} runs from {frame.index[0]} to {frame.index[-1]}, but its rows must be "
                "the day's periods from midnight. Index it by day.times."
            )
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for name in numbers.columns[~np.isfinite(numbers).all()]:
        raise InputError(
            f"{where} has a value of {name} that is not a finite number. If the history is too "
            "short, leave that column out, and the task's own forecast is used."
        )
    return {name: numbers[name].to_numpy() for name in numbers.columns}
