"""Making a task in Python."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub, Outages
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.hub.quantities import all_series
from flexeh_gym.hub.tables import changed, checked_table
from flexeh_gym.tasks.building.edges import edges_of
from flexeh_gym.tasks.building.forecast_error import with_forecast_error
from flexeh_gym.tasks.building.forecasts import FORECAST_METHODS, with_forecasts
from flexeh_gym.tasks.building.history import holdout_levels
from flexeh_gym.tasks.building.overlay import (
    adjust,
    canonical,
    with_changed_day_warnings,
    with_dated,
    with_matrices,
    with_optional_series,
)
from flexeh_gym.tasks.building.sessions import with_sessions
from flexeh_gym.tasks.builtin.days import base_hub, base_shortage_price, builtin_days
from flexeh_gym.tasks.days import DEFAULT_CURRENCY
from flexeh_gym.tasks.outages import check_outages
from flexeh_gym.tasks.series import ACTUALS, MINUTES_PER_DAY
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.splits import split_dates, within
from flexeh_gym.tasks.tariffs import Tariff, read_tariff
from flexeh_gym.tasks.task import Task

__all__ = ["make_task"]


def periods_per_day(step_minutes: int) -> int:
    """The number of periods in a day. Raises `InputError` for a step that is not allowed."""
    if MINUTES_PER_DAY % whole("step_minutes", step_minutes, 5, 60):
        raise InputError(f"step_minutes ({step_minutes}) must divide a day's 1,440 minutes.")
    return MINUTES_PER_DAY // step_minutes


def _dated(data: Any, timezone: str | None, step_minutes: int) -> Any:
    import pandas as pd

    from flexeh_gym.data import DatedDays, frame_to_days

    if isinstance(data, DatedDays):
        return data
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a DataFrame or a dict of matrices, not {type(data)}.")
    return frame_to_days(data, timezone, step_minutes)


def _cut(reading: Any, ranges: Any) -> Any:
    """Keep only the days of `reading` that lie in `ranges`."""
    kept = within(reading.dates, "dates", ranges)
    first, last = reading.dates[kept][[0, -1]].tolist()
    return replace(
        reading,
        dates=reading.dates[kept],
        values={name: rows[kept] for name, rows in reading.values.items()},
        bridged={name: rows[kept] for name, rows in reading.bridged.items()},
        left_out={day: why for day, why in reading.left_out.items() if first < day < last},
    )


def _in_zone(task: Task, timezone: str) -> Task:
    """`task`, with the days of its base taken to be in the standard time of a zone."""
    from flexeh_gym.data import DatedDays, find_zone
    from flexeh_gym.data.spelling.zones import standard_offset

    if task.dates is None:
        note = "timezone has no effect, since this task's days have no dates."
        return replace(task, notes=(*task.notes, note))
    zone, last = find_zone(timezone), int(task.dates[-1].astype("M8[s]").astype(int))
    reading = DatedDays(task.dates, standard_offset(zone, last) // 60, {}, {}, {}, zone=zone)
    return replace(task, reading=reading)


def _check_summer_time(task: Task, tariffs: Mapping[str, Tariff]) -> Task:
    """Refuse tariffs, charges and sessions if the data follow summer time but no zone is set."""
    if task.reading is None or not task.reading.unnamed_summer_time:
        return task
    cause = "The time stamps follow summer time, but no timezone is set"
    what = "sessions" if task.hub.flexible_loads else "demand charges and tariffs"
    timed = task.fields.billing or task.hub.flexible_loads
    if timed or any(np.ptp(tariff.prices) for tariff in tariffs.values()):
        raise InputError(
            f"{cause}, and {what} go by the local clock. Set the task's "
            'timezone to that of the site, such as "Europe/Berlin", or to '
            f'"{task.calendar.standard_zone}" if they keep standard time all year.'
        )
    return replace(task, notes=(*task.notes, f"{cause}, so days and months keep standard time."))


def _mapping(label: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{label} must be a dict, not {value!r}.")
    return dict(value or {})


def _with_tariff(task: Task, name: str, tariff: Tariff) -> Task:
    notes, reading = task.notes, task.reading
    limits = {"cop": COP_RANGE, "wind": (0, np.inf), "solar": (0, np.inf)}
    for value in (tariff.prices.min(), tariff.prices.max()) if name in limits else ():
        number(f"Each value in the tariff of {name}", float(value), *limits[name])
    if task.dates is not None:
        prices = tariff.on(task.dates, task.periods, task.calendar)
        if reading and reading.zone is None:
            notes += (f"No timezone is set, so the tariff of {name} knows no summer time.",)
    elif tariff.needs_dates:
        raise InputError(
            f"The tariff of {name} depends on the weekday or month, but this task's days have no "
            'dates. Give dated series, or start from the base "rts".'
        )
    else:
        prices = np.tile(tariff.on_any_day(task.periods), (len(task.table), 1))
    noise = task.noise and task.noise.without(name)
    return replace(task, series={**task.series, name: prices}, noise=noise, notes=notes)


def _with_days(
    base: Task,
    data: Any,
    tariffs: dict[str, Tariff],
    known: dict[str, bool],
    ranges: Mapping[str, Any],
    method: str,
    timezone: str | None,
    isolate_splits: bool = True,
    splits: dict[str, np.ndarray] | None = None,
) -> Task:
    """`base` with the user's days, splits and forecasts. `with_dated` explains `isolate_splits`.

    The rows of `splits`, if given, take the place of the dates in `ranges`.
    """
    given = canonical(data if isinstance(data, dict) else data.values, base.hub) | tariffs
    task = with_optional_series(base, given)
    if not isinstance(data, dict):
        task = with_dated(task, data, splits or split_dates(data.dates, ranges), isolate_splits)
    elif base.base == "blank":
        raise InputError(
            'The base "blank" has no days of its own. Give at least one dated series: a `file` '
            "with a `column` or with day_rows = true, or a DataFrame."
        )
    elif data:
        task = with_matrices(task, canonical(data, base.hub))
    if ranges and task.reading is None:
        if task.dates is None:
            raise InputError("splits are set by date, but this task's days have no dates.")
        task = replace(task, splits=split_dates(task.dates, ranges))
    if timezone is not None and task.reading is None:
        task = _in_zone(task, timezone)
    task = _check_summer_time(task, tariffs)
    for name, tariff in tariffs.items():
        task = _with_tariff(task, name, tariff)
    task = with_changed_day_warnings(task, given)
    levels = holdout_levels(task.splits if isolate_splits else {}, len(task.table))
    own, usual = (
        hub.unit_power_mw if isolate_splits else hub.base_power_mw
        for hub in (task.hub, base_hub(base.base))
    )
    known = dict.fromkeys(tariffs, True) | known
    return with_forecasts(task, given, known, levels, own / usual, method)


def make_task(
    base: str = "paper",
    *,
    name: str | None = None,
    hub: Hub | None = None,
    data: Any = None,
    constants: Mapping[str, float] | None = None,
    scales: Mapping[str, float] | None = None,
    tariffs: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
    known: Mapping[str, bool] | None = None,
    timezone: str | None = None,
    dates: Sequence[Any] | None = None,
    splits: Mapping[str, Any] | None = None,
    step_minutes: int = 15,
    days: int = 1,
    shortage_price: float | None = None,
    envelope: EnvelopeSettings | None = None,
    currency: str = DEFAULT_CURRENCY,
    forecast_error: float = 1.0,
    without_stores: Mapping[str, Any] | None = None,
    forecast: str = "week-mean",
    tomorrow_known_at: float | None = None,
    sessions: Mapping[str, Any] | None = None,
    readings: str = "present",
    sizing: Mapping[str, Any] | None = None,
    outages: Mapping[str, Any] | None = None,
) -> Task:
    """Make a task from a built-in one, changing what is given and inheriting the rest.

    Args:
        base: The built-in task to start from, or "blank" for none.
        name: The name in results.
        hub: The devices. By default `base_hub(base)`.
        data: A DataFrame with a time index or a `time` column and one column a series, or a dict
            of days-by-periods matrices, whose rows become the test days. In MW and $/MWh.
        constants: Series held at one value, such as `{"price": 30, "gas_price": 50}`.
        scales: Factors on series that come from the base, such as `{"heat_load": 0.1}`.
            If that series is also given as a matrix, the factor applies to the base's days and
            forecasts.
        tariffs: Time-of-use rates, of which the last that applies counts, such as
            `{"price": [{"value": 90}, {"value": 180, "hours": (7, 19), "weekdays": "mon-fri"}]}`.
        known: Which series are known a day ahead, such as `{"price": True, "heat_load": False}`.
        timezone: The site's zone, which naive time stamps, tariffs, demand charges and runs follow.
        dates: The first and the last date of `data` to use. By default all of it.
        splits: First and last dates, such as `{"test": ("2024-10-01", "2024-12-31")}`.
        step_minutes: The length of a period, from 5 to 60.
        days: Days in an episode.
        shortage_price: $/MWh of unserved or dumped energy.
        envelope: Settings of the day-ahead problem.
        currency: The label on sums of money, such as "EUR". Nothing is converted.
        forecast_error: A factor from 0 to 2 on the spread of every forecast's error.
        without_stores: Changes that the hub needs when its stores are removed to measure their
            saving, such as `{"converters": {"chiller": {"max_mw": 11}}}`.
        forecast: How dated series without a forecast get one from earlier days: "week-mean", or
            "learned", a regression that knows the weekdays.
        tomorrow_known_at: The hour from which policies are shown tomorrow's `known` series, in
            standard time. By default they never are.
        sessions: For each flexible load, a DataFrame with the columns `arrive`, `depart` and
            `energy_mwh`. A session is revealed on arrival, unless `known` names its load.
        readings: "previous" shows a policy the series that are not known ahead only up to the
            period before, as meters do.
        sizing: The devices that the function `size` should size, with their prices.
        outages: Random outages by device, such as `{"grid": {"per_year": 12, "mean_hours": 3}}`.
    """
    for label, value, kind in ("hub", hub, Hub), ("envelope", envelope, EnvelopeSettings):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{label} must be a flexeh_gym.{kind.__name__}, not {value!r}.")
    if timezone is not None:
        from flexeh_gym.data import find_zone

        find_zone(timezone)
    hub = hub or base_hub(base)
    if outages is not None:
        tables = checked_table(outages, "outages", None).items()
        failing = {name: changed(Outages, table, f"outages.{name}") for name, table in tables}
        hub = replace(hub, outages={**hub.outages, **failing})
    held, factors = _mapping("constants", constants), _mapping("scales", scales)
    rates = {
        choice("series for a tariff", series, all_series(hub)): read_tariff(series, each)
        for series, each in _mapping("tariffs", tariffs).items()
    }
    ahead = {
        choice("series to mark as known", series, (*all_series(hub), *hub.flexible_loads)): flag(
            f"`known` of {series}", value
        )
        for series, value in _mapping("known", known).items()
    }
    known_loads = {name: ahead.pop(name) for name in hub.flexible_loads if name in ahead}
    start = Task.of(builtin_days(base, hub, periods_per_day(step_minutes)))
    start = adjust(start, held, factors)
    dated = data is not None and not isinstance(data, Mapping)
    own: Any = _dated(data, timezone, step_minutes) if dated else dict(data or {})
    if dates is not None:
        if not dated:
            raise InputError("`dates` picks days of your dated series, but none is given.")
        own = _cut(own, dates)
    given = canonical(own.values if dated else own, hub)
    named = (str(key).removesuffix("_forecast") for key in (*given, *held, *rates, *ahead))
    if made_here := sorted(set(named) & set(hub.session_series)):
        raise InputError(f"{made_here[0]} follows from the load's sessions, and cannot be set.")
    # With matrices, the base still provides the training days, to which a scale can apply.
    if twice := sorted({*held, *rates, *(factors if dated else ())} & set(given)):
        raise InputError(
            f"{twice[0]} is in the data, so it takes no constant, no tariff and no base scale."
        )
    if twice := sorted(set(rates) & {*held, *factors}):
        raise InputError(f"{twice[0]} has a tariff, so it takes no constant and no base scale.")
    method = choice("forecast", forecast, FORECAST_METHODS)
    layers = start, own, rates, ahead, _mapping("splits", splits), method, timezone
    task, uncorrected = _with_days(*layers), {}
    if dated and method == "week-mean":
        before = _with_days(*layers, isolate_splits=False).series
        uncorrected = {n: rows for n, rows in before.items() if (rows != task.series[n]).any()}
    unused = [f"{n} is held constant, so its scale is not used." for n in held if n in factors]
    made = replace(
        task,
        name=name or (base if data is None else "custom"),
        notes=(*task.notes, *unused),
        days=days,
        set_shortage_price=shortage_price,
        envelope=envelope or EnvelopeSettings(),
        inherited=tuple(n for n in ACTUALS if n not in {*given, *held, *factors, *rates}),
        uncorrected=uncorrected,
        currency=currency,
        tomorrow_known_at=tomorrow_known_at,
        readings=readings,
        sizing=deepcopy(_mapping("sizing", sizing)) or None,
        without_stores=deepcopy(_mapping("without_stores", without_stores)) or None,
    )
    inherited = base_shortage_price(base) if shortage_price is None else None
    # If the base's shortage price is too low, the default is used instead. A user's test days must
    # not decide that, since the decision would leak into training.
    if inherited and made.allows_shortage_price(inherited, test_days=data is None):
        made = replace(made, set_shortage_price=inherited)
    # A hub that does not fit its series or its calendar is refused now, not at the first step.
    _ = made.fields, made.billing
    check_outages(made.hub, made.series, made.step_hours)
    if made.without_stores:
        base_task = replace(made, hub=made.hub_without_stores, without_stores=None)
        _ = base_task.fields, base_task.billing
    made = with_forecast_error(made, forecast_error)

    def on_other_days(days: Any, rows: dict[str, np.ndarray]) -> Task:
        other = _with_days(start, days, *layers[2:], splits=rows)
        return with_forecast_error(other, forecast_error)

    edges = edges_of(made, dates, on_other_days)
    made = made if edges is None else replace(made, edges=edges)
    made = with_sessions(made, _mapping("sessions", sessions), known_loads)
    if tomorrow_known_at is not None and not made.known:
        raise InputError(
            "tomorrow_known_at is set, but no series is known a day ahead. Set known = true for "
            "one, such as the price."
        )
    # The series of sessions may share a name with another field.
    _ = made.fields
    return made
